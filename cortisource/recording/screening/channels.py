"""Channels that would pass for a source: those at another scale, noisy ones, and bridged ones."""

import numpy as np

from cortisource._types import Array
from cortisource.recording.fields import FEWEST, LONE, Scalp
from cortisource.recording.model import Recording
from cortisource.recording.pages import Page, page_edges, spread

_BAND = (1.0, 35.0)
_PAGES, _LEAST_SECONDS = 6, 5
_NOISY = 4.0  # how far a channel departs from its neighbours, over how far they and most channels do
_BRIDGED = 0.1  # the difference of two neighbours, over that which is usual


def faulty_channels(recording: Recording, scalp: Scalp) -> dict[str, str]:
    """Return the ``noisy`` and the ``bridged`` channels of continuous EEG or of epochs.

    Each is judged by its median second, so spikes, blinks and bursts count for nothing. A focus is shared
    by the neighbours, and noise is not. Where over a third would go, the rules do not suit the recording.
    """
    if len(seconds := _seconds(recording)) < _LEAST_SECONDS:
        return {}
    near = scalp.neighbours
    apart = np.median([np.std(data[:, None] - data[near], axis=2) for data in seconds], axis=0)
    own, shared = np.median([_departure(data, near) for data in seconds], axis=0)
    bridges = (apart < _BRIDGED * np.median(apart[scalp.placed, 0])) & scalp.placed[:, None]
    bridged = bridges.any(axis=1) | np.isin(np.arange(len(own)), near[bridges])
    noisy = own > _NOISY * np.maximum(np.median(own[near], axis=1), np.median(own[scalp.placed]))
    faults = np.select([noisy & (shared < LONE) & scalp.placed, bridged], ["noisy", "bridged"], "")
    if np.mean(faults != "") > 1 / 3 or np.sum(scalp.placed & (faults == "")) < FEWEST:
        return {}
    return {name: str(fault) for name, fault in zip(recording.names, faults, strict=True) if fault}


def _departure(data: Array, near: Array) -> tuple[Array, Array]:
    """Return how far each channel is from its neighbours' median, and the most of that which one has too."""
    data = data - np.median(data, axis=0)
    own = data - np.median(data[near], axis=1)
    own -= own.mean(axis=1, keepdims=True)
    power = np.maximum(np.sum(own**2, axis=1), 1e-36)
    return np.sqrt(power / own.shape[1]), np.abs(np.vecdot(data[near], own[:, None])).max(axis=1) / power


def _seconds(recording: Recording) -> list[Array]:
    """Return seconds from all over the recording or, of shorter epochs, whole ones."""
    if recording.kind != "continuous":
        trials = spread(recording.n_trials, 30 * _PAGES)
        step = max(round(recording.sfreq / 100), 1)
        return [recording.read(0, min(recording.n_times, 100 * step), trial=t)[:, ::step] for t in trials]
    edges, found = page_edges(recording), list[Array]()
    for index in spread(len(edges), _PAGES):
        page = Page.of(recording, *edges[index])
        data = page.band(*_BAND)[:, page.inner]
        found += np.array_split(data, max(data.shape[1] // page.count(1), 1), axis=1)
    return found
