"""Inflation of a hemisphere, after Fischl, Sereno and Dale (1999): smooth, but keep edge lengths."""

import numba
import numpy as np

from cortisource._types import Array
from cortisource.headmodel.cortex import mesh

_SMOOTHING_MM2 = 1000.0  # diffusion time; enough to open the Sylvian fissure
_MOMENTUM = 0.9
# How firmly edges keep their length, round by round. Letting go at the end draws in thin spurs.
_STIFFNESS = (0.5,) * 8 + (0.4, 0.2, 0.0, 0.0)


def inflate(vertices: Array, faces: Array) -> tuple[Array, Array]:
    """Return the inflated vertices, with the same area and centre, and the sulcal depth in mm.

    The depth is how far a vertex moved outward on the way, less the mean.
    """
    graph = mesh.vertex_graph(faces)
    rows, columns = graph.nonzero()
    lengths = np.linalg.norm(vertices[rows] - vertices[columns], axis=1).astype(np.float32)
    steps = int(np.ceil(_SMOOTHING_MM2 / np.mean(lengths**2) * 4 * (1 - _MOMENTUM) / len(_STIFFNESS)))
    centre, area = vertices.mean(axis=0), mesh.vertex_areas(vertices, faces).sum()
    current = (vertices - centre).astype(np.float32)
    velocity, depth = np.zeros_like(current), np.zeros(len(vertices))
    for stiffness in _STIFFNESS:
        normals = mesh.unit(mesh.vertex_vectors(current, faces))
        moved = _relax(current.copy(), velocity, graph.indptr, graph.indices, stiffness * lengths, steps)
        depth += np.sum((moved - current) * normals, axis=1)
        current = moved
    current = mesh.smooth(current, mesh.neighbour_mean(graph), 10)
    current = (current - current.mean(axis=0)) * np.sqrt(area / mesh.vertex_areas(current, faces).sum())
    return current + centre, depth - depth.mean()


@numba.njit(parallel=True, cache=True, fastmath=True)
def _relax(x: Array, velocity: Array, indptr: Array, indices: Array, lengths: Array, steps: int) -> Array:
    for _ in range(steps):
        for i in numba.prange(len(x)):
            fx = fy = fz = 0.0
            for e in range(indptr[i], indptr[i + 1]):
                j = indices[e]
                dx, dy, dz = x[j, 0] - x[i, 0], x[j, 1] - x[i, 1], x[j, 2] - x[i, 2]
                pull = 1 - lengths[e] / (np.sqrt(dx * dx + dy * dy + dz * dz) + 0.05)
                pull = max(pull, 0.0)
                fx, fy, fz = fx + pull * dx, fy + pull * dy, fz + pull * dz
            rate = 1 / (indptr[i + 1] - indptr[i])
            velocity[i, 0] = _MOMENTUM * velocity[i, 0] + rate * fx
            velocity[i, 1] = _MOMENTUM * velocity[i, 1] + rate * fy
            velocity[i, 2] = _MOMENTUM * velocity[i, 2] + rate * fz
        for i in numba.prange(len(x)):
            for axis in range(3):
                x[i, axis] += velocity[i, axis]
    return x
