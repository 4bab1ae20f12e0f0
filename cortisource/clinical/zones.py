"""A zone among patches or channels, and how a region of the head becomes one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from cortisource._brief import Brief
from cortisource._types import HEMIS, Array
from cortisource.errors import InputError
from cortisource.headmodel import Head
from cortisource.headmodel.cortex.mesh import vertex_areas
from cortisource.headmodel.grid import Grid

_MOST_OF_THE_CORTEX = 0.7
_BORDER_MM, _BORDER_SHARE = 3.0, 0.25
_RIBBON_MM = 2.0  # on either side of the mid-grey surface


@dataclass(frozen=True, eq=False, kw_only=True)
class Zone(Brief):
    """A resection or an onset zone among nodes, which are patches or channels.

    Attributes
    ----------
    inside : (n,)
        Boolean.
    distance : (n,)
        From each node to the zone, in mm; 0 in it, and NaN for a channel without a position.
    positions : (n, 3)
        Of the nodes, in mm.
    side : (n,)
        ``"lh"``, ``"rh"``, or empty where a node has no known side.
    parcel : (n,)
        A number for each node's Brodmann area and side, where nodes have them.
    description
        What was given, and in which space it was read. It names no file.
    volume
        For pictures: a mask in the head, and its grid.
    quality
        Measured checks, ready for JSON.
    """

    inside: Array
    distance: Array
    positions: Array
    side: Array
    parcel: Array | None = None
    description: str = ""
    volume: tuple[Array, Grid] | None = None
    warnings: tuple[str, ...] = ()
    quality: Mapping[str, Any] = field(default_factory=dict)

    @property
    def by_proxy(self) -> bool:
        """Whether some of the nodes `inside` only border the zone, and stand for it."""
        return bool(np.any(self.distance[self.inside] > 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Region:
    """A part of a head: some `points` that span it, and a test of any (n, 3) points.

    `name` is how errors refer to it. With a `hemi`, it holds no cortex of the other side.
    """

    name: str
    description: str
    points: Array
    contains: Callable[[Array], Array]
    hemi: str | None = None
    warnings: tuple[str, ...] = ()
    quality: Mapping[str, Any] = field(default_factory=dict)


def near(points: Array, radius: float) -> Callable[[Array], Array]:
    """Return the test for lying within `radius` of any of the points."""
    tree = KDTree(points)
    return lambda asked: np.isfinite(tree.query(asked, distance_upper_bound=radius)[0])


def cover(head: Head, region: Region) -> Zone:
    """Return the patches whose centre, or half of whose area, lies in the region.

    Where most of the region's cortex has no sources, as in a lesion or the hippocampus, the patches that
    border it stand for it too. Distances are still those to the region itself.
    """
    patches, n = head.patches, len(head.patches)
    volume, points = _filled(head, region.points, region.contains)
    tree = KDTree(points)
    sheets = [head.cortex[hemi] for hemi in HEMIS if region.hemi in (None, hemi)]
    vertices, patch = (np.concatenate([getattr(s, key) for s in sheets]) for key in ("mid", "patch"))
    area, source = np.concatenate([vertex_areas(s.mid, s.faces) for s in sheets]), patch >= 0
    covered = area * region.contains(vertices)
    whole = np.bincount(patch[source], area[source], n)
    share = np.bincount(patch[source], covered[source], n) / np.where(whole > 0, whole, 1)
    within = (share >= 0.5) | (region.contains(patches.position) & (whole > 0))
    inside, warnings = within.copy(), region.warnings

    barren = np.isfinite(tree.query(vertices[~source], distance_upper_bound=_BORDER_MM)[0])
    if area[~source][barren].sum() >= covered[source].sum():
        nearest = KDTree(vertices[source]).query(points[:: len(points) // 20_000 + 1])[0].min()
        reach = max(nearest, _RIBBON_MM) + _BORDER_MM
        close = np.isfinite(tree.query(vertices[source], distance_upper_bound=reach)[0])
        bordering = np.bincount(patch[source], area[source] * close, n) / np.where(whole > 0, whole, 1)
        inside |= bordering >= min(_BORDER_SHARE, bordering.max())
        warnings += (
            "It lies mostly where the head has no sources (a lesion, the hippocampus or deeper tissue). "
            f"The {inside.sum()} patches in it or about {reach:.0f} mm from it stand for it, and a map can "
            "point no nearer than they are.",
        )
    elif not inside.any():
        inside[share.argmax()] = True
        warnings += ("It is smaller than a patch, so the patch that it covers most stands for it.",)
    _refuse_most(region.name, inside)
    sizes = {"volume_ml": round(float(volume[0].sum() * np.prod(volume[1].spacing)) / 1000, 1)}
    return Zone(
        inside=inside,
        distance=np.where(within, 0.0, tree.query(patches.position)[0]),
        positions=patches.position,
        side=patches.hemi,
        parcel=parcels(head),
        description=region.description,
        volume=volume,
        warnings=warnings,
        quality={**region.quality, **sizes, "patches_partly_covered": int(np.sum((share > 0) & ~inside))},
    )


def of_patches(head: Head, inside: Array, name: str, description: str) -> Zone:
    """Return the zone that is exactly these patches."""
    _refuse_most(name, inside)
    points = np.concatenate([c.mid[(c.patch >= 0) & inside[c.patch]] for c in head.cortex.values()])
    return Zone(
        inside=inside,
        distance=np.where(inside, 0.0, KDTree(points).query(head.patches.position)[0]),
        positions=head.patches.position,
        side=head.patches.hemi,
        parcel=parcels(head),
        description=description,
        volume=_filled(head, points, near(points, _RIBBON_MM))[0],
    )


def parcels(head: Head) -> Array:
    """Return each patch's Brodmann area, negative on the left."""
    return np.where(head.patches.hemi == "lh", -1, 1) * head.patches.brodmann


def _filled(
    head: Head, points: Array, contains: Callable[[Array], Array]
) -> tuple[tuple[Array, Grid], Array]:
    """Return a region as a mask on a part of the head's grid, and as points that fill it."""
    whole = Grid.of(head.tissues)
    index = np.clip(whole.index(points), 0, whole.shape)
    grid = whole.box(np.floor(index.min(axis=0)) - 6, np.ceil(index.max(axis=0)) + 7)
    centres = grid.points().reshape(-1, 3)
    mask = contains(centres)
    return (mask.reshape(grid.shape), grid), np.r_[centres[mask], points]


def _refuse_most(name: str, inside: Array) -> None:
    if inside.mean() > _MOST_OF_THE_CORTEX:
        cause = f"it covers {inside.mean():.0%} of the cortex, which leaves nothing to compare it with"
        raise InputError(name, cause, "Give the zone alone")
