"""Network states before, during and after seizures (Liu and Zhang 2018)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from cortisource._text import fold, listing
from cortisource._types import Array, part_of
from cortisource.connectivity import make_areas
from cortisource.connectivity.seizure_networks import (
    BANDS,
    mains_share,
    noise_synchronisation,
    seizure_networks,
)
from cortisource.connectivity.seizure_windows import PERIODS, STAGES, SeizureWindows, seizure_windows
from cortisource.connectivity.spectra import Band
from cortisource.connectivity.states import MIN_WINDOWS, network_states
from cortisource.errors import InputError
from cortisource.pipeline.activity import without_drift
from cortisource.pipeline.analyses import states_report
from cortisource.pipeline.analyses.states_report import BROADBAND, Course, NodeSet
from cortisource.pipeline.context import Analysis, Context, Inputs, Result
from cortisource.pipeline.settings import Lower, Name, Number, Options
from cortisource.recording import Mark
from cortisource.recording.events import is_file, list_kinds, marks_named, read_marks
from cortisource.recording.filters import fits
from cortisource.recording.seizures import Seizure, find_seizures, names_seizure, read_seizures

_MAX_WINDOWS = 20_000  # Ward's distances between these take 1.6 GB
_MIN_NODES = 3
_MOST_MAINS = 0.1  # of the broadband power


def _check_bands(bands: dict[str, Band]) -> dict[str, Band]:
    for name, (low, high) in bands.items():
        if not (name.isascii() and name.isidentifier() and len(name) <= 31) or name == BROADBAND:
            raise ValueError(f"a band's name must be letters, digits and _, and not {BROADBAND}")
        if not 0.5 <= low < high:
            raise ValueError(f"{name} must be [low, high] in Hz, from 0.5 up")
    return bands


class StateOptions(Options):
    """The ``[states]`` section."""

    end: Name | None = None
    without_end: Annotated[Number, Field(gt=0, le=3600)] = 30.0
    bands: Annotated[dict[str, tuple[Number, Number]], AfterValidator(_check_bands)] = BANDS
    window: Annotated[Number, Field(ge=0.1, le=60)] = 1.0
    overlap: Annotated[Number, Field(ge=0, le=0.95)] = 0.5
    count: Annotated[int, Field(ge=2, strict=True)] | None = None
    reference: Annotated[Literal["auto", "average", "recorded"], Lower] = "auto"
    align_signs: bool = True
    pictures: Annotated[int, Field(ge=0, strict=True)] = 6


def _seizures(inputs: Inputs) -> tuple[list[Seizure], list[Mark]]:
    """Take --seizures; else --events where they are seizures; else the recording's own marks."""
    settings, recording = inputs.settings, inputs.uncropped
    end, events = settings.section(StateOptions).end, settings.events
    if settings.seizures is not None:
        return find_seizures(recording, settings.seizures, end=end)
    if events is not None:
        marks = marks_named(recording.marks, events)
        if not marks and is_file(events):
            marks = read_marks(recording, Path(events))
        # Spikes must not pass for seizures: other events do only where states is all that was asked for.
        spikes = any("spike" in fold(name) for name in (Path(events).name, *(mark.name for mark in marks)))
        if any(names_seizure(mark.name) for mark in marks) or (
            settings.analyses == ("states",) and not spikes and not read_seizures(recording, end=end)
        ):
            return find_seizures(recording, events, end=end)
    return find_seizures(recording, end=end)


def _plan(inputs: Inputs) -> tuple[dict[int, SeizureWindows], list[str]]:
    """Return the seizures that can be analysed by their number, and what is missing from all."""
    options = inputs.settings.section(StateOptions)
    seizures, passed_over = _seizures(inputs)
    laid = seizure_windows(
        inputs.recording,
        seizures,
        window=options.window,
        overlap=options.overlap,
        without_end=options.without_end,
    )
    usable, remarks, least = {}, [], max(MIN_WINDOWS, options.count or 0)
    for number, windows in enumerate(laid, 1):
        name = f"Seizure {number} (at {windows.seizure.onset:.1f} s)"
        if min(windows.within("seizure").sum() * 2, len(windows.firsts)) < least:
            remarks.append(f"{name} is left out: too little of it lies in good EEG of the analysed time.")
        elif len(windows.firsts) > _MAX_WINDOWS:
            remarks.append(f"{name} is left out: it has over {_MAX_WINDOWS} windows. Lengthen states.window.")
        else:
            usable[number] = windows
            remarks += _lacking(name, windows)
    if passed_over:
        remarks.append(f"Not taken as a seizure's onset or end (see --seizures): {list_kinds(passed_over)}.")
    return usable, remarks


def _lacking(name: str, windows: SeizureWindows) -> list[str]:
    ended = windows.seizure.end is not None
    where = {"pre": "before it", "seizure": "during it", "post": "after it"}
    short = [
        f"{windows.seconds(period):.3g} s {where[period]}"
        for period in PERIODS[: 2 + ended]
        if windows.coverage[period] < 1
    ]
    remarks = []
    if not ended:
        remarks.append(
            f"{name} has no marked end, so its six stages and the period after it were not computed. The "
            f"{windows.length:.3g} s after its onset stand for it, although it may have ended sooner."
        )
    if short:
        remarks.append(
            f"{name} has only {' and '.join(short)} of good EEG outside other seizures, not "
            f"{windows.length:.3g} s."
        )
    if ended and (absent := [stage for stage in STAGES if not windows.coverage[stage]]):
        remarks.append(f"{name} has no window in {listing(absent)}, which could not be computed.")
    return remarks


def _obstacle(inputs: Inputs) -> str | None:
    recording, settings = inputs.recording, inputs.settings
    if recording.kind != "continuous":
        return "it is not continuous EEG"
    if len(recording.names) - (recording.reference is not None) < _MIN_NODES:
        return f"a network needs at least {_MIN_NODES} channels"
    try:
        usable, remarks = _plan(inputs)
    except InputError as error:
        if settings.seizures is not None or settings.section(StateOptions).end is not None:
            raise
        return error.cause
    if usable:
        return None
    if remarks:
        return f"no seizure can be analysed. {remarks[0].rstrip('.')}"
    return "no mark is named as the onset of a seizure (give --seizures a table or the name of such marks)"


def _node_sets(context: Context) -> list[NodeSet]:
    inputs, model = context.inputs, context.model
    recording, options = inputs.recording, inputs.settings.section(StateOptions)
    n, on_scalp = len(recording.names), inputs.cap is not None and not inputs.cap.intracranial
    averaged = options.reference == "average" or (options.reference == "auto" and on_scalp)
    if averaged and not recording.bipolar:
        mixing, rows, reference = np.eye(n) - 1 / n, list(range(n)), "the average reference"
    else:
        # The reference itself is zero, and has no phase.
        rows = [row for row, name in enumerate(recording.names) if name != recording.reference]
        mixing, reference = np.eye(n)[rows], "the reference of the file"
    names = [recording.names[row] for row in rows]
    if model is None:
        floor = "independent channels, so it does not count sources or a reference that they share"
        return [NodeSet("channels", names, mixing, mixing, reference, floor)]
    patches, floor = model.head.patches, "independent sources at every patch of this head"
    areas = make_areas(patches.hemi, patches.brodmann, patches.normal, align_signs=options.align_signs)
    operator = areas.weights @ model.inverse.kernel
    return [
        NodeSet("areas", areas.names, operator, operator @ model.gain, "this inverse", floor, areas),
        NodeSet("channels", names, mixing, mixing @ model.gain, reference, floor),
    ]


def _run(context: Context) -> Result:
    inputs = context.inputs
    recording, options = inputs.recording, inputs.settings.section(StateOptions)
    usable, remarks = _plan(inputs)
    result = Result(warnings=remarks)
    bands: dict[str, Band | None] = {BROADBAND: None}
    for name, band in options.bands.items():
        if fits(band, recording.sfreq):
            bands[name] = band
        else:
            result.warnings.append(f"Sampled at {recording.sfreq:g} Hz, seizure states lack the {name} band.")
    steady = without_drift(recording, inputs.settings.highpass) if inputs.settings.highpass else recording
    sets = _node_sets(context)
    result.quality["states"] = {
        "bands_hz": bands,
        "seizures": [
            {"seizure": number, **windows.seizure._asdict(), "coverage": windows.coverage}
            for number, windows in usable.items()
        ],
    }
    for index, nodes in enumerate(sets):
        progress = part_of(context.progress, index / len(sets), (index + 1) / len(sets))
        courses: list[Course] = []
        for number, windows in usable.items():
            progress(f"Networks of {nodes.kind} in seizure {number}", 0.8 * len(courses) / len(usable))
            networks = {
                name: seizure_networks(recording if band else steady, windows, band, mixing=nodes.mixing)
                for name, band in bands.items()
            }
            states = {name: network_states(n.degrees, count=options.count) for name, n in networks.items()}
            floors: dict[tuple[str, str], float] = {}
            for period in PERIODS:
                levels = noise_synchronisation(
                    steady, windows, period, [*bands.values()], mixing=nodes.mixing, leakage=nodes.leakage
                )
                floors |= {(name, period): level for name, level in zip(bands, levels, strict=True)}
            courses.append(Course(number, windows, networks, states, floors))
        if (mains := max(mains_share(steady, w, nodes.mixing) for w in usable.values())) > _MOST_MAINS:
            result.warnings.append(
                f"Mains is up to {mains:.0%} of the broadband power of the {nodes.kind} around a seizure. It "
                "locks their phases, so broadband synchronisation and states may show it and not the brain. "
                "Read the bands below 50 Hz instead."
            )
        result.quality["states"][f"{nodes.kind}_through"] = nodes.through
        _add_maps(result, nodes, courses, recording.names)
        progress("Drawing the seizures", 0.85)
        states_report.add(result, context.output, nodes, courses, steady, options.pictures)
    return result


def _add_maps(result: Result, nodes: NodeSet, courses: Sequence[Course], channels: Sequence[str]) -> None:
    def add(column: str, by_seizure: list[Array]) -> None:
        if not (known := [values for values in by_seizure if np.isfinite(values).all()]):
            return
        if nodes.areas is not None:
            result.patch_maps[column] = nodes.areas.to_patches(np.mean(known, axis=0))
        else:
            by_name = dict(zip(nodes.names, np.mean(known, axis=0), strict=True))
            result.channel_maps[column] = np.array([by_name.get(name, np.nan) for name in channels])

    for band in courses[0].networks:
        before, during = (
            [course.windows.mean(course.networks[band].degrees, period) for course in courses]
            for period in PERIODS[:2]
        )
        add(f"seizure_degree_{band}", during)
        add(f"seizure_degree_change_{band}", [b - a for a, b in zip(before, during, strict=True)])


ANALYSIS = Analysis(name="states", options=StateOptions, obstacle=_obstacle, run=_run)
