"""Net Station's MFF folders: continuous, segmented and averaged."""

import io
import threading
from collections.abc import Callable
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
from cortisource.recording.channels import fiducial_name, is_ecg
from cortisource.recording.io import mff_xml
from cortisource.recording.io.from_mne import as_segments, choose_condition, choose_trials, with_marks
from cortisource.recording.io.identity import anonymous, blanker
from cortisource.recording.io.limits import check_size
from cortisource.recording.model import Digitised, Recording, good_spans, paused_heart, paused_reader

_REMEDY = "Copy the whole folder again"


def read_mff(path: Path, condition: str | None) -> Recording:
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
    lock = threading.Lock()

    def read_run(run: int, first: int, stop: int, signal: str = "EEG") -> Array:
        with lock, catch_warnings(action="error", category=BytesWarning):
            signals = file.get_physical_samples(
                first / sfreq, (stop - first) / sfreq, [signal], epochs[run].block_slice
            )
        return 1e-6 * signals[signal][0].astype(np.float64)

    names, digitised = _channels(path, n_channels)
    start, blank = mff_xml.read_start(path), blanker(*mff_xml.read_patient(path))
    others = mff_xml.read_other_sensors(path)
    hearts = [row for row, name in enumerate(others) if is_ecg(name)]
    aligned = file.block_sample_counts.get("PNSData") == counts
    heart = paused_heart(lambda run, a, b: read_run(run, a, b, "PNSData")[hearts[0]], firsts, stops)
    recording = Recording(
        source=str(path),
        kind="continuous",
        names=names,
        sfreq=sfreq,
        n_times=int(stops[-1]),
        spans=good_spans(int(stops[-1]), np.c_[np.r_[0, stops[:-1]], firsts]),
        digitised=digitised,
        notes=(f"Channels of other types were left out: {listing(others)}.",) if others else (),
        _reader=paused_reader(read_run, firsts, stops, n_channels),
        _heart=heart if hearts and aligned else None,
        _clock=start.replace(tzinfo=None),
    )
    if (path / "categories.xml").is_file():
        categories = XML.from_file(str(path / "categories.xml")).categories
        segments = [(blank(name), segment) for name, found in categories.items() for segment in found]
        if segments:
            return _segments(recording, segments, condition and blank(condition), per_tick)
    return _with_events(recording, start, blank)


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


def _with_events(recording: Recording, start: datetime, blank: Callable[[str], str]) -> Recording:
    marks, warnings = [], []
    for track in sorted(Path(recording.source).glob("Events*.xml")):
        try:
            marks += mff_xml.read_track(track, start)
        except mff_xml.DAMAGE:
            warnings.append(f"The event track {blank(track.name)} is damaged, and its events are missing.")
    timed = [mark._replace(onset=round(mark.onset * recording.sfreq) / recording.sfreq) for mark in marks]
    inside = [mark for mark in timed if 0 <= mark.onset <= recording.duration]
    if len(inside) < len(marks):
        warnings.append("Some marks lie outside the recorded samples: the file may have been cut short.")
    return with_marks(replace(recording, warnings=tuple(warnings)), anonymous(inside, blank))


def _segments(
    recording: Recording, segments: list[tuple[str, Any]], condition: str | None, per_tick: float
) -> Recording:
    source = recording.source
    averaged = all(s.get("name") == "Average" or "#seg" in s.get("keys", {}) for _, s in segments)
    notes, warnings = recording.notes, recording.warnings
    if averaged:
        condition, segment = segments[choose_condition([name for name, _ in segments], condition, source)]
        chosen = [segment]
    else:
        trials, pooled = choose_trials([name for name, _ in segments], condition, source)
        chosen = [segments[i][1] for i in trials if segments[i][1]["status"] != "bad"]
        warnings += pooled
        if not chosen:
            raise InputError(source, "all these segments are marked bad", "Review them in Net Station")
        if len(chosen) < len(trials):
            notes += (f"{len(trials) - len(chosen)} segments marked bad were left out.",)

    def samples(ticks: int) -> int:
        return round(ticks * per_tick)

    shapes = {
        (samples(s["endTime"] - s["beginTime"]), samples(s["evtBegin"] - s["beginTime"])) for s in chosen
    }
    if len(shapes) > 1:
        raise InputError(
            source, "its segments differ in length or baseline", "Choose one category with --condition"
        )
    n_times, baseline = shapes.pop()
    bad_numbers = {
        number
        for segment in chosen
        for status in segment["channelStatus"] or ()
        if status["signalBin"] == 1 and status["exclusion"] == "badChannels"
        for number in status["channels"]
    }
    return as_segments(
        recording,
        [samples(segment["beginTime"]) for segment in chosen],
        n_times,
        -baseline / recording.sfreq,
        kind="average" if averaged else "epochs",
        n_averaged=int(chosen[0].get("keys", {}).get("#seg", {}).get("data", 1)),
        bads=tuple(name for i, name in enumerate(recording.names) if i + 1 in bad_numbers),
        condition=condition,
        notes=notes,
        warnings=warnings,
    )
