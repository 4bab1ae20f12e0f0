"""Net Station's MFF folders: continuous, segmented and averaged."""

import io
import threading
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import mne
import numpy as np
from mffpy import XML, Reader

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.from_mne import (
    as_segments,
    choose_condition,
    choose_trials,
    from_raw,
    with_marks,
)
from cortisource.recording.model import Mark, Recording, paused_reader


def read_mff(path: Path, condition: str | None) -> Recording:
    """Open an MFF folder. An event is named by its code, and then by its label if that differs."""
    # mffpy prints a remark whenever it opens continuous data.
    with redirect_stdout(io.StringIO()):
        raw = mne.io.read_raw_egi(path)
        file = Reader(str(path))
        epochs = list(file.epochs)
    stored = from_raw(raw, str(path))

    # MNE's reader would scan the header of every block again for each read: seconds, in a day's recording.
    lock = threading.Lock()
    # Old versions of the format count nanoseconds, newer ones microseconds; MNE has worked out which.
    per_tick = stored.n_times / epochs[-1].endTime
    edges = np.rint([(per_tick * epoch.beginTime, per_tick * epoch.endTime) for epoch in epochs]).astype(
        np.int64
    )
    n_channels, sfreq = len(stored.names), stored.sfreq

    def read_run(run: int, first: int, stop: int) -> Array:
        with lock, catch_warnings(action="error", category=BytesWarning):
            signals = file.get_physical_samples_from_epoch(
                epochs[run], first / sfreq, (stop - first) / sfreq, ["EEG"]
            )
        return 1e-6 * signals["EEG"][0].astype(np.float64)

    read = paused_reader(read_run, edges[:, 0], edges[:, 1], n_channels)
    marks = []
    for event in raw.annotations:
        code, label = event["description"], (event.get("extras") or {}).get("label")
        name = f"{code}/{label}" if label and label not in (code, "None") else code
        marks.append(Mark(float(event["onset"]), float(event["duration"]), name))
    recording = with_marks(replace(stored, marks=(), _reader=read, _triggers=tuple), marks)
    if (path / "categories.xml").is_file():
        categories = XML.from_file(str(path / "categories.xml")).categories
        segments = [(name, segment) for name, found in categories.items() for segment in found]
        if segments:
            return _segments(recording, segments, condition, per_tick)
    return recording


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
