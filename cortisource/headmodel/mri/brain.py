"""Grey and white matter, to a fraction of a voxel.

The result is a *tone*: 1 in CSF, 2 in grey matter, 3 in white matter, and between these where they mix.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cortisource._types import Array
from cortisource.atlases import labels
from cortisource.atlases.template import Prior
from cortisource.headmodel.grid import Grid, look_up
from cortisource.headmodel.model import Tissue
from cortisource.headmodel.mri import morphology as morph
from cortisource.headmodel.mri.unified import Fit, posterior

GREY_FROM, WHITE_FROM = 1.5, 2.5
_MAX_CORTEX_MM = 5.0
_LOCAL_MM = 10.0
_DEEP_GREY = labels.HINDBRAIN + labels.MEDIAL_NUCLEI + labels.LENTIFORM + labels.HIPPOCAMPUS_AMYGDALA


@dataclass(frozen=True, eq=False)
class Brain:
    """The tone, 1 outside the brain, with the atlas structure and the MNI152 x of each voxel."""

    grid: Grid
    tone: Array
    structure: Array
    side: Array

    @property
    def labels(self) -> Array:
        grey = np.where(self.tone > GREY_FROM, np.uint8(Tissue.GREY), np.uint8(0))
        white = (self.tone > WHITE_FROM) & ~np.isin(self.structure, labels.GREY_NUCLEI)
        return np.where(white, np.uint8(Tissue.WHITE), grey)


def nearest_structure(mni: Array) -> Array:
    """Return the label of the atlas structure nearest to each point."""
    atlas, affine = labels.structures()
    nearest = ndimage.distance_transform_edt(atlas == 0, return_distances=False, return_indices=True)
    return look_up(atlas[tuple(nearest)], Grid(atlas.shape, affine), mni)


def classify_brain(corrected: Array, grid: Grid, mni: Array, prior: Array, fit: Fit, lesion: Array) -> Brain:
    """Find the brain in a bias-corrected T1, given each voxel's place in MNI152 and its prior."""
    structure = nearest_structure(mni)
    membership = posterior(prior, fit.likelihood(corrected)) * ~lesion[..., None]
    tone = _tone(corrected, membership, structure)
    belief = membership[..., Prior.GREY] + membership[..., Prior.WHITE]
    inside = _brain_mask(tone, belief, structure) & ~lesion
    return Brain(grid, np.where(inside, np.clip(tone, 1, 3), np.float32(1)), structure, mni[..., 0].copy())


def _local_mean(values: Array, mask: Array, sigma_mm: float) -> Array:
    """Return the mean over the mask around each voxel, which tends to the overall mean far from the mask."""
    coarse = [
        morph.blur(ndimage.uniform_filter(v.astype(np.float32), 3)[::3, ::3, ::3], sigma_mm / 3)
        for v in (values * mask, mask)
    ]
    mean = (coarse[0] + 0.005 * values[mask].mean()) / (coarse[1] + 0.005)
    return ndimage.affine_transform(mean, np.eye(3) / 3, output_shape=values.shape, order=1, mode="nearest")


def _tone(corrected: Array, membership: Array, structure: Array) -> Array:
    """Map intensity to tone through the local level of white matter and the levels of grey matter and CSF."""
    white = (membership[..., Prior.WHITE] > 0.5) & ~np.isin(structure, labels.GREY_NUCLEI)
    pure = ndimage.binary_erosion(white)
    noise = 1.48 * np.median(np.abs(corrected - morph.blur(corrected, 1.0))[pure])
    contrast = np.median(corrected[pure]) - np.median(corrected[membership[..., Prior.GREY] > 0.7])
    image = morph.blur(corrected, float(np.clip(5 * noise / contrast, 0.0, 0.65)))
    image /= _local_mean(image, white, _LOCAL_MM)
    cortex = (membership[..., Prior.GREY] > 0.5) & (structure >= labels.FIRST_CORTICAL)
    grey = _local_mean(image, cortex, 1.5 * _LOCAL_MM)
    csf = np.percentile(image[membership[..., Prior.CSF] > 0.7], 25)
    return 2 + (image - grey) / np.where(image > grey, 1 - grey, grey - csf).clip(0.02)


def _brain_mask(tone: Array, belief: Array, structure: Array) -> Array:
    """Grow the brain outward from its white matter for as long as the tone falls.

    Dura, vessels and marrow lie beyond a dark gap, or too far from white matter to be cortex.
    """
    tissue = (tone > GREY_FROM) & (tone < 3.8) & (morph.blur(belief, 1.0) > 0.1)
    body = morph.largest_component(morph.opening(tissue & (tone > 1.7) & (belief > 0.3), 2.0))
    white = morph.largest_component(tissue & (tone > 2.3) & morph.dilate(body, 2.0) & (belief > 0.3))
    within_reach = morph.dilate(white, _MAX_CORTEX_MM)
    mask = white | (body & (np.isin(structure, _DEEP_GREY) | morph.dilate(white, 2.0)))
    allowed = (
        (tone > 1.1)
        & (tone < 3.8)
        & (within_reach | morph.dilate(mask, 1.5))
        & (morph.blur(belief, 1.5) > 0.05)
    )
    cross = ndimage.generate_binary_structure(3, 1)
    for _ in range(4):
        highest = ndimage.maximum_filter(np.where(mask, tone, 0), footprint=cross)
        mask |= allowed & (tone < highest + 0.05)
    solid = morph.blur(mask & (tone > GREY_FROM), 1.0) > 0.25
    mask = morph.largest_component(mask & solid)
    return (
        mask
        | (morph.fill_holes(mask) & (tone > GREY_FROM))
        | (morph.erode(morph.closing(mask, 4.0), 4.0) & (tone < 3.5))
    )
