"""Net Station's MFF folders: continuous, segmented and averaged."""

import io
import threading
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np
from mffpy import XML, Reader

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.channels import fiducial_name
from cortisource.recording.clock import Clock
from cortisource.recording.io import mff_xml
from cortisource.recording.io.contents import Channel, Contents, Trial
from cortisource.recording.io.headers import across
from cortisource.recording.io.identity import blanker
from cortisource.recording.io.limits import check_size
from cortisource.recording.model import Digitised, Mark

_REMEDY = "Copy the whole folder again"


def read_mff(path: Path) -> Contents:
    """Open an MFF folder, without MNE's reader, which takes gigabytes for the index of a day's samples."""
    if not path.is_dir():
        raise InputError(
            path, "it is a file, and an MFF recording is a folder", "Unpack it, or copy it again"
        )
    if lacking := [name for name in ("info.xml", "epochs.xml", "signal1.bin") if not (path / name).is_file()]:
        raise InputError(path, f"it lacks {listing(lacking)}", _REMEDY)
    # mffpy prints a remark whenever it opens continuous data.
    with redirect_stdout(io.StringIO()):
        file = Reader(str(path))
        epochs = list(file.epochs)
    n_channels, sfreq = file.num_channels["EEG"], float(file.sampling_rates["EEG"])
    counts = file.block_sample_counts["EEG"]
    check_size(path, n_channels, sfreq, sum(counts))
    lengths = np.array([sum(counts[epoch.block_slice]) for epoch in epochs])
    ticks = np.array([(epoch.beginTime, epoch.endTime) for epoch in epochs], float)
    # Old versions of the format count nanoseconds, newer ones microseconds.
    per_tick = sfreq * (1e-9 if np.diff(ticks).sum() * 1e-6 * sfreq > 500 * lengths.sum() else 1e-6)
    check_size(path, n_channels, sfreq, per_tick * ticks.max())
    firsts = np.rint(per_tick * ticks[:, 0]).astype(np.int64)
    stops = firsts + lengths
    if (np.abs(stops - per_tick * ticks[:, 1]) > 1.5).any() or (firsts < np.r_[0, stops[:-1]]).any():
        raise InputError(path, "it is truncated or damaged: its samples do not fill its epochs", _REMEDY)
    lock, edges = threading.Lock(), np.r_[0, np.cumsum(lengths)]
    names, digitised = _channels(path, n_channels)
    others, bad = mff_xml.read_other_sensors(path), mff_xml.read_bad_channels(path)
    channels = [Channel(name, bad=row + 1 in bad) for row, name in enumerate(names)]
    aligned = file.block_sample_counts.get("PNSData") == counts and file.num_channels["PNSData"] >= len(
        others
    )
    channels += [Channel(name, "bio") for name in others if aligned]
    apart = f"Channels of other types were left out: {listing(others)}."

    def read(rows: Sequence[int], first: int, stop: int) -> Array:
        signal, own = ("EEG", 0) if rows[0] < n_channels else ("PNSData", n_channels)

        def part(run: int, a: int, b: int) -> Array:
            with lock, catch_warnings(action="error", category=BytesWarning):
                found = file.get_physical_samples(
                    a / sfreq, (b - a) / sfreq, [signal], epochs[run].block_slice
                )
            return 1e-6 * found[signal][0][np.subtract(rows, own)].astype(np.float64)

        return across(edges, part, first, stop)

    start = mff_xml.read_start(path)
    contents = Contents(
        source=str(path),
        channels=channels,
        rate=sfreq,
        n_frames=int(edges[-1]),
        read=read,
        stamps=dict(zip(edges.tolist(), (firsts / sfreq).tolist(), strict=False)),
        joins=edges.tolist(),
        timed=True,
        clock=Clock(start.replace(tzinfo=None), zone=start.utcoffset(), padded=True),
        digitised=digitised,
        blank=blanker(*mff_xml.read_patient(path)),
        notes=(apart,) if others and not aligned else (),
    )
    if (path / "categories.xml").is_file():
        categories = XML.from_file(str(path / "categories.xml")).categories
        if segments := [(name, segment) for name, found in categories.items() for segment in found]:
            trials = [_trial(name, segment, per_tick, sfreq, n_channels) for name, segment in segments]
            averaged = all(s.get("name") == "Average" or "#seg" in s.get("keys", {}) for _, s in segments)
            return replace(contents, trials=trials, averaged=averaged)
    marks, warnings = _events(path, start, per_tick, sfreq, contents.blank)
    return replace(contents, marks=marks, warnings=warnings)


def _channels(path: Path, n_channels: int) -> tuple[tuple[str, ...], Digitised | None]:
    if not (path / "coordinates.xml").is_file():
        return tuple(f"E{n + 1}" for n in range(n_channels)), None
    sensors = mff_xml.read_sensors(path / "coordinates.xml")
    channels = sorted((sensor for sensor in sensors if sensor.is_channel), key=lambda sensor: sensor.number)
    # Some amplifiers store no channel for the reference, which comes last.
    if len(channels) - n_channels not in (0, 1) or len({sensor.name for sensor in channels}) < len(channels):
        cause = f"its coordinates.xml does not name the {n_channels} channels of its signal, each once"
        raise InputError(path, cause, _REMEDY)
    positions = {sensor.name: 10 * sensor.position for sensor in channels}
    fiducials = {name: 10 * sensor.position for sensor in sensors if (name := fiducial_name(sensor.name))}
    return tuple(positions)[:n_channels], Digitised(positions, fiducials, str(path))


def _events(
    path: Path, start: datetime, per_tick: float, sfreq: float, blank: Callable[[str], str]
) -> tuple[list[Mark], tuple[str, ...]]:
    marks, warnings = [], []
    for track in sorted(path.glob("Events*.xml")):
        try:
            marks += mff_xml.read_track(track, start, per_tick / sfreq)
        except (InputError, *mff_xml.DAMAGE):
            warnings.append(f"The event track {blank(track.name)} is damaged, and its events are missing.")
    # An event that is a moment is given one sample or one millisecond.
    moment = 1.001 * max(1 / sfreq, 1e-3)
    return [
        Mark(round(onset * sfreq) / sfreq, duration if duration > moment else 0.0, name)
        for onset, duration, name in marks
    ], tuple(warnings)


def _trial(name: str, segment: dict[str, Any], per_tick: float, sfreq: float, n_channels: int) -> Trial:
    begin = segment["beginTime"]
    return Trial(
        name,
        first=round(begin * per_tick),
        n_times=round((segment["endTime"] - begin) * per_tick),
        start=-round((segment["evtBegin"] - begin) * per_tick) / sfreq,
        n_averaged=int(segment.get("keys", {}).get("#seg", {}).get("data", 1)),
        bad=segment["status"] == "bad",
        bad_rows=tuple(
            number - 1
            for status in segment["channelStatus"] or ()
            if status["signalBin"] == 1 and status["exclusion"] == "badChannels"
            for number in status["channels"]
            if 0 < number <= n_channels
        ),
    )
