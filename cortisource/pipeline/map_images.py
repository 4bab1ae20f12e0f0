"""Maps on the patches as NIfTI volumes and GIFTI surface data."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine
from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData
from scipy.spatial import KDTree

from cortisource._types import Array
from cortisource.headmodel import Head, Tissue
from cortisource.headmodel.grid import Grid

_RIBBON_MM = 2.5  # from the mid-grey surface: it keeps out the cerebellum and the deep nuclei
_STRUCTURES = {"lh": "CortexLeft", "rh": "CortexRight"}


class Map(NamedTuple):
    """A value for each patch."""

    label: str
    unit: str
    values: Array


def write_images(head: Head, maps: Mapping[str, Map], folder: Path) -> None:
    """Write ``<name>.nii.gz`` for each map, and all in ``{lh,rh}.maps.func.gii``. Off the patches is 0."""
    grid = Grid.of(head.t1)
    voxels, patch = _ribbon(head, grid)
    for name, (label, unit, values) in maps.items():
        volume = np.zeros(grid.shape, _narrowest(values), order="F")
        volume[voxels] = values[patch]
        image = grid.image(volume)
        image.header["descrip"] = _ascii(f"[{unit}] {label}")[:79]
        image.to_filename(folder / f"{name}.nii.gz")
    for hemi, cortex in head.cortex.items():
        arrays = [
            GiftiDataArray(
                np.where(cortex.patch >= 0, values[cortex.patch], 0).astype(np.float32),
                meta=GiftiMetaData(Name=name, Description=label, Unit=unit),
            )
            for name, (label, unit, values) in maps.items()
        ]
        meta = GiftiMetaData(AnatomicalStructurePrimary=_STRUCTURES[hemi])
        GiftiImage(darrays=arrays, meta=meta).to_filename(folder / f"{hemi}.maps.func.gii")


def _ribbon(head: Head, grid: Grid) -> tuple[tuple[Array, ...], Array]:
    """Return the indices of the grey voxels of the cortex, and the patch of the vertex nearest to each."""
    mid = np.concatenate([cortex.mid for cortex in head.cortex.values()])
    patch = np.concatenate([*(cortex.patch for cortex in head.cortex.values()), [-1]])
    grey = np.argwhere(head.labels == Tissue.GREY)
    tree = KDTree(mid, balanced_tree=False, compact_nodes=False)
    # A voxel with no vertex in reach gets the index after the last.
    _, vertex = tree.query(apply_affine(grid.affine, grey), distance_upper_bound=_RIBBON_MM)
    owned = patch[vertex] >= 0
    return tuple(grey[owned].T), patch[vertex[owned]]


def _narrowest(values: Array) -> type[np.number]:
    whole = np.array_equal(values, np.rint(values)) and 0 <= values.min() <= values.max() < 2**15
    return np.float32 if not whole else np.uint8 if values.max() < 256 else np.int16


def _ascii(text: str) -> bytes:
    plain = text.replace("·", "*").replace("²", "^2").replace("α", "alpha")
    return unicodedata.normalize("NFKD", plain).encode("ascii", "ignore")
