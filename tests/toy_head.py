"""A made-up head of two ellipsoids, lying askew in the scanner, with maps whose answers are known."""

from functools import cache
from types import SimpleNamespace

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.sparse import csr_array
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.transform import Rotation

from cortisource._folder import HEAD, SUMMARY
from cortisource.headmodel import Cortex, Head, Patches, Tissue, Warp, write_head
from cortisource.headmodel.cortex.mesh import outward
from cortisource.headmodel.grid import Grid
from cortisource.maps import Result
from cortisource.pipeline import load_settings
from cortisource.pipeline.stages.maps import write_maps
from cortisource.pipeline.stages.report import write_report
from cortisource.pipeline.store.output import Output
from cortisource.report.parts import Part

TO_SCANNER = from_matvec(Rotation.from_euler("zyx", (140, 25, -60), degrees=True).as_matrix(), (9, -20, 30))
RADII, CENTRE_X, PER_SIDE = np.array([28, 70, 45]), 34, 150


def upright(points):
    return apply_affine(np.linalg.inv(TO_SCANNER), points)


def _sphere(count):
    z, angle = np.linspace(-1, 1, count + 2)[1:-1], np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.c_[np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]


@cache
def toy_head():
    """Area 10 is its front, 17 its back, 4 its top and 21 the rest. A deep nucleus lies in each half."""
    sphere = _sphere(4000)
    vertex = np.sort(KDTree(sphere).query(_sphere(PER_SIDE))[1])
    patch, faces, cortex = KDTree(sphere[vertex]).query(sphere)[1], ConvexHull(sphere).simplices, {}
    faces = np.where(np.linalg.det(sphere[faces])[:, None] > 0, faces, faces[:, ::-1])
    for side, hemi in enumerate(("lh", "rh")):
        mid = apply_affine(TO_SCANNER, sphere * RADII + ((2 * side - 1) * CENTRE_X, 0, 0))
        depth = 4 * np.sin(14 * sphere[:, 1])
        cortex[hemi] = Cortex(mid, mid, outward(mid, faces), depth, patch + side * PER_SIDE)
    position = np.concatenate([sheet.mid[vertex] for sheet in cortex.values()])
    _, y, z = upright(position).T
    patches = Patches(
        hemi=np.repeat(["lh", "rh"], PER_SIDE),
        vertex=np.tile(vertex, 2),
        position=position,
        normal=np.tile(sphere[vertex], (2, 1)) @ TO_SCANNER[:3, :3].T,
        area=np.full(2 * PER_SIDE, 100.0),
        brodmann=np.select([y > 40, y < -40, z > 25], [10, 17, 4], 21),
        adjacency=csr_array(np.eye(2 * PER_SIDE, k=1) + np.eye(2 * PER_SIDE, k=-1)),
        samples=position[:, None],
    )
    # The voxels are oblique to both the scanner and the head, and their first axis runs backwards.
    axes = Rotation.from_euler("x", 15, degrees=True).as_matrix() * (-2.5, 2.5, 2.5)
    grid = Grid((66, 66, 66), from_matvec(axes, TO_SCANNER[:3, 3] - axes @ np.full(3, 32.5)))
    points = upright(grid.points())
    points[..., 0] = np.abs(points[..., 0]) - CENTRE_X
    radius = np.linalg.norm(points / RADII, axis=-1)
    labels = np.select([radius < 0.3, radius < 0.94, radius < 1.06], [Tissue.GREY, Tissue.WHITE, Tissue.GREY])
    return Head(
        tissues=grid.image(labels.astype(np.uint8)),
        t1=grid.image((labels > 0).astype(np.float32)),
        completed=np.zeros(grid.shape, bool),
        cortex=cortex,
        patches=patches,
        warp=Warp.linear(np.linalg.inv(TO_SCANNER)),
        fiducials={},
        scanner_to_surface=np.eye(4),
    )


def toy_maps():
    """The onset is on the left, at 7 nA·m. The power is 4 (nA·m)² on the whole left and 1 on the right."""
    points = upright(toy_head().patches.position)
    distance = np.linalg.norm(points - (-62, 0, 0), axis=1)
    noise = np.random.default_rng(0).uniform(0.1, 0.9, (7, len(points)))
    coherence = [f"coherence_{when}_{band}" for when in ("pre_spike", "spike") for band in ("theta", "beta")]
    return {
        "source_power": np.where(points[:, 0] < 0, 4e-18, 1e-18),
        "spike_onset": 7e-9 * np.exp((distance.min() - distance) / 20),
        **dict(zip(coherence, noise, strict=False)),
        "dfa_theta_gamma": np.where(points[:, 1] > 60, np.nan, noise[4]),
        "z_si_gamma": 8 * noise[5] - 3,
        "p_si_gamma": noise[6],
        "in_resection": (distance < 30).astype(int),
        "peak_region_onset": (distance < 14).astype(int),
    }


def write_run(folder, parts=None, maps=None, leading=(), **flags):
    """Write an output folder from these parts of a report and these maps, or else from the maps above."""
    settings, head = load_settings(None, out=folder, **flags).as_json(), toy_head()
    results = {"sources": Result(analysis="sources", patch_maps=maps or toy_maps())}
    pointers = [SimpleNamespace(measure=SimpleNamespace(column=column), votes=True) for column in leading]
    comparison = SimpleNamespace(
        channels=["Cz"], patch_maps={}, channel_maps={}, main=SimpleNamespace(pointers=pointers)
    )
    imager = SimpleNamespace(head=head, inverse=SimpleNamespace(standardised=False))
    quality = {"recording": {}, "inverse": {"method": settings["inverse"]}}
    with Output(folder).opened() as output:
        with output.folder(HEAD) as place:
            write_head(head, place)
        write_maps(results, comparison, ["Cz"], imager, output)
        write_report(parts or {"sources": Part()}, results, head, {}, settings, output)
        output.write_json(SUMMARY, {"format_version": 1, "settings": settings, "quality": quality})
    return folder
