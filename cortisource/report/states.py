"""The report on the network states of seizures."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cortisource._text import listing
from cortisource.connectivity import SeizureStates
from cortisource.connectivity.seizure_courses import BROADBAND, Course
from cortisource.connectivity.seizure_states import NodeStates, left_out, not_taken
from cortisource.connectivity.seizure_windows import PERIODS, STAGES, SeizureWindows
from cortisource.inverse import Imager
from cortisource.recording import Selection
from cortisource.report.coherence_pairs import SIDES
from cortisource.report.page import Table, Text
from cortisource.report.parts import Finding, Part, counted, in_bands
from cortisource.viz.networks import plot_matrices
from cortisource.viz.seizures import plot_boxes, plot_seizure

_FEW_SEIZURES = 6
_MOST_MAINS = 0.1  # of the broadband power
_LABELS = {"synchronisation": "Mean synchronisation", "change_rate": "State changes per second"}
_WHEN = {"pre": "before", "seizure": "during", "post": "after"}


def describe_states(found: SeizureStates, eeg: Selection, imager: Imager | None) -> Part:
    """Return a finding and a section for the areas and for the channels."""
    part = Part(quality={"states": dict(found.quality)})
    options = found.options
    bands = found.quality["bands_hz"]
    for number, windows in enumerate(found.laid, 1):
        why = left_out(number, windows, options)
        part.warnings += [f"{why}."] if why else _lacking(number, windows)
    part.warnings += [f"{not_taken(found.passed_over)}."] * bool(found.passed_over)
    lacking = [name for name in options.bands if name not in bands]
    part.warnings += [
        f"Sampled at {eeg.recording.sfreq:g} Hz, seizure states lack the {name} band." for name in lacking
    ]
    floor = "independent channels, so it does not count sources or a reference that they share"
    for nodes in found.sets:
        through = "the average reference" if nodes.averaged else "the reference of the file"
        through = part.quality["states"][f"{nodes.kind}_through"] = (
            "this inverse" if nodes.kind == "areas" else through
        )
        text = (
            f"{len(nodes.names)} {nodes.kind}, through {through}. Mean synchronisation is the mean degree, "
            f"from 0 to {len(nodes.names) - 1}. Its floor is that of "
            f"{'independent sources at every patch of this head' if imager else floor}. Each seizure has "
            "states of its own, and the rule for their number finds at least two even in noise."
        )
        part.section(
            f"Seizure states between {'Brodmann ' * (nodes.kind == 'areas')}{nodes.kind}", Text(text)
        )
        _describe_nodes(part, nodes, found.tables[f"{nodes.kind}-tests"], options.pictures)
    narrow = in_bands({name: band for name, band in bands.items() if band})
    rule = "largest ratio (a departure)" if options.rule == "ratio" else "largest second difference"
    states = f"states, whose number came from the {rule} of the merge distances"
    states = f"{options.count} states" if options.count else states
    part.method(
        f"In {counted(len(found.quality['seizures']), 'seizure')}, mean phase coherence (Liu and Zhang 2018) "
        f"was computed between {'Brodmann areas and between ' * bool(imager)}channels in windows of "
        f"{options.window:g} s with {options.overlap:.0%} overlap, in the broadband "
        f"EEG{f' and in {narrow}' * bool(narrow)}. Ward's clustering of the degrees gave {states}. The paper "
        "has no sources, no floor and states only for "
        f"broadband{f', and the high-pass at {eeg.highpass:g} Hz is an addition' * bool(eeg.highpass)}."
    )
    return part


def _lacking(number: int, windows: SeizureWindows) -> Iterator[str]:
    name, ended = f"Seizure {number} (at {windows.seizure.onset:.1f} s)", windows.seizure.end is not None
    if not ended:
        yield (
            f"{name} has no marked end, so its six stages and the period after it were not computed. The "
            f"{windows.length:.3g} s after its onset stand for it, although it may have ended sooner."
        )
    if short := [
        f"{windows.seconds(p):.3g} s {_WHEN[p]} it" for p in PERIODS[: 2 + ended] if windows.coverage[p] < 1
    ]:
        lacks = f"{name} has only {' and '.join(short)} of good EEG outside other seizures"
        yield f"{lacks}, not {windows.length:.3g} s."
    if ended and (absent := [stage for stage in STAGES if not windows.coverage[stage]]):
        yield f"{name} has no window in {listing(absent)}, which could not be computed."


def _describe_nodes(part: Part, nodes: NodeStates, tests: pd.DataFrame, pictures: int) -> None:
    if nodes.mains > _MOST_MAINS:
        part.warnings.append(
            f"Mains is up to {nodes.mains:.0%} of the broadband power of the {nodes.kind} around a seizure. "
            "It locks their phases, so broadband synchronisation and states may show it and not the brain. "
            "Read the bands below 50 Hz instead."
        )
    header = ("Seizure", "Onset (s)", "End (s)", "States (variance explained)", *_LABELS.values())
    part.add(Table("Broadband: before / during / after each seizure", header, list(map(_row, nodes.courses))))
    for course in nodes.courses[:pictures]:
        _pictures(part, nodes, course)
    if len(nodes.courses) > pictures:
        part.add(
            Text(f"{pictures} of {len(nodes.courses)} seizures are drawn; states.pictures sets how many.")
        )
    for measure, parts, bands in nodes.stages:
        name = f"states-{nodes.kind}-{measure.replace('_', '-')}-{'stages' if parts == STAGES else 'periods'}"
        caption = (
            f"{_LABELS[measure]} between {nodes.kind}. Each blue line is a seizure; boxes give the median, "
            "quartiles and range. Any stars mark p below 0.05, 0.01, 0.001 and 0.0001."
        )
        part.picture(name, plot_boxes(bands, parts, label=_LABELS[measure]), caption)
    overall = tests[tests["test"] != "Dunn"]
    if rows := [(*row[:5], f"{row[5]:.3g}", f"{row[6]:.2g}") for row in overall.itertuples(index=False)]:
        part.add(Table("Tests across seizures, not corrected for the bands", list(tests), rows, folded=True))
    if "Friedman" not in set(tests["test"]):
        part.warnings.append(
            "Friedman's and Dunn's tests were not done: they need at least two seizures with an end, and "
            "three stages or periods that these share."
        )
    if rows and overall["seizures"].min() < _FEW_SEIZURES:
        part.warnings.append(
            f"With under {_FEW_SEIZURES} seizures, Friedman's p is a rough approximation and Wilcoxon's test "
            "cannot reach 0.05."
        )
    values, count = nodes.summary, len(nodes.compared)
    fewest, most = min(values["states"]), max(values["states"])
    text = (
        f"Broadband synchronisation between {len(nodes.names)} {nodes.kind} is "
        f"{', '.join(f'{mean:.1f} {_WHEN[period]}' for period, mean in values['synchronisation'].items())} "
        f"{'the seizure' if count == 1 else f'{count} seizures on average'}. Independent sources with the "
        f"same spectra give {', '.join(f'{v:.1f}' for v in values['floor'].values())}. The networks fall "
        f"into {fewest}{f' to {most}' * (most > fewest)} states{'; noise gives two as well' * (fewest == 2)}."
    )
    for row in overall[overall["band"] == BROADBAND].itertuples():
        text += (
            f" {row.test}'s test of the {row.measure.replace('_', ' ')} ({row.parts}) gives p = {row.p:.2g}."
        )
    part.findings.append(Finding(f"states_{nodes.kind}", text, values))


def _row(course: Course) -> tuple[object, ...]:
    (onset, end), states = course.windows.seizure, course.states[BROADBAND]
    values = ([course.value(measure, BROADBAND, period) for period in PERIODS] for measure in _LABELS)
    cells = (" / ".join("n/a" if np.isnan(value) else f"{value:.3g}" for value in own) for own in values)
    ended = "not marked" if end is None else f"{end:.1f}"
    return course.number, f"{onset:.1f}", ended, f"{states.count} ({states.explained:.0%})", *cells


def _pictures(part: Part, nodes: NodeStates, course: Course) -> None:
    windows, broadband = course.windows, course.networks[BROADBAND]
    curves = {band: networks.synchronisation for band, networks in course.networks.items()}
    floors = {band: np.array([course.floors[band, period] for period in windows.period]) for band in curves}
    labels = course.states[BROADBAND].labels
    figure = plot_seizure(windows, nodes.names, course.traces, broadband.degrees, curves, floors, labels)
    name, title = f"states-{nodes.kind}-{course.number}", f"Seizure {course.number}"
    caption = (
        f"{title}, between {nodes.kind}. Solid red lines are its onset and any marked end. Dotted lines are "
        "each band's floor. The states are those of the broadband degrees."
    )
    part.picture(name, figure, caption)
    shown = PERIODS if windows.seizure.end is None else STAGES
    means = {own: broadband.means[own] for own in shown if own in broadband.means}
    sides = [SIDES[area[0]] for area in nodes.names if nodes.kind == "areas"]
    figure = plot_matrices({BROADBAND: means}, label="Mean phase coherence (0 to 1)", groups=sides)
    part.picture(f"{name}-networks", figure, f"{title}: mean networks, with the nodes in the order above.")
