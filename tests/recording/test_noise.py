"""A spoilt baseline must neither move a focus nor erase it."""

import numpy as np
import pytest
from sphere_patient import background, disc, model, nearest

from cortisource import InputError
from cortisource.inverse import Locator, goodness_of_fit, make_inverse, shrink_covariance
from cortisource.recording import estimate_noise, limit_covariance

HEAD, FIELD, GAIN = model()
CENTRE = nearest((-55, 10, 25))
SPIKE, CLEAN = disc(CENTRE, 6), background(2000, np.random.default_rng(0))
WINDOW = np.outer(5 * SPIKE, np.hanning(51) ** 8) + background(51, np.random.default_rng(1))
BURSTS = 30 * np.sin(np.arange(2000) / 3) * (np.arange(2000) % 100 < 60)


def explained(noise):
    moment = WINDOW @ WINDOW.T / 51
    inverse = make_inverse(
        GAIN, "wcsl", adjacency=HEAD.patches.adjacency, data_moment=moment, noise_cov=noise
    )
    return goodness_of_fit(inverse, GAIN, WINDOW[:, 25])


@pytest.mark.parametrize(
    "baseline",
    [
        CLEAN,
        CLEAN + np.outer(SPIKE, BURSTS),
        CLEAN + np.outer(disc(nearest((-50, 25, 25)), 6), BURSTS),
        CLEAN * (np.arange(2000) < 300),
        CLEAN[:, :25],
    ],
    ids=["clean", "the same discharge", "one nearby", "zeros", "few samples"],
)
def test_the_focus_stays_and_is_explained(baseline):
    noise = estimate_noise([baseline])
    found, expected = (
        Locator(FIELD, HEAD, standard_net=False, noise_cov=each).locate(WINDOW[:, 25])
        for each in (noise, np.cov(CLEAN))
    )
    assert found.patch == expected.patch
    assert found.region[CENTRE]
    assert explained(noise) > 0.9


def test_the_sample_covariance_of_the_same_baseline_erases_the_focus():
    assert explained(shrink_covariance(np.cov(CLEAN + np.outer(SPIKE, BURSTS)))) < 0.7


def test_zeros_offsets_and_the_reference_change_nothing():
    first, second = np.hsplit(CLEAN, [700])
    expected = estimate_noise([first, second])
    found = estimate_noise([first - first[3], np.zeros((64, 5000)), second + np.arange(64)[:, None]])
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("segments", [[], [np.ones((64, 500))], [CLEAN[:, :19]], [CLEAN[:, :1]] * 50])
def test_too_little_eeg_gives_no_estimate(segments):
    assert estimate_noise(segments) is None


def test_white_noise_is_left_as_it_is():
    np.testing.assert_allclose(limit_covariance(4 * np.eye(20)), 4 * (np.eye(20) - 1 / 20), atol=1e-12)


def test_a_poor_electrode_still_counts_for_little():
    noise = limit_covariance(np.diag([400.0] + [1.0] * 63))
    plain, whitened = (make_inverse(GAIN, "mn", snr=3, noise_cov=each).kernel for each in (None, noise))
    assert np.linalg.norm(whitened[:, 0]) < 0.1 * np.linalg.norm(plain[:, 0])


@pytest.mark.parametrize(
    ("call", "source"),
    [
        (lambda: estimate_noise(CLEAN), "segments"),
        (lambda: estimate_noise([CLEAN, CLEAN[1:]]), "segments"),
        (lambda: estimate_noise([CLEAN * np.nan]), "segments"),
        (lambda: limit_covariance(np.ones((8, 8))), "covariance"),
        (lambda: limit_covariance(-np.eye(8)), "covariance"),
        (lambda: limit_covariance(CLEAN), "covariance"),
    ],
)
def test_bad_arguments_are_named(call, source):
    with pytest.raises(InputError) as error:
        call()
    assert error.value.source == source
