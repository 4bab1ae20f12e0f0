import numpy as np
import pytest
from scipy.linalg import helmert
from scipy.sparse import block_diag, coo_array, csr_matrix

from cortisource import InputError
from cortisource.inverse import (
    csl_operator,
    depth_weights,
    goodness_of_fit,
    make_inverse,
    shrink_covariance,
    surface_laplacian,
)
from cortisource.inverse.operators import METHODS


def sheet(n, random):
    """A ring with random chords, so that patches differ in their number of neighbours."""
    linked = np.roll(np.eye(n), 1, axis=1) + np.triu(random.random((n, n)) < 2 / n, 2)
    return ((linked + linked.T) > 0).astype(float)


def problem(seed, n_channels=16, sizes=(25, 30)):
    random = np.random.default_rng(seed)
    adjacency = block_diag([sheet(n, random) if n > 1 else [[0.0]] for n in sizes]).tocsr()
    gain = random.standard_normal((n_channels, sum(sizes))) * random.uniform(5, 100, sum(sizes))
    gain *= np.geomspace(1, 0.05, n_channels)[:, None]
    return gain - gain.mean(axis=0), adjacency, random


def published_laplacian(adjacency):
    linked = adjacency.toarray()
    w = -np.eye(len(linked))
    for i, j in np.argwhere(linked):
        w[i, j] = 1 / np.count_nonzero(linked[i])
    return w


def test_laplacian_has_the_published_entries():
    path = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    expected = [[-1, 1, 0], [0.5, -1, 0.5], [0, 1, -1]]
    for adjacency in (path, 3 * path + np.eye(3), csr_matrix(path > 0), coo_array(path)):
        np.testing.assert_allclose(surface_laplacian(adjacency).toarray(), expected)


@pytest.mark.parametrize("sizes", [(25, 30), (40,), (20, 1, 12, 9), (4, 5), (1,) * 20])
@pytest.mark.parametrize("alpha", [1e-3, 10.0, 1e6])
def test_csl_is_the_least_squares_solution_of_the_stacked_problem(sizes, alpha):
    gain, adjacency, _ = problem(1, sizes=sizes)
    stacked = np.vstack([gain, np.sqrt(alpha) * published_laplacian(adjacency)])
    expected = np.linalg.pinv(stacked)[:, : len(gain)]
    found = csl_operator(gain, adjacency, alpha=alpha)
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_csl_recovers_a_constant_on_each_hemisphere_whatever_alpha():
    gain, adjacency, _ = problem(2)
    sources = np.repeat([2.0, -5.0], (25, 30))
    np.testing.assert_allclose(csl_operator(gain, adjacency, alpha=1e12) @ gain @ sources, sources)


def test_csl_leaves_a_silent_constant_at_zero():
    gain, adjacency, _ = problem(3, sizes=(40,))
    gain -= gain.mean(axis=1, keepdims=True)
    stacked = np.vstack([gain, published_laplacian(adjacency)])
    expected = np.linalg.pinv(stacked, rcond=1e-10)[:, : len(gain)]
    np.testing.assert_allclose(csl_operator(gain, adjacency, alpha=1.0), expected, atol=1e-9)


def test_weighted_whitened_csl_minimises_its_stated_objective():
    gain, adjacency, random = problem(4)
    noise, weights = np.cov(random.standard_normal((16, 60))), random.uniform(0.2, 1, 55)
    inverse = make_inverse(gain, "csl", adjacency=adjacency, snr=5, noise_cov=noise, weights=weights)
    centring = np.eye(16) - 1 / 16
    precision = np.linalg.pinv(centring @ noise @ centring, rcond=1e-10)
    w = published_laplacian(adjacency) / np.sqrt(weights)
    expected = np.linalg.solve(gain.T @ precision @ gain + inverse.alpha * w.T @ w, gain.T @ precision)
    np.testing.assert_allclose(inverse.kernel, expected, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize("method", METHODS)
def test_sources_do_not_depend_on_the_reference_or_the_order_of_channels(method):
    gain, adjacency, random = problem(5)
    data, order = random.standard_normal((16, 40)) * 1e-5, random.permutation(16)

    def sources(gain, data):
        return make_inverse(gain, method, adjacency=adjacency, data_moment=data @ data.T).apply(data)

    expected = sources(gain, data)
    found = sources((gain - gain[3])[order], (data - data[7])[order])
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("method", ["sloreta", "eloreta"])
@pytest.mark.parametrize("seed", range(3))
def test_loreta_finds_every_single_source_without_noise(method, seed):
    gain, _, _ = problem(seed)
    found = np.abs(make_inverse(gain, method, snr=3).apply(gain)).argmax(axis=0)
    np.testing.assert_array_equal(found, np.arange(gain.shape[1]))


def test_standardised_csl_is_sloreta_when_no_patch_has_a_neighbour():
    gain, adjacency, _ = problem(6, sizes=(1,) * 40)
    expected = make_inverse(gain, "sloreta", snr=3).kernel
    np.testing.assert_allclose(
        make_inverse(gain, "scsl", adjacency=adjacency, snr=3).kernel, expected, rtol=1e-6
    )


@pytest.mark.parametrize("method", ["mn", "csl"])
def test_alpha_has_the_least_cross_validation_score_by_brute_force(method):
    gain, adjacency, random = problem(7, n_channels=24)
    data = gain @ (1e-9 * random.standard_normal((55, 200))) + 2e-8 * random.standard_normal((24, 200))
    chosen = make_inverse(gain, method, adjacency=adjacency, data_moment=data @ data.T).alpha
    g, phi = (1e6 * helmert(24) @ values for values in (gain, data))
    w = published_laplacian(adjacency) if method == "csl" else np.eye(55)

    def score(alpha):
        hat = g @ np.linalg.solve(g.T @ g + alpha * w.T @ w, g.T)
        spare = 23 - 1.4 * np.trace(hat)
        return np.sum((phi - hat @ phi) ** 2) / spare**2 if spare > 0 else np.inf

    assert score(chosen) <= min(score(chosen * factor) for factor in (0.01, 0.5, 0.95, 1.05, 2, 10))


def test_noisier_data_are_regularised_more_and_their_unit_does_not_matter():
    gain, _, random = problem(8, n_channels=24)
    signal, noise = gain @ random.standard_normal((55, 300)), random.standard_normal((24, 300))
    datasets = [signal + level * noise for level in (1, 30, 100)]
    alphas = [make_inverse(gain, "mn", data_moment=d @ d.T).alpha for d in (*datasets, 1e-6 * datasets[1])]
    assert alphas[0] < alphas[1] < alphas[2]
    assert alphas[3] == pytest.approx(alphas[1], rel=1e-3)


def test_whitening_keeps_a_noisy_channel_out_of_the_sources():
    gain, _, _ = problem(9)
    noise = np.diag([1e4] + [1.0] * 15)
    plain, whitened = (make_inverse(gain, "mn", snr=3, noise_cov=c).kernel for c in (None, noise))
    assert np.linalg.norm(whitened[:, 0]) < 0.02 * np.linalg.norm(plain[:, 0])


def test_shrinkage_keeps_the_total_variance_and_fills_the_rank():
    samples = np.random.default_rng(0).standard_normal((12, 4))
    covariance = np.cov(samples - samples.mean(axis=0))
    shrunk = shrink_covariance(covariance)
    assert np.trace(shrunk) == pytest.approx(np.trace(covariance))
    assert np.linalg.matrix_rank(shrunk) == 11


def test_power_is_the_mean_square_of_the_waveforms_and_a_light_penalty_fits_them():
    gain, _, random = problem(10)
    data = random.standard_normal((16, 50))
    inverse = make_inverse(gain, "sloreta", snr=1e5)
    np.testing.assert_allclose(inverse.power(data @ data.T / 50), np.mean(inverse.apply(data) ** 2, axis=1))
    assert goodness_of_fit(inverse, gain, data) == pytest.approx(1)
    assert goodness_of_fit(make_inverse(gain, "sloreta", snr=1e-4), gain, data) == pytest.approx(0, abs=1e-5)


def test_full_depth_weighting_evens_out_the_strength_of_sources():
    gain = problem(11)[0]
    gain *= np.linspace(1, 5, 55) / np.linalg.norm(gain, axis=0)
    np.testing.assert_allclose(depth_weights(gain, 1.0) * np.sum(gain**2, axis=0), 1)


@pytest.mark.parametrize(
    ("call", "source"),
    [
        (lambda g, a: csl_operator(g, a, alpha=0), "alpha"),
        (lambda g, a: csl_operator(g, a, alpha=np.nan), "alpha"),
        (lambda g, a: csl_operator(g.T, a, alpha=1), "adjacency"),
        (lambda g, a: csl_operator(g, np.triu(a.toarray()), alpha=1), "adjacency"),
        (lambda g, a: csl_operator(g * np.nan, a, alpha=1), "gain"),
        (lambda g, a: make_inverse(g, "dspm", snr=3), "method"),
        (lambda g, a: make_inverse(g, "csl", snr=3), "adjacency"),
        (lambda g, a: make_inverse(g, "mn"), "data_moment"),
        (lambda g, a: make_inverse(g, "mn", snr=3, noise_cov=-np.eye(16)), "noise_cov"),
        (lambda g, a: make_inverse(g, "mn", snr=3, noise_cov=np.ones((16, 16))), "noise_cov"),
        (lambda g, a: make_inverse(g, "eloreta", snr=3, weights=np.ones(55)), "weights"),
    ],
)
def test_bad_arguments_are_named(call, source):
    with pytest.raises(InputError) as error:
        call(*problem(0)[:2])
    assert error.value.source == source


def discs_of(adjacency):
    return np.eye(adjacency.shape[0]) + 0.3 * adjacency.toarray()


@pytest.mark.parametrize("seed", range(3))
def test_disc_finds_the_centre_and_sign_of_every_disc_without_noise(seed):
    gain, adjacency, _ = problem(seed)
    found = make_inverse(gain, "disc", adjacency=adjacency, snr=3).apply(gain @ discs_of(adjacency))
    np.testing.assert_array_equal(np.abs(found).argmax(axis=0), np.arange(55))
    assert (found.diagonal() > 0).all()


def test_disc_current_is_the_posterior_mean_under_its_prior_covariance():
    gain, adjacency, random = problem(9)
    noise, weights = np.cov(random.standard_normal((16, 60))), random.uniform(0.2, 1, 55)
    inverse = make_inverse(gain, "disc", adjacency=adjacency, snr=2, noise_cov=noise, weights=weights)
    prior, centring = (discs_of(adjacency) * weights) @ discs_of(adjacency).T, np.eye(16) - 1 / 16
    model = gain @ prior @ gain.T + inverse.alpha * centring @ noise @ centring
    expected = prior @ gain.T @ np.linalg.pinv(model, rcond=1e-10)
    np.testing.assert_allclose(inverse.current, expected, atol=1e-8 * np.abs(expected).max())


def test_disc_is_sloreta_when_no_patch_has_a_neighbour():
    gain, adjacency, _ = problem(6, sizes=(1,) * 40)
    found = make_inverse(gain, "disc", adjacency=adjacency, snr=3)
    np.testing.assert_allclose(found.kernel, make_inverse(gain, "sloreta", snr=3).kernel, rtol=1e-6)
    assert found.standardised


@pytest.mark.parametrize("adjacency", [None, np.eye(54), np.triu(np.ones((55, 55)))])
def test_disc_refuses_a_missing_or_wrong_adjacency(adjacency):
    with pytest.raises(InputError, match="adjacency"):
        make_inverse(problem(0)[0], "disc", adjacency=adjacency, snr=3)
