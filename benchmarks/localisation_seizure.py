"""How far each inverse puts a real seizure from the resection, on the template head with default settings.

    python benchmarks/localisation_seizure.py DATA WORK [--template HEAD]

DATA is the folder of real test data. Each inverse is a whole run into the folder WORK, which keeps the head
and the lead field of the first. The template head is built unless it is given.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from cortisource.inverse.operators import METHODS


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("data", "work", "--template"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    folder = given.data / "eeg/ictal-resection"
    mask = nib.load(folder / "resection.nii.gz")
    zone = apply_affine(mask.affine, np.argwhere(mask.get_fdata() > 0))
    command = [
        *(sys.executable, "-m", "cortisource", "run", "--analyses", "sources", "--out", given.work),
        *(["--head", given.template] if given.template else ["--template"]),
        *("--eeg", folder / "ictal_raw.fif", "--electrodes", folder / "electrodes.tsv"),
    ]
    print(f"The resection has {np.prod(mask.header.get_zooms()) * len(zone) / 1000:.0f} ml")
    print("The side, and mm to the nearest voxel of the resection (and to its centre)")
    print("| Inverse | Source power | Peak sample |\n|---|---|---|")
    for method in METHODS:
        subprocess.run([*command, "--inverse", method], check=True, stdout=subprocess.DEVNULL)
        findings = json.loads((given.work / "summary.json").read_text("utf-8"))["findings"]
        cells = []
        for name in ("power", "peak"):
            found = next(finding for finding in findings if finding["name"] == name)
            nearest = np.linalg.norm(zone - found["mni_mm"], axis=1).min()
            centre = np.linalg.norm(zone.mean(axis=0) - found["mni_mm"])
            cells.append(f"{'Left' if found['hemi'] == 'lh' else 'Right'}, {nearest:.1f} ({centre:.0f})")
        print(f"| `{method}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
