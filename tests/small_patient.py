"""A made-up head of nested ellipsoids and a short recording on it, which a run takes in seconds."""

import hashlib
import io
import sys

import numpy as np
from nibabel.nifti1 import Nifti1Image
from PIL import Image
from runs import noise, write_raw
from scipy.sparse import block_diag, csr_array
from scipy.spatial import ConvexHull

from cortisource import headmodel, pipeline  # noqa: F401
from cortisource.headmodel import Head, PatchLeadField, Tissue
from cortisource.headmodel.cortex.mesh import vertex_graph
from cortisource.headmodel.model import Cortex, Patches
from cortisource.headmodel.warp import Warp

MIDDLE, RADII = np.array([0.0, -18.0, 5.0]), np.array([82.0, 102.0, 92.0])
_SHELLS = {Tissue.SCALP: 1.0, Tissue.SKULL: 0.92, Tissue.CSF: 0.84, Tissue.GREY: 0.78, Tissue.WHITE: 0.1}
_PER_SIDE = 40


def small_head(scale=1.0):
    """Return a head in MNI152 with 80 patches. Another `scale` of its cortex makes it another head."""
    affine = np.diag([4.0, 4, 4, 1])
    affine[:3, 3] = MIDDLE - 112
    radius = np.linalg.norm((4.0 * np.moveaxis(np.indices((57, 57, 57)), 0, -1) - 112) / RADII, axis=-1)
    labels = np.zeros(radius.shape, np.uint8)
    for tissue, outer in _SHELLS.items():
        labels[radius < outer] = tissue
    z, turn = np.linspace(-0.95, 0.95, _PER_SIDE), 2.4 * np.arange(_PER_SIDE)
    ball = np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
    faces = ConvexHull(ball).simplices
    faces = np.where(np.linalg.det(ball[faces])[:, None] > 0, faces, faces[:, ::-1])
    cortex, rows = {}, np.arange(_PER_SIDE)
    for side, hemi in enumerate(("lh", "rh")):
        mid = MIDDLE + (60 * side - 30, 0, 5) + scale * ball * (25, 55, 42)
        cortex[hemi] = Cortex(mid, mid, faces, np.sin(turn), rows + side * _PER_SIDE)
    position = np.concatenate([sheet.mid for sheet in cortex.values()])
    patches = Patches(
        hemi=np.repeat(["lh", "rh"], _PER_SIDE),
        vertex=np.tile(rows, 2),
        position=position,
        normal=np.tile(ball, (2, 1)),
        area=np.full(2 * _PER_SIDE, 100.0),
        brodmann=np.tile(np.repeat([20, 21, 4, 6], _PER_SIDE // 4), 2),
        adjacency=csr_array(block_diag([vertex_graph(faces) > 0] * 2), dtype=float),
        samples=position[:, None],
    )
    return Head(
        tissues=Nifti1Image(labels, affine),
        t1=Nifti1Image((labels / 3).astype(np.float32), affine),
        completed=np.zeros(labels.shape, bool),
        cortex=cortex,
        patches=patches,
        warp=Warp.linear(np.eye(4)),
        fiducials={
            "nasion": np.array([0, 74.0, -35]),
            "lpa": np.array([-70.0, -18, -42]),
            "rpa": np.array([70.0, -18, -42]),
        },
        scanner_to_surface=np.eye(4),
    )


def unbounded_lead_field(head, electrodes, *, conductivity=None, **_):
    """Stands in for `patch_lead_field` with dipoles in an unbounded conductor."""
    away = (electrodes[:, None] - head.patches.position) / 1000
    sigma = (conductivity or {}).get("scalp", 0.33)
    field = away / (4 * np.pi * sigma * np.linalg.norm(away, axis=-1, keepdims=True) ** 3)
    field -= field.mean(axis=0)
    return PatchLeadField(field, np.vecdot(field, head.patches.normal), {"conductivity": sigma})


def small_recording(path, seed=0):
    """Write 24 s of simulated EEG with six spikes."""
    data, spikes = noise(24, seed=seed), np.arange(3.0, 21, 3)
    course = np.exp(-(((np.arange(data.shape[1]) / 200 - spikes[:, None]) / 0.02) ** 2)).sum(axis=0)
    return write_raw(path, data + 1e-4 * np.outer(np.cos(np.arange(len(data))), course), spikes=spikes)


def make_quick(patch):
    """Stand in for what is slow and tested elsewhere: building heads, solving and drawing."""
    image = io.BytesIO()
    Image.new("RGB", (4, 4)).save(image, "png")
    patch.setattr("cortisource.report.page.to_png", lambda _: image.getvalue())
    for module in [
        module
        for name, module in sys.modules.items()
        if name.startswith(("cortisource.pipeline.", "cortisource.viz.", "cortisource.report."))
    ]:
        for name in [name for name in vars(module) if name.startswith("plot_")]:
            patch.setattr(module, name, lambda *_, **__: None)
    patch.setattr("cortisource.report.run_page.brain_maps", lambda *_: None)
    patch.setenv("CORTISOURCE_RENDERER", "software")
    patch.setattr("cortisource.headmodel.electrodes.scalp._N_RAYS", 3000)
    patch.setattr(headmodel, "patch_lead_field", unbounded_lead_field)
    patch.setattr("cortisource.headmodel.perturbed.patch_lead_field", unbounded_lead_field)
    patch.setattr(headmodel, "make_head", lambda t1, **_: small_head(float(t1.read_text())))
    patch.setattr(
        headmodel,
        "write_mne_subject",
        lambda head, folder, name: (folder / name).write_bytes(head.patches.position.tobytes()),
    )


def results_in(out):
    """Return the hash of every file that does not tell how the run went."""
    files = (
        path
        for path in out.rglob("*")
        if path.is_file() and ".cortisource" not in path.relative_to(out).parts
    )
    found = {
        path.relative_to(out).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files
    }
    return {name: digest for name, digest in found.items() if name != "summary.json"}
