"""Draws with PyVista in a process of its own, since a missing or faulty OpenGL ends the process that uses it.

That process runs this file as a script, so it imports nothing of the package.
"""

import atexit
import io
import os
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any

import numpy as np

_PATIENCE_SECONDS = 90.0


class Worker:
    """The drawing process. It starts on first use, and after any failure it is not started again."""

    def __init__(self) -> None:
        self.failed = False
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        atexit.register(self.close)

    def draw(self, **scene: Any) -> Any | None:
        """Return the picture for the arguments of `_picture`, or None if the process fails or hangs."""
        with self._lock:
            if not self.failed:
                try:
                    return self._ask(scene)
                except (OSError, EOFError, ValueError):
                    self.failed = True
                    self.close()
                except BaseException:
                    self.close()  # an answer that was left unread would pass for the next
                    raise
        return None

    def close(self) -> None:
        """End the process."""
        if (process := self._process) is not None:
            self._process = None
            with suppress(OSError), process:
                process.kill()

    def _ask(self, scene: dict[str, Any]) -> Any:
        if self._process is None:
            pipe, command = subprocess.PIPE, [sys.executable, "-P", __file__]
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        deadline = threading.Timer(_PATIENCE_SECONDS, self._process.kill)
        deadline.start()
        try:
            _send(self._process.stdin, scene)
            return _receive(self._process.stdout)["picture"]
        finally:
            deadline.cancel()


def _send(stream: IO[bytes], arrays: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    stream.write(buffer.tell().to_bytes(8))
    stream.write(buffer.getbuffer())
    stream.flush()


def _receive(stream: IO[bytes]) -> dict[str, Any]:
    size = int.from_bytes(stream.read(8))
    if not 0 < size < 2**32 or len(message := stream.read(size)) < size:
        raise EOFError
    return dict(np.load(io.BytesIO(message)))


def _picture(
    plotter: Any, points: Any, faces: Any, normals: Any, colours: Any, size: Any, ambient: Any
) -> Any:
    import pyvista

    mesh = pyvista.PolyData.from_regular_faces(points, faces)
    mesh.point_data.active_normals = normals
    shading = {"ambient": float(ambient), "diffuse": 1 - float(ambient)}
    actor = plotter.add_mesh(mesh, scalars=colours, rgb=True, name="surface", render=False, **shading)
    actor.prop.interpolation = "gouraud"
    distance = 4 * float(np.abs(points).max())
    plotter.window_size = size.tolist()
    plotter.camera_position = [(0, 0, distance), (0, 0, 0), (0, 1, 0)]
    plotter.camera.parallel_projection = True
    plotter.camera.parallel_scale = size[1] / 2
    plotter.camera.clipping_range = (distance / 2, 2 * distance)
    plotter.render()
    return np.asarray(plotter.screenshot(return_img=True))[..., :3]


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a driver prints must not mix with the answers
    import pyvista

    plotter = pyvista.Plotter(off_screen=True, lighting="none")
    plotter.renderer.set_background("white")
    plotter.add_light(pyvista.Light(light_type="headlight"))
    plotter.disable_anti_aliasing()
    with suppress(EOFError):
        while True:
            _send(answers, {"picture": _picture(plotter, **_receive(sys.stdin.buffer))})


if __name__ == "__main__":
    _serve()
