"""Atlas data, read from the packages that ship it."""

from cortisource.atlases.files import demo_t1

__all__ = ["demo_t1"]
