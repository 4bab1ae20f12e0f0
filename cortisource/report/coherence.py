"""The report on the coherence between areas or channels."""

from dataclasses import replace
from typing import Any

import numpy as np

from cortisource._text import joined, listing
from cortisource.connectivity import Coherence
from cortisource.connectivity.coherence_networks import Network
from cortisource.inverse import Imager
from cortisource.recording import Selection
from cortisource.report import coherence_pairs as pairs
from cortisource.report.page import Table, Text
from cortisource.report.parts import Finding, Part, in_bands
from cortisource.viz.networks import plot_matrices

_FEW_EPOCHS = 20
_LABEL = "Coherence (0 to 1)"


def describe_coherence(found: Coherence, eeg: Selection, imager: Imager | None) -> Part:
    """Return the findings and sections of the coherence: the tests first, and then the descriptions."""
    if not found.networks:
        return Part(warnings=["No coherence was computed, because mains fills every band."])
    shown, options, quality = list(found.networks.values())[-1], found.options, found.quality
    part = Part(warnings=_warnings(found, eeg, imager, len(shown.names)), quality={"coherence": quality})
    part.findings.append(_finding(found, shown))
    _draw(part, found, shown, eeg, imager)
    if imager and "patches" in quality:
        pairs.describe_patches(part, found, imager.head)
    tests = pairs.describe_links(part, found, found.links, eeg, imager) if found.links else []
    gains = [test.values["links"] + test.values["coherence_gains"] for test in tests[1:]]
    lead = "No pair gains beyond chance at the events, so this may say nothing about them. " * (
        bool(gains) and not any(gains)
    )
    part.findings = tests + [replace(finding, text=lead + finding.text) for finding in part.findings]
    epochs = joined(f"{count} {name.replace('_', '-')}" for name, count in quality["epochs"].items())
    nodes = "Brodmann areas" + " and between all patches" * ("patches" in quality) if imager else "channels"
    part.method(
        f"Magnitude coherence (Song et al. 2013) was computed between {nodes} from "
        f"{epochs}{' epochs' * (found.interval == 'spike')} of 1 s with a Hann taper, in "
        f"{in_bands(quality['bands_hz'])}.",
        f"The events were those of spike cluster {options.cluster}." * bool(options.cluster),
        "Frequencies of the mains were left out." * bool(quality["mains_hz"]),
        "Signs were aligned within an area, where the paper takes the plain mean."
        * bool(imager and options.align_signs),
        f"Pairs of {quality.get('tests', {}).get('nodes')} were tested with {options.permutations} "
        f"permutations, at a corrected level of {options.level:g}." * bool(tests),
        "The band edges, and all comparisons with chance, leakage or spike-free EEG, are not the paper's.",
    )
    return part


def _warnings(found: Coherence, eeg: Selection, imager: Imager | None, n: int) -> list[str]:
    options, quality, sfreq = found.options, found.quality, eeg.recording.sfreq
    count = quality["epochs"][found.interval]
    most = max(quality["epochs"].values())
    bands = quality["bands_hz"]
    patterns = imager.inverse.degrees_of_freedom if imager else np.inf
    sought = 0 if found.events is None else len(found.events)
    notes = {
        f"{len(eeg.names)} channels cannot separate {n} Brodmann areas: their waveforms are mixtures of one "
        "another, and much of their coherence is made by the inverse.": imager and len(eeg.names) <= n,
        f"The inverse follows about {patterns:.0f} independent patterns, too few to separate {n} Brodmann "
        "areas: compare each coherence with that of independent sources.": patterns < n < len(eeg.names),
        f"With only {count} epochs, unrelated signals have a coherence of "
        f"{quality['chance'][found.interval]:.2f}.": count < _FEW_EPOCHS,
        f"Coherence is around the aligned peaks of spike cluster {options.cluster} only.": options.cluster,
        f"Coherence leaves out {sought - count} of {sought} events, which lack 1.5 s of good EEG on either "
        "side.": count < sought,
        "Some events are under 1.5 s apart, so some pre- and post-spike seconds hold one. Seconds that "
        "overlap also make chance higher than is "
        "stated.": eeg.events is not None and (np.diff(eeg.events) < 1.5).any(),
    }
    warnings = [note for note, applies in notes.items() if applies]
    for name, (low, high) in options.bands.items():
        if name not in bands:
            warnings.append(
                f"Sampled at {sfreq:g} Hz, the {name} band ({low:g}–{high:g} Hz) is empty and left out."
            )
        elif bands[name][1] < np.floor(high):
            warnings.append(
                f"Sampled at {sfreq:g} Hz, the {name} band ends at {bands[name][1]:g} Hz, not {high:g}."
            )
    if most > options.max_epochs and (found.links or "patches" in quality):
        warnings.append(
            f"Coherence tests and any patch matrices use {options.max_epochs} of {most} epochs, evenly "
            "spread; coherence.max_epochs sets how many."
        )
    return warnings


def _finding(found: Coherence, network: Network) -> Finding:
    bands, main = list(found.quality["bands_hz"]), found.interval
    means = {name: dict(zip(bands, values, strict=True)) for name, values in network.means.items()}
    values: dict[str, Any] = {"mean": means}
    if main == "spike":
        band, node, before, during, fall = network.largest_change
        values["largest_change"] = {"node": node, "band": bands[band]}
        name = pairs.area_in_words(node) if network.kind == "areas" else f"channel {listing([node])}"
        text = (
            f"Mean coherence rises most in {name} ({bands[band]}): from {before:.2f} before the "
            f"{found.quality['epochs'][main]} events to {during:.2f} at them. The largest fall is {fall:.2f}."
        )
    else:
        highest = max(bands, key=means[main].__getitem__)
        text = f"Mean coherence between {network.kind} is highest in the {highest} band"
        text += f" ({means[main][highest]:.2f})."
    text += f" Chance alone gives {found.quality['chance'][main]:.2f}"
    if network.floor is not None:
        values["leakage"] = network.floor
        text += f", and independent sources {network.floor:.2f}"
    return Finding("mean", f"{text}. This is not a test, and does not locate a focus.", values)


def _draw(part: Part, found: Coherence, network: Network, eeg: Selection, imager: Imager | None) -> None:
    counts, chance, names = found.quality["epochs"], found.quality["chance"], network.names
    titles = [f"{name} {low:g}–{high:g} Hz" for name, (low, high) in found.quality["bands_hz"].items()]
    floor = {} if network.leakage is None else {"independent sources": network.leakage}
    grid = {
        f"{name.replace('_', '-')} ({counts[name]})": dict(zip(titles, matrices, strict=True)) | floor
        for name, matrices in network.matrices.items()
    }
    ends = f"from {listing(names[:1])} to {listing(names[-1:])}"
    order = "right hemisphere first and by number" if imager else ends
    caption = f"{len(names)} {network.kind}, {order}; the number of epochs is in brackets. " + (
        f"The last column is what independent sources give through this inverse in {max(counts.values())} "
        "epochs: what looks the same there is no evidence of a network."
        if imager
        else "One source reaches many electrodes, which alone makes coherence."
    )
    part.section(f"Coherence between {'Brodmann ' * bool(imager)}{network.kind}")
    sides = [pairs.SIDES[name[0]] for name in names if imager]
    figure = plot_matrices(grid, label=_LABEL, floor=min(chance.values()), groups=sides)
    part.picture("coherence-matrices", figure, caption)
    if len(rows := np.arange(len(names)) if imager else np.flatnonzero(eeg.has_position)) > 1:
        placed = {
            name: {title: m[np.ix_(rows, rows)] for title, m in row.items()} for name, row in grid.items()
        }
        figure = pairs.plot_pairs(eeg, imager, network.positions, rows, placed, _LABEL, found.options.pairs)
        caption = f"The {found.options.pairs} highest pairs of each matrix, not tested. "
        caption += "Neighbours are high as they share sources."
        part.picture("coherence-pairs", figure, caption + " Seen from above." * bool(imager))
    table = [
        (row, *(f"{value:.2f}" for value in (*means, network.floor, chance[name]) if value is not None))
        for row, (name, means) in zip(grid, network.means.items(), strict=True)
    ]
    part.add(Table("Mean over all pairs", ("Interval", *titles, *floor, "chance"), table))
    if mains := " and ".join(map(str, found.quality["mains_hz"])):
        part.add(Text(f"Mains at {mains} Hz and its multiples were left out, ±1 Hz."))
