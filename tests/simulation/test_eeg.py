import numpy as np
import pytest
from scipy.signal import welch

from cortisource.simulation import simulate_background, simulate_spikes


def test_background_has_the_covariance_of_independent_sources_and_an_alpha_peak():
    gain = np.random.default_rng(0).standard_normal((6, 12))
    data = simulate_background(gain, 100_000, 250, rms=1e-5, sensor_noise=0)
    expected = gain @ gain.T * 1e-10 / np.mean(np.sum(gain**2, axis=1))
    np.testing.assert_allclose(np.cov(data), expected, atol=6e-12)
    power = welch(data, 250, nperseg=250)[1].mean(axis=0)
    assert power[10] > 3 * power[6]
    assert power[20] / power[80] == pytest.approx(4, rel=0.1)


def test_spikes_peak_at_their_marks_with_a_negative_sign():
    data, events = simulate_spikes(np.array([2.0, -1.0]), 25_000, 250, count=20, peak=1e-4)
    for sample in np.rint(events * 250).astype(int):
        assert data[0, sample - 100 : sample + 100].argmin() == 100
    assert data[0, np.rint(events * 250).astype(int)].mean() == pytest.approx(-1e-4, rel=0.1)
    np.testing.assert_allclose(data[1], -data[0] / 2, atol=1e-18)
