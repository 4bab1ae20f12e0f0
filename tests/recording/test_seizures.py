"""Onsets and ends from marks and tables."""

import numpy as np
import pytest

from cortisource import InputError
from cortisource.recording import Mark, make_recording, read_seizures
from cortisource.recording.seizures import find_seizures


def recording(*marks):
    data = 1e-5 * np.random.default_rng(0).standard_normal((3, 5000))
    return make_recording(data, ["G1", "G2", "G3"], 50, marks=[Mark(*mark) for mark in marks])


@pytest.mark.parametrize(
    ("onset", "end"),
    [
        ("eeg sz start", "EEG sz end"),
        ("SzOnset", "SzOffset"),
        ("Comment/Seizure #1", "Comment/End of seizure #1"),
        ("ictal_onset", "seizure termination"),
    ],
)
def test_usual_names_are_paired_and_a_missing_end_stays_missing(onset, end):
    assert read_seizures(recording((5, 0, end), (10, 0, onset), (40, 0, onset), (55, 0, end))) == [
        (10, None),
        (40, 55),
    ]


@pytest.mark.parametrize(
    "name", ["no seizure", "seizure?", "interictal", "pre-ictal", "onset", "clinical sz onset"]
)
def test_other_marks_are_no_seizures(name):
    assert read_seizures(recording((10, 20, name))) == []


def test_a_duration_ends_a_seizure_but_not_an_onset_mark():
    marks = (10, 20, "seizure"), (50, 3, "seizure onset"), (70, 0.02, "seizure")
    assert read_seizures(recording(*marks)) == [(10, 30), (50, None), (70, None)]


def test_what_is_passed_over_is_named(tmp_path):
    marks = (5, 0, "sz end"), (10, 0, "seizure"), (20, 0, "eyes"), (30, 0, "sz end"), (50, 0, "seizure?")
    assert [mark.onset for mark in find_seizures(recording(*marks))[1]] == [5, 50]
    (tmp_path / "a.csv").write_text("onset,type\n10,seizure\n50,fit\n")
    assert [mark.name for mark in find_seizures(recording(), tmp_path / "a.csv")[1]] == ["fit"]


def test_any_marks_can_be_named():
    assert read_seizures(recording((10, 0, "A"), (30, 0, "B")), "A", end="B") == [(10, 30)]


@pytest.mark.parametrize(
    "text",
    [
        "onset\tend\n10\t30.5\n60\tn/a\n",
        "onset\tduration\ttrial_type\n10\t20.5\tsz_foc_ia\n40\t0\tspike\n60\tn/a\tseizure\n",
        "Seizure onset;Seizure end\n00:00:10;00:00:30,5\n00:01:00;\n",
        "onset_ms,end (s)\n10000,30.5\n60000,\n",
        "onset_ms,offset\n10000,30500\n60000,\n",
        "time,label\n10,onset\n30.5,end\n60,onset\n",
    ],
)
def test_tables_give_ends_in_every_usual_way(tmp_path, text):
    (tmp_path / "a.tsv").write_text(text)
    assert read_seizures(recording(), tmp_path / "a.tsv") == [(10, 30.5), (60, None)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("onset,end\n30,10\n", "line 2"),
        ("onset,end\n10,40\n30,50\n", "has not ended"),
        ("onset,duration\n10,-4\n", "negative"),
        ("onset,type\n10,spike\n20,arousal\n", "named as a seizure"),
    ],
)
def test_a_table_that_makes_no_sense_is_refused(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_seizures(recording(), tmp_path / "a.csv")
