"""Simulated caps for the electrode tests."""

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from cortisource.recording import Digitised


def standard(name="colin27_1020"):
    """Return a montage's positions and fiducials in mm, without the old names for four places."""
    found = mne.channels.make_standard_montage(name).get_positions()
    positions = {k: 1e3 * v for k, v in found["ch_pos"].items() if k not in ("T3", "T4", "T5", "T6")}
    return positions, {k: 1e3 * found[k] for k in ("nasion", "lpa", "rpa")}


def measured(name="colin27_1020", error=1.5):
    """Return a standard net with a digitiser's errors, so that it is no template."""
    generator = np.random.default_rng(0)
    return tuple({k: v + generator.normal(0, error, 3) for k, v in part.items()} for part in standard(name))


def disguised(positions, fiducials, seed, unit=1.0, mirror=False):
    """Return the same cap in a random frame and row order, and in units of `unit` mm."""
    generator = np.random.default_rng(seed)
    matrix = Rotation.random(rng=generator).as_matrix() * [-1 if mirror else 1, 1, 1]
    shift = generator.normal(0, 300, 3)
    order = generator.permutation(list(positions)).tolist()
    return Digitised(
        {name: (matrix @ positions[name] + shift) / unit for name in order},
        {name: (matrix @ point + shift) / unit for name, point in fiducials.items()},
    )


def anonymous(positions):
    return {f"S{i}x": point for i, point in enumerate(positions.values())}
