"""Reads a three-dimensional image from NIfTI, MGZ or DICOM, and refuses what cannot be trusted."""

import math
import tempfile
import zlib
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.arrayproxy import is_proxy
from nibabel.filebasedimages import ImageFileError
from nibabel.freesurfer.mghformat import MGHError, MGHImage
from nibabel.nifti1 import Nifti1Header, Nifti1Pair
from nibabel.openers import ImageOpener
from nibabel.orientations import aff2axcodes, apply_orientation, inv_ornt_aff, io_orientation
from nibabel.spatialimages import HeaderDataError, SpatialImage

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel.grid import Grid
from cortisource.headmodel.mri import dicom

ImageSource: TypeAlias = str | PathLike[str] | SpatialImage

MAX_VOXELS = 800**3
_MAX_HEADER = 64 * 2**20
_MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    KeyError,
    OverflowError,
    zlib.error,
    ImageFileError,
    HeaderDataError,
    MGHError,
)


@dataclass(frozen=True, eq=False)
class Volume:
    """An image with its axes in the order nearest to RAS. `name` is how errors refer to it."""

    name: str
    values: Array
    grid: Grid
    scanner_to_surface: Array
    notes: tuple[str, ...]


def read_volume(source: ImageSource, role: str) -> Volume:
    """Read an image; `role` says what it is meant to be, such as "T1" or "lesion mask"."""
    if isinstance(source, SpatialImage):
        return _volume(source, source.get_filename() or f"the {role}", role)
    path = Path(source)
    try:
        series = dicom.is_series(path)
    except FileNotFoundError:
        raise InputError(path, f"the {role} does not exist", "Check the path") from None
    except OSError as error:
        raise InputError(path, f"it cannot be opened ({error.strerror})", "Check the path") from None
    if series:
        with tempfile.TemporaryDirectory() as folder:
            return _load(dicom.convert(path, Path(folder)), str(path), role)
    return _load(path, str(path), role)


def _load(path: Path, name: str, role: str) -> Volume:
    try:
        _check_header_length(path)
        return _volume(nib.load(path), name, role)
    except InputError:
        raise
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0] or type(error).__name__
        remedy = f"Give the {role} as a whole NIfTI or MGZ file, or as a folder of DICOM files"
        raise InputError(name, f"it is damaged, truncated or not an image ({reason})", remedy) from error


def _check_header_length(path: Path) -> None:
    """The extensions of a NIfTI header are loaded with it, however long it says that they are."""
    with ImageOpener(str(path)) as file:
        start = file.read(Nifti1Header.sizeof_hdr)
    if (
        Nifti1Header.may_contain_header(start)
        and Nifti1Header(start, check=False)["vox_offset"] > _MAX_HEADER
    ):
        raise ValueError(f"its header claims over {_MAX_HEADER >> 20} MB")


def _check_length(image: Any) -> None:
    """Refuse voxels that are missing or fail their checksum, before they are allocated. nibabel does not."""
    if not (is_proxy(image.dataobj) and (name := image.get_filename())):
        return
    claimed = image.dataobj.offset + math.prod(map(int, image.shape)) * image.get_data_dtype().itemsize
    present = 0
    with ImageOpener(name) as file:
        while present < claimed + _MAX_HEADER and (chunk := file.read(2**22)):
            present += len(chunk)
    if present < claimed:
        raise EOFError(f"it has {present} of the {claimed} bytes that its header states")


def _volume(image: Any, name: str, role: str) -> Volume:
    if not isinstance(image, Nifti1Pair | MGHImage):
        cause = f"its format ({type(image).__name__}) is not a volume whose left and right are certain"
        raise InputError(name, cause, "Convert the original DICOM series to NIfTI")
    shape = tuple(int(n) for n in image.shape)
    if len(shape) < 3 or min(shape[:3]) < 2 or np.prod(shape[3:]) != 1:
        raise InputError(name, f"its shape is {shape}, not that of one volume", f"Give one 3-D {role}")
    if np.prod(shape, dtype=float) > MAX_VOXELS:
        raise InputError(
            name, f"its {shape} voxels exceed the limit of 800³", "Resample it to 0.5 mm or coarser"
        )
    if image.get_data_dtype().kind not in "buif":
        raise InputError(name, "its voxels are colours or complex numbers", "Give a grey-level image")
    _check_length(image)
    affine, notes = _affine(image, name, role)
    values = np.asarray(image.dataobj).astype(np.float32).reshape(shape[:3])
    values[~np.isfinite(values)] = 0
    order = io_orientation(affine)
    values = np.ascontiguousarray(apply_orientation(values, order))
    grid = Grid(values.shape, affine @ inv_ornt_aff(order, shape[:3]))
    return Volume(name, values, grid, _scanner_to_surface(shape[:3], affine), notes)


def _affine(image: Any, name: str, role: str) -> tuple[Array, tuple[str, ...]]:
    affine, notes = np.array(image.affine, float), []
    if isinstance(image, Nifti1Pair):
        (sform, has_sform), (qform, has_qform) = image.get_sform(coded=True), image.get_qform(coded=True)
        if not has_sform and not has_qform:
            cause = "its header has neither a qform nor an sform, so left and right are unknown"
            raise InputError(name, cause, "Convert it again from DICOM")
        if has_sform and has_qform:
            notes = _compare_forms(sform, qform, image.shape[:3], role)
        affine[:3] *= _MM_PER_UNIT.get(image.header.get_xyzt_units()[0], 1.0)
    if not np.isfinite(affine).all() or abs(np.linalg.det(affine)) < 1e-12:
        raise InputError(name, "the affine in its header is not valid", "Convert it again from DICOM")
    return affine, tuple(notes)


def _compare_forms(sform: Array, qform: Array, shape: tuple[int, ...], role: str) -> list[str]:
    corners = np.argwhere(np.ones((2, 2, 2))) * shape
    gap = np.linalg.norm(apply_affine(sform, corners) - apply_affine(qform, corners), axis=1).max()
    if gap < 0.1:
        return []
    note = f"The qform and the sform of the {role} differ by up to {gap:.1f} mm. The sform was used."
    if np.linalg.det(sform) * np.linalg.det(qform) < 0:
        note += " They are MIRROR IMAGES of each other: confirm left and right before trusting any result."
    return [note]


def _scanner_to_surface(shape: tuple[int, ...], affine: Array) -> Array:
    """Return the map to the surface RAS that FreeSurfer has, or would make, for this image."""
    conformed = (
        len(set(shape)) == 1 and np.ptp(voxel_sizes(affine)) < 1e-3 and aff2axcodes(affine) == ("L", "I", "A")
    )
    result = np.eye(4)
    if conformed:
        result[:3, :3] = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]]) @ np.linalg.inv(
            affine[:3, :3] / voxel_sizes(affine)
        )
    result[:3, 3] = -result[:3, :3] @ apply_affine(affine, np.array(shape) / 2)
    return result
