"""The report on the synchronisation and its fluctuations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cortisource._text import joined
from cortisource.connectivity import Marker, SyncMethod
from cortisource.connectivity.sync_maps import coupling_columns, main_band, sync_method
from cortisource.inverse import Imager
from cortisource.recording import Selection
from cortisource.report import markers
from cortisource.report.markers import View
from cortisource.report.page import Text
from cortisource.report.parts import Finding, Part, in_bands
from cortisource.viz.steps import plot_dfa_fits, plot_sync_steps

_MOST_FRAMES = 9


def describe_sync(found: Marker, eeg: Selection, imager: Imager | None) -> Part:
    """Return the findings and the section of the synchronisation."""
    part, views = markers.start_part(found, eeg, imager)
    options, band = found.options, main_band(found)
    titles = _titles(method := sync_method(options, found.bands))
    text = (
        f"From {markers.extent(found)}. The synchronisation index (SI) says how steadily neighbours keep "
        "their phases, and the exponent α how long its changes last: 0.5 for none that do. Over the "
        "seizure onset zone, the papers found a high α in gamma and beta, and a low α of the couplings "
        "(a slower band's SI minus gamma's); the marker joins the two. α is given on the papers' time "
        "scales and on shorter ones, where it is far less noisy."
    )
    part.section(
        "Synchronisation and its fluctuations",
        Text(markers.RESEARCH),
        Text(text),
        markers.about_null(part, found),
    )
    for view in views:
        arrays = view.space.arrays
        _findings(part, view, arrays, band, found.quality["settled_s"][view.space.name])
        _pictures(part, view, arrays, band, titles)
        part.add(view.table(coupling_columns(method)))
        for node, steps in found.examples.values() if view is views[0] else ():
            curves = {
                titles[f"dfa_{name}"].removesuffix(" (α)"): {
                    label: (arrays[f"scales_{c}"], arrays[f"fluctuation_{c}"][node], view.space.maps[c][node])
                    for label, c in (("published", f"dfa_{name}"), ("short", f"dfa_short_{name}"))
                }
                for name in (*method.bands, *method.couplings, "eeg")
            }
            part.picture(
                "sync-fits", plot_dfa_fits(curves), f"An example: the fits of α at {view.describe(node)}."
            )
            caption = f"From {band} waveforms to the index, at the same place."
            part.picture("sync-steps", plot_sync_steps(*steps), caption)
    used = [
        [s for s in scales if s <= found.quality["seconds"]]
        for scales in (options.scales, options.short_scales)
    ]
    boxes = joined(f"{min(scales):g}–{max(scales):g} s" for scales in used if len(scales) > 1)
    windows = joined(f"{1000 * own.window:g}" for own in method.bands.values())
    opening = (
        "The synchronisation index (Ramon and Holmes 2013) was computed from "
        f"{markers.stretch_in_words(found)}, in {in_bands(found.bands)}, with windows of {windows} ms and "
        f"{options.bins} bins, among each node and its {options.neighbours} neighbours.",
        f"Its detrended fluctuation analysis used boxes of {boxes}." * bool(boxes),
    )
    closing = "The short boxes and the noise level of each band are additions, and the paper tests no map."
    return markers.finish_part(
        part, found, "The stretch, its cleaning and the noise levels", opening, closing
    )


def _findings(
    part: Part, view: View, arrays: Mapping[str, Any], band: str, settled: Mapping[str, float | None]
) -> None:
    for column in (f"dfa_{band}", f"dfa_short_{band}"):
        if np.isfinite(values := view.space.maps[column]).any():
            node, time, scales = int(np.nanargmax(values)), settled[column], arrays[f"scales_{column}"]
            what = f"α of {band} synchrony over {scales[0]:.3g}–{scales[-1]:.0f} s"
            text, numbers = view.finding(column, node, what, f"{values[node]:.2f}")
            # A map of noise can settle too.
            if numbers.get("flagged"):
                text += f" The map settles after {time:.0f} s." if time else " The map has not settled."
            numbers |= {"alpha": values[node], "settled_s": time}
            part.findings.append(Finding(f"{column}_{view.space.name}", text, numbers))


def _titles(method: SyncMethod) -> dict[str, str]:
    series = {name: name.replace("_", " ").capitalize() for name in method.bands}
    titles = {f"si_{name}": f"{words} (SI)" for name, words in series.items()}
    series |= {name: f"{series[slower]}−gamma" for name, slower in method.couplings.items()} | {"eeg": "EEG"}
    for short in ("", "_short"):
        titles |= {f"dfa{short}_{name}": f"{words} (α)" for name, words in series.items()}
        titles[f"sync_marker{short}"] = "Marker (SD)"
    return titles


def _pictures(
    part: Part, view: View, arrays: Mapping[str, Any], band: str, titles: Mapping[str, str]
) -> None:
    known = {column: values for column, values in view.space.maps.items() if np.isfinite(values).any()}
    if view.head:
        main = (f"si_{band}", f"dfa_{band}", f"dfa_short_{band}", "sync_marker", "sync_marker_short")
        known = {c: values for c, values in known.items() if c in main or view.space.flagged(c).any()}
    short = [c for c in known if c.startswith(("dfa_short_", "sync_marker_short"))]
    index = [c for c in known if c.startswith("si_")]
    others = " The other bands are drawn only where they have a flag." * bool(view.head)
    for name, caption, columns in (
        ("index", "the mean synchronisation index, from 0 to 1.", index),
        ("dfa", "the exponent α on the papers' scales.", [c for c in known if c not in index + short]),
        ("dfa-short", "the exponent α on the short scales.", short),
    ):
        if columns:
            part.add(view.picture(f"sync-{name}", {c: known[c] for c in columns}, caption + others, titles))
    ends, unit = arrays["frame_ends"], " (α − mean)" * bool(view.head)
    shown = np.unique(np.linspace(0, len(ends) - 1, _MOST_FRAMES).round().astype(int))
    columns = [column for column in (f"dfa_{band}", f"dfa_short_{band}") if column in known]
    if frames := {
        f"{'short, ' * ('_short' in column)}{ends[k]:.0f} s{unit}": _minus_mean(
            arrays[f"frames_{column}"][:, k]
        )
        for column in columns[: 1 if view.head else None]
        for k in shown
    }:
        caption = f"α of {band} synchrony from the first seconds, minus its mean over the map; not tested."
        part.add(view.picture("sync-frames", frames, caption, {}, len(shown), "α − mean"))


def _minus_mean(values: np.ndarray) -> np.ndarray:
    return values - np.nanmean(values) if np.isfinite(values).any() else values
