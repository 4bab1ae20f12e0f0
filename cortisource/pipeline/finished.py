"""Reads the maps of a finished run from its folder alone."""

import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel import Head, read_head
from cortisource.pipeline.output import FORMAT_VERSION, Output
from cortisource.pipeline.shown_maps import leading_columns

_REMEDY = "Give the unchanged --out folder of a finished run"


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """The head, the columns of ``maps/patches.tsv``, and the settings that say how to show them."""

    head: Head
    columns: dict[str, Array]
    inverse: str
    top: float
    leading: list[str]
    id: str


def read_run(folder: str | PathLike[str]) -> FinishedRun:
    """Read an output folder that has maps on the cortex. No path in its settings is followed."""
    folder = Path(folder)
    if not (path := folder / Output.SUMMARY).is_file():
        cause = f"it has no {Output.SUMMARY}, so no finished run" if folder.is_dir() else "it is not a folder"
        raise InputError(folder, cause, _REMEDY)
    try:
        summary = json.loads(path.read_bytes())
        if (version := summary["format_version"]) > FORMAT_VERSION:
            cause = f"its format version is {version}, and this release reads up to {FORMAT_VERSION}"
            raise InputError(path, cause, "Upgrade cortisource")
        settings, quality = summary["settings"], summary["quality"]
        if "inverse" not in quality:
            if "recording" in quality:
                cause = "its run had no head, so it has no maps on the cortex"
                raise InputError(folder, cause, "Open its report.html, or run again with --t1 or --template")
            raise InputError(folder, "it holds a head, but no results", "Analyse a recording with run --head")
        inverse, top = str(quality["inverse"]["method"]), float(settings.get("sources", {}).get("top", 0.05))
        name, leading = str(settings.get("id") or ""), leading_columns(summary.get("findings", []))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(path, "it is not as cortisource writes it", _REMEDY) from None
    columns = _read_columns(folder / Output.PATCH_MAPS)
    if not (folder / Output.HEAD / "head.json").is_file():
        raise InputError(folder, f"its head is missing from {Output.HEAD}/", "Copy the whole output folder")
    head = read_head(folder)
    if not np.array_equal(columns.pop("patch"), np.arange(len(head.patches))):
        cause = f"its rows are not the {len(head.patches)} patches of the head, in their order"
        raise InputError(folder / Output.PATCH_MAPS, cause, _REMEDY)
    return FinishedRun(head, columns, inverse, top, leading, name)


def _read_columns(path: Path) -> dict[str, Array]:
    try:
        # Without index_col, pandas would take surplus cells for an index and shift every column.
        table = pd.read_csv(path, sep="\t", dtype=float, index_col=False)
        # A file that was cut within a line ends in a wrong number.
        if "patch" in table and path.read_bytes().endswith((b"\n", b"\r")):
            return {str(name): table[name].to_numpy() for name in table}
    except (OSError, ValueError):
        pass
    raise InputError(path, "it is missing, or not as cortisource writes it", _REMEDY)
