"""Finding a position for each channel, and catching a wrong file before any head is built."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from cortisource._text import listing
from cortisource._types import Array
from cortisource.errors import InputError
from cortisource.headmodel.electrodes import orientation
from cortisource.headmodel.electrodes.files import InScanner, read_positions
from cortisource.headmodel.electrodes.geometry import (
    FIDUCIALS,
    fit_sphere,
    head_frame,
    plane_layout,
    scalp_layout,
    unit,
)
from cortisource.headmodel.electrodes.model import Cap
from cortisource.recording import nets
from cortisource.recording.channels import electrode_key, is_bipolar
from cortisource.recording.events import is_file
from cortisource.recording.io.bids_electrodes import Declared
from cortisource.recording.model import Digitised

_MISPLACED_MM = 45.0
_CONTACTS_APART_MM, _WIDEST_IMPLANT_MM = (0.05, 30.0), 250.0
_OFF_THE_SCALP = ("sp1", "sp2", "pg1", "pg2")
_DIRECTIONS = dict(zip("RASLPI", np.r_[np.eye(3), -np.eye(3)], strict=True))


def find_electrodes(
    names: Sequence[str],
    *,
    source: str | Path | None = None,
    digitised: Digitised | None = None,
    bads: Collection[str] = (),
    intracranial: bool = False,
) -> Cap:
    """Return the positions of these channels, matched by name.

    Parameters
    ----------
    names : sequence of str
        The channels of a recording.
    source : path or str, optional
        An electrode file or the name of a standard net. It takes precedence over `digitised`.
    digitised : Digitised, optional
        The recording's own positions. With neither, the standard net is found from the names.
    bads : collection of str, optional
        Channels that get a position if there is one, and do not count against a file that lacks them.
    intracranial : bool, optional
        The channels are implanted contacts, whatever their names and the shape of their positions.

    Returns
    -------
    Cap
        The channels that have a position, in their given order, in mm.

    Examples
    --------
    >>> cap = find_electrodes([f"E{n}" for n in range(1, 257)])
    >>> cap.source, cap.positions.shape
    ('GSN-HydroCel-257', (256, 3))
    """
    if is_bipolar(names):
        raise InputError(
            "channels",
            f"they share no reference, as in a bipolar montage ({listing(names, 3)})",
            "Export the recording against one reference",
        )
    good = [name for name in names if name not in bads] or names
    if source is not None:
        return _cap(names, good, _read(source), intracranial)
    net = None if intracranial else nets.guess_net(names) or nets.guess_net(good)
    # Some writers fill in one dummy position for all channels, or give only a few.
    n_distinct = len({tuple(point) for point in digitised.positions.values()}) if digitised else 0
    if digitised and n_distinct >= max(3, len(good) / 2 if net else 0):
        return _cap(names, good, digitised, intracranial)
    if intracranial:
        raise InputError(
            "channels", "there are no positions of the contacts", "Give --electrodes a file of them"
        )
    if net is None:
        raise InputError(
            "channels",
            f"there are no positions, and the names ({listing(names, 5)}) are not those of a standard net",
            "Give --electrodes a file of positions or the name of the net",
        )
    cap = _cap(names, good, _read(net), False)
    assumed = (
        f"No electrode positions were given, so those of the standard net {net} were taken from the channel "
        "names. Check that this was the net; measured positions are more accurate."
    )
    return replace(cap, warnings=(assumed, *cap.warnings))


def whole_cap(source: str | Path) -> Cap:
    """Return every electrode of a file or a standard net, whatever was recorded."""
    found = _read(source)
    return _cap(list(found.positions), list(found.positions), found, False)


def _read(source: str | Path) -> Digitised:
    if is_file(str(source)) or (Path(source).suffix.lower() == ".mff" and Path(source).is_dir()):
        return read_positions(Path(source))
    name = nets.net_named(str(source))
    if name is None:
        close = difflib.get_close_matches(str(source), nets.net_names(), cutoff=0.5)
        raise InputError(
            source,
            "there is no such file or standard net",
            f"Check the path, or name a net such as {listing(close or [nets.HYDROCEL[256], '10-20'])}",
        )
    net = nets.standard_net(name)
    labels = nets.ten_five_labels() if name == nets.TEN_FIVE else net.positions
    return _Standard({label: net.positions[label] for label in labels}, net.fiducials, name)


class _Standard(Digitised):
    """The positions of a standard net, which need no checks of their origin."""


def _cap(names: Sequence[str], good: Sequence[str], found: Digitised, intracranial: bool) -> Cap:
    source, warnings, notes = found.source, list(found.warnings), []
    standard = isinstance(found, _Standard)
    declared = found if isinstance(found, Declared) else Declared({})
    if standard and intracranial:
        raise InputError(
            source, "it is a scalp net, and the channels are intracranial", "Give their positions"
        )
    known = (
        dict(found.positions) if standard else _usable(found, intracranial or declared.intracranial, warnings)
    )
    if standard and source == nets.TEN_FIVE:
        keys = set(map(electrode_key, names))
        known |= {label: p for label, p in nets.beyond_ten_five().items() if electrode_key(label) in keys}
    labels = list(known)
    rows = nets.assign(names, labels)
    points = np.array(list(known.values()))
    match = orientation.resemblance(known) if len(rows) >= 3 and not intracranial else None
    named = match is not None and 2 * len(match.names) >= len(points)
    # The table of an intracranial study may be that of its scalp electrodes.
    intracranial = intracranial or (declared.intracranial and not named)
    domed = not intracranial and orientation.is_dome(points)
    shaped = domed and (bool(found.fiducials) or not orientation.is_too_small(points))
    scalp = len(rows) >= 3 and (standard or named or shaped)
    renamed = [
        f"{name} = {labels[i]}" for name, i in rows.items() if electrode_key(name) != electrode_key(labels[i])
    ]
    if renamed:
        notes.append(f"Channels were matched by their number on the net: {listing(renamed, 6)}.")
    if scalp and (near := _stand_ins(names, labels, rows)):
        pairs = listing(f"{name} at {labels[i]}" for name, i in near.items())
        notes.append(f"Electrodes outside the 10-10 system were put at its nearest places: {pairs}.")
        rows = {name: (rows | near)[name] for name in names if name in rows or name in near}
    placed = sum(name in rows for name in good)
    if len(rows) < 3 or (scalp and placed < len(good) / 2):
        raise InputError(
            source,
            f"only {placed} of the {len(good)} channels are in it: it has {listing(labels, 5)}, and the "
            f"recording has {listing([name for name in good if name not in rows], 5)}",
            "Give --electrodes the positions of this recording, under the same names",
        )
    unlike = match is None and not standard and not intracranial
    if unlike and len(labels) >= 8 and nets.guess_net(labels) == nets.TEN_FIVE:
        raise InputError(
            source,
            "its names are those of the 10-20 system, but its positions are not where that system has them",
            "Check that names and rows belong together and that all three coordinates are there",
        )
    missing = tuple(name for name in names if name not in rows)
    if lacking := [name for name in missing if name in good]:
        warnings.append(f"{len(lacking)} channels have no position: {listing(lacking)}.")
    if scalp and (inside := [name for name in lacking if electrode_key(name) in _OFF_THE_SCALP]):
        notes.append(f"{listing(inside)}: sphenoidal and nasopharyngeal electrodes are not on the scalp.")
    used = list(rows.values())

    if not scalp:
        if not intracranial:
            notes.append("The positions do not have the shape of a scalp and are taken as intracranial.")
        positions = (
            _contact_unit(points, declared.millimetres, warnings) * points[used] @ _to_ras(declared.axes)
        )
        if declared.axes not in (None, "RAS"):
            warnings.append(
                f"The axes of the contacts are declared as {declared.axes}, and were turned to RAS."
            )
        return Cap(
            names=tuple(rows),
            positions=positions,
            layout=plane_layout(positions),
            source=source,
            template=False,
            intracranial=True,
            oriented_by="axes",
            fiducials={},
            given=positions,
            missing=missing,
            notes=tuple(notes),
            warnings=tuple(warnings),
        )

    centre, radius = _sphere(points, match)
    fiducials, oriented_by = _orient(found, points, match, centre, radius, warnings)
    millimetres = orientation.scalp_unit(radius)
    scale = millimetres or orientation.HEAD_RADIUS / radius
    template = standard or orientation.is_template(scale * points, match)
    if not millimetres and not template:
        warnings.append(
            f"The positions are not in m, cm or mm (radius {radius:.3g}), so their size is fitted."
        )
    if millimetres and declared.millimetres not in (None, millimetres):
        warnings.append("The unit that is declared for the positions fits no head, so their size decided.")
    if oriented_by == "names" and not template:
        notes.append(
            "The measured cap has no fiducials. If it was worn askew, a fit shows only part of that."
        )
    to_head = head_frame({name: scale * point for name, point in fiducials.items()})
    positions = apply_affine(to_head, scale * points[used])
    if (
        match
        and not standard
        and (far := np.array(match.names)[match.fit.errors / match.fit.scale > _MISPLACED_MM]).size
    ):
        warnings.append(
            f"{listing(far)}: over {_MISPLACED_MM:g} mm from their usual place. Are labels swapped?"
        )
    return Cap(
        names=tuple(rows),
        positions=positions,
        layout=scalp_layout(positions, apply_affine(to_head, scale * centre)),
        source=source,
        template=template or not millimetres,
        intracranial=False,
        oriented_by=oriented_by,
        fiducials={name: apply_affine(to_head, scale * fiducials[name]) for name in FIDUCIALS},
        given=positions if oriented_by == "fiducials" else scale * points[used] @ _nearest_axes(to_head).T,
        landmarks=_landmarks({name: labels[i] for name, i in rows.items()}, match),
        to_mri=np.linalg.inv(to_head) if isinstance(found, InScanner) and scale == 1 else None,
        missing=missing,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _stand_ins(names: Sequence[str], labels: Sequence[str], rows: Mapping[str, int]) -> dict[str, int]:
    """Find places for T1 and its like. They are never shared, since two signals at one place contradict."""
    free = {electrode_key(label): i for i, label in enumerate(labels) if i not in rows.values()}
    wanted = {name: nets.STAND_INS.get(electrode_key(name), "").lower() for name in names if name not in rows}
    return {name: free.pop(key) for name, key in wanted.items() if key and key in free}


def _contact_unit(points: Array, declared: float | None, warnings: list[str]) -> float:
    if declared and _CONTACTS_APART_MM[0] <= declared * orientation.spacing(points) <= _CONTACTS_APART_MM[1]:
        return declared
    if declared:
        warnings.append(
            "The unit that is declared for the positions fits no implant, so their spacing decided."
        )
    return orientation.implant_unit(points)


def _usable(found: Digitised, intracranial: bool, warnings: list[str]) -> dict[str, Array]:
    """Leave out the points that cannot be electrodes: those far from the rest, or several in one place."""
    labels = np.array(list(found.positions))
    points = np.array(list(found.positions.values()), dtype=np.float64).reshape(-1, 3)
    wrong = ~(np.abs(points) < 1e9).all(axis=1)
    points[wrong] = 0.0
    # Two names for one place, such as T3 and T7, are common. More mean "not measured".
    wrong |= KDTree(points).query_ball_point(points, 0, return_length=True) > 2
    if (~wrong).sum() >= 3:
        # A depth electrode can lie far from a dense grid.
        declared = found.millimetres if isinstance(found, Declared) else None
        least = _WIDEST_IMPLANT_MM / _contact_unit(points[~wrong], declared, []) if intracranial else 0.0
        wrong[~wrong] = orientation.strays(points[~wrong], least)
    if not intracranial and orientation.is_dome(points[~wrong]):
        centre, radius = fit_sphere(points[~wrong])
        wrong |= np.abs(np.log(np.maximum(np.linalg.norm(points - centre, axis=1) / radius, 1e-9))) > np.log(
            1.7
        )
    if (~wrong).sum() < 3:
        raise InputError(found.source, "it has fewer than 3 distinct positions", "Give the complete file")
    if wrong.any():
        warnings.append(f"Positions that cannot be on the same head were ignored: {listing(labels[wrong])}.")
    return dict(zip(labels[~wrong].tolist(), points[~wrong], strict=True))


def _sphere(points: Array, match: orientation.Resemblance | None) -> tuple[Array, float]:
    """A few electrodes say little about a sphere; the net that they belong to says more."""
    if match is None or orientation.is_dome(points):
        return fit_sphere(points)
    centre, radius = fit_sphere(np.array(list(nets.standard_net(match.net).positions.values())))
    return match.fit.apply(centre), match.fit.scale * radius


def _orient(
    found: Digitised,
    points: Array,
    match: orientation.Resemblance | None,
    centre: Array,
    radius: float,
    warnings: list[str],
) -> tuple[Mapping[str, Array], Literal["fiducials", "names", "axes"]]:
    """Return the fiducials, measured or estimated, after checking them and the names against each other."""
    source = found.source
    mirrored = "Check the sign of each axis: one was probably negated, or two were swapped"
    if match and match.mirrored:
        raise InputError(
            source, "the cap is mirrored: by the names, its left and right are swapped", mirrored
        )
    if len(found.fiducials) == 3 and orientation.plausible_fiducials(found.fiducials, centre, radius):
        frame = head_frame(found.fiducials)
        if match:
            angle = Rotation.from_matrix(frame[:3, :3] @ head_frame(match.fiducials)[:3, :3].T).magnitude()
            if np.rad2deg(angle) > 45:
                raise InputError(
                    source,
                    f"its fiducials are turned by {np.rad2deg(angle):.0f}° against its electrode names",
                    "Check that LPA and RPA are not swapped or mirrored, or remove the fiducials",
                )
        elif (unit(points - centre) @ frame[2, :3]).mean() < 0:
            raise InputError(source, "the cap is mirrored, or its LPA and RPA are swapped", mirrored)
        return found.fiducials, "fiducials"
    if len(found.fiducials) == 3:
        warnings.append(
            "The fiducials are not on the same head as the electrodes (another unit?) and were ignored."
        )
    if match:
        return match.fiducials, "names"
    axes = found.axes if isinstance(found, Declared) else None
    to_ras = _to_ras(axes)
    if np.linalg.det(to_ras) < 0:
        raise InputError(source, f"the cap is mirrored: its axes are declared as {axes}", mirrored)
    if (fiducials := orientation.fiducials_from_axes(points @ to_ras)) is None:
        raise InputError(
            source,
            "it has neither fiducials nor standard names to tell where the nose is, and its axes do not "
            + (f"point as declared ({axes})" if axes else "point right, forward and up"),
            "Add rows for Nasion, LPA and RPA",
        )
    taken = (
        f"the axes were taken as declared ({axes})" if axes else "x was taken to point right and y forward"
    )
    warnings.append(
        f"The electrodes have neither fiducials nor standard names, so {taken}. "
        "A mirrored or reversed cap would go unnoticed: check the picture, or add fiducials."
    )
    return {name: to_ras @ point for name, point in fiducials.items()}, "axes"


def _to_ras(axes: str | None) -> Array:
    """Return the directions of x, y and z as rows."""
    return np.array([_DIRECTIONS[letter] for letter in axes or "RAS"])


def _nearest_axes(to_head: Array) -> Array:
    """Return the exchange of axes that comes nearest to this rotation."""
    turns = np.rint(Rotation.create_group("O").as_matrix())
    return turns[np.einsum("nij,ij->n", turns, to_head[:3, :3]).argmax()]


def _landmarks(label_of: Mapping[str, str], match: orientation.Resemblance | None) -> dict[str, Array]:
    """Return the MNI position of the electrodes that sit at places of the 10-20 system."""
    if match is None:
        return {}
    size = next((size for size, net in nets.HYDROCEL.items() if net == match.net), None)
    if size:
        # The other equivalents are the nearest sensors to a place, up to 2 cm away; the vertex is measured.
        numbers = nets.hydrocel_numbers(list(label_of.values()), size)
        label_of = {name: "Cz" for name, label in label_of.items() if numbers.get(label) == size + 1}
    elif nets.guess_net(match.names) != nets.TEN_FIVE:
        return {}
    places = nets.positions_on(nets.TEN_FIVE, list(label_of.values()))
    return {name: places[label] for name, label in label_of.items() if label in places}
