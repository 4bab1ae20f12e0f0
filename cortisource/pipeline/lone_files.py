"""What can be known of the files that go with a recording, when the recording itself cannot be read."""

from dataclasses import replace
from pathlib import Path

import mne

from cortisource.errors import InputError, Problems
from cortisource.headmodel import Cap, read_simnibs_electrodes
from cortisource.headmodel.electrodes.find import whole_cap
from cortisource.pipeline.settings import Settings
from cortisource.pipeline.source_model import positions_on_the_head
from cortisource.recording import Digitised
from cortisource.recording.events import check_event_file
from cortisource.recording.io.fif import check_fif

COVARIANCE_REMEDY = "Give an MNE -cov.fif file with the channels of this recording"


def check_without_recording(settings: Settings, problems: Problems) -> Cap | None:
    """Note what is wrong with each file by itself, and return all the electrodes of ``--electrodes``."""
    cap = None
    if (path := positions_on_the_head(settings)) is not None:
        with problems.noted():
            read_placed_electrodes(path, settings)
    elif settings.electrodes is not None:
        with problems.noted():
            cap = whole_cap(settings.electrodes)
    if settings.events is not None:
        with problems.noted():
            check_event_file(settings.events)
    if settings.noise_cov is not None:
        with problems.noted():
            read_covariance(settings.noise_cov)
    return cap


def read_placed_electrodes(path: Path, settings: Settings) -> Digitised:
    """Read the electrodes of a SimNIBS file. Without their fiducials, they keep the frame of that file."""
    if settings.lead_field and path.suffix.lower() not in (".hdf5", ".h5"):
        raise InputError(path, "it is not a SimNIBS lead field", "Give its .hdf5 file")
    return replace(read_simnibs_electrodes(path), fiducials={})


def read_covariance(path: Path) -> mne.Covariance:
    """Read MNE's noise covariance."""
    try:
        check_fif(path)
        return mne.read_cov(path, verbose="error")
    except InputError:
        raise
    except Exception as error:  # MNE raises nearly anything on a file of another kind
        raise InputError(path, "it is not a noise covariance", COVARIANCE_REMEDY) from error
