"""Stable phase cones (Ramon and Holmes 2020)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numba
import numpy as np
import pandas as pd

from cortisource._brief import Brief
from cortisource._threads import in_order
from cortisource._types import Array, Progress, no_progress
from cortisource.connectivity.nodes import Nodes, single_kernel
from cortisource.connectivity.phases import TURN, node_phases
from cortisource.errors import InputError
from cortisource.recording import Recording, filters

BANDS = {"ripple": (80.0, 150.0), "fast_ripple": (150.0, 250.0)}
_FFT = 2**14
_MOST_PIECES, _PIECE_SAMPLES = 200, 10  # the latter are independent ones


@dataclass(frozen=True, kw_only=True)
class ConeMethod:
    """The parameters of `phase_cones`, by default as published.

    Attributes
    ----------
    sfreq : float
        The rate in Hz to which the EEG is resampled.
    samples : int
        For how many samples in a row, at `sfreq`, a cone must meet all criteria.
    velocity : (float, float)
        The slowest and fastest, in m/s.
    apex : str
        Whether a cone is an extreme of the ``phase`` or of the phase ``frequency``.
    rim : bool
        Count apexes at nodes that their neighbours do not surround, where any plane wave makes one.
    """

    sfreq: float = 1000.0
    samples: int = 3
    velocity: tuple[float, float] = (1.0, 10.0)
    apex: Literal["phase", "frequency"] = "phase"
    rim: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Cones(Brief):
    """Values by node.

    Attributes
    ----------
    rate, turnover : (n_nodes,)
        Samples that belong to a stable cone, and births of such cones, per second.
    outflow : (n_nodes,)
        The rate at which the apex leads, minus that at which it lags. Volume conduction alone gives 0.
    passed : (n_nodes, 4)
        How many samples were an apex; were also in the band; also had such a velocity; and also lasted.
    balance : (n_nodes, 2, n_pieces)
        What each piece of time adds to the outflow, and to the same difference of births.
    events
        On request, a row for each cone: ``time`` and ``duration`` in s, the ``apex`` node, ``sign`` (1 where
        the apex leads or is faster) and the mean ``velocity`` in m/s.
    """

    rate: Array
    turnover: Array
    outflow: Array
    passed: Array
    balance: Array
    events: pd.DataFrame | None = None

    def part(self, rows: slice) -> "Cones":
        """Return the values of some of the nodes."""
        events = self.events
        if events is not None:
            events = events[events["apex"].between(rows.start, rows.stop - 1)]
            events = events.assign(apex=events["apex"] - rows.start)
        maps = {
            name: getattr(self, name)[rows] for name in ("rate", "turnover", "outflow", "passed", "balance")
        }
        return replace(self, events=events, **maps)

    def without_lag(self, signs: Array) -> "Cones":
        """Return a surrogate in which leading and lagging cones are equally likely.

        Without true lags, cones of the two signs are mirror images, however the sources burst or mix. So each
        piece's surplus of one sign may be reversed, and only the surplus that is then left adds to the rates.

        Parameters
        ----------
        signs : (n_pieces,)
            −1 for a piece that is reversed, and 1 for the others.

        Returns
        -------
        Cones
            With other ``rate``, ``turnover`` and ``outflow``.
        """
        observed, drawn = (self.balance @ np.column_stack([np.ones(len(signs)), signs])).T
        rate, turnover = np.array([self.rate, self.turnover]) + (np.abs(drawn) - np.abs(observed)).round(9)
        outflow = self.outflow + (drawn[0] - observed[0]).round(9)
        return replace(self, rate=rate, turnover=turnover, outflow=outflow, events=None)


class Contrast(NamedTuple):
    """The highest rate and the median rate around it, as in Table 1 of the paper."""

    node: int
    peak: float
    background: float

    @property
    def change(self) -> float:
        """In per cent of the background."""
        return 100 * (self.peak / self.background - 1) if self.background > 0 else np.nan


def phase_cones(
    stretch: Recording,
    nodes: Nodes,
    band: tuple[float, float],
    method: ConeMethod | None = None,
    *,
    events: bool = False,
    progress: Progress = no_progress,
) -> Cones:
    """Return how often each node is the apex of a stable cone in a band.

    Parameters
    ----------
    stretch : Recording
        Cleaned EEG without gaps. It is read in blocks, and resampled to the method's rate.
    nodes : Nodes
        Made for the channels of `stretch`, in their order.
    band : (float, float)
        In Hz.
    method : ConeMethod, optional
        By default the published one.
    events : bool
        Also list every cone.
    progress : callable, optional
        It is called with the step under way and the share of the job that is done.

    Returns
    -------
    Cones
        Its ``rate``, ``turnover`` and ``outflow`` are (n_nodes,), per second.
    """
    method = method or ConeMethod()
    if method.samples < 1 or not 0 <= method.velocity[0] < method.velocity[1]:
        raise InputError("method", "its samples or velocities are out of range", "See ConeMethod")
    filters.check_band(band, stretch.sfreq)
    stretch = filters.resampled(stretch, method.sfreq)
    sfreq, n_times = stretch.sfreq, stretch.n_times
    taps, kernel = filters.equiripple_taps(tuple(band), sfreq), single_kernel(nodes, len(stretch.names))
    context = method.samples  # a cone may begin or end in the next block
    margin = len(taps) + context
    piece = max(round(_PIECE_SAMPLES * sfreq / (band[1] - band[0])), -(-n_times // _MOST_PIECES))

    def blocks() -> Iterator[tuple[int, int, Array]]:
        for first, stop in filters.pieces(0, n_times, max(_FFT - 2 * margin, 2 * margin)):
            progress("Phase cones", first / n_times)
            yield first, stop, filters.read_padded(stretch, first, stop, margin)

    def measure(block: tuple[int, int, Array]) -> tuple[Array, int, Array, Array | None]:
        first, stop, padded = block
        low, high = max(first - context, 0), min(stop + context, n_times)
        real = slice(margin + low - first, margin + high - first)
        phases = node_phases(kernel, filters.Analytic.of(padded, taps)._replace(kept=real))
        stable, counts = find_cones(phases, nodes, band, sfreq, method, (first - low, stop - low))
        runs = _runs(stable, phases, nodes, sfreq, first - low, low) if events else None
        return counts, first // piece, _surplus(stable, first % piece, piece), runs

    counts, runs = np.zeros((len(nodes), 5), np.int64), []
    balance = np.zeros((len(nodes), 2, -(-n_times // piece)))
    for found, start, surplus, more in in_order(measure, blocks()):
        counts += found
        balance[..., start : start + surplus.shape[2]] += surplus
        runs += [] if more is None else [more]
    return Cones(
        rate=counts[:, 3] / stretch.duration,
        turnover=counts[:, 4] / stretch.duration,
        outflow=balance[:, 0].sum(axis=1) / stretch.duration,
        passed=counts[:, :4],
        balance=balance / stretch.duration,
        events=_table(np.vstack(runs), stretch) if events else None,
    )


def find_cones(
    phases: Array,
    nodes: Nodes,
    band: tuple[float, float],
    sfreq: float,
    method: ConeMethod,
    counted: tuple[int, int],
) -> tuple[Array, Array]:
    """Return the sign of the stable cone at each counted sample of int32 phases, or 0, and five counts.

    The counts are those of `Cones.passed`, and the births. Sample 0 has no phase frequency and is no cone.
    """
    return _detect(
        phases,
        np.flatnonzero(nodes.interior | method.rim),
        np.ascontiguousarray(nodes.neighbours),
        _half_turns(nodes),
        _slowness_weights(nodes, sfreq).astype(np.float32),
        np.array([*(np.array(band) / sfreq * TURN), *method.velocity], np.float32),
        method.apex == "frequency",
        method.samples,
        *counted,
    )


def peak_contrast(rate: Array, positions: Array, ring: tuple[float, float] = (20.0, 50.0)) -> Contrast:
    """Return the highest rate, and the median of the nodes in a ring around it (mm). NaN is left out."""
    node = int(np.nanargmax(rate))
    distance = np.linalg.norm(positions - positions[node], axis=1)
    around = rate[(distance >= ring[0]) & (distance <= ring[1]) & np.isfinite(rate)]
    return Contrast(node, float(rate[node]), float(np.median(around)) if len(around) else np.nan)


def _half_turns(nodes: Nodes) -> Array:
    return np.where(nodes.opposed, -(2**31), 0).astype(np.int32)


def _slowness_weights(nodes: Nodes, sfreq: float) -> Array:
    """Velocity in m/s is the phase's advance in a sample over Σ weight · |Δφ|."""
    return np.ascontiguousarray(1000 / (nodes.distances * nodes.distances.shape[1] * sfreq))


def _runs(stable: Array, phases: Array, nodes: Nodes, sfreq: float, skipped: int, origin: int) -> Array:
    """Return the node, first sample, sign, length and summed velocity of each cone's part in a block."""
    node, time = np.nonzero(stable)
    sign, time = stable[node, time], time + skipped
    own = phases[node, time]
    lags = phases[nodes.neighbours[node], time[:, None]] + _half_turns(nodes)[node] - own[:, None]
    slowness = np.vecdot(np.abs(lags.astype(float)), _slowness_weights(nodes, sfreq)[node])
    speed = (own - phases[node, time - 1]) / slowness
    return _joined(np.column_stack([node, time + origin, sign, np.ones(len(node)), speed]))


def _joined(runs: Array) -> Array:
    if not len(runs):
        return runs
    node, first, sign, length, _ = runs.T
    follows = (np.diff(node) == 0) & (np.diff(sign) == 0) & (np.diff(first) == length[:-1])
    starts = np.flatnonzero(np.concatenate([[True], ~follows]))
    return np.hstack([runs[starts, :3], np.add.reduceat(runs[:, 3:], starts)])


def _table(runs: Array, stretch: Recording) -> pd.DataFrame:
    runs = _joined(runs[np.lexsort((runs[:, 1], runs[:, 0]))])
    node, first, sign, length, speed = runs[np.argsort(runs[:, 1], kind="stable")].T
    columns = {
        "time": stretch.start + first / stretch.sfreq,
        "apex": node.astype(int),
        "sign": sign.astype(int),
        "duration": length / stretch.sfreq,
        "velocity": speed / length,
    }
    return pd.DataFrame(columns)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _detect(
    phases: Array,
    apexes: Array,
    neighbours: Array,
    flips: Array,
    weights: Array,
    limits: Array,
    by_frequency: bool,
    least: int,
    first: int,
    stop: int,
) -> tuple[Array, Array]:
    """Each loop over time is free of branches, so that the compiler can use vector instructions."""
    n, k = phases.shape[1] - 1, neighbours.shape[1]
    stable, counts = np.zeros((len(phases), stop - first), np.int8), np.zeros((len(phases), 5), np.int64)
    votes, slowness = np.empty(n, np.int32), np.empty(n, np.float32)
    level, signs, lasting = np.zeros(n + 1, np.int8), np.zeros(n + 1, np.int8), np.zeros(n + 1, np.int8)
    state = np.zeros(n + 1 + least, np.int8)
    low, high, slowest, fastest = limits[0], limits[1], limits[2], limits[3]
    for node in apexes:
        now, then = phases[node, 1:], phases[node, :n]
        votes[:], slowness[:] = 0, 0
        for j in range(k):
            other, earlier = phases[neighbours[node, j], 1:], phases[neighbours[node, j], :n]
            flip, weight = flips[node, j], weights[node, j]
            for t in range(n):
                lead = np.int32(now[t] - other[t] - flip)
                slowness[t] += abs(np.float32(lead)) * weight
                if by_frequency:
                    advance, theirs = np.int32(now[t] - then[t]), np.int32(other[t] - earlier[t])
                    votes[t] += np.int32(advance > theirs) - np.int32(advance < theirs)
                else:
                    votes[t] += np.int32(lead > 0) - np.int32(lead < 0)
        reached, passing = level[1:], state[1:]
        for t in range(n):
            pace = np.float32(np.int32(now[t] - then[t]))
            apex = (votes[t] == np.int32(k)) | (votes[t] == np.int32(-k))
            in_band = apex & (pace >= low) & (pace <= high)
            moving = in_band & (pace >= slowest * slowness[t]) & (pace <= fastest * slowness[t])
            reached[t] = np.int8(apex) + np.int8(in_band) + np.int8(moving)
            passing[t] = np.int8(moving) * (np.int8(1) if votes[t] > 0 else np.int8(-1))
        _keep_lasting(state, least, lasting, signs)
        _count(
            level[first:stop], signs[first:stop], signs[max(first - 1, 0) : stop], stable[node], counts[node]
        )
    return stable, counts


@numba.njit(cache=True, nogil=True)
def _keep_lasting(state: Array, least: int, lasting: Array, signs: Array) -> None:
    """Copy to `signs` the runs of `state` that are at least so long. `state` ends in that many zeros."""
    for t in range(len(signs)):
        lasting[t], signs[t] = state[t], 0
    for shift in range(1, least):
        later = state[shift:]
        for t in range(len(lasting)):
            lasting[t] *= np.int8(later[t] == lasting[t])
    for shift in range(least):
        covered = signs[shift:]
        for t in range(len(covered)):
            covered[t] |= lasting[t]


@numba.njit(cache=True, nogil=True)
def _count(level: Array, signs: Array, with_previous: Array, stable: Array, counts: Array) -> None:
    apexes = in_band = moving = lasting = births = np.int32(0)
    for t in range(len(level)):
        apexes = np.int32(apexes + (level[t] > 0))
        in_band = np.int32(in_band + (level[t] > 1))
        moving = np.int32(moving + (level[t] > 2))
        lasting = np.int32(lasting + (signs[t] != 0))
        stable[t] = signs[t]
    following = with_previous[1:]
    for t in range(len(following)):
        births = np.int32(births + ((following[t] != 0) & (following[t] != with_previous[t])))
    counts[0], counts[1], counts[2], counts[3], counts[4] = apexes, in_band, moving, lasting, births


@numba.njit(cache=True, nogil=True)
def _surplus(stable: Array, skipped: int, piece: int) -> Array:
    """Return the signed sums of samples and of births by piece. A cone that enters the block is no birth."""
    n = stable.shape[1]
    sums = np.zeros((len(stable), 2, -(-(skipped + n) // piece)), np.int32)
    for node in range(len(stable)):
        sums[node, 0, 0] = stable[node, 0]
        for k in range(sums.shape[2]):
            first, stop = max(k * piece - skipped, 1), min((k + 1) * piece - skipped, n)
            now, before = stable[node, first:stop], stable[node, first - 1 : stop - 1]
            samples = births = np.int32(0)
            for t in range(len(now)):
                samples = np.int32(samples + now[t])
                births = np.int32(births + now[t] * (now[t] != before[t]))
            sums[node, 0, k] += samples
            sums[node, 1, k] = births
    return sums
