"""Local synchronisation and its long-range correlations (Ramon and Holmes 2013), at sensors and patches."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from cortisource._types import part_of
from cortisource.connectivity import SyncMethod, sync, sync_index, synchronisation
from cortisource.connectivity.entropy import MOST_BINS
from cortisource.connectivity.nodes import join, single_kernel
from cortisource.pipeline.checks import numbers_table
from cortisource.pipeline.context import Analysis, Context, Finding, Inputs, Result
from cortisource.pipeline.markers import quiet
from cortisource.pipeline.markers.quiet import MarkerOptions, Positive
from cortisource.pipeline.markers.spaces import (
    Maps,
    Space,
    about_null,
    hold_against_null,
    make_spaces,
    summary_of,
)
from cortisource.pipeline.settings import Number
from cortisource.recording import Recording, filters
from cortisource.report.page import Item, Picture, Section, Text
from cortisource.viz.steps import plot_dfa_fits, plot_sync_steps

_NAME = "sync"
_SHORTEST_SECONDS = 20.0
_MOST_FRAMES = 9
_BANDS = {name: (band.low, band.high, band.window) for name, band in sync.BANDS.items()}
_Scales = Annotated[tuple[Positive, ...], Field(min_length=2)]


class SyncOptions(MarkerOptions):
    """The ``[sync]`` section."""

    seconds: Annotated[Number, Field(ge=_SHORTEST_SECONDS)] = 180.0
    bands: Annotated[dict[str, tuple[Number, Number, Number]], Field(min_length=1)] = _BANDS
    rate: Annotated[Number, Field(ge=50, le=2000)] = 250.0
    step: Annotated[Number, Field(gt=0, le=0.25)] = 0.008
    bins: Annotated[int, Field(ge=2, le=MOST_BINS, multiple_of=2, strict=True)] = 100
    scales: _Scales = sync.SCALES
    short_scales: _Scales = sync.SHORT_SCALES
    frame: Annotated[Number, Field(ge=5)] = 20.0
    settled: Annotated[Number, Field(gt=0, lt=1)] = 0.8

    @field_validator("bands")
    @classmethod
    def _check_bands(
        cls, bands: dict[str, tuple[float, float, float]]
    ) -> dict[str, tuple[float, float, float]]:
        quiet.check_bands(bands, 0.5)
        for name, (*_, window) in bands.items():
            if not 0.01 <= window <= 10:
                raise ValueError(f"the window of {name} must be from 0.01 to 10 seconds")
            if (
                name == "eeg"
                or name.startswith("short_")
                or name.removesuffix("_gamma") in bands.keys() - {name}
            ):
                raise ValueError(f"the name {name} would be that of another map")
        return bands

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if not all(filters.fits(band[:2], self.rate) for band in self.bands.values()):
            raise ValueError(f"every band must end 2 Hz or more below half of the rate of {self.rate:g} Hz")
        if self.seconds < _shortest(self):
            raise ValueError("seconds must hold two of the scales")
        return self


def _obstacle(inputs: Inputs) -> str | None:
    options = inputs.settings.section(SyncOptions)
    return quiet.obstacle(inputs, options, _shortest(options), (band[1] for band in options.bands.values()))


def _shortest(options: SyncOptions) -> float:
    """The seconds that hold two boxes' lengths of one set."""
    return max(_SHORTEST_SECONDS, min(sorted(options.scales)[1], sorted(options.short_scales)[1]))


def _run(context: Context) -> Result:
    options, result = context.inputs.settings.section(SyncOptions), Result()
    bands = quiet.usable_bands(_NAME, options.bands, context.inputs, result)
    method = SyncMethod(
        bands={name: sync.SyncBand(*band) for name, band in bands.items()},
        sfreq=options.rate,
        **{key: getattr(options, key) for key in ("step", "bins", "scales", "short_scales", "frame")},
    )
    # With one window more, the SI itself lasts the wanted time.
    wanted = options.seconds + max(band.window for band in method.bands.values())
    stretch = quiet.quiet_stretch(_NAME, context, options, (_shortest(options), wanted), method.sfreq, result)
    spaces = make_spaces(context, options)
    nodes, rows = join([space.nodes for space in spaces])
    share = 0.9 / (options.surrogates + 1)
    whole = synchronisation(stretch, nodes, method, progress=part_of(context.progress, 0, share))
    for space, part in zip(spaces, rows, strict=True):
        space.maps = sync.with_markers(whole.part(part).maps)

    def measure(surrogate: Recording) -> list[Maps]:
        found = synchronisation(surrogate, nodes, method, frames=False)
        return [sync.with_markers(found.part(part).maps) for part in rows]

    lower = [f"{prefix}_{name}" for prefix in ("dfa", "dfa_short") for name in method.couplings]
    hold_against_null(spaces, stretch, measure, options, part_of(context.progress, share, 0.9), lower)

    context.progress("Drawing the maps", 0.9)
    quality = result.quality[_NAME]
    noise = {name: sync.noise_level(band, method, options.seed) for name, band in method.bands.items()}
    quality["si_of_white_noise"] = {name: {"mean": mean, "p95": high} for name, (mean, high) in noise.items()}
    band, titles = "gamma" if "gamma" in bands else list(bands)[-1], _titles(method)
    items: list[Item] = [
        Text(
            f"From {quiet.extent(stretch)}. The synchronisation index (SI) says how steadily neighbours keep "
            "their phases, and the exponent α how long its changes last: 0.5 for none that do. Over the "
            "seizure onset zone, the papers found a high α in gamma and beta, and a low α of the couplings "
            "(a slower band's SI minus gamma's); the marker joins the two. α is given on the papers' time "
            "scales and on shorter ones, where it is far less noisy."
        ),
        about_null(_NAME, options, result),
    ]
    for space, part in zip(spaces, rows, strict=True):
        found = whole.part(part)
        settled = {
            c: sync.settling_time(f, found.frame_ends, options.settled) for c, f in found.frames.items()
        }
        quality.setdefault("settled_s", {})[space.name] = settled
        space.write(_NAME, options.level, result)
        _save(space, found)
        peak = _add_findings(space, found, band, settled, options.level, result)
        items += [
            *_pictures(space, found, band, titles, options.level),
            space.table(list(space.maps), options.level, lower),
        ]
        if space is spaces[0] and peak is not None:
            items += [
                _fits(space, found, titles, peak),
                _steps(space, stretch, method, band, peak, noise[band][0]),
            ]
    items.append(numbers_table("The stretch, its cleaning and the noise levels", summary_of(quality)))
    result.sections.append(Section("Synchronisation and its fluctuations", items))
    return result


def _add_findings(
    space: Space,
    found: sync.Synchronisation,
    band: str,
    settled: dict[str, float | None],
    level: float,
    result: Result,
) -> int | None:
    """Add a finding for each set of scales, and return the peak on the last."""
    node = None
    for column in (f"dfa_{band}", f"dfa_short_{band}"):
        if not np.isfinite(values := space.maps[column]).any():
            continue
        node, time = int(np.nanargmax(values)), settled[column]
        what = f"α of {band} synchrony over {_span(found, column)}"
        text, numbers = space.finding(column, node, level, what, f"{values[node]:.2f}")
        # A map of noise can settle too.
        if numbers.get("flagged"):
            text += f" The map settles after {time:.0f} s." if time else " The map has not settled."
        numbers |= {"alpha": values[node], "settled_s": time}
        result.findings.append(Finding(f"{column}_{space.name}", text, numbers))
    return node


def _span(found: sync.Synchronisation, column: str) -> str:
    """Return the box lengths that fitted into the stretch, such as ``10–60 s``."""
    return f"{found.scales[column][0]:.3g}–{found.scales[column][-1]:.0f} s"


def _titles(method: SyncMethod) -> dict[str, str]:
    series = {name: name.replace("_", " ").capitalize() for name in method.bands}
    titles = {f"si_{name}": f"{words} (SI)" for name, words in series.items()}
    series |= {name: f"{series[slower]}−gamma" for name, slower in method.couplings.items()} | {"eeg": "EEG"}
    for short in ("", "_short"):
        titles |= {f"dfa{short}_{name}": f"{words} (α)" for name, words in series.items()}
        titles[f"sync_marker{short}"] = "Marker (SD)"
    return titles


def _pictures(
    space: Space, found: sync.Synchronisation, band: str, titles: dict[str, str], level: float
) -> list[Picture]:
    known = {column: values for column, values in space.maps.items() if np.isfinite(values).any()}
    if space.head:
        main = (f"si_{band}", f"dfa_{band}", f"dfa_short_{band}", "sync_marker", "sync_marker_short")
        known = {c: values for c, values in known.items() if c in main or space.flagged(c, level).any()}
    short = [c for c in known if c.startswith(("dfa_short_", "sync_marker_short"))]
    index = [c for c in known if c.startswith("si_")]
    groups = {
        "index": ("the mean synchronisation index, from 0 to 1.", index),
        "dfa": ("the exponent α on the papers' scales.", [c for c in known if c not in index + short]),
        "dfa-short": ("the exponent α on the short scales.", short),
    }
    others = " The other bands are drawn only where they have a flag." * bool(space.head)
    pictures = [
        space.picture(f"sync-{name}", {c: known[c] for c in columns}, caption + others, level, titles=titles)
        for name, (caption, columns) in groups.items()
        if columns
    ]
    shown = np.unique(np.linspace(0, len(found.frame_ends) - 1, _MOST_FRAMES).round().astype(int))
    columns = [column for column in (f"dfa_{band}", f"dfa_short_{band}") if column in known]
    columns = columns[:1] if space.head else columns
    unit = " (α − mean)" * bool(space.head)
    frames = {
        f"{'short, ' * ('_short' in column)}{found.frame_ends[k]:.0f} s{unit}": _minus_mean(
            found.frames[column][:, k]
        )
        for column in columns
        for k in shown
    }
    if frames:
        caption = f"α of {band} synchrony from the first seconds, minus its mean over the map; not tested."
        pictures.append(
            space.picture("sync-frames", frames, caption, level, signed="α − mean", columns=len(shown))
        )
    return pictures


def _minus_mean(values: np.ndarray) -> np.ndarray:
    return values - np.nanmean(values) if np.isfinite(values).any() else values


def _fits(space: Space, found: sync.Synchronisation, titles: dict[str, str], node: int) -> Picture:
    curves = {
        titles[f"dfa_{name}"].removesuffix(" (α)"): {
            label: (found.scales[f"{prefix}_{name}"], found.fluctuations[f"{prefix}_{name}"][node])
            for label, prefix in (("published", "dfa"), ("short", "dfa_short"))
        }
        for name in (c.removeprefix("dfa_short_") for c in found.scales if c.startswith("dfa_short_"))
    }
    return Picture.of(
        "sync-fits", plot_dfa_fits(curves), f"An example: the fits of α at {space.describe(node)}."
    )


def _steps(
    space: Space, stretch: Recording, method: SyncMethod, name: str, node: int, noise: float
) -> Picture:
    band, step = method.bands[name], method.samples(method.step)
    window, taps = method.samples(band.window), filters.windowed_taps(band[:2], method.sfreq)
    first = stretch.n_times // 4
    stop = min(first + max(15 * window, 4 * step), stretch.n_times)
    kernel = single_kernel(space.nodes, len(stretch.names))[[node, *space.nodes.neighbours[node]]]
    signals = filters.Analytic.of(filters.read_padded(stretch, first, stop, len(taps)), taps).signals(kernel)
    a, b = np.angle(signals)[np.array(np.triu_indices(len(signals), 1))]
    index = sync_index(a, b, window=window, step=step, bins=method.bins)
    times = stretch.start + np.arange(first, stop) / stretch.sfreq
    centres = times[window // 2 :: step][: index.shape[1]]
    figure = plot_sync_steps(times, signals[:2], centres, index[0], index.mean(axis=0), noise)
    return Picture.of("sync-steps", figure, f"From {name} waveforms to the index, at the same place.")


def _save(space: Space, found: sync.Synchronisation) -> None:
    groups = {"frames": found.frames, "scales": found.scales, "fluctuation": found.fluctuations}
    arrays = {
        f"{kind}_{column}": values for kind, group in groups.items() for column, values in group.items()
    }
    space.context.output.write_arrays(
        f"{_NAME}/{space.name}.npz",
        nodes=space.labels,
        neighbours=space.nodes.neighbours,
        frame_ends=found.frame_ends,
        **arrays,
        **{f"null_{column}": test.mean for column, test in space.tests.items()},
    )


ANALYSIS = Analysis(
    name=_NAME, options=SyncOptions, obstacle=_obstacle, run=quiet.unless_unusable(_NAME, _run)
)
