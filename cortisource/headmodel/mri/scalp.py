"""The outline of the head, the air within it, and what the MRI leaves out."""

import numpy as np
from scipy import ndimage

from cortisource._types import Array
from cortisource.atlases.template import Prior
from cortisource.headmodel.mri import morphology as morph
from cortisource.headmodel.mri.layers import VAULT_FLOOR_MM
from cortisource.headmodel.mri.priors import ATLAS_FLOOR_MM

_SKIN = 0.2  # of the brain's intensity
_GHOST_MM = 3.0
_GAP_MM = 6.0  # half the least depth of a hollow that is taken for defacing


def _tissue_threshold(smooth: Array, seen: Array, prior: Array) -> float:
    """Return the intensity that parts tissue from air and its noise. Fat suppression darkens the scalp."""
    least = min(_SKIN, 0.3 * float(np.median(smooth[seen & (prior[..., Prior.SOFT] > 0.9)])))
    air = smooth[seen & (prior[..., Prior.AIR] > 0.97)]
    low, middle = np.percentile(air, [16, 50]) if air.size > 1000 else (0, 0)
    return float(np.clip(middle + 4 * (middle - low), least, 2 * _SKIN))


def find_head(
    corrected: Array, seen: Array, template: Array, cranium: Array, mni: Array, prior: Array
) -> tuple[Array, Array, Array]:
    """Return the head, the part of it that is taken from the template's head, and its air cavities."""
    smooth = morph.blur(corrected, 1.0)
    threshold = _tissue_threshold(smooth, seen, prior)
    # Ghosts of eyes and vessels lie beside the head, so the warped template asks for more out there.
    beyond = morph.distance_to(template | (prior[..., Prior.AIR] < 0.5)) / _GHOST_MM
    demand = 1 + np.minimum(beyond, np.where(mni[..., 2] > ATLAS_FLOOR_MM, np.float32(1.5), np.float32(0.3)))
    core = morph.dilate(cranium, 5.0)
    bright = morph.opening((smooth > threshold * demand) | core, 1.5)
    imaged = morph.fill_holes(morph.closing(morph.largest_component(bright | (template & ~seen)), 4.0))
    completed = (template & ~seen) | _defaced(corrected, template & ~imaged)
    head = morph.largest_component(
        morph.blur(morph.fill_holes(morph.closing(imaged | completed, 3.0)), 1.2) > 0.5
    )
    known = ~completed | (prior[..., Prior.AIR] > 0.3)
    dark = (smooth < threshold) & known & ~morph.dilate(cranium, 3.0) & morph.erode(head, 4.0)
    return head, head & completed, _cavities(dark, mni, prior)


def _defaced(corrected: Array, missing: Array) -> Array:
    """Return where the image is blank deep inside the template's head. Real air has noise, and is shallow."""
    deep = morph.erode(missing, _GAP_MM) & (ndimage.uniform_filter(np.abs(corrected), 5) < 0.01)
    return ndimage.binary_propagation(deep, mask=missing & morph.dilate(deep, 4 * _GAP_MM))


def _cavities(dark: Array, mni: Array, prior: Array) -> Array:
    """Return sinuses and pharynx: dark like bone, but thick, and where the atlas or the face has air."""
    x, y, z = np.moveaxis(mni, -1, 0)
    face = (np.abs(x) < 45) & (z < VAULT_FLOOR_MM - 8) & (y > np.where(z < -70, -20, 0))
    eyes = (np.abs(x) > 17) & (y > 40) & (z > -52)
    expected = (face & ~eyes) | (morph.blur(prior[..., Prior.AIR], 1.5) > 0.15)
    return morph.without_specks(morph.opening(dark & expected, 2.0), 200)
