"""ANT Neuro's .cnt, through the package antio, with the segments of its .seg file."""

import re
import struct
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cortisource._text import read_text
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.clock import Clock
from cortisource.recording.io.contents import Channel, Contents
from cortisource.recording.io.headers import beside, decode
from cortisource.recording.io.identity import blanker
from cortisource.recording.model import Mark

_OPEN = "import sys; from antio.libeep import pyeep; pyeep.read(sys.argv[1])"
_SEARCHED = 2**22
_DAY_ZERO = datetime(1899, 12, 30)


def read_ant(path: Path) -> Contents:
    """Open a ``.cnt`` file that begins with RIFF or RF64."""
    from antio.libeep import InputCNT, pyeep

    with path.open("rb") as stream:
        magic, size = struct.unpack("<4sQ", stream.read(12))
    if (size & 0xFFFFFFFF if magic == b"RIFF" else size) > path.stat().st_size:
        raise InputError(path, "it is truncated", "Copy the recording again")
    # ANT's library does not check what it reads, and would take this process down with it.
    trial = subprocess.run([sys.executable, "-P", "-c", _OPEN, path], capture_output=True, check=False)
    if trial.returncode not in (0, 1):
        cause = "ANT's own library crashes on it, or on the .evt or .seg file beside it"
        raise InputError(path, cause, "Copy its files again unchanged, or export it as EDF")
    file, lock = InputCNT(pyeep.read(str(path))), threading.Lock()
    described = [file.get_channel(i, encoding="latin-1") for i in range(file.get_channel_count())]
    usual = Counter(reference for label, _, reference, *_ in described if not label.startswith("BIP"))
    common = max(usual, key=usual.__getitem__, default="")
    channels = [
        Channel(
            label if reference in (common, "") or label.startswith("BIP") else f"{label}-{reference}",
            "misc" if label.startswith("BIP") else "eeg",
            unit,
        )
        for label, unit, reference, *_ in described
    ]

    def read(rows: Sequence[int], first: int, stop: int) -> Array:
        with lock:
            return np.array(file.get_samples_as_nparray(first, stop)[rows], float)

    sfreq, n_frames = float(file.get_sample_frequency()), file.get_sample_count()
    info = _info(path)
    start = _time(info["StartDate"], info.get("StartFraction", "0")) if "StartDate" in info else None
    segments, events = (beside(path, path.stem + end) for end in (".seg", ".evt"))
    times = _segments(segments, n_frames) if segments else {}
    born = info.get("SubjectDateOfBirth", "").split()[3:6]
    birthday = f"{1900 + int(born[2])}-{int(born[1]) + 1:02}-{int(born[0]):02}" if len(born) == 3 else ""
    return Contents(
        source=str(path),
        channels=channels,
        rate=sfreq,
        n_frames=n_frames,
        read=read,
        marks=[_mark(sfreq, *file.get_trigger(i)[:5]) for i in range(file.get_trigger_count())],
        stamps={frame: (time - start).total_seconds() for frame, time in times.items() if start and time},
        joins=list(times),
        clock=Clock(start),
        blank=blanker(info.get("SubjectName", ""), birthday),
        files=tuple(filter(None, (segments, events))),
    )


def _info(path: Path) -> dict[str, str]:
    """Read the chunk about the recording, which follows the samples. antio crashes on a file without one."""
    with path.open("rb") as file:
        head = file.read(_SEARCHED)
        file.seek(max(path.stat().st_size - _SEARCHED, 0))
        found = re.findall(rb"\[((?:Start|Subject)\w+)\]\r?\n([^\n\0]*)", head + file.read())
    return {key.decode(): decode(value) for key, value in found}


def _time(days: str, fraction: str) -> datetime | None:
    """Days count as in a spreadsheet, to the second."""
    if not 27_000 < float(days) < 100_000:
        return None
    return _DAY_ZERO + timedelta(seconds=round(float(days) * 86400) + float(fraction))


def _mark(sfreq: float, code: str, sample: int, length: int, condition: str | None, text: str | None) -> Mark:
    """The names are those that MNE gives, except that the amplifier's own words stand alone."""
    name = "/".join(filter(None, (code, condition, text)))
    if (condition or "").lower().startswith("amplifier"):
        name = condition or ""
    elif (text or "").lower() == "impedance":
        name = "impedance"
    return Mark(sample / sfreq, length / sfreq, "DC Correction" if code == "Rs" else name)


def _segments(path: Path, n_frames: int) -> dict[int, datetime | None]:
    """Each segment after the first has a line: its day, the fraction of a second and its length."""
    head, *rows = [line.split() for line in read_text(path).text.strip().split("\n")]
    if "".join(head) != f"NumberSegments={len(rows) + 1}":
        raise InputError(path, "it does not list as many segments as it says", "Copy it again")
    firsts = n_frames - np.cumsum([int(row[2]) for row in reversed(rows)], dtype=np.int64)[::-1]
    if len(rows) and not (firsts[0] >= 0 and (np.diff(firsts, append=n_frames) >= 0).all()):
        raise InputError(path, "its segments do not fit the recording", "Copy both files again")
    return {int(first): _time(*row[:2]) for first, row in zip(firsts, rows, strict=True)}
