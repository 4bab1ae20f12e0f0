import numpy as np
import pytest
from eeg_files import TEN_TWENTY

from cortisource.recording import nets
from cortisource.recording.channels import is_bipolar, is_eeg, match_names, other_references

NUMBERED = [f"E{n}" for n in range(1, 257)]


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("Fc5.", "FC5"),
        ("C3..", "C3"),
        ("EEG FP1-REF", "Fp1"),
        ("EEG T3-LE", "T7"),
        ("t5", "P7"),
        ("EEG C3-A2", "C3"),
        ("EEG_Fp1", "Fp1"),
        ("C3 - Avg", "C3"),
        ("17", "E17"),
        ("EEG 017", "E17"),
        ("lt 03", "LT-3"),
        ("L-Hip2", "L-HIP2"),
    ],
)
def test_spellings_of_an_electrode_are_matched(spelling, name):
    known = ["FC5", "C3", "Fp1", "T7", "P7", "E17", "E170", "A17", "LT-3", "LT-30", "L-HIP2", "L-AMY2"]
    assert match_names([spelling], known) == {spelling: known.index(name)}


def test_two_spellings_of_one_electrode_do_not_share_it():
    assert match_names(["T3", "T7"], ["T7"]) == {"T7": 0}
    assert match_names(["t3", "t7."], ["T7"]) == {}


def test_other_sensors_are_told_from_electrodes():
    others = ["ECG", "EKGL", "EEG EKG1-REF", "HEOG", "EOG left", "Chin EMG", "LOC-A2", "SpO2", "DC01", "$A1"]
    assert not any(map(is_eeg, others))
    assert all(map(is_eeg, [*nets.ten_five_labels(), *NUMBERED, "VREF", "EEG 001", "BTM1", "PR-Hip1"]))


def test_bipolar_and_two_ear_montages_have_no_common_reference():
    assert is_bipolar(["Fp1-F7", "F7-T3", "T3-T5", "T5-O1"])
    assert is_bipolar(["LT1-LT2", "LT2-LT3", "LT3-LT4"])
    assert is_bipolar(["Fp1-A1", "Fp2-A2", "C3-A1", "C4-A2"])
    assert not is_bipolar([f"EEG {name}-A1" for name in TEN_TWENTY])
    assert not is_bipolar(["L-Hip1", "L-Hip2", "R-Hip1", "R-Amy1", "LT-1", "LT-2"])
    assert other_references([*TEN_TWENTY, "T1-T2"]) == ["T1-T2"]


@pytest.mark.parametrize(
    ("names", "net"),
    [
        (NUMBERED, "GSN-HydroCel-257"),
        ([f"EEG {n}" for n in range(1, 258)], "GSN-HydroCel-257"),
        ([*NUMBERED[:128], "Cz"], "GSN-HydroCel-129"),
        ([*NUMBERED[:64], "VREF"], "GSN-HydroCel-65_1.0"),
        ([f"{row}{n}" for row in "ABCDEFGH" for n in range(1, 33)], "biosemi256"),
        (TEN_TWENTY, nets.TEN_FIVE),
        ([f"EEG {n:03}" for n in range(1, 65)], None),
        (NUMBERED[:230], None),
        ([f"{strip}{n}" for strip in "CFP" for n in range(1, 7)], None),
    ],
)
def test_only_names_that_belong_to_one_net_give_it(names, net):
    assert nets.guess_net(names) == net


@pytest.mark.parametrize("size", [64, 128, 256])
def test_hydrocel_equivalents_lie_where_the_ten_ten_system_has_them(size):
    """Each is the mirror image of its partner, and in the direction of its place on an ideal sphere."""
    net, table = nets.standard_net(nets.HYDROCEL[size]), nets.equivalents(size)
    places = np.array(list(net.positions.values()))
    ours = {key: places[number - 1] for key, number in table.items()}
    for key, place in ours.items():
        stem = key.rstrip("0123456789")
        number = int(key[len(stem) :] or 0)
        partner = key if not number else f"{stem}{number + 1 if number % 2 else number - 1}"
        np.testing.assert_allclose(place * [-1, 1, 1], ours[partner], atol=0.5, err_msg=key)
        assert np.sign(place[0].round()) == (0 if not number else -1 if number % 2 else 1)
    ideal = nets.positions_on("spherical_1005", list(ours))
    a, b = (np.array([points[key] for key in ideal]) for points in (ours, ideal))
    a = np.c_[a, np.ones(len(a))]
    assert np.linalg.norm(a @ np.linalg.lstsq(a, b)[0] - b, axis=1).max() < 25


def test_a_label_between_two_numbers_takes_the_number_between():
    names = [*map(str, range(1, 81)), "CPz", *map(str, range(82, 257))]
    assert nets.hydrocel_numbers(names, 256)["CPz"] == 81
    assert nets.hydrocel_numbers(["CPz", "200", "3"], 256)["CPz"] == 90
