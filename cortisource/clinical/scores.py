"""How maps lie to a zone, and how often a zone of its size elsewhere would do as well."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from cortisource._types import Array
from cortisource.clinical.zones import Zone
from cortisource.errors import InputError

TOP = 0.05
_ONE_SIDED = 0.8  # of a zone's nodes


def concordance(
    maps: Mapping[str, Array], zone: Zone, *, top: float = TOP, amplitudes: Collection[str] = ()
) -> pd.DataFrame:
    """Return how each map lies to a zone.

    Parameters
    ----------
    maps : mapping of str to (n_nodes,)
        High values point to a focus, and NaN is left out.
    zone : Zone
        On the same nodes.
    top : float
        The share of the nodes that counts as a map's top.
    amplitudes : collection of str
        The maps whose dispersion is weighted by their square. For the others it is the square of what exceeds
        their median, because they have a floor.

    Returns
    -------
    pandas.DataFrame
        A row for each map, by name: ``peak`` (the node), ``distance_mm`` from it to the zone, ``top_inside``,
        ``auc``, ``dispersion_mm``, ``p`` of the AUC against the zone moved to every node, and ``p_corrected``
        for all these maps. A map that is constant has NaN throughout.

    Examples
    --------
    >>> zone = read_zone("left BA 20, 21", head)
    >>> float(concordance({"nearness": -zone.distance}, zone).loc["nearness", "auc"])
    1.0
    """
    n = len(zone.inside)
    if wrong := [name for name, values in maps.items() if np.shape(values) != (n,)]:
        raise InputError("maps", f"{wrong[0]} does not have {n} values", "Give one for each node of the zone")
    if not 0 < top <= 1:
        raise InputError("top", f"it is {top}", "Give a share between 0 and 1")
    stack = np.array([usable(values) for values in maps.values()]).reshape(len(maps), n)
    table = pd.DataFrame(
        [_describe(row, zone, top, name in amplitudes) for name, row in zip(maps, stack, strict=True)],
        index=pd.Index(list(maps), name="map"),
        columns=["peak", "distance_mm", "top_inside", "dispersion_mm"],
        dtype=float,
    )
    table.insert(3, "auc", areas_under_curve(stack, zone.inside[None])[0])
    table["p"], table["p_corrected"] = _p_values(stack, zone)
    return table


def usable(values: Array) -> Array:
    """Return a map with NaN for what is not finite, and all NaN if it is constant but for rounding."""
    values = np.where(np.isfinite(values), np.asarray(values, float), np.nan)
    known = values[~np.isnan(values)]
    varies = len(known) and np.ptp(known) > 1e-9 * np.abs(known).max()
    return values if varies else np.full(len(values), np.nan)


def find_peak(values: Array, positions: Array) -> int:
    """Return the highest node; of several, as in a map by areas, the one nearest to their middle."""
    tied = np.flatnonzero(values == np.nanmax(values))
    placed = tied[np.isfinite(positions[tied, 0])]
    if len(placed) < 2:
        return int([*placed, *tied][0])
    return int(placed[np.linalg.norm(positions[placed] - positions[placed].mean(axis=0), axis=1).argmin()])


def top_weights(values: Array, top: float = TOP) -> Array:
    """Return 1 for the nodes in the top share of a map. Those that tie for its last places share them."""
    known = np.sort(values[~np.isnan(values)])
    if not len(known):
        return np.zeros(len(values))
    count = max(int(np.ceil(top * len(known) - 1e-9)), 1)
    above, tied = values > known[-count], values == known[-count]
    return above + tied * (count - above.sum()) / tied.sum()


def areas_under_curve(maps: Array, zones: Array) -> Array:
    """Return (n_zones, n_maps): the chance that a node inside exceeds one outside, with ties as a half."""
    known, zones = ~np.isnan(maps), zones.astype(float)
    ranks = np.nan_to_num(rankdata(maps, axis=1, nan_policy="omit"))
    inside = zones @ known.T
    pairs = inside * (known.sum(axis=1) - inside)
    return (zones @ ranks.T - inside * (inside + 1) / 2) / np.where(pairs > 0, pairs, np.nan)


def relocations(zone: Zone, most: int | None = None) -> Array:
    """Return (n_centres, n): around each node that has a position, as many nodes as the zone has of those.

    They are the nearest in space, along which EEG maps are smooth, and keep to one side if the zone does.
    With `most`, the centres are thinned evenly to that many.
    """
    placed = np.flatnonzero(np.isfinite(zone.positions[:, 0]))
    size = int(zone.inside[placed].sum())
    if not 0 < size < len(placed):
        return np.zeros((0, len(zone.inside)), bool)
    centres = placed[:: -(-len(placed) // (most or len(placed)))]
    distance = cdist(zone.positions[centres], zone.positions[placed])
    side = zone.side[placed]
    if any(np.mean(zone.side[zone.inside] == hemi) >= _ONE_SIDED for hemi in ("lh", "rh")):
        own = zone.side[centres][:, None]
        distance += 1e6 * ((own != side) & (own != "") & (side != ""))
    moved = np.zeros((len(centres), len(zone.inside)), bool)
    np.put_along_axis(moved, placed[np.argpartition(distance, size - 1, axis=1)[:, :size]], True, axis=1)
    return moved


def exceedance(observed: Array, null: Array) -> Array:
    """Return the one-sided p of each observed value among the rows of `null`, itself counted as one."""
    count = np.sum(~np.isnan(null), axis=0)
    p = (1 + np.sum(null >= observed - 1e-12, axis=0)) / (1 + count)
    return np.where(np.isnan(observed) | (count == 0), np.nan, p)


def _p_values(maps: Array, zone: Zone) -> tuple[Array, Array]:
    """Return p, and p against the best map's AUC at each place (Westfall and Young's maximum statistic)."""
    maps = np.where(np.isfinite(zone.positions[:, 0]), maps, np.nan)
    observed, null = areas_under_curve(maps, zone.inside[None])[0], areas_under_curve(maps, relocations(zone))
    if zone.parcel is not None:
        # A map by areas has its edges where a zone of whole areas has them, which no round zone can match.
        _, first, parcel = np.unique(zone.parcel, return_index=True, return_inverse=True)
        stepped = [np.array_equal(values, values[first][parcel], equal_nan=True) for values in maps]
        if any(stepped) and np.array_equal(zone.inside, zone.inside[first][parcel]):
            null[:, stepped] = areas_under_curve(maps[stepped], _whole_areas(zone, first, parcel))
    p = exceedance(observed, null)
    best = np.fmax.reduce(null[:, ~np.isnan(observed)], axis=1, initial=np.nan)
    return p, np.maximum(p, exceedance(observed, best[:, None]))


def _whole_areas(zone: Zone, first: Array, parcel: Array) -> Array:
    """Return `relocations` that each hold as many whole areas as the zone, starting with the centre's."""
    middles = np.array([zone.positions[parcel == k].mean(axis=0) for k in range(len(first))])
    distance = cdist(zone.positions, middles) + 1e6 * (zone.side[:, None] != zone.side[first])
    distance[np.arange(len(parcel)), parcel] = -1
    return (rankdata(distance, "ordinal", axis=1) <= zone.inside[first].sum())[:, parcel]


def _describe(values: Array, zone: Zone, top: float, amplitude: bool) -> list[float]:
    if np.isnan(values).all():
        return [np.nan] * 4
    peak, weights = find_peak(values, zone.positions), top_weights(values, top)
    energy = np.clip(values - (0 if amplitude else np.nanmedian(values)), 0, None) ** 2
    known = ~np.isnan(energy + zone.distance) & np.isfinite(zone.positions[:, 0])
    total = energy[known].sum()
    dispersion = np.sqrt(energy[known] @ zone.distance[known] ** 2 / total) if total else np.nan
    return [peak, zone.distance[peak], weights @ zone.inside / weights.sum(), dispersion]
