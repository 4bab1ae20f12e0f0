"""The errors that cortisource raises on purpose."""

from os import PathLike


class InputError(ValueError):
    """An input that cannot be used: which one, why not, and what to do about it.

    ``source`` is the file, or the name of the argument or setting where there is no file.
    """

    def __init__(self, source: str | PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(str(source), cause, remedy)
        self.source, self.cause, self.remedy = str(source), cause, remedy

    def __str__(self) -> str:
        return f"{self.source}: {self.cause.rstrip('.')}. {self.remedy.rstrip('.')}."


class ConvergenceError(RuntimeError):
    """An iterative solver stopped short of its tolerance, so its result was discarded."""
