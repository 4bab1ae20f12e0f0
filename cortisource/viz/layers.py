"""The maps among which a reader chooses, in the report and in the window alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cortisource._types import Array
from cortisource.headmodel.model import Head

# The steps of the threshold: the percentage of the patches that is coloured.
PERCENTS = (0.5, 1, 2, 3, 5, 7.5, 10, 15, 20, 30, 50, 75, 100)


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer:
    """A value for each patch, in `unit`.

    Attributes
    ----------
    group
        The heading under which it is offered.
    lowest
        Its low values matter: they are those that the threshold keeps, and its peak is its minimum.
    signed
        Its colours diverge from zero.
    region
        The label of the region of `BrainMaps` that is outlined on it, if any.
    """

    title: str
    unit: str
    values: Array
    band: str = ""
    interval: str = ""
    group: str = ""
    lowest: bool = False
    signed: bool = False
    region: str = ""

    @property
    def label(self) -> str:
        """The title, with the band and the interval."""
        detail = ", ".join(filter(None, (self.band, self.interval)))
        return f"{self.title} ({detail})" if detail else self.title

    @property
    def cmap(self) -> str:
        """The name of the colour map, which is brightest at the end that matters."""
        return "RdBu_r" if self.signed else "plasma_r" if self.lowest else "plasma"

    @property
    def peaks(self) -> Array:
        """The patches that share the most extreme value; none if all do."""
        return np.flatnonzero(self.shown(0))

    def shown(self, percent: float) -> Array:
        """Tell which patches are among this percentage. Ties stay together, but not at the weakest value."""
        known = np.isfinite(self.values)
        if percent >= 100 or not known.any():
            return known
        strength = np.where(known, -self.values if self.lowest else self.values, -np.inf)
        ranked = np.sort(strength[known])
        count = max(int(np.ceil(percent * len(ranked) / 100)), 1)
        return (strength >= ranked[-count]) & (strength > ranked[0])

    def limits(self, percent: float) -> tuple[float, float]:
        """Return the ends of the colour bar, which spans the values shown."""
        values = self.values[self.shown(percent)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        if self.signed:
            reach = max(-low, high) or 1.0
            return -reach, reach
        return (low, high) if low < high else (min(low, 0.0), max(high, 0.0)) if low else (0.0, 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class BrainMaps:
    """All that can be shown on a head. The first layer is shown first, at `percent`.

    Attributes
    ----------
    places
        Where each patch is, in words.
    zones, regions
        A boolean for each patch, by the label of the line around them. Zones are outlined on every layer.
    """

    head: Head
    layers: Sequence[Layer]
    places: Sequence[str]
    zones: Mapping[str, Array] = field(default_factory=dict)
    regions: Mapping[str, Array] = field(default_factory=dict)
    percent: float = 5.0

    @property
    def percents(self) -> list[float]:
        """The steps of the threshold."""
        return sorted({*PERCENTS, self.percent})

    def outlines(self, layer: Layer) -> dict[str, Array]:
        """Return the zones, and the region of this layer."""
        return {**self.zones, **{label: own for label, own in self.regions.items() if label == layer.region}}
