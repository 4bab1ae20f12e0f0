"""Statistics across patients, against the phase-cone paper's table, SciPy and published intervals."""

import numpy as np
import pytest
from scipy import stats

from cortisource import InputError
from cortisource.clinical import outcome_accuracy, paired_test
from cortisource.clinical.cohort import FEWEST_PATIENTS, holm


@pytest.mark.parametrize(
    ("background", "zone", "p", "percent"),
    [
        ([100, 45, 37, 25], [158, 115, 160, 210], 0.033, 321),
        ([72, 47, 34, 50], [183, 107, 162, 307], 0.045, 293),
    ],
)
def test_table_1_of_ramon_and_holmes_2020_is_reproduced(background, zone, p, percent):
    found = paired_test(zone, background)
    assert found.p == pytest.approx(p, abs=0.001)
    assert found.change_percent == pytest.approx(percent, abs=1)


@pytest.mark.parametrize("seed", range(10))
def test_paired_test_is_scipys_without_the_patients_who_lack_a_value(seed):
    generator = np.random.default_rng(seed)
    inside, outside = generator.normal(size=(2, 2 + seed)) * 10.0 ** generator.integers(-20, 3)
    found, peer = paired_test([*inside, np.nan, 1], [*outside, 1, np.nan]), stats.ttest_rel(inside, outside)
    assert found.n == len(inside)
    np.testing.assert_allclose(
        [found.t, found.p, found.low, found.high], [peer.statistic, peer.pvalue, *peer.confidence_interval()]
    )


@pytest.mark.parametrize(("inside", "outside"), [([], []), ([2], [1]), ([0.3, 0.4, 0.5], [0.2, 0.3, 0.4])])
def test_no_p_comes_from_one_patient_or_from_equal_differences(inside, outside):
    assert np.isnan(paired_test(inside, outside).p)


def test_intervals_are_those_of_the_published_tables():
    found = outcome_accuracy([1] * 8 + [0] * 2 + [1] * 5 + [0] * 15, [1] * 10 + [0] * 20)
    shares = [(s.count, s.n, s.value, s.low, s.high) for s in (found.sensitivity, found.specificity)]
    np.testing.assert_allclose(
        shares, [(8, 10, 0.8, 0.4439, 0.9748), (15, 20, 0.75, 0.5090, 0.9134)], atol=1e-4
    )
    # Fisher's tea tasting.
    assert outcome_accuracy([1, 1, 1, 0, 1, 0, 0, 0], [1] * 4 + [0] * 4).p == pytest.approx(34 / 70)


@pytest.mark.parametrize("count", range(8))
def test_intervals_are_scipys_exact_ones_and_an_empty_group_has_none(count):
    found = outcome_accuracy(np.arange(7) < count, np.ones(7, bool))
    peer = stats.binomtest(count, 7).proportion_ci()
    np.testing.assert_allclose([found.sensitivity.low, found.sensitivity.high], peer, atol=1e-9)
    assert np.isnan([found.specificity.value, found.specificity.low, found.p]).all()


def test_the_fewest_patients_are_those_whose_perfect_score_excludes_one_half():
    lows = [stats.binomtest(n, n).proportion_ci().low for n in (FEWEST_PATIENTS - 1, FEWEST_PATIENTS)]
    assert lows[0] < 0.5 < lows[1]


def test_holm_steps_down_and_skips_missing_values():
    np.testing.assert_allclose(holm([0.01, np.nan, 0.04, 0.03, 0.005]), [0.03, np.nan, 0.06, 0.06, 0.02])


def test_values_that_do_not_pair_are_refused():
    for call in (lambda: paired_test([1, 2], [1]), lambda: outcome_accuracy([1, np.nan], [1, 0])):
        with pytest.raises(InputError, match="each patient"):
            call()
