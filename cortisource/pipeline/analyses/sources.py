"""Where the activity comes from: its power, and its sources at the peak and at half of the rise."""

from dataclasses import replace

import numpy as np

from cortisource._text import listing
from cortisource._types import HEMIS, part_of
from cortisource.inverse import goodness_of_fit
from cortisource.inverse.operators import METHODS, TITLES
from cortisource.pipeline import places
from cortisource.pipeline.analyses.sources_extras import add_candidates, add_resolution
from cortisource.pipeline.analyses.sources_spikes import (
    MOMENTS,
    POOR_FIT,
    Average,
    add_spikes,
    average_clusters,
    display_unit,
    find_moments,
    save_estimate,
    stands_for_all,
)
from cortisource.pipeline.context import Analysis, Context, Finding, Result, SourceModel
from cortisource.pipeline.source_model import inverse_by
from cortisource.pipeline.spikes import SourceOptions
from cortisource.report.page import Item, Picture, Section, Table, Text
from cortisource.viz import plot_brain, plot_scalp
from cortisource.viz.scalp import plot_waveforms

_DISAGREEMENT_MM = 30.0
_OFFSET_SHARE = 0.3


def _run(context: Context) -> Result:
    activity, inputs = context.activity, context.inputs
    result = Result(channel_maps={"source_power": activity.moment.diagonal()})
    moments: dict[str, int] = {}
    if activity.waveform is not None and activity.times is not None:
        reach = inputs.settings.section(SourceOptions).peak_within if inputs.events is not None else np.inf
        moments = find_moments(activity.waveform, np.abs(activity.times) <= reach + 1e-9)
    averages = average_clusters(replace(context, progress=part_of(context.progress, 0, 0.3)))
    alone = stands_for_all(context, averages, moments)
    items: list[Item] = []
    if context.model is None:
        strongest = inputs.recording.names[activity.moment.diagonal().argmax()]
        text = f"In {activity.description}, channel {listing([strongest])} has the most power."
        text += " No head was given, so no sources were estimated."
        result.findings.append(Finding("power", text, {"channel": strongest}))
    else:
        drawing = replace(context, progress=part_of(context.progress, 0.3, 0.6))
        items += _on_cortex(drawing, context.model, moments, not alone, result)
    if (
        not averages
        and activity.waveform is not None
        and activity.times is not None
        and len(activity.times) > 3
    ):
        averages = [Average(0, activity.description, activity.waveform, activity.times, moments)]
    elif not alone:
        items += _at_sensors(context, moments)
    result.sections.append(Section("Sources" if context.model else "Activity at the sensors", items))
    resolution = [add_resolution(context, context.model, result)] if context.model else []
    add_spikes(replace(context, progress=part_of(context.progress, 0.6, 0.8)), averages, alone, result)
    add_candidates(replace(context, progress=part_of(context.progress, 0.8, 1)), result)
    result.sections = [section for section in (*result.sections, *resolution) if section.items]
    return result


def _on_cortex(
    context: Context, model: SourceModel, moments: dict[str, int], drawn: bool, result: Result
) -> list[Item]:
    """Add the run's own average. Unless it is `drawn`, its findings only confirm those of the one cluster."""
    activity, head, inverse = context.activity, model.head, model.inverse

    def finding(name: str, text: str, when: str, patch: int, **values: float) -> Finding:
        place = places.locate(head, patch)
        if drawn:
            return Finding(name, text, place | values)
        text = f"The marks as given agree {when} ({places.SIDES[place['hemi']]} {place['region']})."
        return Finding(name, text, place | values | {"same_as": "cluster_1"})

    top = context.inputs.settings.section(SourceOptions).top
    scale, unit = display_unit(model)
    items: list[Item] = []
    for name, sample in moments.items():
        assert activity.waveform is not None
        assert activity.times is not None
        context.progress("Drawing the sources", len(items) / 4)
        data, time = activity.waveform[:, sample], float(activity.times[sample])
        strength = result.patch_maps[f"source_{name}"] = np.abs(inverse.apply(data))
        patch, fit = int(strength.argmax()), goodness_of_fit(inverse, model.gain, data)
        when = f"At {MOMENTS[name]} of {activity.description} ({time:.3f} s)"
        text = f"{when}, the strongest source is in the {places.describe(head, patch)}."
        result.findings.append(
            finding(name, text, f"at {MOMENTS[name]}", patch, time=time, goodness_of_fit=fit)
        )
        if fit < POOR_FIT:
            result.warnings.append(
                f"At {MOMENTS[name]}, the sources explain only {fit:.0%} of the scalp map."
            )
        if not drawn:
            continue
        figure = plot_brain(head, scale * strength, label=f"Source strength ({unit})", top=top)
        caption = (
            f"{when}: the top {100 * top:g}% of patches. All sources explain {fit:.0%} of the scalp map."
        )
        items.append(Picture.of(f"sources-{name.replace('_', '-')}", figure, caption))

    power = inverse.power(activity.moment)
    result.patch_maps = {"source_power": power, **result.patch_maps}
    patch = int(power.argmax())
    text = f"Over {activity.description}, source power is highest in the {places.describe(head, patch)}."
    # Without events the peak is merely the largest sample, and the power says more.
    rank = 0 if context.inputs.events is None else len(moments)
    result.findings.insert(rank, finding("power", text, "in their power", patch))
    offsets = np.array([inverse.kernel[head.patches.hemi == hemi].mean(axis=0) for hemi in HEMIS])
    share = np.sqrt(np.diag(offsets @ activity.moment @ offsets.T).max() / power.max())
    if inverse.method in ("csl", "scsl") and share > _OFFSET_SHARE:
        result.warnings.append(
            f"An offset of a whole hemisphere, which the Laplacian does not restrain, is {share:.0%} of the "
            "strongest source. It can move the maximum, even to the other side, and it inflates coherence."
        )
    if drawn:
        figure = plot_brain(head, scale * np.sqrt(power), label=f"Root mean square ({unit})", top=top)
        caption = f"Over {activity.description}: the top {100 * top:g}% of patches."
        items.insert(rank, Picture.of("sources-power", figure, caption))
    save_estimate(context, model, "rms", np.sqrt(power)[:, None], 0.0)
    if activity.waveform is not None and activity.times is not None:
        save_estimate(context, model, "estimate", inverse.apply(activity.waveform), activity.times[0])
    context.progress("Comparing the inverses", 0.8)
    return [*items, *_compare_inverses(context, model, moments, result)]


def _compare_inverses(
    context: Context, model: SourceModel, moments: dict[str, int], result: Result
) -> list[Item]:
    """Show how much of the answer is the choice of the inverse."""
    activity, head = context.activity, model.head
    moment, when = activity.moment, "source power"
    if activity.waveform is not None and context.inputs.events is not None:
        data = activity.waveform[:, moments["peak"]]
        moment, when = np.outer(data, data), "the source at the peak"
    peaks = {}
    for method in METHODS:
        ours = method == model.inverse.method
        inverse = model.inverse if ours else inverse_by(method, head, model.field, context.inputs, activity)
        peaks[method] = int(inverse.power(moment).argmax())
    position, chosen = head.patches.position, peaks[model.inverse.method]
    distance = {method: np.linalg.norm(position[patch] - position[chosen]) for method, patch in peaks.items()}
    across = {
        method: head.patches.hemi[patch] != head.patches.hemi[chosen] for method, patch in peaks.items()
    }
    if others := [method for method in peaks if distance[method] > _DISAGREEMENT_MM or across[method]]:
        apart = (
            f"{TITLES[m]} {distance[m]:.0f} mm away{' on the other side' if across[m] else ''}"
            for m in others
        )
        result.warnings.append(f"Other inverses put the maximum of {when} elsewhere: {'; '.join(apart)}.")
    result.quality["sources"] = {
        "peak_by_inverse": {m: places.locate(head, patch) for m, patch in peaks.items()}
    }
    rows = [
        (
            TITLES[method] + " (this report)" * (method == model.inverse.method),
            places.describe(head, patch),
            f"{distance[method]:.0f}",
        )
        for method, patch in peaks.items()
    ]
    return [
        Table(f"Where each inverse puts the maximum of {when}", ("Inverse", "Place", "Distance (mm)"), rows),
        Text("The coloured area shows the blur of the method as much as the size of a source."),
    ]


def _at_sensors(context: Context, moments: dict[str, int]) -> list[Item]:
    activity, model, cap = context.activity, context.model, context.inputs.cap
    rows, on_cap = context.inputs.placed
    items: list[Item] = []
    maps = {"Root mean square": np.sqrt(activity.moment.diagonal())}
    if activity.waveform is not None and activity.times is not None:
        maps = {f"At {MOMENTS[name]}": activity.waveform[:, sample] for name, sample in moments.items()}
        traces = {"Channels (µV)": 1e6 * activity.waveform}
        if model is not None:
            at_peak = maps["At the peak"]
            maps["The peak, rebuilt from the sources"] = model.gain @ model.inverse.current @ at_peak
            scale, unit = display_unit(model)
            kernel = model.inverse.kernel[[np.abs(model.inverse.apply(at_peak)).argmax()]]
            traces[f"Source ({unit})"] = scale * kernel @ activity.waveform
        if len(activity.times) > 1:
            marks = {MOMENTS[name]: activity.times[sample] for name, sample in moments.items()}
            figure = plot_waveforms(activity.times, traces, marks)
            items.append(Picture.of("waveforms", figure, f"The waveforms of {activity.description}."))
    if cap is not None and rows:
        shown = {title: 1e6 * values[rows] for title, values in maps.items()}
        figure = plot_scalp(
            cap.layout[on_cap], shown, label="µV", signed=bool(moments), outline=not cap.intracranial
        )
        items.append(Picture.of("scalp", figure, f"At the electrodes, in {activity.description}."))
    return items


ANALYSIS = Analysis(name="sources", options=SourceOptions, obstacle=lambda inputs: None, run=_run)
