"""What a cohort's files say, and the patients and recordings that a batch makes of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from cortisource.errors import InputError

Status = Literal["waiting", "done", "bad input", "failed"]
Values = dict[str, Any]


@dataclass(kw_only=True)
class Entry:
    """One recording as a row, a TOML file or a BIDS file gives it.

    Paths in `values` are absolute. `t1_choices` are those of a BIDS subject, the best first.
    """

    source: str
    patient: str
    name: str = ""
    outcomes: list[str] = field(default_factory=list)
    values: Values = field(default_factory=dict)
    intracranial: bool = False
    t1_choices: list[Path] | None = None
    problems: list[str] = field(default_factory=list)

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Leave the block at an input error, which then fails this recording alone."""
        try:
            yield
        except InputError as error:
            self.problems += map(str, getattr(error, "errors", [error]))


@dataclass(kw_only=True)
class Recording:
    """One run of a batch.

    Attributes
    ----------
    folder
        Its output, from the batch's folder. None for a row too faulty to have one.
    values
        Its settings, without those of the head.
    sensor_values
        Its settings if it proves intracranial. None if it names the head itself, or has none.
    """

    name: str
    folder: str | None
    values: Values
    sensor_values: Values | None = None
    with_head: bool = False
    intracranial: bool = False
    status: Status = "waiting"
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    analyses: list[str] = field(default_factory=list)
    log: str | None = None
    seconds: float = 0.0

    def fail(self, status: Status, problems: list[str]) -> None:
        """Record why it has no result."""
        self.status, self.problems = status, list(dict.fromkeys([*self.problems, *problems]))


@dataclass(kw_only=True)
class Patient:
    """`head` holds the settings that give the head, and `head_folder` is where it is built, if it is."""

    id: str
    engel: str | None
    head: Values
    head_folder: str | None
    recordings: list[Recording]

    @property
    def status(self) -> str:
        """Whether all, some or none of the recordings are done. After a check alone, the sound ones wait."""
        statuses = {recording.status for recording in self.recordings}
        if "waiting" in statuses:
            return "waiting"
        return "done" if statuses == {"done"} else "partly done" if "done" in statuses else "failed"


@dataclass
class Cohort:
    """The patients in the order of their files."""

    patients: list[Patient]
    warnings: list[str]

    @property
    def recordings(self) -> list[tuple[Patient, Recording]]:
        """Each recording with its patient."""
        return [(patient, recording) for patient in self.patients for recording in patient.recordings]

    @property
    def exit_status(self) -> int:
        """0 if nothing failed, 2 if bad input is the only cause, and 1 otherwise."""
        statuses = {recording.status for _, recording in self.recordings}
        return 1 if "failed" in statuses else 2 if "bad input" in statuses else 0
