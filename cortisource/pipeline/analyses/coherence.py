"""Coherence between Brodmann areas (Song et al. 2013), and between the channels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from cortisource._text import listing
from cortisource._types import Array
from cortisource.connectivity import chance_coherence, leakage_coherence, make_areas
from cortisource.connectivity.areas import node_strength, strongest_pairs
from cortisource.connectivity.spectra import BANDS, Band, CrossSpectra, band_bins, tapered_spectra
from cortisource.pipeline.context import Analysis, Context, Finding, Inputs, Result
from cortisource.pipeline.intervals import Seconds, find_intervals
from cortisource.pipeline.settings import Lower, Number, Options
from cortisource.viz import networks
from cortisource.viz.report import Item, Picture, Section, Table, Text

_LABEL = "Coherence"
_LEAKAGE = "independent sources"
_SIDES = {"R": "right", "L": "left"}
_FEW_EPOCHS = 20
_MAINS_RATIO = 3.0  # of the power in a bin to the median of those around it


class CoherenceOptions(Options):
    """The ``[coherence]`` section."""

    bands: Annotated[dict[str, tuple[Number, Number]], Field(min_length=1)] = BANDS
    mains: Annotated[Literal["auto", "none", 50, 60], Lower] = "auto"
    align_signs: bool = True
    pairs: Annotated[int, Field(ge=1, strict=True)] = 100

    @field_validator("bands")
    @classmethod
    def _check_bands(cls, bands: dict[str, Band]) -> dict[str, Band]:
        for name, (low, high) in bands.items():
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,30}", name):
                raise ValueError("a band's name must be lower-case letters, digits and _")
            if not 0 <= low <= high or max(np.ceil(low), 1) > high:
                raise ValueError(f"{name} must be [low, high] with a whole number of Hz between them")
        return bands


@dataclass(frozen=True, eq=False)
class _Network:
    """The (n_bands, n, n) coherence of each interval between areas or channels."""

    kind: Literal["areas", "channels"]
    names: Sequence[str]
    matrices: dict[str, Array]
    leakage: Array | None = None


def _obstacle(inputs: Inputs) -> str | None:
    recording = inputs.recording
    if recording.kind == "average":
        return "an average has no separate epochs, and the coherence of one epoch is 1 everywhere"
    if not _usable_bands(inputs.settings.section(CoherenceOptions).bands, recording.sfreq, ()):
        return f"no band lies below half of the sampling rate of {recording.sfreq:g} Hz"
    if len(recording.names) < 3 and not recording.bipolar:
        return "two channels are mirror images in the average reference"
    count = min(map(len, find_intervals(recording, inputs.events).values()))
    if count >= 2:
        return None
    what = "whole seconds of EEG" if inputs.events is None else "events with 1.5 s of good EEG on either side"
    return f"it needs at least 2 {what}, and there {'is 1' if count else 'are none'}"


def _run(context: Context) -> Result:
    inputs, model, result = context.inputs, context.model, Result()
    recording, options = inputs.recording, inputs.settings.section(CoherenceOptions)
    intervals = find_intervals(recording, inputs.events)
    main = "spike" if "spike" in intervals else "segments"
    count = len(intervals[main])
    mains = (
        _find_mains(intervals[main])
        if options.mains == "auto"
        else [options.mains] * (options.mains != "none")
    )
    # The Hann taper spreads a line over the bin on either side.
    exclude = [
        (k * hz - 1, k * hz + 1) for hz in map(float, mains) for k in range(1, int(recording.sfreq / hz) + 1)
    ]
    bands = _usable_bands(options.bands, recording.sfreq, exclude)
    if not bands:
        result.warnings.append("No coherence was computed, because mains fills every band.")
        return result

    channels = _Network("channels", recording.names, {})
    shown, mixings = channels, [(channels, np.eye(len(recording.names)))]
    if model is not None:
        patches = model.head.patches
        areas = make_areas(patches.hemi, patches.brodmann, patches.normal, align_signs=options.align_signs)
        operator = areas.weights @ model.inverse.kernel
        shown = _Network("areas", areas.names, {}, leakage_coherence(operator @ model.gain, count))
        mixings.append((shown, operator))
    _measure(context, intervals, mixings, list(bands.values()), exclude)

    for network, _ in mixings:
        _save(context, network, intervals, bands, options.pairs)
    for interval in intervals:
        for index, band in enumerate(bands):
            column = f"coherence_{band}" if interval == "segments" else f"coherence_{interval}_{band}"
            result.channel_maps[column] = node_strength(channels.matrices[interval][index])
            if model is not None:
                result.patch_maps[column] = areas.to_patches(node_strength(shown.matrices[interval][index]))
    result.quality["coherence"] = {
        "epochs": {name: len(seconds) for name, seconds in intervals.items()},
        "chance": {name: chance_coherence(len(seconds)) for name, seconds in intervals.items()},
        "bands_hz": bands,
        "mains_hz": mains,
    }
    result.warnings += _warnings(context, shown, bands, count)
    result.findings.append(_finding(shown, main, list(bands), count))
    context.progress("Drawing the networks", 0.7)
    positions = areas.mean(patches.position) if model is not None else None
    items = _items(context, shown, positions, intervals, bands, options.pairs)
    if mains:
        items.append(
            Text(f"Mains at {' and '.join(map(str, mains))} Hz and its multiples were left out, ±1 Hz.")
        )
    result.sections.append(
        Section(f"Coherence between {'Brodmann ' * (model is not None)}{shown.kind}", items)
    )
    return result


def _usable_bands(bands: Mapping[str, Band], sfreq: float, exclude: Sequence[Band]) -> dict[str, Band]:
    """Cut the bands below half the sampling rate, where a spectrum has no phase, and drop the empty ones."""
    n = max(round(sfreq), 1)
    cut = {name: (low, min(high, (n - 1) // 2)) for name, (low, high) in bands.items()}
    return {name: band for name, band in cut.items() if n >= 4 and len(band_bins(n, sfreq, band, exclude))}


def _find_mains(seconds: Seconds) -> list[int]:
    power = sum(
        (np.abs(tapered_spectra(batch)) ** 2).sum(axis=(0, 1)) for batch in seconds.spread(200).batches()
    )
    power = np.asarray(power)
    return [
        hz
        for hz in (50, 60)
        if hz + 1 < len(power) and power[hz] > _MAINS_RATIO * np.median(power[hz - 4 : hz + 5])
    ]


def _measure(
    context: Context,
    intervals: Mapping[str, Seconds],
    mixings: Sequence[tuple[_Network, Array]],
    bands: Sequence[Band],
    exclude: Sequence[Band],
) -> None:
    total, done = sum(map(len, intervals.values())), 0
    for name, seconds in intervals.items():
        sfreq = seconds.recording.sfreq
        sums = [CrossSpectra(len(mixing), seconds.n_times, sfreq, bands, exclude) for _, mixing in mixings]
        for batch in seconds.batches():
            context.progress("Summing spectra", 0.7 * done / total)
            for (network, mixing), cross in zip(mixings, sums, strict=True):
                cross.add(batch if network.kind == "channels" else mixing @ batch)
            done += len(batch)
        for (network, _), cross in zip(mixings, sums, strict=True):
            network.matrices[name] = cross.coherence()


def _save(
    context: Context, network: _Network, intervals: Mapping[str, Seconds], bands: Mapping[str, Band], top: int
) -> None:
    context.output.write_arrays(
        f"{ANALYSIS.name}/{network.kind}.npz",
        coherence=np.array(list(network.matrices.values())),
        intervals=list(intervals),
        n_epochs=[len(seconds) for seconds in intervals.values()],
        bands=list(bands),
        bands_hz=list(bands.values()),
        names=list(network.names),
        **({} if network.leakage is None else {"leakage": network.leakage}),
    )
    rows = [
        (
            interval,
            band,
            network.names[a],
            network.names[b],
            matrix[a, b],
            chance_coherence(len(intervals[interval])),
        )
        + (() if network.leakage is None else (network.leakage[a, b],))
        for interval, matrices in network.matrices.items()
        for band, matrix in zip(bands, matrices, strict=True)
        for a, b in strongest_pairs(matrix, top)
    ]
    columns = ["interval", "band", "a", "b", "coherence", "chance"] + ["leakage"] * (
        network.leakage is not None
    )
    context.output.write_table(f"{ANALYSIS.name}/{network.kind}-top.tsv", pd.DataFrame(rows, columns=columns))


def _warnings(context: Context, network: _Network, bands: Mapping[str, Band], count: int) -> list[str]:
    inputs, n, warnings = context.inputs, len(network.names), []
    channels, sfreq = len(inputs.recording.names), inputs.recording.sfreq
    if context.model is not None and channels <= n:
        warnings.append(
            f"{channels} channels cannot separate {n} Brodmann areas: their waveforms are mixtures of "
            "one another, and much of their coherence is made by the inverse."
        )
    elif context.model is not None and (patterns := context.model.inverse.degrees_of_freedom) < n:
        warnings.append(
            f"The inverse follows about {patterns:.0f} independent patterns, too few to separate {n} "
            "Brodmann areas: compare each coherence with that of independent sources."
        )
    if count < _FEW_EPOCHS:
        warnings.append(
            f"With only {count} epochs, unrelated signals have a coherence of {chance_coherence(count):.2f}."
        )
    if inputs.events is not None and count < len(inputs.events):
        warnings.append(
            f"Coherence leaves out {len(inputs.events) - count} of {len(inputs.events)} events, which lack "
            "1.5 s of good EEG on either side."
        )
    if inputs.events is not None and (np.diff(inputs.events) < 1.5).any():
        warnings.append("Some events are under 1.5 s apart, so some pre- and post-spike seconds hold one.")
    for name, (low, high) in inputs.settings.section(CoherenceOptions).bands.items():
        if name not in bands:
            warnings.append(
                f"Sampled at {sfreq:g} Hz, the {name} band ({low:g}–{high:g} Hz) is empty and left out."
            )
        elif bands[name][1] < np.floor(high):
            warnings.append(
                f"Sampled at {sfreq:g} Hz, the {name} band ends at {bands[name][1]:g} Hz, not {high:g}."
            )
    return warnings


def _mean(matrix: Array) -> float:
    return float(np.nanmean(node_strength(matrix)))


def _finding(network: _Network, main: str, bands: Sequence[str], count: int) -> Finding:
    means = {
        name: dict(zip(bands, map(_mean, matrices), strict=True))
        for name, matrices in network.matrices.items()
    }
    values: dict[str, Any] = {"mean": means}
    if main == "spike":
        before, during = (
            np.array([node_strength(m) for m in network.matrices[n]]) for n in ("pre_spike", main)
        )
        band, node = divmod(int(np.nanargmax(during - before)), len(network.names))
        name = network.names[node]
        values["largest_change"] = {"node": name, "band": bands[band]}
        if network.kind == "areas":
            name = f"{_SIDES[name[0]]} Brodmann area {name[1:]}"
        text = (
            f"At the {count} events, the largest gain in mean coherence with all other {network.kind} is "
            f"that of {listing([name])} in the {bands[band]} band, from {before[band, node]:.2f} in the "
            f"second before to {during[band, node]:.2f}. For scale, the largest loss is "
            f"{max(np.nanmax(before - during), 0):.2f}."
        )
    else:
        highest = max(bands, key=means[main].__getitem__)
        text = f"Mean coherence between {network.kind} is highest in the {highest} band"
        text += f" ({means[main][highest]:.2f})."
    text += f" Chance alone gives {chance_coherence(count):.2f}"
    if network.leakage is not None:
        values["leakage"] = _mean(network.leakage)
        text += f", and independent sources seen through this inverse {values['leakage']:.2f} on average"
    return Finding("mean", f"{text}. This is a description, not a statistical test.", values)


def _items(
    context: Context,
    network: _Network,
    positions: Array | None,
    intervals: Mapping[str, Seconds],
    bands: Mapping[str, Band],
    top: int,
) -> list[Item]:
    titles = [f"{name} {low:g}–{high:g} Hz" for name, (low, high) in bands.items()]
    counts = {name: len(seconds) for name, seconds in intervals.items()}
    grid = {}
    for name, matrices in network.matrices.items():
        row = dict(zip(titles, matrices, strict=True))
        grid[f"{name.replace('_', '-')} ({counts[name]})"] = row | (
            {} if network.leakage is None else {_LEAKAGE: network.leakage}
        )
    chance = chance_coherence(max(counts.values()))
    sides = [_SIDES[name[0]] for name in network.names] if network.kind == "areas" else []
    order = (
        "right hemisphere first and by number"
        if sides
        else f"from {listing(network.names[:1])} to {listing(network.names[-1:])}"
    )
    floor = (
        f" The last column is what independent sources give through this inverse in {max(counts.values())} "
        "epochs: what looks the same there is no evidence of a network."
        if sides
        else " One source reaches many electrodes, which alone makes coherence."
    )
    figure = networks.plot_matrices(grid, label=_LABEL, floor=chance, groups=sides)
    caption = f"{len(network.names)} {network.kind}, {order}; the number of epochs is in brackets.{floor}"
    items: list[Item] = [Picture.of("coherence-matrices", figure, caption)]
    cap, (rows, on_cap) = context.inputs.cap, context.inputs.placed
    if context.model is not None and positions is not None:
        figure = networks.plot_glass_brains(context.model.head, positions, grid, label=_LABEL, count=top)
        items.append(
            Picture.of("coherence-pairs", figure, f"The {top} highest pairs of each matrix, from above.")
        )
    elif cap is not None and len(rows) > 1:
        placed = {
            name: {title: m[np.ix_(rows, rows)] for title, m in row.items()} for name, row in grid.items()
        }
        figure = networks.plot_scalp_pairs(
            cap.layout[on_cap], placed, label=_LABEL, count=top, outline=not cap.intracranial
        )
        items.append(Picture.of("coherence-pairs", figure, f"The {top} highest pairs of each matrix."))
    table = [
        (name, *(f"{_mean(matrix):.2f}" for matrix in row.values()), f"{chance_coherence(count):.2f}")
        for (name, row), count in zip(grid.items(), counts.values(), strict=True)
    ]
    return [*items, Table("Mean over all pairs", ("Interval", *next(iter(grid.values())), "chance"), table)]


ANALYSIS = Analysis(name="coherence", options=CoherenceOptions, obstacle=_obstacle, run=_run)
