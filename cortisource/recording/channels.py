"""Channel names: which electrode a label means, and which labels are not EEG."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from cortisource._text import fold

VERTEX_REFERENCE = "vref"

_SYNONYMS = {
    "t3": "t7",
    "t4": "t8",
    "t5": "p7",
    "t6": "p8",
    "o9": "i1",
    "o10": "i2",
    "vertexreference": VERTEX_REFERENCE,
    "vertex": VERTEX_REFERENCE,
    "lm": "m1",
    "rm": "m2",
}
_FIDUCIALS = {
    "nasion": ("nasion", "nas", "fidnz", "nz", "na"),
    "lpa": ("lpa", "fidt9", "leftperiauricularpoint", "leftpreauricular", "leftear", "left"),
    "rpa": ("rpa", "fidt10", "rightperiauricularpoint", "rightpreauricular", "rightear", "right"),
}
_COMMON_REFERENCE = re.compile(r"ref\d?|le|ar|av|avg|ave|avr|car|org|g2|gnd|cms|vref|a1a2|m1m2|a12")
_TEN_FIVE = re.compile(
    r"(n|fp|afp?|aff|f|ffc|fft|fcc?|ftt?|c|t|ccp|ttp|cpp?|tpp?|p|ppo|poo?|oi?|i|a|m)(z|\d\d?h?)"
)
_NOT_EEG = re.compile(
    r"e[ck]g|eog|emg|^(exg|erg|aux|misc|bio|dc ?\d|stim|sti ?\d{3}|trig|resp|pleth|puls|photic|flash"
    r"|spo2|sao2|etco2|osat"
    r"|gsr|temperature|thor|abd|chest|chin|snor|airflow|accel|gyro|event|marker|mkr ?\d|status|\$)"
    r"|^(loc|roc|heo|veo|hr|pr|eda|temp|flow|mark|mkr|sti|e|gnd|ground|ibi|bursts|suppr)([-+]|-ref|-[am][12])?$"
)


def _unpadded(name: str) -> str:
    return fold(name.replace("\0", " ")).strip(" ._")


def _hyphenated(label: str) -> str:
    """Write ``Fp1_F7``, ``Fp1:F7`` and ``Fp1F7`` as ``Fp1-F7``. ``T3/T7`` is one electrode with two names."""
    place = _TEN_FIVE.pattern
    found = re.fullmatch(rf"(?i)(?:eeg[ _:]*)?(?P<plus>{place})[ _:/]?(?P<minus>{place})", label)
    if not found:
        return label
    plus, minus = found["plus"], found["minus"]
    return plus if _plain(plus.lower()) == _plain(minus.lower()) else f"{plus}-{minus}"


def _split(name: str) -> tuple[str, str]:
    """Return the electrode and the reference of a label; the reference is empty if it names none."""
    label = re.sub(r"^(eeg|ecog|seeg|pol)[ _:-]+(?=\S)|^eeg(?=[\da-z])", "", _unpadded(name))
    label = _hyphenated(label)
    label = re.sub(r"(?<=\w)[ _]ref$|(?<=ref)-\d+$", "", label)
    electrode, _, reference = label.replace("–", "-").partition("-")
    if reference.strip().isdigit() and not electrode.strip().isdigit():
        # LT-3 is a contact. F3-0 is how MNE numbers a repeated label, which the readers undo.
        electrode, reference = label, ""
    return _plain(electrode), _plain(re.sub(r"^\s*eeg ", "", reference))


def _plain(label: str) -> str:
    label = re.sub(r"(?<=\d)[-_ .]+(?=\d)", "/", label)
    label = re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"[-_ .+]", "", label))
    return _SYNONYMS.get(label, label)


@lru_cache(maxsize=8192)
def electrode_key(name: str) -> str:
    """Return what all spellings of an electrode share: ``EEG FC5-REF`` and ``Fc5.`` give ``fc5``."""
    electrode, reference = _split(name)
    return f"{electrode}-{reference}" if reference and not _is_reference(electrode, reference) else electrode


def _is_reference(electrode: str, suffix: str) -> bool:
    """Tell ``Fp1-F7`` and ``LT1-LT2`` from a name that merely has a hyphen, such as ``L-Hip1``."""
    contacts = all(re.search(r"\d$", part) for part in (electrode, suffix))
    return bool(contacts or _COMMON_REFERENCE.fullmatch(suffix) or is_ten_five(electrode))


def is_ten_five(key: str) -> bool:
    """Tell whether a key has the form of a name of the 10-20 system or its extensions."""
    return bool(_TEN_FIVE.fullmatch(key))


def electrode_number(name: str) -> int | None:
    """Return 17 for ``17``, ``E17``, ``EEG 017`` and ``Ch17``."""
    match = re.fullmatch(r"(?:e|ch|chan|channel|#)?(\d{1,6})", electrode_key(name), re.ASCII)
    return int(match[1]) if match else None


def fiducial_name(name: str) -> str | None:
    """Return ``nasion``, ``lpa`` or ``rpa`` for any usual spelling of them."""
    key = electrode_key(name)
    return next((fiducial for fiducial, spellings in _FIDUCIALS.items() if key in spellings), None)


def is_eeg(name: str) -> bool:
    """Tell whether a label can be an EEG electrode, as opposed to ECG, EOG, EMG and other sensors."""
    label = re.sub(r" ?- ?", "-", re.sub(r"^(eeg|pol)[ _]", "", _unpadded(name)))
    return bool(re.search(r"[^\W_]", label)) and not _NOT_EEG.search(label)


def is_ecg(name: str) -> bool:
    """Tell whether a label names the electrocardiogram."""
    return bool(re.search(r"e[ck]g", fold(name)))


def other_references(names: Sequence[str]) -> list[str]:
    """Return the channels whose label names another reference than most do, as in a bipolar montage."""
    references = [r if r and _is_reference(e, r) else "" for e, r in map(_split, names)]
    references = ["" if re.fullmatch(r"ref\d?", reference) else reference for reference in references]
    usual = Counter(references).most_common(1)[0][0] if names else ""
    return [name for name, r in zip(names, references, strict=True) if r and r != usual]


def electrode_pair(name: str) -> tuple[str, str]:
    """Return ``Fp1`` and ``F7`` for ``EEG Fp1-F7``. The second is empty where it is a common reference."""
    parts = [
        re.sub(r"(?i)^(eeg|pol)[ _:]+", "", part.strip(" ._\0"))
        for part in re.split("[-–]", _hyphenated(name.strip(" ._\0")))
    ]
    electrode, reference = _split(name)
    if len(parts) < 2 or not reference or not _is_reference(electrode, reference):
        return name, ""
    parts = parts[1:] if fold(parts[0]) == "eeg" and len(parts) > 2 else parts
    return parts[0], "" if _COMMON_REFERENCE.fullmatch(reference) else parts[1]


def is_bipolar(names: Sequence[str]) -> bool:
    """Tell whether so many channels have references of their own that there is no common one."""
    return len(other_references(names)) > len(names) / 3


def match_names(wanted: Sequence[str], known: Sequence[str]) -> dict[str, int]:
    """Return the index in `known` of each wanted name that means exactly one of them.

    Equal spelling comes first, then equal `electrode_key`, then equal `electrode_number`. No known name is
    given out twice.
    """
    found: dict[str, int] = {}
    for form in (str, fold, electrode_key, electrode_number):
        taken = set(found.values())
        free = [(form(name), index) for index, name in enumerate(known) if index not in taken]
        asking = [(form(name), name) for name in wanted if name not in found]
        offers, requests = Counter(key for key, _ in free), Counter(key for key, _ in asking)
        index_of = dict(free)
        for key, name in asking:
            if key is not None and offers[key] == requests[key] == 1:
                found[name] = index_of[key]
    return {name: found[name] for name in wanted if name in found}
