"""Where the product and MNE put the simulated foci, and how the tables score that. See localisation.py."""

from dataclasses import dataclass
from itertools import chain

import mne
import numpy as np
from localisation_scene import NAMES, fitted_net
from scipy.linalg import eigh
from scipy.spatial import KDTree

from cortisource import headmodel
from cortisource.inverse import DipoleFitter, Locator, make_inverse, shrink_covariance
from cortisource.inverse.wcsl import choose_smoothness
from cortisource.inverse.weights import make_whitener
from cortisource.recording import estimate_noise

OWN, NET, TEMPLATE = MODELS = "Own head, measured cap", "Own head, standard net", "Template head"


def plain_covariance(baseline):
    """Return the sample covariance, shrunk by 10%, as is usual."""
    joined = np.hstack(baseline - baseline.mean(axis=2, keepdims=True)).astype(float)
    return shrink_covariance(joined @ joined.T / joined.shape[1])


def moment_of(second):
    return second.astype(float) @ second.T / second.shape[1]


class Model:
    """One of `MODELS` for the patient of a scene. Its methods take `Trials` and return one item a focus."""

    def __init__(self, scene, name=OWN, template=None):
        self.scene, self.standard_net = scene, name != OWN
        self.head = template if name == TEMPLATE else scene.head
        self.field, self.deep = scene.fem(
            *{
                OWN: ("digitised", self.head, lambda: scene.digitised),
                NET: ("standard", self.head, lambda: scene.standard_net),
                TEMPLATE: ("template", self.head, lambda: fitted_net(template)),
            }[name]
        )

    def foci(self, trials, noise=estimate_noise):
        options = {"standard_net": self.standard_net, "noise_cov": noise(trials.baseline)}
        return list(map(Locator(self.field[trials.rows], self.head, **options).locate, trials.peaks))

    def dipoles(self, trials):
        options = {"standard_net": self.standard_net, "noise_cov": estimate_noise(trials.baseline)}
        fitter = DipoleFitter(self.field[trials.rows], self.head, deep=self.deep[trials.rows], **options)
        return list(map(fitter.fit, trials.peaks))

    def inverse(self, trials, method, moment, noise_cov, **options):
        patches = self.head.patches
        gain = np.vecdot(self.field[trials.rows], patches.normal)
        return make_inverse(
            gain, method, adjacency=patches.adjacency, data_moment=moment, noise_cov=noise_cov, **options
        )

    def maxima(self, trials, method, noise=estimate_noise):
        """Return the strongest patch's position. Foci share α, and with ``wcsl`` those of one λ share it."""
        noise_cov, patches, groups = noise(trials.baseline), self.head.patches, np.zeros(len(trials.peaks))
        if method == "wcsl":
            whitener = make_whitener(len(trials.rows), noise_cov)
            last = [len(whitener) - 1] * 2
            white = (whitener.astype(np.float32) @ second for second in trials.seconds)
            maps = np.hstack([eigh(each @ each.T, subset_by_index=last)[1] for each in white])
            gain = whitener @ np.vecdot(self.field[trials.rows], patches.normal)
            groups = choose_smoothness(gain, patches.adjacency, maps)
        found = np.zeros((len(groups), 3))
        for value in np.unique(groups):
            among, options = groups == value, {"smoothness": value} if method == "wcsl" else {}
            moment = moment_of(np.hstack(trials.seconds[among][:20]))
            inverse = self.inverse(trials, method, moment, noise_cov, **options)
            found[among] = patches.position[np.abs(inverse.apply(trials.peaks[among].T)).argmax(axis=0)]
        return found

    def errors(self, patients, found):
        """Return mm from the true centres. What was found on the template is carried into the patient."""
        points = np.array([getattr(item, "position_mm", item) for each in found for item in each])
        if self.head is not self.scene.head:
            points = self.scene.head.warp.from_mni(points)
        return np.linalg.norm(points - joined(patients, "position"), axis=1)

    def centres(self, patients):
        """Return the true centres in this model's head."""
        centres = joined(patients, "position")
        return centres if self.head is self.scene.head else self.scene.head.warp.to_mni(centres)

    def judge(self, patients):
        found = [self.foci(trials) for trials in patients]
        foci, samples = list(chain(*found)), self.head.patches.samples
        patch = KDTree(samples.reshape(-1, 3)).query(self.centres(patients))[1] // samples.shape[1]
        side = np.array([focus.side for focus in foci])
        return Verdicts(
            error=self.errors(patients, found),
            held=np.array([focus.region[at] for focus, at in zip(foci, patch, strict=True)]),
            area=np.array([focus.area_cm2 for focus in foci]),
            stated=side != "uncertain",
            wrong=side == np.where(joined(patients, "hemi") == "lh", "right", "left"),
        )


@dataclass(frozen=True)
class Verdicts:
    """For each focus. A region holds a centre if it has the patch that is nearest to it."""

    error: np.ndarray
    held: np.ndarray
    area: np.ndarray
    stated: np.ndarray
    wrong: np.ndarray

    def cells(self):
        return {
            "Median error (mm)": f"{np.median(self.error):.1f}",
            "Region holds the centre": f"{self.held.mean():.0%}",
            "Median area (cm²)": f"{np.median(self.area):.0f}",
            "Side stated": f"{self.stated.mean():.0%}",
            "Side wrong": f"{self.wrong.mean():.1%}",
        }


class Peer:
    """MNE's inverses on its own BEM at our patches."""

    def __init__(self, scene, trials, noise):
        names, field = [NAMES[row] for row in trials.rows], scene.bem()[trials.rows]
        self.positions = scene.head.patches.position
        self.forward = headmodel.make_forward(
            scene.head, names, scene.digitised[trials.rows], field - field.mean(axis=0)
        )
        self.cov = mne.Covariance(noise(trials.baseline), names, [], [], trials.baseline[:, 0].size)
        self.evoked = mne.EvokedArray(trials.peaks.T, mne.create_info(names, 250, "eeg"))
        self.evoked.set_eeg_reference(projection=True)
        self.operators = {}

    def maxima(self, method, loose, depth, snr):
        if (loose, depth) not in self.operators:
            self.operators[loose, depth] = mne.minimum_norm.make_inverse_operator(
                self.evoked.info, self.forward, self.cov, loose=loose, depth=depth or None, use_cps=False
            )
        estimate = mne.minimum_norm.apply_inverse(self.evoked, self.operators[loose, depth], snr**-2, method)
        return self.positions[np.abs(estimate.data).argmax(axis=0)]


def joined(patients, name):
    return np.concatenate([getattr(trials.foci, name) for trials in patients])


def show(title, rows):
    """Print {row: {column: text}} as a Markdown table."""
    columns = list(next(iter(rows.values())))
    print(f"\n| {' | '.join([title, *columns])} |\n|{'---|' * (len(columns) + 1)}")
    print(
        "\n".join(f"| {' | '.join([name, *map(str, cells.values())])} |" for name, cells in rows.items()),
        flush=True,
    )
