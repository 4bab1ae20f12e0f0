"""How far the automatic electrode fit is from the coregistration that ships with MNE's sample data.

python benchmarks/electrodes.py DATA HEAD

DATA is the folder of real test data, and HEAD the ``head`` folder made from its ``mne-sample/T1.mgz``.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from cortisource.headmodel import find_electrodes, fit_electrodes, read_head
from cortisource.recording import read_recording


def main(data: Path, folder: Path) -> None:
    head, sample = read_head(folder), data / "mne-sample"
    recording = read_recording(sample / "sample-ave.fif.gz", condition="Left visual")
    cap = find_electrodes(recording.names, digitised=recording.digitised)
    bare = find_electrodes(recording.names, digitised=replace(recording.digitised, fiducials={}))
    given = fit_electrodes(head, cap, trans=sample / "sample-trans.fif")
    fits = {
        "MNE's trans": given,
        "Automatic": fit_electrodes(head, cap),
        "Automatic, fiducials removed": fit_electrodes(head, bare),
        "Standard net `mgh60`": fit_electrodes(head, find_electrodes(recording.names, source="mgh60")),
    }
    print(
        "| Fit | Median residual (mm) | Mean distance from the trans (mm) | Largest (mm) |\n|---|---|---|---|"
    )
    for name, fit in fits.items():
        apart = np.linalg.norm(fit.positions - given.positions, axis=1)
        print(f"| {name} | {np.median(fit.residuals):.1f} | {apart.mean():.1f} | {apart.max():.1f} |")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
