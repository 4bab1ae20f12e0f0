"""How far the maximum of the sources moves when the spikes, the skull or the electrodes are varied."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from cortisource._types import Array, part_of
from cortisource.headmodel import Head
from cortisource.inverse.stability import Stability, stability
from cortisource.pipeline import places
from cortisource.pipeline.context import Context, Finding, Inputs, Result
from cortisource.pipeline.resampling import MIN_ITEMS, Repeats, resample
from cortisource.pipeline.settings import Number, Options
from cortisource.pipeline.source_model import inverse_by
from cortisource.pipeline.words import joined
from cortisource.report.page import Item, Picture, Section, Table, Text
from cortisource.viz.agreement import plot_agreement

_MOMENTS = {"onset": "at the onset", "peak": "at the peak", "power": "of the source power"}
_VARIED = {
    "skull": "the skull's conductivity is halved or doubled",
    "electrodes": "the cap is turned by {} mm",
}
_MEASURED_MM, _STANDARD_MM = 5.0, 10.0
_UNSTABLE_MM = 30.0
_AS_RUN = "As in this report"
_CAVEAT = (
    "This is repeatability, not accuracy. An error that all repeats share, such as the inverse's own bias or "
    "a wrong cortex, does not show, so the true source can lie outside the region."
)


class UncertaintyOptions(Options):
    """The ``[uncertainty]`` section."""

    repeats: Annotated[int, Field(ge=20, le=10_000, strict=True)] = 500
    level: Annotated[Number, Field(ge=0.5, le=1)] = 0.95
    electrode_mm: Annotated[Number, Field(gt=0, le=30)] | None = None


def cap_shift(inputs: Inputs) -> float:
    """Return how far the cap is turned, in mm."""
    usual = _STANDARD_MM if inputs.cap and inputs.cap.template else _MEASURED_MM
    return inputs.settings.section(UncertaintyOptions).electrode_mm or usual


def estimate_uncertainty(context: Context, changes: Mapping[str, Array]) -> Result:
    """Return the regions in which the maxima stay. `changes` are those of the gain of all electrodes."""
    inputs, model = context.inputs, context.model
    assert model is not None
    settings, head, result = inputs.settings, model.head, Result()
    options = settings.section(UncertaintyOptions)
    targets = resample(inputs, context.activity, options.repeats, part_of(context.progress, 0, 0.4))
    if not settings.vary and not (targets := [target for target in targets if target.how]):
        text = (
            f"How stable the maximum is cannot be told: there are fewer than {MIN_ITEMS} spikes, trials or "
            "stretches to resample, and no baseline. --vary skull,electrodes shows the head model's part."
        )
        return Result(findings=[Finding("stability", text, headline=True)])

    kernels = {_AS_RUN: model.inverse.kernel}
    used = [model.fit.names.index(name) for name in inputs.recording.names]
    for name, change in changes.items():
        context.progress(name, 0.4 + 0.5 * len(kernels) / len(changes))
        field = model.field + (change[used] - change[used].mean(axis=0))[..., None] * head.patches.normal
        kernels[name] = inverse_by(settings.inverse, head, field, inputs, context.activity).kernel
    found, quality, moves = {}, {}, {}
    for target in targets:
        maxima = np.array([target.maxima(kernel) for kernel in kernels.values()])
        found[target] = stable = stability(maxima, len(head.patches), level=options.level)
        quality[target.name] = _extent(head, int(maxima[0, 0]), stable)
        moves[target] = _distances(head, maxima[0, 0])[maxima[:, 0]]
        quality[target.name]["moved_mm"] = dict(zip(kernels, moves[target].round(1), strict=True))
        result.patch_maps[f"stability_{target.name}"] = stable.share
        result.patch_maps[f"peak_region_{target.name}"] = stable.region.astype(int)
    result.quality["uncertainty"] = quality

    varied = [text.format(f"{cap_shift(inputs):g}") for key, text in _VARIED.items() if key in settings.vary]
    for cluster in dict.fromkeys(target.cluster for target in targets):
        _state([t for t in targets if t.cluster == cluster], varied, options.level, quality, result)
    items = [_picture(head, found, options.level), _regions_table(head, targets, quality, options.level)]
    if settings.vary:
        header = ("Model", *(f"{_title(target)} (mm)" for target in targets))
        rows = [(name, *(f"{moves[t][row]:.0f}" for t in targets)) for row, name in enumerate(kernels)]
        items.append(Table("How far each variation alone moves the maximum", header, rows[1:]))
    result.sections.append(Section("Uncertainty", [*items, Text(_CAVEAT)]))
    return result


def _distances(head: Head, patch: int) -> Array:
    return np.linalg.norm(head.patches.position - head.patches.position[patch], axis=1)


def _extent(head: Head, patch: int, stable: Stability) -> dict[str, Any]:
    across = head.patches.hemi != head.patches.hemi[patch]
    return {
        "patch": patch,
        "radius_mm": float(_distances(head, patch)[stable.region].max()),
        "area_cm2": float(head.patches.area[stable.region].sum() / 100),
        "both_sides": bool(stable.region[across].any()),
        "other_side": float(stable.share[across].sum()),
    }


def _title(target: Repeats) -> str:
    return target.moment.capitalize() + (f" of cluster {target.cluster}" if target.cluster > 1 else "")


def _state(
    targets: list[Repeats], varied: list[str], level: float, quality: dict[str, Any], result: Result
) -> None:
    """Add the finding of one cluster, and a warning where its maximum does not stay."""
    cluster, parts = targets[0].cluster, []
    of = f" of spike cluster {cluster}" * (cluster > 1)
    for target in reversed(targets):
        extent, maximum = quality[target.name], f"the maximum {_MOMENTS[target.moment]}{of}"
        radius = extent["radius_mm"]
        if extent["both_sides"] or radius > _UNSTABLE_MM:
            parts.append(f"{maximum} moves by up to {radius:.0f} mm")
            side = (
                f", and to the other side in {extent['other_side']:.0%} of the repeats" * extent["both_sides"]
            )
            result.warnings.append(f"The place is uncertain: {parts[-1]}{side}.")
            parts[-1] += ", also to the other side" * extent["both_sides"]
        else:
            parts.append(f"{maximum} stays " + (f"within {radius:.0f} mm" if radius else "on one patch"))
    text = f"When {joined([targets[0].how, *varied])}, {', and '.join(parts)}. "
    if targets[0].how:
        text += f"That covers {100 * level:g}% of the repeats. It is repeatability"
    else:
        text += "The data could not be resampled, so their noise is left out. That is repeatability"
    text += ": the true source can lie further off."
    values = {target.moment: quality[target.name] for target in targets}
    name = f"stability_{cluster}" if cluster > 1 else "stability"
    result.findings.append(Finding(name, text, values, headline=cluster <= 1))


def _picture(head: Head, found: dict[Repeats, Stability], level: float) -> Item:
    cluster = next(iter(found)).cluster
    regions = {_title(target): s.region for target, s in found.items() if target.cluster == cluster}
    caption = (
        f"The patches that hold the maximum in at least {100 * level:g}% of the repeats under every model."
    )
    return Picture.of("uncertainty", plot_agreement(head, regions, {}), caption)


def _regions_table(head: Head, targets: list[Repeats], quality: dict[str, Any], level: float) -> Item:
    rows = [
        (
            _title(target),
            places.describe(head, extent["patch"]),
            f"{extent['radius_mm']:.0f}",
            f"{extent['area_cm2']:.0f}",
            f"{extent['other_side']:.0%}",
        )
        for target in targets
        for extent in [quality[target.name]]
    ]
    header = ("Maximum", "Place", "Stays within (mm)", "Region (cm²)", "On the other side")
    return Table(f"The region in which each maximum stays in {100 * level:g}% of the repeats", header, rows)
