"""SimNIBS's head models: reading an m2m folder, and making one with ``charm``."""

import shutil
import subprocess
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.gifti import GiftiImage
from nibabel.nifti1 import Nifti1Image
from nibabel.orientations import io_orientation, ornt_transform
from scipy import ndimage

from cortisource._text import listing
from cortisource._types import HEMIS, Array, Hemi, Progress, no_progress
from cortisource.errors import InputError
from cortisource.headmodel.build import make_head
from cortisource.headmodel.cortex.mesh import Surfaces, outward
from cortisource.headmodel.fem.checks import check_has_grey
from cortisource.headmodel.fem.conductivity import tissue_name
from cortisource.headmodel.fem.files import read_mesh
from cortisource.headmodel.fem.mesh import TetMesh
from cortisource.headmodel.grid import Grid, look_up
from cortisource.headmodel.model import Head, Tissue
from cortisource.headmodel.mri.dicom import is_series
from cortisource.headmodel.mri.volume import read_volume
from cortisource.headmodel.simnibs_eeg import read_simnibs_electrodes

_REMEDY = "Give the m2m folder of a finished charm run (SimNIBS 4)"
_AS_SKULL, _AS_SCALP = (7, 8), (6, 10, 11, 12)  # the two kinds of bone; eyes, muscle, cartilage and fat
_MIN_AGREEMENT = 0.6  # share of the mesh's grey matter, and of the cortex, that lies in grey voxels
_MAX_SHEAR_MM = 0.5
_SUBJECT = "head"  # charm names files after its subject, so the patient's name is kept out of it


def read_simnibs_head(folder: str | PathLike[str], *, progress: Progress = no_progress) -> Head:
    """Return the head of a SimNIBS 4 m2m folder, with its tissues, cortex, fiducials and tetrahedra.

    The lead field of this head is solved on its own mesh, with all of SimNIBS's tissues. `Head.tissues` has
    them merged into five, for pictures and for fitting electrodes.

    Parameters
    ----------
    folder : path
        The m2m folder.
    progress : callable, optional
        It is called with the step under way and the share of the job that is done.

    Returns
    -------
    Head
    """
    folder = Path(folder)
    mesh_path = check_simnibs_folder(folder)
    progress("Reading the SimNIBS head", 0)
    mesh, tissues = read_mesh(mesh_path), _five_tissues(folder / "final_tissues.nii.gz")
    surfaces = {hemi: _hemisphere(folder / "surfaces", hemi) for hemi in HEMIS}
    check_has_grey(mesh, str(mesh_path))
    grey = mesh.select(mesh.tags == Tissue.GREY)
    _check_in_grey(mesh_path, tissues, grey.centres(), np.abs(grey.volumes()))
    for hemi, sheet in surfaces.items():
        _check_in_grey(folder / f"surfaces/{hemi}.central.gii", tissues, sheet.mid)
    marks = folder / "eeg_positions" / "Fiducials.csv"
    fiducials = read_simnibs_electrodes(marks).fiducials if marks.is_file() else {}

    head = make_head(folder / "T1.nii.gz", tissues=tissues, surfaces=surfaces, progress=progress)
    return replace(
        head,
        mesh=mesh,
        fiducials=dict(fiducials) if set(fiducials) == set(head.fiducials) else head.fiducials,
        quality={**head.quality, "source": "simnibs", "simnibs_tissue_volumes_ml": _volumes(mesh)},
    )


def check_simnibs_folder(folder: Path) -> Path:
    """Make sure that an m2m folder has the files of a head, and return its mesh file."""
    if not folder.is_dir():
        raise InputError(folder, "it is not a folder", _REMEDY)
    needed = ["T1.nii.gz", "final_tissues.nii.gz"]
    needed += [f"surfaces/{hemi}.{kind}.gii" for hemi in HEMIS for kind in ("central", "pial")]
    if missing := [name for name in needed if not (folder / name).is_file()]:
        raise InputError(folder, f"it lacks {listing(missing)}", _REMEDY)
    return _mesh_path(folder)


def run_charm(
    t1: str | PathLike[str], out: str | PathLike[str], *, t2: str | PathLike[str] | None = None
) -> Path:
    """Run SimNIBS's ``charm``, which takes an hour or two.

    Parameters
    ----------
    t1 : path
        A NIfTI or MGZ file, or a DICOM series. If charm would not take it as it is, it gets a copy in the
        same scanner coordinates.
    out : path
        The folder in which it runs. What it prints goes to ``charm.log`` there. An earlier result is never
        overwritten.
    t2 : path, optional
        An image of the same head.

    Returns
    -------
    pathlib.Path
        The m2m folder, for `read_simnibs_head`.
    """
    out = Path(out)
    if (program := shutil.which("charm")) is None:
        remedy = (
            "Install SimNIBS 4, which is not on PyPI, and put its bin folder on the PATH; "
            "or build the head from the T1 without SimNIBS"
        )
        raise InputError("charm", "this program of SimNIBS was not found", remedy)
    images = [Path(image).absolute() for image in (t1, t2) if image is not None]
    copies = [copy_for_charm(image, role) for image, role in zip(images, ("T1", "T2"), strict=False)]
    result, log = out / f"m2m_{_SUBJECT}", out / "charm.log"
    if result.exists():
        raise InputError(result, "it exists already", "Read that head, or choose another folder")
    try:
        out.mkdir(parents=True, exist_ok=True)
        with log.open("wb") as stream, TemporaryDirectory() as scratch:
            command = [str(Path(program).absolute()), _SUBJECT]
            for number, (image, copy) in enumerate(zip(images, copies, strict=True), 1):
                command.append(str(image if copy is None else Path(scratch, f"T{number}.nii")))
                if copy is not None:
                    copy.to_filename(command[-1])
            # The two forms of a copy differ by rounding, which is too much for charm.
            command += ["--forceqform"] * any(copy is not None for copy in copies)
            status = subprocess.call(command, cwd=out, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream)
    except OSError as error:
        cause = f"charm could not be run here ({error.strerror})"
        raise InputError(out, cause, "Check the folder and the installation of SimNIBS") from error
    if status or not (result / f"{_SUBJECT}.msh").is_file():
        last = listing(log.read_text("utf-8", "replace").strip().splitlines()[-1:]) or "no message"
        raise InputError(images[0], f"charm made no mesh (exit status {status}: {last})", f"See {log}")
    return result


def copy_for_charm(path: Path, role: str) -> Nifti1Image | None:
    """Return the image as a NIfTI whose qform equals its sform, as charm needs it; None if it is one."""
    named = path.is_file() and path.name.endswith((".nii", ".nii.gz"))
    try:
        volume = read_volume(path, role)
    except InputError:
        if named:
            return None  # the check of a T1 says what is wrong with it, and so does charm
        raise
    own: Any = None if is_series(path) else nib.load(path)
    if named and own and own.header["qform_code"] and np.array_equal(own.get_qform(), own.get_sform()):
        return None
    copy = Nifti1Image(volume.values, volume.grid.affine)
    if own is not None:  # surface RAS, in which a trans ends, depends on the order of the voxels
        copy = copy.as_reoriented(ornt_transform(io_orientation(copy.affine), io_orientation(own.affine)))
    affine = copy.affine.copy()
    copy.set_qform(affine, code="scanner")
    if np.abs((copy.get_qform() - affine)[:3, :3] * copy.shape).max() > _MAX_SHEAR_MM:
        cause = "its axes are not at right angles, which charm cannot take"
        raise InputError(path, cause, "Resample it onto a rectangular grid, or leave out --charm")
    copy.set_sform(copy.get_qform(), code="scanner")
    copy.header.set_xyzt_units("mm")
    return copy


def _mesh_path(folder: Path) -> Path:
    """Return ``<id>.msh``, or the only mesh of a folder that has been renamed."""
    named = folder / f"{folder.resolve().name.removeprefix('m2m_')}.msh"
    found = [named] if named.is_file() else sorted(p for p in folder.glob("*.msh") if p.name[0] != ".")
    if not found:
        raise InputError(folder, f"it lacks {named.name}", _REMEDY)
    if len(found) > 1:
        cause = f"it has several meshes ({listing(path.name for path in found)})"
        raise InputError(folder, cause, f"Name the head mesh {named.name}")
    return found[0]


def _five_tissues(path: Path) -> Nifti1Image:
    """Merge the labels. Blood and the user's own labels join the nearest of CSF, skull and scalp."""
    volume = read_volume(path, "tissue image")
    labels = np.rint(volume.values)
    labels[np.isin(labels, _AS_SKULL)] = Tissue.SKULL
    labels[np.isin(labels, _AS_SCALP)] = Tissue.SCALP
    if (other := ~np.isin(labels, list(Tissue))).any():
        hosts = np.isin(labels, (Tissue.CSF, Tissue.SKULL, Tissue.SCALP))
        if not hosts.any():
            raise InputError(path, "it has no CSF, skull or scalp", _REMEDY)
        nearest = ndimage.distance_transform_edt(~hosts, return_distances=False, return_indices=True)
        labels[other] = labels[tuple(nearest[:, other])]
    return volume.grid.image(labels.astype(np.uint8))


def _hemisphere(folder: Path, hemi: Hemi) -> Surfaces:
    (mid, faces), (pial, _) = (_surface(folder / f"{hemi}.{kind}.gii") for kind in ("central", "pial"))
    if mid.shape != pial.shape:
        cause = f"it has {len(pial)} vertices and the central surface {len(mid)}"
        raise InputError(folder / f"{hemi}.pial.gii", cause, _REMEDY)
    return Surfaces(mid, pial, outward(mid, faces))


def _surface(path: Path) -> tuple[Array, Array]:
    """Read the arrays by their intent. The transform in the file is a placeholder, and is not applied."""
    try:
        points, faces = map(np.asarray, GiftiImage.from_filename(path).agg_data(("pointset", "triangle")))
        whole = points.shape[1:] == faces.shape[1:] == (3,) and 0 <= faces.min() <= faces.max() < len(points)
    except Exception:  # nibabel passes on whatever its XML, Base64 and zlib decoders raise
        whole = False
    if not whole or not np.isfinite(points).all():
        raise InputError(path, "it is damaged, or not a surface", _REMEDY)
    return points.astype(float), faces.astype(np.int64)


def _check_in_grey(path: Path, tissues: Nifti1Image, points: Array, weights: Array | None = None) -> None:
    """Refuse a file from another head or in another frame."""
    in_grey = look_up(np.asarray(tissues.dataobj), Grid.of(tissues), points) == Tissue.GREY
    if (share := np.average(in_grey, weights=weights)) < _MIN_AGREEMENT:
        cause = f"only {share:.0%} of its grey matter is grey in final_tissues.nii.gz"
        raise InputError(path, cause, "Take all the files from one charm run, and leave their frame as it is")


def _volumes(mesh: TetMesh) -> dict[str, float]:
    millilitres = np.bincount(mesh.tags, np.abs(mesh.volumes())) / 1000
    return {tissue_name(int(tag)): round(float(millilitres[tag]), 1) for tag in np.flatnonzero(millilitres)}
