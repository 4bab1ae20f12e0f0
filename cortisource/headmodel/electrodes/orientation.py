"""From bare coordinates to a cap: its unit, whether it is a template, and where its nose is."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from cortisource._types import Array
from cortisource.headmodel.electrodes.geometry import FIDUCIALS, Superposition, fit_sphere, superpose, unit
from cortisource.recording.nets import TEN_FIVE, guess_net, net_names, positions_on, standard_net

HEAD_RADIUS = 92.0
_RADII = (50.0, 135.0)
# A net whose electrodes lie further than this from the cap's, in the median, only shares its names.
_SAME_LAYOUT_MM = 20.0


class Resemblance(NamedTuple):
    """The best superposition of a standard net on a cap, over the electrodes that they share."""

    net: str
    names: tuple[str, ...]
    fit: Superposition
    mirrored: bool

    @property
    def fiducials(self) -> dict[str, Array]:
        """The fiducials of the net, in the frame of the cap."""
        return {name: self.fit.apply(point) for name, point in standard_net(self.net).fiducials.items()}


def spacing(points: Array) -> float:
    """Return the median distance to the nearest other point."""
    return float(np.median(KDTree(points).query(points, 2)[0][:, 1]))


def strays(points: Array, least: float) -> Array:
    """Mark the points that are nowhere near the others, as a digitiser leaves them when it misses."""
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return distance > max(4 * np.quantile(distance, 0.8), least)


def is_dome(points: Array) -> bool:
    """Tell a cap, which is a shell around a good part of a sphere, from a grid or depth electrodes."""
    if len(points) < 8:
        return False
    centre, radius = fit_sphere(points)
    roughness = np.median(np.abs(np.linalg.norm(points - centre, axis=1) - radius)) / radius
    one_sided = np.linalg.norm(unit(points - centre).mean(axis=0))
    flatness = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    # Even 1,000 electrodes on a scalp are a tenth of its radius apart; those of a grid are closer.
    sparse = spacing(points) > 0.13 * radius or len(points) > 200
    return bool(roughness < 0.09 and one_sided < 0.8 and flatness[2] > 0.15 * flatness[0] and sparse)


def is_too_small(points: Array) -> bool:
    """Tell a dome that is no head in any unit, such as a grid around a pole of the brain, in mm or m."""
    radius = fit_sphere(points)[1]
    return any(_RADII[1] / 10 < mm * radius < _RADII[0] for mm in (1.0, 1e3))


def scalp_unit(radius: float) -> float | None:
    """Return the millimetres per unit (m, inch, cm or mm) that give a head this radius, if any does."""
    return next((mm for mm in (1e3, 10.0, 1.0, 25.4) if _RADII[0] <= mm * radius <= _RADII[1]), None)


def implant_unit(points: Array) -> float:
    """Return the millimetres per unit (m, cm or mm) that put contacts nearest to 6 mm apart."""
    apart = max(spacing(points), 1e-12)
    return min((1e3, 10.0, 1.0), key=lambda mm: abs(np.log(mm * apart / 6)))


def resemblance(positions: Mapping[str, Array]) -> Resemblance | None:
    """Find the standard net that has these names in these places, in any pose, size or handedness."""
    names = list(positions)
    first = guess_net(names) or TEN_FIVE
    found = [match for match in [_compare(first, positions)] if match]
    if not found or 2 * len(found[0].names) < len(names):
        others = [_compare(net, positions) for net in net_names() if net != first]
        # Among so many nets a few names will agree by chance.
        found += [match for match in others if match and 2 * len(match.names) >= max(len(names), 16)]
    # Of the nets that explain most electrodes, the closest.
    most = max((len(match.names) for match in found), default=0)
    found = [match for match in found if len(match.names) >= 0.8 * most]
    return min(found, key=lambda match: np.median(match.fit.errors) / match.fit.scale, default=None)


def _compare(net: str, positions: Mapping[str, Array]) -> Resemblance | None:
    standard = positions_on(net, list(positions))
    if len(standard) < 4 or len(standard_net(net).fiducials) < 3:
        return None
    source, target = np.array(list(standard.values())), np.array([positions[name] for name in standard])
    # A strip called C1 to C6 is like the row of that name, but a row says nothing about a head.
    spread = np.linalg.svd(source - source.mean(axis=0), compute_uv=False)
    if spread[1] < 0.4 * spread[0] or not np.ptp(target, axis=0).any():
        return None
    proper, reflected = (superpose(source, target, mirror=mirror) for mirror in (False, True))
    # Electrodes near one plane fit both ways; only a clear difference counts as a mirror image.
    mirrored = bool(np.median(proper.errors - 1.5 * reflected.errors) > 3 * proper.scale)
    fit = reflected if mirrored else proper
    extent = np.sqrt(source.var(axis=0).sum())
    if np.median(fit.errors) / fit.scale > min(_SAME_LAYOUT_MM, 0.25 * extent):
        return None
    return Resemblance(net, tuple(standard), fit, mirrored)


def is_template(points: Array, match: Resemblance | None) -> bool:
    """No real head is a sphere, exactly symmetric, or exactly a standard net. `points` are in mm."""
    if match and np.median(match.fit.errors) / match.fit.scale < 0.5:
        return True
    if len(points) < 8:
        return False
    centre, radius = fit_sphere(points)
    if np.median(np.abs(np.linalg.norm(points - centre, axis=1) - radius)) < 0.3:
        return True
    # Mirror partners are equally far from the centre, so their differences give the planes to try.
    centred = points - points.mean(axis=0)
    normals = [*np.linalg.svd(centred, full_matrices=False)[2], *np.eye(3)]
    if match:
        normals.append(match.fit.rotation[:, 0])
    for normal in normals:
        image = centred - 2 * np.outer(centred @ normal, normal)
        partner = cdist(image, centred).argmin(axis=1)
        if len(set(partner)) > len(points) / 2:
            errors = superpose(centred, centred[partner], mirror=True).errors
            if np.quantile(errors, 0.7) < 0.5:
                return True
    return False


def plausible_fiducials(fiducials: Mapping[str, Array], centre: Array, radius: float) -> bool:
    """Tell whether the three fiducials lie on the same head as the electrodes, and apart."""
    points = np.array([fiducials[name] for name in FIDUCIALS])
    distance = np.linalg.norm(points - centre, axis=1) / radius
    sides = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1) / radius
    return bool(((distance > 0.65) & (distance < 1.6)).all() and (sides > 0.9).all())


def fiducials_from_axes(points: Array) -> dict[str, Array] | None:
    """Return where the fiducials would be if the axes point right, forward and up; None if they cannot."""
    centre, radius = fit_sphere(points)
    top = unit(unit(points - centre).mean(axis=0))
    width, length = np.ptp(points[:, :2], axis=0)
    if top[2] < 0.7 or width > 1.08 * length:
        return None
    places: Sequence[tuple[float, ...]] = ((0, 0.95, -0.4), (-0.85, -0.05, -0.45), (0.85, -0.05, -0.45))
    return {name: centre + radius * np.array(place) for name, place in zip(FIDUCIALS, places, strict=True)}
