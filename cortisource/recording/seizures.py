"""The onsets and ends of seizures, from a recording's marks or from a table."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cortisource._text import fold
from cortisource.errors import InputError
from cortisource.recording.events import (
    EVENT_FILE,
    is_file,
    list_kinds,
    marks_named,
    marks_of_one_kind,
    read_marks,
)
from cortisource.recording.model import Mark, Recording

_WHERE = "(?:eeg|ecog|seeg|ieeg|electrographic|electrical)?"
_SEIZURE = f"{_WHERE}(?:seizure|sz|ictal){_WHERE}"
_STARTS, _ENDS = "(?:onset|starts?|begins?|on)", "(?:ends?|offset|stops?|termination|off)"
_MENTION = re.compile(r"seizure|\bsz|(?<!inter)ictal")
POINT_SECONDS = 1.0  # a mark that lasts no longer says when, and not for how long


class Seizure(NamedTuple):
    """In seconds; `end` is None where it is not known."""

    onset: float
    end: float | None = None


def read_seizures(
    recording: Recording, source: str | Path | None = None, *, end: str | None = None
) -> list[Seizure]:
    """Read the onsets and ends of seizures.

    Parameters
    ----------
    recording
        Continuous EEG.
    source
        A table, or the name of the marks at the onsets. By default, marks such as ``seizure``, ``Sz onset``
        and ``EEG seizure start`` are taken, and there may be none.
    end
        The name of the marks at the ends; by default those such as ``seizure end`` and ``sz offset``.

    Returns
    -------
    list of Seizure
        In the order of time, in seconds.
    """
    return find_seizures(recording, source, end=end)[0]


def find_seizures(
    recording: Recording, source: str | Path | None = None, *, end: str | None = None
) -> tuple[list[Seizure], list[Mark]]:
    """Return also what was passed over: a table's other rows, or the marks that mention a seizure."""
    marks, name, where = list(recording.marks), str(source), recording.source
    in_file = (
        source is not None and not marks_named(marks, name) and (is_file(name) or EVENT_FILE.search(name))
    )
    if in_file:
        marks, where = read_marks(recording, Path(name), with_ends=True), name
    elif source is not None and not all(marks_named(marks, wanted) for wanted in filter(None, (name, end))):
        marks += recording._triggers()
    if end is None:
        ends = [mark for mark in marks if _says(mark.name, _ENDS, alone=bool(in_file))]
    else:
        ends = marks_of_one_kind(marks, end, where, "states.end")
    others = sorted(set(marks) - set(ends))
    if source is not None and not in_file:
        onsets = marks_of_one_kind(others, name, where, "--seizures")
    else:
        onsets = [m for m in others if names_seizure(m.name) or _says(m.name, _STARTS, alone=bool(in_file))]
    if in_file and not onsets:
        onsets = others
        if len({re.sub(r"\d", "", fold(mark.name)) for mark in others}) != 1:
            cause = (
                f"none of its rows is named as a seizure: {list_kinds(marks)}" if marks else "it has no rows"
            )
            raise InputError(where, cause, "List seizures only, or name their rows seizure")
    seizures, taken = _paired(onsets, sorted(mark.onset for mark in ends), where), set(onsets)
    taken |= {mark for mark in ends if any(mark.onset == seizure.end for seizure in seizures)}
    return seizures, [m for m in marks if m not in taken and (in_file or _MENTION.search(fold(m.name)))]


def names_seizure(name: str) -> bool:
    """Return whether a mark's whole name says that a seizure starts. ``no seizure`` and ``sz?`` do not."""
    return (
        _is(name, _SEIZURE) or _says(name, _STARTS) or fold(name).startswith(("sz_foc", "sz_gen", "sz_uon"))
    )


def _says(name: str, moment: str, *, alone: bool = False) -> bool:
    return _is(name, f"{_SEIZURE}{moment}|{moment}(?:of)?{_SEIZURE}" + f"|{moment}" * alone)


def _is(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"[\s\d_#:.()-]", "", fold(name).rpartition("/")[2])))


def _paired(onsets: Sequence[Mark], ends: Sequence[float], where: str) -> list[Seizure]:
    # Of marks at one time, the longest counts. The length of an "onset" is not that of its seizure.
    lasting = sorted((m.onset, 0.0 if _says(m.name, _STARTS, alone=True) else m.duration) for m in onsets)
    lengths = dict(lasting)
    seizures = []
    for onset, following in zip(lengths, [*list(lengths)[1:], float("inf")], strict=False):
        if lengths[onset] < 0:
            raise InputError(where, f"the seizure at {onset:g} s has a negative duration", "Correct it")
        own = onset + lengths[onset] if lengths[onset] > POINT_SECONDS else None
        end = next((time for time in ends if onset < time <= following), own)
        if end is not None and end > following + 1e-6:
            cause = f"the seizure at {onset:g} s has not ended when that at {following:g} s starts"
            raise InputError(where, cause, "Give each seizure once, in a table for --seizures")
        seizures.append(Seizure(float(onset), None if end is None else float(end)))
    return seizures
