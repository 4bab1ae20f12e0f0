"""How often the zone's p-value is wrong, and how well a post-operative MRI is registered. All is simulated.

python benchmarks/zone_validation.py null HEAD [RUN]
python benchmarks/zone_validation.py registration HEAD T1 [ANOTHER_PERSONS_T1]
"""

import sys

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from scipy.stats import mannwhitneyu

from cortisource.clinical import Zone, concordance
from cortisource.clinical.frames import Frame
from cortisource.clinical.registration import register
from cortisource.clinical.zones import parcels
from cortisource.errors import InputError
from cortisource.headmodel import read_head
from cortisource.headmodel.grid import Grid
from cortisource.headmodel.mri.volume import Volume, read_volume

ZONES, MAPS, LEVEL = 60, 20, 0.05


def zone_of(inside, positions, side, parcel=None):
    return Zone(
        inside=inside, distance=np.where(inside, 0.0, 1.0), positions=positions, side=side, parcel=parcel
    )


def false_positives(zones, draw):
    """Return the rates of p, of a plain permutation, and of families of maps with any corrected p."""
    ours, plain, families = [], [], []
    for zone in zones:
        maps = draw(MAPS)
        table = concordance({str(k): values for k, values in enumerate(maps)}, zone)
        ours += list(table["p"] <= LEVEL)
        families.append((table["p_corrected"] <= LEVEL).any())
        # The Mann-Whitney test is the permutation of single nodes.
        test = mannwhitneyu(maps[:, zone.inside], maps[:, ~zone.inside], alternative="greater", axis=1)
        plain += list(test.pvalue <= LEVEL)
    return np.mean(ours), np.mean(plain), np.mean(families)


def null(head_folder, run=None):
    head, random = read_head(head_folder), np.random.default_rng(0)
    patches, parcel = head.patches, parcels(head)
    n, straight = len(patches), cdist(patches.position, patches.position)
    along = dijkstra(patches.adjacency.toarray() * straight)
    same_area = parcel[:, None] == parcel

    def nearest(distance, count):
        return distance <= np.sort(distance)[count - 1]

    shapes = {
        "ball": lambda c: (straight[c] <= 20) & (patches.hemi == patches.hemi[c]),
        "disc": lambda c: nearest(along[c], 70),
        "area": lambda _: parcel == random.choice(np.unique(parcel)),
        "two parts": lambda c: nearest(along[c], 20) | nearest(along[random.integers(n)], 20),
    }

    def smooth(kernel):
        kernel = kernel / np.linalg.norm(kernel, axis=1, keepdims=True)
        return lambda count: random.standard_normal((count, kernel.shape[1])) @ kernel.T

    wide = smooth(np.exp(-0.5 * (straight / 20) ** 2))
    kinds = {
        "white": lambda count: random.standard_normal((count, n)),
        "smooth in space, 10 mm": smooth(np.exp(-0.5 * (straight / 10) ** 2)),
        "smooth in space, 20 mm": wide,
        "smooth along the cortex, 15 mm": smooth(np.exp(-0.5 * (along / 15) ** 2)),
        "by areas": lambda count: (wide(count) @ same_area / same_area.sum(axis=0))[
            :, same_area.argmax(axis=0)
        ],
    }
    if run:
        with np.load(f"{run}/inverse/operator.npz") as file:
            kernel = file["kernel"]
        kinds["noise through the inverse"] = lambda count: np.abs(
            random.standard_normal((count, kernel.shape[1])) @ kernel.T
        )
    print(f"| Map | {' | '.join(shapes)} | families |")
    for kind, draw in kinds.items():
        rates = [
            false_positives(
                [
                    zone_of(shape(c), patches.position, patches.hemi, parcel)
                    for c in random.integers(n, size=ZONES)
                ],
                draw,
            )
            for shape in shapes.values()
        ]
        cells = [f"{ours:.1%} ({plain:.0%})" for ours, plain, _ in rates]
        print(f"| {kind} | {' | '.join(cells)} | {np.mean(rates, axis=0)[2]:.1%} |", flush=True)

    grid = 10.0 * np.argwhere(np.ones((8, 8, 1)))
    corners = 10.0 * np.c_[random.integers(6, size=(5 * ZONES, 2)), np.zeros(5 * ZONES)]
    blocks = [
        np.all((grid >= corner) & (grid <= corner + np.array([20, 10, 0])), axis=1) for corner in corners
    ]
    ours, plain, families = false_positives(
        [zone_of(block, grid, np.full(64, "")) for block in blocks],
        smooth(np.exp(-0.5 * (cdist(grid, grid) / 10) ** 2)),
    )
    print(f"8 × 8 contacts, a block of 6: {ours:.1%} ({plain:.0%}), families {families:.1%}")


def after_surgery(t1, centre, random, contrast):
    """Return an MRI in a new pose with a cavity, shading and noise; the cavity; and the true affine."""
    points = t1.grid.points()
    cavity = np.linalg.norm(points - centre, axis=-1) < 28
    values = t1.values / np.percentile(t1.values, 98)
    if contrast == "inverted":
        values = np.where(values > 0.05, np.clip(1.2 - values, 0.1, None), 0)
    values = np.where(cavity, 0.1, values) * np.exp((points - centre) @ random.normal(0, 0.002, 3))
    turn = Rotation.from_rotvec(random.normal(0, 12, 3), degrees=True).as_matrix()
    pose = from_matvec(turn, random.normal(0, 30, 3))
    thick = (slice(None), slice(None), slice(None, None, 3 if contrast == "3 mm slices" else 1))
    values = ndimage.uniform_filter1d(values, thick[2].step, axis=2)[thick]
    values = np.abs(values + random.normal(0, 0.04, values.shape)).astype(np.float32)
    grid = Grid(values.shape, pose @ t1.grid.affine @ np.diag([1, 1, thick[2].step, 1]))
    return Volume("the MRI", values, grid, np.eye(4), ()), cavity[thick], np.linalg.inv(pose)


def registration(head_folder, t1_file, other=None):
    head, t1, random = read_head(head_folder), read_volume(t1_file, "T1"), np.random.default_rng(0)
    cortex = head.patches.position
    cases = dict.fromkeys(("T1", "inverted", "3 mm slices"), t1)
    cases["mirrored"] = Volume("", np.ascontiguousarray(t1.values[::-1]), t1.grid, np.eye(4), ())
    cases |= {"another person": read_volume(other, "T1")} if other else {}
    for case, image in cases.items():
        mri, cavity, truth = after_surgery(image, cortex[random.integers(len(cortex))], random, case)
        try:
            affine, quality, _ = register(mri, cavity, mri.grid, Frame.of_head(head))
        except InputError as error:
            print(f"{case}: refused, {error.cause}", flush=True)
            continue
        error = np.linalg.norm(apply_affine(affine @ np.linalg.inv(truth), cortex) - cortex, axis=1)
        print(f"{case}: at most {error.max():.2f} mm over the cortex, match {quality['match']}", flush=True)


if __name__ == "__main__":
    {"null": null, "registration": registration}[sys.argv[1]](*sys.argv[2:])
