"""Neuroscan's continuous files. MNE's reader must be told the width of a sample, and passes over pauses."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.clock import clock_at
from cortisource.recording.io.contents import Channel, Contents
from cortisource.recording.io.headers import day_of, decode, frame_reader, seconds_of
from cortisource.recording.io.identity import blanker
from cortisource.recording.io.limits import check_size
from cortisource.recording.model import Mark

_SETUP = 900
# The x and y of an electrode are left out: they place its trace on the screen, and are no position.
_ELECTRODE = np.dtype(
    {
        "names": ["label", "bad", "baseline", "sensitivity", "calibration"],
        "formats": ["S10", "u1", "<i2", "<f4", "<f4"],
        "offsets": [0, 14, 47, 59, 71],
        "itemsize": 75,
    }
)
_EVENT_BYTES = {1: 8, 2: 19, 3: 19}
# The upper four bits of an event's keypad byte.
_DC_RESET, _REJECT, _ACCEPT, _PAUSE = 0xB, 0xC, 0xD, 0xE


def read_neuroscan(path: Path) -> Contents:
    """Open a ``.cnt`` file of 16 or 32 bits."""
    with path.open("rb") as file:
        setup = file.read(_SETUP)
        if not setup.lower().startswith(b"version") and b"\0" not in setup:
            raise ValueError("no Neuroscan header")
        n_channels, sfreq = struct.unpack_from("<H4xH", setup, 370)
        check_size(path, n_channels, sfreq, 1)
        electrodes = np.frombuffer(file.read(_ELECTRODE.itemsize * n_channels), _ELECTRODE, n_channels)
        (declared,), (end, block) = (
            struct.unpack_from("<I", setup, 864),
            struct.unpack_from("<I4xi", setup, 886),
        )
        begin, size = file.tell(), path.stat().st_size
        # The position of the event table, which follows the samples, has only its lower 32 bits here.
        end += (size - end) // 2**32 * 2**32 if size > end else 0
        if not begin < end <= size:
            raise InputError(path, "it is truncated: its event table is missing", "Copy the recording again")
        file.seek(end)
        kind, length, skipped = struct.unpack("<BII", file.read(9)) if end < size else (1, 0, 0)
        file.seek(skipped, 1)
        table = file.read(min(length, size))
    width = _sample_bytes(path, begin, end - begin, declared * n_channels)
    # Old amplifiers store a block of samples of each channel in turn.
    block = max(block // width, 1)
    n_frames = (end - begin) // (n_channels * width * block) * block
    blocks = frame_reader(path, f"<i{width}", n_channels * block, begin)
    baseline = electrodes["baseline"][:, None].astype(float)
    volts = 1e-6 / 204.8 * (electrodes["sensitivity"].astype(float) * electrodes["calibration"])[:, None]

    def read(rows: Sequence[int], first: int, stop: int) -> Array:
        stored = blocks(first // block, -(-stop // block)).reshape(n_channels, block, -1)[rows]
        samples = stored.transpose(0, 2, 1).reshape(len(rows), -1)[:, first % block :][:, : stop - first]
        return (samples - baseline[rows]) * volts[rows]

    size = _EVENT_BYTES[kind]
    events = [struct.unpack_from("<HBBI", table, at) for at in range(0, len(table) - size + 1, size)]
    samples = [at if kind == 3 else (at - begin) // (n_channels * width) for *_, at in events]
    n_frames = declared if 0.9 * n_frames <= declared <= n_frames else n_frames
    return Contents(
        source=str(path),
        channels=[
            Channel(decode(e["label"]) or str(i + 1), bad=bool(e["bad"])) for i, e in enumerate(electrodes)
        ],
        rate=float(sfreq),
        n_frames=n_frames,
        read=read,
        marks=_marks(events, samples, sfreq, n_frames),
        joins=[sample for event, sample in zip(events, samples, strict=True) if event[2] >> 4 == _PAUSE],
        clock=clock_at(
            day_of(decode(setup[225:235]), "%m %d %y", "%m %d %Y", "%d %m %y", "%d %m %Y"),
            seconds_of(decode(setup[235:247])),
        ),
        blank=blanker(decode(setup[121:141])),
    )


def _sample_bytes(path: Path, begin: int, n_bytes: int, declared: int) -> int:
    """No field gives the width. The count of samples does, if it is filled in, and so do the samples."""
    if n_bytes in (2 * declared, 4 * declared):
        return n_bytes // declared
    count = min(4096, n_bytes // 4 * 2)
    places = begin + 4 * np.linspace(0, (n_bytes - 2 * count) // 4, 8).astype(int)
    words = np.concatenate([np.fromfile(path, "<i2", count, offset=int(at)) for at in places]).astype(int)
    # The upper half of a sample of 32 bits holds little more than its sign.
    lower, upper = words[0::2], words[1::2]
    if (upper == lower >> 15).all() or np.abs(upper).mean() < np.abs(lower).mean() / 20:
        return 4
    return 2


def _marks(
    events: Sequence[tuple[int, ...]], samples: Sequence[int], sfreq: float, n_frames: int
) -> list[Mark]:
    """An event points to the end of its sample. The names are those that MNE gives."""
    marks, rejected = [], None
    for (stimulus, key, pad, _), sample in zip(events, samples, strict=True):
        time, flag = max(sample - 1, 0) / sfreq, pad >> 4
        if flag == _REJECT and rejected is None:
            rejected = time
        elif flag == _ACCEPT and rejected is not None:
            marks.append(Mark(rejected, time - rejected, "BAD_0"))
            rejected = None
        elif flag == _DC_RESET:
            marks.append(Mark(time, 0.0, "DC Correction"))
        if pad & 0xF or key or stimulus:
            name = (
                f"KeyPad Response {pad & 0xF}"
                if pad & 0xF
                else f"Keyboard Response {key}"
                if key
                else stimulus
            )
            marks.append(Mark(time, 0.0, str(name)))
    return marks + ([] if rejected is None else [Mark(rejected, n_frames / sfreq - rejected, "BAD_0")])
