"""Keeps the patient's name and birth date, as a header gives them, out of marks and conditions."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime

import mne

# Marks must keep their meaning, also for a patient called Sharp or a header that says "spike study".
_CLINICAL = re.compile(
    r"(?i)sz|bad|boundary|edge|new|segment|comment|stimulus|time|eeg|spikes?|spk|sharp|waves?|ieds?|epilep\w*"
    r"|seizures?|(inter)?ictal|onset|start|begin|end|offset|stop|left|right|not|non|rec|recording|no"
)
_DATE = re.compile(r"\d{1,4}[-./](?:\d\d?|[A-Za-z]{3})[-./]\d{1,4}|\d{8}")
_DATE_FORMS = (
    *(f"%Y{s}%m{s}%d" for s in ("-", "/", ".", "")),
    *(f"{a}{s}{b}{s}{y}" for y in ("%Y", "%y") for a, b in (("%d", "%m"), ("%m", "%d")) for s in "./-"),
    *(f"%d{s}{month}{s}%Y" for month in ("%b", "%B") for s in "- "),
)


def blanker(*texts: str, born: date | None = None) -> Callable[[str], str]:
    """Return a function that blanks the words and the dates of these texts, the dates in any usual form."""
    text = " ".join(texts)
    dates = _DATE.findall(text)
    words = [w for w in re.findall(r"[^\W\d_]{2,}", _DATE.sub(" ", text)) if not _CLINICAL.fullmatch(w)]
    spelt = [day.strftime(form) for day in filter(None, (born, *_days(dates))) for form in _DATE_FORMS]
    unpadded = [re.sub(r"(?<!\d)0(?=\d\D)", "", day) for day in spelt]
    secrets = sorted({*words, *dates, *spelt, *unpadded}, key=len, reverse=True)
    if not secrets:
        return str
    pattern = re.compile(rf"(?<![^\W_])({'|'.join(map(re.escape, secrets))})(?![^\W_])", re.IGNORECASE)
    return lambda label: pattern.sub("…", label)


def blanker_of(info: mne.Info) -> Callable[[str], str]:
    """Return `blanker` for what MNE has read of the patient."""
    subject = info["subject_info"] or {}
    names = (str(subject.get(f"{part}_name") or "") for part in ("first", "middle", "last"))
    return blanker(*names, born=subject.get("birthday"))


def _days(texts: Sequence[str]) -> set[date]:
    days = set()
    for text in texts:
        for form in _DATE_FORMS:
            with suppress(ValueError):
                days.add(datetime.strptime(text, form).date())
    return days
