"""Measures between signals: electrodes, contacts, patches or areas."""

from cortisource.connectivity.areas import Areas, make_areas
from cortisource.connectivity.cones import ConeMethod, phase_cones
from cortisource.connectivity.contrasts import contrast_pairs, lagged_links
from cortisource.connectivity.entropy import sync_index
from cortisource.connectivity.fluctuation import dfa
from cortisource.connectivity.nodes import Nodes, patch_nodes, sensor_nodes
from cortisource.connectivity.nulls import significance, surrogates
from cortisource.connectivity.pair_files import read_pair_matrix
from cortisource.connectivity.pairs import connect_pairs, epoch_spectra, leakage_floor
from cortisource.connectivity.spectra import chance_coherence, coherence, leakage_coherence
from cortisource.connectivity.states import friedman_dunn, network_states, phase_coherence
from cortisource.connectivity.sync import SyncMethod, synchronisation

__all__ = [
    "Areas",
    "ConeMethod",
    "Nodes",
    "SyncMethod",
    "chance_coherence",
    "coherence",
    "connect_pairs",
    "contrast_pairs",
    "dfa",
    "epoch_spectra",
    "friedman_dunn",
    "lagged_links",
    "leakage_coherence",
    "leakage_floor",
    "make_areas",
    "network_states",
    "patch_nodes",
    "phase_coherence",
    "phase_cones",
    "read_pair_matrix",
    "sensor_nodes",
    "significance",
    "surrogates",
    "sync_index",
    "synchronisation",
]
