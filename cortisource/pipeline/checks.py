"""The quality checks of a run: their numbers and their sections of the report."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cortisource.headmodel import Head, PatchLeadField
from cortisource.inverse.operators import TITLES
from cortisource.pipeline.activity import Activity
from cortisource.pipeline.context import Inputs, Result, SourceModel
from cortisource.pipeline.source_model import noise_covariance
from cortisource.report.page import Item, Picture, Section, Table, Text
from cortisource.viz.brain import plot_parcellation
from cortisource.viz.quality import plot_electrode_fit, plot_tissues

_FEW_CHANNELS = 60


def head_checks(head: Head) -> Result:
    """Return the overlays and numbers of a head."""
    items: list[Item] = [
        Picture.of(
            "tissues",
            plot_tissues(head),
            "Tissues (top) and the mid-grey surface (bottom) on the T1. The skull should lie between brain "
            "and scalp all round, and the lines should run inside the grey matter.",
        ),
        Picture.of(
            "patches",
            plot_parcellation(head),
            f"The {len(head.patches)} source patches, coloured by Brodmann area. Grey cortex has no sources.",
        ),
        numbers_table("Measures of the head", head.quality),
    ]
    return Result(
        warnings=list(head.warnings),
        quality={"head": dict(head.quality)},
        sections=[Section("Head model", items)],
    )


def model_checks(model: SourceModel, lead: PatchLeadField, inputs: Inputs, activity: Activity) -> Result:
    """Return the picture of the electrode fit, and the numbers of the fit, the lead field and the inverse."""
    fit, inverse, settings = model.fit, model.inverse, inputs.settings
    whitened = noise_covariance(inputs, activity) is not None
    quality: dict[str, Any] = {
        "electrodes": dict(fit.quality),
        "forward": dict(lead.quality),
        "inverse": {
            "method": inverse.method,
            "alpha": inverse.alpha,
            "alpha_from": "snr" if settings.snr else "cross-validation",
            "snr": inverse.snr,
            "degrees_of_freedom": inverse.degrees_of_freedom,
            "whitened": whitened,
            "depth": settings.depth,
        },
    }
    warnings = list(fit.warnings)
    if (count := len(model.gain)) < _FEW_CHANNELS:
        warnings.append(f"With {count} channels, sources may be misplaced by several centimetres.")
    if not settings.snr and np.isclose(inverse.snr, 1):
        warnings.append(
            "Cross-validation chose the strongest regularisation allowed: the EEG is weak beside its noise, "
            "or the head model explains it poorly."
        )
    items: list[Item] = [
        Picture.of(
            "electrodes",
            plot_electrode_fit(model.head, fit),
            f"The {len(fit.names)} electrodes on the scalp. The fit left them "
            f"{np.median(fit.residuals):.1f} mm from it in the median and {fit.residuals.max():.1f} at most.",
        ),
        Text(
            f"The inverse: {TITLES[inverse.method]}, {'with' if whitened else 'without'} whitening. "
            f"Its regularisation was {'set' if settings.snr else 'chosen by cross-validation'} so that it "
            f"follows {inverse.degrees_of_freedom:.0f} independent patterns of the {count} channels."
        ),
        numbers_table("Measures of the fit, lead field and inverse", quality),
    ]
    return Result(
        warnings=warnings, quality=quality, sections=[Section("Electrodes and source model", items)]
    )


def recording_checks(inputs: Inputs, activity: Activity) -> Result:
    """Return what was read, and what was done to it."""
    recording = inputs.recording
    quality = {
        "kind": recording.kind,
        "sampling_rate_hz": recording.sfreq,
        "seconds": round(recording.duration, 3),
        "trials": recording.n_trials,
        "events": None if inputs.events is None else len(inputs.events),
        "channels": len(recording.names),
        "channels_left_out": [name for name in inputs.channels if name not in recording.names],
        "analysed": activity.description,
    }
    items: list[Item] = [*map(Text, inputs.notes), numbers_table("What was read", quality, folded=False)]
    return Result(
        warnings=[*inputs.warnings, *activity.warnings],
        quality={"recording": quality | {"notes": list(inputs.notes)}},
        sections=[Section("Recording", items)],
    )


def numbers_table(caption: str, values: Mapping[str, Any], *, folded: bool = True) -> Table:
    """Return nested values as a table of two columns."""
    return Table(caption, ("Name", "Value"), list(_rows(values, "")), folded=folded)


def _rows(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _rows(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", _cell(value)


def _cell(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
