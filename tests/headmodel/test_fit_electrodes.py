import json
from dataclasses import replace
from functools import cache

import mne
import nibabel as nib
import numpy as np
import pytest
from caps import anonymous, disguised, standard
from eeg_files import TEN_TWENTY
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from cortisource import InputError
from cortisource.headmodel import Warp, find_electrodes, fit_electrodes, read_trans
from cortisource.headmodel.electrodes import fit as fit_module
from cortisource.recording import Digitised, read_recording

MIDDLE = np.array([0.0, -18.0, 5.0])


@pytest.fixture(scope="module", autouse=True)
def _one_scalp_for_each_head():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fit_module, "find_scalp", cache(fit_module.find_scalp))
        yield


def in_head(head, points):
    index = np.rint(apply_affine(np.linalg.inv(head.tissues.affine), points)).astype(int)
    return head.labels[tuple(np.clip(index, 0, np.array(head.labels.shape) - 1).T)] > 0


def outward(points):
    return (points - MIDDLE) / np.linalg.norm(points - MIDDLE, axis=-1, keepdims=True)


@pytest.fixture(scope="module")
def worn(template_head):
    """A simulated cap worn 5° askew on the template head, and fiducials picked 4 mm off."""
    askew = Rotation.from_euler("xz", [4, 3], degrees=True)
    steps, positions = np.arange(40, 120, 0.1)[:, None], {}
    for name, point in standard()[0].items():
        if point[2] > -25:
            ray = MIDDLE + steps * askew.apply(outward(point))
            positions[name] = ray[in_head(template_head, ray)][-1]
    generator = np.random.default_rng(0)
    return positions, {
        k: v + generator.normal(0, 4 / np.sqrt(3), 3) for k, v in template_head.fiducials.items()
    }


def cap_of(positions, fiducials, seed=0, unit=1000):
    return find_electrodes(list(positions), digitised=disguised(positions, fiducials, seed, unit))


def true_trans(head, cap, positions):
    """Solve for the map from the cap's frame to the surface RAS of the head it was simulated on."""
    surface = apply_affine(head.scanner_to_surface, list(positions.values()))
    solution = np.linalg.lstsq(np.c_[cap.positions, np.ones(len(surface))], surface)[0]
    return from_matvec(solution[:3].T, solution[3])


def write_trans(path, matrix, frames=("head", "mri")):
    metres = from_matvec(matrix[:3, :3], matrix[:3, 3] / 1e3)
    mne.write_trans(path, mne.transforms.Transform(*frames, metres), overwrite=True)
    return path


@pytest.mark.parametrize("known_by", ["fiducials", "names", "both"])
def test_a_measured_cap_returns_to_where_it_was_worn_unscaled(template_head, worn, known_by):
    positions, fiducials = worn
    cap = cap_of(
        anonymous(positions) if known_by == "fiducials" else positions,
        {} if known_by == "names" else fiducials,
    )
    fit = fit_electrodes(template_head, cap)
    assert np.linalg.norm(fit.positions - list(positions.values()), axis=1).mean() < 2
    np.testing.assert_allclose(pdist(fit.unprojected), pdist(list(positions.values())))
    np.testing.assert_allclose(apply_affine(fit.scanner_to_head, fit.unprojected), cap.positions, atol=1e-9)
    assert fit.warnings == ()


def test_unnamed_electrodes_already_on_the_scalp_stay_there(template_head, worn):
    positions = anonymous(worn[0])
    fit = fit_electrodes(template_head, find_electrodes(list(positions), digitised=Digitised(positions)))
    np.testing.assert_allclose(fit.unprojected, list(positions.values()), atol=1e-6)


def test_the_hydrocel_net_lands_on_the_skin_with_its_sides_right(template_head):
    cap = find_electrodes([*(f"E{n}" for n in range(1, 257)), "VREF"])
    fit = fit_electrodes(template_head, cap)
    assert in_head(template_head, fit.positions - 3 * outward(fit.positions)).mean() > 0.98
    assert in_head(template_head, fit.positions + 3 * outward(fit.positions)).mean() < 0.02
    np.testing.assert_allclose(fit.residuals, np.linalg.norm(fit.positions - fit.unprojected, axis=1))
    places = standard()[0]
    for sensor, place in {"E37": "Fp1", "E69": "T7", "E202": "T8", "E126": "Oz", "VREF": "Cz"}.items():
        assert np.linalg.norm(fit.positions[fit.names.index(sensor)] - places[place]) < 25
    np.testing.assert_allclose(
        fit.scanner_to_head[:3, :3] @ fit.scanner_to_head[:3, :3].T, np.eye(3), atol=1e-9
    )
    assert json.loads(json.dumps(fit.quality))["median_residual_mm"] < 3


def test_a_template_cap_follows_the_pose_and_size_of_the_head(template_head):
    head, cap = template_head, find_electrodes(TEN_TWENTY)
    move = from_matvec(
        0.85 * Rotation.from_euler("xyz", [40, -25, 170], degrees=True).as_matrix(), [30, -80, 200]
    )
    child = replace(
        head,
        tissues=nib.Nifti1Image(head.labels, move @ head.tissues.affine),
        warp=Warp.linear(np.linalg.inv(move)),
        fiducials={name: apply_affine(move, point) for name, point in head.fiducials.items()},
    )
    adult_fit, child_fit = fit_electrodes(head, cap), fit_electrodes(child, cap)
    assert np.linalg.norm(apply_affine(move, adult_fit.positions) - child_fit.positions, axis=1).max() < 1
    np.testing.assert_allclose(child_fit.scale, 0.85 * adult_fit.scale, rtol=0.01)


def test_electrodes_on_completed_scalp_are_named(template_head):
    y = apply_affine(
        template_head.tissues.affine,
        np.moveaxis(np.indices(template_head.labels.shape, np.int16)[:, :1, :, :1], 0, -1),
    )[..., 1]
    defaced = replace(template_head, completed=np.broadcast_to(y > 70, template_head.labels.shape).copy())
    fit = fit_electrodes(defaced, find_electrodes(TEN_TWENTY))
    assert fit.quality["on_completed_scalp"] == ["Fp1", "Fp2"]
    assert "Fp1, Fp2" in fit.warnings[-1]


def test_a_trans_is_used_exactly_in_either_direction(template_head, worn, tmp_path):
    head = replace(template_head, scanner_to_surface=from_matvec(np.eye(3), [5.0, -12.0, 20.0]))
    cap = cap_of(*worn)
    matrix = true_trans(head, cap, worn[0])
    forward = write_trans(tmp_path / "a-trans.fif", matrix)
    backward = write_trans(tmp_path / "b-trans.fif", np.linalg.inv(matrix), ("mri", "head"))
    # Without fiducials the file's frame is the head frame, up to an exchange of axes.
    bare = Digitised(dict(zip(cap.names, cap.positions[:, [1, 0, 2]] * [1, -1, 1], strict=True)))
    for placed, trans in (
        (cap, forward),
        (cap, backward),
        (find_electrodes(cap.names, digitised=bare), matrix),
    ):
        fit = fit_electrodes(head, placed, trans=trans)
        np.testing.assert_allclose(fit.unprojected, list(worn[0].values()), atol=1e-3)
        assert fit.warnings == ()


@pytest.mark.parametrize(
    ("linear", "shift", "cause"),
    [
        (np.eye(3), [0, 0, 40], "does not fit"),
        (np.diag([-1, -1, 1]), [0, -36, 0], "does not fit"),
        (Rotation.from_euler("z", 35, degrees=True).as_matrix(), [-10, -3, 0], "landmarks and scalp"),
        (np.diag([-1, 1, 1]), [0, 0, 0], "mirrors"),
        (1.1 * np.eye(3), [0, 0, 0], "rigid"),
    ],
)
def test_a_wrong_trans_is_caught(template_head, worn, linear, shift, cause):
    cap, to_surface = cap_of(*worn), template_head.scanner_to_surface
    spoil = to_surface @ from_matvec(np.array(linear, float), shift) @ np.linalg.inv(to_surface)
    with pytest.raises(InputError, match=cause):
        fit_electrodes(template_head, cap, trans=spoil @ true_trans(template_head, cap, worn[0]))


def test_files_that_are_no_coregistration_are_refused(tmp_path):
    with pytest.raises(InputError, match="no transform between the head and the MRI"):
        read_trans(write_trans(tmp_path / "a-trans.fif", np.eye(4), ("meg", "head")))
    (tmp_path / "b-trans.fif").write_text("text")
    with pytest.raises(InputError, match="not a FIF file"):
        read_trans(tmp_path / "b-trans.fif")


def test_the_measured_cap_of_a_small_child_is_not_stretched_over_an_adult(template_head, worn):
    with pytest.raises(InputError, match="do not fit this head"):
        fit_electrodes(template_head, cap_of(*worn, unit=1000 / 0.7))


@pytest.mark.parametrize(
    ("name", "electrodes"),
    [
        ("eeg/task/eeglab_data.set", None),
        ("eeg/rest/rest.edf", "eeg/rest/cap.xyz"),
        ("eeg/ictal-resection/ictal_raw.fif", "eeg/ictal-resection/electrodes.tsv"),
    ],
)
def test_real_caps_lie_over_their_lobes_of_the_template(data, template_head, name, electrodes):
    """C3 and C4 are over the central areas, O1 and O2 over visual cortex, and F3 over prefrontal areas."""
    recording, patches = read_recording(data / name), template_head.patches
    cap = find_electrodes(
        recording.names, source=electrodes and data / electrodes, digitised=recording.digitised
    )
    fit = fit_electrodes(template_head, cap)
    central, visual = {1, 2, 3, 4, 6, 40}, {17, 18, 19}
    beneath = {"C3": ("lh", central), "C4": ("rh", central), "O1": ("lh", visual), "O2": ("rh", visual)}
    for label, (hemi, areas) in (beneath | {"F3": ("lh", {8, 9, 46}), "T8": ("rh", {21, 22, 42})}).items():
        nearest = np.linalg.norm(patches.position - fit.positions[fit.names.index(label)], axis=1).argmin()
        assert patches.hemi[nearest] == hemi
        assert patches.brodmann[nearest] in areas, label


@pytest.mark.slow
def test_the_automatic_fit_agrees_with_the_trans_of_mne_sample(data, sample_head):
    recording = read_recording(data / "mne-sample/sample-ave.fif.gz", condition="Left visual")
    cap = find_electrodes(recording.names, digitised=recording.digitised)
    given = fit_electrodes(sample_head, cap, trans=data / "mne-sample/sample-trans.fif")
    automatic = fit_electrodes(sample_head, cap)
    assert np.median(given.residuals) < 5
    assert np.linalg.norm(automatic.positions - given.positions, axis=1).mean() < 8


def test_the_trans_of_an_automatic_fit_gives_that_fit_again_or_a_warning(template_head, worn):
    def twice(cap):
        first = fit_electrodes(template_head, cap)
        trans = template_head.scanner_to_surface @ np.linalg.inv(first.scanner_to_head)
        return first, fit_electrodes(template_head, cap, trans=trans)

    first, second = twice(cap := cap_of(*worn))
    np.testing.assert_allclose(second.positions, first.positions, atol=0.1)
    shifted = replace(cap, given=cap.given + np.array([0, 6, 0]))
    assert "no fiducials" in " ".join(twice(shifted)[1].warnings)
    assert "not scaled" in " ".join(twice(find_electrodes(TEN_TWENTY))[1].warnings)


def test_fiducials_move_a_measured_cap_little_whatever_is_meant_by_the_ears(template_head, worn):
    positions, fiducials = worn
    generator = np.random.default_rng(0)
    positions = {name: point + generator.normal(0, 1.2, 3) for name, point in positions.items()}
    tragus = fiducials | {ear: fiducials[ear] + [0, 15, -15] for ear in ("lpa", "rpa")}
    bare, *others = (
        fit_electrodes(template_head, cap_of(positions, given)) for given in ({}, fiducials, tragus)
    )
    for fit in others:
        assert np.linalg.norm(fit.positions - bare.positions, axis=1).mean() < 1.5
    again = fit_electrodes(template_head, cap_of(positions, {}, seed=1, unit=10))
    np.testing.assert_allclose(again.positions, bare.positions, atol=1e-3)
