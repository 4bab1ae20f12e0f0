"""The figures of Liu and Zhang (2018): the course of one seizure, and boxes across seizures."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cortisource._types import Array
from cortisource.connectivity.seizure_windows import STAGES, SeizureWindows
from cortisource.viz.figures import INK, literal, new_figure

_LABELLED_ROWS = 16


def plot_seizure(
    windows: SeizureWindows,
    names: Sequence[str],
    traces: tuple[Array, Array],
    degrees: Array,
    synchronisation: Mapping[str, Array],
    floors: Mapping[str, Array],
    states: Array,
) -> Figure:
    """Draw the signals, the broadband degrees, each band's synchronisation with its floor, and the states.

    `traces` are times (n_times,) and signals (n_nodes, n_times), with NaN in gaps.
    """
    figure = new_figure(11, 10)
    panels = figure.subplots(4, 1, sharex=True, height_ratios=[2.6, 1.7, 1.5, 0.8])
    signals, image, curves, sequence = panels
    times, data = traces
    spacing = 6 * np.median(np.nanstd(data, axis=1)) or 1.0
    signals.plot(times, (np.arange(len(data))[:, None] - data / spacing).T, color=INK, linewidth=0.3)
    signals.set(ylim=(len(data) + 1, -2), ylabel="Signals (one scale, positive up)")

    # A column of NaN between windows that do not follow one another leaves gaps empty.
    step = windows.step / windows.sfreq
    breaks = np.flatnonzero(np.diff(windows.firsts) > max(windows.size, windows.step)) + 1
    centres = np.insert(windows.times, breaks, np.nan)
    for run in np.split(np.arange(len(degrees)), breaks):
        at = windows.times[run]
        edges = np.r_[at[0] - step / 2, (at[1:] + at[:-1]) / 2, at[-1] + step / 2]
        rows = np.arange(len(names) + 1) - 0.5
        mesh = image.pcolormesh(edges, rows, degrees[run].T, vmin=degrees.min(), vmax=degrees.max())
    image.set(ylim=(len(names) - 0.5, -0.5), ylabel="Node")
    figure.colorbar(mesh, ax=image, label=f"Broadband degree (0 to {len(names) - 1})", pad=0.01)
    for axes in (signals, image):
        ticks = range(0, len(names), -(-len(names) // _LABELLED_ROWS))
        axes.set_yticks(ticks, [literal(names[row]) for row in ticks], size=7)

    for index, (band, values) in enumerate(synchronisation.items()):
        colour = f"C{index - 1}" if index else INK
        curves.plot(centres, np.insert(values, breaks, np.nan), color=colour, linewidth=1.1, label=band)
        curves.plot(centres, np.insert(floors[band], breaks, np.nan), color=colour, linestyle=":")
    curves.set_ylabel("Mean synchronisation\n(mean degree)")
    curves.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, frameon=False, borderaxespad=0)
    sequence.step(centres, np.insert(states.astype(float), breaks, np.nan), where="mid", color=INK)
    sequence.set(ylabel="State", xlabel="Time (s)", ylim=(0.5, states.max() + 0.5), xlim=times[[0, -1]])
    sequence.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))

    onset, end = windows.seizure
    for axes in panels:
        for time in (onset,) if end is None else (onset, end):
            axes.axvline(time, color="red", linewidth=1.3)
    for index, stage in enumerate(STAGES):
        if windows.coverage[stage]:
            centre = windows.mean(windows.times, stage)
            signals.text(centre, -2, stage, ha="center", va="bottom", size=9)
            for edge in (index - 1, index):
                signals.axvline(onset + edge * windows.length / 4, color="red", linewidth=0.5, linestyle="--")
    return figure


def plot_boxes(
    panels: Mapping[str, tuple[Array, Array | None]], parts: Sequence[str], *, label: str
) -> Figure:
    """Draw a box for each part with every seizure as a line, and stars where two parts differ.

    Each panel has values (n_seizures, n_parts), NaN where missing, and p (n_parts, n_parts) or None.
    """
    columns = min(len(panels), 3)
    lines = -(-len(panels) // columns)
    figure = new_figure(max(3.66 * columns, 5), 3.2 * lines)
    grid = figure.subplots(lines, columns, squeeze=False).ravel()
    for axes, (title, (values, p)) in zip(grid, panels.items(), strict=False):
        known = [column[np.isfinite(column)] for column in values.T]
        axes.boxplot(known, positions=range(len(parts)), whis=(0, 100), medianprops={"color": "red"})
        axes.plot(values.T, "o-", color="C0", alpha=0.45, linewidth=0.7, markersize=3)
        axes.set_xticks(range(len(parts)), parts)
        axes.set(title=literal(title), ylabel=label)
        axes.spines[["top", "right"]].set_visible(False)
        if p is not None:
            _stars(axes, p)
    for axes in grid[len(panels) :]:
        axes.set_axis_off()
    return figure


def _stars(axes: Axes, p: Array) -> None:
    low, height = axes.get_ylim()
    step = 0.1 * (height - low)
    for a, b in combinations(range(len(p)), 2):
        if stars := "*" * sum(p[a, b] < level for level in (0.05, 0.01, 0.001, 0.0001)):
            axes.plot([a, b], [height, height], "|-", color=INK, linewidth=0.8, markersize=4)
            axes.text((a + b) / 2, height, stars, ha="center", va="center_baseline", backgroundcolor="white")
            height += step
    axes.set_ylim(low, height)
