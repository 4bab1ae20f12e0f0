"""The ``electrodes.tsv`` of a BIDS recording, and what its ``coordsystem.json`` declares."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cortisource._text import fold, is_missing, listing, read_table, read_text
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.channels import fiducial_name
from cortisource.recording.io.bids_files import entities, inherited
from cortisource.recording.io.contents import Contents
from cortisource.recording.model import Digitised
from cortisource.recording.nets import assign

MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0}
# From the specification's appendix on coordinate systems.
_TEMPLATE = re.compile(r"mni|icbm|ixi|fsaverage|fslr|nihpd|oasis|talairach|uncinfant")
_AXES = {
    "ALS": re.compile(r"ctf|4dbti|kityokogawa|eeglab"),
    "RAS": re.compile(rf"captrak|(elekta)?neuromag|chietiitab|acpc|scanras|{_TEMPLATE.pattern}"),
}
_HELIX_TRAGUS = {"lhj": "lpa", "rhj": "rpa"}


@dataclass(frozen=True, eq=False)
class Declared(Digitised):
    """Positions as their file has them, with what it says of them. Files are often wrong in this.

    Attributes
    ----------
    axes
        Where x, y and z point, such as ``ALS`` for anterior, left and superior.
    millimetres
        The length of the unit.
    """

    axes: str | None = None
    millimetres: float | None = None
    intracranial: bool = False


class PictureError(InputError):
    """The positions are places on a picture, not in space."""


def with_electrodes(contents: Contents, intracranial: bool) -> Contents:
    """Add the positions of the most fitting table that has any of the channels."""
    path = Path(contents.source)
    tables, warnings = _tables(path), []
    for table in tables:
        try:
            found = _read(table)
        except PictureError as error:
            warnings.append(f"{table.name} was not used, because {error.cause}.")
            continue
        if not found.positions or found.intracranial > intracranial:
            continue
        if not assign(contents.names, list(found.positions)):
            warnings.append(f"{table.name} was not used, because it has none of the channels.")
            continue
        others = listing(other.name for other in tables if other != table)
        notes = [f"The positions are those of {table.name}, not of {others}."] * bool(others)
        return replace(contents, digitised=found, notes=(*contents.notes, *notes))
    return replace(contents, warnings=(*contents.warnings, *warnings))


def with_system(found: Digitised, table: Path) -> Declared:
    """Add to the positions of an ``electrodes.tsv`` the axes, unit and fiducials that are declared for it."""
    space, fields, source = fold(entities(table).get("space", "")), dict[str, Any](), table
    for source in inherited(table, "coordsystem.json"):
        try:
            more = dict(json.loads(read_text(source).text))
        except InputError:
            raise
        except (ValueError, TypeError, RecursionError) as error:
            raise _no_system(source, error) from None
        systems = {fold(str(more.get(f"{kind}CoordinateSystem"))) for kind in ("EEG", "iEEG")} - {"none"}
        # A file without a space in its name may describe another table.
        if not space or not systems or space in systems or "space" in entities(source):
            fields |= more
    kind = "iEEG" if any(str(key).startswith("iEEG") for key in fields) else "EEG"
    system, unit = (fold(str(fields.get(f"{kind}Coordinate{key}", ""))) for key in ("System", "Units"))
    if "pixels" in (system, unit, space):
        raise PictureError(table, "its positions are pixels of a picture", "Give positions in space")
    axes = axes_of(system or space)
    described = f"{system.upper()} {fields.get(f'{kind}CoordinateSystemDescription', '')}"
    codes = set(re.findall(r"\b(?=\w*[LR])(?=\w*[AP])(?=\w*[SI])[LRAPSI]{3}\b", described)) - {"LPA", "RPA"}
    try:
        fiducials = _fiducials(fields, system, MILLIMETRES.get(unit))
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise _no_system(source, error) from None
    return Declared(
        found.positions,
        {**fiducials, **found.fiducials},
        found.source,
        found.warnings,
        axes or (codes.pop() if len(codes) == 1 else None),
        MILLIMETRES.get(unit),
        kind == "iEEG" or table.absolute().parent.name == "ieeg",
    )


def axes_of(system: str) -> str | None:
    """Return where the axes of a coordinate system point, from its BIDS name in lower case."""
    return next((axes for axes, names in _AXES.items() if names.match(system)), None)


def _no_system(path: Path, error: Exception) -> InputError:
    return InputError(
        path, f"it is not a BIDS coordinate system ({listing([error])})", "Correct or remove it"
    )


def _fiducials(fields: dict[str, Any], system: str, millimetres: float | None) -> dict[str, Array]:
    """Return the landmarks that are in the system of the electrodes, in their unit."""
    found = {}
    for group in ("Fiducials", "AnatomicalLandmark"):
        points = fields.get(f"{group}Coordinates") or {}
        if points == "n/a" or fold(str(fields.get(f"{group}CoordinateSystem", system))) != system:
            continue
        unit = MILLIMETRES.get(fold(str(fields.get(f"{group}CoordinateUnits"))))
        for label, point in points.items():
            name = fiducial_name(label) or _HELIX_TRAGUS.get(fold(label))
            if name and not any(is_missing(str(value)) for value in np.ravel(point)):
                scale = unit / millimetres if unit and millimetres else 1.0
                found[name] = scale * np.array(point, float).reshape(3)
    return found


def _tables(recording: Path) -> list[Path]:
    """Return the tables that may apply, the best first: the most specific, then in the patient's own space.

    The ``acq`` of a table names how the positions were taken, unless it is that of another recording.
    """
    labels = entities(recording)
    recordings = recording.parent.glob(f"sub-*_{recording.name.split('_')[-1]}")
    foreign = {entities(other).get("acq") for other in recordings} - {labels.get("acq"), None}

    def rank(table: Path) -> tuple[int, int, bool, bool, str]:
        own = entities(table)
        depth, shared = len(table.parent.resolve().parts), len(own.items() & labels.items())
        return -shared, -depth, bool(_TEMPLATE.match(fold(own.get("space", "")))), "acq" in own, table.name

    tables = inherited(recording, "electrodes.tsv", own=("acq", "space", "proc"))
    return sorted((table for table in tables if entities(table).get("acq") not in foreign), key=rank)


def _read(path: Path) -> Declared:
    table = read_table(path, {key: [key] for key in ("name", "x", "y", "z")}, required=("name", "x", "y"))
    unknown = np.full(len(table.rows), np.nan)
    points = np.column_stack([table.numbers(axis) if axis in table.columns else unknown for axis in "xyz"])
    if np.isnan(points[:, 2]).all() and np.isfinite(points[:, :2]).any():
        raise PictureError(path, "its positions have only two coordinates", "Give positions in space")
    positions, twice = dict[str, Array](), set[str]()
    for name, point in zip(table.strings("name"), points, strict=True):
        if np.isfinite(point).all() and not np.array_equal(positions.setdefault(name, point), point):
            twice.add(name)
    warnings = [f"{path.name} has two positions for {listing(sorted(twice))}, so neither is used."]
    positions = {name: point for name, point in positions.items() if name not in twice}
    fiducials = {key: point for name, point in positions.items() if (key := fiducial_name(name))}
    # Nz is an electrode too.
    electrodes = {name: p for name, p in positions.items() if not fiducial_name(name) or fold(name) == "nz"}
    found = Digitised(electrodes, fiducials, str(path), (*table.warnings, *warnings * bool(twice)))
    return with_system(found, path)
