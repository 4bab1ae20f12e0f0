"""EEG recordings: readers, events and epochs."""

from cortisource.recording.cleaning import clean
from cortisource.recording.events import cut_epochs, read_events
from cortisource.recording.model import Block, Digitised, Mark, Recording
from cortisource.recording.read import make_recording, read_recording
from cortisource.recording.seizures import Seizure, read_seizures
from cortisource.recording.spike_detection import detect_spikes
from cortisource.recording.spikes import group_spikes
from cortisource.recording.stretches import choose_stretch

__all__ = [
    "Block",
    "Digitised",
    "Mark",
    "Recording",
    "Seizure",
    "choose_stretch",
    "clean",
    "cut_epochs",
    "detect_spikes",
    "group_spikes",
    "make_recording",
    "read_events",
    "read_recording",
    "read_seizures",
]
