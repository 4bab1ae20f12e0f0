"""How often the region of the maximum holds a simulated focus: python benchmarks/uncertainty.py HEAD_FOLDER

The EEG is made with another mesh, other conductivities and a displaced cap than the inverse knows.
"""

import sys

import numpy as np

from cortisource import headmodel
from cortisource.inverse import make_inverse, shrink_covariance
from cortisource.inverse.stability import bootstrap_weights, stability
from cortisource.simulation import focus_weights, simulate_background

N_FOCI, N_SPIKES, REPEATS, SPACING = 200, 30, 500, 100


def main():
    random, head = np.random.default_rng(0), headmodel.read_head(sys.argv[1])
    patches = head.patches
    cap = headmodel.find_electrodes([f"E{number}" for number in range(1, 129)], source="GSN-HydroCel-128")
    positions = headmodel.fit_electrodes(head, cap).positions
    gain = headmodel.patch_lead_field(head, positions).gain
    changes = headmodel.gain_changes(head, positions, 5, vary=["skull", "electrodes"])
    exact = headmodel.patch_lead_field(head, positions, conductivity={"skull": 0.005}).gain - gain
    miss = np.linalg.norm(changes["Skull conductivity × 0.5"] - exact) / np.linalg.norm(exact)
    print(f"The coarse mesh misses the change from halving the skull's conductivity by {miss:.0%} of it")

    displaced = positions + random.normal(0, 2, positions.shape).clip(-4, 4)
    truth = headmodel.patch_lead_field(head, displaced, resolution=3.0, conductivity={"skull": 0.015}).gain
    background = simulate_background(truth, 2 * N_SPIKES * SPACING * 10, 250)
    baseline, noise = np.hsplit(background - background.mean(axis=0), 2)
    covariance, noise = np.cov(baseline) / N_SPIKES, noise[:, :: SPACING // 4]
    foci = random.choice(len(patches), N_FOCI, replace=False)
    signals = (truth - truth.mean(axis=0)) @ np.column_stack([focus_weights(patches, f) for f in foci])
    weights = np.vstack([np.ones(N_SPIKES), bootstrap_weights(N_SPIKES, REPEATS)]) / N_SPIKES

    print("dB of the average, varied, median radius (mm), share with: the centre, the focus, within 10 mm")
    for decibels in (10, 20):
        scaled = signals * noise.std() / np.sqrt(N_SPIKES) * 10 ** (decibels / 20) / signals.std(axis=0)
        # α is chosen as for the second around a spike, of which the spike fills about a twentieth.
        options = {"data_moment": 0.05 * scaled @ scaled.T / N_FOCI + covariance}
        options["noise_cov"] = shrink_covariance(covariance)
        kernels = [make_inverse(gain + change, **options).kernel for change in (0, *changes.values())]
        rows = {"spikes": [], "spikes, skull, cap": []}
        for focus, signal in zip(foci, scaled.T, strict=True):
            spikes = signal[:, None] + random.choice(noise, N_SPIKES, replace=False, axis=1)
            maxima = np.array([np.abs(weights @ (kernel @ spikes).T).argmax(axis=1) for kernel in kernels])
            for found, models in zip(rows.values(), (maxima[:1], maxima), strict=True):
                region = stability(models, len(patches), level=0.95).region
                peak, centre = np.linalg.norm(
                    patches.position[region] - patches.position[[maxima[0, 0], focus], None], axis=2
                )
                touched = focus_weights(patches, focus)[region].any()
                found.append((peak.max(), region[focus], touched, centre.min() <= 10))
        for name, found in rows.items():
            radius, *shares = np.transpose(found)
            print(f"{decibels:3} {name:20} {np.median(radius):4.0f}", *(f"{s.mean():5.0%}" for s in shares))


if __name__ == "__main__":
    main()
