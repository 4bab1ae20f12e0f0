"""Repeats of what is localised: resampled spikes, trials or stretches, or draws of the noise."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from cortisource._types import Array, Progress
from cortisource.inverse.stability import bootstrap_weights
from cortisource.pipeline.activity import (
    EVENT_SECOND,
    Activity,
    find_baseline,
    is_in_pieces,
    rereference,
    steady_part,
    without_drift,
)
from cortisource.pipeline.analyses.sources_spikes import PEAK_SECONDS, find_moments
from cortisource.pipeline.context import Inputs
from cortisource.pipeline.spikes import SourceOptions, find_spikes
from cortisource.recording import Recording, cut_epochs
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
    how
        What was varied, as a phrase; empty where the data allow no repeats.
    maxima
        Given an inverse's kernel, returns the source of each repeat's maximum.
    """

    moment: str
    cluster: int
    how: str
    maxima: Callable[[Array], Array]

    @property
    def name(self) -> str:
        """As in the names of the columns."""
        return f"{self.moment}_{self.cluster}" if self.cluster > 1 else self.moment


def is_unmarked(inputs: Inputs) -> bool:
    """Tell whether the EEG is locked to no event, so that its peak is merely its largest sample."""
    return inputs.events is None and (inputs.recording.kind == "continuous" or is_in_pieces(inputs.uncropped))


def resample(inputs: Inputs, activity: Activity, count: int, progress: Progress) -> list[Repeats]:
    """Return the repeats of each spike cluster, or else of the average, or else of the power."""
    # The noise of one trial, whether or not the inverse whitens with it.
    noise = inputs.noise_cov
    if noise is None and activity.noise_cov is not None:
        noise = activity.noise_cov * activity.n_averaged
    spikes = find_spikes(inputs)
    if spikes is not None and spikes.n_clusters:
        found = []
        for number in range(1, spikes.n_clusters + 1):
            progress("Resampling the spikes", (number - 1) / spikes.n_clusters)
            found += _of_cluster(inputs, spikes, number, noise, count)
        return found
    if is_unmarked(inputs):
        return [_of_power(inputs, activity, count, progress)]
    return _of_average(inputs, activity, noise, count)


def _of_cluster(
    inputs: Inputs, spikes: Spikes, number: int, noise: Array | None, count: int
) -> list[Repeats]:
    recording, epoched = inputs.uncropped, inputs.recording.kind == "epochs"
    steady = recording if epoched else without_drift(recording, inputs.settings.highpass)
    half = int(spikes.reach * recording.sfreq)
    times = np.arange(-half, half + 1) / recording.sfreq
    kept = (times >= _CLUSTER_SECONDS[0]) & (times <= _CLUSTER_SECONDS[1])
    members = np.flatnonzero(spikes.cluster == number)

    def read(member: int) -> Array:
        centre = round((spikes.peaks[member] - recording.start) * recording.sfreq)
        data = steady.read(centre - half, centre + half + 1, trial=spikes.trials[member])
        if epoched:
            data -= data[:, times < times[0] / 3].mean(axis=1, keepdims=True)
        return rereference(data[:, kept], steady)

    groups = _grouped(map(read, members.tolist()), len(members))
    allowed = np.abs(times[kept]) <= PEAK_SECONDS
    if len(members) < MIN_ITEMS:
        return _from_noise(groups.sum(axis=0), allowed, noise, len(members), number, count)
    return _from_groups(groups, allowed, f"the {len(members)} spikes are resampled", number, count)


def _of_average(inputs: Inputs, activity: Activity, noise: Array | None, count: int) -> list[Repeats]:
    assert activity.waveform is not None
    assert activity.times is not None
    trials, times = inputs.recording, activity.times
    allowed = np.ones(len(times), bool)
    baseline = None
    if inputs.events is not None:
        trials = cut_epochs(
            steady_part(inputs.uncropped, inputs.recording, inputs.settings.highpass),
            inputs.events,
            *EVENT_SECOND,
        )
        allowed = np.abs(times) <= inputs.settings.section(SourceOptions).peak_within + 1e-9
    else:
        baseline = find_baseline(inputs.uncropped)
    if trials.n_trials < MIN_ITEMS:
        return _from_noise(activity.waveform, allowed, noise, activity.n_averaged, 0, count)

    moments = find_moments(activity.waveform, allowed)
    first, last = times[min(moments.values())], times[moments["peak"]]
    kept = (times >= first - _LATITUDE_SECONDS) & (times <= last + _LATITUDE_SECONDS)

    def read(trial: int) -> Array:
        offset = 0 if baseline is None else baseline.read(trial=trial).mean(axis=1, keepdims=True)
        return rereference(trials.read(trial=trial)[:, kept] - offset, trials)

    groups = _grouped(map(read, range(trials.n_trials)), trials.n_trials)
    how = f"the {trials.n_trials} {'trials' if inputs.events is None else 'events'} are resampled"
    return _from_groups(groups, allowed[kept], how, 0, count)


def _grouped(trials: Iterable[Array], n_trials: int) -> Array:
    """Return (n_groups, n_channels, n_times) that sum to the trials' mean."""
    groups: list[Array] = []
    for index, data in enumerate(trials):
        if index < _GROUPS:
            groups.append(data / n_trials)
        else:
            groups[index % _GROUPS] += data / n_trials
    return np.array(groups)


def _from_groups(groups: Array, allowed: Array, how: str, cluster: int, count: int) -> list[Repeats]:
    """Each repeat finds its own peak and onset."""
    weights = np.vstack([np.ones(len(groups)), bootstrap_weights(len(groups), count)])
    fields: dict[str, list[Array]] = {key: [] for key in find_moments(groups.sum(axis=0), allowed)}
    for chunk in np.array_split(weights, len(weights) // 25 + 1):
        for waveform in np.tensordot(chunk, groups, 1):
            moments = find_moments(waveform, allowed)
            for key, found in fields.items():
                # A repeat that is never as low as half of its peak rose before the first sample.
                found.append(waveform[:, moments.get(key, 0)].copy())
    return [_of_fields(key, cluster, how, np.array(found)) for key, found in fields.items()]


def _from_noise(
    waveform: Array, allowed: Array, noise: Array | None, n_averaged: int, cluster: int, count: int
) -> list[Repeats]:
    draws, how = np.zeros((1, len(waveform))), ""
    if noise is not None:
        power, patterns = np.linalg.eigh(noise / n_averaged)
        root = (patterns * np.sqrt(power.clip(0))) @ patterns.T
        draws = np.vstack([draws, np.random.default_rng(0).standard_normal((count, len(root))) @ root])
        how = "noise like that of the baseline is added"
    moments = find_moments(waveform, allowed)
    return [_of_fields(key, cluster, how, waveform[:, at] + draws) for key, at in moments.items()]


def _of_fields(key: str, cluster: int, how: str, fields: Array) -> Repeats:
    moment = "onset" if key == "half_rise" else key
    return Repeats(moment, cluster, how, lambda kernel: np.abs(fields @ kernel.T).argmax(axis=1))


def _of_power(inputs: Inputs, activity: Activity, count: int, progress: Progress) -> Repeats:
    """Stretches are resampled. Of a long recording only some are read, which widens the region."""
    steady = steady_part(inputs.uncropped, inputs.recording, inputs.settings.highpass)
    blocks = _blocks(steady)
    products = np.zeros((len(blocks), len(steady.names), len(steady.names)))
    for index, (trial, first, stop) in enumerate(blocks):
        progress("Resampling the EEG", index / len(blocks))
        data = rereference(steady.read(first, stop, trial=trial), steady)
        products[index] = data @ data.T / data.shape[1]
    enough = len(blocks) >= MIN_ITEMS

    def maxima(kernel: Array) -> Array:
        whole = np.sum((kernel @ activity.moment) * kernel, axis=1)
        if not enough:
            return whole.argmax(keepdims=True)
        power = np.array([np.sum((kernel @ product) * kernel, axis=1) for product in products])
        changes = (bootstrap_weights(len(blocks), count) - 1) @ power / len(blocks)
        return np.vstack([whole, whole + changes]).argmax(axis=1)

    return Repeats("power", 0, f"{len(blocks)} stretches of the EEG are resampled" * enough, maxima)


def _blocks(recording: Recording) -> list[tuple[int, int, int]]:
    """Return the trial, first sample and stop of evenly spread stretches."""
    lengths = np.diff(recording.spans).ravel()
    shortest, longest = (max(1, round(seconds * recording.sfreq)) for seconds in _BLOCK_SECONDS)
    size = min(np.clip(recording.n_trials * lengths.sum() // _GROUPS, shortest, longest), lengths.max())
    firsts = np.concatenate([np.arange(begin, end - size + 1, size) for begin, end in recording.spans])
    total = recording.n_trials * len(firsts)
    trials, rows = np.divmod(np.linspace(0, total - 1, min(total, _GROUPS)).round().astype(int), len(firsts))
    return [(int(t), int(first), int(first + size)) for t, first in zip(trials, firsts[rows], strict=True)]
