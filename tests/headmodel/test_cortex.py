"""Surfaces, patches and areas, on shapes with known answers and on the template head."""

import json
import shutil

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from nibabel.affines import apply_affine, from_matvec
from scipy.sparse.csgraph import connected_components

from cortisource import InputError
from cortisource.atlases.files import package_file
from cortisource.atlases.template import cortical_surfaces
from cortisource.headmodel import read_head, write_head, write_mne_subject
from cortisource.headmodel.cortex import mesh
from cortisource.headmodel.cortex.extract import extract_surfaces
from cortisource.headmodel.cortex.inflate import inflate
from cortisource.headmodel.cortex.parcellation import brodmann_areas, medial_wall
from cortisource.headmodel.cortex.partition import partition
from cortisource.headmodel.grid import Grid


def sphere(radius, levels=5):
    shape = pv.Icosphere(radius, nsub=levels)
    return np.asarray(shape.points, float), shape.regular_faces


@pytest.mark.parametrize("first_axis", [1, -1])
def test_the_cortex_of_a_ball_lies_midway_and_faces_outward(first_axis):
    grid = Grid((50, 50, 50), from_matvec(np.diag([first_axis, 1, 1]), [70 - 25 * first_axis, -25, 5]))
    centre = np.array([70, 0, 30])
    tone = np.interp(np.linalg.norm(grid.points() - centre, axis=-1), [14.5, 15.5, 17.5, 18.5], [3, 2, 2, 1])
    sheet = extract_surfaces(tone.astype(np.float32), grid)
    assert np.abs(np.linalg.norm(sheet.mid - centre, axis=1) - 16.5).max() < 0.5
    assert np.linalg.norm(sheet.pial - centre, axis=1).mean() == pytest.approx(18, abs=0.4)
    assert np.sum(mesh.vertex_vectors(sheet.mid, sheet.faces) * (sheet.mid - centre), axis=1).min() > 0
    assert mesh.euler_characteristic(sheet.faces) == 2


def test_a_torus_has_a_handle():
    assert (
        mesh.euler_characteristic(pv.ParametricTorus().clean(tolerance=1e-6).triangulate().regular_faces) == 0
    )


def test_inflation_flattens_folds_and_calls_the_troughs_deep():
    vertices, faces = sphere(1.0)
    fold = np.sin(12 * vertices[:, 0])
    inflated, depth = inflate(vertices * (60 + 5 * fold[:, None]), faces)
    assert np.std(np.linalg.norm(inflated, axis=1)) < 0.5 * np.std(5 * fold)
    assert np.corrcoef(depth, fold)[0, 1] < -0.85


@pytest.mark.parametrize("seed", range(3))
def test_patches_are_connected_square_centimetres_around_any_gap(seed):
    vertices, faces = sphere(40.0)
    keep = np.abs(vertices @ mesh.unit(np.random.default_rng(seed).normal(size=3))) > 5
    graph, areas = mesh.vertex_graph(faces), mesh.vertex_areas(vertices, faces)
    patch = partition(graph, vertices, areas, keep)
    assert np.array_equal(patch >= 0, keep)
    assert patch.max() + 1 == pytest.approx(4 * np.pi * 40 * 35 / 100, abs=2)  # Archimedes' hat box
    assert np.abs(np.bincount(patch[keep], areas[keep]) - 100).max() < 30
    assert all(connected_components(graph[patch == p][:, patch == p])[0] == 1 for p in range(patch.max() + 1))


@pytest.mark.parametrize(("hemi", "side"), [("lh", -1), ("rh", 1)])
def test_textbook_places_have_their_brodmann_areas(hemi, side):
    places = {
        4: [36, -22, 60],
        17: [8, -85, 4],
        41: [44, -24, 10],
        10: [22, 64, 6],
        38: [40, 16, -34],
        13: [39, 0, 4],
    }
    assert brodmann_areas(np.array(list(places.values())) * [side, 1, 1], hemi).tolist() == list(places)


def test_the_medial_wall_covers_where_fsaverage_has_no_cortex(template_head):
    white, pial, _ = cortical_surfaces("lh")
    thickness = np.linalg.norm(pial - white, axis=1)
    wall = template_head.cortex["lh"].patch[: len(white)] < 0
    assert wall[thickness < 1].mean() > 0.9
    # FreeSurfer also gives a thickness to where its surfaces cross hippocampus and amygdala.
    medial_temporal = (white[:, 0] > -40) & (white[:, 2] < 10) & (np.abs(white[:, 1] + 18) < 28)
    assert wall[(thickness > 2) & ~medial_temporal].mean() < 0.002


def test_a_medial_wall_in_two_parts_is_left_out_whole():
    vertices, faces = sphere(1.0)
    # An ellipsoid that cuts the thalamus with one end and the hippocampus with its side.
    mni = vertices * [26, 45, 22] + [-28, -18, 6]
    wall = medial_wall(mni, faces, "lh")
    for place in ([-2, -18, 6], [-28, -18, -16]):
        assert wall[np.linalg.norm(mni - place, axis=1).argmin()]
    assert not wall[mni[:, 0] < -45].any()


def test_template_patches_are_on_their_own_side_in_grey_matter(template_head):
    patches = template_head.patches
    assert np.mean((patches.position[:, 0] < 0) == (patches.hemi == "lh")) > 0.995
    assert np.mean(patches.normal[patches.position[:, 2] > 72, 2]) > 0.5
    index = np.rint(apply_affine(np.linalg.inv(template_head.tissues.affine), patches.samples)).astype(int)
    assert np.all(template_head.labels[tuple(index.T)] == 2)
    assert connected_components(patches.adjacency)[0] == 2
    assert template_head.fiducials["lpa"][0] < -70 < 70 < template_head.fiducials["rpa"][0]


@pytest.fixture(scope="module")
def stored(template_head, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out") / "head"
    write_head(template_head, folder)
    return folder


def test_a_stored_head_comes_back_the_same(template_head, stored):
    head = read_head(stored.parent)
    assert np.array_equal(head.labels, template_head.labels)
    assert np.abs(head.t1.get_fdata() - template_head.t1.get_fdata()).max() < 0.002
    for name in ("hemi", "vertex", "position", "normal", "area", "brodmann", "samples"):
        assert np.array_equal(getattr(head.patches, name), getattr(template_head.patches, name))
    assert (head.patches.adjacency != template_head.patches.adjacency).nnz == 0
    assert np.array_equal(head.cortex["rh"].mid, template_head.cortex["rh"].mid)
    assert (head.quality, head.warnings) == (template_head.quality, template_head.warnings)
    assert (
        " ".join(pd.read_csv(stored / "patches.tsv", sep="\t"))
        == "patch hemi x y z nx ny nz area_mm2 brodmann"
    )


@pytest.mark.parametrize(
    "name", ["tissues.nii.gz", "arrays.npz", "lh.mid.surf.gii", "patches.tsv", "head.json"]
)
def test_a_truncated_head_is_refused(stored, tmp_path, name):
    folder = shutil.copytree(stored, tmp_path / "head")
    content = (folder / name).read_bytes()
    (folder / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match="damaged"):
        read_head(folder)


def test_a_head_of_a_newer_format_is_refused(tmp_path):
    (tmp_path / "head.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        read_head(tmp_path)


def test_an_edit_in_place_is_used_unless_it_takes_the_grey_matter_from_sources(
    template_head, stored, tmp_path
):
    folder = shutil.copytree(stored, tmp_path / "head")

    def relabel(old, new):
        edited = np.where(template_head.labels == old, new, template_head.labels).astype(np.uint8)
        nib.Nifti1Image(edited, template_head.tissues.affine).to_filename(folder / "tissues.nii.gz")
        return read_head(folder)

    head = relabel(1, 2)
    assert 1 not in head.labels
    assert "edited" in head.warnings[-1]
    with pytest.raises(InputError, match="--tissues"):
        relabel(2, 3)


def test_mne_maps_template_vertices_to_their_fsaverage_coordinates(template_head, tmp_path):
    write_mne_subject(template_head, tmp_path, "patient")
    white, pial = (
        nib.load(package_file("nilearn", f"nilearn/datasets/data/fsaverage5/{kind}_right.gii.gz")).agg_data(
            "pointset"
        )
        for kind in ("white", "pial")
    )
    found = mne.vertex_to_mni(np.arange(500), 1, "patient", tmp_path)
    np.testing.assert_allclose(found, (white + pial)[:500] / 2, atol=0.01)
