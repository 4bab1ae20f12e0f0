"""Alignment, screening, clusters and the detector, on simulated spikes."""

import numpy as np
import pytest
from spike_scenes import KINDS, PEAKS, SFREQ, two_kinds

from cortisource import InputError
from cortisource.recording import Mark, cut_epochs, detect_spikes, group_spikes, make_recording
from cortisource.simulation.eeg import spike_waveform

GAIN = np.exp(-(((np.arange(24)[:, None] - np.linspace(0, 23, 100)) / 2) ** 2))
NAMES = [f"G{n}" for n in range(24)]


def scene(**options):
    return two_kinds(GAIN, GAIN[:, 20], GAIN[:, 70], **options)


@pytest.mark.parametrize("seed", range(3))
def test_marks_move_to_the_peak_and_fall_into_their_kinds(seed):
    data, marks = scene(seed=seed)
    recording = make_recording(data + np.arange(24)[:, None] * 1e-3, NAMES, SFREQ)
    spikes = group_spikes(recording, marks)
    np.testing.assert_allclose(spikes.peaks, PEAKS, atol=1.01 / SFREQ)
    assert spikes.cluster.tolist() == (KINDS + 1).tolist()
    average, times = spikes.average(make_recording(data, NAMES, SFREQ), 2)
    assert np.corrcoef(average[:, times == 0].T, -GAIN[:, 70])[0, 1] > 0.95


def test_more_marks_than_are_held_or_linked_at_once_fall_into_the_same_kinds(monkeypatch):
    """The first three that are linked hold no spike of the second kind."""
    for name, limit in (("_HELD_VALUES", 3000), ("_MOST_BACKGROUNDS", 8), ("_MOST_LINKED", 3)):
        monkeypatch.setattr(f"cortisource.recording.spikes.{name}", limit)
    data, marks = scene()
    spikes = group_spikes(make_recording(data, NAMES, SFREQ), marks)
    np.testing.assert_allclose(spikes.peaks, PEAKS, atol=1.01 / SFREQ)
    assert spikes.cluster.tolist() == (KINDS + 1).tolist()


def test_opposite_polarities_are_two_clusters_also_in_epochs():
    data, marks = two_kinds(GAIN, GAIN[:, 20], -GAIN[:, 20])
    epochs = cut_epochs(make_recording(data, NAMES, SFREQ), marks, -1, 1)
    assert group_spikes(epochs, reach=0.8).cluster.tolist() == (KINDS + 1).tolist()


def test_each_dropped_mark_is_counted_under_its_cause():
    data, marks = scene()
    data[3, 13 * SFREQ : 13 * SFREQ + 60] += 8e-4
    recording = make_recording(data, NAMES, SFREQ, marks=[Mark(21, 0.2, "bad")])
    spikes = group_spikes(recording, np.r_[marks, 0.5, 95, marks[-1] + 0.02])
    dropped = {index: fate for index, fate in enumerate(spikes.fate) if fate != "clustered"}
    assert dropped == {2: "artefact", 4: "gap", 20: "edge", 21: "edge", 22: "duplicate"}
    assert spikes.counts["clustered"] == 18


@pytest.mark.parametrize("seed", range(3))
def test_marks_on_background_make_no_cluster(seed):
    data, marks = scene(size=0, seed=seed)
    assert group_spikes(make_recording(data, NAMES, SFREQ), marks).n_clusters == 0


@pytest.mark.parametrize(("delay", "expected"), [(0, 1), (0.35, 0)])
def test_marks_among_unmarked_discharges_make_a_cluster_only_if_they_are_on_them(delay, expected):
    """A discharge comes every 0.5 s, and one in eight is marked."""
    data, times = scene(size=0)[0], np.arange(90 * SFREQ) / SFREQ
    sizes = np.where(np.arange(180) % 8, 130e-6, 100e-6)
    course = sum(size * spike_waveform(times - at / 2) for at, size in enumerate(sizes))
    spikes = group_spikes(make_recording(data - np.outer(GAIN[:, 20], course), NAMES, SFREQ), PEAKS + delay)
    assert spikes.cluster.tolist() == [expected] * len(PEAKS)


def test_one_spike_is_a_cluster_and_none_is_no_error():
    recording = make_recording(scene()[0], NAMES, SFREQ)
    assert group_spikes(recording, PEAKS[:1]).cluster.tolist() == [1]
    assert group_spikes(recording, np.array([0.1])).n_clusters == 0
    with pytest.raises(InputError, match="marks"):
        group_spikes(recording)


def test_the_detector_lists_the_spikes_and_not_blinks_muscle_or_one_electrode():
    data, times = scene(size=250e-6)[0], np.arange(90 * SFREQ) / SFREQ
    data[:4] += 3e-4 * np.exp(-(((times - 10) / 0.12) ** 2))
    data[8:12, 21 * SFREQ : 23 * SFREQ] += 1e-4 * np.random.default_rng(0).standard_normal(2 * SFREQ)
    data[12, 30 * SFREQ : 30 * SFREQ + 6] += 5e-4
    found = detect_spikes(make_recording(data, NAMES, SFREQ))
    np.testing.assert_allclose([candidate.onset for candidate in found], PEAKS, atol=0.011)
    assert all(
        c.amplitude < 0 and abs(int(c.channel[1:]) - (16.3 if k else 4.6)) < 1.5
        for c, k in zip(found, KINDS, strict=True)
    )
