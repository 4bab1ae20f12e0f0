"""Verdicts on the real recordings, without a head. Sides are those of the sources' experts or surgeons."""

import re
from dataclasses import replace

import pandas as pd
import pytest

from cortisource import clinical, recording
from cortisource.headmodel.electrodes.for_recording import find_cap

pytestmark = pytest.mark.slow


def concluded(read, electrodes=None, **choices):
    eeg = recording.select_eeg(read, find_cap(read, electrodes, None, False), **choices)
    eeg, options = recording.find_artefacts(eeg).apply(eeg), recording.SourceOptions()
    search = recording.search_eeg(eeg, recording.read_seizures(read, choices.get("seizures")))
    spikes = recording.find_spikes(eeg, options) or search.spikes
    return clinical.conclude(eeg, None, recording.measure_activity(eeg), spikes, search, options).quality


def mirrored(read):
    def twin(name):
        return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), name)

    return replace(read, names=tuple(map(twin, read.names)), digitised=None)


@pytest.mark.parametrize("file", ["rest/rest.edf", "task/eeglab_data.set"])
def test_healthy_eeg_is_nothing_whole_and_by_the_minute(data, file):
    read = recording.read_recording(data / "eeg" / file)
    pieces = [{}, *({"tmin": start, "tmax": start + 60} for start in (0, 60, 120))]
    assert {concluded(read, **piece)["verdict"] for piece in pieces} == {"none"}


@pytest.mark.parametrize("mirror", [False, True])
def test_the_clips_of_intensive_care_get_their_side_or_none(data, mirror):
    truth, sides = pd.read_csv(data / "eeg/icu-clips/truth.tsv", sep="\t"), []
    for clip in truth["clip"]:
        read = recording.read_recording(data / f"eeg/icu-clips/{clip}_raw.fif")
        foci = concluded(mirrored(read) if mirror else read)["foci"]
        sides.append(foci[0]["side"] if foci else "uncertain")
    counts = pd.crosstab(truth["side"], pd.Series(sides))
    own, other = (
        counts.loc["left", a] + counts.loc["right", b] for a, b in (("left", "right"), ("right", "left"))
    )
    right, wrong = (other, own) if mirror else (own, other)
    assert (right >= 17, wrong <= 2, counts.loc["generalised", "uncertain"] >= 16) == (True, True, True)


def test_a_generalised_seizure_gets_no_side_and_is_a_candidate(data):
    said = concluded(recording.read_recording(data / "eeg/icu-long/SZ_sample1_raw.fif"))
    assert (said["verdict"], said["foci"], said["seizure_candidates"]) == ("generalised", [], 1)
    assert said["others"][0]["spans_s"][0][0] == pytest.approx(21, abs=1.5)


@pytest.mark.parametrize("choices", [{"seizures": "onset"}, {}])
def test_the_whole_seizure_is_one_focus_on_the_right(data, choices):
    said = concluded(recording.read_recording(data / "eeg/whole-seizure/seizure_raw.fif"), **choices)
    (focus,) = said["foci"]
    assert (focus["side"], focus["channel"] in ("F8", "T4"), focus["reviewed"]) == (
        "right",
        True,
        bool(choices),
    )
    assert (abs(focus["start_s"] - 353) < 1, abs(focus["frequency_hz"] - 5) <= 1) == (True, True)


@pytest.mark.parametrize("choices", [{"events": "spike"}, {}])
def test_the_operated_patient_has_one_focus_on_the_left_and_the_heart_is_no_second(data, choices):
    folder = data / "eeg/spikes-operated"
    said = concluded(
        recording.read_recording(folder / "spikes_raw.fif"), folder / "electrodes.tsv", **choices
    )
    assert (said["verdict"], said["foci"][0]["side"], said["others"]) == ("focal", "left", [])


@pytest.mark.parametrize("ecg", [True, False])
def test_the_routine_recording_has_single_spikes_and_its_ecg_is_no_focus(data, ecg):
    """Model-labelled from the traces: right frontotemporal spikes at 2.8, 508.4 and 533.8 s."""
    read = recording.read_recording(data / "eeg/routine/routine.edf")
    said = concluded(read if ecg else replace(read, _heart=None))
    assert (said["verdict"], said["single_spikes"]) == ("none", 3)
