"""Zones that are typed: Brodmann areas with a side, and spheres."""

import re
from dataclasses import dataclass, replace

import numpy as np

from cortisource._text import fold, listing
from cortisource._types import HEMIS, Hemi
from cortisource.atlases.labels import brodmann_points
from cortisource.clinical.frames import SPACE_WORDS, Frame, ZoneSpace
from cortisource.clinical.zones import Region, Zone, of_patches
from cortisource.errors import InputError
from cortisource.headmodel import Head

_WORDS = {"lh": "left", "rh": "right"}
_SIDES: dict[str, tuple[Hemi, ...]] = {
    **dict.fromkeys(("left", "lh", "lt", "l"), ("lh",)),
    **dict.fromkeys(("right", "rh", "rt", "r"), ("rh",)),
    **dict.fromkeys(("both", "bilateral", "bilaterally"), HEMIS),
}
_AREA = r"bas?|brodmann?(?:['’]?s)?|broadmann?|areas?"
_AREA_FILLERS = re.compile(rf"{_AREA}|and|the|of|in|on|sides?|hemispheres?|[,;:&+/()\[\]._=-]")
_SPHERE_FILLERS = re.compile(
    r"\b(sphere|mm|mni|patient|scanner|space|ras|at|around|cent(re|er)e?d?|of|in|on|with|and|a)\b|[,;:=@()\[\]]"
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
# A radius that is named as one, or that comes before the centre.
_RADIUS = (
    rf"\b(?:radius|r)\b[ =:]*(?:of )?({_NUMBER})",
    rf"({_NUMBER})(?: mm)? radius\b",
    rf"^[a-z ]*({_NUMBER})(?: mm\b|(?=,? (?:sphere|at|around|cent)))",
)
_LARGEST_RADIUS_MM = 80.0
_DASHES = str.maketrans("−–—‐‑", "-----")


@dataclass(frozen=True)
class Areas:
    """Brodmann areas, each with its side."""

    name: str
    areas: tuple[tuple[Hemi, int], ...]

    def zone(self, head: Head) -> Zone:
        patches = head.patches
        each = {area: (patches.hemi == area[0]) & (patches.brodmann == area[1]) for area in self.areas}
        absent = _name([area for area, rows in each.items() if not rows.any()])
        inside = np.any(list(each.values()), axis=0)
        if not inside.any():
            raise InputError(self.name, f"no patch of this head lies in {absent}", "Give a mask or a sphere")
        zone = of_patches(head, inside, self.name, f"{_name(list(self.areas))}, by the atlas")
        return replace(zone, warnings=(f"No patch of this head lies in {absent}.",) if absent else ())


@dataclass(frozen=True)
class Sphere:
    """The radius is in millimetres of the head, also where the centre is in MNI space."""

    name: str
    centre: tuple[float, ...]
    radius: float
    space: ZoneSpace | None

    def region(self, frame: Frame, space: ZoneSpace | None) -> Region:
        space = self.space or space or ("mni" if frame.template else None)
        if space is None:
            cause = "the sphere's centre may be in the patient's scanner coordinates or in MNI"
            raise InputError(self.name, cause, "Give --zone-space patient or --zone-space mni")
        if space == "patient":
            frame.refuse_patient_space(self.name)
        centre = frame.maps(space)[0](np.array([self.centre]))[0]
        ball = np.argwhere(np.ones((21, 21, 21))) / 10 - 1
        place = ", ".join(f"{x:g}" for x in self.centre)
        return Region(
            name=self.name,
            description=f"a sphere of radius {self.radius:g} mm around {place} mm in {SPACE_WORDS[space]}",
            points=centre + self.radius * ball[np.linalg.norm(ball, axis=1) <= 1],
            contains=lambda asked: np.linalg.norm(asked - centre, axis=1) <= self.radius,
            quality={"space": space},
        )


def parse(text: str, name: str) -> Areas | Sphere | None:
    """Return what the text describes, or None if it is neither form. `name` is how errors refer to it."""
    text = fold(text).translate(_DASHES).strip("\"'“”‘’ ")
    if re.search(r"(?<![a-z])sphere(?![a-z])", text):
        return _sphere(text, name)
    if re.search(rf"(?<![a-z])([lr]?(?:{_AREA})|left|right|bilateral)(?![a-z])", text):
        return _areas(text, name)
    return None


def _areas(text: str, name: str) -> Areas:
    remedy = "Write Brodmann areas as 'left BA 20, 38' or 'left BA 20-22; right BA 38'"
    text = re.sub(r"(?<![a-z])([lr])ba", r"\1 ba", text)
    text = re.sub(r"(?<=\d) ?(?:-|to) ?(?:ba ?)?(?=\d)", "~", text)
    runs: list[tuple[bool, list[Hemi | int]]] = []  # sides and numbers, in turn
    for token in re.findall(r"\d+\.\d+|\d{1,3}(?:~\d{1,3})?|[a-z'’]+|\S", text):
        found: list[Hemi | int]
        if token in _SIDES:
            found = list(_SIDES[token])
        elif (ends := re.fullmatch(r"(\d+)(?:~(\d+))?", token)) and int(ends[1]) <= int(ends[2] or ends[1]):
            found = list(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
        elif _AREA_FILLERS.fullmatch(token):
            continue
        else:
            raise InputError(
                name, f"'{listing([token.replace('~', '-')])}' is no side or area number", remedy
            )
        if runs and runs[-1][0] == (token in _SIDES):
            runs[-1][1].extend(found)
        else:
            runs.append((token in _SIDES, found))
    if not runs or len(runs) % 2:
        raise InputError(name, "each Brodmann area needs a number and a side", remedy)
    sides, numbers = ([items for is_side, items in runs if is_side == wanted] for wanted in (True, False))
    pairs = {(h, int(n)) for hs, ns in zip(sides, numbers, strict=True) for h in HEMIS if h in hs for n in ns}
    if unknown := sorted({number for _, number in pairs} - set(np.unique(brodmann_points()[1]))):
        raise InputError(name, f"the atlas has no Brodmann area {listing(unknown)}", "Leave that out")
    return Areas(name, tuple(sorted(pairs)))


def _name(areas: list[tuple[Hemi, int]]) -> str:
    by_side = {side: [number for hemi, number in areas if hemi == h] for h, side in _WORDS.items()}
    return " and ".join(
        f"{side} Brodmann area{'s' * (len(numbers) > 1)} {listing(numbers, 50)}"
        for side, numbers in by_side.items()
        if numbers
    )


def _sphere(text: str, name: str) -> Sphere:
    remedy = "Write 'sphere X Y Z RADIUS' in mm, with decimal points, such as 'sphere -55 -10 -20 12.5'"
    text = re.sub(r"(?<=\d)mm", " mm", text.replace("mni152", "mni"))
    mni, patient = "mni" in text, bool(re.search("patient|scanner", text))
    if any(word.strip(",").count(",") == 1 and re.search(r"\d,\d", word) for word in text.split()):
        raise InputError(name, "a comma in the sphere may be a decimal sign or a separator", remedy)
    if text.count(" mm") > 2:  # a unit after each coordinate marks no radius
        text = text.replace(" mm", "")
    named = next(filter(None, (re.search(pattern, text) for pattern in _RADIUS)), None)
    rest = text[: named.start()] + " " + text[named.end() :] if named else text
    axes = re.findall(r"\b([xyz]) ?[=:]", rest)
    words = _SPHERE_FILLERS.sub(" ", re.sub(r"\b[xyz] ?[=:]", " ", rest)).split()
    words += [named[1]] if named else []
    numeric = len(words) == 4 and all(re.fullmatch(_NUMBER, word) for word in words)
    if not numeric or axes not in ([], ["x", "y", "z"]) or (mni and patient):
        raise InputError(name, "a sphere needs the three coordinates of its centre, and its radius", remedy)
    *centre, radius = map(float, words)
    if not 0 < radius <= _LARGEST_RADIUS_MM or max(map(abs, centre)) > 1e4:
        cause = f"a sphere of radius {radius:g} mm around {listing(f'{x:g}' for x in centre)} fits no head"
        raise InputError(name, cause, remedy)
    return Sphere(name, tuple(centre), radius, "mni" if mni else "patient" if patient else None)
