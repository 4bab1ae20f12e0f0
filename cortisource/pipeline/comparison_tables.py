"""The two tables that hold the maps and the coherence against the zones."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cortisource._types import Array
from cortisource.clinical import Zone, concordance
from cortisource.clinical.networks import mirror_region, zone_coherence
from cortisource.clinical.scores import relocations
from cortisource.connectivity import chance_coherence
from cortisource.connectivity.pair_files import read_pair_matrix
from cortisource.pipeline.context import Context, Result
from cortisource.pipeline.evidence import Evidence

CONCORDANCE, COHERENCE = "comparison/concordance.tsv", "comparison/coherence.tsv"
_COLUMNS = [
    *("zone", "space", "map", "method", "distance_mm", "top_inside", "auc", "dispersion_mm"),
    *("same_side", "same_lobe", "p", "p_corrected", "primary", "family", "beyond_chance", "peak", "place"),
]
_PART = 0.1  # of a zone, for a side or a lobe to be one of its own
_PLACES = 400  # to which a zone is moved in each matrix


def concordance_table(evidence: Evidence, key: str) -> pd.DataFrame:
    """Return a row for each map.

    The primary maps were chosen beforehand, so they are corrected for one another, and the others for all.
    """
    zone, top, measures = evidence.zones[key], evidence.options.top, evidence.measures
    maps = dict(evidence.values)
    if "source_power" in maps:
        maps["source_power"] = np.sqrt(np.clip(maps["source_power"], 0, None))
    sources = [column for column, measure in measures.items() if measure.method == "sources"]
    table = concordance(maps, zone, top=top, amplitudes=sources)
    primary = [pointer.measure.column for pointer in evidence.pointers]
    table["primary"] = table.index.isin(primary).astype(int)
    table["family"] = np.where(table["primary"], table["p"][primary].count(), table["p"].count())
    table.loc[primary, "p_corrected"] = concordance({c: maps[c] for c in primary}, zone)["p_corrected"]
    verdicts = {p.measure.column: {"beyond": 1, "at": 0}.get(p.chance) for p in evidence.pointers}
    lobes = np.array([evidence.area(node) for node in np.flatnonzero(zone.inside).tolist()])
    rows = [
        {
            "zone": key,
            "space": evidence.name,
            "map": column,
            "method": measures[column].method,
            "beyond_chance": verdicts.get(column),
            **row,
            **_at_peak(evidence, zone, lobes, row["peak"]),
        }
        for column, row in table.to_dict("index").items()
    ]
    whole = dict.fromkeys(("same_side", "same_lobe", "beyond_chance"), "Int64")
    return pd.DataFrame(rows, columns=_COLUMNS).astype(whole)


def _at_peak(evidence: Evidence, zone: Zone, lobes: Array, peak: float) -> dict[str, Any]:
    if np.isnan(peak):
        return {"peak": None}
    node, sides = int(peak), zone.side[zone.inside]

    def among(value: str, own: Array) -> int:
        return int(zone.inside[node] or np.mean(own == value) >= _PART)

    return {
        "peak": str(node) if evidence.head else evidence.inputs.recording.names[node],
        "place": evidence.area(node),
        "same_side": among(zone.side[node], sides[sides != ""]) if zone.side[node] and any(sides) else None,
        "same_lobe": among(evidence.area(node), lobes) if evidence.head else None,
    }


def coherence_rows(
    context: Context, results: Mapping[str, Result], evidence: Evidence
) -> list[dict[str, Any]]:
    """Return a row for each zone, interval and band of the matrices that this run wrote."""
    quality = results["coherence"].quality.get("coherence") if "coherence" in results else None
    if not evidence.zones or not quality or (evidence.head and "patches" not in quality):
        return []
    symmetric = evidence.head.warp.to_mni(evidence.positions) if evidence.head else evidence.positions
    regions = {
        key: (zone.inside, mirror_region(zone, symmetric), relocations(zone, _PLACES))
        for key, zone in evidence.zones.items()
    }
    rows = []
    for interval, band, matrix, floor in _matrices(context, quality, evidence):
        for key, region in regions.items():
            found = zone_coherence(matrix, floor, *region)
            rows.append({"zone": key, "interval": interval, "band": band, **found, "space": evidence.name})
    return rows


def _matrices(
    context: Context, quality: Mapping[str, Any], evidence: Evidence
) -> Iterator[tuple[str, str, Array, Array]]:
    """Yield each coherence matrix with its floor: the leakage of the inverse or, at the channels, chance."""
    folder, bands = context.output.root / "coherence", list(quality["bands_hz"])
    if evidence.head:
        for step, interval in enumerate(quality["epochs"]):
            context.progress("Coherence in the zone", 0.2 + 0.4 * step / len(quality["epochs"]))
            floor = read_pair_matrix(folder / "patches.npz", f"leakage/{interval}")
            for band in bands:
                matrix = read_pair_matrix(folder / "patches.npz", f"coherence/{interval}/{band}")
                yield interval, band, matrix, floor
        return
    with np.load(folder / "channels.npz") as file:
        matrices = file["coherence"]
    blank = np.where(np.eye(len(evidence.positions)), np.nan, 0)
    for (interval, epochs), by_band in zip(quality["epochs"].items(), matrices, strict=True):
        for band, matrix in zip(bands, by_band, strict=True):
            yield interval, band, matrix + blank, chance_coherence(epochs) + blank
