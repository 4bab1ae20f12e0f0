"""Carries a mask from the MRI on which it was drawn, such as one after surgery, into the head."""

from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.linalg import polar

from cortisource._types import Array
from cortisource.clinical.frames import Frame
from cortisource.errors import InputError
from cortisource.headmodel import Head, Tissue
from cortisource.headmodel.grid import Grid, look_up, resample
from cortisource.headmodel.mri import morphology as morph
from cortisource.headmodel.mri import screening
from cortisource.headmodel.mri.align import Target, align
from cortisource.headmodel.mri.priors import Priors
from cortisource.headmodel.mri.volume import Volume

_RIGID = 300.0  # a stiffness that leaves no strain
_MARGIN_MM = 6.0  # tissue around a cavity sags and swells
_STEP_MM = 2.0
_SHADING_MM = 10.0  # wider patterns are those of the coil, or common to all brains
_LEAST_MATCH, _GOOD_MATCH = 0.5, 0.65
_UNRELATED, _BEYOND_SYMMETRY = 0.3, 0.8  # a brain matches its own mirror image at about 0.55
_LEAST_SEEN = 0.4


def register(
    mri: Volume, marked: Array, grid: Grid, frame: Frame
) -> tuple[Array, dict[str, object], tuple[str, ...]]:
    """Return the affine from the MRI into the head, its checks, and warnings. The `marked` part is ignored.

    It is rigid, unless the head is the template.
    """
    border = int(np.ceil(_MARGIN_MM / grid.spacing.min())) + 1
    cavity = morph.dilate(np.pad(marked, border), _MARGIN_MM / grid.spacing.mean()), grid.padded(border)
    mri = screening.from_zero(mri)
    if frame.template:
        alignment, warnings = screening.align_t1(mri, cavity)
        rough = "An affine fit to the template can misplace it by several millimetres."
        quality = {"space": "mri", "mutual_information": round(alignment.information, 3)}
        return alignment.affine, quality, (*mri.notes, *warnings, rough)
    assert frame.head is not None
    target = _target(frame.head)
    affine, match = _fit(mri, cavity, target)
    if _UNRELATED < match < _BEYOND_SYMMETRY:
        flipped = replace(mri, grid=_mirrored(mri.grid))
        if (other := _fit(flipped, (cavity[0], _mirrored(cavity[1])), target)[1]) > max(match, _LEAST_MATCH):
            cause = f"its mirror image matches the T1 better than it does ({other:.2f} against {match:.2f})"
            remedy = "Left and right are swapped in it or in the T1: convert both again from DICOM"
            raise InputError(mri.name, cause, remedy)
    if match < _LEAST_MATCH:
        cause = (
            f"its registration to the T1 failed: the folds of the two brains correlate at {match:.2f}, "
            f"under {_LEAST_MATCH:g}"
        )
        remedy = "Check that it is an MRI of this patient's whole head"
        raise InputError(mri.name, cause, remedy)
    doubt = f"Its MRI matches the T1 only fairly (correlation {match:.2f}): check it on the MRI slices."
    quality = {"space": "mri", "match": round(match, 3), "mri_to_t1": affine.round(5).tolist()}
    return affine, quality, (*mri.notes, *(doubt,) * (match < _GOOD_MATCH))


def _fit(mri: Volume, cavity: tuple[Array, Grid], target: Target) -> tuple[Array, float]:
    loose = align(mri.values, mri.grid, target, cavity).affine
    rotation, pivot = polar(loose[:3, :3])[0], apply_affine(np.linalg.inv(loose), target.centre)
    affine = from_matvec(rotation, target.centre - rotation @ pivot)
    return affine, _match(mri, affine, target.priors, cavity)


def _mirrored(grid: Grid) -> Grid:
    return Grid(grid.shape, np.diag([-1.0, 1, 1, 1]) @ grid.affine)


def _target(head: Head) -> Target:
    grid = Grid.of(head.tissues)
    coarse = grid.with_spacing(_STEP_MM)
    blurred = (morph.blur(head.labels == tissue, 1.0 / grid.spacing) for tissue in Tissue)
    shares = np.stack([resample(share, grid, coarse) + 1e-3 for share in blurred], axis=-1)
    brain = shares[..., Tissue.WHITE] + shares[..., Tissue.GREY] > 0.5
    centre = apply_affine(coarse.affine, np.argwhere(brain).mean(axis=0))
    return Target(Priors(shares / shares.sum(axis=-1, keepdims=True), coarse), centre, 1.0, _RIGID)


def _match(mri: Volume, affine: Array, priors: Priors, cavity: tuple[Array, Grid]) -> float:
    """Return the multiple correlation of the MRI's fine pattern with that of the head's brain tissues.

    It needs no particular contrast. The outline of the brain, which any two heads share, is left out.
    """
    grid, shares = priors.grid, priors.values[..., Tissue.WHITE : Tissue.SKULL]
    brain = morph.erode(shares.sum(axis=-1) > 0.5, 3.0)
    moved = Grid(mri.grid.shape, affine @ mri.grid.affine)
    image = resample(morph.blur(mri.values, 0.8 / mri.grid.spacing), moved, grid)
    used = brain & (image > 0)
    used[used] = ~look_up(*cavity, apply_affine(np.linalg.inv(affine) @ grid.affine, np.argwhere(used)))
    if used.sum() < _LEAST_SEEN * brain.sum():
        return 0.0
    weight = morph.blur(used, _SHADING_MM / _STEP_MM)[used]

    def shading(values: Array) -> Array:
        return morph.blur(values * used, _SHADING_MM / _STEP_MM)[used] / weight

    pattern = image[used] / shading(image) - 1
    tissues = np.column_stack([share[used] - shading(share) for share in np.moveaxis(shares, -1, 0)[:2]])
    fitted = tissues @ np.linalg.lstsq(tissues, pattern)[0]
    return float(np.linalg.norm(fitted) / (np.linalg.norm(pattern) + 1e-30))
