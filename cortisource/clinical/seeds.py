"""From the foci of a conclusion to their lagged partners."""

from collections.abc import Iterator

from cortisource._types import Progress, no_progress
from cortisource.clinical.conclusion import Conclusion
from cortisource.connectivity import CoherenceOptions, Partners, Seed, map_partners
from cortisource.inverse import Imager
from cortisource.recording import Onset, Rhythm, Selection, cut_epochs
from cortisource.recording.clusters import cluster_trials
from cortisource.recording.filters import without_drift
from cortisource.recording.spikes import Spikes

_HALF_BAND, _ICTAL_SECONDS, _BEFORE = 1.5, 15.0, (50.0, 5.0)


def partners_of(
    eeg: Selection,
    imager: Imager,
    conclusion: Conclusion,
    spikes: Spikes | None,
    options: CoherenceOptions,
    progress: Progress = no_progress,
) -> Partners:
    """Find the places that follow or lead each focus of spikes, periodic discharges or a seizure.

    Rhythmic delta has no baseline from which the background's own lags could be told, and a selection or a
    diffuse focus has no place to start from.

    Parameters
    ----------
    eeg, imager, conclusion, spikes
        The EEG, its model, and what `conclude` was given and returned.
    options, progress
        As in `map_partners`.

    Returns
    -------
    Partners
        Its seeds have the names of the foci.
    """
    return map_partners(imager, [*_seeds(eeg, conclusion, spikes)], options, progress)


def _seeds(eeg: Selection, conclusion: Conclusion, spikes: Spikes | None) -> Iterator[Seed]:
    for number, own in enumerate(conclusion.foci, 1):
        if not (own.peak and own.placed):
            continue
        place, origin = (own.name, own.peak.focus.patch), own.origin
        title, steady = (
            f"focus {number}" if conclusion.foci[1:] else "the focus",
            without_drift(eeg.uncropped, 0.5),
        )
        if own.basis == "spikes" and spikes:
            epochs = cluster_trials(eeg, spikes, own.cluster)
            if min(-epochs.start, epochs.end) >= 0.5 - 1 / epochs.sfreq:
                yield Seed(*place, epochs, title=title)
        elif isinstance(origin, Onset) and (first := origin.first) and first.ratio:
            during = steady.crop(first.start, min(first.start + _ICTAL_SECONDS, steady.end))
            before = steady.crop(*(max(first.start - seconds, steady.start) for seconds in _BEFORE))
            band = first.frequency - _HALF_BAND, first.frequency + _HALF_BAND
            yield Seed(*place, during, band, before, title)
        elif isinstance(origin, Rhythm) and origin.name == "periodic discharges":
            yield Seed(*place, cut_epochs(steady, origin.times, -0.5, 0.5), title=title)
