"""Simulated averages of spikes, and where the product and MNE put them. See localisation.py."""

from dataclasses import dataclass
from types import SimpleNamespace

import mne
import numpy as np
from localisation_scene import NAMES, spread_channels

from cortisource import headmodel
from cortisource.inverse import Imager, InverseOptions, shrink_covariance
from cortisource.recording import Activity
from cortisource.simulation import simulate_background
from cortisource.simulation.eeg import spike_waveform

SFREQ, BASELINE_SECONDS, N_FOCI = 250, 30, 200
WAVE = spike_waveform(np.arange(-SFREQ // 2, SFREQ // 2) / SFREQ)
PEAK = WAVE.argmax()


@dataclass(frozen=True)
class Trials:
    """For each focus of one patient a second of EEG, (n_foci, n_channels, n_times), against the average."""

    centres: np.ndarray
    rows: np.ndarray
    seconds: np.ndarray
    noise_cov: np.ndarray

    @property
    def peaks(self):
        return self.seconds[..., PEAK].T

    @property
    def moment(self):
        joined = np.hstack(self.seconds)
        return joined @ joined.T / joined.shape[1]


def _foci(scene, seed, count, cm2):
    """Return central vertices and (256, count) scalp maps."""

    def make():
        centres, strengths = scene.sheet.foci(count, cm2, np.random.default_rng([seed, count]))
        return np.vstack([centres, scene.truth(seed) @ strengths])

    both = scene.kept(f"foci-{seed}-{count}-{cm2}", make)
    return both[0].astype(int), both[1:]


def _background(scene, seed):
    """Half of the brain's power is from independent dipoles, and half from 600 coherent discs of 10 cm²."""
    parts = scene.truth(seed), _foci(scene, seed, 600, 10)[1]
    variance, axes = np.linalg.eigh(sum(part @ part.T / np.sum(part**2) for part in parts))
    root = axes * np.sqrt(variance.clip(0))
    return simulate_background(root, (N_FOCI + BASELINE_SECONDS) * SFREQ, SFREQ, seed=seed)


def simulate(scene, seed, channels=256, decibels=10, cm2=6, same_current=False):
    """The SNR is the focus's mean square at its peak over the background's, across all 256 channels.

    With `same_current` only the median focus has that SNR, and deep ones have less.
    """
    centres, maps = _foci(scene, seed, N_FOCI, cm2)
    background = scene.kept(f"background-{seed}", lambda: _background(scene, seed))
    size = np.median(maps.std(axis=0)) if same_current else maps.std(axis=0)
    maps = maps * (background - background.mean(axis=0)).std() * 10 ** (decibels / 20) / size
    rows = spread_channels(scene.digitised, channels)
    maps, background = (each[rows] - each[rows].mean(axis=0) for each in (maps, background))
    baseline, noise = np.hsplit(background, [BASELINE_SECONDS * SFREQ])
    seconds = np.array(np.hsplit(noise, N_FOCI)) - maps.T[..., None] * WAVE / WAVE[PEAK]
    return Trials(centres, rows, seconds, np.cov(baseline))


def our_peaks(trials, head, field, method, depth=0.0):
    """Return the strongest patch for each focus, by one inverse that the pipeline makes for them all."""
    activity, names = Activity(trials.moment, noise_cov=trials.noise_cov), tuple(map(str, trials.rows))
    fit, options = SimpleNamespace(names=names), InverseOptions(depth=depth)
    inverse = Imager(head, fit, field[trials.rows], names, activity, options).solve(method)
    return np.abs(inverse.apply(trials.peaks)).argmax(axis=0)


class Peer:
    """MNE's inverses on a field at our patches, with the noise covariance that ours get."""

    def __init__(self, trials, head, electrodes, field):
        names, field = [NAMES[row] for row in trials.rows], field[trials.rows]
        self.forward = headmodel.make_forward(
            head, names, electrodes[trials.rows], field - field.mean(axis=0)
        )
        self.cov = mne.Covariance(
            shrink_covariance(trials.noise_cov), names, [], [], BASELINE_SECONDS * SFREQ
        )
        self.evoked = mne.EvokedArray(trials.peaks, mne.create_info(names, SFREQ, "eeg"))
        self.evoked.set_eeg_reference(projection=True)
        self.operators = {}

    def peaks(self, method, loose, depth, snr):
        if (loose, depth) not in self.operators:
            self.operators[loose, depth] = mne.minimum_norm.make_inverse_operator(
                self.evoked.info, self.forward, self.cov, loose=loose, depth=depth or None, use_cps=False
            )
        estimate = mne.minimum_norm.apply_inverse(self.evoked, self.operators[loose, depth], snr**-2, method)
        return np.abs(estimate.data).argmax(axis=0)
