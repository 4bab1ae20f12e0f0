"""The electrodes on the head, and their lead field."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from cortisource import headmodel
from cortisource._folder import ELECTRODES, FORWARD, TRANS
from cortisource._types import Array, Progress
from cortisource.headmodel import Cap, ElectrodeFit, Head
from cortisource.pipeline.store.output import Output


def place_electrodes(head: Head, cap: Cap, on_the_head: bool, trans: Path | None) -> ElectrodeFit:
    """Put the cap on the head, unless it is there already."""
    return headmodel.fit_electrodes(head, cap, trans=head.scanner_to_surface if on_the_head else trans)


def solve(
    head: Head, fit: ElectrodeFit, lead_field: Path | None, output: Output, progress: Progress, **solver: Any
) -> dict[str, Any]:
    """Write the Forward of all electrodes, bad ones too, and its trans. Return its quality and deep field."""
    if lead_field is None:
        lead = headmodel.patch_lead_field(head, fit.positions, **solver, deep=True, progress=progress)
    else:
        lead = headmodel.read_simnibs_lead_field(lead_field, head, fit.names)
    forward = headmodel.make_forward(
        head, fit.names, fit.positions, lead, scanner_to_head=fit.scanner_to_head
    )
    with output.file(FORWARD) as path:
        mne.write_forward_solution(path, forward, verbose="error")
    with output.file(TRANS) as path:
        mne.write_trans(path, mne.transforms.invert_transform(forward["mri_head_t"]), verbose="error")
    columns = dict(zip("xyz", fit.positions.T, strict=True))
    output.write_table(ELECTRODES, pd.DataFrame({"name": fit.names, **columns, "residual_mm": fit.residuals}))
    return {"quality": dict(lead.quality), "deep": lead.deep}


def read_field(fit: ElectrodeFit, output: Output) -> Array:
    """Return the (n_electrodes, n_patches, 3) lead field as `solve` stored it, in single precision."""
    stored = mne.read_forward_solution(output.root / FORWARD, verbose="error")["sol"]["data"]
    return np.array(stored, float, order="C").reshape(len(fit.names), -1, 3) @ fit.scanner_to_head[:3, :3]
