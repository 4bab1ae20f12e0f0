"""Skulls from X-ray CT: the patient's own, or an atlas."""

from dataclasses import dataclass, replace

import numpy as np
from nibabel.affines import apply_affine

from cortisource._types import Array
from cortisource.atlases.template import Prior
from cortisource.errors import InputError
from cortisource.headmodel.grid import Grid, interpolate, resample
from cortisource.headmodel.model import Tissue
from cortisource.headmodel.mri import morphology as morph
from cortisource.headmodel.mri.align import Target, align
from cortisource.headmodel.mri.layers import VAULT_FLOOR_MM
from cortisource.headmodel.mri.priors import Priors, load_priors
from cortisource.headmodel.mri.screening import is_hounsfield
from cortisource.headmodel.mri.volume import ImageSource, Volume, read_volume

_BONE_HU = 300.0
_AIR_HU = -500.0
_RIGID = 300.0  # a stiffness that leaves no strain


@dataclass(frozen=True, eq=False)
class CtSkull:
    """Masks on the head's grid: where the CT has data, its bone and air, and openings in the vault."""

    seen: Array
    bone: Array
    air: Array
    openings: Array


def read_ct(source: ImageSource) -> Volume:
    ct = read_volume(source, "CT")
    if not is_hounsfield(ct.values):
        raise InputError(ct.name, "it is not a CT in Hounsfield units", "Give a head CT with air near −1000")
    return replace(ct, values=np.clip(ct.values, -1000, 2000))


def read_skull_atlas(source: ImageSource) -> Volume:
    """Read a CT or a bone probability in MNI152, and return the probability."""
    atlas = read_volume(source, "skull atlas")
    values = (
        atlas.values > _BONE_HU
        if is_hounsfield(atlas.values)
        else atlas.values.clip(0) / max(atlas.values.max(), 1e-9)
    )
    atlas = replace(atlas, values=morph.blur(values, 1.0 / atlas.grid.spacing))
    priors = load_priors()
    bone = resample(atlas.values, atlas.grid, priors.grid) > 0.5
    brain = priors.values[..., : Prior.CSF].sum(axis=-1) > 0.9
    if np.mean(bone[priors.values[..., Prior.BONE] > 0.7]) < 0.3 or np.mean(bone[brain]) > 0.03:
        remedy = "Give a CT or a bone probability map that is registered to MNI152"
        raise InputError(atlas.name, "it does not show a skull where MNI152 has one", remedy)
    return atlas


def with_atlas_bone(prior: Array, mni: Array, atlas: Volume) -> Array:
    """Return the priors with the atlas's bone in place of SPM's, where the atlas reaches."""
    bone = interpolate(
        np.pad(atlas.values, 1, constant_values=np.nan),
        atlas.grid.padded(1),
        mni,
    )
    bone = np.where(np.isnan(bone), prior[..., Prior.BONE], bone.clip(0.001, 0.99))
    result = prior * ((1 - bone) / (1 - prior[..., Prior.BONE]))[..., None]
    result[..., Prior.BONE] = bone
    return result


def skull_from_ct(ct: Volume, labels: Array, grid: Grid, height: Array) -> CtSkull:
    """Register the CT rigidly to the tissues found in the T1, and read its skull."""
    brain = (labels == Tissue.WHITE) | (labels == Tissue.GREY)
    classes = [
        labels == Tissue.AIR,
        labels == Tissue.SKULL,
        labels == Tissue.SCALP,
        brain | (labels == Tissue.CSF),
    ]
    shares = np.stack([morph.blur(mask, 1.0)[::2, ::2, ::2] + 1e-3 for mask in classes], axis=-1)
    priors = Priors(shares / shares.sum(axis=-1, keepdims=True), grid.with_spacing(2.0))
    centre = apply_affine(grid.affine, np.argwhere(brain).mean(axis=0))
    target = Target(priors, centre, scale=1.0, stiffness=_RIGID)
    moved = Grid(ct.grid.shape, align(ct.values, ct.grid, target).affine @ ct.grid.affine)

    seen = resample(np.ones(moved.shape, np.float32), moved, grid) > 0.99
    units = resample(ct.values, moved, grid)
    bone = morph.without_specks(
        morph.closing((units > _BONE_HU) & seen & morph.dilate(labels > 0, 2.0), 1.5), 200
    )
    vault = (labels == Tissue.SKULL) & (height > VAULT_FLOOR_MM) & morph.erode(seen, 3.0)
    to_bone = morph.distance_to(bone)
    if not vault.any() or np.mean(to_bone[vault] < 2) < 0.6 or np.mean(bone[brain]) > 0.02:
        remedy = "Check that it is a CT of this patient's whole head"
        raise InputError(
            ct.name, "registration of the CT to the T1 failed: its bone misses the skull", remedy
        )
    inner_table = vault & morph.dilate(classes[3], 2.0)
    openings = morph.dilate(inner_table & (to_bone > 4.0), 4.0) & ~bone
    return CtSkull(seen, bone, seen & (units < _AIR_HU), openings)
