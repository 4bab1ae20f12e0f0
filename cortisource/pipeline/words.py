"""Parts of the report's sentences."""

from collections.abc import Iterable


def joined(parts: Iterable[str]) -> str:
    """Return such as ``a, b and c``, without the parts that are empty."""
    kept = list(filter(None, parts))
    return " and ".join(filter(None, (", ".join(kept[:-1]), *kept[-1:])))
