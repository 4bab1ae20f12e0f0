"""The data that ``brain.js`` draws."""

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb

from cortisource._types import Array
from cortisource.viz import views
from cortisource.viz.brain import fold_shading, plot_layer, side_by_side
from cortisource.viz.decimation import decimated
from cortisource.viz.figures import to_png
from cortisource.viz.layers import BrainMaps
from cortisource.viz.outlines import outline_colours
from cortisource.viz.render import AMBIENT, vertex_normals

_CELL_MM = 3.0
_MOST_VALUES = 1_200_000  # 6.4 MB in the page


@dataclass(frozen=True)
class BrainPage:
    """The part of a report that holds the brain: the script's data, and a picture for where it cannot run."""

    data: dict[str, Any]
    png: bytes
    caption: str
    left_out: int

    @classmethod
    def of(cls, maps: BrainMaps) -> "BrainPage":
        """Pack the maps. Those that would make the page too large are left out, from the last."""
        head = decimated(maps.head, _CELL_MM)
        layers, first = maps.layers[: _MOST_VALUES // len(head.patches)], maps.layers[0]
        places, place = np.unique(maps.places, return_inverse=True)
        hemis = []
        for hemi, points in side_by_side(head).items():
            cortex = head.cortex[hemi]
            hemis.append(
                {
                    "name": hemi,
                    "sign": -1 if hemi == "lh" else 1,
                    "centre": ((points.min(axis=0) + points.max(axis=0)) / 2).tolist(),
                    "points": _pack(points, "<f4"),
                    "normals": _pack(np.rint(127 * vertex_normals(points, cortex.faces)), "i1"),
                    "grey": _pack(np.rint(255 * fold_shading(cortex)), "u1"),
                    "patch": _pack(cortex.patch, "<i4"),
                    "faces": _pack(cortex.faces, "<u4"),
                }
            )
        described = (
            "title",
            "band",
            "interval",
            "group",
            "label",
            "unit",
            "lowest",
            "signed",
            "cmap",
            "region",
        )
        data = {
            "hemis": hemis,
            "ambient": AMBIENT,
            "vertex": head.patches.vertex.tolist(),
            "firstRight": int(np.sum(head.patches.hemi == "lh")),
            "places": places.tolist(),
            "place": place.tolist(),
            "layers": [
                {key: getattr(layer, key) for key in described} | {"values": _pack(layer.values, "<f4")}
                for layer in layers
            ],
            "cmaps": {
                name: _pack(colormaps[name](np.arange(256), bytes=True)[:, :3], "u1")
                for name in {layer.cmap for layer in layers}
            },
            "outlines": [
                {
                    "label": label,
                    "zone": label in maps.zones,
                    "colour": [round(255 * part) for part in to_rgb(outline_colours([label])[0])],
                    "inside": _pack(inside, "u1"),
                }
                for label, inside in {**maps.zones, **maps.regions}.items()
            ],
            "percent": maps.percent,
            "percents": maps.percents,
            "views": [
                {"name": name, "axes": view.axes.tolist(), "hemispheres": hemispheres}
                for name, (view, hemispheres) in views.STANDARD.items()
            ],
        }
        figure = plot_layer(head, first, maps.percent, maps.outlines(first))
        caption = (
            f"{first.label}: the {'lowest' if first.lowest else 'highest'} {maps.percent:g}% of patches."
        )
        caption += " The ring marks the peak." * (len(first.peaks) == 1)
        return cls(data, to_png(figure), caption, len(maps.layers) - len(layers))

    @property
    def groups(self) -> dict[str, list[str]]:
        """The titles of the measures, by their heading."""
        groups: dict[str, list[str]] = {}
        for title, group in {layer["title"]: layer["group"] for layer in self.data["layers"]}.items():
            groups.setdefault(group, []).append(title)
        return groups


def _pack(values: Array, dtype: str) -> str:
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()
