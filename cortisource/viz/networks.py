"""Matrices between nodes, and their strongest pairs on a glass brain."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy.ndimage import gaussian_filter

from cortisource._types import HEMIS, Array
from cortisource.connectivity.areas import strongest_pairs
from cortisource.headmodel.model import Head
from cortisource.viz import views
from cortisource.viz.figures import INK, label_sides, literal, new_figure
from cortisource.viz.scalp import draw_head_outline

Matrices: TypeAlias = Mapping[str, Mapping[str, Array]]
"""By the title of the row, then by the title of the column."""


def plot_matrices(
    matrices: Matrices, *, label: str, floor: float | None = None, groups: Sequence[str] = ()
) -> Figure:
    """Draw matrices on one scale from 0 to 1.

    `floor` is marked on the colour bar as chance. `groups` names the block of each node, such as its side.
    """
    figure, panels = _grid(matrices, 1.0)
    scale = ScalarMappable(Normalize(0, 1), "viridis")
    starts = [index for index, group in enumerate(groups) if index == 0 or group != groups[index - 1]]
    middles = (np.array(starts) + np.array([*starts[1:], len(groups)][: len(starts)])) / 2 - 0.5
    for axes, matrix in panels:
        axes.imshow(matrix, vmin=0, vmax=1, cmap=scale.cmap, interpolation="nearest")
        names = [literal(groups[start]) for start in starts]
        axes.set_xticks(middles, names, size=8)
        axes.set_yticks(middles, names, size=8, rotation=90, va="center")
        axes.tick_params(length=0, pad=2)
        for start in starts[1:]:
            axes.axhline(start - 0.5, color="white", linewidth=0.6)
            axes.axvline(start - 0.5, color="white", linewidth=0.6)
    bar = _colour_bar(figure, scale, label)
    if floor is not None:
        bar.ax.axvline(floor, color="red", linewidth=2)
        bar.ax.text(floor, 1.15, f"chance {floor:.2f}", color="red", size=9, ha="center", va="bottom")
    return figure


def plot_glass_brains(
    head: Head, positions: Array, matrices: Matrices, *, label: str, count: int = 100
) -> Figure:
    """Draw the highest pairs of each matrix through the head's own cortex, from above.

    `positions` (n, 3) are those of the nodes, in the head's frame.
    """

    def flat(points: Array) -> Array:
        return views.ABOVE.project(views.upright(head, points))[:, :2]

    cortex = [flat(head.cortex[hemi].mid) for hemi in HEMIS]
    low, high = (
        np.min([c.min(axis=0) for c in cortex], axis=0),
        np.max([c.max(axis=0) for c in cortex], axis=0),
    )
    edges = [np.arange(a - 8, b + 8) for a, b in zip(low, high, strict=True)]
    shadows = [gaussian_filter(np.histogram2d(c[:, 0], c[:, 1], edges)[0].T, 1.2) for c in cortex]
    extent = (edges[0][0], edges[0][-1], edges[1][0], edges[1][-1])
    figure, panels = _grid(matrices, 1.2)
    outlines: list[Path] = []
    for shadow in shadows:
        level = 0.2 * np.median(shadow[shadow > 0.05 * shadow.max()])
        contour = panels[0][0].contour(shadow, [level], extent=extent)
        outlines += contour.get_paths()
        contour.remove()
    for axes, _ in panels:
        for outline in outlines:
            axes.add_artist(PathPatch(outline, fill=False, edgecolor="#8a929c", linewidth=0.7))
        axes.imshow(sum(shadows), origin="lower", extent=extent, cmap="Greys", alpha=0.25)
        label_sides(axes, *views.ABOVE.sides)
    _draw_pairs(figure, panels, flat(positions), label, count)
    return figure


def plot_scalp_pairs(
    layout: Array, matrices: Matrices, *, label: str, count: int = 100, outline: bool = True
) -> Figure:
    """Draw the highest pairs of each matrix on the flat electrode layout."""
    figure, panels = _grid(matrices, 1.05)
    if outline:
        for axes, _ in panels:
            draw_head_outline(axes)
    _draw_pairs(figure, panels, layout, label, count)
    return figure


def sparse_matrices(links: Matrices) -> tuple[Array, Matrices]:
    """Turn rows of (node, node, value) into matrices between the nodes that occur, and return those too."""
    ends = [rows[:, :2] for row in links.values() for rows in row.values()]
    nodes = np.unique(np.concatenate(ends)).astype(int)

    def matrix(rows: Array) -> Array:
        result, (a, b) = np.full((len(nodes),) * 2, np.nan, "f4"), np.searchsorted(nodes, rows[:, :2].T)
        result[a, b] = result[b, a] = rows[:, 2]
        return result

    return nodes, {title: {name: matrix(rows) for name, rows in row.items()} for title, row in links.items()}


def _draw_pairs(
    figure: Figure, panels: list[tuple[Axes, Array]], nodes: Array, label: str, count: int
) -> None:
    drawn = []
    scale = ScalarMappable(Normalize(), "plasma")
    for axes, matrix in panels:
        pairs = strongest_pairs(matrix, count)[::-1]
        drawn.append(matrix[tuple(pairs.T)])
        lines = LineCollection(
            list(nodes[pairs]), array=drawn[-1], cmap=scale.cmap, norm=scale.norm, linewidths=0.9
        )
        axes.add_collection(lines)
        x, y = nodes[np.isfinite(matrix).any(axis=0)].T
        axes.scatter(x, y, 4, INK, zorder=3)
        axes.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    scale.set_clim(np.concatenate(drawn).min(initial=0.99), 1)
    _colour_bar(figure, scale, label)


def _colour_bar(figure: Figure, scale: ScalarMappable, label: str) -> Colorbar:
    width, height = figure.get_size_inches()
    place = (0.5 - 2 / width, 0.5 / height, 4 / width, 0.13 / height)
    return figure.colorbar(scale, figure.add_axes(place), orientation="horizontal", label=label)


def _grid(matrices: Matrices, aspect: float) -> tuple[Figure, list[tuple[Axes, Array]]]:
    columns = list(dict.fromkeys(column for row in matrices.values() for column in row))
    width = min(11 / len(columns), 3.0)
    # The margins, in inches, are fixed: fitting them to the labels takes longer than all the drawing.
    wide, tall = max(width * len(columns), 5), 1.4 + 0.95 * aspect * width * len(matrices)
    figure = new_figure(wide, tall)
    figure.set_layout_engine("none")
    margins = {"left": 0.5 / wide, "right": 1 - 0.1 / wide, "bottom": 1.1 / tall, "top": 1 - 0.3 / tall}
    grid = figure.subplots(
        len(matrices), len(columns), squeeze=False, gridspec_kw=margins | {"wspace": 0.14, "hspace": 0.14}
    )
    panels = []
    for line, (title, row) in zip(grid, matrices.items(), strict=True):
        line[0].set_ylabel(literal(title), size=11)
        for axes, column in zip(line, columns, strict=True):
            if axes.get_subplotspec().is_first_row():
                axes.set_title(literal(column), size=10, y=1)
            panels.append((axes, row[column]))
    return figure, panels
