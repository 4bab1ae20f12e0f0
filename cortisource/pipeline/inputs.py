"""Reads and checks all that can be known in seconds."""

import re
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cortisource import headmodel
from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError, InputErrors, Problems
from cortisource.pipeline import heads
from cortisource.pipeline.activity import EVENT_SECOND
from cortisource.pipeline.analyses import ANALYSES
from cortisource.pipeline.config import flag, salvage_settings
from cortisource.pipeline.context import Inputs, Plan
from cortisource.pipeline.lone_files import (
    COVARIANCE_REMEDY,
    check_without_recording,
    read_covariance,
    read_placed_electrodes,
)
from cortisource.pipeline.output import Output
from cortisource.pipeline.settings import Settings
from cortisource.pipeline.source_model import positions_on_the_head
from cortisource.pipeline.trial_fit import try_electrodes
from cortisource.pipeline.zones import check_zones
from cortisource.recording import Recording, cut_epochs, read_events, read_recording
from cortisource.recording.events import check_event_file
from cortisource.recording.nets import assign
from cortisource.recording.stretches import SPIKE_NAME

MIN_SOURCE_CHANNELS = 8
NEED_A_HEAD = ("trans", "lead_field", "export_mesh", "conductivity", "noise_cov", "snr", "depth", "vary")


def settings_for(command: str, file: str | PathLike[str] | None, flags: Mapping[str, Any]) -> Settings:
    """Do `load_settings`. If a setting is wrong, list with it what is wrong with the files of the others."""
    settings, mistakes = salvage_settings(file, flags)
    problems = Problems()
    for _, mistake in mistakes:
        problems.add(mistake)
    if problems:
        try:
            heads.check_head(settings) if command == "head" else check(settings)
        except InputError as found:
            spoilt = {key for key, _ in mistakes}
            for error in found.errors if isinstance(found, InputErrors) else (found,):
                if not _follows_from(spoilt, error):
                    problems.add(error)
    problems.raise_any()
    return settings


def _follows_from(spoilt: set[str], error: InputError) -> bool:
    """Tell whether an error only asks for a setting that was given, but given wrongly."""
    asked = re.findall(r"--[a-z][a-z\d-]*", f"{error.source} {error.remedy}")
    return not set(map(flag, spoilt)).isdisjoint(asked)


def check(settings: Settings) -> Plan:
    """Return what a run would do, or raise one `InputError` that lists every problem. Nothing is written."""
    problems = Problems()
    with problems.noted():
        heads.check_head(settings)
    if settings.out is not None:
        with problems.noted():
            Output(settings.out).check(with_head=heads.writes_head(settings))
    if settings.trans is not None:
        with problems.noted():
            headmodel.read_trans(settings.trans)
    if settings.inverse == "eloreta" and settings.depth:
        problems.add(
            InputError(
                "--depth",
                "eLORETA finds its own depth weights",
                "Leave out --depth, or choose another --inverse",
            )
        )
    if settings.noise_cov and not settings.whiten:
        problems.add(InputError("--noise-cov", "whitening is turned off", "Leave out one of the two"))
    for key in ("electrodes", "trans", "conductivity", "vary"):
        if settings.lead_field and getattr(settings, key):
            problems.add(InputError(flag(key), "it is fixed by the --lead-field", "Leave out one of the two"))
    if settings.trans and not settings.lead_field and positions_on_the_head(settings):
        problems.add(InputError("--trans", "SimNIBS's electrodes are on its head already", "Leave it out"))
    for key in NEED_A_HEAD:
        if getattr(settings, key) and settings.head_source is None:
            problems.add(InputError(flag(key), "it needs a head", "Add --t1, --template or --head"))
    inputs = plan = None
    with problems.noted():
        inputs = _read_inputs(settings, problems)
        plan = _plan(inputs, problems)
    cap = inputs.cap if inputs else check_without_recording(settings, problems)
    if settings.seizures is not None:
        with problems.noted():
            check_event_file(settings.seizures, with_ends=True)
    with problems.noted():
        check_zones(settings, inputs)
    remarks = try_electrodes(settings, cap, problems)
    problems.raise_any()
    assert plan is not None
    if remarks:
        plan = replace(plan, inputs=replace(plan.inputs, warnings=(*plan.inputs.warnings, *remarks)))
    return plan


def _open(settings: Settings, problems: Problems) -> Recording:
    if settings.eeg is None:
        raise InputError("--eeg", "no recording was given", "Give --eeg a file, or set eeg in the TOML file")
    if settings.bads:
        with problems.noted():
            return read_recording(settings.eeg, condition=settings.condition, bads=settings.bads)
    return read_recording(settings.eeg, condition=settings.condition)


def _read_inputs(settings: Settings, problems: Problems) -> Inputs:
    whole = _open(settings, problems)
    notes, cap, events, marked, noise_cov = list(whole.notes), None, None, None, None
    if whole.kind == "continuous" and settings.highpass >= whole.sfreq / 2:
        cause = f"{settings.highpass:g} Hz is not below half the sampling rate of {whole.sfreq:g} Hz"
        problems.add(InputError("--highpass", cause, "Lower it"))
    try:
        cap = _find_cap(whole, settings)
    except InputError as error:
        if settings.head_source or settings.electrodes:
            problems.add(error)
        else:
            notes.append(f"No scalp maps are drawn, because {error.cause}.")
    used = [n for n in whole.good if cap is None or settings.head_source is None or n in cap.names]
    if settings.head_source and len(used) < MIN_SOURCE_CHANNELS:
        cause = f"it has {len(used)} good channels with a position, and sources need {MIN_SOURCE_CHANNELS}"
        problems.add(InputError(whole.source, cause, "Leave out the head to analyse the sensors"))
        used, cap = list(whole.good), None
    uncropped = recording = whole.pick(used)
    with problems.noted():
        recording = uncropped.crop(settings.tmin, settings.tmax)
    if settings.events is not None:
        with problems.noted():
            events = _read_events(uncropped, recording, settings)
            spikes = [mark.onset for mark in whole.marks if SPIKE_NAME.search(mark.name)]
            marked = np.union1d(read_events(uncropped, str(settings.events), condition="*"), spikes)
    elif whole.kind == "continuous" and settings.condition is not None:
        cause = "continuous EEG has conditions only among its events"
        problems.add(InputError("--condition", cause, "Give --events too, or leave it out"))
    if settings.noise_cov is not None:
        with problems.noted():
            noise_cov = _read_covariance(settings.noise_cov, used)
    return Inputs(
        settings=settings,
        recording=recording,
        uncropped=uncropped,
        channels=whole.names,
        events=events,
        marked=marked,
        cap=cap,
        noise_cov=noise_cov,
        warnings=(*settings.warnings, *recording.warnings, *(cap.warnings if cap else ())),
        notes=(*notes, *(cap.notes if cap else ())),
    )


def _find_cap(recording: Recording, settings: Settings) -> headmodel.Cap:
    source, digitised = settings.electrodes, recording.digitised
    if (path := positions_on_the_head(settings)) is not None:
        source, digitised = None, read_placed_electrodes(path, settings)
    try:
        cap = headmodel.find_electrodes(recording.names, source=source, digitised=digitised)
    except InputError as error:
        if error.source != "channels":
            raise
        raise InputError(recording.source, error.cause, error.remedy) from None
    if settings.head_source and (cap.intracranial or recording.intracranial):
        cause = "its electrodes do not lie on a scalp, so their sources cannot be estimated"
        raise InputError(recording.source, cause, "Leave out the head to analyse intracranial contacts")
    return replace(cap, intracranial=True) if recording.intracranial else cap


def _read_events(uncropped: Recording, recording: Recording, settings: Settings) -> Array:
    events = read_events(uncropped, str(settings.events))
    low = -np.inf if settings.tmin is None else settings.tmin
    high = np.inf if settings.tmax is None else settings.tmax
    events = events[(events >= low) & (events <= high)]
    if not len(events):
        raise InputError(
            str(settings.events),
            "no event lies between --tmin and --tmax",
            "Widen that time: it counts from the start of the recording, not from each event",
        )
    cut_epochs(recording, events, *EVENT_SECOND)
    return events


def _read_covariance(path: Path, names: list[str]) -> Array:
    covariance = read_covariance(path)
    rows = assign(names, covariance.ch_names)
    if lacking := [name for name in names if name not in rows]:
        raise InputError(path, f"it lacks {listing(lacking)}", COVARIANCE_REMEDY)
    order = [rows[name] for name in names]
    matrix = (np.diag(covariance.data) if covariance["diag"] else covariance.data)[np.ix_(order, order)]
    if not (np.isfinite(matrix).all() and np.trace(matrix) > 0):
        raise InputError(path, "it is zero or has missing values", COVARIANCE_REMEDY)
    return matrix


def _plan(inputs: Inputs, problems: Problems) -> Plan:
    asked = inputs.settings.analyses
    analyses, skipped = [], {}
    for name, analysis in ANALYSES.items():
        if asked is not None and name not in asked:
            continue
        try:
            why = analysis.obstacle(inputs)
        except InputError as error:
            problems.add(error)
            continue
        if why is None:
            analyses.append(analysis)
        elif asked is None:
            skipped[name] = why
        else:
            remedy = f"Leave {name} out of --analyses, or give another recording"
            problems.add(InputError(inputs.recording.source, f"it cannot support {name}: {why}", remedy))
    return Plan(inputs, analyses, skipped)
