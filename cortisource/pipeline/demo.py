"""The demo: a real T1 and a simulated recording with a known focus, through the whole chain."""

from pathlib import Path
from typing import Any, TextIO

import mne
import numpy as np
from nibabel.affines import apply_affine
from nibabel.nifti1 import Nifti1Image

from cortisource import atlases, headmodel
from cortisource._folder import SIMULATED
from cortisource._types import Array, Progress
from cortisource.headmodel import Head, Tissue
from cortisource.inverse.operators import TITLES
from cortisource.pipeline.chain import run_stages
from cortisource.pipeline.log import Log
from cortisource.pipeline.settings.loading import load_settings
from cortisource.pipeline.stages.head import save_head
from cortisource.pipeline.store.output import Output
from cortisource.report.parts import place
from cortisource.results import read_run
from cortisource.simulation.eeg import focus_weights, simulate_background, simulate_spikes

FOCUS_MNI = (-58.0, -12.0, -18.0)  # the left middle temporal gyrus
_NET, _CHANNELS = "GSN-HydroCel-256", [f"E{number}" for number in range(1, 257)]
_SFREQ, _SECONDS, _SPIKES = 250.0, 240, 30
# The head that makes the EEG differs from the one that analyses it, as a real one would.
_TRUE_CONDUCTIVITY, _TRUE_RESOLUTION_MM, _ELECTRODE_ERROR_MM = {"skull": 0.015, "scalp": 0.35}, 3.0, 2.0
# A lateral temporal resection, with the focus off its centre.
_RESECTION_MNI, _RESECTION_RADII_MM = (-54.0, -4.0, -24.0), (20.0, 28.0, 19.0)
_NOTE = (
    "The MRI is real (Colin27 at 2 mm). The EEG is simulated with another mesh, other conductivities and "
    "displaced electrodes, but on the same tissues and cortex, so expect larger errors in patients. The "
    "resection is simulated too, and was drawn around the known focus."
)
_PATIENT = f"""\
id = "demo"
note = "{_NOTE}"
head = ".."
out = ".."
eeg = "spikes_raw.fif"
electrodes = "{_NET}"
events = "spike"
resection = "resection.nii.gz"
vary = ["skull", "electrodes"]

[sync]
seconds = 60  # the papers use 180; this patient has no focus of synchrony to find

[cones]
bands = {{ gamma = [30, 50] }}  # the paper's ripples need a faster recording
rate = 250
seconds = 20
"""


def run_demo(out: Path, *, log: TextIO | None = None) -> tuple[dict[str, Any], list[str]]:
    """Return the summary, and lines that say how far the estimates fell from the focus."""
    output, stages = Output(out), Log(log)
    output.check(with_head=True)
    output.check_folder(SIMULATED)
    with output.opened():
        with stages.stage("head") as progress, output.folder(SIMULATED) as folder:
            head = headmodel.make_head(atlases.demo_t1(folder), progress=progress)
        with stages.stage("saving"):
            save_head(head, None, output)
        with stages.stage("simulation") as progress:
            focus = write_patient(head, output, progress)
    summary = run_stages(load_settings(out / SIMULATED / "patient.toml", out=out, head=out), stages)

    def distance(found: dict[str, Any]) -> str:
        there, true = head.patches.position[[found["patch"], focus]]
        return f"{np.linalg.norm(there - true):.1f} mm"

    others = summary["quality"]["sources"]["peak_by_inverse"]
    found = summary["conclusion"]["foci"][0]
    error = np.linalg.norm(found["position_mm"] - head.patches.position[focus])
    holds = "holds" if read_run(out).maps[found["region"]][focus] else "misses"
    return summary, [
        f"The simulated focus is in the {place(head, focus)}.",
        f"The estimate at the spike's peak fell {error:.1f} mm from the focus, and its region {holds} it.",
        "The strongest patch, by inverse: "
        + ", ".join(f"{TITLES[method]} {distance(own)}" for method, own in others.items())
        + ".",
    ]


def write_patient(head: Head, output: Output, progress: Progress) -> int:
    """Write a simulated recording on this head with its settings and its truth; return the focus's patch."""
    random = np.random.default_rng(0)
    fit = headmodel.fit_electrodes(head, headmodel.find_electrodes(_CHANNELS, source=_NET))
    shifts = np.clip(random.standard_normal(fit.positions.shape), -2, 2) * _ELECTRODE_ERROR_MM
    gain = headmodel.patch_lead_field(
        head,
        fit.positions + shifts,
        conductivity=_TRUE_CONDUCTIVITY,
        resolution=_TRUE_RESOLUTION_MM,
        progress=progress,
    ).gain
    focus = int(np.linalg.norm(head.warp.to_mni(head.patches.position) - FOCUS_MNI, axis=1).argmin())
    with output.folder(SIMULATED) as folder:
        _recording(gain, gain @ focus_weights(head.patches, focus)).save(
            folder / "spikes_raw.fif", verbose="error"
        )
    with output.file(f"{SIMULATED}/resection.nii.gz") as path:
        _resection(head).to_filename(path)
    output.write(f"{SIMULATED}/patient.toml", _PATIENT)
    output.write_json(f"{SIMULATED}/focus.json", headmodel.locate_patch(head, focus))
    return focus


def _resection(head: Head) -> Nifti1Image:
    voxels = np.argwhere(np.isin(head.labels, (Tissue.WHITE, Tissue.GREY)))
    mni = head.warp.to_mni(apply_affine(head.tissues.affine, voxels))
    mask = np.zeros(head.labels.shape, np.uint8)
    mask[*voxels.T] = np.linalg.norm((mni - _RESECTION_MNI) / _RESECTION_RADII_MM, axis=1) <= 1
    return Nifti1Image(mask, head.tissues.affine, head.tissues.header)


def _recording(gain: Array, topography: Array) -> mne.io.RawArray:
    n_times = round(_SECONDS * _SFREQ)
    spikes, events = simulate_spikes(topography, n_times, _SFREQ, count=_SPIKES, seed=1)
    data = spikes + simulate_background(gain, n_times, _SFREQ, seed=2)
    info = mne.create_info(_CHANNELS, _SFREQ, "eeg")
    info["description"] = "Simulated by cortisource"
    return mne.io.RawArray(data, info, verbose="error").set_annotations(mne.Annotations(events, 0, "spike"))
