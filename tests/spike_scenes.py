"""Simulated spikes of two topographies."""

import numpy as np

from cortisource.simulation.eeg import simulate_background, spike_waveform

SFREQ = 200
PEAKS = np.arange(4, 84, 4.0)
KINDS = np.arange(20) % 4 == 1  # five spikes of the second kind


def two_kinds(gain, first, second, *, size=150e-6, seed=0):
    """Return 90 s of EEG with spikes at `PEAKS`, and marks that are up to 60 ms off."""
    times = np.arange(90 * SFREQ) / SFREQ
    data = simulate_background(gain, len(times), SFREQ, seed=seed)
    for topography, peaks in ((first, PEAKS[~KINDS]), (second, PEAKS[KINDS])):
        course = sum(spike_waveform(times - peak) for peak in peaks)
        data -= np.outer(size * topography / np.abs(topography).max(), course)
    return data, PEAKS + np.random.default_rng(seed).uniform(-0.06, 0.06, len(PEAKS))
