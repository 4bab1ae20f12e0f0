"""Finds the kinds of sharp transient that recur, and then every event of each kind."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter1d
from scipy.signal import find_peaks

from cortisource._types import Array, Progress, part_of
from cortisource.recording.fields import Wave
from cortisource.recording.model import Recording
from cortisource.recording.pages import Page, pages, within
from cortisource.recording.screening.heart import BEAT_SECONDS
from cortisource.recording.spikes import linked

SHARP_BAND, SHAPE_BAND = (4.0, 30.0), (1.0, 35.0)
REACH_SECONDS = 0.5
_SEED_HEIGHT, _SEED_ISOLATION = 4.0, 3.0
_SIMILAR, _SAME = 0.8, 0.9  # correlations of maps: within a kind, and of two kinds that are one
_MOST_KINDS, _FEWEST_SEEDS, _BEST_SEEDS, _MOST_SEEDS = 12, 3, 20, 3000
_TEMPLATE_SECONDS, _APART_SECONDS = 0.08, 0.25
_BEFORE, _AFTER = (-0.3, -0.08), (0.12, 0.3)
_MATCH_HEIGHT, _LEAST_SIZE, _LIKENESS, _KEPT = 4.0, 0.4, 0.6, 4.5
_BESIDE_SECONDS, _BESIDE = 2.0, 1.2  # of a median, which is 0.8 standard deviations
_SHRINKAGE, _KEPT_EVENTS = 0.1, 100


@dataclass(eq=False)
class Kind:
    """Transients that share a map and a waveform. `pattern` has unit length, and `course` is in volts.

    Attributes
    ----------
    times, clarities, sizes
        Of each event: its peak in seconds; the geometric mean of its match, in standard deviations of the
        background's, and of its peak over its own surroundings; and its peak over the usual EEG there.
    unclear
        How many further matches stood out too little to be kept.
    pulse
        For each page, the share of the time within a heartbeat's longest interval that holds any match.
    events
        The clearest 100 by their index, each (n_channels, n_times) with
        `REACH_SECONDS` on either side, at `rate`.
    """

    pattern: Array
    course: Array
    rate: float
    times: list[float] = field(default_factory=list)
    clarities: list[float] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    unclear: int = 0
    pulse: list[float] = field(default_factory=list)
    events: dict[int, Array] = field(default_factory=dict)

    @property
    def wave(self) -> Wave:
        """The median event, which one beside a larger discharge does not move."""
        middle = np.median([*self.events.values()], axis=0)
        top = middle.shape[1] // 2
        return Wave(middle[:, top], middle[:, top] @ middle, top, self.rate)


def find_kinds(recording: Recording, avoided: Array, progress: Progress) -> list[Kind]:
    """Return the kinds of transient in continuous EEG, outside the `avoided` spans.

    Transients that stand out on a channel are grouped by their maps. The mean of each group is then sought
    everywhere by a matched filter, which also finds the events that the background hid.
    """
    seeds, rate = [], 0.0
    for page in pages(recording, "Looking for spikes", part_of(progress, 0, 0.5)):
        seeds += _seeds(page, avoided)
        if len(seeds) > 2 * _MOST_SEEDS:
            seeds = sorted(seeds, key=lambda seed: -seed[2])[:_MOST_SEEDS]
        rate = page.rate
    kinds = _grouped(seeds, rate) if len(seeds) >= _FEWEST_SEEDS else []
    for page in pages(recording, "Matching the spikes", part_of(progress, 0.5, 1)) if kinds else ():
        _match(page, kinds, avoided)
    return [kind for kind in kinds if kind.times]


def _isolation(page: Page, course: Array, peak: int) -> float:
    before, after = (course[slice(*(peak + round(t * page.rate) for t in own))] for own in (_BEFORE, _AFTER))
    return float(abs(course[peak]) / max(np.sqrt(np.mean(np.r_[before, after] ** 2)), 1e-18))


def _seeds(page: Page, avoided: Array) -> list[tuple[Array, Array, float]]:
    """Return the unit map, course and isolation of each transient that stands out from its surroundings."""
    sharp, reach, found = page.band(*SHARP_BAND), page.count(_TEMPLATE_SECONDS), []
    size = np.abs(sharp)
    largest = np.where(size >= _SEED_HEIGHT * page.usual(sharp), size, 0)
    peaks = page.own(find_peaks(largest.max(axis=0), distance=page.count(_APART_SECONDS))[0])
    for peak in peaks[~within(page.times(peaks), avoided)]:
        if (isolation := _isolation(page, sharp[largest[:, peak].argmax()], peak)) >= _SEED_ISOLATION:
            unit = sharp[:, peak] / np.linalg.norm(sharp[:, peak])
            found.append((unit, unit @ sharp[:, peak - reach : peak + reach + 1], isolation))
    return found


def _grouped(seeds: list[tuple[Array, Array, float]], rate: float) -> list[Kind]:
    """A long recording has many peaks of its rhythms, so each group is known by its most isolated seeds."""
    maps, courses, isolations = map(np.array, zip(*seeds, strict=True))
    groups, kinds = linked(maps, _SIMILAR), list[Kind]()
    order = np.argsort(-isolations, kind="stable")
    many = np.flatnonzero(np.bincount(groups) >= _FEWEST_SEEDS)
    best = [order[groups[order] == group][:_BEST_SEEDS] for group in many]
    for own in sorted(best, key=lambda own: -np.sum(isolations[own] - _SEED_ISOLATION)):
        mean = maps[own].mean(axis=0)
        mean /= np.linalg.norm(mean)
        course = np.median(courses[own] * (maps[own] @ mean)[:, None], axis=0)
        # A discharge has phases of both signs, and either may be the larger.
        if len(kinds) < _MOST_KINDS and all(abs(mean @ kind.pattern) < _SAME for kind in kinds):
            kinds.append(Kind(mean, course, rate))
    return kinds


def _match(page: Page, kinds: Sequence[Kind], avoided: Array) -> None:
    """Add the events of a page to the kinds whose maps they are most like."""
    sharp, fields = page.band(*SHARP_BAND), np.array([kind.pattern for kind in kinds])
    power = np.sum(sharp**2, axis=0)
    # Loud samples are scaled down, so that frequent spikes do not pass for background.
    quiet = sharp / np.sqrt(np.maximum(power, np.median(power)) + 1e-36)
    noise = (quiet @ quiet.T).astype(float)
    noise += (_SHRINKAGE * np.trace(noise) / len(noise) + 1e-12) * np.eye(len(noise))
    weights = np.linalg.solve(noise, fields.T).T
    courses = (weights / np.vecdot(weights, fields)[:, None]).astype(np.float32) @ sharp
    events, near = [], page.count(_BESIDE_SECONDS)
    for number, (kind, course) in enumerate(zip(kinds, courses, strict=True)):
        size = correlate1d(course, kind.course / (kind.course @ kind.course))
        usual, reach = float(page.usual(size)[0]), len(kind.course) // 2
        pulse = maximum_filter1d(size, page.count(BEAT_SECONDS[1]))[page.inner]
        kind.pulse.append(float(np.mean(pulse >= _LEAST_SIZE)))
        least = max(_MATCH_HEIGHT * usual, _LEAST_SIZE)
        peaks = page.own(find_peaks(size, least, distance=page.count(_APART_SECONDS))[0])
        for peak in peaks[~within(page.times(peaks), avoided)]:
            seen = sharp[:, peak - reach : peak + reach + 1] @ kind.course / np.linalg.norm(kind.course)
            if (explained := float(kind.pattern @ seen)) >= _LIKENESS * np.linalg.norm(seen):
                # Where the EEG is flat or quiet for most of a page, the seconds beside an event say more.
                sides = size[max(peak - near, 0) : peak], size[peak : peak + near]
                level = max(usual, *(_BESIDE * float(np.median(np.abs(side))) for side in sides))
                clarity = np.sqrt(size[peak] / level * _isolation(page, course, peak))
                events.append((explained, number, peak, float(clarity)))
    shape, taken, reach = page.band(*SHAPE_BAND), list[int](), page.count(REACH_SECONDS)
    background = page.usual(shape)[:, 0]
    for _, number, peak, clarity in sorted(events, reverse=True):
        if any(abs(peak - other) < page.count(_APART_SECONDS) for other in taken):
            continue
        taken.append(peak)
        kind, row = kinds[number], np.abs(kinds[number].pattern).argmax()
        if clarity < _KEPT:
            kind.unclear += 1
            continue
        kind.times.append(float(page.times(peak)))
        kind.clarities.append(clarity)
        kind.sizes.append(float(np.ptp(shape[row, peak - reach // 5 : peak + reach // 5]) / background[row]))
        kind.events[len(kind.times) - 1] = shape[:, peak - reach : peak + reach + 1].copy()
        if len(kind.events) > _KEPT_EVENTS:
            del kind.events[min(kind.events, key=kind.clarities.__getitem__)]
