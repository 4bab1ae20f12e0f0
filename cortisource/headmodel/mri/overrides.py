"""Lets labels or surfaces that the user brings overrule what the T1 suggested."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cortisource._types import Array, Hemi
from cortisource.atlases import labels as atlas
from cortisource.headmodel.cortex.mesh import Surfaces
from cortisource.headmodel.grid import Grid, fill_surface, resample
from cortisource.headmodel.model import Tissue
from cortisource.headmodel.mri.brain import Brain

_TONE_OF_LABEL = np.array([1, 3, 2, 1, 1, 1], np.float32)


def follow_labels(brain: Brain, labels: Array, grid: Grid) -> Brain:
    """Return the brain with the given labels' tone wherever it disagrees with them."""
    wanted = _TONE_OF_LABEL[resample(labels, grid, brain.grid, order=0)]
    return replace(brain, tone=np.where(wanted == _TONE_OF_LABEL[brain.labels], brain.tone, wanted))


def follow_surfaces(matter: Array, brain: Brain, surfaces: Mapping[Hemi, Surfaces], grid: Grid) -> Array:
    """Return white and grey labels whose cortex is the ribbon between the surfaces."""
    white, pial = np.zeros((2, *grid.shape), bool)
    for sheet in surfaces.values():
        white |= fill_surface(2 * sheet.mid - sheet.pial, sheet.faces, grid)
        pial |= fill_surface(sheet.pial, sheet.faces, grid)
    cortical = resample(brain.structure, brain.grid, grid, order=0) >= atlas.FIRST_CORTICAL
    ribbon = np.where(white, np.uint8(Tissue.WHITE), np.where(pial, np.uint8(Tissue.GREY), np.uint8(0)))
    return np.where(cortical | (pial & ~white), ribbon, matter)
