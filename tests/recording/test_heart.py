import mne
import numpy as np
import pytest
from eeg_files import TEN_TWENTY, edf_signals, make_raw, noise, write_edf

from cortisource.recording import cut_epochs, from_mne, make_recording, read_recording
from cortisource.recording.filters import resampled


@pytest.mark.parametrize(("name", "kind"), [("X1", "ecg"), ("EEG EKG1-REF", "eeg"), ("ecg", "misc")])
def test_the_ecg_stays_aligned_with_the_eeg(name, kind):
    data = noise(20, 2000)
    recording = from_mne(make_raw(data, [*TEN_TWENTY, name], types=["eeg"] * 19 + [kind]))
    part = recording.crop(3, 15).pick(["Cz", "Pz"]).crop(5, 9)
    assert np.array_equal(part._heart(10, 50), data[19, 510:550])
    assert cut_epochs(recording, [5.0], -0.5, 0.5)._heart is None
    assert resampled(recording, 50)._heart is None


def test_only_a_recording_with_an_ecg_has_one():
    data = noise(20, 500)
    assert np.array_equal(make_recording(data, [*TEN_TWENTY, "EKG"], 100)._heart(0, 500), data[19])
    assert make_recording(data[:19], TEN_TWENTY, 100)._heart is None


def test_an_ecg_at_its_own_rate_is_aligned_across_a_pause(tmp_path):
    signals = edf_signals() | {"ECG": 2 * np.arange(200).reshape(4, 50)}
    recording = read_recording(write_edf(tmp_path / "a.edf", signals, onsets=[0, 1, 5, 6]))
    assert np.allclose(recording._heart(150, 550), [*range(150, 200), *[0] * 300, *range(200, 250)])


def test_the_ecg_of_an_mff_is_the_one_that_mne_reads(data):
    path = data / "formats/example_3.mff"
    expected = mne.io.read_raw_egi(path, verbose="error").get_data("ECG", 100, 200)[0]
    assert np.corrcoef(read_recording(path)._heart(100, 200), expected)[0, 1] > 0.999999
