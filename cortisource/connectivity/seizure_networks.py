"""A phase-coherence network in each window around a seizure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import convolve1d
from scipy.signal import hilbert

from cortisource._types import Array
from cortisource.connectivity.seizure_windows import PERIODS, STAGES, SeizureWindows, seizure_windows
from cortisource.connectivity.spectra import Band, covariance_root, frequencies, tapered_spectra
from cortisource.connectivity.states import degree, phasor_coherence
from cortisource.recording.filters import Analytic, read_padded, windowed_taps
from cortisource.recording.model import Recording
from cortisource.recording.seizures import Seizure

BANDS: dict[str, Band] = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
_BLOCK_SECONDS, _HILBERT_MARGIN_SECONDS, _NOISE_SECONDS, _MAINS_SECONDS = 30, 5, 10, 4


@dataclass(frozen=True, eq=False)
class Networks:
    """The degree of each node (n_windows, n_nodes), and the mean network of each period and stage."""

    degrees: Array
    means: dict[str, Array]

    @property
    def synchronisation(self) -> Array:
        """The mean degree in each window."""
        return self.degrees.mean(axis=1)


def seizure_networks(
    recording: Recording, windows: SeizureWindows, band: Band | None, *, mixing: Array | None = None
) -> Networks:
    """Return the networks between the channels as they are read, or between ``mixing @ channels``.

    A `band` is filtered at zero phase; None is broadband, without the mean. A node that is zero in a window
    has no coherence with any other there.
    """
    n = len(recording.names) if mixing is None else len(mixing)
    degrees = np.zeros((len(windows.firsts), n))
    sums = {part: np.zeros((n, n)) for part in (*PERIODS, *STAGES) if windows.within(part).any()}
    for block in _blocks(recording, windows):
        first = windows.firsts[block[0]]
        signals = _analytic(recording, first, windows.firsts[block[-1]] + windows.size, band, mixing)
        amplitude = np.abs(signals)
        phasors = signals / np.where(amplitude > 0, amplitude, 1)
        for index, start in zip(block, windows.firsts[block] - first, strict=True):
            network = phasor_coherence(phasors[:, start : start + windows.size])
            degrees[index] = degree(network)
            for part in filter(None, (windows.period[index], windows.stage[index])):
                sums[part] += network
    return Networks(degrees, {part: total / windows.within(part).sum() for part, total in sums.items()})


def noise_synchronisation(
    recording: Recording,
    windows: SeizureWindows,
    period: str,
    bands: Sequence[Band | None],
    *,
    mixing: Array,
    leakage: Array,
) -> list[float]:
    """Return the mean synchronisation in each band of nodes that mix independent sources; seeded.

    `mixing` gives the nodes from the channels, and `leakage` from the sources. A narrower spectrum alone
    raises phase coherence, so each node gets the spectrum that it has in the middle of the period.
    """
    size, inside = max(round(_NOISE_SECONDS * recording.sfreq), 4 * windows.size), windows.within(period)
    if not inside.any():
        return [np.nan] * len(bands)
    firsts = windows.firsts[inside]
    first = firsts[np.searchsorted(firsts, firsts[len(firsts) // 2] - size // 2)]
    data = mixing @ read_padded(recording, first, min(first + size, firsts[-1] + windows.size), 0)
    spectra = np.abs(rfft((data - data.mean(axis=1, keepdims=True)) * np.hanning(data.shape[1]), size)) ** 2
    amplitude = np.sqrt(convolve1d(spectra, np.ones(5), axis=1))
    white = np.random.default_rng(0).standard_normal((len(leakage), size))
    noise = irfft(rfft(covariance_root(leakage) @ white) * amplitude, size)
    noise /= noise.std() or 1.0
    nodes = Recording(
        source="noise",
        kind="continuous",
        names=tuple(map(str, range(len(noise)))),
        sfreq=recording.sfreq,
        n_times=size,
        spans=np.array([[0, size]]),
        _reader=lambda _, first, stop: noise[:, first:stop],
    )
    window, overlap = windows.size / recording.sfreq, 1 - windows.step / windows.size
    (laid,) = seizure_windows(nodes, [Seizure(0.0, nodes.duration)], window=window, overlap=overlap)
    return [float(seizure_networks(nodes, laid, band).synchronisation.mean()) for band in bands]


def mains_share(recording: Recording, windows: SeizureWindows, mixing: Array) -> float:
    """Return the median node's share of broadband power that is mains, in the period in which it is highest.

    It counts what stands above the 5 Hz on either side of each multiple of 50 or 60 Hz.
    """
    size = round(recording.sfreq)
    hertz, shares = frequencies(size, recording.sfreq), [0.0]
    lines = [line for line in range(50, int(hertz[-1]), 10) if line % 50 == 0 or line % 60 == 0]
    for firsts in (windows.firsts[windows.within(period)] for period in PERIODS):
        if lines and len(firsts):
            chosen = firsts[:: -(-len(firsts) // _MAINS_SECONDS)]
            seconds = np.array([mixing @ read_padded(recording, first, first + size, 0) for first in chosen])
            power = np.sum(np.abs(tapered_spectra(seconds)) ** 2, axis=0)
            excess = sum(
                power[:, abs(hertz - line) < 1.5].sum(axis=1)
                - 3 * np.median(power[:, abs(hertz - line) < 5.5], axis=1)
                for line in lines
            )
            shares.append(float(np.median(excess / np.maximum(power.sum(axis=1), 1e-300))))
    return max(shares)


def _blocks(recording: Recording, windows: SeizureWindows) -> Iterator[Array]:
    """Yield the windows in runs that lie in one span and are short enough to hold."""
    span = np.searchsorted(recording.spans[:, 0], windows.firsts, side="right")
    piece = (windows.firsts - windows.firsts[:1]) // round(_BLOCK_SECONDS * recording.sfreq)
    runs = np.split(np.arange(len(span)), np.flatnonzero(np.diff(span) | np.diff(piece)) + 1)
    return (run for run in runs if len(run))


def _analytic(recording: Recording, first: int, stop: int, band: Band | None, mixing: Array | None) -> Array:
    taps = None if band is None else windowed_taps(band, recording.sfreq)
    margin = round(_HILBERT_MARGIN_SECONDS * recording.sfreq) if taps is None else len(taps)
    padded = read_padded(recording, first, stop, margin)
    padded = padded if mixing is None else mixing @ padded
    if taps is not None:
        return Analytic.of(padded, taps).signals()
    centred = (padded - padded.mean(axis=1, keepdims=True)).astype(np.float32)
    return hilbert(centred, next_fast_len(padded.shape[1]))[:, margin : margin + stop - first]
