"""Source points in the hippocampus and amygdala, which the cortical patches leave out."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.atlases import labels
from cortisource.headmodel.grid import Grid, look_up
from cortisource.headmodel.model import Head, Tissue

_STRUCTURES = {
    31: ("amygdala", "rh"),
    32: ("amygdala", "lh"),
    47: ("hippocampus", "rh"),
    48: ("hippocampus", "lh"),
}
_SPACING_MM = 4.5


@dataclass(frozen=True, eq=False)
class DeepSources(Brief):
    """Points without an orientation, about 4.5 mm apart.

    Attributes
    ----------
    position : (n, 3)
        In mm, in the scanner RAS of the head.
    structure : (n,)
        ``"hippocampus"`` or ``"amygdala"``.
    hemi : (n,)
        ``"lh"`` or ``"rh"``.
    volume : (n,)
        The grey matter that each point stands for, in mm³.
    """

    position: Array
    structure: Array
    hemi: Array
    volume: Array

    def __len__(self) -> int:
        return len(self.position)


def deep_sources(head: Head) -> DeepSources:
    """Return points in a head's hippocampi and amygdalae.

    They come from the Neuromorphometrics atlas through the head's warp. Those that do not land in grey matter
    are left out, so a structure that was resected has none.

    Parameters
    ----------
    head
        Any head. The same head always gives the same points.

    Returns
    -------
    DeepSources
        It may be empty.
    """
    atlas, affine = labels.structures()
    step = max(1, round(_SPACING_MM / np.linalg.norm(affine[:3, 0])))
    voxels = step * np.argwhere(np.isin(atlas[::step, ::step, ::step], list(_STRUCTURES)))
    position = head.warp.from_mni(apply_affine(affine, voxels))
    grey = look_up(head.labels, Grid.of(head.tissues), position) == Tissue.GREY
    names = np.array([_STRUCTURES[label] for label in atlas[tuple(voxels.T)]])[grey]
    volume = abs(np.linalg.det(step * affine[:3, :3]) / np.linalg.det(head.warp.affine[:3, :3]))
    return DeepSources(position[grey], names[:, 0], names[:, 1], np.full(len(names), volume))
