"""Time and peak memory of a default run on a day of simulated EEG, beside a run on 20 minutes of it.

python benchmarks/long_recording.py [--hours 24] [--spikes 2000] [--only plain|events] [arguments of run]

The EDF+ file has 64 channels at 250 Hz: 2.8 GB a day, or 11 GB if it were loaded. It is written to a
temporary folder and deleted afterwards. Add ``--head DIR`` to include the sources.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from scipy.signal import lfilter

CAP = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
NAMES, SFREQ, SHORT_SECONDS, STAMP_BYTES = list(CAP), 250, 1200, 32
SPIKE_UV = [-150 * np.exp(-np.linalg.norm(place - CAP["T7"]) / 0.06) for place in CAP.values()]


def edf_header(seconds: int) -> bytes:
    n = len(NAMES) + 1
    fixed = (
        "0",
        "X X X X",
        "Startdate X X X X",
        "01.01.85",
        "00.00.00",
        256 * (n + 1),
        "EDF+C",
        seconds,
        1,
        n,
    )
    text = "".join(f"{v:<{w}}" for v, w in zip(fixed, (8, 80, 80, 8, 8, 8, 44, 8, 8, 4), strict=True))
    limits = ([value] * n for value in (-3276.8, 3276.7, -32768, 32767))
    samples, blank = [SFREQ] * len(NAMES) + [STAMP_BYTES // 2], [""] * n
    columns = ([*NAMES, "EDF Annotations"], blank, ["uV"] * n, *limits, blank, samples, blank)
    for column, width in zip(columns, (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        text += "".join(f"{value:<{width}}" for value in column)
    return text.encode()


def simulate(folder: Path, seconds: int, n_spikes: int) -> None:
    """Write ``eeg.edf`` and ``spikes.tsv``: a background that repeats, shifted, and left temporal spikes."""
    random = np.random.default_rng(0)
    background = lfilter([4.0], [1, -0.95], random.standard_normal((len(NAMES), SHORT_SECONDS * SFREQ)))
    spiking = np.sort(random.choice(np.arange(3, seconds - 3, 4), n_spikes, replace=False))
    shape = np.exp(-0.5 * ((np.arange(SFREQ) / SFREQ - 0.5) / 0.015) ** 2)
    spike = np.outer(SPIKE_UV, shape)
    with (folder / "eeg.edf").open("wb") as file:
        file.write(edf_header(seconds))
        for first in range(0, seconds, SHORT_SECONDS):
            records = np.roll(background, first + 7, axis=1).reshape(len(NAMES), -1, SFREQ).swapaxes(0, 1)
            records[spiking[(spiking >= first) & (spiking < first + SHORT_SECONDS)] - first] += spike
            for second, record in zip(range(first, seconds), (10 * records).astype("<i2"), strict=False):
                file.write(record.tobytes() + (b"+%d\x14\x14" % second).ljust(STAMP_BYTES, b"\0"))
    np.savetxt(folder / "spikes.tsv", spiking + 0.5, "%.1f", header="onset", comments="")


def measure(folder: Path, arguments: list[str]) -> str:
    """Run in a process of its own, and return the cells of its row."""
    command = [sys.executable, "-m", "cortisource", "run", "--eeg", "eeg.edf", "--out", "out", *arguments]
    begun = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"the run failed: {' '.join(command)}")
    wall, peak = time.perf_counter() - begun, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    summary = json.loads((folder / "out/summary.json").read_bytes())
    stages, said = summary["seconds"], "{verdict}, {events} events".format(**summary["conclusion"])
    (folder / "out").rename(tempfile.mkdtemp(dir=folder))
    longest = ", ".join(f"{name} {stages[name]:.0f}" for name in sorted(stages, key=stages.get)[:-5:-1])
    return f"{wall:.0f} | {usage.ru_utime + usage.ru_stime:.0f} | {peak:.2f} | {longest} | {said}"


def main() -> None:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--spikes", type=int, default=2000)
    parser.add_argument("--only", choices=("plain", "events"))
    options, arguments = parser.parse_known_args()
    arguments = [str(Path(word).resolve()) if Path(word).exists() else word for word in arguments]
    print(
        "| Hours | Events | Time (s) | CPU (s) | Peak (GB) | Longest stages (s) | Found |\n"
        + "|---" * 7
        + "|"
    )
    long = round(3600 * options.hours)
    for seconds in (SHORT_SECONDS, long):
        n_spikes = max(round(options.spikes * seconds / long), 10)
        with tempfile.TemporaryDirectory() as name:
            simulate(Path(name), seconds, n_spikes)
            for kind, count, events in (("plain", 0, []), ("events", n_spikes, ["--events", "spikes.tsv"])):
                if options.only in (None, kind):
                    row = measure(Path(name), [*events, *arguments])
                    print(f"| {seconds / 3600:.2g} | {count} | {row} |", flush=True)


if __name__ == "__main__":
    main()
