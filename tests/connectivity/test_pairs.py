"""The measures of all pairs, their floor and their file."""

import numpy as np
import pytest
from scipy.spatial.distance import squareform

from cortisource import InputError
from cortisource._threads import one_thread
from cortisource.connectivity import (
    chance_coherence,
    coherence,
    connect_pairs,
    epoch_spectra,
    leakage_coherence,
    leakage_floor,
    read_pair_matrix,
)
from cortisource.connectivity.pair_files import pair_writer
from cortisource.connectivity.pairs import distinct_pairs, pair_nodes, pair_strength

BANDS = [(4, 7), (8, 12)]


def epochs(n_epochs, n, seed=0):
    return np.random.default_rng(seed).standard_normal((n_epochs, n, 64))


@pytest.mark.parametrize("n_epochs", [2, 7, 12])
def test_all_three_measures_equal_those_of_mne_connectivity(n_epochs):
    peer = pytest.importorskip("mne_connectivity")
    data = epochs(n_epochs, 9)
    data[:, 1] += np.roll(data[:, 0], 2, axis=-1)
    theirs = peer.spectral_connectivity_epochs(
        data, method=["coh", "imcoh", "wpli"], sfreq=64, mode="fourier", fmin=8, fmax=12, verbose="error"
    )
    ours = connect_pairs(epoch_spectra(data, 64, bands=BANDS), 1)
    for found, expected in zip(ours.values(), theirs, strict=True):
        lower = np.abs(expected.get_data("dense")).mean(axis=-1)
        np.testing.assert_allclose(squareform(found), lower + lower.T, atol=1e-5)


def test_more_nodes_than_a_block_equal_the_plain_sum_on_their_waveforms_in_any_unit():
    data, mixing = 1e-6 * epochs(6, 20), 1e-9 * np.random.default_rng(1).standard_normal((530, 20))
    found = connect_pairs(epoch_spectra([data[:1], data[1:]], 64, bands=BANDS).through(mixing), 0)
    expected = coherence(mixing @ data, 64, bands=BANDS[:1])[0]
    np.testing.assert_allclose(found["coherence"], expected[np.triu_indices(530, 1)], atol=1e-6)
    with one_thread():
        again = connect_pairs(epoch_spectra(data, 64, bands=BANDS).through(mixing), 0)
    np.testing.assert_array_equal(list(again.values()), list(found.values()))


def test_a_copy_has_no_lag_a_quarter_turn_has_all_and_a_constant_has_none():
    phase = np.random.default_rng(0).uniform(0, 7, (8, 1)) + 2 * np.pi * 10 * np.arange(64) / 64
    data = np.stack([np.cos(phase), -0.3 * np.cos(phase), np.sin(phase), 0 * phase + 0.1], axis=1)
    found = connect_pairs(epoch_spectra(data, 64, bands=[(10, 10)]), 0)
    for name, expected in {"coherence": (1, 1), "imaginary": (0, 1), "wpli": (0, 1)}.items():
        np.testing.assert_allclose(found[name][:3], [*expected, np.nan], atol=1e-3)


@pytest.mark.parametrize("n_epochs", [2, 6, 56])
def test_the_leakage_floor_is_the_mean_over_simulated_independent_sources(n_epochs):
    mixing = np.array([[1, 0, 0], [0, 1, 0], [1, 0.2, 0], [-2, 1, 2.0]])
    simulated = np.mean([leakage_coherence(mixing, n_epochs, seed=seed) for seed in range(10)], axis=0)
    floor = leakage_floor(mixing, n_epochs)
    np.testing.assert_allclose(floor, simulated[np.triu_indices(4, 1)], atol=0.015)
    assert floor[0] == pytest.approx(chance_coherence(n_epochs))


def test_strength_and_nodes_follow_the_square_form():
    values = np.random.default_rng(0).random(21)
    values[3] = np.nan
    square = squareform(values, checks=False) + np.diag(np.full(7, np.nan))
    np.testing.assert_allclose(pair_strength(values, 7), np.nanmean(square, axis=1))
    np.testing.assert_array_equal(pair_nodes(np.arange(21), 7).T, np.triu_indices(7, 1))


def test_a_blurred_link_is_listed_once():
    scores = np.full((6, 6), np.nan)
    scores[0, 4], scores[1, 5], scores[1, 4], scores[0, 2] = 0.9, 0.8, 0.7, 0.1
    near = np.arange(6)[:, None] // 2 == np.arange(6) // 2
    chosen = distinct_pairs(scores[np.triu_indices(6, 1)], near, 5)
    assert pair_nodes(chosen, 6).tolist() == [[0, 4], [0, 2]]


def test_of_equal_pairs_the_first_is_listed():
    scores = np.r_[np.nan, np.ones(40 * 39 // 2 - 1)]
    assert distinct_pairs(scores, np.eye(40, dtype=bool), 2).tolist() == [1, 2]


@pytest.mark.parametrize(("bits", "error"), [(8, 0.002), (16, 8e-6)])
def test_a_stored_matrix_comes_back_within_half_a_step(tmp_path, bits, error):
    values = np.r_[0, 1, np.nan, np.random.default_rng(0).random(42)]
    with pair_writer(tmp_path / "a.npz", bits) as store:
        store("wpli/spike/theta", values)
    found = read_pair_matrix(tmp_path / "a.npz", "wpli/spike/theta")
    np.testing.assert_allclose(found[np.triu_indices(10, 1)], values, atol=error)
    with pytest.raises(InputError, match="wpli/spike/theta"):
        read_pair_matrix(tmp_path / "a.npz", "theta")


@pytest.mark.parametrize("data", [epochs(1, 3), epochs(0, 3), epochs(3, 3)[0], np.nan * epochs(3, 3)])
def test_bad_epochs_are_refused(data):
    with pytest.raises(InputError, match="epochs"):
        epoch_spectra(data, 64, bands=BANDS)
