"""Many maps in one picture: on the flat electrode layout, or in rows of small brains."""

import re
from collections.abc import Mapping

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from cortisource._types import Array
from cortisource.headmodel.model import Head
from cortisource.viz import views
from cortisource.viz.brain import framed, paint_map, side_by_side
from cortisource.viz.figures import DPI, label_sides, literal, new_figure
from cortisource.viz.render import Scene, vertices_seen
from cortisource.viz.scalp import draw_head_outline, draw_map

Limits = tuple[float, float]
FLAG = "#00e5ff"
_VIEWS = (
    views.LEFT_LATERAL,
    views.LEFT_MEDIAL,
    views.ABOVE,
    views.BELOW,
    views.RIGHT_MEDIAL,
    views.RIGHT_LATERAL,
)
_BACKGROUND = np.ones((1, 3))
_HEIGHT, _WIDE, _NARROW = 130, 180, 120  # pixels


def plot_scalp_gallery(
    layout: Array,
    maps: Mapping[str, Array],
    *,
    columns: int = 4,
    flagged: Mapping[str, Array] | None = None,
    signed: str | None = None,
    outline: bool = True,
) -> Figure:
    """Draw maps by title, nose up, with rings around the flagged electrodes.

    Each has its own colour scale, unless `signed` labels one for all that is centred on zero.
    """
    columns = min(columns, len(maps))
    rows, width = -(-len(maps) // columns), min(11, 2.75 * columns)
    figure = new_figure(width, rows * (width / columns * 0.8 + 0.25) + 0.6 * bool(signed))
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes in panels[len(maps) :]:
        axes.set_axis_off()
    shared = _around_zero(maps) if signed else None
    for axes, (title, values) in zip(panels, maps.items(), strict=False):
        image = draw_map(axes, layout, values, shared or _limits(values), "RdBu_r" if signed else "plasma")
        axes.set_title(literal(title), size=9)
        if signed:
            axes.collections[-1].set_visible(False)  # at this size the electrodes would hide the map
        else:
            figure.colorbar(image, axes.inset_axes((1.0, 0.15, 0.04, 0.7))).ax.tick_params(labelsize=8)
        if flagged and title in flagged:
            axes.scatter(*layout[flagged[title]].T, min(90, 8000 / len(layout)), "none", edgecolors=FLAG)
        if outline:
            draw_head_outline(axes)
    if signed:
        figure.colorbar(image, ax=panels, location="bottom", shrink=0.3, aspect=30, label=signed)
    return figure


def plot_brain_gallery(
    head: Head, maps: Mapping[str, Array], *, flagged: Mapping[str, Array] | None = None, signed: bool = False
) -> Figure:
    """Draw each map as a row of six views of the inflated brain, with the flagged patches outlined.

    Each has its own colour scale, unless all are `signed` and share one that is centred on zero.
    """
    points, scenes = side_by_side(head), []
    for view in _VIEWS:
        size = (_WIDE if len(view.hemis) == 1 else _NARROW, _HEIGHT)
        seen, faces = framed(head, points, view, size, 0.94)
        scenes.append(vertices_seen(Scene(seen, faces, np.ones_like(seen), size)))
    widths = np.array([vertex.shape[1] for vertex, _ in scenes])
    left, total, tall = 150, 1210, _HEIGHT * len(maps) + 40
    figure = new_figure(total / DPI, tall / DPI)
    figure.set_layout_engine("none")
    shared = _around_zero(maps) if signed else None
    for row, (title, values) in enumerate(maps.items()):
        scale = ScalarMappable(Normalize(*(shared or _limits(values))), "RdBu_r" if signed else "plasma")
        colours = paint_map(head, values, scale)
        if flagged and title in flagged and flagged[title].any():
            for hemi, cortex in head.cortex.items():
                inside = ((cortex.patch >= 0) & flagged[title][cortex.patch])[cortex.faces]
                colours[hemi][cortex.faces[inside.any(axis=1) & ~inside.all(axis=1)]] = (0, 0.9, 1)
        drawn = [
            light * np.concatenate([*(colours[hemi] for hemi in view.hemis), _BACKGROUND])[vertex]
            for view, (vertex, light) in zip(_VIEWS, scenes, strict=True)
        ]
        bottom = (tall - 22 - (row + 1) * _HEIGHT) / tall
        axes = figure.add_axes((left / total, bottom, widths.sum() / total, _HEIGHT / tall))
        axes.imshow(np.hstack(drawn).clip(0, 1))
        axes.set_axis_off()
        label = re.sub(r"^(.{9,17}_)(?=.{5})", "\\1\n", literal(title)) if len(title) > 18 else literal(title)
        axes.text(-0.005, 0.5, label, transform=axes.transAxes, ha="right", va="center", size=9)
        figure.colorbar(scale, axes.inset_axes((1.01, 0.12, 0.012, 0.76))).ax.tick_params(labelsize=8)
    for view, start, width in zip(_VIEWS, left + np.cumsum(widths) - widths, widths, strict=True):
        column = figure.add_axes((start / total, 2 / tall, width / total, 1 - 24 / tall))
        column.set_axis_off()
        column.set_title(view.title, size=9, pad=4)
        label_sides(column, *view.sides, size=8)
    return figure


def _limits(values: Array) -> Limits:
    known = values[np.isfinite(values)]
    return (float(known.min()), float(known.max())) if len(known) and np.ptp(known) else (0.0, 1.0)


def _around_zero(maps: Mapping[str, Array]) -> Limits:
    sizes = np.abs(np.concatenate(list(maps.values())))
    reach = float(np.nanquantile(sizes, 0.98)) if np.nansum(sizes) else 1.0
    return -reach, reach
