"""Reads and writes tetrahedral meshes."""

from contextlib import redirect_stderr
from io import StringIO
from os import PathLike
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from cortisource.errors import InputError
from cortisource.headmodel.fem.checks import check_mesh
from cortisource.headmodel.fem.labels import Labels
from cortisource.headmodel.fem.mesh import TetMesh
from cortisource.headmodel.fem.meshing import element_size, mesh_labels
from cortisource.headmodel.model import Head


def read_mesh(path: str | PathLike[str]) -> TetMesh:
    """Read the tetrahedra of a Gmsh file, such as a SimNIBS head mesh, with their tags."""
    path = Path(path)
    if not path.is_file():
        raise InputError(path, "the mesh does not exist", "Check the path")
    remedy = "Give a whole Gmsh file of tagged tetrahedra"
    try:
        with redirect_stderr(StringIO()):  # meshio prints its own complaints
            content = meshio.gmsh.read(path)
        tets, tags = content.get_cells_type("tetra"), content.get_cell_data("gmsh:physical", "tetra")
    except Exception as error:  # meshio fails on damaged files with errors of every type
        raise InputError(path, "it is damaged, or holds no tagged tetrahedra", remedy) from error
    return check_mesh(TetMesh(content.points, tets, tags), str(path))


def export_mesh(head: Any, path: str | PathLike[str], *, resolution: str | float = "default") -> TetMesh:
    """Write the mesh on which a head is solved.

    Parameters
    ----------
    head : Head, TetMesh or image
        An image is labelled as in `Tissue`.
    path : path
        A ``.vtu`` file has the labels as the cell array ``tissue``. A ``.msh`` file is binary Gmsh 2.2 with
        the labels as tags, as SimNIBS writes it.
    resolution : str or float
        As in `lead_field`.

    Returns
    -------
    TetMesh
        The mesh that was written, in mm in scanner RAS.
    """
    path, size = Path(path), element_size(resolution)
    suffix = path.suffix.lower()
    if suffix not in (".vtu", ".msh"):
        raise InputError(path, "its ending names no mesh format", "End the name with .vtu or .msh")
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(path, "no file can be made there", "Name a file in a folder that exists")
    if isinstance(head, Head):
        head = head.tissues if head.mesh is None else head.mesh
    mesh = head if isinstance(head, TetMesh) else mesh_labels(Labels.of(head), size)
    order = np.argsort(mesh.tags, kind="stable")
    cells, tags = [("tetra", mesh.tets[order])], [mesh.tags[order].astype(np.int32)]
    if suffix == ".vtu":
        meshio.vtu.write(path, meshio.Mesh(mesh.nodes, cells, cell_data={"tissue": tags}))
    else:
        data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
        meshio.gmsh.write(path, meshio.Mesh(mesh.nodes, cells, cell_data=data), "2.2", binary=True)
    return mesh
