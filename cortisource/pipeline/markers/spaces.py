"""The sensors and the cortex of a run as nodes, with their maps, nulls, findings and pictures."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cortisource._text import listing
from cortisource._types import Array, Progress
from cortisource.connectivity import Nodes, patch_nodes, sensor_nodes, significance, surrogates
from cortisource.connectivity.nulls import Significance
from cortisource.headmodel import Head
from cortisource.pipeline import places
from cortisource.pipeline.context import Context, Result
from cortisource.pipeline.markers.quiet import MarkerOptions, by_channel
from cortisource.recording import Recording
from cortisource.report.page import Picture, Table, Text
from cortisource.viz.galleries import plot_brain_gallery, plot_scalp_gallery

Maps = dict[str, Array]
_NULLS = {
    "spectrum": "steady surrogates with the spectra and zero-lag correlations of this EEG",
    "shuffle": "shuffles of all samples, which keep neither spectra nor correlations",
}


@dataclass(eq=False, kw_only=True)
class Space:
    """The channels that have a position or, with a `head`, the patches."""

    context: Context
    nodes: Nodes
    head: Head | None = None
    maps: Maps = field(default_factory=dict)
    tests: dict[str, Significance] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """As in the names of the map tables."""
        return "patches" if self.head else "channels"

    @property
    def where(self) -> str:
        """As in a sentence."""
        return "on the cortex" if self.head else "at the electrodes"

    @property
    def labels(self) -> Array:
        """The number of each patch, or the name of each channel."""
        inputs = self.context.inputs
        return np.arange(len(self.nodes)) if self.head else np.array(inputs.recording.names)[inputs.placed[0]]

    def describe(self, node: int) -> str:
        """Return a node's place in words."""
        return (
            f"the {places.describe(self.head, node)}"
            if self.head
            else f"channel {listing([self.labels[node]])}"
        )

    def locate(self, node: int) -> dict[str, Any]:
        """Return a node's place for ``summary.json``."""
        return places.locate(self.head, node) if self.head else {"channel": str(self.labels[node])}

    def flagged(self, column: str, level: float) -> Array:
        """Return which nodes of a map are beyond its corrected threshold."""
        return (
            self.tests[column].p <= level + 1e-12 if column in self.tests else np.zeros(len(self.nodes), bool)
        )

    def finding(
        self, column: str, node: int, level: float, what: str, value: str
    ) -> tuple[str, dict[str, Any]]:
        """Return a sentence on a map that is highest at `node`, with a `value`, and the numbers.

        It leads with the test, and names no place where there is only chance.
        """
        numbers, subject = self.locate(node), f"{self.where.capitalize()}, {what}"
        if column not in self.tests or not np.isfinite(self.tests[column].threshold):
            text = f"Untested, and perhaps chance: {self.where}, {what} is highest ({value}) at "
            return f"{text}{self.describe(node)}.", numbers
        test, flagged = self.tests[column], self.flagged(column, level)
        numbers |= {"z": test.z[node], "p": test.p[node], "flagged": int(flagged.sum())}
        if not flagged.any():
            return f"{subject} is within chance everywhere (at most {value}).", numbers
        text = f"{subject} is beyond chance at {flagged.sum()} of {len(flagged)} {self.name}"
        if flagged[node]:
            return f"{text}, and highest ({value}) at {self.describe(node)}.", numbers
        best = int(np.nanargmax(test.z))
        numbers["highest_z"] = self.locate(best)
        text += f", most clearly at {self.describe(best)}."
        return f"{text} Its highest value ({value}) is elsewhere, and within chance.", numbers

    def write(self, name: str, level: float, result: Result) -> None:
        """Add the maps to their table, each with its ``z_`` and ``p_`` column, and record the thresholds."""
        columns = self.maps | {f"{s}_{c}": getattr(test, s) for s in "zp" for c, test in self.tests.items()}
        inputs = self.context.inputs
        for column, values in columns.items():
            if self.head:
                result.patch_maps[column] = values
            else:
                result.channel_maps[column] = np.full(len(inputs.recording.names), np.nan)
                result.channel_maps[column][inputs.placed[0]] = values
        result.quality[name].setdefault("thresholds", {})[self.name] = {
            column: {"z": test.threshold, "flagged": int(self.flagged(column, level).sum())}
            for column, test in self.tests.items()
        }

    def picture(
        self,
        name: str,
        maps: Maps,
        caption: str,
        level: float,
        *,
        titles: Mapping[str, str] | None = None,
        signed: str | None = None,
        columns: int = 4,
    ) -> Picture:
        """Draw maps under their `titles`, or else their keys. A tested column shows its flagged nodes."""
        shown = titles or {key: key for key in maps}
        flagged = {shown[key]: self.flagged(key.removeprefix("z_"), level) for key in maps}
        verdict = ""
        if any(rows.any() for rows in flagged.values()):
            verdict = "Only cyan places are beyond chance. "
        elif all(key.removeprefix("z_") in self.tests for key in maps):
            tested = all(np.isfinite(self.tests[key.removeprefix("z_")].threshold) for key in maps)
            verdict = "No place is beyond chance. " * tested
        maps = {shown[key]: values for key, values in maps.items()}
        if self.head:
            figure = plot_brain_gallery(self.head, maps, flagged=flagged, signed=bool(signed))
        else:
            inputs = self.context.inputs
            figure = plot_scalp_gallery(
                by_channel(inputs, "layout")[inputs.placed[0]],
                maps,
                columns=columns,
                flagged=flagged,
                signed=signed,
                outline=not (inputs.cap and inputs.cap.intracranial),
            )
        return Picture.of(f"{name}-{self.name}", figure, f"{verdict}{self.where.capitalize()}: {caption}")

    def table(self, columns: Sequence[str], level: float, lower: Collection[str] = ()) -> Table:
        """Return each map's extreme, its threshold, and how many nodes pass that."""
        rows = []
        for column in columns:
            values, test = self.maps[column], self.tests.get(column)
            if np.isfinite(values).any():
                node = int(np.nanargmin(values) if column in lower else np.nanargmax(values))
                tested = (
                    (f"{test.z[node]:.1f}", f"{test.threshold:.1f}", self.flagged(column, level).sum())
                    if test
                    else ("",) * 3
                )
                rows.append(
                    (column, f"{np.nanmean(values):.3f}", f"{values[node]:.3f}", self.describe(node), *tested)
                )
        header = ("Map", "Mean", "Extreme", "At", "Its z", "Threshold", "Flagged")
        return Table(f"All maps {self.where}", header, rows, folded=True)


def make_spaces(context: Context, options: MarkerOptions) -> list[Space]:
    """Return the cortex, where there is a head, and then the sensors."""
    sensors = sensor_nodes(by_channel(context.inputs, "positions"), neighbours=options.neighbours)
    spaces = [Space(context=context, nodes=sensors)]
    if (model := context.model) is not None:
        nodes = patch_nodes(model.head, model.inverse.kernel, neighbours=options.neighbours)
        spaces.insert(0, Space(context=context, nodes=nodes, head=model.head))
    return spaces


def hold_against_null(
    spaces: Sequence[Space],
    stretch: Recording,
    measure: Callable[[Recording], list[Maps]],
    options: MarkerOptions,
    progress: Progress,
    lower: Collection[str] = (),
) -> None:
    """Test every map that `measure` gives for each space against those of the surrogates."""
    if options.surrogates < 2:
        return
    drawn = []
    for index, surrogate in enumerate(
        surrogates(stretch, options.surrogates, null=options.null, seed=options.seed)
    ):
        progress("Surrogates", index / options.surrogates)
        drawn.append(measure(surrogate))
    for space, null in zip(spaces, zip(*drawn, strict=True), strict=True):
        for column in null[0]:
            stack = np.array([maps[column] for maps in null])
            space.tests[column] = significance(
                space.maps[column], stack, level=options.level, lower=column in lower
            )


def about_null(name: str, options: MarkerOptions, result: Result) -> Text:
    """Say what the thresholds mean, and warn where there can be none."""
    needed = max(int(np.ceil(1 / options.level - 1 - 1e-9)), 2)
    if options.surrogates < needed:
        result.warnings.append(
            f"With {options.surrogates} surrogates, nothing in {name} can be tested at {options.level:g}, "
            f"which takes {needed}. Volume conduction and the inverse make such maps from noise too."
        )
    if options.surrogates < 2:
        return Text("No surrogates were run, so the maps have no z-scores or thresholds.")
    return Text(
        f"Each map is held against {options.surrogates} {_NULLS[options.null]}, through the same filters "
        f"and inverse. By chance, {100 * options.level:g}% of maps have a flagged place; that is corrected "
        "for the places of a map, not for the number of maps. A flag means unlike the surrogates, not "
        "epileptic: arousal, muscles and healthy rhythms also cause flags."
    )


def summary_of(quality: Mapping[str, Any]) -> dict[str, Any]:
    """Return an analysis's record without its thresholds, which have their own table."""
    return {key: value for key, value in quality.items() if key != "thresholds"}
