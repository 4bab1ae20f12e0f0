"""Maps on the inflated brain."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, hsv_to_rgb
from matplotlib.figure import Figure

from cortisource._types import HEMIS, Array, Hemi
from cortisource.errors import InputError
from cortisource.headmodel.model import Cortex, Head
from cortisource.viz import views
from cortisource.viz.figures import label_sides, literal, new_figure
from cortisource.viz.layers import Layer
from cortisource.viz.outlines import add_legend, draw_outlines, draw_ring
from cortisource.viz.render import Renderer, Scene, render

_PANELS = {
    "a": views.LEFT_LATERAL,
    "b": views.LEFT_MEDIAL,
    "c": views.ABOVE,
    "d": views.BELOW,
    "e": views.RIGHT_LATERAL,
    "f": views.RIGHT_MEDIAL,
}
_LAYOUT = "acde;bcdf"
_SIDE_PIXELS, _TOP_PIXELS = (640, 460), (600, 720)
_GAP_MM = 6.0


def plot_brain(
    head: Head,
    values: Array,
    *,
    label: str = "",
    top: float | None = 0.05,
    limits: tuple[float, float] | None = None,
    cmap: str = "plasma",
    outline: Array | Mapping[str, Array] | None = None,
    renderer: Renderer | None = None,
) -> Figure:
    """Draw a value per patch on the inflated brain from six sides, with sulci darker than gyri.

    Parameters
    ----------
    values : (n_patches,)
        NaN is left uncoloured.
    label
        The measure and its unit, for the colour bar.
    top
        The share of the patches to colour, from the highest down; None for all.
    limits
        The ends of the colour bar; by default those of the coloured values.
    outline : (n_patches,), or a mapping from a label for the legend to such an array
        A line is drawn around the patches that are true.
    renderer
        ``"pyvista"`` or ``"software"``; by default PyVista where OpenGL works.
    """
    values = _per_patch(head, values, "values")
    named = {} if outline is None else outline if isinstance(outline, Mapping) else {"": outline}
    outlines = {name: _per_patch(head, inside, "outline") > 0 for name, inside in named.items()}
    shown = np.isfinite(values)
    if top is not None and shown.any():
        shown &= values >= np.quantile(values[shown], 1 - top)
    low, high = limits or ((values[shown].min(), values[shown].max()) if shown.any() else (0, 1))
    scale = ScalarMappable(Normalize(low, high), colormaps[cmap])
    return _plot(head, np.where(shown, values, np.nan), scale, label, outlines, renderer)


def plot_layer(head: Head, layer: Layer, percent: float, outlines: Mapping[str, Array]) -> Figure:
    """Draw a percentage of a layer as `plot_brain` does, with a ring at its peak if that is one patch."""
    scale = ScalarMappable(Normalize(*layer.limits(percent)), colormaps[layer.cmap])
    values = np.where(layer.shown(percent), layer.values, np.nan)
    ring = int(layer.peaks[0]) if len(layer.peaks) == 1 else None
    return _plot(head, values, scale, f"{layer.label} [{layer.unit}]", outlines, "software", ring)


def _plot(
    head: Head,
    values: Array,
    scale: ScalarMappable,
    label: str,
    outlines: Mapping[str, Array],
    renderer: Renderer | None,
    ring: int | None = None,
) -> Figure:
    by_patch = np.where(np.isfinite(values)[:, None], scale.to_rgba(values)[:, :3], np.nan)
    colours = {hemi: paint(head.cortex[hemi], by_patch) for hemi in HEMIS}
    figure = _draw(head, colours, renderer, outlines, ring)
    if any(outlines):
        add_legend(figure, outlines)
    figure.colorbar(scale, ax=figure.axes, location="bottom", shrink=0.4, aspect=30, label=literal(label))
    return figure


def plot_parcellation(head: Head, *, renderer: Renderer | None = None) -> Figure:
    """Draw each Brodmann area in a hue, the same on both sides, and each patch in a shade of it."""
    area = head.patches.brodmann
    brightness = np.random.default_rng(0).uniform(0.75, 1.0, len(area))
    by_patch = hsv_to_rgb(np.column_stack([area * 0.618034 % 1, 0.35 + 0.2 * (area % 3), brightness]))
    return _draw(head, {hemi: paint(head.cortex[hemi], by_patch) for hemi in HEMIS}, renderer, {})


def fold_shading(cortex: Cortex) -> Array:
    """Return the grey of each vertex, from 0 to 1: sulci are darker than gyri."""
    return 0.76 - 0.14 * np.tanh(cortex.sulcal_depth / 1.5)


def paint(cortex: Cortex, by_patch: Array) -> Array:
    """Return vertex colours: that of the patch where it has one, over the shading of the folds."""
    grey = fold_shading(cortex)[:, None]
    colour = np.where(cortex.patch[:, None] >= 0, by_patch[cortex.patch], np.nan)
    return np.where(np.isnan(colour), grey, colour * (0.62 + 0.42 * grey))


def side_by_side(head: Head) -> dict[Hemi, Array]:
    """Return the inflated hemispheres upright, and moved apart."""
    points = {hemi: views.upright(head, head.cortex[hemi].inflated) for hemi in HEMIS}
    points["lh"][:, 0] -= points["lh"][:, 0].max() + _GAP_MM / 2
    points["rh"][:, 0] -= points["rh"][:, 0].min() - _GAP_MM / 2
    return points


def _per_patch(head: Head, values: Array, name: str) -> Array:
    values = np.asarray(values, float)
    if values.shape != (len(head.patches),):
        cause = f"the shape is {values.shape}, and the head has {len(head.patches)} patches"
        raise InputError(name, cause, "Give one value for each patch")
    return values


def _draw(
    head: Head,
    colours: Mapping[Hemi, Array],
    renderer: Renderer | None,
    outlines: Mapping[str, Array],
    ring: int | None = None,
) -> Figure:
    points, scenes = side_by_side(head), []
    for view in _PANELS.values():
        seen = view.project(np.concatenate([points[hemi] for hemi in view.hemis]))
        starts = np.cumsum([0, *(len(points[hemi]) for hemi in view.hemis)])
        faces = np.concatenate([head.cortex[h].faces + n for h, n in zip(view.hemis, starts, strict=False)])
        size = _SIDE_PIXELS if len(view.hemis) == 1 else _TOP_PIXELS
        seen -= (seen.min(axis=0) + seen.max(axis=0)) / 2
        seen *= 0.96 * np.min(size / np.ptp(seen[:, :2], axis=0))
        scenes.append(Scene(seen, faces, np.concatenate([colours[hemi] for hemi in view.hemis]), size))

    figure = new_figure(11, 5.2)
    panels = figure.subplot_mosaic(_LAYOUT, width_ratios=[1.15, 1, 1, 1.15])
    for (key, view), scene, picture in zip(_PANELS.items(), scenes, render(scenes, renderer), strict=True):
        panels[key].imshow(picture)
        patch = np.concatenate([head.cortex[hemi].patch for hemi in view.hemis])
        draw_outlines(panels[key], scene, {name: own[patch] & (patch >= 0) for name, own in outlines.items()})
        if ring is not None and (side := head.patches.hemi[ring]) in view.hemis:
            before = sum(len(points[hemi]) for hemi in view.hemis[: view.hemis.index(side)])
            draw_ring(panels[key], scene, before + head.patches.vertex[ring])
        panels[key].set_title(view.title, size=11)
        panels[key].set_axis_off()
        label_sides(panels[key], *view.sides, size=9 if len(view.hemis) == 1 else 13)
    return figure
