"""Jobs that misbehave, for the children of test workers. They import little, so they start fast."""

import ctypes
import os
import signal
import subprocess
import time
from pathlib import Path


def whoami():
    print("hello")
    return {"pid": os.getpid(), "threads": [os.environ[f"{n}_NUM_THREADS"] for n in ("NUMBA", "OPENBLAS")]}


def crash(count):
    with Path(count).open("a") as file:
        file.write(".")
    os.kill(os.getpid(), signal.SIGKILL)


def crash_once(mark):
    return whoami() if Path(mark).exists() else crash(mark)


def crash_beside_a_program(mark):
    Path(mark).write_text(str(subprocess.Popen(["sleep", "600"]).pid))
    os.kill(os.getpid(), signal.SIGKILL)


def raise_error():
    return 1 / 0


def kill_worker():
    os.kill(os.getppid(), signal.SIGKILL)
    time.sleep(60)


def hold_interpreter(seconds):
    ctypes.PyDLL(None).sleep(seconds)
    return whoami()


def linger(mark):
    Path(f"{mark}.new").write_text(str(os.getpid()))
    Path(f"{mark}.new").rename(mark)
    time.sleep(600)
