"""Stable phase cones in the ripple bands (Ramon and Holmes 2020), at sensors and patches."""

from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from cortisource._types import Array, Progress, part_of
from cortisource.connectivity import ConeMethod, Nodes, cones, phase_cones, surrogates
from cortisource.connectivity.nodes import join, single_kernel
from cortisource.connectivity.phases import node_phases
from cortisource.pipeline.checks import numbers_table
from cortisource.pipeline.context import Analysis, Context, Finding, Inputs, Result
from cortisource.pipeline.markers import quiet
from cortisource.pipeline.markers.quiet import Count, MarkerOptions, Positive
from cortisource.pipeline.markers.spaces import (
    Maps,
    Space,
    about_null,
    hold_against_null,
    make_spaces,
    summary_of,
)
from cortisource.pipeline.settings import Lower, Number
from cortisource.recording import Recording, filters
from cortisource.recording.cleaning import without_components
from cortisource.recording.filters import Band
from cortisource.report.page import Item, Picture, Section, Table, Text
from cortisource.viz.steps import plot_cone_steps

_NAME = "cones"
_SHORTEST_SECONDS = 5.0
_BROADBAND = (70.0, 300.0)
_SHOWN_SECONDS = 0.4
_KINDS = ("rate", "turnover", "outflow")


class ConeOptions(MarkerOptions):
    """The ``[cones]`` section."""

    seconds: Annotated[Number, Field(ge=_SHORTEST_SECONDS)] = 240.0
    bands: Annotated[dict[str, tuple[Number, Number]], Field(min_length=1)] = cones.BANDS
    rate: Annotated[Number, Field(ge=100, le=1500)] = 1000.0
    remove_components: bool = True
    samples: Annotated[int, Field(ge=1, le=500, strict=True)] = 3
    velocity: tuple[Positive, Positive] = (1.0, 10.0)
    apex: Annotated[Literal["phase", "frequency"], Lower] = "phase"
    rim: bool = False
    background: tuple[Positive, Positive] = (20.0, 50.0)
    shuffles: Count = 3
    event_table: bool = False

    @field_validator("bands")
    @classmethod
    def _check_bands(cls, bands: dict[str, Band]) -> dict[str, Band]:
        quiet.check_bands(bands, 2)
        return bands

    @field_validator("velocity", "background")
    @classmethod
    def _check_range(cls, ends: Band) -> Band:
        if not ends[0] < ends[1]:
            raise ValueError("it must be [least, most]")
        return ends

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if not all(filters.fits(band, self.rate) for band in self.bands.values()):
            raise ValueError(f"every band must end 2 Hz or more below half of the rate of {self.rate:g} Hz")
        return self


def _obstacle(inputs: Inputs) -> str | None:
    options = inputs.settings.section(ConeOptions)
    return quiet.obstacle(inputs, options, _SHORTEST_SECONDS, (band[1] for band in options.bands.values()))


def _run(context: Context) -> Result:
    options, result = context.inputs.settings.section(ConeOptions), Result()
    bands = quiet.usable_bands(_NAME, options.bands, context.inputs, result)
    method = ConeMethod(
        sfreq=options.rate,
        samples=options.samples,
        velocity=options.velocity,
        apex=options.apex,
        rim=options.rim,
    )
    stretch = quiet.quiet_stretch(
        _NAME, context, options, (_SHORTEST_SECONDS, options.seconds), options.rate, result
    )
    ripples = [name for name, (low, high) in bands.items() if _BROADBAND[0] <= low and high <= _BROADBAND[1]]
    broadband = _broadband(context, stretch, options, result) if ripples else stretch
    signals = {name: broadband if name in ripples else stretch for name in bands}
    del stretch  # its memory is free if every band is a ripple band
    spaces = make_spaces(context, options)
    nodes, rows = join([space.nodes for space in spaces])
    quality, contrasts, steps = result.quality[_NAME], [], []
    by_band: dict[str, dict[str, Any]] = quality.setdefault("bands", {})
    for index, (name, band) in enumerate(bands.items()):
        start, share = 0.95 * index / len(bands), 0.95 / len(bands)
        middle = start + share / (options.surrogates + 1)
        progress = part_of(context.progress, start, middle)
        whole = phase_cones(signals[name], nodes, band, method, events=options.event_table, progress=progress)
        for space, part in zip(spaces, rows, strict=True):
            space.maps |= _maps(whole.part(part), name)
        measure = partial(_measure, nodes=nodes, rows=rows, name=name, band=band, method=method)
        progress = part_of(context.progress, middle, start + share)
        hold_against_null(spaces, signals[name], measure, options, progress)
        by_band[name] = {
            "shuffled_peak_rate": _shuffled(signals[name], spaces[-1], band, method, options, progress)
        }
        for space, part in zip(spaces, rows, strict=True):
            by_band[name][space.name] = _report(space, whole.part(part), name, band, options, result)
            contrasts.append((name, space.where, by_band[name][space.name]))
        if whole.rate[rows[0]].any():
            steps.append(
                _steps(spaces[0], signals[name], name, band, method, int(whole.rate[rows[0]].argmax()))
            )

    context.progress("Drawing the maps", 0.95)
    items: list[Item] = [
        Text(
            f"From {quiet.extent(broadband)}. The rate counts the samples a second at which a place is the "
            "apex of a stable cone, the turnover the births of such cones, and the outflow the rate at "
            "which the apex leads minus that at which it lags. Noise makes cones too, at a rate that "
            "depends on the spacing and the inverse, but no outflow."
        ),
        Text(
            "In simulated patients the raw rate did not find a cortical focus of cones, on the scalp or on "
            "the cortex. Its z-score on the cortex found strong foci roughly."
        ),
        about_null(_NAME, options, result),
    ]
    for space in spaces:
        items += [_picture(space, name, options) for name in bands]
        items.append(space.table(list(space.maps), options.level))
        space.maps["cone_interior"] = space.nodes.interior.astype(float)
        space.write(_NAME, options.level, result)
    items += [*_tables(contrasts), *steps, numbers_table("The stretch and its cleaning", summary_of(quality))]
    result.sections.append(Section("Phase cones", items))
    return result


def _broadband(context: Context, stretch: Recording, options: ConeOptions, result: Result) -> Recording:
    context.progress("Removing eye and muscle components", 0)
    band = _BROADBAND[0], min(_BROADBAND[1], stretch.sfreq / 2 - 2 * filters.TRANSITION_HZ)
    stretch = filters.held(filters.filtered(stretch, filters.equiripple_taps(band, stretch.sfreq)))
    cap, quality = context.inputs.cap, result.quality[_NAME]
    quality["broadband_hz"] = list(band)
    if options.remove_components and cap is not None and not cap.intracranial:
        stretch, removed = without_components(stretch, quiet.by_channel(context.inputs, "layout"))
        quality["components_removed"] = {str(k + 1): found._asdict() for k, found in enumerate(removed)}
        if removed:
            result.warnings.append(
                f"Before cones were counted, {len(removed)} eye or muscle components were removed, with "
                f"{sum(found.share for found in removed):.0%} of the power above 70 Hz. Some muscle may "
                "remain."
            )
    return stretch


def _maps(found: cones.Cones, name: str) -> Maps:
    return {f"cone_{kind}_{name}": getattr(found, kind) for kind in _KINDS}


def _measure(
    surrogate: Recording, nodes: Nodes, rows: list[slice], name: str, band: Band, method: ConeMethod
) -> list[Maps]:
    found = phase_cones(surrogate, nodes, band, method)
    return [_maps(found.part(part), name) for part in rows]


def _shuffled(
    stretch: Recording,
    sensors: Space,
    band: Band,
    method: ConeMethod,
    options: ConeOptions,
    progress: Progress,
) -> dict[str, float] | None:
    """Return the paper's own check: the highest rate at any electrode after all samples are shuffled."""
    peaks = []
    for shuffled in surrogates(stretch, options.shuffles, null="shuffle", seed=options.seed):
        progress("Shuffles", 1)
        peaks.append(phase_cones(shuffled, sensors.nodes, band, method).rate.max())
    spread = float(np.std(peaks, ddof=1)) if len(peaks) > 1 else np.nan
    return {"mean": float(np.mean(peaks)), "sd": spread, "shuffles": len(peaks)} if peaks else None


def _counted(values: Array, space: Space, options: ConeOptions) -> Array:
    return np.where(space.nodes.interior | options.rim, values, np.nan)


def _picture(space: Space, name: str, options: ConeOptions) -> Picture:
    maps, titles = {}, {}
    for kind in _KINDS:
        column = f"cone_{kind}_{name}"
        maps[column], titles[column] = space.maps[column], f"{kind.capitalize()} (/s)"
    for kind in _KINDS:
        if (test := space.tests.get(column := f"cone_{kind}_{name}")) is not None:
            maps[f"z_{column}"], titles[f"z_{column}"] = test.z, f"{kind.capitalize()} (z)"
    caption = f"{name.replace('_', ' ')} cones a second{', and against the surrogates' * bool(space.tests)}."
    caption += " Places at a rim cannot be an apex." * (not options.rim)
    shown = {column: _counted(values, space, options) for column, values in maps.items()}
    return space.picture(f"cones-{name}", shown, caption, options.level, titles=titles, columns=3)


def _report(
    space: Space, found: cones.Cones, name: str, band: Band, options: ConeOptions, result: Result
) -> dict[str, Any]:
    """Add a band's finding, write its events, and return its numbers."""
    if found.events is not None:
        events = found.events.assign(apex=space.labels[found.events["apex"].to_numpy()])
        space.context.output.write_table(f"{_NAME}/{space.name}-{name}.tsv", events)
    passed, spacing = found.passed.sum(axis=0), float(np.median(space.nodes.distances))
    # A slower wave turns by more than half a cycle from one node to the next.
    slowest = 2 * np.mean(band) * spacing / 1000
    numbers: dict[str, Any] = {
        "candidates": int(passed[0]),
        "rejected": dict(
            zip(("frequency", "velocity", "duration"), (-np.diff(passed)).tolist(), strict=True)
        ),
        "stable": int(passed[-1]),
        "spacing_mm": spacing,
        "slowest_unaliased_m_per_s": float(slowest),
    }
    if slowest > options.velocity[1] / 2:
        result.warnings.append(
            f"{space.where.capitalize()}, {spacing:.0f} mm apart, {name} waves slower than {slowest:.1f} "
            f"m/s are aliased, so few cones of {options.velocity[0]:g} to {options.velocity[1]:g} m/s can "
            "be measured."
        )
    column = f"cone_rate_{name}"
    if not found.rate.any():
        result.findings.append(
            Finding(f"{column}_{space.name}", f"No stable {name} cone was found {space.where}.")
        )
        return numbers
    peak = cones.peak_contrast(
        _counted(found.rate, space, options), space.nodes.positions, options.background
    )
    contrast = {"peak": peak.peak, "background": peak.background, "change_percent": peak.change}
    words, value = name.replace("_", " "), f"{peak.peak:.1f}/s"
    if column in space.tests:
        value += f", against {space.tests[column].mean[peak.node]:.1f} in surrogates"
    text, values = space.finding(column, peak.node, options.level, f"the rate of {words} cones", value)
    if space.head and "flagged" not in values:
        text += " The highest rates there usually come from the inverse and not from the EEG."
    result.findings.append(Finding(f"{column}_{space.name}", text, values | contrast))
    if found.outflow.max() > 0:
        column, node = f"cone_outflow_{name}", int(found.outflow.argmax())
        what, value = f"the outflow of {words} cones", f"{found.outflow[node]:.1f}/s"
        text, values = space.finding(column, node, options.level, what, value)
        result.findings.append(
            Finding(f"{column}_{space.name}", text, values | {"outflow": found.outflow[node]})
        )
    return numbers | contrast


def _tables(contrasts: list[tuple[str, str, dict[str, Any]]]) -> list[Table]:
    keys = ("background", "peak", "change_percent")
    peaks = [
        (name, where, *(f"{found[key]:.1f}" if np.isfinite(found[key]) else "n/a" for key in keys))
        for name, where, found in contrasts
        if "peak" in found
    ]
    criteria = [
        (name, where, found["candidates"], *found["rejected"].values(), found["stable"])
        for name, where, found in contrasts
    ]
    return [
        Table(
            "The peak against the nearby background (a peak exceeds its surroundings in noise too)",
            ("Band", "Where", "Background (/s)", "Peak (/s)", "Change (%)"),
            peaks,
        ),
        Table(
            "Samples that each criterion rejects, in turn",
            ("Band", "Where", "Apexes", "Out of band", "Too slow or fast", "Too brief", "Stable"),
            criteria,
            folded=True,
        ),
    ]


def _steps(space: Space, stretch: Recording, name: str, band: Band, method: ConeMethod, node: int) -> Picture:
    first = stretch.n_times // 2
    stop, taps = first + round(_SHOWN_SECONDS * stretch.sfreq), filters.equiripple_taps(band, stretch.sfreq)
    analytic = filters.Analytic.of(filters.read_padded(stretch, first, stop, len(taps)), taps)
    kernel = single_kernel(space.nodes, len(stretch.names))
    phases = node_phases(kernel, analytic)
    stable, _ = cones.find_cones(phases, space.nodes, band, stretch.sfreq, method, (0, stop - first))
    times = stretch.start + np.arange(first, stop) / stretch.sfreq
    figure = plot_cone_steps(times, analytic.signals(kernel[[node]])[0], stable[node], band)
    caption = f"An example: from the {name} waveform to its phase frequency, at {space.describe(node)}."
    shading = "Stable cones are red where this apex leads its neighbours, and blue where it lags."
    return Picture.of(f"cones-steps-{name}", figure, f"{caption} {shading}")


ANALYSIS = Analysis(
    name=_NAME, options=ConeOptions, obstacle=_obstacle, run=quiet.unless_unusable(_NAME, _run)
)
