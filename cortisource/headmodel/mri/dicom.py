"""Converts one DICOM series, in a folder or an archive, with dcm2niix."""

import glob
import gzip
import os
import re
import shutil
import signal
import subprocess
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from itertools import compress
from lzma import LZMAError
from pathlib import Path
from typing import IO

import numpy as np
from nibabel.affines import from_matvec
from nibabel.nifti1 import Nifti1Image
from scipy import ndimage

from cortisource._text import listing
from cortisource.errors import InputError

MAX_UNPACKED_BYTES, MAX_FILES = 4 * 2**30, 50_000
_ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.xz", ".tar.bz2")
_MIN_SLICES = 20  # fewer is a localiser
_SERIES = "series_*/uid_*"
_RESAMPLED = re.compile("_Tilt|_Eq")


def is_series(path: Path) -> bool:
    """Say whether a path stands for a DICOM series: a folder, an archive, or one file of the series."""
    if path.is_dir():
        return True
    with path.open("rb") as file:
        return path.name.lower().endswith(_ARCHIVES) or file.read(132)[128:] == b"DICM"


def convert(path: Path, scratch: Path) -> Path:
    """Write the series as NIfTI into an empty folder and return that file. No header text is carried on."""
    source, wanted = path, _SERIES
    if path.is_file() and path.name.lower().endswith(_ARCHIVES):
        source = _unpack(path, scratch / "unpacked")
    elif path.is_file():
        _dcm2niix(path, path, scratch / "one", "-s", "y")
        if not (own := sorted((scratch / "one").glob(f"{_SERIES}/*.nii"))):
            raise InputError(
                path, "it is damaged, or holds no DICOM image", "Give another file of the series"
            )
        source, wanted = path.parent, glob.escape(str(own[0].parent.relative_to(scratch / "one")))
    log = _dcm2niix(path, source, scratch / "all")
    files = sorted((scratch / "all").glob(f"{wanted}/*.nii"))
    volumes = [
        file for file in files if not _RESAMPLED.search(file.name) and min(_shape(file)) >= _MIN_SLICES
    ]
    if not volumes:
        raise InputError(path, "it holds no DICOM volume", "Give a folder with one series, or a NIfTI file")
    if len(volumes) > 1:
        cause = f"it holds several volumes ({listing(file.parents[1].name for file in volumes)})"
        raise InputError(path, cause, "Give one file of the series that you mean, or a folder with it alone")
    # What dcm2niix has to say of a volume stands between the line that names it and that of the one before.
    said = log.partition(f" DICOM as {volumes[0].with_suffix('')} (")[0].rpartition(" DICOM as ")[2].lower()
    if "missing images" in said:
        raise _incomplete(path)
    resampled = sorted(filter(lambda f: _RESAMPLED.search(f.name), volumes[0].parent.glob("*.nii")))
    if not resampled and "interslice distance varies" not in said:
        return volumes[0]
    # dcm2niix corrects a tilt and uneven slices too, but can shift the result by centimetres.
    _dcm2niix(path, source, scratch / "sorted", "-r", "y", name="%r_%b")
    series = scratch / "sorted" / volumes[0].parent.relative_to(scratch / "all")
    for number, file in enumerate(sorted(series.glob("*"))):
        _dcm2niix(path, file, scratch / "slices", "-s", "y", name=str(number))
    slices = [Nifti1Image.from_filename(f) for f in (scratch / "slices").rglob("*.nii") if _shape(f)[2] == 1]
    if len(slices) >= _MIN_SLICES:
        _stacked(path, slices).to_filename(scratch / "stacked.nii")
        return scratch / "stacked.nii"
    if not resampled:
        raise InputError(path, "its frames are unevenly spaced", "Export one file for each slice")
    return resampled[-1]


def _dcm2niix(path: Path, source: Path, out: Path, *options: str, name: str = "image") -> str:
    """Write into a folder for each series, and return the messages."""
    import dcm2niix

    out.mkdir(exist_ok=True)
    layout = ["-f", f"series_%s/uid_%j/{name}", "-o", str(out)]
    command = [dcm2niix.bin, "-g", "i", "-b", "n", "-z", "n", "-d", "9", *options, *layout]
    result = subprocess.run(
        [*command, str(source.absolute())], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
    )
    if result.returncode < 0:
        cause = f"dcm2niix was stopped while reading it ({signal.strsignal(-result.returncode)})"
        raise InputError(path, cause, "Export the series again, or give a NIfTI file")
    return os.fsdecode(result.stdout)


def _shape(file: Path) -> tuple[int, ...]:
    return (*Nifti1Image.from_filename(file).shape, 1)[:3]


def _incomplete(path: Path) -> InputError:
    return InputError(path, "slices of the DICOM series are missing", "Export the whole series again")


def _stacked(path: Path, slices: list[Nifti1Image]) -> Nifti1Image:
    """Interpolate parallel slices, each where its own header puts it, onto one rectangular grid."""
    # A series may start with a picture of where its slices lie.
    planes = np.array([[*image.affine[:3, :2].ravel(), *image.shape[:2]] for image in slices])
    usual = np.abs(planes - np.median(planes, axis=0)).max(axis=1) < 1e-3
    if usual.sum() < max(_MIN_SLICES, len(slices) - 3):
        raise InputError(path, "its slices are not parallel", "Export one stack of slices")
    slices = list(compress(slices, usual))
    axes, size = slices[0].affine[:3, :2], np.array(slices[0].shape[:2])
    normal = np.cross(*axes.T)
    frame = np.c_[axes, normal / np.linalg.norm(normal)]
    corners = np.array([np.linalg.solve(frame, image.affine[:3, 3]) for image in slices])
    heights, order = np.unique(corners[:, 2].round(3), return_index=True)
    gaps, start, spread = np.diff(heights), corners.min(axis=0), np.ptp(corners[:, :2], axis=0)
    if len(heights) < _MIN_SLICES or (spread > 2 * size).any():
        raise InputError(path, "its slices do not form one stack", "Export one stack of slices")
    # Where the spacing changes on purpose, it stays changed.
    if (gaps > 1.75 * np.maximum(np.r_[0, gaps[:-1]], np.r_[gaps[1:], 0])).any():
        raise _incomplete(path)

    shape = tuple(size + np.ceil(spread - 1e-3).astype(int))
    pixels = [slices[k].get_fdata(dtype=np.float32).reshape(size) for k in order]
    air = min(plane.min() for plane in pixels)
    shifted = [
        ndimage.affine_transform(plane, np.eye(2), offset, shape, order=1, mode="grid-constant", cval=air)
        for plane, offset in zip(pixels, (start - corners[order])[:, :2], strict=True)
    ]
    step = max(np.quantile(gaps, 0.1), gaps.mean() / 4)
    between = np.interp(np.arange(heights[0], heights[-1] + step / 100, step), heights, range(len(heights)))
    values = np.empty((*shape, len(between)), np.float32, order="F")
    for k, at in enumerate(between):
        values[..., k] = (1 - at % 1) * shifted[int(at)] + at % 1 * shifted[int(np.ceil(at))]
    return Nifti1Image(values, from_matvec(frame * [1, 1, step], frame @ start))


def _unpack(archive: Path, folder: Path) -> Path:
    """Copy out the regular files under plain numbers, so that no name in the archive is used as a path."""
    folder.mkdir()
    total = 0
    try:
        for number, (size, content) in enumerate(_members(archive)):
            total += size
            if total > MAX_UNPACKED_BYTES or number >= MAX_FILES:
                cause = f"it unpacks to over {MAX_UNPACKED_BYTES >> 30} GB or {MAX_FILES} files"
                raise InputError(archive, cause, "Give a folder with the one series alone")
            with content, (folder / f"{number}.dcm").open("wb") as file:
                shutil.copyfileobj(content, file)
    except RuntimeError as error:
        cause = "the archive has a password, or a compression that cannot be read"
        raise InputError(archive, cause, "Unpack it, and give the folder") from error
    except (tarfile.TarError, zipfile.BadZipFile, EOFError, LZMAError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(archive, "the archive is damaged or cut short", "Copy it again") from error
    return folder


def _members(archive: Path) -> Iterator[tuple[int, IO[bytes]]]:
    """Yield each file with its stated size, beyond which neither library reads."""
    if zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    yield entry.file_size, zipped.open(entry)
    else:
        with tarfile.open(archive) as tar:
            for member in tar:
                if member.isfile() and (content := tar.extractfile(member)):
                    yield member.size, content
