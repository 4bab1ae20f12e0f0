"""Times reruns against the first run, on simulated EEG with 64 channels.

    python benchmarks/rerun.py [--t1 FILE | --head DIR] [--resolution SIZE] [--analyses NAMES]

Each run is a process of its own, so its time includes starting Python and the imports. Without a head, the
first run builds the template.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from cortisource.simulation.eeg import simulate_background, simulate_spikes

SFREQ, SECONDS, NET = 250.0, 120, "biosemi64"
BAND = "[coherence]\nbands = {alpha = [8, 13]}\n"
# Each differs from the one before it in what its name says.
RUNS = {
    "first run": BAND.replace("13", "12"),
    "unchanged": BAND.replace("13", "12"),
    "changed band": BAND,
    "changed bad channel": f'bads = ["Cz"]\n{BAND}',
}


def write_recording(path: Path) -> None:
    """Write spikes over a background. The lead field is random, as only the time matters."""
    names, n_times = mne.channels.make_standard_montage(NET).ch_names, round(SECONDS * SFREQ)
    gain = np.random.default_rng(0).standard_normal((len(names), 300))
    spikes, events = simulate_spikes(gain[:, 0], n_times, SFREQ, count=15, seed=1)
    data = spikes + simulate_background(gain, n_times, SFREQ, seed=2)
    raw = mne.io.RawArray(data, mne.create_info(names, SFREQ, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(events, 0, "spike")).save(path, verbose="error")


def main() -> None:
    """Print each run's time, its ratio to the first, and the stages that it computed."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--t1")
    parser.add_argument("--head")
    parser.add_argument("--resolution", default="default")
    parser.add_argument("--analyses", default="sources,coherence")
    given = {key: value for key, value in vars(parser.parse_args()).items() if value}
    flags = [f"--{key}={value}" for key, value in given.items()]
    flags += [] if given.keys() & {"t1", "head"} else ["--template"]
    with TemporaryDirectory() as name:
        folder, seconds = Path(name), {}
        write_recording(folder / "a_raw.fif")
        for title, settings in RUNS.items():
            common = f'eeg = "a_raw.fif"\nelectrodes = "{NET}"\nevents = "spike"\nout = "out"\n'
            (folder / "patient.toml").write_text(common + settings)
            start = time.perf_counter()
            command = [sys.executable, "-m", "cortisource", "run", f"{folder}/patient.toml", *flags]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            seconds[title] = time.perf_counter() - start
            computed = ", ".join(json.loads((folder / "out/summary.json").read_bytes())["computed"])
            ratio = seconds[title] / seconds["first run"]
            print(f"{title:20} {seconds[title]:6.1f} s {ratio:6.3f}  {computed or 'nothing'}", flush=True)


if __name__ == "__main__":
    main()
