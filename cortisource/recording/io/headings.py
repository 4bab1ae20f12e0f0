"""Finding the header of an event table, in text or in a workbook, and what each heading means."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cortisource._text import (
    Row,
    Table,
    fold,
    heading_key,
    is_number,
    listing,
    read_table,
    read_text,
    split_rows,
    table_of_rows,
)
from cortisource.errors import InputError
from cortisource.recording.io.clock_times import is_clock_time
from cortisource.recording.io.workbooks import is_workbook, read_sheets

# Best first. Any other column may hold the kinds too, if --condition is found in it.
KINDS = (
    *("trialtype", "type", "eventtype", "label", "description", "event", "annotation", "name", "value"),
    *("eventname", "eventlabel", "kind", "category", "class", "condition", "marker", "markername", "mark"),
)
# Best first, where a table gives one time in several units.
_UNITS = {
    "s": "s|secs?|seconds?",
    "hms": "h?h?mmss(f+|s+|ms|0+)?|hms",
    "ms": "ms|msecs?|milli(s|secs?|seconds?)",
    "us": "us|μs|mu|[uμ]secs?|micro(s|secs?|seconds?)",
    "sample": "samples?(no|number|index)?|smp|frames?|timeframes?|tf|(data)?points?|pts",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
_ROLES = {
    "onset": "onset|start|begin(ning)?",
    "time": "times?|t|timestamps?|zeit|temps|tiempo|tempo|tijd",
    "peak": "peak|max(imum)?|apex",
    "end": "end|offset|stop|termination",
    "duration": "duration|dur|length",
    "unitless": "latency|position|pos",
    "elapsed": "elapsed|rel(ative)?",
    "clock": "clock|timeofday|datetime|dateandtime|abs(olute)?|realtime",
}
_OF = "(?:spike|ied|discharge|event|marker|mark|annotation|trigger|seizure|sz|eeg)"
_FROM = "(?:(?:from|since|after)(?:file|recording)?(?:start|begin(?:ning)?))"
_UNIT = "|".join(f"(?P<{name}>{words})" for name, words in _UNITS.items())
_ROLE = "|".join(f"(?P<{name}>{words})" for name, words in _ROLES.items())
_HEADING = re.compile(
    f"(?:timeof)??{_OF}??(?:{_ROLE})?(?P<second>clock|elapsed)?(?:time|latency)?(?P<since>{_FROM})?"
    f"(?:(?:in)?(?:{_UNIT}))?{_FROM}?(?:local)?"
)
_TOP = 40


class Column(NamedTuple):
    """A column of times. Its unit is one of `_UNITS`, ``clock``, ``elapsed``, ``?`` or empty."""

    position: int
    role: str
    unit: str


def meaning(heading: str) -> tuple[str, str] | None:
    """Return the role and unit of ``Spike peak (ms)``, ``onset_s`` and the like; None for other headings."""
    key = heading_key(heading)
    if len(key) > 60 or not (found := _HEADING.fullmatch(key)):
        return None
    role, unit = (next((name for name in names if found[name]), "") for names in (_ROLES, _UNITS))
    # Alone, "min", "H" and "Spikes" mean something else.
    plural = unit == "s" and key != "s" and re.fullmatch(f"{_OF}s", fold(heading))
    if not role and (plural or unit not in ("s", "ms", "sample")):
        return None
    if "clock" in (role, found["second"]):
        unit = "clock"
    elif ("elapsed" in (role, found["second"]) or found["since"]) and unit in ("", "hms"):
        unit = "elapsed"
    if role == "unitless":
        unit = unit or "?"
    return role if role in ("onset", "peak", "end", "duration") else "time", unit


def time_columns(table: Table) -> list[Column]:
    """Return the columns of times and durations, the best first."""
    found = [Column(i, *known) for i, heading in enumerate(table.header) if (known := meaning(heading))]
    units = ["s", "ms", "us", "elapsed", "clock", "sample", "min", "h", "?"]
    return sorted(
        found, key=lambda c: (units.index(c.unit) if c.unit in units else 0, list(_ROLES).index(c.role))
    )


def read_rows(path: Path) -> Table:
    """Read a table of events. Of its columns, only ``date`` is found here."""
    if is_workbook(path):
        sheets = {
            name: table_of_rows(path, rows, "\t", _wanted([rows]), ()) for name, rows in read_sheets(path)
        }
        timed = {name: table for name, table in sheets.items() if time_columns(table)} or sheets
        if len(timed) != 1:
            cause = f"several of its sheets may list the events: {listing(timed)}" if timed else "it is empty"
            raise InputError(path, cause, "Give a workbook with one such sheet")
        return next(iter(timed.values()))
    top = "\n".join(
        [line for line in read_text(path).text.split("\n", 1000)[:1000] if line.strip()][: 2 * _TOP]
    )
    table = read_table(path, _wanted(split_rows(top, delimiter) for delimiter in ("\t", *";,| ", "")))
    return _with_whole_cells(table) if table.delimiter == " " and table.header else table


def is_time(cell: str) -> bool:
    """Tell whether a cell is a number or a time with colons."""
    return is_number(cell) or is_clock_time(cell)


def _wanted(readings: Iterable[list[Row]]) -> dict[str, Sequence[str]]:
    """Return the headings of times near the top. One right above the times goes before one in a title."""
    above, others = list[str](), list[str]()
    for rows in readings:
        for row, following in zip(rows[:_TOP], [*rows[1:], Row(0, ())], strict=False):
            if not any(map(is_time, row.cells)):
                (above if any(map(is_time, following.cells)) else others).extend(filter(meaning, row.cells))
    return {"time": above or others, "name": KINDS, "date": ["date"]}


def _with_whole_cells(table: Table) -> Table:
    """Join what spaces cut apart: ``Start time (ms)``, ``2:05:31 PM``, and ``sharp wave`` at the end."""
    rows = list(map(with_half_day, table.rows))
    header: list[str] = []
    for word in table.header:
        last = header[-1] if header else ""
        both, below = f"{last} {word}", rows[0].cells[len(header) - 1 :][:1] if rows else ()
        open_bracket = last.count("(") + last.count("[") > last.count(")") + last.count("]")
        known = meaning(both) or heading_key(both) in KINDS or (meaning(last) and word.lower() == "in")
        apart = heading_key(last) in KINDS and meaning(word) and not any(map(is_time, below))
        if last and (word[:1] in "([" or open_bracket or (known and not apart)):
            header[-1] = both
        else:
            header.append(word)
    width = len(header)
    for index, row in enumerate(rows):
        if len(row.cells) > width and not meaning(header[-1]):
            rows[index] = Row(row.line, (*row.cells[: width - 1], " ".join(row.cells[width - 1 :])))
        elif len(row.cells) > width:
            raise table.error(row, "it has more cells than the header", "Put tabs between the cells")
    keys = list(map(heading_key, header))
    dates = {"date": keys.index("date")} if "date" in keys else {}
    return replace(table, header=tuple(header), rows=tuple(rows), columns=dates)


def with_half_day(row: Row) -> Row:
    """Join a ``PM`` that a space has cut off to its time."""
    glued: list[str] = []
    for cell in row.cells:
        if glued and cell.isalpha() and is_clock_time(f"{glued[-1]} {cell}"):
            glued[-1] += f" {cell}"
        else:
            glued.append(cell)
    return Row(row.line, tuple(glued))
