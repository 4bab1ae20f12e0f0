"""How accurate the lead field is.

python benchmarks/forward_accuracy.py sphere            the reference sphere as a 1 mm label image
python benchmarks/forward_accuracy.py simnibs DATA      SimNIBS's three-shell mesh
python benchmarks/forward_accuracy.py refine HEAD       a real head against its own 1 mm mesh
python benchmarks/forward_accuracy.py bem DATA HEAD     MNE's sample subject against MNE's BEM

DATA is the folder of real test data and HEAD a head folder; for ``bem``, that of ``mne-sample/T1.mgz``.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from cortisource.headmodel import Tissue, lead_field, patch_lead_field, read_head
from cortisource.headmodel.fem.files import read_mesh
from cortisource.simulation import Sphere, topography_errors

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from forward_peers import compare_with_sample_bem, sample_electrodes, scalp_electrodes

ECCENTRICITIES = (0.2, 0.5, 0.8, 0.9, 0.95, 0.98)


def sphere_row(title, model, conductor, resolution="default"):
    electrodes = model.electrodes(64)
    dipoles = np.concatenate(
        [model.dipoles(e, 500, seed=10 + n) for n, e in enumerate(ECCENTRICITIES)], axis=1
    )
    found = lead_field(conductor, electrodes, *dipoles, resolution=resolution)
    rdm, mag = np.reshape(topography_errors(found, model.lead_field(electrodes, *dipoles)), (2, -1, 500))
    cells = [f"{median:.3f} ({high:.3f})" for median, high in np.percentile(rdm, [50, 95], axis=1).T]
    mag = np.median(mag, axis=1)
    print("|", " | ".join([title, *cells, f"{mag.min():.3f}–{mag.max():.3f}"]), "|", flush=True)


def sphere():
    print("Median RDM (95th percentile) at", ECCENTRICITIES, "and the range of the median MAG")
    for resolution in (4, "default", "fine"):
        sphere_row(str(resolution), Sphere(), Sphere().tissues(), resolution)


def simnibs(data):
    mesh = read_mesh(data / "reference/sphere3.msh")
    mesh = replace(mesh, tags=np.where(mesh.tags == Tissue.CSF, Tissue.GREY, mesh.tags))
    sphere_row("sphere3.msh", Sphere((85, 90, 95), (0.33, 0.01, 0.43)), mesh)


def refine(folder):
    head = read_head(folder)
    electrodes = scalp_electrodes(head, 33)
    finest = patch_lead_field(head, electrodes, resolution=1)
    print(f"Against {finest.quality['nodes']:,} nodes: nodes, median RDM (95th percentile), MAG (5th-95th)")
    for resolution in (3, "default", "fine"):
        found = patch_lead_field(head, electrodes, resolution=resolution)
        rdm, mag = np.percentile(topography_errors(found.gain, finest.gain), [5, 50, 95], axis=1).T
        print(
            f"| {resolution} | {found.quality['nodes']:,} | {rdm[1]:.3f} ({rdm[2]:.3f}) "
            f"| {mag[1]:.3f} ({mag[0]:.2f}–{mag[2]:.2f}) |",
            flush=True,
        )


def bem(data, folder):
    head = read_head(folder)
    electrodes = sample_electrodes(data / "mne-sample", head)
    print("Patches compared, median correlation (5th percentile), median norm ratio")
    like_the_bem = {"white": 0.3, "grey": 0.3, "csf": 0.3, "skull": 0.006, "scalp": 0.3}
    for title, conductivity in (("Default", None), ("The BEM's", like_the_bem)):
        gain = patch_lead_field(head, electrodes, conductivity=conductivity).gain
        correlation, ratio = compare_with_sample_bem(data / "mne-sample", head, electrodes, gain)
        print(
            f"| {title} | {len(ratio)} of {gain.shape[1]} | {np.median(correlation):.3f} "
            f"({np.percentile(correlation, 5):.3f}) | {np.median(ratio):.2f} |"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sphere, simnibs, refine, bem)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*map(Path, sys.argv[2:]))
