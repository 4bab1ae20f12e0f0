"""The ``[sources]`` settings, and the run's spike clusters, which ``sources`` and ``coherence`` share."""

from typing import Annotated
from weakref import WeakKeyDictionary

from pydantic import Field
from threadpoolctl import threadpool_limits

from cortisource._types import Progress, no_progress
from cortisource.pipeline.context import Inputs
from cortisource.pipeline.settings import Number, Options
from cortisource.recording.spikes import MIN_SFREQ, Spikes, group_spikes

_REACH_SECONDS = 1.5
_found: WeakKeyDictionary[Inputs, Spikes] = WeakKeyDictionary()


class SourceOptions(Options):
    """The ``[sources]`` section."""

    peak_within: Annotated[Number, Field(ge=0, le=0.5)] = 0.1
    top: Annotated[Number, Field(gt=0, le=1)] = 0.05
    artefact_ratio: Annotated[Number, Field(gt=1)] = 5.0
    similarity: Annotated[Number, Field(ge=-1, lt=1)] = 0.7
    min_spikes: Annotated[int, Field(ge=1, strict=True)] = 3
    pictures: Annotated[int, Field(ge=0, strict=True)] = 6
    detect: bool = True
    detect_threshold: Annotated[Number, Field(gt=0)] = 6.0
    resolution_snr: Annotated[Number, Field(gt=0)] = 1.0


def find_spikes(inputs: Inputs, progress: Progress = no_progress) -> Spikes | None:
    """Group the events, or the trials of epochs around their event; None where there are neither."""
    recording, options = inputs.uncropped, inputs.settings.section(SourceOptions)
    reach = _REACH_SECONDS
    if recording.kind == "epochs" and inputs.recording.start <= 0 <= inputs.recording.times[-1]:
        room = min(-recording.start, recording.times[-1]) - options.peak_within - 1 / recording.sfreq
        reach = min(reach, room)
    elif inputs.events is None:
        return None
    if recording.sfreq < MIN_SFREQ or reach < options.peak_within + 0.25:
        return None
    if inputs not in _found:
        with threadpool_limits(1, "blas"):
            _found[inputs] = group_spikes(
                recording,
                inputs.events,
                within=options.peak_within,
                reach=reach,
                artefact_ratio=options.artefact_ratio,
                similarity=options.similarity,
                min_size=options.min_spikes,
                progress=progress,
            )
    return _found[inputs]
