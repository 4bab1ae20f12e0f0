"""The cached stages that get a head and put it into the output folder."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cortisource import headmodel
from cortisource._types import Progress
from cortisource.headmodel import Head
from cortisource.headmodel.store import head_folder
from cortisource.pipeline import heads
from cortisource.pipeline.cache import Cache, StaleError
from cortisource.pipeline.output import Output


class StoredHead(NamedTuple):
    """A head as read from its folder. Even a new one is read back, so that every run has equal numbers."""

    head: Head
    folder: Path


def find_head(cache: Cache, before_building: Callable[[], None] = lambda: None) -> StoredHead:
    """Read the head, after building it if need be. No result of an earlier run is touched."""
    if (given := cache.settings.head) is not None:
        folder = head_folder(given)
        cache.stages.reuse("head", given)
    else:
        folder = _built(cache, before_building)
    with cache.stages.timed("head"):
        cache.digests["head"] = heads.head_digest(folder)
        return StoredHead(headmodel.read_head(folder), folder)


def _built(cache: Cache, before: Callable[[], None]) -> Path:
    output, homes = cache.output, (Output.HEAD, Output.HELD_HEAD)

    def charm(progress: Progress) -> None:
        before()
        heads.run_charm(cache.settings, output, progress)

    def build(progress: Progress) -> str:
        before()
        head = heads.obtain_head(cache.settings, output, progress)
        with output.folder(Output.HELD_HEAD) as folder:
            headmodel.write_head(head, folder)
            return heads.head_digest(folder)

    def locate(digest: str) -> Path:
        for folder in (output.root / name for name in homes):
            if heads.head_digest(folder) == digest:
                return folder
        raise StaleError("its files are missing, damaged or those of another head")

    if needs := ["charm"] * cache.settings.charm:
        cache.stage("charm", charm, timed_as="head")
    return locate(cache.stage("head", build, needs=needs, verify=locate))


def keep_head(stored: StoredHead, cache: Cache) -> None:
    """Put the head into the output folder, unless that is where ``--head`` found it."""
    output = cache.output
    if heads.writes_head(cache.settings):
        cache.stage(
            "saving", lambda _: heads.save_head(stored.head, output, copy_of=stored.folder), needs=["head"]
        )
        output.remove_folder(Output.HELD_HEAD)


def keep_mesh(head: Head, cache: Cache) -> None:
    """Write the finite-element mesh, if the settings ask for it."""
    if cache.settings.export_mesh:
        cache.stage(
            "mesh",
            lambda _: heads.save_mesh(head, cache.settings, cache.output),
            needs=["head"],
            timed_as="saving",
        )
