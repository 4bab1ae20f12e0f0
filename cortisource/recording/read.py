"""Opening a recording: its channels sorted out and checked, its samples left in the file."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.io.assemble import assemble
from cortisource.recording.io.bids import with_events, with_sidecars
from cortisource.recording.io.contents import Channel, Contents
from cortisource.recording.io.formats import open_file
from cortisource.recording.io.from_mne import from_epochs, from_evokeds, from_raw
from cortisource.recording.model import Mark, Recording
from cortisource.recording.survey import surveyed


def read_recording(
    path: str | Path, *, condition: str | None = None, bads: Sequence[str] = (), keep: Collection[str] = ()
) -> Recording:
    """Open continuous, epoched or averaged EEG in any format that MNE reads.

    Parameters
    ----------
    path
        The file, or the folder of an MFF.
    condition
        Which average or which epochs. A file with several averages needs it.
    bads
        Channels to mark as bad, beside those that the file marks and those without a signal.
    keep
        Electrodes that are named like an amplifier's spare inputs, such as ``X1`` beside the 10-20 system.

    Returns
    -------
    Recording
        Its EEG channels. The samples stay in the file until they are read.
    """
    contents = with_sidecars(open_file(Path(path)))
    return _checked(with_events(assemble(contents, condition, bads, keep)))


def from_mne(
    inst: mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked,
    *,
    bads: Sequence[str] = (),
    keep: Collection[str] = (),
) -> Recording:
    """Take the EEG of one of MNE's objects, checked like a file.

    Parameters
    ----------
    inst
        A Raw, Epochs or Evoked. Its other channels are left out.
    bads
        Channels to mark as bad, beside those of its info and those without a signal.
    keep
        As in `read_recording`.

    Returns
    -------
    Recording
        It reads from `inst`, which must not be changed while it is in use. The times of a Raw count from its
        first sample.
    """
    if isinstance(inst, mne.io.BaseRaw):
        return _checked(assemble(from_raw(inst, "the Raw"), bads=bads, keep=keep))
    if isinstance(inst, mne.BaseEpochs):
        kept = inst if inst.preload else inst.copy().drop_bad(verbose="error")
        return _checked(assemble(from_epochs(kept, "the Epochs"), bads=bads, keep=keep))
    if not isinstance(inst, mne.Evoked):
        raise InputError("inst", f"it is a {type(inst).__name__}", "Give MNE's Raw, Epochs or Evoked")
    return _checked(assemble(from_evokeds([inst], "the Evoked"), bads=bads, keep=keep))


def channels_of(info: mne.Info, keep: Collection[str] = ()) -> Recording:
    """Return the EEG channels of an info, with their positions, as a recording of one empty sample."""
    if not isinstance(info, mne.Info):
        raise InputError("info", f"it is a {type(info).__name__}", "Give an mne.Info, such as raw.info")
    return assemble(from_evokeds([mne.EvokedArray(np.zeros((info["nchan"], 1)), info)], "info"), keep=keep)


def make_recording(
    data: Array, names: Sequence[str], sfreq: float, *, marks: Sequence[Mark] = (), bads: Sequence[str] = ()
) -> Recording:
    """Take continuous EEG from an array, checked like a file.

    Parameters
    ----------
    data : (n_channels, n_times)
        In volts.
    names : (n_channels,)
        The channels.
    sfreq
        In Hz.
    marks
        With times in seconds from the first sample.
    bads
        Channels to mark as bad, beside those without a signal.

    Returns
    -------
    Recording
        It reads from `data`.

    Examples
    --------
    >>> noise = 1e-5 * np.random.default_rng(0).standard_normal((3, 500))
    >>> make_recording(noise, ["Fz", "Cz", "Pz"], 250).duration
    2.0
    """
    data = np.asarray(data)
    if data.ndim != 2 or len(data) != len(names):
        raise InputError(
            "data", f"its shape is {data.shape}, for {len(names)} names", "Give one row for each channel"
        )
    if repeated := [name for name, n in Counter(names).items() if n > 1]:
        raise InputError("names", f"{listing(repeated)} is there more than once", "Give each channel its own")
    contents = Contents(
        source="data",
        channels=[Channel(name) for name in names],
        rate=float(sfreq),
        n_frames=data.shape[1],
        read=lambda rows, first, stop: data[rows, first:stop],
        marks=marks,
    )
    return _checked(assemble(contents, bads=bads))


def _checked(recording: Recording) -> Recording:
    if len(recording.good) >= 2 and len(recording.spans):
        recording = surveyed(recording)

    if not len(recording.spans):
        raise InputError(recording.source, "all of it is marked bad or has no values", "Review the recording")
    if len(recording.good) < 2:
        reasons = " ".join((*recording.notes, *recording.warnings))
        raise InputError(
            recording.source,
            f"it has {len(recording.good)} usable EEG channels, and at least 2 are needed. {reasons}".strip(),
            "Give a recording with more channels",
        )
    if len(recording.spans) > 1:
        seconds = (recording.n_times - np.diff(recording.spans).sum()) / recording.sfreq
        note = f"Pauses, joins or bad spans ({seconds:.4g} s) cut it into {len(recording.spans)} stretches."
        recording = replace(recording, notes=(*recording.notes, note))
    return recording
