"""EGI's simple binary format. MNE's reader holds each event code as a whole channel, and shifts the clock."""

import struct
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np

from cortisource.errors import InputError
from cortisource.recording.clock import Clock
from cortisource.recording.io.contents import Channel, Contents
from cortisource.recording.io.headers import UNREAD_START, frame_reader
from cortisource.recording.io.limits import check_size
from cortisource.recording.model import Mark

_HEADER = struct.Struct(">i6hi5hih")
_TYPES = {2: ">i2", 4: ">f4", 6: ">f8"}
_AMPLIFIER_CODES = ("sync", "TREV")
_NEW_EPOCH = "epoc"  # the code of the first sample after each pause
_SEARCHED_BYTES = 2**30
_BLOCK_VALUES = 2**22


def read_egi_raw(path: Path) -> Contents:
    """Open a continuous ``.raw`` file."""
    with path.open("rb") as file:
        fields = _HEADER.unpack(file.read(_HEADER.size))
        version, *when, milliseconds, sfreq, n_channels, _, bits, full_scale, n_times, n_codes = fields
        if version - 1 in _TYPES:
            raise InputError(path, "it is a segmented EGI file", "Give the MFF, or export it as continuous")
        if version not in _TYPES or n_codes < 0:
            raise ValueError("no EGI header")
        codes = [file.read(4).decode("latin1") for _ in range(n_codes)]
    check_size(path, n_channels, sfreq, n_times)
    kind, width, offset = np.dtype(_TYPES[version]), n_channels + n_codes, _HEADER.size + 4 * n_codes
    if (present := (path.stat().st_size - offset) // (width * kind.itemsize)) < n_times:
        cause = f"it is truncated: it holds {max(present, 0)} of {n_times} samples"
        raise InputError(path, cause, "Export or copy the recording again")
    volts = 1e-6 * (full_scale / 2.0**bits if full_scale and bits else 1.0)
    frames = frame_reader(path, _TYPES[version], width, offset)

    @cache
    def events() -> list[Mark]:
        """An event that lasts several samples counts once."""
        marks, size = [], _BLOCK_VALUES // width
        before = np.zeros((n_codes, 1), bool)
        for first in range(0, n_times if n_codes else 0, size):
            on = np.c_[before, frames(first, min(first + size, n_times))[n_channels:] != 0]
            for row, sample in np.argwhere(on[:, 1:] & ~on[:, :-1]).tolist():
                marks.append(Mark((first + sample) / sfreq, 0.0, codes[row]))
            before = on[:, -1:]
        return [mark for mark in marks if mark.name not in _AMPLIFIER_CODES]

    try:
        clock, notes = Clock(datetime(*when) + timedelta(milliseconds=milliseconds)), tuple[str, ...]()
    except (ValueError, OverflowError):
        clock, notes = Clock(), (UNREAD_START,)
    searched = path.stat().st_size <= _SEARCHED_BYTES or not n_codes or _NEW_EPOCH in codes
    marks = events() if searched else []
    note = "The file is long, so its events are read only if --events or --seizures names them."
    return Contents(
        source=str(path),
        channels=[Channel(f"E{n + 1}") for n in range(n_channels)],
        rate=float(sfreq),
        n_frames=n_times,
        read=lambda rows, first, stop: volts * frames(first, stop)[rows].astype(np.float64),
        marks=marks,
        triggers=tuple if searched else events,
        joins=[round(mark.onset * sfreq) for mark in marks if mark.name == _NEW_EPOCH],
        clock=clock,
        notes=notes if searched else (*notes, note),
    )
