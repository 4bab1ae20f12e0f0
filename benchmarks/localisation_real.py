"""Foci and dipoles of the real recordings whose source is known.

    python benchmarks/localisation_real.py DATA WORK [--template HEAD] [--head HEAD]

DATA is the folder of real test data. WORK keeps the heads and lead fields between runs. The heads are built
unless they are given; --head is that of ``mne-sample/T1.mgz``.
"""

import argparse
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
from localisation_judge import moment_of, plain_covariance, show
from localisation_scene import kept, kept_head
from nibabel.affines import apply_affine
from scipy.spatial import KDTree

from cortisource import headmodel, inverse
from cortisource.atlases import labels
from cortisource.recording import cut_epochs, estimate_noise, group_spikes, limit_covariance, read_recording


class Case:
    """A recording on a head, with its lead field."""

    def __init__(self, name, head, work, recording, electrodes=None, trans=None):
        cap = headmodel.find_electrodes(recording.good, source=electrodes, digitised=recording.digitised)

        def solve():
            positions = headmodel.fit_electrodes(head, cap, trans=trans).positions
            lead = headmodel.patch_lead_field(head, positions, deep=True)
            return np.hstack([lead.field, lead.deep])

        self.head, self.standard_net, self.recording = head, cap.template, recording.pick(cap.names)
        self.field, self.deep = np.hsplit(kept(work, name, solve), [len(head.patches)])
        self.gain = np.vecdot(self.field, head.patches.normal)

    def inverse(self, method, window, noise_cov):
        options = {"adjacency": self.head.patches.adjacency, "data_moment": moment_of(window)}
        return inverse.make_inverse(self.gain, method, noise_cov=noise_cov, **options)

    def cells(self, data, window, noise_cov, target):
        """`data` is localised, the inverse is made for `window`, and `target` is points of the head."""
        options, patches = {"standard_net": self.standard_net, "noise_cov": noise_cov}, self.head.patches
        focus = inverse.Locator(self.field, self.head, **options).locate(data)
        dipole = inverse.DipoleFitter(self.field, self.head, deep=self.deep, **options).fit(data)
        power = self.inverse("wcsl", window, noise_cov).power(moment_of(data.reshape(len(data), -1)))
        tree = KDTree(target)
        return {
            "Side": focus.side,
            "MNI (mm)": "{:.0f}, {:.0f}, {:.0f}".format(*self.head.warp.to_mni(focus.position_mm[None])[0]),
            "Area (cm²)": f"{focus.area_cm2:.0f}",
            "Focus (mm)": f"{tree.query(focus.position_mm)[0]:.0f}",
            "Region (mm)": f"{tree.query(patches.position[focus.region])[0].min():.0f}",
            "`wcsl` maximum (mm)": f"{tree.query(patches.position[power.argmax()])[0]:.0f}",
            "Dipole (mm)": f"{tree.query(dipole.position_mm)[0]:.0f}",
            "Dipole's fit": f"{dipole.goodness_of_fit:.0%}",
            "Depth": f"`{dipole.depth}`",
        }


def peak(window):
    return window[:, window.std(axis=0).argmax()]


def atlas_points(head, numbers):
    atlas, affine = labels.structures()
    return head.warp.from_mni(apply_affine(affine, np.argwhere(np.isin(atlas, numbers))))


def patients(folder, template, work):
    """The targets are the resection, and the left temporal lobe with its mesial gyri."""
    temporal = atlas_points(template, [n for n in (*labels.TEMPORAL, 123, 171) if n % 2])

    def case(name, file, electrodes="electrodes.tsv"):
        recording = read_recording(next((folder / name).glob(file)))
        return Case(name, template, work, recording, electrodes and folder / name / electrodes)

    seizure, mask = case("ictal-resection", "*.fif"), nib.load(folder / "ictal-resection/resection.nii.gz")
    zone, data = apply_affine(mask.affine, np.argwhere(mask.get_fdata() > 0)), seizure.recording.read()
    data -= data.mean(axis=1, keepdims=True)
    rows = {
        "`ictal-resection`, all 3 s": seizure.cells(data, data, None, zone),
        "`ictal-resection`, peak": seizure.cells(peak(data), data, None, zone),
    }
    spikes = case("spikes-operated", "*.fif")
    marks = np.array([mark.onset for mark in spikes.recording.marks if mark.name == "spike"])
    baseline, seconds = (
        np.array([epochs.read(trial=trial) for trial in range(epochs.n_trials)])
        for epochs in (cut_epochs(spikes.recording, marks, start, start + 1) for start in (-1.5, -0.5))
    )
    average = seconds.mean(axis=0) - baseline.mean(axis=(0, 2))[:, None]
    top = peak(average[:, average.shape[1] * 4 // 10 : average.shape[1] * 6 // 10])
    rows["`spikes-operated`, peak"] = spikes.cells(top, average, estimate_noise(baseline), temporal)
    egi = case("spike-egi", "*.vhdr", None)
    data = egi.recording.read()
    rows["`spike-egi`, peak"] = egi.cells(peak(data), data, None, temporal)
    show("Recording", rows)
    print("\nspikes-operated:", *group_spikes(spikes.recording, marks).fate)
    for noise in (plain_covariance, estimate_noise):
        fit = inverse.goodness_of_fit(spikes.inverse("wcsl", average, noise(baseline)), spikes.gain, top)
        print(f"spikes-operated with {noise.__name__}: wcsl explains {fit:.0%} of the peak")


def evoked(folder, heads, work):
    """The targets are V1 opposite the stimulus, and either of Heschl's gyri."""
    path, own, rows = folder / "sample-ave.fif.gz", heads["own head"], {}
    noise, single = mne.read_cov(folder / "sample-cov.fif.gz"), []
    for title, head in heads.items():
        for response in mne.read_evokeds(path, baseline=(None, 0)):
            recording = read_recording(path, condition=response.comment)
            case = Case(
                title, head, work, recording, trans=folder / "sample-trans.fif" if head is own else None
            )
            names = list(case.recording.names)
            target = atlas_points(head, labels.HESCHL)
            if "visual" in response.comment:
                label = mne.read_label(folder / f"{'rh' if 'Left' in response.comment else 'lh'}.V1.label")
                target = apply_affine(np.linalg.inv(own.scanner_to_surface), 1000 * label.pos)
                target = target if head is own else own.warp.to_mni(target)
            noise_cov = limit_covariance(noise.copy().pick_channels(names, ordered=True).data)
            window = response.get_data(names, tmin=0.07, tmax=0.13)
            name = f"{response.comment.capitalize()}, {response.nave} trials, {title}"
            whole = response.get_data(names)
            rows[name] = case.cells(window, whole, noise_cov, target)
            around = whole[:, np.abs(response.times - response.times[whole.std(axis=0).argmax()]) <= 0.1]
            single.append(
                [case.cells(d, whole, noise_cov, target)["Area (cm²)"] for d in (peak(whole), around)]
            )
    show("Response from 70 to 130 ms", rows)
    print("\nAreas in cm² for the sample of largest field, and for 0.1 s around it:", *map("/".join, single))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("data", "work", "--template", "--head"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    mne.set_log_level("error")
    sample = given.data / "mne-sample"
    template = kept_head(given.template, given.work / "template", headmodel.make_template_head)
    patients(given.data / "eeg", template, given.work)
    head = kept_head(given.head, given.work / "sample", lambda: headmodel.make_head(sample / "T1.mgz"))
    evoked(sample, {"own head": head, "template": template}, given.work)


if __name__ == "__main__":
    main()
