"""Simulated EEG: background activity of the whole cortex, and spikes at a known focus."""

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq

from cortisource._types import Array
from cortisource.headmodel.model import Patches


def simulate_background(
    gain: Array, n_times: int, sfreq: float, *, rms: float = 15e-6, sensor_noise: float = 2e-6, seed: int = 0
) -> Array:
    """Return simulated resting EEG: independent sources at every patch, and white noise at the sensors.

    The sources' power falls as 1/f above 1 Hz and has an alpha peak.

    Parameters
    ----------
    gain : (n_channels, n_sources)
        In any unit.
    n_times : int
        The number of samples.
    sfreq : float
        The sampling rate in Hz.
    rms : float
        What the sources make at the sensors, in volts.
    sensor_noise : float
        The standard deviation of the white noise, in volts.
    seed : int
        Of the random numbers.

    Returns
    -------
    (n_channels, n_times)
        In volts.
    """
    random, hertz = np.random.default_rng(seed), rfftfreq(n_times, 1 / sfreq)
    amplitude = (hertz > 0) * np.sqrt(1 / np.maximum(hertz, 1) + 0.6 * np.exp(-((hertz - 10) ** 2) / 2))
    # Gaussian sources of one spectrum show only in gain · gainᵀ, so its root can stand for them all.
    directions, strength, _ = np.linalg.svd(gain, full_matrices=False)
    sources = irfft(rfft(random.standard_normal((len(strength), n_times))) * amplitude, n_times)
    brain = (directions * strength) @ sources
    return brain * (rms / brain.std()) + sensor_noise * random.standard_normal(brain.shape)


def spike_waveform(times: Array) -> Array:
    """Return a spike of about 70 ms that peaks near 1 at time 0, with its trough and slow wave."""
    parts = ((1.0, 0.0, 0.014), (-0.3, 0.05, 0.016), (0.3, 0.19, 0.06))
    return np.sum(
        [height * np.exp(-(((times - at) / width) ** 2) / 2) for height, at, width in parts], axis=0
    )


def focus_weights(patches: Patches, centre: int) -> Array:
    """Return each patch's share of a focus of about 7 cm²: one patch, and its neighbours half as strong.

    Parameters
    ----------
    patches : Patches
        Those of a head.
    centre : int
        The row of the central patch.

    Returns
    -------
    (n_patches,)
        They sum to 1, so ``gain @ weights`` is the topography of the focus.
    """
    weights = 0.5 * patches.adjacency[[centre]].toarray()[0]
    weights[centre] = 1.0
    return weights / weights.sum()


def simulate_spikes(
    topography: Array, n_times: int, sfreq: float, *, count: int, peak: float = 100e-6, seed: int = 0
) -> tuple[Array, Array]:
    """Return simulated spikes at jittered times, without a background.

    Parameters
    ----------
    topography : (n_channels,)
        That of an outward current, which a spike reverses. Its size is ignored.
    n_times : int
        The number of samples.
    sfreq : float
        The sampling rate in Hz.
    count : int
        The number of spikes.
    peak : float
        The mean size of a spike at its largest channel, in volts.
    seed : int
        Of the random numbers.

    Returns
    -------
    data : (n_channels, n_times)
        In volts.
    times : (count,)
        Of the spikes, in seconds.

    Examples
    --------
    >>> data, times = simulate_spikes(np.array([1.0, -0.5, -0.5]), 2500, 250.0, count=4)
    >>> data.shape, times.shape
    ((3, 2500), (4,))
    """
    random, step = np.random.default_rng(seed), n_times / (count + 1)
    events = np.rint(step * (np.arange(1, count + 1) + random.uniform(-0.15, 0.15, count))) / sfreq
    times = np.arange(n_times) / sfreq
    course = sum(random.uniform(0.8, 1.2) * spike_waveform(times - event) for event in events)
    return np.outer(-peak * topography / np.abs(topography).max(), course), events
