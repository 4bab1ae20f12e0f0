"""The zones of a run. No analysis is given them, so that they cannot influence an estimate."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Annotated
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import BeforeValidator, Field

from cortisource._text import listing
from cortisource._types import Array
from cortisource.clinical import Zone, contacts
from cortisource.clinical.descriptions import Areas
from cortisource.clinical.frames import Frame
from cortisource.clinical.masks import Mask
from cortisource.clinical.reading import Shape, locate, place, read_shape
from cortisource.errors import InputError, Problems
from cortisource.headmodel import Head, read_head
from cortisource.headmodel.freesurfer import read_freesurfer_subject
from cortisource.headmodel.mri.volume import Volume, read_volume
from cortisource.pipeline.context import Context, Inputs
from cortisource.pipeline.markers.quiet import by_channel
from cortisource.pipeline.output import Output
from cortisource.pipeline.settings import Number, Options, Settings

WORDS = {"resection": "resection", "onset_zone": "onset zone"}
_FLAGS = {"resection": "--resection", "onset_zone": "--onset-zone"}
_MIDLINE_MM = 8.0
_Labels = Annotated[
    tuple[Annotated[int, Field(ge=1, strict=True)], ...],
    BeforeValidator(lambda value: [value] if isinstance(value, int) else value),
]


class ComparisonOptions(Options):
    """The ``[comparison]`` section."""

    top: Annotated[Number, Field(gt=0, le=0.5)] = 0.05
    agree_mm: Annotated[Number, Field(gt=0)] | None = None
    resection_labels: _Labels = ()
    onset_zone_labels: _Labels = ()
    mask_threshold: Annotated[Number, Field(gt=0)] | None = None


@dataclass
class _Given:
    """The zones as they were read, and those that are shapes on the `head` that was last seen."""

    shapes: dict[str, Shape] = field(default_factory=dict)
    contacts: dict[str, list[str]] = field(default_factory=dict)
    mris: dict[str, Volume] = field(default_factory=dict)
    head: Head | None = None
    placed: dict[str, Zone] = field(default_factory=dict)


# A run asks for its zones three times, and a registration takes seconds.
_OF_RUN: WeakKeyDictionary[Inputs, _Given] = WeakKeyDictionary()


def check_zones(settings: Settings, inputs: Inputs | None) -> None:
    """Raise what is wrong with the zones and can be known in seconds. `inputs` is None if they are bad."""
    problems = Problems()
    given = _read(settings, inputs, problems)
    frame = cache(lambda: _early_frame(settings))
    for key, shape in given.shapes.items():
        with problems.noted():
            if settings.head_source is None:
                remedy = "Add --t1, --template or --head, or name electrodes, as in 'electrodes G1, G2'"
                raise InputError(_FLAGS[key], "a zone in the brain needs a head", remedy)
            if (isinstance(shape, Areas) and settings.head is None) or (known := frame()) is None:
                continue
            if known.head is not None:
                place(shape, known.head, settings.zone_space, given.mris.get(key))
            elif not isinstance(shape, Areas) and (known.template or key not in given.mris):
                locate(shape, known, settings.zone_space, given.mris.get(key))
    problems.raise_any()


def check_zones_on_head(settings: Settings, inputs: Inputs, head: Head) -> None:
    """Raise what is wrong with the zones and takes the head to know."""
    _on_head(settings, inputs, head)


def place_zones(context: Context) -> dict[str, dict[str, Zone]]:
    """Return the zones by the space that they lie in, ``patches`` or ``channels``, and by their key."""
    inputs, model = context.inputs, context.model
    given = _on_head(inputs.settings, inputs, model.head if model else None)
    on_patches, on_channels = dict(given.placed), {}
    for key, names in given.contacts.items():
        description = f"the electrode{'s' * (len(names) > 1)} {listing(names)}"
        inside = np.isin(inputs.recording.names, names)
        zone = contacts.among_channels(inside, *channel_places(inputs), description)
        on_channels[key] = replace(zone, warnings=_about_contacts(names, zone, inputs))
        if model is not None:
            named = np.isin(model.fit.names, names)
            on_patches[key] = contacts.beneath(
                model.head, model.fit.positions, named, _FLAGS[key], description
            )
    return {"patches": {key: on_patches[key] for key in WORDS if key in on_patches}, "channels": on_channels}


def channel_places(inputs: Inputs) -> tuple[Array, Array]:
    """Return the position and side of each analysed channel. Intracranial contacts have no known side."""
    positions = by_channel(inputs, "positions")
    x = positions[:, 0] * bool(inputs.cap and not inputs.cap.intracranial)
    return positions, np.select([x < -_MIDLINE_MM, x > _MIDLINE_MM], ["lh", "rh"], "")


def _about_contacts(names: list[str], zone: Zone, inputs: Inputs) -> tuple[str, ...]:
    warnings = []
    if unused := [name for name in names if name not in inputs.recording.names]:
        warnings.append(f"Of its electrodes, these are bad or were not analysed: {listing(unused)}.")
    if np.isnan(zone.positions[zone.inside]).any():
        warnings.append("Its electrodes without a position count in no distance and no p-value.")
    return tuple(warnings)


def _on_head(settings: Settings, inputs: Inputs, head: Head | None) -> _Given:
    problems = Problems()
    given = _OF_RUN.get(inputs) or _read(settings, inputs, problems)
    if head is not None and head is not given.head:
        for key, shape in given.shapes.items():
            with problems.noted():
                given.placed[key] = place(shape, head, settings.zone_space, given.mris.get(key))
    problems.raise_any()
    given.head, _OF_RUN[inputs] = head, given
    return given


def _read(settings: Settings, inputs: Inputs | None, problems: Problems) -> _Given:
    options, given, read = settings.section(ComparisonOptions), _Given(), 0
    asked = {key: text for key in WORDS if (text := getattr(settings, key))}
    for key, text in asked.items():
        with problems.noted():
            labels = getattr(options, f"{key}_labels")
            if shape := read_shape(text, _FLAGS[key], labels=labels, threshold=options.mask_threshold):
                given.shapes[key] = shape
            elif inputs is not None:
                given.contacts[key] = _read_contacts(text, inputs, _FLAGS[key])
            read += 1
    if settings.zone_space and not asked:
        problems.add(InputError("--zone-space", "no zone was given", "Add --resection or --onset-zone"))
    if settings.zone_mri is not None and read == len(asked):
        with problems.noted():
            given.mris = _drawn_on(read_volume(settings.zone_mri, "MRI of the zone"), given, settings)
    return given


def _read_contacts(text: str, inputs: Inputs, name: str) -> list[str]:
    names = contacts.find_contacts(text, inputs.channels, name)
    inside = np.isin(inputs.recording.names, names)
    if not inside.any():
        cause = f"none of {listing(names)} is analysed: they are bad, or have no position"
        raise InputError(name, cause, "Name other electrodes too")
    if inside.all():
        raise InputError(name, "it holds every channel, which leaves none to compare it with", "Name fewer")
    return names


def _drawn_on(mri: Volume, given: _Given, settings: Settings) -> dict[str, Volume]:
    """Return the MRI for each mask on its grid or, if none is, for every mask."""
    masks = {key: shape for key, shape in given.shapes.items() if isinstance(shape, Mask)}
    keys = [key for key, mask in masks.items() if mask.is_on(mri.grid)] or list(masks)
    if not keys:
        raise InputError(
            "--zone-mri", "no zone is a mask", "Give the mask that was drawn on it, or leave it out"
        )
    if settings.zone_space == "mni" and len(keys) == len(given.shapes):
        cause = "the mask cannot be both in MNI space and on this MRI"
        raise InputError("--zone-mri", cause, "Leave out it or --zone-space")
    return dict.fromkeys(keys, mri)


def _early_frame(settings: Settings) -> Frame | None:
    """Return what seconds can tell of the head. A head that is bad is reported by its own check."""
    try:
        if settings.head is not None:
            return Frame.of_head(read_head(settings.head))
        t1 = read_freesurfer_subject(settings.freesurfer)[0] if settings.freesurfer else settings.t1
        # Aligning the T1 takes seconds, which a run that has its head already can spare.
        if t1 is not None and not (settings.out and (settings.out / Output.HEAD / "head.json").is_file()):
            return Frame.of_t1(read_volume(t1, "T1"))
    except InputError:
        return None
    return Frame.of_template() if settings.template else None
