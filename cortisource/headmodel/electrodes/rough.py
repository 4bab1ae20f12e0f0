"""A scalp in seconds, on which a cap and its trans can be tried before the head is built."""

from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine

from cortisource._types import Array
from cortisource.atlases import template
from cortisource.atlases.template import Prior
from cortisource.headmodel.electrodes.scalp import Scalp, trace_scalp
from cortisource.headmodel.grid import interpolate
from cortisource.headmodel.mri.align import coarse_head
from cortisource.headmodel.mri.priors import load_priors
from cortisource.headmodel.mri.volume import Volume
from cortisource.headmodel.warp import Warp

_FACE_FROM_Y, _FACE_UP_TO_Z = 20.0, 0.0  # in MNI152: what defacing may have removed


def rough_template_scalp() -> Scalp:
    """Return the outline of the tissue priors, from which the template head is made."""
    mask = _template_mask()
    return _scalp(mask, np.zeros_like(mask), np.eye(4), np.eye(4))


def rough_scalp(t1: Volume, to_mni: Array) -> Scalp:
    """Return the outline of a T1 at 3 mm, with the template's face, and its head beyond the image."""
    _, grid, head = coarse_head(t1.values, t1.grid)
    mni = load_priors().grid.points()
    points = apply_affine(np.linalg.inv(to_mni), mni)
    index = grid.index(points)
    unseen = ((index < 0) | (index > np.array(grid.shape) - 1)).any(axis=-1)
    imaged = (interpolate(head.astype(np.float32), grid, points) > 0.5) & ~unseen
    face = (mni[..., 1] > _FACE_FROM_Y) & (mni[..., 2] < _FACE_UP_TO_Z)
    completed = _template_mask() & (unseen | face) & ~imaged
    return _scalp(imaged | completed, completed, to_mni, t1.scanner_to_surface)


def _template_mask() -> Array:
    return load_priors().values[..., Prior.AIR] < 0.5


def _scalp(mask: Array, completed: Array, to_mni: Array, scanner_to_surface: Array) -> Scalp:
    """The masks are on the grid of the priors."""
    warp, affine = Warp.linear(to_mni), np.linalg.inv(to_mni) @ load_priors().grid.affine
    fiducials = {name: warp.from_mni(point[None])[0] for name, point in template.fiducials().items()}
    scalp = trace_scalp(mask, completed, affine, fiducials, warp, scanner_to_surface, rough=True)
    on_skin = scalp.nearest(np.array(list(fiducials.values())))[0]
    return replace(scalp, fiducials=dict(zip(fiducials, on_skin, strict=True)))
