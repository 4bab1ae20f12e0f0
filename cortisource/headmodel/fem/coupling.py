"""How electrodes and dipoles couple to the nodes of a mesh."""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree

from cortisource._types import Array
from cortisource.headmodel.fem.assembly import MM, shape_gradients
from cortisource.headmodel.fem.mesh import TetMesh, outer_surface
from cortisource.headmodel.model import Tissue

_CANDIDATE_FACES = 32
_STENCIL = 32  # grey tetrahedra around a dipole
_RIDGE = 0.01  # damps the fitted change of the field along directions in which the stencil is thin
_CHUNK = 2048  # dipoles at a time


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


def source_weights(mesh: TetMesh, samples: Array, reach: float = np.inf) -> tuple[csr_array, Array]:
    """Return the (3 n, n_nodes) map from potentials to their mean gradient in V/m over (n, m, 3) points.

    The gradient jumps at an interface, so it is taken from grey tetrahedra alone. The exception is a speck of
    grey matter that the mesh has lost: a point with none within `reach` mm takes it from the tissue around
    it. Also returns each point's distance to the grey tetrahedra, (n m,), in mm.
    """
    points, grey = samples.reshape(-1, 3), _Region(mesh.select(mesh.tags == Tissue.GREY))
    distance, source = grey.distance(points), np.repeat(np.arange(len(samples)), samples.shape[1])
    lost = distance > reach
    total = grey.summed_gradients(points[~lost], source[~lost], len(samples))
    if lost.any():
        total += _Region(mesh).summed_gradients(points[lost], source[lost], len(samples))
    return total / samples.shape[1], distance


class _Region:
    """Tetrahedra that can be searched by position."""

    def __init__(self, mesh: TetMesh) -> None:
        self._mesh, self._centres, self._volumes = mesh, mesh.centres(), np.abs(mesh.volumes())
        self._tree = KDTree(self._centres, balanced_tree=False)

    def distance(self, points: Array) -> Array:
        """Return how far (n, 3) points are outside, in mm; a little too low off an edge or a corner."""
        distance = np.full(len(points), np.inf)
        for count in (8, 128):  # the element that holds a point need not have one of the nearest centres
            outside = np.flatnonzero(distance > 0)
            for first in range(0, len(outside), _CHUNK):
                part = outside[first : first + _CHUNK]
                distance[part] = self._distance(points[part], self._nearest(points[part], count))
        return distance

    def summed_gradients(self, points: Array, source: Array, n_sources: int) -> csr_array:
        """Return the map to the gradient at the points, summed over those of each source."""
        parts = [self._gradients(points[first : first + _CHUNK]) for first in range(0, len(points), _CHUNK)]
        each = vstack([csr_array((0, len(self._mesh.nodes))), *parts])
        rows = (3 * source[:, None] + np.arange(3)).ravel()
        return (
            csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (3 * n_sources, len(rows))) @ each
        )

    def _nearest(self, points: Array, count: int) -> Array:
        return self._tree.query(points, range(1, min(count, len(self._centres)) + 1))[1]

    def _distance(self, points: Array, near: Array) -> Array:
        tets = self._mesh.tets[near]
        gradients = shape_gradients(self._mesh.nodes, tets.reshape(-1, 4)).reshape(*tets.shape, 3)
        offsets = (points[:, None] - self._centres[near])[:, :, None]
        beyond_faces = -(0.25 + np.vecdot(gradients, offsets)) / np.linalg.norm(gradients, axis=-1)
        radii = np.linalg.norm(self._mesh.nodes[tets] - self._centres[near][:, :, None], axis=-1)
        beyond_ball = np.linalg.norm(offsets[:, :, 0], axis=-1) - radii.max(axis=-1)
        return np.maximum(np.maximum(beyond_faces.max(axis=-1), beyond_ball).min(axis=1), 0)

    def _gradients(self, points: Array) -> csr_array:
        """The gradient at a point comes from a straight-line fit to those of the tetrahedra around it."""
        near = self._nearest(points, _STENCIL)
        weights = _fit_weights(self._centres[near] - points[:, None], self._volumes[near])
        tets = self._mesh.tets[near.ravel()]
        values = shape_gradients(self._mesh.nodes, tets) * weights.reshape(-1, 1, 1) / MM
        point = np.repeat(np.arange(len(points)), near.shape[1])
        rows, columns = np.broadcast_arrays(3 * point[:, None, None] + np.arange(3), tets[..., None])
        shape = 3 * len(points), len(self._mesh.nodes)
        return csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)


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
