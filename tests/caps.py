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


def _rows(form, positions):
    return "".join(
        form.format(name, *point, n=n) + "\n" for n, (name, point) in enumerate(positions.items(), 1)
    )


def position_files(positions, fiducials):
    """Return the text of a file in each format, by its name. The points are in mm in RAS."""
    marks = dict(zip(("Nasion", "LPA", "RPA"), fiducials.values(), strict=False))
    both = marks | positions
    forward = {name: (y, -x, z) for name, (x, y, z) in both.items()}
    # From the vertex, and from the right ear towards the nose.
    angles = {
        k: np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)]) for k, (x, y, z) in both.items()
    }
    besa = {k: (t, p) if abs(p) <= 90 else (-t, p - 180 * np.sign(p)) for k, (t, p) in angles.items()}
    sensors = {name: (n, 0, *point) for n, (name, point) in enumerate(positions.items(), 1)}
    sensors |= {name: (900 + n, 2, *point) for n, (name, point) in enumerate(marks.items())}
    xyz = "{1:.4f} {2:.4f} {3:.4f}"
    sensor = (
        "<sensor><name>{0}</name><number>{1}</number><type>{2}</type><x>{3}</x><y>{4}</y><z>{5}</z></sensor>"
    )
    return {
        "a.csv": "name,x,y,z\n" + _rows("{0},{1:.4f},{2:.4f},{3:.4f}", both),
        "a.sfp": _rows("{0} " + xyz, both),
        "a.xyz": _rows("{n} " + xyz + " {0}", both),
        "a.elc": f"UnitPosition mm\nPositions\n{_rows('{0}: ' + xyz, both)}Labels\n{_rows('{0}', both)}",
        "eeglab.txt": "labels\tX\tY\tZ\tsph_theta\n" + _rows("{0}\t{1:.4f}\t{2:.4f}\t{3:.4f}\t0", forward),
        "a.locs": _rows("{n} {1:.5f} {2:.7f} {0}", {k: (90 - p, t / 180) for k, (t, p) in angles.items()}),
        "besa.elp": "POL X1 0 0\n"
        + _rows("EEG {0} {1:.5f} {2:.5f} 85", besa)
        + "MEG M1 3 4 5 6 7 8\nPOL EKG\n",
        "polhemus.elp": "3\t2\n//Probe file\n%N\tName\n//Probe type, number of sensors\n0\t9\n"
        + _rows("%F " + xyz, {name: forward[name] for name in marks})
        + _rows("//Sensor type\n%S\t400\n%N\t{0}\n" + xyz, {name: forward[name] for name in positions}),
        "simnibs.csv": _rows("Fiducial,{1:.4f},{2:.4f},{3:.4f},{0}", marks)
        + _rows("Electrode,{1:.4f},{2:.4f},{3:.4f},{0}", positions),
        "coordinates.xml": "<coordinates><sensorLayout><sensors>"
        + _rows(sensor, sensors)
        + "</sensors></sensorLayout></coordinates>",
    }
