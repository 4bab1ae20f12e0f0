"""The passes over memory of multigrid CG, each on a block of 32 right-hand sides."""

from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.sparse import csr_array, tril, triu

from cortisource._types import Array
from cortisource.headmodel.fem.lanes import WIDTH, load, spread, store

_RUN = 256  # rows summed in single precision before the sum moves to double precision
_kernel = numba.njit(cache=True, nogil=True, error_model="numpy")


class Rows(NamedTuple):
    """A CSR matrix in single precision, with unsigned indices, which Numba need not wrap around."""

    start: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, matrix: Any) -> "Rows":
        matrix = csr_array(matrix)
        return cls(
            matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype("f4")
        )


class Split(NamedTuple):
    """A = L + D + U, and the sum of each of its rows."""

    lower: Rows
    upper: Rows
    inverse_diagonal: Array
    row_sum: Array

    @classmethod
    def of(cls, matrix: csr_array) -> "Split":
        vectors = (1 / matrix.diagonal()).astype(np.float32), matrix.sum(axis=1).astype(np.float32)
        return cls(Rows.of(tril(matrix, -1)), Rows.of(triu(matrix, 1)), *vectors)


@numba.njit(inline="always")
def _row_times(rows: Rows, i: int, x: Array) -> Any:
    total = spread(0)
    for k in range(rows.start[i], rows.start[i + 1]):
        total = total + spread(rows.value[k]) * load(x, rows.column[k])
    return total


@numba.njit(inline="always")
def _product_row(matrix: Split, i: int, x: Array) -> Any:
    """Return row i of A x from differences of x, so that rounding leaks no current to ground."""
    here = load(x, i)
    total = spread(matrix.row_sum[i]) * here
    for k in range(matrix.lower.start[i], matrix.lower.start[i + 1]):
        total = total + spread(matrix.lower.value[k]) * (load(x, matrix.lower.column[k]) - here)
    for k in range(matrix.upper.start[i], matrix.upper.start[i + 1]):
        total = total + spread(matrix.upper.value[k]) * (load(x, matrix.upper.column[k]) - here)
    return total


@numba.njit(inline="always")
def _new_sums(n_rows: int) -> Array:
    return np.zeros((n_rows // _RUN + 1, WIDTH), np.float32)


@numba.njit(inline="always")
def _add(block: Array, i: int, value: Any) -> None:
    store(block, i, load(block, i) + value)


@_kernel
def descend(matrix: Split, prolongation: Rows, b: Array, x: Array, coarse_b: Array) -> None:
    """Sweep Gauss-Seidel forward from x = 0, and restrict the residual, which is then −U x."""
    for i in range(len(b)):
        store(x, i, (load(b, i) - _row_times(matrix.lower, i, x)) * spread(matrix.inverse_diagonal[i]))
    coarse_b[:] = 0
    for i in range(len(b)):
        excess = _row_times(matrix.upper, i, x)
        for k in range(prolongation.start[i], prolongation.start[i + 1]):
            _add(coarse_b, prolongation.column[k], spread(-prolongation.value[k]) * excess)


@_kernel
def ascend(matrix: Split, prolongation: Rows, b: Array, x: Array, coarse_x: Array) -> Array:
    """Add the coarse correction, sweep Gauss-Seidel backward, and return b·x."""
    for i in range(len(b)):
        _add(x, i, _row_times(prolongation, i, coarse_x))
    sums = _new_sums(len(b))
    for i in range(len(b) - 1, -1, -1):
        rest = load(b, i) - _row_times(matrix.lower, i, x) - _row_times(matrix.upper, i, x)
        value = rest * spread(matrix.inverse_diagonal[i])
        store(x, i, value)
        _add(sums, i // _RUN, value * load(b, i))
    return sums.astype(np.float64).sum(axis=0)


@_kernel
def turn(matrix: Split, z: Array, beta: Array, p: Array, q: Array) -> Array:
    """Set the direction p = z + β p and its image q = A z + β q, and return p·q. `beta` is one row."""
    sums, factor = _new_sums(len(z)), load(beta, 0)
    for i in range(len(z)):
        direction, image = load(z, i) + factor * load(p, i), _product_row(matrix, i, z) + factor * load(q, i)
        store(p, i, direction)
        store(q, i, image)
        _add(sums, i // _RUN, direction * image)
    return sums.astype(np.float64).sum(axis=0)


@_kernel
def advance(alpha: Array, p: Array, q: Array, x: Array, r: Array) -> Array:
    """Set x += α p and r −= α q, and return r·r. `alpha` is one row."""
    sums, factor = _new_sums(len(x)), load(alpha, 0)
    for i in range(len(x)):
        _add(x, i, factor * load(p, i))
        residual = load(r, i) - factor * load(q, i)
        store(r, i, residual)
        _add(sums, i // _RUN, residual * residual)
    return sums.astype(np.float64).sum(axis=0)


@_kernel
def subtract_product(matrix: Split, x: Array, b: Array) -> Array:
    """Set b −= A x, and return b·b."""
    sums = _new_sums(len(x))
    for i in range(len(x)):
        residual = load(b, i) - _product_row(matrix, i, x)
        store(b, i, residual)
        _add(sums, i // _RUN, residual * residual)
    return sums.astype(np.float64).sum(axis=0)


@_kernel
def multiply(rows: Rows, x: Array, out: Array) -> None:
    """Set out = M x."""
    for i in range(len(out)):
        store(out, i, _row_times(rows, i, x))
