"""The spike workflow of Song et al. (2013): each cluster's waveforms, onset, peak and spread."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import pandas as pd

from cortisource._text import listing
from cortisource._types import HEMIS, Array, part_of
from cortisource.connectivity.spectra import frequencies, tapered_spectra
from cortisource.inverse import goodness_of_fit
from cortisource.pipeline import places
from cortisource.pipeline.activity import rereference, without_drift
from cortisource.pipeline.context import Context, Finding, Result, SourceModel
from cortisource.pipeline.measures import source_unit
from cortisource.pipeline.output import Output
from cortisource.pipeline.spikes import SourceOptions, find_spikes
from cortisource.recording.spikes import Spikes
from cortisource.report.page import Item, Picture, Section, Table, Text
from cortisource.viz import plot_brain, plot_scalp
from cortisource.viz.galleries import plot_brain_gallery
from cortisource.viz.spikes import plot_spike

MOMENTS = {"half_rise": "half of the rise", "peak": "the peak"}
POOR_FIT = 0.7
_COLUMNS = {"half_rise": "spike_onset", "peak": "spike_peak"}
PEAK_SECONDS = 0.025  # between the aligned peak and that of the unfiltered average
_TOP_HZ = 70
_SAME_PLACE_MM = 15.0  # neighbouring patches
_WHY = {
    "edge": "too near an edge",
    "gap": "too near a pause or bad span",
    "artefact": "near an artefact",
    "duplicate": "on a spike that is marked already",
    "faint": "no larger than the background",
    "unlike": "unlike every cluster",
}


@dataclass(frozen=True, eq=False)
class Average:
    """An averaged spike. `number` is that of its cluster, or 0 for the run's own average."""

    number: int
    title: str
    waveform: Array
    times: Array
    moments: dict[str, int]

    @property
    def name(self) -> str:
        return f"cluster-{self.number}" if self.number else "average"


def find_moments(waveform: Array, allowed: Array) -> dict[str, int]:
    """Return the sample of the largest field power among those `allowed`, and of half of the rise to it.

    The second is left out where the power is never that low before the peak.
    """
    power = np.linalg.norm(waveform, axis=0)
    peak = int(np.argmax(np.where(allowed, power, -1)))
    below = np.flatnonzero(power[:peak] <= power[peak] / 2)
    if not len(below):
        return {"peak": peak}
    last = int(below[-1])
    nearer = last + int(np.argmin(np.abs(power[last : min(last + 2, peak)] - power[peak] / 2)))
    return {"half_rise": nearer, "peak": peak}


def display_unit(model: SourceModel) -> tuple[float, str]:
    """Return the factor and the unit in which sources are shown."""
    return source_unit(model.inverse.standardised)


def save_estimate(context: Context, model: SourceModel, name: str, data: Array, start: float) -> None:
    """Write (n_patches, n_times) as MNE's pair of ``.stc`` files."""
    patches = model.head.patches
    vertices = [patches.vertex[patches.hemi == hemi] for hemi in HEMIS]
    estimate = mne.SourceEstimate(data, vertices, start, 1 / context.inputs.recording.sfreq, Output.SUBJECT)
    with context.output.folder("sources") as folder:
        estimate.save(folder / name, verbose="error")


def average_clusters(context: Context) -> list[Average]:
    """Return the average of each spike cluster."""
    inputs = context.inputs
    spikes = find_spikes(inputs, part_of(context.progress, 0, 0.5))
    if spikes is None:
        return []
    epoched, averages = inputs.recording.kind == "epochs", []
    steady = inputs.uncropped if epoched else without_drift(inputs.uncropped, inputs.settings.highpass)
    for number in range(1, spikes.n_clusters + 1):
        context.progress(f"Averaging spike cluster {number}", 0.5 + 0.5 * (number - 1) / spikes.n_clusters)
        waveform, times = spikes.average(steady, number)
        if epoched:
            waveform -= waveform[:, times < times[0] / 3].mean(axis=1, keepdims=True)
        waveform, count = rereference(waveform, steady), int(np.sum(spikes.cluster == number))
        title = f"spike cluster {number} ({count} spike{'s' * (count > 1)})"
        found = find_moments(waveform, np.abs(times) <= PEAK_SECONDS)
        averages.append(Average(number, title, waveform, times, found))
    return averages


def stands_for_all(context: Context, clusters: Sequence[Average], moments: dict[str, int]) -> bool:
    """Return whether there is one cluster, and the plain average of the marks points where it does."""
    activity, model = context.activity, context.model
    drawn = context.inputs.settings.section(SourceOptions).pictures
    if len(clusters) != 1 or not drawn or clusters[0].moments.keys() != moments.keys():
        return False
    assert activity.waveform is not None
    own = clusters[0].waveform[:, list(clusters[0].moments.values())]
    plain = activity.waveform[:, list(moments.values())]
    if model is None:
        first = np.abs(own).argmax(axis=0)
        return bool(
            (first == np.abs(plain).argmax(axis=0)).all() and first[-1] == activity.moment.diagonal().argmax()
        )
    first, second = (np.abs(model.inverse.apply(maps)).argmax(axis=0) for maps in (own, plain))
    first, second = np.r_[first, first[-1]], np.r_[second, model.inverse.power(activity.moment).argmax()]
    patches = model.head.patches
    near = np.linalg.norm(patches.position[first] - patches.position[second], axis=1) <= _SAME_PLACE_MM
    return bool((near & (patches.hemi[first] == patches.hemi[second])).all())


def add_spikes(context: Context, averages: Sequence[Average], alone: bool, result: Result) -> None:
    """Add the fate of the marks, and each average. One that is `alone` opens the analysis."""
    spikes, start = find_spikes(context.inputs), len(result.sections)
    if spikes is not None:
        _add_marks(context, spikes, alone, result)
    pictures = context.inputs.settings.section(SourceOptions).pictures
    for index, average in enumerate(averages):
        context.progress(f"Drawing {average.title}", index / len(averages))
        _add_average(context, average, result, average.number <= pictures, alone)
    if alone:
        plain, marks, cluster = result.sections[start - 1 :]
        result.sections[start - 1 :] = [replace(plain, items=[*cluster.items, *plain.items, *marks.items])]


def _add_marks(context: Context, spikes: Spikes, alone: bool, result: Result) -> None:
    counts, total, n = spikes.counts, len(spikes.marks), spikes.n_clusters
    kept = spikes.cluster > 0
    labels = [f"cluster {k}" if k else fate for k, fate in zip(spikes.cluster, spikes.fate, strict=True)]
    columns = {
        "onset": np.where(kept, spikes.peaks, spikes.marks),
        "trial_type": labels,
        "marked": spikes.marks,
        "trial": spikes.trials,
        "prominence": spikes.prominence,
    }
    context.output.write_table("sources/spikes.tsv", pd.DataFrame(columns))
    sizes = np.bincount(spikes.cluster)[1:].tolist()
    shift = float(np.median(np.abs(spikes.peaks - spikes.marks)[kept])) if n else None
    result.quality["spikes"] = {"marks": total, **counts, "cluster_sizes": sizes, "median_shift_s": shift}
    if why := ", ".join(f"{counts[fate]} {words}" for fate, words in _WHY.items() if counts[fate]):
        result.warnings.append(f"{total - kept.sum()} of {total} marks are in no spike cluster: {why}.")
    if not n:
        result.warnings.append(
            "No spike cluster was found, so onset and peak are those of the plain average."
        )
        return
    if n > 1:
        result.warnings.append(
            f"The spikes have {n} topographies. The plain average of all marks mixes them, and so does "
            f"coherence{' unless coherence.cluster chooses one' * (context.inputs.events is not None)}. "
            "Read each cluster's own result."
        )
    assert shift is not None
    text = (
        f"Marks were moved to the spike's peak, by {1e3 * shift:.0f} ms in the median, and grouped by their "
        "scalp maps. "
    )
    text += (
        "They make one cluster. The plain average of the marks as given agrees with it, and is not drawn."
        if alone
        else "The sections below average each cluster; the one above is of all marks as given."
    )
    rows = [(f"cluster {k}", size) for k, size in enumerate(sizes, 1)]
    rows += [(words, counts[fate]) for fate, words in _WHY.items() if counts[fate]]
    result.sections.append(
        Section("Spikes", [Text(text), Table(f"The {total} marks", ("Fate", "Marks"), rows)])
    )


def _add_average(context: Context, average: Average, result: Result, drawn: bool, alone: bool) -> None:
    model, names = context.model, context.inputs.recording.names
    rows = 1e6 * average.waveform
    butterflies, unit = {"Channels (µV)": rows}, "µV"
    _add_columns(result.channel_maps, average, average.waveform)
    if model is None:
        strongest = {moment: int(np.abs(rows[:, at]).argmax()) for moment, at in average.moments.items()}
        labels = [f"{names[row]}, largest at {MOMENTS[moment]}" for moment, row in strongest.items()]
        if average.number:
            channel = names[strongest["peak"]]
            text = f"The peak of {average.title} is largest at channel {listing([channel])}."
            result.findings.insert(
                average.number - 1, Finding(f"cluster_{average.number}", text, {"channel": channel})
            )
    else:
        sources, (scale, unit) = model.inverse.apply(average.waveform), display_unit(model)
        _add_columns(result.patch_maps, average, sources)
        strongest = {moment: int(np.abs(sources[:, at]).argmax()) for moment, at in average.moments.items()}
        labels = [f"Strongest source at {MOMENTS[moment]}" for moment in strongest]
        rows = butterflies[f"Sources ({unit})"] = scale * sources
        _describe(context, model, average, sources, result)
    traces = rows[list(strongest.values())]
    spectra = _spectra(traces, average.moments["peak"], context.inputs.recording.sfreq)
    if average.number:
        context.output.write_arrays(
            f"sources/{average.name}.npz", data=average.waveform, times=average.times, channels=list(names)
        )
    if not drawn:
        return
    times = {moment: average.times[at] for moment, at in average.moments.items()}
    figure = plot_spike(
        average.times, butterflies, dict(zip(labels, traces, strict=True)), times, spectra, unit=unit
    )
    caption = f"The waveforms of {average.title}, whole and around the peak, and spectra of the last row."
    items: list[Item] = [Picture.of(f"spike-{average.name}-waveforms", figure, caption)]
    items += _scalp_maps(context, average)
    if model is not None:
        items = [
            *_brains(context, model, average, rows, "sources" if alone else f"spike-{average.name}"),
            *items,
        ]
    title = average.title.capitalize() if average.number else "Waveforms and spread"
    result.sections.append(Section(title, items))


def _add_columns(maps: dict[str, Array], average: Average, values: Array) -> None:
    for moment, at in average.moments.items():
        if average.number <= 1:
            maps[_COLUMNS[moment]] = np.abs(values[:, at])
        else:
            maps[f"{_COLUMNS[moment]}_{average.number}"] = np.abs(values[:, at])


def _spectra(traces: Array, peak: int, sfreq: float) -> dict[str, tuple[Array, Array]]:
    """Return the amplitudes in each of the three seconds that is there; else in all of a short waveform."""
    n, length = round(sfreq), traces.shape[1]
    starts = {
        "Pre-spike second": peak - n // 2 - n,
        "Spike second": peak - n // 2,
        "Post-spike second": peak - n // 2 + n,
    }
    # The peak of an average may lie a little off its centre.
    slack = int(PEAK_SECONDS * sfreq) + 1
    parts = {
        title: traces[:, int(np.clip(start, 0, length - n)) :][:, :n]
        for title, start in starts.items()
        if length >= n and -slack <= start <= length - n + slack
    }
    spectra = {}
    for title, part in (parts or {"The whole waveform": traces}).items():
        hertz = frequencies(part.shape[1], sfreq)
        shown = (hertz > 0) & (hertz <= _TOP_HZ)
        amplitudes = 2 * np.abs(tapered_spectra(part)) / np.hanning(part.shape[1]).sum()
        spectra[title] = hertz[shown], amplitudes[:, shown]
    return spectra


def _describe(context: Context, model: SourceModel, average: Average, sources: Array, result: Result) -> None:
    head, first, peak = model.head, min(average.moments.values()), average.moments["peak"]
    path = np.abs(sources[:, first : peak + 1]).argmax(axis=0)
    moved = np.linalg.norm(head.patches.position[path] - head.patches.position[path[0]], axis=1)
    fits = [goodness_of_fit(model.inverse, model.gain, data) for data in average.waveform.T[first : peak + 1]]
    table = {
        "time": average.times[first : peak + 1],
        "patch": path,
        "hemi": head.patches.hemi[path],
        "brodmann": head.patches.brodmann[path],
        "from_onset_mm": moved,
        "goodness_of_fit": fits,
    }
    context.output.write_table(f"sources/{average.name}-spread.tsv", pd.DataFrame(table))
    values: dict[str, Any] = {
        key: {**places.locate(head, path[i]), "time": table["time"][i], "goodness_of_fit": fits[i]}
        for key, i in (("onset", 0), ("peak", -1))[first == peak :]
    }
    rise = table["time"][-1] - table["time"][0]
    blur = result.patch_maps["resolution_spread_mm"][path[[0, -1]]].mean()
    blurred = f" This inverse blurs a source at these places by about {blur:.0f} mm." * bool(moved[-1])
    if first < peak:
        values |= {"spread_mm": moved[-1], "rise_s": rise}
    if not average.number:
        if first < peak:
            text = (
                f"From half of the rise to the peak of {average.title} ({1e3 * rise:.0f} ms), the strongest "
                f"source moves by {moved[-1]:.0f} mm.{blurred}"
            )
            result.findings.append(Finding("spread", text, values))
        return
    save_estimate(context, model, average.name, sources, average.times[0])
    if (worst := min(fits[0], fits[-1])) < POOR_FIT:
        result.warnings.append(f"In {average.title}, the sources explain only {worst:.0%} of a scalp map.")
    text = (
        f"At the peak of {average.title}, the strongest source is in the {places.describe(head, path[-1])}."
    )
    if first < peak:
        text += f" At half of the rise, {1e3 * rise:.0f} ms earlier, it is "
        text += (
            f"{moved[-1]:.0f} mm from there, in the {places.describe(head, path[0])}.{blurred}"
            if moved[-1]
            else "the same patch."
        )
    result.findings.insert(average.number - 1, Finding(f"cluster_{average.number}", text, values))


def _scalp_maps(context: Context, average: Average) -> list[Item]:
    model, cap, (rows, on_cap) = context.model, context.inputs.cap, context.inputs.placed
    if cap is None or not rows:
        return []
    maps = {}
    for moment, at in average.moments.items():
        data = average.waveform[:, at]
        maps[f"At {MOMENTS[moment]}"] = 1e6 * data[rows]
        if model is not None:
            title = f"Rebuilt at {MOMENTS[moment]}: {goodness_of_fit(model.inverse, model.gain, data):.1%}"
            maps[title] = 1e6 * (model.gain @ (model.inverse.current @ data))[rows]
    figure = plot_scalp(cap.layout[on_cap], maps, label="µV", signed=True, outline=not cap.intracranial)
    rebuilt = " Each is also rebuilt from the sources, with the share of its power that they explain."
    caption = f"The scalp maps of {average.title}.{rebuilt if model else ''}"
    return [Picture.of(f"spike-{average.name}-scalp", figure, caption)]


def _brains(context: Context, model: SourceModel, average: Average, sources: Array, name: str) -> list[Item]:
    top, unit = context.inputs.settings.section(SourceOptions).top, display_unit(model)[1]
    items: list[Item] = []
    # The run's own average has these two pictures already.
    for moment, at in average.moments.items() if average.number else ():
        figure = plot_brain(model.head, np.abs(sources[:, at]), label=f"Source strength ({unit})", top=top)
        caption = f"At {MOMENTS[moment]} of {average.title}: the top {100 * top:g}% of patches."
        items.append(Picture.of(f"{name}-{moment.replace('_', '-')}", figure, caption))
    if "half_rise" in average.moments:
        rise = slice(average.moments["half_rise"], average.moments["peak"] + 1)
        strength, times = np.abs(sources[:, rise]), average.times[rise]
        among = strength >= np.quantile(strength, 1 - top, axis=0)
        joins = np.where(among.any(axis=1), 1e3 * (times - times[-1])[among.argmax(axis=1)], np.nan)
        caption = (
            f"The spread: when each patch first joins the top {100 * top:g}%, in ms from the peak. A rim of "
            "late patches around early ones can be blur and noise alone."
        )
        figure = plot_brain_gallery(model.head, {"Joins at (ms)": joins})
        items.append(Picture.of(f"spike-{average.name}-spread", figure, caption))
    return items
