"""Imports point one way, and the cache knows all the code that a stage runs."""

import ast
from pathlib import Path

import pytest

import cortisource
from cortisource.pipeline.analyses import ANALYSES
from cortisource.pipeline.store.code import files_used_by

PACKAGE = Path(cortisource.__file__).parent
# Each may import those before it. Private modules and the errors are below all.
LAYERS = "atlases maps recording headmodel inverse connectivity clinical simulation model results viz report"
LAYERS = [*LAYERS.split(), "pipeline", "cli", "__main__"]
FILES = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))


def height(name):
    top = name.replace("/", ".").split(".")[0]
    return -1 if top == "errors" or (top[0] == "_" and top != "__main__") else LAYERS.index(top)


def imports(name):
    """Return the dotted names that a file imports, also inside its functions."""
    found = []
    for node in ast.walk(ast.parse((PACKAGE / name).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found += [alias.name for alias in node.names]
            assert not any(alias.name.startswith("cortisource") for alias in node.names), name
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, name
            found += [f"{node.module}.{alias.name}" for alias in node.names]
    return found


def own_imports(name):
    own = [n.removeprefix("cortisource.") for n in imports(name) if n.startswith("cortisource.")]
    return [n for n in own if n not in ("InputError", "ConvergenceError")]


def test_imports_point_down_the_layers():
    assert [(name, own) for name in FILES for own in own_imports(name) if height(own) > height(name)] == []


def test_words_and_pictures_use_no_statistics_or_filters():
    banned = ("scipy.stats", "scipy.signal", "scipy.fft", "scipy.optimize", "numba")
    shown = [name for name in FILES if name.startswith(("report/", "viz/")) and name != "viz/render.py"]
    assert [(name, own) for name in shown for own in imports(name) if own.startswith(banned)] == []


def test_nothing_is_found_out_through_hooks_or_context_variables():
    hidden = ("contextvars", "weakref", "addaudithook")
    assert [
        name for name in FILES if any(word in (PACKAGE / name).read_text("utf-8") for word in hidden)
    ] == []


def test_the_code_of_a_stage_has_every_file_that_it_imports():
    for name in FILES:
        used = files_used_by(
            "cortisource." + name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        )
        for own in own_imports(name):
            stems = (own.replace(".", "/"), own.rpartition(".")[0].replace(".", "/"))
            paths = [f"{stem}{end}".lstrip("/") for stem in stems for end in (".py", "/__init__.py")]
            assert "cortisource/" + next(path for path in paths if path in FILES) in used, (name, own)
    assert "cortisource/report/report.css" in files_used_by("cortisource.pipeline.stages.report")


@pytest.mark.parametrize(
    "module",
    [
        *sorted({analysis.run.__module__ for analysis in ANALYSES.values()}),
        *(f"cortisource.pipeline.stages.{name}" for name in ("head", "forward", "maps")),
    ],
)
def test_no_stage_of_numbers_runs_words_pictures_or_the_settings_as_a_whole(module):
    apart = tuple(f"cortisource/{name}/" for name in ("report", "viz", "pipeline/settings"))
    assert [name for name in files_used_by(module) if name.startswith(apart)] == []
