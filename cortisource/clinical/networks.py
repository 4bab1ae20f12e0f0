"""Coherence within a zone, against that outside it and in its mirror image."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from cortisource._types import Array
from cortisource.clinical.scores import exceedance
from cortisource.clinical.zones import Zone


def mirror_region(zone: Zone, symmetric: Array) -> Array:
    """Return the nodes of the other side that are the zone's mirror image, without any of its own.

    `symmetric` has the nodes' positions in a frame whose midline is x = 0.
    """
    mirror = np.zeros(len(zone.inside), bool)
    for here, there in (("lh", "rh"), ("rh", "lh")):
        asking, offered = zone.side == here, np.flatnonzero(zone.side == there)
        if len(offered):
            twin = offered[KDTree(symmetric[offered]).query(symmetric[asking] * (-1, 1, 1))[1]]
            mirror[asking] = zone.inside[twin]
    return mirror & ~zone.inside


def block_means(matrix: Array, first: Array, second: Array) -> Array:
    """Return the mean of a matrix between each row of two (k, n) sets of nodes. NaN is left out."""
    known, rows = ~np.isnan(matrix), csr_array(first.astype(np.float32))
    count = np.sum((rows @ known.astype(np.float32)) * second, axis=1, dtype=float)
    total = np.sum((rows @ np.where(known, matrix, 0)) * second, axis=1, dtype=float)
    return total / np.where(count > 0, count, np.nan)


def zone_coherence(
    matrix: Array, floor: Array, inside: Array, mirror: Array, moved: Array
) -> dict[str, float]:
    """Return the mean coherence and its floor among the pairs of each region.

    Both matrices have NaN on the diagonal. ``p`` holds the zone's excess over its floor against that of the
    `moved` zones: any compact region is more coherent than the rest, by leakage alone.
    """
    names = ("within", "outside", "mirror", "between")
    first, second = np.array([inside, ~inside, mirror, inside]), np.array([inside, ~inside, mirror, ~inside])
    found = dict(zip(names, block_means(matrix, first, second).tolist(), strict=True))
    found |= zip((f"{name}_floor" for name in names), block_means(floor, first, second).tolist(), strict=True)
    every = np.vstack([inside, moved])
    excess = block_means(matrix - floor, every, every)[:, None]
    return found | {"p": float(exceedance(excess[0], excess[1:])[0])}
