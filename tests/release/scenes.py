"""The runs on simulated input whose output is pinned. All paths count from the working directory."""

import tarfile
from contextlib import chdir, contextmanager
from pathlib import Path

import mne
import numpy as np
import pytest
from runs import NAMES, finished, write_raw
from small_patient import make_quick

from cortisource import headmodel

ARCHIVE = Path(__file__).with_name("released.tar.xz")
SFREQ, SECONDS, SPIKES, SEIZURE = 128, 42, np.arange(2.0, 21, 2.5), (28, 35)
# The 10-20 system on a ball: degrees from the vertex, and from the nose towards the right.
_TILT = np.radians([90, 90, 90, 60, 45, 60, 90, 90, 45, 0, 45, 90, 90, 60, 45, 60, 90, 90, 90])
_TURN = np.radians([-18, 18, -54, -39, 0, 39, 54, -90, -90, 0, 90, 90, -126, -141, 180, 141, 126, -162, 162])
_BALL = np.c_[np.sin(_TILT) * np.sin(_TURN), np.sin(_TILT) * np.cos(_TURN), np.cos(_TILT)]
_FEW = 'surrogates = 3\nlevel = 0.25\nnull = "spectrum"'  # the release's default, which made the stored maps
_SETTINGS = f"""\
id = "simulated"
eeg = "night_raw.fif"
electrodes = "electrodes.tsv"
events = "spike"
seizures = "seizures.tsv"
inverse = "eloreta"
onset_zone = ["T7", "F7", "P7"]

[coherence]
bands = {{ theta = [4, 7], beta = [13, 29] }}
pairs = 10
permutations = 39

[sync]
seconds = 20
{_FEW}

[cones]
bands = {{ gamma = [30, 50], ripple = [80, 150] }}
event_table = true
seconds = 5
shuffles = 1
{_FEW}

[uncertainty]
repeats = 50
"""
_ON_THE_HEAD = ("--resection", "left BA 20, 21", "--vary", "skull,electrodes")
WHOLE_RUN = ("run", "patient.toml", *_ON_THE_HEAD)
_SOURCES = ("--head", "released", "--electrodes", "electrodes.tsv", "--analyses", "sources,coherence")
SCENES = {
    "head": ("head", "t1.nii", "--export-mesh", "vtu", "--resolution", 8),
    "cortex": (*WHOLE_RUN, "--head", "released"),
    "sensors": ("run", "patient.toml", "--eeg", "fast_raw.fif"),
    "unmarked": ("run", "--eeg", "unmarked_raw.fif", *_SOURCES),
    "average": ("run", "--eeg", "spike-ave.fif", *_SOURCES[:-2]),
    "batch": ("batch", "cohort.csv", "--analyses", "sources", "--workers", 1),
}


@contextmanager
def workspace(folder):
    """Work in a folder that has the inputs. Nothing is solved or drawn, but MNE's subject is the real one."""
    real = headmodel.write_mne_subject
    with pytest.MonkeyPatch.context() as patch, chdir(folder):
        make_quick(patch)
        patch.setattr(headmodel, "write_mne_subject", real)
        patch.setattr(headmodel, "check_head_inputs", lambda *_, **__: None)
        _write_inputs()
        yield


def unpack(to):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(to, filter="data")
    return Path(to)


def play(scene):
    finished(*SCENES[scene], out=Path(scene))
    return Path(scene)


def _simulate(sfreq):
    """The stored maps were made from these very numbers, so they use none of the package's simulation."""
    times = np.arange(SECONDS * sfreq) / sfreq
    spikes = np.exp(-(((times - SPIKES[:, None]) / 0.02) ** 2)).sum(axis=0)
    rhythm = np.sin(2 * np.pi * 5 * times) * ((times > SEIZURE[0]) & (times < SEIZURE[1]))
    field = np.exp(2 * (_BALL @ _BALL[NAMES.index("T7")] - 1))
    noise = np.random.RandomState(0).standard_normal((len(NAMES), len(times)))  # NumPy keeps this stream
    return 1e-5 * noise + np.outer(field, -2e-4 * spikes + 6e-5 * rhythm)


def _write_inputs():
    data = _simulate(SFREQ)  # a low rate keeps the archive small
    write_raw("night_raw.fif", data, SFREQ, spikes=SPIKES)
    write_raw("fast_raw.fif", _simulate(320), 320, spikes=SPIKES)
    write_raw("unmarked_raw.fif", data[:, : 21 * SFREQ], SFREQ)
    average = np.mean([data[:, round((at - 0.5) * SFREQ) :][:, :SFREQ] for at in SPIKES], axis=0)
    info = mne.create_info(NAMES, SFREQ, "eeg")
    mne.EvokedArray(average, info, tmin=-0.5, nave=len(SPIKES)).save("spike-ave.fif", verbose="error")

    points = dict(zip(NAMES, _BALL * (82, 102, 92) + (0, -18, 5), strict=True))
    points |= {"nasion": (0, 74, -35), "lpa": (-70, -18, -42), "rpa": (70, -18, -42)}
    rows = "".join(f"{name}\t{x:.2f}\t{y:.2f}\t{z:.2f}\n" for name, (x, y, z) in points.items())
    Path("electrodes.tsv").write_text(f"name\tx\ty\tz\n{rows}")
    Path("seizures.tsv").write_text("onset\tend\n{}\t{}\n".format(*SEIZURE))
    Path("patient.toml").write_text(_SETTINGS)
    Path("t1.nii").write_text("1")  # the scale of the made-up head
    Path("cohort.csv").write_text(
        "id,eeg,resection,engel\nA,spike-ave.fif,electrodes T7,I\nB,spike-ave.fif,electrodes T8,III\n"
    )
