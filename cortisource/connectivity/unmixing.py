"""Separates sources that are known only by the space that their scalp maps span, and times them.

A lagged map holds some of the focus, and the focus's map some of its partner. Neither is the map of one
source, but the right mixtures of them are.
"""

import numpy as np
from scipy.linalg import eigh

from cortisource._types import Array

LONGEST_LAG = 0.1
_STEP = 0.0005
_SWEEPS = 6


def fit_places(fields: Array, maps: Array, first: int) -> list[int]:
    """Return a patch for each of the (rank, n) `maps`, such that dipoles there explain them all best.

    `fields` is (n_patches, 3, rank). One dipole is moved at a time, starting with one at `first`.
    """
    maps = np.linalg.qr(maps)[0].astype(np.float32)

    def best_beside(others: list[int]) -> int:
        basis = np.linalg.qr(fields[others].reshape(-1, len(maps)).T)[0]
        rest = fields - (fields.reshape(-1, len(maps)) @ basis @ basis.T).reshape(fields.shape)
        # The ridge keeps two neighbours from explaining a map by their difference.
        gram = rest @ rest.mT + 0.01 * np.eye(3) * np.mean(fields**2, axis=(1, 2))[:, None, None] * len(maps)
        products = rest @ maps
        return int(np.linalg.eigvalsh(products.mT @ np.linalg.solve(gram, products))[:, -1].argmax())

    places = [first]
    while len(places) < maps.shape[1]:
        places.append(best_beside(places))
    for _ in range(_SWEEPS):
        before = list(places)
        for k in range(len(places)):
            places[k] = best_beside(places[:k] + places[k + 1 :])
        if places == before:
            break
    return places


def unmix(fields: Array, maps: Array) -> Array:
    """Return the (rank, n) mixtures of `maps` in which each of n dipoles has least of the others.

    `fields` is (n, 3, rank).
    """
    maps, n = np.linalg.qr(maps)[0], len(fields)
    moments = np.linalg.lstsq(fields.reshape(3 * n, -1).T, maps, rcond=1e-4)[0].reshape(n, 3, n)
    parts = fields.mT @ moments
    powers = parts.mT @ parts
    total = powers.sum(axis=0) + 1e-9 * np.eye(n)
    return maps @ np.array([eigh(power, total)[1][:, -1] for power in powers]).T


def time_sources(signal: Array, hz: Array, maps: Array, longest: float) -> tuple[Array, Array]:
    """Return how many seconds each source lies behind the first, and its covariance with it at that lag.

    `signal` is (n_epochs, n_frequencies, rank). The lag is that of the largest cross-correlation of either
    sign, because the polarity of a source is not known.
    """
    courses = signal @ np.linalg.pinv(maps).T
    lags = np.arange(-round(longest / _STEP), round(longest / _STEP) + 1) * _STEP
    cross = np.sum(courses * courses[..., :1].conj(), axis=0)
    correlation = np.abs((np.exp(2j * np.pi * np.outer(lags, hz)) @ cross).real)
    return lags[correlation.argmax(axis=0)], correlation.max(axis=0)
