"""The report on the power and burstiness of the cones' bands."""

from collections.abc import Sequence

import numpy as np

from cortisource.connectivity import Marker
from cortisource.report.markers import View
from cortisource.report.page import Text
from cortisource.report.parts import Finding, Part

_ABOUT = (
    "These research markers have been tried on simulated foci only. They never name the focus, and have no "
    "part in the conclusion. Burstiness is 2 for steady noise, and higher where a band's power comes in "
    "bursts. Muscle raises both maps, but also the frequencies beside the band. So a place is flagged only "
    "where its power or its bursts are confined to the band. The brightest place may be a muscle."
)


def add_ripples(part: Part, found: Marker, views: Sequence[View]) -> None:
    """Add the findings and the section."""
    part.section("Ripple power and burstiness", Text(_ABOUT))
    for view, name in ((view, name) for view in views for name in found.bands):
        words, power, bursts = name.replace("_", " "), f"band_power_{name}", f"burstiness_{name}"
        maps = {column: view.space.maps[column] for column in (power, bursts)}
        maps[power] = maps[power] / (np.median(maps[power]) or 1)
        part.findings.append(_finding(view, power, f"{words} power", maps[power], " times the median"))
        part.findings.append(_finding(view, bursts, f"{words} burstiness", maps[bursts], ""))
        titles = {power: "Power (× median)", bursts: "Burstiness"}
        part.add(view.picture(f"power-{name}", maps, f"{words} power and burstiness.", titles))


def _finding(view: View, column: str, what: str, values: np.ndarray, unit: str) -> Finding:
    """Broadband activity gets no place, in the words or in the numbers."""
    space, name = view.space, f"{column}_{view.space.name}"
    peak, flagged = int(np.nanargmax(values)), space.flagged(column)
    broadband, value = view.is_broadband(column, peak), f"{values[peak]:.1f}{unit}"
    numbers = {"highest_is_broadband": broadband} | (
        {"flagged": int(flagged.sum())} if space.is_tested(column) else {}
    )
    muscle = broadband * (
        f" Its highest value ({value}) cannot be told from broadband activity, such as muscle, spikes or "
        "noise, and gets no place."
    )
    if flagged.any():
        node, test = space.place(column), space.tests[column]
        text = (
            f"{view.where.capitalize()}, {what} is beyond chance and confined to its band at "
            f"{flagged.sum()} of {len(flagged)} {space.name}, most clearly ({values[node]:.1f}{unit}) at "
            f"{view.describe(node)}."
        )
        return Finding(
            name, text + muscle, numbers | view.locate(node) | {"z": test.z[node], "p": test.p[node]}
        )
    if space.is_tested(column):
        text = f"{view.where.capitalize()}, {what} that is confined to its band is within chance everywhere."
        return Finding(name, text + muscle, numbers)
    if broadband:
        return Finding(name, f"{view.where.capitalize()}, {what} was not tested.{muscle}", numbers)
    text, place = view.finding(column, peak, what, value)
    return Finding(name, text, numbers | place)
