"""Standard electrode nets: their positions, and which of them a list of channel names belongs to."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np

from cortisource._text import heading_key
from cortisource._types import Array
from cortisource.recording.channels import (
    VERTEX_REFERENCE,
    electrode_key,
    electrode_number,
    is_ten_five,
    match_names,
)

TEN_FIVE = "colin27_1005"
HYDROCEL = {
    32: "GSN-HydroCel-32",
    64: "GSN-HydroCel-65_1.0",
    128: "GSN-HydroCel-129",
    256: "GSN-HydroCel-257",
}
_OTHER_NAMES = {
    **dict.fromkeys(
        ("1020", "1010", "1005", "105", "standard1020", "standard1010", "standard1005"), TEN_FIVE
    ),
    **{
        f"{prefix}{size + extra}{version}": net
        for size, net in HYDROCEL.items()
        for prefix in ("hydrocel", "gsnhydrocel", "hydrocelgsn", "hcgsn")
        for extra in (0, 1)
        for version in ("", "10")
    },
}

# The sensors that stand for places of the 10-10 system on HydroCel nets, as EGI assigns them.
_EQUIVALENTS = {
    256: "Fp1 37 Fpz 26 Fp2 18 AF7 46 AF3 34 AF4 12 AF8 10 F9 252 F7 47 F5 48 F3 36 F1 29 Fz 21 F2 5 F4 224"
    " F6 222 F8 2 F10 226 FT9 67 FT7 62 FC5 49 FC3 42 FC1 24 FCz 15 FC2 207 FC4 206 FC6 213 FT8 211 FT10 219"
    " T9 68 T7 69 C5 64 C3 59 C1 44 C2 185 C4 183 C6 194 T8 202 T10 210 TP9 94 TP7 84 CP5 76 CP3 66 CP1 79"
    " CPz 90 CP2 143 CP4 164 CP6 172 TP8 179 TP10 190 P9 106 P7 96 P5 86 P3 87 P1 88 Pz 101 P2 142 P4 153"
    " P6 162 P8 170 P10 169 PO7 97 PO3 109 POz 119 PO4 140 PO8 161 O1 116 Oz 126 O2 150",
    128: "Fp1 22 Fp2 9 F7 33 F3 24 Fz 11 F4 124 F8 122 T7 45 C3 36 C4 104 T8 108 P7 58 P3 52 Pz 62 P4 92"
    " P8 96 O1 70 Oz 75 O2 83",
    64: "Fp1 10 Fp2 5 F7 18 F3 12 Fz 6 F4 60 F8 58 T7 24 C3 20 C4 50 T8 52 P7 30 P3 28 Pz 34 P4 42 P8 44"
    " O1 35 Oz 37 O2 39",
    32: "",
}
_SAME_PLACE_MM = 30.0
_SOCKETS = [f"{bank}{n}" for bank in "ab" for n in range(1, 33)]
_SOCKET = re.compile(r"[a-h]\d+")
# Clinical electrodes that the 10-10 system lacks, and the places that are nearest to them.
STAND_INS = {"t1": "FT9", "t2": "FT10", "cb1": "I1", "cb2": "I2"}


class Net(NamedTuple):
    """Electrodes and fiducials in mm, in the frame in which MNE ships them."""

    name: str
    positions: Mapping[str, Array]
    fiducials: Mapping[str, Array]


def net_names() -> list[str]:
    """Return the names of MNE's EEG montages."""
    return [name for name in mne.channels.get_builtin_montages() if not name.startswith("artinis")]


def net_named(text: str) -> str | None:
    """Return MNE's name for a net as a user or a file spells it."""
    key = heading_key(text)
    return _OTHER_NAMES.get(key) or next((name for name in net_names() if heading_key(name) == key), None)


@cache
def standard_net(name: str) -> Net:
    """Return one of MNE's montages."""
    found = mne.channels.make_standard_montage(name).get_positions()
    return Net(
        name,
        {label: 1e3 * position.astype(float) for label, position in found["ch_pos"].items()},
        {key: 1e3 * found[key].astype(float) for key in ("nasion", "lpa", "rpa") if found[key] is not None},
    )


def equivalents(size: int) -> dict[str, int]:
    """Return the sensor number of each 10-10 key on the HydroCel net of this size."""
    words = _EQUIVALENTS[size].split()
    return {key.lower(): int(n) for key, n in zip(words[::2], words[1::2], strict=True)} | {"cz": size + 1}


def hydrocel_size(names: Sequence[str]) -> int | None:
    """Return the size of the HydroCel net whose numbering these names follow, if they do."""
    numbers = sorted({n for n in map(electrode_number, names) if n})
    if len(numbers) < max(len(names) / 2, 16):
        return None
    size = next((size for size in HYDROCEL if 0.85 * size <= numbers[-1] <= size + 1), None)
    if size is None or len(names) < size / 2:
        return None
    # Channels that run from 1 to another number without a hole were renumbered. A net of 128 is often
    # used without its last four sensors.
    if len(numbers) == numbers[-1] < size and numbers[-1] != 124:
        return None
    # Plain numbers up to 64 are what any amplifier calls its channels.
    keys = [electrode_key(name) for name in names]
    if size <= 64 and VERTEX_REFERENCE not in keys and sum(key.startswith("e") for key in keys) < size / 2:
        return None
    return size


def hydrocel_numbers(names: Sequence[str], size: int) -> dict[str, int]:
    """Return the sensor number of each name; the vertex reference is ``size + 1``.

    Laboratories differ by a sensor in what they call CPz or Fz. So where channels are in the order of the net
    and labels exactly fill the hole between two numbers, the order decides, if it is near the usual place.
    """
    table = equivalents(size) | {VERTEX_REFERENCE: size + 1, "ref": size + 1}
    numbered = [(index, n) for index, name in enumerate(names) if (n := electrode_number(name))]
    found = {names[index]: n for index, n in numbered if n <= size + 1}
    if all(a < b for (_, a), (_, b) in pairwise(numbered)):
        places = np.array(list(standard_net(HYDROCEL[size]).positions.values()))
        for (before, low), (after, high) in pairwise([(-1, 0), *numbered]):
            if after - before != high - low or high > size + 1:
                continue
            for name, n in zip(names[before + 1 : after], range(low + 1, high), strict=True):
                key = electrode_key(name)
                usual = table.get(key, n)
                if is_ten_five(key) and np.linalg.norm(places[n - 1] - places[usual - 1]) < _SAME_PLACE_MM:
                    found[name] = n
    for name in names:
        n = table.get(electrode_key(name))
        if name not in found and n is not None and n not in found.values():
            found[name] = n
    return found


def _biosemi_labels(sockets: Sequence[str], labels: Sequence[str]) -> list[str]:
    """Rename A1 to B32, if `labels` are those of the BioSemi cap with so many. MNE lists a cap by socket."""
    keys = [electrode_key(name) for name in sockets]
    used = set(filter(_SOCKET.fullmatch, keys))
    size = next((n for n in (16, 32, 64) if len(used) > n / 2 and used <= set(_SOCKETS[:n])), None)
    if size is None:
        return []
    cap = list(standard_net(f"biosemi{size}").positions)
    if len(match_names(cap, labels)) < 0.9 * size or len(labels) > size + 8:
        return []
    label_of = dict(zip(_SOCKETS, cap, strict=False))
    return [label_of.get(key, name) for key, name in zip(keys, sockets, strict=True)]


def assign(names: Sequence[str], known: Sequence[str]) -> dict[str, int]:
    """Return the index in `known` of each name that has one, by name or by its number on a net."""
    found = match_names(names, known)
    if labels := _biosemi_labels(names, known):
        rows = match_names(labels, known)
        found = {name: rows[label] for name, label in zip(names, labels, strict=True) if label in rows}
    elif labels := _biosemi_labels(known, names):
        found = match_names(names, labels)
    if size := hydrocel_size(known):
        taken = set(found.values())
        numbers = hydrocel_numbers(known, size)
        free = {numbers[name]: i for i, name in enumerate(known) if name in numbers and i not in taken}
        for name, number in hydrocel_numbers(names, size).items():
            if name not in found and number in free:
                found[name] = free.pop(number)
    return {name: found[name] for name in names if name in found}


def guess_net(names: Sequence[str]) -> str | None:
    """Return the one standard net that channel names alone point to."""
    if size := hydrocel_size(names):
        return HYDROCEL[size]
    keys = {electrode_key(name) for name in names}
    for net in ("biosemi128", "biosemi160", "biosemi256"):
        labels = {electrode_key(label) for label in standard_net(net).positions}
        if len(keys & labels) >= 0.9 * max(len(keys), len(labels)):
            return net
    matched = [electrode_key(name) for name in match_names(names, ten_five_labels())]
    # Grids and strips are also called C1, F3 or P4, but never Cz or Fp1.
    if len(matched) >= 0.6 * len(names) and any(key.endswith("z") or key.startswith("fp") for key in matched):
        return TEN_FIVE
    return None


def ten_five_labels() -> list[str]:
    """Return the labels of the 10-5 system, without the old names of T7, T8, P7 and P8."""
    return [label for label in standard_net(TEN_FIVE).positions if label not in ("T3", "T4", "T5", "T6")]


def beyond_ten_five() -> dict[str, Array]:
    """Return Nz, and the inferior row F11 to P12, which is as far below F9 as that is below F7."""
    net = standard_net(TEN_FIVE)
    return {"Nz": net.fiducials["nasion"]} | {
        f"{row}{n}": 2 * net.positions[f"{row}{n - 2}"] - net.positions[f"{row}{n - 4}"]
        for row in ("F", "FT", "T", "TP", "P")
        for n in (11, 12)
    }


def positions_on(net: str, names: Sequence[str]) -> dict[str, Array]:
    """Return the position on a standard net of each name that has one."""
    positions = standard_net(net).positions
    labels = ten_five_labels() if net == TEN_FIVE else list(positions)
    return {name: positions[labels[index]] for name, index in assign(names, labels).items()}
