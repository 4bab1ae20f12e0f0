"""How many jobs this machine can run at once."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil
from dask.system import cpu_count
from distributed.system import memory_limit

# A head takes 2 to 3 GB, and the analyses no more.
JOB_BYTES = 3 * 2**30


def usable_cores() -> int:
    """Return the cores that affinity and control groups leave to this process."""
    return cpu_count()


def usable_memory() -> int:
    """Return the bytes that are free, within the limits of this process's control groups."""
    return min(psutil.virtual_memory().available, memory_limit(), *group_limits())


def group_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """Yield the memory limits of nested groups, such as SLURM's. Dask reads only that of the root."""
    lines = membership.read_text().splitlines() if membership.is_file() else []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):
                yield int((root / controllers / folder / name).read_text())


def share(cores: int, memory: int, jobs: int, workers: int | None, threads: int | None) -> tuple[int, int]:
    """Return how many jobs run at once and the threads of each. What the user gave is kept."""
    workers = workers or max(1, min(cores // (threads or 1), memory // JOB_BYTES, jobs))
    return workers, threads or max(1, cores // min(workers, max(jobs, 1)))
