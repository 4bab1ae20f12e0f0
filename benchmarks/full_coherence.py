"""All pairs against mne-connectivity: python benchmarks/full_coherence.py [PEER_NODES]

Both get the same waveforms of 2,400 nodes in 56 epochs, and give the five band means of 70 frequencies. Ours
also gives imaginary coherence and wPLI in that time. With PEER_NODES, the peer gets only that many nodes, and
its time is scaled by the number of pairs.
"""

import resource
import sys
import time

import numpy as np
from mne_connectivity import spectral_connectivity_epochs

from cortisource.connectivity import connect_pairs, epoch_spectra
from cortisource.connectivity.spectra import BANDS

N_NODES, N_EPOCHS, SFREQ = 2400, 56, 250


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return result, time.perf_counter() - wall, time.process_time() - cpu, peak


def ours(data):
    spectra = epoch_spectra(data, SFREQ, bands=list(BANDS.values()))
    return [connect_pairs(spectra, band) for band in range(len(BANDS))]


def main():
    n = int(sys.argv[1]) if len(sys.argv) > 1 else N_NODES
    random = np.random.default_rng(0)
    data = random.standard_normal((N_NODES, 256)) @ random.standard_normal((N_EPOCHS, 256, SFREQ))
    ours(data[:, :10])  # compiles the kernel
    found, wall, cpu, peak = timed(lambda: ours(data))
    print(
        f"cortisource, {N_NODES} nodes: {wall:.2f} s ({cpu:.2f} s of CPU), process peak {peak:.2f} GB",
        flush=True,
    )

    first, second = np.triu_indices(N_NODES, 1)
    shared = second < n
    found = np.array([band["coherence"][shared] for band in found]).T
    low, high = zip(*BANDS.values(), strict=True)
    options = {"mode": "fourier", "fmin": low, "fmax": high, "faverage": True, "verbose": "error"}
    pairs = first[shared], second[shared]
    theirs, peer_wall, peer_cpu, peak = timed(
        lambda: spectral_connectivity_epochs(data[:, :n], method="coh", indices=pairs, sfreq=SFREQ, **options)
    )
    print(
        f"mne-connectivity, {n} nodes: {peer_wall:.1f} s ({peer_cpu:.1f} s of CPU), process peak {peak:.2f} "
        "GB"
    )
    scale = len(shared) / shared.sum()
    how = "measured" if scale == 1 else f"extrapolated from {1 / scale:.0%} of the pairs"
    print(f"Ratio: {scale * peer_wall / wall:.0f} in time, {scale * peer_cpu / cpu:.0f} in CPU ({how})")
    print(f"Largest difference: {np.abs(found - theirs.get_data()).max():.1e}")


if __name__ == "__main__":
    main()
