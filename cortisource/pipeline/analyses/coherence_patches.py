"""The full patch-by-patch matrices: their file, each patch's strength and the strongest long-range pairs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform

from cortisource._types import Array, Progress
from cortisource.connectivity.pair_files import pair_writer
from cortisource.connectivity.pairs import (
    MEASURES,
    EpochSpectra,
    chance_levels,
    connect_pairs,
    distinct_pairs,
    leakage_floor,
    pair_nodes,
    pair_strength,
)
from cortisource.headmodel import Head
from cortisource.pipeline import places
from cortisource.pipeline.analyses.coherence_options import CoherenceOptions
from cortisource.pipeline.context import Context, Finding, Result, SourceModel
from cortisource.report.page import Item, Picture, Section, Table
from cortisource.viz import networks
from cortisource.viz.galleries import plot_brain_gallery

WORDS = {"coherence": "coherence", "imaginary": "imaginary coherence", "wpli": "wPLI"}
_SAME_PLACE_MM = 15.0
_DRAWN = 20
_COLUMNS = ["measure", "interval", "band", "a", "b", "area_a", "area_b", "distance_mm", "value", "floor"]


def add_patches(
    context: Context,
    model: SourceModel,
    spectra: Mapping[str, EpochSpectra],
    bands: Sequence[str],
    result: Result,
    progress: Progress,
) -> None:
    """Compute, store and summarise one matrix at a time."""
    options, patches = context.inputs.settings.section(CoherenceOptions), model.head.patches
    n, distance = len(patches), pdist(patches.position).astype(np.float32)
    near, far = squareform(distance) <= _SAME_PLACE_MM, distance >= options.long_range_mm
    areas = [
        f"{hemi[0].upper()}{number}" for hemi, number in zip(patches.hemi, patches.brodmann, strict=True)
    ]
    # A root of gain · gainᵀ stands for all the sources, and is far smaller.
    mixing = model.inverse.kernel @ np.linalg.qr(model.gain.T).R.T
    strengths: dict[str, Array] = {}
    rows: list[tuple[Any, ...]] = []
    counts = {epochs.n_epochs for epochs in spectra.values()}
    leakages = {count: leakage_floor(mixing, count) for count in counts}
    chance = {interval: chance_levels(epochs.n_epochs) for interval, epochs in spectra.items()}
    with context.output.file("coherence/patches.npz") as path, pair_writer(path, options.bits) as store:
        for step, (interval, epochs) in enumerate(spectra.items()):
            leakage = leakages[epochs.n_epochs]
            store(f"leakage/{interval}", leakage)
            strengths[f"leakage_{interval}"] = pair_strength(leakage, n)
            for index, band in enumerate(bands):
                progress(
                    f"All {len(far):,} pairs of patches", 0.8 * (step + index / len(bands)) / len(spectra)
                )
                for measure, values in connect_pairs(epochs.through(model.inverse.kernel), index).items():
                    store(f"{measure}/{interval}/{band}", values)
                    strengths[f"{measure}_{interval}_{band}"] = pair_strength(values, n)
                    floor = leakage if measure == "coherence" else np.float32(chance[interval][measure])
                    top = distinct_pairs(np.where(far, values - floor, np.nan), near, options.pairs)
                    floors = np.broadcast_to(floor, values.shape)
                    rows += [
                        (measure, interval, band, a, b, areas[a], areas[b], distance[k], values[k], floors[k])
                        for k, (a, b) in zip(top, pair_nodes(top, n), strict=True)
                    ]
    pairs = pd.DataFrame(rows, columns=_COLUMNS)
    context.output.write_table("coherence/patches-top.tsv", pairs)
    context.output.write_table(
        "coherence/patches-strength.tsv", pd.DataFrame({"patch": range(n), **strengths})
    )

    main = "spike" if "spike" in spectra else "segments"

    def overall(measure: str, interval: str = main) -> Array:
        return np.mean([strengths[f"{measure}_{interval}_{band}"] for band in bands], axis=0)

    maps = {f"{measure}_strength": overall(measure) for measure in MEASURES}
    maps["coherence_excess"] = maps["coherence_strength"] - strengths[f"leakage_{main}"]
    if main == "spike":
        maps["coherence_gain"] = maps["coherence_strength"] - overall("coherence", "pre_spike")
    result.patch_maps |= maps
    result.quality["coherence"]["patches"] = {
        "epochs": {interval: epochs.n_epochs for interval, epochs in spectra.items()},
        "chance": chance,
    }
    patch = int(np.nanargmax(maps["coherence_excess"]))
    strength, least = maps["coherence_strength"][patch], strengths[f"leakage_{main}"][patch]
    text = (
        f"Coherence with the rest of the cortex{' at the events' * (main == 'spike')} is "
        f"furthest above the leakage floor in the {places.describe(model.head, patch)}: {strength:.2f} "
        f"against {least:.2f}. One strong source does that too, without any network."
    )
    result.findings.append(Finding("strength", text, places.locate(model.head, patch)))
    progress("Drawing the patches' networks", 0.8)
    items = _strength_pictures(model.head, strengths, maps, main, bands)
    items += _pair_items(model.head, pairs[pairs["interval"] == main], bands, options.long_range_mm)
    result.sections.append(Section(f"Coherence between all {n} patches", items))


def _strength_pictures(
    head: Head, strengths: Mapping[str, Array], maps: Mapping[str, Array], main: str, bands: Sequence[str]
) -> list[Item]:
    when = "in the spike second" if main == "spike" else "over the recording"
    floor = strengths[f"leakage_{main}"]
    overall = {
        "Coherence (0–1)": maps["coherence_strength"],
        "Its floor (0–1)": floor,
        "Imaginary (0–1)": maps["imaginary_strength"],
        "wPLI (0–1)": maps["wpli_strength"],
    }
    excess = {f"{band} (Δ coh.)": strengths[f"coherence_{main}_{band}"] - floor for band in bands}
    return [
        Picture.of(
            "coherence-strength",
            plot_brain_gallery(head, overall),
            f"Each patch's mean with all others {when}, over all bands, from 0 to 1; not tested. The floor "
            "is the coherence of independent sources through this inverse. Leakage alone does not raise the "
            "last two. Each row has its own scale, so even chance fills it.",
        ),
        Picture.of(
            "coherence-excess",
            plot_brain_gallery(head, excess, signed=True),
            f"That coherence {when} minus its floor, by band.",
        ),
    ]


def _pair_items(head: Head, pairs: pd.DataFrame, bands: Sequence[str], least_mm: float) -> list[Item]:
    if pairs.empty:
        return []
    drawn = pairs.groupby(["measure", "band"], sort=False).head(_DRAWN)
    nodes, grid = networks.sparse_matrices(
        {
            WORDS[measure]: {
                band: drawn[(drawn["measure"] == measure) & (drawn["band"] == band)][
                    ["a", "b", "value"]
                ].to_numpy()
                for band in bands
            }
            for measure in MEASURES
        }
    )
    figure = networks.plot_glass_brains(
        head, head.patches.position[nodes], grid, label="Each row's measure (0 to 1)"
    )
    caption = (
        "Not tested: among millions of pairs, chance alone draws such lines. They are the "
        f"{_DRAWN} distinct pairs at least {least_mm:g} mm apart that are furthest above their floor."
    )
    rows = [
        (
            WORDS[p.measure],
            p.band,
            p.area_a,
            p.area_b,
            f"{p.distance_mm:.0f}",
            f"{p.value:.2f}",
            f"{p.floor:.2f}",
        )
        for p in pairs.groupby(["measure", "band"], sort=False).head(1).itertuples()
    ]
    header = ("Measure", "Band", "From area", "To area", "Distance (mm)", "Value", "Floor")
    return [
        Picture.of("coherence-long-range", figure, caption),
        Table("The first long-range pair of each matrix", header, rows, folded=True),
    ]
