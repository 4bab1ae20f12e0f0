"""What is coloured and outlined, and who draws it."""

from functools import cache

import numpy as np
import pytest
from matplotlib import colormaps
from skimage.color import rgb2lab
from toy_head import toy_head, upright

from cortisource.headmodel.cortex.mesh import vertex_areas
from cortisource.viz import opengl, plot_brain, render
from cortisource.viz.decimation import decimated
from cortisource.viz.layers import Layer


def layer(values, **options):
    return Layer(title="", unit="", values=np.array(values, float), **options)


def test_the_threshold_keeps_the_end_that_matters_and_ties_but_no_floor():
    values = [np.nan, *range(20)]
    assert np.flatnonzero(layer(values).shown(10)).tolist() == [19, 20]
    assert np.flatnonzero(layer(values, lowest=True).shown(10)).tolist() == [1, 2]
    assert layer(values).shown(100).sum() == 20
    assert layer([3, 3, 3, *[0] * 17]).peaks.tolist() == [0, 1, 2]
    assert layer([1, *[0] * 19]).shown(50).sum() == 1
    assert len(layer([2] * 9).peaks) == 0
    assert layer([-1, 0, 3], signed=True).limits(100) == (-3, 3)


def test_lightness_is_linear_in_the_value_or_in_its_distance_from_zero():
    steps = np.linspace(0, 1, 41)
    for options, scale in (({}, steps), ({"lowest": True}, -steps), ({"signed": True}, -np.abs(steps - 0.5))):
        lightness = rgb2lab(colormaps[layer([], **options).cmap](steps)[:, :3])[:, 0]
        assert np.corrcoef(lightness, scale)[0, 1] > 0.98


def test_a_coarse_cortex_keeps_every_patch_its_centre_and_the_area():
    fine = toy_head()
    coarse = decimated(fine, 7)
    for hemi, cortex in coarse.cortex.items():
        own, before = np.flatnonzero(fine.patches.hemi == hemi), fine.cortex[hemi]
        assert len(cortex.mid) < 0.4 * len(before.mid)
        np.testing.assert_array_equal(cortex.patch[coarse.patches.vertex[own]], own)
        area = vertex_areas(cortex.inflated, cortex.faces).sum()
        assert area == pytest.approx(vertex_areas(before.inflated, before.faces).sum(), rel=0.03)


def test_an_outline_runs_around_its_patches_and_is_hidden_behind_the_brain():
    x, y, _ = upright(toy_head().patches.position).T
    inside = (x < -52) & (y > 0)
    figure = plot_brain(
        toy_head(), np.where(inside, 1.0, np.nan), outline={"Zone": inside}, renderer="software"
    )
    panels = {axes.get_title(): axes for axes in figure.axes}
    ends = np.concatenate(panels["Left, lateral"].collections[-1].get_segments())
    picture = np.asarray(panels["Left, lateral"].images[0].get_array(), float)
    coloured = np.argwhere(np.ptp(picture, axis=-1) > 60)[:, ::-1]
    np.testing.assert_allclose([ends.min(0), ends.max(0)], [coloured.min(0), coloured.max(0)], atol=6)
    assert not panels["Left, medial"].collections[-1].get_segments()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["Zone"]


# Stand-ins for the drawing process. The last passes the first picture, which is the trial, and then dies.
_DIES = "import os, signal; os.kill(os.getpid(), signal.SIGKILL)"
_HANGS = "import time; time.sleep(60)"
_ANSWERS = f"""
import io, sys, numpy
sys.stdin.buffer.read(int.from_bytes(sys.stdin.buffer.read(8)))
numpy.savez(answer := io.BytesIO(), picture=numpy.full((32, 32, 3), {{}}, "u1"))
sys.stdout.buffer.write(answer.tell().to_bytes(8) + answer.getvalue())
sys.stdout.flush()
{_DIES}
"""


@pytest.mark.parametrize(
    "script",
    [_DIES, _HANGS, _ANSWERS.format(0), _ANSWERS.format((255, 0, 0))],
    ids=["dies", "hangs", "black", "dies later"],
)
def test_when_opengl_fails_software_draws_the_picture(script, tmp_path, monkeypatch):
    (tmp_path / "driver.py").write_text(script)
    monkeypatch.delenv("CORTISOURCE_RENDERER", raising=False)
    monkeypatch.setattr(opengl, "__file__", str(tmp_path / "driver.py"))
    monkeypatch.setattr(opengl, "_PATIENCE_SECONDS", 0.3 if script == _HANGS else 60)
    monkeypatch.setattr(render, "_worker", cache(render._worker.__wrapped__))
    assert (render.available_renderer() == "pyvista") == ("255" in script)
    cortex = toy_head().cortex["lh"]
    scene = render.Scene(cortex.mid, cortex.faces, np.full(cortex.mid.shape, 0.5), (200, 200))
    (picture,) = render.render([scene])
    np.testing.assert_array_equal(picture, render.render([scene], "software")[0])
    assert (picture.min() < 200, render.available_renderer()) == (True, "software")
