"""The report on single pairs: those of all patches, and those that pass a test."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from cortisource._text import joined, listing
from cortisource._types import Array
from cortisource.connectivity import Coherence
from cortisource.connectivity.link_tests import Links
from cortisource.headmodel import Head, locate_patch
from cortisource.inverse import Imager
from cortisource.recording import Selection
from cortisource.report.page import Table, Text
from cortisource.report.parts import Finding, Part, place
from cortisource.viz.galleries import plot_brain_gallery
from cortisource.viz.networks import plot_glass_brains, plot_scalp_pairs, sparse_matrices

SIDES = {"R": "right", "L": "left"}
_WORDS = {"coherence": "coherence", "imaginary": "imaginary coherence", "wpli": "wPLI"}
_TESTS = {"lagged": "lagged links", "pre_spike": "spike − pre-spike", "spike_free": "spike − spike-free"}
_DRAWN, _LISTED = 20, 10


def area_in_words(name: str) -> str:
    """Return ``left Brodmann area 21`` for ``L21``."""
    return f"{SIDES[name[0]]} Brodmann area {name[1:]}"


def plot_pairs(
    eeg: Selection,
    imager: Imager | None,
    positions: Array | None,
    nodes: Array,
    grid: Mapping[str, Mapping[str, Array]],
    label: str,
    count: int,
) -> Figure:
    """Draw matrices between some `nodes` in the brain or, without a head, on the scalp."""
    if imager and positions is not None:
        return plot_glass_brains(imager.head, positions[nodes], grid, label=label, count=count)
    return plot_scalp_pairs(eeg.layout[nodes], grid, label=label, count=count, outline=eeg.on_scalp)


def describe_patches(part: Part, found: Coherence, head: Head) -> None:
    """Add each patch's strength, and the strongest long-range pairs."""
    maps = found.patch_maps
    strengths = found.tables["patches-strength"]
    main = found.interval
    bands = found.quality["bands_hz"]
    floor, patch = strengths[f"leakage_{main}"].to_numpy(), int(np.nanargmax(maps["coherence_excess"]))
    text = (
        f"Coherence with the rest of the cortex{' at the events' * (main == 'spike')} is furthest above the "
        f"leakage floor in the {place(head, patch)}: {maps['coherence_strength'][patch]:.2f} against "
        f"{floor[patch]:.2f}. That does not locate a focus: any strong source does it, without a network."
    )
    part.findings.append(Finding("strength", text, locate_patch(head, patch)))
    part.section(f"Coherence between all {len(head.patches)} patches")
    when = "in the spike second" if main == "spike" else "over the recording"
    overall = {"Coherence (0–1)": maps["coherence_strength"], "Its floor (0–1)": floor}
    overall |= {"Imaginary (0–1)": maps["imaginary_strength"], "wPLI (0–1)": maps["wpli_strength"]}
    caption = (
        f"Each patch's mean with all others {when}, over all bands, from 0 to 1; not tested. The floor "
        "is the coherence of independent sources through this inverse. Leakage alone does not raise the "
        "last two. Each row has its own scale, so even chance fills it. None of these maps locates a focus."
    )
    part.picture("coherence-strength", plot_brain_gallery(head, overall), caption)
    excess = {f"{band} (Δ coh.)": strengths[f"coherence_{main}_{band}"].to_numpy() - floor for band in bands}
    caption = f"That coherence {when} minus its floor, by band. It does not locate a focus."
    part.picture("coherence-excess", plot_brain_gallery(head, excess, signed=True), caption)
    if (pairs := found.tables["patches-top"].query("interval == @main")).empty:
        return
    ends = pairs[["a", "b", "value"]].to_numpy()
    of = {key: (pairs["measure"] == key[0]) & (pairs["band"] == key[1]) for key in product(_WORDS, bands)}
    nodes, grid = sparse_matrices({w: {b: ends[of[m, b]][:_DRAWN] for b in bands} for m, w in _WORDS.items()})
    figure = plot_glass_brains(head, head.patches.position[nodes], grid, label="Each row's measure (0 to 1)")
    caption = (
        f"Not tested: among millions of pairs, chance alone draws such lines. They are the {_DRAWN} distinct "
        f"pairs at least {found.options.long_range_mm:g} mm apart that are furthest above their floor."
    )
    part.picture("coherence-long-range", figure, caption)
    rows = [
        (_WORDS[p.measure], p.band, p.area_a, p.area_b, f"{p.distance_mm:.0f}", *levels)
        for p in pairs.groupby(["measure", "band"], sort=False).head(1).itertuples()
        for levels in [(f"{p.value:.2f}", f"{p.floor:.2f}")]
    ]
    header = ("Measure", "Band", "From area", "To area", "Distance (mm)", "Value", "Floor")
    part.add(Table("The first long-range pair of each matrix", header, rows, folded=True))


def describe_links(
    part: Part, found: Coherence, links: Links, eeg: Selection, imager: Imager | None
) -> list[Finding]:
    """Add the section of the tests, and return their findings."""
    options = found.options
    if not links.counts:
        part.warnings.append(
            f"No pair was tested: {links.epochs} separate epochs cannot reach p = {options.level:g}."
        )
        return []
    if found.interval == "spike" and "spike_free" not in links.counts:
        part.warnings.append(
            "There are no spike-free seconds, 2 s from every event, to compare the spikes with."
        )
    text = (
        f"{options.permutations} permutations of {links.epochs} epochs. Each test is corrected for all its "
        "pairs, bands and measures: without an effect, it flags anything in at most "
        f"{100 * options.level:g}% of recordings. Magnitude coherence also rises when a single source "
        "grows, so only imaginary coherence and wPLI speak for a link. Leakage copies a true link to the "
        "neighbours of its two ends, and one discharge that travels is a lagged link too."
    )
    part.section(f"Tests between {links.kind}", Text(text))
    gains = links.passed[links.passed["z"] > 0].sort_values(
        "measure", key=lambda m: m == "coherence", kind="stable"
    )
    gains = gains if imager else gains[eeg.has_position[gains["a"]] & eeg.has_position[gains["b"]]]
    panels = {}
    for (name, magnitude), own in gains.groupby(["test", gains["measure"] == "coherence"], sort=False):
        gain = f"{'coherence' if magnitude else 'lagged'} > {name.replace('_', '-')}"
        title = _TESTS[name] if name == "lagged" else gain
        ends = own.drop_duplicates(["band", "a", "b"])[["band", "a", "b", "effect"]].set_index("band")
        panels[title] = {
            band: ends.to_numpy()[ends.index == band][: options.pairs] for band in found.quality["bands_hz"]
        }
    if panels:
        label = "wPLI, or the gain in a measure (0 to 1)"
        figure = plot_pairs(eeg, imager, links.positions, *sparse_matrices(panels), label, options.pairs)
        caption = f"Links and gains that pass the correction, up to {options.pairs} each."
        part.picture("coherence-tests", figure, caption)
    if rows := [
        (_TESTS[r.test], _WORDS[r.measure], r.band, r.a, r.b, f"{r.effect:+.2f}", f"{r.z:.1f}", f"{r.p:.3f}")
        for r in found.tables[f"{links.kind}-significant"]
        .groupby("test", sort=False)
        .head(_LISTED)
        .itertuples()
    ]:
        header = ("Test", "Measure", "Band", "From", "To", "Effect", "z", "Corrected p")
        part.add(Table("The clearest pairs of each test", header, rows, folded=True))
    return [_finding(links, name, options.level, imager) for name in links.counts]


def _finding(links: Links, name: str, level: float, imager: Imager | None) -> Finding:
    def in_words(node: int) -> str:
        if imager and links.kind == "patches":
            return f"the {place(imager.head, node)}"
        return area_in_words(links.names[node]) if imager else listing([links.names[node]])

    counts, values = links.counts[name], dict[str, object](links.counts[name])
    n = counts["links"]
    among = f"{counts['pairs']:,} pairs of {links.kind}"
    corrected = f"corrected p ≤ {level:g}"
    if name == "lagged":
        text = f"{n or 'None'} of {among} {'are' if n > 1 else 'is'} linked with a lag ({corrected})."
    else:
        plain, losses = counts["coherence_gains"], counts["losses"]
        text = f"Against the {name.replace('_', '-')} seconds, the events strengthen a lagged link in "
        text += f"{n or 'none'} of {among} ({corrected})."
        text += f" Plain coherence rises in {plain}, as one strong source can cause." * bool(plain)
        text += f" Some measure falls in {losses}." * bool(losses)
    for best in links.passed.query("test == @name and measure != 'coherence' and z > 0").head(1).itertuples():
        ends = best.a, best.b
        values["clearest"] = {"nodes": [links.names[n] for n in ends], "band": best.band, "p": best.p}
        text += f" The clearest link is in the {best.band} band, between {joined(map(in_words, ends))}."
    return Finding("links" if name == "lagged" else f"against_{name}", text, values)
