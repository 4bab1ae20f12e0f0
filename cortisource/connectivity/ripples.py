"""Power and burstiness in a band, tested against its neighbouring frequencies.

Ripples are confined to their band. Muscle, spikes and pops are as strong or as bursty beside it.
"""

from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy import fft

from cortisource._threads import in_order
from cortisource._types import Array
from cortisource.connectivity import nulls
from cortisource.connectivity.nodes import Nodes, single_kernel
from cortisource.connectivity.phases import band_signals
from cortisource.recording import Recording, filters
from cortisource.recording.filters import Band

_BELOW, _ABOVE, _GAP_HZ, _NARROWEST_HZ = 0.85, 1.25, 2.0, 2.0  # the flanks
_HUMP = 1.5  # by which the smooth spectrum of a muscle can stand above both flanks
_UNSTEADY = 0.5  # of burstiness; real EEG is never quite steady, which a long stretch would show
_SURROGATE_SAMPLES, _PIECES = 512, 64
_VALUES = 2**19  # nodes times samples at a time


class Ripples(NamedTuple):
    """Values by node. Those that are tested are (1 + n_surrogates, n_nodes), with the observed map first.

    Attributes
    ----------
    power
        The mean square in the band, in the square of the kernel's unit.
    prominence
        The log of its spectral density over what the stronger flank accounts for. NaN without a lower flank.
    burstiness
        mean|z|⁴ / (mean|z|²)² of the analytic signal: 1 for a sine and 2 for steady noise.
    shared
        How much of the burstiness a flank accounts for, by rising and falling with the band.
    """

    power: Array
    prominence: Array
    burstiness: Array
    shared: Array

    def part(self, rows: slice) -> "Ripples":
        """Return the values of some of the nodes."""
        return Ripples(*(values[..., rows] for values in self))

    def tests(self, level: float) -> tuple[nulls.Significance, nulls.Significance]:
        """Return those of the power and of the burstiness. What is broadband is not flagged."""
        power = nulls.significance(self.prominence[0], self.prominence[1:], level=level)
        observed, null = self.burstiness[0], self.burstiness[1:]
        left = np.maximum(observed - self.shared - _UNSTEADY, np.minimum(observed, null.mean(axis=0)))
        bursts = nulls.both(*(nulls.significance(values, null, level=level) for values in (observed, left)))
        return replace(power, mean=self.power * np.exp(-self.prominence[0])), bursts

    def broadband(self) -> tuple[Array, Array]:
        """Return where the flanks account for the power, and where for the burstiness."""
        return ~(self.prominence[0] > 0), ~(self.burstiness[0] - 2 > self.shared)


def flanks(band: Band, limits: Band) -> list[Band]:
    """Return the bands just below and above a band, within the limits of the EEG; none without the lower."""
    below = max(_BELOW * band[0], limits[0]), band[0] - _GAP_HZ
    above = band[1] + _GAP_HZ, min(_ABOVE * band[1], limits[1])
    return list(takewhile(lambda flank: flank[1] - flank[0] >= _NARROWEST_HZ, (below, above)))


def measure_ripples(
    stretch: Recording, nodes: Nodes, band: Band, limits: Band, count: int, seed: int
) -> Ripples:
    """Return the power and burstiness in a band of EEG that holds the frequencies within `limits`."""
    beside, random = flanks(band, limits), np.random.default_rng([seed, 3])
    bands = [band, *beside]
    signals, kernel = band_signals(stretch, bands), single_kernel(nodes, len(stretch.names))
    n_times, scale = signals[0].shape[1], float(np.abs(signals[0]).max()) or 1.0
    parts = [(own / scale).view(np.float32) for own in signals]
    widths = np.array([[_noise_width(own, stretch.sfreq)] for own in bands])
    starts = np.linspace(0, n_times, min(_PIECES, n_times), endpoint=False).astype(int)
    signs = nulls.random_signs(count, len(starts), random)[1:]
    n_parts = max(n_times // _SURROGATE_SAMPLES, 1)
    # Random phases within parts of a few seconds remove bursts, and keep slower changes of power.
    turns = np.exp(2j * np.pi * random.random((count, n_parts, n_times // n_parts))).astype(np.complex64)

    def measure(rows: tuple[int, int]) -> Ripples:
        z = [(kernel[slice(*rows)] @ own).view(np.complex64) for own in parts]
        power = np.array([np.abs(own) ** 2 for own in z])
        mean = np.maximum(power.mean(axis=2, dtype=float), 1e-30)
        power /= mean[..., None].astype(np.float32)
        prominence, shared = np.full((1 + count, len(z[0])), np.nan), np.full(len(z[0]), np.nan)
        if beside:
            reach = _HUMP * (mean / widths)[1:] / (mean / widths)[0]
            stronger = power[1 + reach.argmax(axis=0), np.arange(len(z[0]))]
            wobble = np.add.reduceat(power[0] - stronger, starts, axis=1) / n_times
            prominence = np.vstack([-np.log(reach.max(axis=0)), signs @ wobble.T])
            # A narrow flank spreads a short burst over a longer time, and shows it that much less.
            together = np.vecdot(power[0], power[1:]) / n_times - 1
            shared = np.max(2 * together * reach * widths[0] / widths[1:], axis=0, initial=0)
        whole = z[0][:, : n_parts * turns.shape[2]].reshape(-1, *turns.shape[1:])
        observed, spectra = _burstiness(z[0]), fft.fft(whole)
        drawn = [_burstiness(fft.ifft(spectra * turn, overwrite_x=True)) for turn in turns]
        return Ripples(
            power=mean[0] / 2,
            prominence=prominence,
            burstiness=np.array([observed, *(observed - _burstiness(whole) + own for own in drawn)]),
            shared=shared,
        )

    groups = in_order(measure, filters.pieces(0, len(nodes), max(_VALUES // n_times, 1)))
    found = Ripples(*(np.concatenate(own, axis=-1) for own in zip(*groups, strict=True)))
    return found._replace(power=found.power * scale**2 * np.sum(nodes.kernel**2, axis=1))


def _burstiness(z: Array) -> Array:
    power = np.abs(z.reshape(len(z), -1)) ** 2
    mean = power.mean(axis=1, dtype=float)
    return np.vecdot(power, power) / power.shape[1] / np.where(mean > 0, mean, np.nan) ** 2


def _noise_width(band: Band, sfreq: float) -> float:
    """The power of white noise that the filter passes, forward and backward."""
    taps = filters.windowed_taps(band, sfreq)
    return float(np.sum(np.convolve(taps, taps) ** 2))
