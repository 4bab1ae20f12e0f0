"""EEG recordings: readers, events and epochs."""

from cortisource.recording.averaging import (
    Activity,
    Average,
    baseline_covariance,
    find_moments,
    measure_activity,
    without_baseline,
)
from cortisource.recording.bipolar import rebuild_potentials
from cortisource.recording.cleaning import clean
from cortisource.recording.clusters import SourceOptions, average_cluster, find_spikes
from cortisource.recording.events import cut_epochs, read_events
from cortisource.recording.intervals import find_intervals
from cortisource.recording.model import Block, Digitised, Mark, Recording
from cortisource.recording.noise import estimate_noise, limit_covariance
from cortisource.recording.read import from_mne, make_recording, read_recording
from cortisource.recording.scalp_maps import scalp_maps
from cortisource.recording.screening.artefacts import Screening, find_artefacts
from cortisource.recording.search.onsets import Onset, Rise
from cortisource.recording.search.searching import Search, search_eeg
from cortisource.recording.search.trains import Rhythm
from cortisource.recording.seizures import Seizure, read_seizures
from cortisource.recording.selection import Selection, select_eeg
from cortisource.recording.spike_detection import detect_spikes
from cortisource.recording.spikes import group_spikes
from cortisource.recording.stretches import choose_stretch

__all__ = [
    "Activity",
    "Average",
    "Block",
    "Digitised",
    "Mark",
    "Onset",
    "Recording",
    "Rhythm",
    "Rise",
    "Screening",
    "Search",
    "Seizure",
    "Selection",
    "SourceOptions",
    "average_cluster",
    "baseline_covariance",
    "choose_stretch",
    "clean",
    "cut_epochs",
    "detect_spikes",
    "estimate_noise",
    "find_artefacts",
    "find_intervals",
    "find_moments",
    "find_spikes",
    "from_mne",
    "group_spikes",
    "limit_covariance",
    "make_recording",
    "measure_activity",
    "read_events",
    "read_recording",
    "read_seizures",
    "rebuild_potentials",
    "scalp_maps",
    "search_eeg",
    "select_eeg",
    "without_baseline",
]
