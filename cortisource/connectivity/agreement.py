"""How well two maps of the same nodes agree."""

from typing import NamedTuple

import numpy as np
from scipy.stats import spearmanr

from cortisource._types import Array


class Agreement(NamedTuple):
    """Over the nodes that both maps have: Spearman's correlation, Dice of their tops, and their peaks."""

    nodes: int
    correlation: float
    overlap: float
    peaks: tuple[int, int] | None


def agreement(first: Array, second: Array, *, top: float = 0.05) -> Agreement:
    """Compare two maps. Neighbouring nodes are not independent, so no p-value is given."""
    shared = np.flatnonzero(np.isfinite(first) & np.isfinite(second))
    a, b = first[shared], second[shared]
    if len(shared) < 3 or not np.ptp(a) or not np.ptp(b):
        return Agreement(len(shared), np.nan, np.nan, None)
    high_a, high_b = ((x >= np.quantile(x, 1 - top)) & (x > x.min()) for x in (a, b))
    return Agreement(
        len(shared),
        float(spearmanr(a, b).statistic),
        float(2 * np.sum(high_a & high_b) / (high_a.sum() + high_b.sum())),
        (int(shared[a.argmax()]), int(shared[b.argmax()])),
    )
