"""Choosing the reader for a file, and turning its failures into one clear error."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import mne

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.io.bids import with_sidecars
from cortisource.recording.io.brainvision import read_brainvision, read_ini
from cortisource.recording.io.edf import read_edf
from cortisource.recording.io.egi_raw import read_egi_raw
from cortisource.recording.io.fieldtrip import read_fieldtrip
from cortisource.recording.io.fif import check_fif
from cortisource.recording.io.from_mne import from_epochs, from_evokeds, from_raw
from cortisource.recording.io.limits import check_channels, check_mat
from cortisource.recording.model import Recording

_HEADERS = {
    ".eeg": ".vhdr",
    ".vmrk": ".vhdr",
    ".fdt": ".set",
    ".dat": ".lay",
    ".21e": ".EEG",
    ".log": ".EEG",
    ".pnt": ".EEG",
}
_NOT_RECORDINGS = {
    **dict.fromkeys((".nii", ".nii.gz", ".mgz", ".mgh", ".dcm"), "an image"),
    **dict.fromkeys((".tsv", ".csv", ".txt", ".xlsx", ".json", ".toml"), "text or a table"),
    **dict.fromkeys(
        (".sfp", ".elc", ".elp", ".locs", ".ced", ".xyz", ".bvct", ".bvef", "coordinates.xml"),
        "an electrode file",
    ),
}
_FORMATS = (
    "EDF, BDF, BrainVision (.vhdr), EEGLAB (.set), EGI (.mff, .raw), FIF or another format that MNE reads"
)


def open_file(path: Path, condition: str | None) -> Recording:
    """Open a recording with its sidecars, before any check of its channels."""
    if not path.exists():
        raise InputError(path, "there is no such file", "Check the path")
    header = path.with_suffix(_HEADERS.get(path.suffix.lower(), path.suffix)) if path.name else path
    if header.exists():
        path = header
    if path.parent.suffix.lower() == ".mff":
        path = path.parent
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(path, "it is empty", "Export or copy the recording again")

    with _explained(path), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with mne.use_log_level("warning"), mne.utils.catch_logging():
            recording = _open(path, condition)
    remarks = " ".join(str(warning.message) for warning in caught)
    if "Invalid tag" in remarks or "Split raw file detected but next file" in remarks:
        raise InputError(path, "it is truncated, or a part of it is missing", "Copy the recording again")
    if re.search(r"Omitted \d+ annotation", remarks):
        late = "Some marks lie outside the recorded samples: the file may have been cut short."
        recording = replace(recording, warnings=(*recording.warnings, late))
    stored = recording._reader

    def read(trial: int, first: int, stop: int) -> Array:
        with _explained(path):
            return stored(trial, first, stop)

    beside = [path.with_suffix(end) for end, header in _HEADERS.items() if header == path.suffix]
    files = dict.fromkeys(file.resolve() for file in (path, *recording._files, *beside) if file.exists())
    return with_sidecars(replace(recording, _reader=read, _files=tuple(files)), path)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """MNE's readers fail on damaged files with errors of every type."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            path, f"its format needs another package ({error})", "Install that package"
        ) from None
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            path,
            f"a file of this recording cannot be opened ({error})",
            "Keep its files together and readable",
        ) from None
    except Exception as error:
        # What a reader quotes may be the patient's name or birth date.
        detail = re.sub(r"(['\"]).*\1", "…", str(error).partition("\n")[0])[:160] or type(error).__name__
        raise InputError(
            path,
            f"it is truncated, damaged or not the format that its name says ({detail})",
            f"Export or copy it again, as {_FORMATS}",
        ) from None


def _open(path: Path, condition: str | None) -> Recording:
    name, source = path.name.lower(), str(path)
    for suffix, kind in _NOT_RECORDINGS.items():
        if name.endswith(suffix):
            raise InputError(path, f"it is {kind}, not a recording", f"Give {_FORMATS}")
    if path.is_dir() and name.endswith((".edf", ".bdf", ".raw", ".set", ".eeg", ".vhdr", ".mat", ".lay")):
        raise InputError(path, "it is a folder, not a recording", "Give the file itself")
    if name.endswith((".edf", ".bdf")):
        return read_edf(path)
    if name.endswith(".mff"):
        # mffpy takes a moment to import.
        from cortisource.recording.io.mff import read_mff

        return read_mff(path, condition)
    if name.endswith((".vhdr", ".ahdr")):
        return read_brainvision(path, condition)
    if name.endswith((".fif", ".fif.gz")):
        return _read_fif(path, condition)
    if name.endswith((".set", ".mat")):
        check_mat(path)
    if name.endswith(".set"):
        try:
            return from_raw(mne.io.read_raw_eeglab(path), source)
        except TypeError as error:
            if "trials" not in str(error):
                raise
        return from_epochs(mne.read_epochs_eeglab(path), source, condition)
    if name.endswith(".mat"):
        return read_fieldtrip(path, condition)
    if name.endswith((".raw", ".egi")):
        return read_egi_raw(path)
    if name.endswith(".lay"):
        check_channels(path, int(read_ini(path).get("WaveformCount", 0)))
    try:
        return from_raw(mne.io.read_raw(path), source)
    except ValueError as error:
        if "Unsupported file type" not in str(error):
            raise
    if (path / "dataset_description.json").is_file():
        remedy = "Give one of its recordings, or the whole dataset to cortisource batch"
        raise InputError(path, "it is a BIDS dataset, not a recording", remedy)
    cause = "it is a folder, not a recording" if path.is_dir() else "its name ends in no known EEG format"
    raise InputError(path, cause, f"Give {_FORMATS}")


def _read_fif(path: Path, condition: str | None) -> Recording:
    """The content decides, since few people keep to MNE's rules for file names."""
    check_fif(path)
    try:
        return from_raw(mne.io.read_raw_fif(path), str(path))
    except ValueError as error:
        if not re.search("No raw data|Could not find measurement", str(error)):
            raise
    try:
        epochs = mne.read_epochs(path, proj=False, preload=False)
    except ValueError:
        pass
    else:
        return from_epochs(epochs, str(path), condition)
    try:
        evokeds = mne.read_evokeds(path, proj=False)
    except ValueError:
        evokeds = []
    if not evokeds:
        raise InputError(
            path, "this FIF file holds no continuous, epoched or averaged data", "Give the recording itself"
        )
    return from_evokeds(evokeds, str(path), condition)
