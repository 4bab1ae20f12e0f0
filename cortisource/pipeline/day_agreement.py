"""Agreement between the marker maps of runs on different days."""

from collections.abc import Sequence
from itertools import combinations
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from cortisource._folder import CHANNEL_MAPS, HEAD, PATCH_MAPS
from cortisource._text import fold, read_table
from cortisource._types import Array
from cortisource.connectivity.agreement import agreement
from cortisource.errors import InputError
from cortisource.results import REMEDY, read_run

_MARKERS = ("si_", "dfa_", "sync_marker", "cone_rate_", "cone_turnover_", "cone_outflow_")
_PATCHES = f"{HEAD}/patches.tsv"
_HEADER = ["first", "second", "space", "map", "nodes", "correlation", "top_overlap", "peaks_apart_mm"]


def compare_runs(folders: Sequence[str | PathLike[str]]) -> pd.DataFrame:
    """Compare the sync and cone maps of runs on different days.

    Parameters
    ----------
    folders
        Two or more. Channels are matched by name. Patches are compared where both runs have them, and must be
        of one head.

    Returns
    -------
    DataFrame
        A row for each pair of runs, space and map: its correlation, overlap, and the peaks' distance in mm.
    """
    paths = [Path(folder) for folder in folders]
    if len(paths) < 2 or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("compare", "it needs different runs", "Give the --out folders of two or more")
    for path in paths:
        read_run(path)
    rows = []
    for a, b in combinations(paths, 2):
        spaces: dict[str, tuple[str, Array | None]] = {"channel": (CHANNEL_MAPS, None)}
        if (a / PATCH_MAPS).is_file() and (b / PATCH_MAPS).is_file():
            here, there = (_positions(path) for path in (a, b))
            if here.shape != there.shape or not np.allclose(here, there, atol=0.01):
                raise InputError(b, f"its patches are not those of {a}", "Run each day with the same --head")
            spaces["patch"] = PATCH_MAPS, here
        for key, (name, positions) in spaces.items():
            first, second = _read(a / name, key).align(_read(b / name, key), join="inner")
            for column in (c for c in first if c.removeprefix("z_").startswith(_MARKERS)):
                sign = -1 if column.endswith(("theta_gamma", "alpha_gamma", "beta_gamma")) else 1
                found = agreement(sign * first[column].to_numpy(), sign * second[column].to_numpy())
                apart = np.nan
                if positions is not None and found.peaks and len(first) == len(positions):
                    apart = float(np.linalg.norm(np.subtract(*positions[list(found.peaks)])))
                rows.append((str(a), str(b), key, column, *found[:3], apart))
    if not any(row[4] for row in rows):
        raise InputError("compare", "the runs share no marker map", "Run sync or cones on the same channels")
    return pd.DataFrame(rows, columns=_HEADER)


def _positions(folder: Path) -> Array:
    return _read(folder / _PATCHES, "patch", ["x", "y", "z"]).to_numpy()


def _read(path: Path, key: str, columns: list[str] | None = None) -> pd.DataFrame:
    """Read a table of a run, also after a spreadsheet has saved it again."""
    table = read_table(
        path, {name: [name] for name in (key, *(columns or ()))}, required=[key, *(columns or ())]
    )
    names = table.strings(key)
    if len(set(names)) < len(names):
        raise InputError(path, f"a {key} is in it twice", REMEDY)
    wanted = dict(table.columns) if columns else {fold(name): i for i, name in enumerate(table.header)}
    values = {
        name: table.numbers(index)
        for name, index in wanted.items()
        if name in (columns or ()) or name.removeprefix("z_").startswith(_MARKERS)
    }
    return pd.DataFrame(values, index=names)
