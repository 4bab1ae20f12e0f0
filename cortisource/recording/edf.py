"""EDF and BDF, with what MNE's reader passes over: truncation, mixed rates, units and pauses."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np

from cortisource._names import is_eeg
from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.from_mne import anonymous, from_raw, with_marks
from cortisource.recording.model import Mark, Recording, good_spans

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "microv": 1e-6, "nv": 1e-9}
_SCALED_BY_MNE = ("uV", "µV", "\x83\xcaV", "mV")
_OTHER_UNITS = ("%", "bpm", "mmhg", "cmh2o", "degc", "°c", "ohm", "kohm", "l/min", "g", "boolean")
_ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")


@dataclass(frozen=True)
class _Header:
    n_bytes: int
    sample_bytes: int
    n_records: int
    discontinuous: bool
    labels: list[str]
    units: list[str]
    samples: list[int]

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(self.samples)


def read_edf(path: Path) -> Recording:
    """Open an EDF, EDF+ or BDF file."""
    header = _read_header(path)
    signals = [
        (label, n)
        for label, unit, n in zip(header.labels, header.units, header.samples, strict=True)
        if label not in _ANNOTATIONS and is_eeg(label) and unit.lower() not in _OTHER_UNITS
    ]
    if not signals:
        raise InputError(path, "it has no EEG channels", "Give the file that holds the signals")
    # MNE would resample all channels to the fastest, block by block, which rings at every block's edge.
    per_record = Counter(n for _, n in signals).most_common(1)[0][0]
    other_rate = [
        label
        for label, n in zip(header.labels, header.samples, strict=True)
        if n != per_record and label not in _ANNOTATIONS
    ]
    other_unit = [
        label
        for label, unit in zip(header.labels, header.units, strict=True)
        if unit.lower() in _OTHER_UNITS and label.lower() not in ("status", "trigger")
    ]
    reader = mne.io.read_raw_bdf if header.sample_bytes == 3 else mne.io.read_raw_edf
    raw = reader(path, exclude=other_rate + other_unit, encoding="latin1")
    raw.set_annotations(None)
    recording = from_raw(raw, str(path))

    notes = [
        f"Channels {reason} were left out: {listing(labels)}."
        for labels, reason in (
            (other_rate, "at another sampling rate"),
            (other_unit, "that are not voltages"),
        )
        if labels
    ]
    unit_of = dict(zip(header.labels, header.units, strict=True))
    units = [unit_of.get(name, unit_of.get(name.rpartition("-")[0], "")) for name in recording.names]
    gain = np.array([[1.0 if unit in _SCALED_BY_MNE else _VOLTS.get(unit.lower(), 1.0)] for unit in units])
    stored = recording._reader
    recording = replace(
        recording,
        notes=(*recording.notes, *notes),
        _reader=lambda trial, first, stop: gain * stored(trial, first, stop),
    )
    onsets, marks = _read_annotations(path, header)
    if header.discontinuous and len(onsets) == header.n_records:
        recording = _with_pauses(recording, onsets, per_record)
    return with_marks(recording, anonymous(marks, raw.info))


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        fixed = file.read(256).decode("latin1")
        try:
            n_bytes, declared, n = int(fixed[184:192]), int(fixed[236:244]), int(fixed[252:256])
            fields = file.read(256 * max(n, 0)).decode("latin1")

            def column(offset: int, width: int) -> list[str]:
                return [fields[offset * n + width * i :][:width].strip() for i in range(n)]

            samples = [int(cell.strip("\0")) for cell in column(216, 8)]
        except ValueError:
            samples = []
    if not samples or min(samples) < 1:
        raise InputError(path, "it has no complete EDF or BDF header", "Export or copy the recording again")
    sample_bytes = 3 if fixed.startswith("\xff") else 2
    if (sample_bytes == 3) != (path.suffix.lower() == ".bdf"):
        kind = "bdf" if sample_bytes == 3 else "edf"
        raise InputError(path, f"its content is {kind.upper()}", f"Rename it so that it ends in .{kind}")
    present = (path.stat().st_size - n_bytes) // (sample_bytes * sum(samples))
    if present < max(declared, 1):
        raise InputError(
            path,
            f"it is truncated: it holds {max(present, 0)} of {max(declared, 1)} data records",
            "Export or copy the recording again",
        )
    discontinuous = fixed[192:197] in ("EDF+D", "BDF+D")
    return _Header(n_bytes, sample_bytes, present, discontinuous, column(0, 16), column(96, 8), samples)


def _read_annotations(path: Path, header: _Header) -> tuple[Array, list[Mark]]:
    """Return when each record starts, and the annotations, in seconds from the first sample.

    MNE drops the annotations that a pause has pushed beyond the length of the stored samples.
    """
    offsets = header.sample_bytes * np.cumsum([0, *header.samples])
    tracks = [i for i, label in enumerate(header.labels) if label in _ANNOTATIONS]
    onsets: list[float] = []
    found: list[Mark] = []
    with path.open("rb", buffering=0) as file:
        for record in range(header.n_records if tracks else 0):
            entries = []
            for track in tracks:
                file.seek(header.n_bytes + record * header.record_bytes + offsets[track])
                entries += _ANNOTATION.findall(file.read(offsets[track + 1] - offsets[track]))
            if entries and entries[0][2].startswith(b"\x14"):
                onsets.append(float(entries[0][0]))
            for onset, duration, texts in entries:
                found += [
                    Mark(float(onset), float(duration or 0), _decode(text))
                    for text in texts.split(b"\x14")
                    if text
                ]
    zero = onsets[0] if onsets else 0.0
    # MNE writes an annotation of several channels once for each, as text@@channel.
    marks = [Mark(onset - zero, duration, name.partition("@@")[0]) for onset, duration, name in found]
    return np.array(onsets) - zero, list(dict.fromkeys(marks))


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def _with_pauses(recording: Recording, onsets: Array, per_record: int) -> Recording:
    """Put the records of an EDF+D file at their true times, with zeros in the pauses between them."""
    late = np.diff(onsets) * recording.sfreq - per_record
    # Time stamps are often rounded to milliseconds.
    tolerance = max(1.0, 0.002 * recording.sfreq)
    if (late < -tolerance).any():
        raise InputError(recording.source, "its data records overlap in time", "Export the recording again")
    records = np.r_[0, np.flatnonzero(late > tolerance) + 1]
    stored = records * per_record
    lengths = np.diff(stored, append=recording.n_times)
    firsts = np.rint(onsets[records] * recording.sfreq).astype(np.int64)
    stops = firsts + lengths

    def read(trial: int, first: int, stop: int) -> Array:
        data = np.zeros((len(recording.names), stop - first))
        for run in np.flatnonzero((firsts < stop) & (stops > first)):
            a, b, shift = max(first, firsts[run]), min(stop, stops[run]), stored[run] - firsts[run]
            data[:, a - first : b - first] = recording._reader(trial, int(a + shift), int(b + shift))
        return data

    def moved(mark: Mark) -> Mark:
        run = np.searchsorted(stored, mark.onset * recording.sfreq + 0.5) - 1
        return mark._replace(onset=mark.onset + (firsts[run] - stored[run]) / recording.sfreq)

    return replace(
        recording,
        n_times=int(stops[-1]),
        spans=good_spans(int(stops[-1]), np.c_[stops[:-1], firsts[1:]]),
        _reader=read,
        _triggers=lambda: [moved(mark) for mark in recording._triggers()],
    )
