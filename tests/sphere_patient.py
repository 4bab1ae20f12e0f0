"""A wavy cortex of 600 patches in the reference sphere, whose fields come from the Legendre series."""

from dataclasses import replace
from functools import cache

import numpy as np
from nibabel.affines import from_matvec
from scipy.sparse import block_diag, csr_array
from scipy.spatial import ConvexHull
from small_patient import small_head

from cortisource.headmodel import Patches, Warp
from cortisource.headmodel.cortex.mesh import unit, vertex_graph
from cortisource.simulation import Sphere

SPHERE, PER_SIDE = Sphere(), 300
ELECTRODES = SPHERE.electrodes(64)


@cache
def sphere_head():
    """The sphere's centre is at MNI (0, −18, 5), so each hippocampus lies deep inside its hemisphere."""
    z, turn = np.linspace(-1, 1, PER_SIDE + 2)[1:-1], np.arange(PER_SIDE) * np.pi * (3 - np.sqrt(5))
    ball = np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
    position = np.vstack([ball * (31, 55, 52) + (side, 0, 0) for side in (-33, 33)])
    patches = Patches(
        hemi=np.repeat(["lh", "rh"], PER_SIDE),
        vertex=np.tile(np.arange(PER_SIDE), 2),
        position=position,
        normal=unit(np.tile(ball, (2, 1)) + 0.6 * np.sin(position[:, [1, 2, 0]] / 6)),
        area=np.full(len(position), 90.0),
        brodmann=np.ones(len(position), int),
        adjacency=csr_array(block_diag([vertex_graph(ConvexHull(ball).simplices) > 0] * 2), dtype=float),
        samples=position[:, None],
    )
    warp = Warp.linear(from_matvec(np.eye(3), (0, -18, 5)))
    return replace(small_head(), tissues=SPHERE.tissues(), patches=patches, warp=warp)


def free_field(points, electrodes=ELECTRODES, sphere=SPHERE):
    """Return (n_electrodes, n_points, 3)."""
    axes = np.tile(np.eye(3), (len(points), 1))
    return sphere.lead_field(electrodes, np.repeat(points, 3, axis=0), axes).reshape(len(electrodes), -1, 3)


@cache
def model():
    """Return the head, its patches' free field, and their gain."""
    head = sphere_head()
    field = free_field(head.patches.position)
    return head, field, np.vecdot(field, head.patches.normal)


@cache
def true_gain():
    """Return the gain with another skull, and electrodes that are 3 mm off along each axis."""
    patches, moved = sphere_head().patches, np.random.default_rng(0).normal(ELECTRODES, 3)
    sphere = Sphere(conductivities=(0.33, 1.79, 0.007, 0.43))
    return sphere.lead_field(moved, patches.position, patches.normal)


def background(n_times, random):
    """Return independent sources at all patches with some white noise, of about 1 V."""
    brain = true_gain() @ random.standard_normal((2 * PER_SIDE, n_times))
    return brain / brain.std() + 0.15 * random.standard_normal(brain.shape)


def disc(centre, mm):
    """Return the true map, of 1 V root mean square, of a Gaussian focus of this standard deviation."""
    patches = sphere_head().patches
    distance = np.linalg.norm(patches.position - patches.position[centre], axis=1)
    pattern = true_gain() @ (np.exp(-((distance / mm) ** 2) / 2) * (patches.hemi == patches.hemi[centre]))
    return pattern / pattern.std()


def nearest(point):
    return int(np.linalg.norm(sphere_head().patches.position - point, axis=1).argmin())
