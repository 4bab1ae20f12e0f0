"""Many patients, unattended. Dask is imported only when a batch starts."""

from os import PathLike
from pathlib import Path
from typing import Any, TextIO


def run_batch(
    cohort: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    settings: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    wait: float = 600.0,
    time_limit: float = 43200.0,
    concordant_mm: float = 10.0,
    check: bool = False,
    log: TextIO | None = None,
    **flags: Any,
) -> dict[str, Any]:
    """Analyse a cohort into `out`, and return its summary.

    A patient who fails does not raise an error: the summary's ``exit_status`` and ``patients`` tell of it.
    `InputError` is raised for what would fail all of them.

    Parameters
    ----------
    cohort
        A CSV or TSV table, a folder of patient TOML files, or a BIDS dataset.
    out
        The output folder.
    settings
        A TOML file of settings for all. A patient's own win over it.
    scheduler
        The address of a Dask scheduler. By default the jobs run on this machine.
    workers, threads
        How many jobs run at once on this machine, and the threads of each. By default they follow from the
        cores and the memory; on a scheduler a job has one thread.
    wait
        The seconds for which the scheduler may have no worker.
    time_limit
        The seconds after which one check, head or recording is stopped and fails. 0 sets no limit.
    concordant_mm
        How near to a zone the peak of a concordant map lies.
    check
        Only check the cohort, on this machine, and write nothing.
    log
        Where progress is shown.
    **flags
        Settings for all, as in `load_settings`. They win over a patient's own.

    Returns
    -------
    dict
        What the batch's ``summary.json`` holds.
    """
    from cortisource.pipeline.batch import running

    return running.run(
        Path(cohort).absolute(),
        None if out is None else Path(out).absolute(),
        only_check=check,
        settings=None if settings is None else Path(settings),
        flags=flags,
        scheduler=scheduler,
        workers=workers,
        threads=threads,
        wait=wait,
        time_limit=time_limit,
        concordant_mm=concordant_mm,
        log=log,
    )
