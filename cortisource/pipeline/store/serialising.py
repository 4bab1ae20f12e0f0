"""Values as JSON and arrays, without pickles: what the cache stores, and what it compares."""

import hashlib
import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from cortisource._types import Array

_SEQUENCES = {"list": list, "tuple": tuple}


class UnpackableError(TypeError):
    """A value is of a kind that cannot be stored."""


class Packer:
    """Turns a value into a tree for JSON. Its arrays and the images of its pictures are set aside."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.pictures: dict[str, bytes] = {}

    def pack(self, value: Any) -> Any:
        """Return the tree. Equal values have equal trees, and an array is named by its content."""
        if isinstance(value, np.ndarray | np.generic):
            return {
                "scalar" if isinstance(value, np.generic) else "array": self._set_aside(np.asarray(value))
            }
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, bytes):
            return {"bytes": self._set_aside(np.frombuffer(value, np.uint8))}
        if isinstance(value, Mapping):
            return {"dict": [[self.pack(key), self.pack(item)] for key, item in value.items()]}
        if (kind := type(value)) in _SEQUENCES.values():
            return {kind.__name__: [self.pack(item) for item in value]}
        if isinstance(value, pd.DataFrame):
            columns = {name: (_cells(column), str(column.dtype)) for name, column in value.items()}
            return {"table": self.pack(columns)}
        tree = {}
        for name in _field_names(kind):
            item = getattr(value, name)
            if name == "png" and self.pictures.setdefault(value.name, item) == item:
                tree[name] = {"picture": value.name}
            else:
                tree[name] = self.pack(item)
        return {"class": f"{kind.__module__}:{kind.__qualname__}", "fields": tree}

    def _set_aside(self, array: Array) -> str:
        if array.dtype.hasobject:
            raise UnpackableError("an array of objects")
        found = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
        found.update(array.tobytes())
        self.arrays[found.hexdigest()] = array
        return found.hexdigest()


def unpack(tree: Any, arrays: Mapping[str, Array], picture: Callable[[str], bytes]) -> Any:
    """Return the value of a tree. No module is imported and no constructor is run."""

    def value(node: Any) -> Any:
        match node:
            case {"array": name}:
                return np.array(arrays[name])
            case {"scalar": name}:
                return arrays[name][()]
            case {"bytes": name}:
                return arrays[name].tobytes()
            case {"picture": name}:
                return picture(name)
            case {"dict": pairs}:
                return {value(key): value(item) for key, item in pairs}
            case {"list": items}:
                return [value(item) for item in items]
            case {"tuple": items}:
                return tuple(map(value, items))
            case {"table": columns}:
                return pd.DataFrame(
                    {name: pd.Series(own, dtype=kind) for name, (own, kind) in value(columns).items()}
                )
            case {"class": name, "fields": parts}:
                module, _, name = name.partition(":")
                kind: Any = vars(sys.modules[module])[name]
                parts = {field: value(parts[field]) for field in _field_names(kind)}
                if issubclass(kind, BaseModel):
                    return kind.model_construct(**parts)
                if not is_dataclass(kind):
                    return tuple.__new__(kind, parts.values())
                made = object.__new__(kind)  # type: ignore[arg-type]
                for field, item in parts.items():
                    object.__setattr__(made, field, item)
                return made
        return node

    return value(tree)


def digest(value: Any) -> str:
    """Return the SHA-256 of a value's content."""
    packer = Packer()
    tree = packer.pack(value)
    found = hashlib.sha256(json.dumps(tree).encode())
    for image in packer.pictures.values():
        found.update(image)
    return found.hexdigest()


def _cells(column: pd.Series) -> Any:
    plain = isinstance(column.dtype, np.dtype) and column.dtype != object
    return column.to_numpy() if plain else column.astype(object).where(column.notna(), None).tolist()


def _field_names(kind: type) -> tuple[str, ...]:
    """Only the dataclasses, options and named tuples of this package are stored."""
    if kind.__module__.startswith("cortisource.") and "." not in kind.__qualname__:
        if is_dataclass(kind):
            return tuple(field.name for field in fields(kind))
        if names := getattr(kind, "_fields" if issubclass(kind, tuple) else "model_fields", None):
            return tuple(names)
    raise UnpackableError(f"a {kind.__name__}")
