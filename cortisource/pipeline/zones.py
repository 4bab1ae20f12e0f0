"""The zones of a run. No analysis is given them, so that they cannot influence an estimate."""

from cortisource.pipeline.context import Inputs
from cortisource.pipeline.settings import Options, Settings


class ComparisonOptions(Options):
    """The ``[comparison]`` section."""


def check_zones(settings: Settings, inputs: Inputs | None) -> None:
    """Raise what is wrong with the zones and can be known in seconds. `inputs` is None if they are bad."""
