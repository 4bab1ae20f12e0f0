"""The names, arguments, flags and settings of the release still hold. More may be added."""

import pytest
from release import offered

import cortisource
from cortisource import ConvergenceError, InputError, pipeline


def breaks_calls(released, present):
    """Tell whether parameters have changed, other than by optional ones that move no positional one."""
    positional = [item for item in released[: (*released, "*").index("*")] if not item.startswith("**")]
    kept = [item for item in present if item in released or not ("=" in item or item[0] == "*")]
    return kept != released or present[: len(positional)] != positional


@pytest.mark.parametrize(
    ("present", "broken"),
    [
        ("a b=1 * c=2", False),
        ("a b=1 d=0 * e=0 c=2 **more", False),
        ("a d=0 b=1 * c=2", True),
        ("a * b=1 c=2", True),
        ("a b=2 * c=2", True),
        ("a b=1 * c=2 d", True),
        ("a b=1", True),
        ("x b=1 * c=2", True),
    ],
)
def test_only_optional_parameters_may_be_added(present, broken):
    assert breaks_calls(["a", "b=1", "*", "c=2"], present.split()) == broken


@pytest.mark.parametrize("kind", ["names", "commands", "settings"])
def test_nothing_released_is_gone_or_has_another_default(kind):
    """But for the markers' null, which flagged what it should not. Its released value is still a choice."""
    corrected = {section: ["null='spectrum'"] for section in ("[sync]", "[cones]") if kind == "settings"}
    assert offered.lacking(offered.read_pins(kind), getattr(offered, kind)()) == corrected


def test_released_objects_keep_their_members_and_parameters():
    released, present = offered.read_pins("api"), offered.api(offered.read_pins("names"))
    assert offered.lacking(released, present) == {}
    calls = {path: present[path] for path in released if path.endswith("()")}
    assert {path: now for path, now in calls.items() if breaks_calls(released[path], now)} == {}


def test_errors_keep_their_built_in_bases():
    assert issubclass(InputError, ValueError)
    assert issubclass(ConvergenceError, RuntimeError)


def test_packages_need_no_import_of_their_own(monkeypatch):
    for name in ("connectivity", "headmodel", "inverse", "pipeline", "recording", "simulation", "viz"):
        monkeypatch.delitem(vars(cortisource), name, raising=False)  # as before its first use
        assert getattr(cortisource, name).__name__ == f"cortisource.{name}"


@pytest.mark.parametrize(
    ("section", "key", "choices"),
    [
        ("", "inverse", ["eloreta", "disc", "sloreta", "mn", "csl", "scsl"]),
        ("", "resolution", ["default", "fine", 3]),
        ("", "export_mesh", ["vtu", "msh"]),
        ("", "zone_space", ["patient", "mni"]),
        ("", "analyses", [["sources", "coherence", "sync", "cones", "states"]]),
        ("coherence", "mains", ["auto", "none", 50, 60]),
        ("coherence", "tests", ["areas", "patches", "none"]),
        ("coherence", "bits", [8, 16]),
        ("sync", "mains", ["auto", "none", 50, 60]),
        ("sync", "null", ["spectrum", "shuffle"]),
        ("cones", "mains", ["auto", "none", 50, 60]),
        ("cones", "null", ["spectrum", "shuffle"]),
        ("cones", "apex", ["phase", "frequency"]),
        ("states", "reference", ["auto", "average", "recorded"]),
    ],
)
def test_a_settings_file_takes_each_released_choice(section, key, choices, tmp_path):
    for choice in choices:
        (tmp_path / "a.toml").write_text(f"{section}.{key} = {choice!r}".lstrip("."))
        settings = pipeline.load_settings(tmp_path / "a.toml").as_json()
        assert (settings[section] if section else settings)[key] == choice
