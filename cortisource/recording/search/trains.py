"""Periodic discharges and rhythmic delta: one waveform that returns at nearly regular intervals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import find_peaks, periodogram

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.recording.fields import LATERALISED, OCULAR, Scalp, Wave
from cortisource.recording.pages import Page, merged, runs, within
from cortisource.recording.search.templates import SHAPE_BAND

_SLOW, _WIDE = (0.7, 8.0), (0.7, 15.0)
_WINDOW_SECONDS, _REACH_SECONDS, _APART_SECONDS = 10.0, 0.25, 0.2
_COMPONENTS, _SEEDS = 4, 6
_FEWEST_CYCLES, _IRREGULAR = 6, 1.7  # the most by which an interval is a multiple of the next
_LEAST_SIZE, _LIKENESS = 0.4, 0.5
_SCORE, _SURE = 1.3, 2.5  # the share of the power that repeats, times the root of the number of cycles
_LEAST_SECONDS, _LEAST_SHARE = 10.0, 0.01
_SPIKE_WAVE_HZ, _HARMONICS, _BURST = 2.5, 0.05, 1.8
_DELTA_HZ, _SINUSOID, _OWN_SIDE = 4.5, 0.5, 0.25


@dataclass(frozen=True, eq=False)
class Train:
    """The cycles of one window, whose `span` is in seconds. `patterns` are the largest of their mean."""

    span: Array
    times: Array
    frequency: float
    patterns: Array
    score: float
    periodic: bool

    @property
    def moment(self) -> Array:
        return self.patterns @ self.patterns.T

    def may_be_sleep(self, scalp: Scalp) -> bool:
        """Tell whether it is generalised delta that is not very regular. Spikes are still sought in that."""
        return not self.periodic and self.score < _SURE and abs(scalp.asymmetry(self.moment)) < LATERALISED


@dataclass(frozen=True, eq=False)
class Rhythm(Brief):
    """Periodic discharges or rhythmic delta.

    Attributes
    ----------
    name
        ``periodic discharges`` or ``rhythmic delta``.
    frequency
        Cycles a second.
    times, spans : (n_cycles,), (n, 2)
        In seconds: each cycle, and the runs of them.
    moment : (n_channels, n_channels)
        The mean product of the channels in the mean cycle, in V².
    """

    name: str
    frequency: float
    times: Array
    spans: Array
    moment: Array


def find_trains(page: Page, scalp: Scalp, muscle: Array, beats: Array) -> Iterator[Train]:
    """Yield the train of each 10 s of a page that has one, in steps of 5 s."""
    slow, wide = page.band(*_SLOW), page.band(*_WIDE)
    length = page.inner.stop - page.inner.start
    size = min(page.count(_WINDOW_SECONDS), length)
    for first in page.inner.start + np.linspace(0, length - size, 1 + round(2 * (length / size - 1))):
        found = (_train(page, wide, int(first), size, *at) for at in _repeats(page, slow, int(first), size))
        best = max(filter(None, found), key=lambda train: train.score, default=None)
        if best is not None and not _is_artefact(best, page, scalp, muscle, beats):
            yield best


def _is_artefact(train: Train, page: Page, scalp: Scalp, muscle: Array, beats: Array) -> bool:
    pattern = train.patterns[:, 0]
    wave = Wave.of(page.cut(page.band(*SHAPE_BAND), train.times, _REACH_SECONDS), page.rate)
    return bool(
        not scalp.smooth(pattern)
        or scalp.share(scalp.eyes, pattern) > OCULAR
        or scalp.cardiac(wave)
        or scalp.with_heart(pattern, train.times, beats)
        or within(train.times, muscle).mean() > 0.5
    )


def as_rhythms(trains: list[Train], seconds: float, scalp: Scalp) -> list[Rhythm]:
    """Join the trains, if they outlast an accident in so many seconds. Each side may have its own."""
    lasting = np.diff(merged(np.array([train.times[[0, -1]] for train in trains]))).sum()
    if lasting < min(seconds / 4, _LEAST_SECONDS + _LEAST_SHARE * seconds):
        # One burst of fast spike-and-wave is no accident.
        trains = [t for t in trains if t.periodic and t.frequency > _SPIKE_WAVE_HZ and t.score >= _BURST]
    if not trains:
        return []
    groups = [[t for t in trains if side * scalp.asymmetry(t.moment) >= LATERALISED] for side in (1, -1)]
    independent = min(map(len, groups)) >= max(_OWN_SIDE * len(trains), 2)
    return [_joined(group) for group in (groups if independent else [trains]) if group]


def _joined(trains: list[Train]) -> Rhythm:
    times = np.sort(np.concatenate([train.times for train in trains]))
    powers = np.array([np.trace(train.moment) for train in trains])
    periodic = np.mean([train.periodic for train in trains]) >= 0.5
    return Rhythm(
        name="periodic discharges" if periodic else "rhythmic delta",
        frequency=float(np.median([train.frequency for train in trains])),
        times=times[np.diff(times, prepend=-np.inf) >= _APART_SECONDS],
        spans=merged(np.array([train.times[[0, -1]] for train in trains])),
        moment=sum(t.moment / np.trace(t.moment) for t in trains) * np.median(powers) / len(trains),
    )


def _repeats(page: Page, slow: Array, first: int, size: int) -> Iterator[tuple[Array, Array]]:
    """Yield, for each of the largest waves, the samples of its longest regular run and of all its repeats."""
    reach = page.count(_REACH_SECONDS)
    data = slow[:, first - reach : first + size + reach] * np.float32(1e6)
    courses = np.linalg.eigh(data @ data.T)[1][:, -_COMPONENTS:].T @ data
    waves = sliding_window_view(courses, 2 * reach + 1, axis=1).swapaxes(0, 1).reshape(size, -1)
    norms, height = np.linalg.norm(waves, axis=1), np.linalg.norm(courses[:, reach:-reach], axis=0)
    peaks = find_peaks(height, distance=reach)[0]
    for seed in peaks[np.argsort(-height[peaks])[:_SEEDS]]:
        found = np.array([seed])
        for _ in range(2):
            template = waves[found].mean(axis=0)
            match = waves @ template / (norm := np.linalg.norm(template))
            found = find_peaks(match, _LEAST_SIZE * norm, distance=page.count(_APART_SECONDS))[0]
            if len(found := found[match[found] > _LIKENESS * norms[found]]) < _FEWEST_CYCLES:
                break
        else:
            regular = runs(np.abs(np.diff(np.log(np.diff(found)))) < np.log(_IRREGULAR))
            begin, end = max(regular, key=lambda run: run[1] - run[0], default=(0, 0))
            if end + 2 - begin >= _FEWEST_CYCLES:
                yield first + found[begin : end + 2], first + found


def _train(page: Page, wide: Array, first: int, size: int, cycles: Array, every: Array) -> Train | None:
    count, period = len(cycles), float(np.median(np.diff(cycles)))
    reach = int(min(period / 2, page.count(0.3)))
    waves = wide[:, cycles[:, None] + np.arange(-reach, reach + 1)].astype(float)
    mean = waves.mean(axis=1)
    score = (count**2 * np.sum(mean**2) / np.sum(waves**2) - 1) / (count - 1) * np.sqrt(count)
    if score < _SCORE:
        return None
    patterns, sizes, _ = np.linalg.svd(mean / np.sqrt(mean.shape[1]), full_matrices=False)
    course = patterns[:, 0] @ wide[:, cycles[0] - reach : cycles[-1] + reach]
    hertz, power = periodogram(course, page.rate)
    peak, rate = hertz[power.argmax()], page.rate / period
    # Every second or third wave of theta or alpha would make a train too.
    if peak > _DELTA_HZ and power[np.abs(hertz - peak) <= 1].sum() > _SINUSOID * power.sum():
        return None
    periodic = power[hertz < 1.5 * rate].sum() < _SINUSOID * power.sum()
    # The spikes of fast spike-and-wave are small beside the waves, and show as harmonics.
    harmonics = power[(hertz > 1.5 * rate) & (np.abs(hertz / rate - np.rint(hertz / rate)) < 0.15)].sum()
    periodic |= rate > _SPIKE_WAVE_HZ and harmonics > _HARMONICS * power.sum()
    kept = (patterns * sizes)[:, :_COMPONENTS].copy()
    return Train(page.times(np.array([first, first + size])), page.times(every), rate, kept, score, periodic)
