"""The finding and pictures of the coherence between areas or channels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cortisource._text import listing
from cortisource._types import Array
from cortisource.connectivity import chance_coherence
from cortisource.connectivity.areas import node_strength
from cortisource.connectivity.spectra import Band
from cortisource.pipeline.context import Context, Finding
from cortisource.pipeline.intervals import Seconds
from cortisource.report.page import Item, Picture, Table
from cortisource.viz import networks

_LABEL = "Coherence (0 to 1)"
_LEAKAGE = "independent sources"
_SIDES = {"R": "right", "L": "left"}


@dataclass(frozen=True, eq=False)
class Network:
    """The (n_bands, n, n) coherence of each interval between areas or channels."""

    kind: Literal["areas", "channels"]
    names: Sequence[str]
    matrices: dict[str, Array]
    leakage: Array | None = None


def area_in_words(name: str) -> str:
    """Return ``left Brodmann area 21`` for ``L21``."""
    return f"{_SIDES[name[0]]} Brodmann area {name[1:]}"


def _mean(matrix: Array) -> float:
    return float(np.nanmean(node_strength(matrix)))


def describe(network: Network, main: str, bands: Sequence[str], count: int) -> Finding:
    means = {
        name: dict(zip(bands, map(_mean, matrices), strict=True))
        for name, matrices in network.matrices.items()
    }
    values: dict[str, Any] = {"mean": means}
    if main == "spike":
        before, during = (
            np.array([node_strength(m) for m in network.matrices[n]]) for n in ("pre_spike", main)
        )
        band, node = divmod(int(np.nanargmax(during - before)), len(network.names))
        name = network.names[node]
        values["largest_change"] = {"node": name, "band": bands[band]}
        name = area_in_words(name) if network.kind == "areas" else f"channel {listing([name])}"
        text = (
            f"Mean coherence rises most in {name} ({bands[band]}): from {before[band, node]:.2f} "
            f"before the {count} events to {during[band, node]:.2f} at them. The largest fall is "
            f"{max(np.nanmax(before - during), 0):.2f}."
        )
    else:
        highest = max(bands, key=means[main].__getitem__)
        text = f"Mean coherence between {network.kind} is highest in the {highest} band"
        text += f" ({means[main][highest]:.2f})."
    text += f" Chance alone gives {chance_coherence(count):.2f}"
    if network.leakage is not None:
        values["leakage"] = _mean(network.leakage)
        text += f", and independent sources {values['leakage']:.2f}"
    return Finding("mean", f"{text}. This is not a test.", values)


def draw(
    context: Context,
    network: Network,
    positions: Array | None,
    intervals: Mapping[str, Seconds],
    bands: Mapping[str, Band],
    top: int,
) -> list[Item]:
    titles = [f"{name} {low:g}–{high:g} Hz" for name, (low, high) in bands.items()]
    counts = {name: len(seconds) for name, seconds in intervals.items()}
    grid = {}
    for name, matrices in network.matrices.items():
        row = dict(zip(titles, matrices, strict=True))
        grid[f"{name.replace('_', '-')} ({counts[name]})"] = row | (
            {} if network.leakage is None else {_LEAKAGE: network.leakage}
        )
    chance = chance_coherence(max(counts.values()))
    sides = [_SIDES[name[0]] for name in network.names] if network.kind == "areas" else []
    order = (
        "right hemisphere first and by number"
        if sides
        else f"from {listing(network.names[:1])} to {listing(network.names[-1:])}"
    )
    floor = (
        f" The last column is what independent sources give through this inverse in {max(counts.values())} "
        "epochs: what looks the same there is no evidence of a network."
        if sides
        else " One source reaches many electrodes, which alone makes coherence."
    )
    figure = networks.plot_matrices(grid, label=_LABEL, floor=chance, groups=sides)
    caption = f"{len(network.names)} {network.kind}, {order}; the number of epochs is in brackets.{floor}"
    items: list[Item] = [Picture.of("coherence-matrices", figure, caption)]
    cap, (rows, on_cap) = context.inputs.cap, context.inputs.placed
    caption = (
        f"The {top} highest pairs of each matrix, not tested. Neighbours are high as they share sources."
    )
    if context.model is not None and positions is not None:
        figure = networks.plot_glass_brains(context.model.head, positions, grid, label=_LABEL, count=top)
        items.append(Picture.of("coherence-pairs", figure, f"{caption} Seen from above."))
    elif cap is not None and len(rows) > 1:
        placed = {
            name: {title: m[np.ix_(rows, rows)] for title, m in row.items()} for name, row in grid.items()
        }
        figure = networks.plot_scalp_pairs(
            cap.layout[on_cap], placed, label=_LABEL, count=top, outline=not cap.intracranial
        )
        items.append(Picture.of("coherence-pairs", figure, caption))
    table = [
        (name, *(f"{_mean(matrix):.2f}" for matrix in row.values()), f"{chance_coherence(count):.2f}")
        for (name, row), count in zip(grid.items(), counts.values(), strict=True)
    ]
    return [*items, Table("Mean over all pairs", ("Interval", *next(iter(grid.values())), "chance"), table)]
