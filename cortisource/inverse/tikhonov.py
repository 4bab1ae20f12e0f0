"""The minimiser of ‖φ − GJ‖² + α‖W (J / scale)‖² for every α, from one singular value decomposition."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import svd
from scipy.optimize import minimize_scalar

from cortisource._types import Array
from cortisource.inverse.laplacian import LaplacianInverse

# Plain cross-validation can choose α = 0 when there are more sources than channels. Charging this much for
# each degree of freedom rules that out.
GCV_COST = 1.4
_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Tikhonov:
    """The problem in standard form: J = sources · diag(s / (s² + α)) · sensorsᵀ φ + free φ.

    Attributes
    ----------
    sensors, singular, sources : (n_channels, k), (k,), (n_sources, k)
        The penalised components.
    free : (n_sources, n_channels)
        The least-squares fit of the sources that cost nothing.
    free_sensors : (n_channels, n_free)
        An orthonormal basis of their topographies.
    """

    sensors: Array
    singular: Array
    sources: Array
    free: Array
    free_sensors: Array

    @classmethod
    def of(cls, gain: Array, scale: Array, laplacian: LaplacianInverse | None = None) -> "Tikhonov":
        """Decompose the problem; W is the identity without a `laplacian`."""
        scaled = gain * scale
        null = np.zeros((len(scale), 0)) if laplacian is None else laplacian.null
        # A sheet whose constant is silent has no unique minimiser; its constant is left at zero.
        seen, strength, mixture = _truncated_svd(scaled @ null, float(np.linalg.norm(scaled)))
        free = (scale[:, None] * null) @ (mixture / strength) @ seen.T
        standard = scaled if laplacian is None else laplacian.apply(scaled.T, transpose=True).T
        size = float(np.linalg.norm(standard))
        sensors, singular, sources = _truncated_svd(standard - seen @ (seen.T @ standard), size)
        sources = scale[:, None] * (sources if laplacian is None else laplacian.apply(sources))
        return cls(sensors, singular, sources - free @ (gain @ sources), free, seen)

    @property
    def mean_power(self) -> float:
        """The mean of s², which is the α of a signal-to-noise ratio of 1."""
        return float(np.mean(self.singular**2))

    def operator(self, alpha: float) -> Array:
        """Return (n_sources, n_channels)."""
        return (self.sources * (self.singular / (self.singular**2 + alpha))) @ self.sensors.T + self.free

    def degrees_of_freedom(self, alpha: float) -> float:
        """Return the trace of the matrix that takes the data to their fit."""
        return float(np.sum(self.singular**2 / (self.singular**2 + alpha))) + self.free_sensors.shape[1]

    def cross_validate(self, moment: Array, *, largest: float) -> float:
        """Return the α up to `largest` that generalised cross-validation picks for data with this E[φφᵀ]."""
        power = np.sum(self.sensors * (moment @ self.sensors), axis=0)
        fitted = power.sum() + np.sum(self.free_sensors * (moment @ self.free_sensors))
        beyond_reach = max(np.trace(moment) - fitted, 0.0)

        def score(log_alpha: float) -> float:
            alpha = np.exp(log_alpha)
            residual = np.sum((alpha / (self.singular**2 + alpha)) ** 2 * power) + beyond_reach
            spare = len(moment) - GCV_COST * self.degrees_of_freedom(alpha)
            return float(residual / spare**2) if spare > 0 else np.inf

        grid = np.linspace(np.log(min(self.singular[-1] ** 2, largest) / 10), np.log(largest), 200)
        scores = np.array([score(point) for point in grid])
        best = len(grid) - 1 - int(np.argmin(scores[::-1]))  # of equal scores, the largest α
        if best in (0, len(grid) - 1) or not np.isfinite(scores[best - 1]):
            return float(np.exp(grid[best]))
        return float(np.exp(minimize_scalar(score, bounds=(grid[best - 1], grid[best + 1])).x))


def _truncated_svd(matrix: Array, size: float) -> tuple[Array, Array, Array]:
    left, singular, right = svd(matrix, full_matrices=False)
    keep = singular > _RANK_TOLERANCE * size
    return left[:, keep], singular[keep], right[keep].T
