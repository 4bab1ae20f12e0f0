"""Choosing among the epochs or averages of a file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cortisource._text import fold, listing
from cortisource.errors import InputError
from cortisource.recording.io.contents import Contents
from cortisource.recording.model import Recording, good_spans


def as_trials(whole: Recording, contents: Contents, condition: str | None) -> Recording:
    """Return the trials of one condition, from a recording that has them all, one after another."""
    source, trials = whole.source, contents.trials or ()
    labels = [contents.blank(trial.label) for trial in trials]
    condition = condition and contents.blank(condition)
    notes, warnings = whole.notes, whole.warnings
    if not trials:
        raise InputError(source, "it holds no epochs or averages", "Export the recording again")
    if contents.averaged:
        index = _choose_average(labels, condition, source)
        chosen, condition = [trials[index]], labels[index] or None
    else:
        named = [trials[index] for index in _choose_epochs(labels, condition, source)]
        chosen = [t for t in named if not t.bad and whole._holds(np.array([t.first]), t.n_times)[0]]
        if not chosen:
            raise InputError(source, "all these segments are marked bad", "Review them")
        if len(chosen) < len(named):
            notes += (f"{len(named) - len(chosen)} segments marked bad were left out.",)
        if condition is None and len(set(labels)) > 1:
            pooled = f"Epochs of several conditions are pooled: {_counted(labels)}."
            warnings += (f"{pooled} Choose one with --condition.",)
    if len({(trial.n_times, trial.start) for trial in chosen}) > 1:
        raise InputError(
            source, "its segments differ in length or baseline", "Choose one category with --condition"
        )
    if any(not 0 <= trial.first < trial.first + trial.n_times <= whole.n_times for trial in chosen):
        raise InputError(source, "it is truncated: a segment has no samples", "Copy the recording again")
    all_names = contents.names
    bad = {*whole.bads, *(all_names[row] for trial in chosen for row in trial.bad_rows)}
    firsts = [trial.first for trial in chosen]
    return replace(
        whole,
        kind="average" if contents.averaged else "epochs",
        start=chosen[0].start,
        n_times=chosen[0].n_times,
        n_trials=len(chosen),
        n_averaged=max(1, chosen[0].n_averaged),
        spans=good_spans(chosen[0].n_times, []),
        bads=tuple(name for name in whole.names if name in bad),
        condition=condition,
        marks=(),
        notes=notes,
        warnings=warnings,
        _reader=lambda trial, a, b: whole._reader(0, firsts[trial] + a, firsts[trial] + b),
        _triggers=tuple,
        _heart=None,
    )


def _choose_average(labels: Sequence[str], condition: str | None, source: str) -> int:
    """Return the one average that is meant: by its name, a part of it, or its place in the file from 1."""
    found = list(range(len(labels)))
    if condition is not None:
        wanted = fold(condition)
        found = (
            [i for i in found if labels[i] == condition]
            or [i for i in found if fold(labels[i]) == wanted]
            or [i for i in found if str(i + 1) == wanted]
            or [i for i in found if re.search(rf"(?<!\w){re.escape(wanted)}(?!\w)", fold(labels[i]))]
        )
    if len(found) == 1:
        return found[0]
    if condition is None:
        cause = f"it holds {len(labels)} averages"
    else:
        cause = f"{len(found) or 'none'} of its averages match '{listing([condition])}'"
    choices = listing((f"{i + 1} '{label}'" for i, label in enumerate(labels)), 40)
    raise InputError(source, cause, f"Give --condition the name or number of one: {choices}")


def _choose_epochs(labels: Sequence[str], condition: str | None, source: str) -> list[int]:
    """Return the epochs that have a name or one of MNE's ``/`` tags."""
    if condition is None:
        return list(range(len(labels)))
    tags = set(fold(condition).split("/"))
    found = [i for i, label in enumerate(labels) if label == condition] or [
        i for i, label in enumerate(labels) if tags <= set(fold(label).split("/"))
    ]
    if not found:
        cause = f"it has no epochs named '{listing([condition])}'"
        raise InputError(source, cause, f"Give --condition one of {_counted(labels)}")
    return found


def _counted(labels: Sequence[str]) -> str:
    return listing((f"'{label}' ({n})" for label, n in Counter(labels).items()), 40)
