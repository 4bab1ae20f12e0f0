"""Gathers bad inputs, so that the user hears of all of them at once."""

from cortisource.errors import InputErrors, Problems

__all__ = ["InputErrors", "Problems"]
