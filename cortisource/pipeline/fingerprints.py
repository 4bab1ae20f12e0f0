"""What tells one run's inputs from another's: the content of files, of settings and of the code."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import fields
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from cortisource.headmodel.store import head_files
from cortisource.pipeline.config import FILE_OR_NAME_KEYS, PATH_KEYS
from cortisource.pipeline.context import Inputs
from cortisource.pipeline.folders import OWN, file_hash
from cortisource.pipeline.packing import digest
from cortisource.pipeline.settings import HEAD_SOURCES, T1_OPTIONS, Settings
from cortisource.recording.events import is_file
from cortisource.recording.io.formats import open_file

ZONE_KEYS = ("resection", "onset_zone", "zone_space", "zone_mri", "comparison")
# A stage depends on the settings that it reads. But the samples of a recording are read later than its
# settings, so they are taken to depend on every setting that is not listed here.
NOT_IN_THE_SAMPLES = frozenset(
    (
        *("id", "note", "out", "analyses"),
        *(*HEAD_SOURCES, *T1_OPTIONS, "charm"),
        *("conductivity", "resolution", "lead_field", "export_mesh", "trans"),
        *("highpass", "seizures", "inverse", "snr", "depth", "whiten", "vary"),
        *("sources", "coherence", "sync", "cones", "states", "uncertainty", *ZONE_KEYS),
        # What these do shows in the fields of `Inputs`.
        *("electrodes", "events", "tmin", "tmax", "bads", "noise_cov"),
    )
)
# All the code that heads and lead fields are made by.
HEAD_CODE = re.compile(
    r"(atlases|headmodel)/|(_[a-z]\w*|errors)\.py|pipeline/(heads|source_model|cache|packing)\.py"
)

_PACKAGE = Path(__file__).parents[1]
# Taken on import, so that it is that of the running code even if the checkout is edited afterwards.
_CODE = {
    path.relative_to(_PACKAGE).as_posix(): file_hash(path)
    for path in sorted(_PACKAGE.rglob("[!.]*"))
    if "__pycache__" not in path.parts and path.is_file()
}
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
_opened: ContextVar[set[Path] | None] = ContextVar("opened", default=None)


class Fingerprints:
    """The digests of a run's inputs. Each file is read once."""

    def __init__(self, settings: Settings) -> None:
        self._values = settings.as_json() | {"out": None}
        self._paths = input_paths(settings)
        self._hashes: dict[Path, str] = {}
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        self._digests = {key: self._of_setting(key) for key in self._values}
        if settings.eeg is not None:
            with files_opened() as opened:
                recording = open_file(settings.eeg, settings.condition)
                recording._reader(0, 0, 1)
            self._digests["eeg"] = self.files({*opened, *_files_in(Path(recording.source))})
        # The head is read at the start and under a lock, so its folder may be rewritten later on.
        head = {file.resolve() for file in head_files(settings.head)} if settings.head else set()
        self._watched = [path for path in self._stamps if path not in head]

    @property
    def keys(self) -> tuple[str, ...]:
        """The names of all settings and sections."""
        return tuple(self._digests)

    def setting(self, key: str) -> str | None:
        """Return the digest of a setting or a section. That of a path is the digest of its content."""
        return self._digests.get(key)

    def file(self, path: Path) -> str:
        """Return the SHA-256 of a file."""
        if (path := path.resolve()) not in self._hashes:
            self._stamps[path], self._hashes[path] = _stamp(path), file_hash(path)
        return self._hashes[path]

    def files(self, paths: Iterable[Path]) -> str:
        """Return the digest of some files, whatever their names."""
        return digest(sorted(map(self.file, {path.resolve() for path in paths})))

    def disturbed(self) -> bool:
        """Tell whether an input has changed since its digest was taken."""
        for path in self._watched:
            if (now := _stamp(path)) != self._stamps[path]:
                if now is None or file_hash(path) != self._hashes[path]:
                    return True
                self._stamps[path] = now
        return False

    def recording(self, inputs: Inputs) -> str:
        """Return the digest of the EEG and of all else that was read, without the words about it."""
        parts = _fields(inputs, "settings", "warnings", "notes") | {
            name: _fields(getattr(inputs, name), "source", "notes", "digitised", "_reader", "_triggers")
            | {"_clock": str(getattr(inputs, name)._clock)}
            for name in ("recording", "uncropped")
        }
        settings = {key: found for key, found in self._digests.items() if key not in NOT_IN_THE_SAMPLES}
        return digest([parts | {"cap": cap_digest(inputs)}, settings])

    def _of_setting(self, key: str) -> str:
        if key not in self._paths:
            return digest(self._values[key])
        path = self._paths[key]
        if key == "head":
            return digest([self.file(file) for file in head_files(path) if file.is_file()])
        if key in _SUBJECT_FILES:
            found = sorted(
                file for names in _SUBJECT_FILES[key] for file in path.glob(names) if file.is_file()
            )
            return digest([[file.name, self.file(file)] for file in found])
        # The name of a label tells its side, and the ending of a table how it is read.
        ending = path.suffix.lower()
        name = path.name if ending == ".label" else ending if key in FILE_OR_NAME_KEYS else ""
        return digest([name, self.files(_files_in(path))])


def input_paths(settings: Settings) -> dict[str, Path]:
    """Return the files and folders that a run reads, by their keys."""
    given = {key: getattr(settings, key) for key in (*PATH_KEYS, *FILE_OR_NAME_KEYS) if key != "out"}
    return {key: Path(v) for key, v in given.items() if v and (key in PATH_KEYS or is_file(v))}


def cap_digest(inputs: Inputs) -> str:
    """Return the digest of the electrodes, wherever they were read from."""
    return digest(inputs.cap and _fields(inputs.cap, "source", "notes", "warnings"))


def code_digest(*, head_only: bool) -> str:
    """Return the digest of this package, the versions of its libraries and the user's own atlases."""
    folder = os.environ.get("CORTISOURCE_ATLASES")
    atlases = {file.name: file_hash(file) for file in _files_in(Path(folder))} if folder else {}
    code = {name: found for name, found in _CODE.items() if not head_only or HEAD_CODE.match(name)}
    return digest([code, _library_versions(), atlases])


@contextmanager
def files_opened() -> Iterator[set[Path]]:
    """Yield a set that, when the block ends, has the user's files that Python opened in it.

    A header can name any file for its samples, and only its reader knows which.
    """
    _listen()
    opened: set[Path] = set()
    token = _opened.set(opened)
    try:
        yield opened
    finally:
        _opened.reset(token)
    found = {path.resolve() for path in opened if is_file(str(path))}
    opened.clear()
    opened.update(path for path in found if not _is_software(path))


@cache
def _listen() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (opened := _opened.get()) is not None and not isinstance(arguments[0], int):
            opened.add(Path(os.fsdecode(arguments[0])))

    sys.addaudithook(hook)


def _is_software(path: Path) -> bool:
    """Readers import modules and load their tables on first use only."""
    homes = (_PACKAGE, Path(os.__file__).parent, "/proc", "/sys", "/etc", "/usr/share", Path.home() / ".mne")
    return (
        path.suffix in (".py", ".pyc")
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        or any(path.is_relative_to(Path(home).resolve()) for home in homes)
    )


@cache
def _library_versions() -> dict[str, str]:
    versions = {"python": "{}.{}".format(*sys.version_info)}
    for line in sorted(metadata.requires("cortisource") or ()):
        if "extra ==" not in line:
            with suppress(metadata.PackageNotFoundError):
                name = re.split(r"[^\w.-]", line)[0]
                versions[name] = metadata.version(name)
    return versions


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


def _fields(value: Any, *left_out: str) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value) if field.name not in left_out}


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_ctime_ns
