"""Converts one DICOM series, in a folder or an archive, with dcm2niix."""

import shutil
import subprocess
import tarfile
import zipfile
import zlib
from lzma import LZMAError
from pathlib import Path

import nibabel as nib

from cortisource.errors import InputError

_ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.xz", ".tar.bz2")
_MIN_SLICES = 20  # fewer is a localiser


def is_series(path: Path) -> bool:
    """Say whether a path stands for a DICOM series: a folder, an archive, or one file of the series."""
    if path.is_dir() or path.name.lower().endswith(_ARCHIVES):
        return True
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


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
    try:
        if zipfile.is_zipfile(archive):
            with zipfile.ZipFile(archive) as zipped:
                for number, entry in enumerate(e for e in zipped.infolist() if not e.is_dir()):
                    (folder / f"{number}.dcm").write_bytes(zipped.read(entry))
        else:
            with tarfile.open(archive) as tar:
                for number, member in enumerate(tar):
                    if member.isfile() and (content := tar.extractfile(member)):
                        with (folder / f"{number}.dcm").open("wb") as file:
                            shutil.copyfileobj(content, file)
    except RuntimeError as error:
        cause = "the archive has a password, or a compression that cannot be read"
        raise InputError(archive, cause, "Unpack it, and give the folder") from error
    except (tarfile.TarError, zipfile.BadZipFile, EOFError, LZMAError, zlib.error) as error:
        raise InputError(archive, f"the archive is damaged ({error})", "Copy it again") from error
    return folder
