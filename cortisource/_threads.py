"""Threads for kernels that release the interpreter's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numba
from threadpoolctl import ThreadpoolController

_Job = TypeVar("_Job")
_Done = TypeVar("_Done")
_MOST_THREADS = 6  # each holds a block of all nodes, about 250 MB
_controller = cache(ThreadpoolController)


def thread_count() -> int:
    """Return how many threads to use; ``NUMBA_NUM_THREADS`` limits them."""
    return min(numba.get_num_threads(), _MOST_THREADS)


@contextmanager
def one_thread() -> Iterator[None]:
    """Run many small steps on one thread: waking a pool for each costs more than it saves."""
    before = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        numba.set_num_threads(before)


def in_order(work: Callable[[_Job], _Done], jobs: Iterable[_Job]) -> Iterator[_Done]:
    """Yield the result of each job in turn. Jobs are drawn in the caller's thread, and only a few ahead."""
    count = thread_count()
    pending: deque[Future[_Done]] = deque()
    with _controller().limit(limits=1, user_api="blas"), ThreadPoolExecutor(count) as pool:
        for job in jobs:
            pending.append(pool.submit(work, job))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
