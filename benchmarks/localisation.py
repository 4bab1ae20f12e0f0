"""Errors and regions of simulated foci, beside MNE's inverses on a three-layer BEM.

    python benchmarks/localisation.py DATA WORK [TABLE ...] [--head HEAD] [--template HEAD] [--tuning]

DATA is the folder of real test data. WORK keeps the heads and lead fields between runs: empty it when the
simulation or the forward model changes. The heads are built unless they are given; --head is that of
``mri/freesurfer-subject/mri/T1.mgz``, made without FreeSurfer's surfaces. With --tuning, and another WORK,
the head is that of ``mne-sample``, on which the settings were chosen.
"""

import argparse
import time
from dataclasses import fields, replace
from itertools import chain, product
from pathlib import Path

import mne
import numpy as np
from localisation_judge import MODELS, Model, Peer, joined, moment_of, plain_covariance, show
from localisation_leakage import leakage
from localisation_scene import BEM, Scene, kept_head
from localisation_trials import RECORDINGS, SIZES, WAVE, cortical_foci, deep_foci, plant, simulate
from scipy.sparse import block_diag
from scipy.spatial.distance import cdist

from cortisource import headmodel
from cortisource.inverse.operators import METHODS
from cortisource.recording import estimate_noise

SEEDS = (0, 1)
PEER_METHODS = ("eLORETA", "sLORETA", "dSPM", "MNE")


def simulated(scene, seeds=SEEDS, mesial=False, **condition):
    return [simulate(scene, seed, cortical_foci(scene, seed, mesial=mesial), **condition) for seed in seeds]


def planted(scene, **condition):
    """The count seeds the foci, so each recording gets others."""
    return [
        plant(scene, BEM, cortical_foci(scene, BEM, 50 + number), recording, **condition)
        for number, recording in enumerate(RECORDINGS)
    ]


def best_of_mne(model, patients, statistic):
    """Return the errors of each method at its best setting. MNE is tuned on the foci that it is scored on."""
    scores = {}
    for noise in (plain_covariance, estimate_noise):
        peers = [Peer(model.scene, trials, noise) for trials in patients]
        for setting in product(PEER_METHODS, (0.0, 1.0), (0.0, 0.8), (0.3, 1.0, 3.0)):
            if setting[0] != "eLORETA" or not setting[2]:
                found = [peer.maxima(*setting) for peer in peers]
                scores[*setting, noise.__name__] = model.errors(patients, found)
    ranked = sorted(scores, key=lambda setting: statistic(scores[setting]))
    best = [next(setting for setting in ranked if setting[0] == method) for method in PEER_METHODS]
    print("\nMNE's best (method, loose, depth, SNR, covariance):", *best)
    return {f"MNE's {setting[0]}": scores[setting] for setting in sorted(best, key=ranked.index)}


def compare(model, patients, methods, statistic):
    errors = {
        "The focus": model.errors(patients, map(model.foci, patients)),
        "The dipole": model.errors(patients, map(model.dipoles, patients)),
    }
    for name, options in methods.items():
        errors[name] = model.errors(patients, [model.maxima(trials, *options) for trials in patients])
    peers, sizes = best_of_mne(model, patients, statistic), joined(patients, "cm2")
    draws = np.random.default_rng(0).integers(len(sizes), size=(2000, len(sizes)))
    peer = next(iter(peers.values()))

    def cells(error):
        again = statistic(error[draws], axis=1)
        ratios = np.quantile(again / statistic(peer[draws], axis=1), [0.025, 0.975])
        return {
            f"{statistic.__name__.title()} (mm)": "{:.1f} ({:.1f} to {:.1f})".format(
                statistic(error), *np.quantile(again, [0.025, 0.975])
            ),
            "Times MNE's best": "{:.2f} ({:.2f} to {:.2f})".format(
                statistic(error) / statistic(peer), *ratios
            ),
            **{f"{size} cm²": f"{statistic(error[sizes == size]):.1f}" for size in SIZES},
            "90th percentile": f"{np.quantile(error, 0.9):.0f}",
        }

    show("Estimate", {name: cells(error) for name, error in (errors | peers).items()})


def beside_mne(model, _):
    patients = simulated(model.scene)
    compare(model, patients, {f"`{method}`": (method,) for method in ("wcsl", *METHODS)}, np.median)
    trials, positions = patients[0], model.head.patches.position
    shared, noise_cov, same = model.maxima(trials, "wcsl"), estimate_noise(trials.baseline), []
    for focus in range(0, len(shared), 10):
        inverse = model.inverse(trials, "wcsl", moment_of(trials.seconds[focus]), noise_cov)
        same.append((positions[np.abs(inverse.apply(trials.peaks[focus])).argmax()] == shared[focus]).all())
    print(f"`wcsl` made for one focus alone gives the same patch for {sum(same)} of {len(same)}")
    print(f"The nearest patch: {np.median(cdist(model.centres(patients), positions).min(axis=1)):.1f} mm")


def real_background(model, _):
    methods = {
        "`wcsl`": ("wcsl",),
        "`eloreta`": ("eloreta",),
        "`eloreta`, plain covariance": ("eloreta", plain_covariance),
        "`eloreta`, unwhitened": ("eloreta", lambda _: None),
    }
    compare(model, planted(model.scene), methods, np.mean)


def regions(own, template):
    models, rows = {name: Model(own.scene, name, template) for name in MODELS}, {}
    for channels in (256, 64, 19):
        strengths = {
            "100 µV": planted(own.scene, channels=channels),
            "25 µV": planted(own.scene, channels=channels, volts=25e-6),
            "10 dB": simulated(own.scene, channels=channels),
            "0 dB": simulated(own.scene, channels=channels, decibels=0),
        }
        for (name, model), (strength, patients) in product(models.items(), strengths.items()):
            rows.setdefault(name, {})[f"{channels} channels, {strength}"] = model.judge(patients).cells()
    for name, table in rows.items():
        show(name, table)


def hard_cases(model, _):
    scene = model.scene
    cases = {
        "Anywhere in the cortex": simulated(scene),
        "Skull conducts 3 times as well": simulated(scene, [2]),
        "Skull conducts a third as well": simulated(scene, [3]),
        "Mesial temporal cortex": simulated(scene, mesial=True),
        "Hippocampus or amygdala": [simulate(scene, seed, deep_foci(scene, seed)) for seed in SEEDS],
    }
    show("Focus", {name: model.judge(patients).cells() for name, patients in cases.items()})
    rows = {}
    for name, patients in cases.items():
        found = list(map(model.dipoles, patients))
        dipoles, depths = list(chain(*found)), ("cortical", "either", "deep")
        gaps = [
            cdist([centre], dipole.confidence_points_mm).min()
            for dipole, centre in zip(dipoles, model.centres(patients), strict=True)
        ]
        rows[name] = {
            "Median error (mm)": f"{np.median(model.errors(patients, found)):.1f}",
            "Median volume (cm³)": f"{np.median([dipole.confidence_volume_cm3 for dipole in dipoles]):.1f}",
            "Volume within 6 mm of the centre": f"{np.mean(np.array(gaps) < 6):.0%}",
            "Best dipole is deep": f"{np.mean([dipole.structure != 'cortex' for dipole in dipoles]):.0%}",
            **{f"`{key}`": f"{np.mean([dipole.depth == key for dipole in dipoles]):.0%}" for key in depths},
        }
    show("Dipole", rows)


def two_foci(model, _):
    """Each focus is joined by another that is over 40 mm away and fires at the same time."""
    foci, random, rows = cortical_foci(model.scene, 0), np.random.default_rng(0), {}
    other = np.array([random.choice(np.flatnonzero(row > 40)) for row in cdist(foci.position, foci.position)])
    maps, samples = foci.maps / foci.maps.std(axis=0), model.head.patches.samples
    patch = cdist(foci.position, samples.reshape(-1, 3)).argmin(axis=1) // samples.shape[1]
    for share in (0, 0.5, 1):
        found = model.foci(simulate(model.scene, 0, replace(foci, maps=maps + share * maps[:, other])))
        points, region = (np.array([getattr(one, key) for one in found]) for key in ("position_mm", "region"))
        errors = np.linalg.norm(points - [foci.position, foci.position[other]], axis=2)
        held = region[np.arange(len(found)), [patch, patch[other]]]
        rows[f"{share:.0%} of the first"] = {
            "Median error to the nearer (mm)": f"{np.median(errors.min(axis=0)):.1f}",
            "Over 20 mm from both": f"{np.mean(errors.min(axis=0) > 20):.0%}",
            "Region holds either": f"{held.any(axis=0).mean():.0%}",
            "Region holds both": f"{held.all(axis=0).mean():.0%}",
            "Median misfit": f"{np.median([one.misfit for one in found]):.2f}",
        }
    show("Second focus", rows)


def baselines(model, _):
    """Each focus gets its own baseline, spoilt in each way. Shifts are from where a clean one puts it."""
    trials, shifts = plant(model.scene, BEM, cortical_foci(model.scene, BEM), "task"), {}
    clean, gain = trials.baseline, np.vecdot(model.field[trials.rows], model.head.patches.normal)
    for focus in range(0, len(trials.peaks), 5):
        one = replace(trials, seconds=trials.seconds[[focus]])
        own, other = (peak[:, None] * WAVE for peak in trials.peaks[[focus, focus - 1]])
        spoilt = {
            "Clean": clean,
            "The same discharge in every second": clean - 3 * own,
            "Another discharge in every second": clean - 3 * other,
            "Zeros in 90%": clean * (np.arange(len(clean)) < 2)[:, None, None],
            "Only 40 samples": clean[:1, :, :40],
        }
        places = {}
        for (name, baseline), noise in product(spoilt.items(), (estimate_noise, plain_covariance)):
            inverse = model.inverse(one, "wcsl", moment_of(one.seconds[0]), noise(baseline))
            sources, measured = inverse.apply(one.peaks[0]), one.peaks[0]
            found = model.foci(replace(one, baseline=baseline), noise)[0].position_mm
            place = np.array([found, model.head.patches.position[np.abs(sources).argmax()]])
            moved = np.linalg.norm(place - places.setdefault(noise, place), axis=1)
            fit = 1 - np.var(measured - gain @ sources) / np.var(measured)
            shifts.setdefault(f"{name}, `{noise.__name__}`", []).append([*moved, fit])
    cells = {
        "Focus moves, mean (mm)": lambda values: f"{values[0].mean():.1f}",
        "At most": lambda values: f"{values[0].max():.0f}",
        "`wcsl` maximum moves, mean (mm)": lambda values: f"{values[1].mean():.1f}",
        "Least explained": lambda values: f"{values[2].min():.0%}",
    }
    show(
        "Baseline",
        {
            name: {key: cell(np.transpose(rows)) for key, cell in cells.items()}
            for name, rows in shifts.items()
        },
    )


def speed(model, _, count=2400):
    """The head's patches are repeated, 1 mm aside, until there are enough."""
    patches, trials = model.head.patches, simulated(model.scene, [0])[0]
    rows = np.arange(count) % len(patches)
    more = {field.name: getattr(patches, field.name)[rows] for field in fields(patches)}
    more["adjacency"] = block_diag([patches.adjacency] * 2, format="csr")[:count, :count]
    more["position"] = more["position"] + (np.arange(count) // len(patches))[:, None]
    model = Model(model.scene)
    model.head, model.field = replace(model.head, patches=type(patches)(**more)), model.field[:, rows]
    one = replace(trials, seconds=trials.seconds[:1])
    steps = {
        "Noise and `wcsl`": lambda: model.inverse(
            one, "wcsl", moment_of(one.seconds[0]), estimate_noise(one.baseline)
        ),
        "Noise, `Locator` and one focus": lambda: model.foci(one),
        f"The same with {len(trials.peaks)} foci": lambda: model.foci(trials),
        "Noise, `DipoleFitter` and one dipole": lambda: model.dipoles(one),
    }
    seconds = {}
    for name, step in steps.items():
        start = time.process_time()
        step()
        seconds[name] = {"Processor seconds": f"{time.process_time() - start:.1f}"}
    show(f"{count:,} patches, 256 channels", seconds)


TABLES = {
    table.__name__: table
    for table in (beside_mne, real_background, regions, hard_cases, two_foci, baselines, leakage, speed)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("data", "work", "--head", "--template"):
        parser.add_argument(name, type=Path)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--tuning", action="store_true")
    given = parser.parse_args()
    mne.set_log_level("error")
    subject = None if given.tuning else given.data / "mri/freesurfer-subject"
    t1 = given.data / "mne-sample/T1.mgz" if given.tuning else subject / "mri/T1.mgz"
    head = kept_head(given.head, given.work / "head", lambda: headmodel.make_head(t1))
    template = kept_head(given.template, given.work / "template", headmodel.make_template_head)
    model = Model(Scene(subject, head, given.work, given.data))
    for table in [TABLES[name] for name in given.tables or TABLES]:
        table(model, template)


if __name__ == "__main__":
    main()
