"""How far an inverse misplaces and blurs a source at each patch."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.errors import InputError

_BLOCK = 256


@dataclass(frozen=True, eq=False)
class Resolution(Brief):
    """For a single source at each patch, in the unit of the positions.

    Attributes
    ----------
    bias : (n_sources,)
        The distance to the maximum of its estimate, without noise. It is 0 for sLORETA and eLORETA.
    error : (n_sources,)
        The mean of that distance with noise.
    spread : (n_sources,)
        The root mean square distance of the estimate's power from the source, without noise.
    """

    bias: Array
    error: Array
    spread: Array


def resolution_map(
    kernel: Array,
    gain: Array,
    positions: Array,
    *,
    snr: float = 1.0,
    noise_cov: Array | None = None,
    draws: int = 40,
    seed: int = 0,
) -> Resolution:
    """Return how far an inverse misplaces and blurs a single source at each patch.

    Parameters
    ----------
    kernel : (n_sources, n_channels)
        Such as `Inverse.kernel`.
    gain : (n_channels, n_sources)
        In V/(A·m).
    positions : (n_sources, 3)
        Of the sources, usually in mm.
    snr : float
        All sources have one moment, at which the median source is this many times the noise in root mean
        square over the average-referenced channels.
    noise_cov : (n_channels, n_channels), optional
        The pattern of the noise, which is white without it. Its size does not matter.
    draws : int
        How many samples of noise the error is averaged over.
    seed : int
        Of that noise.

    Returns
    -------
    Resolution
        Its ``bias``, ``error`` and ``spread`` are each (n_sources,), in the unit of the positions.
    """
    if np.shape(kernel) != np.shape(gain)[::-1] or np.shape(positions) != (len(kernel), 3):
        raise InputError("kernel", "its shape does not fit the gain and positions", "Give the same sources")
    if not snr > 0 or draws < 1:
        raise InputError("snr", f"it is {snr}, with {draws} draws", "Give positive numbers")
    n = len(gain)
    centring = np.eye(n) - 1 / n
    variance, axes = np.linalg.eigh(centring if noise_cov is None else centring @ noise_cov @ centring)
    size = np.median(np.linalg.norm(centring @ gain, axis=0)) / snr
    root = (axes * np.sqrt(np.maximum(variance, 0) / variance.sum())) @ axes.T * size
    noise = (kernel @ root @ np.random.default_rng(seed).standard_normal((n, draws))).T
    parts = []
    for start in range(0, len(kernel), _BLOCK):
        estimates = gain[:, start : start + _BLOCK].T @ kernel.T
        distance, rows = cdist(positions[start : start + _BLOCK], positions), np.arange(len(estimates))
        bias = distance[rows, np.abs(estimates).argmax(axis=1)]
        error = np.mean([distance[rows, np.abs(estimates + draw).argmax(axis=1)] for draw in noise], axis=0)
        parts.append([bias, error, np.sqrt(np.average(distance**2, axis=1, weights=estimates**2))])
    return Resolution(*np.hstack(parts))
