"""Tables of events, with times in seconds, milliseconds, samples or on a clock."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cortisource._text import Row, Table, heading_key, is_missing, is_number, listing, read_table
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.model import Mark, Recording

_TIMES = ("onset", "time", "times", "onsettime", "start", "starttime", "peak", "peaktime", "spiketime", "t")
_SECONDS = ("s", "sec", "secs", "seconds")
_COLUMNS = {
    "time": [*_TIMES, *(stem + unit for stem in (*_TIMES, "latency", "") for unit in _SECONDS), "timestamp"],
    "milliseconds": [stem + unit for stem in (*_TIMES, "latency", "") for unit in ("ms", "msec")],
    "clock": ["clock", "clocktime", "timeofday", "datetime"],
    "elapsed": ["elapsed", "elapsedtime"],
    "sample": [stem + unit for stem in ("", *_TIMES) for unit in ("sample", "samples")],
    "latency": ["latency"],
    "duration": ["duration" + unit for unit in ("", *_SECONDS, "ms", "msec")],
    "date": ["date"],
    "name": [
        "trialtype",
        "type",
        "eventtype",
        "label",
        "description",
        "event",
        "annotation",
        "name",
        "value",
    ],
}
_ENDS = ("end", "endtime", "offset", "offsettime", "stop", "stoptime", "termination", "seizureend", "szend")
_END_COLUMNS = {
    "time": [*_COLUMNS["time"], *(a + b + c for a in ("seizure", "sz") for b in _TIMES for c in ("", "s"))],
    "end time": [stem + unit for stem in _ENDS for unit in ("", *_SECONDS)],
    "end milliseconds": [stem + unit for stem in _ENDS for unit in ("ms", "msec")],
    "end sample": [stem + unit for stem in _ENDS for unit in ("sample", "samples")],
}
_CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}),?[t ])?"
    r"(?:(?P<h>\d{1,3}):)?(?P<m>\d{1,3}):(?P<s>[0-5]\d(?:[.,]\d+)?)"
    r" ?(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_DAY = 86400.0


def read_event_table(recording: Recording, path: Path, *, with_ends: bool = False) -> list[Mark]:
    """Return a mark for each row. `with_ends` also takes durations from a column of end times."""
    table, unit = _timed_table(path, with_ends)
    table = _with_dates(table, unit, recording)
    onsets = _row_times(recording, table, unit)
    durations = _durations(table, unit)
    if key := next((key for key in table.columns if key.startswith("end ")), None):
        # An end without a unit of its own has that of the onset.
        bare = heading_key(table.header[table.columns[key]]) in _ENDS
        end_unit = unit if bare else key.removeprefix("end ")
        ends = _row_times(recording, replace(table, columns={end_unit: table.columns[key]}), end_unit)
        if "date" in table.columns:
            # A row has one date, also where its end lies after midnight.
            ends = np.where(ends < onsets - _DAY / 2, ends + _DAY, ends)
        if (ends <= onsets).any():
            row = table.rows[int((ends <= onsets).argmax())]
            raise table.error(row, "its end is not after its onset", "Give both as times in the recording")
        durations = np.where(np.isnan(ends), durations, ends - onsets)
    names = table.strings("name") if "name" in table.columns else [""] * len(onsets)
    # A column such as "event" that numbers the rows names no kinds.
    if len(names) > 2 and names == [str(n + 1) for n in range(len(names))] and "sample" not in table.columns:
        names = [""] * len(onsets)
    return [
        Mark(float(onset), float(duration), "" if is_missing(name) else name)
        for onset, duration, name in zip(onsets, durations, names, strict=True)
        if np.isfinite(onset)
    ]


def check_event_table(path: Path, *, with_ends: bool = False) -> None:
    """Raise what is wrong with a table whatever the recording."""
    table, unit = _timed_table(path, with_ends)
    if not _has_colons(table, unit):
        table.numbers(unit)
        return
    for row, cell in zip(table.rows, table.strings(unit), strict=True):
        if not is_missing(cell) and not _CLOCK.fullmatch(" ".join(cell.split())):
            raise _not_a_time(table, row, cell)


def _timed_table(path: Path, with_ends: bool) -> tuple[Table, str]:
    """Return a table, and which of its columns has the onsets."""
    table = read_table(path, _COLUMNS | _END_COLUMNS if with_ends else _COLUMNS)
    if not table.header:
        table = _headless(table)
    unit = next(
        (key for key in ("time", "milliseconds", "elapsed", "clock", "sample") if key in table.columns), None
    )
    if unit is None:
        raise InputError(
            path,
            "its latency column has no unit" if "latency" in table.columns else "it has no column of times",
            "Name that column onset (seconds), onset_ms or sample",
        )
    # BIDS allows an event without a time. Anywhere else it is a slip, and a spike would be lost.
    for row, cell in zip(table.rows, table.strings(unit), strict=True):
        if is_missing(cell) and not path.name.endswith("_events.tsv"):
            raise table.error(row, "it has no time", "Complete or remove that row")
    return table, unit


def _with_dates(table: Table, unit: str, recording: Recording) -> Table:
    """Join a column of dates to the times of day, where rows or the recording span several days.

    Otherwise the date tells nothing, and that in a de-identified header would contradict it.
    """
    if "date" not in table.columns or unit == "elapsed" or not _has_colons(table, unit):
        return table
    dates = table.strings("date")
    for row in range(1, len(dates)):
        dates[row] = dates[row] or dates[row - 1]
    if len(set(dates)) < 2 and recording.duration <= _DAY:
        return table
    timed = {table.columns[key] for key in (unit, "end time") if key in table.columns}

    def dated(cell: str, date: str) -> str:
        parts = _CLOCK.fullmatch(" ".join(cell.split()))
        return f"{date} {cell}" if parts and not parts["date"] else cell

    rows = tuple(
        Row(line, tuple(dated(cell, date) if i in timed else cell for i, cell in enumerate(cells)))
        for (line, cells), date in zip(table.rows, dates, strict=True)
    )
    return replace(table, rows=rows)


def _durations(table: Table, unit: str) -> Array:
    """Without a unit in its heading, a duration is in milliseconds where the onset is."""
    if "duration" not in table.columns:
        return np.zeros(len(table.rows))
    cells, heading = table.strings("duration"), heading_key(table.header[table.columns["duration"]])
    if any(":" in cell for cell in cells):
        found = [_CLOCK.fullmatch(cell) for cell in cells]
        return np.array([_seconds(parts, int(parts["h"] or 0)) if parts else 0.0 for parts in found])
    in_ms = heading.endswith(("ms", "msec")) or (heading == "duration" and unit == "milliseconds")
    return np.nan_to_num(table.numbers("duration")) / (1e3 if in_ms else 1.0)


def _seconds(parts: re.Match[str], hours: int) -> float:
    return 3600 * hours + 60 * int(parts["m"]) + float(parts["s"].replace(",", "."))


def _has_colons(table: Table, unit: str) -> bool:
    return unit in ("time", "elapsed", "clock") and any(":" in cell for cell in table.strings(unit))


def _row_times(recording: Recording, table: Table, unit: str) -> Array:
    """Return the seconds in the column of this unit, with NaN for empty cells."""
    if _has_colons(table, unit):
        return _clock_times(recording, table, unit)
    if unit == "clock" and table.rows:
        raise InputError(table.path, "its clock times are plain numbers", "Write them as 14:05:31.250")
    if unit == "sample":
        zero = 0 if table.header else recording._first_sample
        return (table.numbers(unit) - zero) / recording.sfreq
    return table.numbers(unit) / (1e3 if unit == "milliseconds" else 1.0)


def _headless(table: Table) -> Table:
    """Without a header, a table is MNE's three integers, or times with a name beside them or not."""
    timed = [
        i for i, row in enumerate(table.rows) if is_number(row.cells[0]) or _CLOCK.fullmatch(row.cells[0])
    ]
    rows = table.rows[timed[0] :] if timed else ()
    widths = {len(row.cells) for row in rows}
    numeric = all(is_number(cell) for row in rows for cell in row.cells)
    title = heading_key(" ".join(table.rows[timed[0] - 1].cells)) if timed and timed[0] else ""
    in_seconds = not re.search(r"(ms|sample|samples|min|minutes)$", title)
    if (
        numeric
        and widths in ({3}, {4})
        and all(row.cells[0].isdigit() and row.cells[-1].isdigit() for row in rows)
    ):
        # MNE's older files start with a row for the first sample, whose event is 0.
        rows = tuple(row for row in rows if row.cells[-1] != "0")
        if not title and (widths == {3} or table.path.suffix.lower() == ".eve"):
            return replace(table, rows=rows, columns={"sample": 0, "name": -1})
    elif rows and in_seconds and not any(is_number(cell) for row in rows for cell in row.cells[1:]):
        return replace(table, rows=rows, columns={"time": 0, "name": 1})
    raise InputError(
        table.path,
        "it has no header that says which column holds the times, and in which unit",
        "Add a header row with onset (seconds), onset_ms or sample",
    )


def _clock_times(recording: Recording, table: Table, unit: str) -> Array:
    """Read hours, minutes and seconds as time of day or as time since the start, whichever alone fits."""
    seconds = np.full(len(table.rows), np.nan)
    clock = recording._clock
    midnight = clock.replace(hour=0, minute=0, second=0, microsecond=0) if clock else None
    dated = False
    for index, (row, cell) in enumerate(zip(table.rows, table.strings(unit), strict=True)):
        if is_missing(cell):
            continue
        parts = _CLOCK.fullmatch(" ".join(cell.split()))
        if not parts or (parts["h"] and int(parts["m"]) > 59):
            raise _not_a_time(table, row, cell)
        hours = int(parts["h"] or 0)
        if parts["half"]:
            hours, unit = hours % 12 + 12 * (parts["half"].lower() == "p"), "clock"
        if not parts["h"]:
            # 14:05 may be a time of day without its seconds, which is too coarse for an event.
            if unit == "clock" or (
                unit == "time" and parts["s"].isdigit() and _fits_as_clock(recording, parts)
            ):
                raise _not_a_time(table, row, cell)
            unit = "elapsed"
        seconds[index] = _seconds(parts, hours)
        if parts["date"] == "1970-01-01":
            # MNE's way of writing time since the start.
            unit = "elapsed"
        elif parts["date"]:
            unit, dated = "clock", True
            days = _days(parts["date"])
            if len(days) > 1 and midnight:
                # 01/03 is whichever of 1 March and 3 January the recording has.
                last = midnight + timedelta(days=1, seconds=recording.start + recording.duration)
                days = {day for day in days if midnight <= day <= last}
            if len(days) != 1:
                raise _not_a_time(table, row, cell)
            seconds[index] += (days.pop() - midnight).total_seconds() if midnight else 0.0
    if unit == "elapsed":
        return seconds

    end = recording.start + recording.duration
    fitting = int((seconds < end).sum())
    if clock is None or midnight is None:
        if unit == "time" and fitting:
            return seconds
        raise InputError(
            table.path,
            "it gives times of day, but the recording has no start time or has pauses of unknown length",
            "Give seconds from the start of the recording",
        )
    of_day = seconds - (clock - midnight).total_seconds()
    if not dated:
        of_day %= _DAY
    fitting_of_day = int((of_day < end).sum())
    if unit == "time" and fitting and fitting_of_day and not np.allclose(of_day, seconds, equal_nan=True):
        raise InputError(
            table.path,
            f"its times may be times of day (the EEG starts at {clock:%H:%M:%S}) or time since the start",
            "Name the column clock or elapsed",
        )
    if unit == "time" and fitting:
        return seconds
    if not dated and (of_day + _DAY < end).any():
        raise InputError(
            table.path,
            "its times of day occur twice in this recording",
            "Add the date, as in 2024-03-01 14:05:31",
        )
    return of_day


def _days(text: str) -> set[datetime]:
    """Return every day that a date can mean."""
    days = set()
    for form in ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%d %B %Y"):
        with suppress(ValueError):
            days.add(datetime.strptime(re.sub(r"[-/.]", " ", text), form))
    return days


def _fits_as_clock(recording: Recording, parts: re.Match[str]) -> bool:
    clock = recording._clock
    if clock is None or int(parts["m"]) > 23 or (clock.hour, clock.minute) == (0, 0):
        return False
    minutes = (60 * (int(parts["m"]) - clock.hour) + int(parts["s"]) - clock.minute) % 1440
    return 60 * minutes < recording.start + recording.duration


def _not_a_time(table: Table, row: Row, cell: str) -> InputError:
    return table.error(
        row,
        f"'{listing([cell])}' is not a time that can be read in only one way",
        "Write it as seconds, as 14:05:31.250 or as 2024-03-01 14:05:31.250",
    )
