import json
from dataclasses import replace

import meshio
import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from cortisource import InputError
from cortisource.headmodel import (
    TetMesh,
    Tissue,
    check_conductivity,
    export_mesh,
    lead_field,
    patch_lead_field,
)
from cortisource.simulation import Sphere, topography_errors

ECCENTRICITIES = (0.1, 0.5, 0.8, 0.9, 0.95, 0.98)
SMALL = Sphere(radii=(28, 30, 34, 38))
ELECTRODES, (POSITIONS, MOMENTS) = SMALL.electrodes(16), SMALL.dipoles(0.8, 30)
TURN = Rotation.from_rotvec([0.3, -0.9, 0.5]).as_matrix()


def solve_small(tissues=None, **changes):
    arguments = {"electrodes": ELECTRODES, "positions": POSITIONS, "orientations": MOMENTS, "resolution": 3}
    return lead_field(SMALL.tissues() if tissues is None else tissues, **arguments | changes)


def edited(edit):
    """Return the small sphere after ``edit(labels)``; its centre is voxel (40, 40, 40)."""
    image = SMALL.tissues()
    labels = np.asarray(image.dataobj).copy()
    edit(labels)
    return nib.Nifti1Image(labels, image.affine)


def sphere_errors(resolution, sphere=Sphere(), conductor=None, eccentricities=ECCENTRICITIES):  # noqa: B008
    """Return RDM and MAG, each (n_eccentricities, 100)."""
    dipoles = np.concatenate([sphere.dipoles(e, 100, seed=n) for n, e in enumerate(eccentricities)], axis=1)
    electrodes = sphere.electrodes(33)
    found = lead_field(conductor or sphere.tissues(), electrodes, *dipoles, resolution=resolution)
    return np.reshape(topography_errors(found, sphere.lead_field(electrodes, *dipoles)), (2, -1, 100))


@pytest.fixture(scope="module")
def default_errors():
    return sphere_errors("default")


@pytest.fixture(scope="module")
def plain():
    return solve_small()


@pytest.fixture(scope="module")
def small_mesh(tmp_path_factory):
    return export_mesh(SMALL.tissues(), tmp_path_factory.mktemp("mesh") / "small.msh", resolution=3)


def test_the_reference_sphere_is_matched_at_every_depth(default_errors):
    rdm, mag = default_errors
    assert np.median(rdm, axis=1).max() <= 0.01
    assert np.percentile(rdm, 95, axis=1).max() <= 0.05
    np.testing.assert_allclose(np.median(mag, axis=1), 1, atol=0.01)


@pytest.mark.slow
def test_the_error_falls_as_the_mesh_is_refined(default_errors):
    coarse, default, fine = sphere_errors(4)[0], default_errors[0], sphere_errors("fine")[0]
    assert np.median(fine) < 0.85 * np.median(default)
    assert np.median(default) < 0.6 * np.median(coarse)
    assert np.median(fine, axis=1).max() <= 0.01


def test_the_simnibs_sphere_is_matched_on_its_own_tetrahedra(data):
    content = meshio.gmsh.read(data / "reference/sphere3.msh")
    tags = content.get_cell_data("gmsh:physical", "tetra")
    mesh = TetMesh(content.points, content.get_cells_type("tetra"), np.where(tags == 3, Tissue.GREY, tags))
    rdm, mag = sphere_errors("default", Sphere((85, 90, 95), (0.33, 0.01, 0.43)), mesh, (0.2, 0.5, 0.8, 0.9))
    assert (np.median(rdm, axis=1) < [0.015, 0.015, 0.03, 0.04]).all()
    np.testing.assert_allclose(np.median(mag, axis=1), 1, atol=0.02)


@pytest.mark.parametrize(
    "axes",
    [np.diag([-1, 1, 1]), TURN @ np.diag([0.8, -1.1, 1.5]), np.array([[0, 1, 0.3], [0, 0, 1], [1, 0.2, 0]])],
    ids=["mirrored", "oblique and anisotropic", "permuted and sheared"],
)
def test_any_voxel_grid_gives_the_analytic_answer(axes):
    found = solve_small(SMALL.tissues(from_matvec(axes, [0.3, 40.1, -7.7])), resolution=2)
    rdm, mag = topography_errors(found, SMALL.lead_field(ELECTRODES, POSITIONS, MOMENTS))
    assert np.median(rdm) < 0.02
    assert np.median(mag) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("mirror", [1, -1])
def test_lead_field_is_unchanged_by_head_pose(mirror):
    image = edited(lambda labels: labels[42:60, 30:45, 35:50].fill(Tissue.WHITE))
    positions = np.abs(POSITIONS) * [-1, 1, 1]
    pose = from_matvec(mirror * TURN, [100, -30, 55])
    moved = solve_small(
        nib.Nifti1Image(image.dataobj, pose @ image.affine),
        electrodes=apply_affine(pose, ELECTRODES),
        positions=apply_affine(pose, positions),
        orientations=MOMENTS @ pose[:3, :3].T,
    )
    rdm, mag = topography_errors(moved, solve_small(image, positions=positions))
    assert rdm.max() < 0.002
    np.testing.assert_allclose(mag, 1, atol=0.002)


def test_a_hole_in_the_skull_raises_the_potential_on_its_own_side():
    def drill(labels):
        column = labels[:40, 35:46, 35:46]
        column[column == Tissue.SKULL] = Tissue.SCALP

    electrodes = 38.0 * np.r_[np.eye(3), -np.eye(3)]
    outward = np.array([[1.0, 0, 0], [-1, 0, 0]])
    found = solve_small(edited(drill), electrodes=electrodes, positions=22 * outward, orientations=outward)
    assert found[3, 1] > 2 * found[0, 0] > 0


def test_each_conductivity_is_set_by_its_name():
    values = {"grey": 0.2, "csf": 1.0, "skull": 0.03, "scalp": 0.6}
    truth = replace(SMALL, conductivities=list(values.values())).lead_field(ELECTRODES, POSITIONS, MOMENTS)
    rdm, mag = topography_errors(solve_small(conductivity=values, resolution=2), truth)
    assert np.median(rdm) < 0.02
    assert np.median(mag) == pytest.approx(1, abs=0.02)


def test_white_matter_is_a_shell_of_its_own():
    """By reciprocity, a dipole just outside a poorly conducting core gains up to half when tangential."""
    radius = np.linalg.norm(np.indices((81,) * 3) - 40, axis=0)
    image = edited(lambda labels: np.putmask(labels, radius < 6, Tissue.WHITE))
    pair = {"electrodes": [[0, 0, 38], [0, 0, -38]], "positions": [[9, 0, 0]], "orientations": [[0, 0, 1]]}
    found, without = (
        solve_small(image, **pair, conductivity={"white": w}, resolution=1.5) for w in (0.02, 0.33)
    )
    assert found[0, 0] / without[0, 0] == pytest.approx(1 + 0.31 / 0.68 * (6 / 9) ** 3, abs=0.02)


def test_the_reference_is_the_average_and_the_length_of_an_orientation_is_ignored(plain):
    np.testing.assert_allclose(plain.mean(axis=0), 0, atol=1e-9)
    np.testing.assert_allclose(solve_small(orientations=-7 * MOMENTS), -plain, atol=1e-9)


def test_the_order_of_the_electrodes_does_not_matter_and_one_may_repeat(plain):
    order = [5, 5, *range(15, -1, -1)]
    rdm, _ = topography_errors(solve_small(electrodes=ELECTRODES[order]), plain[order])
    assert rdm.max() < 1e-3


def test_islands_padding_and_a_fourth_axis_change_nothing(plain):
    image = edited(lambda labels: labels[:5, :5, :5].fill(Tissue.GREY))
    labels = np.pad(np.asarray(image.dataobj), [(3, 8), (0, 0), (0, 1)])[..., None].astype(np.float32)
    found = solve_small(nib.Nifti1Image(labels, image.affine @ from_matvec(np.eye(3), [-3, 0, 0])))
    np.testing.assert_allclose(found, plain, atol=1e-3 * np.abs(plain).max())


def test_the_border_of_the_image_is_an_insulating_cut():
    top = {"electrodes": ELECTRODES[:10], "positions": np.abs(POSITIONS)}
    cropped = solve_small(SMALL.tissues().slicer[2:-2, 2:-2, 25:-2], **top)
    np.testing.assert_allclose(cropped, solve_small(edited(lambda labels: labels[..., :25].fill(0)), **top))


def test_an_electrode_skips_a_closer_air_cavity_for_the_outside():
    sphere = Sphere(radii=(20, 22, 25, 38))
    image = sphere.tissues()
    np.asarray(image.dataobj)[35:46, 35:46, 67:72] = Tissue.AIR
    positions, sunk = POSITIONS / 2, np.r_[[[0, 0, 33]], ELECTRODES]
    found = solve_small(image, electrodes=sunk, positions=positions)
    expected = solve_small(image, electrodes=np.r_[[[0, 0, 38]], ELECTRODES], positions=positions)
    assert topography_errors(found, expected)[0].max() < 0.02


def test_a_source_in_a_speck_of_grey_matter_stays_where_it_is():
    def whiten(labels):
        labels[20:61, 20:61, 20:61][labels[20:61, 20:61, 20:61] == Tissue.GREY] = Tissue.WHITE
        labels[45, 43, 37] = Tissue.GREY

    source = {"positions": np.array([[5.0, 3, -3]]), "orientations": MOMENTS[:1]}
    found = solve_small(edited(whiten), **source, conductivity={"white": 0.33}, resolution=4)
    assert topography_errors(found, SMALL.lead_field(ELECTRODES, **source))[0] < 0.03


def test_a_patch_is_the_mean_of_its_samples(template_head):
    samples = np.stack([POSITIONS, POSITIONS / 2, POSITIONS[::-1]], axis=1)
    patches = replace(template_head.patches, samples=samples, normal=MOMENTS)
    found = patch_lead_field(replace(template_head, tissues=SMALL.tissues(), patches=patches), ELECTRODES)
    for axis, values in [(MOMENTS, found.gain), (np.tile([0.0, 1, 0], (30, 1)), found.field[..., 1])]:
        truth = np.mean([SMALL.lead_field(ELECTRODES, samples[:, n], axis) for n in range(3)], axis=0)
        assert np.linalg.norm(values - truth) < 0.02 * np.linalg.norm(truth)
    quality = json.loads(json.dumps(found.quality))
    assert quality["conductivities"] == {
        "white": 0.14,
        "grey": 0.33,
        "csf": 1.79,
        "skull": 0.01,
        "scalp": 0.43,
    }
    assert quality["residual"] < 1e-4


def test_progress_rises_from_0_to_1():
    reports = []
    solve_small(progress=lambda step, done: reports.append(done))
    assert reports == sorted(reports)
    assert (reports[0], reports[-1]) == (0, 1)


def test_a_given_mesh_may_be_numbered_and_wound_in_any_way(small_mesh):
    rng = np.random.default_rng(0)
    order = rng.permutation(len(small_mesh.nodes))
    tets = rng.permuted(np.argsort(order)[small_mesh.tets], axis=1)
    shuffled = TetMesh(np.r_[small_mesh.nodes[order], [[50, 50, 50]]], tets, small_mesh.tags.astype(int))
    assert topography_errors(solve_small(shuffled), solve_small(small_mesh))[0].max() < 1e-3


def test_further_tissues_of_a_mesh_conduct_as_in_simnibs(small_mesh):
    tags = np.array([0, 1, 2, 9, 8, 10])[small_mesh.tags]  # blood, spongy bone and muscle
    expected = solve_small(small_mesh, conductivity={"csf": 0.6, "skull": 0.025, "scalp": 0.16})
    assert (
        np.abs(solve_small(replace(small_mesh, tags=tags)) - expected).max() < 1e-3 * np.abs(expected).max()
    )


def test_both_kinds_of_bone_follow_the_skull_unless_they_are_named():
    assert check_conductivity({}, [7, 8])["compact_bone"] == pytest.approx(0.008)
    values = check_conductivity({"skull": 0.02, "compact_bone": 0.004}, [7, 8])
    assert (values["compact_bone"], values["spongy_bone"]) == pytest.approx((0.004, 0.05))


def test_a_users_tissue_needs_a_conductivity():
    with pytest.raises(InputError, match="Set tissue_51"):
        check_conductivity({}, [2, 51])
    assert check_conductivity({"tissue_51": 0.7}, [2, 51])["tissue_51"] == 0.7


def refuse_long_work(step, done):
    assert done == 0, f"'{step}' began before the input was refused"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"conductivity": {"gray": 0.3}}, "no tissue 'gray'. Use 'grey'"),
        ({"conductivity": {"eyes": 0.3}}, "no tissue 'eyes'"),
        ({"conductivity": {"skull": 0}}, "skull is 0"),
        ({"conductivity": {"skull": 10}}, "skull is 10"),
        ({"conductivity": {"csf": np.nan}}, "csf is nan"),
        ({"conductivity": {"scalp": "0.3"}}, "scalp is '0.3'"),
        ({"conductivity": [0.3, 0.006, 0.3]}, "does not name"),
        ({"resolution": "finest"}, "not a resolution"),
        ({"resolution": 0.002}, "not a resolution"),
        ({"electrodes": ELECTRODES / 1000}, "16 of 16 are more than 10 mm from the scalp"),
        ({"electrodes": np.r_[ELECTRODES, [[0, 0, 60]]]}, r"row 16: 22 mm"),
        ({"electrodes": ELECTRODES[:1]}, "at least 2"),
        ({"electrodes": ELECTRODES.T}, "shape"),
        ({"electrodes": np.r_[ELECTRODES, [[0, np.nan, 0]]]}, "row 16 is not finite"),
        ({"positions": np.r_[POSITIONS[1:], [[0, 0, 32]]]}, "row 29, at 0.0, 0.0, 32.0 mm, is in skull"),
        ({"positions": np.r_[POSITIONS[1:], [[0, 0, 29]]]}, "is in csf"),
        ({"positions": POSITIONS * 1e12}, "is in air"),
        ({"orientations": MOMENTS[1:]}, "29 for 30 positions"),
        ({"orientations": 0 * MOMENTS}, "row 0 is zero"),
        ({"tissues": np.zeros((9, 9, 9))}, "not an image"),
        ({"tissues": edited(lambda labels: labels[40, 40].fill(41))}, "the value 41"),
        ({"tissues": edited(lambda labels: labels.fill(0))}, "no grey matter"),
        ({"tissues": nib.Nifti1Image(np.full((30, 30, 30), 2.5), np.eye(4))}, "the value 2.5"),
        ({"tissues": nib.Nifti1Image(np.full((30, 30, 30), np.nan), np.eye(4))}, "the value nan"),
        ({"tissues": nib.Nifti1Image(np.full((9, 9, 9, 2), 2.0), np.eye(4))}, "shape"),
        ({"tissues": nib.Nifti1Image(SMALL.tissues().dataobj, np.diag([1e-3] * 3 + [1]))}, "millimetres"),
    ],
)
def test_bad_input_is_refused_before_meshing(changes, message):
    with pytest.raises(InputError, match=message):
        solve_small(**changes, progress=refuse_long_work)


def test_a_source_on_an_island_is_refused():
    image = edited(lambda labels: labels[:5, :5, :5].fill(Tissue.GREY))
    with pytest.raises(InputError, match="outside grey matter"):
        solve_small(image, positions=[[-38, -38, -38]], orientations=[[0, 0, 1]])


def test_a_given_mesh_refuses_what_it_cannot_hold(small_mesh):
    with pytest.raises(InputError, match="outside the grey matter of the mesh"):
        solve_small(small_mesh, positions=POSITIONS / 0.8 * 1.1)
    with pytest.raises(InputError, match="from the scalp"):
        solve_small(small_mesh, electrodes=1.5 * ELECTRODES)
    for changes, message in [
        ({"nodes": small_mesh.nodes / 1000}, "mm across"),
        ({"tets": small_mesh.tets + 1}, "nodes that it does not have"),
        ({"tets": small_mesh.tets[:, [0, 1, 2, 0]]}, "no volume"),
        ({"tags": small_mesh.tags[1:]}, "one tag for each"),
        ({"tags": np.maximum(small_mesh.tags, 3)}, "grey matter"),
    ]:
        with pytest.raises(InputError, match=message):
            solve_small(replace(small_mesh, **changes))
