"""Permutation tests of the pairs: lagged links, and the spike second against its two controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cortisource._text import listing
from cortisource._types import Array, Progress, part_of
from cortisource.connectivity.contrasts import PairTest, contrast_pairs, lagged_links
from cortisource.connectivity.pairs import EpochSpectra, connect_pairs, pair_nodes
from cortisource.pipeline import places
from cortisource.pipeline.analyses.coherence_options import CoherenceOptions
from cortisource.pipeline.analyses.coherence_patches import WORDS
from cortisource.pipeline.analyses.coherence_report import area_in_words
from cortisource.pipeline.context import Context, Finding, Result
from cortisource.pipeline.intervals import Seconds
from cortisource.report.page import Item, Picture, Section, Table, Text
from cortisource.viz import networks

_TITLES = {"lagged": "lagged links", "pre_spike": "spike − pre-spike", "spike_free": "spike − spike-free"}
_MOST_ROWS, _SHOWN = 20_000, 10


@dataclass(frozen=True, eq=False)
class TestedNodes:
    """What is tested: `mixing` gives the nodes from the channels, and `positions` are in the head."""

    kind: str
    names: Sequence[str]
    mixing: Array | None = None
    positions: Array | None = None


def add_tests(
    context: Context,
    nodes: TestedNodes,
    intervals: Mapping[str, Seconds],
    spectra: Mapping[str, EpochSpectra],
    bands: Sequence[str],
    result: Result,
    progress: Progress,
) -> None:
    """Run each test that the epochs allow. `spectra` are those of `intervals`."""
    options = context.inputs.settings.section(CoherenceOptions)
    main = "spike" if "spike" in spectra else "segments"
    apart = _apart(intervals[main], 2 if main == "spike" else 1)
    first = spectra[main].through(nodes.mixing).take(apart)
    # N epochs can be exchanged in 2^N ways, and each way has a mirror image that scores the same.
    if 2.0 ** (1 - len(apart)) > options.level:
        result.warnings.append(
            f"No pair was tested: {len(apart)} separate epochs cannot reach p = {options.level:g}."
        )
        return
    names = ["lagged", *(name for name in _TITLES if name in spectra)]
    if main == "spike" and "spike_free" not in spectra:
        result.warnings.append(
            "There are no spike-free seconds, 2 s from every event, to compare the spikes with."
        )
    tables = []
    for index, name in enumerate(names):
        step = part_of(progress, index / len(names), (index + 1) / len(names))
        if name == "lagged":
            test = lagged_links(first, permutations=options.permutations, seed=options.seed, progress=step)
        else:
            second, paired = spectra[name].through(nodes.mixing), name == "pre_spike"
            test = contrast_pairs(
                first,
                second.take(apart) if paired else second,
                paired=paired,
                permutations=options.permutations,
                seed=options.seed,
                progress=step,
            )
        if nodes.kind != "patches":
            context.output.write_arrays(
                f"coherence/{nodes.kind}-{name.replace('_', '-')}-test.npz",
                **vars(test),
                bands=list(bands),
                names=list(nodes.names),
            )
        # wPLI is as high in a faint copy of a link as at its ends, but imaginary coherence is not.
        rank = np.abs(test.z)
        if name == "lagged":
            rank = np.array([[connect_pairs(first, band)["imaginary"] for band in range(len(bands))]])
        tables.append(_passed(test, name, rank, len(nodes.names), bands, options.level))
        result.findings.append(_finding(context, test, name, tables[-1], nodes))
    table = pd.concat(tables, ignore_index=True)
    named = table.assign(**{end: [nodes.names[node] for node in table[end]] for end in "ab"})
    context.output.write_table(f"coherence/{nodes.kind}-significant.tsv", named)
    result.quality["coherence"]["tests"] = {"nodes": nodes.kind, "epochs": len(apart), "done": names}
    text = (
        f"{options.permutations} permutations of {len(apart)} epochs. Each test is corrected for all its "
        "pairs, bands and measures: without an effect, it flags anything in at most "
        f"{100 * options.level:g}% of recordings. Magnitude coherence also rises when a single source "
        "grows, so only imaginary coherence and wPLI speak for a link. Leakage copies a true link to the "
        "neighbours of its two ends, and one discharge that travels is a lagged link too."
    )
    items: list[Item] = [Text(text)]
    if len(table):
        items += _picture(context, nodes, table, bands)
        rows = [
            (
                _TITLES[r.test],
                WORDS[r.measure],
                r.band,
                r.a,
                r.b,
                f"{r.effect:+.2f}",
                f"{r.z:.1f}",
                f"{r.p:.3f}",
            )
            for r in named.groupby("test", sort=False).head(_SHOWN).itertuples()
        ]
        header = ("Test", "Measure", "Band", "From", "To", "Effect", "z", "Corrected p")
        items.append(Table("The clearest pairs of each test", header, rows, folded=True))
    result.sections.append(Section(f"Tests between {nodes.kind}", items))


def _apart(seconds: Seconds, least: int) -> Array:
    """Return the epochs that start at least this many seconds after the last one kept."""
    kept = [0]
    for index in range(1, len(seconds)):
        later = seconds.firsts[index] - seconds.firsts[kept[-1]] >= least * seconds.n_times
        if later or seconds.trials[index] != seconds.trials[kept[-1]]:
            kept.append(index)
    return np.array(kept)


def _passed(
    test: PairTest, name: str, rank: Array, n: int, bands: Sequence[str], level: float
) -> pd.DataFrame:
    passed = np.flatnonzero(test.p <= level)
    passed = passed[np.argsort(-rank.flat[passed], kind="stable")[:_MOST_ROWS]]
    measure, band, pair = np.unravel_index(passed, test.p.shape)
    a, b = pair_nodes(pair, n).T
    columns = {"measure": np.array(test.measures)[measure], "band": np.array(bands)[band], "a": a, "b": b}
    values = {key: getattr(test, key).flat[passed] for key in ("effect", "z", "p")}
    return pd.DataFrame({"test": np.full(len(passed), name), **columns, **values})


def _in_words(context: Context, nodes: TestedNodes, node: int) -> str:
    if context.model is None:
        return listing([nodes.names[node]])
    if nodes.kind == "patches":
        return f"the {places.describe(context.model.head, node)}"
    return area_in_words(nodes.names[node])


def _finding(context: Context, test: PairTest, name: str, table: pd.DataFrame, nodes: TestedNodes) -> Finding:
    level = context.inputs.settings.section(CoherenceOptions).level
    passed, lagged = test.p <= level, np.array(test.measures) != "coherence"
    gains = passed & (test.z > 0)
    values: dict[str, object] = {
        "links": (links := int(gains[lagged].any(axis=(0, 1)).sum())),
        "pairs": test.p.shape[2],
    }
    among, corrected = f"{test.p.shape[2]:,} pairs of {nodes.kind}", f"corrected p ≤ {level:g}"
    if name == "lagged":
        text = f"{links or 'None'} of {among} {'are' if links > 1 else 'is'} linked with a lag ({corrected})."
    else:
        values["coherence_gains"] = plain = int(gains[~lagged].any(axis=(0, 1)).sum())
        values["losses"] = losses = int((passed & (test.z < 0)).any(axis=(0, 1)).sum())
        text = (
            f"Against the {name.replace('_', '-')} seconds, the events strengthen a lagged link in "
            f"{links or 'none'} of {among} ({corrected})."
        )
        text += f" Plain coherence rises in {plain}, as one strong source can cause." * bool(plain)
        text += f" Some measure falls in {losses}." * bool(losses)
    for best in table[(table["measure"] != "coherence") & (table["z"] > 0)].head(1).itertuples():
        values["clearest"] = {
            "nodes": [nodes.names[best.a], nodes.names[best.b]],
            "band": best.band,
            "p": best.p,
        }
        ends = " and ".join(_in_words(context, nodes, end) for end in (best.a, best.b))
        text += f" The clearest link is in the {best.band} band, between {ends}."
    return Finding("links" if name == "lagged" else f"against_{name}", text, values)


def _picture(context: Context, nodes: TestedNodes, table: pd.DataFrame, bands: Sequence[str]) -> list[Item]:
    count = context.inputs.settings.section(CoherenceOptions).pairs
    cap, (rows, on_cap) = context.inputs.cap, context.inputs.placed
    gains = table[table["z"] > 0].sort_values("measure", key=lambda m: m == "coherence", kind="stable")
    if nodes.positions is None:
        gains = gains[gains["a"].isin(rows) & gains["b"].isin(rows)]
    panels = {}
    for (name, magnitude), part in gains.groupby(["test", gains["measure"] == "coherence"], sort=False):
        title = (
            _TITLES[name]
            if name == "lagged"
            else f"{'coherence' if magnitude else 'lagged'} > {name.replace('_', '-')}"
        )
        part = part.drop_duplicates(["band", "a", "b"])
        panels[title] = {
            band: part[part["band"] == band].head(count)[["a", "b", "effect"]].to_numpy() for band in bands
        }
    if not panels:
        return []
    used, grid = networks.sparse_matrices(panels)
    label = "wPLI, or the gain in a measure (0 to 1)"
    if context.model is not None and nodes.positions is not None:
        figure = networks.plot_glass_brains(
            context.model.head, nodes.positions[used], grid, label=label, count=count
        )
    else:
        assert cap is not None
        layout = cap.layout[[on_cap[rows.index(row)] for row in used]]
        figure = networks.plot_scalp_pairs(
            layout, grid, label=label, count=count, outline=not cap.intracranial
        )
    return [
        Picture.of(
            "coherence-tests", figure, f"Links and gains that pass the correction, up to {count} each."
        )
    ]
