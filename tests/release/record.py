"""Writes the pins and the archive of this folder from a checkout of the release, commit 2a518af.

    PYTHONPATH=RELEASE:RELEASE/tests:tests python -P tests/release/record.py

Never run it on later code: the tests would then hold that code to itself.
"""

import tarfile
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from nibabel.nifti1 import Nifti1Image
from release import offered, scenes
from runs import finished
from small_patient import small_head

from cortisource import headmodel


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main():
    offered.write_pins("names", offered.names())
    api = offered.api(offered.names())
    # Of a planned analysis only the name is of use: the rest takes objects that no public function gives.
    api = {path: items for path, items in api.items() if not path.startswith("pipeline.check().analyses.")}
    offered.write_pins("api", api | {"pipeline.check().analyses.*": ["name"]})
    offered.write_pins("commands", offered.commands())
    offered.write_pins("settings", offered.settings())
    with TemporaryDirectory() as folder, scenes.workspace(folder):
        head = small_head()
        blank = Nifti1Image(np.zeros(head.labels.shape, np.float32), head.t1.affine)  # to save 0.5 MB
        headmodel.write_head(replace(head, t1=blank), "made-up")
        finished(*scenes.WHOLE_RUN, "--head", "made-up", out=Path("released"))
        with tarfile.open(scenes.ARCHIVE, "w:xz") as archive:
            archive.add("released", ".", filter=anonymous)
        for scene in scenes.SCENES:
            offered.write_pins(f"output-{scene}", offered.output(scenes.play(scene)))


if __name__ == "__main__":
    main()
