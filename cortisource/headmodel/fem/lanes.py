"""A Numba type for one row of a block of right-hand sides, held in vector registers.

Numba's own loops keep a row's running sum in memory. With this type a sparse product is one load and one
fused multiply-add per matrix entry, and LLVM picks the instructions for the processor at hand.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from cortisource._types import Array

WIDTH = 32
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_CACHE_LINE = 64
_intrinsic: Any = intrinsic  # its callers leave out the first argument, which a type checker cannot know


def new_block(n_rows: int) -> Array:
    """Return (n_rows, WIDTH) single-precision zeros whose rows start on cache lines."""
    raw = np.zeros(n_rows * WIDTH + _CACHE_LINE, np.float32)
    skip = -raw.ctypes.data % _CACHE_LINE // raw.itemsize
    return raw[skip : skip + n_rows * WIDTH].reshape(n_rows, WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


_LANES = _Lanes()
_BLOCK = types.Array(types.float32, 2, "C")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _row_address(context: Any, builder: Any, block: Any, row: Any) -> Any:
    data = context.make_array(_BLOCK)(context, builder, block).data
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(WIDTH))]), _VECTOR.as_pointer())


@_intrinsic
def load(typing: Any, block: Any, row: Any) -> Any:
    """Return a row of a block."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_address(context, builder, *args), align=4, typ=_VECTOR)

    return _LANES(_BLOCK, types.intp), generate


@_intrinsic
def store(typing: Any, block: Any, row: Any, value: Any) -> Any:
    """Overwrite a row of a block."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_address(context, builder, *args[:2]), align=4)

    return types.void(_BLOCK, types.intp, _LANES), generate


@_intrinsic
def spread(typing: Any, number: Any) -> Any:
    """Return a number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(types.float32), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @_intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return _LANES(_LANES, _LANES), generate

    @overload(operation)
    def choose(left: Any, right: Any) -> Any:
        def on_lanes(left: Any, right: Any) -> Any:
            return apply(left, right)

        return on_lanes if left == right == _LANES else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
