"""The lead field of a run with another skull conductivity, or with the cap turned on the head."""

import numpy as np
from scipy.spatial.transform import Rotation

from cortisource._types import Array, Progress, part_of
from cortisource.headmodel import DEFAULT_CONDUCTIVITY, Head, patch_lead_field
from cortisource.headmodel.electrodes.scalp import MIDDLE_MNI, find_scalp
from cortisource.headmodel.fem.conductivity import BONE_RANGE
from cortisource.headmodel.fem.meshing import element_size
from cortisource.pipeline.settings import Settings
from cortisource.viz.views import upright_rotation

SKULL_FACTORS = (0.5, 2.0)
_BONES = ("skull", "compact_bone", "spongy_bone")
_COARSE_MM = 4.0
# The turn about each anatomical axis, by the right-hand rule and against it.
_TURNS = (("back", "forward"), ("to the right", "to the left"), ("anticlockwise", "clockwise"))


def gain_changes(
    head: Head, positions: Array, settings: Settings, *, shift: float, progress: Progress
) -> dict[str, Array]:
    """Return how each variation in ``vary`` changes the (n_electrodes, n_patches) gain, by its description.

    Both the varied and the unvaried model are solved on a coarse mesh, whose error all but cancels.
    """
    caps = turned_caps(head, positions, shift) if "electrodes" in settings.vary else {}
    factors = SKULL_FACTORS if "skull" in settings.vary else ()
    given = {"skull": DEFAULT_CONDUCTIVITY["skull"], **settings.conductivity}
    share = 1 / (1 + len(factors))

    def solve(electrodes: list[Array], factor: float, step: int) -> list[Array]:
        conductivity = {
            name: float(np.clip(factor * value, *BONE_RANGE)) if name in _BONES else value
            for name, value in given.items()
        }
        solved = patch_lead_field(
            head,
            np.concatenate(electrodes),
            conductivity=conductivity,
            resolution=max(element_size(settings.resolution), _COARSE_MM),
            progress=part_of(progress, step * share, (step + 1) * share),
        ).gain
        return [part - part.mean(axis=0) for part in np.split(solved, len(electrodes))]

    plain, *turned = solve([positions, *caps.values()], 1.0, 0)
    gains = {f"Skull conductivity × {f:g}": solve([positions], f, i)[0] for i, f in enumerate(factors, 1)}
    gains |= dict(zip(caps, turned, strict=True))
    return {name: (varied - plain).astype(np.float32) for name, varied in gains.items()}


def turned_caps(head: Head, positions: Array, shift: float) -> dict[str, Array]:
    """Return the cap turned each way about each axis of the head, by `shift` mm along the scalp."""
    scalp, middle = find_scalp(head), head.warp.from_mni(MIDDLE_MNI)[0]
    angle = shift / np.median(np.linalg.norm(positions - middle, axis=1))
    caps = {}
    for axis, ways in zip(upright_rotation(head), _TURNS, strict=True):
        for sign, way in zip((1, -1), ways, strict=True):
            turned = Rotation.from_rotvec(sign * angle * axis).apply(positions - middle) + middle
            caps[f"Cap turned {shift:g} mm {way}"] = scalp.nearest(turned)[0]
    return caps
