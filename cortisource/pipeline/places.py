"""Where a patch is, in words and numbers."""

from typing import Any

from cortisource.headmodel import Head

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


def region(brodmann: int) -> str:
    """Return the lobe in which most of a Brodmann area lies."""
    return next((name for name, areas in _REGIONS.items() if brodmann in areas), "hemisphere")


def lobe(head: Head, patch: int) -> str:
    """Return such as ``left temporal lobe``, which here includes the medial temporal lobe."""
    name = region(int(head.patches.brodmann[patch])).removeprefix("medial ")
    return f"{SIDES[str(head.patches.hemi[patch])]} {name}"


def locate(head: Head, patch: int) -> dict[str, Any]:
    """Return the place of a patch for ``summary.json``."""
    position, area = head.patches.position[patch], int(head.patches.brodmann[patch])
    return {
        "patch": int(patch),
        "hemi": str(head.patches.hemi[patch]),
        "brodmann": area,
        "region": region(area),
        "position_mm": position.round(1).tolist(),
        "mni_mm": head.warp.to_mni(position[None])[0].round(1).tolist(),
    }


def describe(head: Head, patch: int) -> str:
    """Return such as ``left temporal lobe (Brodmann area 21; MNI -60, -20, -10 mm)``."""
    place = locate(head, patch)
    mni = ", ".join(str(round(value)) for value in place["mni_mm"])
    return f"{SIDES[place['hemi']]} {place['region']} (Brodmann area {place['brodmann']}; MNI {mni} mm)"
