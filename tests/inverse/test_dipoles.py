"""Equivalent dipoles and the deep sources, against the sphere's Legendre series."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from sphere_patient import ELECTRODES, background, free_field, model, nearest

from cortisource import InputError
from cortisource.headmodel import Tissue, deep_sources, patch_lead_field
from cortisource.inverse import DipoleFitter

HEAD, FIELD, _ = model()
DEEP = deep_sources(HEAD)
DEEP_FIELD = free_field(DEEP.position)
MOMENT = np.array([1e-8, -2e-8, 3e-8])


@pytest.fixture(scope="module")
def fitter():
    return DipoleFitter(FIELD, HEAD, deep=DEEP_FIELD, standard_net=False)


@pytest.mark.parametrize(
    ("structure", "middle"), [("hippocampus", (27, -21, -14)), ("amygdala", (23, -4, -20))]
)
def test_deep_sources_lie_where_these_structures_do_in_mni_space(structure, middle):
    for hemi, sign in (("lh", -1), ("rh", 1)):
        points = HEAD.warp.to_mni(DEEP.position[(DEEP.structure == structure) & (DEEP.hemi == hemi)])
        assert np.linalg.norm(points.mean(axis=0) - np.multiply(middle, (sign, 1, 1))) < 6


def test_a_resected_side_has_no_deep_sources():
    voxels = np.moveaxis(np.indices(HEAD.labels.shape), 0, -1)
    left = nib.affines.apply_affine(HEAD.tissues.affine, voxels)[..., 0] < 0
    labels = np.where(left & (HEAD.labels == Tissue.GREY), Tissue.CSF, HEAD.labels).astype(np.uint8)
    found = deep_sources(replace(HEAD, tissues=nib.Nifti1Image(labels, HEAD.tissues.affine)))
    assert found.hemi.tolist() == ["rh"] * np.sum(DEEP.hemi == "rh")


@pytest.mark.slow
def test_one_solve_gives_the_deep_field_and_leaves_that_of_the_patches_as_it_was():
    plain, both = (patch_lead_field(HEAD, ELECTRODES[::4], resolution=5, deep=deep) for deep in (False, True))
    assert plain.deep is None
    assert plain.quality == both.quality
    np.testing.assert_array_equal(both.field, plain.field)
    exact = free_field(DEEP.position, ELECTRODES[::4])
    assert np.linalg.norm(both.deep - exact) < 0.1 * np.linalg.norm(exact)


def test_a_cortical_dipole_is_recovered_with_its_moment(fitter):
    patch = nearest((45, 20, 40))
    dipole = fitter.fit(FIELD[:, patch] @ MOMENT + 1e-3)
    assert (dipole.structure, dipole.hemi, dipole.depth) == ("cortex", "rh", "cortical")
    np.testing.assert_allclose(dipole.position_mm, HEAD.patches.position[patch])
    np.testing.assert_allclose(dipole.moment, MOMENT, rtol=1e-6)
    assert dipole.goodness_of_fit == pytest.approx(1)
    assert dipole.deep_fit < 0.95


def test_a_window_gives_the_root_mean_square_moment_with_the_sign_of_its_peak(fitter):
    course = np.array([0.0, -3.0, 1.0, 0.0])
    dipole = fitter.fit(np.outer(FIELD[:, 100] @ MOMENT, course))
    np.testing.assert_allclose(dipole.moment, -np.sqrt(10 / 4) * MOMENT, rtol=1e-6)


def test_a_deep_dipole_is_told_from_cortex_only_while_the_map_is_clean(fitter):
    source = np.linalg.norm(DEEP.position - (-28, -3, -19), axis=1).argmin()
    data = DEEP_FIELD[:, source] @ MOMENT
    clean = fitter.fit(data)
    assert (clean.structure, clean.hemi, clean.depth) == ("hippocampus", "lh", "deep")
    np.testing.assert_allclose(clean.position_mm, DEEP.position[source])
    noisy = fitter.fit(data + 0.7 * data.std() * background(1, np.random.default_rng(0))[:, 0])
    assert noisy.depth == "either"
    assert noisy.confidence_volume_cm3 > clean.confidence_volume_cm3


def test_without_a_deep_field_the_depth_is_untested():
    dipole = DipoleFitter(FIELD, HEAD, deep=None, standard_net=False).fit(DEEP_FIELD[:, 0] @ MOMENT)
    assert dipole.depth == "untested"
    assert np.isnan(dipole.deep_fit)


@pytest.mark.parametrize("deep", [DEEP_FIELD[1:], DEEP_FIELD[:, 1:]])
def test_a_deep_field_of_another_cap_or_head_is_refused(deep):
    with pytest.raises(InputError) as error:
        DipoleFitter(FIELD, HEAD, deep=deep, standard_net=False)
    assert error.value.source == "deep"
