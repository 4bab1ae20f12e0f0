"""When the samples of a recording were taken: its start, and where it paused."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from cortisource._types import Array


class Run(NamedTuple):
    """Where samples that follow each other evenly begin, in seconds by three counts.

    `time` is on the recording's axis, `stored` counts the samples in the file, and `elapsed` is true time
    since the first sample, or NaN after a pause of unknown length.
    """

    time: float
    stored: float
    elapsed: float


class Pause(NamedTuple):
    """The time at which a recording stopped, and for how many seconds: NaN where the file does not say."""

    time: float
    seconds: float


@dataclass(frozen=True)
class Clock:
    """Translates times of day and sample numbers to the time axis of a recording.

    Attributes
    ----------
    start
        The local time of the first sample.
    dated
        The file has the date of `start`, and not only its time of day.
    zone
        How far local time is ahead of UTC, where the format says.
    lag
        The seconds by which the first sample follows the start that MNE reads, which is often a whole second.
    padded
        MNE numbers the samples as if the pauses had some too.
    """

    start: datetime | None = None
    dated: bool = True
    zone: timedelta | None = None
    lag: float = 0.0
    padded: bool = False
    runs: tuple[Run, ...] = (Run(0.0, 0.0, 0.0),)
    pauses: tuple[Pause, ...] = ()

    @property
    def mne_start(self) -> datetime | None:
        """The first sample's time as MNE has it: in UTC where the zone is known, and otherwise local."""
        if self.start is None or not self.dated:
            return None
        return self.start - (self.zone or timedelta()) - timedelta(seconds=self.lag)

    def at_stored(self, seconds: Array) -> Array:
        """Return the times of stored samples, given as their number over the sampling rate."""
        time, stored, _ = np.array(self.runs).T
        run = np.maximum(np.searchsorted(stored, seconds + 1e-9, side="right") - 1, 0)
        return seconds + (time - stored)[run]

    def at_elapsed(self, seconds: Array) -> tuple[Array, Array]:
        """Return the times of moments since the first sample, and which of them lie in a pause.

        A time is NaN if a pause of unknown length may come before it.
        """
        time, stored, elapsed = np.array([*self.runs, (np.inf,) * 3]).T
        known = np.flatnonzero(np.isfinite(elapsed))
        run = known[np.maximum(np.searchsorted(elapsed[known], seconds, side="right") - 1, 0)]
        paused = seconds - elapsed[run] >= stored[run + 1] - stored[run]
        times = np.minimum(seconds + (time[run] - elapsed[run]), time[run + 1])
        return np.where(paused & np.isnan(elapsed[run + 1]), np.nan, times), paused


def clock_at(day: datetime | None, seconds: float | None, lag: float = 0.0) -> Clock:
    """Return the clock that starts `seconds` and `lag` after a midnight. The day or the time may be lost."""
    if seconds is None or not 0 <= seconds < 86400 or not abs(lag) < 1e8:
        return Clock()
    dated = day is not None and 1000 < day.year < 9000
    start = (day if day and dated else datetime(2000, 1, 1)) + timedelta(seconds=seconds + lag)
    return Clock(start, dated=dated, lag=lag)
