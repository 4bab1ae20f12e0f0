"""The report on the sources: their power, the plain average, the other inverses and the resolution."""

import numpy as np

from cortisource._text import listing
from cortisource.headmodel import locate_patch
from cortisource.headmodel.places import SIDES
from cortisource.inverse import Imager, Sources
from cortisource.inverse.operators import TITLES
from cortisource.maps import source_unit
from cortisource.recording import Selection
from cortisource.report import spikes
from cortisource.report.page import Table, Text
from cortisource.report.parts import Finding, Part, analysed, counted, place
from cortisource.report.spikes import MOMENTS, POOR_FIT
from cortisource.viz import plot_brain, plot_scalp
from cortisource.viz.galleries import plot_brain_gallery
from cortisource.viz.scalp import plot_waveforms

_DISAGREEMENT_MM = 30.0
_OFFSET_SHARE = 0.3
_CANDIDATES = 30


def describe_sources(found: Sources, eeg: Selection, imager: Imager | None) -> Part:
    """Return the findings and sections of the sources. A cluster that stands alone opens them."""
    part, what = Part(), analysed(eeg, found.plain.average if found.plain else None)
    alone = found.alone and bool(found.options.pictures)
    part.section("Sources" if imager else "Activity at the sensors")
    if imager:
        _on_cortex(part, found, eeg, imager, what, alone)
        _inverses(part, found, imager, "source power" if eeg.events is None else "the source at the peak")
    else:
        strongest = eeg.names[found.channel_maps["source_power"].argmax()]
        text = f"In {what}, channel {listing([strongest])} has the most power."
        text += " No head was given, so no sources were estimated."
        part.findings.append(Finding("power", text, {"channel": strongest}))
    if not alone and (found.clusters or not found.spikes):
        _at_sensors(part, found, eeg, imager, what)
    if "spikes" in found.quality:
        spikes.describe_marks(part, found, eeg, alone)
    for spread in found.spikes:
        spikes.describe_spike(part, found, spread, eeg, imager, what, alone)
    if alone:
        plain, marks, cluster = part.sections
        part.sections = []
        part.section(plain.title, *cluster.items, *plain.items, *marks.items)
    if "spike_candidates" in found.quality:
        _candidates(part, found)
    part.quality |= found.quality
    if imager:
        _resolution(part, found, eeg, imager)
    part.sections = [section for section in part.sections if section.items]
    return part


def _on_cortex(part: Part, found: Sources, eeg: Selection, imager: Imager, what: str, alone: bool) -> None:
    """Add the run's own average. Beside a cluster that is `alone`, its findings only confirm that one's."""
    head, top, (scale, unit) = imager.head, found.options.top, source_unit(found.standardised)
    shown = {"power": (np.sqrt(found.patch_maps["source_power"]), f"Over {what}", dict[str, float]())}
    for name, time in found.plain.average.moment_times.items() if found.plain else ():
        assert found.plain is not None
        numbers = {"time": time, "goodness_of_fit": (fit := found.plain.fits[name])}
        shown[name] = found.plain.strength[name], f"At {MOMENTS[name]} of {what} ({time:.3f} s)", numbers
        if fit < POOR_FIT:
            part.warnings.append(f"At {MOMENTS[name]}, the sources explain only {fit:.0%} of the scalp map.")
    # Without events the peak is merely the largest sample, and the power says more.
    for name in sorted(shown, key=lambda key: key == "power" and eeg.events is not None):
        values, when, numbers = shown[name]
        where = {**locate_patch(head, patch := int(values.argmax())), **numbers}
        if alone:
            at_which = f"at {MOMENTS[name]}" if numbers else "in their power"
            text = f"The marks as given agree {at_which} ({SIDES[where['hemi']]} {where['region']})."
            part.findings.append(Finding(name, text, where | {"same_as": "cluster_1"}))
            continue
        subject = "the strongest source is" if numbers else "source power is highest"
        part.findings.append(Finding(name, f"{when}, {subject} in the {place(head, patch)}.", where))
        label = f"{'Source strength' if numbers else 'Root mean square'} ({unit})"
        caption = f"{when}: the top {100 * top:g}% of patches."
        caption += f" All sources explain {numbers.get('goodness_of_fit', 0):.0%} of the scalp map." * bool(
            numbers
        )
        figure = plot_brain(head, scale * values, label=label, top=top)
        part.picture(f"sources-{name.replace('_', '-')}", figure, caption)
    if imager.inverse.method in ("csl", "scsl") and found.offset > _OFFSET_SHARE:
        part.warnings.append(
            f"An offset of a whole hemisphere, which the Laplacian does not restrain, is {found.offset:.0%} "
            "of the strongest source. It can move the maximum, even to the other side, and it inflates "
            "coherence."
        )


def _inverses(part: Part, found: Sources, imager: Imager, when: str) -> None:
    head, ours, apart, rows = imager.head, imager.inverse.method, [], []
    for method, (patch, distance) in found.by_inverse.items():
        across = bool(head.patches.hemi[patch] != head.patches.hemi[found.by_inverse[ours][0]])
        if across or distance > _DISAGREEMENT_MM:
            apart.append(f"{TITLES[method]} {distance:.0f} mm away{' on the other side' * across}")
        rows.append(
            (TITLES[method] + " (this report)" * (method == ours), place(head, patch), f"{distance:.0f}")
        )
    if apart:
        part.warnings.append(f"Other inverses put the maximum of {when} elsewhere: {'; '.join(apart)}.")
    part.quality["sources"] = {
        "peak_by_inverse": {m: locate_patch(head, p) for m, (p, _) in found.by_inverse.items()}
    }
    part.add(
        Table(f"Where each inverse puts the maximum of {when}", ("Inverse", "Place", "Distance (mm)"), rows),
        Text("The coloured area shows the blur of the method as much as the size of a source."),
    )


def _at_sensors(part: Part, found: Sources, eeg: Selection, imager: Imager | None, what: str) -> None:
    maps = {"Root mean square": np.sqrt(found.channel_maps["source_power"])}
    if plain := found.plain:
        average, (scale, unit) = plain.average, source_unit(found.standardised)
        maps = {f"At {MOMENTS[name]}": average.waveform[:, at] for name, at in average.moments.items()}
        traces = {"Channels (µV)": 1e6 * average.waveform}
        if imager:
            maps["The peak, rebuilt from the sources"] = plain.rebuilt["peak"]
            traces[f"Source ({unit})"] = scale * plain.traces[-1:]
        if len(average.times) > 1:
            marks = {MOMENTS[name]: time for name, time in average.moment_times.items()}
            part.picture(
                "waveforms", plot_waveforms(average.times, traces, marks), f"The waveforms of {what}."
            )
    if (rows := eeg.has_position).any():
        shown = {title: 1e6 * values[rows] for title, values in maps.items()}
        figure = plot_scalp(eeg.layout[rows], shown, label="µV", signed=bool(plain), outline=eeg.on_scalp)
        part.picture("scalp", figure, f"At the electrodes, in {what}.")


def _resolution(part: Part, found: Sources, eeg: Selection, imager: Imager) -> None:
    numbers, origin = found.quality["resolution"], "independent sources at every patch"
    if imager.activity.noise_cov is not None:
        origin = "this recording's baseline" if eeg.noise_cov is None else "the given noise covariance"
    part.quality["resolution"] = numbers | {"noise": origin}
    titles = {"error": "Error (mm)", "bias": "No noise (mm)", "spread": "Blur (mm)"}
    maps = {title: found.patch_maps[f"resolution_{name}_mm"] for name, title in titles.items()}
    caption = (
        f"How far from a source at each patch this inverse puts its maximum with these {len(eeg.names)} "
        f"electrodes: with noise ({numbers['error_mm']['median']:.0f} mm in the median, over "
        f"{numbers['error_mm']['p90']:.0f} mm for a tenth of the cortex) and without, and how far it blurs "
        "the source."
    )
    text = (
        "All sources have one strength, at which the median patch has a signal-to-noise ratio of "
        f"{numbers['snr']:g}. The noise has the pattern of {origin}. The head model is taken as exact, so "
        "real errors are larger."
    )
    part.section("Resolution")
    part.picture("resolution", plot_brain_gallery(imager.head, maps), caption)
    part.add(Text(text))


def _candidates(part: Part, found: Sources) -> None:
    if (table := found.tables["spike-candidates"]).empty:
        text = (
            "The detector found no sharp transient. It misses small spikes, so that does not rule them out."
        )
        part.section("Spike candidates", Text(text))
        return
    channel = table["channel"].mode()[0]
    text = (
        f"A plain detector lists {counted(len(table), 'single sharp transient')} for review, most often at "
        f"{listing([channel])}. They may be artefacts or normal variants, and the conclusion does not rest "
        "on this list."
    )
    part.findings.append(Finding("candidates", text, {"count": len(table), "channel": channel}))
    rows = [
        (f"{c.onset:.3f}", c.channel, f"{1e6 * c.amplitude:.0f}", f"{1e3 * c.width:.0f}", f"{c.score:.1f}")
        for c in table.nlargest(_CANDIDATES, "score").itertuples()
    ]
    header = ("Time (s)", "Channel", "Amplitude (µV)", "Width (ms)", "Score")
    how = "Copy sources/spike-candidates.tsv out of this folder, delete the rows that are no spikes, and "
    how += "give it to --events."
    part.section("Spike candidates", Text(how), Table("The highest scores", header, rows))
