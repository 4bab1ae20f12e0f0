"""Pictures, as Matplotlib figures that need no display."""

from cortisource.viz.brain import plot_brain
from cortisource.viz.scalp import plot_scalp

__all__ = ["plot_brain", "plot_scalp"]
