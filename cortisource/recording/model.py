"""What a recording consists of. Times are in seconds, signals in volts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from cortisource._brief import Brief
from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.clock import Clock

Kind: TypeAlias = Literal["continuous", "epochs", "average"]
Reader: TypeAlias = Callable[[int, int, int], Array]
"""Called with a trial, a first sample and the sample after the last; returns (n_channels, n_samples)."""


class Mark(NamedTuple):
    """An annotation, comment or trigger."""

    onset: float
    duration: float
    name: str


class Block(NamedTuple):
    """A stretch without gaps: `data` (n_channels, n_times) at `times`, from one trial."""

    data: Array
    times: Array
    trial: int


@dataclass(frozen=True, eq=False)
class Digitised(Brief):
    """Electrode positions as a file gives them, unchecked and in any unit; pass them to `find_electrodes`.

    Attributes
    ----------
    positions
        By electrode name.
    fiducials
        Those of ``nasion``, ``lpa`` and ``rpa`` that the file has, in the same frame.
    source
        The file they came from.
    """

    positions: Mapping[str, Array]
    fiducials: Mapping[str, Array] = field(default_factory=dict)
    source: str = "the recording"
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording(Brief):
    """EEG that is read from its file block by block, with the reference and offsets it has there.

    Every kind is `n_trials` trials of `n_times` samples; continuous EEG and an average have one trial.

    Attributes
    ----------
    source
        The file, for messages.
    names
        The EEG channels as the file spells them, bad ones included: the rows of every block.
    start
        The time of sample 0. Continuous EEG counts from the beginning of its file, with the pauses of an EDF
        or MFF; epochs and averages count from their event.
    spans : (n_spans, 2)
        The good stretches of a trial, as first sample and the sample after the last. Pauses, joins and
        spans marked bad lie between them.
    n_averaged
        How many trials went into an average; 1 where that is not known.
    reference
        The channel that is zero because it is the recording reference. It is not bad.
    bipolar
        The channels share no reference, so that they cannot be re-referenced. See `rebuild_potentials`.
    intracranial
        The file says that the channels are ECoG or SEEG. Many files do not.
    condition
        The condition that was read. In continuous EEG it chooses the rows of an event table.
    events, dropped
        Set by `cut_epochs`: the time of each trial's event, and how many events were left out at an
        ``edge`` of the recording and across a ``gap``.
    notes, warnings
        What was done to the file, and what a reader of the results should know about it.
    """

    source: str
    kind: Kind
    names: tuple[str, ...]
    sfreq: float
    n_times: int
    spans: Array
    start: float = 0.0
    n_trials: int = 1
    n_averaged: int = 1
    bads: tuple[str, ...] = ()
    reference: str | None = None
    bipolar: bool = False
    intracranial: bool = False
    condition: str | None = None
    marks: tuple[Mark, ...] = ()
    digitised: Digitised | None = None
    events: Array | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    _reader: Reader
    # Finding triggers reads a whole channel, so it waits until events are asked for.
    _triggers: Callable[[], Sequence[Mark]] = field(default=tuple)
    # Where the channels are estimates: their names, and the matrix that gives them from the true potentials.
    _rebuilt: tuple[tuple[str, ...], Array] | None = None
    # The ECG of continuous EEG, in any unit: (n_samples,) from a first sample to the one after the last.
    _heart: Callable[[int, int], Array] | None = None
    # The local time, the pauses and MNE's sample number at time 0, by which event files count.
    _clock: Clock = field(default_factory=Clock)
    _first_sample: int = 0
    # The files that hold the samples, where a header names them.
    _files: tuple[Path, ...] = ()

    @property
    def good(self) -> tuple[str, ...]:
        """The channels that are not bad."""
        return tuple(name for name in self.names if name not in self.bads)

    @property
    def duration(self) -> float:
        """The length of a trial, gaps included."""
        return self.n_times / self.sfreq

    @property
    def end(self) -> float:
        """The time of the last sample of a trial."""
        return self.start + (self.n_times - 1) / self.sfreq

    @property
    def times(self) -> Array:
        """The time of every sample of a trial."""
        return self.start + np.arange(self.n_times) / self.sfreq

    def read(self, first: int = 0, stop: int | None = None, *, trial: int = 0) -> Array:
        """Read samples of a trial, gaps or not.

        Values that are not numbers come back as zero in bad channels and gaps, and are an error elsewhere.

        Parameters
        ----------
        first, stop
            The first sample, and the one after the last; by default all.
        trial
            From 0.

        Returns
        -------
        (n_channels, n_samples)
            In volts.
        """
        stop = self.n_times if stop is None else stop
        if not (0 <= first < stop <= self.n_times and 0 <= trial < self.n_trials):
            raise IndexError(
                f"no samples {first}:{stop} of trial {trial} in {self.n_trials} × {self.n_times}"
            )
        data = np.array(self._reader(int(trial), int(first), int(stop)), dtype=np.float64)
        broken = ~np.isfinite(data)
        if broken.any():
            data[broken] = 0.0
            broken[np.isin(self.names, self.bads)] = False
            samples = first + np.flatnonzero(broken.any(axis=0))
            samples = samples[np.searchsorted(self.spans.ravel(), samples, side="right") % 2 == 1]
            if len(samples):
                channels = np.array(self.names)[broken[:, samples[0] - first]]
                raise InputError(
                    self.source,
                    f"{listing(channels)} has no value at {self.start + samples[0] / self.sfreq:.3f} s",
                    "Mark that channel or span as bad, or choose another time with --tmin and --tmax",
                )
        return data

    def load(self) -> Array:
        """Read everything. For long recordings use `blocks`.

        Returns
        -------
        (n_trials, n_channels, n_times)
            In volts.
        """
        return np.stack([self.read(trial=trial) for trial in range(self.n_trials)])

    def blocks(self, seconds: float = 10.0, *, whole: bool = False) -> Iterator[Block]:
        """Read the good spans of every trial, a block at a time.

        Parameters
        ----------
        seconds
            The length of a block, at most.
        whole
            Leave out the shorter block at the end of a span.

        Yields
        ------
        Block
            In volts.
        """
        size = max(1, round(seconds * self.sfreq))
        for trial in range(self.n_trials):
            for begin, end in self.spans:
                for first in range(begin, end - size + 1 if whole else end, size):
                    stop = min(first + size, end)
                    times = self.start + np.arange(first, stop) / self.sfreq
                    yield Block(self.read(first, stop, trial=trial), times, trial)

    def crop(self, tmin: float | None = None, tmax: float | None = None) -> "Recording":
        """Keep a part of the time.

        Parameters
        ----------
        tmin, tmax
            In seconds. The samples nearest to them are kept, and all between.

        Returns
        -------
        Recording
            Its times keep their meaning.
        """
        end = self.end
        extent = f"{self.start:.6g} to {end:.6g} s"
        low, high = self.start if tmin is None else tmin, end if tmax is None else tmax
        slack = 1.001 / self.sfreq
        if not (low <= high and low <= end + slack / 2 and high >= self.start - slack / 2):
            raise InputError(
                self.source,
                f"it runs from {extent} and has nothing from {low:g} to {high:g} s",
                "Give --tmin and --tmax in seconds, in that range and in that order",
            )
        warnings = self.warnings
        if low < self.start - slack or high > end + slack:
            warnings += (f"{low:g} to {high:g} s was asked for, but the recording runs only from {extent}.",)
        first, last = (round((min(max(t, self.start), end) - self.start) * self.sfreq) for t in (low, high))
        spans = np.clip(self.spans, first, last + 1) - first
        spans = spans[spans[:, 1] > spans[:, 0]]
        if not len(spans):
            raise InputError(
                self.source, f"all of {low:g} to {high:g} s is a pause or marked bad", "Choose another time"
            )
        heart = self._heart
        return replace(
            self,
            start=self.start + first / self.sfreq,
            n_times=last + 1 - first,
            spans=spans,
            warnings=warnings,
            _reader=lambda trial, a, b: self._reader(trial, a + first, b + first),
            _heart=heart and (lambda a, b: heart(a + first, b + first)),
        )

    def pick(self, names: Sequence[str]) -> "Recording":
        """Keep some channels.

        Parameters
        ----------
        names
            As in `names`.

        Returns
        -------
        Recording
            With those channels, in that order.
        """
        rows = [self.names.index(name) for name in names]
        return replace(
            self,
            names=tuple(names),
            bads=tuple(name for name in names if name in self.bads),
            reference=self.reference if self.reference in names else None,
            _reader=lambda trial, first, stop: self._reader(trial, first, stop)[rows],
        )

    def _holds(self, firsts: Array, length: int) -> Array:
        """Tell which runs of samples lie within one good span."""
        span = np.searchsorted(self.spans[:, 0], firsts, side="right") - 1
        return (span >= 0) & (firsts + length <= self.spans[span, 1])

    def _cut(self, trials: Array, firsts: Array, length: int, start: float) -> "Recording":
        """Return runs of samples, given by their trial and first sample, as epochs that begin at `start`."""
        return replace(
            self,
            kind="epochs",
            start=start,
            n_times=length,
            n_trials=len(firsts),
            spans=good_spans(length, []),
            marks=(),
            _reader=lambda trial, a, b: self.read(firsts[trial] + a, firsts[trial] + b, trial=trials[trial]),
            _triggers=tuple,
            _heart=None,
        )

    def _gaps(self) -> list[tuple[int, int]]:
        """Return the gaps from which `good_spans` gives the spans of this recording."""
        edges = [0, *self.spans.ravel().tolist(), self.n_times]
        return list(zip(edges[::2], edges[1::2], strict=True))


def good_spans(n_times: int, gaps: Sequence[tuple[int, int]] | Array) -> Array:
    """Return what is left of ``0:n_times`` between the gaps. A gap of no length still cuts."""
    spans, position = [], 0
    for first, stop in [*sorted(map(tuple, np.clip(gaps, 0, n_times))), (n_times, n_times)]:
        if first > position:
            spans.append((position, first))
        position = max(position, stop)
    return np.array(spans, dtype=np.int64).reshape(-1, 2)
