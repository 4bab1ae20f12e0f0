"""The errors that cortisource raises on purpose."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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


class InputErrors(InputError):
    """Several bad inputs. `source`, `cause` and `remedy` are those of the first."""

    def __init__(self, errors: Sequence[InputError]) -> None:
        super().__init__(errors[0].source, errors[0].cause, errors[0].remedy)
        self.errors, self.args = tuple(errors), (tuple(errors),)

    def __str__(self) -> str:
        return "\n".join([f"{len(self.errors)} problems", *(f"  - {error}" for error in self.errors)])


class Problems:
    """Gathers bad inputs, so that the user hears of all of them at once."""

    def __init__(self) -> None:
        self._errors: dict[str, InputError] = {}

    def __bool__(self) -> bool:
        return bool(self._errors)

    def add(self, error: InputError) -> None:
        """Note an error, once."""
        for single in error.errors if isinstance(error, InputErrors) else (error,):
            self._errors.setdefault(str(single), single)

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Leave the block at an input error, and note it."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def raise_any(self) -> None:
        """Raise all that was noted as one error."""
        errors = list(self._errors.values())
        if errors:
            raise errors[0] if len(errors) == 1 else InputErrors(errors)
