"""The skull: the warped atlas, refined by the T1."""

import numpy as np

from cortisource._types import Array
from cortisource.atlases.template import Prior
from cortisource.headmodel.mri import morphology as morph
from cortisource.headmodel.mri.layers import VAULT_FLOOR_MM

_DIPLOE_MM = 4.0  # half the thickest marrow that the two tables are closed over


def find_cranium(brain: Array, membership: Array) -> Array:
    """Return the space inside the skull.

    A T1 shows CSF, dura and the inner table as one dark band, and the classes give all of it to CSF. The
    threshold above one half hands its outer millimetre to the skull.
    """
    hull = morph.closing(brain, 8.0)
    inside = np.maximum(membership[..., : Prior.BONE].sum(axis=-1), morph.dilate(hull, 2.0))
    return morph.fill_holes(
        morph.largest_component((morph.blur(inside, 2.0) > 0.7) | morph.dilate(hull, 1.0))
    )


def find_bone(cranium: Array, membership: Array, prior: Array, height: Array) -> Array:
    """Return the skull. Marrow looks like soft tissue, and is bone because it lies between the tables."""
    belief = morph.blur(np.maximum(cranium, (membership[..., Prior.BONE] + prior[..., Prior.BONE]) / 2), 1.0)
    solid = morph.without_specks(belief > 0.38, 200)
    vault = morph.blur(morph.closing(morph.largest_component(solid), _DIPLOE_MM), 1.5) > 0.5
    air_cells = morph.closing(solid, 2 * _DIPLOE_MM) & (membership[..., Prior.AIR] > 0.3)
    return np.where(height > VAULT_FLOOR_MM, vault, solid | air_cells) & ~cranium
