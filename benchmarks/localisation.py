"""Localisation error on simulated foci, beside MNE's inverses on a three-layer BEM.

    python benchmarks/localisation.py DATA WORK [--head HEAD] [--template HEAD] [--picture FILE.png]

DATA is the folder of real test data. WORK keeps the heads and lead fields between runs: empty it when the
simulation or the forward model changes. The heads are built unless they are given; --head is that of
``mri/freesurfer-subject/mri/T1.mgz``, made without FreeSurfer's surfaces.
"""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

import mne
import numpy as np
from localisation_scene import Scene, fitted_net
from localisation_trials import Peer, our_peaks, simulate
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from cortisource import headmodel
from cortisource.headmodel.fem.labels import Labels

SEEDS = (0, 1)
OURS = {
    **{f"`{method}`": (method, 0.0) for method in ("disc", "eloreta", "sloreta", "mn")},
    "`mn`, depth 0.8": ("mn", 0.8),
    **{f"`{method}`": (method, 0.0) for method in ("csl", "scsl")},
}
DISC, ELORETA = "`disc`", "`eloreta`"
ORIENTATIONS = {"fixed": 0.0, "loose": 0.2, "free": 1.0}
PEER_METHODS, PEER_SNRS = ("eLORETA", "sLORETA", "dSPM", "MNE"), (0.1, 0.3, 0.5, 1.0, 3.0)
SERIES = {
    "Channels": {str(count): {"channels": count} for count in (32, 64, 128, 256)},
    "SNR (dB)": {str(level): {"decibels": level} for level in (0, 5, 10, 20)},
    "Focus (cm²)": {str(size): {"cm2": size} for size in (1, 3, 6, 20)},
}
DEPTHS = {"Under 20 mm": (0, 20), "20–30 mm": (20, 30), "30–40 mm": (30, 40), "Over 40 mm": (40, np.inf)}


class Judge:
    """Scores are (2, n_foci): the error in mm, and 1 where the peak is in the wrong hemisphere."""

    def __init__(self, scene):
        self.scene, self.head = scene, scene.head
        self.fem, self.bem = scene.fem("digitised", scene.head, scene.digitised), scene.bem()

    def trials(self, **condition):
        return [simulate(self.scene, seed, **condition) for seed in SEEDS]

    def score(self, patients, peaks, head=None):
        """A peak on another `head` is carried into the patient's through both warps."""
        centres, peaks = np.concatenate([trials.centres for trials in patients]), np.concatenate(peaks)
        patches, sheet = (head or self.head).patches, self.scene.sheet
        found = patches.position[peaks]
        if head is not None:
            found = self.head.warp.from_mni(head.warp.to_mni(found))
        error = np.linalg.norm(found - sheet.position[centres], axis=1)
        return np.array([error, patches.hemi[peaks] != sheet.hemi[centres]])

    def ours(self, patients, name, field=None, head=None):
        field = self.fem if field is None else field
        peaks = [our_peaks(trials, head or self.head, field, *OURS[name]) for trials in patients]
        return self.score(patients, peaks, head)

    def theirs(self, patients, settings, field=None):
        field = self.bem if field is None else field
        peers = [Peer(trials, self.head, self.scene.digitised, field) for trials in patients]
        return {each: self.score(patients, [peer.peaks(*each) for peer in peers]) for each in settings}

    def all(self, patients, settings):
        theirs = {f"MNE's {each[0]}": score for each, score in self.theirs(patients, settings).items()}
        return {name: self.ours(patients, name) for name in OURS} | theirs


def cell(score):
    return f"{np.median(score[0]):.1f}, {np.quantile(score[0], 0.9):.0f}, {score[1].mean():.0%}"


def interval(score, minus=None):
    """Return the median error, or the paired difference of two, with its 95% bootstrap interval over foci."""
    count = score.shape[1]
    draws = np.vstack([np.arange(count), np.random.default_rng(0).integers(count, size=(4000, count))])
    medians = np.median(score[0][draws], axis=1) - (
        0 if minus is None else np.median(minus[0][draws], axis=1)
    )
    return "{:.1f} ({:.1f} to {:.1f})".format(medians[0], *np.quantile(medians[1:], [0.025, 0.975]))


def show(title, columns):
    """Print {column: {row: text}} as a Markdown table."""
    rows = [[name, *(cells[name] for cells in columns.values())] for name in next(iter(columns.values()))]
    print(f"\n| {' | '.join([title, *columns])} |\n|{'---|' * (len(columns) + 1)}")
    print("\n".join(f"| {' | '.join(row)} |" for row in rows), flush=True)


def show_scores(title, columns):
    show(title, {key: {name: cell(each) for name, each in scores.items()} for key, scores in columns.items()})


def tune_mne(judge, patients):
    """Return each method's best setting, the best of all first. MNE is tuned on the foci it is scored on."""
    grid = product(PEER_METHODS, ORIENTATIONS.values(), (0.0, 0.8), PEER_SNRS)
    scores = judge.theirs(patients, [each for each in grid if each[0] != "eLORETA" or not each[2]])
    ranked = sorted(scores, key=lambda each: np.median(scores[each][0]))

    def best(*start):
        return next(each for each in ranked if each[: len(start)] == start)

    columns = {
        name: {method: scores[best(method, loose)] for method in PEER_METHODS}
        for name, loose in ORIENTATIONS.items()
    }
    usual = {method: scores[method, 0.2, 0.8 * (method != "eLORETA"), 3.0] for method in PEER_METHODS}
    show_scores("MNE", columns | {"defaults": usual})
    chosen = sorted(map(best, PEER_METHODS), key=ranked.index)
    print("Best (method, loose, depth, SNR):", *chosen)
    return chosen


def headline(judge, patients, scores, best):
    peer = scores[f"MNE's {best[0]}"]
    swapped = {f"{name} on the BEM": judge.ours(patients, name, judge.bem) for name in (DISC, ELORETA)}
    swapped[f"MNE's {best[0]} on our FEM"] = judge.theirs(patients, [best], judge.fem)[best]
    scores = scores | swapped
    columns = {
        "Median": interval,
        "Minus MNE's best": lambda score: interval(score, peer),
        "90th percentile": lambda score: f"{np.quantile(score[0], 0.9):.0f}",
        "Wrong hemisphere": lambda score: f"{score[1].mean():.1%}",
        "Median by patient": lambda score: ", ".join(
            f"{np.median(part):.1f}" for part in np.split(score[0], len(SEEDS))
        ),
    }
    show("Inverse", {key: {name: text(s) for name, s in scores.items()} for key, text in columns.items()})
    print("`disc` minus `eloreta`:", interval(scores[DISC], scores[ELORETA]))
    tree, position = KDTree(judge.head.patches.position), judge.scene.sheet.position
    nearest = [tree.query(position[trials.centres])[1] for trials in patients]
    print("The nearest patch:", cell(judge.score(patients, nearest)))


def by_depth(judge, patients, scores, title):
    centres = judge.scene.sheet.position[np.concatenate([trials.centres for trials in patients])]
    depth = KDTree(Labels.of(judge.head.tissues).skin()).query(centres)[0]
    groups = {label: (depth >= low) & (depth < high) for label, (low, high) in DEPTHS.items()}
    columns = {
        f"{label} ({among.sum()})": {name: score[:, among] for name, score in scores.items()}
        for label, among in groups.items()
    }
    show_scores(title, columns)


def cost_of_template(judge, patients, template):
    scene = judge.scene
    models = {
        "Own head, measured electrodes": (judge.fem, None),
        "Own head, standard net": (scene.fem("standard", scene.head, scene.standard_net), None),
        "Template head, standard net": (scene.fem("template", template, fitted_net(template)), template),
    }
    columns = {
        title: {name: judge.ours(patients, name, *model) for name in OURS} for title, model in models.items()
    }
    show_scores("Inverse", columns)
    own, net, both = columns.values()
    for name in (DISC, ELORETA):
        for step, after, before in (("net", net, own), ("head", both, net), ("both", both, own)):
            print(f"Added for {name} by {step}: {interval(after[name], before[name])}")
    for title, assumed in (("Measured electrodes", scene.digitised), ("Standard net", scene.standard_net)):
        off = [np.linalg.norm(assumed - scene.electrodes(seed), axis=1) for seed in SEEDS]
        print(f"{title}: {np.mean(off):.1f} mm from the true electrodes in the mean")


def check_shared_alpha(judge, count=20):
    """A run chooses α for its one focus. The tables choose it once for all the foci of a patient."""
    for decibels, method in product((10, 20), ("disc", "eloreta")):
        trials = simulate(judge.scene, SEEDS[0], decibels=decibels)
        alone = [replace(trials, seconds=trials.seconds[[focus]]) for focus in range(count)]
        shared, *own = (our_peaks(each, judge.head, judge.fem, method) for each in (trials, *alone))
        same = np.sum(shared[:count] == np.concatenate(own))
        print(f"{method}, {decibels} dB: own α gives the same patch for {same} of {count} foci", flush=True)


def draw(series, peer, path):
    figure = Figure(figsize=(9, 3), layout="constrained")
    panels = figure.subplots(1, len(series), sharey=True)
    styles = {
        "`csl`": ("#999999", "v:"),
        "`mn`": ("#555555", "^:"),
        ELORETA: ("#0072b2", "s-"),
        peer: ("#009e73", "D--"),
        DISC: ("#d55e00", "o-"),
    }
    for panel, (title, columns) in zip(panels, series.items(), strict=True):
        for name, (colour, style) in styles.items():
            medians = [np.median(scores[name][0]) for scores in columns.values()]
            panel.plot(list(columns), medians, style, color=colour, markersize=4, label=name.strip("`"))
        panel.set(xlabel=title, yscale="log", ylim=(5, 40))
        panel.set_yticks([5, 8, 12, 20, 30], ["5", "8", "12", "20", "30"])
        panel.minorticks_off()
        panel.grid(axis="y", color="0.9")
    panels[0].set_ylabel("Median error (mm)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right", frameon=False)
    figure.savefig(path, dpi=100)


def kept_head(given, folder, make):
    if given is None and not folder.exists():
        headmodel.write_head(make(), folder)
    return headmodel.read_head(given or folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("data", "work", "--head", "--template", "--picture"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    mne.set_log_level("error")
    subject = given.data / "mri/freesurfer-subject"
    head = kept_head(given.head, given.work / "head", lambda: headmodel.make_head(subject / "mri/T1.mgz"))
    template = kept_head(given.template, given.work / "template", headmodel.make_template_head)
    judge = Judge(Scene(subject, head, given.work))

    print("Cells: median and 90th percentile of the error in mm, and share in the wrong hemisphere")
    patients = judge.trials()
    settings = tune_mne(judge, patients)
    scores = judge.all(patients, settings)
    headline(judge, patients, scores, settings[0])
    series = {}
    for title, conditions in SERIES.items():
        series[title] = {key: judge.all(judge.trials(**each), settings) for key, each in conditions.items()}
        show_scores(title, series[title])
    by_depth(judge, patients, scores, "Depth, one SNR")
    by_depth(judge, patients, judge.all(judge.trials(same_current=True), settings), "Depth, one current")
    cost_of_template(judge, patients, template)
    check_shared_alpha(judge)
    if given.picture:
        draw(series, f"MNE's {settings[0][0]}", given.picture)


if __name__ == "__main__":
    main()
