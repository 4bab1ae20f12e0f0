"""Draws a coloured surface off screen: with PyVista where OpenGL works, and in software where it does not."""

import os
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple, TypeAlias

import numba
import numpy as np

from cortisource._types import Array

Renderer: TypeAlias = Literal["pyvista", "software"]
_AMBIENT = 0.35
_DEPTH_SLACK = 4.0  # pixels: how far a steep surface falls within one pixel
_PROBE = """
import pyvista
plotter = pyvista.Plotter(off_screen=True, window_size=(32, 32))
plotter.add_mesh(pyvista.Sphere(), color="red")
red, green = plotter.screenshot(return_img=True)[16, 16, :2].astype(int)
raise SystemExit(0 if red > green + 50 else 1)
"""


class Scene(NamedTuple):
    """A surface seen down its third axis, in a window of `size` pixels centred on the origin.

    Attributes
    ----------
    points : (n, 3)
        Right, up and nearness, in pixels.
    colours : (n, 3)
        From 0 to 1.
    """

    points: Array
    faces: Array
    colours: Array
    size: tuple[int, int]


def available_renderer() -> Renderer:
    """Return the best renderer that works here. ``CORTISOURCE_RENDERER=software`` keeps OpenGL untouched."""
    wanted = os.environ.get("CORTISOURCE_RENDERER", "").lower() != "software"
    return "pyvista" if wanted and survives(_PROBE) else "software"


@cache
def survives(script: str) -> bool:
    """Run a script in a process of its own, since VTK without OpenGL ends the process instead of raising."""
    try:
        return (
            subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, timeout=90).returncode
            == 0
        )
    except (OSError, subprocess.TimeoutExpired):
        return False


def render(scenes: Sequence[Scene], renderer: Renderer | None = None) -> list[Array]:
    """Return a (height, width, 3) picture of each scene, on white."""
    if (renderer or available_renderer()) == "pyvista":
        return _with_pyvista(scenes)
    return [_in_software(scene) for scene in scenes]


def _with_pyvista(scenes: Sequence[Scene]) -> list[Array]:
    import pyvista
    from vtkmodules.vtkCommonCore import vtkObject

    # VTK warns that there is no X server before it goes on to render without one.
    warned = vtkObject.GetGlobalWarningDisplay()
    vtkObject.GlobalWarningDisplayOff()
    width, height = (max(scene.size[axis] for scene in scenes) for axis in (0, 1))
    plotter = pyvista.Plotter(off_screen=True, window_size=[width, height], lighting="none")
    pictures = []
    try:
        plotter.renderer.set_background("white")
        plotter.add_light(pyvista.Light(light_type="headlight"))
        plotter.disable_anti_aliasing()
        for scene in scenes:
            mesh = pyvista.PolyData.from_regular_faces(scene.points, scene.faces)
            mesh.point_data.active_normals = _normals(scene)
            colours = np.rint(255 * scene.colours).astype(np.uint8)
            actor = plotter.add_mesh(
                mesh,
                scalars=colours,
                rgb=True,
                ambient=_AMBIENT,
                diffuse=1 - _AMBIENT,
                name="surface",
                render=False,
            )
            actor.prop.interpolation = "gouraud"
            distance = 4 * np.abs(scene.points).max()
            plotter.camera_position = [(0, 0, distance), (0, 0, 0), (0, 1, 0)]
            plotter.camera.parallel_projection = True
            plotter.camera.parallel_scale = height / 2
            plotter.camera.clipping_range = (distance / 2, 2 * distance)
            plotter.render()
            picture = np.asarray(plotter.screenshot(return_img=True))
            left, top = (width - scene.size[0]) // 2, (height - scene.size[1]) // 2
            pictures.append(picture[top : top + scene.size[1], left : left + scene.size[0], :3].copy())
    finally:
        plotter.close()
        vtkObject.SetGlobalWarningDisplay(warned)
    return pictures


def _normals(scene: Scene) -> Array:
    normals = _area_vectors(scene.points, scene.faces.astype(np.int64))
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)


@numba.njit(cache=True)
def _area_vectors(points: Array, faces: Array) -> Array:
    sums = np.zeros(points.shape)
    for face in faces:
        a, b, c = points[face[0]], points[face[1]], points[face[2]]
        for k in range(3):
            i, j = (k + 1) % 3, (k + 2) % 3
            cross = (b[i] - a[i]) * (c[j] - a[j]) - (b[j] - a[j]) * (c[i] - a[i])
            for vertex in face:
                sums[vertex, k] += cross
    return sums


def visible(scene: Scene, points: Array) -> Array:
    """Tell which of some (n, 3) points on the surface are not hidden by it."""
    _, nearest = _rasterise(
        _pixels(scene, scene.points), scene.faces.astype(np.int64), scene.colours, *scene.size
    )
    column, row = np.clip(np.rint(_pixels(scene, points)[:, :2]).astype(int), 0, np.subtract(scene.size, 1)).T
    return points[:, 2] > nearest[row, column] - _DEPTH_SLACK


def _pixels(scene: Scene, points: Array) -> Array:
    width, height = scene.size
    return points * (1, -1, 1) + ((width - 1) / 2, (height - 1) / 2, 0)


def _in_software(scene: Scene) -> Array:
    lit = scene.colours * (_AMBIENT + (1 - _AMBIENT) * np.abs(_normals(scene)[:, 2:]))
    picture, _ = _rasterise(_pixels(scene, scene.points), scene.faces.astype(np.int64), lit, *scene.size)
    return np.rint(255 * picture).astype(np.uint8)


@numba.njit(cache=True)
def _rasterise(pixels: Array, faces: Array, colours: Array, width: int, height: int) -> tuple[Array, Array]:
    picture, nearest = np.ones((height, width, 3)), np.full((height, width), -np.inf)
    for face in faces:
        a, b, c = pixels[face[0]], pixels[face[1]], pixels[face[2]]
        area = (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1])
        if area == 0:
            continue
        for y in range(max(int(min(a[1], b[1], c[1])), 0), min(int(max(a[1], b[1], c[1])) + 1, height)):
            for x in range(max(int(min(a[0], b[0], c[0])), 0), min(int(max(a[0], b[0], c[0])) + 1, width)):
                s = ((x - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (y - a[1])) / area
                t = ((b[0] - a[0]) * (y - a[1]) - (x - a[0]) * (b[1] - a[1])) / area
                r = 1 - s - t
                nearness = r * a[2] + s * b[2] + t * c[2]
                if min(r, s, t) >= -1e-9 and nearness > nearest[y, x]:
                    nearest[y, x] = nearness
                    for k in range(3):
                        picture[y, x, k] = (
                            r * colours[face[0], k] + s * colours[face[1], k] + t * colours[face[2], k]
                        )
    return picture, nearest
