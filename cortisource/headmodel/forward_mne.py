"""Hands a lead field to MNE."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import apply_affine

from cortisource._types import HEMIS, Array, Hemi
from cortisource.errors import InputError
from cortisource.headmodel.cortex import mesh
from cortisource.headmodel.electrodes.geometry import head_frame
from cortisource.headmodel.fem.assembly import MM
from cortisource.headmodel.fem.checks import as_vectors
from cortisource.headmodel.forward import PatchLeadField
from cortisource.headmodel.model import Head

_SURFACE_IDS = {"lh": FIFF.FIFFV_MNE_SURF_LEFT_HEMI, "rh": FIFF.FIFFV_MNE_SURF_RIGHT_HEMI}


def make_forward(
    head: Head,
    names: Sequence[str],
    electrodes: Array,
    field: Array | PatchLeadField,
    *,
    scanner_to_head: Array | None = None,
) -> mne.Forward:
    """Return a lead field as a free-orientation Forward, with its sources in the order of the patches.

    ``mne.convert_forward_solution(forward, force_fixed=True)`` then gives the gain along the patch normals.

    Parameters
    ----------
    head : Head
    names, electrodes : (n_electrodes,), (n_electrodes, 3)
        The channels and their positions, in mm in scanner RAS.
    field : (n_electrodes, n_patches, 3)
        `PatchLeadField.field` in V/(A·m), or the `PatchLeadField` itself.
    scanner_to_head : (4, 4), optional
        Rigid, in mm, into MNE's head frame. By default that frame is set by the head's fiducials.

    Returns
    -------
    mne.Forward
        In MNE's units and frames. MNE finds the patches' own adjacency in its source spaces.
    """
    names, electrodes = [str(name) for name in names], as_vectors("electrodes", electrodes)
    field = np.asarray(field.field if isinstance(field, PatchLeadField) else field, float)
    if len(names) != len(electrodes) or len(set(names)) != len(names):
        cause = (
            f"there are {len(names)}, {len(set(names))} of them distinct, for {len(electrodes)} electrodes"
        )
        raise InputError("names", cause, "Give each electrode a name of its own")
    if field.shape != (expected := (len(names), len(head.patches), 3)):
        cause = f"its shape is {field.shape}, not {expected}"
        raise InputError("field", cause, "Give the lead field of this head and these electrodes")
    to_head = head_frame(head.fiducials) if scanner_to_head is None else _rigid(scanner_to_head)
    surface_to_head = to_head @ np.linalg.inv(head.scanner_to_surface)
    surface_to_head[:3, 3] *= MM

    # MNE has no public constructor for a Forward. So it computes one for a single sphere around the whole
    # head, which takes a moment, and the numbers are then replaced. It drops the sources whose coordinates
    # in the MRI frame are outside the sphere, so the sphere holds the head in both frames.
    positions = apply_affine(to_head, electrodes) * MM
    sources = apply_affine(to_head, head.patches.position) * MM
    in_mri = apply_affine(head.scanner_to_surface, head.patches.position) * MM
    centre = sources.mean(axis=0)
    radius = 2 * np.linalg.norm(np.r_[positions, sources, in_mri] - centre, axis=1).max()
    with mne.use_log_level("error"):
        info = mne.create_info(names, 1000.0, "eeg")
        for channel, position in zip(info["chs"], positions, strict=True):
            channel["loc"][:6] = *position, 0, 0, 0
        forward = mne.make_forward_solution(
            info,
            mne.transforms.Transform("mri", "head", surface_to_head),
            mne.SourceSpaces([_source_space(head, hemi) for hemi in HEMIS]),
            mne.make_sphere_model(centre, radius),
            meg=False,
        )
    gain = (field @ to_head[:3, :3].T).reshape(len(names), -1)
    forward["sol"]["data"], forward["_orig_sol"] = gain, gain.copy()
    # MNE notes the working folder, whose name may be a patient's, and the call that it thinks was made.
    forward["info"] = mne.Info({**forward["info"], "working_dir": "", "command_line": "cortisource"})
    return forward


def _rigid(matrix: Array) -> Array:
    matrix = np.asarray(matrix, float)
    if (
        matrix.shape != (4, 4)
        or not np.isfinite(matrix).all()
        or not np.allclose(matrix[:3, :3] @ matrix[:3, :3].T, np.eye(3), atol=1e-3)
        or not np.allclose(matrix[3], [0, 0, 0, 1])
        or np.linalg.det(matrix) < 0
    ):
        remedy = "Give a 4 × 4 rotation and shift in mm, without scaling or mirroring"
        raise InputError("scanner_to_head", "it is not a rigid transform", remedy)
    return matrix


def _source_space(head: Head, hemi: Hemi) -> dict[str, object]:
    """Return one hemisphere in MNE's MRI frame, with each patch's normal on its central vertex."""
    cortex, mine = head.cortex[hemi], head.patches.hemi == hemi
    vertices, faces = head.patches.vertex[mine].astype(int), cortex.faces.astype(int)
    points = apply_affine(head.scanner_to_surface, cortex.mid) * MM
    normals = mesh.unit(mesh.vertex_vectors(points, faces))
    normals[vertices] = head.patches.normal[mine] @ head.scanner_to_surface[:3, :3].T
    # Triangles whose corners lie in three patches join those patches: MNE reads its adjacency from them.
    trios = np.searchsorted(np.flatnonzero(mine), cortex.patch[faces][(cortex.patch[faces] >= 0).all(axis=1)])
    trios = trios[(trios != np.roll(trios, 1, axis=1)).all(axis=1)]
    # Beside the medial wall a border may be in none. So each border and patch also gets one without area.
    pairs = np.argwhere(np.triu(head.patches.adjacency[mine][:, mine].toarray() + np.eye(len(vertices))))
    trios = np.r_[trios, pairs[:, [0, 1, 1]]]
    return {
        "type": "surf",
        "id": _SURFACE_IDS[hemi],
        "coord_frame": FIFF.FIFFV_COORD_MRI,
        "subject_his_id": "cortisource",
        "np": len(points),
        "rr": points,
        "nn": normals,
        "ntri": len(faces),
        "tris": faces,
        "nuse": len(vertices),
        "inuse": np.bincount(vertices, minlength=len(points)),
        "vertno": vertices,
        "nuse_tri": len(trios),
        "use_tris": vertices[trios],
        **dict.fromkeys(("nearest", "nearest_dist", "pinfo", "patch_inds", "dist", "dist_limit")),
    }
