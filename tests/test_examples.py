"""The scripts in examples/ run, on a made-up head with simulated EEG."""

import runpy
from pathlib import Path

import pytest
import pyvista
from runs import finished
from small_patient import make_quick, small_head, small_recording

from cortisource import headmodel

EXAMPLES = Path(__file__).parents[1] / "examples"
CASES = {
    "brodmann_coherence.py": (["head", "a_raw.fif"], "L21", 1),
    "spikes_and_resection.py": (["head", "a_raw.fif", "left BA 20, 21"], "6 spikes:", 1),
    "sensor_markers.py": (["a_raw.fif"], "exponent α", 0),
    "finished_run.py": (["out"], "'brodmann':", 1),
}


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_an_example_runs_and_prints_its_result(name, tmp_path, monkeypatch, capsys):
    (arguments, printed, windows), shown = CASES[name], []
    make_quick(monkeypatch)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyvista.Plotter, "show", lambda plotter: shown.append(len(plotter.meshes)))
    monkeypatch.setattr("sys.argv", [name, *arguments])
    headmodel.write_head(small_head(), "head")
    small_recording(Path("a_raw.fif"))
    if "out" in arguments:
        finished("run", "--head", "head", "--eeg", "a_raw.fif", "--analyses", "sources", out=Path("out"))
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert printed in capsys.readouterr().out
    assert (len(shown), all(shown)) == (windows, True)
