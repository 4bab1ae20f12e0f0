"""Where the maximum of an estimate falls when its data are resampled and its model is varied."""

from dataclasses import dataclass

import numpy as np

from cortisource._brief import Brief
from cortisource._types import Array


@dataclass(frozen=True, eq=False)
class Stability(Brief):
    """The maxima of all repeats.

    Attributes
    ----------
    share : (n_sources,)
        Of the repeats whose maximum is at each source.
    region : (n_sources,)
        Boolean: the sources at which the maximum stays.
    """

    share: Array
    region: Array


def bootstrap_weights(n_items: int, n_repeats: int) -> Array:
    """Return (n_repeats, n_items): how often each item is drawn, scaled to sum to `n_items`.

    n − 1 are drawn, with which the variance of a mean is not too small (Rao and Wu 1988).
    """
    draws = np.random.default_rng(0).multinomial(n_items - 1, np.full(n_items, 1 / n_items), n_repeats)
    return draws * n_items / (n_items - 1)


def stability(maxima: Array, n_sources: int, *, level: float) -> Stability:
    """Summarise the source of the maximum in (n_models, n_repeats).

    The region holds, for every model, its first repeat and the most frequent sources that together take
    `level` of its repeats. Sources that are as frequent as the last of those are in it too.
    """
    counts = np.array([np.bincount(row, minlength=n_sources) for row in maxima])
    falling = -np.sort(-counts, axis=1)
    last = np.argmax(falling.cumsum(axis=1) >= level * maxima.shape[1] - 1e-9, axis=1)
    region = np.asarray((counts >= falling[np.arange(len(counts)), last, None]).any(axis=0))
    region[maxima[:, 0]] = True
    return Stability(counts.sum(axis=0) / maxima.size, region)
