"""The methods of a run in words, from its settings and from the parameters that its stages chose."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from cortisource import __version__
from cortisource.inverse.operators import TITLES
from cortisource.pipeline.analyses.coherence_options import CoherenceOptions
from cortisource.pipeline.analyses.cones import ConeOptions
from cortisource.pipeline.analyses.states import StateOptions
from cortisource.pipeline.analyses.sync import SyncOptions
from cortisource.pipeline.markers.quiet import MarkerOptions
from cortisource.pipeline.settings import Settings
from cortisource.pipeline.spikes import SourceOptions
from cortisource.pipeline.uncertainty import UncertaintyOptions
from cortisource.pipeline.words import joined
from cortisource.pipeline.zones import ComparisonOptions

Quality: TypeAlias = Mapping[str, Any]

_PAPERS = {
    "Song et al. 2013": "Song J, Tucker DM, Gilbert T, Hou J, Mattson C, Luu P, Holmes MD (2013). Methods "
    "for examining electrophysiological coherence in epileptic networks. Front. Neurol. 4:55.",
    "Ramon and Holmes 2013": "Ramon C, Holmes MD (2013). Stochastic behavior of phase synchronization index "
    "and cross-frequency couplings in epileptogenic zones during interictal periods measured with scalp "
    "dEEG. Front. Neurol. 4:57.",
    "Ramon and Holmes 2020": "Ramon C, Holmes MD (2020). Increased phase cone turnover in 80–250 Hz bands "
    "occurs in the epileptogenic zone during interictal periods. Front. Hum. Neurosci. 14:615744.",
    "Liu and Zhang 2018": "Liu H, Zhang P (2018). Phase synchronization dynamics of neural network during "
    "seizures.",
}
_HEADS = {
    "t1": "The head was segmented from the patient's T1 into five tissues",
    "freesurfer": "The head was segmented from the T1 of a FreeSurfer subject, whose cortex was used",
    "simnibs": "The head's tissues, mesh and cortex were those of SimNIBS",
    "template": "A template head in MNI152 stood in for the patient's",
}
_SKULLS = {
    "spm_atlas": "The skull came from SPM's warped bone prior, where Song et al. 2013 warp a CT atlas.",
    "skull_atlas": "The skull came from a warped atlas that was given.",
    "ct": "The skull came from the patient's CT.",
    "tissues": "The tissue labels were given, and used as they were.",
}
_NULLS = {"spectrum": "that keep the spectra and zero-lag correlations", "shuffle": "of shuffled samples"}


def describe_methods(settings: Settings, quality: Quality) -> list[str]:
    """Return a paragraph for each stage that left its `quality`, and then the papers that those cite."""
    parts: dict[str, Callable[[Settings, Quality], Iterator[str]]] = {
        "recording": _recording,
        "head": _head,
        "inverse": _source_model,
        "spikes": _spikes,
        "uncertainty": _uncertainty,
        "coherence": _coherence,
        "sync": _sync,
        "cones": _cones,
        "states": _states,
        "zones": _zones,
    }
    paragraphs = [" ".join(part(settings, quality)) for name, part in parts.items() if name in quality]
    cited = [paper for name, paper in _PAPERS.items() if any(name in text for text in paragraphs)]
    closing = " ".join([f"Software: cortisource {__version__}.", *["References:"] * bool(cited), *cited])
    return [*paragraphs, closing]


def _recording(settings: Settings, quality: Quality) -> Iterator[str]:
    read = quality["recording"]
    kind = {"continuous": "continuous EEG", "epochs": f"{read['trials']} epochs"}.get(
        read["kind"], "an average"
    )
    yield (
        f"The recording was {kind} of {read['seconds']:g} s, from {read['channels']} channels at "
        f"{read['sampling_rate_hz']:g} Hz."
    )
    if left_out := len(read["channels_left_out"]):
        yield f"{left_out} more {'channels were' if left_out > 1 else 'channel was'} left out."


def _head(settings: Settings, quality: Quality) -> Iterator[str]:
    head = quality["head"]
    yield f"{_HEADS.get(head.get('source'), 'The head model was given')}."
    if head.get("source") in ("t1", "freesurfer") and head.get("skull") in _SKULLS:
        yield _SKULLS[head["skull"]]
        if head["skull"] != "tissues":
            yield "Tissues were classified with an atlas, not by that paper's relative thresholding."
    if "patches" in head:
        yield (
            f"The cortex was cut into {head['patches']} patches of about 1 cm², each with one dipole along "
            "its normal (Song et al. 2013), and named after the nearest Brodmann area of the Talairach atlas."
        )


def _source_model(settings: Settings, quality: Quality) -> Iterator[str]:
    fit, forward, inverse = (quality[name] for name in ("electrodes", "forward", "inverse"))
    positions = "The positions of a standard net" if fit.get("template_cap") else "The electrodes' positions"
    how = (
        "fitted to the scalp automatically" if fit["method"] == "automatic" else "placed by a given transform"
    )
    yield f"{positions} were {how}."
    if "conductivities" in forward:
        values = joined(
            [
                f"{'CSF' if tissue == 'csf' else tissue} {value:g}"
                for tissue, value in forward["conductivities"].items()
            ]
        )
        size = f" of {forward['resolution_mm']:g} mm" if forward.get("resolution_mm") else ""
        yield f"The lead field was solved with finite elements{size}; conductivities were {values} S/m."
    else:
        yield "The lead field was computed by SimNIBS."
    read = quality.get("recording", {})
    if read.get("kind") == "continuous" and settings.highpass:
        yield f"The EEG was high-passed at {settings.highpass:g} Hz."
    method, depth = inverse["method"], inverse["depth"] and inverse["method"] != "eloreta"
    yield (
        f"The inverse ({TITLES[method]}) was made for {read.get('analysed', 'the EEG')} in the average "
        f"reference, {'with' if inverse['whitened'] else 'without'} whitening by the noise covariance"
        + (f" and with depth weighting of exponent {inverse['depth']:g}." if depth else ".")
    )
    chosen = "set" if inverse["alpha_from"] == "snr" else "chosen by generalised cross-validation"
    yield (
        f"The regularisation was {chosen}, at a signal-to-noise ratio of {inverse['snr']:.3g} "
        f"({inverse['degrees_of_freedom']:.0f} degrees of freedom)."
    )
    departures = ["use the cortical surface Laplacian"] * (method != "csl") + ["do not whiten"] * inverse[
        "whitened"
    ]
    if departures:
        yield f"This departs from Song et al. 2013, who {joined(departures)}."


def _spikes(settings: Settings, quality: Quality) -> Iterator[str]:
    spikes, options = quality["spikes"], settings.section(SourceOptions)
    count = len(spikes["cluster_sizes"])
    yield (
        f"The {spikes['marks']} marks were aligned within {options.peak_within:g} s and grouped by their "
        f"scalp maps, down to a correlation of {options.similarity:g}."
    )
    if count:
        yield (
            f"{sum(spikes['cluster_sizes'])} fell into {count} cluster{'s' * (count > 1)}; each average was "
            "taken at its peak and at half of its rise (the onset)."
        )
    else:
        yield "They made no cluster, so their plain average was used."
    yield "In Song et al. 2013 an epileptologist confirmed the groups; here that is left to the reader."


def _uncertainty(settings: Settings, quality: Quality) -> Iterator[str]:
    options = settings.section(UncertaintyOptions)
    varied = {"skull": "the skull's conductivity halved and doubled", "electrodes": "the cap turned"}
    also = joined([text for name, text in varied.items() if name in settings.vary])
    yield (
        f"The region of each maximum holds it in at least {100 * options.level:g}% of the repeats "
        f"({options.repeats}, where the data could be resampled){f', also with {also}' * bool(also)}. "
        "It shows repeatability, not accuracy."
    )


def _coherence(settings: Settings, quality: Quality) -> Iterator[str]:
    found, options = quality["coherence"], settings.section(CoherenceOptions)
    epochs = joined([f"{count} {name.replace('_', '-')}" for name, count in found["epochs"].items()])
    epochs += " epochs" * ("segments" not in found["epochs"])
    areas = "Brodmann areas" + " and between all patches" * ("patches" in found)
    nodes = areas if "inverse" in quality else "channels"
    yield (
        f"Magnitude coherence (Song et al. 2013) was computed between {nodes} "
        f"from {epochs} of 1 s with a Hann taper, in {_bands(found['bands_hz'])}."
    )
    if options.cluster:
        yield f"The events were those of spike cluster {options.cluster}."
    if found["mains_hz"]:
        yield "Frequencies of the mains were left out."
    if "inverse" in quality and options.align_signs:
        yield "Signs were aligned within an area, where the paper takes the plain mean."
    if tests := found.get("tests"):
        yield (
            f"Pairs of {tests['nodes']} were tested with {options.permutations} permutations, at a corrected "
            f"level of {options.level:g}."
        )
    yield "The band edges, and all comparisons with chance, leakage or spike-free EEG, are not the paper's."


def _sync(settings: Settings, quality: Quality) -> Iterator[str]:
    found, options = quality["sync"], settings.section(SyncOptions)
    bands = {name: band for name, band in options.bands.items() if name not in found["bands_skipped"]}
    windows = joined([f"{1000 * band[2]:g}" for band in bands.values()])
    yield (
        f"The synchronisation index (Ramon and Holmes 2013) was computed from {_stretch(found)}, in "
        f"{_bands(bands)}, with windows of {windows} ms and {options.bins} bins, among each node and its "
        f"{options.neighbours} neighbours."
    )
    used = [[s for s in scales if s <= found["seconds"]] for scales in (options.scales, options.short_scales)]
    if boxes := [f"{min(scales):g}–{max(scales):g} s" for scales in used if len(scales) > 1]:
        yield f"Its detrended fluctuation analysis used boxes of {joined(boxes)}."
    yield from _surrogates(options)
    yield "The short boxes and the noise level of each band are additions, and the paper tests no map."


def _cones(settings: Settings, quality: Quality) -> Iterator[str]:
    found, options = quality["cones"], settings.section(ConeOptions)
    bands = {name: band for name, band in options.bands.items() if name not in found["bands_skipped"]}
    yield f"Phase cones (Ramon and Holmes 2020) were counted in {_stretch(found)}, in {_bands(bands)}."
    if "components_removed" in found:
        yield f"Eye or muscle components that were removed first: {len(found['components_removed'])}."
    yield (
        f"A cone was an extreme of the {options.apex} among {options.neighbours} neighbours "
        f"that held for {options.samples} samples, at {options.velocity[0]:g}–{options.velocity[1]:g} m/s."
    )
    yield from _surrogates(options)
    rim = "" if options.rim else ", nodes at the rim are no apexes"
    yield f"The rate counts stable samples{rim}, and the outflow is an addition to the paper."


def _states(settings: Settings, quality: Quality) -> Iterator[str]:
    found, options = quality["states"], settings.section(StateOptions)
    count, bands = len(found["seizures"]), {name: band for name, band in found["bands_hz"].items() if band}
    number = (
        f"{options.count} states" if options.count else "states, whose number came from the merge distances"
    )
    yield (
        f"In {count} seizure{'s' * (count > 1)}, mean phase coherence (Liu and Zhang 2018) was computed "
        f"between {'Brodmann areas and between ' * ('areas_through' in found)}channels in windows of "
        f"{options.window:g} s with {options.overlap:.0%} overlap, in the broadband EEG"
        f"{f' and in {_bands(bands)}' * bool(bands)}. Ward's clustering of the degrees gave {number}."
    )
    drift = f", and the high-pass at {settings.highpass:g} Hz is an addition" * bool(settings.highpass)
    yield f"The paper has no sources, no floor and states only for broadband{drift}."


def _zones(settings: Settings, quality: Quality) -> Iterator[str]:
    for zone, spaces in quality["zones"].items():
        yield f"The {zone.replace('_', ' ')} was {next(iter(spaces.values()))['description']}."
    yield (
        "Each map was compared with it by the distance of its peak, the share of its top "
        f"{100 * settings.section(ComparisonOptions).top:g}% inside, and the area under the ROC curve, which "
        "was tested against zones of the same size elsewhere. No estimate used a zone."
    )


def _stretch(found: Quality) -> str:
    mains = f", mains at {found['mains_hz']:g} Hz removed" if found["mains_hz"] else ""
    replaced = f", channels replaced: {len(found['channels_replaced'])}" * bool(found["channels_replaced"])
    return (
        f"{found['seconds']:.0f} s of EEG at {found['sampling_rate_hz']:g} Hz (reference: "
        f"{found['reference']}{mains}{replaced})"
    )


def _surrogates(options: MarkerOptions) -> Iterator[str]:
    if options.surrogates:
        yield (
            f"Maps were compared with {options.surrogates} surrogates {_NULLS[options.null]}, at a corrected "
            f"level of {options.level:g}."
        )
    else:
        yield "No surrogates were made, so the maps were not tested."


def _bands(bands: Mapping[str, Sequence[float]]) -> str:
    return joined([f"{name.replace('_', ' ')} ({band[0]:g}–{band[1]:g} Hz)" for name, band in bands.items()])
