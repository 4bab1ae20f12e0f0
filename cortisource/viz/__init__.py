"""Pictures: Matplotlib figures that need no display, and a PyVista brain."""

from cortisource.viz.brain import make_brain, plot_brain
from cortisource.viz.scalp import plot_scalp

__all__ = ["make_brain", "plot_brain", "plot_scalp"]
