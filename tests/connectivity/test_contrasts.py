"""Permutation tests on simulated sources that leak into one another."""

import numpy as np
import pytest
from scipy.stats import binom

from cortisource import InputError
from cortisource.connectivity import connect_pairs, contrast_pairs, epoch_spectra, lagged_links
from cortisource.connectivity.pairs import pair_nodes

N = 8
LEAKAGE = np.eye(N) + 0.4 * (np.eye(N, k=1) + np.eye(N, k=-1))


def spectra(random, n_epochs=24, *, coupled=0.0, spike=0.0):
    sources = random.standard_normal((n_epochs, N, 64))
    sources[:, 6] += coupled * np.roll(sources[:, 1], 2, axis=-1)
    sources[:, 3, 30:34] += spike * np.array([0.3, 1, 0.2, -0.4])
    return epoch_spectra(sources, 64, bands=[(2, 3), (6, 10)]).through(LEAKAGE)


def each_test(first, second, **options):
    yield contrast_pairs(first, second, paired=True, **options)
    yield contrast_pairs(first, second.take(np.arange(16)), paired=False, **options)
    yield lagged_links(first, **options)


def test_two_sources_coupled_with_a_lag_are_the_clearest_link():
    random = np.random.default_rng(0)
    for test in each_test(spectra(random, 60, coupled=2), spectra(random, 60)):
        band, pair = np.unravel_index(test.z[-1].argmax(), test.z[-1].shape)
        assert band == 1
        assert np.abs(pair_nodes(pair, N) - [1, 6]).max() <= 1  # leakage reaches the neighbours
        assert test.p[-1, 1, pair_nodes(np.arange(28), N).tolist().index([1, 6])] < 0.01


def test_the_effect_is_the_difference_of_the_measures():
    random = np.random.default_rng(0)
    first, second = spectra(random, coupled=1), spectra(random, 9)
    a, b = connect_pairs(first, 1), connect_pairs(second, 1)
    found = contrast_pairs(first, second, paired=False, permutations=19).effect[:, 1]
    np.testing.assert_allclose(found, [a[name] - b[name] for name in a], atol=1e-5)
    np.testing.assert_allclose(lagged_links(first).effect[0, 1], a["wpli"], atol=1e-5)


def test_independent_sources_are_flagged_at_the_stated_rate():
    random, runs = np.random.default_rng(0), 300
    least = np.array(
        [
            [test.p.min() for test in each_test(spectra(random), spectra(random), permutations=39, seed=run)]
            for run in range(runs)
        ]
    )
    for level in (0.05, 0.5):
        low, high = binom.interval(0.999, runs, level)
        assert all(low <= count <= high for count in np.sum(least <= level, axis=0))


def test_one_spiking_source_raises_coherence_but_makes_no_lagged_link():
    random, runs, links, gains = np.random.default_rng(1), 100, np.zeros(3), 0
    for run in range(runs):
        tests = list(each_test(spectra(random, spike=25), spectra(random), permutations=39, seed=run))
        passed = [(test.p <= 0.05) & (test.z > 0) for test in tests]
        links += [flags[-2:].any() for flags in passed]
        gains += passed[0][0].any()
    assert gains > 0.9 * runs
    assert links.max() <= binom.ppf(0.999, runs, 0.05)


def test_a_constant_node_is_never_flagged_and_spoils_nothing():
    random = np.random.default_rng(0)
    mixing = LEAKAGE * (np.arange(N) > 0)[:, None]
    for test in each_test(
        spectra(random, 60, coupled=2).through(mixing), spectra(random, 60).through(mixing)
    ):
        assert (test.p[..., : N - 1] == 1).all()
        assert test.p.min() < 0.01


def test_unequal_pairs_of_epochs_are_refused():
    random = np.random.default_rng(0)
    with pytest.raises(InputError, match="paired epochs"):
        contrast_pairs(spectra(random), spectra(random, 9), paired=True)
