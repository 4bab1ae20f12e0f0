"""Clusters, the detector and links on simulated EEG: python benchmarks/spike_validation.py [HEAD_FOLDER]

The EEG is made with another mesh, another skull conductivity and displaced electrodes than the inverse knows.
"""

import sys

import numpy as np
from scipy.stats import binomtest

from cortisource import headmodel
from cortisource.connectivity import contrast_pairs, epoch_spectra, lagged_links, make_areas
from cortisource.connectivity.pairs import pair_nodes
from cortisource.inverse import make_inverse
from cortisource.recording import detect_spikes, group_spikes, make_recording
from cortisource.simulation.eeg import focus_weights, simulate_background, spike_waveform

SFREQ, NAMES = 250, [f"E{number}" for number in range(1, 257)]
N_EPOCHS, BANDS, PERMUTATIONS = 56, [(4, 7), (8, 12)], 99


def peak_of(topography, volts):
    return volts * topography / np.abs(topography).max()


def clusters(patches, truth, runs=6):
    print(
        "Peak µV | spikes in a cluster | in a wrong one | runs with 2 clusters | 90% error (ms) | detected "
        "| false"
    )
    peaks, times = np.arange(3, 93, 3.0), np.arange(96 * SFREQ) / SFREQ
    kinds = (np.arange(len(peaks)) % 3 == 0).astype(int)
    for size in (0, 40, 60, 100, 200):
        kept, wrong, two, errors, hits, false = 0, 0, 0, [], 0, 0
        for run in range(runs):
            random = np.random.default_rng(run)
            data = simulate_background(truth, len(times), SFREQ, seed=run)
            for kind, focus in enumerate(random.choice(len(patches), 2)):
                course = sum(
                    random.uniform(0.8, 1.2) * spike_waveform(times - t) for t in peaks[kinds == kind]
                )
                data -= np.outer(peak_of(truth @ focus_weights(patches, focus), 1e-6 * size), course)
            recording = make_recording(data, NAMES, SFREQ)
            spikes = group_spikes(recording, peaks + random.uniform(-0.06, 0.06, len(peaks)))
            members = [kinds[spikes.cluster == k] for k in range(1, spikes.n_clusters + 1)]
            kept += sum(map(len, members))
            wrong += sum(len(member) - np.bincount(member).max() for member in members)
            two += spikes.n_clusters == 2
            errors += list(np.abs(spikes.peaks - peaks)[spikes.cluster > 0])
            near = [size > 0 and np.abs(peaks - c.onset).min() < 0.03 for c in detect_spikes(recording)]
            hits, false = hits + sum(near), false + len(near) - sum(near)
        total, error = runs * len(peaks), f"{1e3 * np.percentile(errors, 90):.0f}" if errors else "-"
        print(
            f"{size} | {kept / total:.0%} | {wrong} | {two} of {runs} | {error} | {hits / total:.0%} | "
            f"{false}"
        )


def links(patches, gain, truth):
    areas = make_areas(patches.hemi, patches.brodmann, patches.normal)
    operator = areas.weights @ make_inverse(gain, "eloreta", snr=3).kernel
    centres, n = areas.mean(patches.position), len(areas.names)
    apart = np.linalg.norm(centres[:, None] - centres, axis=2)
    large = (areas.weights != 0).sum(axis=1) >= 10
    choices = np.argwhere((apart > 60) & large & large[:, None])
    ends = pair_nodes(np.arange(n * (n - 1) // 2), n)
    random = np.random.default_rng(0)
    pool = operator @ simulate_background(truth, 300 * SFREQ, SFREQ)
    root = np.linalg.cholesky(np.cov(pool) + 1e-12 * pool.var() * np.eye(n))
    shape = np.sqrt(
        np.mean(np.abs(np.fft.rfft(pool.reshape(n, -1, SFREQ))) ** 2, axis=(0, 1)) / pool.var() / SFREQ
    )

    def background():
        """Fresh epochs with the covariance and spectrum of the simulated background in the areas."""
        white = random.standard_normal((N_EPOCHS, n, SFREQ))
        return root @ np.fft.irfft(np.fft.rfft(white) * shape, SFREQ)

    def tests(added):
        first, second = (epoch_spectra(background() + extra, SFREQ, bands=BANDS) for extra in (added, 0))
        options = {"permutations": PERMUTATIONS, "seed": int(random.integers(2**31))}
        yield lagged_links(first, **options)
        yield from (contrast_pairs(first, second, paired=paired, **options) for paired in (True, False))

    def rates(flags):
        intervals = (
            binomtest(int(sum(column)), len(column)).proportion_ci() for column in np.transpose(flags)
        )
        return " | ".join(
            f"{mean:.1%} ({low:.1%}–{high:.1%})"
            for mean, (low, high) in zip(np.mean(flags, axis=0), intervals, strict=True)
        )

    def linked(test):
        return ((test.p <= 0.05) & (test.z > 0))[-2:].any(axis=(0, 1))

    print("Runs with a flag (95% interval): lagged links | against pre-spike | against spike-free")
    print(
        "Independent sources, any flag |", rates([[t.p.min() <= 0.05 for t in tests(0)] for _ in range(300)])
    )
    times, flags = np.arange(SFREQ) / SFREQ - 0.5, []
    for focus in random.choice(len(patches), 200):
        spike = np.outer(
            operator @ peak_of(truth @ focus_weights(patches, focus), 1e-4), spike_waveform(times)
        )
        flags.append([linked(t).any() for t in tests(random.uniform(0.8, 1.2, (N_EPOCHS, 1, 1)) * spike)])
    print("One spiking focus, any link |", rates(flags), flush=True)
    for size in (5, 10, 20):
        flags, distances = [], []
        for a, b in choices[random.choice(len(choices), 30)]:
            phase = random.uniform(0, 2 * np.pi, (N_EPOCHS, 1, 1)) + 2 * np.pi * 6 * times
            added = sum(
                (operator @ peak_of(truth @ areas.weights[area], 1e-6 * size))[:, None]
                * np.cos(phase - 2 * np.pi * 6 * lag)
                for area, lag in ((a, 0), (b, 0.025))
            )
            found = list(tests(added))
            flags.append([linked(t)[ends.tolist().index(sorted([a, b]))] for t in found])
            c, d = ends[found[1].z[1:].max(axis=(0, 1)).argmax()]
            distances.append(min(apart[a, c] + apart[b, d], apart[a, d] + apart[b, c]) / 2)
            flags[-1].append(linked(found[0]).mean())
        flags = np.array(flags, float)
        print(
            f"Two areas of {size} µV, 25 ms apart at 6 Hz, that pair | {rates(flags[:, :3])} | pairs linked "
            f"{np.median(flags[:, 3]):.1%} | clearest link "
            f"{np.median(distances):.0f} mm off"
        )


def lead_fields(head):
    electrodes = headmodel.fit_electrodes(head, headmodel.find_electrodes(NAMES)).positions
    displaced = electrodes + np.random.default_rng(0).normal(0, 2, electrodes.shape).clip(-4, 4)
    truth = headmodel.patch_lead_field(head, displaced, resolution=4.0, conductivity={"skull": 0.015})
    return headmodel.patch_lead_field(head, electrodes, resolution=3.0).gain, truth.gain


if __name__ == "__main__":
    head = headmodel.read_head(sys.argv[1]) if len(sys.argv) > 1 else headmodel.make_template_head()
    gain, truth = lead_fields(head)
    clusters(head.patches, truth)
    links(head.patches, gain, truth)
