"""The XML files in an MFF folder."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from defusedxml import ElementTree

from cortisource._text import read_text
from cortisource._types import Array
from cortisource.recording.model import Mark

DAMAGE = (ValueError, OverflowError, TypeError, ElementTree.ParseError)
_AMPLIFIER_CODES = ("sync", "TREV")


class Sensor(NamedTuple):
    """An electrode or a fiducial, with its position in cm."""

    number: int
    name: str
    is_channel: bool
    position: Array


def read_sensors(path: Path) -> list[Sensor]:
    """Read ``coordinates.xml`` or ``sensorLayout.xml``."""
    sensors = []
    for sensor in _elements(path, "sensor"):
        number, name = int(_field(sensor, "number")), _field(sensor, "name")
        position = np.array([float(_field(sensor, axis)) for axis in "xyz"])
        name = name if name not in ("", "None") else f"E{number}"
        sensors.append(Sensor(number, name, _field(sensor, "type") in ("0", "1"), position))
    return sensors


def read_track(path: Path, start: datetime, tick: float) -> list[Mark]:
    """Read an event track. An event is named by its code, and then by its label if that differs.

    Durations count in the ticks of the file's epochs, each of `tick` seconds.
    """
    marks = []
    for event in _elements(path, "event"):
        code, label = _field(event, "code"), _field(event, "label")
        onset = (datetime.fromisoformat(_field(event, "beginTime")) - start).total_seconds()
        duration = tick * int(_field(event, "duration") or 0)
        if code not in _AMPLIFIER_CODES:
            marks.append(Mark(onset, duration, code if label in ("", code, "None") else f"{code}/{label}"))
    return marks


def read_start(folder: Path) -> datetime:
    """Return the time of the first sample, in the zone of the clinic."""
    return datetime.fromisoformat(next(_elements(folder / "info.xml", "recordTime")).text.strip())


def read_patient(folder: Path) -> Iterator[str]:
    """Yield the names and the birth date of the patient, or of those who are in an average."""
    for path in (*folder.glob("subject.xml"), *sorted(folder.glob("subjects/*.xml"))):
        for field in _elements(path, "field"):
            if any(word in _field(field, "name") for word in ("Name", "Birth")):
                yield _field(field, "data")


def read_bad_channels(folder: Path) -> set[int]:
    """Return the numbers of the channels that are marked bad for the whole recording."""
    lists = (element for path in folder.glob("info1.xml") for element in _elements(path, "channels"))
    texts = [element.text or "" for element in lists if element.get("exclusion") == "badChannels"]
    return {int(number) for number in " ".join(texts).replace(",", " ").split()}


def read_other_sensors(folder: Path) -> list[str]:
    """Return the names of ECG, EMG and the other signals beside the EEG."""
    return [
        _field(sensor, "name") for path in folder.glob("pnsSet.xml") for sensor in _elements(path, "sensor")
    ]


def _elements(path: Path, tag: str) -> Iterator[Any]:
    return ElementTree.fromstring(read_text(path).text.lstrip()).iterfind(f".//{{*}}{tag}")


def _field(element: Any, tag: str) -> str:
    return (element.findtext(f"{{*}}{tag}") or "").strip()
