"""The simulated patient of localisation.py, and the lead fields that try to find its foci.

The patient and the models share one T1, and with it the skull and scalp. All else differs: the cortex, the
tissues of the brain, the mesh, the conductivities and the electrodes.
"""

import sys
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pyvista as pv
from nibabel.processing import resample_from_to
from reference_anatomy import CEREBRAL_WHITE, CORTEX, freesurfer_mid
from scipy.sparse import block_diag, csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from cortisource import headmodel
from cortisource.headmodel import Head, Tissue
from cortisource.headmodel.cortex.mesh import unit, vertex_graph
from cortisource.headmodel.electrodes.scalp import find_scalp
from cortisource.headmodel.fem.labels import Labels
from cortisource.headmodel.grid import Grid, look_up

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from forward_peers import bem_gain

NAMES = [f"E{number}" for number in range(1, 257)]
N_DIPOLES = 20_000
# By seed, the patient's element size in mm and conductivities in S/m. The models have 2 mm and the defaults.
# Seeds 0 and 1 are reported. Seeds 2 and 3 are for trying things out.
PATIENTS = {
    0: (1.6, {"skull": 0.015, "scalp": 0.35, "grey": 0.40, "white": 0.12, "csf": 1.6}),
    1: (1.6, {"skull": 0.0067, "scalp": 0.50, "grey": 0.28, "white": 0.17, "csf": 1.6}),
    2: (2.4, {"skull": 0.014, "scalp": 0.48, "grey": 0.28, "white": 0.12, "csf": 1.7}),
    3: (2.4, {"skull": 0.007, "scalp": 0.38, "grey": 0.38, "white": 0.17, "csf": 1.7}),
}


@dataclass(frozen=True)
class Sheet:
    """FreeSurfer's mid-grey cortex. Each vertex adds its vector area to the nearest of the dipoles."""

    position: np.ndarray
    area: np.ndarray
    hemi: np.ndarray
    edges: csr_array
    dipole: np.ndarray  # the row in `sites` of each vertex, or -1 off the cortex
    sites: np.ndarray
    moments: np.ndarray

    def foci(self, count, cm2, random):
        """Return central vertices, drawn evenly by area, and (n_dipoles, count) strengths.

        A focus is a geodesic disc whose current falls, as a Gaussian, to a half at its rim.
        """
        centres = random.choice(len(self.area), count, p=self.area / self.area.sum())
        whole = np.bincount(self.dipole[self.dipole >= 0], self.area[self.dipole >= 0])
        strengths = np.zeros((len(self.sites), count), np.float32)
        for column, centre in enumerate(centres):
            distance = dijkstra(self.edges, indices=centre, limit=12 * np.sqrt(cm2))
            near = np.flatnonzero(np.isfinite(distance) & (self.dipole >= 0))
            near = near[np.argsort(distance[near])]
            near = near[np.cumsum(self.area[near]) <= 100 * cm2]
            current = self.area[near] * 0.5 ** ((distance[near] / distance[near[-1]]) ** 2)
            strengths[:, column] = np.bincount(self.dipole[near], current, len(whole)) / whole
        return centres, csr_array(strengths)


@dataclass(frozen=True)
class Scene:
    """`subject` is a FreeSurfer folder, and `head` is made from its T1 alone. Arrays are kept in `cache`."""

    subject: Path
    head: Head
    cache: Path

    def kept(self, name, make):
        path = self.cache / f"{name}.npy"
        if not path.exists():
            self.cache.mkdir(parents=True, exist_ok=True)
            np.save(path, make())
        return np.load(path)

    @cached_property
    def tissues(self):
        """The head's labels, with FreeSurfer's cortex and white matter in place of its own."""
        aseg = nib.load(self.subject / "mri/aseg.mgz")
        theirs, labels = np.asarray(resample_from_to(aseg, self.head.tissues, 0).dataobj), self.head.labels
        inside = (labels > Tissue.AIR) & (labels <= Tissue.CSF)
        choices = np.isin(theirs, CORTEX), np.isin(theirs, CEREBRAL_WHITE), theirs == 0
        merged = np.select(inside & choices, [Tissue.GREY, Tissue.WHITE, Tissue.CSF], labels)
        return nib.Nifti1Image(merged.astype(np.uint8), self.head.tissues.affine)

    @cached_property
    def sheet(self):
        parts = [freesurfer_mid(self.subject, hemi) for hemi in ("lh", "rh")]
        position, vectors, cortical = map(np.concatenate, zip(*parts, strict=True))
        faces = [nib.freesurfer.read_geometry(self.subject / f"surf/{h}.white")[1] for h in ("lh", "rh")]
        a, b = block_diag([vertex_graph(each) for each in faces]).nonzero()
        edges = csr_array((np.linalg.norm(position[a] - position[b], axis=1), (a, b)))
        grey = look_up(np.asarray(self.tissues.dataobj), Grid.of(self.tissues), position) == Tissue.GREY
        sites = np.sort(np.random.default_rng(0).choice(np.flatnonzero(cortical & grey), N_DIPOLES, False))
        nearest = dijkstra(edges, indices=sites, min_only=True, return_predecessors=True)[2]
        dipole = np.where(cortical, np.searchsorted(sites, nearest), -1)
        vectors = vectors * cortical[:, None] / 6
        moments = np.zeros((N_DIPOLES, 3))
        np.add.at(moments, dipole, vectors)
        hemi = np.repeat(["lh", "rh"], [len(part[0]) for part in parts])
        return Sheet(position, np.linalg.norm(vectors, axis=1), hemi, edges, dipole, sites, moments)

    @cached_property
    def standard_net(self):
        return self.kept("standard-net", lambda: fitted_net(self.head))

    @cached_property
    def digitised(self):
        """The net as it was put on and measured, which is not quite as the standard net is fitted."""
        return self.kept("digitised", lambda: self._moved(self.standard_net, 5, 3, seed=100))

    def electrodes(self, seed):
        """Where the electrodes really are: the measurement and its coregistration are both off."""
        return self.kept(f"electrodes-{seed}", lambda: self._moved(self.digitised, 2, 2, seed=seed))

    def _moved(self, points, degrees, mm, *, seed):
        random, centre = np.random.default_rng(seed), self.head.patches.position.mean(axis=0)
        turn = Rotation.from_rotvec(degrees * unit(random.standard_normal((1, 3)))[0], degrees=True)
        moved = centre + turn.apply(points - centre) + random.normal(0, mm, points.shape)
        return find_scalp(self.head).nearest(moved)[0]

    def truth(self, seed):
        """Return (256, n_dipoles), for one current density over the cortex."""

        def solve():
            (resolution, conductivity), sheet = PATIENTS[seed], self.sheet
            dipoles = sheet.position[sheet.sites], sheet.moments
            gain = headmodel.lead_field(
                self.tissues,
                self.electrodes(seed),
                *dipoles,
                conductivity=conductivity,
                resolution=resolution,
            )
            return gain * np.linalg.norm(sheet.moments, axis=1)

        return self.kept(f"truth-{seed}", solve)

    def fem(self, name, head, electrodes):
        """Return the product's (256, n_patches, 3) field, with the default settings."""
        return self.kept(f"fem-{name}", lambda: headmodel.patch_lead_field(head, electrodes).field)

    def bem(self):
        """Return the field of MNE's BEM, with its default conductivities, as the mean over each patch."""

        def solve():
            samples = self.head.patches.samples.astype(float)
            points = np.repeat(samples.reshape(-1, 3), 3, axis=0)
            axes = np.tile(np.eye(3), (len(points) // 3, 1))
            gain, inside = bem_gain(_bem_solution(self.head), self.digitised, points, axes)
            if len(inside) < len(points):
                raise RuntimeError("the BEM's inner skull cuts the cortex")
            return gain.reshape(len(gain), *samples.shape).mean(axis=2)

        return self.kept("bem", solve)


def fitted_net(head):
    return headmodel.fit_electrodes(head, headmodel.find_electrodes(NAMES)).positions


def spread_channels(electrodes, count):
    """Return the rows of `count` electrodes, each as far as can be from those before it."""
    rows = [electrodes[:, 2].argmax()]
    while len(rows) < count:
        rows.append(KDTree(electrodes[rows]).query(electrodes)[0].argmax())
    return np.sort(rows)


def bem_surfaces(head):
    """Return the vertices of the inner skull, outer skull and skin, and their 5,120 shared triangles.

    Each is found along rays from the middle of the brain and smoothed. They stay 3 mm apart, and the inner
    skull stays 3 mm beyond the sources, because a BEM is inaccurate closer than that.
    """
    sphere, labels, centre = pv.Icosphere(nsub=4), Labels.of(head.tissues), head.patches.position.mean(axis=0)
    rays, graph = unit(np.asarray(sphere.points, float)), vertex_graph(sphere.regular_faces)
    steps = np.arange(20, 160, 0.5)
    points = (centre + steps[:, None, None] * rays).reshape(-1, 3)
    met = look_up(labels.values, labels.grid, points).reshape(len(steps), -1)

    def smoothed(radius, least):
        for _ in range(3):
            radius = np.maximum((radius + graph @ radius / (graph @ np.ones(len(radius)))) / 2, least)
        return radius

    sources, reach = head.patches.samples.reshape(-1, 3) - centre, np.zeros(len(rays))
    np.maximum.at(reach, KDTree(rays).query(unit(sources), 3)[1], np.linalg.norm(sources, axis=1)[:, None])
    inner = steps[((met == Tissue.AIR) | (met > Tissue.CSF)).argmax(axis=0)]
    outer = steps[((met == Tissue.AIR) | (met > Tissue.SKULL)).argmax(axis=0)]
    skin = steps[len(steps) - 1 - (met[::-1] > Tissue.AIR).argmax(axis=0)]
    inner = smoothed(inner, reach + 3)
    outer = smoothed(np.minimum(outer, inner + 12), inner + 3)
    radii = inner, outer, smoothed(skin, outer + 3)
    return [centre + radius[:, None] * rays for radius in radii], sphere.regular_faces


def _bem_solution(head):
    shells, faces = bem_surfaces(head)
    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        (bem := Path(folder, "head", "bem")).mkdir(parents=True)
        for name, vertices in zip(("inner_skull", "outer_skull", "outer_skin"), shells, strict=True):
            mne.write_surface(bem / f"{name}.surf", vertices, faces)
        return mne.make_bem_solution(mne.make_bem_model("head", None, subjects_dir=folder))
