"""Coherence between Brodmann areas (Song et al. 2013), and between the channels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cortisource._types import Array, part_of
from cortisource.connectivity import chance_coherence, epoch_spectra, leakage_coherence, make_areas
from cortisource.connectivity.areas import Areas, node_strength, strongest_pairs
from cortisource.connectivity.spectra import Band, CrossSpectra, band_bins, tapered_spectra
from cortisource.errors import InputError
from cortisource.pipeline.analyses.coherence_options import CoherenceOptions
from cortisource.pipeline.analyses.coherence_patches import add_patches
from cortisource.pipeline.analyses.coherence_report import Network, describe, draw
from cortisource.pipeline.analyses.coherence_tests import TestedNodes, add_tests
from cortisource.pipeline.context import Analysis, Context, Finding, Inputs, Result
from cortisource.pipeline.intervals import Seconds, find_intervals, with_seizures
from cortisource.pipeline.spikes import find_spikes
from cortisource.report.page import Section, Text

_FEW_EPOCHS = 20
_MAINS_RATIO = 3.0  # of the power in a bin to the median of those around it


def _obstacle(inputs: Inputs) -> str | None:
    recording = inputs.recording
    if recording.kind == "average":
        return "an average has no separate epochs, and the coherence of one epoch is 1 everywhere"
    if not _usable_bands(inputs.settings.section(CoherenceOptions).bands, recording.sfreq, ()):
        return f"no band lies below half of the sampling rate of {recording.sfreq:g} Hz"
    if len(recording.names) < 3 and not recording.bipolar:
        return "two channels are mirror images in the average reference"
    if (cluster := inputs.settings.section(CoherenceOptions).cluster) is not None:
        spikes = None if inputs.events is None else find_spikes(inputs)
        if spikes is None or cluster > spikes.n_clusters:
            cause = (
                "there are no --events to group"
                if spikes is None
                else f"there are {spikes.n_clusters} spike clusters"
            )
            raise InputError("coherence.cluster", f"it is {cluster}, and {cause}", "Lower it or leave it out")
    count = min(map(len, _intervals(inputs).values()))
    if count >= 2:
        return None
    what = "whole seconds of EEG" if inputs.events is None else "events with 1.5 s of good EEG on either side"
    return f"it needs at least 2 {what}, and there {'is 1' if count else 'are none'}"


def _events(inputs: Inputs) -> Array | None:
    """Return the marks as given, unless the settings choose a cluster's peaks."""
    cluster = inputs.settings.section(CoherenceOptions).cluster
    spikes = find_spikes(inputs) if cluster else None
    return inputs.events if spikes is None else np.sort(spikes.peaks[spikes.cluster == cluster])


def _intervals(inputs: Inputs) -> dict[str, Seconds]:
    return find_intervals(with_seizures(inputs), _events(inputs), avoid=inputs.marked)


def _run(context: Context) -> Result:
    inputs, model, result = context.inputs, context.model, Result()
    recording, options = inputs.recording, inputs.settings.section(CoherenceOptions)
    intervals = _intervals(inputs)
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

    channels = Network("channels", recording.names, {})
    areas: Areas | None = None
    shown, mixings = channels, [(channels, np.eye(len(recording.names)))]
    if model is not None:
        patches = model.head.patches
        areas = make_areas(patches.hemi, patches.brodmann, patches.normal, align_signs=options.align_signs)
        operator = areas.weights @ model.inverse.kernel
        shown = Network("areas", areas.names, {}, leakage_coherence(operator @ model.gain, count))
        mixings.append((shown, operator))
    _measure(context, intervals, mixings, list(bands.values()), exclude)

    for network, _ in mixings:
        _save(context, network, intervals, bands, options.pairs)
    for interval in intervals:
        for index, band in enumerate(bands):
            column = f"coherence_{band}" if interval == "segments" else f"coherence_{interval}_{band}"
            result.channel_maps[column] = node_strength(channels.matrices[interval][index])
            if areas is not None:
                result.patch_maps[column] = areas.to_patches(node_strength(shown.matrices[interval][index]))
    result.quality["coherence"] = {
        "epochs": {name: len(seconds) for name, seconds in intervals.items()},
        "chance": {name: chance_coherence(len(seconds)) for name, seconds in intervals.items()},
        "bands_hz": bands,
        "mains_hz": mains,
    }
    result.warnings += _warnings(context, shown, bands, count)
    result.findings.append(describe(shown, main, list(bands), count))
    context.progress("Drawing the networks", 0.2)
    positions = areas.mean(patches.position) if areas is not None else None
    items = draw(context, shown, positions, intervals, bands, options.pairs)
    if mains:
        items.append(
            Text(f"Mains at {' and '.join(map(str, mains))} Hz and its multiples were left out, ±1 Hz.")
        )
    result.sections.append(
        Section(f"Coherence between {'Brodmann ' * (model is not None)}{shown.kind}", items)
    )
    nodes = TestedNodes(shown.kind, shown.names, None if model is None else operator, positions)
    _add_pairs(context, nodes, intervals, bands, exclude, result)
    result.findings = _tests_first(result.findings)
    return result


def _tests_first(findings: Sequence[Finding]) -> list[Finding]:
    """Put the tests before the descriptions, and say where these name a place that no test supports."""
    tests = [finding for finding in findings if "links" in finding.values]
    gains = [f.values["links"] + f.values["coherence_gains"] for f in tests if f.name != "links"]
    lead = "No pair gains beyond chance at the events, so this may say nothing about them. "
    return tests + [
        replace(finding, text=lead * (bool(gains) and not any(gains)) + finding.text)
        for finding in findings
        if "links" not in finding.values
    ]


def _add_pairs(
    context: Context,
    nodes: TestedNodes,
    intervals: Mapping[str, Seconds],
    bands: Mapping[str, Band],
    exclude: Sequence[Band],
    result: Result,
) -> None:
    """Add what needs the spectrum of every epoch: the matrices of all patches, and the tests."""
    model, options = context.model, context.inputs.settings.section(CoherenceOptions)
    full = model is not None and options.patches
    if not full and options.tests == "none":
        return
    if (most := max(map(len, intervals.values()))) > options.max_epochs:
        result.warnings.append(
            f"Coherence tests and any patch matrices use {options.max_epochs} of {most} epochs, evenly "
            "spread; coherence.max_epochs sets how many."
        )
    chosen = {name: seconds.spread(options.max_epochs) for name, seconds in intervals.items()}
    sfreq, limits = context.inputs.recording.sfreq, list(bands.values())
    spectra = {
        name: epoch_spectra(seconds.batches(), sfreq, bands=limits, exclude=exclude)
        for name, seconds in chosen.items()
    }
    if model is not None and full:
        add_patches(context, model, spectra, list(bands), result, part_of(context.progress, 0.3, 0.7))
    if model is not None and options.tests == "patches":
        patches = model.head.patches
        names = [f"patch {patch}" for patch in range(len(patches))]
        nodes = TestedNodes("patches", names, model.inverse.kernel, patches.position)
    if options.tests != "none":
        add_tests(context, nodes, chosen, spectra, list(bands), result, part_of(context.progress, 0.7, 1))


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
    mixings: Sequence[tuple[Network, Array]],
    bands: Sequence[Band],
    exclude: Sequence[Band],
) -> None:
    total, done = sum(map(len, intervals.values())), 0
    for name, seconds in intervals.items():
        sfreq = seconds.recording.sfreq
        sums = [CrossSpectra(len(mixing), seconds.n_times, sfreq, bands, exclude) for _, mixing in mixings]
        for batch in seconds.batches():
            context.progress("Summing spectra", 0.2 * done / total)
            for (network, mixing), cross in zip(mixings, sums, strict=True):
                cross.add(batch if network.kind == "channels" else mixing @ batch)
            done += len(batch)
        for (network, _), cross in zip(mixings, sums, strict=True):
            network.matrices[name] = cross.coherence()


def _save(
    context: Context, network: Network, intervals: Mapping[str, Seconds], bands: Mapping[str, Band], top: int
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


def _warnings(context: Context, network: Network, bands: Mapping[str, Band], count: int) -> list[str]:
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
    if cluster := inputs.settings.section(CoherenceOptions).cluster:
        warnings.append(f"Coherence is around the aligned peaks of spike cluster {cluster} only.")
    if (events := _events(inputs)) is not None and count < len(events):
        warnings.append(
            f"Coherence leaves out {len(events) - count} of {len(events)} events, which lack "
            "1.5 s of good EEG on either side."
        )
    if inputs.events is not None and (np.diff(inputs.events) < 1.5).any():
        warnings.append(
            "Some events are under 1.5 s apart, so some pre- and post-spike seconds hold one. Seconds that "
            "overlap also make chance higher than is stated."
        )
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


ANALYSIS = Analysis(name="coherence", options=CoherenceOptions, obstacle=_obstacle, run=_run)
