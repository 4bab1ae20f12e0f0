"""Finds the lines of 50 or 60 Hz mains, and subtracts them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, signal, stats

from cortisource._types import Array
from cortisource.recording.model import Recording

_SPECTRUM_SECONDS, _MOST_SPECTRA = 4.0, 24
_FIT_SECONDS, _STRONG = 2.0, 3.0


def find_mains(stretch: Recording, bases: Sequence[int] = (50, 60)) -> tuple[int | None, list[float]]:
    """Return the stronger mains frequency, if any shows, and the measured frequency of each line.

    A line counts where it stands out from the 4 Hz on either side, in the mean of the channels or in one.
    """
    size = min(round(_SPECTRUM_SECONDS * stretch.sfreq), stretch.n_times)
    count = min(_MOST_SPECTRA, stretch.n_times // size)
    taper, hertz = signal.get_window("hann", size), fft.rfftfreq(size, 1 / stretch.sfreq)
    power = np.full((len(stretch.names), len(hertz)), 1e-60)
    for first in np.linspace(0, stretch.n_times - size, count).astype(int):
        data = stretch.read(first, first + size)
        power += np.abs(fft.rfft((data - data.mean(axis=1, keepdims=True)) * taper)) ** 2
    noise = stats.chi2(2 * count)
    in_mean, in_one = max(2.0, noise.isf(1e-4) / noise.median()), 2 * noise.isf(1e-7) / noise.median()
    lines: dict[int, float] = {}
    heights: dict[int, float] = {}
    for nominal in {k * base for base in bases for k in range(1, int((hertz[-1] - 1.5) / base) + 1)}:
        near = np.flatnonzero(np.abs(hertz[:-1] - nominal) <= 0.4 + 0.002 * nominal)
        if not len(near):
            continue
        ratio = _prominence(power, hertz, nominal)
        mean = ratio.mean(axis=0)
        peak = near[mean[near].argmax()]
        if mean[peak] > in_mean or ratio[:, near].max() > in_one:
            before, at, after = np.log(mean[peak - 1 : peak + 2])
            shift = 0.5 * (before - after) / min(before - 2 * at + after, -1e-9)
            lines[nominal] = float(hertz[peak] + np.clip(shift, -0.5, 0.5) * hertz[1])
            heights[nominal] = float(mean[peak])
    if not lines:
        return None, []
    base = max(bases, key=lambda base: sum(h for nominal, h in heights.items() if nominal % base == 0))
    return base, sorted(lines.values())


def strong_mains(power: Array) -> list[int]:
    """Return those of 50 and 60 Hz that are strong enough to lock all channels, in a spectrum of 1 Hz steps.

    Fainter lines are worth subtracting, but not worth leaving three bins out of a coherence for.
    """
    hertz = np.arange(len(power))
    return [hz for hz in (50, 60) if hz + 1 < len(power) and _prominence(power, hertz, hz)[hz] > _STRONG]


def _prominence(power: Array, hertz: Array, line: float) -> Array:
    return power / np.median(power[..., np.abs(hertz - line) <= 4], axis=-1, keepdims=True)


def without_lines(stretch: Recording, lines: Sequence[float]) -> Recording:
    """Return EEG from which sinusoids, fitted in overlapping windows of 2 s, are taken as it is read.

    Their amplitude and phase may drift within a window. Unlike a notch, this does not ring at the ends.
    No window lies across a gap, and a span that is shorter than one stays as it is.
    """
    if not len(lines):
        return stretch
    size = min(round(_FIT_SECONDS * stretch.sfreq), int(np.diff(stretch.spans).max()))
    spans = stretch.spans[np.diff(stretch.spans)[:, 0] >= size]
    starts = np.unique(np.hstack([np.r_[a : b - size : max(size // 2, 1), b - size] for a, b in spans]))
    ramp, taper = np.linspace(-1, 1, size), np.hanning(size + 2)[1:-1]
    angles = 2 * np.pi * np.outer(lines, np.arange(size) / stretch.sfreq)
    waves = np.vstack([wave(angles) * slope for wave in (np.cos, np.sin) for slope in (1, ramp)])
    # An offset and a drift are fitted with the lines, so that they do not leak into them, and then kept.
    model = np.vstack([waves, np.ones(size), ramp])
    fit = (np.linalg.pinv(model * np.sqrt(taper)) * np.sqrt(taper)[:, None])[:, : len(waves)]

    def read(_: int, first: int, stop: int) -> Array:
        used = starts[(starts < stop) & (starts + size > first)]
        low = used.min(initial=first)
        data = stretch.read(low, (used + size).max(initial=stop))
        hum, weight = np.zeros_like(data), np.full(data.shape[1], 1e-300)
        for start in used - low:
            hum[:, start : start + size] += data[:, start : start + size] @ fit @ (waves * taper)
            weight[start : start + size] += taper
        return (data - hum / weight)[:, first - low : stop - low]

    return replace(stretch, _reader=read)
