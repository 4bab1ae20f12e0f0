"""The head of a run: from a T1, the template, an earlier run or another tool."""

import shutil
from typing import Any

import numpy as np

from cortisource import headmodel
from cortisource._types import Progress
from cortisource.errors import InputError
from cortisource.headmodel import Head
from cortisource.headmodel.fem.files import read_mesh
from cortisource.headmodel.fem.meshing import element_size
from cortisource.headmodel.freesurfer import read_freesurfer_subject
from cortisource.headmodel.simnibs import check_simnibs_folder
from cortisource.pipeline.config import flag
from cortisource.pipeline.output import Output
from cortisource.pipeline.problems import Problems
from cortisource.pipeline.settings import HEAD_SOURCES, T1_OPTIONS, Settings

_SIMNIBS_TAGS = np.arange(1, 13)


def check_head(settings: Settings) -> None:
    """Raise what is wrong with the head's settings and files, in seconds."""
    given = [flag(key) for key in HEAD_SOURCES if getattr(settings, key)]
    if len(given) > 1:
        raise InputError(" and ".join(given), "each of them gives a head", "Keep one")
    problems = Problems()
    with problems.noted():
        element_size(settings.resolution)
    for key in T1_OPTIONS:
        if getattr(settings, key) and settings.t1 is None and settings.freesurfer is None:
            problems.add(
                InputError(
                    flag(key),
                    "it applies only when a head is built from a T1",
                    "Give the T1, or --freesurfer",
                )
            )
    with problems.noted():
        _check_charm(settings)
    tags = _SIMNIBS_TAGS if settings.simnibs or settings.charm else None
    with problems.noted():
        if settings.t1 is not None:
            headmodel.check_head_inputs(settings.t1, **_t1_options(settings))
        elif settings.head is not None:
            mesh = headmodel.read_head(settings.head).mesh
            tags = None if mesh is None else mesh.tags
        elif (folder := settings.freesurfer or settings.simnibs) and not folder.is_dir():
            raise InputError(folder, "it is not a folder", "Give the folder of one subject")
        elif settings.simnibs is not None:
            tags = read_mesh(check_simnibs_folder(settings.simnibs)).tags
        elif settings.freesurfer is not None:
            t1, _ = read_freesurfer_subject(settings.freesurfer)
            headmodel.check_head_inputs(t1, **_t1_options(settings))
    with problems.noted():
        headmodel.check_conductivity(settings.conductivity, tags)
    problems.raise_any()


def _check_charm(settings: Settings) -> None:
    if not settings.charm:
        return
    if settings.t1 is None or _t1_options(settings):
        raise InputError("--charm", "it takes a T1 and no masks, CT or tissues", "Give the T1 alone")
    if shutil.which("charm") is None:
        remedy = "Install SimNIBS 4 and put its bin folder on the PATH, or leave out --charm"
        raise InputError("--charm", "SimNIBS's charm was not found", remedy)


def writes_head(settings: Settings) -> bool:
    """Tell whether the output folder gets a head, as it does unless it is where the head comes from."""
    if settings.head is None or settings.out is None:
        return settings.head_source is not None
    return settings.head.resolve() not in (settings.out.resolve(), (settings.out / Output.HEAD).resolve())


def obtain_head(settings: Settings, output: Output, progress: Progress) -> Head:
    """Build or read the head."""
    if settings.t1 is not None and settings.charm:
        progress("Running charm, which takes an hour or two", 0)
        folder = headmodel.run_charm(settings.t1, output.root / Output.CHARM)
        return headmodel.read_simnibs_head(folder, progress=progress)
    if settings.simnibs is not None:
        return headmodel.read_simnibs_head(settings.simnibs, progress=progress)
    if settings.t1 is not None:
        return headmodel.make_head(settings.t1, **_t1_options(settings), progress=progress)
    if settings.freesurfer is not None:
        return headmodel.read_freesurfer_head(settings.freesurfer, **_t1_options(settings), progress=progress)
    if settings.head is not None:
        return headmodel.read_head(settings.head)
    return headmodel.make_template_head(progress=progress)


def save_head(head: Head, output: Output) -> None:
    """Write the head, and the same head as a subject that MNE reads."""
    with output.folder(Output.SUBJECTS) as subjects, output.folder(Output.HEAD) as folder:
        headmodel.write_head(head, folder)
        headmodel.write_mne_subject(head, subjects, Output.SUBJECT)
        output.remove_head()
        output.remove_stale()  # results are numbered by the patches of the old head


def save_mesh(head: Head, settings: Settings, output: Output) -> None:
    """Write the finite-element mesh, if the settings ask for it."""
    if settings.export_mesh:
        with output.file(Output.MESH.format(settings.export_mesh)) as path:
            headmodel.export_mesh(head, path, resolution=settings.resolution)


def _t1_options(settings: Settings) -> dict[str, Any]:
    return {key: getattr(settings, key) for key in T1_OPTIONS if getattr(settings, key)}
