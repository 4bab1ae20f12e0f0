"""Where a cap sits on a scalp, from the shape of both, the fiducials and the places of the 10-20 system."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from scipy.special import softmax
from scipy.stats import norm, qmc

from cortisource._types import Array
from cortisource.headmodel.electrodes.geometry import FIDUCIALS, superpose
from cortisource.headmodel.electrodes.model import Cap
from cortisource.headmodel.electrodes.scalp import Scalp

# The standard deviation, in mm, expected of each kind of evidence.
_FIDUCIAL_SD = {"fiducials": 6.0, "names": 15.0, "axes": 30.0}
_TEMPLATE_FIDUCIAL_SD = 8.0
_EAR_CONVENTION_SD = 12.0
_LANDMARK_SD = 10.0
_STAND_OFF_SD = 4.0
_SHAPE_SD = 0.05
# Neighbouring electrodes err together, so however many there are they count as at most this many.
_INDEPENDENT_ELECTRODES = 40
_INDEPENDENT_LANDMARKS = 5
_COMPLETED_WEIGHT = 0.3
# The usual width of Cauchy's loss, in standard deviations.
_CAUCHY = 2.4
_LEAST_SD = 0.5
_MISFIT_MM = 10.0  # a cap that stays further from the scalp is not worth refining
_TURN_SD_DEGREES = 5.0
_TURNS, _SAMPLED_ELECTRODES = 256, 80


class Pose(NamedTuple):
    """``scanner = to_scanner · (scale · head frame)``."""

    to_scanner: Array
    scale: Array

    def apply(self, points: Array) -> Array:
        return apply_affine(self.to_scanner, self.scale * points)


class _Anchors(NamedTuple):
    """Points of the cap, where the head has them, and how far apart the two may be. Fiducials come first."""

    points: Array
    targets: Array
    sd: Array


def automatic_pose(scalp: Scalp, cap: Cap) -> Pose:
    """Return the pose that the scalp and the landmarks give together.

    The scalp is too near a sphere to fix the rotation, and the landmarks are only good to a centimetre.
    """
    if cap.oriented_by == "axes" and np.median(np.abs(scalp.nearest(cap.given)[1])) < 1.5:
        # Nothing names these electrodes, but they are on this scalp already.
        own = superpose(cap.positions, cap.given)
        return Pose(from_matvec(own.rotation, own.shift), np.ones(3))
    anchors = _anchors(scalp, cap)
    pose = _most_probable(scalp, cap, anchors)
    misfit = np.median(np.abs(scalp.nearest(pose.apply(cap.positions))[1]))
    return pose if cap.template or misfit > _MISFIT_MM else _mean_pose(scalp, cap, anchors, pose)


def _anchors(scalp: Scalp, cap: Cap) -> _Anchors:
    points = np.array([cap.fiducials[name] for name in FIDUCIALS])
    targets = np.array([scalp.fiducials[name] for name in FIDUCIALS])
    standard = cap.template and cap.oriented_by != "axes"
    sd = np.full(3, _TEMPLATE_FIDUCIAL_SD if standard else _FIDUCIAL_SD[cap.oriented_by])
    if not cap.landmarks:
        return _Anchors(points, targets, sd)
    rows = [cap.names.index(name) for name in cap.landmarks]
    places = scalp.nearest(scalp.warp.from_mni(np.array(list(cap.landmarks.values()))))[0]
    each = _LANDMARK_SD * np.sqrt(max(1, len(rows) / _INDEPENDENT_LANDMARKS))
    return _Anchors(np.r_[points, cap.positions[rows]], np.r_[targets, places], np.r_[sd, [each] * len(rows)])


def _most_probable(scalp: Scalp, cap: Cap, anchors: _Anchors) -> Pose:
    start = superpose(anchors.points, anchors.targets)
    size = start.scale if cap.template else 1.0
    pivot = cap.positions.mean(axis=0)
    crowding = np.sqrt(max(1, len(cap.names) / _INDEPENDENT_ELECTRODES))

    def pose_of(parameters: Array) -> Pose:
        """Turn and stretch about the middle of the cap, in units that each move it by about a millimetre."""
        rotation = Rotation.from_rotvec(parameters[:3] / 100).as_matrix() @ start.rotation
        scale = size * np.exp(parameters[6:] / 100) if cap.template else np.ones(3)
        shift = start.apply(pivot) + parameters[3:6] - rotation @ (scale * pivot)
        return Pose(from_matvec(rotation, shift), scale)

    def heights_of(parameters: Array) -> tuple[Array, Array]:
        # Measured points stand off the skin by the height of an electrode, or by another head's size.
        _, heights, index = scalp.nearest(pose_of(parameters).apply(cap.positions))
        return heights - (0.0 if cap.template else parameters[6]), index

    def misfit(parameters: Array, weights: Array) -> Array:
        free = parameters[6:]
        prior = (free - free.mean()) / (100 * _SHAPE_SD) if cap.template else free / _STAND_OFF_SD
        apart = (pose_of(parameters).apply(anchors.points) - anchors.targets) / anchors.sd[:, None]
        # Cauchy's loss: what people digitise as the ear varies by 2 cm, and one such point must not rule.
        squared = (apart**2).sum(axis=1, keepdims=True) / _CAUCHY**2 + 1e-12
        apart *= np.sqrt(np.log1p(squared) / squared)
        return np.r_[weights * heights_of(parameters)[0], apart.ravel(), prior]

    parameters = np.zeros(9 if cap.template else 7)
    for _ in range(8 if cap.template else 3):
        heights, index = heights_of(parameters)
        weights, sd = _weights(heights, scalp.completed[index], 3.0 if cap.template else _LEAST_SD)
        weights /= sd * crowding
        parameters = least_squares(misfit, parameters, _slopes(misfit), args=(weights,), max_nfev=10).x
    return pose_of(parameters)


def _weights(heights: Array, completed: Array, least_sd: float) -> tuple[Array, float]:
    """Return Cauchy weights, so that stray electrodes do not pull, and their scale, from the residuals."""
    sd = max(1.48 * float(np.median(np.abs(heights))), least_sd)
    return np.where(completed, _COMPLETED_WEIGHT, 1.0) / np.sqrt(1 + (heights / (_CAUCHY * sd)) ** 2), sd


def _mean_pose(scalp: Scalp, cap: Cap, anchors: _Anchors, pose: Pose) -> Pose:
    """Return the mean of all rigid poses, each weighted by its probability, by importance sampling.

    A real scalp has several best fits some degrees apart, and slight evidence decides between them. The mean
    moves only a little when such evidence, as of the fiducials, is added or taken away.
    """
    placed = pose.apply(cap.positions)
    pivot = placed.mean(axis=0)
    points = placed[np.linspace(0, len(placed) - 1, min(len(placed), _SAMPLED_ELECTRODES)).astype(int)]
    _, heights, index = scalp.nearest(points)
    weights, sd = _weights(heights - np.median(heights), scalp.completed[index], _LEAST_SD)
    weights, count = weights**2, min(len(points), _INDEPENDENT_ELECTRODES)
    stiffness = (sd / _STAND_OFF_SD) ** 2 * len(points) / count

    normal = norm.ppf(qmc.Sobol(3, rng=0).random(_TURNS // 2))
    normal = np.r_[normal, -normal]
    mean, covariance = np.zeros(3), np.deg2rad(_TURN_SD_DEGREES) ** 2 * np.eye(3)
    for _ in range(3):
        # The turns are about the head's own axes, so that its pose in the scanner changes nothing.
        turns = mean + normal @ np.linalg.cholesky(covariance).T
        rotations = Rotation.from_rotvec(turns @ scalp.axes).as_matrix().mT
        shifts, stand_offs, heights = _settle(scalp, (points - pivot) @ rotations + pivot, weights, stiffness)
        apart = (pose.apply(anchors.points) - pivot) @ rotations + pivot + shifts[:, None] - anchors.targets
        # The spread of the heights is unknown and integrated out, and four numbers were fitted to them.
        cost = max(count - 4, 0) * np.log(heights**2 @ weights / weights.sum() + _LEAST_SD**2)
        cost += (stand_offs / _STAND_OFF_SD) ** 2 + _anchor_cost(apart, anchors.sd, cap)
        shares = softmax(((normal**2).sum(axis=1) - cost) / 2)
        mean = shares @ turns
        covariance = 2 * (shares * (turns - mean).T) @ (turns - mean) + covariance / 16
    rotation = Rotation.from_rotvec(mean @ scalp.axes).as_matrix()
    move = from_matvec(rotation, pivot + shares @ shifts - rotation @ pivot)
    return Pose(move @ pose.to_scanner, pose.scale)


def _settle(scalp: Scalp, caps: Array, weights: Array, stiffness: float) -> tuple[Array, Array, Array]:
    """Shift each of (n_caps, n, 3) onto the scalp. Return the shifts, the stand-offs and the heights left."""
    found, prior = np.zeros((len(caps), 4, 1)), np.diag([1e-3, 1e-3, 1e-3, stiffness])
    for _ in range(2):
        _, heights, index = scalp.nearest((caps + found[:, :3].mT).reshape(-1, 3))
        heights = heights.reshape(len(caps), -1, 1) - found[:, 3:]
        slopes = np.c_[scalp.normals[index], -np.ones(len(index))].reshape(len(caps), -1, 4)
        weighted = slopes.mT * weights
        step = -np.linalg.solve(weighted @ slopes + prior, weighted @ heights + prior @ found)
        found, heights = found + step, heights + slopes @ step
    return found[:, :3, 0], found[:, 3, 0], heights[..., 0]


def _anchor_cost(apart: Array, sd: Array, cap: Cap) -> Array:
    """Return Cauchy's loss for each of (n_poses, n_anchors, 3)."""
    errors = apart / sd[:, None]
    if cap.oriented_by == "fiducials":
        # Laboratories mean different points by the ear, but the same one on both sides.
        errors[:, 1] = (errors[:, 1] - errors[:, 2]) / np.sqrt(2)
        errors[:, 2] = apart[:, 1:3].mean(axis=1) / _EAR_CONVENTION_SD
    return _CAUCHY**2 * np.log1p((errors**2).sum(axis=2) / _CAUCHY**2).sum(axis=1)


def _slopes(function: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """Return the Jacobian by steps of a millimetre, which see the shape of the scalp and not its grain."""

    def jacobian(parameters: Array, weights: Array) -> Array:
        steps = np.eye(len(parameters))
        return np.column_stack(
            [
                (function(parameters + step, weights) - function(parameters - step, weights)) / 2
                for step in steps
            ]
        )

    return jacobian
