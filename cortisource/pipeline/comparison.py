"""Compares the maps with one another, and with the zones."""

from collections.abc import Mapping

from cortisource.pipeline.context import Context, Result


def compare(context: Context, results: Mapping[str, Result]) -> Result:
    """Return the overview of a run whose analyses are done."""
    return Result()
