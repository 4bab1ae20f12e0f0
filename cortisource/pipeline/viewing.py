"""Opens the results of a finished run in a window."""

import os
import subprocess
import sys
from os import PathLike
from pathlib import Path

from cortisource.errors import InputError
from cortisource.pipeline.finished import read_run
from cortisource.pipeline.output import Output
from cortisource.pipeline.shown_maps import brain_maps

_NEEDS_DISPLAY = sys.platform == "linux"
_NO_DISPLAY = 3
# Without a display VTK draws off screen, where nobody could close the window. Without OpenGL it crashes.
_PROBE = f"""
import sys
import pyvista
plotter = pyvista.Plotter(off_screen=False, window_size=(64, 64), title="cortisource")
if any(kind in plotter.render_window.GetClassName() for kind in ("EGL", "OSOpenGL")):
    sys.exit({_NO_DISPLAY})
plotter.add_mesh(pyvista.Sphere())
plotter.show(interactive=False)
"""


def view(folder: str | PathLike[str]) -> None:
    """Show the maps of an output folder until the window is closed."""
    run = read_run(folder)
    if (maps := brain_maps(run.head, run.columns, run.inverse, run.top, run.leading)) is None:
        raise InputError(Path(folder, Output.PATCH_MAPS), "it holds no map", "Run the sources analysis")
    if (cause := _obstacle()) is not None:
        raise InputError(
            "view", cause, f"Open {Path(folder, Output.REPORT)} in a browser: it has the same brain"
        )
    from cortisource.viz.window import Window

    Window(maps, run.id).show()


def _obstacle() -> str | None:
    """Return why no window can be opened. That is tried in another process, which it may end."""
    if _NEEDS_DISPLAY and not os.environ.get("DISPLAY"):
        return "there is no display (DISPLAY is not set)"
    try:
        status = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE], capture_output=True, timeout=90
        ).returncode
    except subprocess.TimeoutExpired:
        return "the display does not answer"
    if status == _NO_DISPLAY:
        return "the display cannot be reached, or it has no OpenGL"
    return "OpenGL does not work on this display" if status else None
