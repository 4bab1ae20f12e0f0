"""The map columns as readers get them: in readable units, with the zones and the places."""

import re
from collections.abc import Mapping

import numpy as np

from cortisource._types import Array
from cortisource.headmodel import Head
from cortisource.inverse.operators import _STANDARDISED
from cortisource.pipeline import places
from cortisource.pipeline.measures import ZONE_COLUMNS, Measure, describe_maps
from cortisource.viz.layers import BrainMaps, Layer

REGION = "peak_region_"
_GROUPS = {
    "sources": "Sources",
    "overview": "Agreement and uncertainty",
    "resolution": "Resolution",
    "coherence": "Coherence",
    "sync": "Synchronisation",
    "cones": "Phase cones",
    "states": "Seizure states",
}
_AROUND_ZERO = re.compile(r"z_|sync_marker|coherence_(gain|excess)$|cone_outflow_|seizure_degree_change_")
_OWN_REGION = re.compile(f"(?:spike_|source_|stability_|{REGION})(.+)")


def shown_values(columns: Mapping[str, Array], inverse: str) -> dict[Measure, Array]:
    """Return each measure among the columns, with currents in nA·m. `inverse` is the method that was used."""
    factor, unit = (1.0, "standardised") if inverse in _STANDARDISED else (1e9, "nA·m")
    factors = {unit: factor, f"({unit})²": factor**2}
    return {
        measure: factors.get(measure.unit, 1.0) * np.asarray(columns[measure.column], float)
        for measure in describe_maps(columns, unit)
    }


def brain_maps(head: Head, columns: Mapping[str, Array], inverse: str, top: float) -> BrainMaps | None:
    """Return all that can be shown of these columns, at first with the `top` share coloured; or None."""
    regions = {
        name.removeprefix(REGION): np.asarray(v) > 0 for name, v in columns.items() if name.startswith(REGION)
    }

    def region(column: str) -> str:
        """A map without a region of its own gets the first."""
        own = match[1] if (match := _OWN_REGION.fullmatch(column)) else ""
        return _region_label(own if own in regions else next(iter(regions))) if regions else ""

    layers = [
        Layer(
            title=measure.title,
            unit=measure.unit,
            values=values,
            band=measure.band,
            interval=measure.interval,
            group=_GROUPS.get(measure.method, measure.method),
            lowest=measure.sign < 0,
            signed=bool(_AROUND_ZERO.match(measure.column)),
            region=region(measure.column),
        )
        for measure, values in shown_values(columns, inverse).items()
        if np.isfinite(values).any()
    ]
    if not layers:
        return None
    return BrainMaps(
        head=head,
        layers=layers,
        places=[
            f"{places.SIDES[hemi].capitalize()} {places.region(area)}, Brodmann area {area}"
            for hemi, area in zip(head.patches.hemi, head.patches.brodmann, strict=True)
        ],
        zones={
            zone_label(zone): np.asarray(columns[name]) > 0
            for zone, name in ZONE_COLUMNS.items()
            if name in columns
        },
        regions={_region_label(name): inside for name, inside in regions.items()},
        percent=round(100 * top, 6),
    )


def zone_label(zone: str) -> str:
    """Return such as ``Onset zone``."""
    return zone.replace("_", " ").capitalize()


def _region_label(name: str) -> str:
    moment, _, cluster = name.partition("_")
    of = "the power" if moment == "power" else f"the spike {moment}"
    return f"Uncertainty of {of}" + (f", cluster {cluster}" if cluster else "")
