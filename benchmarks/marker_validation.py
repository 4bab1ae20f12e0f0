"""Do the raw maps find a simulated focus? python benchmarks/marker_validation.py FOLDER PART

PART is sync, cones, or report. Each run is added to a table in FOLDER, and a part that is started again goes
on where it stopped. The maps' tests are measured by marker_nulls.py.
"""

import multiprocessing
import os
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from marker_patients import FOCUS_MM, Patients
from scipy import stats

from cortisource.connectivity import SyncMethod, phase_cones, sync, synchronisation
from cortisource.viz.figures import new_figure

N_PATIENTS = 8
STRENGTHS = (0.5, 1.0, 2.0, 4.0)
GAMMA, RIPPLE = SyncMethod(bands={"gamma": sync.BANDS["gamma"]}), (80.0, 150.0)
SCALP_MM = 40.0  # electrodes this near the one over the focus count as over it


def scores(patients, centre, space, values):
    """The peak's distance from the focus, or from the electrode nearest to it, and the AUC of the map."""
    distance, inside = patients.distances(centre)
    if space == "scalp":
        over = np.linalg.norm(patients.electrodes - patients.head.patches.position[centre], axis=1).argmin()
        distance = np.linalg.norm(patients.electrodes - patients.electrodes[over], axis=1)
        inside = distance <= SCALP_MM
    known = np.isfinite(values)
    u = stats.mannwhitneyu(values[inside & known], values[~inside & known]).statistic
    return {"mm": distance[np.nanargmax(values)], "auc": u / (inside & known).sum() / (~inside & known).sum()}


def cone_maps(recording, nodes):
    found = phase_cones(recording, nodes, RIPPLE)
    return {"cone_rate_ripple": found.rate, "cone_outflow_ripple": found.outflow}


def planted(patients, kind, seed):
    centre = int(np.random.default_rng([seed, 7]).integers(len(patients.head.patches)))
    seconds, sfreq = (180, 250) if kind == "sync" else (6, 1000)
    background = patients.background(seconds, sfreq, 100 + seed)
    focus = patients.focus(kind, centre, background, sfreq, seed)
    for strength in (0.0, *STRENGTHS):
        stretch = patients.cleaned(background + strength * focus, sfreq)
        if kind == "sync":
            method = SyncMethod() if strength == 2 else GAMMA
            found = synchronisation(stretch, patients.nodes, method, frames=False)
        else:
            rates = cone_maps(stretch, patients.nodes)
        for (space, nodes), rows in zip(patients.spaces.items(), patients.rows, strict=True):
            if kind == "sync":
                maps = sync.with_markers(found.part(rows).maps)
                maps = {
                    k: v
                    for k, v in maps.items()
                    if k in ("si_gamma", "dfa_gamma", "dfa_short_gamma") or "marker" in k
                }
            else:
                maps = {name: np.where(nodes.interior, rate[rows], np.nan) for name, rate in rates.items()}
            for name, values in maps.items():
                row = {"strength": strength, "space": space, "map": name}
                yield row | scores(patients, centre, space, values)


def report(folder):
    found = pd.concat([pd.read_csv(folder / f"{kind}.tsv", sep="\t") for kind in ("sync", "cones")])
    print(f"Median distance (mm), peaks within {FOCUS_MM + 10:.0f} mm, and mean AUC with its 95% interval")
    for (name, space, strength), runs in found.groupby(["map", "space", "strength"]):
        half = stats.t.ppf(0.975, len(runs) - 1) * runs["auc"].sem()
        near = f"{(runs['mm'] <= FOCUS_MM + 10).sum()}/{len(runs)}"
        auc = f"{runs['auc'].mean():.2f} ± {half:.2f}"
        print(f"{name:22}{space:7}{strength:4}{runs['mm'].median():5.0f} {near:6}{auc}")

    names = ("si_gamma", "dfa_gamma", "dfa_short_gamma", "cone_rate_ripple", "cone_outflow_ripple")
    figure = new_figure(11, 4.8)
    panels = figure.subplots(2, len(names), sharex=True, sharey="row")
    for (top, bottom), name in zip(panels.T, names, strict=True):
        for shift, (space, runs) in zip(
            (-0.1, 0.1), found[found["map"] == name].groupby("space"), strict=True
        ):
            runs = runs.assign(x=np.searchsorted((0, *STRENGTHS), runs["strength"]) + shift)
            for axes, measure, middle in ((top, "auc", "mean"), (bottom, "mm", "median")):
                (line,) = axes.plot(runs.groupby("x")[measure].agg(middle), label=space)
                axes.scatter(runs["x"], runs[measure], 8, color=line.get_color(), alpha=0.5)
        top.axhline(0.5, color="grey", linestyle="--", linewidth=0.8)
        top.set_title(name, size=10)
        bottom.set_xticks(range(len(STRENGTHS) + 1), [f"{s:g}" for s in (0, *STRENGTHS)])
    panels[0, 0].set_ylabel("AUC")
    panels[1, 0].set_ylabel("Peak to focus (mm)")
    panels[0, 0].legend(frameon=False, loc="lower right")
    figure.supxlabel("Strength of the simulated focus over the background, at the best electrode", size=10)
    figure.savefig(folder / "marker-validation.png")


patients_in = cache(Patients)


def one_run(folder, part, seed):
    return [{"seed": seed, **row} for row in planted(patients_in(folder), part, seed)]


def main():
    folder, part = Path(sys.argv[1]), sys.argv[2]
    if part == "report":
        report(folder)
        return
    if not (folder / "lf.npz").is_file():
        Patients(folder)
    path = folder / f"{part}.tsv"
    rows = pd.read_csv(path, sep="\t").to_dict("records") if path.is_file() else []
    seeds = range(rows[-1]["seed"] + 1 if rows else 0, N_PATIENTS)
    os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # a patient to a core
    with multiprocessing.get_context("spawn").Pool(min(os.cpu_count(), 4)) as pool:
        for found in pool.imap(partial(one_run, folder, part), seeds):
            rows += found
            pd.DataFrame(rows).to_csv(path, sep="\t", index=False)


if __name__ == "__main__":
    main()
