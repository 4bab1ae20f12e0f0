"""Simulated averages of spikes, in simulated and in real background EEG. See localisation.py."""

from dataclasses import dataclass

import mne
import numpy as np
from localisation_scene import TEN_TEN
from scipy.linalg import helmert

from cortisource.simulation import simulate_background
from cortisource.simulation.eeg import spike_waveform

SFREQ, SIZES, PER_SIZE, N_SPIKES = 250, (1, 6, 20), 50, 20
WAVE = spike_waveform(np.arange(-SFREQ // 2, SFREQ // 2) / SFREQ)
PEAK = WAVE.argmax()
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
CAPS = {19: TEN_TWENTY.split(), 64: TEN_TEN[:64]}
RECORDINGS = {"rest": "eeg/rest/rest.edf", "task": "eeg/task/eeglab_data.set"}


@dataclass(frozen=True)
class Foci:
    """Centres (n, 3), their hemispheres and sizes in cm², and (256, n) scalp maps."""

    position: np.ndarray
    hemi: np.ndarray
    cm2: np.ndarray
    maps: np.ndarray


@dataclass(frozen=True)
class Trials:
    """For each focus the average second, (n_foci, n_channels, n_times), on the electrodes `rows`.

    All share the `baseline`, (n_seconds, n_channels, n_times).
    """

    foci: Foci
    rows: np.ndarray
    seconds: np.ndarray
    baseline: np.ndarray

    @property
    def peaks(self):
        return self.seconds[..., PEAK].astype(float)


def _discs(scene, seed, count, cm2, mesial=False):
    def make():
        among = True
        if mesial:
            x, y, z = scene.head.warp.to_mni(scene.sheet.position).T
            among = (np.abs(np.abs(x) - 26) < 12) & (y > -35) & (y < 5) & (z < -15)
        centres, strengths = scene.sheet.foci(count, cm2, np.random.default_rng([seed, count, cm2]), among)
        left = scene.sheet.hemi[centres] == "lh"
        return np.vstack([scene.sheet.position[centres].T, left, scene.truth(seed)[0] @ strengths])

    return scene.kept(f"{'mesial' if mesial else 'foci'}-{seed}-{count}-{cm2}", make)


def cortical_foci(scene, seed, count=PER_SIZE, mesial=False):
    """Return `count` foci of each size, over the whole cortex or in the mesial temporal lobe."""
    rows = np.hstack([_discs(scene, seed, count, cm2, mesial) for cm2 in SIZES])
    return Foci(rows[:3].T, np.where(rows[3], "lh", "rh"), np.repeat(SIZES, count), rows[4:])


def deep_foci(scene, seed):
    """Return dipoles in the hippocampi and amygdalae."""
    position = scene.deep[0]
    hemi = np.where(scene.head.warp.to_mni(position)[:, 0] < 0, "lh", "rh")
    return Foci(position, hemi, np.zeros(len(hemi)), scene.truth(seed)[1])


def _brain(scene, seed):
    """Half of the brain's power is from independent dipoles, and half from 600 coherent discs of 10 cm²."""
    parts = scene.truth(seed)[0], _discs(scene, seed, 600, 10)[4:]
    return sum(part @ part.T / np.sum(part**2) for part in parts)


def background(scene, seed, recording=None):
    """Return (256, n_times) volts: simulated, or a real recording of 30 channels carried to the whole net.

    The real one is a conditional simulation: simulated EEG of the same size is corrected, by kriging with the
    covariance of the simulated brain, until it equals the recording at the recording's own electrodes.
    """

    def make():
        brain = _brain(scene, seed)
        variance, axes = np.linalg.eigh(brain)
        root = axes * np.sqrt(variance.clip(0))
        if recording is None:
            return simulate_background(root, 200 * SFREQ, SFREQ, seed=seed)
        raw = mne.io.read_raw(scene.data / RECORDINGS[recording], preload=True)
        known = {name.lower(): name for name in TEN_TEN}
        raw.pick([name for name in raw.ch_names if name.lower() in known]).filter(0.5, None).resample(SFREQ)
        rows, contrasts = (
            scene.rows([known[name.lower()] for name in raw.ch_names]),
            helmert(len(raw.ch_names)),
        )
        real = contrasts @ raw.get_data()
        model = brain + np.eye(len(brain)) * (2 / 15) ** 2 * brain.diagonal().mean()
        made = simulate_background(root, raw.n_times, SFREQ, seed=seed)
        made *= np.median(np.abs(real)) / np.median(np.abs(contrasts @ made[rows]))
        across = model[:, rows] @ contrasts.T
        return made + across @ np.linalg.solve(contrasts @ across[rows], real - contrasts @ made[rows])

    return scene.kept(f"background-{seed}-{recording}", lambda: make().astype(np.float32))


def _on_cap(scene, channels, *arrays):
    rows = np.arange(256) if channels == 256 else scene.rows(CAPS[channels])
    return rows, *(each[rows] - each[rows].mean(axis=0) for each in arrays)


def _seconds(eeg, starts):
    return np.array([eeg[:, start : start + SFREQ] for start in starts])


def _with_spikes(noise, maps):
    return noise - (maps.T[..., None] * WAVE / WAVE[PEAK]).astype(np.float32)


def simulate(scene, seed, foci, channels=256, decibels=10):
    """One spike a focus in simulated background, with a baseline of 30 s.

    The SNR is the focus's mean square at its peak over the background's, across all 256 channels.
    """
    eeg = background(scene, seed)
    maps = foci.maps / foci.maps.std(axis=0) * (eeg - eeg.mean(axis=0)).std() * 10 ** (decibels / 20)
    rows, maps, eeg = _on_cap(scene, channels, maps, eeg)
    starts = np.linspace(30 * SFREQ, eeg.shape[1] - SFREQ, maps.shape[1]).astype(int)
    return Trials(foci, rows, _with_spikes(_seconds(eeg, starts), maps), _seconds(eeg, SFREQ * np.arange(30)))


def plant(scene, seed, foci, recording, channels=64, volts=100e-6):
    """The average of 20 spikes a focus in real background, with a baseline of 20 s.

    A spike has `volts` at its largest channel.
    """
    rows, maps, eeg = _on_cap(scene, channels, foci.maps, background(scene, seed, recording))
    random, last = np.random.default_rng(seed), eeg.shape[1] - SFREQ
    baseline, *events = random.integers(last, size=(1 + maps.shape[1], N_SPIKES))
    noise = np.array([_seconds(eeg, starts).mean(axis=0) for starts in events])
    seconds = _with_spikes(noise, volts * maps / np.abs(maps).max(axis=0))
    return Trials(foci, rows, seconds, _seconds(eeg, baseline))
