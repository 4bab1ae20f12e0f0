"""The seconds over which spectra are summed: around events, between them, or all of a recording."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.pipeline.activity import rereference
from cortisource.pipeline.context import Inputs
from cortisource.recording import Mark, Recording, read_seizures
from cortisource.recording.events import is_file, marks_named, read_marks
from cortisource.recording.stretches import seizure_times

SPIKE_INTERVALS = ("pre_spike", "spike", "post_spike")
_CLEAR_SECONDS = 2.0  # between a spike-free second and the nearest event
_BATCH_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Seconds:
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
        chosen = np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(int)
        return Seconds(self.recording, self.trials[chosen], self.firsts[chosen])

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


def with_seizures(inputs: Inputs) -> Recording:
    """Return the analysed recording, with the rows of ``--events`` and the ``--seizures`` among its marks."""
    whole, events, source = inputs.uncropped, inputs.settings.events, inputs.settings.seizures
    if whole.kind != "continuous":
        return inputs.recording
    marks = list(whole.marks)
    if events is not None and is_file(events) and not marks_named(whole.marks, events):
        marks += read_marks(whole, Path(events))
    if source is not None:
        try:
            marks += [
                Mark(a, 0.0 if b is None else b - a, "seizure") for a, b in read_seizures(whole, source)
            ]
        except InputError:
            if not is_file(source):
                raise
            # Only the settings of states can pair such rows, so each may be an onset.
            rows = read_marks(whole, Path(source), with_ends=True)
            marks += [row._replace(name="seizure") for row in rows]
    return replace(inputs.recording, marks=tuple(marks))


def find_intervals(
    recording: Recording, events: Array | None, *, avoid: Array | None = None
) -> dict[str, Seconds]:
    """Return the epochs of each interval.

    Events, or trials that reach 1.5 s either side of theirs, give the three of Song et al. (2013). Continuous
    EEG adds as many ``spike_free`` seconds, where it has two, far from marked seizures and from the events
    or the marks to `avoid`. Anything else gives whole ``segments``.
    """
    n, spans = round(recording.sfreq), recording.spans
    if events is None and recording.kind == "continuous":
        return {"segments": _whole_seconds(recording)}
    trials = np.arange(recording.n_trials) if events is None else np.zeros(len(events), int)
    times = np.zeros(len(trials)) if events is None else events
    firsts = np.rint((times - recording.start) * recording.sfreq).astype(int) - n - n // 2
    span = np.searchsorted(spans[:, 0], firsts, side="right") - 1
    whole = (span >= 0) & (firsts + 3 * n <= spans[span, 1])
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


def _whole_seconds(recording: Recording) -> Seconds:
    n = max(round(recording.sfreq), 1)
    firsts = np.concatenate([np.arange(begin, end - n + 1, n) for begin, end in recording.spans])
    trials = np.arange(recording.n_trials)
    return Seconds(recording, np.repeat(trials, len(firsts)), np.tile(firsts, len(trials)))
