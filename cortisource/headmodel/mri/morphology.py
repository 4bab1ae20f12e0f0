"""Operations on masks. Distances are in voxels, which are 1 mm cubes wherever these are used."""

import numba
import numpy as np
from scipy import ndimage

from cortisource._types import Array

_FAR = 1e4
CUBE = np.ones((3, 3, 3), bool)


def distance_to(mask: Array) -> Array:
    """Return the Euclidean distance of each voxel to the mask.

    SciPy's transform also tracks the nearest voxel, and takes several times the time and memory.
    """
    squared = np.where(mask, np.float32(0), np.float32(_FAR**2))
    for order in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
        _lower_envelope(squared.transpose(order))
    return np.sqrt(squared, out=squared)


@numba.njit("void(float32[:, :, :])", parallel=True, cache=True)
def _lower_envelope(squared: Array) -> None:
    """Along the last axis, in place: the pass of Felzenszwalb and Huttenlocher (2012)."""
    n = squared.shape[2]
    for i in numba.prange(squared.shape[0]):
        apex, height, start = np.empty(n), np.empty(n), np.empty(n)
        for j in range(squared.shape[1]):
            top = -1
            for k in range(n):
                value = squared[i, j, k]
                if value >= _FAR**2:
                    continue
                crossing = -np.inf
                while top >= 0:
                    crossing = (value + k * k - height[top] - apex[top] ** 2) / (2 * (k - apex[top]))
                    if crossing > start[top]:
                        break
                    top -= 1
                top += 1
                apex[top], height[top], start[top] = k, value, crossing
            for k in range(n - 1 if top >= 0 else -1, -1, -1):
                while start[top] > k:
                    top -= 1
                squared[i, j, k] = height[top] + (k - apex[top]) ** 2


def dilate(mask: Array, radius: float) -> Array:
    return distance_to(mask) <= radius


def erode(mask: Array, radius: float) -> Array:
    """Erode by a ball. The edge of the grid is not a border."""
    return distance_to(~mask) > radius


def closing(mask: Array, radius: float) -> Array:
    return erode(dilate(mask, radius), radius)


def opening(mask: Array, radius: float) -> Array:
    return dilate(erode(mask, radius), radius)


def blur(values: Array, sigma: float | Array) -> Array:
    """Smooth with a Gaussian, in single precision."""
    return ndimage.gaussian_filter(np.asarray(values, np.float32), sigma, mode="nearest", truncate=3)


def largest_component(mask: Array) -> Array:
    """Return the largest face-connected part of a mask."""
    parts, count = ndimage.label(mask)
    return parts == 1 + np.bincount(parts.ravel())[1:].argmax() if count else mask


def fill_holes(mask: Array) -> Array:
    """Fill what is cut off from the outside."""
    return ~largest_component(np.pad(~mask, 1, constant_values=True))[1:-1, 1:-1, 1:-1]


def without_specks(mask: Array, min_voxels: int) -> Array:
    """Drop the face-connected parts that are smaller than this."""
    parts, _ = ndimage.label(mask)
    return mask & (np.bincount(parts.ravel()) >= min_voxels)[parts]


def bounding_box(mask: Array, margin: int) -> tuple[slice, ...]:
    """Return the slices that hold the mask and a margin, within the grid."""
    (box,) = ndimage.find_objects(mask.view(np.uint8))
    return tuple(
        slice(max(s.start - margin, 0), min(s.stop + margin, n)) for s, n in zip(box, mask.shape, strict=True)
    )
