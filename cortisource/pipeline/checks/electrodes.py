"""Tries the electrodes and the trans on the head, or on a rough scalp, before any long work."""

from contextlib import suppress
from pathlib import Path

from cortisource._folder import HEAD, HELD_HEAD
from cortisource.errors import InputError, Problems
from cortisource.headmodel import Cap, Head
from cortisource.headmodel.electrodes.fit import fit_to_scalp
from cortisource.headmodel.electrodes.for_recording import simnibs_cap
from cortisource.headmodel.electrodes.rough import rough_scalp, rough_template_scalp
from cortisource.headmodel.electrodes.scalp import Scalp, find_scalp
from cortisource.headmodel.inputs import read_inputs
from cortisource.pipeline.checks.head import t1_of
from cortisource.pipeline.settings.keys import HEAD_SOURCES, Settings


def placed_electrodes(settings: Settings) -> Path | None:
    """Return the SimNIBS file whose electrodes are in the frame of this head already, if there is one."""
    return settings.lead_field or (
        simnibs_cap(settings.electrodes) if settings.simnibs or settings.head else None
    )


def try_electrodes(
    settings: Settings, cap: Cap | None, head: Head | None, problems: Problems, align: bool
) -> tuple[str, ...]:
    """Note a fit that is impossible, and return the warnings of one on a finished head."""
    if cap is None or cap.intracranial or sum(map(bool, settings._values(*HEAD_SOURCES).values())) != 1:
        return ()
    # A standard net is scaled to any head. A run that has its head makes the real fit next, or has it cached.
    can_fail = settings.trans or settings.head or not cap.template
    has_head = settings.head or (
        settings.out and any((settings.out / name).is_dir() for name in (HEAD, HELD_HEAD))
    )
    if (
        can_fail
        and (align or problems or not has_head)
        and (scalp := find_scalp(head) if head else _rough(settings))
    ):
        with problems.noted():
            placed = head and placed_electrodes(settings)
            fit = fit_to_scalp(scalp, cap, scalp.scanner_to_surface if placed else settings.trans)
            return () if scalp.rough else fit.warnings
    return ()


def _rough(settings: Settings) -> Scalp | None:
    """Return None for a head that takes long to read, or is bad, which its own check reports."""
    with suppress(InputError):
        if not settings.lead_field and (t1 := t1_of(settings)):
            images = read_inputs(t1, None, settings.lesion, None, None, None)
            return rough_scalp(images.t1, images.alignment.affine)
    return rough_template_scalp() if settings.template and not settings.lead_field else None
