import meshio
import nibabel as nib
import numpy as np
import pytest
import pyvista
from scipy import ndimage

from cortisource import InputError
from cortisource.headmodel import TetMesh, Tissue, export_mesh
from cortisource.headmodel.fem.assembly import stiffness
from cortisource.headmodel.fem.coupling import electrode_weights, source_weights
from cortisource.headmodel.fem.files import read_mesh
from cortisource.headmodel.fem.labels import Labels
from cortisource.headmodel.fem.lattice import graded_lattice
from cortisource.headmodel.fem.meshing import mesh_labels
from cortisource.simulation import Sphere

SMALL = Sphere(radii=(28, 30, 34, 38))


@pytest.fixture(scope="module")
def mesh():
    return mesh_labels(Labels.of(SMALL.tissues()), 3)


def faces_of(mesh):
    """Return the distinct faces, and for each face of each tetrahedron its row among them."""
    faces = np.sort(mesh.tets[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3), axis=1)
    keys = faces.astype(np.int64) @ len(mesh.nodes) ** np.arange(3)
    _, first, row = np.unique(keys, return_index=True, return_inverse=True)
    return faces[first], row


@pytest.mark.parametrize("seed", range(4))
def test_any_grading_fills_the_box_without_hanging_nodes(seed):
    spacing = np.random.default_rng(seed).choice([1, 2, 4], (13, 17, 9), p=[0.004, 0.02, 0.976])
    nodes, tets = graded_lattice(spacing, np.ones((3, 4, 2), bool))
    box = TetMesh(nodes, tets, np.ones(len(tets), int))
    assert np.abs(box.volumes()).sum() == pytest.approx(12 * 16 * 8)
    assert set(map(tuple, np.argwhere(spacing == 1))) <= set(map(tuple, nodes))
    faces, row = faces_of(box)
    centres = nodes[faces].mean(axis=1)
    on_wall = ((centres == 0) | (centres == [12, 16, 8])).any(axis=1)
    np.testing.assert_array_equal(np.bincount(row), np.where(on_wall, 1, 2))


@pytest.mark.parametrize("seed", range(3))
def test_any_arrangement_of_tissues_gives_a_mesh_without_cracks_or_overlaps(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(5, 40, 40, 40)), (0, 2, 2, 2))
    mesh = mesh_labels(Labels.of(nib.Nifti1Image(1 + noise.argmax(axis=0).astype(np.uint8), np.eye(4))), 2)
    assert mesh.volumes().min() > 1e-6
    faces, row = faces_of(mesh)
    assert np.bincount(row).max() == 2
    unshared = mesh.nodes[faces[np.bincount(row) == 1]]
    assert np.abs(unshared - 19.5).max(axis=-1).min() > 18
    # The elements fill exactly what their boundary encloses only if none is turned inside out.
    assert mesh.volumes().sum() == pytest.approx(np.abs(np.linalg.det(unshared - 19.5)).sum() / 6, rel=1e-6)


def test_interfaces_lie_on_the_true_surfaces(mesh):
    radius = np.linalg.norm(mesh.nodes, axis=1)
    for tag, inner, outer in zip((2, 3, 4, 5), (0, *SMALL.radii), SMALL.radii, strict=False):
        corners = radius[mesh.tets[mesh.tags == tag]]
        assert inner - 0.5 < corners.min() < corners.max() < outer + 0.5
        volume = mesh.volumes()[mesh.tags == tag].sum()
        assert volume == pytest.approx(4 / 3 * np.pi * (outer**3 - inner**3), rel=0.03)


@pytest.mark.parametrize("size", [2, 5, 8])
def test_a_skull_much_thinner_than_the_elements_does_not_leak(size):
    mesh = mesh_labels(Labels.of(Sphere(radii=(28, 30, 31.8, 38)).tissues()), size)
    inside, scalp = mesh.tets[mesh.tags <= Tissue.CSF], mesh.tets[mesh.tags == Tissue.SCALP]
    assert not np.intersect1d(inside, scalp).size


def test_a_burr_hole_stays_open():
    image = SMALL.tissues()
    labels = np.asarray(image.dataobj).copy()
    column = labels[38:43, 38:43, 40:]
    column[column == Tissue.SKULL] = Tissue.SCALP
    mesh = mesh_labels(Labels.of(nib.Nifti1Image(labels, image.affine)), 2)
    shared = np.intersect1d(mesh.tets[mesh.tags == Tissue.CSF], mesh.tets[mesh.tags == Tissue.SCALP])
    assert len(shared) >= 3
    assert np.linalg.norm(mesh.nodes[shared] - [0, 0, 30], axis=1).max() < 5


def test_a_uniform_field_dissipates_the_power_of_ohms_law(mesh):
    conductivity = np.random.default_rng(0).uniform(0.01, 2, len(mesh.tets))
    matrix, field = stiffness(mesh, conductivity), np.array([1.0, -2.0, 3.0])
    potential = mesh.nodes * 1e-3 @ field
    assert potential @ matrix @ potential == pytest.approx(14 * conductivity @ mesh.volumes() * 1e-9)
    assert abs(matrix - matrix.T).max() < 1e-12
    assert np.abs(matrix.sum(axis=1)).max() < 1e-10


def test_sources_read_a_uniform_field_exactly_and_from_grey_nodes_alone(mesh):
    samples = np.stack([SMALL.dipoles(eccentricity, 30)[0] for eccentricity in (0.1, 0.8, 0.99)], axis=1)
    weights, _ = source_weights(mesh, samples)
    np.testing.assert_allclose(weights @ (mesh.nodes * 1e-3), np.tile(np.eye(3), (30, 1)), atol=1e-9)
    assert np.isin(weights.indices, mesh.tets[mesh.tags == Tissue.GREY]).all()


def test_electrodes_attach_to_the_nearest_point_of_the_surface_that_vtk_finds(mesh):
    # Off the planes of symmetry, where two points are equally near.
    electrodes = SMALL.electrodes(50) * np.linspace(0.9, 1.15, 50)[:, None] + [0.1, 0.2, 0.3]
    weights, distance = electrode_weights(mesh, electrodes)
    faces, row = faces_of(mesh)
    surface = pyvista.PolyData.from_regular_faces(mesh.nodes, faces[np.bincount(row) == 1])
    _, nearest = surface.find_closest_cell(electrodes, return_closest_point=True)
    np.testing.assert_allclose(weights @ mesh.nodes, nearest, atol=1e-4)
    np.testing.assert_allclose(distance, np.linalg.norm(nearest - electrodes, axis=1), atol=1e-4)


def test_vtu_opens_in_vtk_with_positive_volumes_even_from_a_mirrored_image(tmp_path):
    export_mesh(SMALL.tissues(np.diag([-1, 1, 1, 1])), tmp_path / "head.vtu", resolution=4)
    grid = pyvista.read(tmp_path / "head.vtu").compute_cell_sizes()
    assert grid["Volume"].min() > 0
    assert grid["Volume"][grid["tissue"] == 2].sum() == pytest.approx(4 / 3 * np.pi * 28**3, rel=0.03)
    np.testing.assert_allclose(grid.bounds, [-38, 38] * 3, atol=0.7)


def test_msh_is_binary_gmsh_2_and_reads_back(mesh, tmp_path):
    export_mesh(mesh, tmp_path / "head.msh")
    assert (tmp_path / "head.msh").read_bytes().startswith(b"$MeshFormat\n2.2 1 8\n")
    again = read_mesh(tmp_path / "head.msh")
    np.testing.assert_array_equal(again.nodes, mesh.nodes)
    np.testing.assert_allclose(
        np.bincount(again.tags, again.volumes()), np.bincount(mesh.tags, mesh.volumes())
    )


@pytest.mark.parametrize(("name", "cause"), [("head.stl", "no mesh format"), ("absent/head.vtu", "no file")])
def test_export_refuses_a_path_it_cannot_serve(mesh, tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        export_mesh(mesh, tmp_path / name)


@pytest.mark.parametrize("share", [0, 0.001, 0.1, 0.5, 0.99])
def test_a_truncated_mesh_is_refused(mesh, tmp_path, share):
    export_mesh(mesh, path := tmp_path / "head.msh")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="damaged"):
        read_mesh(path)


def test_a_mesh_of_triangles_alone_is_refused(tmp_path):
    tags = {"gmsh:physical": [[1005]], "gmsh:geometrical": [[1005]]}
    sheet = meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])], cell_data=tags)
    meshio.gmsh.write(tmp_path / "skin.msh", sheet, "2.2")
    with pytest.raises(InputError, match="no tagged tetrahedra"):
        read_mesh(tmp_path / "skin.msh")
