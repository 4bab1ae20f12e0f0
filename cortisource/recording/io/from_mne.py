"""The contents of MNE's objects. Of their headers only channels, positions and the start time are kept."""

import re
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from cortisource._text import fold
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.clock import Clock
from cortisource.recording.io.contents import IMPLANTED, Channel, Contents, Trial
from cortisource.recording.io.headers import across
from cortisource.recording.io.identity import blanker_of
from cortisource.recording.model import Digitised, Mark

_FIDUCIALS = {FIFF.FIFFV_POINT_NASION: "nasion", FIFF.FIFFV_POINT_LPA: "lpa", FIFF.FIFFV_POINT_RPA: "rpa"}


def from_raw(raw: mne.io.BaseRaw, source: str) -> Contents:
    """Return continuous EEG that stays in its file."""
    notes = raw.annotations
    return Contents(
        n_frames=int(raw.n_times),
        read=lambda rows, first, stop: raw.get_data(list(rows), first, stop, verbose="error"),
        marks=[
            Mark(float(onset - raw.first_time), float(duration), str(name))
            for onset, duration, name in zip(notes.onset, notes.duration, notes.description, strict=True)
        ],
        triggers=lambda: _triggers(raw),
        clock=_clock(raw),
        first_sample=int(raw.first_samp),
        files=tuple(map(Path, filter(None, raw.filenames))),
        **_header(raw.info, source),
    )


def from_evokeds(evokeds: Sequence[mne.Evoked], source: str) -> Contents:
    """Return the averages, one after another."""
    if not (evokeds := [evoked for evoked in evokeds if evoked.kind == "average"]):
        raise InputError(source, "it holds standard errors, but no average", "Give the average itself")
    edges = np.cumsum([0, *(len(evoked.times) for evoked in evokeds)]).tolist()
    return Contents(
        n_frames=edges[-1],
        read=lambda rows, *span: across(edges, lambda k, a, b: evokeds[k].data[rows, a:b], *span),
        trials=[
            Trial(evoked.comment or "", first, len(evoked.times), float(evoked.times[0]), round(evoked.nave))
            for evoked, first in zip(evokeds, edges, strict=False)
        ],
        averaged=True,
        **_header(evokeds[0].info, source),
    )


def from_epochs(epochs: mne.BaseEpochs, source: str) -> Contents:
    """Return the epochs, one after another."""
    label_of = {code: label for label, code in epochs.event_id.items()}
    n_times, start = len(epochs.times), float(epochs.times[0])
    edges = n_times * np.arange(len(epochs.events) + 1)

    def read(rows: Sequence[int], trial: int, first: int, stop: int) -> Array:
        return epochs.get_data(list(rows), item=[trial], verbose="error")[0, :, first:stop]

    return Contents(
        n_frames=int(edges[-1]),
        read=lambda rows, *span: across(edges, partial(read, rows), *span),
        trials=[
            Trial(label_of[code], k * n_times, n_times, start) for k, code in enumerate(epochs.events[:, 2])
        ],
        **_header(epochs.info, source),
    )


def digitised_in(info: mne.Info, source: str) -> Digitised | None:
    """Return the positions of the EEG channels and the fiducials, in mm."""
    positions = {
        channel["ch_name"]: 1e3 * channel["loc"][:3].astype(float)
        for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True)
        if kind in ("eeg", *IMPLANTED) and np.isfinite(channel["loc"][:3]).all()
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


def _header(info: mne.Info, source: str) -> dict[str, Any]:
    """Return the fields of `Contents` that an info gives."""
    channels = [
        Channel(name, kind, bad=name in info["bads"])
        for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True)
    ]
    electrodes = {channel.label for channel in channels if channel.kind in ("eeg", *IMPLANTED)}
    projections = [
        projection
        for projection in info["projs"]
        if projection["active"]
        and projection["kind"] != FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
        and "average eeg ref" not in projection["desc"].lower()
        and set(projection["data"]["col_names"]) & electrodes
    ]
    warning = (
        f"{len(projections)} SSP projections were applied to this EEG; the lead field does not have them."
    )
    return {
        "source": source,
        "channels": channels,
        "rate": float(info["sfreq"]),
        "digitised": digitised_in(info, source),
        "blank": blanker_of(info),
        "warnings": (warning,) if projections else (),
    }


def _clock(raw: mne.io.BaseRaw) -> Clock:
    """MNE labels local time as UTC, unless the format has a time zone."""
    if (start := raw.info["meas_date"]) is None:
        return Clock()
    zone = None
    if parts := re.fullmatch(r"([+-])(\d\d):?(\d\d)", raw.info["utc_offset"] or ""):
        zone = int(parts[1] + "1") * timedelta(hours=int(parts[2]), minutes=int(parts[3]))
    elif type(raw).__name__ == "RawCNT":
        # This reader alone takes the header's time to be in the zone of this computer.
        zone = start.astimezone().utcoffset()
    return Clock(
        start.replace(tzinfo=None) + timedelta(seconds=raw.first_time) + (zone or timedelta()), zone=zone
    )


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
        values[[fold(name) == "status" for name in names]] &= 0xFFFF
        steps = np.diff(values, prepend=values[:, :1] if previous is None else previous)
        for row, sample in np.argwhere((steps != 0) & (values != 0)):
            marks.append(Mark(float((first + sample) / sfreq), 0.0, f"{names[row]}/{values[row, sample]}"))
        previous = values[:, -1:]
    return marks
