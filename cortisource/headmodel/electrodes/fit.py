"""Fitting a cap to the scalp of a head."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel.electrodes.geometry import FIDUCIALS, superpose
from cortisource.headmodel.electrodes.model import Cap, ElectrodeFit
from cortisource.headmodel.electrodes.scalp import Scalp, find_scalp
from cortisource.headmodel.electrodes.trans import check_rigid, read_trans
from cortisource.headmodel.model import Head

# The standard deviation, in mm, expected of each kind of evidence.
_FIDUCIAL_SD = {"fiducials": 6.0, "names": 15.0, "axes": 30.0}
_TEMPLATE_FIDUCIAL_SD = 8.0
_LANDMARK_SD = 10.0
_STAND_OFF_SD = 4.0
_SHAPE_SD = 0.05
# Neighbouring electrodes err together, so however many there are they count as at most this many.
_INDEPENDENT_ELECTRODES = 40
_INDEPENDENT_LANDMARKS = 5
_COMPLETED_WEIGHT = 0.3
# The usual width of Cauchy's loss, in standard deviations.
_CAUCHY = 2.4

_SAME_FIT_MM = 3.0
_POOR_MM, _REFUSED_MM, _FAR_MM = 5.0, 15.0, 15.0
_TRANS_REFUSED_MM = 10.0
_MOVED_POOR_MM, _MOVED_REFUSED_MM = 15.0, 30.0


class _Pose(NamedTuple):
    """``scanner = to_scanner · (scale · head frame)``."""

    to_scanner: Array
    scale: Array

    def apply(self, points: Array) -> Array:
        return apply_affine(self.to_scanner, self.scale * points)


def fit_electrodes(head: Head, cap: Cap, *, trans: str | Path | Array | None = None) -> ElectrodeFit:
    """Place a cap on a head, and move each electrode to the nearest point of the scalp.

    Parameters
    ----------
    trans
        MNE's ``-trans.fif``, or the matrix that `read_trans` returns. Without it the fit is automatic: rigid
        for measured positions, and also scaled along the three axes for a template.
    """
    if cap.intracranial:
        raise InputError(
            cap.source,
            "these positions do not have the shape of a scalp, so they cannot be fitted to one",
            "Analyse intracranial contacts without a head; for scalp EEG, check the file's columns",
        )
    source = str(trans) if isinstance(trans, str | Path) else "trans"
    matrix = read_trans(trans) if isinstance(trans, str | Path) else trans
    scalp = find_scalp(head)
    pose = _automatic(head, cap, scalp)
    warnings: list[str] = []
    quality: dict[str, object] = {"method": "automatic" if matrix is None else "trans"}

    if matrix is None:
        placed, to_scanner = pose.apply(cap.positions), pose.to_scanner
    else:
        check_rigid(np.asarray(matrix), source)
        to_scanner = np.linalg.inv(head.scanner_to_surface) @ matrix
        placed = apply_affine(to_scanner, cap.given)
        moved = float(np.linalg.norm(placed - pose.apply(cap.positions), axis=1).mean())
        quality["distance_to_automatic_fit_mm"] = round(moved, 2)
        warnings += _check_trans(source, cap, float(np.median(np.abs(scalp.nearest(placed)[1]))), moved)
        if cap.template:
            warnings.append("With a trans, a standard net keeps its own size and is not scaled to this head.")
        elif moved > _SAME_FIT_MM and not np.allclose(cap.given, cap.positions, atol=0.1):
            warnings.append(
                "These positions have no fiducials, so the trans is applied to them as they stand in their "
                "file. The eeg-trans.fif of an automatic fit starts from another frame and would shift them."
            )
        own = superpose(cap.positions, cap.given)
        pose = _Pose(to_scanner @ from_matvec(own.rotation, own.shift), np.ones(3))

    positions, heights, index = scalp.nearest(placed)
    residuals, names = np.abs(heights), np.array(cap.names)
    median = float(np.median(residuals))
    if median > _REFUSED_MM:
        raise InputError(
            cap.source,
            f"the electrodes do not fit this head: they stay {median:.0f} mm from the scalp in the median",
            "Check that the positions and the MRI are of one person; for another head, name a standard net",
        )
    if median > _POOR_MM:
        warnings.append(
            f"The electrodes fit the scalp poorly: {median:.1f} mm in the median. Check the picture, "
            "and that the positions and the MRI are of one person."
        )
    far, guessed = names[residuals > _FAR_MM].tolist(), names[scalp.completed[index]].tolist()
    if far:
        warnings.append(
            f"{len(far)} electrodes were moved {_FAR_MM:g} to {residuals.max():.0f} mm to reach the scalp: "
            f"{listing(far)}."
        )
    if guessed:
        warnings.append(
            f"{len(guessed)} electrodes lie on scalp that the MRI does not show and the template supplied: "
            f"{listing(guessed)}."
        )
    fiducials = {name: pose.apply(cap.fiducials[name]) for name in FIDUCIALS}
    quality |= {
        "n_electrodes": len(names),
        "template_cap": cap.template,
        "oriented_by": cap.oriented_by,
        "scale": np.round(pose.scale, 3).tolist(),
        "median_residual_mm": round(median, 2),
        "p95_residual_mm": round(float(np.quantile(residuals, 0.95)), 2),
        "max_residual_mm": round(float(residuals.max()), 2),
        "fiducial_distance_mm": {
            name: round(float(np.linalg.norm(fiducials[name] - head.fiducials[name])), 1)
            for name in FIDUCIALS
        },
        "far_from_scalp": far,
        "on_completed_scalp": guessed,
    }
    return ElectrodeFit(
        names=cap.names,
        positions=positions,
        unprojected=placed,
        residuals=residuals,
        scanner_to_head=np.linalg.inv(to_scanner),
        scale=pose.scale,
        fiducials=fiducials,
        quality=quality,
        warnings=tuple(warnings),
    )


def _check_trans(source: str, cap: Cap, median: float, moved: float) -> list[str]:
    """A cap turned about the middle of the head still touches the scalp, so the residual is not enough."""
    remedy = (
        "Check that it belongs to this MRI and these positions, or leave out --trans for an automatic fit"
    )
    if median > _TRANS_REFUSED_MM:
        cause = f"it does not fit: it leaves the electrodes {median:.0f} mm from the scalp in the median"
        raise InputError(source, cause, remedy)
    cause = f"puts the electrodes {moved:.0f} mm from where the head's landmarks and scalp put them"
    if moved > _MOVED_REFUSED_MM and cap.oriented_by != "axes":
        raise InputError(source, f"it does not fit: it {cause}", remedy)
    return [f"The trans {cause}. {remedy}."] if moved > _MOVED_POOR_MM else []


def _automatic(head: Head, cap: Cap, scalp: Scalp) -> _Pose:
    """Return the most probable pose, given the scalp, the fiducials and the places of the 10-20 system.

    The scalp is too near a sphere to fix the rotation, and the landmarks are only good to a centimetre.
    """
    anchors = np.array([cap.fiducials[name] for name in FIDUCIALS])
    targets = np.array([head.fiducials[name] for name in FIDUCIALS])
    standard = cap.template and cap.oriented_by != "axes"
    anchor_sd = np.full(3, _TEMPLATE_FIDUCIAL_SD if standard else _FIDUCIAL_SD[cap.oriented_by])
    if cap.landmarks:
        rows = [cap.names.index(name) for name in cap.landmarks]
        places = scalp.nearest(head.warp.from_mni(np.array(list(cap.landmarks.values()))))[0]
        sd = _LANDMARK_SD * np.sqrt(max(1, len(rows) / _INDEPENDENT_LANDMARKS))
        anchors, targets = np.r_[anchors, cap.positions[rows]], np.r_[targets, places]
        anchor_sd = np.r_[anchor_sd, np.full(len(rows), sd)]
    if cap.oriented_by == "axes" and np.median(np.abs(scalp.nearest(cap.given)[1])) < 1.5:
        # Nothing names these electrodes, but they are on this scalp already.
        own = superpose(cap.positions, cap.given)
        return _Pose(from_matvec(own.rotation, own.shift), np.ones(3))

    start = superpose(anchors, targets)
    size = start.scale if cap.template else 1.0
    pivot = cap.positions.mean(axis=0)
    crowding = np.sqrt(max(1, len(cap.names) / _INDEPENDENT_ELECTRODES))

    def pose_of(parameters: Array) -> _Pose:
        """Turn and stretch about the middle of the cap, in units that each move it by about a millimetre."""
        rotation = Rotation.from_rotvec(parameters[:3] / 100).as_matrix() @ start.rotation
        scale = size * np.exp(parameters[6:] / 100) if cap.template else np.ones(3)
        shift = start.apply(pivot) + parameters[3:6] - rotation @ (scale * pivot)
        return _Pose(from_matvec(rotation, shift), scale)

    def heights_of(parameters: Array) -> tuple[Array, Array]:
        # Measured points stand off the skin by the height of an electrode, or by another head's size.
        _, heights, index = scalp.nearest(pose_of(parameters).apply(cap.positions))
        return heights - (0.0 if cap.template else parameters[6]), index

    def misfit(parameters: Array, weights: Array) -> Array:
        free = parameters[6:]
        prior = (free - free.mean()) / (100 * _SHAPE_SD) if cap.template else free / _STAND_OFF_SD
        apart = (pose_of(parameters).apply(anchors) - targets) / anchor_sd[:, None]
        # Cauchy's loss: what people digitise as the ear varies by 2 cm, and one such point must not rule.
        squared = (apart**2).sum(axis=1, keepdims=True) / _CAUCHY**2 + 1e-12
        apart *= np.sqrt(np.log1p(squared) / squared)
        return np.r_[weights * heights_of(parameters)[0], apart.ravel(), prior]

    parameters = np.zeros(9 if cap.template else 7)
    for _ in range(8):
        # Cauchy weights on a scale taken from the residuals, so that stray electrodes do not pull.
        heights, index = heights_of(parameters)
        sd = max(1.48 * np.median(np.abs(heights)), 3.0 if cap.template else 0.5)
        weights = np.where(scalp.completed[index], _COMPLETED_WEIGHT, 1.0) / (sd * crowding)
        weights /= np.sqrt(1 + (heights / (_CAUCHY * sd)) ** 2)
        parameters = least_squares(misfit, parameters, _slopes(misfit), args=(weights,), max_nfev=10).x
    return pose_of(parameters)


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
