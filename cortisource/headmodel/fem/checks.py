"""Refuses electrodes and sources that the volume conductor cannot hold."""

from itertools import product
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import KDTree

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel.fem.labels import HEAD_SIZES, Labels
from cortisource.headmodel.fem.mesh import TetMesh
from cortisource.headmodel.grid import look_up
from cortisource.headmodel.model import Tissue

_MAX_ELECTRODE_DISTANCE = 10.0  # mm
_MAX_TAG = 999  # SimNIBS keeps higher tags for surfaces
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


def check_source_distance(distance: Array, limit: float, name: str) -> None:
    """Refuse sources that are more than `limit` mm outside the grey matter of a mesh."""
    if n_far := np.count_nonzero(distance > limit):
        cause = (
            f"{n_far} of {len(distance)} sources are outside the grey matter of the mesh "
            f"(row {distance.argmax()}: by {distance.max():.1f} mm or more)"
        )
        raise InputError(name, cause, f"Put every source in grey matter, {_FRAME}")


def check_has_grey(mesh: TetMesh, name: str) -> None:
    """Refuse a mesh with nowhere to put a source."""
    if not (mesh.tags == Tissue.GREY).any():
        raise InputError(
            name, "no tetrahedron of the head is tagged 2, grey matter", "Tag it as SimNIBS does"
        )


def check_mesh(mesh: TetMesh, name: str) -> TetMesh:
    """Return a mesh from elsewhere with the array types of our own, or refuse it."""
    nodes, tets, tags = as_vectors(name, mesh.nodes, at_least=4), np.asarray(mesh.tets), np.asarray(mesh.tags)
    remedy = "Give a whole tetrahedral head mesh in millimetres, tagged by tissue"
    if (
        not tags.size
        or tets.shape != (tags.size, 4)
        or tags.ndim != 1
        or {tets.dtype.kind, tags.dtype.kind} - set("iu")
    ):
        raise InputError(name, "it lacks four node numbers and one tag for each tetrahedron", remedy)
    if tets.min() < 0 or tets.max() >= len(nodes):
        raise InputError(name, "its tetrahedra name nodes that it does not have", remedy)
    if tags.min() < 1 or tags.max() > _MAX_TAG:
        raise InputError(
            name, f"its tags run from {tags.min()} to {tags.max()}, not within 1 to {_MAX_TAG}", remedy
        )
    if not HEAD_SIZES[0] <= (size := np.ptp(nodes, axis=0).max()) <= HEAD_SIZES[1]:
        raise InputError(name, f"it is {size:.3g} mm across", remedy)
    mesh = TetMesh(np.ascontiguousarray(nodes), np.ascontiguousarray(tets, np.int32), tags.astype(np.int16))
    if len(flat := np.flatnonzero(np.abs(mesh.volumes()) < 1e-12)):
        raise InputError(name, f"tetrahedron {flat[0]} has no volume", "Mesh the head again")
    return mesh
