"""FieldTrip's raw, trial and timelock structures. MNE's readers drop their positions or their time axis."""

from pathlib import Path
from typing import Any

import numpy as np

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.recording.channels import fiducial_name
from cortisource.recording.io.from_mne import choose_trials
from cortisource.recording.model import Digitised, Kind, Recording, good_spans

_LARGEST_VOLTS = 0.05


def read_fieldtrip(path: Path, condition: str | None) -> Recording:
    """Load the one structure in a ``.mat`` file."""
    from pymatreader import read_mat

    variables = read_mat(path, ignore_fields=["previous"]).values()
    found = [value for value in variables if isinstance(value, dict) and {"label", "time"} <= set(value)]
    if len(found) != 1 or not {"avg", "trial"} & set(found[0]):
        raise InputError(
            path,
            "it does not hold exactly one FieldTrip structure, and a plain matrix has no sampling rate",
            "Save it as EDF or FIF, or pass the matrix to cortisource.recording.make_recording",
        )
    structure, source = found[0], str(path)
    labels = _labels(structure)
    data, times = _trials(structure, len(labels), source)
    kind: Kind = "average" if "avg" in structure else "epochs" if len(data) > 1 else "continuous"
    trials, warnings = [0], tuple[str, ...]()
    if kind == "epochs":
        codes = np.reshape(structure.get("trialinfo", np.ones(len(data))), (len(data), -1))[:, 0]
        trials, warnings = choose_trials([f"{code:g}" for code in codes], condition, source)
    meg = _labels(structure["grad"]) if "grad" in structure else []
    rows = [row for row, label in enumerate(labels) if label not in meg]
    data = data[np.ix_(trials, rows)]
    notes = [f"Channels of other types were left out: {len(meg)} meg."] * bool(meg)
    if data.size and np.median(np.ptp(np.nan_to_num(data[0]), axis=1)) > _LARGEST_VOLTS:
        data = 1e-6 * data
        notes.append("FieldTrip stores no unit, and these values were taken to be microvolts.")
    return Recording(
        source=source,
        kind=kind,
        names=tuple(labels[row] for row in rows),
        sfreq=round((len(times) - 1) / float(times[-1] - times[0]), 6),
        start=0.0 if kind == "continuous" else float(times[0]),
        n_times=len(times),
        n_trials=len(trials),
        spans=good_spans(len(times), []),
        condition=condition if kind == "epochs" else None,
        digitised=_electrodes(structure.get("elec") or {}, source),
        notes=tuple(notes),
        warnings=warnings,
        _reader=lambda trial, first, stop: data[trial, :, first:stop],
    )


def _labels(structure: dict[str, Any]) -> list[str]:
    return [str(label) for label in np.atleast_1d(structure["label"])]


def _trials(structure: dict[str, Any], n_channels: int, source: str) -> tuple[Array, Array]:
    """Return (n_trials, n_channels, n_times) and the times that the trials share."""
    axes = structure["time"] if isinstance(structure["time"], list) else np.atleast_2d(structure["time"])
    times = np.asarray(axes[0], float)
    if any(np.shape(other) != times.shape or not np.allclose(other, times, atol=1e-6) for other in axes):
        raise InputError(source, "its trials differ in their times", "Cut them alike with ft_redefinetrial")
    if len(set(labels := _labels(structure))) < len(labels):
        repeated = {label for label in labels if labels.count(label) > 1}
        raise InputError(
            source, f"it has {listing(sorted(repeated))} twice", "Give each channel its own label"
        )
    data = np.asarray(structure["avg"] if "avg" in structure else structure["trial"], float)
    if data.shape[-2:] != (n_channels, len(times)):
        raise ValueError("its samples do not match its labels and times")
    return data.reshape(-1, n_channels, len(times)), times


def _electrodes(elec: dict[str, Any], source: str) -> Digitised | None:
    key = next((key for key in ("chanpos", "elecpos", "pnt") if key in elec), None)
    if key is None or len(elec[key]) != len(_labels(elec)):
        return None
    known = {
        name: p
        for name, p in zip(_labels(elec), np.asarray(elec[key], float), strict=True)
        if np.isfinite(p).all()
    }
    fiducials = {name: point for label, point in known.items() if (name := fiducial_name(label))}
    return Digitised({k: v for k, v in known.items() if not fiducial_name(k)}, fiducials, source)
