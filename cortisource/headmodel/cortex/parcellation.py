"""Names the cortex from the atlases: the medial wall, and the Brodmann areas."""

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import KDTree

from cortisource._types import Array, Hemi
from cortisource.atlases import labels
from cortisource.headmodel.cortex import mesh

# The Talairach Daemon is one coarsely sliced brain, and its nearest area often lies across a sulcus. So
# a vertex on one of these gyri takes the nearest of the areas that the gyrus can carry ...
_AREAS_OF_GYRUS = {
    labels.PRECENTRAL: (4, 6),
    labels.POSTCENTRAL: (1, 2, 3, 43),
    labels.CALCARINE: (17,),
    labels.HESCHL: (41, 42),
    labels.INSULA: (13,),
    labels.TEMPORAL: (19, 20, 21, 22, 28, 34, 35, 36, 37, 38, 39, 42),
    labels.FRONTAL: (6, 8, 9, 10, 11, 44, 45, 46, 47),
}
# ... and these areas occur on their own gyrus alone.
_CONFINED = (1, 2, 3, 4, 17, 41)
_LEAST_WALL_MM2 = 150.0  # smaller islands are cortex that lies close to a ventricle


def _on_side(points: Array, hemi: Hemi) -> Array:
    return points[:, 0] < 0 if hemi == "lh" else points[:, 0] > 0


def _nearest_gyrus(mni: Array, hemi: Hemi) -> tuple[Array, Array]:
    """Return the distance to the nearest cortical label of this hemisphere, and that label."""
    atlas, affine = labels.structures()
    cortical = (atlas >= labels.FIRST_CORTICAL) & (atlas % 2 == (hemi == "lh"))
    distance, nearest = KDTree(apply_affine(affine, np.argwhere(cortical))).query(mni, workers=-1)
    return distance, atlas[cortical][nearest]


def medial_wall(mni: Array, faces: Array, hemi: Hemi) -> Array:
    """Return which vertices, given in MNI152, close the sheet over callosum, ventricles and deep nuclei."""
    atlas, affine = labels.structures()
    deep = np.isin(atlas, labels.VENTRICLES + labels.MEDIAL_NUCLEI + labels.HIPPOCAMPUS_AMYGDALA)
    white = apply_affine(affine, np.argwhere(np.isin(atlas, labels.CEREBRAL_WHITE)))
    callosum = white[np.abs(white[:, 0]) < 4]
    to_deep, _ = KDTree(np.r_[apply_affine(affine, np.argwhere(deep)), callosum]).query(mni, workers=-1)
    margin = np.clip(_nearest_gyrus(mni, hemi)[0] - to_deep, -3, 3)
    graph, areas = mesh.vertex_graph(faces), mesh.vertex_areas(mni, faces)
    wall = (
        mesh.region_areas(graph, mesh.smooth(margin, mesh.neighbour_mean(graph), 10) > 0, areas)
        > _LEAST_WALL_MM2
    )
    cortex = mesh.region_areas(graph, ~wall, areas)
    return cortex < cortex.max()


def brodmann_areas(mni: Array, hemi: Hemi) -> Array:
    """Return the Brodmann area of each cortical point, given in MNI152, from its own hemisphere."""
    points, areas = labels.brodmann_points()
    _, gyrus = _nearest_gyrus(mni, hemi)
    talairach = apply_affine(labels.MNI_TO_TALAIRACH, mni)
    groups = [(np.isin(gyrus, gyri), np.isin(areas, allowed)) for gyri, allowed in _AREAS_OF_GYRUS.items()]
    groups.append((~np.any([asking for asking, _ in groups], axis=0), ~np.isin(areas, _CONFINED)))
    result = np.zeros(len(mni), int)
    for asking, allowed in groups:
        offered = allowed & _on_side(points, hemi)
        result[asking] = areas[offered][KDTree(points[offered]).query(talairach[asking], workers=-1)[1]]
    return result
