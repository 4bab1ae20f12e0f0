"""Describes what the imported cortisource offers. Each description gives a list of items for each subject."""

import dis
import inspect
import io
import json
import re
import typing
from collections import defaultdict
from collections.abc import Mapping
from contextlib import redirect_stdout, suppress
from enum import Enum
from functools import cached_property
from importlib import import_module
from pathlib import Path

import numpy as np

from cortisource import pipeline
from cortisource.cli import main

PINS = Path(__file__).parent / "pins"
PACKAGES = (
    *("", ".atlases", ".clinical", ".connectivity", ".headmodel", ".headmodel.electrodes"),
    *(".inverse", ".pipeline", ".recording", ".simulation", ".viz"),
)
_OPERATORS = ("__len__", "__iter__", "__getitem__", "__call__")


def write_pins(name, described):
    lines = (f"{subject}: {', '.join(items)}".rstrip() + "\n" for subject, items in described.items())
    (PINS / f"{name}.txt").write_text("".join(lines), "utf-8")


def read_pins(name):
    lines = (line.partition(":") for line in (PINS / f"{name}.txt").read_text("utf-8").splitlines())
    return {subject: items[1:].split(", ") if items else [] for subject, _, items in lines}


def lacking(released, present):
    """Return the released items that are not among the present ones, by subject."""
    gone = {key: [item for item in released[key] if item not in present.get(key, ())] for key in released}
    return {subject: items for subject, items in gone.items() if items or subject not in present}


def _shown(value):
    if inspect.isfunction(value):
        return "<function>"
    return repr(dict(value) if isinstance(value, Mapping) else value).replace(", ", ",")


def names():
    """Each package's ``__all__``."""
    return {f"cortisource{name}": import_module(f"cortisource{name}").__all__ for name in PACKAGES}


def api(exported):
    """The parameters and members of these names, and the members of the objects that they lead to.

    A class that is not exported goes by the way to it, as in ``pipeline.check().inputs``, so it may be moved
    or renamed. That way is read from the type annotations.
    """
    public, found = {}, {}
    for package, listed in exported.items():
        for name in listed:
            value = getattr(import_module(package), name, None)
            if name != "__version__" and not any(value is other for other in public.values()):
                public[f"{package}.{name}".removeprefix("cortisource.")] = value
    classes = [value for value in public.values() if isinstance(value, type)]

    def follow(path, hint, seen):
        for inner in typing.get_args(hint):
            follow(path, inner, seen)
        if isinstance(hint, type) and _is_ours(hint) and hint not in (*classes, *seen):
            add_members(path, hint, (*seen, hint))

    def add_function(path, function, seen):
        found[f"{path}()"] = parameters(function)
        follow(f"{path}()", _hints(function).get("return"), seen)

    def add_members(path, kind, seen):
        members = _members(kind)
        found.setdefault(f"{path}.*", []).extend(members)
        for name, member in members.items():
            if inspect.isroutine(member) and not isinstance(member, cached_property):
                add_function(f"{path}.{name}", getattr(kind, name), seen)
            elif getter := getattr(member, "fget", None) or getattr(member, "func", None):
                follow(f"{path}.{name}", _hints(getter).get("return"), seen)
            else:
                follow(f"{path}.{name}", _hints(kind).get(name), seen)

    for path, value in public.items():
        if isinstance(value, type) and issubclass(value, Enum):
            found[path] = [f"{member.name}={member.value}" for member in value]
        elif isinstance(value, type):
            if value is not pipeline.Settings and not issubclass(value, RuntimeError):
                found[f"{path}()"] = parameters(value)
            add_members(path, value, ())
        elif callable(value):
            add_function(path, value, ())
        elif value is not None:
            found[path] = [f"{key}={item}" for key, item in value.items()]
    return found


def parameters(function):
    """The parameters as Python prints them, without their annotations."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name == "self" or parameter.name.startswith("_"):
            continue
        if parameter.kind is parameter.KEYWORD_ONLY and not any(item[0] == "*" for item in found):
            found.append("*")
        name = str(parameter.replace(annotation=parameter.empty, default=parameter.empty))
        name += "/" * (parameter.kind is parameter.POSITIONAL_ONLY)
        found.append(name if parameter.default is parameter.empty else f"{name}={_shown(parameter.default)}")
    return found


def _is_ours(kind):
    return kind.__module__.startswith("cortisource")


def _hints(value):
    with suppress(NameError):  # a name that is imported for the type checker alone
        return typing.get_type_hints(value)
    return inspect.get_annotations(value)


def _members(kind):
    """Fields, attributes, properties and methods, without those that another library's class brings."""
    found = {}
    for base in filter(_is_ours, reversed(kind.__mro__)):
        found |= dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base))
        if inspect.isfunction(init := vars(base).get("__init__")):
            stored = (step.argval for step in dis.get_instructions(init) if step.opname == "STORE_ATTR")
            found = dict.fromkeys(stored) | found
    private = re.compile("_|model_(config|post_init)$")
    return {name: found[name] for name in found if name in _OPERATORS or not private.match(name)}


def commands():
    """Each command's flags, from its help. ``=`` marks those that take a value."""

    def help_of(*command):
        with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
            main([*command, "--help"])
        return re.sub(r"\x1b\[[\d;]*m", "", text.getvalue())

    def flags(text):
        return [flag + "=" * bool(value) for flag, value in re.findall(r"(?m)^  (--[\w-]+)( \S)?", text)]

    listed = re.findall(r"(?m)^    (\w+)", help_of())
    return {"cortisource": flags(help_of())} | {name: flags(help_of(name)) for name in listed}


def settings():
    """The keys of the settings file and of each section, with their defaults."""
    found = defaultdict(list)
    for key, value in pipeline.load_settings().as_json().items():
        if isinstance(value, dict) and value:
            found[f"[{key}]"] = [f"{name}={_shown(default)}" for name, default in value.items()]
        else:
            found["top level"].append(f"{key}={_shown(value)}")
    return dict(found)


def output(folder):
    """The files of an output folder, the columns of its tables, and the keys of its arrays and JSON."""
    found = defaultdict(dict)

    def add_keys(subject, value):
        if isinstance(value, list):
            for item in value:
                name = item.get("name", "") if isinstance(item, dict) else ""
                add_keys(f"{subject}[{name}]", item)
        elif isinstance(value, dict) and value:
            found[subject] |= value
            for key in value:
                if key != "settings":  # they have pins of their own
                    add_keys(f"{subject} {key}", value[key])

    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if not path.is_file() or ".cortisource" in name or re.match(r"patients/.*/.*/.*/.*/", name):
            continue
        found[f"{Path(name).parent.as_posix()}/"][path.name] = None
        if name.startswith("patients/"):  # the folder of a run in a batch is as that of any run
            continue
        if path.suffix == ".tsv":
            found[name] = path.read_text("utf-8").partition("\n")[0].split("\t")
        elif path.suffix == ".npz":
            with np.load(path) as saved:
                found[name] = list(saved)
        elif path.suffix == ".json":
            add_keys(name, json.loads(path.read_text("utf-8")))
    return {subject: list(items) for subject, items in found.items()}
