import numba
import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array, tril, triu
from scipy.sparse.linalg import splu, spsolve_triangular

from cortisource import ConvergenceError
from cortisource.headmodel.fem.lanes import WIDTH, new_block
from cortisource.headmodel.fem.solver import Multigrid, solve
from cortisource.headmodel.fem.system import build_system
from cortisource.simulation import Sphere


@pytest.fixture(scope="module")
def system():
    sphere = Sphere(radii=(28, 30, 34, 38))
    samples = sphere.dipoles(0.9, 20)[0][:, None]
    return build_system(sphere.tissues(), sphere.electrodes(WIDTH + 6), samples, resolution=4)


@pytest.fixture(scope="module")
def multigrid(system):
    return Multigrid.of(system.matrix)


def test_the_solution_is_that_of_a_direct_solver(system, multigrid):
    expected = (system.readout @ splu(system.matrix.tocsc()).solve(system.currents.T.toarray())).T
    solution = solve(multigrid, system.currents, system.readout)
    assert np.abs(solution.values - expected).max() < 2e-4 * np.abs(expected).max()
    assert solution.iterations < 20


def test_the_reported_residual_is_the_true_one(system, multigrid):
    solution = solve(multigrid, system.currents, eye_array(multigrid.sizes[0]), tolerance=1e-3)
    currents = system.currents.toarray()
    true = np.linalg.norm(currents - solution.values @ system.matrix, axis=1) / np.linalg.norm(
        currents, axis=1
    )
    assert solution.residual == pytest.approx(true.max(), rel=0.01)


def test_the_compiled_cycle_is_the_textbook_v_cycle(system, multigrid):
    def cycle(matrix, prolongations, b):
        if not prolongations:
            return np.linalg.solve(matrix.toarray(), b)
        start, column, value = prolongations[0]
        p = csr_array((value.astype(float), column.astype(np.int32), start.astype(np.int32)))
        x = spsolve_triangular(tril(matrix, format="csr"), b)
        x += p @ cycle(p.T @ matrix @ p, prolongations[1:], p.T @ (b - matrix @ x))
        return x + spsolve_triangular(triu(matrix, format="csr"), b - matrix @ x, lower=False)

    b, x = ([new_block(size) for size in multigrid.sizes] for _ in range(2))
    b[0][:] = system.currents[:WIDTH].T.toarray()
    product = multigrid.cycle(b, x)
    expected = cycle(system.matrix, multigrid.prolongations, b[0].astype(float))
    assert len(multigrid.sizes) >= 3
    np.testing.assert_allclose(x[0], expected, atol=1e-4 * np.abs(expected).max())
    np.testing.assert_allclose(product, (b[0] * expected).sum(axis=0), rtol=1e-4)


def test_a_result_depends_neither_on_the_other_loads_nor_on_the_threads(system, multigrid):
    together = solve(multigrid, system.currents, system.readout).values
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        alone = solve(Multigrid.of(system.matrix), system.currents[[WIDTH + 2, 3]], system.readout).values
    finally:
        numba.set_num_threads(threads)
    np.testing.assert_array_equal(alone, together[[WIDTH + 2, 3]])


def test_stopping_short_is_an_error(system, multigrid):
    with pytest.raises(ConvergenceError, match="after 3 iterations"):
        solve(multigrid, system.currents, system.readout, max_iterations=3)


def test_a_solve_that_breaks_down_is_an_error(system, multigrid):
    currents = system.currents.copy()
    currents.data[0] = np.nan
    with pytest.raises(ConvergenceError):
        solve(multigrid, currents, system.readout)
