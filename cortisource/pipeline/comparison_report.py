"""The first sections of a report: the methods at a glance, MRI slices, and the concordance in full."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cortisource.clinical import Zone
from cortisource.pipeline.analyses.sources_spikes import display_unit
from cortisource.pipeline.comparison_words import method_name, probability
from cortisource.pipeline.context import Context
from cortisource.pipeline.evidence import Evidence, Pointer
from cortisource.pipeline.markers.quiet import by_channel
from cortisource.pipeline.measures import describe_maps
from cortisource.pipeline.zones import WORDS
from cortisource.report.page import Item, Picture, Section, Table, Text
from cortisource.viz.agreement import plot_agreement, plot_channel_agreement
from cortisource.viz.slices import plot_slices, zone_middle

_CHANCE = {"beyond": "yes", "at": "no: at chance", "untested": "not tested"}


def at_a_glance(evidence: Evidence, tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    """Return one row for each method, and the picture of where they point."""
    if not evidence.pointers:
        return []
    zones, rows = evidence.zones, []
    for pointer in evidence.pointers:
        distances = [_distance(zone, pointer.peak) if pointer.votes else "–" for zone in zones.values()]
        rows.append((_title(pointer), _place(evidence, pointer), _CHANCE[pointer.chance], *distances))
    for number, peak in evidence.clusters.items():
        distances = [_distance(zone, peak) for zone in zones.values()]
        rows.append((f"Peak of spike cluster {number}", evidence.describe(peak), "not tested", *distances))
    header = ("Method", "Points to", "Beyond chance?", *(f"From the {WORDS[key]}" for key in zones))
    items: list[Item] = [Table("Where each method has its maximum", header, rows), *_agreement(evidence)]
    if zones:
        items.append(Text(" ".join(_about(evidence, key) for key in zones) + " No estimate used a zone."))
    return [Section("At a glance", items)]


def _title(pointer: Pointer) -> str:
    return f"{pointer.title} ({pointer.measure.band})" if pointer.measure.band else pointer.title


def _place(evidence: Evidence, pointer: Pointer) -> str:
    return evidence.describe(pointer.peak) if pointer.votes and pointer.peak is not None else "nowhere"


def _distance(zone: Zone, node: int | None) -> str:
    distance = zone.distance[node]
    return "inside" if distance == 0 else "outside" if np.isnan(distance) else f"{max(distance, 1):.0f} mm"


def _about(evidence: Evidence, key: str) -> str:
    zone = evidence.zones[key]
    size = f"{zone.inside.sum()} of {len(zone.inside)} {evidence.name}"
    held = f"In it or beside it, {size} stand for it" if zone.by_proxy else f"It holds {size}"
    return f"The {WORDS[key]} is {zone.description}. {held}."


def _agreement(evidence: Evidence) -> list[Item]:
    votes = {method_name(evidence, m).removeprefix("the "): vote for m, vote in evidence.votes.items()}
    outline = {WORDS[key].capitalize(): zone.inside for key, zone in evidence.zones.items()}
    cap = evidence.inputs.cap
    if not votes and not outline:
        return []
    if evidence.head:
        figure = plot_agreement(evidence.head, votes, outline)
    elif cap is not None and evidence.inputs.placed[0]:
        layout, names = by_channel(evidence.inputs, "layout"), evidence.inputs.recording.names
        figure = plot_channel_agreement(layout, names, votes, outline, scalp=not cap.intracranial)
    else:
        return []
    caption = (
        f"The top {100 * evidence.options.top:g}% of the {evidence.name} for each method that counts. Where "
        "colours lie apart, the methods disagree. The extent shows their blur as much as the size of a focus."
    )
    if not evidence.head and np.isnan(evidence.positions).any():
        caption += " Channels without a position are not drawn."
    return [Picture.of("agreement", figure, caption)]


def mri_slices(context: Context, evidence: Evidence) -> list[Section]:
    """Return three planes through the first method's maximum, and through each zone."""
    if (model := context.model) is None:
        return []
    head, voters = model.head, [pointer for pointer in evidence.pointers if pointer.votes]
    volumes = {WORDS[key].capitalize(): zone.volume for key, zone in evidence.zones.items() if zone.volume}
    pointer = next((p for p in voters if p.moment == "peak"), voters[0] if voters else None)
    cuts, shown, caption = {}, dict[str, Any](), ""
    if pointer is not None:
        scale, unit = display_unit(model)
        measure = next(m for m in describe_maps(evidence.columns, unit) if m.column == pointer.measure.column)
        factor = scale ** {"power": 2, "onset": 1, "peak": 1}.get(pointer.moment or "", 0)
        cuts["Through the maximum"] = peak = head.patches.position[pointer.peak]
        values = np.where(pointer.top, factor * evidence.columns[measure.column], np.nan)
        shown = {"values": values, "peak": peak, "label": f"{measure.label} [{measure.unit}]"}
        caption = f"{pointer.title}: its maximum and its top {100 * evidence.options.top:g}% of patches. "
    cuts |= {f"Through the {name.lower()}": zone_middle(*volume) for name, volume in volumes.items()}
    if not cuts:
        return []
    caption += "The patient's left is on the left."
    if head.quality.get("source") == "template":
        caption += " This is the average MRI of the template, not the patient's."
    return [Section("MRI slices", [Picture.of("slices", plot_slices(head, cuts, volumes, **shown), caption)])]


def in_full(
    spaces: Sequence[Evidence], tables: Mapping[str, Mapping[str, pd.DataFrame]], coherence: pd.DataFrame
) -> list[Section]:
    """Return every map against every zone."""
    items: list[Item] = []
    for space in spaces:
        for key, table in tables[space.name].items():
            where = f"the {WORDS[key]}, on the {space.name}"
            for primary, what in ((1, "The map of each method"), (0, "All other maps")):
                if len(part := table[table["primary"] == primary]):
                    items.append(_concordance(f"{what} against {where}", space, part))
            if len(coherence) and len(part := coherence.query("zone == @key and space == @space.name")):
                items.append(_coherence(f"Mean coherence of pairs, with its floor, in {where}", part))
    text = (
        "The AUC is the chance that a place inside the zone has a higher value than one outside; 0.5 is no "
        "relation. Dispersion is the root mean square distance of a map's weight from the zone. p is the "
        "share of all places at which a zone of this size would have as high an AUC, so it allows for the "
        "map's blur. It is corrected among the maps of the methods, which were chosen beforehand, and for "
        "any other map among all of them. Leakage alone makes any compact region more coherent than the "
        "rest, so coherence is tested by its excess over the floor, without a correction."
    )
    return [Section("Concordance with the zones", [Text(text), *items])] if items else []


def _concordance(caption: str, evidence: Evidence, table: pd.DataFrame) -> Table:
    header = (
        *("Map", "Distance (mm)", f"Top {100 * evidence.options.top:g}% inside", "AUC", "Dispersion (mm)"),
        *("Same side", "Same lobe", "p", "Corrected p"),
    )
    rows = [
        (
            evidence.measures[row.map].label,
            _number(row.distance_mm and max(row.distance_mm, 1), ".0f"),  # 0 is kept for inside
            _number(row.top_inside, ".0%"),
            _number(row.auc, ".2f"),
            _number(row.dispersion_mm, ".0f"),
            *("n/a" if pd.isna(same) else "yes" if same else "no" for same in (row.same_side, row.same_lobe)),
            *map(probability, (row.p, row.p_corrected)),
        )
        for row in table.itertuples()
    ]
    return Table(caption, header, rows, folded=not table["primary"].all())


def _coherence(caption: str, table: pd.DataFrame) -> Table:
    regions = {
        "within": "Within",
        "outside": "Outside",
        "mirror": "Mirror region",
        "between": "Zone to outside",
    }
    rows = [
        (
            row["interval"].replace("_", " "),
            row["band"],
            *("n/a" if np.isnan(row[r]) else f"{row[r]:.2f} ({row[f'{r}_floor']:.2f})" for r in regions),
            probability(row["p"]),
        )
        for row in table.to_dict("records")
    ]
    return Table(caption, ("Interval", "Band", *regions.values(), "p"), rows, folded=True)


def _number(value: float, form: str) -> str:
    return "n/a" if np.isnan(value) else format(value, form)
