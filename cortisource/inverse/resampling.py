"""Repeats of what is localised: resampled spikes, trials or stretches, or draws of the noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cortisource._types import Array, Progress, no_progress
from cortisource.inverse.stability import bootstrap_weights
from cortisource.recording.averaging import Activity, Average, find_moments, rereference, trials_of
from cortisource.recording.clusters import cluster_trials
from cortisource.recording.model import Recording
from cortisource.recording.pages import spread
from cortisource.recording.selection import Selection
from cortisource.recording.spikes import Spikes

MIN_ITEMS = 5
_GROUPS = 100  # more trials than this are summed in as many groups, so that memory does not grow
_CLUSTER_SECONDS = (-0.5, 0.1)
_LATITUDE_SECONDS = 0.1  # that a repeat's peak or onset may lie from the average's
_BLOCK_SECONDS = (0.5, 5.0)


@dataclass(frozen=True, eq=False)
class Repeats:
    """One map's repeats, of which the first is the data as they are.

    Attributes
    ----------
    moment
        ``onset``, ``peak`` or ``power``.
    cluster
        The spike cluster, or 0.
    varied
        What was resampled and how many of them: ``spikes``, ``events``, ``trials`` or ``stretches``; or
        ``noise`` that was added; or nothing, where the data allow no repeats.
    maxima
        Given an inverse's kernel, returns the source of each repeat's maximum.
    """

    moment: str
    cluster: int
    varied: tuple[str, int]
    maxima: Callable[[Array], Array]


def resample(
    eeg: Selection,
    activity: Activity,
    spikes: Spikes | None,
    averages: Sequence[Average],
    count: int = 500,
    progress: Progress = no_progress,
) -> list[Repeats]:
    """Repeat what is localised: each spike cluster, or else the average; and the power of unmarked EEG.

    Parameters
    ----------
    eeg, activity, spikes
        The EEG, and what `measure_activity` and `find_spikes` found in it.
    averages
        Those of the clusters or, without any, the plain one.
    count, progress
        How many repeats, and a function that is called with the step under way and the share that is done.

    Returns
    -------
    list of Repeats
        One for the onset and one for the peak of each average. All draws are seeded.
    """
    found = [_of_power(eeg.calm(eeg.steady), activity.moment, count, progress)] if eeg.unmarked else []
    averages = [average for average in averages if average.cluster or not eeg.unmarked]
    # The noise of one trial, whether or not the inverse whitens with it.
    n_averaged = activity.average.count if activity.average else 1
    noise = None if activity.noise_cov is None else activity.noise_cov * n_averaged
    for index, average in enumerate(averages):
        progress("Resampling", index / len(averages))
        if spikes is not None and average.cluster:
            trials = cluster_trials(eeg, spikes, average.cluster)
            kind = "spikes"
            (low, high) = _CLUSTER_SECONDS
        else:
            trials, kind = trials_of(eeg), "trials" if eeg.events is None else "events"
            times = average.times[list(average.moments.values())]
            low, high = times[0] - _LATITUDE_SECONDS, times[-1] + _LATITUDE_SECONDS
        if trials.n_trials < MIN_ITEMS:
            varied, fields = ("noise" * (noise is not None), 0), _with_noise(average, noise, count)
        else:
            kept = (average.times >= low) & (average.times <= high)
            varied = kind, trials.n_trials
            fields = _bootstrapped(_grouped(trials, kept), average.allowed[kept], count)
        for key, maps in fields.items():
            moment = "onset" if key == "half_rise" else key
            found.append(Repeats(moment, average.cluster, varied, partial(_maxima, maps)))
    return found


def _grouped(trials: Recording, kept: Array) -> Array:
    """Return (n_groups, n_channels, n_times) that sum to the trials' mean."""
    groups = np.zeros((min(trials.n_trials, _GROUPS), len(trials.names), kept.sum()))
    for trial in range(trials.n_trials):
        groups[trial % _GROUPS] += rereference(trials.read(trial=trial)[:, kept], trials) / trials.n_trials
    return groups


def _bootstrapped(groups: Array, allowed: Array, count: int) -> dict[str, Array]:
    """Each repeat finds its own peak and onset."""
    weights = np.vstack([np.ones(len(groups)), bootstrap_weights(len(groups), count)])
    fields: dict[str, list[Array]] = {key: [] for key in find_moments(groups.sum(axis=0), allowed)}
    for chunk in np.array_split(weights, len(weights) // 25 + 1):
        for waveform in np.tensordot(chunk, groups, 1):
            moments = find_moments(waveform, allowed)
            for key, found in fields.items():
                # A repeat that is never as low as half of its peak rose before the first sample.
                found.append(waveform[:, moments.get(key, 0)].copy())
    return {key: np.array(found) for key, found in fields.items()}


def _with_noise(average: Average, noise: Array | None, count: int) -> dict[str, Array]:
    draws = np.zeros((1, len(average.waveform)))
    if noise is not None:
        power, patterns = np.linalg.eigh(noise / average.count)
        root = (patterns * np.sqrt(power.clip(0))) @ patterns.T
        draws = np.vstack([draws, np.random.default_rng(0).standard_normal((count, len(root))) @ root])
    return {key: average.waveform[:, at] + draws for key, at in average.moments.items()}


def _maxima(fields: Array, kernel: Array) -> Array:
    return np.abs(fields @ kernel.T).argmax(axis=1)


def _of_power(steady: Recording, moment: Array, count: int, progress: Progress) -> Repeats:
    """Stretches are resampled. Of a long recording only some are read, which widens the region."""
    blocks = _blocks(steady)
    products = np.zeros((len(blocks), len(steady.names), len(steady.names)))
    for index, (trial, first, stop) in enumerate(blocks):
        progress("Resampling the EEG", index / len(blocks))
        data = rereference(steady.read(first, stop, trial=trial), steady)
        products[index] = data @ data.T / data.shape[1]
    enough = len(blocks) >= MIN_ITEMS

    def maxima(kernel: Array) -> Array:
        whole = np.sum((kernel @ moment) * kernel, axis=1)
        if not enough:
            return whole.argmax(keepdims=True)
        power = np.array([np.sum((kernel @ product) * kernel, axis=1) for product in products])
        changes = (bootstrap_weights(len(blocks), count) - 1) @ power / len(blocks)
        return np.vstack([whole, whole + changes]).argmax(axis=1)

    return Repeats("power", 0, ("stretches" * enough, len(blocks)), maxima)


def _blocks(recording: Recording) -> list[tuple[int, int, int]]:
    """Return the trial, first sample and stop of evenly spread stretches."""
    lengths = np.diff(recording.spans).ravel()
    shortest, longest = (max(1, round(seconds * recording.sfreq)) for seconds in _BLOCK_SECONDS)
    size = min(np.clip(recording.n_trials * lengths.sum() // _GROUPS, shortest, longest), lengths.max())
    firsts = np.concatenate([np.arange(begin, end - size + 1, size) for begin, end in recording.spans])
    total = recording.n_trials * len(firsts)
    trials, rows = np.divmod(spread(total, _GROUPS), len(firsts))
    return [(int(t), int(first), int(first + size)) for t, first in zip(trials, firsts[rows], strict=True)]
