"""How far the maximum of the sources moves when the spikes, the skull or the electrodes are varied."""

from cortisource.pipeline.context import Context, Result
from cortisource.pipeline.settings import Options


class UncertaintyOptions(Options):
    """The ``[uncertainty]`` section."""


def estimate_uncertainty(context: Context) -> Result:
    """Return the regions in which the maxima stay."""
    return Result()
