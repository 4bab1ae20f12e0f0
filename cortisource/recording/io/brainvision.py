"""BrainVision files, which MNE reads as continuous even when they hold segments or an average."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import mne

from cortisource.errors import InputError
from cortisource.recording.clock import Clock
from cortisource.recording.io.contents import Channel, Contents, Trial
from cortisource.recording.io.from_mne import from_raw
from cortisource.recording.io.headers import beside, read_sections, values_of
from cortisource.recording.io.limits import check_channels

_SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
# The only spellings that MNE converts. A channel with another is "misc" to it.
_CONVERTED = {"V": 1.0, "mV": 1e-3, "µV": 1e-6, "uV": 1e-6, "nV": 1e-9}


def read_brainvision(path: Path) -> Contents:
    """Open a ``.vhdr`` or ``.ahdr`` header."""
    sections = read_sections(path)
    header = values_of([*sections["commoninfos"], *sections["binaryinfos"]])
    check_channels(path, n_channels := int(header.get("numberofchannels", 0)))
    # Files that were renamed or moved still have their old names, or Windows paths, in the header.
    data, markers = (
        beside(path, header.get(key, "")) or beside(path, path.stem + end)
        for key, end in (("datafile", ".eeg"), ("markerfile", path.suffix[:2] + "mrk"))
    )
    found = {key: file.name for key, file in (("data_fname", data), ("marker_fname", markers)) if file}
    contents = from_raw(mne.io.read_raw_brainvision(path, overrides=found), str(path))

    frame = _SAMPLE_BYTES.get(header.get("binaryformat", ""), 0) * n_channels
    if frame and header.get("dataformat") == "BINARY" and path.suffix.lower() == ".vhdr":
        size = contents.files[0].stat().st_size
        if size % frame or size < frame * int(header.get("datapoints") or 0):
            raise InputError(contents.files[0], "it is truncated", "Export or copy the recording again")

    described = values_of(sections["channelinfos"])
    channels = [_with_unit(c, described.get(f"ch{i + 1}", "")) for i, c in enumerate(contents.channels)]
    contents = replace(contents, channels=channels)
    if markers:
        contents = _with_segments(replace(contents, files=(*contents.files, markers)), markers)
    return _with_trials(contents, header)


def read_markers(path: Path) -> list[list[str]]:
    """Return the type, description, sample from 1, length, channel and date of each marker."""
    lines = (
        line.partition("=")[2] for line in read_sections(path)["markerinfos"] if re.match(r"Mk\d+=", line)
    )
    return [[cell.replace("\\1", ",") for cell in [*line.split(","), *[""] * 5][:6]] for line in lines]


def _with_unit(channel: Channel, description: str) -> Channel:
    unit = [*description.split(","), "", "", ""][3] or "µV"
    if channel.kind == "misc" and unit not in _CONVERTED:
        return channel._replace(kind="eeg", unit=unit.strip())
    return channel._replace(unit=unit, applied=_CONVERTED[unit]) if unit in _CONVERTED else channel


def _with_segments(contents: Contents, markers: Path) -> Contents:
    """Each segment begins with a marker that may have its date and time, to the microsecond."""
    joins, times = [], {}
    for kind, _, position, _, _, date in read_markers(markers):
        if kind == "New Segment":
            joins.append(max(int(position) - 1, 0))
            with suppress(ValueError):
                times[joins[-1]] = datetime.strptime(date.strip(), "%Y%m%d%H%M%S%f")
    if (start := times.get(0)) is None:
        return replace(contents, joins=joins, clock=Clock())
    # Some exports give every segment the time of the first.
    stamps = {frame: (time - start) / timedelta(seconds=1) for frame, time in times.items() if time != start}
    return replace(contents, joins=joins, stamps=stamps, clock=Clock(start))


def _with_trials(contents: Contents, header: dict[str, str]) -> Contents:
    length, sfreq = int(header.get("segmentdatapoints") or 0), contents.rate
    averaged = header.get("averaged", "").upper() == "YES"
    zeros = [mark.onset for mark in contents.marks if mark.name.startswith("Time 0")]
    if averaged and not length:
        length = contents.n_frames
    if length < 1 or contents.n_frames % length or not (zeros or averaged):
        return contents
    start = -(round(zeros[0] * sfreq) % length) / sfreq if zeros else 0.0
    event_at = {
        round((mark.onset + start) * sfreq): mark.name
        for mark in contents.marks
        if not mark.name.startswith(("Time 0", "New Segment", "Bad"))
    }
    averaged = averaged and length == contents.n_frames
    n_averaged = int(header.get("averagedsegments") or 1) if averaged else 1
    firsts = range(0, contents.n_frames, length)
    trials = [Trial(event_at.get(first, ""), first, length, start, n_averaged) for first in firsts]
    return replace(contents, trials=trials, averaged=averaged)
