"""The report on the phase cones."""

from typing import Any

import numpy as np

from cortisource.connectivity import ConeOptions, Marker
from cortisource.connectivity.cone_maps import KINDS, counted
from cortisource.inverse import Imager
from cortisource.recording import Selection
from cortisource.report import markers
from cortisource.report.markers import View
from cortisource.report.page import Picture, Table, Text
from cortisource.report.parts import Finding, Part, in_bands
from cortisource.report.ripples import add_ripples
from cortisource.viz.steps import plot_cone_steps

_CONTRAST = ("background", "peak", "change_percent")


def describe_cones(found: Marker, eeg: Selection, imager: Imager | None) -> Part:
    """Return the findings and the section of the phase cones."""
    part, views = markers.start_part(found, eeg, imager)
    options, removed, peaks, criteria = found.options, found.quality.get("components_removed"), [], []
    if removed:
        part.warnings.append(
            f"Before cones were counted, {len(removed)} eye or muscle components were removed, with "
            f"{sum(own['share'] for own in removed.values()):.0%} of the power above 70 Hz. Some muscle may "
            "remain."
        )
    for name, view in ((name, view) for name in found.bands for view in views):
        _findings(part, view, name, numbers := found.quality["bands"][name][view.space.name], options)
        criteria.append(
            (name, view.where, numbers["candidates"], *numbers["rejected"].values(), numbers["stable"])
        )
        if "peak" in numbers:
            cells = (f"{numbers[key]:.1f}" if np.isfinite(numbers[key]) else "n/a" for key in _CONTRAST)
            peaks.append((name, view.where, *cells))
    text = (
        f"From {markers.extent(found)}. The rate counts the samples a second at which a place is the "
        "apex of a stable cone, the turnover the births of such cones, and the outflow the rate at "
        "which the apex leads minus that at which it lags. Noise makes cones too, at a rate that "
        "depends on the spacing and the inverse, but no outflow."
    )
    caveat = (
        f"{markers.RESEARCH} Cones do not survive the head: in simulation, a cortical cone leaves no flag on "
        "the scalp, and the inverse scatters it over other patches. Only a grid on the cortex measures "
        "cones. Elsewhere a flag means a steady lag nearby, which healthy EEG has too."
    )
    part.section("Phase cones", Text(caveat), Text(text), markers.about_null(part, found))
    for view in views:
        part.add(*(_picture(view, name, options) for name in found.bands), view.table())
    caption = "The peak against the nearby background (a peak exceeds its surroundings in noise too)"
    part.add(Table(caption, ("Band", "Where", "Background (/s)", "Peak (/s)", "Change (%)"), peaks))
    header = ("Band", "Where", "Apexes", "Out of band", "Too slow or fast", "Too brief", "Stable")
    part.add(Table("Samples that each criterion rejects, in turn", header, criteria, folded=True))
    for name, (node, steps) in found.examples.items():
        caption = (
            f"An example: from the {name} waveform to its phase frequency, at {views[0].describe(node)}. "
            "Stable cones are red where this apex leads its neighbours, and blue where it lags."
        )
        part.picture(f"cones-steps-{name}", plot_cone_steps(*steps), caption)
    add_ripples(part, found, views)
    opening = (
        f"Phase cones (Ramon and Holmes 2020) were counted in {markers.stretch_in_words(found)}, in "
        f"{in_bands(found.bands)}.",
        "" if removed is None else f"Eye or muscle components that were removed first: {len(removed)}.",
        f"A cone was an extreme of the {options.apex} among {options.neighbours} neighbours "
        f"that held for {options.samples} samples, at {options.velocity[0]:g}–{options.velocity[1]:g} m/s.",
        "Each band's power and burstiness were compared with those of the frequencies beside it.",
    )
    rim = ", nodes at the rim are no apexes" * (not options.rim)
    closing = (
        f"The rate counts stable samples{rim}, and outflow, power and burstiness are additions to the paper."
    )
    return markers.finish_part(part, found, "The stretch and its cleaning", opening, closing)


def _picture(view: View, name: str, options: ConeOptions) -> Picture:
    space, kinds = view.space, {f"cone_{kind}_{name}": kind.capitalize() for kind in KINDS}
    maps = {column: space.maps[column] for column in kinds} | {
        f"z_{c}": space.tests[c].z for c in kinds if space.tests
    }
    titles = {c: f"{kind} (/s)" for c, kind in kinds.items()} | {
        f"z_{c}": f"{kind} (z)" for c, kind in kinds.items()
    }
    caption = f"{name.replace('_', ' ')} cones a second{', and against the surrogates' * bool(space.tests)}."
    caption += " Places at a rim cannot be an apex." * (not options.rim)
    shown = {column: counted(values, space.nodes.interior, options) for column, values in maps.items()}
    return view.picture(f"cones-{name}", shown, caption, titles, 3)


def _findings(part: Part, view: View, name: str, numbers: dict[str, Any], options: ConeOptions) -> None:
    space, column, words = view.space, f"cone_rate_{name}", name.replace("_", " ")
    if (slowest := numbers["slowest_unaliased_m_per_s"]) > options.velocity[1] / 2:
        part.warnings.append(
            f"{view.where.capitalize()}, {numbers['spacing_mm']:.0f} mm apart, {name} waves slower than "
            f"{slowest:.1f} m/s are aliased, so few cones of {options.velocity[0]:g} to "
            f"{options.velocity[1]:g} m/s can be measured."
        )
    if "peak" not in numbers:
        part.findings.append(
            Finding(f"{column}_{space.name}", f"No stable {name} cone was found {view.where}.")
        )
        return
    node, value = int(space.maps[column].argmax()), f"{numbers['peak']:.1f}/s"
    if column in space.tests:
        value += f", against {space.tests[column].mean[node]:.1f} in surrogates"
    text, values = view.finding(column, node, f"the rate of {words} cones", value)
    if view.head and "flagged" not in values:
        text += " The highest rates there usually come from the inverse and not from the EEG."
    text += _doubts(view, column, name)
    part.findings.append(
        Finding(f"{column}_{space.name}", text, values | {key: numbers[key] for key in _CONTRAST})
    )
    if (outflow := space.maps[column := f"cone_outflow_{name}"]).max() > 0:
        text, values = view.finding(
            column, int(outflow.argmax()), f"the outflow of {words} cones", f"{outflow.max():.1f}/s"
        )
        text += _doubts(view, column, name)
        part.findings.append(Finding(f"{column}_{space.name}", text, values | {"outflow": outflow.max()}))


def _doubts(view: View, column: str, name: str) -> str:
    if not view.space.flagged(column).any():
        return ""
    head = " Cones do not survive the head, so this shows only a steady lag." * view.eeg.on_scalp
    broadband = view.is_broadband(f"band_power_{name}", view.space.place(column))
    return (
        head + " The activity there is broadband, so the lag may be a muscle's or an electrode's." * broadband
    )
