"""The docstrings of the public names are whole, their examples run, and the reference has them."""

import doctest
import inspect
import runpy
from pathlib import Path

import mne
import numpy as np
import pytest
from small_patient import make_quick, small_head, small_recording

from cortisource import connectivity, headmodel

SCRIPT = runpy.run_path(str(Path(__file__).parents[1] / "scripts/api_reference.py"))
public, sections, entries = SCRIPT["public"], SCRIPT["sections"], SCRIPT["entries"]
ITEMS = {
    f"{package.__name__}.{name}": (package, item)
    for package in SCRIPT["packages"]()
    for name, item in public(package)
    if callable(item)
}


def test_the_reference_is_current():
    current = SCRIPT["PAGE"].read_text(encoding="utf-8") == SCRIPT["page"]()
    assert current, "Run python scripts/api_reference.py"


@pytest.mark.parametrize("name", ITEMS)
def test_a_docstring_names_each_parameter_and_the_return(name):
    item = ITEMS[name][1]
    assert item.__doc__
    assert not item.__doc__.startswith(f"{item.__name__}("), "a dataclass wrote this docstring"
    if inspect.isclass(item):
        return
    parts = sections(item)
    named = [n.strip("*") for names, _, _ in entries(parts.get("Parameters", "")) for n in names.split(", ")]
    assert sorted(named) == sorted(parameter.name for parameter in SCRIPT["parameters"](item))
    returns = inspect.signature(item).return_annotation not in (None, "None")
    assert bool(parts.get("Returns") or parts.get("Yields")) == returns


@pytest.mark.parametrize("name", [name for name, (_, item) in ITEMS.items() if "Examples" in sections(item)])
def test_the_example_of_a_docstring_runs(name, tmp_path, monkeypatch):
    package, item = ITEMS[name]
    names = {"np": np, "head": small_head(), **{n: getattr(package, n) for n in package.__all__}}
    if "raw" in sections(item)["Examples"]:
        make_quick(monkeypatch)
        names["raw"] = mne.io.read_raw(small_recording(tmp_path / "a_raw.fif"), verbose="error")
    example = doctest.DocTestParser().get_doctest(sections(item)["Examples"], names, name, None, None)
    assert example.examples
    assert doctest.DocTestRunner().run(example).failed == 0


def test_large_objects_print_in_one_line():
    head, cap = small_head(), headmodel.find_electrodes([f"E{n}" for n in range(1, 257)])
    patches, nodes = head.patches, connectivity.sensor_nodes(cap.positions)
    areas = connectivity.make_areas(patches.hemi, patches.brodmann, patches.normal)
    for item in (head, head.cortex["lh"], patches, head.warp, cap, nodes, areas):
        assert repr(item).startswith(f"<{type(item).__name__} | ")
        assert len(repr(item)) < 160
        assert "\n" not in repr(item)
    assert "80 patches" in repr(head)
