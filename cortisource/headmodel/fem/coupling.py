"""How electrodes and dipoles couple to the nodes of a mesh."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from cortisource._types import Array
from cortisource.headmodel.fem.assembly import MM, shape_gradients
from cortisource.headmodel.fem.mesh import TetMesh, outer_surface
from cortisource.headmodel.model import Tissue

_CANDIDATE_FACES = 32
_STENCIL = 32  # grey tetrahedra around a dipole
_RIDGE = 0.05  # damps the fitted change of the field along directions in which the stencil is thin
_CHUNK = 4096  # dipoles at a time


def electrode_weights(mesh: TetMesh, electrodes: Array) -> tuple[csr_array, Array]:
    """Return the interpolation at the nearest point of the outer surface, and the distance to it in mm."""
    faces = outer_surface(mesh)
    _, near = KDTree(mesh.nodes[faces].mean(axis=1)).query(electrodes, min(_CANDIDATE_FACES, len(faces)))
    weights, distance = _nearest_in_triangles(mesh.nodes[faces[near]] - electrodes[:, None, None])
    rows, best = np.arange(len(electrodes)), distance.argmin(axis=1)
    entries = weights[rows, best].ravel(), (np.repeat(rows, 3), faces[near[rows, best]].ravel())
    return csr_array(entries, (len(electrodes), len(mesh.nodes))), distance[rows, best]


def _nearest_in_triangles(corners: Array) -> tuple[Array, Array]:
    """Return barycentric weights and distance of the point of each (..., 3, 3) triangle nearest to 0."""
    following, last = np.roll(corners, -1, axis=-2), np.roll(corners, -2, axis=-2)
    edges = following - corners
    share = np.clip(-np.vecdot(corners, edges) / np.vecdot(edges, edges), 0, 1)[..., None]
    on_edges = (1 - share) * np.eye(3) + share * np.roll(np.eye(3), 1, axis=1)
    areas = np.cross(following, last)
    on_face = np.maximum(np.vecdot(areas, areas.sum(axis=-2, keepdims=True)), 1e-30)
    options = np.concatenate([on_edges, (on_face / on_face.sum(-1, keepdims=True))[..., None, :]], axis=-2)
    distance = np.linalg.norm(options @ corners, axis=-1)
    best = distance.argmin(axis=-1)[..., None, None]
    return np.take_along_axis(options, best, axis=-2)[..., 0, :], distance.min(axis=-1)


def gradient_weights(mesh: TetMesh, samples: Array) -> csr_array:
    """Return the (3 n, n_nodes) map from potentials to their mean gradient in V/m over (n, m, 3) points.

    The gradient at a point comes from a straight-line fit to the gradients of the grey tetrahedra around
    it. No other tissue takes part, because the gradient jumps at an interface.
    """
    grey = mesh.select(mesh.tags == Tissue.GREY)
    centres, volumes = grey.centres(), np.abs(grey.volumes())
    tree, count = KDTree(centres, balanced_tree=False), min(_STENCIL, len(centres))
    points = samples.reshape(-1, 3)
    near, weights = np.empty((len(points), count), int), np.empty((len(points), count))
    for first in range(0, len(points), _CHUNK):
        part = slice(first, first + _CHUNK)
        near[part] = tree.query(points[part], range(1, count + 1))[1]
        weights[part] = _fit_weights(centres[near[part]] - points[part, None], volumes[near[part]])
    used, column = np.unique(near.ravel(), return_inverse=True)
    source = np.repeat(np.arange(len(samples)), samples.shape[1] * count)
    rows, columns = (3 * index[:, None] + np.arange(3) for index in (source, column))
    entries = np.repeat(weights.ravel() / samples.shape[1], 3), (rows.ravel(), columns.ravel())
    mean = csr_array(entries, (3 * len(samples), 3 * len(used)))
    gradients = shape_gradients(grey.nodes, grey.tets[used]).transpose(0, 2, 1) / MM
    layout = np.repeat(grey.tets[used], 3, axis=0).ravel(), np.arange(0, gradients.size + 1, 4)
    return mean @ csr_array((gradients.ravel(), *layout), (3 * len(used), len(mesh.nodes)))


def _fit_weights(offsets: Array, volumes: Array) -> Array:
    """Return weights that give the value at 0 of a weighted linear fit to values at (n, k, 3) offsets."""
    squares = np.vecdot(offsets, offsets)
    radius_squared = 1.05 * squares.max(axis=1, keepdims=True) + 1e-12
    weights = volumes * (1 - squares / radius_squared)
    weights /= weights.sum(axis=1, keepdims=True)
    mean = weights[:, None] @ offsets
    centred = offsets - mean
    covariance = (centred * weights[..., None]).mT @ centred + _RIDGE * radius_squared[..., None] * np.eye(3)
    return weights * (1 - (centred @ np.linalg.solve(covariance, mean.mT))[..., 0])
