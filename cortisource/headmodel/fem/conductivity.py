"""Tissue conductivities in S/m: names, defaults and plausible ranges."""

from collections.abc import Mapping
from difflib import get_close_matches
from types import MappingProxyType

import numpy as np

from cortisource._types import Array
from cortisource.errors import InputError

DEFAULT_CONDUCTIVITY: Mapping[str, float] = MappingProxyType(
    {"white": 0.14, "grey": 0.33, "csf": 1.79, "skull": 0.01, "scalp": 0.43}
)
# SimNIBS's further tissues and its values. Its two kinds of bone keep their ratio to its skull of 0.01 S/m.
_FURTHER = {"eyes": 0.5, "blood": 0.6, "muscle": 0.16, "cartilage": 0.88, "fat": 0.078}
_BONE_RATIOS = {"compact_bone": 0.8, "spongy_bone": 2.5}
_NAMES = dict(
    enumerate([*DEFAULT_CONDUCTIVITY, "eyes", *_BONE_RATIOS, "blood", "muscle", "cartilage", "fat"], start=1)
)
# Wide enough for any published value and for a head of one conductivity; narrow enough to catch mS/m.
BONE_RANGE, _SOFT_RANGE = (0.0005, 3.0), (0.01, 3.0)


def tissue_name(tag: int) -> str:
    """Return the name by which the conductivity of a label is set."""
    return _NAMES.get(tag, f"tissue_{tag}")


def check_conductivity(given: Mapping[str, float] | None, tags: Array | None = None) -> dict[str, float]:
    """Return the checked conductivities of a head, with the defaults filled in.

    Parameters
    ----------
    given : mapping of str to float, or None
        In S/m, by the name of the tissue.
    tags : (n_tets,), optional
        `TetMesh.tags` of a mesh that has further tissues.

    Returns
    -------
    dict of str to float
        In S/m, for the five tissues and any further ones.

    Examples
    --------
    >>> check_conductivity({"skull": 0.008})
    {'white': 0.14, 'grey': 0.33, 'csf': 1.79, 'skull': 0.008, 'scalp': 0.43}
    """
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(
            "conductivity", "it does not name its tissues", 'Give a mapping like {"skull": 0.01}'
        )
    present = [] if tags is None else [tissue_name(int(tag)) for tag in np.unique(tags)]
    names = list(dict.fromkeys([*DEFAULT_CONDUCTIVITY, *present]))
    for name, value in given.items():
        if name not in names:
            close = get_close_matches(str(name).lower(), names, 1)
            remedy = f"Use {close[0]!r}" if close else f"Choose from {', '.join(names)}"
            raise InputError("conductivity", f"this head has no tissue {name!r}", remedy)
        low, high = _SOFT_RANGE if name in {*DEFAULT_CONDUCTIVITY, *_FURTHER} - {"skull"} else BONE_RANGE
        number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        if not number or not low <= value <= high:
            remedy = f"Give a number from {low:g} to {high:g} S/m"
            raise InputError("conductivity", f"{name} is {value if number else repr(value)}", remedy)
    skull = given.get("skull", DEFAULT_CONDUCTIVITY["skull"])
    known = {**DEFAULT_CONDUCTIVITY, **_FURTHER, **{n: r * skull for n, r in _BONE_RATIOS.items()}, **given}
    if missing := [name for name in names if name not in known]:
        cause = f"the mesh has a tissue with no default, {missing[0]}"
        raise InputError("conductivity", cause, f"Set {missing[0]} in S/m")
    return {name: float(known[name]) for name in names}


def element_conductivity(tags: Array, conductivity: Mapping[str, float]) -> Array:
    """Return the conductivity of each element: the geometric mean over its row of (n, n_samples) tags."""
    table = np.log([conductivity.get(tissue_name(tag), np.nan) for tag in range(int(tags.max()) + 1)])
    return np.exp(sum(table[column] for column in tags.T) / tags.shape[1])
