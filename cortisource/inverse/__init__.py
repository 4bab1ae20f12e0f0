"""From scalp EEG to its sources: linear inverses, foci with their regions, and equivalent dipoles."""

from cortisource.inverse.dipoles import Dipole, DipoleFitter
from cortisource.inverse.foci import Focus, Locator
from cortisource.inverse.imaging import Imager, InverseOptions
from cortisource.inverse.laplacian import surface_laplacian
from cortisource.inverse.operators import Inverse, csl_operator, goodness_of_fit, make_inverse
from cortisource.inverse.resampling import resample
from cortisource.inverse.resolution import resolution_map
from cortisource.inverse.sources import Sources, map_sources
from cortisource.inverse.spread import Spread, follow_spike
from cortisource.inverse.uncertainty import Uncertainty, UncertaintyOptions, map_stability
from cortisource.inverse.weights import depth_weights, shrink_covariance

__all__ = [
    "Dipole",
    "DipoleFitter",
    "Focus",
    "Imager",
    "Inverse",
    "InverseOptions",
    "Locator",
    "Sources",
    "Spread",
    "Uncertainty",
    "UncertaintyOptions",
    "csl_operator",
    "depth_weights",
    "follow_spike",
    "goodness_of_fit",
    "make_inverse",
    "map_sources",
    "map_stability",
    "resample",
    "resolution_map",
    "shrink_covariance",
    "surface_laplacian",
]
