"""EDF and BDF. The samples are read here, since MNE passes over pauses, truncation and some units."""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import mne
import numpy as np

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.channels import is_ecg, is_eeg
from cortisource.recording.io.from_mne import from_raw, trigger_marks, with_marks
from cortisource.recording.io.identity import anonymous, blanker
from cortisource.recording.io.limits import check_size
from cortisource.recording.model import Mark, Recording, good_spans, paused_heart, paused_reader

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
# Micro also arrives in UTF-8 and Shift JIS, which look like this when read as Latin-1.
_VOLTS = {
    "v": 1.0,
    "mv": 1e-3,
    "uv": 1e-6,
    "µv": 1e-6,
    "âµv": 1e-6,
    "\x83êv": 1e-6,
    "microv": 1e-6,
    "nv": 1e-9,
}
_TRIGGERS = ("status", "trigger")
_OTHER_UNITS = ("%", "bpm", "mmhg", "cmh2o", "degc", "°c", "ohm", "kohm", "l/min", "g", "boolean")
_ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")


@dataclass(frozen=True, eq=False)
class _Header:
    """`limits` (4, n_signals) are the physical minimum and maximum, then the digital ones."""

    path: Path
    n_bytes: int
    sample_bytes: int
    n_records: int
    record_seconds: float
    patient: str
    discontinuous: bool
    labels: list[str]
    units: list[str]
    samples: list[int]
    limits: Array

    @property
    def offsets(self) -> Array:
        """Where each signal starts within a record, and then the record's length, in bytes."""
        return self.sample_bytes * np.cumsum([0, *self.samples])

    def integers(self, signals: Sequence[int], first: int, stop: int) -> Array:
        """Return the stored samples ``first:stop`` of signals that have one rate."""
        n, offsets, width = self.samples[signals[0]], self.offsets, self.sample_bytes
        begin, end = first // n, -(-stop // n)
        start = self.n_bytes + begin * int(offsets[-1])
        records = np.memmap(self.path, np.uint8, "r", start, (end - begin, int(offsets[-1])))
        low, high = width * (first - begin * n), width * (stop - begin * n)
        if end - begin == 1:
            # A record may be as long as the whole recording.
            stored = np.stack([records[0, offsets[i] + low : offsets[i] + high] for i in signals])
        else:
            stored = np.stack([records[:, offsets[i] : offsets[i + 1]] for i in signals])
            stored = stored.reshape(len(signals), -1)[:, low:high]
        stored = np.asarray(stored).reshape(len(signals), -1, width)
        if width == 2:
            return stored.view("<i2")[..., 0]
        return np.pad(stored, [(0, 0), (0, 0), (1, 0)]).view("<i4")[..., 0] >> 8


def read_edf(path: Path) -> Recording:
    """Open an EDF, EDF+ or BDF file."""
    header = _read_header(path)
    labels, samples = header.labels, header.samples
    signals = [
        i for i, label in enumerate(labels) if label not in _ANNOTATIONS and label.lower() not in _TRIGGERS
    ]
    voltages = [i for i in signals if header.units[i].lower() not in _OTHER_UNITS]
    rates = Counter(samples[i] for i in voltages if is_eeg(labels[i]))
    if not rates:
        raise InputError(path, "it has no EEG channels", "Give the file that holds the signals")
    per_record = rates.most_common(1)[0][0]
    left_out = {
        "at another sampling rate": [labels[i] for i in voltages if samples[i] != per_record],
        "that are not voltages": [labels[i] for i in signals if i not in voltages],
    }
    excluded = [label for group in left_out.values() for label in group]
    rows = [i for i in signals if labels[i] not in excluded]
    triggers = [i for i, label in enumerate(labels) if label.lower() in _TRIGGERS]
    sfreq, n_times = per_record / header.record_seconds, header.n_records * per_record
    check_size(path, len(rows), sfreq, n_times)
    raw = _without_samples(header, excluded + [labels[i] for i in triggers])
    recording = replace(from_raw(raw, str(path)), sfreq=sfreq)

    low, high, digital_low, digital_high = header.limits[:, rows, None]
    volts = np.array([[_VOLTS.get(header.units[i].lower(), 1.0)] for i in rows])
    # A channel without a digital range has no scale; it comes out flat, and so bad.
    step = np.divide(high - low, digital_high - digital_low, out=0 * low, where=digital_high != digital_low)

    def find_triggers() -> Iterator[Mark]:
        for i in triggers:
            rate, n = recording.sfreq * samples[i] / per_record, header.n_records * samples[i]
            yield from trigger_marks([labels[i]], partial(header.integers, [i]), n, rate)

    hearts = [i for i in signals if is_ecg(labels[i])]

    def read_heart(first: int, stop: int) -> Array:
        """The ECG may have a rate of its own."""
        i = hearts[0]
        at = np.arange(first, stop) * samples[i] / per_record
        a, b = int(at[0]), min(int(at[-1]) + 2, header.n_records * samples[i])
        return np.interp(at, np.arange(a, b), header.integers([i], a, b)[0])

    notes = [f"Channels {why} were left out: {listing(group)}." for why, group in left_out.items() if group]
    whole = replace(
        recording,
        n_times=n_times,
        spans=good_spans(n_times, []),
        notes=(*recording.notes, *notes),
        _reader=lambda _, first, stop: (
            volts * (low + step * (header.integers(rows, first, stop) - digital_low))
        ),
        _triggers=lambda: list(find_triggers()),
        _heart=read_heart if hearts else None,
    )
    onsets, marks = _read_annotations(header)
    if len(onsets) and whole._clock:
        # The header has whole seconds only, and the first record's time stamp has the rest.
        whole = replace(whole, _clock=whole._clock + timedelta(seconds=onsets[0]))
    if header.discontinuous and len(onsets) == header.n_records:
        whole = _with_pauses(whole, onsets - onsets[0], per_record)
    elif header.discontinuous:
        unknown = (
            "It may have pauses (EDF+D), but its records lack time stamps. It was read as if it had none."
        )
        whole = replace(whole, warnings=(*whole.warnings, unknown), _clock=None)
    return with_marks(whole, anonymous(marks, blanker(header.patient)))


def _without_samples(header: _Header, exclude: list[str]) -> mne.io.BaseRaw:
    """Let MNE read names and date from the header and one blank record: it would read a file to its end."""
    with header.path.open("rb") as file:
        content = bytearray(file.read(header.n_bytes))
    n = len(header.labels)
    content[8:88], content[236:252] = b"X X X X".ljust(80), 2 * b"1".ljust(8)
    content[256 + 216 * n : 256 + 224 * n] = n * b"4".ljust(8)
    for label in header.labels:
        content += (b"+0\x14\x14" if label in _ANNOTATIONS else b"").ljust(4 * header.sample_bytes, b"\x00")
    reader = mne.io.read_raw_bdf if header.sample_bytes == 3 else mne.io.read_raw_edf
    return reader(io.BytesIO(content), exclude=exclude, preload=True)


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        fixed = file.read(256).decode("latin1")
        try:
            n_bytes, declared, n = (
                int(fixed[a:b].strip("\0")) for a, b in ((184, 192), (236, 244), (252, 256))
            )
            seconds = float(fixed[244:252].strip("\0").replace(",", "."))
            fields = file.read(256 * max(n, 0)).decode("latin1")

            def column(offset: int, width: int) -> list[str]:
                starts = range(offset * n, (offset + width) * n, width)
                return [fields[start : start + width].strip(" \0") for start in starts]

            samples = [int(cell) for cell in column(216, 8)]
            limits = [[float(cell.replace(",", ".")) for cell in column(104 + 8 * i, 8)] for i in range(4)]
        except ValueError:
            samples = []
    if not samples or min(samples) < 1:
        raise InputError(path, "it has no complete EDF or BDF header", "Export or copy the recording again")
    if n_bytes < 256 * (n + 1) or n_bytes > 512 * (n + 1) or not 0 <= seconds < np.inf:
        raise InputError(path, "its EDF or BDF header is damaged", "Export or copy the recording again")
    if seconds == 0:
        raise InputError(
            path, "it holds no signals: its records last 0 s", "Give the file that holds the signals"
        )
    sample_bytes = 3 if fixed.startswith("\xff") else 2
    present = (path.stat().st_size - n_bytes) // (sample_bytes * sum(samples))
    if present < max(declared, 1):
        raise InputError(
            path,
            f"it is truncated: it holds {max(present, 0)} of {max(declared, 1)} data records",
            "Export or copy the recording again",
        )
    discontinuous = fixed[192:197] in ("EDF+D", "BDF+D")
    labels, units = column(0, 16), column(96, 8)
    # EDF+ has a code and the sex before birth date and name. Plain EDF has free text.
    patient = re.sub(r"^\S+ [MFX] (?=(X|\d\S+) )", "", _decode(fixed[8:88].encode("latin1")))
    return _Header(
        path,
        n_bytes,
        sample_bytes,
        present,
        seconds,
        patient,
        discontinuous,
        labels,
        units,
        samples,
        np.array(limits),
    )


def _read_annotations(header: _Header) -> tuple[Array, list[Mark]]:
    """Return the time stamps of the records, and the annotations in seconds from the first sample."""
    offsets = header.offsets.tolist()
    tracks = [i for i, label in enumerate(header.labels) if label in _ANNOTATIONS]
    onsets: list[float] = []
    found: list[Mark] = []
    with header.path.open("rb", buffering=0) as file:
        for record in range(header.n_records if tracks else 0):
            entries = []
            for track in tracks:
                file.seek(header.n_bytes + record * offsets[-1] + offsets[track])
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
    return np.array(onsets), list(dict.fromkeys(marks))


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

    def read_run(run: int, first: int, stop: int) -> Array:
        return recording._reader(0, int(stored[run] + first), int(stored[run] + stop))

    heart = recording._heart

    def moved(mark: Mark) -> Mark:
        run = np.searchsorted(stored, mark.onset * recording.sfreq + 0.5) - 1
        return mark._replace(onset=mark.onset + (firsts[run] - stored[run]) / recording.sfreq)

    return replace(
        recording,
        n_times=int(stops[-1]),
        spans=good_spans(int(stops[-1]), np.c_[stops[:-1], firsts[1:]]),
        _reader=paused_reader(read_run, firsts, stops, len(recording.names)),
        _heart=heart
        and paused_heart(lambda run, a, b: heart(int(stored[run] + a), int(stored[run] + b)), firsts, stops),
        _triggers=lambda: [moved(mark) for mark in recording._triggers()],
    )
