"""Linear inverses: cortical surface Laplacian, minimum norm and their standardised forms."""

from cortisource.inverse.laplacian import surface_laplacian
from cortisource.inverse.operators import Inverse, csl_operator, goodness_of_fit, make_inverse
from cortisource.inverse.resolution import resolution_map
from cortisource.inverse.weights import depth_weights, shrink_covariance

__all__ = [
    "Inverse",
    "csl_operator",
    "depth_weights",
    "goodness_of_fit",
    "make_inverse",
    "resolution_map",
    "shrink_covariance",
    "surface_laplacian",
]
