from types import SimpleNamespace

import mne
import numpy as np
import pytest
from clinic_files import BANANA, edf
from eeg_files import TEN_TWENTY, noise

from cortisource import InputError, SourceModel, pipeline
from cortisource.inverse import Imager, InverseOptions
from cortisource.recording import make_recording, rebuild_potentials


def montage(potentials, labels, names=TEN_TWENTY, **options):
    of = dict(zip(names, potentials, strict=True))
    pairs = [label.removeprefix("EEG ").split("-") for label in labels]
    return make_recording(np.array([of[a] - of[b] for a, b in pairs]), labels, 100, **options)


def in_order(recording, names=TEN_TWENTY):
    return recording.pick(names).read()


@pytest.mark.parametrize("seed", range(5))
def test_any_connected_montage_gives_the_potentials_exactly(seed):
    generator, potentials = np.random.default_rng(seed), noise(19, 50, seed)
    order = generator.permutation(TEN_TWENTY)
    labels = [f"EEG {order[i]}-{order[generator.integers(max(i - 3, 0), i)]}" for i in range(1, 19)]
    rebuilt = rebuild_potentials(montage(potentials, [*labels, f"{order[0]}-{order[9]}"]))
    np.testing.assert_allclose(in_order(rebuilt), potentials - potentials.mean(axis=0), atol=1e-15)
    assert (rebuilt.bipolar, rebuilt.warnings) == (False, ())


@pytest.mark.parametrize("form", ["{}_{}", "{}:{}", "{}{}", "EEG {} - {}", "EEG {}-EEG {}", "{}-{}.."])
def test_a_pair_is_known_in_any_spelling(form):
    labels = [form.format(*label.split("-")) for label in BANANA[:4]]
    assert rebuild_potentials(make_recording(noise(4, 50), labels, 100)).names == (
        "Fp1",
        "F7",
        "T7",
        "P7",
        "O1",
    )
    assert not make_recording(noise(3, 50), ["T3/T7", "T4/T8", "T5/P7"], 100).bipolar


def test_a_bad_electrode_takes_its_channels_along():
    potentials, rest = noise(19, 50), [name for name in TEN_TWENTY if name != "P7"]
    recording = montage(potentials, [*BANANA, "C3-Cz", "Cz-C4"], bads=["T5"])
    assert recording.bads == ("T7-P7", "P7-O1")
    kept = np.delete(potentials, TEN_TWENTY.index("P7"), axis=0)
    np.testing.assert_allclose(
        in_order(rebuild_potentials(recording), rest), kept - kept.mean(axis=0), atol=1e-15
    )


def test_the_double_banana_moves_no_simulated_dipole():
    info = mne.create_info(TEN_TWENTY, 100, "eeg").set_montage("spherical_1005")
    sphere = mne.make_sphere_model((0, 0, 0), 0.095, verbose="error")
    grid = mne.setup_volume_source_space(
        pos=10, sphere=(0, 0, 0, 0.08), mindist=2, exclude=5, verbose="error"
    )
    forward = mne.make_forward_solution(info, None, grid, sphere, verbose="error")
    places, gain = 1e3 * forward["source_rr"], forward["sol"]["data"].astype(float).reshape(19, -1, 3)
    gain -= gain.mean(axis=0)
    generator = np.random.default_rng(0)
    true = generator.choice(np.flatnonzero((np.linalg.norm(places, axis=1) > 45) & (places[:, 2] > -25)), 300)
    fields = np.einsum("csk,sk->cs", gain[:, true], generator.standard_normal((300, 3)))
    fields *= 1e-5 / np.linalg.norm(fields, axis=0)
    rebuilt = rebuild_potentials(montage(fields, BANANA))
    found = in_order(rebuilt)
    fit, options = SimpleNamespace(names=TEN_TWENTY), InverseOptions()
    imager = Imager(None, fit, gain, tuple(TEN_TWENTY), None, options, rebuilt=rebuilt._rebuilt)
    bases = np.linalg.qr(imager.field.transpose(1, 0, 2))[0]
    best = np.linalg.norm(np.einsum("sck,cn->snk", bases, found), axis=2).argmax(axis=0)
    errors, moved = (
        np.linalg.norm(found - fields, axis=0) / 1e-5,
        np.linalg.norm(places[best] - places[true], axis=1),
    )
    # Without the estimate, each group of chains would have a mean of zero.
    links = montage(np.eye(19), BANANA).read()
    unlevelled = np.linalg.norm(np.linalg.pinv(links) @ links @ fields - fields, axis=0) / 1e-5
    assert np.median(errors) < np.median(unlevelled) / 2
    # The figures in the manual.
    assert np.median(errors) == pytest.approx(0.13, abs=0.01)
    assert not moved.any()
    assert "3 groups of chains" in rebuilt.warnings[0]
    np.testing.assert_allclose(montage(found, BANANA).read(), montage(fields, BANANA).read(), atol=1e-15)


@pytest.mark.parametrize("labels", [BANANA[:8], BANANA[::2], ["LT1-LT2", "LT2-LT3", "RT1-RT2", "RT2-RT3"]])
def test_chains_that_do_not_connect_are_named(labels):
    with pytest.raises(InputError, match="chains that do not connect"):
        rebuild_potentials(make_recording(noise(len(labels), 50), labels, 100))


def test_a_run_rebuilds_the_potentials_only_where_it_needs_positions(tmp_path):
    path = str(edf(tmp_path / "a.edf", BANANA))
    sensors = pipeline.check(pipeline.load_settings(eeg=path)).inputs
    assert (sensors.names, sensors.recording.bipolar) == (tuple(BANANA), True)
    sources = pipeline.check(pipeline.load_settings(eeg=path, template=True)).inputs
    assert (set(sources.names), sources.has_position.all()) == (set(TEN_TWENTY), True)


def test_python_rebuilds_a_bipolar_raw_where_there_are_electrodes():
    raw = mne.io.RawArray(montage(noise(19, 300), BANANA).read(), mne.create_info(BANANA, 100, "eeg"))
    with pytest.warns(RuntimeWarning, match="rebuilt from 18 bipolar channels"):
        fitted = SourceModel(None, raw.info, electrodes="spherical_1005").fit(raw)
    assert set(fitted.sources(raw.copy()).channels) == set(TEN_TWENTY)
