from dataclasses import replace

import numpy as np
import pytest
from runs import NAMES, noise

from cortisource.recording import (
    cut_epochs,
    find_intervals,
    find_moments,
    make_recording,
    measure_activity,
    select_eeg,
)
from cortisource.recording.filters import without_drift

PATTERN = np.linspace(-1, 1, len(NAMES))[:, None] * 1e-4
OFFSETS = np.random.default_rng(0).normal(0, 0.01, (len(NAMES), 1))


def activity(recording, events=None, tmin=None, tmax=None):
    whole = replace(recording, bads=())  # the pattern's zero is no flat channel
    return measure_activity(select_eeg(whole, events=events, tmin=tmin, tmax=tmax))


def bump(times, at):
    return np.exp(-(((times - at) / 0.015) ** 2) / 2)


def test_power_is_that_of_the_rhythm_whatever_the_offsets_drift_and_reference():
    times = np.arange(20_000) / 200
    data = PATTERN * np.sin(2 * np.pi * 10 * times) + OFFSETS * (1 + times / 1000) + 1e-3 * np.sin(40 * times)
    found = activity(make_recording(data, NAMES, 200))
    np.testing.assert_allclose(found.moment, PATTERN @ PATTERN.T / 2, atol=5e-12)
    assert found.average is None


def test_a_narrow_window_on_a_spike_keeps_its_size():
    data = PATTERN * bump(np.arange(1000) / 1000, 0.5) + OFFSETS
    found = activity(make_recording(data, NAMES, 1000), tmin=0.499, tmax=0.501)
    np.testing.assert_allclose(found.average.waveform[:, [1]], PATTERN, rtol=0.06, atol=1e-12)
    np.testing.assert_allclose(found.average.times, [0.499, 0.5, 0.501])


def test_filtering_in_blocks_equals_filtering_at_once_and_stops_at_gaps():
    data = noise(60)
    whole = without_drift(make_recording(data, NAMES, 200), 0.5)
    np.testing.assert_allclose(np.hstack([block.data for block in whole.blocks(7)]), whole.read(), atol=1e-9)
    jumped = make_recording(data + OFFSETS * (np.arange(12_000) >= 6000), NAMES, 200)
    cut = without_drift(replace(jumped, spans=np.array([[0, 6000], [6000, 12_000]])), 0.5)
    assert np.abs(cut.read()).max() < 1.2 * np.abs(data).max()


def test_a_long_recording_is_read_in_short_blocks():
    recording, sizes = make_recording(noise(300), NAMES, 200), []

    def reader(trial, first, stop):
        sizes.append(stop - first)
        return recording.read(first, stop)

    activity(replace(recording, _reader=reader))
    assert max(sizes) <= 45 * 200


@pytest.mark.parametrize("as_epochs", [False, True])
def test_events_give_their_average_and_the_noise_of_that_average(as_epochs):
    events, times = np.arange(3.0, 118, 4), np.arange(24_000) / 200
    recording = make_recording(
        noise(120) + OFFSETS + PATTERN * sum(bump(times, e) for e in events), NAMES, 200
    )
    found = activity(cut_epochs(recording, events, -1.5, 1.5)) if as_epochs else activity(recording, events)
    peak = find_moments(found.average.waveform, np.ones(len(found.average.times), bool))["peak"]
    assert found.average.times[peak] == pytest.approx(0)
    np.testing.assert_allclose(found.average.waveform[:, [peak]], PATTERN, atol=1e-5)
    assert np.trace(found.noise_cov) == pytest.approx(1e-10 * (len(NAMES) - 1) / len(events), rel=0.05)


def test_half_of_the_rise_is_where_the_field_is_half_its_peak():
    ramp = PATTERN * np.interp(np.arange(100), [20, 60, 70, 90, 95], [0, 1, 0, 0, 3])
    assert find_moments(ramp, np.arange(100) < 80) == {"half_rise": 40, "peak": 60}
    assert find_moments(ramp[:, 50:80], np.ones(30, bool)) == {"peak": 10}


def test_intervals_are_the_three_seconds_around_each_whole_event():
    recording = replace(make_recording(noise(40), NAMES, 200), spans=np.array([[0, 4000], [4100, 8000]]))
    found = find_intervals(recording, np.array([1.0, 5.0, 19.0, 30.0]))
    starts = {name: (seconds.firsts / 200).tolist() for name, seconds in found.items()}
    assert starts == {
        "pre_spike": [3.5, 28.5],
        "spike": [4.5, 29.5],
        "post_spike": [5.5, 30.5],
        "spike_free": [8, 38.5],
    }
    (batch,) = found["spike"].batches()
    np.testing.assert_allclose(batch[1], (second := noise(40)[:, 5900:6100]) - second.mean(axis=0))
