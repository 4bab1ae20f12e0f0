"""Running the command line, and reading what it wrote."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
import pytest

from cortisource.cli import main

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def cortisource(*arguments):
    """Run a command. Its brains are drawn in software, which is quicker without a graphics card."""
    out, err = io.StringIO(), io.StringIO()
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(err):
        patch.setenv("CORTISOURCE_RENDERER", "software")
        status = main([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def finished(*arguments, out):
    """Run a command that must succeed, and return its summary."""
    outcome = cortisource(*arguments, "--out", out)
    assert outcome.status == 0, outcome.err
    return json.loads((out / "summary.json").read_text("utf-8"))


def finding(summary, name):
    return next(found for found in summary["findings"] if found["name"] == name)


def table(path):
    return pd.read_csv(path, sep="\t")


def noise(seconds=12, sfreq=200, seed=0, names=NAMES):
    return 1e-5 * np.random.default_rng(seed).standard_normal((len(names), round(seconds * sfreq)))


def write_raw(path, data, sfreq=200, *, names=NAMES, spikes=()):
    raw = mne.io.RawArray(data, mne.create_info(list(names), sfreq, "eeg"), verbose="error")
    raw.info["subject_info"] = {"first_name": "Given", "last_name": "Familyname"}
    raw.set_annotations(mne.Annotations(spikes, 0, "spike")).save(path, fmt="double", verbose="error")
    return path


def shuffled(inst, seed):
    return inst.copy().reorder_channels(np.random.default_rng(seed).permutation(inst.ch_names).tolist())
