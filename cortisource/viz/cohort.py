"""Pictures of a cohort."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cortisource._types import Array
from cortisource.viz.figures import INK, literal, new_figure

# Each group differs in shape too, so that the picture prints in grey.
_STYLES = (("#0072b2", "o"), ("#d55e00", "^"), ("#8a929b", "s"))
_COLUMNS = 4


def plot_distances(distances: Mapping[str, Sequence[Array]], groups: Sequence[str], limit: float) -> Figure:
    """Draw a row for each method, with a mark for each patient of up to three `groups`. All are in mm."""
    figure = new_figure(8.5, 1.3 + 0.6 * len(distances))
    axes = figure.add_subplot()
    axes.axvspan(0, limit, color="#e3efe3", label=f"Concordant: within {limit:g} mm", zorder=0)
    labelled = set()
    for row, by_group in enumerate(distances.values()):
        total = sum(map(len, by_group))
        offsets = iter(np.linspace(-0.3, 0.3, total + 2)[1:-1])
        for name, values, (colour, marker) in zip(groups, by_group, _STYLES, strict=False):
            if len(values):
                heights = [row + next(offsets) for _ in values]
                label = None if name in labelled else name
                axes.scatter(
                    values, heights, color=colour, marker=marker, label=label, clip_on=False, zorder=3
                )
                labelled.add(name)
        axes.axhline(row + 0.5, color="#e4e7ea", linewidth=0.8)
    axes.set_yticks(range(len(distances)), [literal(name) for name in distances])
    axes.set(xlabel="Distance from the map's peak to the zone (mm)", ylim=(len(distances) - 0.5, -0.5))
    axes.set_xlim(0, max(axes.get_xlim()[1], 3 * limit, 1))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def plot_pairs(panels: Sequence[tuple[str, str, Array, Array]]) -> Figure:
    """Draw a line for each patient. A panel is its title, its unit, and the values inside and outside."""
    rows = -(-len(panels) // _COLUMNS)
    figure = new_figure(2.45 * min(len(panels), _COLUMNS) + 0.2, 2.9 * rows)
    for index, (title, unit, inside, outside) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, min(len(panels), _COLUMNS), index)
        axes.plot([0, 1], [outside, inside], color=_STYLES[0][0], marker="o", markersize=4, alpha=0.65)
        axes.set_xticks([0, 1], ["Outside", "Inside"])
        axes.set_xlim(-0.3, 1.3)
        axes.set_ylabel(literal(unit), size=9)
        axes.set_title("\n".join(textwrap.wrap(literal(title), 26)), size=9, color=INK)
        axes.yaxis.set_major_locator(MaxNLocator(5))
        axes.spines[["top", "right"]].set_visible(False)
    return figure
