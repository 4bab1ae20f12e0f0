"""The order of the stages, and what each needs."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache as once
from os import PathLike
from pathlib import Path
from typing import Any, TextIO, TypeVar

from cortisource._types import Array, Progress
from cortisource.errors import InputError, Problems
from cortisource.headmodel import Head
from cortisource.headmodel.store import parsed_once
from cortisource.pipeline import checks, heads, source_model, summary, zones
from cortisource.pipeline.activity import Activity, measure_activity
from cortisource.pipeline.analyses import ANALYSES
from cortisource.pipeline.cache import Cache
from cortisource.pipeline.comparison import compare
from cortisource.pipeline.context import Context, Inputs, Plan, Result, SourceModel
from cortisource.pipeline.fingerprints import ZONE_KEYS, Fingerprints, cap_digest, input_paths
from cortisource.pipeline.head_stages import StoredHead, find_head, keep_head, keep_mesh
from cortisource.pipeline.inputs import check
from cortisource.pipeline.map_files import write_maps
from cortisource.pipeline.output import Output
from cortisource.pipeline.packing import digest
from cortisource.pipeline.settings import Settings
from cortisource.pipeline.source_model import place_electrodes, save_forward, solve_forward
from cortisource.pipeline.stages import Stages
from cortisource.pipeline.uncertainty import cap_shift, estimate_uncertainty
from cortisource.pipeline.variants import gain_changes

_Checked = TypeVar("_Checked")
_LONG_RECORDING = 2e8  # values, which take about as long to read as a T1 takes to align


def build_head(settings: Settings, *, log: TextIO | None = None) -> dict[str, Any]:
    """Build a head into ``settings.out``, with a report of its quality, and return the summary.

    Progress is shown on `log`. A head that is there already, from equal inputs, is reused.
    """
    output, stages = _output(settings), Stages(log)
    if settings.head_source is None:
        raise InputError("head", "no MRI was given", "Give a T1, --template, --freesurfer or --simnibs")

    def check_all(settings: Settings) -> None:
        problems = Problems()
        with problems.noted():
            heads.check_head(settings)
        with problems.noted():
            output.check(with_head=heads.writes_head(settings))
        problems.raise_any()

    with parsed_once(), heads.head_held(settings):
        with stages.stage("check"):
            _without_aligning(check_all, settings)
            prints = Fingerprints(settings.model_copy(update={"eeg": None}))
            hashes = summary.input_hashes(settings, prints.file)
        with output.opened():
            cache = Cache(settings, prints, output, stages)
            stored = find_head(cache)
            keep_head(stored, cache)
            keep_mesh(stored.head, cache)
            results = {"head": _head_quality(stored.head, cache, ())}
            return summary.finish(results, {}, settings, hashes, cache, stored.head)


def run(
    settings: Settings, *, log: TextIO | None = None, reuse: Iterable[str | PathLike[str]] = ()
) -> dict[str, Any]:
    """Check the inputs, analyse the recording into ``settings.out``, and return the summary.

    Progress is shown on `log`. Stages that an earlier run in that folder did on equal inputs are reused.
    `reuse` names the output folders of other runs: a lead field for the same head, electrodes and settings is
    copied from there, as it is from the folder of ``settings.head``. They may be missing or in use.
    """
    return run_stages(settings, Stages(log), reuse=reuse)


def run_stages(
    settings: Settings, stages: Stages, *, reuse: Iterable[str | PathLike[str]] = ()
) -> dict[str, Any]:
    """Do `run`, adding to the times of earlier stages."""
    output = _output(settings)
    elsewhere = [*filter(None, [heads.run_of_head(settings)]), *map(Path, reuse)]
    with parsed_once(), ExitStack() as head_lock:
        head_lock.enter_context(heads.head_held(settings))
        with stages.stage("check"):
            plan = _without_aligning(check, settings)
            check_zones = once(lambda: zones.check_zones(settings, plan.inputs))
            size = len(plan.inputs.recording.names) * plan.inputs.recording.n_times
            if _aligns(settings) and size > _LONG_RECORDING and not output.has_results():
                heads.check_images(settings)
                check_zones()
            prints = Fingerprints(settings)
            hashes = summary.input_hashes(settings, prints.file)
        with output.opened():
            cache = Cache(settings, prints, output, stages)
            inputs = replace(plan.inputs, settings=cache.settings)
            cache.digests |= {"eeg": prints.recording(inputs), "cap": cap_digest(inputs)}
            activity = cache.stage("recording", lambda progress: _activity(inputs, progress), needs=["eeg"])
            model, quality = None, dict[str, Result]()
            if settings.head_source:
                stored = find_head(cache, check_zones if _aligns(settings) else lambda: None)
                model, quality = _source_model(stored, inputs, activity, cache, elsewhere, head_lock.close)
            results = _analyse(replace(plan, inputs=inputs), activity, model, cache)
            results |= {"recording": checks.recording_checks(plan.inputs, activity), **quality}
            return summary.finish(
                results, plan.skipped, settings, hashes, cache, model.head if model else None
            )


def _aligns(settings: Settings) -> bool:
    return settings.head_source in ("t1", "freesurfer")


def _without_aligning(check: Callable[[Settings], _Checked], settings: Settings) -> _Checked:
    """Leave the checks that align a T1, those of the images and the zones, until a head is to be built."""
    if _aligns(settings):
        no_zones = {key: None for key in ZONE_KEYS if key in Settings.model_fields}
        with suppress(InputError), heads.images_left_out():
            return check(settings.model_copy(update=no_zones))
    return check(settings)  # in full, so that every problem is listed at once


def _activity(inputs: Inputs, progress: Progress) -> Activity:
    return measure_activity(
        inputs.uncropped,
        inputs.recording,
        inputs.events,
        highpass=inputs.settings.highpass,
        progress=progress,
    )


def _source_model(
    stored: StoredHead,
    inputs: Inputs,
    activity: Activity,
    cache: Cache,
    elsewhere: Sequence[Path],
    let_go: Callable[[], None],
) -> tuple[SourceModel, dict[str, Result]]:
    settings, output, cap = cache.settings, cache.output, inputs.cap
    assert cap is not None
    head = stored.head
    # A new head waits until the zones and electrodes fit it, if it would take earlier results away.
    if at_once := settings.head_source not in ("head", "template") and not output.has_results():
        keep_head(stored, cache)
    if settings.resection or settings.onset_zone or settings.zone_space or settings.zone_mri:
        cache.stage(
            "zones",
            lambda _: zones.check_zones_on_head(settings, inputs, head),
            needs=["eeg", "head"],
            reads=ZONE_KEYS,
            timed_as="check",
        )
    cache.digests["frame"] = digest(source_model.positions_on_the_head(settings) is not None)
    fit = cache.stage(
        "electrodes", lambda _: place_electrodes(head, cap, settings), needs=["head", "cap", "frame"]
    )
    if not at_once:
        keep_head(stored, cache)
    let_go()
    keep_mesh(head, cache)

    def forward(progress: Progress) -> dict[str, Any]:
        lead = solve_forward(head, fit, settings, progress)
        save_forward(head, fit, lead, output)
        return dict(lead.quality)

    solved = cache.stage("forward", forward, needs=["head", "electrodes"], elsewhere=elsewhere)
    with cache.stages.timed("forward"):
        lead = source_model.read_forward(head, fit, solved, output)
    needs = ["eeg", "recording", "head", "electrodes", "forward"]
    inverse = cache.stage(
        "inverse", lambda _: source_model.save_inverse(head, fit, lead, inputs, activity, output), needs=needs
    )
    model = source_model.read_source_model(head, fit, lead, inputs, inverse, output)
    return model, {
        "head": _head_quality(head, cache, elsewhere),
        "model": cache.stage(
            "model-quality",
            lambda _: checks.model_checks(model, lead, inputs, activity),
            needs=[*needs, "inverse"],
            timed_as="quality",
        ),
    }


def _head_quality(head: Head, cache: Cache, elsewhere: Sequence[Path]) -> Result:
    def draw(progress: Progress) -> Result:
        progress("Drawing the head", 0)
        return checks.head_checks(head)

    return cache.stage("head-quality", draw, needs=["head"], timed_as="quality", elsewhere=elsewhere)


def _analyse(plan: Plan, activity: Activity, model: SourceModel | None, cache: Cache) -> dict[str, Result]:
    inputs, output = plan.inputs, cache.output
    given = ["eeg", "recording", *(["head", "electrodes", "forward", "inverse"] if model else [])]

    def stage(name: str, work: Callable[[Context], Result], *reads: str, after: Iterable[str] = ()) -> Result:
        def compute(progress: Progress) -> Result:
            return work(
                Context(inputs=inputs, activity=activity, model=model, output=output, progress=progress)
            )

        return cache.stage(name, compute, needs=[*given, *after], reads=[name, *reads])

    results = {analysis.name: stage(analysis.name, analysis.run) for analysis in plan.analyses}
    if model is not None and "sources" in results:
        changes = _gain_changes(model, inputs, cache)
        results["uncertainty"] = stage(
            "uncertainty",
            lambda context: estimate_uncertainty(context, changes),
            "sources",
            after=["variants"] * bool(changes),
        )
    output.remove_stale(ANALYSES)  # the stages that follow read what the analyses wrote
    overview = stage("comparison", lambda context: compare(context, results), *ZONE_KEYS, after=results)
    results["comparison"] = overview  # its columns follow those of the analyses
    cache.stage(
        "maps",
        lambda _: write_maps(list(results.values()), inputs, model.head if model else None, output),
        needs=[*given, *results],
    )
    return {"comparison": overview} | results


def _gain_changes(model: SourceModel, inputs: Inputs, cache: Cache) -> dict[str, Array]:
    """They are solved for bad electrodes too, so that a new bad channel solves nothing again."""
    if not inputs.settings.vary:
        return {}
    cache.digests["shift"] = digest(shift := cap_shift(inputs))
    return cache.stage(
        "variants",
        lambda progress: gain_changes(
            model.head, model.fit.positions, inputs.settings, shift=shift, progress=progress
        ),
        needs=["head", "electrodes", "shift"],
    )


def _output(settings: Settings) -> Output:
    if settings.out is None:
        raise InputError("--out", "no output folder was given", "Give --out, or set out in the TOML file")
    return Output(settings.out, input_paths(settings).values())
