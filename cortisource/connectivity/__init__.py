"""Measures between signals: electrodes, contacts, patches or areas."""

from cortisource.connectivity.areas import Areas, make_areas
from cortisource.connectivity.spectra import chance_coherence, coherence, leakage_coherence

__all__ = [
    "Areas",
    "chance_coherence",
    "coherence",
    "leakage_coherence",
    "make_areas",
]
