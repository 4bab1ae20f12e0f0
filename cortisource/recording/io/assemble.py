"""From the contents of a file to a recording: the rules that all formats share, applied once."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.channels import electrode_key, electrode_pair, is_ecg
from cortisource.recording.io.choice import Choice, choose_channels
from cortisource.recording.io.contents import Contents
from cortisource.recording.io.limits import check_channels, check_size
from cortisource.recording.io.timeline import Timeline, on_axis, timeline, with_marks
from cortisource.recording.io.trials import as_trials
from cortisource.recording.io.units import gains
from cortisource.recording.model import Recording
from cortisource.recording.nets import assign


def assemble(
    contents: Contents, condition: str | None = None, bads: Sequence[str] = (), keep: Collection[str] = ()
) -> Recording:
    """Return the EEG of a file in volts, on its time axis, before any look at its signals."""
    check_channels(contents.source, len(contents.channels))
    if contents.n_frames < 1:
        raise InputError(contents.source, "it holds no samples", "Export or copy the recording again")
    choice = choose_channels(contents, keep)
    rows, per_frame = choice.rows, contents.channels[choice.rows[0]].per_frame
    sfreq = contents.sfreq(per_frame)
    check_size(contents.source, len(rows), sfreq, contents.n_frames * per_frame)
    line = timeline(contents, per_frame)
    volts, doubts = gains(contents, rows)

    def stored(first: int, stop: int) -> Array:
        data = contents.read(rows, first, stop)
        return data if (volts == 1).all() else volts[:, None] * data

    read = line.laid_out(stored, len(rows))
    bad = {*choice.duplicates, *_rows_named(contents.source, choice, bads)}
    recording = Recording(
        source=contents.source,
        kind="continuous",
        names=tuple(choice.names[row] for row in rows),
        sfreq=sfreq,
        n_times=int(line.stops[-1]),
        spans=line.spans,
        bads=tuple(choice.names[row] for row in rows if row in bad or contents.channels[row].bad),
        bipolar=choice.bipolar,
        intracranial=choice.intracranial,
        condition=condition,
        digitised=contents.digitised,
        notes=(*contents.notes, *choice.notes),
        warnings=(*contents.warnings, *choice.warnings, *doubts),
        _reader=lambda _, first, stop: read(first, stop),
        _triggers=lambda: on_axis(contents.triggers(), line.clock, timed=False),
        _heart=_heart(contents, per_frame, line),
        _clock=line.clock,
        _first_sample=contents.first_sample,
        _files=contents.files,
    )
    marks = [mark._replace(name=contents.blank(mark.name)) for mark in contents.marks]
    recording = with_marks(recording, on_axis(marks, line.clock, timed=contents.timed))
    if recording.bipolar:
        recording = replace(recording, warnings=(*recording.warnings, bipolar_warning(recording)))
    return recording if contents.trials is None else as_trials(recording, contents, condition)


def bipolar_warning(recording: Recording) -> str:
    """Return what is said of channels that are analysed without a common reference."""
    return f"The channels share no reference ({listing(recording.names, 3)}), and are analysed as recorded."


def _rows_named(source: str, choice: Choice, bads: Sequence[str]) -> set[int]:
    """In a bipolar montage, the name of an electrode means every channel that has it."""
    names, rows = choice.names, set()
    pairs = {
        row: set(map(electrode_key, electrode_pair(names[row]))) for row in choice.rows if choice.bipolar
    }
    for name in [bads] if isinstance(bads, str) else bads:
        pair = list(map(electrode_key, filter(None, electrode_pair(name))))
        found = [row for row in pairs if set(pair) <= pairs[row]]
        if not (found := found or list(assign([name], names).values())):
            used = [names[row] for row in choice.rows]
            if not (found := [choice.rows[index] for index in assign([name], used).values()]):
                cause = f"it has no EEG channel {listing([name])} to mark as bad"
                raise InputError(source, cause, f"Choose among {listing(used, 40)}")
        rows.update(found)
    return rows


def _heart(contents: Contents, per_frame: int, line: Timeline) -> Callable[[int, int], Array] | None:
    """Return a reader of the first ECG channel at the rate of the EEG."""
    hearts = [row for row, c in enumerate(contents.channels) if c.kind == "ecg" or is_ecg(c.label)]
    if not hearts:
        return None
    own = contents.channels[hearts[0]].per_frame

    def stored(first: int, stop: int) -> Array:
        at = np.arange(first, stop) * own / per_frame
        a, b = int(at[0]), min(int(np.ceil(at[-1])) + 1, contents.n_frames * own)
        return np.interp(at, np.arange(a, b), contents.read(hearts[:1], a, b)[0])[None]

    read = line.laid_out(stored, 1)
    return lambda first, stop: read(first, stop)[0]
