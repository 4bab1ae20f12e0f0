"""EEG recordings: readers, events and epochs."""

from cortisource.recording.events import cut_epochs, read_events
from cortisource.recording.model import Block, Digitised, Mark, Recording
from cortisource.recording.read import make_recording, read_recording

__all__ = [
    "Block",
    "Digitised",
    "Mark",
    "Recording",
    "cut_epochs",
    "make_recording",
    "read_events",
    "read_recording",
]
