"""The unit of each channel: read in any spelling, or else told from the size of its signal."""

import re
from collections.abc import Sequence

import numpy as np

from cortisource._text import fold, listing
from cortisource._types import Array
from cortisource.recording.io.contents import Channel, Contents

# Micro also arrives in UTF-8, Shift JIS, GBK, DOS and Cyrillic code pages, which are read as Latin-1.
_PREFIXES = {
    1.0: "",
    1e-3: "m|mill?i|м|ì",
    1e-6: "u|μ|mu|mc|mi[ck]ro|âμ|î1⁄4|\x83ê|ƒê|¦ì|æ|мк|ìê|1e-0?6",
    1e-9: "n|nano",
}
_OTHER = re.compile(
    r"%|bpm|mm ?hg|cm ?h2o|(deg|°) ?[cf]?|c|k?ohms?|k?ω|m?l/(min|s)|m?g|bool(ean)?|hz|[uμ]s|[fp]?t|m?bar|k?pa"
)
_NAMES = {1.0: "volts", 1e-3: "millivolts", 1e-6: "microvolts", 1e-9: "nanovolts"}


def volts_in(unit: str | None) -> float | None:
    """Return 1e-6 for ``uV``, ``µV``, ``microvolts`` and the like, and None for what is no known voltage."""
    key = re.sub(r"[\s\0._()\[\]]|(?<!e)-", "", fold(unit or ""))
    return next(
        (v for v, prefix in _PREFIXES.items() if re.fullmatch(f"({prefix})(v|volts?|в|â)", key)), None
    )


def is_voltage(channel: Channel) -> bool | None:
    """Tell whether a channel is a voltage; None if its unit is blank or not known."""
    if channel.unit is None or volts_in(channel.unit) or volts_in(channel.declared):
        return True
    return False if _OTHER.fullmatch(fold(channel.unit)) else None


def gains(contents: Contents, rows: Sequence[int]) -> tuple[Array, list[str]]:
    """Return what turns the values of these channels into volts, and a warning for each unit in doubt."""
    channels, names = [contents.channels[row] for row in rows], contents.names
    found, warnings = np.ones(len(rows)), []
    for unit, declared in dict.fromkeys((c.unit, c.declared) for c in channels if c.unit is not None):
        group = [i for i, c in enumerate(channels) if (c.unit, c.declared) == (unit, declared)]
        applied = np.array([channels[i].applied for i in group])
        stated = [volts for volts in (volts_in(unit), volts_in(declared)) if volts]
        if len(set(stated)) == 1:
            found[group] = stated[0] / applied
            continue
        likely = _by_size(contents, [rows[i] for i in group], applied)
        volts = likely if likely in stated or not stated else stated[0]
        found[group] = volts / applied
        doubt = f"is '{listing([unit])}'" if unit else "is not given"
        if stated:
            doubt += f" in the recording and '{listing([declared])}' in its channels.tsv"
        warnings.append(
            f"The unit of {listing((names[rows[i]] for i in group), 5)} {doubt}. By their size the values "
            f"were taken to be {_NAMES[volts]}."
        )
    return found, warnings


def _by_size(contents: Contents, rows: Sequence[int], applied: Array) -> float:
    """Return the unit in which these signals have a standard deviation of about 0.3 to 2,000 µV."""
    per_frame = contents.channels[rows[0]].per_frame
    n_times = contents.n_frames * per_frame
    length = min(n_times, max(2, round(contents.rate * per_frame)), 5000)
    firsts = np.linspace(0, n_times - length, 9).astype(int).tolist()
    with np.errstate(all="ignore"):
        sizes = np.array([contents.read(rows, a, a + length).std(axis=1) / applied for a in firsts])
    size = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 1.0
    return 1e-6 if size > 0.3 else 1e-3 if size > 0.002 else 1.0
