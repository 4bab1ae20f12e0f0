"""The maps of a run as evidence: which one stands for each method, where it points, and which agree."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any, Literal

import numpy as np
from scipy.spatial import KDTree

from cortisource._text import listing
from cortisource._types import Array
from cortisource.clinical import Zone
from cortisource.clinical.scores import find_peak, top_weights, usable
from cortisource.headmodel import Head
from cortisource.pipeline import places
from cortisource.pipeline.analyses.cones import ConeOptions
from cortisource.pipeline.context import Context, Inputs, Result
from cortisource.pipeline.measures import Measure, describe_maps
from cortisource.pipeline.resampling import is_unmarked
from cortisource.pipeline.zones import ComparisonOptions, channel_places

METHODS = {
    "sources": "sources",
    "coherence": "coherence",
    "sync": "synchrony",
    "cones": "phase cones",
    "states": "the seizure network",
}
# The map that stands for a method is the first of these that the run has, or else its first of all. The
# choice rests on the simulations in the docs, and never on a zone or on how a map turned out.
_PREFERRED = {
    "coherence": ("coherence_excess", "coherence_spike_theta", "coherence_theta"),
    "sync": ("dfa_short_gamma", "dfa_gamma", "dfa_short_beta", "si_gamma"),
    "cones": ("cone_rate_ripple", "cone_outflow_ripple"),
    "states": ("seizure_degree_change_broadband",),
}
# At electrodes the surrogates keep the rate of a true cone, but not its outflow. On the cortex the rate
# did better.
_CONE_MAPS = {"patches": "cone_rate_", "channels": "cone_outflow_"}
_MOMENTS = {"spike_onset": "onset", "spike_peak": "peak", "source_power": "power"}
_NEED_A_NULL = ("sync", "cones")  # noise alone gives these maps a peak
_CORTEX_MM, _SCALP_MM, _NEIGHBOURS = 30.0, 40.0, 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Pointer:
    """A map that stands for a method. `top` is where it votes, and `peak` is None if it is flat.

    `epochs` is the number that a coherence rests on. `others` tells, for each other tested map of the method
    in either space, whether any of its nodes is beyond chance.
    """

    measure: Measure
    title: str
    peak: int | None
    top: Array
    chance: Literal["beyond", "at", "untested"]
    epochs: int | None = None
    others: tuple[bool, ...] = ()

    @property
    def votes(self) -> bool:
        tested = self.chance == "beyond" or self.measure.method not in _NEED_A_NULL
        return self.peak is not None and tested

    @property
    def moment(self) -> str | None:
        """As in the names of the uncertainty's columns."""
        return _MOMENTS.get(self.measure.column)


@dataclass(eq=False, kw_only=True)
class Evidence:
    """The maps on the patches of a `head`, or on the channels. High `values` point to a focus."""

    head: Head | None
    inputs: Inputs
    positions: Array
    side: Array
    columns: Mapping[str, Array]
    zones: Mapping[str, Zone]
    measures: dict[str, Measure] = field(default_factory=dict)
    values: dict[str, Array] = field(default_factory=dict)
    pointers: list[Pointer] = field(default_factory=list)

    @property
    def name(self) -> str:
        return "patches" if self.head else "channels"

    @property
    def options(self) -> ComparisonOptions:
        return self.inputs.settings.section(ComparisonOptions)

    def describe(self, node: int) -> str:
        """Return a node's place in full."""
        return places.describe(self.head, node) if self.head else self.area(node)

    def area(self, node: int) -> str:
        """Return a node's lobe, or its channel."""
        if self.head:
            return places.lobe(self.head, node)
        return f"channel {listing([self.inputs.recording.names[node]])}"

    def locate(self, node: int) -> dict[str, Any]:
        """Return a node's place for ``summary.json``."""
        return places.locate(self.head, node) if self.head else {"channel": self.inputs.recording.names[node]}

    def distance(self, a: int, b: int) -> float:
        """In mm; NaN for two channels of which one has no position."""
        return 0.0 if a == b else float(np.linalg.norm(self.positions[a] - self.positions[b]))

    def opposite(self, a: int, b: int) -> bool:
        return {self.side[a], self.side[b]} == {"lh", "rh"}

    def close(self, a: int, b: int) -> bool:
        """Tell whether two peaks count as one place."""
        return self.distance(a, b) <= self.reach and not self.opposite(a, b)

    @cached_property
    def reach(self) -> float:
        """How far apart two peaks that agree may be. Among channels, neighbours always do."""
        placed, cap = self.positions[np.isfinite(self.positions[:, 0])], self.inputs.cap
        if self.options.agree_mm or self.head or len(placed) < 2:
            return self.options.agree_mm or _CORTEX_MM
        spacing = float(np.median(KDTree(placed).query(placed, 2)[0][:, 1]))
        return max(_NEIGHBOURS * spacing, 0.0 if cap and cap.intracranial else _SCALP_MM)

    @cached_property
    def voters(self) -> dict[str, list[Pointer]]:
        """The maps that count, by method."""
        found = {m: [p for p in self.pointers if p.votes and p.measure.method == m] for m in METHODS}
        return {method: pointers for method, pointers in found.items() if pointers}

    @cached_property
    def votes(self) -> dict[str, Array]:
        """Where each method points. The onset and the peak of a spike share one vote."""
        return {method: np.any([p.top for p in found], axis=0) for method, found in self.voters.items()}

    @cached_property
    def pairs(self) -> list[dict[str, Any]]:
        """For each two methods that count, their nearest peaks and whether those agree."""
        pairs = []
        for first, second in combinations(self.voters, 2):
            peaks = [[p.peak for p in self.voters[m] if p.peak is not None] for m in (first, second)]
            a, b = min(
                ((a, b) for a in peaks[0] for b in peaks[1]),
                key=lambda ends: (not self.close(*ends), self.distance(*ends)),
            )
            pairs.append(
                {
                    "methods": [first, second],
                    "agree": self.close(a, b),
                    "distance_mm": self.distance(a, b),
                    "opposite_sides": self.opposite(a, b),
                }
            )
        return pairs

    @property
    def clusters(self) -> dict[int, int]:
        """The peak of each spike cluster after the first."""
        numbers = (column.removeprefix("spike_peak_") for column in self.values)
        maps = {int(n): self.values[f"spike_peak_{n}"] for n in numbers if n.isdigit()}
        return {n: find_peak(v, self.positions) for n, v in maps.items() if not np.isnan(v).all()}


def gather(
    context: Context, results: Mapping[str, Result], zones: Mapping[str, Mapping[str, Zone]]
) -> list[Evidence]:
    """Return the evidence on the cortex, where there is a head, and then that at the channels."""
    inputs, model = context.inputs, context.model
    positions, side = channel_places(inputs)
    columns = {name: values for result in results.values() for name, values in result.channel_maps.items()}
    found = [
        Evidence(
            head=None, inputs=inputs, positions=positions, side=side, columns=columns, zones=zones["channels"]
        )
    ]
    if model is not None:
        head, patches = model.head, model.head.patches
        columns = {name: values for result in results.values() for name, values in result.patch_maps.items()}
        on_cortex = Evidence(
            head=head,
            inputs=inputs,
            positions=patches.position,
            side=patches.hemi,
            columns=columns,
            zones=zones["patches"],
        )
        found.insert(0, on_cortex)
    for evidence in found:
        _orient(evidence)
        evidence.pointers = [_pointer(evidence, column, results) for column in _primary(evidence)]
    return found


def _orient(evidence: Evidence) -> None:
    columns = evidence.columns
    counted = columns.get("cone_interior", 1) == 1
    counted |= evidence.inputs.settings.section(ConeOptions).rim
    for measure in describe_maps(columns, ""):
        if measure.sign:
            values = measure.sign * np.asarray(columns[measure.column], float)
            # No cone is counted at a rim, so its zeros are not low rates.
            values = np.where(counted, values, np.nan) if measure.method == "cones" else values
            evidence.measures[measure.column], evidence.values[measure.column] = measure, usable(values)


def _primary(evidence: Evidence) -> list[str]:
    """Return the columns that stand for the methods: as z-scores, where they were held against a null."""
    measures, unmarked = evidence.measures, is_unmarked(evidence.inputs)
    spike: list[str] = [
        column for column in ("spike_onset", "spike_peak") if column in measures and not unmarked
    ]
    chosen = spike or [column for column in ("source_power",) if column in measures]
    for method, preferred in _PREFERRED.items():
        own = [column for column, measure in measures.items() if measure.method == method]
        own = [column for column in own if method != "cones" or column.startswith(_CONE_MAPS[evidence.name])]
        own.sort(key=lambda column: not column.startswith(("dfa_short_", "coherence_spike_")))
        for column in [*(column for column in preferred if column in own), *own][:1]:
            chosen.append(f"z_{column}" if f"z_{column}" in measures else column)
    return chosen


def _pointer(evidence: Evidence, column: str, results: Mapping[str, Result]) -> Pointer:
    measure, values, raw = evidence.measures[column], evidence.values[column], column.removeprefix("z_")
    flat = bool(np.isnan(values).all())
    top = np.zeros(len(values), bool)
    if not flat:
        top = (top_weights(values, evidence.options.top) >= 0.5) | (values == np.nanmax(values))
    chance: Literal["beyond", "at", "untested"] = "untested"
    quality = results[measure.method].quality.get(measure.method, {}) if measure.method in results else {}
    tests = {(s, c): test for s, own in quality.get("thresholds", {}).items() for c, test in own.items()}
    test = tests.pop((evidence.name, raw), None)
    others = tuple(other["flagged"] > 0 for other in tests.values())
    if test and np.isfinite(test["z"]):
        flagged = (values > measure.sign * test["z"]) & (test["flagged"] > 0)
        chance, top = ("beyond", top & flagged) if flagged.any() else ("at", top)
    if measure.method == "sources":
        title = measure.title if evidence.head or raw != "source_power" else "Power"
    else:
        title = METHODS[measure.method].removeprefix("the ").capitalize()
    epochs = quality.get("epochs", {})
    epochs = epochs.get("spike", epochs.get("segments")) if measure.method == "coherence" else None
    peak = None if flat else find_peak(values, evidence.positions)
    return Pointer(
        measure=measure, title=title, peak=peak, top=top, chance=chance, epochs=epochs, others=others
    )
