"""The whole chain, as the command line runs it."""

from cortisource.pipeline.batch import run_batch
from cortisource.pipeline.chain import build_head, run
from cortisource.pipeline.checks.run import check
from cortisource.pipeline.day_agreement import compare_runs
from cortisource.pipeline.finished_runs import export_maps, view
from cortisource.pipeline.settings.keys import Settings
from cortisource.pipeline.settings.loading import load_settings

__all__ = [
    "Settings",
    "build_head",
    "check",
    "compare_runs",
    "export_maps",
    "load_settings",
    "run",
    "run_batch",
    "view",
]
