"""What the reports on the markers share: their stretch, their null, and the words and pictures of a map."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cortisource._text import listing
from cortisource.connectivity.markers import Maps, Marker, Space
from cortisource.headmodel import Head, locate_patch
from cortisource.inverse import Imager
from cortisource.recording import Selection
from cortisource.report.page import Picture, Table, Text
from cortisource.report.parts import Part, numbers_table, place
from cortisource.viz.galleries import plot_brain_gallery, plot_scalp_gallery

_NEAR_MARK_SECONDS = 60.0
_NULLS = {
    "matched": "surrogates, in a way that allows for fluctuating power and zero-lag mixing",
    "spectrum": "steady surrogates with the spectra and zero-lag correlations of this EEG, which any "
    "change of power can beat",
    "shuffle": "shuffles of all samples, which keep neither spectra nor correlations",
}
_METHODS = {
    "matched": "that allow for fluctuating power and zero-lag mixing",
    "spectrum": "that keep the spectra and zero-lag correlations",
    "shuffle": "of shuffled samples",
}
RESEARCH = (
    "This is a research marker, which rests on studies of 3 to 5 patients each. It never names the focus, "
    "and has no part in the conclusion."
)


@dataclass(frozen=True)
class View:
    """The words and pictures of one space: the patches of a `head`, or the channels."""

    space: Space
    eeg: Selection
    head: Head | None

    @property
    def where(self) -> str:
        """As in a sentence."""
        return "on the cortex" if self.head else "at the electrodes"

    def describe(self, node: int) -> str:
        """Return a node's place in words."""
        return (
            f"the {place(self.head, node)}" if self.head else f"channel {listing([self.space.labels[node]])}"
        )

    def is_broadband(self, column: str, node: int) -> bool:
        """Tell whether the frequencies beside a band account for a node's power or burstiness."""
        return column in self.space.broadband and bool(self.space.broadband[column][node])

    def locate(self, node: int) -> dict[str, Any]:
        """Return a node's place for ``summary.json``."""
        return locate_patch(self.head, node) if self.head else {"channel": str(self.space.labels[node])}

    def finding(self, column: str, node: int, what: str, value: str) -> tuple[str, dict[str, Any]]:
        """Return a sentence on a map that is highest at `node`, with a `value`, and the numbers.

        It leads with the test, and names no place where there is only chance.
        """
        numbers, subject = self.locate(node), f"{self.where.capitalize()}, {what}"
        if not self.space.is_tested(column):
            text = f"Untested, and perhaps chance: {self.where}, {what} is highest ({value}) at "
            return f"{text}{self.describe(node)}.", numbers
        test, flagged = self.space.tests[column], self.space.flagged(column)
        numbers |= {"z": test.z[node], "p": test.p[node], "flagged": int(flagged.sum())}
        if not flagged.any():
            text = f"{subject} is within chance everywhere (at most {value})"
            allowed = test.explained is not None and test.explained.any()
            return f"{text}{', once fluctuating power is allowed for' * bool(allowed)}.", numbers
        text = f"{subject} is beyond chance at {flagged.sum()} of {len(flagged)} {self.space.name}"
        if flagged[node]:
            return f"{text}, and highest ({value}) at {self.describe(node)}.", numbers
        numbers["highest_z"] = self.locate(best := self.space.place(column))
        text += f", most clearly at {self.describe(best)}."
        return f"{text} Its highest value ({value}) is elsewhere, and within chance.", numbers

    def picture(
        self,
        name: str,
        maps: Maps,
        caption: str,
        titles: Mapping[str, str],
        columns: int = 4,
        signed: str | None = None,
    ) -> Picture:
        """Draw maps under their `titles`, or else their keys. A tested column shows its flagged nodes."""
        flagged = {titles.get(key, key): self.space.flagged(key.removeprefix("z_")) for key in maps}
        verdict = "No place is beyond chance. " * all(
            self.space.is_tested(key.removeprefix("z_")) for key in maps
        )
        if any(rows.any() for rows in flagged.values()):
            verdict = "Only cyan places are beyond chance. "
        maps, eeg = dict(zip(flagged, maps.values(), strict=True)), self.eeg
        if self.head:
            figure = plot_brain_gallery(self.head, maps, flagged=flagged, signed=bool(signed))
        else:
            layout = eeg.layout[eeg.has_position]
            figure = plot_scalp_gallery(
                layout, maps, columns=columns, flagged=flagged, signed=signed, outline=eeg.on_scalp
            )
        return Picture.of(
            f"{name}-{self.space.name}", figure, f"{verdict}{self.where.capitalize()}: {caption}"
        )

    def table(self, lower: Collection[str] = ()) -> Table:
        """Return each map's extreme, its threshold, and how many nodes pass that."""
        rows = []
        for column, values in self.space.maps.items():
            if np.isfinite(values).any() and column != "cone_interior":
                node = int(np.nanargmin(values) if column in lower else np.nanargmax(values))
                test = self.space.tests.get(column)
                tested = ["", "", ""]
                if test:
                    tested = [
                        f"{test.z[node]:.1f}",
                        f"{test.threshold:.1f}",
                        f"{self.space.flagged(column).sum()}",
                    ]
                at = "broadband, as muscle is" if self.is_broadband(column, node) else self.describe(node)
                style = ".2e" if column.startswith("band_power_") else ".3f"
                rows.append((column, f"{np.nanmean(values):{style}}", f"{values[node]:{style}}", at, *tested))
        header = ("Map", "Mean", "Extreme", "At", "Its z", "Threshold", "Flagged")
        return Table(f"All maps {self.where}", header, rows, folded=True)


def start_part(found: Marker, eeg: Selection, imager: Imager | None) -> tuple[Part, Sequence[View]]:
    """Return a part with the warnings about the bands and the stretch, and the view of each space."""
    name, numbers, clearance = found.analysis, found.quality, found.quality["seconds_from_marks"]
    skipped = {
        key: f"{band[0]:g}–{band[1]:g} Hz is above what a sampling rate of {eeg.recording.sfreq:g} Hz allows"
        for key, band in found.options.bands.items()
        if key not in found.bands
    }
    inside, artefacts, replaced = (
        numbers[key] for key in ("marks_inside", "artefact_seconds", "channels_replaced")
    )
    notes = {
        f"is shorter than the {found.wanted:.0f} s wanted, so its maps are less certain": numbers["seconds"]
        < found.wanted - 1,
        f"holds marked spikes, seizures or events ({inside}), as too little EEG is free of them. The papers "
        "use EEG without any, and the maps may show these instead": inside,
        f"is only {clearance or 0:.0f} s from a marked spike, seizure or event": (
            not inside and clearance is not None and clearance < _NEAR_MARK_SECONDS
        ),
        f"has {artefacts} s of very high or low amplitude. Mark them as bad, or choose another "
        "time": artefacts,
        f"has noisy or flat channels, which were replaced by their neighbours' mean: {listing(replaced)}. "
        "That raises the synchrony around them": replaced,
    }
    warnings = [f"In {name}, the band {key} is skipped: {why}." for key, why in skipped.items()]
    warnings += [
        f"The stretch for {name} ({extent(found)}) {note}." for note, applies in notes.items() if applies
    ]
    heads = {"patches": imager.head} if imager else {}
    views = [View(space, eeg, heads.get(space.name)) for space in found.spaces]
    return Part(warnings=warnings, quality={name: {"bands_skipped": skipped} | numbers}), views


def finish_part(part: Part, found: Marker, caption: str, opening: Sequence[str], closing: str) -> Part:
    """Add the table of the stretch, and the methods with the sentence on the surrogates before the last."""
    (numbers,), options = part.quality.values(), found.options
    part.add(numbers_table(caption, {key: value for key, value in numbers.items() if key != "thresholds"}))
    null = (
        f"Maps were compared with {options.surrogates} surrogates {_METHODS[options.null]}, at a corrected "
    )
    null += f"level of {options.level:g}."
    untested = "No surrogates were made, so the maps were not tested."
    part.method(*opening, null if options.surrogates else untested, closing)
    return part


def extent(found: Marker) -> str:
    """Return such as ``12.0 to 192.0 s``."""
    return f"{found.quality['start_s']:.1f} to {found.quality['start_s'] + found.quality['seconds']:.1f} s"


def stretch_in_words(found: Marker) -> str:
    """Return the stretch and its cleaning, for the methods."""
    numbers = found.quality
    mains = f", mains at {numbers['mains_hz']:g} Hz removed" if numbers["mains_hz"] else ""
    replaced = f", channels replaced: {len(numbers['channels_replaced'])}" * bool(
        numbers["channels_replaced"]
    )
    cleaning = f"reference: {numbers['reference']}{mains}{replaced}"
    return f"{numbers['seconds']:.0f} s of EEG at {numbers['sampling_rate_hz']:g} Hz ({cleaning})"


def about_null(part: Part, found: Marker) -> Text:
    """Say what the thresholds mean, and warn where there can be none."""
    options = found.options
    if options.surrogates < (needed := max(int(np.ceil(1 / options.level - 1 - 1e-9)), 2)):
        part.warnings.append(
            f"With {options.surrogates} surrogates, nothing in {found.analysis} can be tested at "
            f"{options.level:g}, which takes {needed}. Volume conduction and the inverse make such maps from "
            "noise too."
        )
    if options.surrogates < 2:
        return Text("No surrogates were run, so the maps have no z-scores or thresholds.")
    return Text(
        f"Each map is tested against {options.surrogates} {_NULLS[options.null]}. By chance, up to "
        f"{100 * options.level:g}% of maps have a flagged place; that is corrected for the places of a map, "
        "not for the number of maps. A flag means unlike the surrogates, not epileptic: healthy rhythms also "
        "cause flags."
    )
