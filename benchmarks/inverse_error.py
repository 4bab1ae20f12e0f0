"""Localisation error of each inverse on simulated foci: python benchmarks/inverse_error.py [HEAD_FOLDER]

The EEG is made with another mesh, another skull conductivity and displaced electrodes than the inverse knows.
"""

import sys

import numpy as np

from cortisource import headmodel
from cortisource.inverse import depth_weights, make_inverse, shrink_covariance
from cortisource.simulation import focus_weights, simulate_background

N_FOCI, NOISE_SAMPLES = 200, 6000
CASES = [("eloreta", 0), ("sloreta", 0), ("mn", 0), ("mn", 0.8), ("csl", 0), ("csl", 0.8), ("scsl", 0)]


def main():
    random = np.random.default_rng(0)
    head = headmodel.read_head(sys.argv[1]) if len(sys.argv) > 1 else headmodel.make_template_head()
    patches = head.patches
    cap = headmodel.find_electrodes([f"E{number}" for number in range(1, 257)])
    electrodes = headmodel.fit_electrodes(head, cap).positions
    model = headmodel.patch_lead_field(head, electrodes, resolution=3.0)
    displaced = electrodes + random.normal(0, 2, electrodes.shape).clip(-4, 4)
    truth = headmodel.patch_lead_field(head, displaced, resolution=4.0, conductivity={"skull": 0.015}).gain
    foci = random.choice(len(patches), N_FOCI, replace=False)
    topographies = truth @ np.column_stack([focus_weights(patches, focus) for focus in foci])

    print("Median and 90th percentile of the error in mm, and the share in the wrong hemisphere")
    for step, decibels in ((1, 10), (1, 0), (4, 10)):
        background = simulate_background(truth[::step], 2 * NOISE_SAMPLES, 250)
        baseline, noise = np.hsplit(background - background.mean(axis=0), 2)
        signal = topographies[::step] - topographies[::step].mean(axis=0)
        data = signal * noise.std() * 10 ** (decibels / 20) / signal.std(axis=0)
        data += noise[:, :: NOISE_SAMPLES // N_FOCI]
        # α is chosen as for the second around a spike, of which the spike fills about a twentieth.
        moment = 0.05 * data @ data.T / N_FOCI + 0.95 * np.cov(noise)
        print(f"{len(data)} channels, {decibels} dB")
        for method, depth in CASES:
            inverse = make_inverse(
                model.gain[::step],
                method,
                adjacency=patches.adjacency,
                data_moment=moment,
                noise_cov=shrink_covariance(np.cov(baseline)),
                weights=depth_weights(model.field[::step], depth) if depth else None,
            )
            found = np.abs(inverse.apply(data)).argmax(axis=0)
            error = np.linalg.norm(patches.position[found] - patches.position[foci], axis=1)
            across = np.mean(patches.hemi[found] != patches.hemi[foci])
            median, tail = np.quantile(error, [0.5, 0.9])
            print(f"  {method:8} depth {depth:3} {median:5.1f} {tail:6.1f} {across:6.1%}")


if __name__ == "__main__":
    main()
