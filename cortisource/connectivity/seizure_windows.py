"""The windows before, during and after each seizure, and the six stages of Liu and Zhang (2018)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.model import Recording
from cortisource.recording.seizures import Seizure

PERIODS = ("pre", "seizure", "post")
STAGES = ("preS", "S1", "S2", "S3", "S4", "postS")


@dataclass(frozen=True, eq=False, kw_only=True)
class SeizureWindows:
    """The windows around one seizure that lie in good EEG and outside other seizures.

    Attributes
    ----------
    length
        Of the seizure in seconds; without an end, of the time after the onset that stands for it.
    size, step
        In samples.
    firsts, times : (n_windows,)
        Each window's first sample, and its centre in seconds.
    period, stage : (n_windows,)
        Its name in `PERIODS`, and in `STAGES` or empty. A seizure without an end has no stages.
    linked : (n_windows,)
        Whether it follows the window before within one period and one stretch.
    coverage
        The share of its windows that each period and stage has. What cannot be defined has 0.
    """

    seizure: Seizure
    length: float
    sfreq: float
    size: int
    step: int
    firsts: Array
    times: Array
    period: Array
    stage: Array
    linked: Array
    coverage: dict[str, float]

    def within(self, part: str) -> Array:
        """Return which windows belong to a period or stage."""
        return (self.period == part) | (self.stage == part)

    def seconds(self, period: str) -> float:
        """Return the time that the windows of a period cover."""
        return float(np.where(self.linked, self.step, self.size)[self.within(period)].sum() / self.sfreq)

    def mean(self, values: Array, part: str) -> Array:
        """Return the mean over a period or stage of values (n_windows, ...); NaN where it has no window."""
        inside = self.within(part)
        return values[inside].mean(axis=0) if inside.any() else np.full(values.shape[1:], np.nan)

    def change_rate(self, labels: Array, period: str) -> float:
        """Return the changes of state per second in a period, none of them across a gap."""
        steps = self.linked & self.within(period)
        changed = np.diff(labels, prepend=labels[:1]) != 0
        return float(changed[steps].sum() / self.seconds(period)) if steps.any() else np.nan


def seizure_windows(
    recording: Recording,
    seizures: Sequence[Seizure],
    *,
    window: float = 1.0,
    overlap: float = 0.5,
    without_end: float = 30.0,
) -> list[SeizureWindows]:
    """Lay windows of `window` seconds over each seizure and over equally long periods before and after it.

    Where the end is not known, the `without_end` seconds after the onset stand for the seizure, but only up
    to the next gap or onset, and there is no period after it.
    """
    sfreq, spans = recording.sfreq, recording.spans
    size = round(window * sfreq)
    if size < 4 or not 0 <= overlap < 1:
        cause = f"it has {size} samples and an overlap of {overlap:g}"
        raise InputError("window", cause, "Give at least 4 samples, and an overlap from 0 to below 1")
    step = max(round(size * (1 - overlap)), 1)

    def sample(time: float) -> int:
        return round((time - recording.start) * sfreq)

    onsets = [sample(seizure.onset) for seizure in seizures]
    if onsets != sorted(onsets) or any(s.end is not None and not s.end > s.onset for s in seizures):
        raise InputError("seizures", "they are out of order", "Give rising onsets, and ends after them")
    result, previous = [], 0
    for seizure, onset, following in zip(seizures, onsets, [*onsets[1:], recording.n_times], strict=False):
        if seizure.end is None:
            gap = spans[min(int(np.searchsorted(spans[:, 1], onset, side="right")), len(spans) - 1), 1]
            end = max(min(onset + round(without_end * sfreq), int(gap), following), onset)
        else:
            end = sample(seizure.end)
        length = end - onset
        if length > 10 * recording.n_times + 3600 * sfreq:
            cause = f"that at {seizure.onset:g} s lasts {length / sfreq:g} s, far longer than the recording"
            raise InputError("seizures", cause, "Give its end in seconds")
        offsets = np.arange(0, length - size + 1, step)
        parts = [onset - size - offsets[::-1], onset + offsets, end + offsets]
        firsts, period = np.concatenate(parts), np.repeat(PERIODS, len(offsets))
        stage = np.full(len(firsts), "", dtype="U5")
        if seizure.end is not None and length:
            quarter = (4 * firsts + 2 * size - 4 * onset) // length + 1
            staged = (quarter >= 0) & (quarter < len(STAGES))
            stage[staged] = np.array(STAGES)[quarter[staged]]
        span = np.searchsorted(spans[:, 0], firsts, side="right") - 1
        kept = (span >= 0) & (firsts + size <= spans[span, 1])
        kept &= (firsts >= previous) & (firsts + size <= following)
        kept &= (period != "post") | (seizure.end is not None)
        members = {part: (period == part) | (stage == part) for part in (*PERIODS, *STAGES)}
        firsts, period, span = firsts[kept], period[kept], span[kept]
        linked = np.zeros(len(firsts), bool)
        linked[1:] = (np.diff(firsts) == step) & (np.diff(span) == 0) & (period[1:] == period[:-1])
        result.append(
            SeizureWindows(
                seizure=seizure,
                length=length / sfreq,
                sfreq=sfreq,
                size=size,
                step=step,
                firsts=firsts,
                times=recording.start + (firsts + size / 2) / sfreq,
                period=period,
                stage=stage[kept],
                linked=linked,
                coverage={part: float(kept[m].mean()) if m.any() else 0.0 for part, m in members.items()},
            )
        )
        previous = max(previous, end)
    return result
