"""The simulated patient of localisation.py, and the lead fields that try to find its foci.

The patient and the models share one T1, and with it the skull and scalp. The mesh, the conductivities and the
electrodes differ, and so do the cortex and the tissues of the brain where FreeSurfer's are at hand.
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
from scipy.optimize import linear_sum_assignment
from scipy.sparse import block_diag, csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from cortisource import headmodel
from cortisource.headmodel import Head, Tissue
from cortisource.headmodel.cortex.mesh import unit, vertex_graph, vertex_vectors
from cortisource.headmodel.electrodes.scalp import find_scalp
from cortisource.headmodel.fem.labels import Labels
from cortisource.headmodel.grid import Grid, look_up

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from forward_peers import bem_gain

NAMES = [f"E{number}" for number in range(1, 257)]
TEN_TEN = [*mne.channels.make_standard_montage("biosemi64").ch_names, "FT9", "FT10", "TP9", "TP10"]
N_DIPOLES, N_DEEP = 20_000, 100
HIPPOCAMPUS_AMYGDALA = (17, 18, 53, 54)
# By seed, the patient's element size in mm and conductivities in S/m. The models have 2 mm and the defaults.
# In 2 and 3 the skull is wrong by a factor of 3. The conductor of patient 4 is MNE's BEM.
BEM = 4
PATIENTS = {
    0: (1.6, {"skull": 0.015, "scalp": 0.35, "grey": 0.40, "white": 0.12, "csf": 1.6}),
    1: (1.6, {"skull": 0.0067, "scalp": 0.50, "grey": 0.28, "white": 0.17, "csf": 1.6}),
    2: (2.4, {"skull": 0.03}),
    3: (2.4, {"skull": 0.0033}),
}


@dataclass(frozen=True)
class Sheet:
    """The patient's mid-grey cortex. Each vertex adds its vector area to the nearest of the dipoles."""

    position: np.ndarray
    area: np.ndarray
    hemi: np.ndarray
    edges: csr_array
    dipole: np.ndarray  # the row in `sites` of each vertex, or -1 off the cortex
    sites: np.ndarray
    moments: np.ndarray

    def foci(self, count, cm2, random, among=True):
        """Return central vertices, drawn evenly by area `among` a mask, and (n_dipoles, count) strengths.

        A focus is a geodesic disc whose current falls, as a Gaussian, to a half at its rim.
        """
        centres = random.choice(len(self.area), count, p=self.area * among / np.sum(self.area * among))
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
    """`subject` is a FreeSurfer folder, and `head` is made from its T1 alone. Arrays are kept in `cache`.

    Without a subject, the patient has the head's own tissues and surfaces. `data` holds the real test data.
    """

    subject: Path | None
    head: Head
    cache: Path
    data: Path

    def kept(self, name, make):
        return kept(self.cache, name, make)

    @cached_property
    def _aseg(self):
        aseg = nib.load(self.subject / "mri/aseg.mgz")
        return np.asarray(resample_from_to(aseg, self.head.tissues, 0).dataobj)

    @cached_property
    def tissues(self):
        """The head's labels, with FreeSurfer's cortex and white matter in place of its own."""
        if self.subject is None:
            return self.head.tissues
        theirs, labels = self._aseg, self.head.labels
        inside = (labels > Tissue.AIR) & (labels <= Tissue.CSF)
        choices = np.isin(theirs, CORTEX), np.isin(theirs, CEREBRAL_WHITE), theirs == 0
        merged = np.select(inside & choices, [Tissue.GREY, Tissue.WHITE, Tissue.CSF], labels)
        return nib.Nifti1Image(merged.astype(np.uint8), self.head.tissues.affine)

    @cached_property
    def sheet(self):
        if self.subject is None:
            cortex = self.head.cortex.values()
            parts = [(each.mid, vertex_vectors(each.mid, each.faces), each.patch >= 0) for each in cortex]
            faces = [each.faces for each in cortex]
        else:
            parts = [freesurfer_mid(self.subject, hemi) for hemi in ("lh", "rh")]
            parts = [(mid, vectors / 6, cortical) for mid, vectors, cortical in parts]
            faces = [nib.freesurfer.read_geometry(self.subject / f"surf/{h}.white")[1] for h in ("lh", "rh")]
        position, vectors, cortical = map(np.concatenate, zip(*parts, strict=True))
        a, b = block_diag([vertex_graph(each) for each in faces]).nonzero()
        edges = csr_array((np.linalg.norm(position[a] - position[b], axis=1), (a, b)))
        grey = look_up(np.asarray(self.tissues.dataobj), Grid.of(self.tissues), position) == Tissue.GREY
        sites = np.sort(np.random.default_rng(0).choice(np.flatnonzero(cortical & grey), N_DIPOLES, False))
        nearest = dijkstra(edges, indices=sites, min_only=True, return_predecessors=True)[2]
        dipole = np.where(cortical, np.searchsorted(sites, nearest), -1)
        vectors = vectors * cortical[:, None]
        moments = np.zeros((N_DIPOLES, 3))
        np.add.at(moments, dipole, vectors)
        hemi = np.repeat(["lh", "rh"], [len(part[0]) for part in parts])
        return Sheet(position, np.linalg.norm(vectors, axis=1), hemi, edges, dipole, sites, moments)

    @cached_property
    def deep(self):
        """Positions and directions of dipoles in the hippocampi and amygdalae, FreeSurfer's if at hand."""
        random = np.random.default_rng(0)
        if self.subject is None:
            points = headmodel.deep_sources(self.head).position
        else:
            inside = np.isin(self._aseg, HIPPOCAMPUS_AMYGDALA) & (self.tissues.dataobj == Tissue.GREY)
            points = nib.affines.apply_affine(self.tissues.affine, np.argwhere(inside))
        return random.choice(points, N_DEEP), unit(random.standard_normal((N_DEEP, 3)))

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
        """Return (256, n_dipoles) for one current density over the cortex, and (256, n_deep)."""

        def solve():
            sheet, electrodes = self.sheet, self.electrodes(seed)
            points = np.vstack([sheet.position[sheet.sites], self.deep[0]])
            moments = np.vstack([sheet.moments, self.deep[1]])
            if seed == BEM:
                gain = self._bem_gain(electrodes, points, unit(moments))
            else:
                options = dict(zip(("resolution", "conductivity"), PATIENTS[seed], strict=True))
                gain = headmodel.lead_field(self.tissues, electrodes, points, moments, **options)
            return gain * np.linalg.norm(moments, axis=1)

        return np.hsplit(self.kept(f"truth-{seed}", solve), [N_DIPOLES])

    def fem(self, name, head, electrodes):
        """Return the product's (256, n_patches, 3) and (256, n_deep, 3) fields, with the default settings."""

        def solve():
            lead = headmodel.patch_lead_field(head, electrodes(), deep=True)
            return np.hstack([lead.field, lead.deep])

        return np.hsplit(self.kept(f"fem-{name}", solve), [len(head.patches)])

    def bem(self):
        """Return the field of MNE's BEM, with its default conductivities, as the mean over each patch."""

        def solve():
            samples = self.head.patches.samples.astype(float)
            points = np.repeat(samples.reshape(-1, 3), 3, axis=0)
            axes = np.tile(np.eye(3), (len(points) // 3, 1))
            gain = self._bem_gain(self.digitised, points, axes)
            return gain.reshape(len(gain), *samples.shape).mean(axis=2)

        return self.kept("bem", solve)

    @cached_property
    def _bem(self):
        sheet = self.sheet
        sources = np.vstack([self.head.patches.samples.reshape(-1, 3), sheet.position[sheet.sites]])
        return _bem_solution(self.head, sources)

    def _bem_gain(self, electrodes, points, axes):
        gain, inside = bem_gain(self._bem, electrodes, points, axes)
        if len(inside) < len(points):
            raise RuntimeError("the BEM's inner skull cuts the cortex")
        return gain

    def rows(self, names):
        """Return the electrodes of the net that are nearest to those of a 10-10 cap, each used once."""
        cap = headmodel.find_electrodes(TEN_TEN)
        places = self.kept("ten-ten", lambda: headmodel.fit_electrodes(self.head, cap).positions)
        return linear_sum_assignment(cdist(places[[TEN_TEN.index(name) for name in names]], self.digitised))[
            1
        ]


def kept(folder, name, make):
    """Return the array that `make` gave when it was first asked for."""
    path = folder / f"{name}.npy"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, make())
    return np.load(path)


def kept_head(given, folder, make):
    if given is None and not folder.exists():
        headmodel.write_head(make(), folder)
    return headmodel.read_head(given or folder)


def fitted_net(head):
    return headmodel.fit_electrodes(head, headmodel.find_electrodes(NAMES)).positions


def bem_surfaces(head, sources):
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

    sources, reach = sources - centre, np.zeros(len(rays))
    np.maximum.at(reach, KDTree(rays).query(unit(sources), 3)[1], np.linalg.norm(sources, axis=1)[:, None])
    inner = steps[((met == Tissue.AIR) | (met > Tissue.CSF)).argmax(axis=0)]
    outer = steps[((met == Tissue.AIR) | (met > Tissue.SKULL)).argmax(axis=0)]
    skin = steps[len(steps) - 1 - (met[::-1] > Tissue.AIR).argmax(axis=0)]
    inner = smoothed(inner, reach + 3)
    outer = smoothed(np.minimum(outer, inner + 12), inner + 3)
    radii = inner, outer, smoothed(skin, outer + 3)
    return [centre + radius[:, None] * rays for radius in radii], sphere.regular_faces


def _bem_solution(head, sources):
    shells, faces = bem_surfaces(head, sources)
    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        (bem := Path(folder, "head", "bem")).mkdir(parents=True)
        for name, vertices in zip(("inner_skull", "outer_skull", "outer_skin"), shells, strict=True):
            mne.write_surface(bem / f"{name}.surf", vertices, faces)
        return mne.make_bem_solution(mne.make_bem_model("head", None, subjects_dir=folder))
