"""The time axis of a file: its pauses, joins and bad spans, and where its marks lie."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cortisource._text import fold
from cortisource._types import Array
from cortisource.recording.clock import Clock, Pause, Run
from cortisource.recording.io.contents import Contents
from cortisource.recording.io.limits import check_days
from cortisource.recording.model import Mark, Recording, good_spans

# The words of EEGLAB, MNE, BrainVision, Nihon Kohden, ANT, Natus and others for an interruption.
_JOIN = re.compile(
    r"boundary|edge\b.*|new segment(/.*)?|(segment: ?)?rec start\b.*|__|discontinuity"
    r"|(comment/)?(recording|acquisition) (paused?|resumed?|restart(ed)?|gap)|amplifier (dis|re)connected"
)
_STEP = re.compile(r"dc correction(/.*)?")  # the signals jump, but no time is lost
_BAD = re.compile(r"(comment/)?bad.*")
_DRIFT = 2e-4  # the most by which the clock of an amplifier and that of its computer differ in rate


@dataclass(frozen=True)
class Timeline:
    """Runs of stored samples: each begins at `stored` in the file and at `firsts` on the axis."""

    stored: Array
    firsts: Array
    stops: Array
    spans: Array
    clock: Clock

    def laid_out(self, read: Callable[[int, int], Array], n_rows: int) -> Callable[[int, int], Array]:
        """Turn a reader of stored samples into one of the axis, with zeros in the pauses."""
        if (self.firsts == self.stored).all():
            return read

        def on_axis(first: int, stop: int) -> Array:
            data = np.zeros((n_rows, stop - first))
            for run in np.flatnonzero((self.firsts < stop) & (self.stops > first)):
                a, b = max(first, int(self.firsts[run])), min(stop, int(self.stops[run]))
                shift = int(self.stored[run] - self.firsts[run])
                data[:, a - first : b - first] = read(a + shift, b + shift)
            return data

        return on_axis


def timeline(contents: Contents, per_frame: int) -> Timeline:
    """Find the pauses in a file's stamps and joins, for samples at this many to a frame."""
    sfreq, n_stored = contents.sfreq(per_frame), contents.n_frames * per_frame
    joins = set(contents.joins)
    frames = sorted(frame for frame in {*contents.stamps, *joins} if 0 < frame < contents.n_frames)
    slack = max(contents.precision, 1.01 / sfreq)
    # The first sample of an MFF may come after the start from which it counts.
    lead = contents.stamps.get(0, 0.0) if contents.timed else 0.0
    runs, pauses, cuts, clock = [Run(lead, 0.0, lead)], [], [], contents.clock
    before = runs[0]
    for frame in frames:
        last, stored = runs[-1], frame / contents.rate
        elapsed = contents.stamps.get(frame, np.nan)
        end = last.time + stored - last.stored
        late = elapsed - before.elapsed - (stored - before.stored)
        stopped = frame in joins or abs(late) > slack + _DRIFT * (stored - before.stored)
        before = here = Run(end, stored, elapsed)
        if elapsed <= last.elapsed or late < -1 - slack - _DRIFT * (stored - last.stored):
            # The computer's clock was set back, so that a time of day may mean two moments.
            clock, here, late = replace(clock, start=None), Run(end, stored, np.nan), np.nan
        if stopped and contents.timed and late > 0:
            check_days(contents.source, elapsed)
            here = here._replace(time=max(end, round(elapsed * sfreq) / sfreq))
        if stopped:
            cuts.append(len(runs))
            if not late < 0.5 / sfreq:
                pauses.append(Pause(end, late))
        if stopped or not abs(here.elapsed - last.elapsed - (stored - last.stored)) <= slack:
            runs.append(here)
    firsts, stored_at = np.rint(np.array([runs[i][:2] for i in (0, *cuts)]).T * sfreq).astype(np.int64)
    stops = firsts + np.diff(stored_at, append=n_stored)
    spans = good_spans(int(stops[-1]), np.c_[np.r_[0, stops[:-1]], firsts])
    return Timeline(stored_at, firsts, stops, spans, replace(clock, runs=tuple(runs), pauses=tuple(pauses)))


def on_axis(marks: Sequence[Mark], clock: Clock, *, timed: bool) -> list[Mark]:
    """Move marks from true time, or from seconds of stored samples, to the axis."""
    onsets = np.array([mark.onset for mark in marks], float)
    times = clock.at_elapsed(onsets)[0] if timed else clock.at_stored(onsets)
    times = np.where(np.isnan(times), onsets, times)
    return [mark._replace(onset=float(t)) for mark, t in zip(marks, times, strict=True)]


def with_marks(recording: Recording, marks: Sequence[Mark]) -> Recording:
    """Add the marks that lie in a recording, and cut its spans at those of a join, a pause or bad data."""
    sfreq, gaps, joins = recording.sfreq, recording._gaps(), []
    near = [m for m in marks if -1 / sfreq <= m.onset + max(m.duration, 0) < np.inf]
    inside = [mark for mark in near if -1e9 < mark.onset <= recording.duration + 1 / sfreq]
    for onset, duration, name in inside:
        # EEGLAB puts a boundary half a sample early, and its duration is that of the data removed.
        first = int(np.ceil(onset * sfreq - 0.1))
        if (join := _JOIN.fullmatch(fold(name))) or _STEP.fullmatch(fold(name)):
            gaps.append((first, first))
            joins += [first / sfreq] if join and 1 < first < recording.n_times - 1 else []
        elif _BAD.fullmatch(fold(name)):
            gaps.append((first, int(np.ceil(min(onset + duration, recording.duration) * sfreq - 0.1))))
    outside = f"{len(marks) - len(inside)} marks lie outside the recorded samples: the file may be cut short."
    return replace(
        recording,
        marks=tuple(sorted([*recording.marks, *inside])),
        spans=good_spans(recording.n_times, gaps),
        warnings=recording.warnings + (outside,) * (len(inside) < len(marks)),
        _clock=_with_joins(recording._clock, joins),
    )


def _with_joins(clock: Clock, times: Sequence[float]) -> Clock:
    """After a join the time of day is lost, unless the join marks a pause that the file has timed."""
    stamped = np.array([run.time for run in clock.runs[1:]] + [pause.time for pause in clock.pauses])
    new = [time for time in sorted(set(times)) if not (np.abs(stamped - time) <= 1).any()]
    if not new:
        return clock
    runs = sorted([*clock.runs, *(Run(time, np.nan, np.nan) for time in new)])
    for index, run in enumerate(runs):
        if np.isnan(run.stored):
            last = runs[index - 1]
            runs[index] = run._replace(stored=last.stored + run.time - last.time)
    pauses = sorted([*clock.pauses, *(Pause(time, np.nan) for time in new)])
    return replace(clock, runs=tuple(runs), pauses=tuple(pauses))
