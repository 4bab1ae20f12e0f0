"""Cavities, CTs, other atlases and edited labels, simulated on the real T1 that ships with the atlas."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec
from reference_anatomy import dice
from scipy import ndimage
from scipy.spatial.transform import Rotation

from cortisource._types import no_progress
from cortisource.atlases.files import spm_image
from cortisource.headmodel.cortex.hemispheres import split_hemispheres
from cortisource.headmodel.grid import Grid, look_up
from cortisource.headmodel.inputs import read_inputs
from cortisource.headmodel.mri import ct, morphology, overrides, segment
from cortisource.headmodel.mri.volume import read_volume

pytestmark = pytest.mark.slow
CAVITY = np.array([45, -15, 35])


@pytest.fixture(scope="module")
def inputs():
    return read_inputs(spm_image("canonical/single_subj_T1.nii"), None, None, None, None, None)


@pytest.fixture(scope="module")
def scan(inputs):
    return segment.normalise(inputs.t1, inputs.alignment.affine, None, no_progress)


@pytest.fixture(scope="module")
def brain(scan):
    return segment.find_brain(scan)


@pytest.fixture(scope="module")
def labels(scan, brain):
    return segment.enclose(scan, segment.brain_labels(scan, brain), None, None).labels


def within(grid, centre, radius):
    return np.linalg.norm(grid.points() - centre, axis=-1) < radius


def test_a_masked_cavity_does_not_pull_the_warp_and_an_unmasked_one_does(inputs, scan):
    grid = inputs.t1.grid
    mask = within(grid, CAVITY, 22)
    operated = read_volume(grid.image(np.where(mask, np.float32(0.2), inputs.t1.values)), "T1")
    rim = grid.points()[within(grid, CAVITY, 30) & ~mask]
    shifts = []
    for lesion in (read_volume(grid.image(mask.astype(np.uint8)), "mask"), None):
        warp = segment.normalise(operated, inputs.alignment.affine, lesion, no_progress).fit.warp
        shifts.append(np.linalg.norm(warp.to_mni(rim) - scan.fit.warp.to_mni(rim), axis=1).mean())
    assert shifts[0] < 1.0
    assert shifts[1] > 2 * shifts[0]


def test_a_simulated_ct_in_another_pose_gives_its_thicker_skull_and_its_burr_hole(scan, brain, labels):
    vault = scan.mni[..., 2] > -10
    hole = within(scan.grid, [55, -25, 65], 12)
    bone = morphology.dilate(labels == 4, 2.0) & (labels >= 4) & ~hole
    units = np.where(bone, 1200, np.array([-1000, 30, 35, 10, 40, 40])[labels])
    units = ndimage.gaussian_filter(units.astype(np.float32), 0.5)
    movement = from_matvec(Rotation.from_rotvec([0.3, -0.2, 0.4]).as_matrix(), [30, 200, -400])
    scanned = ct.read_ct(nib.Nifti1Image(units, movement @ scan.grid.affine))

    result = segment.enclose(scan, segment.brain_labels(scan, brain), scanned, None)
    skull = (result.labels == 4) & ~result.openings
    assert dice(skull & vault, bone & vault) > max(0.9, dice((labels == 4) & vault, bone & vault))
    assert not skull[within(scan.grid, [55, -25, 65], 7)].any()
    assert not result.openings[~morphology.dilate(hole, 5)].any()


def test_another_atlas_with_thicker_bone_gives_a_thicker_skull(scan, brain, labels):
    priors = spm_image("tpm/TPM.nii")
    thick = ndimage.binary_dilation(priors.dataobj[..., 3] > 0.4, iterations=2) & (
        priors.dataobj[..., 0] < 0.1
    )
    atlas = ct.read_skull_atlas(Grid.of(priors).image(thick.astype(np.uint8)))
    result = segment.enclose(scan, segment.brain_labels(scan, brain), None, atlas).labels
    assert np.sum(result == 4) > 1.15 * np.sum(labels == 4)
    assert np.array_equal(result == 1, labels == 1)


def test_the_hemispheres_follow_edited_labels(scan, brain, labels):
    edited = np.where(within(scan.grid, CAVITY, 22) & (labels < 3), 3, labels).astype(np.uint8)
    assert look_up(brain.tone, brain.grid, scan.grid.points()[within(scan.grid, CAVITY, 18)]).mean() > 2
    tone, grid = split_hemispheres(overrides.follow_labels(brain, edited, scan.grid))["rh"]
    assert tone[within(grid, CAVITY, 18)].max() <= 1.5  # below grey matter
    assert tone[within(grid, [25, 20, 20], 3)].min() > 2.5  # white matter elsewhere stays
