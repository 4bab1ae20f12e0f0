"""FreeSurfer's subject folder: read as a source of cortex, and written so that MNE can use our heads."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine
from nibabel.freesurfer import read_geometry, write_geometry, write_morph_data
from nibabel.freesurfer.mghformat import MGHImage

from cortisource._types import HEMIS, Array, Hemi, Progress, no_progress
from cortisource.atlases.template import MNI305_TO_MNI152
from cortisource.errors import InputError
from cortisource.headmodel.build import make_head
from cortisource.headmodel.cortex.mesh import Surfaces, outward
from cortisource.headmodel.grid import Grid, resample
from cortisource.headmodel.model import Head
from cortisource.headmodel.mri.volume import ImageSource, read_volume

_REMEDY = "Give a subject folder for which recon-all has finished"
_CONFORMED = np.array([[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1.0]])


def read_freesurfer_head(
    folder: str | PathLike[str],
    *,
    tissues: ImageSource | None = None,
    lesion: ImageSource | None = None,
    skull_defect: ImageSource | None = None,
    ct: ImageSource | None = None,
    skull_atlas: ImageSource | None = None,
    progress: Progress = no_progress,
) -> Head:
    """Build a head whose cortex is a FreeSurfer subject's. The options are those of `make_head`."""
    t1, surfaces = read_freesurfer_subject(Path(folder))
    head = make_head(
        t1,
        tissues=tissues,
        lesion=lesion,
        skull_defect=skull_defect,
        ct=ct,
        skull_atlas=skull_atlas,
        surfaces=surfaces,
        progress=progress,
    )
    return replace(head, quality={**head.quality, "source": "freesurfer"})


def read_freesurfer_subject(folder: Path) -> tuple[Path, dict[Hemi, Surfaces]]:
    """Return a subject's T1, and its surfaces in scanner RAS."""
    t1 = _first(folder / "mri", "T1.mgz", "nu.mgz", "orig.mgz")
    to_scanner = np.linalg.inv(read_volume(t1, "T1").scanner_to_surface)
    surfaces = {}
    for hemi in HEMIS:
        white, faces = _read_surface(_first(folder / "surf", f"{hemi}.white"), to_scanner)
        path = _first(folder / "surf", f"{hemi}.pial", f"{hemi}.pial.T1")
        pial, pial_faces = _read_surface(path, to_scanner)
        if not np.array_equal(faces, pial_faces):
            raise InputError(path, f"its triangles are not those of {hemi}.white", _REMEDY)
        surfaces[hemi] = Surfaces((white + pial) / 2, pial, outward(pial, faces))
    return t1, surfaces


def _first(folder: Path, *names: str) -> Path:
    for name in names:
        if (folder / name).is_file():
            return folder / name
    raise InputError(folder / names[0], "this file of a FreeSurfer subject does not exist", _REMEDY)


def _read_surface(path: Path, to_scanner: Array) -> tuple[Array, Array]:
    try:
        with warnings.catch_warnings(action="ignore"):
            vertices, faces = read_geometry(path)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(path, "it is truncated or not a FreeSurfer surface", _REMEDY) from error
    return apply_affine(to_scanner, vertices), faces


def write_mne_subject(head: Head, subjects_dir: str | PathLike[str], subject: str) -> None:
    """Write the files that MNE needs to draw our source estimates and to map them to MNI coordinates.

    ``white`` holds the mid-grey surface, where our sources are. ``talairach.xfm`` is the affine that is
    nearest to the warp over the cortex, and leads to MNI305 as FreeSurfer's does.
    """
    folder = Path(subjects_dir) / subject
    for part in ("surf", "mri/transforms"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    for hemi, cortex in head.cortex.items():
        for name, vertices in (("white", cortex.mid), ("inflated", cortex.inflated)):
            in_surface_ras = apply_affine(head.scanner_to_surface, vertices)
            write_geometry(
                folder / "surf" / f"{hemi}.{name}", in_surface_ras, cortex.faces, "created by cortisource"
            )
        write_morph_data(folder / "surf" / f"{hemi}.curv", cortex.sulcal_depth, len(cortex.faces))

    conformed = Grid((256, 256, 256), np.linalg.inv(head.scanner_to_surface) @ _CONFORMED)
    t1 = resample(head.t1.get_fdata(caching="unchanged", dtype=np.float32), Grid.of(head.t1), conformed)
    MGHImage(np.clip(110 * t1, 0, 255).astype(np.uint8), conformed.affine).to_filename(
        folder / "mri" / "T1.mgz"
    )

    points = head.patches.position
    mni305 = apply_affine(np.linalg.inv(MNI305_TO_MNI152), head.warp.to_mni(points))
    solution = np.linalg.lstsq(np.c_[points, np.ones(len(points))], mni305)[0]
    rows = "\n".join(" ".join(f"{value:.6f}" for value in row) for row in solution.T)
    text = f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{rows};\n"
    (folder / "mri" / "transforms" / "talairach.xfm").write_text(text, encoding="ascii")
