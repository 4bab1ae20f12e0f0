"""EEG source imaging for epilepsy research.

Research software, not a medical device. All but the errors is imported on first use, so that the command
line starts quickly.
"""

from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

from cortisource.errors import ConvergenceError, InputError

__version__ = version("cortisource")
__all__ = [
    "ConvergenceError",
    "FittedModel",
    "InputError",
    "Result",
    "Run",
    "SourceModel",
    "__version__",
    "read_run",
]

_HOMES = {
    "FittedModel": "model",
    "SourceModel": "model",
    "Result": "maps",
    "Run": "results",
    "read_run": "results",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"cortisource.{_HOMES[name]}"), name)
    if name.isalpha() and find_spec(f"cortisource.{name}"):
        return import_module(f"cortisource.{name}")
    raise AttributeError(f"module 'cortisource' has no attribute {name!r}")
