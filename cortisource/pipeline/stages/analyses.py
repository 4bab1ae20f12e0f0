"""The inverse, and the analyses that have files beyond their tables and arrays."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cortisource._folder import OPERATOR, PATCH_PAIRS
from cortisource._types import Progress
from cortisource.clinical import Comparison, ComparisonOptions, Zones, compare_maps
from cortisource.connectivity import Coherence, CoherenceOptions, map_coherence, read_pair_matrix
from cortisource.connectivity.pair_files import pair_writer
from cortisource.inverse import Imager, Inverse, Sources, map_sources
from cortisource.maps import Result
from cortisource.pipeline.store.output import Output
from cortisource.recording import Activity, Selection, SourceOptions
from cortisource.recording.spikes import Spikes


def inverse(imager: Imager, output: Output) -> Inverse:
    """Make the run's one inverse, and write its kernel."""
    found = imager.solve()
    output.write_arrays(OPERATOR, kernel=found.kernel, channels=np.array(imager.names), method=found.method)
    return found


def sources(
    eeg: Selection,
    imager: Imager | None,
    activity: Activity,
    spikes: Spikes | None,
    options: SourceOptions,
    output: Output,
    progress: Progress,
) -> Sources:
    """Map the sources, and write their waveforms as MNE's pairs of ``.stc`` files."""
    found, sfreq = map_sources(eeg, imager, activity, spikes, options, progress), eeg.recording.sfreq
    if imager:
        with output.folder(found.analysis) as folder:
            imager.estimate(np.sqrt(found.patch_maps["source_power"])[:, None], 0.0, sfreq).save(
                folder / "rms", verbose="error"
            )
            for average in (spread.average for spread in (found.plain, *found.clusters) if spread):
                estimate = imager.estimate(imager.inverse.apply(average.waveform), average.times[0], sfreq)
                name = f"cluster-{average.cluster}" if average.cluster else "estimate"
                estimate.save(folder / name, verbose="error")
    return found


def coherence(
    eeg: Selection,
    imager: Imager | None,
    spikes: Spikes | None,
    options: CoherenceOptions,
    output: Output,
    progress: Progress,
) -> Coherence:
    """Compute the coherence, and write each matrix of all patches as it comes."""
    if not (imager and options.patches):
        return map_coherence(eeg, imager, spikes, options, progress)
    with output.file(PATCH_PAIRS) as path, pair_writer(path, options.bits) as store:
        return replace(map_coherence(eeg, imager, spikes, options, progress, store), pairs=None)


def comparison(
    eeg: Selection,
    imager: Imager | None,
    results: Mapping[str, Any],
    zones: Zones,
    options: ComparisonOptions,
    output: Output,
) -> Comparison:
    """Compare the maps. The matrices of all patches are read from the file of the coherence."""
    given: dict[str, Result] = dict(results)
    if "coherence" in results and "patches" in results["coherence"].quality:
        given["coherence"] = replace(
            results["coherence"], pairs=partial(read_pair_matrix, output.root / PATCH_PAIRS)
        )
    return compare_maps(eeg, imager, given, zones, options)
