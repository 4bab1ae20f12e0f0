"""Curry's .cdt and .dat, through MNE and the package curryreader, with what MNE passes over."""

import re
from dataclasses import replace
from pathlib import Path

from mne.io.curry.curry import RawCurry

from cortisource._text import read_text
from cortisource.errors import InputError
from cortisource.recording.io.contents import Contents, Trial
from cortisource.recording.io.from_mne import from_raw
from cortisource.recording.io.headers import beside, values_of
from cortisource.recording.io.limits import MAX_MAT_BYTES, check_channels
from cortisource.recording.model import Mark

_COMPRESSED = "{2912E8D8-F5C8-4E25-A8E7-A1385967DA09}"


def read_curry(path: Path) -> Contents:
    """Open the file of samples."""
    stem = path.stem if path.suffix.lower() == ".dat" else path.name
    header, events = (
        next(filter(None, (beside(path, stem + end) for end in ends)), None)
        for ends in ((".dpa", ".dpo", ".dap"), (".cef", ".ceo"))
    )
    if header is None:
        raise InputError(
            path, "its .dpa or .dpo file is not beside it", "Keep the files of a recording together"
        )
    text = read_text(header).text
    # The first value of a key is that of the first group of channels.
    fields = values_of(text.split("\n")[::-1])
    check_channels(path, int(fields.get("numchannels", 0)))
    if fields.get("dataguid") == _COMPRESSED or fields.get("datasamporder") == "CHAN":
        cause = "its samples are compressed or stored channel by channel"
        raise InputError(path, cause, "Save it from Curry as raw float, or export it as EDF")
    if path.stat().st_size > MAX_MAT_BYTES:
        raise InputError(path, "a Curry file is loaded whole, and the limit is 2 GB", "Export it as EDF")
    contents = from_raw(RawCurry(path), str(path))
    unit = re.search(r"DEVICE_PARAMETERS START\s.*?DataUnit *= *(\S*)", text, re.DOTALL)
    spelt = unit[1] if unit else ""
    applied = 1e-6 if spelt == "uV" else 1.0
    contents = replace(
        contents,
        channels=[
            c._replace(unit=spelt, applied=applied) if c.kind == "eeg" else c for c in contents.channels
        ],
        marks=_marks(read_text(events).text, contents.rate) if events else (),
        files=tuple(filter(None, (header, events, beside(path, f"{stem}.rs3")))),
    )
    epochs = [line.split() for line in _list(text, "EPOCH_INFORMATION") if line.strip()]
    n_times, start = int(fields.get("numsamples", 0)), 1e-6 * float(fields.get("triggeroffsetusec", 0))
    if not epochs or (len(epochs) == 1 and int(epochs[0][0]) <= 1 and start == 0):
        return contents
    labels = _list(text, "EPOCH_LABELS")
    trials = [
        Trial(labels[k].strip() or kind, k * n_times, n_times, start, int(count), bad=accepted == "0")
        for k, (count, _, kind, accepted, *_) in enumerate(epochs)
    ]
    return replace(contents, trials=trials, averaged=any(trial.n_averaged > 1 for trial in trials))


def _list(text: str, name: str) -> list[str]:
    found = re.search(rf"(?s)\b{name} START_LIST[^\n]*\n(.*?){name} END_LIST", text)
    return found[1].split("\n")[:-1] if found else []


def _marks(text: str, sfreq: float) -> list[Mark]:
    """Each event has its own remark and its own length, where MNE gives it the first remark of its type."""
    rows, remarks = [line.split() for line in _list(text, "NUMBER_LIST")], _list(text, "REMARK_LIST")
    return [
        Mark(int(row[0]) / sfreq, max(int(row[5]) - int(row[0]), 0) / sfreq, remark.strip() or row[2])
        for row, remark in zip(rows, [*remarks, *[""] * len(rows)], strict=False)
    ]
