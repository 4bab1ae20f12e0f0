"""SimNIBS's electrode files and lead fields. Their positions are in mm, in the scanner RAS of the T1."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.spatial import KDTree

from cortisource._text import Row, Table, heading_key, is_number, listing, read_table
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel.forward import PatchLeadField
from cortisource.headmodel.model import Head
from cortisource.recording.channels import fiducial_name
from cortisource.recording.model import Digitised
from cortisource.recording.nets import assign

_ELECTRODE_TYPES = ("electrode", "referenceelectrode")
_TYPES = (*_ELECTRODE_TYPES, "fiducial", "coilpos")
_ROW_FORMAT = "Give rows of type,x,y,z,name or type,x,y,z,dx,dy,dz,name"
_FIELD = "mesh_leadfield/leadfields/tdcs_leadfield"
_NODES = "mesh_leadfield/nodes/node_coord"
# In mm from a patch's samples to the lead field's nodes, whose spacing is 3 mm when they are subsampled.
_MAX_MEDIAN_DISTANCE, _MAX_DISTANCE = 2.0, 8.0


def read_simnibs_electrodes(path: str | PathLike[str]) -> Digitised:
    """Read electrodes and fiducials from SimNIBS.

    Parameters
    ----------
    path : path
        A CSV file in SimNIBS's form, or the HDF5 file of a lead field, which has no fiducials.

    Returns
    -------
    Digitised
        Positions by name, in mm in scanner RAS: the ``digitised`` of `find_electrodes`.
    """
    path = Path(path)
    if path.suffix.lower() in (".hdf5", ".h5"):
        with _lead_field_file(path) as file:
            points = np.asarray(file[_FIELD].attrs["electrode_pos"], float).reshape(-1, 3)
            return Digitised(dict(zip(_electrode_names(file[_FIELD]), points, strict=True)), {}, str(path))

    table = read_table(path, {})
    rows, labels = [], []
    for row in table.rows:
        kind, cells = heading_key(row.cells[0]), row.cells[1:]
        if kind not in _TYPES and sum(map(is_number, row.cells)) >= 3:
            raise table.error(row, f"'{listing(row.cells[:1])}' is not a SimNIBS type", _ROW_FORMAT)
        if kind in _TYPES and kind != "coilpos":
            name = cells[6 if len(cells) >= 7 and all(map(is_number, cells[3:6])) else 3 :]
            if len(name) != 1 and (not name or is_number(name[0])):
                raise table.error(row, "it is not a position with a name", _ROW_FORMAT)
            rows.append(Row(row.line, cells[:3]))
            labels.append((kind, name[0]))
    table = replace(table, rows=tuple(rows))
    positions: dict[str, Array] = {}
    fiducials: dict[str, Array] = {}
    points = np.column_stack([table.numbers(axis) for axis in range(3)])
    for row, (kind, label), point in zip(rows, labels, points, strict=True):
        group, key = (positions, label) if kind in _ELECTRODE_TYPES else (fiducials, fiducial_name(label))
        if not np.isfinite(point).all():
            raise table.error(row, "it lacks a coordinate", "Complete or remove that row")
        if key and not np.array_equal(group.setdefault(key, point), point):
            raise table.error(row, f"{listing([label])} has a second position", "Remove one of them")
    if not positions and not fiducials:
        raise InputError(path, "it holds no electrodes or fiducials", _ROW_FORMAT)
    return Digitised(positions, fiducials, str(path), table.warnings)


def is_simnibs_table(table: Table) -> bool:
    """Tell whether most rows start with a SimNIBS type. In ``Electrode 7 x y z`` that is part of a name."""
    typed = [row.cells for row in table.rows if heading_key(row.cells[0]) in _TYPES and len(row.cells) > 3]
    typed = [cells for cells in typed if is_number(cells[1])]
    numbered = all(cells[1].isdigit() and is_number(cells[-1]) for cells in typed)
    return 2 * len(typed) > len(table.rows) and not numbered


def read_simnibs_lead_field(path: str | PathLike[str], head: Head, names: Sequence[str]) -> PatchLeadField:
    """Return a SimNIBS lead field on the patches of the same head.

    Parameters
    ----------
    path : path
        An HDF5 file of the electric field on the middle grey-matter surface, which is SimNIBS's default.
    head : Head
        From `read_simnibs_head`.
    names : sequence of str
        The channels, in the order of the rows. `read_simnibs_electrodes` gives their positions.

    Returns
    -------
    PatchLeadField
        In V/(A·m), against the average of the named channels.
    """
    path = Path(path)
    if len(names) < 2 or len(set(names)) < len(names):
        raise InputError("names", "they are not two or more distinct channels", "Name each channel once")
    with _lead_field_file(path) as file:
        stored, nodes = file[_FIELD], np.asarray(file[_NODES], float)
        known = _electrode_names(stored)
        _check_layout(path, stored, len(known), len(nodes))
        rows = assign(names, known)
        if missing := [name for name in names if name not in rows]:
            remedy = "Drop those channels, or compute the lead field for this cap"
            raise InputError(path, f"it has no electrode {listing(missing)}", remedy)
        distance, near = KDTree(nodes).query(head.patches.samples)
        if np.median(distance) > _MAX_MEDIAN_DISTANCE or distance.max() > _MAX_DISTANCE:
            cause = f"its sources are up to {distance.max():.0f} mm from this head's cortex"
            raise InputError(path, cause, "Use the head of the m2m folder that it was computed for")
        # The stored field is that of 1 A into each electrode and out of the reference; the gain is −E.
        field = np.zeros((len(names), len(head.patches), 3))
        for index, name in enumerate(names):
            if rows[name] > 0:
                field[index] = -stored[rows[name] - 1][near].mean(axis=1)
    if not np.isfinite(field).all():
        raise InputError(path, "it has values that are not finite", "Compute the lead field again")
    field -= field.mean(axis=0)
    quality = {"solver": "SimNIBS", "nodes": len(nodes), "max_source_distance_mm": float(distance.max())}
    return PatchLeadField(field, np.vecdot(field, head.patches.normal), quality)


@contextmanager
def _lead_field_file(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(path, "the lead field does not exist", "Check the path")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        remedy = "Give the HDF5 file that SimNIBS's TDCSLEADFIELD wrote"
        raise InputError(path, "it is damaged, or not a SimNIBS lead field", remedy) from error


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _electrode_names(stored: h5py.Dataset) -> list[str]:
    return [_text(name) for name in stored.attrs["electrode_names"]]


def _check_layout(path: Path, stored: h5py.Dataset, n_electrodes: int, n_nodes: int) -> None:
    remedy = "Compute it with field = 'E' and interpolation = 'middle gm'"
    if (kind := _text(stored.attrs.get("field", "E"))) != "E":
        raise InputError(path, f"it holds the field {listing([kind])}, not the electric field", remedy)
    if stored.shape != (expected := (n_electrodes - 1, n_nodes, 3)):
        raise InputError(path, f"its shape is {stored.shape}, not {expected}", remedy)
    if _text(stored.attrs["reference_electrode"]) != _electrode_names(stored)[0]:
        raise InputError(path, "its reference is not its first electrode", "Compute it again with SimNIBS 4")
