"""The EEG that is localised: an average where there are events or trials, and otherwise all of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import butter, sosfiltfilt

from cortisource._types import Array, Progress, no_progress
from cortisource.errors import InputError
from cortisource.recording import Recording, cut_epochs

EVENT_SECOND = (-0.5, 0.5)
_NOISE_SECOND = (-1.5, -0.5)
_MAX_WAVEFORM_SECONDS = 10.0
_SAMPLES_PER_CHANNEL = 5  # the least from which a noise covariance is estimated
_MARGIN_PERIODS = 2.5  # of the cut-off, by which the filter's response has fallen below 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class Activity:
    """In volts, against the average of the channels unless they are bipolar.

    Attributes
    ----------
    description
        What was analysed, as a phrase.
    moment : (n_channels, n_channels)
        The mean product of the channels over the analysed time.
    waveform : (n_channels, n_times)
        The analysed signal at `times`, where it is an average or one short stretch.
    noise_cov : (n_channels, n_channels)
        The noise in that signal, where the recording has enough of a baseline.
    """

    description: str
    moment: Array
    waveform: Array | None = None
    times: Array | None = None
    n_averaged: int = 1
    noise_cov: Array | None = None
    warnings: tuple[str, ...] = ()


def measure_activity(
    uncropped: Recording,
    recording: Recording,
    events: Array | None,
    *,
    highpass: float,
    progress: Progress = no_progress,
) -> Activity:
    """Read `recording`, a part of `uncropped`, block by block."""
    span = "from {:.6g} to {:.6g} s".format(*np.round(_extent(recording), 3))
    if recording.kind == "continuous":
        steady = steady_part(uncropped, recording, highpass)
        activity = (
            _stretch(steady, f"the EEG {span}", progress)
            if events is None
            else _events(steady, events, progress)
        )
    elif is_in_pieces(uncropped):
        steady = steady_part(uncropped, recording, highpass)
        activity = _stretch(steady, f"the {recording.n_trials} epochs {span}", progress)
    else:
        activity = _trials(uncropped, recording, span, progress)
    if not np.trace(activity.moment) > 0:
        raise InputError(recording.source, f"{activity.description} is flat", "Choose another time")
    return activity


def is_in_pieces(uncropped: Recording) -> bool:
    """Tell whether trials have no time before their event, so that their average means nothing."""
    return uncropped.kind == "epochs" and uncropped.start >= 0


def steady_part(uncropped: Recording, recording: Recording, highpass: float) -> Recording:
    """Return `recording` without drift, filtered with margins from `uncropped`. Epochs lose only a mean."""
    return without_drift(uncropped, highpass if recording.kind == "continuous" else 0).crop(
        *_extent(recording)
    )


def find_baseline(uncropped: Recording) -> Recording | None:
    """Return the baseline of trials. The last third before the event is left out: a spike rises in it."""
    if uncropped.start * uncropped.sfreq > -3:
        return None
    return uncropped.crop(None, min(uncropped.start / 3, uncropped.times[-1]))


def _extent(recording: Recording) -> tuple[float, float]:
    return recording.start, recording.start + (recording.n_times - 1) / recording.sfreq


def rereference(data: Array, recording: Recording) -> Array:
    """Return (..., n_channels, n_times) against the average of the channels, unless they are bipolar."""
    return data if recording.bipolar else data - data.mean(axis=-2, keepdims=True)


def without_drift(recording: Recording, highpass: float) -> Recording:
    """Return a recording that is high-passed at zero phase as it is read, never across a gap.

    With a `highpass` of 0, each read loses only the mean over it and 5 s on either side.
    """
    margin = round(recording.sfreq * (_MARGIN_PERIODS / highpass if highpass else 5))
    sections = butter(2, highpass, "highpass", fs=recording.sfreq, output="sos") if highpass else None

    def read(trial: int, first: int, stop: int) -> Array:
        result = np.zeros((len(recording.names), stop - first))
        spans = recording.spans
        for begin, end in spans[(spans[:, 0] < stop) & (spans[:, 1] > first)]:
            low, high = max(begin, first - margin), min(end, stop + margin)
            data = recording.read(low, high, trial=trial)
            data -= data.mean(axis=1, keepdims=True)
            if sections is not None:
                data = sosfiltfilt(sections, data, padtype="even", padlen=min(margin, high - low - 1))
            a, b = max(begin, first), min(end, stop)
            result[:, a - first : b - first] = data[:, a - low : b - low]
        return result

    return replace(recording, _reader=read)


def _stretch(recording: Recording, description: str, progress: Progress) -> Activity:
    total = recording.n_trials * int(np.diff(recording.spans).sum())
    products, count = np.zeros((len(recording.names),) * 2), 0
    for block in recording.blocks(30):
        progress("Reading the EEG", count / total)
        data = rereference(block.data, recording)
        products += data @ data.T
        count += data.shape[1]
    activity = Activity(description=description, moment=products / count)
    if recording.n_trials > 1 or recording.duration > _MAX_WAVEFORM_SECONDS:
        return activity
    return replace(activity, waveform=rereference(recording.read(), recording), times=recording.times)


def _events(recording: Recording, events: Array, progress: Progress) -> Activity:
    epochs = cut_epochs(recording, events, *EVENT_SECOND)
    average = _average(epochs, progress)
    # A second counts as noise unless the second of the event before reaches into it.
    quiet = events[np.diff(events, prepend=-np.inf) >= EVENT_SECOND[1] - _NOISE_SECOND[0]]
    try:
        noise = _covariance(cut_epochs(recording, quiet, *_NOISE_SECOND))
    except InputError:
        noise = None
    return Activity(
        description=f"the average of {epochs.n_trials} events" if epochs.n_trials > 1 else "the one event",
        moment=average @ average.T / epochs.n_times,
        waveform=average,
        times=epochs.times,
        n_averaged=epochs.n_trials,
        noise_cov=None if noise is None else noise / epochs.n_trials,
        warnings=epochs.warnings[len(recording.warnings) :],
    )


def _trials(uncropped: Recording, recording: Recording, span: str, progress: Progress) -> Activity:
    average, noise = _average(recording, progress), None
    if (baseline := find_baseline(uncropped)) is not None:
        average -= _average(baseline, no_progress).mean(axis=1, keepdims=True)
        noise = _covariance(baseline)
    count = recording.n_trials * recording.n_averaged
    return Activity(
        description=f"the average {f'of {count} trials ' if count > 1 else ''}{span}",
        moment=average @ average.T / recording.n_times,
        waveform=average,
        times=recording.times,
        n_averaged=count,
        noise_cov=None if noise is None else noise / recording.n_trials,
    )


def _average(epochs: Recording, progress: Progress) -> Array:
    total = np.zeros((len(epochs.names), epochs.n_times))
    for trial in range(epochs.n_trials):
        progress("Averaging", trial / epochs.n_trials)
        total += epochs.read(trial=trial)
    return rereference(total / epochs.n_trials, epochs)


def _covariance(epochs: Recording) -> Array | None:
    count = epochs.n_trials * (epochs.n_times - 1)
    if count < _SAMPLES_PER_CHANNEL * len(epochs.names):
        return None
    products = np.zeros((len(epochs.names),) * 2)
    for trial in range(epochs.n_trials):
        data = epochs.read(trial=trial)
        centred = rereference(data - data.mean(axis=1, keepdims=True), epochs)
        products += centred @ centred.T
    # A baseline that is all but zero, as in a simulation without noise, estimates nothing.
    return products / count if np.trace(products) > 1e-24 * count else None
