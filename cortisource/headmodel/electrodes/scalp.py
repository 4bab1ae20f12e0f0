"""The outer surface of a head, as the points at which rays from its middle leave it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.headmodel.electrodes.geometry import even_directions, unit
from cortisource.headmodel.model import Head
from cortisource.headmodel.warp import Warp

_N_RAYS, _N_ROUGH_RAYS = 30_000, 10_000
_STEP = 0.75
_REACH = np.arange(30.0, 175.0, _STEP)
MIDDLE_MNI = np.array([[0.0, -18.0, 5.0]])


@dataclass(frozen=True, eq=False)
class Scalp(Brief):
    """All that a cap is fitted to.

    Attributes
    ----------
    points, normals, completed
        Points about 2 mm apart, their outward normals, and whether the MRI does not show them.
    fiducials, warp, scanner_to_surface
        As in `Head`.
    rough
        It has a third of the points, as one that is made in seconds before the head does.
    """

    points: Array
    normals: Array
    completed: Array
    tree: KDTree
    fiducials: Mapping[str, Array]
    warp: Warp
    scanner_to_surface: Array
    rough: bool = False

    @property
    def axes(self) -> Array:
        """The head's right, front and top as rows, in the scanner's frame."""
        return _axes(self.warp)

    def nearest(self, positions: Array) -> tuple[Array, Array, Array]:
        """Return the nearest place on the scalp, the height above it, and the nearest point's index."""
        index = self.tree.query(positions)[1]
        offset, normals = positions - self.points[index], self.normals[index]
        height = (offset * normals).sum(axis=1)
        # Slide along the tangent plane, but not beyond the neighbouring points or the edge of the surface.
        along = offset - height[:, None] * normals
        along *= np.minimum(1, 2.0 / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-9))
        places = self.points[index] + along
        return places, np.copysign(np.linalg.norm(positions - places, axis=1), height), index


def find_scalp(head: Head, *, rough: bool = False) -> Scalp:
    """Return the skin that electrodes can touch: no sinus, no pinna, and no cut through the neck."""
    volume = head.labels > 0, head.completed, head.tissues.affine
    return trace_scalp(*volume, head.fiducials, head.warp, head.scanner_to_surface, rough=rough)


def trace_scalp(
    mask: Array,
    completed: Array,
    affine: Array,
    fiducials: Mapping[str, Array],
    warp: Warp,
    scanner_to_surface: Array,
    *,
    rough: bool = False,
) -> Scalp:
    """Do `find_scalp` for a mask of the head, and one of its completed part, on a grid with this affine."""
    inside, to_voxels = mask.view(np.uint8), np.linalg.inv(affine)
    middle = warp.from_mni(MIDDLE_MNI)[0]
    # The rays turn with the head, so that its pose in the scanner changes nothing.
    directions = even_directions(_N_ROUGH_RAYS if rough else _N_RAYS) @ _axes(warp)
    down = -_axes(warp)[2]
    directions = directions[directions @ down < 0.93]

    def sample(volume: Array, points: Array, order: int) -> Array:
        index = np.moveaxis(apply_affine(to_voxels, points), -1, 0)
        return map_coordinates(volume, index, np.float32, order=order)

    ears = unit(np.array([fiducials["lpa"], fiducials["rpa"]]) - middle)
    by_ear = (directions @ ears.T).max(axis=1) > np.cos(np.deg2rad(32))
    radii = np.concatenate(
        [
            _exits(sample(inside, middle + directions[rays, None] * _REACH[:, None], 1), by_ear[rays])
            for rays in np.array_split(np.arange(len(directions)), 16)
        ]
    )
    directions, radii = directions[np.isfinite(radii)], radii[np.isfinite(radii)]
    # The median closes ear canals and nostrils, and the mean takes out the steps of the voxels.
    near = KDTree(directions).query(directions, 25)[1]
    usual = np.median(radii[near], axis=1)
    radii = np.where(np.abs(radii - usual) > 3, usual, radii)
    around = radii[near[:, :7]]
    radii = np.where(np.ptp(around, axis=1) < 6, around.mean(axis=1), radii)
    points = middle + directions * radii[:, None]

    patch = points[KDTree(points).query(points, 20)[1]]
    patch -= patch.mean(axis=1, keepdims=True)
    normals = np.linalg.eigh(patch.transpose(0, 2, 1) @ patch)[1][:, :, 0]
    normals *= np.where((normals * directions).sum(axis=1) < 0, -1, 1)[:, None]
    beyond = apply_affine(to_voxels, points + 1.5 * directions)
    in_grid = ((beyond > -0.5) & (beyond < np.array(inside.shape) - 0.5)).all(axis=1)
    skin = in_grid & (normals @ down < 0.9)
    points, normals = points[skin], normals[skin]
    completed = sample(np.asarray(completed, bool).view(np.uint8), points - 2 * normals, 0) > 0
    return Scalp(points, normals, completed, KDTree(points), fiducials, warp, scanner_to_surface, rough)


def _axes(warp: Warp) -> Array:
    u, _, vt = np.linalg.svd(warp.affine[:3, :3])
    return u @ vt


def _exits(profiles: Array, by_ear: Array) -> Array:
    """Return the radius at which each ray last leaves the head; NaN if it never does."""
    solid = profiles >= 0.5
    steps = np.arange(solid.shape[1])

    def last(mask: Array) -> Array:
        return np.where(mask, steps, -1).max(axis=1)

    end = last(solid)
    air = last(~solid & (steps < end[:, None]))
    under = last(solid & (steps < air[:, None]))
    # A thin last layer is a speck of noise or, beside the head, the pinna.
    thickness = (end - air) * _STEP
    end = np.where((under >= 0) & (thickness < np.where(by_ear, 12.0, 2.0)), under, end)
    valid = (end >= 0) & (end < len(steps) - 1)
    rows, end = np.arange(len(end)), np.where(valid, end, 0)
    before, after = profiles[rows, end], profiles[rows, end + 1]
    return np.where(valid, _REACH[end] + _STEP * (before - 0.5) / np.maximum(before - after, 1e-6), np.nan)
