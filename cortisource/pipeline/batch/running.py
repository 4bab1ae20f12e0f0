"""A batch from start to end."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TextIO

from cortisource._terminal import printable
from cortisource.errors import InputError, Problems
from cortisource.pipeline.batch import results
from cortisource.pipeline.batch.cluster import Runner, check_workers, local_client, remote_client
from cortisource.pipeline.batch.machine import share, usable_cores, usable_memory
from cortisource.pipeline.batch.model import Cohort
from cortisource.pipeline.batch.patients import read_cohort
from cortisource.pipeline.batch.schedule import Schedule, title
from cortisource.pipeline.settings.keys import flag
from cortisource.pipeline.store.output import Output

_MOST_WORKERS = 1024


def run(
    source: Path,
    out: Path | None,
    *,
    only_check: bool,
    settings: Path | None,
    flags: dict[str, Any],
    scheduler: str | None,
    workers: int | None,
    threads: int | None,
    wait: float,
    time_limit: float,
    concordant_mm: float,
    log: TextIO | None,
) -> dict[str, Any]:
    """Check every recording, and unless `only_check`, run the sound ones and write the cohort's files."""
    start, problems, say = time.monotonic(), Problems(), _speaker(log)
    amounts = {"wait": wait, "time_limit": time_limit, "concordant_mm": concordant_mm}
    _check_options(problems, scheduler, {"workers": workers, "threads": threads}, amounts)
    with problems.noted():
        cohort = read_cohort(source, settings, flags)
    if out is not None:
        with problems.noted():
            results.check_folder(Output(out))
    elif not only_check:
        problems.add(InputError("--out", "no output folder was given", "Give --out, or --check"))
    problems.raise_any()

    with ExitStack() as stack:
        client = stack.enter_context(remote_client(scheduler)) if scheduler else None
        if out is None or only_check:
            output, client = None, None  # no folder is made that a scheduler's workers could share
            folder = logs = Path(stack.enter_context(TemporaryDirectory()))
        else:
            output = stack.enter_context(Output(out).opened())
            folder, logs = stack.enter_context(output.scratch()), out
        if client is None:
            workers, threads = share(usable_cores(), usable_memory(), _width(cohort), workers, threads)
            client = stack.enter_context(local_client(workers, folder))
            where = f"{workers} at a time, on {threads} thread{'s' * (threads > 1)} each"
        else:
            cohort.warnings += check_workers(client, folder)
            where = f"on {scheduler}"
        if output is not None:
            results.mark_unfinished(output)
        runner = Runner(client, folder, threads=threads or 1, patience=wait, say=say, time_limit=time_limit)
        stack.callback(runner.cancel)
        schedule = Schedule(cohort, out, logs, say)

        say(f"Checking the recordings ({len(cohort.recordings)}), {where}.")
        runner.run(schedule.checks())
        folders = [source if source.is_dir() else source.parent, *filter(None, [out])]
        results.shorten_paths(cohort, *folders)
        _list_checks(cohort, say)
        if output is None:
            for _, recording in cohort.recordings:
                recording.log = None
            return results.describe(cohort)
        runner.run(schedule.work())
        results.shorten_paths(cohort, *folders)
        return results.write_results(cohort, output, concordant_mm, time.monotonic() - start)


def _check_options(
    problems: Problems, scheduler: str | None, counts: dict[str, int | None], amounts: dict[str, float]
) -> None:
    for key, count in counts.items():
        if count is not None and not (isinstance(count, int) and 1 <= count <= _MOST_WORKERS):
            problems.add(
                InputError(flag(key), f"it is {count}", f"Give a whole number from 1 to {_MOST_WORKERS}")
            )
    for key, value in amounts.items():
        if not (math.isfinite(value) and value >= 0):
            problems.add(InputError(flag(key), f"it is {value}", "Give a number that is 0 or more"))
    if scheduler is not None and not scheduler.strip():
        problems.add(InputError("--scheduler", "it is empty", "Give its address, such as tcp://HOST:8786"))
    if scheduler and counts["workers"]:
        problems.add(
            InputError("--workers", "a scheduler has workers of its own", "Leave out one of the two")
        )


def _width(cohort: Cohort) -> int:
    """Return how many jobs are there at the start. A head counts once, so that it gets the spare cores."""
    sound = [(p, r) for p, r in cohort.recordings if r.status == "waiting"]
    return len({patient.id if recording.with_head else recording.folder for patient, recording in sound})


def _list_checks(cohort: Cohort, say: Callable[[str], None]) -> None:
    for warning in cohort.warnings:
        say(f"Warning: {warning}")
    for patient, recording in cohort.recordings:
        for problem in recording.problems:
            say(f"{title(patient, recording)}: FAILED. {problem}")
    sound = sum(recording.status == "waiting" for _, recording in cohort.recordings)
    say(f"{sound} of {len(cohort.recordings)} passed the check.")


def _speaker(log: TextIO | None) -> Callable[[str], None]:
    def say(line: str) -> None:
        if log is not None:
            print(printable(line), file=log, flush=True)

    return say
