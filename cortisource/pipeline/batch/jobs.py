"""What a worker's child does. Arguments and results are JSON, and what is printed goes to the job's log."""

import sys
from contextlib import suppress
from typing import Any

from cortisource.errors import InputError
from cortisource.pipeline import chain
from cortisource.pipeline.batch.model import Values
from cortisource.pipeline.checks.recording import Inputs
from cortisource.pipeline.checks.run import check, plan_run, settings_for
from cortisource.pipeline.settings.loading import load_settings


def check_recording(values: Values, sensor_values: Values | None, has_head: bool) -> dict[str, Any]:
    """Check a recording. One that proves intracranial does without the head of the patient's other rows.

    If an earlier batch built the head, the T1 is not aligned: a changed one is tested as its head is built.
    """
    try:
        plan = plan_run(settings_for("run", None, values), align=not has_head)
    except InputError:
        if sensor_values is None or not _proves_intracranial(sensor_values):
            raise
        plan = check(load_settings(None, **sensor_values))
    return {
        "analyses": [analysis.name for analysis in plan.analyses],
        "warnings": list(plan.inputs.warnings),
        "intracranial": _intracranial(plan.inputs),
    }


def _proves_intracranial(values: Values) -> bool:
    needed = {key: values.get(key) for key in ("eeg", "electrodes", "condition", "events")}
    with suppress(InputError):
        return _intracranial(check(load_settings(None, **needed)).inputs)
    return False


def _intracranial(inputs: Inputs) -> bool:
    return bool(inputs.recording.intracranial or (inputs.cap and inputs.cap.intracranial))


def build_head(values: Values) -> dict[str, Any]:
    """Build a head."""
    return {"warnings": chain.build_head(load_settings(None, **values), log=sys.stdout)["warnings"]}


def run_recording(values: Values, reuse: list[str]) -> dict[str, Any]:
    """Analyse a recording. `reuse` are finished runs on the same head."""
    return {"warnings": chain.run(load_settings(None, **values), log=sys.stdout, reuse=reuse)["warnings"]}
