"""The analyses, in the order in which they run and are reported. Each module defines ``ANALYSIS``."""

from dataclasses import replace
from importlib import import_module

from threadpoolctl import threadpool_limits

from cortisource.pipeline.context import Analysis, Context, Result

_MODULES = (
    "sources",
    "coherence",
    "sync",
    "cones",
    "states",
)


def _repeatable(analysis: Analysis) -> Analysis:
    """How BLAS rounds depends on its number of threads. The long kernels have threads of their own."""

    def run(context: Context) -> Result:
        with threadpool_limits(1, "blas"):
            return analysis.run(context)

    return replace(analysis, run=run)


ANALYSES: dict[str, Analysis] = {
    analysis.name: _repeatable(analysis)
    for analysis in (import_module(f"{__name__}.{name}").ANALYSIS for name in _MODULES)
}
