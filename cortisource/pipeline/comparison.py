"""Compares the maps with one another, and with the zones."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cortisource.pipeline import comparison_report
from cortisource.pipeline.comparison_tables import COHERENCE, CONCORDANCE, coherence_rows, concordance_table
from cortisource.pipeline.comparison_words import headlines
from cortisource.pipeline.context import Context, Result
from cortisource.pipeline.evidence import Evidence, gather
from cortisource.pipeline.measures import ZONE_COLUMNS
from cortisource.pipeline.zones import WORDS, place_zones


def compare(context: Context, results: Mapping[str, Result]) -> Result:
    """Return the overview of a run whose analyses are done."""
    result = Result()
    context.progress("Comparing the maps", 0)
    spaces = gather(context, results, place_zones(context))
    tables = {space.name: {key: concordance_table(space, key) for key in space.zones} for space in spaces}
    for space in spaces:
        _add_space(space, result)
    rows = [table for by_zone in tables.values() for table in by_zone.values()]
    if rows:
        whole = pd.concat(rows, ignore_index=True)
        context.output.write_table(CONCORDANCE, whole)
        primary = whole[whole["primary"] == 1].astype(object)
        result.quality["concordance"] = primary.where(primary.notna(), None).to_dict("records")
    coherence = pd.DataFrame([row for space in spaces for row in coherence_rows(context, results, space)])
    if len(coherence):
        context.output.write_table(COHERENCE, coherence)

    main = next((space for space in spaces if space.pointers), spaces[0])
    result.findings = headlines(main, tables[main.name])
    context.progress("Drawing the overview", 0.6)
    result.sections = [
        *comparison_report.at_a_glance(main, tables[main.name]),
        *comparison_report.mri_slices(context, spaces[0]),
        *comparison_report.in_full(spaces, tables, coherence),
    ]
    return result


def _add_space(space: Evidence, result: Result) -> None:
    maps = result.patch_maps if space.head else result.channel_maps
    maps["agreement"] = sum(space.votes.values(), np.zeros(len(space.positions), int))
    for key, zone in space.zones.items():
        maps[ZONE_COLUMNS[key]] = zone.inside.astype(int)
        result.warnings += [f"The {WORDS[key]}: {line[0].lower()}{line[1:]}" for line in zone.warnings]
        sizes = {"description": zone.description, "nodes": int(zone.inside.sum())}
        if space.head:
            sizes["area_cm2"] = round(float(space.head.patches.area[zone.inside].sum()) / 100, 1)
        result.quality.setdefault("zones", {}).setdefault(key, {})[space.name] = sizes | dict(zone.quality)
