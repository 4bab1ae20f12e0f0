"""The output folder. Every file that a run writes goes through `Output`."""

import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from cortisource._text import listing
from cortisource.errors import InputError

FORMAT_VERSION = 1


class Output:
    """Writes whole files only, and replaces or removes only files that it wrote and nobody has changed.

    Each file is made in ``.cortisource/partial`` and then moved into place. ``.cortisource/files.json`` lists
    the hash of each. Names are relative to the folder, with ``/``; an analysis writes under its own name.
    """

    HEAD = "head"
    SUBJECTS = "subjects"
    SUBJECT = "cortisource"
    SIMULATED = "simulated"
    CHARM = "simnibs"
    FORWARD = "forward/eeg-fwd.fif"
    ELECTRODES = "forward/electrodes.tsv"
    TRANS = "forward/eeg-trans.fif"
    MESH = "forward/mesh.{}"
    OPERATOR = "inverse/operator.npz"
    PATCH_MAPS = "maps/patches.tsv"
    CHANNEL_MAPS = "maps/channels.tsv"
    FIGURE = "figures/{}.png"
    SUMMARY = "summary.json"
    REPORT = "report.html"

    HEAD_FOLDERS = (HEAD, SUBJECTS)
    _EXPECTED = (
        *(f"head/{name}" for name in ("tissues.nii.gz", "t1.nii.gz", "patches.tsv", "head.json")),
        *(f"head/{hemi}.{kind}.surf.gii" for hemi in ("lh", "rh") for kind in ("mid", "inflated")),
        *(FORWARD, ELECTRODES, TRANS, OPERATOR, PATCH_MAPS, CHANNEL_MAPS, SUMMARY, REPORT),
    )

    def __init__(self, root: Path, inputs: Iterable[Path] = ()) -> None:
        self.root = root
        self._inputs = {path.resolve() for path in inputs}
        self._own = root / ".cortisource"
        self._hashes: dict[str, list[str]] = {}
        self._written: set[str] = set()

    def check(self, *, with_head: bool) -> None:
        """Refuse a folder in which the run could not finish. Nothing is made."""
        try:
            nearest = next(
                path for path in (self.root, *self.root.absolute().parents) if os.path.lexists(path)
            )
            if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
                cause = "is not a folder" if not nearest.is_dir() else "may not be written to"
                raise InputError(self.root, f"{nearest} {cause}", "Give --out another folder")
            self._hashes = self._read_hashes()
            spared = (self.SIMULATED, *(() if with_head else self.HEAD_FOLDERS))
            self._refuse_foreign(
                name for name in {*self._EXPECTED, *self._hashes} if _top(name) not in spared
            )
        except OSError as error:
            raise InputError(
                self.root, f"it cannot be used ({error.strerror})", "Give --out another folder"
            ) from None

    @contextmanager
    def opened(self) -> Iterator["Output"]:
        """Hold the folder for one run. The system lets go of it when the process ends, however it ends."""
        try:
            self._own.mkdir(parents=True, exist_ok=True)
            lock = (self._own / "lock").open("a")
        except OSError as error:
            raise InputError(
                self.root, f"it cannot be made ({error.strerror})", "Give --out another folder"
            ) from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    self.root, "another run is writing to it", "Wait, or give another --out"
                ) from None
            except OSError:
                pass  # some network file systems have no locks
            self._hashes = self._read_hashes()
            shutil.rmtree(self._own / "partial", ignore_errors=True)
            (self._own / "partial").mkdir()
            yield self

    @contextmanager
    def folder(self, name: str) -> Iterator[Path]:
        """Yield an empty folder; when the block ends, the files in it appear under this name."""
        with self.scratch() as scratch:
            yield scratch
            # A JSON file says that its folder is whole, so it goes last.
            made = sorted(filter(Path.is_file, scratch.rglob("*")), key=lambda p: (p.suffix == ".json", p))
            self._publish({str(PurePosixPath(name, *path.relative_to(scratch).parts)): path for path in made})

    @contextmanager
    def file(self, name: str) -> Iterator[Path]:
        """Yield a path to write to; when the block ends, the file appears under this name."""
        with self.folder(str(PurePosixPath(name).parent)) as folder:
            yield folder / PurePosixPath(name).name

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Yield a folder for work in progress, which is removed when the block ends."""
        with TemporaryDirectory(dir=self._own / "partial") as folder:
            yield Path(folder)

    def write(self, name: str, content: str | bytes) -> None:
        """Write bytes, or text as UTF-8."""
        with self.file(name) as path:
            path.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)

    def write_json(self, name: str, content: Any) -> None:
        """Write JSON, in which NaN becomes null."""
        lenient = json.dumps(
            content, default=lambda v: v.tolist() if isinstance(v, np.ndarray | np.generic) else str(v)
        )
        strict = json.loads(lenient, parse_constant=lambda _: None)
        self.write(name, json.dumps(strict, indent=2, ensure_ascii=False) + "\n")

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write tab-separated text. A cell that a spreadsheet would run as a formula gets a leading quote."""
        safe = table.rename(columns=_inert)
        for column in safe.select_dtypes(exclude="number"):
            safe[column] = safe[column].map(_inert)
        self.write(name, safe.to_csv(sep="\t", index=False, float_format="%.9g", na_rep="n/a"))

    def write_arrays(self, name: str, **arrays: Any) -> None:
        """Write an ``.npz`` file without pickles."""
        with self.file(name) as path:
            np.savez_compressed(path, allow_pickle=False, **arrays)

    def remove_head(self) -> None:
        """Remove the head of an earlier run, so that no file of it can pass for a part of the next."""
        self._remove(
            sorted(
                (n for n in self._hashes if _top(n) in self.HEAD_FOLDERS),
                key=lambda n: not n.endswith(".json"),
            )
        )

    def remove_stale(self) -> None:
        """Remove the results of earlier runs that this one did not write again, but no head or input."""
        spared = (*self.HEAD_FOLDERS, self.SIMULATED)
        self._remove(
            [
                name
                for name in self._hashes
                if name not in self._written
                and _top(name) not in spared
                and (self.root / name).resolve() not in self._inputs
            ]
        )

    def _publish(self, files: dict[str, Path]) -> None:
        self._refuse_foreign(files)
        if not self._written:
            self._remove([self.SUMMARY, self.REPORT])  # they say that the folder is one finished run
        # Both hashes count as ours until the move is done, so a kill in between leaves no file disowned.
        fresh = {name: file_hash(path) for name, path in files.items()}
        self._hashes |= {name: [*self._hashes.get(name, []), digest] for name, digest in fresh.items()}
        self._write_hashes()
        for name, path in files.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            _move(path, self.root / name)
        self._hashes |= {name: [digest] for name, digest in fresh.items()}
        self._written |= set(files)
        self._write_hashes()

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            if self._is_ours(name):
                (self.root / name).unlink()
                with suppress(OSError):
                    for parent in PurePosixPath(name).parents[:-1]:
                        (self.root / parent).rmdir()
            self._hashes.pop(name, None)
        self._write_hashes()

    def _is_ours(self, name: str) -> bool:
        path = self.root / name
        return (
            name in self._hashes
            and path.is_file()
            and not path.is_symlink()
            and file_hash(path) in self._hashes[name]
        )

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        foreign = set()
        for name in names:
            if not _stays_inside(name):
                raise ValueError(f"{name!r} is not inside the output folder")
            if os.path.lexists(self.root / name) and not self._is_ours(name):
                foreign.add(name)
            parents = PurePosixPath(name).parents[:-1]
            foreign |= {
                str(p) for p in parents if os.path.lexists(self.root / p) and not (self.root / p).is_dir()
            }
        if foreign:
            cause = f"cortisource did not write {listing(sorted(foreign))}, or it has been changed since"
            raise InputError(
                self.root, cause, "Nothing is overwritten: move that away, or give --out another folder"
            )

    def _read_hashes(self) -> dict[str, list[str]]:
        path = self._own / "files.json"
        if not path.is_file():
            return {}
        try:
            record = json.loads(path.read_bytes())
            newer = record["format_version"] > FORMAT_VERSION
            hashes = {} if newer else {n: list(h) for n, h in record["files"].items() if _stays_inside(n)}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(path, "it is damaged", "Give --out another folder") from None
        if newer:
            cause = (
                f"its format version is {record['format_version']}, and this release knows {FORMAT_VERSION}"
            )
            raise InputError(self.root, cause, "Upgrade cortisource, or give --out another folder")
        return hashes

    def _write_hashes(self) -> None:
        path = self._own / "partial" / "files.json"
        path.write_text(json.dumps({"format_version": FORMAT_VERSION, "files": self._hashes}, indent=1))
        _move(path, self._own / "files.json")


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _move(source: Path, target: Path) -> None:
    with source.open("rb") as file:
        os.fsync(file.fileno())
    source.replace(target)


def _top(name: str) -> str:
    return name.partition("/")[0]


def _stays_inside(name: str) -> bool:
    return not name.startswith("/") and ".." not in PurePosixPath(name).parts


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
