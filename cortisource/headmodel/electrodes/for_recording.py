"""The cap of a recording, and the channels whose sources can be estimated with it."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from cortisource.errors import InputError
from cortisource.headmodel.electrodes.find import find_electrodes, whole_cap
from cortisource.headmodel.electrodes.model import Cap
from cortisource.headmodel.simnibs_eeg import read_simnibs_electrodes
from cortisource.recording.model import Digitised, Recording

_FEWEST_CHANNELS = 8


def simnibs_cap(source: str | PathLike[str] | None) -> Path | None:
    """Return the path of electrodes that lie on a SimNIBS head already, if that is what they are."""
    return Path(source) if source and Path(str(source)).resolve().parent.name == "eeg_positions" else None


def read_placed(path: Path) -> Digitised:
    """Read the electrodes of a SimNIBS file. Without their fiducials, they keep the frame of that file."""
    return replace(read_simnibs_electrodes(path), fiducials={})


def electrode_names(source: str | PathLike[str] | None) -> tuple[str, ...]:
    """Return the names in a file or a net. What is wrong with it is reported when they are matched."""
    try:
        return whole_cap(str(source)).names if source else ()
    except InputError:
        return ()


def find_cap(
    recording: Recording, source: str | PathLike[str] | None, placed: Path | None, head: bool
) -> Cap:
    """Return the electrodes that are `placed`, or those of `source`, or else the recording's own."""
    if head and recording.intracranial:
        raise _implanted(recording)
    digitised = read_placed(placed) if placed else recording.digitised
    try:
        cap = find_electrodes(
            recording.names,
            source=None if placed or source is None else str(source),
            digitised=digitised,
            bads=recording.bads,
            intracranial=recording.intracranial,
        )
    except InputError as error:
        if error.source != "channels":
            raise
        raise InputError(recording.source, error.cause, error.remedy) from None
    if head and cap.intracranial:
        raise _implanted(recording)
    return cap


def _implanted(recording: Recording) -> InputError:
    cause = "its electrodes do not lie on a scalp, so their sources cannot be estimated"
    return InputError(recording.source, cause, "Leave out the head to analyse intracranial contacts")


def localisable(recording: Recording, cap: Cap | None) -> Recording:
    """Return the good channels that have a position, if those are enough for sources."""
    used = [name for name in recording.good if cap is None or name in cap.names]
    if len(used) < _FEWEST_CHANNELS:
        cause = f"it has {len(used)} good channels with a position, and sources need {_FEWEST_CHANNELS}"
        raise InputError(recording.source, cause, "Leave out the head to analyse the sensors")
    return recording.pick(used)
