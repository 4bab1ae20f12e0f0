"""Opens the results of a finished run in a window."""

from os import PathLike


def view(folder: str | PathLike[str]) -> None:
    """Show the maps of an output folder until the window is closed."""
    raise NotImplementedError
