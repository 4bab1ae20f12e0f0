"""Refuses electrodes and sources that the volume conductor cannot hold."""

from itertools import product
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import KDTree

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel.fem.labels import Labels
from cortisource.headmodel.grid import look_up
from cortisource.headmodel.model import Tissue

_MAX_ELECTRODE_DISTANCE = 10.0  # mm
_MAX_MESH_GAP = 6.0  # mm from a source to the centre of the nearest grey element, beyond that element's size
_FRAME = "in millimetres, in the scanner RAS of the head"


def as_vectors(name: str, values: Any, *, at_least: int = 1) -> Array:
    """Return finite (n, 3) numbers."""
    try:
        vectors = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(name, "it is not an array of numbers", "Give an array of shape (n, 3)") from error
    if vectors.ndim != 2 or vectors.shape[1] != 3 or len(vectors) < at_least:
        remedy = f"Give an array of shape (n, 3), with n at least {at_least}"
        raise InputError(name, f"its shape is {vectors.shape}", remedy)
    if len(bad := np.flatnonzero(~np.isfinite(vectors).all(axis=1))):
        raise InputError(name, f"row {bad[0]} is not finite", "Remove that row or give its values")
    return vectors


def check_electrode_distance(distance: Array) -> None:
    """Refuse electrodes whose distances to the scalp, in mm, say that they are not on it."""
    if n_far := np.count_nonzero(distance > _MAX_ELECTRODE_DISTANCE):
        cause = (
            f"{n_far} of {len(distance)} are more than {_MAX_ELECTRODE_DISTANCE:g} mm from the scalp "
            f"(row {distance.argmax()}: {distance.max():.0f} mm)"
        )
        raise InputError("electrodes", cause, f"Fit them to the scalp and give them {_FRAME}")


def check_electrodes(labels: Labels, electrodes: Array) -> None:
    """Refuse electrodes far from the outside of the head."""
    check_electrode_distance(KDTree(labels.skin(), balanced_tree=False).query(electrodes)[0])


def check_sources(labels: Labels, points: Array, name: str) -> None:
    """Refuse (n, 3) sources outside grey matter.

    An interface is only known to lie between two voxel centres, so one grey voxel among the eight around a
    source is enough.
    """
    index = np.clip(labels.grid.index(points), 0, np.subtract(labels.grid.shape, 1))
    grey = np.zeros(len(points), bool)
    for rounding in product((-0.499, 0.499), repeat=3):
        grey |= (
            look_up(labels.values, labels.grid, apply_affine(labels.grid.affine, index + rounding))
            == Tissue.GREY
        )
    if len(bad := np.flatnonzero(~grey)):
        found = Tissue(labels.values[tuple(np.rint(index[bad[0]]).astype(int))]).name.lower()
        where = ", ".join(f"{x:.1f}" for x in points[bad[0]])
        cause = (
            f"{len(bad)} of {len(points)} sources are outside grey matter "
            f"(row {bad[0]}, at {where} mm, is in {found})"
        )
        raise InputError(name, cause, f"Put every source in grey matter, {_FRAME}")
