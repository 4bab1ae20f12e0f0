"""The head of a run: from a T1, the template, an earlier run or another tool."""

import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from cortisource import headmodel
from cortisource._types import Progress
from cortisource.errors import InputError, Problems
from cortisource.headmodel import Head
from cortisource.headmodel.fem.files import read_mesh
from cortisource.headmodel.fem.meshing import element_size
from cortisource.headmodel.freesurfer import read_freesurfer_subject
from cortisource.headmodel.simnibs import check_simnibs_folder
from cortisource.headmodel.store import head_files
from cortisource.pipeline.config import flag
from cortisource.pipeline.folders import OWN, file_hash, reading, refuse_newer
from cortisource.pipeline.output import Output
from cortisource.pipeline.packing import digest
from cortisource.pipeline.settings import HEAD_SOURCES, T1_OPTIONS, Settings

_SIMNIBS_TAGS = np.arange(1, 13)
_with_images = ContextVar("with_images", default=True)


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
        if settings.head is not None:
            with head_held(settings):
                refuse_newer(run_of_head(settings) or settings.head)
                mesh = headmodel.read_head(settings.head).mesh
            tags = None if mesh is None else mesh.tags
        elif (folder := settings.freesurfer or settings.simnibs) and not folder.is_dir():
            raise InputError(folder, "it is not a folder", "Give the folder of one subject")
        elif settings.simnibs is not None:
            tags = read_mesh(check_simnibs_folder(settings.simnibs)).tags
        elif checks_images():
            check_images(settings)
    with problems.noted():
        headmodel.check_conductivity(settings.conductivity, tags)
    problems.raise_any()


def check_images(settings: Settings) -> None:
    """Raise what is wrong with the images that a head is to be built from. It aligns the T1."""
    if settings.t1 is not None:
        headmodel.check_head_inputs(settings.t1, **_t1_options(settings))
    elif settings.freesurfer is not None:
        t1, _ = read_freesurfer_subject(settings.freesurfer)
        headmodel.check_head_inputs(t1, **_t1_options(settings))


@contextmanager
def images_left_out() -> Iterator[None]:
    """Leave `check_images` out of `check_head`.

    Building a head starts with the same tests, and a head that is cached has passed them.
    """
    token = _with_images.set(False)
    try:
        yield
    finally:
        _with_images.reset(token)


def checks_images() -> bool:
    """Tell whether the check is a full one, as it is outside `images_left_out`."""
    return _with_images.get()


def _check_charm(settings: Settings) -> None:
    if not settings.charm:
        return
    if settings.t1 is None or _t1_options(settings):
        raise InputError("--charm", "it takes a T1 and no masks, CT or tissues", "Give the T1 alone")
    if shutil.which("charm") is None:
        remedy = "Install SimNIBS 4 and put its bin folder on the PATH, or leave out --charm"
        raise InputError("--charm", "SimNIBS's charm was not found", remedy)
    if settings.out is not None:
        Output(settings.out).check_folder(Output.CHARM)


def writes_head(settings: Settings) -> bool:
    """Tell whether the output folder gets a head, as it does unless it is where the head comes from."""
    if settings.head is None or settings.out is None:
        return settings.head_source is not None
    return settings.head.resolve() not in (settings.out.resolve(), (settings.out / Output.HEAD).resolve())


def run_of_head(settings: Settings) -> Path | None:
    """Return the output folder that ``--head`` lies in, unless that is the folder of this run."""
    if settings.head is None or (settings.out is not None and not writes_head(settings)):
        return None
    above = settings.head.resolve().parent
    return above if settings.head.resolve().name == Output.HEAD and (above / OWN).is_dir() else settings.head


def head_held(settings: Settings) -> AbstractContextManager[None]:
    """Keep other runs from rewriting the folder of ``--head``."""
    folder = run_of_head(settings)
    return nullcontext() if folder is None else reading(folder)


def head_digest(folder: Path) -> str:
    """Return the digest of the files of a head, whole or not."""
    return digest([file_hash(file) if file.is_file() else None for file in head_files(folder)])


def run_charm(settings: Settings, output: Output, progress: Progress) -> None:
    """Run SimNIBS's charm. Its folder appears when it is whole; after a failure, only its log does."""
    assert settings.t1 is not None
    check_images(settings)
    progress("Running charm, which takes an hour or two", 0)
    with output.folder(Output.CHARM) as folder:
        try:
            headmodel.run_charm(settings.t1, folder)
        except InputError as error:
            for log in folder.glob("*.log"):
                output.write(f"{Output.CHARM}/{log.name}", log.read_bytes())
            remedy = error.remedy.replace(str(folder), str(output.root / Output.CHARM))
            raise InputError(error.source, error.cause, remedy) from None
        output.remove_folder(Output.CHARM)


def obtain_head(settings: Settings, output: Output, progress: Progress) -> Head:
    """Build the head. With ``charm``, `run_charm` must have been done."""
    if settings.charm:
        return headmodel.read_simnibs_head(output.root / Output.CHARM / "m2m_head", progress=progress)
    if settings.simnibs is not None:
        return headmodel.read_simnibs_head(settings.simnibs, progress=progress)
    if settings.t1 is not None:
        return headmodel.make_head(settings.t1, **_t1_options(settings), progress=progress)
    if settings.freesurfer is not None:
        return headmodel.read_freesurfer_head(settings.freesurfer, **_t1_options(settings), progress=progress)
    return headmodel.make_template_head(progress=progress)


def save_head(head: Head, output: Output, *, copy_of: Path | None = None) -> None:
    """Write the head, and the same head as a subject that MNE reads. `copy_of` is the folder it came from."""
    with output.folder(Output.SUBJECTS) as subjects, output.folder(Output.HEAD) as folder:
        if copy_of is None:
            headmodel.write_head(head, folder)
        else:
            for file in head_files(copy_of):
                shutil.copyfile(file, folder / file.name)
        headmodel.write_mne_subject(head, subjects, Output.SUBJECT)
        if not _is_part_of(output.root / Output.HEAD, folder):
            output.remove_stale()  # results are numbered by the patches of the old head
            output.remove_head()


def _is_part_of(old: Path, new: Path) -> bool:
    """Tell whether a folder has the same head, of which files may have been deleted."""
    pairs = [(a, b) for a, b in zip(head_files(old), head_files(new), strict=True) if a.is_file()]
    return bool(pairs) and all(file_hash(a) == file_hash(b) for a, b in pairs)


def save_mesh(head: Head, settings: Settings, output: Output) -> None:
    """Write the finite-element mesh, if the settings ask for it."""
    if settings.export_mesh:
        with output.file(Output.MESH.format(settings.export_mesh)) as path:
            headmodel.export_mesh(head, path, resolution=settings.resolution)


def _t1_options(settings: Settings) -> dict[str, Any]:
    return {key: getattr(settings, key) for key in T1_OPTIONS if getattr(settings, key)}
