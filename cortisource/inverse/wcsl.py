"""The weighted, screened cortical surface Laplacian: the penalty ‖D⁻¹(I − λW)J‖²."""

from dataclasses import replace

import numpy as np
from scipy.sparse import eye_array, sparray
from scipy.sparse.linalg import splu

from cortisource._types import Array
from cortisource.inverse.laplacian import surface_laplacian
from cortisource.inverse.tikhonov import Tikhonov

SMOOTHNESS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0)
_TOLERANCE, _ITERATIONS = 0.003, 40


class ScreenedLaplacian:
    """S = (I − λW)⁻¹, which spreads each patch's current over its surroundings."""

    def __init__(self, adjacency: sparray | Array, smoothness: float) -> None:
        laplacian = surface_laplacian(adjacency)
        self._factors = splu((eye_array(laplacian.shape[0]) - smoothness * laplacian).tocsc())

    def spread(self, currents: Array) -> Array:
        """Return S times (n_sources, k) currents."""
        return self._factors.solve(currents)

    def seen(self, gain: Array) -> Array:
        """Return (n_channels, n_sources) gain times S."""
        return self._factors.solve(gain.T, trans="T").T

    def problem(self, gain: Array, snr: float) -> Tikhonov:
        """Return the problem with the weights D under which every source's estimate has the same variance.

        The strongest source is then the one whose surroundings fit the data best, however deep it lies. At
        λ = 0 these are eLORETA's weights.
        """
        smooth, variance = self.seen(gain), np.ones(gain.shape[1])
        for _ in range(_ITERATIONS):
            model = (smooth * variance) @ smooth.T
            rows = self.spread((smooth * variance).T) @ _inverse_root(model, snr)
            excess = np.log(np.sum(rows**2, axis=1))
            excess -= excess.mean()
            if excess.std() < _TOLERANCE:
                break
            variance *= np.exp(-excess / 2)
        problem = Tikhonov.of(smooth, np.sqrt(variance))
        return replace(problem, sources=self.spread(problem.sources))


def choose_smoothness(gain: Array, adjacency: sparray | Array, maps: Array) -> Array:
    """Return for each of (n_channels, n_maps) the λ at which one source fits it best. All is whitened."""
    root = _inverse_root(gain @ gain.T, 1.0).T
    gain, maps, fits = root @ gain, root @ maps, []
    for smoothness in SMOOTHNESS:
        screen = ScreenedLaplacian(adjacency, smoothness)
        fields = screen.spread(screen.seen(gain).T)
        fits.append(np.max((fields @ maps) ** 2 / np.sum(fields**2, axis=1, keepdims=True), axis=0))
    return np.take(SMOOTHNESS, np.argmax(fits, axis=0))


def _inverse_root(model: Array, snr: float) -> Array:
    """Return R with R Rᵀ = (model + αI)⁻¹."""
    power, axes = np.linalg.eigh(model)
    return axes / np.sqrt(power.clip(0) + power.mean() / snr**2)
