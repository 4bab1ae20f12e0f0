"""BrainVision files, which MNE reads as continuous even when they hold segments or an average."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import mne

from cortisource.errors import InputError
from cortisource.recording.channels import electrode_key, is_ten_five
from cortisource.recording.clock import Clock
from cortisource.recording.io.contents import Channel, Contents, Trial
from cortisource.recording.io.from_mne import from_raw
from cortisource.recording.io.headers import UNREAD_START, beside, read_sections, values_of
from cortisource.recording.io.limits import check_channels
from cortisource.recording.model import Mark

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
    # MNE fails on a marker file that is not UTF-8, or has a date that cannot be.
    found = ({"data_fname": data.name} if data else {}) | ({"marker_fname": False} if markers else {})
    contents = from_raw(mne.io.read_raw_brainvision(path, overrides=found), str(path))

    frame = _SAMPLE_BYTES.get(header.get("binaryformat", ""), 0) * n_channels
    if frame and header.get("dataformat") == "BINARY" and path.suffix.lower() == ".vhdr":
        size = contents.files[0].stat().st_size
        if size % frame or size < frame * int(header.get("datapoints") or 0):
            raise InputError(contents.files[0], "it is truncated", "Export or copy the recording again")

    described = values_of(sections["channelinfos"])
    channels = [_with_unit(c, described.get(f"ch{i + 1}", "")) for i, c in enumerate(contents.channels)]
    contents = replace(contents, channels=_with_unplaced(channels))
    if markers:
        rows = read_markers(markers)
        contents = replace(contents, files=(*contents.files, markers), marks=_marks(rows, contents.rate))
        contents = _with_segments(contents, rows)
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


def _with_unplaced(channels: list[Channel]) -> list[Channel]:
    """MNE takes a channel at 0,0,0 for another sensor, even if it is called O1 or all channels are there."""
    unplaced = all(channel.kind != "eeg" for channel in channels)
    return [
        c._replace(kind="eeg")
        if c.kind == "misc" and (unplaced or is_ten_five(electrode_key(c.label)))
        else c
        for c in channels
    ]


def _marks(markers: list[list[str]], sfreq: float) -> list[Mark]:
    """The names are those that MNE gives. The first segment's marker only holds the start time."""
    return sorted(
        Mark(
            max(int(at) - 1, 0) / sfreq, int(length) / sfreq if length.isdecimal() else 0.0, f"{kind}/{text}"
        )
        for kind, text, at, length, *_ in markers
        if kind != "New Segment" or int(at) > 1
    )


def _with_segments(contents: Contents, markers: list[list[str]]) -> Contents:
    """Each segment begins with a marker that may have its date and time, to the microsecond."""
    joins, times, unread = [], {}, set()
    for kind, _, position, _, _, date in markers:
        if kind == "New Segment":
            joins.append(max(int(position) - 1, 0))
            try:
                times[joins[-1]] = datetime.strptime(date.strip(), "%Y%m%d%H%M%S%f")
            except ValueError:
                # No date, or zeros, is how the format says that there is none.
                unread |= {joins[-1]} if date.strip("0 ") else set()
    later = f"The dates of {len(unread - {0})} later segments cannot be read, and were not used."
    notes = (UNREAD_START,) * (0 in unread) + (later,) * bool(unread - {0})
    contents = replace(contents, notes=contents.notes + notes)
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
