from dataclasses import replace

import mne
import numpy as np
import pytest
from forward_peers import compare_with_sample_bem, sample_electrodes
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from cortisource import InputError
from cortisource.headmodel import make_forward, patch_lead_field
from cortisource.simulation import Sphere

NAMES = [f"a long channel name {n}" for n in range(64)]
TO_HEAD = from_matvec(Rotation.from_rotvec([0.4, 0.1, -0.3]).as_matrix(), [3, 25, 40])
TO_SURFACE = from_matvec(Rotation.from_rotvec([0, 0.2, 0.1]).as_matrix(), [-5, 18, -12])
SPHERE = Sphere(radii=(120, 122, 126, 130))
ELECTRODES = SPHERE.electrodes(64)


@pytest.fixture(scope="module")
def head(template_head):
    return replace(template_head, scanner_to_surface=TO_SURFACE)


@pytest.fixture(scope="module")
def field(head):
    positions = head.patches.position
    axes = [np.tile(axis, (len(positions), 1)) for axis in np.eye(3)]
    return np.stack([SPHERE.lead_field(ELECTRODES, positions, axis) for axis in axes], axis=-1)


@pytest.fixture(scope="module")
def forward(head, field, tmp_path_factory):
    path = tmp_path_factory.mktemp("forward") / "eeg-fwd.fif"
    mne.write_forward_solution(path, make_forward(head, NAMES, ELECTRODES, field, scanner_to_head=TO_HEAD))
    return mne.read_forward_solution(path)


def test_the_fixed_forward_is_our_gain_after_writing_and_reading(head, field, forward):
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    np.testing.assert_allclose(fixed["sol"]["data"], np.vecdot(field, head.patches.normal), atol=1e-3)
    assert fixed.ch_names == NAMES


def test_sources_and_electrodes_are_in_the_frames_that_mne_expects(head, forward):
    patches = head.patches
    np.testing.assert_allclose(
        1000 * forward["source_rr"], apply_affine(TO_HEAD, patches.position), atol=1e-3
    )
    locations = np.array([channel["loc"][:3] for channel in forward["info"]["chs"]])
    np.testing.assert_allclose(1000 * locations, apply_affine(TO_HEAD, ELECTRODES), atol=1e-3)
    in_mri = 1000 * apply_affine(np.linalg.inv(forward["mri_head_t"]["trans"]), forward["source_rr"])
    np.testing.assert_allclose(in_mri, apply_affine(TO_SURFACE, patches.position), atol=1e-3)
    assert forward["src"].kind == "surface"
    for space, hemi in zip(forward["src"], ("lh", "rh"), strict=True):
        np.testing.assert_array_equal(space["vertno"], patches.vertex[patches.hemi == hemi])


def test_the_free_forward_is_what_mne_computes_for_the_same_sphere(forward):
    model = mne.make_sphere_model(
        TO_HEAD[:3, 3] / 1000, 0.13, relative_radii=np.divide(SPHERE.radii, 130), sigmas=SPHERE.conductivities
    )
    info = mne.create_info(NAMES, 100, "eeg")
    by_name = dict(zip(NAMES, apply_affine(TO_HEAD, ELECTRODES) / 1000, strict=True))
    info.set_montage(mne.channels.make_dig_montage(by_name, coord_frame="head"))
    sources = mne.setup_volume_source_space(pos={"rr": forward["source_rr"], "nn": forward["source_nn"][::3]})
    peer = mne.make_forward_solution(info, None, sources, model)["sol"]["data"]
    assert np.linalg.norm(forward["sol"]["data"] - (peer - peer.mean(axis=0))) < 0.03 * np.linalg.norm(peer)


def test_the_default_head_frame_is_set_by_the_fiducials_and_no_folder_is_named(
    head, field, tmp_path, monkeypatch
):
    (folder := tmp_path / "Patient Name").mkdir()
    monkeypatch.chdir(folder)
    forward = make_forward(head, NAMES, ELECTRODES, field)
    marks = apply_affine(TO_SURFACE, [head.fiducials[name] for name in ("lpa", "nasion", "rpa")]) / 1000
    signs = np.sign(apply_affine(forward["mri_head_t"]["trans"], marks).round(6))
    np.testing.assert_array_equal(signs, [[-1, 0, 0], [0, 1, 0], [1, 0, 0]])
    mne.write_forward_solution("eeg-fwd.fif", forward)
    assert b"Patient Name" not in (folder / "eeg-fwd.fif").read_bytes()


@pytest.mark.parametrize("options", [{"fixed": True, "depth": None}, {"fixed": True}, {"loose": 0.2}])
def test_mnes_own_inverse_finds_the_patch(head, field, forward, options):
    patch = int(head.patches.position[:, 0].argmax())
    evoked = mne.EvokedArray(
        1e-8 * (field[:, [patch]] @ head.patches.normal[patch]), mne.create_info(NAMES, 100, "eeg")
    )
    evoked.set_eeg_reference(projection=True)
    operator = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, mne.make_ad_hoc_cov(evoked.info), **options
    )
    estimate = mne.minimum_norm.apply_inverse(evoked, operator, 1e-4, "sLORETA")
    peak = np.abs(estimate.data).argmax()
    assert np.linalg.norm(head.patches.position[peak] - head.patches.position[patch]) <= (
        0 if "fixed" in options else 15
    )
    assert len(estimate.rh_vertno) == np.sum(head.patches.hemi == "rh")


def test_no_source_is_lost_when_the_frames_are_far_apart(head, field):
    far = from_matvec(np.eye(3), [0, 900, -400])
    assert make_forward(head, NAMES, ELECTRODES, field, scanner_to_head=far)["nsource"] == len(head.patches)


def test_inconsistent_arguments_are_refused(head, field):
    given = {"names": NAMES, "electrodes": ELECTRODES, "field": field}
    for changes, message in [
        ({"names": NAMES[:1] * 64}, "name of its own"),
        ({"field": field[..., 0]}, "shape"),
        ({"scanner_to_head": np.diag([-1, 1, 1, 1])}, "not a rigid transform"),
        ({"scanner_to_head": np.diag([1e-3, 1e-3, 1e-3, 1])}, "not a rigid transform"),
    ]:
        with pytest.raises(InputError, match=message):
            make_forward(head, **given | changes)


@pytest.mark.slow
def test_a_real_head_agrees_with_the_bem_of_mne(data, sample_head):
    electrodes = sample_electrodes(data / "mne-sample", sample_head)
    gain = patch_lead_field(sample_head, electrodes).gain
    correlation, ratio = compare_with_sample_bem(data / "mne-sample", sample_head, electrodes, gain)
    assert len(correlation) > 0.9 * len(sample_head.patches)
    assert np.median(correlation) >= 0.9
    assert 0.4 <= np.median(ratio) <= 2
