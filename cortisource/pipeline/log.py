"""Times the stages of a run and shows their progress."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars

from cortisource._terminal import printable
from cortisource._types import Progress, no_progress

_REPEAT_SECONDS = 10.0


class Log:
    """Shows a bar on a terminal, plain lines on any other stream, and nothing without one."""

    def __init__(self, stream: TextIO | None = None) -> None:
        self.seconds: dict[str, float] = {}
        self.reused: list[str] = []
        self.computed: dict[str, str] = {}
        self._stream = stream

    @contextmanager
    def stage(self, name: str) -> Iterator[Progress]:
        """Yield the progress callback of a stage, and add its time to `seconds`."""
        start = time.perf_counter()
        with self.timed(name):
            if self._stream is None:
                yield no_progress
            else:
                with (_bar if self._stream.isatty() else _lines)(name, self._stream) as progress:
                    yield progress
        self.say(name, f"done in {time.perf_counter() - start:.1f} s")

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Add the time of a block to `seconds`, and show nothing."""
        start = time.perf_counter()
        yield
        self.seconds[name] = round(self.seconds.get(name, 0.0) + time.perf_counter() - start, 3)

    def reuse(self, name: str, folder: Path | None) -> None:
        """Note that a stage was not done again. `folder` is where it came from, if not from the run's own."""
        self.reused.append(name)
        self.say(name, "reused" if folder is None else f"reused from {folder}")

    def compute(self, name: str, reason: str) -> None:
        """Note why a stage is about to be done."""
        self.computed[name] = reason
        self.say(name, f"computing: {reason}")

    def say(self, name: str, text: str) -> None:
        """Show a line about a stage."""
        if self._stream is not None:
            print(f"[{name}] {printable(text)}", file=self._stream, flush=True)


@contextmanager
def _bar(name: str, stream: TextIO) -> Iterator[Progress]:
    text = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), text)
    with Bars(*columns, console=Console(file=stream), transient=True, refresh_per_second=4) as bars:
        task = bars.add_task(f"[{name}]", total=1)
        yield lambda step, done: bars.update(task, completed=min(done, 0.999), description=f"[{name}] {step}")


@contextmanager
def _lines(name: str, stream: TextIO) -> Iterator[Progress]:
    last_step, last_time = "", 0.0

    def report(step: str, done: float) -> None:
        nonlocal last_step, last_time
        now = time.monotonic()
        if step != last_step or now - last_time >= _REPEAT_SECONDS:
            print(f"[{name}] {done:4.0%} {step}", file=stream, flush=True)
            last_step, last_time = step, now

    yield report
