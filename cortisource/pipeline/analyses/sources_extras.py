"""The resolution map of this cap and head, and spike candidates where there are no marks."""

import numpy as np
import pandas as pd

from cortisource._text import listing
from cortisource.inverse import resolution_map
from cortisource.pipeline.context import Context, Finding, Result, SourceModel
from cortisource.pipeline.spikes import SourceOptions
from cortisource.recording.spike_detection import MIN_SECONDS, MIN_SFREQ, Candidate, detect_spikes
from cortisource.report.page import Picture, Section, Table, Text
from cortisource.viz.galleries import plot_brain_gallery

_CANDIDATES = "sources/spike-candidates.tsv"
_SHOWN = 30
_SENSOR_NOISE = 0.02  # of the power of the background


def add_resolution(context: Context, model: SourceModel, result: Result) -> Section:
    """Add the resolution's columns, and return its section."""
    snr, n = context.inputs.settings.section(SourceOptions).resolution_snr, len(model.gain)
    noise, origin = context.inputs.noise_cov, "the given noise covariance"
    if noise is None:
        noise, origin = context.activity.noise_cov, "this recording's baseline"
    if noise is None:
        noise, origin = model.gain @ model.gain.T, "independent sources at every patch"
        noise += _SENSOR_NOISE * np.trace(noise) / n * np.eye(n)
    found = resolution_map(
        model.inverse.kernel, model.gain, model.head.patches.position, snr=snr, noise_cov=noise
    )
    maps = {"error": found.error, "bias": found.bias, "spread": found.spread}
    result.patch_maps |= {f"resolution_{name}_mm": values for name, values in maps.items()}
    quantiles = {name: np.percentile(values, [50, 90]).tolist() for name, values in maps.items()}
    result.quality["resolution"] = {"snr": snr, "noise": origin} | {
        f"{name}_mm": {"median": median, "p90": high} for name, (median, high) in quantiles.items()
    }
    titles = {"error": "Error (mm)", "bias": "No noise (mm)", "spread": "Blur (mm)"}
    figure = plot_brain_gallery(model.head, {titles[name]: values for name, values in maps.items()})
    caption = (
        f"How far from a source at each patch this inverse puts its maximum with these {n} electrodes: with "
        f"noise ({quantiles['error'][0]:.0f} mm in the median, over {quantiles['error'][1]:.0f} mm for a "
        "tenth of the cortex) and without, and how far it blurs the source."
    )
    text = (
        f"All sources have one strength, at which the median patch has a signal-to-noise ratio of {snr:g}. "
        f"The noise has the pattern of {origin}. The head model is taken as exact, so real errors are "
        "larger."
    )
    return Section("Resolution", [Picture.of("resolution", figure, caption), Text(text)])


def add_candidates(context: Context, result: Result) -> None:
    """List sharp transients, where the recording is continuous and no events were given."""
    inputs = context.inputs
    recording, options = inputs.recording, inputs.settings.section(SourceOptions)
    searchable = (
        recording.sfreq >= MIN_SFREQ and np.diff(recording.spans).max() >= MIN_SECONDS * recording.sfreq
    )
    if not (options.detect and inputs.events is None and recording.kind == "continuous" and searchable):
        return
    found = detect_spikes(recording, threshold=options.detect_threshold, progress=context.progress)
    table = pd.DataFrame(found, columns=Candidate._fields)
    context.output.write_table(_CANDIDATES, table)
    result.quality["spike_candidates"] = {"count": len(found), "threshold": options.detect_threshold}
    if not found:
        text = (
            "The detector found no sharp transient. It misses small spikes, so that does not rule them out."
        )
        result.sections.append(Section("Spike candidates", [Text(text)]))
        return
    channel = table["channel"].mode()[0]
    text = (
        f"No events were given. A plain detector lists {len(found)} sharp transient{'s' * (len(found) > 1)} "
        f"for review, most often at {listing([channel])}. They may be artefacts or normal variants, and "
        "were not analysed as spikes."
    )
    result.findings.append(Finding("candidates", text, {"count": len(found), "channel": channel}))
    rows = [
        (f"{c.onset:.3f}", c.channel, f"{1e6 * c.amplitude:.0f}", f"{1e3 * c.width:.0f}", f"{c.score:.1f}")
        for c in sorted(found, key=lambda c: -c.score)[:_SHOWN]
    ]
    header = ("Time (s)", "Channel", "Amplitude (µV)", "Width (ms)", "Score")
    how = (
        f"Copy {_CANDIDATES} out of this folder, delete the rows that are no spikes, and give it to --events."
    )
    result.sections.append(
        Section("Spike candidates", [Text(how), Table("The highest scores", header, rows)])
    )
