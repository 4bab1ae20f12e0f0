"""One-line descriptions of objects that hold large arrays."""

from collections.abc import Sized
from textwrap import shorten


class Brief:
    """A base for dataclasses that print in one line: short values as they are, and the rest by size."""

    def __init_subclass__(cls) -> None:
        # A dataclass replaces a method that it inherits, but not one of its own.
        cls.__repr__ = vars(cls).get("__repr__", Brief.__repr__)  # type: ignore[method-assign]

    def __repr__(self) -> str:
        parts = (_part(name, value) for name, value in vars(self).items() if name[0] != "_")
        return f"<{type(self).__name__} | {shorten(', '.join(filter(None, parts)), 130, placeholder=' …')}>"


def _part(name: str, value: object) -> str:
    if isinstance(value, str | int | float):
        return f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}"
    if shape := getattr(value, "shape", None):
        return f"{name} {'×'.join(map(str, shape))}"
    return f"{len(value)} {name}" if isinstance(value, Sized) and len(value) else ""
