"""Join pairs of MATLAB clips, one before and one during each seizure, into a recording for ``states``.

    python scripts/join_seizure_clips.py --sfreq 400 --out clips_raw.fif 1_pre.mat 1_ictal.mat 2_pre.mat ...

Each file holds one matrix of intracranial EEG in µV, whose longer axis is time. The joins are marked, so that
nothing is filtered or windowed across them, and each second clip starts with a ``seizure onset`` mark.
"""

import argparse
from pathlib import Path

import mne
import numpy as np
from pymatreader import read_mat


def read_clip(path: Path) -> np.ndarray:
    """Return (n_channels, n_times) in volts."""
    try:
        matrices = [value for value in read_mat(path).values() if np.ndim(value) == 2]
    except Exception as error:  # the reader raises many kinds on a file that is not MATLAB's
        raise ValueError(f"{path} cannot be read as a MATLAB file ({error})") from None
    if len(matrices) != 1:
        raise ValueError(f"{path} holds {len(matrices)} matrices, and it must hold one")
    return 1e-6 * (matrices[0].T if len(matrices[0]) > matrices[0].shape[1] else matrices[0])


def join(paths: list[Path], sfreq: float) -> mne.io.RawArray:
    """Return the clips as one recording."""
    if len(paths) % 2 or not 0 < sfreq < np.inf:
        raise ValueError("give a sampling rate above 0, and two clips for each seizure")
    clips = [read_clip(path) for path in paths]
    if len({len(clip) for clip in clips}) > 1:
        raise ValueError("the clips differ in their number of channels")
    joins = np.cumsum([clip.shape[1] for clip in clips[:-1]]) / sfreq
    marks = mne.Annotations(joins, 0, "EDGE boundary") + mne.Annotations(joins[::2], 0, "seizure onset")
    info = mne.create_info([f"contact {n + 1}" for n in range(len(clips[0]))], sfreq, "ecog")
    return mne.io.RawArray(np.hstack(clips), info).set_annotations(marks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clips", nargs="+", type=Path, help="before, during, before, during, ...")
    parser.add_argument("--sfreq", type=float, required=True, help="the sampling rate in Hz")
    parser.add_argument("--out", type=Path, required=True, help="a new file whose name ends in _raw.fif")
    arguments = parser.parse_args()
    mne.set_log_level("error")
    try:
        join(arguments.clips, arguments.sfreq).save(arguments.out)
    except (ValueError, OSError) as error:
        parser.error(str(error))
    for before, during in zip(arguments.clips[::2], arguments.clips[1::2], strict=True):
        print(f"before: {before.name}, during: {during.name}")


if __name__ == "__main__":
    main()
