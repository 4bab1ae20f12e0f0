"""A plain detector of sharp transients, whose output is for a person to review."""

from typing import NamedTuple

import numpy as np
from scipy.signal import butter, find_peaks, peak_widths, sosfiltfilt

from cortisource._types import Array, Progress, no_progress
from cortisource.errors import InputError
from cortisource.recording.model import Recording

MIN_SFREQ = 100.0
MIN_SECONDS = 5.0  # of a stretch, to know its background
_BLOCK_SECONDS, _MARGIN_SECONDS = 30.0, 1.0
_SHARP_BAND, _SHAPE_BAND = (8.0, 40.0), (1.0, 40.0)
_WIDTH_SECONDS = (0.012, 0.12)  # at half height, of a spike or sharp wave of 20 to 200 ms
_APART_SECONDS = 0.25
_FIELD_SHARE = 0.3  # of the largest channel, which a second one must reach
_ABOVE_SURROUNDINGS = 4.0
_MAD_TO_DEVIATION = 1.4826


class Candidate(NamedTuple):
    """A transient: its peak in seconds, and its channel, volts, seconds at half height and score there."""

    onset: float
    channel: str
    amplitude: float
    width: float
    score: float


def detect_spikes(
    recording: Recording, *, threshold: float = 6.0, progress: Progress = no_progress
) -> list[Candidate]:
    """Find the transients that may be spikes.

    The score is the 8–40 Hz amplitude in robust standard deviations of its channel over about 30 s. A
    candidate passes `threshold`, has the width of a spike, stands out from its own surroundings, and on the
    scalp shows on a second channel. The second at either end of a stretch is not searched.

    Parameters
    ----------
    recording
        Continuous EEG.
    threshold
        The least score.
    progress
        Called with the step under way and the share that is done.

    Returns
    -------
    list of Candidate
        In the order of time, with times in seconds and amplitudes in volts.
    """
    if recording.kind != "continuous" or recording.sfreq < MIN_SFREQ:
        cause = f"spikes are sought only in continuous EEG of at least {MIN_SFREQ:g} Hz"
        raise InputError(recording.source, cause, "Give such a recording")
    recording, sfreq = recording.pick(recording.good), recording.sfreq
    margin, found = round(_MARGIN_SECONDS * sfreq), []
    for begin, end in recording.spans:
        if end - begin < MIN_SECONDS * sfreq:
            continue
        count = max(round((end - begin) / sfreq / _BLOCK_SECONDS), 1)
        edges = np.linspace(begin + margin, end - margin, count + 1).astype(int)
        for first, stop in zip(edges[:-1] - margin, edges[1:] + margin, strict=True):
            progress("Looking for spikes", first / recording.n_times)
            found += _in_block(recording, first, stop, margin, threshold)
    return found


def _in_block(recording: Recording, first: int, stop: int, margin: int, threshold: float) -> list[Candidate]:
    sfreq, data = recording.sfreq, recording.read(first, stop)
    if not recording.bipolar:
        data -= data.mean(axis=0)
    sharp = np.abs(_filtered(data, _SHARP_BAND, sfreq))
    usual = _MAD_TO_DEVIATION * np.median(sharp[:, :: int(sfreq // MIN_SFREQ)], axis=1, keepdims=True)
    scores = sharp / np.where(usual > 0, usual, np.inf)
    found, near, far = [], round(0.02 * sfreq), round(_APART_SECONDS * sfreq)
    for at in find_peaks(scores.max(axis=0), height=threshold, distance=far)[0]:
        if not margin <= at < data.shape[1] - margin:
            continue
        row = int(np.where(scores[:, at] >= threshold, sharp[:, at], 0).argmax())
        # Muscle and rhythms go on, and a spike does not.
        around = np.r_[sharp[row, at - far : at - far // 3], sharp[row, at + far // 2 : at + far]]
        alone = not recording.intracranial and np.sum(sharp[:, at] >= _FIELD_SHARE * sharp[row, at]) < 2
        if alone or sharp[row, at] < _ABOVE_SURROUNDINGS * _MAD_TO_DEVIATION * np.median(around):
            continue
        shape = _filtered(data[row, at - margin : at + margin], _SHAPE_BAND, sfreq)
        sign = np.sign(shape[margin] - shape[margin - 2 * near : margin + 2 * near + 1].mean())
        tops = find_peaks(sign * shape)[0]
        if not len(tops := tops[np.abs(tops - margin) <= near]):
            continue
        top = tops[(sign * shape[tops]).argmax()]
        width = peak_widths(sign * shape, [top], wlen=2 * far + 1)[0][0] / sfreq
        if _WIDTH_SECONDS[0] <= width <= _WIDTH_SECONDS[1]:
            onset = recording.start + (first + at + top - margin) / sfreq
            values = map(float, (shape[top], width, scores[row, at]))
            found.append(Candidate(float(onset), recording.names[row], *values))
    return found


def _filtered(data: Array, band: tuple[float, float], sfreq: float) -> Array:
    return sosfiltfilt(butter(2, band, "bandpass", fs=sfreq, output="sos"), data)
