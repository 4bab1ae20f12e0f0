"""Conjugate gradients with an algebraic multigrid preconditioner, for many right-hand sides.

Each thread takes a block of right-hand sides through the whole solve. Threads never wait for each other,
the smoother is true Gauss-Seidel, and the result does not depend on their number.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np
from pyamg.aggregation import standard_aggregation
from pyamg.strength import symmetric_strength_of_connection
from scipy.sparse import csr_array, diags_array

from cortisource._types import Array, Progress, no_progress
from cortisource.errors import ConvergenceError
from cortisource.headmodel.fem import kernels
from cortisource.headmodel.fem.kernels import Rows, Split
from cortisource.headmodel.fem.lanes import WIDTH, new_block

TOLERANCE = 1e-5
_ROUNDING_LIMIT = 1e-3  # of the recomputed residual, which storing x in single precision keeps above ~1e-5
_WORKSPACE = 3e9  # bytes that the threads' vectors may take together
_STRENGTH, _DAMPING, _DROP = 0.06, 1.8, 0.15
_COARSEST = 400  # unknowns
_STEP = "Solving for the electrodes"


@dataclass(frozen=True, eq=False)
class Solution:
    """The read-outs, (n_right_hand_sides, n_readouts), with the worst count and relative residual."""

    values: Array
    iterations: int
    residual: float


@dataclass(frozen=True, eq=False)
class Multigrid:
    """A symmetric positive definite matrix, its coarser versions, and the inverse of the coarsest."""

    matrices: list[Split]
    prolongations: list[Rows]
    coarsest: Rows

    @classmethod
    def of(cls, matrix: csr_array) -> "Multigrid":
        """Build the hierarchy by smoothed aggregation (Vaněk, Mandel and Brezina 1996)."""
        matrices: list[Split] = []
        prolongations, strength = [], _STRENGTH
        while not matrices or matrix.shape[0] > _COARSEST:
            prolongation = _prolongation(matrix, strength)
            matrices.append(Split.of(matrix))
            prolongations.append(Rows.of(prolongation))
            matrix, strength = prolongation.T.tocsr() @ (matrix @ prolongation), strength / 2
        return cls(matrices, prolongations, Rows.of(np.linalg.inv(matrix.toarray())))

    @property
    def sizes(self) -> list[int]:
        return [len(matrix.row_sum) for matrix in self.matrices] + [len(self.coarsest.start) - 1]

    def cycle(self, b: list[Array], x: list[Array]) -> Array:
        """Set x[0] ≈ A⁻¹ b[0] by one V-cycle, and return b[0]·x[0]. The other blocks are workspace."""
        steps = list(enumerate(zip(self.matrices, self.prolongations, strict=True)))
        for n, operators in steps:
            kernels.descend(*operators, b[n], x[n], b[n + 1])
        kernels.multiply(self.coarsest, b[-1], x[-1])
        for n, operators in reversed(steps):
            product = kernels.ascend(*operators, b[n], x[n], x[n + 1])
        return product


def _prolongation(matrix: csr_array, strength: float) -> csr_array:
    """Return PyAMG's aggregates after one Jacobi step, without the small entries that fill coarse levels."""
    aggregates, _ = standard_aggregation(symmetric_strength_of_connection(matrix, strength))
    aggregates = csr_array(aggregates, dtype=float)
    smooth = csr_array(aggregates - diags_array(_DAMPING / abs(matrix).sum(axis=1)) @ (matrix @ aggregates))
    sums, largest = smooth.sum(axis=1), smooth.max(axis=1).toarray().ravel()
    smooth.data[np.abs(smooth.data) < _DROP * np.repeat(largest, np.diff(smooth.indptr))] = 0
    smooth.eliminate_zeros()
    kept = smooth.sum(axis=1)  # rows keep their sums, so that a constant stays in the coarse space
    return csr_array(diags_array(np.divide(sums, kept, out=np.ones_like(sums), where=kept > 0)) @ smooth)


def grounded(stiffness: csr_array) -> csr_array:
    """Tie the best-connected node to ground. Loads that sum to zero send no current through the tie."""
    matrix = stiffness.copy()
    node = int(matrix.diagonal().argmax())
    matrix[node, node] *= 2
    return matrix


def solve(
    multigrid: Multigrid,
    loads: csr_array,
    readout: csr_array,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = 300,
    progress: Progress = no_progress,
) -> Solution:
    """Return ``readout · A⁻¹ · load`` for each row of `loads`, or raise `ConvergenceError`."""
    rows = Rows.of(readout)
    blocks = [loads[first : first + WIDTH] for first in range(0, loads.shape[0], WIDTH)]
    affordable = int(_WORKSPACE / (6 * 4 * WIDTH * multigrid.sizes[0]))
    pool = ThreadPoolExecutor(max(1, min(numba.get_num_threads(), affordable)))
    parts: list[Solution] = []
    progress(_STEP, 0)
    try:
        for part in pool.map(lambda b: _solve_block(multigrid, b, rows, tolerance, max_iterations), blocks):
            parts.append(part)
            progress(_STEP, len(parts) / len(blocks))
    finally:
        pool.shutdown(cancel_futures=True)
    values = np.concatenate([part.values for part in parts])
    return Solution(values, max(part.iterations for part in parts), max(part.residual for part in parts))


def _solve_block(
    multigrid: Multigrid, loads: csr_array, readout: Rows, tolerance: float, max_iterations: int
) -> Solution:
    matrix, entries = multigrid.matrices[0], loads.tocoo()
    r, z = ([new_block(size) for size in multigrid.sizes] for _ in range(2))
    x, p, q = (new_block(len(r[0])) for _ in range(3))
    r[0][entries.col, entries.row] = entries.data
    load_squares = squares = np.bincount(entries.row, entries.data**2, WIDTH)
    rz, iterations = np.zeros(WIDTH), 0
    # A lane that has converged rests, so that its result does not depend on the others in its block.
    while (busy := squares > tolerance**2 * load_squares).any() and iterations < max_iterations:
        previous, rz = rz, multigrid.cycle(r, z)
        pq = kernels.turn(matrix, z[0], _ratio(rz, previous, busy), p, q)
        squares = kernels.advance(_ratio(rz, pq, busy), p, q, x, r[0])
        iterations += 1

    q[:] = 0
    q[entries.col, entries.row] = entries.data
    squares = kernels.subtract_product(matrix, x, q)
    residual = float(np.sqrt(squares / np.where(load_squares > 0, load_squares, 1)).max())
    if busy.any() or not residual <= max(_ROUNDING_LIMIT, 2 * tolerance):
        raise ConvergenceError(
            f"The finite-element solver did not converge: relative residual {residual:.1e} after "
            f"{iterations} iterations. Check the tissues and their conductivities, or try another resolution."
        )
    values = new_block(len(readout.start) - 1)
    kernels.multiply(readout, x, values)
    return Solution(values.T[: loads.shape[0]].astype(float), iterations, residual)


def _ratio(top: Array, bottom: Array, busy: Array) -> Array:
    """Return top / bottom as one row of a block, 0 in lanes that rest or have just begun."""
    return np.divide(top, bottom, out=np.zeros(WIDTH), where=busy & (bottom != 0)).astype(np.float32)[None]
