"""One equivalent dipole in the cortex, the hippocampus or the amygdala, as a second opinion on a focus."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel.deep import deep_sources
from cortisource.headmodel.model import Head
from cortisource.inverse.scan import Doubt, Scan, Sensors, checked_field, smallest_region

_LEVEL = 0.95
_THICKNESS_MM = 2.5  # of the cortex


@dataclass(frozen=True, eq=False)
class Dipole(Brief):
    """The single dipole that most likely made a scalp map.

    Attributes
    ----------
    structure : str
        Where it is: ``"cortex"``, ``"hippocampus"`` or ``"amygdala"``.
    hemi : str
        ``"lh"`` or ``"rh"``.
    depth : str
        ``"cortical"`` or ``"deep"`` where the confidence volume holds only such places, and ``"either"``
        where the map cannot tell them apart. It is ``"untested"`` if no deep source was searched.
    goodness_of_fit : float
        The share of the average-referenced map's power that the dipole explains.
    confidence_volume_cm3 : float
        The least grey matter that has 95% of the probability.
    position_mm : (3,)
        In the head's scanner RAS.
    moment : (3,)
        In A·m along the scanner's axes. For a window it is the root mean square.
    cortical_fit, deep_fit : float
        The best goodness of fit of any dipole in the cortex, and of any deep one (NaN if there is none).
    confidence_points_mm : (n, 3)
        The searched positions that make up the confidence volume.
    """

    structure: str
    hemi: str
    depth: Literal["cortical", "deep", "either", "untested"]
    goodness_of_fit: float
    confidence_volume_cm3: float
    position_mm: Array
    moment: Array
    cortical_fit: float
    deep_fit: float
    confidence_points_mm: Array


class DipoleFitter:
    """Fits a dipole of free orientation at every patch and deep source, for one head, cap and noise.

    Parameters
    ----------
    field : (n_channels, n_patches, 3)
        `PatchLeadField.field` in V/(A·m), good channels only, in any common reference.
    head : Head
        Whose patches those are.
    deep : (n_channels, n_deep, 3) or None
        `PatchLeadField.deep` for the same channels. With None, only the cortex is searched.
    standard_net, noise_cov
        As for `Locator`.
    """

    def __init__(
        self,
        field: Array,
        head: Head,
        *,
        deep: Array | None,
        standard_net: bool,
        noise_cov: Array | None = None,
    ) -> None:
        patches = head.patches
        field = checked_field("field", field, len(patches))
        # A patch's field is the mean over its samples, and so that of a dipole in their middle.
        middles = patches.samples.mean(axis=1, dtype=float)
        places = [(middles, np.full(len(patches), "cortex"), patches.hemi, _THICKNESS_MM * patches.area)]
        if deep is not None:
            sources = deep_sources(head)
            if len(deep := checked_field("deep", deep, len(sources))) != len(field):
                cause = f"it has {len(deep)} channels and the field has {len(field)}"
                raise InputError("deep", cause, "Give both for the same channels")
            field = np.hstack([field, deep])
            places.append((sources.position, sources.structure, sources.hemi, sources.volume))
        self._position, self._structure, self._hemi, self._volume = (
            np.concatenate(column) for column in zip(*places, strict=True)
        )
        self._sensors = Sensors.of(field, noise_cov)
        self._scan = Scan(self._sensors, self._sensors.fields(field))
        self._fields = (field - field.mean(axis=0)).transpose(1, 0, 2)
        self._least_squares = np.linalg.pinv(self._fields, rcond=1e-6)
        self._doubt = Doubt.of(head, standard_net=standard_net)
        self._displacement = self._doubt.displacement(self._position, self._volume)

    def __repr__(self) -> str:
        return "<DipoleFitter | {1} channels, {0} positions>".format(*self._fields.shape)

    def fit(self, data: Array) -> Dipole:
        """Return the dipole of a scalp map, or of the strongest pattern in a window.

        Parameters
        ----------
        data : (n_channels,) or (n_channels, n_times)
            In volts, in any common reference, with the channels in the order of the field's rows.

        Returns
        -------
        Dipole
        """
        data = self._sensors.one_map(data)
        likelihood = self._scan.likelihood(data, self._doubt)
        best, seeming = int(likelihood.argmax()), likelihood * self._volume
        inside = smallest_region(seeming / seeming.sum() @ self._displacement, self._volume, _LEVEL)
        inside[best] = True
        moments = self._least_squares @ data
        fits = np.vecdot(data @ self._fields, moments) / (data @ data)
        deep = self._structure != "cortex"
        only: Literal["deep", "cortical"] = "deep" if deep[best] else "cortical"
        return Dipole(
            structure=str(self._structure[best]),
            hemi=str(self._hemi[best]),
            depth="untested" if not deep.any() else only if (deep[inside] == deep[best]).all() else "either",
            goodness_of_fit=float(fits[best]),
            confidence_volume_cm3=float(self._volume[inside].sum() / 1000),
            position_mm=self._position[best].copy(),
            moment=moments[best],
            cortical_fit=float(fits[~deep].max()),
            deep_fit=float(fits[deep].max()) if deep.any() else np.nan,
            confidence_points_mm=self._position[inside],
        )
