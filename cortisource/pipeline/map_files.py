"""Writes the maps of a run."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel import Head
from cortisource.pipeline.context import Inputs, Result
from cortisource.pipeline.finished import read_run
from cortisource.pipeline.map_images import Map, write_images
from cortisource.pipeline.measures import ZONE_COLUMNS
from cortisource.pipeline.output import Output
from cortisource.pipeline.shown_maps import REGION, leading_in, shown_values, zone_label

# Written as images, as is the map that stands for each method.
_MAIN = (
    *("spike_onset", "spike_peak", "source_power", "coherence_strength", "agreement"),
    *(f"{REGION}{moment}" for moment in ("onset", "peak", "power")),
    *ZONE_COLUMNS.values(),
)


def write_maps(results: Sequence[Result], inputs: Inputs, head: Head | None, output: Output) -> None:
    """Write the two map tables, where a channel that was not analysed has no values, and the main images."""
    columns = {name: values for result in results for name, values in result.channel_maps.items()}
    channels = pd.DataFrame(columns, index=inputs.recording.names).reindex(inputs.channels)
    output.write_table(Output.CHANNEL_MAPS, channels.reset_index(names="channel"))
    if head is None:
        return
    columns = {name: values for result in results for name, values in result.patch_maps.items()}
    patch = np.arange(len(head.patches))
    output.write_table(Output.PATCH_MAPS, pd.DataFrame({"patch": patch, **columns}))
    maps = _described(columns, inputs.settings.inverse)
    leading = leading_in(results)
    main = (*_MAIN, *leading, *(name.removeprefix("z_") for name in leading))
    images = {name: maps[name] for name in main if name in maps}
    with output.folder("maps") as folder:
        write_images(head, images | {"patch_number": Map("Patch, counted from 1", "none", patch + 1)}, folder)


def export_maps(folder: str | PathLike[str], columns: Iterable[str], out: str | PathLike[str]) -> None:
    """Write columns of a finished run's ``maps/patches.tsv`` as NIfTI and GIFTI, into a new folder."""
    out, names = Path(out), [columns] if isinstance(columns, str) else list(columns)
    if os.path.lexists(out) and (not out.is_dir() or any(out.iterdir())):
        raise InputError(out, "it exists, and is not an empty folder", "Nothing is overwritten: give another")
    if not names:
        raise InputError("columns", "none was given", f"Name columns of {Output.PATCH_MAPS}")
    run = read_run(folder)
    maps = _described(run.columns, run.inverse)
    for name in names:
        if name not in maps:
            close = get_close_matches(name, maps, 1)
            remedy = f"The nearest spelling is {close[0]}" if close else "See its first line"
            raise InputError(Path(folder, Output.PATCH_MAPS), f"it has no map '{name}'", remedy)
    out.mkdir(parents=True, exist_ok=True)
    write_images(run.head, {name: maps[name] for name in names}, out)


def _described(columns: Mapping[str, Array], inverse: str) -> dict[str, Map]:
    """Return the columns whose names can be those of files."""
    zones = {column: zone_label(zone) for zone, column in ZONE_COLUMNS.items()}
    maps = {
        name: Map(zones.get(name, name), "1 inside" if name in zones else "none", np.asarray(values, float))
        for name, values in columns.items()
    }
    maps |= {m.column: Map(m.label, m.unit, values) for m, values in shown_values(columns, inverse).items()}
    return {name: found for name, found in maps.items() if re.fullmatch(r"\w+", name)}
