"""The weighted, screened Laplacian, against dense algebra and eLORETA."""

import numpy as np
import pytest
from scipy.linalg import helmert
from sphere_patient import model, nearest

from cortisource import InputError
from cortisource.inverse import make_inverse, surface_laplacian

HEAD, _, GAIN = model()
ADJACENCY = HEAD.patches.adjacency


def wcsl(**options):
    return make_inverse(GAIN, "wcsl", adjacency=ADJACENCY, **options)


def test_without_smoothness_it_is_eloreta():
    expected = make_inverse(GAIN, "eloreta", snr=3).kernel
    assert np.linalg.norm(wcsl(snr=3, smoothness=0).kernel - expected) < 0.01 * np.linalg.norm(expected)


def test_it_minimises_the_residual_plus_a_weighted_screened_laplacian():
    """At the minimum Kᵀ(Φ − KJ) = α LᵀD⁻²LJ, so L⁻ᵀKᵀ(Φ − KJ) is LJ times one positive number a source."""
    inverse, white = wcsl(snr=3, smoothness=2), helmert(len(GAIN)) @ GAIN
    screened = np.eye(GAIN.shape[1]) - 2 * surface_laplacian(ADJACENCY).toarray()
    pull = np.linalg.solve(screened.T, white.T @ (helmert(len(GAIN)) - white @ inverse.kernel))
    rough = screened @ inverse.kernel
    weights = np.vecdot(pull, rough) / np.vecdot(rough, rough)
    assert (weights > 0).all()
    assert not inverse.standardised
    np.testing.assert_allclose(weights[:, None] * rough, pull, atol=1e-8 * np.abs(pull).max())


def test_its_currents_rebuild_the_volts_when_the_penalty_is_light():
    data = GAIN[:, 77] * 1e-8
    np.testing.assert_allclose(GAIN @ wcsl(snr=1e4).apply(data), data, atol=1e-3 * np.abs(data).max())


def test_wider_foci_get_more_smoothness_and_peak_at_or_beside_their_centre():
    centre, chosen = nearest((-55, 10, 25)), []
    distance = np.linalg.norm(HEAD.patches.position - HEAD.patches.position[centre], axis=1)
    for mm in (1, 14):
        data = GAIN @ (np.exp(-((distance / mm) ** 2) / 2) * (HEAD.patches.hemi == "lh"))
        inverse = wcsl(data_moment=np.outer(data, data), snr=3)
        chosen.append(inverse.smoothness)
        peak = np.abs(inverse.apply(data)).argmax()
        assert peak == centre or ADJACENCY[peak, centre]
    assert chosen[0] <= 0.5 < chosen[1]


@pytest.mark.parametrize(
    ("call", "source"),
    [
        (lambda: wcsl(snr=3, smoothness=-1), "smoothness"),
        (lambda: wcsl(snr=3, weights=np.ones(GAIN.shape[1])), "weights"),
        (lambda: make_inverse(GAIN, "wcsl", snr=3), "adjacency"),
        (lambda: make_inverse(GAIN, "mn", snr=3, smoothness=1), "smoothness"),
    ],
)
def test_bad_arguments_are_named(call, source):
    with pytest.raises(InputError) as error:
        call()
    assert error.value.source == source
