"""The cortex of a head on FreeSurfer's average sphere."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from cortisource._types import HEMIS, Array, Hemi
from cortisource.atlases import template
from cortisource.headmodel.cortex import mesh
from cortisource.headmodel.model import Head

_SMOOTHING_MM2, _MOMENTUM = 100.0, 0.7  # the momentum only saves steps
_SAME_MM = 0.001


def registered_sphere(head: Head, hemi: Hemi) -> Array:
    """Return the place of each vertex on fsaverage's sphere, whose radius is 100.

    A vertex goes through the warp to the nearest vertex of fsaverage5. Smoothing along the cortex then makes
    the map continuous. The template's vertices that are fsaverage5's do not move.
    """
    white, pial, _ = template.cortical_surfaces(hemi)
    ours, faces = head.warp.to_mni(head.cortex[hemi].mid), head.cortex[hemi].faces
    distance, nearest = KDTree((white + pial) / 2).query(ours, workers=-1)
    mean, same = mesh.neighbour_mean(mesh.vertex_graph(faces)), np.flatnonzero(distance < _SAME_MM)
    sphere = before = template.fsaverage5("sphere", hemi)[0][nearest]
    for _ in range(round(_SMOOTHING_MM2 * (1 - _MOMENTUM) / mesh.vertex_areas(ours, faces).mean())):
        sphere, before = mean @ sphere + _MOMENTUM * (sphere - before), sphere
        sphere[same] = before[same]
    return 100 * mesh.unit(sphere)


def to_fsaverage5(head: Head, values: ArrayLike) -> Array:
    """Carry maps from the patches of a head to the vertices of fsaverage5, for group studies.

    Each vertex takes the value of the patch that lies at its place on the sphere. Nothing is smoothed.

    Parameters
    ----------
    head : Head
    values : (n_patches,) or (n_patches, n_maps)
        An array, a Series or a DataFrame, in any unit.

    Returns
    -------
    (20484,) or (20484, n_maps)
        The 10,242 vertices of the left hemisphere and then those of the right, in the unit of `values`.
        NaN where the head has no patch: on the medial wall and in a lesion.

    Examples
    --------
    >>> left, right = np.split(to_fsaverage5(head, head.patches.brodmann), 2)
    >>> left.shape
    (10242,)
    """
    values, rows = head.patches.checked(values, ndim=2), []
    for hemi in HEMIS:
        nearest = KDTree(registered_sphere(head, hemi)).query(template.fsaverage5("sphere", hemi)[0])[1]
        rows.append(head.cortex[hemi].patch[nearest])
    return np.insert(values, len(values), np.nan, axis=0)[np.concatenate(rows)]
