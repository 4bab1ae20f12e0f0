"""From a TOML file and flags to checked settings."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from cortisource._options import Options, correction
from cortisource._text import listing, read_text, suggest
from cortisource.errors import InputError, Problems
from cortisource.pipeline.analyses import ANALYSES, SECTIONS
from cortisource.pipeline.settings import keys
from cortisource.pipeline.settings.keys import HEAD_SOURCES, PATH_KEYS, T1_OPTIONS, Settings, flag
from cortisource.recording.events import EVENT_FILE, is_file
from cortisource.recording.nets import net_named

_ZONE_FILE = re.compile(r"\.(nii|mgz|mgh|label|img|hdr|gii|annot|gz)$", re.IGNORECASE)


def load_settings(file: str | PathLike[str] | None = None, /, **flags: Any) -> Settings:
    """Read and check the settings of a run.

    Parameters
    ----------
    file
        A TOML file, whose paths count from its folder.
    **flags
        Settings that win over the file's. None is not given, and a head replaces the file's head.

    Returns
    -------
    Settings
        For `check`, `run` and `build_head`.

    Examples
    --------
    >>> load_settings(template=True, eeg="night.edf", out="p07", sync={"seconds": 60}).head_source
    'template'
    """
    settings, errors = salvage_settings(file, flags)
    problems = Problems()
    for _, error in errors:
        problems.add(error)
    problems.raise_any()
    return settings


def salvage_settings(
    file: str | PathLike[str] | None, flags: Mapping[str, Any]
) -> tuple[Settings, list[tuple[str, InputError]]]:
    """Return the settings that are right, and each mistake with the key that it spoils."""
    flags = {key: value for key, value in flags.items() if value is not None}
    errors: list[tuple[str, InputError]] = []
    text, warnings = ("", ()) if file is None else read_text(Path(file))
    values = {} if file is None else parse_toml(text, Path(file), errors)
    if any(flags.get(key) for key in HEAD_SOURCES):
        # A finished head has had its masks already.
        replaced = (*HEAD_SOURCES, *((*T1_OPTIONS, "charm") if flags.get("head") else ()))
        values = {key: value for key, value in values.items() if key not in replaced}
    for key, value in flags.items():
        if isinstance(value, Mapping) and isinstance(values.get(key), Mapping):
            value = {**values[key], **value}
        values[key] = str(value) if isinstance(value, PathLike) else value

    def origin(key: str) -> str:
        return flag(key) if key in flags or file is None else str(file)

    def validated(model: type[Options], given: Any, section: str | None) -> Any:
        try:
            return model.model_validate(given)
        except ValidationError as error:
            wrong = {str(d["loc"][0]) if d["loc"] else "": d for d in error.errors()}
        for key, detail in wrong.items():
            meant = section or [*get_close_matches(key, model.model_fields, 1), key][0]
            errors.append((meant, _explain(detail, model, section, origin(section or key))))
        with suppress(ValidationError, AttributeError):
            return model.model_validate({key: value for key, value in given.items() if key not in wrong})
        return model()

    sections = {name: validated(kind, values.pop(name, {}), name) for name, kind in SECTIONS.items()}
    settings = validated(Settings, values, None)
    for name in settings.analyses or ():
        if name not in ANALYSES:
            cause = f"there is no analysis '{listing([name])}'"
            errors.append(("analyses", InputError(origin("analyses"), cause, suggest(name, ANALYSES))))
    settings._sections, settings._warnings = sections, warnings
    return settings, errors


def parse_toml(text: str, path: Path, errors: list[tuple[str, InputError]]) -> dict[str, Any]:
    """Return the unchecked keys, with paths from the file's folder. Unreadable ones go into `errors`."""
    try:
        values = _plain_keys(tomllib.loads(text), path)
    except RecursionError:
        raise InputError(
            path, "its brackets are nested too deeply", "Check that this is the file you meant"
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(path, f"it is not TOML: {error}", _toml_remedy(text, str(error))) from None
    for key in (*PATH_KEYS, *keys.FILE_OR_NAME_KEYS):
        if not isinstance(value := values.get(key), str) or not value.strip():
            continue
        if not value.isprintable() and re.search(r"[\x00-\x1f]", value):
            cause = f"{key} has a backslash that TOML reads as a control character"
            errors.append((key, InputError(path, cause, "Write the path with / between its folders")))
            del values[key]
            continue
        value = value.strip()
        beside = path.parent / (Path(value).expanduser() if value.startswith("~/") else value)
        values[key] = str(beside) if is_path(key, value) or is_file(str(beside)) else value
    return values


def is_path(key: str, value: str) -> bool:
    """Tell a path, also one that leads nowhere, from the name of a net, of marks or of a zone."""
    if key in ("resection", "onset_zone"):
        return bool(_ZONE_FILE.search(value))
    if key in ("events", "seizures"):
        return bool(EVENT_FILE.search(value))
    return key in PATH_KEYS or (net_named(value) is None and bool(re.search(r"[/\\]|\.[a-zA-Z]+$", value)))


def _plain_keys(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """A key may be spelled as its flag is, and in any case."""
    plain: dict[str, Any] = {}
    for written, value in table.items():
        key = written.strip().lower().replace("-", "_")
        if key in plain:
            raise InputError(path, f"'{listing([key])}' is set twice", "Remove one")
        plain[key] = _plain_keys(value, path) if isinstance(value, dict) else value
    return plain


def _toml_remedy(text: str, message: str) -> str:
    number = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    for pattern, remedy in (
        ("[“”‘’„]", 'Replace the curly quotes with straight ones (")'),
        ("\u00a0", "Replace the no-break space with a plain one"),
        (r"\\", "Write paths with / between their folders"),
        (r"=\s*-?\d+,\d", "Write numbers with a decimal point"),
        (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case"),
    ):
        if re.search(pattern, line):
            return remedy
    return 'Write each setting once, as key = "text", key = 1.5 or key = true'


def _explain(detail: ErrorDetails, model: type[Options], section: str | None, source: str) -> InputError:
    key = str(detail["loc"][0]) if detail["loc"] else ""
    name = listing([".".join(filter(None, (section, key)))])
    if detail["type"] == "model_type":
        return InputError(source, f"{name} is a section, not a value", f"Write [{name}] above its settings")
    if detail["type"] != "extra_forbidden":
        return InputError(source, f"{name} is {listing([repr(detail['input'])])}", correction(detail["msg"]))
    homes = [f"under [{n}]" for n, kind in SECTIONS.items() if key in kind.model_fields]
    homes += ["above the first [section]"] * (key in Settings.model_fields)
    known = [*model.model_fields, *(() if section else SECTIONS)]
    remedy = f"Move it {homes[0]}" if homes else suggest(key, known)
    return InputError(source, f"there is no setting '{name}'", remedy)
