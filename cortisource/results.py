"""Reads a finished run from its folder alone."""

import json
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cortisource._brief import Brief
from cortisource._folder import CHANNEL_MAPS, HEAD, PATCH_MAPS, SUMMARY, check_version
from cortisource.errors import InputError
from cortisource.headmodel import Head, read_head
from cortisource.inverse.operators import STANDARDISED
from cortisource.maps import with_units

REMEDY = "Give the unchanged --out folder of a finished run"


@dataclass(frozen=True, eq=False)
class Run(Brief):
    """A finished run. Its tables and its head are read on first use.

    Attributes
    ----------
    folder
        Its ``--out``.
    summary
        Its ``summary.json``.
    """

    folder: Path
    summary: dict[str, Any]

    @cached_property
    def head(self) -> Head | None:
        """Its head; None if it analysed only the sensors."""
        if not self.summary["quality"].keys() & {"head", "inverse"}:
            return None
        if not (self.folder / HEAD / "head.json").is_file():
            raise InputError(self.folder, f"its head is missing from {HEAD}/", "Copy the whole output folder")
        return read_head(self.folder)

    @cached_property
    def maps(self) -> pd.DataFrame:
        """``maps/patches.tsv``, whose row i is patch i, or else `channel_maps`. Its ``attrs`` has units."""
        if "inverse" not in self.summary["quality"]:
            return self.channel_maps
        table, head = self._table(PATCH_MAPS, "patch"), self.head
        assert head is not None
        if not np.array_equal(table["patch"], np.arange(len(head.patches))):
            cause = f"its rows are not the {len(head.patches)} patches of the head, in their order"
            raise InputError(self.folder / PATCH_MAPS, cause, REMEDY)
        return with_units(table.astype({"patch": int}), self.standardised)

    @cached_property
    def channel_maps(self) -> pd.DataFrame:
        """``maps/channels.tsv``. A channel that was not analysed has NaN."""
        return with_units(self._table(CHANNEL_MAPS, "channel"), None)

    @property
    def standardised(self) -> bool:
        """Whether its sources have no unit. Otherwise they are in A·m."""
        return self.summary["quality"].get("inverse", {}).get("method") in STANDARDISED

    def _table(self, name: str, key: str) -> pd.DataFrame:
        if "recording" not in self.summary["quality"]:
            raise InputError(
                self.folder, "it holds a head, but no results", "Analyse a recording with run --head"
            )
        try:
            table = read_tsv(path := self.folder / name, "channel")
            # A file that was cut within a line ends in a wrong number.
            if key in table and path.read_bytes().endswith((b"\n", b"\r")):
                return table.astype(dict.fromkeys(table.columns.drop("channel", errors="ignore"), float))
        except (OSError, ValueError):
            pass
        raise InputError(path, "it is missing, or not as cortisource writes it", REMEDY)


def read_run(folder: str | PathLike[str]) -> Run:
    """Open the output folder of a finished run. No path in its settings is followed.

    Parameters
    ----------
    folder
        The ``--out`` of ``cortisource run``, by this release or an earlier one.

    Returns
    -------
    Run
        With its ``summary`` (a dict), its ``maps`` (a DataFrame) and its ``head``.

    Examples
    --------
    >>> run = read_run("p07")  # doctest: +SKIP
    >>> run.head.patches.position[run.maps["spike_onset"].idxmax()]  # doctest: +SKIP
    """
    folder = Path(folder)
    if not (path := folder / SUMMARY).is_file():
        cause = f"it has no {SUMMARY}, so no finished run" if folder.is_dir() else "it is not a folder"
        raise InputError(folder, cause, REMEDY)
    try:
        summary = json.loads(path.read_bytes())
        check_version(path, summary["format_version"])
        if "patients" in summary:
            raise InputError(folder, "it holds a batch", "Give the folder of one of its recordings")
        return Run(folder, summary | {key: dict(summary.get(key, {})) for key in ("settings", "quality")})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(path, "it is not as cortisource writes it", REMEDY) from None


def read_tsv(path: Path, *text: str) -> pd.DataFrame:
    """Read a table as a run wrote it. The columns named in `text` stay text, whatever they look like."""
    # Without index_col, pandas would take surplus cells for an index and shift every column.
    missing = {"na_values": ["n/a", ""], "keep_default_na": False}
    return pd.read_csv(path, sep="\t", dtype=dict.fromkeys(text, str), index_col=False, **missing)
