"""Nests brain, CSF, skull and scalp so that no current can leak through a layer."""

import numpy as np
from scipy import ndimage

from cortisource._types import Array
from cortisource.headmodel.model import Tissue
from cortisource.headmodel.mri.morphology import CUBE, distance_to

MIN_CSF_MM = 1.0
MIN_SKULL_MM = 2.5
MIN_SCALP_MM = 2.5
VAULT_FLOOR_MM = -20.0  # the vault is what lies above this z in MNI152


def nest(brain: Array, cranium: Array, bone: Array, head: Array, cavities: Array, canal: Array) -> Array:
    """Return tissue labels from masks that may overlap or leave gaps.

    Parameters
    ----------
    brain
        Labels of white and grey matter, 0 elsewhere.
    cranium, bone, head, cavities
        The space inside the skull, the skull, all that is not outside air, and air within the head.
    canal
        Where the cranium opens into the spinal canal, and no bone is forced.
    """
    cranium = cranium | (distance_to(brain > 0) <= MIN_CSF_MM)
    shell = (distance_to(cranium) <= MIN_SKULL_MM) & ~canal
    skull = shell | (bone & ~cavities & (distance_to(~head) > MIN_SCALP_MM))
    labels = np.zeros(brain.shape, np.uint8)
    labels[(head | (distance_to(shell) <= MIN_SCALP_MM)) & ~cavities] = Tissue.SCALP
    labels[skull] = Tissue.SKULL
    labels[cranium] = Tissue.CSF
    return np.where(brain > 0, brain, labels).astype(np.uint8)


def leaks(labels: Array) -> Array:
    """Return the voxels of brain or CSF that touch scalp or air, even at a corner."""
    inside = (labels >= Tissue.WHITE) & (labels <= Tissue.CSF)
    return inside & ndimage.binary_dilation((labels == Tissue.SCALP) | (labels == Tissue.AIR), CUBE)
