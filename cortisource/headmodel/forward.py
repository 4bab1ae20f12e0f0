"""EEG lead fields by finite elements and reciprocity.

The potential that a dipole q makes at an electrode is q·∇u, where u is the potential that a unit current
into that electrode makes in the head. So one solve for each electrode serves all sources.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from cortisource._types import Array, Progress, no_progress
from cortisource.errors import InputError
from cortisource.headmodel.fem import checks
from cortisource.headmodel.fem.assembly import stiffness
from cortisource.headmodel.fem.conductivity import (
    DEFAULT_CONDUCTIVITY,
    check_conductivity,
    element_conductivity,
)
from cortisource.headmodel.fem.coupling import GreyMatter, electrode_weights
from cortisource.headmodel.fem.labels import Labels
from cortisource.headmodel.fem.mesh import TetMesh, tidy
from cortisource.headmodel.fem.meshing import element_size, mesh_labels
from cortisource.headmodel.fem.solver import Multigrid, grounded, solve
from cortisource.headmodel.model import Head

# In mm outside a given mesh's grey matter. A head's cortex is made apart from its mesh, and strays further.
_MAX_GAP = {"positions": 1.0, "head": 10.0}


@dataclass(frozen=True, eq=False)
class PatchLeadField:
    """The lead field of a head's patches, in V/(A·m) against the average of the electrodes.

    Attributes
    ----------
    field : (n_electrodes, n_patches, 3)
        For dipoles along the scanner's axes, spread evenly over each patch.
    gain : (n_electrodes, n_patches)
        For dipoles along the patch normals.
    quality
        The size of the mesh, the solver's iterations and residual, and the conductivities, ready for JSON.
    """

    field: Array
    gain: Array
    quality: Mapping[str, Any]


def lead_field(
    tissues: Any,
    electrodes: Array,
    positions: Array,
    orientations: Array,
    *,
    conductivity: Mapping[str, float] | None = DEFAULT_CONDUCTIVITY,
    resolution: str | float = "default",
    progress: Progress = no_progress,
) -> Array:
    """Return the potential at each electrode of a unit dipole at each position.

    Parameters
    ----------
    tissues
        A nibabel image labelled as in `Tissue`, or a `TetMesh`, which is used as it is.
    electrodes : (n_electrodes, 3)
        In mm. Each is attached to the nearest point of the outer surface, which must be within 10 mm.
    positions : (n_sources, 3)
        In mm, in grey matter.
    orientations : (n_sources, 3)
        Directions; their length is ignored.
    conductivity
        In S/m, by ``white``, ``grey``, ``csf``, ``skull`` and ``scalp``. Those left out keep their default.
    resolution
        ``"default"`` (2 mm), ``"fine"`` (1.4 mm), or the size in mm of the elements at the interfaces.

    Returns
    -------
    (n_electrodes, n_sources)
        In V/(A·m), against the average of the electrodes.
    """
    positions = checks.as_vectors("positions", positions)
    orientations = checks.as_vectors("orientations", orientations)
    if len(orientations) != len(positions):
        cause = f"there are {len(orientations)} for {len(positions)} positions"
        raise InputError("orientations", cause, "Give one for each position")
    lengths = np.linalg.norm(orientations, axis=1, keepdims=True)
    if not lengths.all():
        raise InputError("orientations", f"row {lengths.argmin()} is zero", "Give each source a direction")
    field, _ = _field(
        tissues, electrodes, positions[:, None], "positions", conductivity, resolution, progress
    )
    return np.vecdot(field, orientations / lengths)


def patch_lead_field(
    head: Head,
    electrodes: Array,
    *,
    conductivity: Mapping[str, float] | None = DEFAULT_CONDUCTIVITY,
    resolution: str | float = "default",
    progress: Progress = no_progress,
) -> PatchLeadField:
    """Return the lead field of a head's patches. The arguments are those of `lead_field`.

    A head that brings its own mesh, as SimNIBS's do, is solved on that mesh whatever the `resolution`.
    """
    conductor = head.tissues if head.mesh is None else head.mesh
    samples = np.asarray(head.patches.samples, float)
    field, quality = _field(conductor, electrodes, samples, "head", conductivity, resolution, progress)
    return PatchLeadField(field, np.vecdot(field, head.patches.normal), quality)


def _field(
    conductor: Any,
    electrodes: Array,
    samples: Array,
    name: str,
    conductivity: Mapping[str, float] | None,
    resolution: str | float,
    progress: Progress,
) -> tuple[Array, dict[str, Any]]:
    """Return the (n_electrodes, n, 3) mean field of (n, m, 3) samples, which errors call `name`."""
    electrodes, size = checks.as_vectors("electrodes", electrodes, at_least=2), element_size(resolution)
    given = isinstance(conductor, TetMesh)
    conductor = checks.check_mesh(conductor, "mesh") if given else conductor
    conductivity = check_conductivity(conductivity, conductor.tags if given else None)
    progress("Meshing the head", 0)
    if given:
        mesh = tidy(conductor)
    else:
        labels = Labels.of(conductor)
        checks.check_sources(labels, samples.reshape(-1, 3), name)
        checks.check_electrodes(labels, electrodes)
        mesh = mesh_labels(labels, size)

    progress("Assembling the finite elements", 0.2)
    contacts, distance = electrode_weights(mesh, electrodes)
    grey = GreyMatter(mesh)
    gap = grey.distance(samples.reshape(-1, 3))
    if given:
        checks.check_electrode_distance(distance)
        checks.check_source_distance(gap, _MAX_GAP[name], name)
    readout = grey.gradient_weights(samples)
    multigrid = Multigrid.of(grounded(stiffness(mesh, element_conductivity(mesh.tags, conductivity))))
    solution = solve(
        multigrid,
        lead_currents(contacts),
        readout,
        progress=lambda step, done: progress(step, 0.4 + 0.6 * done),
    )
    field = np.r_[np.zeros((1, readout.shape[0])), solution.values].reshape(len(electrodes), -1, 3)
    quality = {
        "nodes": len(mesh.nodes),
        "elements": len(mesh.tets),
        "resolution_mm": None if given else size,
        "iterations": solution.iterations,
        "residual": solution.residual,
        "max_electrode_distance_mm": float(distance.max()),
        "max_source_distance_mm": float(gap.max()),
        "conductivities": conductivity,
    }
    return field - field.mean(axis=0), quality


def lead_currents(contacts: csr_array) -> csr_array:
    """Return the nodal currents of 1 A into each electrode but the first, and out of the first."""
    return contacts[1:] - contacts[np.zeros(contacts.shape[0] - 1, int)]
