"""Cleans a stretch of EEG: mains, noisy channels, the average reference, and eye and muscle components."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.filters import check_stretch, held, mixed, pieces
from cortisource.recording.mains import find_mains, without_lines
from cortisource.recording.model import Recording

Mains: TypeAlias = Literal["auto", "none", 50, 60]
_NEIGHBOURS = 6
_LOUD, _UNRELATED = 4.0, 0.6  # a noisy channel's size beside its neighbours, and its best correlation
_ARTEFACT = 5.0  # the size of a second beside the median one
_CANDIDATE, _OUTER_SHARE, _SHARP, _FRONT_SHARE, _BURSTS = 3.0, 0.75, 0.6, 0.6, 4.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Cleaned(Brief):
    """A cleaned stretch, and what was done to it.

    Attributes
    ----------
    mains, lines
        50 or 60 where mains was found or named, and the frequency of each line that was removed.
    replaced
        Why each replaced channel was: ``noisy``, ``flat`` or ``bad``.
    artefact_seconds
        How many seconds are over five times, or under a fifth of, the median one. They are not removed.
    """

    recording: Recording
    mains: int | None
    lines: tuple[float, ...]
    replaced: Mapping[str, str]
    artefact_seconds: int


class Component(NamedTuple):
    """A removed principal component: its largest channel, and its share of the variance."""

    kind: Literal["eye", "muscle"]
    channel: str
    share: float


def clean(stretch: Recording, positions: Array, *, mains: Mains = "auto", noisy: bool = True) -> Cleaned:
    """Remove mains, replace noisy, flat and bad channels by their neighbours' mean, and re-reference.

    Parameters
    ----------
    stretch
        Continuous EEG without gaps. Its reference channel is not flat or noisy, and bipolar channels keep
        their references.
    positions : (n_channels, 3)
        NaN where unknown; such a channel's neighbours are all the others.
    mains
        50 or 60 Hz, ``"auto"`` to look for both, or ``"none"``.
    noisy
        Whether to look for noisy channels.

    Returns
    -------
    Cleaned
        The stretch in volts, and what was done to it.
    """
    check_stretch(stretch)
    if np.shape(positions) != (len(stretch.names), 3):
        raise InputError("positions", f"their shape is {np.shape(positions)}", "Give x, y, z of each channel")
    stretch = held(stretch)
    base, lines = (
        (None, []) if mains == "none" else find_mains(stretch, (50, 60) if mains == "auto" else (mains,))
    )
    if mains in (50, 60) and not any(abs(line - float(mains)) < 1 for line in lines):
        base, lines = int(mains), [float(mains)] * (float(mains) + 1.5 <= stretch.sfreq / 2) + lines
    if lines:
        stretch = held(without_lines(stretch, lines))

    names, distance = np.array(stretch.names), cdist(positions, positions)
    slow, fast, sizes = _survey(stretch)
    size = np.sqrt(slow.diagonal())
    if not np.median(size) > 0:
        raise InputError(stretch.source, "most channels are flat in the chosen time", "Choose another time")
    is_reference = names == (stretch.reference or "")
    faults = np.where((size <= 1e-4 * np.median(size)) & ~is_reference, "flat", "").astype("U5")
    faults[np.isin(names, stretch.bads)] = "bad"
    for products in (slow, fast) if noisy else ():
        faults[_noisy(products, distance, faults == "") & ~is_reference] = "noisy"
    good = faults == ""
    if good.sum() < len(good) / 2:
        cause = f"only {good.sum()} of its {len(good)} channels are usable in the chosen time"
        raise InputError(stretch.source, cause, "Choose another time with --tmin and --tmax")

    matrix = np.eye(len(names))
    for channel in np.flatnonzero(~good):
        near = _nearest(distance, int(channel), good)
        matrix[channel] = np.isin(np.arange(len(names)), near) / len(near)
    if not stretch.bipolar:
        matrix -= matrix.mean(axis=0)
    typical = np.median(sizes)
    return Cleaned(
        recording=held(mixed(stretch, matrix)),
        mains=base,
        lines=tuple(lines),
        replaced=dict(zip(names[~good].tolist(), faults[~good].tolist(), strict=True)),
        artefact_seconds=int(np.sum((sizes > _ARTEFACT * typical) | (sizes < typical / _ARTEFACT))),
    )


def without_components(stretch: Recording, layout: Array) -> tuple[Recording, list[Component]]:
    """Remove the principal components of high-passed scalp EEG that look like eyes or muscles.

    Such a component stands above the noise and lies on the outer electrodes. That of a muscle is sharper than
    the skull lets a brain source be; that of the eyes is at the front and comes in bursts.

    Parameters
    ----------
    layout : (n_channels, 2)
        `Cap.layout`, NaN where unknown.
    """
    check_stretch(stretch)
    products = np.zeros((len(stretch.names),) * 2)
    for block in stretch.blocks(10):
        single = block.data.astype(np.float32)
        products += single @ single.T
    variance, patterns = (part[..., ::-1] for part in np.linalg.eigh(products))
    count = min(int(np.sum(variance > _CANDIDATE * np.median(variance))), len(variance) // 4)
    patterns = patterns[:, :count]
    sharp, frontal = artefact_patterns(patterns, layout)
    eye = frontal.copy()
    if frontal.any():
        blocks = stretch.blocks(0.25, whole=True)
        power = np.array([np.mean((patterns[:, frontal].T @ block.data) ** 2, axis=1) for block in blocks])
        eye[frontal] = np.quantile(power, 0.98, axis=0) > _BURSTS * np.median(power, axis=0)
    chosen = np.flatnonzero(sharp | eye)
    if not len(chosen):
        return stretch, []
    removed = [
        Component(
            "eye" if eye[k] else "muscle",
            stretch.names[np.abs(patterns[:, k]).argmax()],
            float(variance[k] / variance.sum()),
        )
        for k in chosen
    ]
    return held(mixed(stretch, np.eye(len(variance)) - patterns[:, chosen] @ patterns[:, chosen].T)), removed


def artefact_patterns(patterns: Array, layout: Array) -> tuple[Array, Array]:
    """Return which (n_channels, n) scalp maps are sharp at the outer electrodes, and which at the eyes."""
    placed = np.isfinite(layout[:, 0])
    patterns, layout = patterns[placed] / np.linalg.norm(patterns, axis=0), layout[placed]
    radius = np.linalg.norm(layout, axis=1)
    outer = radius >= min(0.9, np.quantile(radius, 0.6))
    front = outer & (layout[:, 1] > np.abs(layout[:, 0]))
    near = np.argsort(cdist(layout, layout), axis=1)[:, 1 : _NEIGHBOURS + 1]
    peak, column = np.abs(patterns).argmax(axis=0), np.arange(patterns.shape[1])
    around = patterns[near[peak], column[:, None]].mean(axis=1) / patterns[peak, column]
    sharp = (np.sum(patterns[outer] ** 2, axis=0) >= _OUTER_SHARE) & (around < _SHARP)
    return sharp, np.sum(patterns[front] ** 2, axis=0) >= _FRONT_SHARE


def _survey(stretch: Recording) -> tuple[Array, Array, Array]:
    """Return the products of the centred seconds and of their steps, and the size of each second."""
    slow, fast = np.zeros((2, len(stretch.names), len(stretch.names)))
    sizes: list[float] = []
    for first, stop in pieces(0, stretch.n_times, round(stretch.sfreq)):
        if stop - first < stretch.sfreq / 2 and sizes:
            continue
        data = stretch.read(first, stop)
        centred = (data - data.mean(axis=1, keepdims=True)).astype(np.float32)
        steps = np.diff(centred, axis=1)
        products = centred @ centred.T
        slow += products
        fast += steps @ steps.T
        sizes.append(np.sqrt(np.median(products.diagonal()) / (stop - first)))
    return slow, fast, np.array(sizes)


def _noisy(products: Array, distance: Array, usable: Array) -> Array:
    """Find channels far larger than their neighbours that follow none: a blink or a focus is shared."""
    size = np.sqrt(products.diagonal())
    calm = usable & (size <= np.quantile(size[usable], 0.75))
    centring = np.eye(len(size)) - calm / calm.sum()
    products = centring @ products @ centring.T
    size = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    found = np.zeros(len(size), bool)
    for channel in np.flatnonzero(usable & (size > _LOUD * np.median(size[usable]))):
        near = _nearest(distance, int(channel), usable)
        likeness = np.abs(products[channel, near]) / (size[channel] * size[near])
        found[channel] = size[channel] > _LOUD * size[near].min() and likeness.max() < _UNRELATED
    return found


def _nearest(distance: Array, channel: int, allowed: Array) -> Array:
    others = np.flatnonzero(allowed & (np.arange(len(allowed)) != channel))
    placed = others[np.isfinite(distance[channel, others])]
    return (
        placed[np.argsort(distance[channel, placed], kind="stable")[:_NEIGHBOURS]] if len(placed) else others
    )
