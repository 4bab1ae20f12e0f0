"""Permutation tests of the pairs: lagged links, and the spike second against its two controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cortisource._brief import Brief
from cortisource._types import Array, Progress, part_of
from cortisource.connectivity.contrasts import contrast_pairs, lagged_links
from cortisource.connectivity.pairs import EpochSpectra, connect_pairs, pair_nodes
from cortisource.maps import Result

_MOST_ROWS = 20_000


@dataclass(eq=False)
class Links(Brief):
    """The tests between one `kind` of nodes, over `epochs` that do not overlap.

    Attributes
    ----------
    counts
        For each test, how many pairs there are, and how many pass. Empty if the epochs are too few.
    passed
        A row for each ``test``, ``measure``, ``band`` and pair that passes, the clearest first.
    """

    kind: str
    names: Sequence[str]
    positions: Array | None
    epochs: int
    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    passed: pd.DataFrame = field(default_factory=pd.DataFrame)


def find_links(
    found: Result, links: Links, spectra: Mapping[str, EpochSpectra], apart: Array, progress: Progress
) -> None:
    """Run each test that the epochs allow, and fill in `links` and the result's tables."""
    options, bands, tables = found.options, list(found.quality["bands_hz"]), []
    # N epochs can be exchanged in 2^N ways, and each way has a mirror image that scores the same.
    if 2.0 ** (1 - len(apart)) > options.level:
        return
    first = spectra["spike" if "spike" in spectra else "segments"].take(apart)
    names = ["lagged", *(name for name in ("pre_spike", "spike_free") if name in spectra)]
    draws = {"permutations": options.permutations, "seed": options.seed}
    for index, name in enumerate(names):
        step = part_of(progress, index / len(names), (index + 1) / len(names))
        if name == "lagged":
            test = lagged_links(first, **draws, progress=step)
            # wPLI is as high in a faint copy of a link as at its ends, but imaginary coherence is not.
            rank = np.array([[connect_pairs(first, band)["imaginary"] for band in range(len(bands))]])
        else:
            second = spectra[name].take(apart) if (paired := name == "pre_spike") else spectra[name]
            test = contrast_pairs(first, second, paired=paired, **draws, progress=step)
            rank = np.abs(test.z)
        if links.kind != "patches":
            arrays = vars(test) | {"bands": bands, "names": list(links.names)}
            found.arrays[f"{links.kind}-{name.replace('_', '-')}-test"] = arrays
        passed, lagged = test.p <= options.level, np.array(test.measures) != "coherence"
        gains = passed & (test.z > 0)
        kinds = {"links": gains[lagged]}
        if name != "lagged":
            kinds |= {"coherence_gains": gains[~lagged], "losses": passed & (test.z < 0)}
        counts = {kind: int(own.any(axis=(0, 1)).sum()) for kind, own in kinds.items()}
        links.counts[name] = counts | {"pairs": test.p.shape[2]}
        rows = np.flatnonzero(passed)
        rows = rows[np.argsort(-rank.flat[rows], kind="stable")[:_MOST_ROWS]]
        measure, band, pair = np.unravel_index(rows, test.p.shape)
        a, b = pair_nodes(pair, len(links.names)).T
        columns = {"measure": np.array(test.measures)[measure], "band": np.array(bands)[band], "a": a, "b": b}
        values = {key: getattr(test, key).flat[rows] for key in ("effect", "z", "p")}
        tables.append(pd.DataFrame({"test": np.full(len(rows), name), **columns, **values}))
    links.passed = pd.concat(tables, ignore_index=True)
    ends = {end: [links.names[node] for node in links.passed[end]] for end in "ab"}
    found.tables[f"{links.kind}-significant"] = links.passed.assign(**ends)
    found.quality["tests"] = {"nodes": links.kind, "epochs": len(apart), "done": names}
