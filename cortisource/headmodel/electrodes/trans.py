"""A coregistration made in MNE."""

from os import PathLike
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.io.fif import check_fif


def read_trans(path: str | Path) -> Array:
    """Read a coregistration that was made in MNE.

    Parameters
    ----------
    path : path
        A ``-trans.fif``, stored in either direction.

    Returns
    -------
    (4, 4)
        The rigid map from MNE's head frame to surface RAS, in mm.
    """
    remedy = "Give the -trans.fif that mne coreg saved"
    check_fif(Path(path))
    try:
        found = mne.read_trans(path, return_all=True, verbose="error")
    except Exception:  # MNE's readers fail on damaged files with errors of every type.
        raise InputError(path, "it is not a FIF file with a transform", remedy) from None
    return _head_to_mri(found, path, remedy)


def trans_matrix(trans: mne.transforms.Transform | str | PathLike[str] | None) -> Array | None:
    """Do `read_trans` for a file or for MNE's Transform."""
    if isinstance(trans, mne.transforms.Transform):
        return _head_to_mri([trans], "trans", "Give the one that mne.read_trans returns")
    return None if trans is None else read_trans(str(trans))


def _head_to_mri(found: list[mne.transforms.Transform], path: str | Path, remedy: str) -> Array:
    for trans in found:
        if {trans["from"], trans["to"]} == {FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI}:
            matrix = np.array(trans["trans"], dtype=np.float64)
            matrix[:3, 3] *= 1e3
            check_rigid(matrix, path)
            return matrix if trans["from"] == FIFF.FIFFV_COORD_HEAD else np.linalg.inv(matrix)
    raise InputError(path, "it has no transform between the head and the MRI", remedy)


def check_rigid(matrix: Array, source: str | Path) -> None:
    """Refuse a matrix that scales, shears or mirrors."""
    remedy = "Coregister again, or leave out --trans for an automatic fit"
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
        raise InputError(source, "it is not a finite 4 × 4 matrix", remedy)
    rotation = matrix[:3, :3]
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=2e-3):
        raise InputError(source, "it scales or shears, and a trans must be rigid", remedy)
    if np.linalg.det(rotation) < 0:
        raise InputError(source, "it mirrors the head, which would swap left and right", remedy)
