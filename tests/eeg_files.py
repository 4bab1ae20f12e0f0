"""Small simulated recordings, written byte by byte where a test needs more control than MNE gives."""

import mne
import numpy as np

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def noise(n_channels, n_times, seed=0):
    return 2e-5 * np.random.default_rng(seed).standard_normal((n_channels, n_times))


def make_raw(data=None, names=TEN_TWENTY, sfreq=100.0, types="eeg", **options):
    data = noise(len(names), 2000) if data is None else data
    return mne.io.RawArray(data, mne.create_info(list(names), sfreq, types), verbose="error", **options)


def save(instance, path):
    instance.save(path, overwrite=True, verbose="error")
    return path


def write_edf(path, signals, *, onsets=None, marks=(), units=None, patient="X X X X", n_records=None):
    """Write integer `signals` {label: (n_records, per_record)} at 1 unit a step, in records of 1 s.

    With `onsets` the file is EDF+D. With `n_records` it is padded to that length by a hole in the file.
    """
    labels, arrays = [label.strip() for label in signals], list(signals.values())
    annotated = onsets is not None or bool(marks)
    samples = [array.shape[1] for array in arrays] + [60] * annotated
    units = [(units or {}).get(label, "uV") for label in labels] + [""] * annotated
    labels += ["EDF Annotations"] * annotated
    n, stored = len(labels), len(arrays[0])
    kind = "EDF+D" if onsets is not None else "EDF+C" if annotated else ""
    fixed = ["0", patient, "Startdate 01-MAR-2024 X X X", "01.03.24", "23.59.50", 256 * (n + 1), kind]
    fixed += [n_records or stored, 1, n]
    header = "".join(f"{v!s:<{w}}" for v, w in zip(fixed, (8, 80, 80, 8, 8, 8, 44, 8, 8, 4), strict=True))
    low, high, blank = [-32768] * n, [32767] * n, [""] * n
    columns = (labels, blank, units, low, high, low, high, blank, samples, blank)
    for column, width in zip(columns, (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        header += "".join(f"{value!s:<{width}}" for value in column)
    with path.open("wb") as file:
        file.write(header.encode("latin1"))
        for record in range(stored):
            file.writelines(array[record].astype("<i2").tobytes() for array in arrays)
            if annotated:
                text = b"+%.10g\x14\x14\x00" % (record if onsets is None else onsets[record])
                text += b"+%g\x14%b\x14\x00" % marks[record] if record < len(marks) else b""
                file.write(text.ljust(120, b"\x00"))
        if n_records:
            file.truncate(len(header) + 2 * sum(samples) * n_records)
    return path


def edf_signals(labels=TEN_TWENTY, n_records=4, per_record=100):
    generator = np.random.default_rng(1)
    return {label: generator.integers(-50, 50, (n_records, per_record)) for label in labels}


def write_brainvision(path, data, markers=(), common=""):
    """Write `data` in volts at 100 Hz; markers are (type, description, sample from 1, length)."""
    (1e6 * data).T.astype("<f4").tofile(path.with_suffix(".eeg"))
    channels = "".join(f"Ch{i + 1}={name},,1,µV\n" for i, name in enumerate(TEN_TWENTY[: len(data)]))
    files = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{files}MarkerFile={path.stem}.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(data)}\n"
        f"SamplingInterval=10000\n{common}\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}",
        encoding="utf-8",
    )
    rows = "".join(f"Mk{i + 1}={','.join(map(str, marker))},0\n" for i, marker in enumerate(markers))
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{files}[Marker Infos]\n{rows}"
    )
    return path
