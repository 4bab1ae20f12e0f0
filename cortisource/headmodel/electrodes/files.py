"""Electrode files. Units and axes are left as they are: `find_electrodes` works them out."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from cortisource._text import Row, Table, is_missing, is_number, listing, read_table, read_text
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel.electrodes.geometry import FIDUCIALS
from cortisource.headmodel.simnibs_eeg import is_simnibs_table, read_simnibs_electrodes
from cortisource.recording.channels import fiducial_name
from cortisource.recording.io import mff_xml
from cortisource.recording.io.bids import with_sidecars
from cortisource.recording.io.bids_electrodes import Declared, with_system
from cortisource.recording.io.fif import check_fif
from cortisource.recording.io.formats import open_file
from cortisource.recording.io.from_mne import digitised_in
from cortisource.recording.model import Digitised

_COLUMNS = {
    "name": [
        *("name", "names", "label", "labels", "electrode", "electrodename", "channel", "channelname"),
        *("chname", "site", "sensor", "contact", "number"),
    ],
    **{
        axis: [stem + unit for stem in (axis, f"pos{axis}", f"{axis}coord") for unit in ("", "mm", "cm", "m")]
        for axis in "xyz"
    },
    "theta": ["theta"],
    "phi": ["phi"],
    "radius": ["radius"],
    "eeglab": ["sphtheta"],
}
# BESA's other identifiers are those of polygraphic, intracranial and MEG channels.
_BESA_SCALP = ("EEG", "SCP", "REF", "FID")
_BESA_OTHERS = ("POL", "PGR", "ICR", "MEG")
_REMEDY = "Give a table with the columns name, x, y and z"


class InScanner(Declared):
    """Positions in mm in the scanner RAS of some MRI, which may be that of the head in use."""


def read_positions(path: Path) -> Digitised:
    """Read the positions in an electrode file, or in the header of a recording."""
    name = path.name.lower()
    if name.endswith((".set", ".mff", ".vhdr")):
        if found := with_sidecars(open_file(path)).digitised:
            return found
        raise InputError(path, "it holds no electrode positions", _REMEDY)
    if name.endswith((".fif", ".fif.gz", ".bvct", ".bvef", ".hpts", ".csd")):
        return _read_with_mne(path)
    if name.endswith(".xml"):
        return _read_egi(path)
    if name.endswith(".elc"):
        return _read_asa(path)
    if name.endswith(".elp") and re.search(r"(?m)^%[FN]\s", read_text(path).text):
        return _read_polhemus(path)
    if name.endswith((".hdf5", ".h5")) or is_simnibs_table(read_table(path, {})):
        return InScanner(**vars(read_simnibs_electrodes(path)), axes="RAS", millimetres=1.0)

    table = read_table(path, _COLUMNS)
    columns = set(table.columns)
    if {"x", "y", "z"} <= columns:
        points = np.column_stack([table.numbers(axis) for axis in "xyz"])
        # EEGLAB's x points to the nose and its y to the left.
        points = points[:, [1, 0, 2]] * [-1, 1, 1] if name.endswith(".ced") or "eeglab" in columns else points
    elif {"theta", "phi"} <= columns:
        points = _from_besa(table.numbers("theta"), table.numbers("phi"))
    elif {"theta", "radius"} <= columns:
        points = _from_polar(table.numbers("theta"), table.numbers("radius"))
    elif columns & {"x", "y", "z"}:
        absent = listing(axis for axis in "xyz" if axis not in columns)
        raise InputError(path, f"it has no column {absent}", _REMEDY)
    else:
        return _read_besa(table) if name.endswith(".elp") else _read_headless(table)
    # A column of names without a heading is the first, as pandas and R write it.
    if "name" not in columns and 0 in table.columns.values():
        raise InputError(path, "it has no column of electrode names", _REMEDY)
    found = _collect(table, table.strings(table.columns.get("name", 0)), points)
    return with_system(found, path) if name.endswith("_electrodes.tsv") else found


def _read_headless(table: Table) -> Digitised:
    """Read ``name x y z`` (SFP), ``[number] x y z name`` (XYZ) or EEGLAB's LOCS."""
    angular = table.path.suffix.lower() in (".loc", ".locs", ".eloc")
    n_values = 2 if angular else 3
    full = [
        i
        for i, row in enumerate(table.rows)
        if len(row.cells) > n_values and sum(map(is_number, row.cells)) >= n_values
    ]
    if not full:
        raise InputError(table.path, "it has no rows with a name and a position", _REMEDY)
    # A broken row among the positions is an error; a title, a closing remark or a bare name is not.
    rows = table.rows[full[0] : full[-1] + 1]
    rows += tuple(row for row in table.rows[full[-1] + 1 :][:1] if _is_cut_short(row))
    names_last = Counter(_is_value(row.cells[-1]) for row in rows).most_common(1)[0][0] is False
    prefix = Counter(row.cells[0] for row in rows).most_common(1)[0]

    names, values = [], []
    for row in rows:
        cells = tuple(filter(None, row.cells))
        if len(cells) == 1 and not is_number(cells[0]):
            continue
        if names_last:
            split = next((i for i, cell in enumerate(cells) if not _is_value(cell)), len(cells) - 1)
            label, numbers = cells[split:], cells[max(split - n_values, 0) : split]
        else:
            label, numbers = cells[:-n_values], cells[-n_values:]
            if angular:
                label, numbers = cells[-1:], cells[1:3]
            elif len(label) > 1 and is_number(label[0]) and not is_number(label[1]):
                label = label[1:]
            elif len(label) > 1 and is_number(label[-1]) and (label[0] != prefix[0] or prefix[1] < 3):
                raise table.error(row, "it has more than three numbers and there is no header", _REMEDY)
        if not label or len(numbers) < n_values:
            raise table.error(row, f"it is not a name with {n_values} coordinates", _REMEDY)
        names.append(" ".join(label))
        values.append(Row(row.line, tuple(numbers)))
    table = replace(table, rows=tuple(values))
    columns = [table.numbers(index) for index in range(n_values)]
    return _collect(table, names, _from_polar(*columns) if angular else np.column_stack(columns))


def _read_besa(table: Table) -> Digitised:
    """Read ``[identifier] name theta phi [radius]``. The angles of other sensors are only placeholders."""
    names, rows = [], []
    for row in table.rows:
        cells = tuple(filter(None, row.cells))
        kind, worded = cells[0].upper(), len(cells) > 1 and not _is_value(cells[1])
        # A name can be a number, and REF can be a name.
        if worded or (kind in _BESA_SCALP + _BESA_OTHERS and len(cells) > 3 + (kind == "REF")):
            if kind not in _BESA_SCALP:
                continue
            cells = cells[1:]
        words = next((i for i in range(1, len(cells)) if _is_value(cells[i])), len(cells))
        if len(cells) - words == 1:
            raise table.error(row, "it is not a name with 2 coordinates", _REMEDY)
        names.append(" ".join(cells[:words]))
        rows.append(Row(row.line, cells[words:]))
    table = replace(table, rows=tuple(rows))
    return _collect(table, names, _from_besa(table.numbers(0), table.numbers(1)))


def _read_polhemus(path: Path) -> Digitised:
    """Read the other ELP: ``%F x y z`` for nasion, LPA and RPA, and ``x y z`` below each ``%N name``."""
    text, notes = read_text(path)
    names, rows, name, fiducials = [], [], "", iter(FIDUCIALS)
    for number, line in enumerate(text.split("\n"), 1):
        first, *rest = line.split() or ["//"]
        if first == "%N":
            name = " ".join(rest)
        elif first == "%F" or (name and is_number(first) and len(rest) == 2):
            names.append(next(fiducials, "") if first == "%F" else name)
            rows.append(Row(number, tuple(rest) if first == "%F" else (first, *rest)))
            name = ""
    table = Table(path, (), {}, tuple(rows), " ", notes)
    found = _collect(table, names, np.column_stack([table.numbers(axis) for axis in range(3)]))
    return Declared(**vars(found), axes="ALS")


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def _is_cut_short(row: Row) -> bool:
    return len(row.cells) > 1 and any(is_number(cell) and not cell.isdigit() for cell in row.cells)


def _from_besa(theta: Array, phi: Array) -> Array:
    """Theta is the angle from the vertex, negative on the left; phi turns from the right ear to the nose."""
    theta, phi = np.deg2rad(theta), np.deg2rad(phi)
    return np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]


def _from_polar(theta: Array, radius: Array) -> Array:
    """EEGLAB's flat map: theta turns from the nose to the right, and radius 0.5 is 90° from the vertex."""
    return _from_besa(180 * radius, 90 - theta)


def _read_asa(path: Path) -> Digitised:
    text, notes = read_text(path)
    parts = re.search(r"(?ims)^\s*Positions\s*$(.*?)^\s*Labels\s*$(.*?)(?:^\s*Number\w+\s*=|\Z)", text)
    if not parts:
        raise InputError(path, "it lacks the Positions or the Labels of an ELC file", _REMEDY)
    top = text.count("\n", 0, parts.start(1)) + 1
    lines = [(top + i, line) for i, line in enumerate(parts[1].split("\n")) if line.strip()]
    rows = tuple(Row(number, tuple(line.rpartition(":")[2].split())) for number, line in lines)
    names = [line.strip() for line in parts[2].splitlines() if line.strip()]
    if len(names) != len(rows):
        names = parts[2].split()
    if len(names) != len(rows):
        raise InputError(path, f"it has {len(rows)} positions but {len(names)} labels", "Copy the file again")
    table = Table(path, (), {}, rows, " ", notes)
    return _collect(table, names, np.column_stack([table.numbers(axis) for axis in range(3)]))


def _read_egi(path: Path) -> Digitised:
    try:
        sensors = mff_xml.read_sensors(path)
    except InputError:
        raise
    except mff_xml.DAMAGE:
        sensors = []
    names, points = [sensor.name for sensor in sensors], [sensor.position for sensor in sensors]
    if not names:
        raise InputError(path, "it is not a complete coordinates.xml of Net Station", _REMEDY)
    return _collect(Table(path, (), {}, (), ""), names, np.array(points))


def _read_with_mne(path: Path) -> Digitised:
    readers: dict[str, Callable[[Path], Any]] = {
        ".bvct": mne.channels.read_dig_captrak,
        ".hpts": mne.channels.read_dig_hpts,
        # By default MNE would scale a measured cap to the size of its own head.
        ".bvef": partial(mne.channels.read_custom_montage, head_size=None),
        ".csd": mne.channels.read_custom_montage,
    }
    if path.suffix.lower() not in readers:
        check_fif(path)
    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            if path.suffix.lower() in readers:
                montage = readers[path.suffix.lower()](path)
            elif found := _in_fif_header(path):
                return found
            else:
                montage = mne.channels.read_dig_fif(path)
            content = montage.get_positions()
    except Exception:  # MNE's readers fail on damaged files with errors of every type.
        raise InputError(path, "it is damaged, or holds no electrode positions", _REMEDY) from None
    found = _collect(
        Table(path, (), {}, (), ""), list(content["ch_pos"]), np.array([*content["ch_pos"].values()])
    )
    return replace(
        found, fiducials={**found.fiducials, **{k: content[k] for k in FIDUCIALS if content[k] is not None}}
    )


def _in_fif_header(path: Path) -> Digitised | None:
    try:
        return digitised_in(mne.io.read_info(path), str(path))
    except ValueError:
        return None


def _collect(table: Table, names: Sequence[str], points: Array) -> Digitised:
    """Sort named points into electrodes and fiducials. Nz can be both."""
    positions: dict[str, Array] = {}
    fiducials: dict[str, Array] = {}
    for name, point in zip(names, points, strict=True):
        if not name or name.lower() == "headshape" or np.isnan(point).all():
            continue
        if np.isnan(point).any():
            raise InputError(
                table.path, f"{listing([name])} lacks a coordinate", "Complete or remove that row"
            )
        if name in positions and not np.array_equal(positions[name], point):
            raise InputError(table.path, f"{listing([name])} has two positions", "Remove one of them")
        fiducial, electrode = fiducial_name(name), name.lower() == "nz"
        if fiducial and not (electrode and fiducial in fiducials):
            fiducials[fiducial] = point
        if electrode or not fiducial:
            positions[name] = point
    if not positions:
        raise InputError(table.path, "it holds no electrode positions", _REMEDY)
    return Digitised(positions, fiducials, str(table.path), table.warnings)
