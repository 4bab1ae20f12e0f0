"""A zone as named electrodes: among the channels, and on the cortex beneath them."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from cortisource._text import fold, listing
from cortisource._types import Array
from cortisource.clinical.zones import Zone, of_patches
from cortisource.errors import InputError
from cortisource.headmodel import Head
from cortisource.recording.channels import electrode_key, is_bipolar
from cortisource.recording.nets import assign

KEYWORD = re.compile(r"\s*(electrodes?|channels?|contacts?)(\s*[:=]|\s|$)", re.IGNORECASE)
_RANGE = re.compile(r"(.*?)(\d{1,4})\s*(?:-|–|\.\.|\sto\s)\s*(\1)?(\d{1,4})", re.IGNORECASE)
_DEPTH_MM = 15.0  # beyond the cortex that is nearest to an electrode


def find_contacts(text: str, channels: Sequence[str], name: str) -> list[str]:
    """Return the channels that a list such as ``G1, G2, G9-G12`` names, in the order of the recording.

    A bipolar channel counts when either of its contacts is named.
    """
    keyword = KEYWORD.match(text)
    found: set[int] = set()
    unknown = []
    for piece in re.split(r"[,;\n，]|\s(?:and|&)\s", text[keyword.end() :] if keyword else text):
        words = [piece] if _rows(piece, channels) else piece.split()
        for word in words:
            found |= (rows := _rows(word, channels))
            unknown += [word] * (not rows)
    if unknown and not found and not keyword:
        cause = f"'{listing([text])}' is no file, no channel and no description of a zone"
        remedy = (
            f"Give a mask, a label, 'left BA 20, 38', 'sphere X Y Z RADIUS', or some of {listing(channels)}"
        )
        raise InputError(name, cause, remedy)
    if unknown or not found:
        cause = f"the recording has no channel {listing(unknown)}" if unknown else "it names no electrode"
        raise InputError(name, cause, f"Choose from {listing(channels)}")
    return [channels[row] for row in sorted(found)]


def _rows(word: str, channels: Sequence[str]) -> set[int]:
    """Return the channels of one name, or of a range all of whose names exist."""
    word = word.strip().strip('"“”[]()')
    if exact := {row for row, channel in enumerate(channels) if _bare(channel) == _bare(word)}:
        return exact
    if (ends := _RANGE.fullmatch(word)) and int(ends[2]) < int(ends[4]):
        each = [_named(f"{ends[1]}{n}", channels) for n in range(int(ends[2]), int(ends[4]) + 1)[:512]]
        return set().union(*each) if all(each) else set()
    first, _, second = word.replace("–", "-").partition("-")
    # As a name, F7-T7 would be F7 against a reference, and T7 would be lost.
    return set() if _named(first, channels) and _named(second, channels) else _named(word, channels)


def _bare(name: str) -> str:
    return fold(name).removeprefix("eeg ")


def _named(word: str, channels: Sequence[str]) -> set[int]:
    if not word.strip():
        return set()
    if not is_bipolar(channels):
        return set(assign([word], channels).values())
    key = electrode_key(word)
    return {row for row, channel in enumerate(channels) if key in map(electrode_key, channel.split("-"))}


def among_channels(inside: Array, positions: Array, side: Array, description: str) -> Zone:
    """Return the zone of these channels. `positions` are NaN where there is none."""
    distance = np.fmin.reduce(cdist(positions, positions[inside]), axis=1)
    distance[inside] = 0
    return Zone(inside=inside, distance=distance, positions=positions, side=side, description=description)


def beneath(head: Head, electrodes: Array, named: Array, name: str, description: str) -> Zone:
    """Return the outer cortex that is nearer to one of the `named` of (n, 3) electrodes than to any other."""
    distance = cdist(head.patches.position, electrodes)
    owner = distance.argmin(axis=1)
    inside = named[owner] & (distance.min(axis=1) <= distance.min(axis=0)[owner] + _DEPTH_MM)
    inside[distance[:, named].argmin(axis=0)] = True
    return of_patches(head, inside, name, f"the cortex beneath {description}")
