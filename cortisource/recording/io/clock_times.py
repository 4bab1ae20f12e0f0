"""Times with colons in a table: times of day, with or without a date, and time since the start."""

import re
from datetime import datetime, timedelta

import numpy as np

from cortisource._text import Row, Table, is_missing, listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.io.headers import day_of
from cortisource.recording.model import Recording

DAY = 86400.0
_CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}),?[t ]|d(?P<day>\d\d?) )?"
    r"(?:(?P<h>\d{1,3}):)?(?P<m>\d{1,3}):(?P<s>[0-5]\d(?:[.,]\d+)?)"
    r" ?(?:(?P<half>[ap])\.?m\.?|(?P<zone>z|utc|[+-]\d\d:?\d\d))?",
    re.IGNORECASE,
)
_DATES = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%d %B %Y", "%d %b %y")


def clock_parts(cell: str) -> re.Match[str] | None:
    """Return the date, hours, minutes and seconds of a cell."""
    return _CLOCK.fullmatch(" ".join(cell.split()))


def is_clock_time(cell: str) -> bool:
    """Tell whether a cell is a time with colons."""
    return clock_parts(cell) is not None


def seconds_in(parts: re.Match[str]) -> float:
    """Return the seconds since midnight, or since the start."""
    hours = int(parts["h"] or 0)
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"].lower() == "p")
    return 3600 * hours + 60 * int(parts["m"]) + float(parts["s"].replace(",", "."))


def true_length(recording: Recording) -> float:
    """Return the seconds from the first sample to the last, with all the pauses whose length is known."""
    end = recording.start + recording.duration
    return end + float(np.nanmax([run.elapsed - run.time for run in recording._clock.runs]))


def clock_times(recording: Recording, table: Table, column: int, unit: str) -> tuple[Array, bool]:
    """Return the times of a column, and whether they were times of day.

    Unless `unit` is ``clock`` or ``elapsed``, they are whichever of the two alone fits the recording.
    """
    clock, end = recording._clock, recording.start + recording.duration
    start = clock.start or datetime(2000, 1, 1)
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    seconds, dated = np.full(len(table.rows), np.nan), np.zeros(len(table.rows), bool)
    last = start + timedelta(seconds=true_length(recording))
    for index, (row, cell) in enumerate(zip(table.rows, table.strings(column), strict=True)):
        if is_missing(cell):
            continue
        parts = clock_parts(cell)
        if not parts or (parts["h"] and int(parts["m"]) > 59):
            raise not_a_time(table, row, cell)
        if parts["half"] or parts["zone"] or parts["day"]:
            unit = "clock"
        if not parts["h"]:
            # 14:05 may be a time of day without its seconds, which is too coarse for an event.
            if unit == "clock" or (unit != "elapsed" and parts["s"].isdigit() and _fits(recording, parts)):
                raise not_a_time(table, row, cell)
            unit = "elapsed"
        seconds[index] = seconds_in(parts) + _to_local(parts["zone"], clock.zone)
        if parts["day"]:
            dated[index] = True
            seconds[index] += DAY * (int(parts["day"]) - 1)
        elif parts["date"] == "1970-01-01":
            # MNE's way of writing time since the start.
            unit = "elapsed"
        elif parts["date"]:
            unit, dated[index] = "clock", True
            days = set(filter(None, (day_of(parts["date"], form) for form in _DATES)))
            if len(days) > 1 and clock.start:
                # 01/03 is whichever of 1 March and 3 January the recording has.
                days = {day for day in days if midnight <= day <= last}
            if not clock.dated:
                raise table.error(row, "it has a date, and the recording has none", "Leave out the dates")
            if len(days) != 1:
                raise not_a_time(table, row, cell)
            seconds[index] += (days.pop() - midnight).total_seconds()
    if unit == "elapsed":
        return seconds, False

    elapsed = seconds - (start - midnight).total_seconds()
    of_day, twice = _on_their_day(recording, np.where(dated, elapsed, elapsed % DAY), dated)
    of_day = of_day if clock.start else np.full(len(seconds), np.nan)
    if unit != "clock" and (seconds < end).any():
        if (of_day < end).any() and not np.allclose(of_day, seconds, equal_nan=True):
            raise InputError(
                table.path,
                f"its times may be times of day (the EEG starts at {start:%H:%M:%S}) or time since the start",
                "Name the column clock or elapsed",
            )
        return seconds, False
    if (np.isnan(of_day) & ~np.isnan(seconds)).any():
        raise InputError(
            table.path,
            "it gives times of day, but the recording has no start time or has pauses of unknown length",
            "Give seconds from the start of the recording",
        )
    if twice:
        raise InputError(
            table.path,
            "its times of day occur twice in this recording",
            "Add the date, as in 2024-03-01 14:05:31",
        )
    return of_day, True


def _on_their_day(recording: Recording, elapsed: Array, dated: Array) -> tuple[Array, bool]:
    """Put each time without a date on the day on which it was recorded, and tell if there are two such."""
    days = DAY * np.arange(1 + min(true_length(recording), 400 * DAY) // DAY)
    times, paused = recording._clock.at_elapsed(np.nan_to_num(elapsed) + days[:, None])
    recorded = (times < recording.start + recording.duration) & ~paused & ~dated & ~np.isnan(elapsed)
    chosen = times[recorded.argmax(axis=0), np.arange(len(elapsed))]
    return np.where(np.isnan(elapsed), np.nan, chosen), bool((recorded.sum(axis=0) > 1).any())


def _to_local(written: str | None, zone: timedelta | None) -> float:
    """A recording without a time zone is taken to have that of the table."""
    if not written or zone is None:
        return 0.0
    own = int(written[:3]) * 3600 + int(written[0] + written[-2:]) * 60 if written[0] in "+-" else 0
    return zone.total_seconds() - own


def _fits(recording: Recording, parts: re.Match[str]) -> bool:
    start = recording._clock.start
    if start is None or int(parts["m"]) > 23 or (start.hour, start.minute) == (0, 0):
        return False
    minutes = (60 * (int(parts["m"]) - start.hour) + int(parts["s"]) - start.minute) % 1440
    return 60 * minutes < true_length(recording)


def not_a_time(table: Table, row: Row, cell: str) -> InputError:
    """Return the error for a cell that is no time."""
    return table.error(
        row,
        f"'{listing([cell])}' is not a time that can be read in only one way",
        "Write it as seconds, as 14:05:31.250 or as 2024-03-01 14:05:31.250",
    )
