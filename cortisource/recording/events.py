"""Events from a recording's marks or from a file, and the epochs around them."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from cortisource._text import fold, listing, read_text
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.io.event_tables import check_event_table, read_event_table
from cortisource.recording.io.fif import check_fif
from cortisource.recording.model import Mark, Recording

EVENT_FILE = re.compile(r"\.(tsv|csv|txt|eve|evt|fif|gz|xlsx?)$", re.IGNORECASE)


def read_events(recording: Recording, source: str | Path, *, condition: str | None = None) -> Array:
    """Read the times of events.

    Parameters
    ----------
    recording
        Continuous EEG.
    source
        The name of marks or triggers in the recording, in which ``*`` stands for any text; or a table or
        MNE event file.
    condition
        Which rows of a file that has several kinds; by default the condition of the recording.

    Returns
    -------
    (n_events,)
        Rising and distinct, in seconds on the recording's time axis.
    """
    if recording.kind != "continuous":
        raise InputError(
            recording.source,
            f"it is {'an average' if recording.kind == 'average' else 'cut into epochs'} already",
            "Leave out --events; --condition, --tmin and --tmax choose within it",
        )
    name = str(source)
    own = marks_named(recording.marks, name) if not isinstance(source, Path) or not is_file(name) else []
    if not own and (is_file(name) or EVENT_FILE.search(name)):
        marks = read_marks(recording, Path(source))
        if not marks:
            raise InputError(source, "it lists no events", "Give one row for each event")
        condition = condition or recording.condition
        if condition is not None and any(mark.name for mark in marks):
            marks = marks_of_one_kind(marks, condition, name, "--condition")
        elif len({fold(mark.name) for mark in marks}) > 1:
            raise InputError(
                source,
                f"it has several kinds of event: {list_kinds(marks)}",
                "Choose one with --condition, or all with --condition '*'",
            )
    else:
        marks = marks_of_one_kind(
            own or [*recording.marks, *recording._triggers()], name, recording.source, "--events"
        )

    times = np.unique([mark.onset for mark in marks])
    end = recording.start + recording.duration
    if not ((times >= recording.start) & (times < end)).any():
        raise InputError(
            source,
            f"its events, {times[0]:g} to {times[-1]:g} s, are all outside {recording.start:g} to {end:g} s",
            "Give seconds from the start of this recording, or name the unit in the header, as in onset_ms",
        )
    return times


def read_marks(recording: Recording, path: Path, *, with_ends: bool = False) -> list[Mark]:
    """Return all the rows of an event file."""
    if _is_table(path):
        return read_event_table(recording, path, with_ends=with_ends)
    return _read_mne_marks(path, recording._first_sample, recording.sfreq)


def check_event_file(source: str, *, with_ends: bool = False) -> None:
    """Raise what is wrong with an event file whatever the recording. The name of marks passes."""
    if is_file(source) or EVENT_FILE.search(source):
        if _is_table(path := Path(source)):
            check_event_table(path, with_ends=with_ends)
        else:
            _read_mne_marks(path, 0, 1.0)


def _is_table(path: Path) -> bool:
    return not (_is_fif(path) or read_text(path).text.startswith("# MNE-Annotations\n# orig_time"))


def _is_fif(path: Path) -> bool:
    return path.name.lower().endswith((".fif", ".fif.gz"))


def _read_mne_marks(path: Path, first_sample: int, sfreq: float) -> list[Mark]:
    if binary := _is_fif(path):
        check_fif(path)
    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            if "annot" in path.name or not binary:
                notes = mne.read_annotations(path)
                # Annotations with a time of origin count from the start of the acquisition, not of the file.
                zero = first_sample / sfreq if notes.orig_time or not binary else 0.0
                return [Mark(note["onset"] - zero, note["duration"], note["description"]) for note in notes]
            events = mne.read_events(path)
    except Exception:  # MNE's readers fail on damaged files with errors of every type.
        raise InputError(path, "it holds no MNE events", "Give an -eve.fif or -annot.fif file") from None
    return [Mark((sample - first_sample) / sfreq, 0.0, str(code)) for sample, _, code in events]


def cut_epochs(recording: Recording, events: Array, tmin: float, tmax: float) -> Recording:
    """Cut epochs around the sample nearest each event.

    Parameters
    ----------
    recording
        Continuous EEG.
    events : (n_events,)
        In seconds.
    tmin, tmax
        In seconds from the event; `tmax` itself is left out.

    Returns
    -------
    Recording
        Its epochs are read when asked for. Events too near an edge or a gap are counted in ``dropped``.
    """
    if recording.kind != "continuous":
        raise InputError(recording.source, "it is not continuous", "Cut epochs from continuous EEG")
    offset, length = round(tmin * recording.sfreq), round((tmax - tmin) * recording.sfreq)
    if length < 1:
        raise InputError("tmax", f"an epoch from {tmin:g} to {tmax:g} s has no samples", "Raise tmax")
    events = np.asarray(events, dtype=np.float64)
    firsts = np.rint((events - recording.start) * recording.sfreq).astype(np.int64) + offset
    inside = (firsts >= 0) & (firsts + length <= recording.n_times)
    kept = recording._holds(firsts, length)
    dropped = {"edge": int((~inside).sum()), "gap": int((inside & ~kept).sum())}
    why = f"{dropped['edge']} too near an edge or outside, {dropped['gap']} across a pause or bad span"
    if not kept.any():
        raise InputError(
            recording.source,
            f"no event has good EEG from {tmin:g} to {tmax:g} s around it in these "
            f"{recording.duration:.4g} s ({why})",
            "Give other events or a longer recording",
        )
    lost = (f"{(~kept).sum()} of {len(kept)} events were left out: {why}.",) if not kept.all() else ()
    epochs = recording._cut(np.zeros(kept.sum(), int), firsts[kept], length, offset / recording.sfreq)
    return replace(epochs, events=events[kept], dropped=dropped, warnings=recording.warnings + lost)


def is_file(name: str) -> bool:
    """Tell whether text names a file, also where it is too long to be a path."""
    try:
        return Path(name).is_file()
    except OSError:
        return False


def marks_named(marks: Sequence[Mark], name: str) -> list[Mark]:
    """Match the whole name, else one of its ``/`` parts, else a pattern. Never a substring: "no spike"."""
    wanted = fold(name)
    pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", wanted))))
    for test in (
        lambda label: label == wanted,
        lambda label: wanted.replace(" ", "") in label.replace(" ", "").split("/"),
        lambda label: any(map(pattern.fullmatch, [label, *label.split("/")])),
    ):
        if names := {label for label in {mark.name for mark in marks} if test(fold(label))}:
            return [mark for mark in marks if mark.name in names]
    return []


def marks_of_one_kind(marks: Sequence[Mark], name: str, source: str, option: str) -> list[Mark]:
    """Return `marks_named`, and refuse a name that finds no mark or, without a ``*``, several kinds."""
    found = marks_named(marks, name)
    shown = listing([name])
    if not found:
        remedy = (
            f"Give {option} one of {list_kinds(marks)}" if marks else "It has no marks at all: give a table"
        )
        raise InputError(source, f"it has no events named '{shown}'", remedy)
    # Net Station events of one code, and MNE's tags, differ only after the slash and belong together.
    if "*" not in name and len({fold(mark.name).partition("/")[0] for mark in found}) > 1:
        raise InputError(
            source,
            f"'{shown}' matches {list_kinds(found)}",
            f"Give {option} one in full, or '*{shown}' for all",
        )
    return found


def list_kinds(marks: Sequence[Mark]) -> str:
    """Return the names of these marks with their counts, for a message."""
    return listing((f"'{name}' ({n})" for name, n in Counter(mark.name for mark in marks).most_common()), 30)
