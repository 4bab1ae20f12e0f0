"""Measures between signals: electrodes, contacts, patches or areas."""

from cortisource.connectivity.areas import Areas, make_areas
from cortisource.connectivity.coherence_networks import Coherence, map_coherence
from cortisource.connectivity.coherence_options import CoherenceOptions
from cortisource.connectivity.cone_maps import ConeOptions, map_cones
from cortisource.connectivity.cones import ConeMethod, phase_cones
from cortisource.connectivity.contrasts import contrast_pairs, lagged_links
from cortisource.connectivity.entropy import sync_index
from cortisource.connectivity.fluctuation import dfa
from cortisource.connectivity.markers import Marker
from cortisource.connectivity.nodes import Nodes, patch_nodes, sensor_nodes
from cortisource.connectivity.nulls import significance, surrogates
from cortisource.connectivity.pair_files import read_pair_matrix
from cortisource.connectivity.pairs import connect_pairs, epoch_spectra, leakage_floor
from cortisource.connectivity.partners import Partner, Partners, Seed, map_partners
from cortisource.connectivity.seizure_states import MarkedSeizures, SeizureStates, StateOptions, map_states
from cortisource.connectivity.spectra import chance_coherence, coherence, leakage_coherence
from cortisource.connectivity.states import friedman_dunn, network_states, phase_coherence
from cortisource.connectivity.sync import SyncMethod, synchronisation
from cortisource.connectivity.sync_maps import SyncOptions, map_synchrony

__all__ = [
    "Areas",
    "Coherence",
    "CoherenceOptions",
    "ConeMethod",
    "ConeOptions",
    "MarkedSeizures",
    "Marker",
    "Nodes",
    "Partner",
    "Partners",
    "Seed",
    "SeizureStates",
    "StateOptions",
    "SyncMethod",
    "SyncOptions",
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
    "map_coherence",
    "map_cones",
    "map_partners",
    "map_states",
    "map_synchrony",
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
