"""EEG recordings: readers, events and epochs."""

from cortisource.recording.model import Block, Digitised, Mark, Recording

__all__ = ["Block", "Digitised", "Mark", "Recording"]
