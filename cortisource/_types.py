"""Type names shared by the numerical packages."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Hemi: TypeAlias = Literal["lh", "rh"]
HEMIS: tuple[Hemi, Hemi] = ("lh", "rh")

Progress: TypeAlias = Callable[[str, float], None]
"""Called with the step under way and the share of the whole job that is done, from 0 to 1."""


def no_progress(step: str, done: float) -> None:
    """Ignore a progress report."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return the callback for a step that takes the job from `start` to `stop`."""
    return lambda step, done: progress(step, start + (stop - start) * done)
