"""The tables, tests and pictures of the ``states`` analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

from cortisource._types import Array
from cortisource.connectivity import Areas
from cortisource.connectivity.seizure_networks import Networks
from cortisource.connectivity.seizure_windows import PERIODS, STAGES, SeizureWindows
from cortisource.connectivity.states import States, friedman_dunn
from cortisource.pipeline.context import Finding, Result
from cortisource.pipeline.output import Output
from cortisource.recording import Recording
from cortisource.report.page import Item, Picture, Section, Table, Text
from cortisource.viz.networks import plot_matrices
from cortisource.viz.seizures import plot_boxes, plot_seizure

BROADBAND = "broadband"
_LEAST_COVERAGE = 0.5  # of a stage or period that enters a test
_FEW_SEIZURES = 6
_TRACE_POINTS = 1500
_LABELS = {"synchronisation": "Mean synchronisation", "change_rate": "State changes per second"}
_TEST_COLUMNS = ["measure", "band", "test", "parts", "seizures", "statistic", "p"]


@dataclass(frozen=True, eq=False)
class NodeSet:
    """Channels or areas. `mixing` gives them from the channels, and `leakage` from independent sources."""

    kind: Literal["channels", "areas"]
    names: Sequence[str]
    mixing: Array
    leakage: Array
    through: str
    floor: str
    areas: Areas | None = None


@dataclass(frozen=True, eq=False)
class Course:
    """One seizure's networks and states by band, and its floors by band and period."""

    number: int
    windows: SeizureWindows
    networks: dict[str, Networks]
    states: dict[str, States]
    floors: dict[tuple[str, str], float]

    def value(self, measure: str, band: str, part: str) -> float:
        """Return the synchronisation or change rate in a period or stage; NaN where there is none."""
        if measure == "synchronisation":
            return float(self.windows.mean(self.networks[band].synchronisation, part))
        return self.windows.change_rate(self.states[band].labels, part) if part in PERIODS else np.nan


def add(
    result: Result,
    output: Output,
    nodes: NodeSet,
    courses: Sequence[Course],
    recording: Recording,
    pictures: int,
) -> None:
    """Write the files of one set of nodes, and add its finding and section."""
    _save(output, nodes, courses)
    items: list[Item] = [
        Text(
            f"{len(nodes.names)} {nodes.kind}, through {nodes.through}. Mean synchronisation is the mean "
            f"degree, from 0 to {len(nodes.names) - 1}. Its floor is that of {nodes.floor}. Each seizure has "
            "states of its own, and the rule for their number finds at least two even in noise."
        ),
        _overview(courses),
    ]
    for course in courses[:pictures]:
        items += _pictures(nodes, course, recording)
    if len(courses) > pictures:
        items.append(Text(f"{pictures} of {len(courses)} seizures are drawn; states.pictures sets how many."))
    tests: list[tuple[Any, ...]] = []
    ended = sum(course.windows.seizure.end is not None for course in courses)
    for measure, parts in (
        *[("synchronisation", STAGES)] * (ended > 0),
        *[("synchronisation", PERIODS[:2])] * (ended < len(courses)),
        ("change_rate", PERIODS if ended > 1 or ended == len(courses) else PERIODS[:2]),
    ):
        items.append(_compare(nodes, courses, measure, parts, tests))
    table = pd.DataFrame(tests, columns=_TEST_COLUMNS)
    output.write_table(f"states/{nodes.kind}-tests.tsv", table)
    overall = table[table["test"] != "Dunn"]
    if tests:
        rows = [(*row[:5], f"{row[5]:.3g}", f"{row[6]:.2g}") for row in overall.itertuples(index=False)]
        items.append(
            Table("Tests across seizures, not corrected for the bands", _TEST_COLUMNS, rows, folded=True)
        )
    if "Friedman" not in set(table["test"]):
        result.warnings.append(
            "Friedman's and Dunn's tests were not done: they need at least two seizures with an end, and "
            "three stages or periods that these share."
        )
    if tests and overall["seizures"].min() < _FEW_SEIZURES:
        result.warnings.append(
            f"With under {_FEW_SEIZURES} seizures, Friedman's p is a rough approximation and Wilcoxon's test "
            "cannot reach 0.05."
        )
    result.findings.append(_finding(nodes, courses, overall))
    title = "Brodmann areas" if nodes.areas else nodes.kind
    result.sections.append(Section(f"Seizure states between {title}", items))


def _save(output: Output, nodes: NodeSet, courses: Sequence[Course]) -> None:
    series, parts = [], []
    for course in courses:
        windows, bands = course.windows, list(course.networks)
        for band in bands:
            keys = {"seizure": course.number, "band": band}
            columns = {
                "time": windows.times,
                "period": windows.period,
                "stage": [stage or None for stage in windows.stage],
                "synchronisation": course.networks[band].synchronisation,
                "state": course.states[band].labels,
            }
            series.append(pd.DataFrame(keys | columns))
            parts += [
                keys
                | {"part": part, "coverage": share}
                | {measure: course.value(measure, band, part) for measure in _LABELS}
                | {"floor": course.floors.get((band, part)), "states": course.states[band].count}
                for part, share in windows.coverage.items()
            ]
        output.write_arrays(
            f"states/{nodes.kind}-seizure-{course.number}.npz",
            names=list(nodes.names),
            bands=bands,
            times=windows.times,
            degrees=np.array([course.networks[band].degrees for band in bands], np.float32),
            merge_distances=np.array([course.states[band].distances for band in bands]),
            parts=list(course.networks[BROADBAND].means),
            networks=np.array([list(course.networks[band].means.values()) for band in bands], np.float32),
        )
    output.write_table(f"states/{nodes.kind}-windows.tsv", pd.concat(series))
    output.write_table(f"states/{nodes.kind}-stages.tsv", pd.DataFrame(parts))


def _overview(courses: Sequence[Course]) -> Table:
    def cells(course: Course, measure: str) -> str:
        values = (course.value(measure, BROADBAND, period) for period in PERIODS)
        return " / ".join("n/a" if np.isnan(value) else f"{value:.3g}" for value in values)

    rows = [
        (
            course.number,
            f"{course.windows.seizure.onset:.1f}",
            "not marked" if (end := course.windows.seizure.end) is None else f"{end:.1f}",
            f"{course.states[BROADBAND].count} ({course.states[BROADBAND].explained:.0%})",
            *(cells(course, measure) for measure in _LABELS),
        )
        for course in courses
    ]
    header = ("Seizure", "Onset (s)", "End (s)", "States (variance explained)", *_LABELS.values())
    return Table("Broadband: before / during / after each seizure", header, rows)


def _pictures(nodes: NodeSet, course: Course, recording: Recording) -> list[Item]:
    windows, broadband = course.windows, course.networks[BROADBAND]
    figure = plot_seizure(
        windows,
        nodes.names,
        _traces(recording, windows, nodes.mixing),
        broadband.degrees,
        {band: networks.synchronisation for band, networks in course.networks.items()},
        {
            band: np.array([course.floors[band, period] for period in windows.period])
            for band in course.networks
        },
        course.states[BROADBAND].labels,
    )
    parts = PERIODS if windows.seizure.end is None else STAGES
    means = {part: broadband.means[part] for part in parts if part in broadband.means}
    sides = ["right" if hemi == "rh" else "left" for hemi in nodes.areas.hemi] if nodes.areas else []
    matrices = plot_matrices({BROADBAND: means}, label="Mean phase coherence (0 to 1)", groups=sides)
    name, title = f"states-{nodes.kind}-{course.number}", f"Seizure {course.number}"
    caption = (
        f"{title}, between {nodes.kind}. Solid red lines are its onset and any marked end. Dotted lines are "
        "each band's floor. The states are those of the broadband degrees."
    )
    return [
        Picture.of(name, figure, caption),
        Picture.of(
            f"{name}-networks", matrices, f"{title}: mean networks, with the nodes in the order above."
        ),
    ]


def _traces(recording: Recording, windows: SeizureWindows, mixing: Array) -> tuple[Array, Array]:
    """Return the lowest and highest value in each short run of samples, which draws like all of them."""
    first, stop = windows.firsts[0], windows.firsts[-1] + windows.size
    run = max((stop - first) // _TRACE_POINTS, 1)
    starts = np.arange(first, stop - run + 1, run)
    extremes = np.full((len(mixing), len(starts), 2), np.nan)
    for block in np.array_split(np.arange(len(starts)), (stop - first) // round(30 * recording.sfreq) + 1):
        data = mixing @ recording.read(starts[block[0]], starts[block[-1]] + run)
        data = data.reshape(len(data), -1, run)
        extremes[:, block] = np.stack([data.min(axis=2), data.max(axis=2)], axis=2)
    extremes[:, np.searchsorted(recording.spans.ravel(), starts, side="right") % 2 == 0] = np.nan
    traces = extremes.reshape(len(mixing), -1)
    times = recording.start + np.repeat(starts, 2) / recording.sfreq
    return times, traces - np.nanmedian(traces, axis=1, keepdims=True)


def _compare(
    nodes: NodeSet,
    courses: Sequence[Course],
    measure: str,
    parts: Sequence[str],
    tests: list[tuple[Any, ...]],
) -> Picture:
    """Draw a measure across seizures, and add its tests to `tests`."""
    covered = np.array([[c.windows.coverage[part] >= _LEAST_COVERAGE for part in parts] for c in courses])
    panels = {}
    for band in courses[0].networks:
        values = np.array([[course.value(measure, band, part) for part in parts] for course in courses])
        rows, columns = _complete(covered & np.isfinite(values))
        tested, p = values[np.ix_(rows, columns)], np.ones((len(parts),) * 2)
        names = [parts[column] for column in columns]
        if len(rows) > 1 and len(columns) > 2:
            test = friedman_dunn(tested)
            p[np.ix_(columns, columns)] = test.dunn
            tests.append((measure, band, "Friedman", " ".join(names), len(rows), test.statistic, test.p))
            for a, b in combinations(range(len(names)), 2):
                difference = test.mean_ranks[b] - test.mean_ranks[a]
                pair = f"{names[a]} {names[b]}"
                tests.append((measure, band, "Dunn", pair, len(rows), difference, test.dunn[a, b]))
        elif len(rows) > 1 and len(columns) == 2:
            statistic, chance = wilcoxon(*tested.T) if np.diff(tested).any() else (0.0, 1.0)
            p[columns[0], columns[1]] = chance
            tests.append((measure, band, "Wilcoxon", " ".join(names), len(rows), statistic, chance))
        panels[band] = values, p
    name = f"states-{nodes.kind}-{measure.replace('_', '-')}-{'stages' if parts == STAGES else 'periods'}"
    caption = (
        f"{_LABELS[measure]} between {nodes.kind}. Each blue line is a seizure; boxes give the median, "
        "quartiles and range. Any stars mark p below 0.05, 0.01, 0.001 and 0.0001."
    )
    return Picture.of(name, plot_boxes(panels, parts, label=_LABELS[measure]), caption)


def _complete(known: Array) -> tuple[Array, Array]:
    """Return the seizures that have every part, if two do; else the parts that all with any have."""
    if (whole := known.all(axis=1)).sum() > 1:
        return np.flatnonzero(whole), np.arange(known.shape[1])
    rows = np.flatnonzero(known.sum(axis=1) > 1)
    return rows, np.flatnonzero(known[rows].all(axis=0))


def _finding(nodes: NodeSet, courses: Sequence[Course], tests: pd.DataFrame) -> Finding:
    # Only seizures that have a period before them are compared with it.
    compared = [course for course in courses if course.windows.coverage["pre"]] or courses
    values = np.array([[c.value("synchronisation", BROADBAND, part) for part in PERIODS] for c in compared])
    means = {part: float(v.mean()) for part, v in zip(PERIODS, values.T, strict=True) if np.isfinite(v).all()}
    words = {"pre": "before", "seizure": "during", "post": "after"}
    floors = {part: float(np.mean([c.floors[BROADBAND, part] for c in compared])) for part in means}
    counts = [course.states[BROADBAND].count for course in courses]
    text = (
        f"Broadband synchronisation between {len(nodes.names)} {nodes.kind} is "
        f"{', '.join(f'{mean:.1f} {words[part]}' for part, mean in means.items())} "
        f"{'the seizure' if len(compared) == 1 else f'{len(compared)} seizures on average'}. "
        f"Independent sources with the same spectra give {', '.join(f'{v:.1f}' for v in floors.values())}. "
        "The networks fall into "
        f"{min(counts)}{f' to {max(counts)}' * (max(counts) > min(counts))} states"
        f"{'; noise gives two as well' * (min(counts) == 2)}."
    )
    for row in tests[tests["band"] == BROADBAND].itertuples():
        text += (
            f" {row.test}'s test of the {row.measure.replace('_', ' ')} ({row.parts}) gives p = {row.p:.2g}."
        )
    return Finding(
        f"states_{nodes.kind}", text, {"synchronisation": means, "floor": floors, "states": counts}
    )
