"""Affine registration of a head image, of any contrast and in any pose, to the tissue priors.

The measure is the mutual information between intensity and tissue class (D'Agostino et al. 2004).
"""

from dataclasses import dataclass, replace

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation
from skimage.filters import threshold_otsu

from cortisource._threads import one_thread
from cortisource._types import Array
from cortisource.headmodel.grid import Grid, interpolate, look_up, resample, weighted_gradient
from cortisource.headmodel.mri import morphology as morph
from cortisource.headmodel.mri.priors import Priors, load_priors

_COARSE_MM = 3.0
_BINS = 16
_RADIUS_MM = 120.0  # of the sampled ball, which holds any cranium with some air around it
_LEVER_MM = 60.0  # makes a unit of any parameter move the points about 1 mm
_POSES = 600


@dataclass(frozen=True, eq=False)
class Target:
    """What an image is aligned to: tissue probabilities and the middle of their cranium.

    `stiffness` holds the affine near a rotation times `scale`; MNI152 is larger than the average head.
    """

    priors: Priors
    centre: Array
    scale: float
    stiffness: float


@dataclass(frozen=True, eq=False)
class Alignment:
    """The affine from the image's frame to the target's, and its mutual information in nats."""

    affine: Array
    information: float

    @property
    def scales(self) -> Array:
        return np.linalg.svd(self.affine[:3, :3], compute_uv=False)

    @property
    def tilt_degrees(self) -> float:
        u, _, vt = np.linalg.svd(self.affine[:3, :3])
        return float(np.degrees(np.arccos(np.clip((np.trace(u @ vt) - 1) / 2, -1, 1))))


@dataclass(frozen=True, eq=False)
class _Sample:
    """Points about a centre, and the (bins, points) matrix that says which intensity bin each is in."""

    offsets: Array
    bins: csr_array

    def first(self, count: int) -> "_Sample":
        return _Sample(self.offsets[:count], self.bins[:, :count])

    def information(self, priors: Priors, mni: Array) -> tuple[float, Array]:
        """Return the mutual information, and its derivative by each point's prior."""
        joint = self.bins @ priors.at(mni) / len(mni) + 1e-12
        log_ratio = np.log(joint / (joint.sum(0) * joint.sum(1, keepdims=True)))
        return float(np.sum(joint * log_ratio)), self.bins.T @ log_ratio / len(mni)


def coarse_head(values: Array, grid: Grid) -> tuple[Array, Grid, Array]:
    """Return a 3 mm version of an image, its grid, and a rough mask of the head in it."""
    coarse = grid.with_spacing(_COARSE_MM)
    box = np.maximum(np.rint(_COARSE_MM / grid.spacing), 1).astype(int) | 1
    small = resample(ndimage.uniform_filter(values, box, mode="nearest"), grid, coarse, extend=True)
    low, high = np.percentile(small, [2, 99])
    small = np.clip((small - low) / max(high - low, 1e-30), 0, 1)
    bright = np.pad(small > 0.5 * threshold_otsu(small), 4)
    head = morph.fill_holes(morph.largest_component(morph.closing(bright, 3)))
    return small, coarse, head[4:-4, 4:-4, 4:-4]


def atlas_target() -> Target:
    return Target(load_priors(), np.array([0.0, -18.0, 5.0]), scale=1.08, stiffness=0.3)


@one_thread()
def align(values: Array, grid: Grid, target: Target, ignore: tuple[Array, Grid] | None = None) -> Alignment:
    """Find the affine. The header's pose is only one of the starting points, but it fixes handedness."""
    small, coarse, head = coarse_head(values, grid)
    depth = morph.distance_to(np.pad(~head, 1, constant_values=True))[1:-1, 1:-1, 1:-1]
    centre = apply_affine(coarse.affine, np.argwhere(depth >= 0.8 * depth.max()).mean(axis=0))
    sample = _draw(small, coarse, head, centre, ignore)

    few = sample.first(3000)
    smooth = replace(target, priors=target.priors.blurred(4.0), stiffness=max(target.stiffness, 3.0))
    rotations = Rotation.random(_POSES, rng=np.random.default_rng(0)).as_matrix()
    header, *poses = (from_matvec(target.scale * r, target.centre) for r in (np.eye(3), *rotations))
    poses.sort(key=lambda pose: -few.information(smooth.priors, apply_affine(pose, few.offsets))[0])
    rough = [_refine(few, smooth, start, 30) for start in (header, *poses[:24])]
    rough.sort(key=lambda a: -a.information)
    best = max(
        (_refine(sample.first(15000), target, a.affine, 40) for a in rough[:4]), key=lambda a: a.information
    )
    best = _refine(sample, target, best.affine, 60)
    return Alignment(best.affine @ from_matvec(np.eye(3), -centre), best.information)


def _draw(small: Array, grid: Grid, head: Array, centre: Array, ignore: tuple[Array, Grid] | None) -> _Sample:
    offsets = np.random.default_rng(0).uniform(-_RADIUS_MM, _RADIUS_MM, (200_000, 3))
    offsets = offsets[np.linalg.norm(offsets, axis=1) < _RADIUS_MM]
    index = grid.index(offsets + centre)
    keep = np.all((index >= 0) & (index <= np.array(grid.shape) - 1), axis=1)
    keep &= look_up(morph.dilate(head, 5), grid, offsets + centre)
    if ignore is not None:
        keep &= ~look_up(*ignore, offsets + centre)
    offsets = offsets[keep]
    intensity = interpolate(small, grid, offsets + centre)
    edges = np.quantile(intensity, np.arange(1, _BINS) / _BINS) + 1e-6
    count = len(offsets)
    bins = csr_array(
        (np.ones(count, np.float32), (np.searchsorted(edges, intensity), np.arange(count))), (_BINS, count)
    )
    return _Sample(offsets, bins)


def _refine(sample: _Sample, target: Target, start: Array, iterations: int) -> Alignment:
    """Climb from one start."""
    design = np.c_[sample.offsets / _LEVER_MM, np.ones(len(sample.offsets))]
    priors, weight = target.priors, target.stiffness

    def cost(parameters: Array) -> tuple[float, Array]:
        matrix = parameters.reshape(3, 4)
        mni = design @ matrix.T
        information, slope = sample.information(priors, mni)
        gradient = -weighted_gradient(priors.values, priors.grid, mni, slope).T @ design
        u, scales, vt = np.linalg.svd(matrix[:, :3])
        strain = np.log(scales / (_LEVER_MM * target.scale))
        gradient[:, :3] += 2 * weight * (u * (strain / scales)) @ vt
        return 100 * (weight * strain @ strain - information), 100 * gradient.ravel()

    units = np.array([_LEVER_MM] * 3 + [1.0])
    result = minimize(
        cost,
        (start[:3] * units).ravel(),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": iterations, "ftol": 1e-6},
    )
    affine = np.vstack([result.x.reshape(3, 4) / units, [0, 0, 0, 1]])
    if np.linalg.det(affine) <= 0:  # a mirror image would swap the patient's sides
        return Alignment(start, 0.0)
    return Alignment(affine, sample.information(priors, apply_affine(affine, sample.offsets))[0])
