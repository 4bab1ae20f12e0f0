from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from cortisource.errors import InputError
from cortisource.headmodel import find_electrodes
from cortisource.recording import Mark, choose_stretch, clean, filters, make_recording
from cortisource.recording.cleaning import without_components

RANDOM = np.random.default_rng
NAMES = [f"E{number}" for number in range(1, 129)]


@pytest.fixture(scope="module")
def cap():
    return find_electrodes(NAMES)


def blob(cap, channel, width):
    return np.exp(-np.sum((cap.positions - cap.positions[channel]) ** 2, axis=1) / (2 * width**2))


def eeg(cap, n_times=5000):
    smooth = np.array([blob(cap, k, 40) for k in range(128)]) @ RANDOM(0).normal(size=(128, n_times))
    return 1e-5 * (smooth / smooth.std() + 0.2 * RANDOM(1).normal(size=smooth.shape))


@pytest.mark.parametrize("band", [(80.0, 150.0), (150.0, 250.0), (70.0, 300.0)])
def test_equiripple_filters_of_the_papers_order_come_close_to_its_figures(band):
    taps = filters.equiripple_taps(band, 1000.0)
    hertz, response = signal.freqz(taps, worN=2**16, fs=1000)
    gain = 20 * np.log10(np.abs(response) + 1e-30)
    assert np.abs(gain[(hertz >= band[0]) & (hertz <= band[1])]).max() < 0.27
    assert gain[(hertz <= band[0] - 1) | (hertz >= band[1] + 1)].max() < -59
    assert len(taps) == 2202


def test_filtering_equals_filtfilt_and_never_crosses_a_gap():
    data, taps = 1e-5 * RANDOM(2).normal(size=(2, 6000)), filters.windowed_taps((30, 50), 250)
    expected = signal.filtfilt(taps, 1, data[:, :3000], padtype="even")
    data[:, 3000:] += 0.01 * np.sin(np.arange(3000))
    split = replace(make_recording(data, ["a", "b"], 250), spans=np.array([[0, 3000], [3000, 6000]]))
    passed = filters.filtered(split, taps)
    np.testing.assert_allclose(
        np.hstack([passed.read(0, 700), passed.read(700, 3500)])[:, :3000], expected, atol=1e-9
    )
    with pytest.raises(InputError, match="gaps"):
        clean(split, np.eye(3)[:2])


@pytest.mark.parametrize("sfreq", [128, 512, 999.412, 2048])
def test_resampling_keeps_times_and_offsets_and_does_not_alias(sfreq):
    times = np.arange(round(8 * sfreq)) / sfreq
    data = 0.1 + 1e-5 * (np.sin(2 * np.pi * 40 * times) + (sfreq > 500) * np.sin(2 * np.pi * 210 * times))
    slow = filters.resampled(make_recording([data, -data], ["a", "b"], sfreq), 250)
    assert slow.sfreq == pytest.approx(250, rel=0.005)
    np.testing.assert_allclose(
        slow.read(301, 1500)[0], 0.1 + 1e-5 * np.sin(2 * np.pi * 40 * slow.times[301:1500]), atol=1e-8
    )


@pytest.mark.parametrize("hertz", [49.93, 60.04])
def test_mains_and_its_harmonic_are_found_and_removed_to_the_ends(cap, hertz):
    data, angle = eeg(cap), 2 * np.pi * hertz * np.arange(5000) / 250
    hum = 1e-4 * RANDOM(3).normal(size=(128, 1)) * (np.sin(angle) + 0.3 * np.cos(2 * angle))
    found = clean(make_recording(data + hum + 0.01, NAMES, 250), cap.positions)
    assert (found.mains, found.replaced) == (round(hertz), {})
    np.testing.assert_allclose(found.lines, [hertz, 2 * hertz], atol=0.02)
    left = found.recording.read() - (data - data.mean(axis=0))
    assert max(left.std(), left[:, :25].std() / 2, left[:, -25:].std() / 2) < 0.025 * hum.std()


def test_clean_eeg_is_only_rereferenced(cap):
    found = clean(make_recording(data := eeg(cap), NAMES, 250), cap.positions)
    assert (found.mains, found.lines, found.replaced, found.artefact_seconds) == (None, (), {}, 0)
    np.testing.assert_allclose(found.recording.read(), data - data.mean(axis=0), atol=1e-10)


def test_noisy_and_dead_channels_are_replaced_but_not_the_reference_or_a_focus(cap):
    data = eeg(cap) + 2e-4 * np.outer(blob(cap, 50, 20), RANDOM(4).normal(size=5000))
    recording = make_recording(data, NAMES, 250)
    data -= data[5].copy()
    data[90] += 2e-4 * RANDOM(5).normal(size=5000)
    data[20] = 1e-3
    found = clean(replace(recording, reference="E6"), cap.positions)
    assert found.replaced == {"E21": "flat", "E91": "noisy"}
    near, cleaned = (
        np.argsort(np.linalg.norm(cap.positions - cap.positions[90], axis=1))[1:7],
        found.recording.read(),
    )
    np.testing.assert_allclose(cleaned[90], cleaned[near].mean(axis=0), atol=1e-10)
    np.testing.assert_allclose(cleaned.mean(axis=0), 0, atol=1e-10)


def test_eye_and_muscle_components_go_and_a_temporal_focus_stays(cap):
    noise, eye, muscle, brain = np.split(RANDOM(6).normal(size=(131, 8000)), [128, 129, 130])
    eye *= np.arange(8000) % 2000 < 200
    at_eye, at_neck, at_temple = (
        np.linalg.norm(cap.layout - xy, axis=1).argmin() for xy in ((0.4, 1.2), (0.3, -1.2), (-0.9, 0))
    )
    maps = np.column_stack(
        [30 * blob(cap, at_eye, 30), 12 * blob(cap, at_neck, 12), 2 * blob(cap, at_temple, 35)]
    )
    recording = make_recording(1e-6 * (noise + maps @ np.vstack([eye, muscle, brain])), NAMES, 1000)
    cleaned, removed = without_components(recording, cap.layout)
    assert {(found.kind, found.channel) for found in removed} == {
        ("eye", NAMES[at_eye]),
        ("muscle", NAMES[at_neck]),
    }
    left = 1e6 * cleaned.read()
    assert max(left[at_eye].std(), left[at_neck].std()) < 1.2
    assert left[at_temple] @ brain[0] / 8000 == pytest.approx(2, abs=0.1)


def long_recording(hours, marks=(), loud=(0, 0)):
    """Noise at 100 Hz that is made as it is read, and the list of the lengths of the reads."""
    reads, n_times = [], round(hours * 360_000)

    def read(_, first, stop):
        reads.append(stop - first)
        return RANDOM(first).normal(size=(4, stop - first)) * (
            1e-3 if loud[0] <= first / 100 < loud[1] else 1e-5
        )

    short = make_recording(read(0, 0, 100), list("abcd"), 100)
    return replace(short, n_times=n_times, spans=np.array([[0, n_times]]), marks=marks, _reader=read), reads


def test_a_day_gives_a_stretch_half_an_hour_from_marks_and_is_hardly_read():
    marks = (
        Mark(600, 0, "Spike T3"),
        Mark(4000, 0, "sz onset"),
        Mark(9000, 0, "Seizure end"),
        Mark(10_900, 0, "lights"),
    )
    recording, reads = long_recording(24, marks)
    recording = replace(recording, spans=np.array([[0, 1_090_000], [1_100_000, 8_640_000]]))
    found = choose_stretch(recording, 180)
    assert (found.recording.start, found.recording.duration, found.clearance) == (11_000, 180, 2000)
    assert sum(reads) < 15_000


def test_an_artefact_is_avoided():
    assert choose_stretch(long_recording(0.2, loud=(100, 200))[0], 180).recording.start >= 200


def test_frequent_events_give_a_shorter_stretch_or_are_counted():
    recording = long_recording(0.1)[0]
    between = choose_stretch(recording, 180, events=[50, 120, 220, 300])
    assert (between.recording.start, between.recording.duration, between.marks_inside) == (122, 96, 0)
    among = choose_stretch(recording, 180, events=np.arange(5, 360, 10))
    assert (among.recording.duration, among.marks_inside) == (180, 18)


@pytest.mark.parametrize(
    ("mark", "start"),
    [
        (Mark(10, 0.01, "Seizure"), 340),  # a marker of one sample, as in BrainVision files
        (Mark(10, 3, "seizure onset"), 340),
        (Mark(10, 60, "seizure"), 190),
        (Mark(10, 0, "inter-ictal spike"), 130),
    ],
)
def test_a_seizure_of_unknown_length_is_avoided_for_five_minutes(mark, start):
    assert choose_stretch(long_recording(0.15, (mark,))[0], 180).recording.start == start


def test_many_spikes_are_preferred_to_one_seizure():
    recording = long_recording(0.11, (Mark(0, 190, "seizure"),))[0]
    assert choose_stretch(recording, 180, events=np.arange(195, 396, 5)).recording.start >= 190
