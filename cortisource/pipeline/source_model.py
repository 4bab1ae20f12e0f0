"""The lead field and the inverse of a run."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cortisource import headmodel
from cortisource._types import Array, Progress
from cortisource.headmodel import Cap, ElectrodeFit, Head, PatchLeadField
from cortisource.inverse import Inverse, depth_weights, make_inverse, shrink_covariance
from cortisource.inverse.operators import Method
from cortisource.pipeline.activity import Activity
from cortisource.pipeline.context import Inputs, SourceModel
from cortisource.pipeline.output import Output
from cortisource.pipeline.settings import Settings


def positions_on_the_head(settings: Settings) -> Path | None:
    """Return the SimNIBS file whose electrodes are in the frame of this head already, if there is one."""
    if settings.lead_field is None and (settings.simnibs or settings.head) and settings.electrodes:
        path = Path(settings.electrodes)
        return path if path.resolve().parent.name == "eeg_positions" else None
    return settings.lead_field


def place_electrodes(head: Head, cap: Cap, settings: Settings) -> ElectrodeFit:
    """Put the cap on the head."""
    trans = head.scanner_to_surface if positions_on_the_head(settings) else settings.trans
    return headmodel.fit_electrodes(head, cap, trans=trans)


def solve_forward(head: Head, fit: ElectrodeFit, settings: Settings, progress: Progress) -> PatchLeadField:
    """Return the lead field of all electrodes, bad ones too."""
    if settings.lead_field is not None:
        return headmodel.read_simnibs_lead_field(settings.lead_field, head, fit.names)
    return headmodel.patch_lead_field(
        head,
        fit.positions,
        conductivity=settings.conductivity,
        resolution=settings.resolution,
        progress=progress,
    )


def save_forward(head: Head, fit: ElectrodeFit, lead: PatchLeadField, output: Output) -> None:
    """Write the Forward, its trans and the electrodes on the scalp."""
    forward = headmodel.make_forward(
        head, fit.names, fit.positions, lead.field, scanner_to_head=fit.scanner_to_head
    )
    with output.file(Output.FORWARD) as path:
        mne.write_forward_solution(path, forward, verbose="error")
    with output.file(Output.TRANS) as path:
        mne.write_trans(path, mne.transforms.invert_transform(forward["mri_head_t"]), verbose="error")
    columns = dict(zip("xyz", fit.positions.T, strict=True))
    output.write_table(
        Output.ELECTRODES, pd.DataFrame({"name": fit.names, **columns, "residual_mm": fit.residuals})
    )


def read_forward(head: Head, fit: ElectrodeFit, quality: Mapping[str, Any], output: Output) -> PatchLeadField:
    """Return the lead field as `save_forward` stored it, in single precision."""
    stored = mne.read_forward_solution(output.root / Output.FORWARD, verbose="error")["sol"]["data"]
    field = np.array(stored, float, order="C").reshape(len(fit.names), -1, 3) @ fit.scanner_to_head[:3, :3]
    return PatchLeadField(field, np.vecdot(field, head.patches.normal), quality)


def save_inverse(
    head: Head, fit: ElectrodeFit, lead: PatchLeadField, inputs: Inputs, activity: Activity, output: Output
) -> Inverse:
    """Make the run's one inverse for the analysed channels and write its kernel. Return the rest of it."""
    inverse = inverse_by(inputs.settings.inverse, head, _analysed(lead, fit, inputs), inputs, activity)
    output.write_arrays(
        Output.OPERATOR,
        kernel=inverse.kernel,
        channels=np.array(inputs.recording.names),
        method=inverse.method,
    )
    empty = np.empty(0)
    return replace(inverse, kernel=empty, current=inverse.current if inverse.standardised else empty)


def read_source_model(
    head: Head, fit: ElectrodeFit, lead: PatchLeadField, inputs: Inputs, rest: Inverse, output: Output
) -> SourceModel:
    """Return the model whose inverse `save_inverse` made."""
    with np.load(output.root / Output.OPERATOR) as stored:
        kernel = stored["kernel"]
    inverse = replace(rest, kernel=kernel, current=rest.current if rest.standardised else kernel)
    field = _analysed(lead, fit, inputs)
    return SourceModel(
        head=head, fit=fit, gain=np.vecdot(field, head.patches.normal), field=field, inverse=inverse
    )


def _analysed(lead: PatchLeadField, fit: ElectrodeFit, inputs: Inputs) -> Array:
    field = lead.field[[fit.names.index(name) for name in inputs.recording.names]]
    return field - field.mean(axis=0)


def inverse_by(method: Method, head: Head, field: Array, inputs: Inputs, activity: Activity) -> Inverse:
    """Return the inverse that the settings give with this method."""
    settings, noise = inputs.settings, noise_covariance(inputs, activity)
    # The matrices are small: threads would spend their time waiting for one another.
    with threadpool_limits(1):
        return make_inverse(
            np.vecdot(field, head.patches.normal),
            method,
            adjacency=head.patches.adjacency,
            data_moment=activity.moment,
            snr=settings.snr,
            noise_cov=None if noise is None else shrink_covariance(noise),
            weights=depth_weights(field, settings.depth) if settings.depth and method != "eloreta" else None,
        )


def noise_covariance(inputs: Inputs, activity: Activity) -> Array | None:
    """Return the noise of the analysed signal, where there is an estimate and the settings use it."""
    if not inputs.settings.whiten:
        return None
    return activity.noise_cov if inputs.noise_cov is None else inputs.noise_cov / activity.n_averaged
