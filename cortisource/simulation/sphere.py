"""Concentric spheres: their exact EEG lead field, and the same head as an image of tissue labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nibabel.nifti1 import Nifti1Image

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel.electrodes.geometry import even_directions, unit
from cortisource.headmodel.model import Tissue

_SHELL_TISSUES = (Tissue.GREY, Tissue.CSF, Tissue.SKULL, Tissue.SCALP)


@dataclass(frozen=True)
class Sphere:
    """Concentric shells around the origin, whose lead field is known exactly.

    The default is the reference head of grey matter, CSF, skull and scalp.

    Attributes
    ----------
    radii : (n_shells,)
        The outer radii in mm, innermost first.
    conductivities : (n_shells,)
        In S/m.

    Examples
    --------
    >>> sphere = Sphere()
    >>> sphere.lead_field(sphere.electrodes(64), *sphere.dipoles(0.8, 10)).shape
    (64, 10)
    """

    radii: Sequence[float] = (78.0, 80.0, 86.0, 92.0)
    conductivities: Sequence[float] = (0.33, 1.79, 0.01, 0.43)

    def __post_init__(self) -> None:
        rising = (np.diff(self.radii, prepend=0) > 0).all()
        if not (0 < len(self.radii) == len(self.conductivities) and rising and min(self.conductivities) > 0):
            remedy = "Give rising radii and a positive conductivity for each"
            raise InputError("sphere", "its radii and conductivities do not make shells", remedy)

    def lead_field(self, electrodes: Array, positions: Array, orientations: Array) -> Array:
        """Return the potential at each electrode of a unit dipole at each position, by the Legendre series.

        Parameters
        ----------
        electrodes : (n_electrodes, 3)
            They are moved radially onto the surface.
        positions : (n_sources, 3)
            In mm, in the innermost shell.
        orientations : (n_sources, 3)
            Directions; their length is ignored.

        Returns
        -------
        (n_electrodes, n_sources)
            In V/(A·m), against the average of the electrodes.
        """
        depth = np.linalg.norm(positions, axis=1)
        if depth.max() >= self.radii[0]:
            cause = f"row {depth.argmax()} is outside the innermost shell"
            raise InputError("positions", cause, f"Keep within {self.radii[0]:g} mm of the origin")
        sensors, moments = unit(electrodes), unit(orientations)
        outward = np.where(depth[:, None] > 0, unit(positions), moments)
        cosine, radial = sensors @ outward.T, np.vecdot(moments, outward)
        tangential = sensors @ moments.T - cosine * radial
        eccentricity = depth / self.radii[-1]
        n_terms = int(np.log(1e-12) / np.log(max(eccentricity.max(), 0.1))) + 1

        total, slope = np.zeros_like(cosine), np.ones_like(cosine)
        previous, legendre = np.ones_like(cosine), cosine
        for n, transfer in enumerate(self._transfer(n_terms), start=1):
            total += transfer * eccentricity ** (n - 1) * (n * legendre * radial + slope * tangential)
            slope = (n + 1) * legendre + cosine * slope
            previous, legendre = legendre, ((2 * n + 1) * cosine * legendre - n * previous) / (n + 1)
        total /= 4 * np.pi * self.conductivities[0] * (self.radii[-1] * 1e-3) ** 2
        return total - total.mean(axis=0)

    def _transfer(self, n_terms: int) -> Array:
        """Return each degree's surface potential, as a multiple of that in an unbounded innermost medium.

        In a shell the potential is a growing part ∝ rⁿ plus a decaying part ∝ r⁻ⁿ⁻¹. Their ratio at the
        surface lets no current out, and continuity of potential and current carries it inward.
        """
        n = np.arange(1, n_terms + 1)
        ratio = (n + 1) / n
        transfer = 1 + ratio
        for shell in range(len(self.radii) - 1, 0, -1):
            ratio = ratio * (self.radii[shell - 1] / self.radii[shell]) ** (2 * n + 1)
            current = self.conductivities[shell] / self.conductivities[shell - 1] * (n * ratio - n - 1)
            decaying = (n * (1 + ratio) - current) / (2 * n + 1)
            ratio, transfer = (1 + ratio) / decaying - 1, transfer / decaying
        return transfer

    def tissues(self, affine: Array | None = None) -> Nifti1Image:
        """Return the four shells as an image of labels.

        Parameters
        ----------
        affine : (4, 4), optional
            From voxels to mm: the lattice on which the image lies. By default the voxels are 1 mm.

        Returns
        -------
        nibabel.Nifti1Image
            Labelled as in `Tissue`, and just large enough for the sphere.
        """
        if len(self.radii) != len(_SHELL_TISSUES):
            raise InputError("sphere", f"it has {len(self.radii)} shells", "Give grey, CSF, skull and scalp")
        affine = np.eye(4) if affine is None else np.asarray(affine, float)
        inverse = np.linalg.inv(affine)
        reach = self.radii[-1] * np.linalg.norm(inverse[:3, :3], axis=1) + 2
        start, stop = np.floor(inverse[:3, 3] - reach), np.ceil(inverse[:3, 3] + reach) + 1
        affine = from_matvec(affine[:3, :3], apply_affine(affine, start))
        i, j, k = np.ogrid[tuple(slice(int(n)) for n in stop - start)]
        squares = sum((row[0] * i + row[1] * j + row[2] * k + row[3]) ** 2 for row in affine[:3])
        labels = np.array([*_SHELL_TISSUES, Tissue.AIR], np.uint8)
        return Nifti1Image(labels[np.searchsorted(np.square(self.radii), squares)], affine)

    def electrodes(self, count: int) -> Array:
        """Return points spread evenly over the whole surface, along a golden-angle spiral.

        Parameters
        ----------
        count : int
            How many.

        Returns
        -------
        (count, 3)
            In mm.
        """
        return self.radii[-1] * even_directions(count)

    def dipoles(self, eccentricity: float, count: int, *, seed: int = 0) -> tuple[Array, Array]:
        """Return random dipoles at one depth.

        Parameters
        ----------
        eccentricity : float
            Their distance from the centre, as a share of the innermost radius.
        count : int
            How many.
        seed : int
            Of the random numbers.

        Returns
        -------
        positions, orientations : (count, 3)
            In mm, and of length 1.
        """
        directions, orientations = np.random.default_rng(seed).normal(size=(2, count, 3))
        return eccentricity * self.radii[0] * unit(directions), unit(orientations)


def topography_errors(estimate: Array, truth: Array) -> tuple[Array, Array]:
    """Return the errors in shape and in size of topographies, after both get the average reference.

    Parameters
    ----------
    estimate, truth : (n_electrodes, n_sources)
        In one unit.

    Returns
    -------
    rdm : (n_sources,)
        The distance between the two topographies at unit length, from 0 to 2.
    mag : (n_sources,)
        The norm of the estimate over that of the truth.
    """
    estimate, truth = estimate - estimate.mean(axis=0), truth - truth.mean(axis=0)
    norm, true_norm = np.linalg.norm(estimate, axis=0), np.linalg.norm(truth, axis=0)
    return np.linalg.norm(estimate / norm - truth / true_norm, axis=0), norm / true_norm
