"""Lines around sets of patches."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from cortisource._types import Array
from cortisource.viz.figures import INK, literal
from cortisource.viz.render import Scene, visible

# None of these is in a colour map that is used under them.
COLOURS = ("#00e676", "#00d5ff", "#ffffff", "#000000")


def outline_colour(number: int) -> str:
    """Return the colour of the first, second or a later outline."""
    return COLOURS[number % len(COLOURS)]


def border(points: Array, faces: Array, inside: Array) -> Array:
    """Return the (n, 2, 3) segments that part the vertices `inside` from the others, through mid-edges."""
    corners = inside[faces]
    crossed = corners != np.roll(corners, 1, axis=1)
    rows, columns = np.nonzero(crossed)
    return ((points[faces[rows, columns]] + points[faces[rows, columns - 1]]) / 2).reshape(-1, 2, 3)


def draw_outlines(axes: Axes, scene: Scene, insides: Sequence[Array]) -> None:
    """Draw the visible borders of sets of vertices over the picture of a scene."""
    borders = [border(scene.points, scene.faces, inside) for inside in insides]
    if not sum(map(len, borders)):
        return
    seen = visible(scene, np.concatenate(borders).mean(axis=1))
    parts = np.split(seen, np.cumsum([len(segments) for segments in borders])[:-1])
    centre = (np.array(scene.size) - 1) / 2
    for number, (segments, shown) in enumerate(zip(borders, parts, strict=True)):
        lines = list(segments[shown, :, :2] * (1, -1) + centre)
        # Later lines are thinner, so that all show where they coincide.
        width = max(1.7 - 0.4 * number, 0.8)
        for colour, extra, order in ((INK, 1.0, 2), (outline_colour(number), 0.0, 2.1)):
            collection = LineCollection(
                lines, colors=colour, linewidths=width + extra, capstyle="round", zorder=order
            )
            axes.add_collection(collection, autolim=False)


def add_legend(figure: Figure, outlines: Mapping[str, Array]) -> None:
    """Name the outlines in the lower left corner."""
    halo = [withStroke(linewidth=3.5, foreground=INK)]
    handles = [Line2D([], [], color=outline_colour(n), lw=2, path_effects=halo) for n in range(len(outlines))]
    figure.legend(handles, map(literal, outlines), loc="lower left", frameon=False, fontsize=9)
