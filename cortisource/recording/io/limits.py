"""How large a recording may be. Each reader asks as soon as it has the header, before it allocates."""

import struct
import zlib
from pathlib import Path

from cortisource.errors import InputError

MAX_CHANNELS = 2048
MAX_DAYS = 31
MAX_SFREQ = 100_000.0
MAX_MAT_BYTES = 2**31

_REMEDY = "Check the header, or export a part of the recording"
_COMPRESSED = 15


def check_channels(source: str | Path, n_channels: int) -> None:
    """Refuse too many channels."""
    if not 0 <= n_channels <= MAX_CHANNELS:
        raise InputError(source, f"it has {n_channels} channels; the limit is {MAX_CHANNELS}", _REMEDY)


def check_days(source: str | Path, seconds: float) -> None:
    """Refuse too long a recording."""
    if not (days := seconds / 86400) <= MAX_DAYS:
        raise InputError(source, f"it lasts {days:.4g} days; the limit is {MAX_DAYS}", _REMEDY)


def check_size(source: str | Path, n_channels: int, sfreq: float, n_times: float) -> None:
    """Refuse too many channels or days, and a sampling rate that cannot be."""
    check_channels(source, n_channels)
    if not 0 < sfreq <= MAX_SFREQ:
        raise InputError(source, f"its sampling rate is {sfreq:g} Hz, not 0 to {MAX_SFREQ:g}", _REMEDY)
    check_days(source, n_times / sfreq)
    if n_times < 1:
        raise InputError(source, "it holds no samples", "Export or copy the recording again")


def check_mat(path: Path) -> None:
    """Refuse a MATLAB file that is too large to be loaded whole, from the headers of its variables."""
    with path.open("rb") as file:
        header, total = file.read(128), 0
        order = {b"IM": "<", b"MI": ">"}.get(header[126:])
        if header.startswith(b"MATLAB 7.3"):
            total = _hdf5_bytes(path)
        else:
            while order and len(tag := file.read(8)) == 8:
                kind, size = struct.unpack(f"{order}II", tag)
                if (following := file.tell() + size) > path.stat().st_size or size == 0:
                    raise InputError(path, "it is truncated", "Export or copy the recording again")
                if kind == _COMPRESSED:
                    size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(4096), 8))[1]
                total += size
                file.seek(following)
    if total > MAX_MAT_BYTES:
        raise InputError(
            path,
            f"it unpacks to {total / 2**30:.1f} GB; a MATLAB file is loaded whole, and the limit is 2 GB",
            "Export it as EDF or BrainVision, or from EEGLAB as two files (.set and .fdt)",
        )


def _hdf5_bytes(path: Path) -> int:
    import h5py

    sizes: list[int] = []
    with h5py.File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)
