"""The course of each seizure's network, and the tests of its stages across seizures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.connectivity.seizure_networks import Networks, noise_synchronisation, seizure_networks
from cortisource.connectivity.seizure_windows import PERIODS, STAGES, SeizureWindows
from cortisource.connectivity.spectra import Band
from cortisource.connectivity.states import Rule, States, friedman_dunn, network_states
from cortisource.recording import Recording

BROADBAND = "broadband"
_LEAST_COVERAGE = 0.5  # of a stage or period that enters a test
_TRACE_POINTS = 1500


@dataclass(frozen=True, eq=False)
class Course(Brief):
    """One seizure's networks and states by band, its floors by band and period, and its signals."""

    number: int
    windows: SeizureWindows
    networks: dict[str, Networks]
    states: dict[str, States]
    floors: dict[tuple[str, str], float]
    traces: tuple[Array, Array]

    def value(self, measure: str, band: str, part: str) -> float:
        """Return the synchronisation or change rate in a period or stage; NaN where there is none."""
        if measure == "synchronisation":
            return float(self.windows.mean(self.networks[band].synchronisation, part))
        return self.windows.change_rate(self.states[band].labels, part) if part in PERIODS else np.nan


class Stages(NamedTuple):
    """A measure in some parts. By band: its (n_seizures, n_parts) values, and p between each two parts."""

    measure: str
    parts: Sequence[str]
    bands: dict[str, tuple[Array, Array]]


def follow_seizure(
    number: int,
    windows: SeizureWindows,
    recording: Recording,
    steady: Recording,
    bands: Mapping[str, Band | None],
    mixing: Array,
    leakage: Array,
    count: int | None,
    rule: Rule,
) -> Course:
    """Return a seizure between nodes that `mixing` gives from the channels, and `leakage` from sources."""
    networks = {
        name: seizure_networks(recording if band else steady, windows, band, mixing=mixing)
        for name, band in bands.items()
    }
    states = {name: network_states(own.degrees, count=count, rule=rule) for name, own in networks.items()}
    floors: dict[tuple[str, str], float] = {}
    for period in PERIODS:
        levels = noise_synchronisation(
            steady, windows, period, [*bands.values()], mixing=mixing, leakage=leakage
        )
        floors |= {(name, period): level for name, level in zip(bands, levels, strict=True)}
    return Course(number, windows, networks, states, floors, _traces(steady, windows, mixing))


def compare_stages(courses: Sequence[Course]) -> tuple[list[Stages], pd.DataFrame]:
    """Test the stages or periods across seizures: by Friedman and Dunn or, for two, by Wilcoxon."""
    ended, tests = sum(course.windows.seizure.end is not None for course in courses), list[tuple[Any, ...]]()
    found = [
        *[Stages("synchronisation", STAGES, {})] * (ended > 0),
        *[Stages("synchronisation", PERIODS[:2], {})] * (ended < len(courses)),
        Stages("change_rate", PERIODS if ended > 1 or ended == len(courses) else PERIODS[:2], {}),
    ]
    for measure, parts, bands in found:
        covered = np.array([[c.windows.coverage[part] >= _LEAST_COVERAGE for part in parts] for c in courses])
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
                    pair, difference = f"{names[a]} {names[b]}", test.mean_ranks[b] - test.mean_ranks[a]
                    tests.append((measure, band, "Dunn", pair, len(rows), difference, test.dunn[a, b]))
            elif len(rows) > 1 and len(columns) == 2:
                statistic, chance = wilcoxon(*tested.T) if np.diff(tested).any() else (0.0, 1.0)
                p[columns[0], columns[1]] = chance
                tests.append((measure, band, "Wilcoxon", " ".join(names), len(rows), statistic, chance))
            bands[band] = values, p
    return found, pd.DataFrame(
        tests, columns=["measure", "band", "test", "parts", "seizures", "statistic", "p"]
    )


def _complete(known: Array) -> tuple[Array, Array]:
    """Return the seizures that have every part, if two do; else the parts that all with any have."""
    if (whole := known.all(axis=1)).sum() > 1:
        return np.flatnonzero(whole), np.arange(known.shape[1])
    rows = np.flatnonzero(known.sum(axis=1) > 1)
    return rows, np.flatnonzero(known[rows].all(axis=0))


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
