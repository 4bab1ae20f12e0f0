"""How fast the lead field of 256 electrodes is, beside its peers in the same run.

python benchmarks/forward_speed.py solver HEAD    against PyAMG's CG, and the memory bandwidth
python benchmarks/forward_speed.py growth HEAD    over ten times the nodes
python benchmarks/forward_speed.py stage HEAD     the whole stage, against MNE's BEM and OpenMEEG

HEAD is a head folder. OpenMEEG comes with the ``benchmark`` extra.
"""

import resource
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import mne
import numba
import numpy as np
import pyamg
import pyvista
from pyamg.relaxation.smoothing import change_smoothers
from scipy.sparse import csr_array

from cortisource.headmodel import lead_field, make_forward, patch_lead_field, read_head
from cortisource.headmodel.fem.lanes import WIDTH
from cortisource.headmodel.fem.solver import TOLERANCE, Multigrid, solve
from cortisource.headmodel.fem.system import build_system
from cortisource.simulation import Sphere, topography_errors

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from forward_peers import bem_gain, scalp_electrodes

N_ELECTRODES = 256
PEER_LEADS = [60, 180]  # PyAMG solves these, and its time is scaled to all


def pyamg_on_our_levels(matrix):
    """Return PyAMG's solver with our prolongations and sweeps, so that only the implementation differs."""
    levels = []
    for rows in [*Multigrid.of(matrix).prolongations, None]:
        levels.append(level := pyamg.MultilevelSolver.Level())
        level.A = matrix
        if rows:
            level.P = csr_array((rows.value.astype(float), rows.column.astype("i4"), rows.start.astype("i4")))
            level.R = level.P.T.tocsr()
            matrix = level.R @ (matrix @ level.P)
    peer = pyamg.MultilevelSolver(levels)
    change_smoothers(peer, *(("gauss_seidel", {"sweep": sweep}) for sweep in ("forward", "backward")))
    return peer


PEERS = {
    "PyAMG smoothed aggregation, defaults": pyamg.smoothed_aggregation_solver,
    "PyAMG smoothed aggregation, strength 0.02": lambda matrix: pyamg.smoothed_aggregation_solver(
        matrix, strength=("symmetric", {"theta": 0.02})
    ),
    "PyAMG on our multigrid levels": pyamg_on_our_levels,
}


def timed(function, *arguments, **options):
    start = perf_counter()
    return function(*arguments, **options), perf_counter() - start


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


@numba.njit(parallel=True)
def triad(a, b, c):
    for i in numba.prange(len(a)):
        a[i] = b[i] + 3 * c[i]


def measured_bandwidth():
    """Return bytes per second by STREAM's triad, on arrays far larger than the cache."""
    arrays = np.ones((3, 2**25))
    return arrays.nbytes / min(timed(triad, *arrays)[1] for _ in range(6))


def bytes_per_iteration(multigrid):
    """Count the least traffic of one block's iteration: each pass streams each of its arrays once."""
    total = 0
    for level, (matrix, prolongation) in enumerate(
        zip(multigrid.matrices, multigrid.prolongations, strict=True)
    ):
        matrix_passes, vector_passes = (3, 19) if level == 0 else (2, 11)
        total += matrix_passes * sum(array.nbytes for array in (*matrix.lower, *matrix.upper))
        total += 2 * sum(array.nbytes for array in prolongation)
        total += vector_passes * 4 * WIDTH * len(matrix.row_sum)
    return total


def solver(head):
    system = build_system(head.tissues, scalp_electrodes(head, N_ELECTRODES), head.patches.samples)
    matrix, currents, readout = system.matrix, system.currents, system.readout
    multigrid, set_up = timed(Multigrid.of, matrix)
    ours, seconds = timed(solve, multigrid, currents, readout)
    loads = currents[PEER_LEADS].toarray()
    results = []
    for title, build in PEERS.items():
        peer, peer_set_up = timed(build, matrix)
        history = []
        runs = [
            timed(peer.solve, b, tol=TOLERANCE, accel="cg", maxiter=500, residuals=history) for b in loads
        ]
        each = np.mean([seconds for _, seconds in runs])
        values = np.array([readout @ x for x, _ in runs])
        residual = max(
            np.linalg.norm(b - matrix @ x) / np.linalg.norm(b) for b, (x, _) in zip(loads, runs, strict=True)
        )
        results.append((title, peer_set_up + each * currents.shape[0], len(history) - 1, residual, values))
    exact = np.array([readout @ peer.solve(b, tol=1e-9, accel="cg", maxiter=500) for b in loads])
    results.append(("cortisource", set_up + seconds, ours.iterations, ours.residual, ours.values[PEER_LEADS]))

    print(f"{matrix.shape[0]:,} nodes: seconds with set-up, iterations, residual, lead-field error, ratio")
    for title, total, iterations, residual, values in results:
        error = np.linalg.norm(values - exact) / np.linalg.norm(exact)
        row(
            title,
            f"{total:.1f}",
            iterations,
            f"{residual:.1e}",
            f"{error:.1e}",
            f"{total / (set_up + seconds):.1f}",
        )
    moved = bytes_per_iteration(multigrid) * ours.iterations * -(-currents.shape[0] // WIDTH) / seconds
    bandwidth = measured_bandwidth()
    print(f"{moved / 1e9:.1f} GB/s, {moved / bandwidth:.0%} of the triad's {bandwidth / 1e9:.1f} GB/s")


def growth(head):
    electrodes, points = scalp_electrodes(head, N_ELECTRODES), []
    print("Element size, nodes, iterations, seconds with set-up, µs per node")
    for size in (3.5, 2.5, 2, 1.35):
        system = build_system(head.tissues, electrodes, head.patches.samples, resolution=size)
        multigrid, set_up = timed(Multigrid.of, system.matrix)
        solution, seconds = timed(solve, multigrid, system.currents, system.readout)
        points.append((nodes := system.matrix.shape[0], total := set_up + seconds))
        row(size, f"{nodes:,}", solution.iterations, f"{total:.1f}", f"{1e6 * total / nodes:.1f}")
        del system, multigrid
    print(f"Time grows as nodes to the power {np.polyfit(*np.log(points).T, 1)[0]:.2f}")


def bem_of_spheres(sphere, subdivisions, method):
    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        (bem := Path(folder, "sphere", "bem")).mkdir(parents=True)
        for name, radius in zip(("inner_skull", "outer_skull", "outer_skin"), sphere.radii, strict=True):
            shell = pyvista.Icosphere(radius, nsub=subdivisions)
            mne.write_surface(bem / f"{name}.surf", shell.points, shell.regular_faces)
        model = mne.make_bem_model("sphere", None, sphere.conductivities, folder)
        return mne.make_bem_solution(model, solver=method)


def stage(head):
    def whole(electrodes):
        field = patch_lead_field(head, electrodes).field
        return make_forward(head, [f"E{n}" for n in range(N_ELECTRODES)], electrodes, field)

    _, seconds = timed(whole, scalp_electrodes(head, N_ELECTRODES))
    print("Seconds, and median RDM at 39, 62, 70 and 74 mm from the centre, and median MAG")
    row(
        "cortisource, this head",
        f"{seconds:.0f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB",
    )
    four, three = Sphere(), Sphere((80, 86, 92), (0.33, 0.01, 0.43))
    electrodes = four.electrodes(N_ELECTRODES)
    dipoles = np.concatenate(
        [four.dipoles(e, 600, seed=n) for n, e in enumerate((0.5, 0.8, 0.9, 0.95))], axis=1
    )
    for title, sphere, run in [
        ("cortisource, four shells", four, lambda: lead_field(four.tissues(), electrodes, *dipoles)),
        ("MNE BEM, 5,120", three, lambda: bem_gain(bem_of_spheres(three, 4, "mne"), electrodes, *dipoles)[0]),
        (
            "OpenMEEG, 1,280",
            three,
            lambda: bem_gain(bem_of_spheres(three, 3, "openmeeg"), electrodes, *dipoles)[0],
        ),
    ]:
        gain, seconds = timed(run)
        rdm, mag = topography_errors(gain, sphere.lead_field(electrodes, *dipoles))
        row(
            title,
            f"{seconds:.0f}",
            *(f"{m:.3f}" for m in np.median(rdm.reshape(4, -1), axis=1)),
            f"{np.median(mag):.3f}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (solver, growth, stage)}
    if len(sys.argv) != 3 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    small = Sphere(radii=(28, 30, 34, 38))  # compiles the kernels before anything is timed
    lead_field(small.tissues(), small.electrodes(4), *small.dipoles(0.5, 1), resolution=4)
    parts[sys.argv[1]](read_head(sys.argv[2]))
