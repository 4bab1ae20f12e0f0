"""The order of the stages."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any, TextIO

from cortisource.errors import InputError
from cortisource.headmodel import Head
from cortisource.pipeline import checks, heads, summary
from cortisource.pipeline.activity import Activity, measure_activity
from cortisource.pipeline.comparison import compare
from cortisource.pipeline.context import Context, Inputs, Result, SourceModel
from cortisource.pipeline.inputs import check
from cortisource.pipeline.map_files import write_maps
from cortisource.pipeline.output import Output
from cortisource.pipeline.problems import Problems
from cortisource.pipeline.settings import Settings
from cortisource.pipeline.source_model import make_source_model, place_electrodes, save_forward, solve_forward
from cortisource.pipeline.stages import Stages
from cortisource.pipeline.uncertainty import estimate_uncertainty


def build_head(settings: Settings, *, log: TextIO | None = None) -> dict[str, Any]:
    """Build a head into ``settings.out``, with a report of its quality, and return the summary.

    Progress is shown on `log`.
    """
    output, stages = _output(settings), Stages(log)
    if settings.head_source is None:
        raise InputError("head", "no MRI was given", "Give a T1, --template, --freesurfer or --simnibs")
    with stages.stage("check"):
        problems = Problems()
        with problems.noted():
            heads.check_head(settings)
        with problems.noted():
            output.check(with_head=heads.writes_head(settings))
        problems.raise_any()
        hashes = summary.input_hashes(settings)
    with output.opened():
        head = _head(settings, output, stages)
        _keep_head(head, settings, output, stages)
        with stages.stage("quality"):
            results = {"head": checks.head_checks(head)}
        return summary.finish(results, {}, settings, hashes, output, stages, head)


def run(
    settings: Settings, *, log: TextIO | None = None, reuse: Iterable[str | PathLike[str]] = ()
) -> dict[str, Any]:
    """Check the inputs, analyse the recording into ``settings.out``, and return the summary.

    Progress is shown on `log`. `reuse` names the output folders of other runs, which may hold the lead field.
    """
    return run_stages(settings, Stages(log))


def run_stages(settings: Settings, stages: Stages) -> dict[str, Any]:
    """Do `run`, adding to the times of earlier stages."""
    output = _output(settings)
    with stages.stage("check"):
        plan = check(settings)
    inputs = plan.inputs
    with stages.stage("recording") as progress:
        activity = measure_activity(
            inputs.uncropped, inputs.recording, inputs.events, highpass=settings.highpass, progress=progress
        )
        hashes = summary.input_hashes(settings)
    with output.opened():
        model, quality = (
            _source_model(inputs, activity, output, stages) if settings.head_source else (None, {})
        )
        results = {}
        for analysis in plan.analyses:
            with stages.stage(analysis.name) as progress:
                context = Context(
                    inputs=inputs, activity=activity, model=model, output=output, progress=progress
                )
                results[analysis.name] = analysis.run(context)
        if model is not None and "sources" in results:
            with stages.stage("uncertainty") as progress:
                results["uncertainty"] = estimate_uncertainty(replace(context, progress=progress))
        with stages.stage("comparison") as progress:
            results = {"comparison": compare(replace(context, progress=progress), results), **results}
        head = model.head if model else None
        with stages.stage("maps"):
            write_maps(list(results.values()), inputs, head, output)
        results |= {"recording": checks.recording_checks(inputs, activity), **quality}
        return summary.finish(results, plan.skipped, settings, hashes, output, stages, head)


def _source_model(
    inputs: Inputs, activity: Activity, output: Output, stages: Stages
) -> tuple[SourceModel, dict[str, Result]]:
    settings = inputs.settings
    assert inputs.cap is not None
    head = _head(settings, output, stages)
    # A head that took minutes is saved even if the electrodes then do not fit it. A copy waits for the fit,
    # so that a bad trans leaves the results of an earlier run alone.
    copied = settings.head_source in ("head", "template")
    if not copied:
        _keep_head(head, settings, output, stages)
    with stages.stage("electrodes"):
        fit = place_electrodes(head, inputs.cap, settings)
    if copied:
        _keep_head(head, settings, output, stages)
    with stages.stage("forward") as progress:
        lead = solve_forward(head, fit, settings, progress)
        save_forward(head, fit, lead, output)
    with stages.stage("inverse"):
        model = make_source_model(head, fit, lead, inputs, activity, output)
    with stages.stage("quality") as progress:
        progress("Drawing the head and the electrodes", 0)
        return model, {
            "head": checks.head_checks(head),
            "model": checks.model_checks(model, lead, inputs, activity),
        }


def _head(settings: Settings, output: Output, stages: Stages) -> Head:
    with stages.stage("head") as progress:
        return heads.obtain_head(settings, output, progress)


def _keep_head(head: Head, settings: Settings, output: Output, stages: Stages) -> None:
    if heads.writes_head(settings) or settings.export_mesh:
        with stages.stage("saving"):
            if heads.writes_head(settings):
                heads.save_head(head, output)
            heads.save_mesh(head, settings, output)


def _output(settings: Settings) -> Output:
    if settings.out is None:
        raise InputError("--out", "no output folder was given", "Give --out, or set out in the TOML file")
    return Output(settings.out, summary.input_paths(settings).values())
