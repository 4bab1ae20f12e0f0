"""Electrodes on a head, and MNE's BEM at the same sources: for the forward tests and benchmarks."""

import mne
import numpy as np
from nibabel.affines import apply_affine

from cortisource.headmodel.cortex.mesh import unit
from cortisource.headmodel.fem.labels import Labels
from cortisource.simulation import Sphere


def scalp_electrodes(head, count):
    """Return points spread over the upper two thirds of the scalp, as seen from the middle of the brain."""
    skin = Labels.of(head.tissues).skin()
    directions = unit(skin - head.patches.position.mean(axis=0))
    return skin[[(directions @ aim).argmax() for aim in Sphere().electrodes(3 * count // 2)[:count]]]


def sample_electrodes(folder, head):
    """Return the digitised EEG electrodes of the sample subject in scanner RAS, in mm."""
    info = mne.io.read_info(folder / "sample-ave.fif.gz", verbose="error")
    points = np.array([info["chs"][pick]["loc"][:3] for pick in mne.pick_types(info, eeg=True, exclude=[])])
    trans = mne.read_trans(folder / "sample-trans.fif")
    trans = trans if trans.to_str.startswith("MRI") else mne.transforms.invert_transform(trans)
    return apply_affine(np.linalg.inv(head.scanner_to_surface), 1000 * apply_affine(trans["trans"], points))


def bem_gain(solution, electrodes, positions, orientations):
    """Return the gain of the sources that lie inside the BEM, and their rows. All is in its frame, in mm."""
    with mne.use_log_level("error"):
        info = mne.create_info(len(electrodes), 100, "eeg")
        by_name = dict(zip(info.ch_names, electrodes / 1000, strict=True))
        info.set_montage(mne.channels.make_dig_montage(by_name, coord_frame="head"))
        sources = mne.setup_volume_source_space(pos={"rr": positions / 1000, "nn": orientations})
        forward = mne.make_forward_solution(info, None, sources, solution)
    kept = forward["src"][0]["vertno"]
    gain = np.vecdot(forward["sol"]["data"].reshape(len(electrodes), -1, 3), orientations[kept])
    return gain - gain.mean(axis=0), kept


def compare_with_sample_bem(folder, head, electrodes, gain):
    """Return each patch's topography correlation with the BEM, and the ratio of our norm to its norm."""
    surfaces = mne.read_bem_surfaces(folder / "sample-bem.fif", verbose="error")
    to_surface = head.scanner_to_surface
    peer, kept = bem_gain(
        mne.make_bem_solution(surfaces, verbose="error"),
        apply_affine(to_surface, electrodes),
        apply_affine(to_surface, head.patches.position),
        head.patches.normal @ to_surface[:3, :3].T,
    )
    norm, peer_norm = np.linalg.norm(gain[:, kept], axis=0), np.linalg.norm(peer, axis=0)
    return (gain[:, kept] * peer).sum(axis=0) / (norm * peer_norm), norm / peer_norm
