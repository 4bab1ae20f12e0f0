"""Gives jobs to Dask, on this machine or on a scheduler, and sees each one to an end."""

import logging
import os
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster

from cortisource import __version__
from cortisource._processes import Reply, Request, execute, failure, stop_children
from cortisource._text import listing
from cortisource.errors import InputError
from cortisource.pipeline.batch.machine import JOB_BYTES

CONNECT_SECONDS = 20.0
_POLL_SECONDS = 1.0
_LOOPBACK = "127.0.0.1"


@dataclass(frozen=True, kw_only=True)
class Job:
    """A call for a worker. `then` takes its reply and seconds, and returns the jobs that waited for it."""

    title: str
    function: Callable[..., Any]
    arguments: dict[str, Any]
    inputs: Sequence[str]
    log: Path | None
    then: Callable[[Reply, float], Iterable["Job"]]
    announced: bool = True
    alone: bool = False


@contextmanager
def local_client(workers: int, folder: Path) -> Iterator[Client]:
    """Yield Dask on loopback. Its worker lives in this process, since the jobs run in children."""
    nowhere = f"{_LOOPBACK}:0"
    # A laptop that wakes from sleep has not lost its worker.
    config = {"distributed.scheduler.worker-ttl": None, "distributed.worker.profile.enabled": False}
    with (
        dask.config.set(config),
        _quiet(),
        LocalCluster(
            n_workers=1,
            threads_per_worker=workers,
            processes=False,
            protocol="tcp",
            host=_LOOPBACK,
            dashboard_address=nowhere,
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        # Dask opens its HTTP ports even without a dashboard.
        for node in (cluster.scheduler, *cluster.workers.values()):
            cluster.loop.add_callback(node.http_server.stop)
        try:
            yield client
        finally:
            stop_children(str(folder))


@contextmanager
def remote_client(address: str) -> Iterator[Client]:
    """Yield a client of a scheduler that runs this version of cortisource."""
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        try:
            if not address.rpartition("//")[2].rpartition(":")[0]:
                raise ValueError("it is not HOST:PORT")
            client = stack.enter_context(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:  # what answers at a wrong port can make Dask raise anything
            raise InputError(
                "--scheduler",
                f"no Dask scheduler answers at {listing([address])} ({error})",
                "Give the address that the scheduler printed, such as tcp://HOST:8786",
            ) from None
        try:
            found = client.run_on_scheduler(version, "cortisource")
        except Exception as error:
            found = error
        _refuse_other_versions({"the scheduler": found})
        _refuse_other_versions(client.run(version, "cortisource", on_error="return"))
        yield client


def check_workers(client: Client, folder: Path) -> list[str]:
    """Refuse workers that cannot see the output folder, and return warnings. Later ones check themselves."""
    seen = client.run(os.path.isdir, str(folder), on_error="return")
    if blind := [worker for worker, sees in seen.items() if sees is False]:
        raise InputError(
            "--out",
            f"the workers at {listing(blind, 3)} cannot see it",
            "Keep the cohort and --out on a file system that every machine has at the same path",
        )
    workers = client.scheduler_info(n_workers=-1)["workers"]
    tight = [name for name, w in workers.items() if 0 < w["memory_limit"] < 0.9 * JOB_BYTES * w["nthreads"]]
    return [
        f"The workers at {listing(tight, 3)} have under 3 GB a thread, and each thread runs a job. "
        "If jobs are killed, start the workers with fewer threads."
    ] * bool(tight)


def _refuse_other_versions(found: dict[str, Any]) -> None:
    for where, theirs in found.items():
        if theirs != __version__ and not isinstance(theirs, OSError):  # a worker that just left
            runs = f"runs cortisource {theirs}" if isinstance(theirs, str) else "cannot load cortisource"
            raise InputError(
                "--scheduler",
                f"{where} {runs}, and this is {__version__}",
                "Start the scheduler and its workers in the environment of this command",
            )


@contextmanager
def _quiet() -> Iterator[None]:
    """What Dask logs about lost workers, the batch says itself."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed")
            yield
    finally:
        logger.setLevel(level)


class Runner:
    """Runs jobs until none is left. One that crashes is tried once more at the end, with no other beside it.

    Parameters
    ----------
    folder
        A folder of this batch alone, which the workers see.
    patience
        The seconds for which the scheduler may have no worker.
    time_limit
        The seconds after which a job is ended and fails, or 0 for no limit.
    """

    def __init__(
        self,
        client: Client,
        folder: Path,
        *,
        threads: int,
        patience: float,
        say: Callable[[str], None],
        time_limit: float = 0.0,
    ) -> None:
        self._client, self._folder, self._threads = client, folder, threads
        self._patience, self._say, self._time_limit = patience, say, time_limit
        self._one_ended = threading.Event()
        self._running: dict[Future, Job] = {}
        self._started: dict[Future, float] = {}
        self._begun: dict[str, int] = {}
        self._crashed: deque[Job] = deque()
        self._idle_since: float | None = None
        self._lost: str | None = None

    def run(self, jobs: Iterable[Job]) -> None:
        """Run these jobs and those that follow from them. Once the cluster is lost, each of them fails."""
        for job in jobs:
            self._submit(job)
        while self._running or self._crashed:
            if not self._running:
                self._submit(self._crashed.popleft())
                continue
            self._one_ended.wait(_POLL_SECONDS)
            self._one_ended.clear()
            self._note_starts()
            ended = {f: reply for f in self._running if f.done() and (reply := self._reply(f))}
            if not ended and not self._lost:
                self._lost = self._trouble()
            if self._lost:
                ended = dict.fromkeys(self._running, failure("failed", self._lost)) | ended
                self.cancel()
            for future, reply in ended.items():
                self._end(future, reply)

    def cancel(self) -> None:
        """Withdraw the jobs that have not started. Those that have end when the batch's folder goes."""
        if self._running:
            try:
                self._client.cancel(list(self._running))
            except Exception as error:  # it must not hide the error that ends the batch
                self._say(f"The waiting jobs could not be withdrawn ({type(error).__name__}: {error}).")

    def _submit(self, job: Job) -> None:
        name = f"cortisource-{uuid.uuid4().hex}"
        request: Request = {
            "function": f"{job.function.__module__}:{job.function.__name__}",
            "arguments": job.arguments,
            "name": name,
            "folder": str(self._folder),
            "inputs": list(job.inputs),
            "log": str(job.log or self._folder / f"{name}.log"),
            "threads": self._threads,
            "most_starts": 1 if job.alone else 2,
            "time_limit": self._time_limit,
            "version": __version__,
        }
        if not self._lost:
            try:
                future = self._client.submit(execute, request, key=name)
                future.add_done_callback(lambda _: self._one_ended.set())
                self._running[future] = job
                return
            except Exception:
                self._lost = self._trouble()
                if not self._lost:
                    raise
        self._continue(job, failure("failed", self._lost), 0.0)

    def _end(self, future: Future, reply: Reply) -> None:
        job = self._running.pop(future)
        seconds = time.monotonic() - self._started.pop(future, time.monotonic())
        if reply["status"] == "crashed" and not job.alone:
            self._say(f"{job.title}: {reply['problems'][0]} It will be tried again, alone.")
            self._crashed.append(replace(job, alone=True))
        else:
            self._continue(job, reply, seconds)

    def _continue(self, job: Job, reply: Reply, seconds: float) -> None:
        for following in job.then(reply, seconds):
            self._submit(following)

    def _reply(self, future: Future) -> Reply | None:
        if self._lost:
            return None
        try:
            return future.result(timeout=2 * _POLL_SECONDS)
        except TimeoutError:
            return None  # the reply is late, or went with its worker and is being made again
        except KilledWorker:
            return failure("crashed", "Its worker died.")
        except Exception as error:
            self._lost = self._trouble()
            cause = f"Dask gave no result ({type(error).__name__}: {error})."
            return None if self._lost else failure("crashed", cause)

    def _note_starts(self) -> None:
        begun = {
            path.name: path.stat().st_size for path in self._folder.glob("cortisource-*") if not path.suffix
        }
        if begun != self._begun:  # there was a worker, even if it came and went between two looks
            self._begun, self._idle_since = begun, None
        for future, job in self._running.items():
            if future not in self._started and future.key in begun:
                self._started[future] = time.monotonic()
                if job.announced:
                    self._say(f"{job.title}: started")

    def _trouble(self) -> str | None:
        """Return why no job can end any more, if that is so."""
        try:
            workers = self._client.nthreads()
        except Exception as error:
            cause = f"The connection to the scheduler was lost ({type(error).__name__})."
            return f"{cause} Give the same command to resume."
        if workers:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = time.monotonic()
            self._say(f"The scheduler has no worker. Waiting up to {self._patience:g} s for one.")
        elif time.monotonic() - self._idle_since > self._patience:
            return (
                f"The scheduler had no worker for {self._patience:g} s. "
                "Start workers or raise --wait, and give the same command to resume."
            )
        return None
