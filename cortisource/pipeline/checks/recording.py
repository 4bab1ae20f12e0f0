"""Reads the recording and the files that go with it."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from cortisource.errors import InputError, Problems
from cortisource.headmodel import Cap
from cortisource.headmodel.electrodes.find import whole_cap
from cortisource.headmodel.electrodes.for_recording import electrode_names, find_cap, localisable, read_placed
from cortisource.pipeline.checks.electrodes import placed_electrodes
from cortisource.pipeline.settings.keys import Settings
from cortisource.recording import Recording, Selection, read_recording, rebuild_potentials, select_eeg
from cortisource.recording.covariance import covariance_of, read_covariance
from cortisource.recording.events import check_event_file


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs(Selection):
    """The checked inputs: the `Selection`, and what only the run needs to know of it.

    Attributes
    ----------
    channels
        All EEG channels of the file: the rows of ``maps/channels.tsv``.
    cap
        Every channel that has a position, bad ones too. Only a run without a head can lack it.
    """

    settings: Settings
    channels: tuple[str, ...]
    cap: Cap | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def eeg(self) -> Selection:
        """What stages are given, which has no settings."""
        return Selection(**{field.name: getattr(self, field.name) for field in fields(Selection)})

    @property
    def placed(self) -> tuple[list[int], list[int]]:
        """The rows of `recording` that have a position, and their rows in `cap`."""
        rows = np.flatnonzero(self.has_position).tolist()
        return rows, [self.cap.names.index(self.names[row]) for row in rows if self.cap]


def read_inputs(settings: Settings, problems: Problems) -> Inputs:
    """Return the inputs, and note all that is wrong with them. An unreadable recording is raised."""
    whole = usable = _open(settings, problems)
    cap, unplaced = None, []
    try:
        if settings.head_source or settings.electrodes:
            whole = usable = rebuild_potentials(whole)
        cap = find_cap(whole, settings.electrodes, _placed(settings), bool(settings.head_source))
    except InputError as error:
        if settings.head_source or settings.electrodes:
            problems.add(error)
        unplaced.append(f"No scalp maps are drawn, because {error.cause}.")
    try:
        usable = localisable(whole, cap) if settings.head_source else whole
    except InputError as error:
        problems.add(error)
        cap = None
    keys = "events", "tmin", "tmax", "highpass", "seizures"
    eeg = select_eeg(usable, cap, **settings._values(*keys), problems=problems)
    if settings.events is None and whole.kind == "continuous" and settings.condition is not None:
        cause = "continuous EEG has conditions only among its events"
        problems.add(InputError("--condition", cause, "Give --events too, or leave it out"))
    if settings.noise_cov is not None:
        with problems.noted():
            eeg = replace(eeg, noise_cov=covariance_of(settings.noise_cov, eeg.names))
    warnings = (*settings.warnings, *eeg.recording.warnings, *(cap.warnings if cap else ()))
    notes = [*eeg.recording.notes, *unplaced, *(cap.notes if cap else ())]
    return Inputs(
        **vars(eeg), settings=settings, channels=whole.names, cap=cap, warnings=warnings, notes=tuple(notes)
    )


def check_without_recording(settings: Settings, problems: Problems) -> Cap | None:
    """Note what is wrong with each file by itself, and return all the electrodes of ``--electrodes``."""
    cap = None
    with problems.noted():
        if path := _placed(settings):
            read_placed(path)
        elif settings.electrodes is not None:
            cap = whole_cap(settings.electrodes)
    with problems.noted():
        if settings.events is not None:
            check_event_file(settings.events)
    with problems.noted():
        if settings.noise_cov is not None:
            read_covariance(settings.noise_cov)
    return cap


def _open(settings: Settings, problems: Problems) -> Recording:
    if settings.eeg is None:
        raise InputError("--eeg", "no recording was given", "Give --eeg a file, or set eeg in the TOML file")
    keep = electrode_names(settings.electrodes)
    if settings.bads:
        with problems.noted():
            return read_recording(settings.eeg, condition=settings.condition, bads=settings.bads, keep=keep)
    return read_recording(settings.eeg, condition=settings.condition, keep=keep)


def _placed(settings: Settings) -> Path | None:
    if settings.lead_field and settings.lead_field.suffix.lower() not in (".hdf5", ".h5"):
        raise InputError(settings.lead_field, "it is not a SimNIBS lead field", "Give its .hdf5 file")
    return placed_electrodes(settings)
