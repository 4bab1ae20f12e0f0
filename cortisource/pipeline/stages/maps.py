"""Writes the maps of a run."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cortisource._folder import CHANNEL_MAPS, PATCH_MAPS
from cortisource.clinical import Comparison
from cortisource.headmodel.map_images import write_images
from cortisource.inverse import Imager
from cortisource.maps import FOCUS_PROBABILITY, FOCUS_REGION, REGION, ZONE_COLUMNS, Result, join_maps
from cortisource.pipeline.store.output import Output

_FOUND = ("seizure", "rhythm")
# Written as images, as is the map that stands for each method.
_MAIN = (
    *("spike_onset", "spike_peak", "source_power", "coherence_strength", "agreement"),
    *(f"{kind}{moment}" for kind in (REGION, FOCUS_REGION) for moment in ("onset", "peak", "power", *_FOUND)),
    *(f"{FOCUS_PROBABILITY}{moment}" for moment in ("peak", "power", *_FOUND)),
    *ZONE_COLUMNS.values(),
)


def write_maps(
    results: Mapping[str, Result],
    comparison: Comparison,
    channels: Sequence[str],
    imager: Imager | None,
    output: Output,
) -> None:
    """Write the two map tables, where a channel that was not analysed has no values, and the main images."""
    every = [*results.values(), comparison]
    table = pd.DataFrame(join_maps(every, "channels"), index=comparison.channels).reindex(channels)
    output.write_table(CHANNEL_MAPS, table.reset_index(names="channel"))
    if imager:
        columns, patch = join_maps(every, "patches"), np.arange(len(imager.head.patches))
        output.write_table(PATCH_MAPS, pd.DataFrame({"patch": patch, **columns}))
        leading = [p.measure.column for p in sorted(comparison.main.pointers, key=lambda p: not p.votes)]
        names = (*_MAIN, *leading, *(name.removeprefix("z_") for name in leading), "patch_number")
        with output.folder("maps") as folder:
            write_images(
                imager.head, columns | {"patch_number": patch + 1}, names, imager.inverse.standardised, folder
            )
