"""A real Dask scheduler on loopback, with workers in processes of their own."""

import logging
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
from distributed import LocalCluster

_QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--no-nanny")


@contextmanager
def scheduler():
    """Yield the cluster, and a function that starts a worker and returns its process."""
    workers = []
    with LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    ) as cluster:

        def start_worker(**options):
            command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
            command += ["--nthreads", "1", "--memory-limit", "0", *_QUIET]
            workers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, **options))
            return workers[-1]

        try:
            yield cluster, start_worker
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def until(condition):
    """Return the first true value. The limit only keeps a broken test from hanging."""
    for _ in range(15_000):
        if value := condition():
            return value
        time.sleep(0.02)
    raise TimeoutError


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
