"""Speed of sync and cones: python benchmarks/marker_speed.py (peers | sync SECONDS | cones SECONDS)

The peers are timed in the same run, on one thread, and must give the same results. The whole analyses take
2,400 nodes on a sheet behind a random 256-channel kernel, and noise that is read in blocks.
"""

import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from cortisource.connectivity import (
    ConeMethod,
    dfa,
    phase_cones,
    sensor_nodes,
    sync,
    sync_index,
    synchronisation,
)
from cortisource.connectivity.cones import BANDS, find_cones
from cortisource.connectivity.phases import TURN, radians
from cortisource.recording import filters, make_recording

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from marker_references import cones_in_numpy, sheet, sync_in_numpy

RANDOM = np.random.default_rng(0)


def timed(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def phases_of(count, n_times, taps):
    return np.angle(
        filters.Analytic.of(RANDOM.standard_normal((count, n_times + 2 * len(taps))), taps).signals()
    )


def sync_peer(name, band):
    a, b = phases_of(16, 45000, filters.windowed_taps(band[:2], 250)).astype(float).reshape(2, 8, -1)
    window = round(band.window * 250)
    ours, found = timed(lambda: sync_index(a, b, window=window), 9)
    theirs, expected = timed(lambda: [sync_in_numpy(x, y, window) for x, y in zip(a, b, strict=True)])
    np.testing.assert_allclose(found, expected, atol=1e-12)
    print(f"SI, {name}: {1e3 * ours:.2f} ms, NumPy {1e3 * theirs:.0f} ms, {theirs / ours:.0f}×")


def cone_peer():
    nodes, band = sensor_nodes(sheet(20, 20)), BANDS["ripple"]
    phases = np.rint(phases_of(400, 11000, filters.equiripple_taps(band, 1000.0)) * (TURN / 2 / np.pi))
    phases = phases.astype(np.int64).astype(np.int32)
    single = radians(phases).astype(np.float32)
    ours, found = timed(lambda: find_cones(phases, nodes, band, 1000.0, ConeMethod(), (0, 11000))[0])
    theirs, expected = timed(lambda: cones_in_numpy(single, nodes, band, 1000.0))
    assert np.mean(found != expected) < 1e-5 < np.mean(found != 0)
    print(f"Cones: {1e3 * ours:.0f} ms, NumPy {1e3 * theirs:.0f} ms, {theirs / ours:.0f}×")


def dfa_peers(label, scales):
    import fathon
    import neurokit2
    import nolds

    series = RANDOM.standard_normal((20, 22500))

    def by_fathon(x):
        analysis = fathon.DFA(fathon.fathonUtils.toAggregated(x))
        analysis.computeFlucVec(scales, revSeg=False, polOrd=1)
        return analysis.fitFlucVec()[0]

    peers = {
        "fathon": by_fathon,
        "nolds": lambda x: nolds.dfa(x, scales, overlap=False, fit_exp="poly"),
        "NeuroKit2": lambda x: neurokit2.fractal_dfa(x, scale=scales, overlap=False)[0],
    }
    ours, found = timed(lambda: [dfa(x, scales, pooling="rms").alpha for x in series], 5)
    for name, peer in peers.items():
        theirs, expected = timed(lambda peer=peer: [peer(x) for x in series], 2)
        gap = np.abs(np.subtract(found, expected)).max()
        times = f"{1e3 * ours:.1f} ms, {name} {1e3 * theirs:.0f} ms"
        print(f"DFA, {label}: {times}, {theirs / ours:.0f}×, |Δα| ≤ {gap:.0e}")


def whole(kind, seconds):
    sfreq, noise = 250 if kind == "sync" else 1000, 1e-5 * RANDOM.standard_normal((256, 50_000))
    nodes = replace(sensor_nodes(sheet(48, 50)), kernel=RANDOM.standard_normal((2400, 256)))
    short = make_recording(noise[:, :5000], [f"C{k}" for k in range(256)], sfreq)
    n_times = round(seconds * sfreq)
    long = replace(
        short,
        n_times=n_times,
        spans=np.array([[0, n_times]]),
        _reader=lambda _, first, stop: noise.take(np.arange(first, stop), axis=1, mode="wrap"),
    )
    work = synchronisation if kind == "sync" else lambda *both: phase_cones(*both, BANDS["ripple"])
    work(short, nodes)
    took, _ = timed(lambda: work(long, nodes), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"{kind}, {seconds:g} s, {numba.get_num_threads()} threads: {took:.1f} s, {peak:.2f} GB")


def main():
    if sys.argv[1] != "peers":
        whole(sys.argv[1], float(sys.argv[2]))
        return
    import fathon  # noqa: F401 (its threads can only be limited once it is loaded)

    with threadpool_limits(1):
        for name, band in sync.BANDS.items():
            sync_peer(name, band)
        cone_peer()
        for label, scales in (("published scales", sync.SCALES), ("short scales", sync.SHORT_SCALES)):
            dfa_peers(label, np.rint(125 * np.array(scales)).astype(np.int64)[:17])


if __name__ == "__main__":
    main()
