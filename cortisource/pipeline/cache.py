"""Does a stage only if what it depends on has changed.

A stage depends on the code, on the content of the results that it needs, and on the settings that it reads.
The last are not declared but noted as it runs, so none can be forgotten.
"""

import json
import secrets
import shutil
import zipfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from threadpoolctl import threadpool_limits

from cortisource._text import listing
from cortisource._types import Progress
from cortisource.pipeline.config import SECTIONS
from cortisource.pipeline.fingerprints import Fingerprints, code_digest
from cortisource.pipeline.folders import CACHE, FORMAT_VERSION, OWN, file_hash
from cortisource.pipeline.output import Output, stays_inside
from cortisource.pipeline.packing import Packer, UnpackableError, digest, unpack
from cortisource.pipeline.settings import Options, Settings
from cortisource.pipeline.stages import Stages

_Value = TypeVar("_Value")
_Entry = dict[str, Any]
_MADE_BY_HEAD_CODE = ("head", "saving", "mesh", "electrodes", "forward")
_DAMAGE = (OSError, EOFError, ValueError, KeyError, TypeError, AttributeError, zipfile.BadZipFile)


class StaleError(Exception):
    """Why a stored result cannot be used."""


class Cache:
    """The stages of one run in an open output folder.

    Attributes
    ----------
    settings
        The run's settings as stages must be given them: what is read from these is noted. Code that keeps
        a result between stages must read its settings before it looks that result up.
    digests
        Of each finished stage's value and files, and of any other input that a stage `needs`.
    """

    def __init__(self, settings: Settings, prints: Fingerprints, output: Output, stages: Stages) -> None:
        self.output, self.stages, self.prints = output, stages, prints
        self.digests: dict[str, str] = {}
        self._read: set[str] = set()
        self.settings = cast(Settings, _Watched(settings, self._read, prints.keys))
        self._code = {narrow: code_digest(head_only=narrow) for narrow in (True, False)}

    def stage(
        self,
        name: str,
        compute: Callable[[Progress], _Value],
        *,
        needs: Iterable[str] = (),
        reads: Iterable[str] = (),
        timed_as: str | None = None,
        elsewhere: Sequence[Path] = (),
        verify: Callable[[_Value], object] = lambda _: None,
    ) -> _Value:
        """Return the stored value of a stage whose files are whole, or else compute and store it.

        Parameters
        ----------
        needs
            Keys of `digests`: all that `compute` uses beside `settings`.
        reads
            Settings on which it depends even if it does not read them.
        timed_as
            The key of `Stages.seconds`, if that is not the name.
        elsewhere
            Other output folders from which it may be copied.
        verify
            Raises `StaleError` if a stored value is of no use.
        """
        # An upgrade of this package does not change what SimNIBS makes.
        code = None if name == "charm" else self._code[name in _MADE_BY_HEAD_CODE]
        key, reasons = {"code": code, "needs": {need: self.digests[need] for need in needs}}, []
        with self.stages.timed(timed_as or name):
            for root in (self.output.root, *elsewhere):
                try:
                    entry = self._find(name, key, root)
                    if root != self.output.root:
                        self._copy(name, entry, root)
                    value = self._load(name, entry)
                    verify(value)
                except StaleError as reason:
                    reasons.append(str(reason))
                    continue
                self.output.keep([*entry["files"], _record(name)])
                self.stages.reuse(name, None if root == self.output.root else root)
                return value
        self.stages.compute(name, reasons[0])
        with self.stages.stage(timed_as or name) as progress:
            self._read.clear()
            self._read.update(reads)
            # BLAS rounds differently with each number of threads. The kernels have threads of their own.
            with self.output.journal() as written, threadpool_limits(1, "blas"):
                value = compute(progress)
                entry = key | {"settings": {read: self.prints.setting(read) for read in sorted(self._read)}}
                try:
                    if self.prints.disturbed():
                        raise StaleError("an input was changed during the run")
                    entry["value"] = self._store(name, value)
                except (StaleError, UnpackableError) as reason:
                    self.stages.say(name, f"not kept for the next run: {reason}")
                    self.digests[name] = secrets.token_hex()
                    return value
            entry["files"] = {n: written[n] for n in sorted(written) if _belongs(n, name)}
            self._write(name, entry)
            # A fresh run goes on with the very values that a later one will load.
            return self._load(name, entry)

    def _find(self, name: str, key: _Entry, root: Path) -> _Entry:
        try:
            stored = json.loads((root / _record(name)).read_bytes())
            entry = stored["entry"]
            whole = stored["format_version"] == FORMAT_VERSION and stored["digest"] == digest(entry)
            if not whole or not all(stays_inside(file) and _belongs(file, name) for file in entry["files"]):
                raise ValueError
        except FileNotFoundError:
            raise StaleError("there is no earlier result") from None
        except _DAMAGE:
            raise StaleError("its record is damaged") from None
        if entry["code"] != key["code"]:
            raise StaleError("cortisource, a library or an atlas changed")
        if changed := [read for read, was in entry["settings"].items() if self.prints.setting(read) != was]:
            raise StaleError(f"the setting{'s' * (len(changed) > 1)} {listing(changed)} changed")
        then, now = entry["needs"], key["needs"]
        if changed := [need for need in now | then if then.get(need) != now.get(need)]:
            raise StaleError(f"its input{'s' * (len(changed) > 1)} {listing(changed)} changed")
        if root == self.output.root:
            for file, expected in entry["files"].items():
                if not self.output.holds(file, expected):
                    raise StaleError(f"{file} is missing or damaged")
        return entry

    def _copy(self, name: str, entry: _Entry, root: Path) -> None:
        """The copies are checked, so it does no harm if a run is rewriting that folder."""
        with self.output.folder(".") as folder:
            for file, expected in entry["files"].items():
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                try:
                    source = (root / file).open("rb")
                except OSError:
                    raise StaleError(f"{file} is missing") from None
                with source, (folder / file).open("wb") as copy:
                    shutil.copyfileobj(source, copy)
                if file_hash(folder / file) != expected:
                    raise StaleError(f"{file} is damaged")
        self._write(name, entry)

    def _store(self, name: str, value: Any) -> Any:
        packer = Packer()
        tree = packer.pack(value)
        for picture, image in packer.pictures.items():
            self.output.write(Output.FIGURE.format(picture), image)
        if packer.arrays:
            self.output.write_arrays(_arrays(name), **packer.arrays)
        return tree

    def _write(self, name: str, entry: _Entry) -> None:
        stored = {"format_version": FORMAT_VERSION, "digest": digest(entry), "entry": entry}
        self.output.write(_record(name), json.dumps(stored))

    def _load(self, name: str, entry: _Entry) -> Any:
        root, arrays = self.output.root, {}
        if _arrays(name) in entry["files"]:
            with np.load(root / _arrays(name)) as stored:
                arrays = dict(stored)
        results = {file: found for file, found in entry["files"].items() if file != _arrays(name)}
        self.digests[name] = digest([entry["value"], results])
        return unpack(entry["value"], arrays, lambda n: (root / Output.FIGURE.format(n)).read_bytes())


class _Watched:
    """Stands in for `Settings`, and notes the keys that are read. A use that it does not know reads all."""

    def __init__(self, settings: Settings, read: set[str], keys: Sequence[str]) -> None:
        self.__settings, self.__read, self.__keys = settings, read, keys

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_Watched"):
            raise AttributeError(name)
        kind = type(self.__settings)
        if name in kind.model_fields:
            self.__read.add(name)
            return getattr(self.__settings, name)
        if isinstance(found := getattr(kind, name, None), property):
            return found.__get__(self)
        value = getattr(self.__settings, name)
        self.__read.update(self.__keys)
        return value

    def section(self, kind: type[Options]) -> Options:
        self.__read.update([name for name in SECTIONS if issubclass(SECTIONS[name], kind)] or self.__keys)
        return self.__settings.section(kind)

    def model_copy(self, **options: Any) -> "_Watched":
        return _Watched(self.__settings.model_copy(**options), self.__read, self.__keys)


def _record(name: str) -> str:
    return f"{CACHE}/{name}.json"


def _arrays(name: str) -> str:
    return f"{CACHE}/{name}.npz"


def _belongs(file: str, name: str) -> bool:
    return file == _arrays(name) or not file.startswith(f"{OWN}/")
