"""Finds the heartbeats, in the ECG or else in the EEG, and what each adds to the EEG."""

from dataclasses import replace

import numpy as np
from scipy.signal import detrend, find_peaks

from cortisource._types import Array
from cortisource.recording.fields import Scalp, Wave
from cortisource.recording.model import Recording
from cortisource.recording.pages import Page, page_edges, spread
from cortisource.recording.screening.subtraction import Removal

_QRS_BAND = (10.0, 30.0)
BEAT_SECONDS = (0.33, 1.5)  # for 180 to 40 beats a minute
_JITTER = 0.08  # the median change from one interval to the next, where no ECG vouches for them
_FAR = 0.9  # the share of a plain slope in their map; periodic discharges reach 0.85
_HEIGHT = 3.0  # of the usual beat, in standard deviations
_REACH_SECONDS = 0.1
_FEWEST_SEEN, _FEWEST, _AVERAGED = 6, 20, 300
_ABOVE_NOISE = 2.5


def ecg_beats(recording: Recording) -> Array:
    """Return the seconds of the beats in the recording's ECG; none if it has none, or none that shows any."""
    if (read := recording._heart) is None:
        return np.zeros(0)
    ecg = replace(
        recording, names=("ECG",), bads=("ECG",), bipolar=True, _reader=lambda _, a, b: read(a, b)[None]
    )
    found = [np.zeros(0)]
    for edges in page_edges(ecg):
        page = Page.of(ecg, *edges)
        found.append(_beats(page, page.band(*_QRS_BAND)[0]))
    return np.concatenate(found)


def eeg_beats(page: Page, scalp: Scalp) -> Array:
    """Return the seconds of a regular train of narrow transients that come from outside the head."""
    courses = page.band(*_QRS_BAND, scalp.far.T).astype(float)
    power, axes = np.linalg.eigh(courses @ courses.T)
    if not power[0] > 0:
        return np.zeros(0)
    white = (axes / np.sqrt(power)).T @ courses
    # The direction with the largest fourth moment is that of the sharpest peaks.
    direction = np.linalg.eigh((white * np.sum(white**2, axis=0)) @ white.T)[1][:, -1]
    beats = _beats(page, direction @ white)
    intervals = np.diff(beats)
    if len(beats) < _FEWEST_SEEN or np.median(np.abs(np.diff(intervals))) > _JITTER * np.median(intervals):
        return np.zeros(0)
    wave = Wave.of(page.cut(page.band(2.0, 45.0), beats, 0.25), page.rate)
    return beats if scalp.cardiac(wave) and scalp.share(scalp.far, wave.field) >= _FAR else np.zeros(0)


def heart_removal(recording: Recording, beats: Array) -> Removal | None:
    """Return the mean of the EEG at the beats, as far as it stands above the noise of a mean."""
    reach = round(_REACH_SECONDS * recording.sfreq)
    firsts = np.rint((beats - recording.start) * recording.sfreq).astype(int) - reach
    whole = firsts[recording._holds(firsts, 2 * reach + 1)]
    if len(whole) < _FEWEST:
        return None
    cuts = np.array([recording.read(a, a + 2 * reach + 1) for a in whole[spread(len(whole), _AVERAGED)]])
    cuts = detrend(cuts - cuts.mean(axis=1, keepdims=True))
    # With every other sign flipped, a mean holds the noise alone.
    noise = np.tensordot((-1.0) ** np.arange(len(cuts) // 2 * 2), cuts[: len(cuts) // 2 * 2], 1) / len(cuts)
    mean = cuts.mean(axis=0)
    mean -= np.linspace(mean[:, 0], mean[:, -1], mean.shape[1], axis=1)
    patterns, size, course = np.linalg.svd(mean, full_matrices=False)
    kept = np.abs(size[:, None] * course).max(axis=1) > _ABOVE_NOISE * np.linalg.norm(noise, axis=0).mean()
    if not kept.any():
        return None
    starts = recording.start + firsts / recording.sfreq
    return Removal(np.c_[starts, starts + 2 * _REACH_SECONDS], patterns[:, kept] * size[kept], course[kept])


def _beats(page: Page, course: Array) -> Array:
    """Return the peaks of one sign that are as many, and stand out as much, as heartbeats do."""
    seconds = (page.inner.stop - page.inner.start) / page.rate
    course = course * np.sign(np.sum(np.diff(np.quantile(course, [0.005, 0.5, 0.995]), 2)) or 1)
    peaks = page.own(find_peaks(course, distance=page.count(BEAT_SECONDS[0]))[0])
    fewest = int(seconds / BEAT_SECONDS[1])
    if len(peaks) < max(fewest, 1):
        return np.zeros(0)
    usual = np.median(np.sort(course[peaks])[-fewest:])
    peaks = peaks[course[peaks] > 0.55 * usual]
    if usual < _HEIGHT * page.usual(course)[0] or len(peaks) < fewest:
        return np.zeros(0)
    before, at, after = (course[peaks + step] for step in (-1, 0, 1))
    return page.times(peaks + 0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-30))
