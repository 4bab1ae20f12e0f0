"""Simulated heads and recordings, whose truth is known."""

from cortisource.simulation.eeg import focus_weights, simulate_background, simulate_spikes
from cortisource.simulation.sphere import Sphere, topography_errors

__all__ = ["Sphere", "focus_weights", "simulate_background", "simulate_spikes", "topography_errors"]
