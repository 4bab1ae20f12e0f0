"""Converts one DICOM series, in a folder or an archive, with dcm2niix."""

import gzip
import shutil
import subprocess
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from lzma import LZMAError
from pathlib import Path
from typing import IO

import nibabel as nib

from cortisource.errors import InputError

MAX_UNPACKED_BYTES, MAX_FILES = 4 * 2**30, 50_000
_ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.xz", ".tar.bz2")
_MIN_SLICES = 20  # fewer is a localiser


def is_series(path: Path) -> bool:
    """Say whether a path stands for a DICOM series: a folder, an archive, or one file of the series."""
    if path.is_dir():
        return True
    with path.open("rb") as file:
        return path.name.lower().endswith(_ARCHIVES) or file.read(132)[128:] == b"DICM"


def convert(path: Path, scratch: Path) -> Path:
    """Write the series as NIfTI into an empty folder and return that file. No header text is carried on."""
    import dcm2niix

    source = path if path.is_dir() else path.parent
    if path.is_file() and path.name.lower().endswith(_ARCHIVES):
        source = _unpack(path, scratch / "unpacked")
    options = ["-g", "i", "-b", "n", "-z", "n", "-d", "9", "-f", "series_%s", "-o", str(scratch)]
    result = subprocess.run([dcm2niix.bin, *options, str(source.resolve())], capture_output=True, check=False)
    if b"Missing images" in result.stdout + result.stderr or b"Interslice distance varies" in result.stdout:
        raise InputError(path, "slices of the DICOM series are missing", "Export the whole series again")
    files = sorted(scratch.glob("*.nii"))
    # Of a CT with a tilted gantry, dcm2niix writes a sheared and a corrected image.
    files = [file for file in files if "_Tilt" in file.name] or files
    volumes = [file for file in files if min(getattr(nib.load(file), "shape", ())[:3]) >= _MIN_SLICES]
    if not volumes:
        raise InputError(path, "it holds no DICOM volume", "Give a folder with one series, or a NIfTI file")
    if len(volumes) > 1:
        names = ", ".join(file.stem for file in volumes)
        raise InputError(
            path, f"it holds several volumes ({names})", "Give a folder with the one series alone"
        )
    return volumes[0]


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
