"""How far the automatic electrode fit is from the truth, with and without fiducials.

python benchmarks/electrodes.py DATA SAMPLE_HEAD [HEAD ...]

DATA is the folder of real test data, and SAMPLE_HEAD the head made from its ``mne-sample/T1.mgz``. The first
table is for that subject's measured cap. The second is for simulated caps on all the heads.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from cortisource.headmodel import find_electrodes, read_head
from cortisource.headmodel.electrodes.fit import fit_to_scalp
from cortisource.headmodel.electrodes.scalp import find_scalp
from cortisource.recording import Digitised, read_recording
from cortisource.recording.nets import standard_net

NETS = {
    "19 of the 10-20 system": ("10-20", "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()),  # noqa: SIM905
    "64 of the 10-10 system": ("10-10", list(standard_net("biosemi64").positions)),
    "HydroCel 256": ("HydroCel 256", [f"E{n}" for n in range(1, 257)]),
}


def apart(first, second):
    return np.linalg.norm(first - second, axis=1)


def with_and_without_fiducials(scalp, names, digitised):
    caps = (find_electrodes(names, digitised=d) for d in (digitised, replace(digitised, fiducials={})))
    return [fit_to_scalp(scalp, cap, None) for cap in caps]


def measured(sample: Path, scalp) -> None:
    recording = read_recording(sample / "sample-ave.fif.gz", condition="Left visual")
    names, digitised = recording.names, recording.digitised
    given = fit_to_scalp(scalp, find_electrodes(names, digitised=digitised), sample / "sample-trans.fif")
    full, bare = with_and_without_fiducials(scalp, names, digitised)
    fits = {
        "MNE's trans": given,
        "Automatic": full,
        "Automatic, fiducials removed": bare,
        "Standard net `mgh60`": fit_to_scalp(scalp, find_electrodes(names, source="mgh60"), None),
    }
    print(
        "| Fit | Median residual (mm) | Mean distance from the trans (mm) | Largest (mm) |\n"
        + "|---" * 4
        + "|"
    )
    for name, fit in fits.items():
        distance = apart(fit.positions, given.positions)
        print(f"| {name} | {np.median(fit.residuals):.1f} | {distance.mean():.1f} | {distance.max():.1f} |")
    print(f"\nThe two automatic fits are {apart(full.positions, bare.positions).mean():.1f} mm apart.\n")


def worn(scalp, net, names, random):
    """Return where a cap worn askew touches the skin, and what a digitiser measures over the hair."""
    usual = fit_to_scalp(scalp, find_electrodes(names, source=net), None).positions
    middle = scalp.warp.from_mni(np.array([[0.0, -18.0, 5.0]]))
    askew = Rotation.from_rotvec(random.normal(0, [6, 4, 3]) @ scalp.axes, degrees=True)
    truth, _, index = scalp.nearest(askew.apply(usual - middle) + middle + random.normal(0, 3, usual.shape))
    waves = np.cos(truth @ random.normal(0, 1 / 40, (3, 20)) + random.uniform(0, 2 * np.pi, 20))
    hair = 1.5 + np.sqrt(2 / 20) * waves.sum(axis=1, keepdims=True)
    points = truth + hair * scalp.normals[index] + random.normal(0, 1, truth.shape)
    ears = random.normal(0, [0, 10, 10]) @ scalp.axes
    fiducials = {k: v + random.normal(0, 3.5, 3) + (k != "nasion") * ears for k, v in scalp.fiducials.items()}
    return truth, Digitised(dict(zip(names, points, strict=True)), fiducials)


def simulated(scalps) -> None:
    random = np.random.default_rng(1)
    print("| Simulated cap | Error with fiducials | Without | Between the two |\n" + "|---" * 4 + "|")
    for title, (net, names) in NETS.items():
        rows = []
        for scalp in scalps:
            truth, digitised = worn(scalp, net, names, random)
            full, bare = (fit.positions for fit in with_and_without_fiducials(scalp, names, digitised))
            rows.append([apart(a, b).mean() for a, b in ((full, truth), (bare, truth), (full, bare))])
        cells = (f"{column.mean():.1f} ({column.max():.1f})" for column in np.transpose(rows))
        print(f"| {title} | {' | '.join(cells)} |")


if __name__ == "__main__":
    data, *folders = map(Path, sys.argv[1:])
    found = [find_scalp(read_head(folder)) for folder in folders]
    measured(data / "mne-sample", found[0])
    simulated(found)
