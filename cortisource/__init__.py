"""EEG source imaging for epilepsy research.

Research software, not a medical device. Subpackages are imported on first use, so that the command
line starts quickly.
"""

from importlib import import_module
from importlib.metadata import version
from types import ModuleType

from cortisource.errors import ConvergenceError, InputError

__version__ = version("cortisource")
__all__ = ["ConvergenceError", "InputError", "__version__"]

_SUBPACKAGES = ("connectivity", "headmodel", "inverse", "pipeline", "recording", "simulation", "viz")


def __getattr__(name: str) -> ModuleType:
    if name in _SUBPACKAGES:
        return import_module(f"cortisource.{name}")
    raise AttributeError(f"module 'cortisource' has no attribute {name!r}")
