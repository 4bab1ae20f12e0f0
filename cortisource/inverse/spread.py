"""An averaged spike from half of its rise to its peak: where it is strongest, and how it spreads."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.inverse.imaging import Imager
from cortisource.inverse.operators import goodness_of_fit
from cortisource.recording.averaging import Average
from cortisource.recording.clusters import PEAK_SECONDS
from cortisource.recording.intervals import SPIKE_INTERVALS, frequencies, tapered_spectra

_TOP_HZ = 70


@dataclass(frozen=True, eq=False)
class Spread(Brief):
    """An average on the patches or, without a head, at the channels. Make it with `follow_spike`.

    Attributes
    ----------
    strength
        For ``half_rise`` and ``peak``: (n_nodes,) absolute values, in the unit of the inverse or in volts.
    strongest
        For both moments, the node of the largest.
    traces : (n_moments, n_times)
        The waveforms of those nodes.
    spectra
        Their frequencies in Hz and (n_moments, n_frequencies) amplitudes, in the ``pre_spike``, ``spike`` and
        ``post_spike`` seconds that are there, or else in the ``whole`` waveform.
    joins : (n_nodes,)
        When each node first is among the strongest, in ms from the peak; NaN if it never is.
    rebuilt
        With a head, the (n_channels,) scalp map that the sources give at both moments, in volts.
    path
        With a head, a row for each sample of the rise: ``time`` in s, the strongest ``patch`` with its
        ``hemi`` and ``brodmann`` area, ``from_onset_mm`` and ``goodness_of_fit``.
    """

    average: Average
    strength: dict[str, Array]
    strongest: dict[str, int]
    traces: Array
    spectra: dict[str, tuple[Array, Array]]
    joins: Array
    rebuilt: dict[str, Array]
    path: pd.DataFrame

    @property
    def fits(self) -> dict[str, float]:
        """The share of the scalp map that the sources explain at each moment."""
        fits = self.path["goodness_of_fit"].tolist()
        return {moment: fits[-(moment == "peak")] for moment in self.strongest}


def follow_spike(average: Average, imager: Imager | None, sfreq: float, *, top: float = 0.05) -> Spread:
    """Follow an average from half of its rise to its peak (Song et al. 2013).

    Parameters
    ----------
    average, imager
        The waveform, and the inverse for its channels. Without one, the nodes are the channels.
    sfreq
        In Hz.
    top
        The share of the nodes that count as the strongest.

    Returns
    -------
    Spread
        Its maps at both moments, and the path between them.
    """
    nodes = imager.inverse.apply(average.waveform) if imager else average.waveform
    moments = average.moments
    rise = slice(min(moments.values()), moments["peak"] + 1)
    rising, times = np.abs(nodes[:, rise]), average.times[rise]
    among = rising >= np.quantile(rising, 1 - top, axis=0)
    joins = np.where(among.any(axis=1), 1e3 * (times - times[-1])[among.argmax(axis=1)], np.nan)
    strength = {moment: np.abs(nodes[:, at]) for moment, at in moments.items()}
    strongest = {moment: int(values.argmax()) for moment, values in strength.items()}
    traces, path = nodes[list(strongest.values())], pd.DataFrame({"time": times})
    rebuilt = {}
    if imager:
        rebuilt = {
            m: imager.gain @ (imager.inverse.current @ average.waveform[:, at]) for m, at in moments.items()
        }
        patches, patch = imager.head.patches, rising.argmax(axis=0)
        moved = np.linalg.norm(patches.position[patch] - patches.position[patch[0]], axis=1)
        fits = [goodness_of_fit(imager.inverse, imager.gain, data) for data in average.waveform.T[rise]]
        path = path.assign(patch=patch, hemi=patches.hemi[patch], brodmann=patches.brodmann[patch])
        path = path.assign(from_onset_mm=moved, goodness_of_fit=fits)
    return Spread(
        average, strength, strongest, traces, _spectra(traces, moments["peak"], sfreq), joins, rebuilt, path
    )


def _spectra(traces: Array, peak: int, sfreq: float) -> dict[str, tuple[Array, Array]]:
    n, length = round(sfreq), traces.shape[1]
    # The peak of an average may lie a little off its centre.
    slack = int(PEAK_SECONDS * sfreq) + 1
    parts = {
        name: traces[:, int(np.clip(start, 0, length - n)) :][:, :n]
        for name, start in zip(SPIKE_INTERVALS, peak - n // 2 + n * np.arange(-1, 2), strict=True)
        if length >= n and -slack <= start <= length - n + slack
    }
    spectra = {}
    for name, part in (parts or {"whole": traces} if length > 3 else {}).items():
        hertz = frequencies(part.shape[1], sfreq)
        shown = (hertz > 0) & (hertz <= _TOP_HZ)
        amplitudes = 2 * np.abs(tapered_spectra(part)) / np.hanning(part.shape[1]).sum()
        spectra[name] = hertz[shown], amplitudes[:, shown]
    return spectra
