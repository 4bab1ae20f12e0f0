"""Maps on the patches and channels: what each column means, and the results that hold them."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from cortisource._brief import Brief
from cortisource._types import Array
from cortisource.errors import InputError

INTERVALS = ("pre_spike", "spike", "post_spike", "spike_free")
# 1 inside the zone, 0 outside.
ZONE_COLUMNS = {"resection": "in_resection", "onset_zone": "in_onset_zone"}
REGION, FOCUS_REGION, FOCUS_PROBABILITY = "peak_region_", "focus_region_", "focus_probability_"
PARTNER_SCORE, PARTNER_REGION = "partner_score_", "partner_region_"


@dataclass(frozen=True)
class Measure:
    """One map. `title`, `band` and `interval` together tell it from every other.

    Attributes
    ----------
    method
        The kind of evidence that it is; maps of one method are not independent.
    sign
        1 where high values point to a focus, -1 where low ones do, and 0 for a map that points to none.
    """

    column: str
    method: str
    title: str
    unit: str
    sign: Literal[-1, 0, 1] = 1
    band: str = ""
    interval: str = ""

    @property
    def label(self) -> str:
        """Such as ``Coherence of the area (theta, pre spike)``."""
        detail = ", ".join(filter(None, (self.band, self.interval)))
        return f"{self.title} ({detail})" if detail else self.title


_SOURCE, _COUPLING = "{source}", "DFA of the coupling"
_BAND, _SHORT = r"(?P<band>.+)", r"(?P<short>_short)?"
# The first pattern that matches a whole name describes it.
_KINDS: tuple[tuple[str, str, str, str, Literal[-1, 0, 1]], ...] = (
    (r"spike_onset(_(?P<cluster>\d+))?", "sources", "Spike onset", _SOURCE, 1),
    (r"spike_peak(_(?P<cluster>\d+))?", "sources", "Spike peak", _SOURCE, 1),
    ("source_half_rise", "sources", "Sources at half of the rise", _SOURCE, 1),
    ("source_peak", "sources", "Sources at the peak", _SOURCE, 1),
    ("source_power", "sources", "Source power", f"({_SOURCE})²", 1),
    ("focus_probability_(?P<interval>.+)", "overview", "Probability of the focus", "probability", 0),
    ("focus_region_(?P<interval>.+)", "overview", "90% region of the focus", "1 inside", 0),
    ("agreement", "overview", "Agreement of the methods", "methods", 0),
    ("stability_(?P<interval>.+)", "overview", "Where the maximum falls", "share of repeats", 0),
    ("peak_region_(?P<interval>.+)", "overview", "Region in which the maximum stays", "1 inside", 0),
    ("resolution_error_mm", "resolution", "Localisation error with noise", "mm", 0),
    ("resolution_bias_mm", "resolution", "Localisation error without noise", "mm", 0),
    ("resolution_spread_mm", "resolution", "Blur", "mm", 0),
    ("partner_score_(?P<interval>.+)", "coherence", "Activity lagged to the focus", "1 is chance", 0),
    ("partner_region_(?P<interval>.+)", "coherence", "90% region of the partner", "1 inside", 0),
    ("coherence_strength", "coherence", "Coherence strength", "coherence, 0 to 1", 1),
    ("coherence_excess", "coherence", "Coherence above the leakage floor", "coherence", 1),
    ("coherence_gain", "coherence", "Coherence gain at the spike", "coherence", 1),
    # A focus is in step with its own leakage, which these two ignore. Neither end of them finds it.
    ("imaginary_strength", "coherence", "Imaginary coherence strength", "coherence, 0 to 1", 0),
    ("wpli_strength", "coherence", "wPLI strength", "wPLI, 0 to 1", 0),
    (
        rf"coherence_((?P<interval>{'|'.join(sorted(INTERVALS, key=len, reverse=True))})_)?{_BAND}",
        "coherence",
        "Mean coherence",
        "coherence, 0 to 1",
        1,
    ),
    (f"si_{_BAND}", "sync", "Synchronisation index", "SI, 0 to 1", 1),
    (f"dfa{_SHORT}_eeg", "sync", "DFA of the EEG", "exponent α", 0),
    (f"dfa{_SHORT}_(?P<band>(?!short_).+_gamma)", "sync", _COUPLING, "exponent α", -1),
    (f"dfa{_SHORT}_{_BAND}", "sync", "DFA of the synchronisation", "exponent α", 1),
    (f"sync_marker{_SHORT}", "sync", "Combined synchrony marker", "standard deviations", 1),
    ("cone_interior", "cones", "Where cones are counted", "1 inside", 0),
    (f"cone_rate_{_BAND}", "cones", "Phase cone rate", "stable frames a second", 1),
    (f"cone_turnover_{_BAND}", "cones", "Phase cone turnover", "births a second", 1),
    (f"cone_outflow_{_BAND}", "cones", "Phase cone outflow", "frames a second", 1),
    (f"band_power_{_BAND}", "ripples", "Band power", f"({_SOURCE})²", 1),
    (f"burstiness_{_BAND}", "ripples", "Burstiness", "2 for steady noise", 1),
    (f"seizure_degree_change_{_BAND}", "states", "Change of degree in seizures", "degree", 1),
    (f"seizure_degree_{_BAND}", "states", "Degree in seizures", "degree", 1),
)


@dataclass(eq=False, kw_only=True)
class Result(Brief):
    """What an analysis returns: maps with their names and units, and whatever else it found.

    ``result["source_power"]`` is one map as a Series, on the patches where there is a head.

    Attributes
    ----------
    analysis, channels
        Its name, such as ``sources``, and the names of the analysed channels.
    patch_maps, channel_maps
        By column: (n_patches,) and (n_channels,). NaN where a node has no value.
    tables, arrays
        By name: DataFrames, and groups of arrays. A run writes them as ``.tsv`` and ``.npz`` files.
    quality
        Measured checks and chosen parameters.
    options
        Those that were used.
    standardised
        The sources have no unit. Otherwise they are in A·m.
    """

    analysis: str
    channels: tuple[str, ...] = ()
    patch_maps: dict[str, Array] = field(default_factory=dict)
    channel_maps: dict[str, Array] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    arrays: dict[str, dict[str, Any]] = field(default_factory=dict)
    quality: dict[str, Any] = field(default_factory=dict)
    options: Any = None
    standardised: bool = False

    def __contains__(self, column: str) -> bool:
        return column in (self.patch_maps or self.channel_maps)

    def __getitem__(self, column: str) -> pd.Series:
        return self.to_data_frame()[column]

    def to_data_frame(self, space: str | None = None) -> pd.DataFrame:
        """Return the maps as a table.

        Parameters
        ----------
        space
            ``"patches"`` or ``"channels"``; by default the patches, where there are maps on them.

        Returns
        -------
        DataFrame
            A row for each patch or channel, and a column for each map. ``attrs["units"]`` has their units.
        """
        if space not in (None, "channels", *["patches"] * bool(self.patch_maps)):
            raise InputError(
                "space", f"there are no maps on {space!r}", "Give 'channels', or fit with a head"
            )
        if self.patch_maps and space != "channels":
            return with_units(pd.DataFrame(self.patch_maps).rename_axis("patch"), self.standardised)
        return with_units(pd.DataFrame(self.channel_maps, pd.Index(self.channels, name="channel")), None)


def join_maps(results: Iterable[Result], space: str) -> dict[str, Array]:
    """Return the maps of several results on the ``patches`` or the ``channels``."""
    each = (result.patch_maps if space == "patches" else result.channel_maps for result in results)
    return {column: values for maps in each for column, values in maps.items()}


def with_units(table: pd.DataFrame, standardised: bool | None) -> pd.DataFrame:
    """Note the unit of each map in the table's ``attrs``. `standardised` is None at the channels."""
    unit = {None: "V", False: "A·m", True: "standardised"}[standardised]
    table.attrs["units"] = {measure.column: measure.unit for measure in describe_maps(table, unit)}
    return table


def shown_values(columns: Mapping[str, Array], standardised: bool) -> dict[Measure, Array]:
    """Return each measure among the columns of the patches, with currents in nA·m."""
    factor, unit = source_unit(standardised)
    factors = {unit: factor, f"({unit})²": factor**2}
    return {
        measure: factors.get(measure.unit, 1.0) * np.asarray(columns[measure.column], float)
        for measure in describe_maps(columns, unit)
    }


def of_cluster(name: str, cluster: int) -> str:
    """Return a map's name for a spike cluster. The first, and a plain average, get no number."""
    return name + f"_{cluster}" * (cluster > 1)


def zone_label(zone: str) -> str:
    """Return such as ``Onset zone``."""
    return zone.replace("_", " ").capitalize()


def source_unit(standardised: bool) -> tuple[float, str]:
    """Return the factor and the unit in which sources are shown."""
    return (1.0, "standardised") if standardised else (1e9, "nA·m")


def describe_maps(columns: Iterable[str], unit_of_sources: str) -> list[Measure]:
    """Return the measures among these columns, in the order in which they are offered.

    `unit_of_sources` is that of the estimates as they are stored. Zones and p-values are not measures.
    """
    columns = list(columns)
    bands = {column.removeprefix("si_") for column in columns if column.startswith("si_")}
    ranked = filter(None, (_describe(column, unit_of_sources, bands) for column in columns))
    return [measure for _, measure in sorted(ranked, key=lambda pair: pair[0])]


def _describe(column: str, unit_of_sources: str, bands: Collection[str]) -> tuple[int, Measure] | None:
    name = column.removeprefix("z_")
    for rank, (pattern, method, title, unit, sign) in enumerate(_KINDS):
        if (match := re.fullmatch(pattern, name)) is None:
            continue
        if title == _COUPLING and match["band"] in bands:  # a band of its own, such as high_gamma
            continue
        parts = {key: (value or "").replace("_", " ") for key, value in match.groupdict().items()}
        title += f", cluster {parts['cluster']}" if parts.get("cluster") else ""
        title += ", short scales" if parts.get("short") else ""
        unit = unit.format(source=unit_of_sources)
        if name != column:
            rank, title, unit = rank + len(_KINDS), f"{title}, against its null", "z-score"
        return rank, Measure(
            column, method, title, unit, sign, parts.get("band", ""), parts.get("interval", "")
        )
    return None
