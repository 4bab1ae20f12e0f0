"""Guards for output folders: their locks, their format version and a full disk."""

import errno
import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cortisource._folder import CACHE, LEDGER, LOCK, check_version
from cortisource.errors import InputError

_VERSIONED = (LEDGER, "summary.json", "head/head.json")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FULL_BYTES = 2**16


class WriteError(OSError):
    """The output folder could not be written, through no fault of the inputs."""

    def __init__(self, root: str | Path, cause: str, remedy: str) -> None:
        super().__init__(f"{root}: {cause}. {remedy} and give the same command; finished stages are kept.")
        self._parts = root, cause, remedy

    def __reduce__(self) -> tuple[type, tuple[str | Path, str, str]]:
        return type(self), self._parts


@contextmanager
def writing(root: Path) -> Iterator[None]:
    """Turn a failure to write into a `WriteError`. Libraries report a full disk with errors of every type."""
    try:
        yield
    except (WriteError, MemoryError):
        raise
    except Exception as error:
        if lacks_room(error) or _is_full(root):
            raise WriteError(root, "there is no room left to write", "Free some space") from error
        if isinstance(error, OSError):
            raise WriteError(root, f"writing failed ({error})", "Check the disk") from error
        raise


def lacks_room(error: BaseException | None) -> bool:
    """Tell whether an error, or one that led to it, is a full disk, a quota or a limit on file size."""
    if error is None:
        return False
    return (isinstance(error, OSError) and error.errno in _NO_ROOM) or lacks_room(error.__context__)


def _is_full(root: Path) -> bool:
    with suppress(OSError):
        usage = shutil.disk_usage(root)
        return usage.free < _FULL_BYTES < usage.total
    return False


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """Keep every other run out. The system lets go when the process ends, however it ends."""
    with os.fdopen(os.open(root / LOCK, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)) as lock:
        # A run that is refused takes a new folder away again, and its lock with it.
        if not _take(lock.fileno(), fcntl.LOCK_EX) or not os.fstat(lock.fileno()).st_nlink:
            raise InputError(root, "another run is using it", "Wait, or give another --out")
        yield


@contextmanager
def reading(root: Path) -> Iterator[None]:
    """Keep writers out of a folder, but not other readers. Nothing is made, so it may be read-only."""
    if not (os.access(root / LOCK, os.R_OK) and (root / LOCK).is_file()):
        yield
        return
    with (root / LOCK).open("rb") as lock:
        if not _take(lock.fileno(), fcntl.LOCK_SH):
            raise InputError(root, "another run is writing to it", "Wait until that run has ended")
        yield


def _take(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # some network file systems have no locks
    return True


def refuse_newer(root: Path) -> None:
    """Refuse a folder of which a later release has written any part."""
    for path in (*(root / name for name in _VERSIONED), *sorted((root / CACHE).glob("*.json"))):
        try:
            version = int(json.loads(path.read_bytes())["format_version"])
        except (OSError, ValueError, KeyError, TypeError, OverflowError):
            continue  # whoever needs the file says that it is missing or damaged
        check_version(path, version)


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
