"""The whole chain, as the command line runs it."""

from cortisource.pipeline.batch import run_batch
from cortisource.pipeline.chain import build_head, run
from cortisource.pipeline.config import load_settings
from cortisource.pipeline.days import compare_runs
from cortisource.pipeline.inputs import check
from cortisource.pipeline.map_files import export_maps
from cortisource.pipeline.settings import Settings
from cortisource.pipeline.viewing import view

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
