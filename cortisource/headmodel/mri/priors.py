"""SPM's tissue priors, continued over face and neck by the template's scalp."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from cortisource._types import Array
from cortisource.atlases import template
from cortisource.atlases.template import Prior
from cortisource.headmodel.grid import Grid, fill_surface, interpolate, resample
from cortisource.headmodel.mri.morphology import blur

_FLOOR = 1e-3  # no tissue is impossible anywhere
_BOX_MM = np.array([[-105.0, -141.0, -177.0], [105.0, 120.0, 120.0]])
_NECK = {Prior.SOFT: 0.85, Prior.BONE: 0.1, Prior.AIR: 0.05}
ATLAS_FLOOR_MM = -70.0  # SPM's priors say nothing below this z


@dataclass(frozen=True, eq=False)
class Priors:
    """Probabilities, (*grid.shape, 6) in the order of `Prior`, on a grid in MNI152."""

    values: Array
    grid: Grid

    def at(self, mni: Array) -> Array:
        return interpolate(self.values, self.grid, mni)

    def blurred(self, sigma_mm: float) -> "Priors":
        """Return smoother priors at half the resolution."""
        sigma = np.r_[sigma_mm / self.grid.spacing, 0]
        values = np.ascontiguousarray(blur(self.values, sigma)[::2, ::2, ::2])
        return Priors(values, Grid(values.shape[:3], self.grid.affine @ np.diag([2, 2, 2, 1])))


@cache
def load_priors() -> Priors:
    image = template.tissue_priors()
    own = Grid.of(image)
    grid = own.around(_BOX_MM, 0)
    head = blur(fill_surface(*template.scalp_surface(), grid), 2.0)
    share = resample(np.ones(own.shape, np.float32), own, grid)
    spm = image.get_fdata(dtype=np.float32)
    values = np.empty((*grid.shape, len(Prior)), np.float32)
    for tissue in Prior:
        beyond = head * _NECK.get(tissue, 0.0) + (1 - head) * (tissue == Prior.AIR)
        values[..., tissue] = resample(spm[..., tissue], own, grid) + (1 - share) * beyond + _FLOOR
    return Priors(values / values.sum(axis=-1, keepdims=True), grid)


def atlas_cranium(mni: Array) -> Array:
    """Return how far each point belongs to the atlas's cranial cavity, from 0 to 1."""
    image = template.intracranial_mask()
    return interpolate(blur(image.get_fdata(), 1.0), Grid.of(image), mni)
