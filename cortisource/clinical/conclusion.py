"""What the evidence of a recording amounts to: foci, a generalised pattern, a mere selection, or nothing."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from cortisource.clinical.evidence import Evidence, Located, Witness
from cortisource.clinical.records import conclusion_record
from cortisource.inverse import Imager
from cortisource.maps import FOCUS_PROBABILITY, FOCUS_REGION, Result
from cortisource.recording import Activity, Search, Selection, SourceOptions, average_cluster
from cortisource.recording.averaging import SHORT_SECONDS
from cortisource.recording.clusters import plain_average
from cortisource.recording.spikes import Spikes

WINDOW_SECONDS = 30.0  # up to which a time that the user chose is a selection, whatever it holds
_MINOR = 0.2  # of the count times the size of the strongest, below which a further place is no focus
_SAME_MAP = 0.5


@dataclass(eq=False, kw_only=True)
class Conclusion(Result):
    """The verdict. It has the attributes of `Result`, whose `quality` is ``conclusion`` in ``summary.json``.

    Attributes
    ----------
    verdict
        ``"focal"``, ``"multifocal"`` or ``"generalised"``. ``"selection"`` claims no more than where the
        activity of an average or a window lies. ``"none"`` names no place, and rules nothing out.
    foci
        One for each place, the strongest first; none for a generalised pattern.
    evidence
        All that was found, the strongest first.
    roles
        For each of those: the index in `foci` of the focus that it is or agrees with; or else
        ``"generalised"``, or ``"elsewhere"`` for what is too weak or of too low a rank to be a focus.
    """

    verdict: Literal["focal", "multifocal", "generalised", "none", "selection"] = "none"
    foci: list[Evidence] = field(default_factory=list)
    evidence: list[Evidence] = field(default_factory=list)
    roles: list[int | str] = field(default_factory=list)

    @property
    def located(self) -> list[Located]:
        """Each peak and onset that has maps: all but those of generalised patterns."""
        return [own for e in self.evidence if not e.generalised for own in (e.peak, e.onset) if own]


def conclude(
    eeg: Selection,
    imager: Imager | None,
    activity: Activity,
    spikes: Spikes | None,
    search: Search,
    options: SourceOptions,
) -> Conclusion:
    """Locate what was marked or found, and say what it amounts to.

    What a person marked outranks what was detected. Seizures come next, then spikes and periodic discharges,
    and last rhythmic delta. Only the highest rank decides.

    Parameters
    ----------
    eeg, imager
        The EEG, and its model. Without one there are sides and channels, but no positions.
    activity, spikes, search
        From `measure_activity`, `find_spikes` or else the search, and `search_eeg`.
    options
        As for `find_spikes`.

    Returns
    -------
    Conclusion
        With the maps ``focus_probability_<name>`` and ``focus_region_<name>`` of each place.
    """
    witness = Witness(eeg, imager)
    found = Conclusion(analysis="conclusion", channels=eeg.names, options=options)
    found.evidence = sorted(_gather(witness, spikes, search), key=lambda own: (_rank(own), -_weight(own)))
    if any(map(_counts, found.evidence)):
        _decide(found)
    elif selection := _selection(witness, found.evidence, activity, options):
        found.verdict, found.foci, found.evidence, found.roles = "selection", [selection], [selection], [0]
    for own in found.located:
        found.patch_maps[FOCUS_PROBABILITY + own.name] = own.focus.probability
        found.patch_maps[FOCUS_REGION + own.name] = own.focus.region.astype(int)
    head = imager.head if imager else None
    found.quality = conclusion_record(found.verdict, found.evidence, found.roles, search, eeg, head)
    return found


def _gather(witness: Witness, spikes: Spikes | None, search: Search) -> list[Evidence]:
    onsets = [(own, own in search.onsets) for own in (*search.onsets, *search.unmarked) if own.first]
    found = [witness.of_seizure(own, number, marked) for number, (own, marked) in enumerate(onsets, 1)]
    if spikes is not None and not search.events_are_seizures:
        averages = (average_cluster(witness.eeg, spikes, k) for k in range(1, spikes.n_clusters + 1))
        found += [witness.of_average(average, spikes) for average in averages]
    return found + [witness.of_rhythm(own, number) for number, own in enumerate(search.rhythms, 1)]


def _rank(own: Evidence) -> tuple[bool, int]:
    return not own.reviewed, {"seizure": 0, "rhythmic delta": 2}.get(own.what, 1)


def _weight(own: Evidence) -> float:
    return own.count * float(np.abs(own.pattern).max())


def _counts(own: Evidence) -> bool:
    """Tell whether it says anything: that it is generalised, or a place, or a side."""
    return own.generalised or own.peak is None or own.placed or own.side != "uncertain" or not own.reviewed


def _decide(found: Conclusion) -> None:
    found.evidence.sort(key=lambda own: not _counts(own))
    first = found.evidence[0]
    for own in found.evidence:
        # A person's marks all count, of whatever kind and however few.
        peer = _counts(own) and (own.reviewed or _rank(own) == _rank(first))
        major = own.reviewed or own.basis == "seizure" or _weight(own) >= _MINOR * _weight(first)
        same = [index for index, focus in enumerate(found.foci) if _counts(own) and _one_place(own, focus)]
        if own.generalised:
            found.roles.append("generalised")
        elif same:
            found.roles.append(same[0])
        elif peer and major and not first.generalised:
            found.roles.append(len(found.foci))
            found.foci.append(own)
        else:
            found.roles.append("elsewhere")
    found.verdict = "generalised" if first.generalised else "multifocal" if found.foci[1:] else "focal"


def _one_place(a: Evidence, b: Evidence) -> bool:
    if {a.side, b.side} == {"left", "right"}:
        return False
    if a.peak and b.peak:
        return bool((a.peak.focus.region & b.peak.focus.region).any())
    return bool(abs(np.corrcoef(a.pattern, b.pattern)[0, 1]) >= _SAME_MAP)


def _selection(
    witness: Witness, unplaced: list[Evidence], activity: Activity, options: SourceOptions
) -> Evidence | None:
    eeg, part = witness.eeg, witness.eeg.recording
    average = plain_average(eeg, activity, options)
    if unplaced:
        return replace(unplaced[0], basis="selection", what="selection")
    if not eeg.unmarked:
        return witness.of_average(average) if average else None
    seconds = (part.n_trials * part.n_times - 1) / part.sfreq  # MNE's crop keeps both ends
    short = seconds <= (WINDOW_SECONDS if part.n_times < eeg.uncropped.n_times else SHORT_SECONDS)
    return witness.of_window(average, activity.moment) if short else None
