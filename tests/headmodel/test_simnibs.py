"""SimNIBS is not installed for these tests: its files are written here, to the layout of version 4.5."""

import json
import shutil
import sys
from dataclasses import replace

import h5py
import mne
import nibabel as nib
import numpy as np
import pytest
from forward_peers import scalp_electrodes
from nibabel.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage

from cortisource import InputError
from cortisource.errors import Problems
from cortisource.headmodel import (
    Tissue,
    export_mesh,
    patch_lead_field,
    read_head,
    read_simnibs_electrodes,
    read_simnibs_head,
    read_simnibs_lead_field,
    run_charm,
    write_head,
    write_mne_subject,
)
from cortisource.headmodel.cortex.mesh import unit, vertex_vectors
from cortisource.headmodel.fem.files import read_mesh
from cortisource.headmodel.fem.labels import Labels
from cortisource.headmodel.fem.meshing import mesh_labels
from cortisource.pipeline import load_settings
from cortisource.pipeline.checks.head import check_head
from cortisource.simulation import Sphere, topography_errors

SPHERE = Sphere(radii=(120, 122, 126, 130))
NAMES = ["Cz", "Fp1", "Fp2", "T7", "T8", "O1"]
FIDUCIALS = (
    "Fiducial,1,84,-40,Nz\nFiducial,0,-118,-30,Iz\nFiducial,-82,-18,-47,LPA\nFiducial,83,-18,-47,RPA\n"
)


def write_surface(path, points, faces):
    placeholder = GiftiCoordSystem(1, 3, np.diag([-1.0, 1, 1, 1]))
    arrays = [
        GiftiDataArray(faces.astype(np.int32), "triangle"),
        GiftiDataArray(points.astype(np.float32), "pointset", coordsys=placeholder),
    ]
    GiftiImage(darrays=arrays).to_filename(path)


@pytest.fixture(scope="module")
def m2m(template_head, tmp_path_factory):
    """The template head as charm would leave it, with compact bone, and muscle in the neck."""
    folder, head = tmp_path_factory.mktemp("simnibs") / "m2m_ernie", template_head
    for part in ("surfaces", "eeg_positions"):
        (folder / part).mkdir(parents=True)
    nib.Nifti1Image(head.t1.get_fdata(dtype=np.float32), head.t1.affine).to_filename(folder / "T1.nii.gz")
    labels = np.array([0, 1, 2, 3, 7, 5], np.float32)[head.labels]
    labels[..., :50][labels[..., :50] == 5] = 10
    labels[94:98, 100:140][labels[94:98, 100:140] == 3] = 9
    nib.Nifti1Image(labels[..., None] * 0.99999, head.tissues.affine).to_filename(
        folder / "final_tissues.nii.gz"
    )
    mesh = mesh_labels(Labels.of(head.tissues), 4)
    tags = np.where(
        mesh.tags == 4, 7, np.where((mesh.tags == 5) & (mesh.centres()[:, 2] < -118), 10, mesh.tags)
    )
    export_mesh(replace(mesh, tags=tags), folder / "ernie.msh")
    for hemi, cortex in head.cortex.items():
        pial = cortex.mid + unit(vertex_vectors(cortex.mid, cortex.faces))
        write_surface(folder / f"surfaces/{hemi}.central.gii", cortex.mid, cortex.faces[:, ::-1])
        write_surface(folder / f"surfaces/{hemi}.pial.gii", pial, cortex.faces[:, ::-1])
    (folder / "eeg_positions/Fiducials.csv").write_text(FIDUCIALS)
    return folder


@pytest.fixture(scope="module")
def head(m2m, tmp_path_factory):
    write_head(read_simnibs_head(m2m), folder := tmp_path_factory.mktemp("head"))
    return read_head(folder)


@pytest.mark.slow
def test_mne_finds_the_fiducials_of_simnibs_in_the_subject(head, tmp_path):
    write_mne_subject(head, tmp_path, "ernie")
    found = mne.coreg.Coregistration(None, "ernie", tmp_path).fiducials.get_positions()
    in_scanner = nib.affines.apply_affine(np.linalg.inv(head.scanner_to_surface), 1000 * found["lpa"])
    np.testing.assert_allclose(in_scanner, head.fiducials["lpa"], atol=1e-3)


@pytest.mark.slow
def test_an_m2m_folder_keeps_its_mesh_tissues_cortex_and_fiducials(head, m2m, template_head):
    np.testing.assert_array_equal(head.mesh.tets, read_mesh(m2m / "ernie.msh").tets)
    np.testing.assert_array_equal(head.fiducials["lpa"], [-82, -18, -47])
    np.testing.assert_allclose(
        np.bincount(head.labels.ravel())[1:], np.bincount(template_head.labels.ravel())[1:], rtol=0.01
    )
    for hemi, cortex in head.cortex.items():
        np.testing.assert_allclose(cortex.mid, template_head.cortex[hemi].mid, atol=1e-4)
        mine, outward = (
            head.patches.hemi == hemi,
            unit(vertex_vectors(cortex.mid, template_head.cortex[hemi].faces)),
        )
        assert np.median(np.vecdot(head.patches.normal[mine], outward[head.patches.vertex[mine]])) > 0.8


@pytest.mark.slow
def test_a_simnibs_head_is_solved_on_its_own_mesh(head):
    electrodes = scalp_electrodes(head, 20)
    found = patch_lead_field(head, electrodes)
    assert found.quality["elements"] == len(head.mesh.tets)
    assert {"compact_bone": 0.008, "muscle": 0.16}.items() <= found.quality["conductivities"].items()
    from_image = patch_lead_field(
        replace(head, mesh=None), electrodes, conductivity={"skull": 0.008}, resolution=4
    )
    assert np.median(topography_errors(found.gain, from_image.gain)[0]) < 0.1


def shift_mesh(folder):
    mesh = read_mesh(folder / "ernie.msh")
    export_mesh(replace(mesh, nodes=mesh.nodes + np.array([2, 12, -5])), folder / "ernie.msh")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "surfaces/rh.pial.gii").unlink(), "lacks surfaces/rh.pial.gii"),
        (lambda folder: (folder / "ernie.msh").unlink(), "lacks renamed.msh"),
        (lambda folder: (folder / "other.msh").touch(), "several meshes"),
        (lambda folder: (folder / "surfaces/lh.central.gii").write_text("<GIFTI"), "not a surface"),
        (shift_mesh, "ernie.msh: only"),
    ],
)
def test_a_broken_folder_is_refused_by_name(m2m, tmp_path, damage, message):
    damage(folder := shutil.copytree(m2m, tmp_path / "m2m_renamed"))
    with pytest.raises(InputError, match=message):
        read_simnibs_head(folder)


def test_the_real_test_mesh_of_simnibs_has_the_volumes_of_its_shells(data):
    mesh = read_mesh(data / "reference/sphere3.msh")
    volumes = np.cumsum(np.bincount(mesh.tags, np.abs(mesh.volumes()))[Tissue.CSF :])
    np.testing.assert_allclose(volumes, 4 / 3 * np.pi * np.array([85, 90, 95]) ** 3, rtol=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "ReferenceElectrode,0.5,-9,100,Cz\nElectrode,-29,84.25,-7,17\nFiducial,1,84,-40,Nz\n",
        "Type,x,y,z,dx,dy,dz,Name\r\nReferenceElectrode,0.5,-9,100,0,1,0,Cz\r\n"
        "Electrode,-29,84.25,-7,5,6,7,17\r\nFiducial,1,84,-40,Nz\r\nFiducial,0,-118,-30,Iz\r\n",
        "\ufeffReferenceElectrode;0,5;-9;100;Cz\n\nelectrode; -29 ;84,25;-7;17;;\nFiducial;1;84;-40;Nz",
    ],
)
def test_electrode_files_give_positions_never_directions(tmp_path, text):
    (tmp_path / "cap.csv").write_bytes(text.encode())
    cap = read_simnibs_electrodes(tmp_path / "cap.csv")
    assert {n: list(p) for n, p in cap.positions.items()} == {"Cz": [0.5, -9, 100], "17": [-29, 84.25, -7]}
    assert {n: list(p) for n, p in cap.fiducials.items()} == {"nasion": [1, 84, -40]}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Electrode,1,2,3", "line 2: it is not a position with a name"),
        ("Electrode,1,2,3,4,5,6", "line 2: it is not a position with a name"),
        ("Electrode,1,,3,Fz", "line 2: it lacks a coordinate"),
        ("Electrode,1,x,3,Fz", "line 2: 'x' is not a number"),
        ("Electrode,1,2,4,Cz", "line 2: Cz has a second position"),
        ("Fz,1,2,3", "line 2: 'Fz' is not a SimNIBS type"),
    ],
)
def test_a_bad_row_of_an_electrode_file_is_named(tmp_path, row, message):
    (tmp_path / "cap.csv").write_text(f"Electrode,1,2,3,Cz\n{row}\n")
    with pytest.raises(InputError, match=message):
        read_simnibs_electrodes(tmp_path / "cap.csv")


@pytest.fixture
def lead_field_file(template_head, tmp_path):
    """The field in a homogeneous, unbounded conductor of 1 A into each electrode and out of the reference."""
    nodes = np.concatenate([cortex.mid for cortex in template_head.cortex.values()])
    away = (nodes - SPHERE.electrodes(6)[:, None]) / 1000
    field = away / (4 * np.pi * 0.33 * np.linalg.norm(away, axis=-1, keepdims=True) ** 3)
    with h5py.File(path := tmp_path / "leadfield.hdf5", "w") as file:
        file["mesh_leadfield/nodes/node_coord"] = nodes
        stored = file.create_dataset("mesh_leadfield/leadfields/tdcs_leadfield", data=field[1:] - field[0])
        stored.attrs.update(electrode_names=np.array(NAMES, "S"), reference_electrode="Cz", field="E")
        stored.attrs["electrode_pos"] = SPHERE.electrodes(6)
    return path


def test_a_lead_field_becomes_the_potential_of_dipoles_for_the_named_channels(lead_field_file, template_head):
    found = read_simnibs_lead_field(lead_field_file, template_head, ["EEG T8-REF", "cz", "Fp1"])
    positions = read_simnibs_electrodes(lead_field_file).positions
    electrodes, patches = np.array([positions[name] for name in ("T8", "Cz", "Fp1")]), template_head.patches
    towards = (electrodes[:, None, None] - patches.samples) / 1000
    potential = np.vecdot(towards, patches.normal[:, None]) / np.linalg.norm(towards, axis=-1) ** 3
    expected = potential.mean(axis=-1) / (4 * np.pi * 0.33)
    np.testing.assert_allclose(found.gain, expected - expected.mean(axis=0), atol=1e-3)


def test_a_lead_field_that_does_not_fit_is_refused(lead_field_file, template_head):
    with pytest.raises(InputError, match="no electrode Pz"):
        read_simnibs_lead_field(lead_field_file, template_head, ["Cz", "Pz"])
    moved = replace(template_head.patches, samples=template_head.patches.samples + np.array([0, 13, 0]))
    with pytest.raises(InputError, match="from this head's cortex"):
        read_simnibs_lead_field(lead_field_file, replace(template_head, patches=moved), NAMES)
    with h5py.File(lead_field_file, "a") as file:
        file["mesh_leadfield/leadfields/tdcs_leadfield"].attrs["field"] = "J"
    with pytest.raises(InputError, match="not the electric field"):
        read_simnibs_lead_field(lead_field_file, template_head, NAMES)
    lead_field_file.write_bytes(lead_field_file.read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"):
        read_simnibs_lead_field(lead_field_file, template_head, NAMES)


@pytest.fixture
def install_charm(tmp_path, monkeypatch):
    """Empty the PATH, make a T1 with an awkward name, and return a function that installs a mock charm."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "-t1 $(of) me.nii.gz").touch()

    def install(body):
        (tmp_path / "bin/charm").write_text(f"#!{sys.executable}\nimport json, pathlib, sys\n{body}")
        (tmp_path / "bin/charm").chmod(0o755)

    return install


def test_a_missing_charm_is_explained(install_charm, tmp_path):
    with pytest.raises(InputError, match="Install SimNIBS 4"):
        run_charm("-t1 $(of) me.nii.gz", "out")
    assert not (tmp_path / "out").exists()


def test_charm_gets_the_t1_as_one_argument_and_its_result_is_never_overwritten(install_charm, tmp_path):
    install_charm(
        "folder = pathlib.Path('m2m_' + sys.argv[1]); folder.mkdir()\n"
        "(folder / (sys.argv[1] + '.msh')).write_text(json.dumps(sys.argv[2:]))"
    )
    folder = run_charm("-t1 $(of) me.nii.gz", "out")
    assert json.loads(next(folder.glob("*.msh")).read_text()) == [str(tmp_path / "-t1 $(of) me.nii.gz")]
    with pytest.raises(InputError, match="exists already"):
        run_charm("-t1 $(of) me.nii.gz", "out")


@pytest.mark.parametrize("kind", ["no qform", "no sform", "two forms", "mgz", "sheared"])
def test_charm_gets_an_image_that_it_accepts_in_the_same_coordinates(install_charm, tmp_path, kind):
    install_charm(
        "pathlib.Path('m2m_head').mkdir(); pathlib.Path('m2m_head/head.msh').write_text(sys.argv[-1])\n"
        "pathlib.Path('got.nii').write_bytes(pathlib.Path(sys.argv[2]).read_bytes())"
    )
    values = np.arange(120, dtype="f4").reshape(4, 5, 6)
    affine = np.array([[-1, 0, 0, 9], [0, 0.28, 0.96, -20], [0, -0.96, 0.28, 7], [0, 0, 0, 1]])
    affine[0, 1] = 0.5 * (kind == "sheared")
    image = (nib.MGHImage if kind == "mgz" else nib.Nifti1Image)(values, affine)
    if kind == "two forms":
        image.header.set_qform(np.eye(4), code=1)
    if kind == "no sform":
        image.set_qform(affine, code=1)
        image.set_sform(None, code=0)
    image.to_filename(t1 := tmp_path / ("t1.mgz" if kind == "mgz" else "t1.nii.gz"))
    check_head(load_settings(t1=t1, charm=True), problems := Problems(), align=False)
    if kind == "sheared":
        with pytest.raises(InputError, match="right angles"):
            problems.raise_any()
        return
    assert not problems
    assert (run_charm(t1, "out") / "head.msh").read_text() == "--forceqform"
    got = nib.load(tmp_path / "out/got.nii")
    np.testing.assert_array_equal(got.dataobj, values)
    np.testing.assert_allclose(got.get_qform(coded=True)[0], affine, atol=1e-5)


@pytest.mark.parametrize(
    ("body", "message"),
    [("sys.exit('qform and sform differ')", "status 1: qform and sform"), ("", "no mesh")],
)
def test_a_failure_of_charm_is_passed_on(install_charm, body, message):
    install_charm(body)
    with pytest.raises(InputError, match=message):
        run_charm("-t1 $(of) me.nii.gz", "out")
