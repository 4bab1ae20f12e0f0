"""Runs the jobs of a batch in child processes.

A Dask worker only waits for its child. So a kernel that holds the interpreter's lock cannot stop the worker's
heartbeat, a crash does not take the worker with it, and VTK draws on a main thread. Schedulers and workers
import this module, and nothing numerical with it.
"""

import faulthandler
import fcntl
import json
import math
import os
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, Literal, TypedDict

from cortisource import ConvergenceError, InputError, __version__

_THREAD_LIMITS = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "VTK_SMP_MAX_THREADS",
    "LP_NUM_THREADS",
)
# After a short job the child is kept, which saves its imports. After a long one it gives its memory back.
_SHORT_SECONDS = 30.0


class Request(TypedDict):
    """A call of ``module:function`` with JSON arguments.

    `folder` exists while the batch lasts, and its jobs end when it is gone. Each start adds a byte to the
    file `name` in it. `inputs` are paths that the batch itself can see. After `time_limit` seconds, unless
    that is 0, the job is ended.
    """

    function: str
    arguments: dict[str, Any]
    name: str
    folder: str
    inputs: list[str]
    log: str
    threads: int
    most_starts: int
    time_limit: float
    version: str


class Reply(TypedDict):
    """How a job ended. A job that `crashed` may succeed when it has the machine to itself."""

    status: Literal["done", "bad input", "failed", "crashed"]
    problems: list[str]
    value: Any


def failure(status: Literal["bad input", "failed", "crashed"], *problems: str) -> Reply:
    """Return the reply of a job that has no result."""
    return {"status": status, "problems": list(problems), "value": None}


def execute(request: Request) -> Reply:
    """Run a job in a child of this worker, and wait for it."""
    if request["version"] != __version__:
        return failure(
            "bad input",
            f"Its worker runs cortisource {__version__}, and the batch {request['version']}. "
            "Install the same version on every machine.",
        )
    if unseen := [path for path in (request["folder"], *request["inputs"]) if not os.path.lexists(path)]:
        return failure(
            "bad input",
            f"{unseen[0]}: its worker cannot see it. Keep the cohort and --out on a file system "
            "that every machine has at the same path.",
        )
    try:
        # Dask starts a job again when its worker dies. One that is the cause must not kill them all.
        with Path(request["folder"], request["name"]).open("ab") as starts:
            if starts.tell() >= request["most_starts"]:
                return failure("crashed", "Its worker died each time that it ran.")
            starts.write(b".")
        child = _take_child(request["folder"], request["threads"])
    except OSError as error:
        return failure("failed", f"It could not be started: {error}.")
    start = time.monotonic()
    reply = child.call(request)
    if reply["status"] in ("done", "bad input") and time.monotonic() - start < _SHORT_SECONDS:
        with _idle_lock:
            _idle.append(child)
    else:
        child.stop()
    return reply


def stop_children(folder: str) -> None:
    """End the children that this process has for a batch."""
    for child in list(_children):
        if child.purpose[0] == folder:
            child.stop()


class _Child:
    def __init__(self, folder: str, threads: int) -> None:
        self.purpose = (folder, threads)
        limits = dict.fromkeys(_THREAD_LIMITS, str(threads))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OMP_WAIT_POLICY": "passive", **os.environ, **limits},
            start_new_session=True,
        )
        _children.add(self)
        threading.Thread(target=self._watch, args=(folder,), daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, request: Request) -> Reply:
        limit, late = request["time_limit"], threading.Event()

        def expire() -> None:
            late.set()
            self._kill()

        timer = threading.Timer(min(limit or math.inf, threading.TIMEOUT_MAX), expire)
        timer.daemon = True
        timer.start()
        try:
            reply = self._ask(request)
        finally:
            timer.cancel()
        if late.is_set():
            cause = f"It was stopped at the time limit of {limit:g} s. Its log shows how far it came."
            return failure("failed", f"{cause} If it needs longer, raise --time-limit.")
        return reply

    def _ask(self, request: Request) -> Reply:
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        with suppress(BrokenPipeError, ValueError):  # the child is gone, and its exit status tells why
            self._process.stdin.write(json.dumps(request, default=str).encode() + b"\n")
            self._process.stdin.flush()
            return json.loads(self._process.stdout.readline())
        code = self._process.wait()
        self._kill()  # what it started, such as charm, must not run on beside the next try
        if code == -signal.SIGKILL:
            return failure("crashed", "Its process was killed, as the system does when memory runs out.")
        how = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        return failure("crashed", f"Its process crashed ({how}).")

    def _kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):  # macOS denies it where only zombies are left
            os.killpg(self._process.pid, signal.SIGKILL)

    def stop(self) -> None:
        if self.alive:
            self._kill()
        self._process.wait()
        _children.discard(self)
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()

    def _watch(self, folder: str) -> None:
        while self.alive:
            time.sleep(0.5)
            with suppress(OSError):  # a network file system that stalls does not end the batch
                try:
                    Path(folder).stat()
                except FileNotFoundError:
                    self.stop()


_children: set[_Child] = set()
_idle: list[_Child] = []
_idle_lock = threading.Lock()


def _take_child(folder: str, threads: int) -> _Child:
    with _idle_lock:
        _idle[:] = [child for child in _idle if child.alive]
        for child in _idle:
            if child.purpose == (folder, threads):
                _idle.remove(child)
                return child
    return _Child(folder, threads)


def _serve() -> None:
    """Answer requests until the worker is gone, however it goes."""
    source, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    faulthandler.enable()
    requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, requests), daemon=True).start()
    while True:
        request = requests.get()
        try:
            reply = _logged(request)
        except OSError as error:
            reply = failure("failed", f"Its log cannot be written: {error}.")
        os.dup2(nothing, 1)
        os.dup2(nothing, 2)
        print(json.dumps(reply), file=replies, flush=True)


def _listen(source: BinaryIO, requests: "queue.SimpleQueue[Request]") -> None:
    try:
        for line in source:
            requests.put(json.loads(line))
    finally:  # a request that cannot be read would otherwise be waited for
        os.killpg(0, signal.SIGKILL)


def _logged(request: Request) -> Reply:
    path = Path(request["log"])
    if os.path.lexists(path) and not _is_log(path):
        return failure("bad input", f"{path}: cortisource did not write it. Move it away.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8", errors="replace", buffering=1) as log:
        # The same job of a killed batch or worker may not have ended yet.
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(log, fcntl.LOCK_EX)
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
        sys.stdout = sys.stderr = log
        module, _, name = request["function"].partition(":")
        print(f"== {time.strftime('%Y-%m-%d %H:%M:%S')} {name.replace('_', ' ')}")
        reply = _answer(module, name, request["arguments"])
        print(*reply["problems"], f"== {reply['status']}", sep="\n")
        return reply


def _is_log(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return b"== ".startswith(file.read(3))


def _answer(module: str, name: str, arguments: dict[str, Any]) -> Reply:
    try:
        return {"status": "done", "problems": [], "value": getattr(import_module(module), name)(**arguments)}
    except InputError as error:
        return failure("bad input", *map(str, getattr(error, "errors", [error])))
    except MemoryError:
        return failure("crashed", "It ran out of memory.")
    except (ConvergenceError, OSError) as error:
        return failure("failed", f"{str(error).rstrip('.')}.")
    except Exception as error:
        traceback.print_exc()
        return failure(
            "failed", f"{type(error).__name__}: {str(error).rstrip('.')}. Its log has the details."
        )


if __name__ == "__main__":
    _serve()
