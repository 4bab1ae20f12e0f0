"""Text and tables as people and spreadsheets save them. Every reader of users' text goes through here."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cortisource._types import Array
from cortisource.errors import InputError

MAX_BYTES = 64 * 2**20

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "none", "null", "-", "[]"})
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([.,'’\u00a0\u202f])\d{3})(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_DIGITS = str.maketrans("−－＋．０１２３４５６７８９", "--+.0123456789")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Text(NamedTuple):
    """A decoded file with Unix line ends, and what had to be assumed to decode it."""

    text: str
    warnings: tuple[str, ...]


class Row(NamedTuple):
    """The trimmed cells of a row, and its line in the file, counted from 1."""

    line: int
    cells: tuple[str, ...]


def read_text(path: str | Path) -> Text:
    """Decode UTF-8, UTF-16 or UTF-32; anything else is read as Windows-1252, with a warning."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(min(path.stat().st_size or MAX_BYTES, MAX_BYTES) + 1)
    except FileNotFoundError:
        raise InputError(path, "there is no such file", "Check the path") from None
    except OSError as error:
        raise InputError(path, f"it cannot be opened ({error.strerror})", "Check the path") from None
    if len(content) > MAX_BYTES:
        raise InputError(path, f"it is over {MAX_BYTES >> 20} MB, too large for a table", "Check the path")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(path, "it is a workbook or an archive, not text", "Save it as CSV (UTF-8)")

    warnings: tuple[str, ...] = ()
    marked = _marked_encoding(content)
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if marked:
            raise InputError(path, f"its {marked} text is cut short or damaged", "Save it again") from None
        text = content.decode("cp1252", errors="replace")
        warnings = (
            f"{path.name} is not Unicode and was read as Windows-1252 (Western European). "
            "If its letters look wrong, save it as UTF-8.",
        )
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise InputError(path, "it is not a text file", "Check that this is the file you meant")
    return Text(re.sub(r"\r*\n|\r", "\n", text.translate(_INVISIBLE)), warnings)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2], content[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and 0 not in low:
            return encoding
    return None


def fold(text: str) -> str:
    """Return the form in which two labels are compared: no case, and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def heading_key(text: str) -> str:
    """Reduce a heading to its letters and digits, so that ``Onset (s)`` is ``onsets``."""
    return re.sub(r"[\W_]+", "", fold(text))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or says that it has no value."""
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal sign."""
    cell = cell.translate(_DIGITS)
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def joined(parts: Iterable[str]) -> str:
    """Return such as ``a, b and c``, without the parts that are empty."""
    kept = list(filter(None, parts))
    return " and ".join(filter(None, (", ".join(kept[:-1]), *kept[-1:])))


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the remedy for a word that is not known: its nearest spelling, or else all the choices."""
    close = get_close_matches(word, known := list(known), 1)
    return f"The nearest spelling is '{close[0]}'" if close else f"Choose from {listing(known, 60)}"


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join users' names for a message, without control characters and cut to a readable length."""
    shown = ["".join(c if c.isprintable() else "?" for c in str(item))[:80] for item in items]
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest


@dataclass(frozen=True)
class Table:
    """The rows of a text table, without its title, comments and empty rows.

    Attributes
    ----------
    header
        The headings as written; empty where the table has none.
    columns
        The index of each column that `read_table` was asked for and found.
    delimiter
        A space stands for any run of white space, and the empty string for a single column.
    """

    path: Path
    header: tuple[str, ...]
    columns: Mapping[str, int]
    rows: tuple[Row, ...]
    delimiter: str
    warnings: tuple[str, ...] = ()

    def strings(self, column: str | int) -> list[str]:
        """Return the cells of a column; a row that is too short gives an empty string."""
        index = self.columns[column] if isinstance(column, str) else column
        return [cells[index] if -len(cells) <= index < len(cells) else "" for _, cells in self.rows]

    def numbers(self, column: str | int) -> Array:
        """Return a column as floats, with NaN for cells that have no value."""
        cells = [cell.translate(_DIGITS) for cell in self.strings(column)]
        decimal = self._decimal_sign(cells)
        values = np.full(len(cells), np.nan)
        for index, (row, cell) in enumerate(zip(self.rows, cells, strict=True)):
            if is_missing(cell):
                continue
            grouped = _GROUPED.fullmatch(cell)
            if grouped and grouped[1] != decimal:
                cell = cell.replace(grouped[1], "")
            if not _NUMBER.fullmatch(cell):
                raise self.error(row, f"'{listing([cell])}' is not a number", "Correct that cell")
            if ("." if decimal == "," else ",") in cell:
                raise self.error(row, f"'{cell}' has another decimal sign than the rest", "Use one sign")
            values[index] = float(cell.replace(",", "."))
            if np.isinf(values[index]):
                raise self.error(row, f"'{listing([cell])}' is too large", "Correct that cell")
        return values

    def error(self, row: Row, cause: str, remedy: str) -> InputError:
        """Return the error for one row."""
        return InputError(self.path, f"line {row.line}: {cause}", remedy)

    def _decimal_sign(self, cells: Sequence[str]) -> str:
        """Settle the sign from the column, or else from the whole table: 1,234 alone could be either."""
        everything = (cell for row in self.rows for cell in row.cells)
        for evidence in (cells, everything):
            if sign := next(filter(None, map(_certain_sign, evidence)), None):
                return sign
        for row, cell in zip(self.rows, cells, strict=True):
            if "," in cell and is_number(cell):
                if self.delimiter == ";":
                    return ","
                raise self.error(
                    row,
                    f"'{cell}' may have a decimal comma or a thousands separator",
                    "Write numbers with a decimal point and no separators",
                )
        return "."


def _certain_sign(cell: str) -> str | None:
    if grouped := _GROUPED.fullmatch(cell):
        if grouped[2] is None and cell.count(grouped[1]) > 1:
            return {".": ",", ",": "."}.get(grouped[1])
        return grouped[2]
    return next((sign for sign in ".," if sign in cell), None) if _NUMBER.fullmatch(cell) else None


def read_table(
    path: str | Path, columns: Mapping[str, Sequence[str]], *, required: Sequence[str] = ()
) -> Table:
    """Read a table with any common delimiter, and find its header below any title.

    Parameters
    ----------
    columns
        For each wanted column, the headings it may have, best first. They are compared by `heading_key`.
    required
        The columns without which the table is refused. If there are none, it may lack a header.
    """
    path = Path(path)
    text, warnings = read_text(path)
    declared = re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE)
    if declared:
        text = re.sub(r"^.*", "", text, count=1)
    delimiters = [declared[1]] if declared else [*(d for d in "\t;,|" if d in text), " ", ""]
    readings = [table_of_rows(path, split_rows(text, d), d, columns, warnings) for d in delimiters]
    table = max(readings, key=_plausibility)

    if not table.rows and not table.header:
        raise InputError(path, "it is empty", "Check that this is the file you meant")
    if absent := [name for name in required if name not in table.columns]:
        raise InputError(
            path,
            f"it has no column named {listing(columns[name][0] for name in absent)}",
            f"Give it a header row with {listing(columns[name][0] for name in required)}",
        )
    keys = [heading_key(heading) for heading in table.header]
    for index in table.columns.values():
        if keys.count(keys[index]) > 1:
            raise InputError(path, f"two columns are named {listing([table.header[index]])}", "Remove one")
    if table.header and table.delimiter == ",":
        for row in table.rows:
            if len(row.cells) > len(table.header):
                raise table.error(
                    row,
                    "it has more cells than the header",
                    "Put quotes around cells that contain a comma, or use decimal points",
                )
    return table


def split_rows(text: str, delimiter: str) -> list[Row]:
    """Return the rows that are not empty, comments and title included."""
    if delimiter == " ":
        text = re.sub(r"[^\S\n]+", " ", re.sub(r"(?m)^[^\S\n]+", "", text))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\x01", skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = [unicodedata.normalize("NFC", cell.strip()) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, tuple(cells)))
    except csv.Error:
        return []
    return rows


def table_of_rows(
    path: Path, rows: list[Row], delimiter: str, wanted: Mapping[str, Sequence[str]], notes: tuple[str, ...]
) -> Table:
    """Take as header the row near the top that names most of the wanted columns."""
    header: tuple[str, ...] = ()
    found: dict[str, int] = {}
    body = rows
    headings = {name: [heading_key(heading) for heading in options] for name, options in wanted.items()}
    for position, row in enumerate(rows[:40]):
        if any(map(is_number, row.cells)):
            continue
        cells = row.cells[1:] if row.cells[0] in ("#", "//") and delimiter == " " else row.cells
        keys = [heading_key(cell) for cell in cells]
        here = {
            name: keys.index(best)
            for name, options in headings.items()
            if (best := next((option for option in options if option in keys), None))
        }
        if len(here) > len(found):
            header, found, body = cells, here, rows[position + 1 :]
    kept = tuple(row for row in body if row.cells != header and not _is_comment(row, header))
    return Table(path, header, found, kept, delimiter, notes)


def _is_comment(row: Row, header: tuple[str, ...]) -> bool:
    """A spreadsheet's ``#DIV/0!``, and a full row that starts with a number such as ``#12``, are data."""
    if not row.cells[0].startswith(("#", "//")) or re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", row.cells[0]):
        return False
    return not (len(row.cells) == len(header) > 1 and re.fullmatch(r"#\d+", row.cells[0]))


def _plausibility(table: Table) -> tuple[int, bool, int, int]:
    """Rank a reading by the columns it finds, rows that fit its header, and the numbers it isolates."""
    rows = table.rows[:200]
    numbers = sum(is_number(cell) for row in rows for cell in row.cells)
    fitting = sum(len(row.cells) <= len(table.header) for row in rows)
    fits = bool(table.header) and fitting > 0.9 * len(rows)
    marked = sum(len(row.cells) > 1 for row in rows) if table.delimiter in ("\t", ";") else 0
    # Tabs and semicolons on most rows are delimiters, even where commas would cut out more numbers.
    return len(table.columns), fits, 2 * marked > len(rows) and numbers > 0, numbers
