"""Simulated heads and recordings, whose truth is known."""

from cortisource.simulation.sphere import Sphere, topography_errors

__all__ = ["Sphere", "topography_errors"]
