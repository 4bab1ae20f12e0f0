"""Reading a finished run."""

import numpy as np
import pytest
from release import scenes
from runs import NAMES, finished, noise, table, write_raw

import cortisource as cs


def test_a_folder_of_the_release_is_read_whole(tmp_path):
    with scenes.workspace(tmp_path):
        run = cs.read_run(tmp_path / scenes.unpack("released"))
    stored = table(run.folder / "maps/patches.tsv")
    assert (list(run.maps), len(run.head.patches)) == (list(stored), len(stored))
    np.testing.assert_array_equal(run.maps.to_numpy(float), stored.to_numpy(float))
    assert (run.summary["settings"]["id"], list(run.channel_maps["channel"])) == ("simulated", NAMES)
    assert run.maps.attrs["units"]["spike_peak"] == "A·m"


def test_a_run_without_a_head_has_the_maps_of_its_channels_whose_names_stay_text(tmp_path):
    names = ["01", "NA", "1e3", "4"]
    data = noise(2, names=names) * [[1], [9], [1], [1]]
    finished(
        "run",
        "--eeg",
        write_raw(tmp_path / "a_raw.fif", data, names=names),
        "--analyses",
        "sources",
        out=tmp_path / "out",
    )
    run = cs.read_run(tmp_path / "out")
    assert (run.head, list(run.maps["channel"]), run.maps["source_power"].idxmax()) == (None, names, 1)


@pytest.mark.parametrize(
    ("summary", "words"),
    [
        (None, "no finished run"),
        ("[]", "not as cortisource"),
        ('{"format_version": 1, "patients": []}', "a batch"),
    ],
)
def test_what_is_no_finished_run_is_refused(tmp_path, summary, words):
    if summary:
        (tmp_path / "summary.json").write_text(summary)
    with pytest.raises(cs.InputError, match=words):
        cs.read_run(tmp_path)
