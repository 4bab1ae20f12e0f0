"""The seconds over which spectra are summed: around events, between them, or all of a recording."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft, rfftfreq

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.recording.averaging import rereference
from cortisource.recording.model import Recording
from cortisource.recording.pages import spread
from cortisource.recording.stretches import seizure_times

SPIKE_INTERVALS = ("pre_spike", "spike", "post_spike")
_CLEAR_SECONDS = 2.0  # between a spike-free second and the nearest event
_BATCH_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Seconds(Brief):
    """Epochs of one second in a recording, by their trial and first sample."""

    recording: Recording
    trials: Array
    firsts: Array

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def n_times(self) -> int:
        """The samples of one epoch."""
        return round(self.recording.sfreq)

    def spread(self, count: int) -> "Seconds":
        """Return at most this many of the epochs, evenly spaced."""
        chosen = spread(len(self), count)
        return Seconds(self.recording, self.trials[chosen], self.firsts[chosen])

    def apart(self, least: int) -> Array:
        """Return the epochs that start at least this many seconds after the last one kept."""
        kept = [0]
        for index in range(1, len(self)):
            later = self.firsts[index] - self.firsts[kept[-1]] >= least * self.n_times
            if later or self.trials[index] != self.trials[kept[-1]]:
                kept.append(index)
        return np.array(kept)

    def batches(self) -> Iterator[Array]:
        """Yield (n_epochs, n_channels, n_times) in the average reference, a few at a time."""
        recording, n = self.recording, self.n_times
        size = max(1, _BATCH_VALUES // (n * len(recording.names)))
        for start in range(0, len(self), size):
            trials, firsts = self.trials[start : start + size], self.firsts[start : start + size]
            # Seconds that follow one another are read in one go.
            breaks = np.flatnonzero((np.diff(firsts) != n) | (np.diff(trials) != 0)) + 1
            runs = zip(np.split(firsts, breaks), np.split(trials, breaks), strict=True)
            data = np.hstack([recording.read(run[0], run[-1] + n, trial=trial[0]) for run, trial in runs])
            yield rereference(data.reshape(len(data), -1, n).swapaxes(0, 1), recording)


def find_intervals(
    recording: Recording, events: Array | None, *, avoid: Array | None = None
) -> dict[str, Seconds]:
    """Find the seconds over which spectra are summed.

    Events, or trials that reach 1.5 s either side of theirs, give the three of Song et al. (2013). Continuous
    EEG adds as many ``spike_free`` seconds, where it has two, far from marked seizures and from the events
    or the marks to `avoid`. Anything else gives whole ``segments``.

    Parameters
    ----------
    recording
        Continuous EEG or epochs.
    events, avoid : (n,)
        Rising, in seconds.

    Returns
    -------
    dict of Seconds
        By interval: ``pre_spike``, ``spike``, ``post_spike`` and ``spike_free``, or else ``segments``.
    """
    n = round(recording.sfreq)
    if events is None and recording.kind == "continuous":
        return {"segments": _whole_seconds(recording)}
    trials = np.arange(recording.n_trials) if events is None else np.zeros(len(events), int)
    times = np.zeros(len(trials)) if events is None else events
    firsts = np.rint((times - recording.start) * recording.sfreq).astype(int) - n - n // 2
    whole = recording._holds(firsts, 3 * n)
    intervals = {
        name: Seconds(recording, trials[whole], firsts[whole] + k * n)
        for k, name in enumerate(SPIKE_INTERVALS)
    }
    if events is None:
        return intervals if whole.any() else {"segments": _whole_seconds(recording)}
    every = _whole_seconds(recording)
    starts = recording.start + every.firsts / recording.sfreq
    marks = events if avoid is None else avoid
    clear = np.searchsorted(marks, starts - _CLEAR_SECONDS) == np.searchsorted(
        marks, starts + 1 + _CLEAR_SECONDS
    )
    for onset, end in seizure_times(recording):
        clear &= (starts + 1 + _CLEAR_SECONDS <= onset) | (starts - _CLEAR_SECONDS > end)
    control = Seconds(recording, every.trials[clear], every.firsts[clear]).spread(int(whole.sum()))
    return intervals | ({"spike_free": control} if len(control) >= 2 else {})


def frequencies(n_times: int, sfreq: float) -> Array:
    """Return the frequency of each bin. A second that is not a whole number of samples keeps 1 Hz steps."""
    return rfftfreq(n_times, 1 / (n_times if abs(n_times - sfreq) <= 0.5 else sfreq))


def tapered_spectra(epochs: Array) -> Array:
    """Return the Fourier transform along the last axis, after removing the mean and a Hann taper."""
    return rfft((epochs - epochs.mean(axis=-1, keepdims=True)) * np.hanning(epochs.shape[-1]))


def _whole_seconds(recording: Recording) -> Seconds:
    n = max(round(recording.sfreq), 1)
    firsts = np.concatenate([np.arange(begin, end - n + 1, n) for begin, end in recording.spans])
    trials = np.arange(recording.n_trials)
    return Seconds(recording, np.repeat(trials, len(firsts)), np.tile(firsts, len(trials)))
