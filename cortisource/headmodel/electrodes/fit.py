"""Fitting a cap to the scalp of a head."""

from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel.electrodes.geometry import FIDUCIALS, superpose
from cortisource.headmodel.electrodes.model import Cap, ElectrodeFit
from cortisource.headmodel.electrodes.pose import Pose, automatic_pose
from cortisource.headmodel.electrodes.scalp import Scalp, find_scalp
from cortisource.headmodel.electrodes.trans import check_rigid, read_trans
from cortisource.headmodel.model import Head

_SAME_FIT_MM, _ON_SCALP_MM = 3.0, 2.0
_POOR_MM, _REFUSED_MM, _FAR_MM = 5.0, 15.0, 15.0
_TRANS_REFUSED_MM = 10.0
_MOVED_POOR_MM, _MOVED_REFUSED_MM = 15.0, 30.0
# How much a rough scalp can add to the median residual, and to the distance from the automatic fit.
_ROUGH_MM, _ROUGH_MOVED_MM = 1.5, 5.0


def fit_electrodes(head: Head, cap: Cap, *, trans: str | Path | Array | None = None) -> ElectrodeFit:
    """Place a cap on a head, and move each electrode to the nearest point of the scalp.

    Parameters
    ----------
    head : Head
    cap : Cap
        From `find_electrodes`.
    trans : path or (4, 4), optional
        MNE's ``-trans.fif``, or the matrix that `read_trans` returns. Without it the fit is automatic: rigid
        for measured positions, and also scaled along the three axes for a template.

    Returns
    -------
    ElectrodeFit
        Its ``positions`` are (n_electrodes, 3), in mm in scanner RAS.
    """
    return fit_to_scalp(find_scalp(head), cap, trans)


def fit_to_scalp(scalp: Scalp, cap: Cap, trans: str | Path | Array | None) -> ElectrodeFit:
    """Do `fit_electrodes`. On a rough scalp, only what its errors cannot explain is refused."""
    if cap.intracranial:
        raise InputError(
            cap.source,
            "these positions do not have the shape of a scalp, so they cannot be fitted to one",
            "Analyse intracranial contacts without a head; for scalp EEG, check the file's columns",
        )
    source = str(trans) if isinstance(trans, str | Path) else "trans"
    matrix = read_trans(trans) if isinstance(trans, str | Path) else trans
    pose = automatic_pose(scalp, cap)
    warnings: list[str] = []
    quality: dict[str, object] = {"method": "automatic" if matrix is None else "trans"}

    if matrix is None:
        if cap.to_mri is not None:
            heights = scalp.nearest(apply_affine(cap.to_mri, cap.positions))[1]
            if np.median(np.abs(heights)) < _ON_SCALP_MM:
                pose, quality["method"] = Pose(cap.to_mri, np.ones(3)), "as given"
            else:
                warnings.append("The SimNIBS electrodes do not lie on this head, so they were fitted to it.")
        placed, to_scanner = pose.apply(cap.positions), pose.to_scanner
    else:
        check_rigid(np.asarray(matrix), source)
        to_scanner = np.linalg.inv(scalp.scanner_to_surface) @ matrix
        placed = apply_affine(to_scanner, cap.given)
        moved = float(np.linalg.norm(placed - pose.apply(cap.positions), axis=1).mean())
        quality["distance_to_automatic_fit_mm"] = round(moved, 2)
        warnings += _check_trans(source, cap, scalp, placed, moved)
        if cap.template:
            warnings.append("With a trans, a standard net keeps its own size and is not scaled to this head.")
        elif moved > _SAME_FIT_MM and not np.allclose(cap.given, cap.positions, atol=0.1):
            warnings.append(
                "These positions have no fiducials, so the trans is applied to them as they stand in their "
                "file. The eeg-trans.fif of an automatic fit starts from another frame and would shift them."
            )
        own = superpose(cap.positions, cap.given)
        pose = Pose(to_scanner @ from_matvec(own.rotation, own.shift), np.ones(3))

    positions, heights, index = scalp.nearest(placed)
    residuals, names = np.abs(heights), np.array(cap.names)
    median = float(np.median(residuals))
    if median > _REFUSED_MM + _ROUGH_MM * scalp.rough:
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
            name: round(float(np.linalg.norm(fiducials[name] - scalp.fiducials[name])), 1)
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


def _check_trans(source: str, cap: Cap, scalp: Scalp, placed: Array, moved: float) -> list[str]:
    """A cap turned about the middle of the head still touches the scalp, so the residual is not enough."""
    remedy = (
        "Check that it belongs to this MRI and these positions, or leave out --trans for an automatic fit"
    )
    median = float(np.median(np.abs(scalp.nearest(placed)[1])))
    if median > _TRANS_REFUSED_MM + _ROUGH_MM * scalp.rough:
        cause = f"it does not fit: it leaves the electrodes {median:.0f} mm from the scalp in the median"
        raise InputError(source, cause, remedy)
    cause = f"puts the electrodes {moved:.0f} mm from where the head's landmarks and scalp put them"
    if moved > _MOVED_REFUSED_MM + _ROUGH_MOVED_MM * scalp.rough and cap.oriented_by != "axes":
        raise InputError(source, f"it does not fit: it {cause}", remedy)
    return [f"The trans {cause}. {remedy}."] if moved > _MOVED_POOR_MM else []
