"""The foci of a recording, each with its region, and what they amount to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.headmodel import Head, places
from cortisource.inverse import Dipole, Focus, Imager, Sources
from cortisource.maps import FOCUS_PROBABILITY, FOCUS_REGION, Result, of_cluster
from cortisource.recording import Selection
from cortisource.recording.averaging import SHORT_SECONDS

_LISTED = 0.05  # the least probability of a lobe that is named


@dataclass(frozen=True, eq=False)
class Located(Brief):
    """One scalp map with its focus, and its dipole as a second opinion.

    Attributes
    ----------
    moment
        ``"peak"``, ``"onset"`` (half of the rise) or ``"power"`` (the strongest pattern of a long window).
    cluster, count
        The spike cluster or 0, and how many spikes or trials were averaged.
    time
        Of the map, in seconds; None for the power.
    pooled
        The map is the strongest pattern of many samples. For a peak, those within 0.1 s of it are taken if
        its own sample gives a diffuse region.
    """

    moment: str
    cluster: int
    count: int
    time: float | None
    pooled: bool
    focus: Focus
    dipole: Dipole

    @property
    def name(self) -> str:
        """Such as ``peak`` or ``onset_2``: how the names of its maps end."""
        return of_cluster(self.moment, self.cluster)


@dataclass(eq=False, kw_only=True)
class Conclusion(Result):
    """The foci. It has the attributes of `Result`, whose `quality` is ``conclusion`` in ``summary.json``.

    Attributes
    ----------
    verdict
        ``"focal"`` or ``"multifocal"`` for marked spikes. ``"selection"`` claims no more than where the
        activity of an average or a window lies. ``"none"`` names no place, and rules nothing out.
    foci
        The peaks by falling size of their clusters, and then the onsets.
    """

    verdict: Literal["focal", "multifocal", "none", "selection"] = "none"
    foci: list[Located] = field(default_factory=list)

    @property
    def placed(self) -> list[Located]:
        """The peaks of the spike clusters that are not diffuse, on which the verdict rests."""
        return [own for own in self.foci if own.cluster and own.moment == "peak" and not own.focus.diffuse]


def conclude(eeg: Selection, imager: Imager, sources: Sources) -> Conclusion:
    """Locate each spike cluster, or else an average or a window, at its peak and its onset.

    Parameters
    ----------
    eeg, imager, sources
        The EEG, its model, and what `map_sources` found in it.

    Returns
    -------
    Conclusion
        With the maps ``focus_probability_<name>`` and ``focus_region_<name>`` of each focus. It has no focus
        for a whole unmarked recording of more than 10 s.
    """
    foci = sorted(_locate(eeg, imager, sources), key=lambda own: own.moment == "onset")
    found = Conclusion(analysis="conclusion", channels=eeg.names, foci=foci)
    for own in found.foci:
        found.patch_maps[FOCUS_PROBABILITY + own.name] = own.focus.probability
        found.patch_maps[FOCUS_REGION + own.name] = own.focus.region.astype(int)
    if placed := [own.focus.region for own in found.placed]:
        found.verdict = "focal" if all((placed[0] & region).any() for region in placed) else "multifocal"
    elif found.foci:
        found.verdict = "selection"
    marked = eeg.events is not None or bool(sources.clusters)
    basis = {"basis": "spikes" if placed else "selection", "reviewed": marked}
    found.quality = {
        "verdict": found.verdict,
        "foci": [basis | _record(own, imager.head, eeg.names) for own in found.foci],
    }
    return found


def _locate(eeg: Selection, imager: Imager, sources: Sources) -> Iterator[Located]:
    for average in sources.averages:
        for moment, at in average.moments.items():
            if np.ptp(data := average.waveform[:, at]) > 0:
                data = imager.locatable(data, average.around_peak if moment == "peak" else None)
                name, time = moment.replace("half_rise", "onset"), float(average.times[at])
                found = imager.locator.locate(data), imager.dipoles.fit(data)
                yield Located(name, average.cluster, average.count, time, data.ndim > 1, *found)
    part = eeg.recording
    short = part.n_trials * part.n_times - 1 <= SHORT_SECONDS * part.sfreq  # MNE's crop keeps both ends
    if not sources.averages and (short or part.n_times < eeg.uncropped.n_times):
        power, patterns = np.linalg.eigh(imager.activity.moment)
        data = patterns * np.sqrt(power.clip(0) * len(power))  # has the mean products of the window
        yield Located("power", 0, 1, None, True, imager.locator.locate(data), imager.dipoles.fit(data))


def _record(own: Located, head: Head, channels: tuple[str, ...]) -> dict[str, Any]:
    focus, dipole = own.focus, own.dipole
    names = np.array([places.lobe(head, patch) for patch in range(len(head.patches))])
    lobes = {str(name): float(focus.probability[names == name].sum()) for name in np.unique(names)}
    kinds = np.array([name.split()[1] for name in names])
    likeliest = max(np.unique(kinds), key=lambda kind: focus.probability[kinds == kind].sum())

    def position(point: Array) -> dict[str, list[float]]:
        mni = head.warp.to_mni(point[None])[0]
        return {"position_mm": point.round(1).tolist(), "mni_mm": mni.round(1).tolist()}

    return {
        "side": focus.side,
        "lobe": "uncertain" if focus.diffuse else str(likeliest),
        **position(focus.position_mm),
        "region": FOCUS_REGION + own.name,
        "probability": FOCUS_PROBABILITY + own.name,
        **{key: getattr(own, key) for key in ("moment", "cluster", "count", "time", "pooled")},
        **{
            key: getattr(focus, key) for key in ("patch", "area_cm2", "diffuse", "left_probability", "misfit")
        },
        "lone_channel": None if focus.lone_channel is None else channels[focus.lone_channel],
        "brodmann": int(head.patches.brodmann[focus.patch]),
        "lobes": {name: p for name, p in sorted(lobes.items(), key=lambda pair: -pair[1]) if p >= _LISTED},
        "dipole": position(dipole.position_mm)
        | {key: getattr(dipole, key) for key in ("structure", "hemi", "depth", "goodness_of_fit")}
        | {
            "confidence_volume_cm3": dipole.confidence_volume_cm3,
            "moment_am": dipole.moment.tolist(),
            "from_focus_mm": float(np.linalg.norm(dipole.position_mm - focus.position_mm)),
        },
    }
