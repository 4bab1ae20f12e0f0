"""Our inverses and MNE's, on one Forward of MNE's making."""

import mne
import numpy as np
import pytest

from cortisource.inverse import depth_weights, make_inverse


@pytest.fixture(scope="module")
def scene():
    random = np.random.default_rng(0)
    with mne.use_log_level("error"):
        montage = mne.channels.make_standard_montage("biosemi64")
        info = mne.create_info(montage.ch_names, 250.0, "eeg").set_montage(montage)
        normals, directions = (
            v / np.linalg.norm(v, axis=1)[:, None] for v in random.normal(size=(2, 300, 3))
        )
        positions = (0, 0, 0.04) + directions * random.uniform(0.01, 0.08, (300, 1))
        space = mne.setup_volume_source_space(pos={"rr": positions, "nn": normals})
        forward = mne.make_forward_solution(info, None, space, mne.make_sphere_model((0, 0, 0.04), 0.095))
        evoked = mne.EvokedArray(1e-5 * random.standard_normal((64, 10)), info)
        evoked.set_eeg_reference(projection=True)
    field = forward["sol"]["data"].reshape(64, -1, 3)
    noise = 1e-12 * np.cov(random.uniform(0.5, 3, (64, 1)) * random.standard_normal((64, 200)))
    return forward, evoked, field - field.mean(axis=0), normals, noise


@pytest.mark.parametrize(
    ("ours", "theirs", "depth"),
    [
        ("mn", "MNE", 0),
        ("mn", "MNE", 0.8),
        ("sloreta", "sLORETA", 0),
        ("sloreta", "sLORETA", 0.8),
        ("eloreta", "eLORETA", 0),
    ],
)
@pytest.mark.parametrize("snr", [1.0, 10.0])
def test_estimate_equals_that_of_mne(scene, ours, theirs, depth, snr):
    forward, evoked, field, normals, noise = scene
    forward = forward.copy()
    forward["sol"]["data"] = field.reshape(64, -1).copy()
    forward["_orig_sol"] = field.reshape(64, -1).copy()
    covariance = mne.Covariance(noise, evoked.ch_names, [], [], 200)
    with mne.use_log_level("error"):
        operator = mne.minimum_norm.make_inverse_operator(
            evoked.info, forward, covariance, fixed=True, depth=depth or None, use_cps=False
        )
        options = {"max_iter": 200, "eps": 1e-8} if ours == "eloreta" else None
        expected = mne.minimum_norm.apply_inverse(
            evoked, operator, 1 / snr**2, theirs, method_params=options
        ).data
    weights = depth_weights(field, depth) if depth else None
    inverse = make_inverse(np.vecdot(field, normals), ours, snr=snr, noise_cov=noise, weights=weights)
    np.testing.assert_allclose(inverse.apply(evoked.data), expected, atol=1e-5 * np.abs(expected).max())
