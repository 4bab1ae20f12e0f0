"""The conclusions of the real recordings, on the template head. See conclusion.py."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from localisation_judge import show
from localisation_scene import kept

from cortisource import clinical, headmodel, inverse, recording
from cortisource.headmodel.electrodes.for_recording import find_cap, localisable
from cortisource.report.verdict import verdict_text

OPTIONS = recording.SourceOptions()
OTHER = {"left": "right", "right": "left", "generalised": "generalised"}


@dataclass
class Clinic:
    """The steps of a run, with one lead field for each folder."""

    folder: Path
    head: headmodel.Head
    work: Path
    _imagers: dict = field(default_factory=dict)

    def read(self, name, mirrored=False, **choices):
        path = next(self.folder.glob(name))
        read = recording.read_recording(path)
        positions = next(
            (own for own in path.parent.iterdir() if own.suffix == ".xyz" or "electrodes" in own.name), None
        )
        cap = find_cap(read, positions, None, True)
        if mirrored:
            rows = [read.names.index(_twin(own)) for own in read.names]
            read = replace(read, _reader=lambda *place, reader=read._reader: reader(*place)[rows])
        eeg = recording.select_eeg(localisable(read, cap), cap, **choices)
        return path.parent.name, cap, recording.find_artefacts(eeg).apply(eeg)

    def conclude(self, name, mirrored=False, **choices):
        folder, cap, eeg = self.read(name, mirrored, **choices)

        def solve():
            lead = headmodel.patch_lead_field(
                self.head, headmodel.fit_electrodes(self.head, cap).positions, deep=True
            )
            return np.hstack([lead.field, lead.deep])

        activity, key = recording.measure_activity(eeg), (folder, eeg.names, eeg.unmarked)
        if key not in self._imagers:
            lead, deep = np.hsplit(kept(self.work, f"conclusion-{folder}", solve), [len(self.head.patches)])
            fit = SimpleNamespace(names=cap.names, quality={"template_cap": cap.template})
            options = inverse.InverseOptions()
            self._imagers[key] = inverse.Imager(self.head, fit, lead, eeg.names, activity, options, deep)
        seizures = recording.read_seizures(eeg.uncropped, choices.get("seizures"))
        search = recording.search_eeg(eeg, seizures)
        spikes = recording.find_spikes(eeg, OPTIONS) or search.spikes
        return clinical.conclude(eeg, self._imagers[key], activity, spikes, search, OPTIONS).quality


def _twin(name):
    return re.sub(r"\d+", lambda number: str(int(number[0]) + (1 if int(number[0]) % 2 else -1)), name)


def healthy(clinic):
    rows = {}
    for name, seconds in (("rest/*.edf", 192), ("task/*.set", 238)):
        pieces = [clinic.conclude(name, tmin=t, tmax=t + 60)["verdict"] for t in range(0, seconds - 60, 10)]
        rows[f"`{name.partition('/')[0]}`"] = {
            "Whole": f"`{clinic.conclude(name)['verdict']}`",
            "Minutes, in steps of 10 s, that give `none`": f"{pieces.count('none')} of {len(pieces)}",
        }
    show("Healthy recording", rows)


def _by_power(eeg, least):
    """The baseline: the side whose channels have more power from 1 to 20 Hz, by at least this ratio."""
    data = recording.filters.filtered(
        eeg.recording, recording.filters.windowed_taps((1, 20), eeg.recording.sfreq)
    ).read()
    power, across = np.var(data - data.mean(axis=0), axis=1), np.round(eeg.layout[:, 0], 1)
    ratio = power[across < 0].mean() / power[across > 0].mean()
    return "left" if ratio > least else "right" if ratio < 1 / least else "uncertain"


def clips(clinic):
    truth, rows, verdicts = pd.read_csv(clinic.folder / "icu-clips/truth.tsv", sep="\t"), {}, Counter()

    def ours(name, mirrored):
        said = clinic.conclude(name, mirrored)
        verdicts[name.split("/")[1][0], said["verdict"]] += not mirrored
        return said["foci"][0]["side"] if said["foci"] else "uncertain"

    methods = {
        "The conclusion": (ours, False),
        "The conclusion, channels mirrored": (ours, True),
        "Channel power, the larger side": (lambda name, _: _by_power(clinic.read(name)[2], 1), False),
        "Channel power, by a ratio of 1.5": (lambda name, _: _by_power(clinic.read(name)[2], 1.5), False),
    }
    for title, (method, mirrored) in methods.items():
        true = truth["side"].map(OTHER) if mirrored else truth["side"]
        said = pd.Series([method(f"icu-clips/{clip}_raw.fif", mirrored) for clip in truth["clip"]])
        rows[title] = {
            "Their side": (said == true).sum(),
            "The other side": (said == true.map(OTHER)).sum(),
            "Generalised with no side": (said[true == "generalised"] == "uncertain").sum(),
        }
    show("21 lateralised and 21 generalised clips", rows)
    print("\nVerdicts of the lateralised (l) and the generalised (g):", dict(sorted(verdicts.items())))


def patients(clinic):
    cases = [
        ("whole-seizure/*.fif", {"seizures": "onset"}),
        ("whole-seizure/*.fif", {}),
        ("spikes-operated/*.fif", {"events": "spike"}),
        ("spikes-operated/*.fif", {}),
        ("routine/*.edf", {}),
        *((f"icu-long/{path.name}", {}) for path in sorted(clinic.folder.glob("icu-long/*.fif"))),
    ]
    rows = {
        f"`{name}` {' '.join(own)}": {"Conclusion": verdict_text(clinic.conclude(name, **own))}
        for name, own in cases
    }
    show("Recording", rows)


def discharges(clinic):
    """The marks of the intensive-care clips and of the operated patient, which the search is not given."""
    found = Counter()
    for path in sorted(
        [*clinic.folder.glob("icu-clips/*.fif"), *clinic.folder.glob("spikes-operated/*.fif")]
    ):
        eeg = clinic.read(str(path.relative_to(clinic.folder)))[2]
        marks = np.array([mark.onset for mark in eeg.recording.marks if mark.name == "spike"])
        search = recording.search_eeg(eeg)
        times = {
            "The candidate table": [own.onset for own in recording.detect_spikes(eeg.recording)],
            "The search": np.hstack(
                [search.spikes.peaks if search.spikes else [], *(r.times for r in search.rhythms)]
            ),
        }
        found["marks"] += len(marks)
        for name, own in times.items():
            found[name] += np.sum(np.abs(marks[:, None] - np.r_[own, -9]).min(axis=1, initial=9) <= 0.2)
    total = found.pop("marks")
    show("Real discharges", {name: {"Found within 0.2 s": f"{n} of {total}"} for name, n in found.items()})
