"""The base of every group of options, and the kinds of value that they share."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from cortisource._text import suggest
from cortisource.errors import InputError


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


def _not_blank(value: Any) -> Any:
    if isinstance(value, str) and (not value.strip() or "\0" in value):
        raise ValueError("it is empty or not a name")
    return value


Lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
NotBlank = BeforeValidator(_not_blank)
Name = Annotated[str, NotBlank]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(ge=0, strict=True)]
Natural = Annotated[int, Field(ge=1, strict=True)]
Mains = Annotated[Literal["auto", "none", 50, 60], Lower]


class Options(BaseModel):
    """A group of settings that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Return the options that a call's keywords give, or raise the first mistake as an `InputError`."""
        try:
            return cls(**values)
        except ValidationError as error:
            detail = error.errors()[0]
        key = str(detail["loc"][0]) if detail["loc"] else "options"
        if detail["type"] == "extra_forbidden":
            raise InputError(key, "there is no such option", suggest(key, cls.model_fields))
        raise InputError(key, f"it is {detail['input']!r}", correction(detail["msg"]))


def correction(message: str) -> str:
    """Return pydantic's message about a value as a remedy."""
    return "Correct it: " + message.removeprefix("Value error, ").replace("Input", "it", 1)


def check_band_names(bands: Mapping[str, Sequence[float]], taken: Sequence[str] = ()) -> None:
    """Refuse names that cannot be part of a column's, or that would give one of another map."""
    if any(not re.fullmatch(r"[a-z][a-z0-9_]{0,30}", name) or name in taken for name in bands):
        raise ValueError("a band's name must be lower-case letters, digits and _, and no map's name")
