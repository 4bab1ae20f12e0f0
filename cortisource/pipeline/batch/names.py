"""Patient IDs, recording names and Engel classes as people write them."""

import hashlib
import re
import unicodedata

from cortisource._text import fold, is_missing, listing
from cortisource.errors import InputError

MOST_CHARACTERS = 100
_PLAIN = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
_ENGEL = re.compile(
    r"(?:engel[ :-]*)?(?:(?:class|klasse|classe)[ :]*)?(iv|i{1,3}|[1-4])(?:[.,]0+|[ .-]*([a-d]))?"
)
_SUBCLASSES = {"I": "abcd", "II": "abcd", "III": "ab", "IV": "abc"}
_NO_OUTCOME = ("?", "unknown", "pending", "not operated", "no surgery")


def clean_name(text: str, kind: str, source: str) -> str:
    """Return an ID or a name in the one form in which it is shown."""
    name = " ".join(unicodedata.normalize("NFC", text).split())
    if not name:
        raise InputError(source, f"it has no {kind}", "Give one for every recording")
    if not name.isprintable() or len(name) > MOST_CHARACTERS:
        cause = f"the {kind} '{listing([name])}' has a control character or over {MOST_CHARACTERS} characters"
        raise InputError(source, cause, "Give a short pseudonym")
    return name


def folder_name(name: str) -> str:
    """Return a name that any file system takes, without a dot. Names that `fold` tells apart stay apart."""
    if _PLAIN.fullmatch(name) and not _WINDOWS_DEVICE.fullmatch(name):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9]+", "-", letters)[:40].strip("-") or "id"
    return f"{stem}~{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:12]}"


def engel_class(text: str, source: str) -> str | None:
    """Return a class such as ``I`` or ``IIB``, or None for a cell that gives no outcome."""
    plain = fold(text)
    if is_missing(plain) or plain in _NO_OUTCOME:
        return None
    if match := _ENGEL.fullmatch(plain):
        number, subclass = match[1], match[2] or ""
        roman = list(_SUBCLASSES)[int(number) - 1] if number.isdigit() else number.upper()
        if subclass in _SUBCLASSES[roman]:
            return roman + subclass.upper()
    remedy = "Write I to IV or 1 to 4, with or without the subclass, or leave it empty"
    raise InputError(source, f"'{listing([text])}' is not an Engel class", remedy)
