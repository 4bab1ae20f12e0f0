"""The phase at each node, as a 32-bit share of a turn: differences then wrap by themselves."""

import numba
import numpy as np

from cortisource._types import Array
from cortisource.recording.filters import Analytic

TURN = 2.0**32
_ROWS = 32  # projected at a time
# arctan(r) / r as a polynomial in r² on 0…1, to 2e-8 (Abramowitz and Stegun 4.4.49), in units of the turn.
_ARCTAN = tuple(
    np.float32(c * TURN / (2 * np.pi))
    for c in (
        *(0.0028662257, -0.0161657367, 0.0429096138, -0.0752896400, 0.1065626393),
        *(-0.1420889944, 0.1999355085, -0.3333314528, 1.0),
    )
)


def node_phases(kernel: Array, analytic: Analytic) -> Array:
    """Return the int32 phase of each row of a float32 kernel times the channels."""
    phases = np.empty((len(kernel), analytic.kept.stop - analytic.kept.start), np.int32)
    for first in range(0, len(kernel), _ROWS):
        whole = analytic._replace(kept=slice(None)).signals(kernel[first : first + _ROWS])
        _angles(whole.view(np.float32), analytic.kept.start, phases[first : first + _ROWS])
    return phases


def radians(phases: Array) -> Array:
    """Return int32 phases from −π to π."""
    return phases * (2 * np.pi / TURN)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _angles(parts: Array, first: int, phases: Array) -> None:
    """In rows of `parts`, real and imaginary parts alternate. Negating both adds exactly half a turn."""
    for row in range(len(phases)):
        values, out = parts[row, 2 * first :], phases[row]
        for t in range(len(out)):
            x, y = values[2 * t], values[2 * t + 1]
            ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), np.float32(1e-30))
            square, series = ratio * ratio, np.float32(0)
            for coefficient in _ARCTAN:
                series = series * square + coefficient
            angle = np.int32(series * ratio)
            angle = np.int32(2**30 - angle) if abs(y) > abs(x) else angle
            angle = np.int32(2**31 - angle) if x < 0 else angle
            out[t] = np.int32(-angle) if y < 0 else angle
