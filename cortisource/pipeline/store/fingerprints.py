"""What tells one run's inputs from another's: the content of their files and settings."""

import hashlib
import os
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from cortisource._folder import OWN
from cortisource.headmodel.store import head_files
from cortisource.pipeline.settings.keys import FILE_OR_NAME_KEYS, Settings
from cortisource.pipeline.store.guards import file_hash
from cortisource.pipeline.store.serialising import digest
from cortisource.recording import Selection
from cortisource.recording.events import is_file

_SAMPLES = 256
_SUBJECT_FILES = {
    "freesurfer": ("mri/T1.mgz", "mri/nu.mgz", "mri/orig.mgz", "surf/?h.white", "surf/?h.pial*"),
    "simnibs": (
        "*.msh",
        "T1.nii.gz",
        "final_tissues.nii.gz",
        "surfaces/*.gii",
        "eeg_positions/Fiducials.csv",
    ),
}


class Fingerprints:
    """The digests of a run's inputs. Each file is read once.

    Attributes
    ----------
    settings
        Of each setting. That of a path is the digest of its content.
    hashes
        The SHA-256 of each input; for one of several files, that of their hashes.
    """

    def __init__(self, settings: Settings, eeg: Selection | None = None) -> None:
        self._hashes: dict[Path, str] = {}
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        self.settings, self.hashes = {key: digest(value) for key, value in settings.as_json().items()}, {}
        for key, path in settings.paths.items():
            named = eeg.uncropped._files if eeg and key == "eeg" else [path]
            each = [self._file(file) for own in named for file in _files_of(key, own)]
            self.hashes[key] = (
                each[0] if len(each) == 1 else hashlib.sha256("".join(each).encode()).hexdigest()
            )
            # The name of a label tells its side, and the ending of a table how it is read.
            ending = path.suffix.lower()
            name = path.name if ending == ".label" else ending * (key in FILE_OR_NAME_KEYS)
            self.settings[key] = digest(
                [name, digest(each if key in ("head", *_SUBJECT_FILES) else sorted(each))]
            )
        # The head is read at the start and under a lock, so its folder may be rewritten later on.
        head = {file.resolve() for file in head_files(settings.head)} if settings.head else set()
        self._watched = [path for path in self._stamps if path not in head]

    def _file(self, path: Path) -> str:
        if (path := path.resolve()) not in self._hashes:
            self._stamps[path], self._hashes[path] = _stamp(path), file_hash(path)
        return self._hashes[path]

    def disturbed(self) -> bool:
        """Tell whether an input has changed since its digest was taken."""
        for path in self._watched:
            if (now := _stamp(path)) != self._stamps[path]:
                if now is None or file_hash(path) != self._hashes[path]:
                    return True
                self._stamps[path] = now
        return False

    def eeg(self, eeg: Selection) -> str:
        """Return the digest of the EEG: its files, and all that was read from them or beside them.

        Some samples are in it too, so that no unit or gain in a further file can change unseen.
        """
        unread = (
            "source",
            "notes",
            "warnings",
            "digitised",
            "_reader",
            "_triggers",
            "_heart",
            "_clock",
            "_files",
        )
        parts = {name: without(getattr(eeg, name), *unread) for name in ("recording", "uncropped")}
        whole = eeg.uncropped
        samples = whole._reader(0, (first := int(whole.spans[0, 0])), min(first + _SAMPLES, whole.n_times))
        return digest([without(eeg) | parts, self.settings["eeg"], self.settings["condition"], samples])


def without(value: Any, *left_out: str) -> dict[str, Any]:
    """Return the fields of a dataclass, but for some."""
    return {field.name: getattr(value, field.name) for field in fields(value) if field.name not in left_out}


def _files_of(key: str, path: Path) -> list[Path]:
    if key == "head":
        return sorted(filter(Path.is_file, head_files(path)))
    if key in _SUBJECT_FILES:
        return sorted(file for names in _SUBJECT_FILES[key] for file in path.glob(names) if file.is_file())
    return _files_in(path)


def _files_in(path: Path) -> list[Path]:
    """Return the files that a path stands for: a folder's, a DICOM slice's series, or a NIfTI pair."""
    if path.is_file() and os.access(path, os.R_OK):  # whoever needs a file says that it cannot be read
        with path.open("rb") as file:
            if file.read(132)[128:] != b"DICM":
                pair = re.fullmatch(r"(.*)\.(hdr|img)(\.gz)?", path.name, re.IGNORECASE)
                endings = ("hdr", "img", "HDR", "IMG")
                halves = (
                    [path.with_name(f"{pair[1]}.{end}{pair[3] or ''}") for end in endings] if pair else []
                )
                return [path, *filter(Path.is_file, halves)]
        path = path.parent
    found: list[Path] = []
    seen: set[Path] = set()
    for folder, inner, names in os.walk(path, followlinks=True):
        if Path(folder).resolve() in seen:  # links may lead in a circle
            inner.clear()
            continue
        seen.add(Path(folder).resolve())
        inner[:] = [n for n in inner if n != OWN and not os.path.lexists(Path(folder, n, OWN))]
        found += [Path(folder, name) for name in names if name[0] != "." and not name.endswith(".toml")]
    return sorted(file for file in found if is_file(str(file)) and os.access(file, os.R_OK))


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_ctime_ns
