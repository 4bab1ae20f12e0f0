"""The directions from which a head is drawn. Both the picture and its side labels come from a `View`."""

from dataclasses import dataclass

import numpy as np

from cortisource._types import HEMIS, Array, Hemi
from cortisource.headmodel.model import Head
from cortisource.headmodel.places import upright_rotation

_DIRECTIONS = {
    "R": (1, 0, 0),
    "L": (-1, 0, 0),
    "A": (0, 1, 0),
    "P": (0, -1, 0),
    "S": (0, 0, 1),
    "I": (0, 0, -1),
}
_OPPOSITE = dict(zip("RLAPSI", "LRPAIS", strict=True))
_WORDS = {"R": "R", "L": "L", "A": "front", "P": "back"}


@dataclass(frozen=True)
class View:
    """A parallel projection, by the anatomical letters of the picture's right and upper edges."""

    title: str
    right: str
    up: str
    hemis: tuple[Hemi, ...] = HEMIS

    @property
    def axes(self) -> Array:
        """Rows: to the right, up, and towards the viewer. They are right-handed, so no view is a mirror."""
        right, up = np.array(_DIRECTIONS[self.right], float), np.array(_DIRECTIONS[self.up], float)
        return np.array([right, up, np.cross(right, up)])

    @property
    def sides(self) -> tuple[str, str]:
        """The labels of the left and right edges."""
        return _WORDS[_OPPOSITE[self.right]], _WORDS[self.right]

    def project(self, points: Array) -> Array:
        """Return upright (n, 3) points as right, up and nearness."""
        return points @ self.axes.T


LEFT_LATERAL = View("Left, lateral", "P", "S", ("lh",))
RIGHT_LATERAL = View("Right, lateral", "A", "S", ("rh",))
LEFT_MEDIAL = View("Left, medial", "A", "S", ("lh",))
RIGHT_MEDIAL = View("Right, medial", "P", "S", ("rh",))
ABOVE = View("From above", "R", "A")
BELOW = View("From below", "L", "A")
FRONT = View("From the front", "L", "S")
FROM_LEFT = View("From the left", "P", "S")
FROM_RIGHT = View("From the right", "A", "S")
BEHIND = View("From behind", "R", "S")
AXIAL, CORONAL, SAGITTAL = View("Axial", "R", "A"), View("Coronal", "R", "S"), View("Sagittal", "A", "S")
# What a reader can choose: the view, and the hemispheres that it shows.
STANDARD = {
    "Left": (FROM_LEFT, "both"),
    "Right": (FROM_RIGHT, "both"),
    "Left medial": (LEFT_MEDIAL, "lh"),
    "Right medial": (RIGHT_MEDIAL, "rh"),
    "Above": (ABOVE, "both"),
    "Below": (BELOW, "both"),
    "Front": (FRONT, "both"),
    "Back": (BEHIND, "both"),
}


def upright(head: Head, points: Array) -> Array:
    """Return (n, 3) points of the head turned onto anatomical axes."""
    return points @ upright_rotation(head).T
