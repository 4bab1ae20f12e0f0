"""What do the markers flag in real EEG? python benchmarks/marker_real.py DATA

All is at the electrodes. No scalp recording here is fast enough for ripples, so the tests of power and
burstiness meet real muscle in the highest band that each allows.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from marker_scenes import foci

from cortisource import connectivity, headmodel, recording
from cortisource.connectivity import ConeOptions, SyncOptions, map_cones, map_synchrony

FILES = {
    "rest": ("rest/rest.edf", "rest/cap.xyz"),
    "task": ("task/eeglab_data.set", None),
    "ecog-onset": ("ecog-onset/sample_ecog.edf", "ecog-onset/sample_ecog_electrodes.tsv"),
    "routine": ("routine/routine.edf", None),
    "whole-seizure": ("whole-seizure/*.fif", None),
}
BANDS = {"rest": (30, 45), "task": (30, 45), "routine": (30, 45), "whole-seizure": (28, 36)}


def read(folder, name):
    file, electrodes = FILES[name]
    eeg = recording.read_recording(next(folder.glob(file)))
    cap = headmodel.find_electrodes(
        eeg.good, digitised=eeg.digitised, source=electrodes and folder / electrodes
    )
    return eeg.pick(cap.names), cap


def flags(found, columns):
    """The maps that have a flag, with their channels; and how many more passed only the first test."""
    (space,), said = found.spaces, []
    for column in (tested := [column for column in space.tests if column.startswith(columns)]):
        flagged, explained = space.flagged(column), space.tests[column].explained
        if flagged.any():
            said.append(f"{column} {flagged.sum()} ({space.labels[space.place(column)]})")
        if column in space.broadband and space.broadband[column][peak := np.nanargmax(space.maps[column])]:
            said.append(f"[{column}: peak at {space.labels[peak]} is broadband]")
        if column in space.broadband and explained is not None:
            said.append(f"[{explained.sum()} unflagged by the flanks]")
    return f"{sum(space.flagged(column).any() for column in tested)} of {len(tested)} maps: {', '.join(said)}"


def planted(eeg, cap, seed):
    """Simulated synchrony at seven electrodes, twice as strong as the real gamma there."""
    data = eeg.crop(0, 182).read()
    data -= data.mean(axis=0)
    hertz, nodes = np.fft.rfftfreq(data.shape[1], 1 / eeg.sfreq), connectivity.sensor_nodes(cap.positions)
    centre = np.random.default_rng(seed).choice(np.flatnonzero(nodes.interior))
    near = [centre, *nodes.neighbours[centre]]
    size = np.fft.irfft(np.fft.rfft(data[near]) * ((hertz >= 30) & (hertz <= 50))).std()
    data[near] += 2 * size * foci.simulate_sync_focus(7, data.shape[1], eeg.sfreq, seed=seed)
    chosen = recording.select_eeg(recording.make_recording(data, eeg.names, eeg.sfreq), cap)
    found = map_synchrony(chosen, None, SyncOptions(bands={"gamma": (30, 50, 0.08)}))
    return found.spaces[0].flagged("dfa_short_gamma")[near].any()


def main():
    warnings.simplefilter("ignore")
    for name in FILES:
        eeg, cap = read(Path(sys.argv[1], "eeg"), name)
        chosen = recording.select_eeg(eeg, cap)
        bands = {"bands": {"gamma": BANDS[name]}, "rate": 250} if name in BANDS else {}
        for null in ("spectrum", "matched")[name in ("routine", "whole-seizure") :]:
            if name in ("rest", "task", "ecog-onset"):
                print(name, null, "sync", flags(map_synchrony(chosen, None, SyncOptions(null=null)), ""))
            found = map_cones(chosen, None, ConeOptions(null=null, shuffles=0, **bands))
            print(name, null, "cones", flags(found, "cone_"))
        print(name, "ripples", flags(found, ("band_power_", "burstiness_")))
        if name in ("rest", "task"):
            print(
                name,
                "planted synchrony",
                sum(planted(eeg, cap, seed) for seed in range(8)),
                "of 8",
                flush=True,
            )


if __name__ == "__main__":
    main()
