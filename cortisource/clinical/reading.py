"""From what a user gives as a zone to the zone on a head."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from cortisource.clinical import contacts, descriptions
from cortisource.clinical.descriptions import Areas, Sphere
from cortisource.clinical.frames import Frame, ZoneSpace
from cortisource.clinical.labels import Label, read_label
from cortisource.clinical.masks import LEAST_IN_BRAIN, Mask, read_mask
from cortisource.clinical.zones import Region, Zone, cover
from cortisource.errors import InputError
from cortisource.headmodel import Head
from cortisource.headmodel.mri.volume import ImageSource, Volume, read_volume

Shape: TypeAlias = Mask | Label | Areas | Sphere
_FILE_NAME = re.compile(
    r"\.(nii|gz|mgz|mgh|img|hdr|label|annot|gii|nrrd|mha|voi|txt|tsv|csv)$", re.IGNORECASE
)
# The least and the usual share inside the skull. A sphere around a point on the surface is half outside.
_OF_A_SPHERE, _OF_A_DRAWING = (0.05, 0.35), (LEAST_IN_BRAIN, 0.75)


def read_zone(
    source: str | PathLike[str],
    head: Head,
    *,
    space: ZoneSpace | None = None,
    mri: ImageSource | None = None,
    labels: Sequence[int] = (),
    threshold: float | None = None,
) -> Zone:
    """Return a resection or an onset zone on the patches of a head.

    Parameters
    ----------
    source : path or str
        A NIfTI or MGZ mask on any grid, a FreeSurfer label, Brodmann areas such as ``"left BA 20, 38"``, or
        ``"sphere X Y Z RADIUS"`` in mm.
    head : Head
    space : str, optional
        ``"patient"`` or ``"mni"``. By default a file's header and grid tell.
    mri : image or path, optional
        The MRI on which a mask was drawn, if that is not the head's T1.
    labels, threshold : sequence of int, float
        Which voxels of a mask count. By default any label does, and half of a graded mask's largest value.

    Returns
    -------
    Zone
        Its ``inside`` and its ``distance`` in mm are (n_patches,).

    Raises
    ------
    InputError
        If the zone is empty, misses the brain, or could be in either space.
    """
    shape = read_shape(source, "source", labels=labels, threshold=threshold)
    if shape is None:
        remedy = "Give a mask, a label, 'left BA 20, 38' or 'sphere X Y Z RADIUS'"
        raise InputError(source, "it is no file, and no description of a zone on the cortex", remedy)
    if mri is not None and (space == "mni" or not isinstance(shape, Mask)):
        raise InputError("mri", "it applies only to a mask that was drawn on it", "Leave it out")
    return place(shape, head, space, None if mri is None else read_volume(mri, "MRI"))


def read_shape(
    source: str | PathLike[str], name: str, *, labels: Sequence[int] = (), threshold: float | None = None
) -> Shape | None:
    """Read a zone without a head. None is text that can only be a list of electrodes."""
    text = str(source)
    try:
        is_file = Path(text).is_file()
    except OSError:  # too long for a file's name
        is_file = False
    if not is_file and (isinstance(source, PathLike) or _FILE_NAME.search(text.strip())):
        raise InputError(text, "there is no such file", "Check the path")
    if is_file and Path(text).suffix.lower() != ".label":
        return read_mask(Path(text), labels=labels, threshold=threshold)
    if labels:
        raise InputError(name, "labels were chosen for it, but it is not a mask", "Leave the labels out")
    if is_file:
        return read_label(Path(text))
    return None if contacts.KEYWORD.match(text) else descriptions.parse(text, name)


def locate(shape: Mask | Label | Sphere, frame: Frame, space: ZoneSpace | None, mri: Volume | None) -> Region:
    """Return where a shape lies in the head, unless it misses the brain."""
    region = shape.region(frame, space, mri) if isinstance(shape, Mask) else shape.region(frame, space)
    warnings = frame.check_in_brain(region, *(_OF_A_SPHERE if isinstance(shape, Sphere) else _OF_A_DRAWING))
    return replace(region, warnings=(*region.warnings, *warnings))


def place(shape: Shape, head: Head, space: ZoneSpace | None, mri: Volume | None) -> Zone:
    """Return a shape on the patches."""
    if space not in (None, "patient", "mni"):
        raise InputError("space", f"it is {space!r}", "Give 'patient' or 'mni'")
    if isinstance(shape, Areas):
        return shape.zone(head)
    return cover(head, locate(shape, Frame.of_head(head), space, mri))
