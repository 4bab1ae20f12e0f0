"""The settings of the ``coherence`` analysis."""

import re
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from cortisource.connectivity.spectra import BANDS, Band
from cortisource.pipeline.settings import Lower, Number, Options


class CoherenceOptions(Options):
    """The ``[coherence]`` section."""

    bands: Annotated[dict[str, tuple[Number, Number]], Field(min_length=1)] = BANDS
    mains: Annotated[Literal["auto", "none", 50, 60], Lower] = "auto"
    align_signs: bool = True
    pairs: Annotated[int, Field(ge=1, strict=True)] = 100
    cluster: Annotated[int, Field(ge=1, strict=True)] | None = None

    patches: bool = True
    bits: Literal[8, 16] = 8
    long_range_mm: Annotated[Number, Field(ge=0)] = 50.0
    max_epochs: Annotated[int, Field(ge=2, strict=True)] = 200

    tests: Annotated[Literal["areas", "patches", "none"], Lower] = "areas"
    level: Annotated[Number, Field(gt=0, le=0.5)] = 0.05
    permutations: Annotated[int, Field(ge=1, le=100_000, strict=True, validate_default=True)] = 499
    seed: Annotated[int, Field(ge=0, strict=True)] = 0

    @field_validator("bands")
    @classmethod
    def _check_bands(cls, bands: dict[str, Band]) -> dict[str, Band]:
        for name, (low, high) in bands.items():
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,30}", name) or name in ("strength", "excess", "gain"):
                raise ValueError("a band's name must be lower-case letters, digits and _, and no map's name")
            if not 0 <= low <= high or max(np.ceil(low), 1) > high:
                raise ValueError(f"{name} must be [low, high] with a whole number of Hz between them")
        return bands

    @field_validator("permutations")
    @classmethod
    def _check_permutations(cls, permutations: int, info: ValidationInfo) -> int:
        if (permutations + 1) * (level := info.data.get("level", 1)) < 1:
            raise ValueError(f"it takes at least {int(np.ceil(1 / level)) - 1} to reach p = {level:g}")
        return permutations
