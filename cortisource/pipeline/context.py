"""What an analysis is given, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cortisource._types import Array, Progress
from cortisource.headmodel import Cap, ElectrodeFit, Head
from cortisource.inverse import Inverse
from cortisource.pipeline.activity import Activity
from cortisource.pipeline.output import Output
from cortisource.pipeline.settings import Options, Settings
from cortisource.recording import Recording
from cortisource.report.page import Section


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """The checked inputs: all that is known before any long work.

    Attributes
    ----------
    recording
        The channels that are analysed, from ``tmin`` to ``tmax``, with the file's reference and offsets. They
        are the good ones and, where there is a head, only those with a position.
    uncropped
        The same channels over the whole file, for baselines and the margins of filters.
    channels
        All EEG channels of the file: the rows of ``maps/channels.tsv``.
    events
        Those from ``tmin`` to ``tmax``, in seconds.
    marked
        The events of every condition and time, and all marks named as spikes: control EEG avoids them.
    cap
        Every channel that has a position, bad ones too. Only a run without a head can lack it.
    noise_cov
        From the user's file, for the channels of `recording`.
    """

    settings: Settings
    recording: Recording
    uncropped: Recording
    channels: tuple[str, ...]
    events: Array | None = None
    marked: Array | None = None
    cap: Cap | None = None
    noise_cov: Array | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def placed(self) -> tuple[list[int], list[int]]:
        """The rows of `recording` that have a position, and their rows in `cap`."""
        names = self.cap.names if self.cap else ()
        rows = [row for row, name in enumerate(self.recording.names) if name in names]
        return rows, [names.index(self.recording.names[row]) for row in rows]


@dataclass(frozen=True, eq=False, kw_only=True)
class SourceModel:
    """From the channels of `Inputs.recording` to the patches.

    Attributes
    ----------
    gain : (n_channels, n_patches)
        Along the patch normals, against the average of these channels.
    field : (n_channels, n_patches, 3)
        The same along the scanner's axes.
    """

    head: Head
    fit: ElectrodeFit
    gain: Array
    field: Array
    inverse: Inverse


@dataclass(frozen=True, eq=False, kw_only=True)
class Context:
    """What an analysis works with. Without a head, `model` is None and it analyses the sensors."""

    inputs: Inputs
    activity: Activity
    model: SourceModel | None
    output: Output
    progress: Progress


@dataclass(frozen=True)
class Finding:
    """A result in plain words, and its numbers for ``summary.json``. A `headline` opens the report."""

    name: str
    text: str
    values: Mapping[str, Any] = field(default_factory=dict)
    headline: bool = False


@dataclass(kw_only=True)
class Result:
    """What an analysis adds to the run.

    Attributes
    ----------
    patch_maps, channel_maps
        Columns of the two map tables: a value for each patch, or for each channel of `Inputs.recording`.
    quality
        Measured checks and chosen parameters, for ``summary.json``.
    """

    patch_maps: dict[str, Array] = field(default_factory=dict)
    channel_maps: dict[str, Array] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    quality: dict[str, Any] = field(default_factory=dict)
    sections: list[Section] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """One choice of ``--analyses``. Its name is also that of its TOML section, stage and folder.

    Attributes
    ----------
    obstacle
        Returns why these inputs cannot support it, as a clause about the recording, or None. It takes no
        longer than a second.
    """

    name: str
    options: type[Options]
    obstacle: Callable[[Inputs], str | None]
    run: Callable[[Context], Result]


@dataclass(frozen=True, eq=False)
class Plan:
    """The inputs, the analyses that will run, and why each other one will not."""

    inputs: Inputs
    analyses: Sequence[Analysis]
    skipped: Mapping[str, str]
