"""The report on all maps together: their maxima, MRI slices, and the concordance in full."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cortisource.clinical import Comparison, Zone
from cortisource.clinical.pointers import MapSet
from cortisource.inverse import Imager
from cortisource.maps import shown_values
from cortisource.recording import Selection
from cortisource.report.maxima import Names, map_findings, probability
from cortisource.report.page import Item, Table, Text
from cortisource.report.partners import partners_against_zone
from cortisource.report.parts import ZONES, Finding, Part
from cortisource.viz.agreement import plot_agreement, plot_channel_agreement
from cortisource.viz.slices import plot_slices, zone_middle

_NO_EVIDENCE = (
    "Every map has a maximum, in healthy EEG too. None of these names a focus: only the conclusion does."
)
_CHANCE = {"beyond": "yes", "at": "no: at chance", "untested": "not tested"}


def describe_comparison(found: Comparison, eeg: Selection, imager: Imager | None) -> Part:
    """Return how the foci and their partners lie to the zones, and the sections on all maps."""
    names = Names(found.main, imager.head if imager and found.main.name == "patches" else None, eeg.names)
    part = Part(findings=map_findings(names, found.tables.get("concordance")), quality=found.quality)
    part.findings[:0] = [
        _foci_against(key, own["foci"], found.verdict == "selection")
        for key, spaces in found.quality.get("zones", {}).items()
        for own in spaces.values()
        if any(not name.startswith("onset") for name in own.get("foci", ()))
    ]
    part.findings += [
        partners_against_zone(key, own["partners"])
        for key, spaces in found.quality.get("zones", {}).items()
        for own in spaces.values()
        if own.get("partners")
    ]
    for key, zone in (pair for space in found.spaces for pair in space.zones.items()):
        part.warnings += [f"The {ZONES[key]}: {line[0].lower()}{line[1:]}" for line in zone.warnings]
    top = f"top {100 * found.options.top:g}%"
    if found.main.pointers:
        _at_a_glance(part, names, eeg, top)
    if imager:
        _mri_slices(part, Names(found.spaces[0], imager.head, ()), imager, top)
    if zones := found.quality.get("zones"):
        _in_full(part, found, top)
        part.method(
            *(
                f"The {ZONES[key]} was {next(iter(spaces.values()))['description']}."
                for key, spaces in zones.items()
            ),
            f"Each map was compared with it by the distance of its peak, the share of its {top} inside, and "
            "the area under the ROC curve, which was tested against zones of the same size elsewhere. No "
            "estimate used a zone.",
        )
    return part


def _foci_against(key: str, foci: Mapping[str, Mapping[str, float]], selection: bool) -> Finding:
    def lies(name: str, own: Mapping[str, float]) -> str:
        kind, _, number = name.partition("_")
        which = f" of {kind if kind in ('seizure', 'rhythm') else 'cluster'} {number}" * bool(number)
        subject = "the activity" if selection else f"the focus{which}"
        at = f"{max(own['distance_mm'], 1):.0f} mm outside" if own["distance_mm"] else "inside"
        gap = (
            f"stays {max(own['region_distance_mm'], 1):.0f} mm away"
            if own["region_distance_mm"]
            else "reaches it"
        )
        return f"{subject} is {at}, and its region {gap}"

    text = "; ".join(lies(name, own) for name, own in foci.items() if not name.startswith("onset"))
    return Finding(f"foci_{key}", f"Against the {ZONES[key]}, {text}.", {"foci": foci}, headline=True)


def _at_a_glance(part: Part, names: Names, eeg: Selection, top: str) -> None:
    maps, zones, rows = names.maps, names.maps.zones, []
    for pointer in maps.pointers:
        peak = pointer.peak if pointer.votes else None
        title = names.title(pointer) + f" ({pointer.measure.band})" * bool(pointer.measure.band)
        distances = ["–" if peak is None else _distance(zone, peak) for zone in zones.values()]
        rows.append(
            (title, "nowhere" if peak is None else names.describe(peak), _CHANCE[pointer.chance], *distances)
        )
    for number, peak in maps.clusters.items():
        distances = [_distance(zone, peak) for zone in zones.values()]
        rows.append((f"Peak of spike cluster {number}", names.describe(peak), "not tested", *distances))
    header = ("Method", "Its maximum", "Beyond chance?", *(f"From the {ZONES[key]}" for key in zones))
    part.section(
        "The maxima of all maps", Text(_NO_EVIDENCE), Table("Where each method has its maximum", header, rows)
    )
    votes = {names.method(method).removeprefix("the "): vote for method, vote in maps.votes.items()}
    outline = {ZONES[key].capitalize(): zone.inside for key, zone in zones.items()}
    caption = (
        f"The {top} of the {maps.name} for each method that counts. Where colours lie apart, the methods "
        "disagree. The extent shows their blur as much as the size of a focus."
    )
    if names.head and (votes or outline):
        part.picture("agreement", plot_agreement(names.head, votes, outline), caption)
    elif eeg.has_position.any() and (votes or outline):
        caption += " Channels without a position are not drawn." * (not eeg.has_position.all())
        figure = plot_channel_agreement(eeg.layout, eeg.names, votes, outline, scalp=eeg.on_scalp)
        part.picture("agreement", figure, caption)
    if zones:
        part.add(Text(" ".join(_about(maps, key) for key in zones) + " No estimate used a zone."))


def _distance(zone: Zone, node: int) -> str:
    distance = zone.distance[node]
    return "inside" if distance == 0 else "outside" if np.isnan(distance) else f"{max(distance, 1):.0f} mm"


def _about(maps: MapSet, key: str) -> str:
    zone = maps.zones[key]
    size = f"{zone.inside.sum()} of {len(zone.inside)} {maps.name}"
    held = f"In it or beside it, {size} stand for it" if zone.by_proxy else f"It holds {size}"
    return f"The {ZONES[key]} is {zone.description}. {held}."


def _mri_slices(part: Part, names: Names, imager: Imager, top: str) -> None:
    """Draw three planes through the first method's maximum, and through each zone."""
    head = imager.head
    maps = names.maps
    voters = [pointer for pointer in names.maps.pointers if pointer.votes]
    volumes = {ZONES[key].capitalize(): zone.volume for key, zone in maps.zones.items() if zone.volume}
    cuts, shown, caption = {}, dict[str, Any](), ""
    for pointer in sorted(voters, key=lambda pointer: pointer.moment != "peak")[:1]:
        measures = shown_values(maps.columns, imager.inverse.standardised).items()
        measure, values = next(pair for pair in measures if pair[0].column == pointer.measure.column)
        cuts["Through the maximum"] = peak = head.patches.position[pointer.peak]
        label = f"{measure.label} [{measure.unit}]"
        shown = {"values": np.where(pointer.top, values, np.nan), "peak": peak, "label": label}
        caption = f"{names.title(pointer)}: its maximum and its {top} of patches. "
    cuts |= {f"Through the {name.lower()}": zone_middle(*volume) for name, volume in volumes.items()}
    caption += "The patient's left is on the left."
    caption += " This is the average MRI of the template, not the patient's." * head.is_template
    if cuts:
        part.section("MRI slices")
        part.picture("slices", plot_slices(head, cuts, volumes, **shown), caption)


def _in_full(part: Part, found: Comparison, top: str) -> None:
    """List every map against every zone."""
    items: list[Item] = []
    for maps, key in ((space, zone) for space in found.spaces for zone in space.zones):
        own = {name: t[(t["zone"] == key) & (t["space"] == maps.name)] for name, t in found.tables.items()}
        where = f"the {ZONES[key]}, on the {maps.name}"
        for primary, what in ((1, "The map of each method"), (0, "All other maps")):
            if len(rows := own["concordance"][own["concordance"]["primary"] == primary]):
                items.append(_concordance(f"{what} against {where}", maps, rows, top))
        if len(own.get("coherence", ())):
            items.append(_coherence(f"Mean coherence of pairs, with its floor, in {where}", own["coherence"]))
    text = (
        "The AUC is the chance that a place inside the zone has a higher value than one outside; 0.5 is no "
        "relation. Dispersion is the root mean square distance of a map's weight from the zone. p is the "
        "share of all places at which a zone of this size would have as high an AUC, so it allows for the "
        "map's blur. It is corrected among the maps of the methods, which were chosen beforehand, and for "
        "any other map among all of them. Leakage alone makes any compact region more coherent than the "
        "rest, so coherence is tested by its excess over the floor, without a correction."
    )
    if items:
        part.section("Concordance with the zones", Text(text), *items)


def _concordance(caption: str, maps: MapSet, table: pd.DataFrame, top: str) -> Table:
    header = (
        *("Map", "Distance (mm)", f"{top.capitalize()} inside", "AUC", "Dispersion (mm)"),
        *("Same side", "Same lobe", "p", "Corrected p"),
    )
    rows = [
        (
            maps.measures[row.map].label,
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
