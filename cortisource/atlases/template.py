"""The average head in MNI152 millimetres: tissue priors, scalp, fiducials and cortex."""

from enum import IntEnum

import numpy as np
from nibabel.affines import apply_affine
from nibabel.gifti import GiftiImage
from nibabel.nifti1 import Nifti1Image

from cortisource._types import Array, Hemi
from cortisource.atlases.files import package_file, spm_image

# From FreeSurfer's page on coordinate systems.
MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0.0, 0.0, 0.0, 1.0],
    ]
)


class Prior(IntEnum):
    """The volumes of `tissue_priors`, in order."""

    GREY = 0
    WHITE = 1
    CSF = 2
    BONE = 3
    SOFT = 4
    AIR = 5


def tissue_priors() -> Nifti1Image:
    """Return SPM's tissue probabilities, 1.5 mm, which stop at z = -72 mm."""
    return spm_image("tpm/TPM.nii")


def intracranial_mask() -> Nifti1Image:
    """Return SPM's mask of the cranial cavity."""
    return spm_image("tpm/mask_ICV.nii")


def average_t1() -> Nifti1Image:
    """Return the MNI152 average T1 with scalp, 2 mm."""
    return spm_image("canonical/avg152T1.nii")


def scalp_surface() -> tuple[Array, Array]:
    """Return vertices and faces of the fsaverage head, which has a face and a neck."""
    import mne

    path = package_file("mne", "mne/data/fsaverage/fsaverage-head.fif")
    (surface,) = mne.read_bem_surfaces(path, verbose="error")
    return apply_affine(MNI305_TO_MNI152, surface["rr"] * 1000), surface["tris"]


def fiducials() -> dict[str, Array]:
    """Return the nasion and the preauricular points of fsaverage."""
    import mne

    path = package_file("mne", "mne/data/fsaverage/fsaverage-fiducials.fif")
    points, _ = mne.io.read_fiducials(path, verbose="error")
    names = {1: "lpa", 2: "nasion", 3: "rpa"}
    return {names[int(p["ident"])]: apply_affine(MNI305_TO_MNI152, p["r"] * 1000) for p in points}


def fsaverage5(kind: str, hemi: Hemi) -> tuple[Array, Array]:
    """Return vertices and faces of fsaverage5's ``white``, ``pial`` or ``sphere``, in its own frame."""
    name = f"nilearn/datasets/data/fsaverage5/{kind}_{'left' if hemi == 'lh' else 'right'}.gii.gz"
    return GiftiImage.from_filename(package_file("nilearn", name)).agg_data(("pointset", "triangle"))


def cortical_surfaces(hemi: Hemi) -> tuple[Array, Array, Array]:
    """Return white vertices, pial vertices and faces of fsaverage5."""
    (white, _), (pial, faces) = fsaverage5("white", hemi), fsaverage5("pial", hemi)
    return apply_affine(MNI305_TO_MNI152, white), apply_affine(MNI305_TO_MNI152, pial), faces
