"""Measures between signals: electrodes, contacts, patches or areas."""

from cortisource.connectivity.areas import Areas, make_areas
from cortisource.connectivity.cones import ConeMethod, phase_cones
from cortisource.connectivity.entropy import sync_index
from cortisource.connectivity.fluctuation import dfa
from cortisource.connectivity.nodes import Nodes, patch_nodes, sensor_nodes
from cortisource.connectivity.nulls import significance, surrogates
from cortisource.connectivity.spectra import chance_coherence, coherence, leakage_coherence
from cortisource.connectivity.sync import SyncMethod, synchronisation

__all__ = [
    "Areas",
    "ConeMethod",
    "Nodes",
    "SyncMethod",
    "chance_coherence",
    "coherence",
    "dfa",
    "leakage_coherence",
    "make_areas",
    "patch_nodes",
    "phase_cones",
    "sensor_nodes",
    "significance",
    "surrogates",
    "sync_index",
    "synchronisation",
]
