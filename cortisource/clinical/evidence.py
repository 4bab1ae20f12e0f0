"""Each thing that can be localised, with its place and its side: spikes, seizures, rhythms, a selection."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.inverse import Dipole, Focus, Imager
from cortisource.maps import of_cluster
from cortisource.recording import Average, Onset, Rhythm, Selection
from cortisource.recording.averaging import trials_of
from cortisource.recording.fields import LATERALISED, Side
from cortisource.recording.pages import pages
from cortisource.recording.spikes import Spikes

Basis = Literal["spikes", "seizure", "rhythm", "selection"]
_LEANING = 0.2  # of `Scalp.asymmetry`: one and a half times the power is enough for the side of a selection
_BROAD, _SYMMETRIC = 0.5, 0.6  # the share of channels with a third of the largest, and `Scalp.symmetry`
_SMALL_CM2, _TWIN = 50.0, 0.92
_STANDS_OUT = 4.0  # of a largest field over the usual one, for it and not the power to be the activity
_CLIP_SECONDS, _CLIP_BAND = 4.0, (1.0, 12.0)


@dataclass(frozen=True, eq=False)
class Located(Brief):
    """One scalp map with its focus, and its dipole as a second opinion.

    Attributes
    ----------
    name
        Such as ``peak``, ``onset_2`` or ``seizure``: how the names of its maps end.
    time
        Of the map, in seconds; None for the power of a window or a rhythm.
    pooled
        The map is the strongest pattern of many samples. For a peak, those within 0.1 s of it are taken if
        its own sample gives a diffuse region.
    """

    name: str
    time: float | None
    pooled: bool
    focus: Focus
    dipole: Dipole


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence(Brief):
    """One thing that was found or given, and where it lies.

    Attributes
    ----------
    basis, what, name
        As in ``summary.json``; such as ``periodic discharges``; and how the names of its maps end.
    reviewed
        The user gave the marks.
    count, cluster
        How many spikes, cycles, seizures or trials it rests on; and its spike cluster, or 0.
    side, generalised
        The side that the head and the scalp support, and whether it covers both hemispheres alike.
    asymmetry
        (L − R) / (L + R) of its power on the scalp; None without enough positions.
    pattern : (n_channels,)
        Its strongest scalp map, in volts.
    peak, onset, spread
        Its place; that at half of the rise; and for a seizure that of each 3 s. None without a head.
    origin
        The `Average`, `Onset` or `Rhythm` that it is of.
    """

    basis: Basis
    what: str
    name: str
    reviewed: bool = False
    count: int = 1
    cluster: int = 0
    side: Side = "uncertain"
    generalised: bool = False
    asymmetry: float | None = None
    pattern: Array = field(default_factory=lambda: np.zeros(0))
    peak: Located | None = None
    onset: Located | None = None
    spread: tuple[Located, ...] = ()
    origin: Average | Onset | Rhythm | None = None

    @property
    def placed(self) -> bool:
        """Whether it has a place on the cortex: it is neither generalised nor diffuse."""
        return self.peak is not None and not self.peak.focus.diffuse and not self.generalised


@dataclass(frozen=True, eq=False)
class Witness:
    """Makes the evidence of one EEG, with the head if there is one."""

    eeg: Selection
    imager: Imager | None

    def of_average(self, average: Average, spikes: Spikes | None = None) -> Evidence:
        """Return that of a cluster of these spikes or, without them, of a selection."""
        located = {own.name: own for own in self._moments(average)}
        name, around = of_cluster("peak", average.cluster), average.around_peak
        fields: dict[str, Any] = {"basis": "selection", "what": "selection", "count": average.count}
        fields["reviewed"] = self.eeg.events is not None
        if spikes is not None:
            fields |= {"basis": "spikes", "what": "spikes", "reviewed": not spikes.detected}
            fields |= {"count": int(np.sum(spikes.cluster == average.cluster)), "cluster": average.cluster}
        onset = located.get(of_cluster("onset", average.cluster))
        found = Evidence(name=name, peak=located.get(name), onset=onset, origin=average, **fields)
        judged = self._judged(found, around @ around.T / around.shape[1])
        return replace(judged, pattern=average.waveform[:, average.moments["peak"]])

    def of_seizure(self, onset: Onset, number: int, reviewed: bool) -> Evidence:
        """Return that of the first seconds of a seizure's rhythm, which `onset` must have."""
        assert onset.first is not None
        name, rises = of_cluster("seizure", number), (onset.first, *onset.spread)
        peak, *spread = (self._of_power(name, rise.moment, rise.start) for rise in rises)
        found = Evidence(
            basis="seizure",
            what="seizure",
            name=name,
            reviewed=reviewed,
            peak=peak,
            spread=tuple(filter(None, spread)),
            origin=onset,
        )
        return self._judged(found, onset.first.moment)

    def of_rhythm(self, rhythm: Rhythm, number: int) -> Evidence:
        """Return that of the mean cycle of a rhythm."""
        peak = self._of_power(name := of_cluster("rhythm", number), rhythm.moment)
        found = Evidence(
            basis="rhythm", what=rhythm.name, name=name, count=len(rhythm.times), peak=peak, origin=rhythm
        )
        return self._judged(found, rhythm.moment)

    def of_window(self, average: Average | None, moment: Array) -> Evidence:
        """Return where the activity of unmarked EEG lies: a field that stands out, or else its power."""
        part = self.eeg.recording
        clip = part.kind == "continuous" and np.diff(part.spans).max() >= _CLIP_SECONDS * part.sfreq
        if average is not None:
            size = np.linalg.norm(average.waveform, axis=0)
            if not clip or size.max() >= _STANDS_OUT * np.median(size):
                return self.of_average(average)
        if clip:
            data = np.hstack([page.band(*_CLIP_BAND)[:, page.inner] for page in pages(trials_of(self.eeg))])
            moment = np.cov(data)
        found = Evidence(
            basis="selection", what="selection", name="power", peak=self._of_power("power", moment)
        )
        return self._judged(found, moment)

    def _moments(self, average: Average) -> Iterator[Located]:
        for moment, at in average.moments.items():
            if self.imager and np.ptp(data := average.waveform[:, at]) > 0:
                data = self.imager.locatable(data, average.around_peak if moment == "peak" else None)
                name = of_cluster(moment.replace("half_rise", "onset"), average.cluster)
                found = self.imager.locator.locate(data), self.imager.dipoles.fit(data)
                yield Located(name, float(average.times[at]), data.ndim > 1, *found)

    def _of_power(self, name: str, moment: Array, time: float | None = None) -> Located | None:
        if self.imager is None:
            return None
        power, patterns = np.linalg.eigh(moment)
        data = patterns * np.sqrt(power.clip(0) * len(power))  # has these mean products, or their rise
        return Located(name, time, True, self.imager.locator.locate(data), self.imager.dipoles.fit(data))

    def _judged(self, found: Evidence, moment: Array) -> Evidence:
        """Add the side, and whether it is generalised. A selected average has the head's side."""
        power, patterns = np.linalg.eigh(moment)
        pattern, scalp = patterns[:, -1] * np.sqrt(max(power[-1], 0)), self.eeg.scalp
        focus, selection = found.peak and found.peak.focus, found.basis == "selection"
        if scalp is None:
            return replace(found, pattern=pattern, side=focus.side if focus else "uncertain")
        asymmetry = scalp.asymmetry(moment)
        side: Side = "uncertain"
        if abs(asymmetry) >= (_LEANING if selection else LATERALISED):
            side = "left" if asymmetry > 0 else "right"
        broad = np.mean(np.abs(pattern) > np.abs(pattern).max() / 3) >= _BROAD
        alike = not focus or focus.diffuse or scalp.symmetry(pattern) >= _SYMMETRIC
        # A bifrontal map is narrow against the average reference, but not over its own range.
        height = pattern * np.sign(pattern[np.abs(pattern).argmax()])
        twin = (
            scalp.symmetry(pattern) >= _TWIN
            and np.mean(height - height.min() > np.ptp(height) / 3) >= _BROAD / 2
        )
        generalised = bool(side == "uncertain" and ((broad and alike) or twin))
        if focus and selection and found.origin:
            side = focus.side
        elif focus and not generalised:
            side = _agreed(side, focus)
        return replace(
            found, pattern=pattern, asymmetry=asymmetry, side=side, generalised=generalised and not selection
        )


def _agreed(on_scalp: Side, focus: Focus) -> Side:
    """A field may be largest over the other side, so a small region decides unless the scalp objects."""
    if focus.area_cm2 <= _SMALL_CM2:
        return focus.side if on_scalp in ("uncertain", focus.side) else "uncertain"
    return on_scalp if on_scalp == ("left" if focus.left_probability > 0.5 else "right") else "uncertain"
