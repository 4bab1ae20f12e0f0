"""BrainVision files, which MNE reads as continuous even when they hold segments or an average."""

import re
from pathlib import Path

import mne
import numpy as np

from cortisource._text import MAX_BYTES
from cortisource.errors import InputError
from cortisource.recording.io.from_mne import as_segments, choose_trials, from_raw
from cortisource.recording.io.limits import check_channels
from cortisource.recording.model import Recording

_SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read_ini(path: Path) -> dict[str, str]:
    """Return the keys of a BrainVision or Persyst header, each with the first word of its value."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError("too large for a header")
    return dict(re.findall(r"(?m)^(\w+) *= *(\S*)", path.read_text("latin1")))


def read_brainvision(path: Path, condition: str | None) -> Recording:
    """Open a ``.vhdr`` or ``.ahdr`` header."""
    header = read_ini(path)
    check_channels(path, int(header.get("NumberOfChannels", 0)))
    raw = mne.io.read_raw_brainvision(path)
    recording = from_raw(raw, str(path))

    frame = _SAMPLE_BYTES.get(header.get("BinaryFormat", ""), 0) * int(header.get("NumberOfChannels", 0))
    data = Path(raw.filenames[0])
    if frame and header.get("DataFormat") == "BINARY" and path.suffix.lower() == ".vhdr":
        size = data.stat().st_size
        if size % frame or size < frame * int(header.get("DataPoints") or 0):
            raise InputError(data, "it is truncated", "Export or copy the recording again")

    length = int(header.get("SegmentDataPoints") or 0)
    averaged = header.get("Averaged", "").upper() == "YES"
    zeros = [mark.onset for mark in recording.marks if mark.name.startswith("Time 0")]
    if averaged and not length:
        length = recording.n_times
    if not length or recording.n_times % length or not (zeros or averaged):
        return recording
    start = -(round(zeros[0] * recording.sfreq) % length) / recording.sfreq if zeros else 0.0
    firsts = np.arange(0, recording.n_times, length)
    if averaged and len(firsts) == 1:
        n_averaged = int(header.get("AveragedSegments") or 1)
        return as_segments(recording, [0], length, start, kind="average", n_averaged=n_averaged)

    event_at = {
        round((mark.onset + start) * recording.sfreq): mark.name
        for mark in recording.marks
        if not mark.name.startswith(("Time 0", "New Segment", "Bad"))
    }
    trials, pooled = choose_trials([event_at.get(int(first), "") for first in firsts], condition, str(path))
    good = [
        int(firsts[trial])
        for trial in trials
        if any(a <= firsts[trial] and firsts[trial] + length <= b for a, b in recording.spans)
    ]
    if not good:
        raise InputError(path, "all these segments are marked bad", "Review their markers")
    left_out = (f"{len(trials) - len(good)} segments marked bad were left out.",)
    return as_segments(
        recording,
        good,
        length,
        start,
        kind="epochs",
        condition=condition,
        notes=recording.notes + (left_out if len(good) < len(trials) else ()),
        warnings=recording.warnings + pooled,
    )
