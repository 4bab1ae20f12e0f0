"""Net Station's MFF folders: continuous, segmented and averaged."""

import io
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
from mffpy import XML

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.from_mne import (
    as_segments,
    choose_condition,
    choose_trials,
    from_raw,
    with_marks,
)
from cortisource.recording.model import Mark, Recording


def read_mff(path: Path, condition: str | None) -> Recording:
    """Open an MFF folder. An event is named by its code, and then by its label if that differs."""
    # mffpy prints a remark whenever it opens continuous data.
    with redirect_stdout(io.StringIO()):
        raw = mne.io.read_raw_egi(path)
    stored = from_raw(raw, str(path))

    def read(trial: int, first: int, stop: int) -> Array:
        with redirect_stdout(io.StringIO()):
            return stored._reader(trial, first, stop)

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
            return _segments(recording, segments, condition)
    return recording


def _segments(recording: Recording, segments: list[tuple[str, Any]], condition: str | None) -> Recording:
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

    def samples(microseconds: int) -> int:
        return round(microseconds * 1e-6 * recording.sfreq)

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
