"""Brodmann areas as nodes, and the strongest pairs of a matrix."""

from dataclasses import dataclass

import numpy as np

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.inverse.imaging import Imager


@dataclass(frozen=True, eq=False)
class Areas(Brief):
    """The Brodmann areas that have patches: the right hemisphere first, then by number.

    Attributes
    ----------
    hemi, number : (n_areas,)
    weights : (n_areas, n_patches)
        Takes the waveforms of the patches to those of the areas.
    """

    hemi: Array
    number: Array
    weights: Array

    @property
    def names(self) -> list[str]:
        """Such as ``R4`` and ``L21``."""
        return area_names(self.hemi, self.number)

    def mean(self, values: Array) -> Array:
        """Return each area's mean of a value per patch, without signs.

        Parameters
        ----------
        values : (n_patches,) or (n_patches, k)
            In any unit.

        Returns
        -------
        (n_areas,) or (n_areas, k)
            In the same unit.
        """
        return np.abs(self.weights) @ values

    def to_patches(self, values: Array) -> Array:
        """Give each patch the value of its area.

        Parameters
        ----------
        values : (n_areas,)
            In any unit.

        Returns
        -------
        (n_patches,)
            NaN for a patch that has no area.
        """
        member = self.weights != 0
        return np.where(member.any(axis=0), values[member.argmax(axis=0)], np.nan)


def make_areas(hemi: Array, brodmann: Array, normals: Array, *, align_signs: bool = True) -> Areas:
    """Group patches into areas, whose waveform is the mean of their patches.

    Parameters
    ----------
    hemi, brodmann : (n_patches,)
        As in `Patches`. A patch with the number 0 is in no area.
    normals : (n_patches, 3)
        Of length 1.
    align_signs : bool
        Count a patch with a minus sign if its normal points against its area's main axis. Opposite walls of a
        sulcus cancel in a plain mean.

    Returns
    -------
    Areas
        Its ``weights`` are (n_areas, n_patches).

    Examples
    --------
    >>> areas = make_areas(np.array(["lh", "lh", "rh"]), np.array([4, 4, 21]), np.eye(3))
    >>> areas.names
    ['R21', 'L4']
    """
    keys = [(side, n) for side in ("rh", "lh") for n in np.unique(brodmann[hemi == side]) if n > 0]
    weights = np.zeros((len(keys), len(hemi)))
    for row, (side, number) in zip(weights, keys, strict=True):
        member = (hemi == side) & (brodmann == number)
        row[member] = 1 / member.sum()
        if align_signs:
            along = normals[member] @ np.linalg.eigh(normals[member].T @ normals[member])[1][:, -1]
            row[member] *= np.where(along * np.copysign(1, along.sum()) < 0, -1, 1)
    return Areas(np.array([key[0] for key in keys]), np.array([key[1] for key in keys]), weights)


def area_names(hemi: Array, brodmann: Array) -> list[str]:
    """Return such as ``R4`` and ``L21``."""
    return [f"{side[0].upper()}{number}" for side, number in zip(hemi, brodmann, strict=True)]


def area_sources(imager: Imager, align_signs: bool) -> tuple[Areas, Array]:
    """Return the areas of a head, and the (n_areas, n_channels) matrix that gives their waveforms."""
    patches = imager.head.patches
    areas = make_areas(patches.hemi, patches.brodmann, patches.normal, align_signs=align_signs)
    return areas, areas.weights @ imager.inverse.kernel


def strongest_pairs(matrix: Array, count: int = 100) -> Array:
    """Return (count, 2) indices of the highest pairs of a symmetric matrix, highest first, each once."""
    pairs = np.argwhere(np.triu(np.isfinite(matrix), 1))
    return pairs[np.argsort(-matrix[tuple(pairs.T)], kind="stable")[:count]]


def node_strength(matrix: Array) -> Array:
    """Return each node's mean over its pairs with the other nodes; NaN for a node that has none."""
    known = np.isfinite(matrix) & ~np.eye(len(matrix), dtype=bool)
    count = known.sum(axis=1)
    return np.where(known, matrix, 0.0).sum(axis=1) / np.where(count, count, np.nan)
