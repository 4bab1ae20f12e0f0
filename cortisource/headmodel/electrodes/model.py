"""Electrodes before and after they are fitted to a head. Positions are in millimetres."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from cortisource._brief import Brief
from cortisource._types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Cap(Brief):
    """The electrodes of a recording, without a head.

    Attributes
    ----------
    names, missing
        The channels that have a position and those that have none, each in the order of the recording.
    positions : (n, 3)
        In MNE's head frame: x towards the right ear, y through the nasion, z up. Intracranial contacts keep
        the frame of their file.
    layout : (n, 2)
        The flat map, seen from above with the nose up and the right ear to the right. Radius 1 is 90° from
        the top. Intracranial contacts are seen across their best plane and scaled to radius 1.
    source
        The file or standard net that the positions came from.
    template
        The positions are idealised or those of an average head, so a fit may scale them.
    oriented_by
        What told front from back and left from right: the ``fiducials``, the ``names`` of a known net, or
        nothing but the ``axes`` of the file.
    fiducials
        ``nasion``, ``lpa`` and ``rpa`` in the frame of `positions`; estimates unless they oriented the cap.
    given : (n, 3)
        The positions in the frame that a trans starts from: that of the file if it has no fiducials.
    landmarks
        The MNI152 position of each channel that has a place in the 10-20 system.
    to_mri : (4, 4)
        Of a SimNIBS cap: the rigid map of `positions` into the scanner RAS of the MRI that it was placed on.
    """

    names: tuple[str, ...]
    positions: Array
    layout: Array
    source: str
    template: bool
    intracranial: bool
    oriented_by: Literal["fiducials", "names", "axes"]
    fiducials: Mapping[str, Array]
    given: Array
    landmarks: Mapping[str, Array] = field(default_factory=dict, repr=False)
    to_mri: Array | None = field(default=None, repr=False)
    missing: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def at(self, names: Sequence[str]) -> tuple[Array, Array, bool]:
        """Look channels up by name.

        Parameters
        ----------
        names : (n,)
            Those that the cap lacks get NaN.

        Returns
        -------
        positions, layout, on_scalp : (n, 3), (n, 2), bool
            The positions are in mm.
        """
        rows = [self.names.index(name) if name in self.names else -1 for name in names]
        known = np.vstack([np.c_[self.positions, self.layout], np.full(5, np.nan)])[rows]
        return known[:, :3], known[:, 3:], not self.intracranial


@dataclass(frozen=True, eq=False, kw_only=True)
class ElectrodeFit(Brief):
    """A cap on a head, in mm in the scanner RAS of its T1.

    Attributes
    ----------
    positions, unprojected : (n, 3)
        On the scalp, and where the fit left them before they were moved onto it.
    residuals : (n,)
        The distance between the two.
    scanner_to_head : (4, 4)
        Rigid, into MNE's head frame.
    scale : (3,)
        Of the cap's width, length and height; ones unless it is a template.
    fiducials
        The cap's ``nasion``, ``lpa`` and ``rpa`` after the fit.
    quality
        Measured checks, ready for JSON.
    warnings
        About the fit. Those of the cap are not repeated.
    """

    names: tuple[str, ...]
    positions: Array
    unprojected: Array
    residuals: Array
    scanner_to_head: Array
    scale: Array
    fiducials: Mapping[str, Array]
    quality: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
