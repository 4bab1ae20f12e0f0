from runs import finished, noise, write_raw

from cortisource.pipeline import check, load_settings


def test_control_seconds_avoid_the_spikes_of_other_conditions_too(tmp_path):
    eeg, events = write_raw(tmp_path / "a_raw.fif", noise(40), spikes=[30]), tmp_path / "events.csv"
    events.write_text("onset,trial_type\n5,left\n10,left\n20,right\n")
    inputs = check(load_settings(eeg=eeg, events=events, condition="left")).inputs
    assert (inputs.events.tolist(), inputs.marked.tolist()) == ([5, 10], [5, 10, 20, 30])


def test_the_name_of_the_recording_stays_out_of_the_report(tmp_path):
    eeg = write_raw(tmp_path / "Familyname_raw.fif", noise())
    finished("run", "--eeg", eeg, "--analyses", "sources", out=tmp_path / "out")
    assert "Familyname" not in (tmp_path / "out/report.html").read_text("utf-8")
