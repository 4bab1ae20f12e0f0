"""Opening a recording: its channels sorted out and checked, its samples left in the file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.channels import electrode_key, is_bipolar, is_ecg, is_eeg, other_references
from cortisource.recording.io.formats import open_file
from cortisource.recording.io.from_mne import from_epochs, from_evokeds, from_raw, with_marks
from cortisource.recording.io.limits import check_size
from cortisource.recording.model import Mark, Recording, good_spans
from cortisource.recording.nets import assign
from cortisource.recording.survey import surveyed


def read_recording(path: str | Path, *, condition: str | None = None, bads: Sequence[str] = ()) -> Recording:
    """Open continuous, epoched or averaged EEG in any format that MNE reads.

    Parameters
    ----------
    path
        The file, or the folder of an MFF.
    condition
        Which average or which epochs. A file with several averages needs it.
    bads
        Channels to mark as bad, beside those that the file marks and those without a signal.

    Returns
    -------
    Recording
        Its EEG channels. The samples stay in the file until they are read.
    """
    recording = open_file(Path(path), condition)
    if recording.kind == "continuous":
        recording = replace(recording, condition=condition)
    return _checked(recording, bads)


def from_mne(inst: mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked, *, bads: Sequence[str] = ()) -> Recording:
    """Take the EEG of one of MNE's objects, checked like a file.

    Parameters
    ----------
    inst
        A Raw, Epochs or Evoked. Its other channels are left out.
    bads
        Channels to mark as bad, beside those of its info and those without a signal.

    Returns
    -------
    Recording
        It reads from `inst`, which must not be changed while it is in use. The times of a Raw count from its
        first sample.
    """
    if isinstance(inst, mne.io.BaseRaw):
        return _checked(from_raw(inst, "the Raw"), bads)
    if isinstance(inst, mne.BaseEpochs):
        kept = inst if inst.preload else inst.copy().drop_bad(verbose="error")
        return _checked(from_epochs(kept, "the Epochs", None), bads)
    if not isinstance(inst, mne.Evoked):
        raise InputError("inst", f"it is a {type(inst).__name__}", "Give MNE's Raw, Epochs or Evoked")
    return _checked(from_evokeds([inst], "the Evoked", None), bads)


def channels_of(info: mne.Info) -> Recording:
    """Return the EEG channels of an info, with their positions, as a recording of one empty sample."""
    if not isinstance(info, mne.Info):
        raise InputError("info", f"it is a {type(info).__name__}", "Give an mne.Info, such as raw.info")
    return _only_eeg(from_evokeds([mne.EvokedArray(np.zeros((info["nchan"], 1)), info)], "info", None))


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
    recording = Recording(
        source="data",
        kind="continuous",
        names=tuple(names),
        sfreq=float(sfreq),
        n_times=data.shape[1],
        spans=good_spans(data.shape[1], []),
        _reader=lambda _, first, stop: data[:, first:stop],
    )
    return _checked(with_marks(recording, marks), bads)


def _checked(recording: Recording, bads: Sequence[str]) -> Recording:
    n_times = recording.n_times if recording.n_trials else 0
    check_size(recording.source, len(recording.names), recording.sfreq, n_times)
    known = assign(bads := [bads] if isinstance(bads, str) else bads, recording.names)
    if unknown := [name for name in bads if name not in known and not assign([name], recording.names)]:
        raise InputError(
            recording.source,
            f"it has no EEG channel {listing(unknown)} to mark as bad",
            f"Choose among {listing(recording.names, 40)}",
        )
    marked = {*recording.bads, *(recording.names[index] for index in known.values())}
    recording = replace(recording, bads=tuple(name for name in recording.names if name in marked))
    recording = _without_repeats(_only_eeg(recording))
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


def _only_eeg(recording: Recording) -> Recording:
    notes, warnings = recording.notes, recording.warnings
    names = [name for name in recording.names if is_eeg(name)]
    if others := [name for name in recording.names if not is_eeg(name)]:
        notes += (f"Channels whose names say that they are not EEG were left out: {listing(others)}.",)
    hearts = [name for name in others if is_ecg(name)]
    if hearts and recording.kind == "continuous" and not recording._heart:
        read = recording.pick(hearts[:1])._reader
        recording = replace(recording, _heart=lambda first, stop: read(0, first, stop)[0])
    bipolar = is_bipolar(names)
    if bipolar:
        warnings += (
            f"The channels share no reference ({listing(names, 3)}). A bipolar montage cannot be localised; "
            "export the recording against one reference.",
        )
    elif derived := other_references(names):
        notes += (f"Channels with another reference than the rest were left out: {listing(derived)}.",)
        names = [name for name in names if name not in derived]
    return replace(recording, bipolar=bipolar, notes=notes, warnings=warnings).pick(names)


def _without_repeats(recording: Recording) -> Recording:
    """Nothing tells which of two channels with one name is the electrode, so neither is used."""
    stems = Counter(name.rpartition("-")[0] for name in recording.names)

    def label(name: str) -> str:
        # MNE tells equal labels apart as label-0, label-1.
        stem = re.sub(r"-\d$", "", name)
        return stem if f"{stem}-0" in recording.names and 1 < stems[stem] < 4 else name

    keys = {name: electrode_key(label(name)) for name in recording.good}
    counts = Counter(keys.values())
    repeated = [name for name, key in keys.items() if counts[key] > 1]
    if not repeated:
        return recording
    return replace(
        recording,
        bads=tuple(name for name in recording.names if name in repeated or name in recording.bads),
        warnings=(*recording.warnings, f"Marked bad because they are duplicate labels: {listing(repeated)}."),
    )
