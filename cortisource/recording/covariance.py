"""A noise covariance that MNE made."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import mne
import numpy as np

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.io.fif import check_fif
from cortisource.recording.nets import assign

_REMEDY = "Give an MNE -cov.fif file with the channels of this recording"


def read_covariance(path: Path) -> mne.Covariance:
    """Read a ``-cov.fif`` file."""
    try:
        check_fif(path)
        return mne.read_cov(path, verbose="error")
    except InputError:
        raise
    except Exception as error:  # MNE raises nearly anything on a file of another kind
        raise InputError(path, "it is not a noise covariance", _REMEDY) from error


def covariance_of(given: mne.Covariance | str | PathLike[str], names: Sequence[str]) -> Array:
    """Return the (n, n) covariance of these channels, in V²."""
    source = "noise_cov" if isinstance(given, mne.Covariance) else str(given)
    covariance = given if isinstance(given, mne.Covariance) else read_covariance(Path(source))
    rows = assign(names, covariance.ch_names)
    if lacking := [name for name in names if name not in rows]:
        raise InputError(source, f"it lacks {listing(lacking)}", _REMEDY)
    order = [rows[name] for name in names]
    matrix = (np.diag(covariance.data) if covariance["diag"] else covariance.data)[np.ix_(order, order)]
    if not (np.isfinite(matrix).all() and np.trace(matrix) > 0):
        raise InputError(source, "it is zero or has missing values", _REMEDY)
    return matrix
