"""Anatomical labels: the side, lobe, Brodmann area and MNI position of a patch."""

from typing import Any

from scipy.linalg import polar

from cortisource._types import Array
from cortisource.headmodel.model import Head

SIDES = {"lh": "left", "rh": "right"}
_REGIONS = {
    "frontal lobe": (4, 6, 8, 9, 10, 11, 12, 44, 45, 46, 47),
    "parietal lobe": (1, 2, 3, 5, 7, 39, 40, 43),
    "temporal lobe": (20, 21, 22, 37, 38, 41, 42),
    "medial temporal lobe": (27, 28, 34, 35, 36),
    "occipital lobe": (17, 18, 19),
    "cingulate cortex": (23, 24, 25, 26, 29, 30, 31, 32, 33),
    "insula": (13, 14, 16),
}


def upright_rotation(head: Head) -> Array:
    """Return the rotation that turns scanner axes into anatomical ones, however the head lay."""
    return polar(head.warp.affine[:3, :3])[0]


def region(brodmann: int) -> str:
    """Return the lobe in which most of a Brodmann area lies."""
    return next((name for name, areas in _REGIONS.items() if brodmann in areas), "hemisphere")


def lobe(head: Head, patch: int) -> str:
    """Return such as ``left temporal lobe``, which here includes the medial temporal lobe."""
    name = region(int(head.patches.brodmann[patch])).removeprefix("medial ")
    return f"{SIDES[str(head.patches.hemi[patch])]} {name}"


def locate_patch(head: Head, patch: int) -> dict[str, Any]:
    """Say where a patch is.

    Parameters
    ----------
    head, patch
        A head, and a row of its patches.

    Returns
    -------
    dict
        ``patch``, ``hemi``, ``brodmann``, ``region``, and ``position_mm`` and ``mni_mm``, each (3,).
    """
    position, area = head.patches.position[patch], int(head.patches.brodmann[patch])
    return {
        "patch": int(patch),
        "hemi": str(head.patches.hemi[patch]),
        "brodmann": area,
        "region": region(area),
        "position_mm": position.round(1).tolist(),
        "mni_mm": head.warp.to_mni(position[None])[0].round(1).tolist(),
    }
