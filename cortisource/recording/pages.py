"""Long EEG a page at a time, in any band and at a low rate: what screening and detection look at."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from cortisource._types import Array, Progress, no_progress
from cortisource.recording.filters import read_padded
from cortisource.recording.model import Recording

_SECONDS, _MARGIN_SECONDS, _SHORTEST = 30.0, 2.0, 2.0
_LEAST_RATE = 125.0
_MAD_TO_DEVIATION = 1.4826


@dataclass(frozen=True, eq=False)
class Page:
    """Some EEG without a gap, as the spectrum of it and its margins.

    Attributes
    ----------
    start, rate
        The time of the first sample of the margin in seconds, and the samples a second of `band`.
    inner
        The samples that belong to this page and to no other.
    """

    spectrum: Array
    size: int
    start: float
    rate: float
    inner: slice

    @classmethod
    def of(cls, recording: Recording, first: int, stop: int) -> "Page":
        """Read the samples ``first:stop`` of one span. The margins are mirrored at its ends."""
        step = max(int(recording.sfreq // _LEAST_RATE), 1)
        margin, count = round(_MARGIN_SECONDS * recording.sfreq / step), -(-(stop - first) // step)
        size = fft.next_fast_len(count + 2 * margin, real=True)
        data = read_padded(recording, first, first + (size - 2 * margin) * step, margin * step)
        # The transform joins the two ends, so they are brought to one level.
        data = (data - np.linspace(data[:, 0], data[:, -1], data.shape[1], axis=1)).astype(np.float32)
        spectrum = fft.rfft(data)[:, : size // 2 + 1] / np.float32(step)
        start = recording.start + (first - margin * step) / recording.sfreq
        spectrum = spectrum if recording.bipolar else spectrum - spectrum.mean(axis=0)
        return cls(spectrum, size, start, recording.sfreq / step, slice(margin, margin + count))

    def band(self, low: float, high: float, mixing: Array | None = None) -> Array:
        """Return the channels against their average, or ``mixing @`` them, filtered at zero phase."""
        hertz = np.maximum(fft.rfftfreq(self.size, 1 / self.rate), 1e-3)
        gain = 1 / (1 + (low / hertz) ** 4) / (1 + (hertz / high) ** 8)
        spectrum = self.spectrum if mixing is None else mixing.astype(np.float32) @ self.spectrum
        return fft.irfft(spectrum * gain.astype(np.float32), self.size)

    def count(self, seconds: float) -> int:
        """Return how many samples that is, and at least 1."""
        return max(round(seconds * self.rate), 1)

    def times(self, samples: Array) -> Array:
        """Return the seconds of samples."""
        return self.start + np.asarray(samples) / self.rate

    def samples(self, times: Array) -> Array:
        """Return the samples of those of the times that belong to this page."""
        return self.own(np.rint((np.asarray(times) - self.start) * self.rate).astype(int))

    def cut(self, signals: Array, times: Array, seconds: float) -> Array:
        """Return (n_rows, n_events, n_samples) within `seconds` of the times that belong to this page."""
        return signals[
            :, self.samples(times)[:, None] + np.arange(-self.count(seconds), self.count(seconds) + 1)
        ]

    def own(self, samples: Array) -> Array:
        """Return those of the samples that belong to this page."""
        return samples[(samples >= self.inner.start) & (samples < self.inner.stop)]

    def usual(self, signals: Array) -> Array:
        """Return the robust standard deviation of each row; infinite where it is flat."""
        size = np.abs(signals[..., self.inner][..., ::3])
        size = _MAD_TO_DEVIATION * np.median(size, axis=-1, keepdims=True)
        return np.where(size > 0, size, np.inf)


def page_edges(recording: Recording) -> list[tuple[int, int]]:
    """Return the first sample and the end of each page. Spans of under 2 s have none."""
    edges: list[tuple[int, int]] = []
    for begin, end in recording.spans[np.diff(recording.spans)[:, 0] >= _SHORTEST * recording.sfreq]:
        count = max(round((end - begin) / recording.sfreq / _SECONDS), 1)
        cuts = np.linspace(begin, end, count + 1).astype(int).tolist()
        edges += pairwise(cuts)
    return edges


def pages(
    recording: Recording, step: str = "", progress: Progress = no_progress, *, most: int | None = None
) -> Iterator[Page]:
    """Yield the pages of continuous EEG, or the `most` that are evenly spread over it."""
    edges = page_edges(recording)
    for index in spread(len(edges), most or len(edges)):
        progress(step, index / len(edges))
        yield Page.of(recording, *edges[index])


def spread(count: int, most: int) -> Array:
    """Return up to `most` evenly spaced indices of `count` things."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def runs(mask: Array) -> Array:
    """Return the first index and the end (n, 2) of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def merged(spans: Array, gap: float = 0.0) -> Array:
    """Join the (n, 2) spans that overlap or lie within `gap`, and sort them."""
    spans = np.reshape(spans, (-1, 2))
    spans = spans[spans[:, 0].argsort()]
    ends = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] > ends[:-1] + gap
    return np.c_[spans[np.r_[True, apart], 0], ends[np.r_[apart, True]]] if len(spans) else spans


def within(times: Array, spans: Array) -> Array:
    """Tell which times lie in any of the (n, 2) spans."""
    return np.searchsorted(merged(spans).ravel(), times, side="right") % 2 == 1


def around(times: Array, seconds: float) -> Array:
    """Return the (n, 2) spans that reach `seconds` to either side of the times."""
    return np.add.outer(times, [-seconds, seconds])
