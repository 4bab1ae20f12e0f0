"""Statistics across patients. Each value is one patient's, however many recordings it comes from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from cortisource._types import Array
from cortisource.errors import InputError

# With fewer patients in a group, the interval includes one half even if all of them agree.
FEWEST_PATIENTS = 6
_TAIL = 0.025


@dataclass(frozen=True)
class PairedTest:
    """A two-sided paired t-test. What too few patients leave undefined is NaN.

    Attributes
    ----------
    difference, low, high
        The mean of inside minus outside, and its 95% interval.
    change_percent
        The mean of each patient's difference over the outside value, where all of those are positive.
    """

    n: int
    inside: float
    outside: float
    difference: float
    low: float
    high: float
    change_percent: float
    t: float
    p: float


@dataclass(frozen=True)
class Proportion:
    """`count` of `n`, with the exact 95% interval of Clopper and Pearson. NaN where `n` is 0."""

    count: int
    n: int
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class OutcomeAccuracy:
    """How well concordance with the resection tells the outcome.

    Attributes
    ----------
    sensitivity
        The concordant among patients with a good outcome.
    specificity
        The discordant among the others.
    p
        Of Fisher's two-sided exact test; NaN unless both outcomes occur.
    """

    sensitivity: Proportion
    specificity: Proportion
    p: float


def paired_test(inside: ArrayLike, outside: ArrayLike) -> PairedTest:
    """Compare each patient's value in the zone with that outside it, as Ramon and Holmes (2020) do.

    Parameters
    ----------
    inside, outside : (n_patients,)
        In one unit. A patient who lacks either value is left out.

    Returns
    -------
    PairedTest
        The two-sided t-test, with the mean ``difference`` and its 95% interval in that unit.
    """
    first, second = np.asarray(inside, float), np.asarray(outside, float)
    if first.ndim != 1 or first.shape != second.shape:
        raise InputError("outside", "it does not pair with inside", "Give one value of each for each patient")
    known = np.isfinite(first) & np.isfinite(second)
    first, second = first[known], second[known]
    change, n = first - second, int(known.sum())
    if n == 0:
        return PairedTest(0, *[np.nan] * 8)
    mean, t, p, margin = change.mean(), np.nan, np.nan, np.nan
    # Differences that are all equal, as copies of one recording give, say nothing about their spread.
    if np.ptp(change) > 1e-9 * np.abs([first, second]).max():
        error = change.std(ddof=1) / np.sqrt(n)
        t, margin = mean / error, error * stats.t.isf(_TAIL, n - 1)
        p = 2 * stats.t.sf(abs(t), n - 1)
    percent = 100 * np.mean(change / second) if (second > 0).all() else np.nan
    numbers = (first.mean(), second.mean(), mean, mean - margin, mean + margin, percent, t, p)
    return PairedTest(n, *map(float, numbers))


def outcome_accuracy(concordant: ArrayLike, good: ArrayLike) -> OutcomeAccuracy:
    """Return how well concordance with the resection tells the outcome.

    Parameters
    ----------
    concordant, good : (n_patients,) of bool
        Whether each patient's map agreed with the resection, and whether the outcome was good.

    Returns
    -------
    OutcomeAccuracy
        ``sensitivity`` and ``specificity``, each with its ``value`` and exact 95% interval, and Fisher's
        ``p``.

    Examples
    --------
    >>> outcome_accuracy([True, True, False, False], [True, True, True, False]).specificity.value
    1.0
    """
    agrees, well = np.asarray(concordant), np.asarray(good)
    if agrees.ndim != 1 or agrees.shape != well.shape or not np.isin([agrees, well], (0, 1)).all():
        remedy = "Give True or False in both for each patient, and leave out patients who lack either"
        raise InputError("concordant and good", "they are not pairs of truth values", remedy)
    agrees, well = agrees.astype(bool), well.astype(bool)
    table = [[int(np.sum(a & w)) for a in (agrees, ~agrees)] for w in (well, ~well)]
    p = stats.fisher_exact(table).pvalue if well.any() and not well.all() else np.nan
    return OutcomeAccuracy(
        _proportion(table[0][0], sum(table[0])), _proportion(table[1][1], sum(table[1])), float(p)
    )


def holm(p: ArrayLike) -> Array:
    """Return Holm's correction of p-values for their number. NaN is not counted."""
    raw = np.asarray(p, float)
    order = np.argsort(raw)[: np.sum(~np.isnan(raw))]
    corrected = np.full(len(raw), np.nan)
    corrected[order] = np.minimum(np.maximum.accumulate(raw[order] * np.arange(len(order), 0, -1)), 1)
    return corrected


def _proportion(count: int, n: int) -> Proportion:
    if n == 0:
        return Proportion(0, 0, np.nan, np.nan, np.nan)
    low = stats.beta.ppf(_TAIL, count, n - count + 1) if count else 0.0
    high = stats.beta.isf(_TAIL, count + 1, n - count) if count < n else 1.0
    return Proportion(count, n, count / n, float(low), float(high))


def main_class(engel: str) -> str:
    """Return an Engel class without its subclass."""
    return engel.rstrip("ABCD")
