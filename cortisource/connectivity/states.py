"""Phase-coherence networks and their states, as in Liu and Zhang (2018)."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy.cluster.hierarchy import cut_tree, ward
from scipy.stats import chi2, norm, rankdata

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.errors import InputError

Rule: TypeAlias = Literal["ratio", "paper"]
_MOST_STATES = 12
MIN_WINDOWS = 4  # the fewest whose merge distances have a second difference


def phase_coherence(phase: Array) -> Array:
    """Return the mean phase coherence |mean exp(i(φ_a − φ_b))| of every pair.

    Parameters
    ----------
    phase : (n, n_times)
        In radians.

    Returns
    -------
    (n, n)
        From 0 to 1.
    """
    phase = np.asarray(phase)
    if phase.ndim != 2 or not phase.size or np.iscomplexobj(phase) or not np.isfinite(phase).all():
        raise InputError("phase", "it is not finite real numbers on two axes", "Give (n, n_times) in radians")
    return phasor_coherence(np.exp(1j * phase))


def phasor_coherence(phasors: Array) -> Array:
    """Return the same of exp(iφ)."""
    return np.minimum(np.abs(phasors @ phasors.conj().T) / phasors.shape[1], 1)


def degree(network: Array) -> Array:
    """Return each node's sum over the other nodes. Its mean is the mean synchronisation."""
    return network.sum(axis=-1) - network.diagonal(axis1=-2, axis2=-1)


@dataclass(frozen=True, eq=False)
class States(Brief):
    """The states of a series of networks.

    Attributes
    ----------
    labels : (n_windows,)
        From 1, in the order in which they first appear.
    distances : (n_windows - 1,)
        Of Ward's merges, the last merge first.
    explained
        The share of the degree vectors' variance that lies between the states.
    """

    labels: Array
    distances: Array
    explained: float

    @property
    def count(self) -> int:
        """How many states there are."""
        return int(self.labels.max())


def network_states(degrees: Array, *, count: int | None = None, rule: Rule = "ratio") -> States:
    """Cluster the networks of a series of windows into states, by Ward's criterion.

    Parameters
    ----------
    degrees : (n_windows, n_nodes)
        The degree of each node in each window.
    count : int, optional
        The number of states. By default `rule` finds it, and gives at least two whether or not there are any.
    rule : str
        ``"ratio"`` cuts where a merge is the most times as far as the next, up to 12 states. ``"paper"`` cuts
        at the largest second difference of the merge distances, which leans to two.

    Returns
    -------
    States
        Its ``labels`` are (n_windows,), from 1 in the order in which they first appear.

    Examples
    --------
    >>> network_states(np.repeat([[0, 1], [5, 5], [0, 1]], 3, axis=0)).labels.tolist()
    [1, 1, 1, 2, 2, 2, 1, 1, 1]
    """
    degrees = np.asarray(degrees, float)
    if degrees.ndim != 2 or len(degrees) < MIN_WINDOWS or not np.isfinite(degrees).all():
        cause = f"they are not at least {MIN_WINDOWS} rows of finite numbers"
        raise InputError("degrees", cause, "Give (n_windows, n_nodes)")
    if count is not None and not 1 <= count <= len(degrees):
        raise InputError("count", f"it is {count}", f"Give 1 to {len(degrees)} states")
    if rule not in get_args(Rule):
        raise InputError("rule", f"it is {rule!r}", "Give 'ratio' or 'paper'")
    tree = ward(degrees)
    distances = tree[::-1, 2]
    if not distances[0] > 0:
        return States(np.ones(len(degrees), int), distances, 0.0)
    # The first merges join near copies, and their ratios mean nothing.
    last = np.maximum(distances[: min(_MOST_STATES, len(degrees) // 2)], 1e-9 * distances[0])
    count = count or int((np.diff(distances, 2) if rule == "paper" else last[:-1] / last[1:]).argmax()) + 2
    groups = cut_tree(tree, count)[:, 0] if count < len(degrees) else np.arange(count)
    first = np.unique(groups, return_index=True)[1]
    # Each merge adds half its squared distance to the sum of squares within the states.
    explained = np.sum(distances[: count - 1] ** 2) / np.sum(distances**2)
    return States(first.argsort().argsort()[groups] + 1, distances, float(explained))


@dataclass(frozen=True, eq=False)
class RankTest(Brief):
    """Friedman's test, and Dunn's for each two conditions.

    Attributes
    ----------
    statistic, p
        χ² with the correction for ties, and its asymptotic p.
    mean_ranks : (k,)
    dunn : (k, k)
        Two-sided p, times the number of comparisons (Bonferroni).
    """

    statistic: float
    p: float
    mean_ranks: Array
    dunn: Array


def friedman_dunn(values: Array) -> RankTest:
    """Compare three or more conditions by Friedman's test, and each two of them by Dunn's.

    Parameters
    ----------
    values : (n_seizures, k)
        One value for each seizure and condition, in any unit.

    Returns
    -------
    RankTest
        ``statistic`` and ``p``, the ``mean_ranks`` (k,), and ``dunn`` (k, k), which is Bonferroni's corrected
        p.
    """
    values = np.asarray(values, float)
    if values.ndim != 2 or len(values) < 2 or values.shape[1] < 3 or not np.isfinite(values).all():
        cause = "they are not at least 2 rows of at least 3 finite numbers"
        raise InputError("values", cause, "Give (n_seizures, n_conditions), without incomplete seizures")
    n, k = values.shape
    ranks = rankdata(values, axis=1) - (k + 1) / 2
    spread, means = np.sum(ranks**2), ranks.mean(axis=0)
    statistic = (k - 1) * n**2 * np.sum(means**2) / spread if spread else 0.0
    z = np.abs(means[:, None] - means) / np.sqrt(k * (k + 1) / (6 * n))
    dunn = np.minimum(norm.sf(z) * k * (k - 1), 1)
    return RankTest(float(statistic), float(chi2.sf(statistic, k - 1)), means + (k + 1) / 2, dunn)
