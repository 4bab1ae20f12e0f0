"""The non-linear map between a head and MNI152."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates

from cortisource._brief import Brief
from cortisource._types import Array


@dataclass(frozen=True, eq=False)
class Warp(Brief):
    """``mni = affine · x + displacement(x)``, with x in scanner RAS and all in mm.

    Attributes
    ----------
    affine : (4, 4)
    displacement : (i, j, k, 3)
        Continued by its edge values outside its grid.
    grid : (4, 4)
        From the indices of `displacement` to scanner RAS.
    """

    affine: Array
    displacement: Array
    grid: Array

    @classmethod
    def linear(cls, affine: Array) -> "Warp":
        """Return the warp that is an affine alone.

        Parameters
        ----------
        affine : (4, 4)
            From scanner RAS to MNI152, in mm.

        Returns
        -------
        Warp
        """
        return cls(affine, np.zeros((2, 2, 2, 3), np.float32), np.eye(4))

    def to_mni(self, points: Array) -> Array:
        """Map points of the head to MNI152.

        Parameters
        ----------
        points : (n, 3)
            In mm, in scanner RAS.

        Returns
        -------
        (n, 3)
            In mm, in MNI152.
        """
        index = apply_affine(np.linalg.inv(self.grid), points).T
        shift = [
            map_coordinates(self.displacement[..., axis], index, order=1, mode="nearest") for axis in range(3)
        ]
        return apply_affine(self.affine, points) + np.stack(shift, axis=-1)

    def from_mni(self, points: Array) -> Array:
        """Map MNI152 points into the head, by damped fixed-point iteration.

        Parameters
        ----------
        points : (n, 3)
            In mm, in MNI152.

        Returns
        -------
        (n, 3)
            In mm, in scanner RAS.
        """
        inverse = np.linalg.inv(self.affine)
        estimate = apply_affine(inverse, points)
        for _ in range(100):
            error = points - self.to_mni(estimate)
            if np.abs(error).max(initial=0) < 0.01:
                break
            estimate += 0.5 * error @ inverse[:3, :3].T
        return estimate
