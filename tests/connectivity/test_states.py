"""Phase-coherence networks, Ward's states and the tests across seizures."""

import numpy as np
import pytest
from scipy import signal, stats

from cortisource import InputError
from cortisource.connectivity import friedman_dunn, network_states, phase_coherence
from cortisource.connectivity.seizure_networks import noise_synchronisation, seizure_networks
from cortisource.connectivity.seizure_windows import STAGES, seizure_windows
from cortisource.recording import Mark, Seizure, make_recording

SFREQ = 100


def recording_of(data, **options):
    return make_recording(1e-5 * data, [f"G{n + 1}" for n in range(len(data))], SFREQ, **options)


def noise(seconds, n=4, seed=0):
    return np.random.default_rng(seed).standard_normal((n, seconds * SFREQ))


def test_a_fixed_lag_gives_1_and_a_beat_gives_its_closed_form():
    times = np.arange(500) / 500
    found = phase_coherence(2 * np.pi * np.array([10 * times, 10 * times + 0.2, 11 * times, 10.5 * times]))
    np.testing.assert_allclose(found[0], [1, 1, 0, 2 / np.pi], atol=1e-5)


@pytest.mark.parametrize("band", [None, (8, 13)])
def test_degrees_equal_a_direct_computation_on_the_whole_recording(band):
    data = signal.sosfilt(signal.butter(2, 2, "highpass", fs=SFREQ, output="sos"), noise(80))
    data[1] += data[0] + 500
    recording = recording_of(data)
    (windows,) = seizure_windows(recording, [Seizure(30, 50)])
    data = data - data.mean(axis=1, keepdims=True)
    if band:
        data = signal.filtfilt(signal.firwin(165, (7, 14), pass_zero=False, fs=SFREQ), 1, data)
    phase = np.angle(signal.hilbert(data))
    starts = np.concatenate([np.arange(first, first + 1901, 50) for first in (1000, 3000, 5000)])
    expected = [
        np.abs(np.exp(1j * (phase[:, None, a : a + 100] - phase[None, :, a : a + 100])).mean(-1)).sum(1) - 1
        for a in starts
    ]
    np.testing.assert_allclose(seizure_networks(recording, windows, band).degrees, expected, atol=0.02)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_planted_sequence_of_networks_is_recovered_with_its_rate(count):
    random, data = np.random.default_rng(count), noise(60, n=16)
    planted = np.repeat(np.arange(12) % count, 5)  # a state for each second
    for second, state in enumerate(planted):
        data[4 * state : 4 * state + 4, second * SFREQ :][:, :SFREQ] += 4 * random.standard_normal(SFREQ)
    recording = recording_of(data)
    (windows,) = seizure_windows(recording, [Seizure(20, 40)])
    states = network_states(seizure_networks(recording, windows, None).degrees)
    within_a_state = windows.times % 5 > 0
    assert states.count == count
    assert (
        len(
            set(
                zip(
                    states.labels[within_a_state],
                    planted[windows.times[within_a_state].astype(int)],
                    strict=True,
                )
            )
        )
        == count
    )
    assert len(set(states.labels[within_a_state])) == count
    # Without overlap, no window lies across a change.
    (windows,) = seizure_windows(recording, [Seizure(20, 40)], overlap=0)
    states = network_states(seizure_networks(recording, windows, None).degrees)
    assert (states.labels - 1).tolist() == planted.tolist()
    assert windows.change_rate(states.labels, "seizure") == pytest.approx(3 / 20)


def test_explained_variance_is_that_between_the_states():
    degrees = noise(1).T
    states = network_states(degrees, count=3)
    within = sum(np.sum((g - g.mean(axis=0)) ** 2) for g in (degrees[states.labels == k] for k in (1, 2, 3)))
    assert states.explained == pytest.approx(1 - within / degrees.var(axis=0).sum() / len(degrees))
    assert network_states(np.ones((9, 3))).count == 1


def test_the_stages_are_quarters_of_the_seizure():
    (windows,) = seizure_windows(recording_of(noise(130)), [Seizure(45, 85)])
    centres = [float(windows.mean(windows.times, stage)) for stage in STAGES]
    np.testing.assert_allclose(centres, [40, 50, 60, 70, 80, 90], atol=0.26)
    assert [windows.seconds(period) for period in ("pre", "seizure", "post")] == [40, 40, 40]
    assert set(windows.coverage.values()) == {1}


def test_periods_stop_at_the_ends_at_gaps_and_at_other_seizures():
    recording = recording_of(noise(100), marks=[Mark(20, 2, "bad"), Mark(90, 0, "boundary")])
    first, second, third = seizure_windows(recording, [Seizure(5, 35), Seizure(45, 65), Seizure(80)])
    seconds = [[w.seconds(period) for period in ("pre", "seizure", "post")] for w in (first, second, third)]
    assert seconds == [[5, 28, 10], [10, 20, 15], [10, 10, 0]]
    assert not any(third.coverage[stage] for stage in STAGES)
    assert first.change_rate(first.times > 21, "seizure") == 0  # the only change is across the gap


def test_the_floor_is_what_independent_channels_give_and_follows_their_spectrum():
    data = noise(40, n=12)
    data[:, 2000:] = signal.sosfilt(
        signal.butter(4, (9, 12), "bandpass", fs=SFREQ, output="sos"), data[:, 2000:]
    )
    recording = recording_of(data)
    (windows,) = seizure_windows(recording, [Seizure(20)])
    measured = seizure_networks(recording, windows, None).synchronisation
    floors = [
        noise_synchronisation(recording, windows, p, [None], mixing=np.eye(12), leakage=np.eye(12))[0]
        for p in ("pre", "seizure")
    ]
    np.testing.assert_allclose(floors, [windows.mean(measured, p) for p in ("pre", "seizure")], rtol=0.12)
    assert floors[1] > 3 * floors[0]
    with pytest.raises(InputError, match="out of order"):
        seizure_windows(recording, [Seizure(20, 10)])


@pytest.mark.parametrize(("n", "k", "decimals"), [(22, 6, 6), (22, 3, 0), (4, 6, 0)])
def test_friedman_and_dunn_equal_scipy_and_scikit_posthocs(n, k, decimals):
    values = (np.random.default_rng(n + k).standard_normal((n, k)) + np.linspace(0, 2, k)).round(decimals)
    found = friedman_dunn(values)
    np.testing.assert_allclose([found.statistic, found.p], tuple(stats.friedmanchisquare(*values.T)))
    posthocs = pytest.importorskip("scikit_posthocs")
    np.testing.assert_allclose(found.dunn, posthocs.posthoc_siegel_friedman(values, p_adjust="bonferroni"))


def test_equal_values_differ_in_nothing_and_missing_ones_are_refused():
    assert friedman_dunn(np.zeros((5, 3))).p == 1
    with pytest.raises(InputError, match="incomplete"):
        friedman_dunn(np.full((5, 3), np.nan))


def test_five_simulated_states_of_rising_synchrony_are_counted_where_the_papers_rule_finds_two():
    random, counts = np.random.default_rng(0), []
    for _ in range(100):
        centres = np.arange(5)[:, None] + 0.5 * random.standard_normal((5, 19))
        degrees = np.repeat(centres, random.integers(10, 40, 5), axis=0)
        degrees += 0.3 * random.standard_normal(degrees.shape)
        counts.append([network_states(degrees).count, network_states(degrees, rule="paper").count])
    ours, papers = np.transpose(counts)
    assert (np.sum(ours == 5) >= 90, np.sum(papers == 2) >= 50) == (True, True)
    assert network_states(np.repeat(centres, 9, axis=0)).count == 5
    with pytest.raises(InputError, match="'ratio' or 'paper'"):
        network_states(degrees, rule="gap")
