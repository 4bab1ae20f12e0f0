"""How a marker comes about at one node, step by step, and the fits of DFA."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from cortisource._types import Array
from cortisource.viz.figures import INK, new_figure


def plot_sync_steps(
    times: Array, pair: Array, centres: Array, pair_index: Array, mean_index: Array, noise: float
) -> Figure:
    """Draw Figures 1 and 2 of Ramon and Holmes (2013) for the (2, n_times) analytic signals of a pair."""
    figure, panels = _stack(
        ["Signals\n(relative)", "Unwrapped\nphase (rad)", "dφ/dt of the\ndifference (rad/s)", "SI"]
    )
    phase = np.unwrap(np.angle(pair))
    for row, name in enumerate(("the node", "its nearest neighbour")):
        panels[0].plot(times, pair[row].real / np.abs(pair[row]).max(), linewidth=0.9, label=name)
        panels[1].plot(times, phase[row], linewidth=0.9)
    panels[2].plot(times[1:], np.diff(phase[0] - phase[1]) / np.diff(times), color=INK, linewidth=0.9)
    panels[3].plot(centres, pair_index, color=INK, linewidth=0.9, label="this pair")
    panels[3].plot(centres, mean_index, color="C3", label="mean of all pairs")
    panels[3].axhline(noise, color="grey", linestyle="--", label="white noise")
    for axes in panels[::3]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=3, frameon=False, fontsize=9)
    return figure


def plot_cone_steps(times: Array, signal: Array, stable: Array, band: tuple[float, float]) -> Figure:
    """Draw Figure 1 of Ramon and Holmes (2020) for an analytic signal, and shade its stable cones."""
    figure, panels = _stack(
        ["Signal\n(relative)", "Phase (rad)", "Unwrapped\nphase (rad)", "Phase\nfrequency (Hz)"]
    )
    phase = np.unwrap(np.angle(signal))
    frequency = np.concatenate([[np.nan], np.diff(phase) / np.diff(times) / (2 * np.pi)])
    traces = (signal.real / np.abs(signal).max(), np.angle(signal), phase, frequency)
    for axes, trace in zip(panels, traces, strict=True):
        axes.plot(times, trace, color=INK, linewidth=0.9)
        for sign, colour in ((1, "C3"), (-1, "C0")):
            tall = axes.get_xaxis_transform()
            axes.fill_between(
                times, 0, 1, where=stable == sign, color=colour, alpha=0.25, lw=0, transform=tall
            )
    for edge in band:
        panels[3].axhline(edge, color="grey", linestyle="--", linewidth=0.8)
    return figure


def plot_dfa_fits(curves: Mapping[str, Mapping[str, tuple[Array, Array, float]]]) -> Figure:
    """Draw a log–log panel for each title, with the scales in seconds, F and α of each named set."""
    columns = min(len(curves), 4)
    rows = -(-len(curves) // columns)
    wide, tall = 0.4 + 2.65 * columns, 0.3 + 2.4 * rows
    figure = new_figure(wide, tall)
    figure.set_layout_engine("none")
    margins = {"left": 0.95 / wide, "right": 1 - 0.1 / wide, "bottom": 0.6 / tall, "top": 1 - 0.3 / tall}
    spacing = margins | {"wspace": 0.32, "hspace": 0.3}
    panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing).ravel()
    for axes in panels[len(curves) :]:
        axes.set_axis_off()
    for axes, (title, sets) in zip(panels, curves.items(), strict=False):
        axes.set_title(title, size=9, y=1)
        for index, (name, (scales, fluctuation, alpha)) in enumerate(sets.items()):
            if len(scales) > 1 and (fluctuation > 0).all():
                axes.loglog(scales, fluctuation, "o", color=f"C{index}", markersize=3)
                fitted = scales**alpha * np.exp(np.mean(np.log(fluctuation / scales**alpha)))
                axes.loglog(scales, fitted, color=f"C{index}", label=f"{name}: α = {alpha:.2f}")
                axes.legend(fontsize=8, frameon=False, loc="upper left")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 3), numticks=12))
            axis.set_minor_locator(NullLocator())
            axis.set_major_formatter(StrMethodFormatter("{x:.3g}"))
        axes.tick_params(labelsize=8)
    figure.supxlabel("Box length (s)", size=10)
    figure.supylabel("Median fluctuation (relative)", size=10, x=0.1 / wide)
    return figure


def _stack(labels: Sequence[str]) -> tuple[Figure, list[Axes]]:
    figure = new_figure(11, 0.6 + 1.3 * len(labels))
    panels = list(figure.subplots(len(labels), 1, sharex=True))
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label, size=9)
        axes.margins(x=0)
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel("Time (s)")
    panels[-1].ticklabel_format(axis="x", useOffset=False)
    return figure, panels
