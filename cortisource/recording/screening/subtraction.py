"""Takes artefacts out of EEG where they are, as it is read. All other samples stay as they were."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cortisource._types import Array
from cortisource.recording.model import Recording


@dataclass(frozen=True, eq=False)
class Removal:
    """In each of the (n, 2) `spans`, in seconds, ``patterns @ course`` is taken away.

    Attributes
    ----------
    patterns : (n_channels, k)
    course : (k, n_samples)
        Where the artefact is always the same. The spans are then as long as it is.
    weights : (k, n_channels)
        Otherwise these measure the course. It is zero at both ends of a span, so no step is left.
    """

    spans: Array
    patterns: Array
    course: Array | None = None
    weights: Array | None = None


def subtracted(recording: Recording, removals: Sequence[Removal]) -> Recording:
    """Return continuous EEG without these artefacts, which are taken away in their order."""
    for removal in removals:
        recording = _without(recording, removal) if len(removal.spans) else recording
    return recording


def _without(recording: Recording, removal: Removal) -> Recording:
    spans = np.rint((removal.spans - recording.start) * recording.sfreq).astype(int)
    if removal.course is not None:
        spans[:, 1] = spans[:, 0] + removal.course.shape[1]
    held = recording.spans[np.searchsorted(recording.spans[:, 0], spans.mean(axis=1), side="right") - 1]
    firsts, stops = np.clip(spans, held[:, :1], held[:, 1:]).T

    def read(_: int, first: int, stop: int) -> Array:
        used = np.flatnonzero((firsts < stop) & (stops > first) & (stops > firsts))
        low = firsts[used].min(initial=first)
        data = recording.read(low, stops[used].max(initial=stop))
        for a, b, begin in zip(firsts[used], stops[used], spans[used, 0], strict=True):
            if removal.course is not None:
                course = removal.course[:, a - begin : b - begin]
            else:
                course = removal.weights @ data[:, a - low : b - low]
                course -= np.linspace(course[:, 0], course[:, -1], b - a, axis=1)
            data[:, a - low : b - low] -= removal.patterns @ course
        return data[:, first - low : stop - low]

    return replace(recording, _reader=read)
