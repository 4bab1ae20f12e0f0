"""The analyses, in the order in which they run and are reported. Each module defines ``ANALYSIS``."""

from importlib import import_module

from cortisource.pipeline.context import Analysis

_MODULES = (
    "sources",
    "coherence",
    "sync",
    "cones",
    "states",
)

ANALYSES: dict[str, Analysis] = {
    analysis.name: analysis
    for analysis in (import_module(f"{__name__}.{name}").ANALYSIS for name in _MODULES)
}
