"""The settings that all markers have, and the cleaned stretch that they analyse."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.pipeline.context import Context, Inputs, Result
from cortisource.pipeline.intervals import with_seizures
from cortisource.pipeline.settings import Lower, Number, Options
from cortisource.recording import Recording, choose_stretch, clean, filters
from cortisource.recording.stretches import longest_span

Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(ge=0, strict=True)]
_NEAR_MARK_SECONDS = 60.0


class MarkerOptions(Options):
    """Keys of both ``[sync]`` and ``[cones]``."""

    mains: Annotated[Literal["auto", "none", 50, 60], Lower] = "auto"
    replace_noisy: bool = True
    neighbours: Annotated[int, Field(ge=3, le=20, strict=True)] = 6
    null: Annotated[Literal["spectrum", "shuffle"], Lower] = "spectrum"
    surrogates: Count = 19
    level: Annotated[Number, Field(gt=0, lt=1)] = 0.05
    seed: Count = 0


def check_bands(bands: Mapping[str, tuple[float, ...]], lowest: float) -> None:
    """Raise the ValueError that the settings turn into a message."""
    for name, (low, high, *_) in bands.items():
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,30}", name):
            raise ValueError("a band's name must be lower-case letters, digits and _")
        if not lowest <= low <= high - 1:
            raise ValueError(f"{name} must start at {lowest:g} Hz or more, and be 1 Hz wide or more")


def obstacle(inputs: Inputs, options: MarkerOptions, shortest: float, tops: Iterable[float]) -> str | None:
    """Return why these inputs cannot support a marker whose bands end at `tops`."""
    recording, lowest = with_seizures(inputs), min(tops)
    if recording.kind != "continuous":
        return "it needs continuous EEG, not epochs or an average"
    if not filters.fits((0, lowest), recording.sfreq):
        return f"a band up to {lowest:g} Hz is above what a sampling rate of {recording.sfreq:g} Hz allows"
    if (longest := longest_span(recording)) < shortest:
        return f"it needs {shortest:g} s without a gap, and the longest stretch has {longest:.3g} s"
    positions = by_channel(inputs, "positions")
    positions = positions[np.isfinite(positions[:, 0])]
    if len(positions) <= options.neighbours:
        return (
            f"it needs the positions of {options.neighbours + 1} electrodes, and {len(positions)} are known"
        )
    return "two electrodes have one position" if len(np.unique(positions, axis=0)) < len(positions) else None


def by_channel(inputs: Inputs, what: Literal["positions", "layout"]) -> Array:
    """Return the position or the place on the flat map of each analysed channel; NaN where it has none."""
    values = np.full((len(inputs.recording.names), 3 if what == "positions" else 2), np.nan)
    if inputs.cap is not None:
        rows, on_cap = inputs.placed
        values[rows] = getattr(inputs.cap, what)[on_cap]
    return values


def usable_bands(name: str, bands: Mapping[str, Any], inputs: Inputs, result: Result) -> dict[str, Any]:
    """Return the bands that the sampling rate allows, and note the others."""
    sfreq = inputs.recording.sfreq
    usable = {key: band for key, band in bands.items() if filters.fits(band[:2], sfreq)}
    skipped = {
        key: f"{band[0]:g}–{band[1]:g} Hz is above what a sampling rate of {sfreq:g} Hz allows"
        for key, band in bands.items()
        if key not in usable
    }
    result.quality[name] = {"bands_skipped": skipped}
    result.warnings += [f"In {name}, the band {key} is skipped: {why}." for key, why in skipped.items()]
    return usable


def quiet_stretch(
    name: str,
    context: Context,
    options: MarkerOptions,
    seconds: tuple[float, float],
    sfreq: float,
    result: Result,
) -> Recording:
    """Choose, resample and clean a stretch of the least to the wanted `seconds`, and record all of it."""
    inputs = context.inputs
    context.progress("Choosing and cleaning a stretch", 0)
    events = () if inputs.marked is None else inputs.marked
    chosen = choose_stretch(with_seizures(inputs), seconds[1], shortest=seconds[0], events=events)
    cleaned = clean(
        filters.resampled(chosen.recording, sfreq),
        by_channel(inputs, "positions"),
        mains=options.mains,
        noisy=options.replace_noisy,
    )
    stretch = cleaned.recording
    result.quality[name] |= {
        "start_s": round(stretch.start, 3),
        "seconds": round(stretch.duration, 3),
        "sampling_rate_hz": stretch.sfreq,
        "seconds_from_marks": chosen.clearance if np.isfinite(chosen.clearance) else None,
        "marks_inside": chosen.marks_inside,
        "reference": "as recorded (bipolar)" if stretch.bipolar else "average",
        "mains_hz": cleaned.mains,
        "lines_removed_hz": [round(line, 2) for line in cleaned.lines],
        "channels_replaced": dict(cleaned.replaced),
        "artefact_seconds": cleaned.artefact_seconds,
    }
    subject = f"The stretch for {name} ({extent(stretch)})"
    notes = {
        f"is shorter than the {seconds[1]:.0f} s wanted, so its maps are less certain": (
            stretch.duration < seconds[1] - 1
        ),
        f"holds marked spikes, seizures or events ({chosen.marks_inside}), as too little EEG is free of "
        "them. The papers use EEG without any, and the maps may show these instead": chosen.marks_inside,
        f"is only {chosen.clearance:.0f} s from a marked spike, seizure or event": (
            not chosen.marks_inside and chosen.clearance < _NEAR_MARK_SECONDS
        ),
        f"has {cleaned.artefact_seconds} s of very high or low amplitude. Mark them as bad, or choose "
        "another time": cleaned.artefact_seconds,
        "has noisy or flat channels, which were replaced by their neighbours' mean: "
        f"{listing(cleaned.replaced)}. That raises the synchrony around them": cleaned.replaced,
    }
    result.warnings += [f"{subject} {note}." for note, applies in notes.items() if applies]
    return stretch


def extent(stretch: Recording) -> str:
    """Return such as ``12.0 to 192.0 s``."""
    return f"{stretch.start:.1f} to {stretch.start + stretch.duration:.1f} s"


def unless_unusable(name: str, run: Callable[[Context], Result]) -> Callable[[Context], Result]:
    """Let signals that turn out to be unusable end the run only if this analysis was asked for by name."""

    def guarded(context: Context) -> Result:
        try:
            return run(context)
        except InputError as error:
            if context.inputs.settings.analyses or error.source != context.inputs.recording.source:
                raise
            return Result(warnings=[f"No {name} was computed: {error.cause}. {error.remedy}."])

    return guarded
