import numpy as np
import pytest
from eeg_files import TEN_TWENTY, edf_signals, make_raw, noise, save, write_edf

from cortisource import InputError
from cortisource.recording import Mark, find_artefacts, from_mne, make_recording, read_recording, select_eeg
from cortisource.recording.survey import off_scale

NET = [f"E{n}" for n in range(1, 257)]


def test_other_sensors_typed_as_eeg_are_left_out_with_a_note():
    data = noise(22, 500)
    recording = make_recording(data, ["EKG1", *TEN_TWENTY, "EOG L", "T1-T2"], 100)
    assert recording.names == tuple(TEN_TWENTY)
    assert "EKG1, EOG L" in recording.notes[0]
    assert "T1-T2" in recording.notes[1]
    np.testing.assert_array_equal(recording.read(), data[1:20])


@pytest.mark.parametrize("name", ["VREF", "Cz", "E257", "EEG 257", "Vertex Reference"])
def test_the_flat_egi_reference_is_good_and_a_flat_sensor_is_not(name):
    data = noise(257, 300)
    data[[16, 256]] = 0
    recording = make_recording(data, [*NET, name], 250)
    assert (recording.reference, recording.bads) == (name, ("E17",))


def test_a_dead_contact_is_not_the_reference_of_a_scalp_net_with_such_numbers():
    data = noise(129, 300)
    data[128] = 0
    assert from_mne(make_raw(data, NET[:129], types="seeg")).bads == ("E129",)
    # On the net, E7, E31, E55, E80 and E106 surround the vertex.
    data[[6, 30, 54, 79, 105]] /= 10
    assert from_mne(make_raw(data, NET[:129], types="seeg")).bads == ("E129",)


def test_a_flat_channel_among_average_referenced_ones_is_not_their_reference():
    data = noise(256, 300)
    recording = make_recording(np.r_[data - data.mean(axis=0), np.zeros((1, 300))], [*NET, "VREF"], 250)
    assert (recording.reference, recording.bads) == (None, ("VREF",))


@pytest.mark.parametrize("name", ["Fp1", "T8", "P3", "O2", "Cz"])
def test_real_eeg_tells_its_reference_from_a_dead_electrode(data, name):
    rest = read_recording(data / "eeg/rest/rest.edf").crop(0, 20)
    signals, row = rest.read(), rest.names.index(name)
    assert make_recording(signals - signals[row], rest.names, rest.sfreq).bads == ()
    dead = signals - signals[rest.names.index("TP9")]
    dead[row] = 0
    assert make_recording(dead, rest.names, rest.sfreq).bads == (name,)


def test_flat_missing_and_copied_channels_are_bad_and_named():
    data = noise(19, 1000)
    data[0], data[1], data[3] = 3e-3, np.nan, data[2]
    recording = make_recording(data, TEN_TWENTY, 100, bads=["t3"])
    assert recording.bads == ("Fp1", "Fp2", "F7", "F3", "T7")
    assert [warning.split(": ")[1] for warning in recording.warnings] == ["Fp2.", "Fp1.", "F7, F3."]
    assert np.isfinite(recording.read()).all()


def test_moments_without_values_become_gaps():
    data = noise(19, 1000)
    data[:, 200:300], data[4, 700] = np.nan, np.inf
    recording = make_recording(data, TEN_TWENTY, 100)
    assert (recording.bads, recording.spans.tolist()) == ((), [[0, 200], [300, 700], [701, 1000]])


def test_a_missing_value_that_the_first_look_passed_over_stops_the_read():
    data = noise(19, 1000)
    recording = make_recording(data, TEN_TWENTY, 100)
    data[4, 700] = np.nan
    with pytest.raises(InputError, match=r"Fz has no value at 7\.000 s"):
        recording.read()


def test_both_channels_with_one_label_are_bad(tmp_path):
    recording = read_recording(write_edf(tmp_path / "a.edf", edf_signals([*TEN_TWENTY, "C3 ", "T3"])))
    assert set(recording.bads) == {"C3-0", "C3-1"}


def test_offsets_wrong_units_and_bipolar_montages_are_named():
    data = noise(4, 500)
    assert make_recording(data, TEN_TWENTY[:4], 100).warnings == ()
    assert "offsets, up to 20 mV" in make_recording(data + 0.02, TEN_TWENTY[:4], 100).warnings[0]
    assert "unit is wrong" in make_recording(data * 1e6, TEN_TWENTY[:4], 100).warnings[0]
    assert make_recording(data, ["Fp1-F7", "F7-T3", "T3-T5", "T5-O1"], 100).bipolar


def test_intracranial_channels_are_kept_when_they_are_the_most(tmp_path):
    raw = make_raw(names=["G1", "G2", "D1", "Cz"], types=["ecog", "ecog", "seeg", "eeg"])
    recording = read_recording(save(raw, tmp_path / "a_raw.fif"))
    assert (recording.names, recording.intracranial) == (("G1", "G2", "D1"), True)


@pytest.mark.parametrize(
    ("n_channels", "sfreq", "options", "cause"),
    [
        (2049, 100, {}, "limit is 2048"),
        (4, 1e-6, {}, "limit is 31"),
        (4, 0, {}, "sampling rate"),
        (4, 100, {"bads": ["S9"]}, "no EEG channel S9"),
        (4, 100, {"bads": ["S0", "S1", "S2"]}, "at least 2"),
        (4, 100, {"marks": [Mark(0, 1, "BAD")]}, "all of it is marked bad"),
    ],
)
def test_unusable_recordings_are_refused(n_channels, sfreq, options, cause):
    with pytest.raises(InputError, match=cause):
        make_recording(noise(n_channels, 30), [f"S{n}" for n in range(n_channels)], sfreq, **options)


@pytest.mark.parametrize("factors", [(1e3, 1e3), (1e-3, 1e-3), (1e6, 1e-3)])
@pytest.mark.parametrize("seed", range(3))
def test_real_channels_at_another_scale_are_named_and_screened_out(data, factors, seed):
    rest = read_recording(data / "eeg/rest/rest.edf").crop(0, 20)
    signals, rows = (
        rest.read(),
        np.sort(np.random.default_rng(seed).choice(len(rest.names), 2, replace=False)),
    )
    signals[rows] *= np.array(factors)[:, None]
    recording = make_recording(signals, rest.names, rest.sfreq)
    odd = [rest.names[row] for row in rows]
    assert find_artefacts(select_eeg(recording), "channels").bads == dict.fromkeys(odd, "scale")
    assert f"The scale of {', '.join(odd)} is not" in " ".join(recording.warnings)


def test_a_strong_focus_and_the_zero_line_of_its_field_are_no_other_scale():
    wave = np.sin(np.arange(1000) / 5)
    falling = 1e-3 / np.arange(1, 20)[:, None] ** 2
    assert not off_scale(make_recording(falling * wave + 0.01 * noise(19, 1000), TEN_TWENTY, 100)).any()
    dipolar = 1e-4 * (np.linspace(-1, 1, 19)[:, None] + 1e-5)
    assert not off_scale(make_recording(dipolar * wave, TEN_TWENTY, 100)).any()
