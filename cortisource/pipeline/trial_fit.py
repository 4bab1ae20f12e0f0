"""Tries the electrodes and the trans on the head, or on a rough scalp, before any long work."""

from contextlib import suppress

from cortisource.errors import InputError, Problems
from cortisource.headmodel import Cap, read_head
from cortisource.headmodel.electrodes.fit import fit_to_scalp
from cortisource.headmodel.electrodes.rough import rough_scalp, rough_template_scalp
from cortisource.headmodel.electrodes.scalp import Scalp, find_scalp
from cortisource.headmodel.freesurfer import read_freesurfer_subject
from cortisource.headmodel.inputs import read_inputs
from cortisource.pipeline import heads
from cortisource.pipeline.output import Output
from cortisource.pipeline.settings import HEAD_SOURCES, Settings
from cortisource.pipeline.source_model import positions_on_the_head


def try_electrodes(settings: Settings, cap: Cap | None, problems: Problems) -> tuple[str, ...]:
    """Note a fit that is impossible, and return the warnings of one on a finished head."""
    if cap is None or cap.intracranial or sum(bool(getattr(settings, key)) for key in HEAD_SOURCES) != 1:
        return ()
    # A standard net is scaled to any head.
    can_fail = settings.trans is not None or not cap.template
    if not (can_fail or settings.head) or not (problems or _is_worth_its_seconds(settings)):
        return ()
    if (scalp := _scalp(settings)) is not None:
        with problems.noted():
            placed = settings.head and positions_on_the_head(settings)
            fit = fit_to_scalp(scalp, cap, scalp.scanner_to_surface if placed else settings.trans)
            return () if scalp.rough else fit.warnings
    return ()


def _is_worth_its_seconds(settings: Settings) -> bool:
    """A run that has its head makes the real fit next, or has it cached."""
    if heads.checks_images():
        return True
    has_head = settings.out is not None and any(
        (settings.out / name).is_dir() for name in (Output.HEAD, Output.HELD_HEAD)
    )
    return settings.head is None and not has_head


def _scalp(settings: Settings) -> Scalp | None:
    """Return None for a head that takes long to read, or is bad, which its own check reports."""
    with suppress(InputError):
        if settings.head is not None:
            with heads.head_held(settings):
                return find_scalp(read_head(settings.head))
        if settings.simnibs or settings.lead_field:
            return None
        if settings.template:
            return rough_template_scalp()
        t1 = read_freesurfer_subject(settings.freesurfer)[0] if settings.freesurfer else settings.t1
        assert t1 is not None
        images = read_inputs(t1, None, settings.lesion, None, None, None)
        return rough_scalp(images.t1, images.alignment.affine)
    return None
