"""The markers in plain vectorised NumPy, written from their definitions."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def sheet(rows, columns, spacing=10.0):
    """A flat hexagonal lattice, in mm."""
    y, x = np.mgrid[:rows, :columns]
    return spacing * np.column_stack([(x + y % 2 / 2).ravel(), y.ravel() * 0.75**0.5, np.zeros(x.size)])


def sync_in_numpy(a, b, window, step=2, bins=100):
    binned = np.minimum((np.mod(a - b, 2 * np.pi) * (bins / (2 * np.pi))).astype(int), bins - 1)
    windows = sliding_window_view(binned, window)[::step]
    cells = windows + bins * np.arange(len(windows))[:, None]
    p = np.bincount(cells.ravel(), minlength=bins * len(windows)).reshape(-1, bins) / window
    return 1 + np.sum(p * np.log(np.where(p > 0, p, 1)), axis=1) / np.log(bins)


def dfa_in_numpy(x, scales, pooling="median"):
    profile, found = np.cumsum(x - x.mean()), []
    for scale in scales:
        boxes, t = profile[: len(x) // scale * scale].reshape(-1, scale).T, np.arange(scale)
        slope, level = np.polyfit(t, boxes, 1)
        rms = np.sqrt(np.mean((boxes - np.outer(t, slope) - level) ** 2, axis=0))
        found.append(np.median(rms) if pooling == "median" else np.sqrt(np.mean(rms**2)))
    return np.array(found)


def cones_in_numpy(phase, nodes, band, sfreq, samples=3, apex="phase"):
    """The sign of the stable cone at each node and sample, or 0."""

    def wrapped(angle):
        return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))

    frequency = wrapped(np.diff(phase, prepend=phase[:, :1])) * (sfreq / (2 * np.pi))
    flips = (np.pi * nodes.opposed[..., None]).astype(phase.dtype)
    lead = wrapped(phase[:, None] - phase[nodes.neighbours] - flips)
    excess = lead if apex == "phase" else frequency[:, None] - frequency[nodes.neighbours]
    sign = (excess > 0).all(axis=1).astype(np.int8) - (excess < 0).all(axis=1)
    gradient = np.mean(np.abs(lead) / nodes.distances[..., None].astype(phase.dtype), axis=1)
    velocity = 2 * np.pi * frequency / np.maximum(gradient, 1e-20) / 1000
    sign *= (frequency >= band[0]) & (frequency <= band[1]) & (velocity >= 1) & (velocity <= 10)
    sign *= nodes.interior[:, None]
    n = sign.shape[1] - samples + 1
    starts = sign[:, :n] * np.all([sign[:, k : n + k] == sign[:, :n] for k in range(samples)], axis=0)
    stable = np.zeros_like(sign)
    for k in range(samples):
        stable[:, k : n + k] |= starts
    return stable
