"""Recordings from MNE's objects. Of their headers only channels, positions and the start time are kept."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from cortisource._text import fold, listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.channels import is_ecg
from cortisource.recording.io.identity import anonymous, blanker_of
from cortisource.recording.model import Digitised, Mark, Recording, good_spans

_FIDUCIALS = {FIFF.FIFFV_POINT_NASION: "nasion", FIFF.FIFFV_POINT_LPA: "lpa", FIFF.FIFFV_POINT_RPA: "rpa"}
_JOIN = re.compile(r"boundary|edge\b.*|new segment/.*|dc correction/.*")
_BAD = re.compile(r"(comment/)?bad.*")


def from_raw(raw: mne.io.BaseRaw, source: str) -> Recording:
    """Return continuous EEG that stays in its file."""
    picks, fields = _channels(raw.info, source)
    notes = raw.annotations
    marks = [
        Mark(float(onset - raw.first_time), float(duration), str(name))
        for onset, duration, name in zip(notes.onset, notes.duration, notes.description, strict=True)
    ]
    types = raw.get_channel_types()
    heart = [i for i, name in enumerate(raw.ch_names) if types[i] == "ecg" or is_ecg(name)][:1]
    recording = Recording(
        kind="continuous",
        n_times=int(raw.n_times),
        spans=good_spans(raw.n_times, []),
        _reader=lambda _, first, stop: raw.get_data(picks, first, stop, verbose="error"),
        _triggers=lambda: _triggers(raw),
        _heart=(lambda first, stop: raw.get_data(heart, first, stop, verbose="error")[0]) if heart else None,
        _clock=_local_start(raw),
        _first_sample=int(raw.first_samp),
        _files=tuple(map(Path, filter(None, raw.filenames))),
        **fields,
    )
    return with_marks(recording, anonymous(marks, blanker_of(raw.info)))


def from_evokeds(evokeds: Sequence[mne.Evoked], source: str, condition: str | None) -> Recording:
    """Return the average of one condition."""
    evokeds = [evoked for evoked in evokeds if evoked.kind == "average"]
    blank = blanker_of(evokeds[0].info) if evokeds else str
    labels = [blank(evoked.comment or "") for evoked in evokeds]
    index = choose_condition(labels, condition and blank(condition), source)
    evoked = evokeds[index]
    picks, fields = _channels(evoked.info, source)
    data = evoked.data[picks]
    return Recording(
        kind="average",
        start=float(evoked.times[0]),
        n_times=data.shape[1],
        spans=good_spans(data.shape[1], []),
        n_averaged=max(1, round(evoked.nave)),
        condition=labels[index] or None,
        _reader=lambda _, first, stop: data[:, first:stop],
        **fields,
    )


def from_epochs(epochs: mne.BaseEpochs, source: str, condition: str | None) -> Recording:
    """Return the epochs of one condition, or all of them."""
    picks, fields = _channels(epochs.info, source)
    blank = blanker_of(epochs.info)
    condition = condition and blank(condition)
    label_of = {code: blank(label) for label, code in epochs.event_id.items()}
    trials, warnings = choose_trials([label_of[code] for code in epochs.events[:, 2]], condition, source)
    fields["warnings"] += warnings

    def read(trial: int, first: int, stop: int) -> Array:
        return epochs.get_data(picks, item=[trials[trial]], verbose="error")[0, :, first:stop]

    return Recording(
        kind="epochs",
        start=float(epochs.times[0]),
        n_times=len(epochs.times),
        n_trials=len(trials),
        spans=good_spans(len(epochs.times), []),
        condition=condition,
        _reader=read,
        **fields,
    )


def as_segments(
    recording: Recording, firsts: Sequence[int], n_times: int, start: float, **fields: Any
) -> Recording:
    """Return the trials of a file that stores them one after another as if they were continuous."""
    return replace(
        recording,
        start=start,
        n_times=n_times,
        n_trials=len(firsts),
        spans=good_spans(n_times, []),
        marks=(),
        _reader=lambda trial, a, b: recording._reader(0, firsts[trial] + a, firsts[trial] + b),
        _triggers=tuple,
        _heart=None,
        **fields,
    )


def with_marks(recording: Recording, marks: Sequence[Mark]) -> Recording:
    """Add marks, and cut the spans at those that mark a join, a pause or bad data."""
    gaps, clock = recording._gaps(), recording._clock
    for onset, duration, name in marks:
        first = (onset - recording.start) * recording.sfreq
        if _JOIN.fullmatch(fold(name)):
            # EEGLAB puts a boundary half a sample early, and its duration is that of the data removed.
            gaps.append((int(np.ceil(first - 0.1)),) * 2)
            if first > 1 and not fold(name).startswith("dc"):
                clock = None
        elif _BAD.fullmatch(fold(name)):
            gaps.append((int(np.ceil(first - 0.1)), int(np.ceil(first + duration * recording.sfreq - 0.1))))
    spans = good_spans(recording.n_times, gaps)
    return replace(recording, marks=tuple(sorted([*recording.marks, *marks])), spans=spans, _clock=clock)


def choose_condition(labels: Sequence[str], condition: str | None, source: str) -> int:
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


def choose_trials(
    labels: Sequence[str], condition: str | None, source: str
) -> tuple[list[int], tuple[str, ...]]:
    """Return the epochs that have a name or one of MNE's ``/`` tags, and a warning if kinds are pooled."""
    choices = listing((f"'{label}' ({n})" for label, n in Counter(labels).items()), 40)
    if condition is None:
        pooled = f"Epochs of several conditions are pooled: {choices}. Choose one with --condition."
        return list(range(len(labels))), (pooled,) if len(set(labels)) > 1 else ()
    tags = set(fold(condition).split("/"))
    trials = [i for i, label in enumerate(labels) if label == condition] or [
        i for i, label in enumerate(labels) if tags <= set(fold(label).split("/"))
    ]
    if not trials:
        raise InputError(
            source, f"it has no epochs named '{listing([condition])}'", f"Give --condition one of {choices}"
        )
    return trials, ()


def digitised_in(info: mne.Info, source: str) -> Digitised | None:
    """Return the positions of the EEG channels and the fiducials, in mm."""
    positions = {
        channel["ch_name"]: 1e3 * channel["loc"][:3].astype(float)
        for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True)
        if kind in ("eeg", "ecog", "seeg", "dbs") and np.isfinite(channel["loc"][:3]).all()
        if channel["loc"][:3].any()
    }
    fiducials = {
        _FIDUCIALS[point["ident"]]: 1e3 * np.array(point["r"], float)
        for point in info["dig"] or ()
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL and point["ident"] in _FIDUCIALS
    }
    # Where a file has no fiducials MNE makes some up, on the axes and all at one distance.
    if len(fiducials) == 3 and np.ptp(np.linalg.norm(list(fiducials.values()), axis=1)) < 1e-3:
        fiducials = {}
    return Digitised(positions, fiducials, source) if positions else None


def _channels(info: mne.Info, source: str) -> tuple[list[int], dict[str, Any]]:
    """Return the EEG channels, scalp or intracranial, whichever are more, and the fields they give."""
    types = info.get_channel_types()
    scalp = [i for i, kind in enumerate(types) if kind == "eeg"]
    implanted = [i for i, kind in enumerate(types) if kind in ("ecog", "seeg", "dbs")]
    picks = max(scalp, implanted, key=len)
    others = Counter(kind for i, kind in enumerate(types) if i not in picks)
    summary = listing(f"{n} {kind}" for kind, n in others.items())
    if not picks:
        raise InputError(source, f"it has no EEG channels, only {summary}", "Give a recording with EEG")
    names = tuple(info["ch_names"][i] for i in picks)
    projections = [
        projection
        for projection in info["projs"]
        if projection["active"]
        and projection["kind"] != FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
        and "average eeg ref" not in projection["desc"].lower()
        and set(projection["data"]["col_names"]) & set(names)
    ]
    warning = (
        f"{len(projections)} SSP projections were applied to this EEG; the lead field does not have them."
    )
    return picks, {
        "source": source,
        "names": names,
        "sfreq": float(info["sfreq"]),
        "bads": tuple(name for name in names if name in info["bads"]),
        "intracranial": picks is implanted,
        "digitised": digitised_in(info, source),
        "notes": (f"Channels of other types were left out: {summary}.",) if others else (),
        "warnings": (warning,) if projections else (),
    }


def _local_start(raw: mne.io.BaseRaw) -> datetime | None:
    """MNE labels local time as UTC, unless the format has a time zone."""
    if raw.info["meas_date"] is None:
        return None
    start = raw.info["meas_date"]
    if type(raw).__name__ == "RawCNT":
        # This reader alone takes the header's time to be in the zone of this computer.
        start = start.astimezone()
    start = start.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    if zone := re.fullmatch(r"([+-])(\d\d):?(\d\d)", raw.info["utc_offset"] or ""):
        start += int(zone[1] + "1") * timedelta(hours=int(zone[2]), minutes=int(zone[3]))
    return start


def _triggers(raw: mne.io.BaseRaw) -> list[Mark]:
    annotated = set(raw.annotations.description)
    picks = [i for i in mne.pick_types(raw.info, stim=True, exclude=()) if raw.ch_names[i] not in annotated]
    # Neuromag repeats its summed channel line by line.
    picks = [i for i in picks if raw.ch_names[i] in ("STI 014", "STI101")] or picks
    read = partial(raw.get_data, picks, verbose="error")
    return trigger_marks([raw.ch_names[i] for i in picks], read, raw.n_times, raw.info["sfreq"])


def trigger_marks(
    names: Sequence[str], read: Callable[[int, int], Array], n_times: int, sfreq: float
) -> list[Mark]:
    """Return every step of these channels to a value other than zero, named ``channel/value``."""
    marks: list[Mark] = []
    previous = None
    for first in range(0, n_times if names else 0, 100_000):
        values = np.rint(np.nan_to_num(read(first, min(first + 100_000, n_times)))).astype(np.int64)
        # BioSemi reports the amplifier's state in the upper bits.
        values[[name.lower() == "status" for name in names]] &= 0xFFFF
        steps = np.diff(values, prepend=values[:, :1] if previous is None else previous)
        for row, sample in np.argwhere((steps != 0) & (values != 0)):
            marks.append(Mark(float((first + sample) / sfreq), 0.0, f"{names[row]}/{values[row, sample]}"))
        previous = values[:, -1:]
    return marks
