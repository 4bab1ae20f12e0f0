"""What every reader returns: what a file says, before any rule that the formats share."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cortisource._types import Array
from cortisource.recording.clock import Clock
from cortisource.recording.model import Digitised, Mark

IMPLANTED = ("ecog", "seeg", "dbs", "ieeg")


class Channel(NamedTuple):
    """A signal of any type.

    Attributes
    ----------
    kind
        MNE's name for its type; ``eeg`` where the format has no types.
    unit
        As the file spells it. None where the format leaves no doubt that the values are read in volts.
    applied
        The factor by which the values that are read differ from those in `unit`.
    declared
        The unit that a BIDS table gives it.
    per_frame
        Its samples in each frame, where channels have rates of their own.
    """

    label: str
    kind: str = "eeg"
    unit: str | None = None
    applied: float = 1.0
    declared: str | None = None
    bad: bool = False
    per_frame: int = 1


class Trial(NamedTuple):
    """An epoch or an average: its first sample on the time axis, and that sample's time from its event."""

    label: str
    first: int
    n_times: int
    start: float
    n_averaged: int = 1
    bad: bool = False
    bad_rows: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """The channels, samples, marks, pauses and clock of a file.

    Attributes
    ----------
    rate, n_frames
        Frames a second, and how many are stored. A frame is one sample, except in EDF, where it is a record.
    read
        Called with rows of `channels` that have one rate, a first stored sample and the one after the last.
    marks
        In seconds of stored samples, or in true time since the first sample if `timed`.
    triggers
        Finds further marks by reading whole channels. They are in seconds of stored samples.
    stamps
        For some frames, the true time since the first sample. Where they jump, the recording paused.
    precision
        By how many seconds stamps may be off.
    joins
        Frames before which the recording is known to have stopped, whether or not they have a stamp.
    timed
        The format counts its pauses as time, so that they get their length on the time axis.
    trials, averaged
        The epochs or averages, if it is not continuous.
    blank
        Takes the patient's name and birth date out of a text.
    """

    source: str
    channels: Sequence[Channel]
    rate: float
    n_frames: int
    read: Callable[[Sequence[int], int, int], Array]
    marks: Sequence[Mark] = ()
    triggers: Callable[[], Sequence[Mark]] = field(default=tuple)
    stamps: Mapping[int, float] = field(default_factory=dict)
    precision: float = 0.002
    joins: Sequence[int] = ()
    timed: bool = False
    clock: Clock = field(default_factory=Clock)
    first_sample: int = 0
    trials: Sequence[Trial] | None = None
    averaged: bool = False
    digitised: Digitised | None = None
    blank: Callable[[str], str] = field(default=str)
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def sfreq(self, per_frame: int) -> float:
        """Return a channel's sampling rate, from the length of a record as its header spells it."""
        return per_frame / float(f"{1 / self.rate:.12g}") if per_frame > 1 else self.rate

    @property
    def names(self) -> list[str]:
        """The labels, of which equal ones are told apart as MNE does it: ``C3-0``, ``C3-1``."""
        counts, seen = Counter(channel.label for channel in self.channels), Counter[str]()
        names = []
        for label, *_ in self.channels:
            name = label
            while counts[label] > 1 and name in counts:
                name = f"{label}-{seen[label]}"
                seen[label] += 1
            names.append(name)
        return names
