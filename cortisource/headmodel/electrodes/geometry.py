"""Spheres, frames and superpositions of point sets."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from nibabel.affines import from_matvec

from cortisource._types import Array

FIDUCIALS = ("nasion", "lpa", "rpa")


class Superposition(NamedTuple):
    """``target ≈ scale · rotation · source + shift``; `errors` are the distances left at the target."""

    rotation: Array
    scale: float
    shift: Array
    errors: Array

    def apply(self, points: Array) -> Array:
        """Carry points from the source's frame into the target's."""
        return self.scale * points @ self.rotation.T + self.shift


def superpose(source: Array, target: Array, *, mirror: bool = False) -> Superposition:
    """Return the least-squares similarity of Umeyama (1991); with `mirror`, the best one that reflects."""
    a, b = source - source.mean(axis=0), target - target.mean(axis=0)
    u, _, vt = np.linalg.svd(b.T @ a)
    sign = np.sign(np.linalg.det(u @ vt)) * (-1 if mirror else 1)
    rotation = u @ np.diag([1, 1, sign]) @ vt
    # The ratio of the sizes, unlike the regression's scale, does not shrink when the match is poor.
    scale = float(np.linalg.norm(b) / np.linalg.norm(a))
    shift = target.mean(axis=0) - scale * rotation @ source.mean(axis=0)
    return Superposition(rotation, scale, shift, np.linalg.norm(scale * a @ rotation.T - b, axis=1))


def fit_sphere(points: Array) -> tuple[Array, float]:
    """Return the centre and radius that fit in the algebraic least-squares sense."""
    mean = points.mean(axis=0)
    centred = points - mean
    solution = np.linalg.lstsq(np.c_[2 * centred, np.ones(len(points))], (centred**2).sum(axis=1))[0]
    centre = mean + solution[:3]
    return centre, float(np.median(np.linalg.norm(points - centre, axis=1)))


def unit(vectors: Array) -> Array:
    """Return vectors of length 1; a zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def even_directions(n: int) -> Array:
    """Return unit vectors spread evenly over the sphere, along a golden-angle spiral."""
    z, turn = 1 - (2 * np.arange(n) + 1) / n, np.pi * (3 - np.sqrt(5)) * np.arange(n)
    return np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]


def head_frame(fiducials: Mapping[str, Array]) -> Array:
    """Return the rigid map into MNE's head frame: the ears on x, the nasion on y."""
    nasion, lpa, rpa = (fiducials[name] for name in FIDUCIALS)
    x = unit(rpa - lpa)
    origin = lpa + x * (x @ (nasion - lpa))
    y = unit(nasion - origin)
    rotation = np.array([x, y, np.cross(x, y)])
    return from_matvec(rotation, -rotation @ origin)


def scalp_layout(positions: Array, centre: Array) -> Array:
    """Return the azimuthal equidistant map about the z axis; radius 1 is 90° from the top."""
    directions = unit(positions - centre)
    polar = np.arccos(np.clip(directions[:, 2], -1, 1))
    return unit(directions[:, :2]) * (polar / (np.pi / 2))[:, None]


def plane_layout(positions: Array) -> Array:
    """Return the view across the best plane, from the side away from the origin, with +y or else +z up."""
    middle = positions.mean(axis=0)
    normal = np.linalg.svd(positions - middle)[2][2]
    normal = normal if normal @ middle >= 0 else -normal
    up = np.eye(3)[1 if abs(normal[1]) < 0.8 else 2]
    up = unit(up - normal * (normal @ up))
    flat = (positions - middle) @ np.c_[np.cross(up, normal), up]
    return flat / np.linalg.norm(flat, axis=1).max()
