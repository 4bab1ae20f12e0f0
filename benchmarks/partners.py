"""Lagged partners of simulated foci in real background EEG.

    python benchmarks/partners.py DATA WORK [TABLE ...] [--head HEAD] [--template HEAD] [--runs N] [--seed N]

DATA, WORK and the heads are those of localisation.py, as is the patient: MNE's BEM on FreeSurfer's cortex,
against the product's own head and lead field. Each run draws its places, and its times in ``eeg/rest`` or
``eeg/task``. The seed patch is where the product locates the average.
"""

import argparse
import time
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
from localisation_judge import OWN, TEMPLATE, Model, show
from localisation_scene import BEM, NAMES, TEN_TEN, Scene, kept_head
from localisation_trials import CAPS, RECORDINGS, SFREQ, background, cortical_foci
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfiltfilt

from cortisource import headmodel
from cortisource.connectivity import CoherenceOptions, Seed, map_partners, pairs
from cortisource.inverse import Imager, InverseOptions
from cortisource.recording import Activity, Recording, estimate_noise
from cortisource.simulation.eeg import spike_waveform

TIMES = np.arange(-SFREQ, SFREQ) / SFREQ
NEAR_MM, APART_MM, RHYTHM_HZ = 20, 40, (4, 7)


@dataclass(frozen=True)
class Case:
    """`volts` is the focus at its largest channel, and `size` the second source's largest against that."""

    channels: int = 64  # or 30 for the electrodes at which the background was recorded
    template: bool = False
    adjacent: bool = False  # the second source is the nearest of the foci, and else over 40 mm away
    count: int = 20  # spikes, or seconds of a rhythm
    volts: float = 150e-6
    size: float = 0.5
    lag: float = 0.02  # of either sign
    aligned: bool = False  # the larger half of twice as many spikes, each cut at its own peak
    seed_off_mm: float = 0
    rhythm: bool = False
    baseline: bool = True
    independent: bool = False  # the second source has a rhythm of its own


class Bench:
    def __init__(self, scene, template, runs, seed):
        self.scene, self.template, self.runs, self.seed = scene, template, runs, seed
        self.foci, self.caps = cortical_foci(scene, BEM, 50 + (seed == 0)), {}
        self.eeg = {name: background(scene, BEM, name) for name in RECORDINGS}

    def rows(self, channels, recording):
        if channels != 30:
            return np.arange(256) if channels == 256 else self.scene.rows(CAPS[channels])
        known = {name.lower(): name for name in TEN_TEN}
        own = mne.io.read_raw(self.scene.data / RECORDINGS[recording]).ch_names
        return self.scene.rows([known[name.lower()] for name in own if name.lower() in known])

    def cap(self, case, recording):
        """Return the rows of a cap, and the imager for it with the noise of that recording."""
        if (key := (case.channels, case.template, recording)) not in self.caps:
            model = Model(self.scene, TEMPLATE if case.template else OWN, self.template)
            rows = self.rows(case.channels, recording)
            noise = estimate_noise(np.hsplit(self.eeg[recording][rows, : 30 * SFREQ], 30))
            fit = SimpleNamespace(names=NAMES, quality={"template_cap": model.standard_net})
            names, activity = tuple(NAMES[row] for row in rows), Activity(noise, whitening=noise)
            self.caps[key] = rows, Imager(model.head, fit, model.field, names, activity, InverseOptions())
        return self.caps[key]

    def simulate(self, case, run):
        """Return the imager, the seed, the rows of both sources among the foci, and the true lag."""
        random, recording = np.random.default_rng([self.seed, run]), list(RECORDINGS)[run % 2]
        (rows, imager), position = self.cap(case, recording), self.foci.position
        a = random.integers(len(position))
        distance = np.linalg.norm(position - position[a], axis=1)
        b = np.argsort(distance)[1] if case.adjacent else random.choice(np.flatnonzero(distance >= APART_MM))
        maps = self.foci.maps[rows][:, [a, b]] - self.foci.maps[rows][:, [a, b]].mean(axis=0)
        maps *= case.volts * np.array([1, case.size]) / np.abs(maps).max(axis=0)
        lag, make = case.lag * random.choice([-1, 1]), rhythm if case.rhythm else spikes
        data, seen, more = make(case, self.eeg[recording][rows], maps, lag, imager.names, random)
        patch = imager.locator.locate(seen).patch
        if case.seed_off_mm:
            patches = imager.head.patches.position
            off = np.linalg.norm(patches - patches[patch], axis=1) - case.seed_off_mm
            patch = random.choice(np.argsort(np.abs(off))[:20])
        return imager, Seed("focus", patch, as_epochs(data, imager.names), **more), (a, b), lag

    def outcomes(self, case):
        for run in range(self.runs):
            imager, seed, truth, lag = self.simulate(case, run)
            start = time.process_time()
            found = map_partners(imager, [seed], CoherenceOptions())
            yield found, truth, 1000 * lag, time.process_time() - start

    def detection(self, case):
        """The last five columns are of the partners within 20 mm."""
        hits, errors, sides, flagged, elsewhere, seconds = [], [], [], 0, 0, []
        for found, truth, lag, took in self.outcomes(case):
            points = np.reshape([own.focus.position_mm for own in found.partners], (-1, 3))
            points = self.scene.head.warp.from_mni(points) if case.template and len(points) else points
            off = list(np.linalg.norm(points - self.foci.position[truth[1]], axis=1))
            hits += [(own, lag) for own, mm in zip(found.partners, off, strict=True) if mm <= NEAR_MM][:1]
            errors += off[:1]
            flagged += found.quality["focus"]["outcome"] in ("partner", "unplaced")
            elsewhere += any(mm > NEAR_MM for mm in off)
            hemi = self.foci.hemi[truth[1]]
            sides += [own.focus.side == {"lh": "right", "rh": "left"}[hemi] for own in found.partners]
            seconds.append(took)
        told = [(own.direction == "follows") == (lag > 0) for own, lag in hits if own.direction != "unknown"]
        held = [own.interval_ms[0] <= lag <= own.interval_ms[1] for own, lag in hits]
        return {
            "Lag detected": f"{flagged / self.runs:.0%}",
            "Within 20 mm": f"{len(hits) / self.runs:.0%}",
            "One further off": f"{elsewhere / self.runs:.0%}",
            "Median error (mm)": f"{np.median(errors or np.nan):.0f}",
            "Wrong side": f"{sum(sides)} of {len(sides)}",
            "Direction right, wrong, none": f"{sum(told)}, {told.count(False)}, {len(hits) - len(told)}",
            "Lag error (ms)": f"{np.median([abs(own.lag_ms - lag) for own, lag in hits] or np.nan):.1f}",
            "Interval holds the lag": f"{np.mean(held or np.nan):.0%}",
            "CPU (s)": f"{np.median(seconds):.2f}",
        }

    def false_flags(self, case):
        outcomes = [found.quality["focus"]["outcome"] for found, *_ in self.outcomes(case)]
        kinds = {
            "Tested": ("none", "unplaced", "partner"),
            "Lag claimed": ("unplaced", "partner"),
            "Partner named": ("partner",),
        }
        return {title: f"{np.isin(outcomes, own).mean():.1%}" for title, own in kinds.items()}


def as_epochs(data, names):
    n, spans = data.shape[2], np.array([[0, data.shape[2]]])
    shape = {"sfreq": SFREQ, "n_times": n, "n_trials": len(data), "spans": spans, "start": -0.5}
    return Recording(
        source="simulated", kind="epochs", names=names, **shape, _reader=lambda k, a, b: data[k][:, a:b]
    )


def spikes(case, eeg, maps, lag, names, random):
    """Spikes vary by 25% in size and by 4 ms in time, and the second source by a further 20% and 2 ms."""
    count, half = case.count * (1 + case.aligned), SFREQ // 2
    starts = SFREQ * random.choice(eeg.shape[1] // SFREQ - 3, count, replace=False) + random.integers(SFREQ)
    size = random.lognormal(0, (0.25, 0.2), (count, 2)).cumprod(axis=1)
    shift = (random.normal(0, (0.004, 0.002 * bool(lag)), (count, 2)) + np.array([0, lag])).cumsum(axis=1)
    courses = size[..., None] * spike_waveform(TIMES - shift[..., None]) / spike_waveform(TIMES).max()
    data = np.array([eeg[:, start : start + 2 * SFREQ] for start in starts]) - maps @ courses
    data -= data.mean(axis=1, keepdims=True)
    peaks, kept = np.full(count, SFREQ), np.arange(count)
    if case.aligned:
        top = np.abs(maps[:, 0]).argmax()
        trace = sosfiltfilt(butter(2, (3, 40), "band", fs=SFREQ, output="sos"), data[:, top])
        near = -np.sign(maps[top, 0]) * trace[:, SFREQ - 10 : SFREQ + 11]
        peaks, kept = SFREQ - 10 + near.argmax(axis=1), np.argsort(-near.max(axis=1))[: case.count]
    data = np.array([data[k, :, peaks[k] - half : peaks[k] + half] for k in kept])
    average = data.mean(axis=0)
    return data, average[:, half] - average[:, : half // 2].mean(axis=1), {}


def rhythm(case, eeg, maps, lag, names, random):
    """It wanders about 5.5 Hz by 0.5 Hz, and waxes and wanes. Its baseline is the 30 s before."""
    n, before = case.count * SFREQ, 30 * SFREQ
    start, times = random.integers(before, eeg.shape[1] - n), np.arange(n) / SFREQ

    def wave():
        drift = gaussian_filter1d(random.standard_normal((2, n)), SFREQ / 2)
        drift /= drift.std(axis=1, keepdims=True)
        phase = np.cumsum(5.5 + 0.5 * drift[0]) / SFREQ + random.random()
        return np.exp(0.25 * drift[1]) * np.sin(2 * np.pi * phase)

    first = wave()
    data = eeg[:, start : start + n] + maps @ [
        first,
        wave() if case.independent else np.interp(times - lag, times, first),
    ]
    quiet = as_epochs(np.array(np.hsplit(eeg[:, start - before : start], 30)), names)
    seen = sosfiltfilt(butter(2, RHYTHM_HZ, "band", fs=SFREQ, output="sos"), data)
    more = {"band": RHYTHM_HZ, "baseline": quiet if case.baseline else None}
    return np.array(np.hsplit(data, case.count)), seen, more


ALONE, RHYTHM = Case(size=0), Case(rhythm=True, count=10, volts=75e-6)


def detection(bench):
    cases = {
        "20 spikes of 150 µV, half as large, 20 ms, 64 channels": Case(),
        "19 channels": Case(channels=19),
        "The 30 recorded channels": Case(channels=30),
        "256 channels": Case(channels=256),
        "Template head and standard net": Case(template=True),
        "The same with 19 channels": Case(template=True, channels=19),
        **{f"Lag of {ms} ms": Case(lag=ms / 1000) for ms in (5, 10, 50)},
        "A quarter as large": Case(size=0.25),
        "Spikes of 75 µV": Case(volts=75e-6),
        **{f"{count} spikes": Case(count=count) for count in (8, 80)},
        "Aligned by their own peaks": Case(aligned=True),
        "Seed moved by 25 mm": Case(seed_off_mm=25),
        "10 s of a rhythm of 75 µV": RHYTHM,
        "The same without a baseline": replace(RHYTHM, baseline=False),
    }
    show("Simulated", {name: bench.detection(case) for name, case in cases.items()})


def false_flags(bench):
    cases = {
        "The focus alone": ALONE,
        "19 channels": replace(ALONE, channels=19),
        "The 30 recorded channels": replace(ALONE, channels=30),
        "256 channels": replace(ALONE, channels=256),
        **{f"{count} spikes": replace(ALONE, count=count) for count in (8, 80)},
        "Seed moved by 25 mm": replace(ALONE, seed_off_mm=25),
        "Aligned by their own peaks": replace(ALONE, aligned=True),
        "The same with 80 spikes of 50 µV": replace(ALONE, aligned=True, count=80, volts=50e-6),
        "The same at 30 µV on 30 channels": replace(ALONE, aligned=True, count=80, volts=30e-6, channels=30),
        "A second source without a lag": Case(lag=0),
        "The same on the template head": Case(lag=0, template=True),
        "A true lag, but to a source next to the focus": Case(adjacent=True),
        "No focus": replace(ALONE, volts=1e-12),
        "A rhythm alone": replace(RHYTHM, size=0),
        "The same without a baseline": replace(RHYTHM, size=0, baseline=False),
        "The same for 60 s at 40 µV": replace(RHYTHM, size=0, baseline=False, count=60, volts=40e-6),
        "A second rhythm without a lag": replace(RHYTHM, lag=0),
        "An unrelated second rhythm in the band": replace(RHYTHM, independent=True),
    }
    show("Simulated", {name: bench.false_flags(case) for name, case in cases.items()})


def strengths(bench):
    """How often the extreme of each patch's mean with all others is within 20 mm of a focus."""
    position, rows = bench.scene.head.patches.position, {}
    for title, case in {"focus alone": ALONE, "with a partner": Case()}.items():
        hits = {}
        for run in range(bench.runs):
            imager, seed, truth, _ = bench.simulate(case, run)
            epochs = seed.epochs.load()
            average = epochs.mean(axis=0)
            activity = replace(imager.activity, moment=average @ average.T / SFREQ)
            kernel = replace(imager, activity=activity).inverse.kernel
            bands = list(CoherenceOptions().bands.values())
            spectra = pairs.epoch_spectra(epochs, SFREQ, bands=bands).through(kernel)
            by_band = [pairs.connect_pairs(spectra, band) for band in range(len(bands))]
            for measure in pairs.MEASURES:
                values = np.mean([pairs.pair_strength(own[measure], len(kernel)) for own in by_band], axis=0)
                for end, patch in {"Highest": values.argmax(), "Lowest": values.argmin()}.items():
                    near = np.linalg.norm(position[patch] - bench.foci.position[truth[0]]) <= NEAR_MM
                    hits.setdefault(f"`{measure}_strength`", {}).setdefault(end, []).append(near)
        for name, own in hits.items():
            rows.setdefault(name, {}).update(
                {f"{end}, {title}": f"{np.mean(v):.0%}" for end, v in own.items()}
            )
    show("Map", rows)


TABLES = {"detection": detection, "false-flags": false_flags, "strengths": strengths}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("data", "work", "--head", "--template"):
        parser.add_argument(name, type=Path)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1, help="the settings were chosen with 0")
    given = parser.parse_args()
    mne.set_log_level("error")
    subject = given.data / "mri/freesurfer-subject"
    head = kept_head(given.head, given.work / "head", lambda: headmodel.make_head(subject / "mri/T1.mgz"))
    template = kept_head(given.template, given.work / "template", headmodel.make_template_head)
    bench = Bench(Scene(subject, head, given.work, given.data), template, given.runs, given.seed)
    for name in given.tables or TABLES:
        TABLES[name](bench)


if __name__ == "__main__":
    main()
