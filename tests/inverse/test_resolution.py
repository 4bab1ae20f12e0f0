"""The resolution map."""

import numpy as np

from cortisource.inverse import make_inverse, resolution_map

LINE = np.outer(np.arange(300.0), [1, 0, 0])
GAIN = np.exp(-(((np.linspace(0, 299, 20)[:, None] - LINE[:, 0]) / 30) ** 2))


def test_a_kernel_that_shifts_every_source_has_that_error_and_spread():
    found = resolution_map(np.roll(np.eye(300), 7, axis=0), np.eye(300), LINE, snr=100)
    for values in (found.bias, found.error, found.spread):
        np.testing.assert_allclose(values, np.where(LINE[:, 0] < 293, 7, 293))


def test_sloreta_has_no_bias_and_its_error_grows_with_the_noise():
    kernel = make_inverse(GAIN, "sloreta", snr=3).kernel
    quiet, noisy = (resolution_map(kernel, GAIN, LINE, snr=snr) for snr in (20, 1))
    assert not quiet.bias.any()
    assert noisy.error.mean() > 5 * quiet.error.mean() > 0
    assert resolution_map(make_inverse(GAIN, "mn", snr=3).kernel, GAIN, LINE).bias.max() > 5


def test_the_error_is_that_of_simulated_sources_at_the_stated_ratio():
    kernel, gain = make_inverse(GAIN, "sloreta", snr=3).kernel, GAIN - GAIN.mean(axis=0)
    noise = np.random.default_rng(1).standard_normal((20, 2000))
    noise -= noise.mean(axis=0)
    noise *= np.median(gain.std(axis=0)) / noise.std() / 2
    expected = np.abs(np.abs(kernel @ (gain[:, [150]] + noise)).argmax(axis=0) - 150).mean()
    found = resolution_map(kernel, GAIN, LINE, snr=2, draws=1000).error[150]
    np.testing.assert_allclose(found, expected, rtol=0.1)
