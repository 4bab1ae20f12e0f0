import mne
import numpy as np
import pytest
from nibabel.affines import apply_affine

from cortisource import InputError
from cortisource.simulation import Sphere, topography_errors


@pytest.mark.parametrize("eccentricity", [0.0, 0.3, 0.9, 0.99])
def test_shells_of_one_conductivity_give_the_closed_form_of_a_homogeneous_sphere(eccentricity):
    sphere = Sphere(conductivities=[0.2] * 4)
    electrodes, (positions, moments) = sphere.electrodes(40), sphere.dipoles(eccentricity, 10)
    r = electrodes[:, None] * 1e-3
    d = r - positions * 1e-3
    radius, distance = 0.092, np.linalg.norm(d, axis=-1, keepdims=True)
    image = (r * distance / radius + d) / (
        radius * distance * (distance + np.vecdot(r, d)[..., None] / radius)
    )
    expected = np.vecdot(2 * d / distance**3 + image, moments) / (4 * np.pi * 0.2)
    found = sphere.lead_field(electrodes, positions, moments)
    np.testing.assert_allclose(found, expected - expected.mean(axis=0), atol=1e-5)


def test_four_shells_agree_with_the_approximation_of_mne():
    sphere = Sphere()
    electrodes, (positions, moments) = sphere.electrodes(40), sphere.dipoles(0.7, 20)
    info = mne.create_info(40, 100, "eeg")
    positions_by_name = dict(zip(info.ch_names, electrodes / 1000, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions_by_name, coord_frame="head"))
    model = mne.make_sphere_model(
        (0, 0, 0), 0.092, relative_radii=np.divide(sphere.radii, 92), sigmas=sphere.conductivities
    )
    sources = mne.setup_volume_source_space(pos={"rr": positions / 1000, "nn": moments})
    peer = mne.make_forward_solution(info, None, sources, model)["sol"]["data"].reshape(40, -1, 3)
    rdm, mag = topography_errors(sphere.lead_field(electrodes, positions, moments), np.vecdot(peer, moments))
    assert rdm.max() < 0.01
    np.testing.assert_allclose(mag, 1, atol=0.01)


def test_labels_have_the_volumes_and_the_centre_of_the_shells_on_any_lattice():
    affine = np.array([[0, -2, 0.3, 5.2], [1.5, 0, 0, -300], [0, 0.4, 2.5, 17], [0, 0, 0, 1]])
    image = Sphere().tissues(affine)
    labels = np.asarray(image.dataobj)
    volumes = np.bincount(labels.ravel())[2:] * abs(np.linalg.det(affine))
    np.testing.assert_allclose(
        np.cumsum(volumes), 4 / 3 * np.pi * np.array([78, 80, 86, 92]) ** 3, rtol=0.002
    )
    np.testing.assert_allclose(apply_affine(image.affine, np.argwhere(labels).mean(axis=0)), 0, atol=0.05)


def test_rdm_and_mag_ignore_the_reference_and_see_sign_and_scale():
    truth = np.array([[1.0, 1, 1], [-1, -1, -1], [0, 0, 0]])
    rdm, mag = topography_errors(np.array([[8.0, -1, 1], [2, 1, 1], [5, 0, -2]]), truth)
    np.testing.assert_allclose(rdm, [0, 2, np.sqrt(2)], atol=1e-12)
    np.testing.assert_allclose(mag, [3, 1, np.sqrt(3)])


def test_impossible_shells_and_sources_are_refused():
    with pytest.raises(InputError, match="rising radii"):
        Sphere(radii=(92, 86, 80, 78))
    with pytest.raises(InputError, match="outside the innermost shell"):
        Sphere().lead_field(Sphere().electrodes(4), *Sphere().dipoles(1.01, 1))
