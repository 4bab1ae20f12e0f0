"""The BIDS sidecars beside a recording: channel types and states, events and electrodes."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cortisource._text import listing, read_table, read_text
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.channels import fiducial_name
from cortisource.recording.events import read_marks
from cortisource.recording.io.from_mne import with_marks
from cortisource.recording.model import Digitised, Recording

_MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0}


def with_sidecars(recording: Recording, path: Path) -> Recording:
    """Add what the sidecars say, if this is a BIDS file."""
    if not re.fullmatch(r"sub-[^_]+_(.*_)?i?eeg", path.stem):
        return recording
    if channels := _sidecars(path, "channels"):
        recording = _with_channels(recording, channels[-1])
    if recording.kind == "continuous" and (events := _sidecars(path, "events")):
        marks = read_marks(recording, events[-1])
        # The file's own annotations are usually a copy of these under the same names.
        names = {mark.name for mark in marks}
        own = tuple(mark for mark in recording.marks if mark.name not in names)
        recording = with_marks(replace(recording, marks=own), marks)
    if electrodes := _sidecars(path, "electrodes"):
        recording = replace(recording, digitised=_read_electrodes(electrodes[-1]))
    return recording


def coordsystem_fiducials(electrodes: Path) -> dict[str, Array]:
    """Return the fiducials that belong to an ``electrodes.tsv``, in its units."""
    path = electrodes.with_name(electrodes.name.replace("_electrodes.tsv", "_coordsystem.json"))
    if path == electrodes or not path.is_file():
        return {}
    try:
        system = json.loads(read_text(path).text)
        if system.get("AnatomicalLandmarkCoordinateSystem") not in (None, system.get("EEGCoordinateSystem")):
            return {}
        own = _MILLIMETRES.get(system.get("EEGCoordinateUnits"), 1.0)
        scale = _MILLIMETRES.get(system.get("AnatomicalLandmarkCoordinateUnits"), own) / own
        return {
            name: scale * np.array(position, float).reshape(3)
            for label, position in system.get("AnatomicalLandmarkCoordinates", {}).items()
            if (name := fiducial_name(label))
        }
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(
            path, f"it is not a BIDS coordinate system ({error})", "Correct or remove it"
        ) from None


def _sidecars(path: Path, suffix: str) -> list[Path]:
    """Return the tables in the same folder that apply to this recording, the most specific last."""
    entities = set(path.stem.split("_")[:-1])
    found = [
        table
        for table in sorted(path.parent.glob(f"sub-*_{suffix}.tsv"))
        if {part for part in table.stem.split("_")[:-1] if not part.startswith("space-")} <= entities
    ]
    return sorted(found, key=lambda table: table.stem.count("_"))


def _with_channels(recording: Recording, path: Path) -> Recording:
    table = read_table(path, {key: [key] for key in ("name", "type", "status")}, required=("name", "type"))
    names = table.strings("name")
    type_of = {name: kind.upper() for name, kind in zip(names, table.strings("type"), strict=True)}
    states = table.strings("status") if "status" in table.columns else ["good"] * len(names)
    bad = {name for name, state in zip(names, states, strict=True) if state.lower() == "bad"}
    scalp = [name for name in recording.names if type_of.get(name, "EEG") in ("EEG", "REF")]
    implanted = [name for name in recording.names if type_of.get(name) in ("ECOG", "SEEG", "DBS")]
    kept = max(scalp, implanted, key=len)
    others = [name for name in recording.names if name not in kept]
    note = (f"Channels of other types in {path.name} were left out: {listing(others)}.",) if others else ()
    return replace(
        recording,
        bads=tuple(name for name in recording.names if name in bad or name in recording.bads),
        intracranial=recording.intracranial or kept is implanted,
        notes=recording.notes + note,
    ).pick(kept)


def _read_electrodes(path: Path) -> Digitised | None:
    keys = ("name", "x", "y", "z")
    table = read_table(path, {key: [key] for key in keys}, required=keys)
    points = np.column_stack([table.numbers(axis) for axis in "xyz"])
    positions = {
        name: point
        for name, point in zip(table.strings("name"), points, strict=True)
        if np.isfinite(point).all()
    }
    return Digitised(positions, coordsystem_fiducials(path), str(path), table.warnings) if positions else None
