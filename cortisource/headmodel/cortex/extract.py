"""The mid-grey and pial surfaces of a hemisphere, from its tone.

CAT-Surface does the hard parts: projection-based thickness, which finds the middle of the cortex also
where the banks of a sulcus touch (Dahnke, Yotter and Gaser 2013), and a closed surface without handles.
"""

import numpy as np

from cortisource._types import Array
from cortisource.headmodel.cortex import mesh
from cortisource.headmodel.cortex.mesh import Surfaces
from cortisource.headmodel.grid import Grid, interpolate, resample

_VOXEL_MM = 0.8
_INWARD_BIAS_MM = 0.35  # of depth 0.5 at this voxel size, on spherical shells 2 to 4 mm thick


def extract_surfaces(tone: Array, grid: Grid) -> Surfaces:
    """Return the surfaces of one hemisphere, whose ventricles and deep nuclei are filled."""
    import cat_surf

    fine = grid.with_spacing(_VOXEL_MM)
    tone = np.clip(resample(tone, grid, fine, order=3, extend=True), 1, 3)
    # `depth` runs from 0 at the pial surface to 1 at the white.
    thickness, depth, _, _ = cat_surf.vol_thickness_pbt(
        tone, voxelsize=[_VOXEL_MM] * 3, n_avgs=2, sulcal_barrier=True, correct_thickness=0.0
    )
    plain = np.diag([_VOXEL_MM] * 3 + [1.0])  # the grid's own frame, so that the pose plays no part
    vertices, faces = cat_surf.vol_marching_cubes(
        (depth, plain),
        threshold=0.5,
        pre_fwhm=1,
        iter_laplacian=5,
        n_median_filter=1,
        dist_morph=0,
        topo_sheet=0,
    )
    mid = vertices / _VOXEL_MM @ fine.affine[:3, :3].T + fine.affine[:3, 3]
    faces = mesh.outward(mid, faces)
    mean = mesh.neighbour_mean(mesh.vertex_graph(faces))

    for _ in range(3):  # undo the shrinking of gyri and sulci that smoothing brings
        mid = mesh.smooth(mid, mean, 1)
        shift = np.clip(2 * (interpolate(depth, fine, mid) - 0.5), -0.5, 0.5)
        mid += mesh.unit(mesh.vertex_vectors(mid, faces)) * mesh.smooth(shift, mean, 2)[:, None]

    half = np.clip(interpolate(thickness, fine, mid), 0.5, 4.5) / 2
    normals = mesh.unit(mesh.vertex_vectors(mid, faces))
    mid += _INWARD_BIAS_MM * mesh.smooth(normals, mean, 3)
    return Surfaces(mid, mid + mesh.smooth(normals * half[:, None], mean, 3), faces)
