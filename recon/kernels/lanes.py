"""Eight floats as one value. Our rows are too short for LLVM to vectorise loops over them well.

Rows that pass through here are padded to a multiple of WIDTH, and addressed by flat offset.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model
from numpy.typing import NDArray

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class LanesType(types.Type):
    pass


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = LanesType("lanes")


def padded(size: Any) -> Any:
    return -(-size // WIDTH) * WIDTH


def aligned(rows: int, columns: int) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no load or store straddles two."""
    buffer = np.zeros(rows * columns + WIDTH)
    start = -buffer.__array_interface__["data"][0] // 8 % WIDTH
    return buffer[start : start + rows * columns].reshape(rows, columns)


def pointer(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An array's data; any other value as it is."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return value


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = pointer(context, builder, signature.args[0], values[0])
    return builder.bitcast(builder.gep(start, [values[1]]), _VECTOR.as_pointer())


def _repeat(builder: Any, value: Any) -> Any:
    empty, index = ir.VectorType(value.type, WIDTH)(None), ir.IntType(32)
    first = builder.insert_element(empty, value, index(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(index, WIDTH)(None))


@intrinsic
def zero(_: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR(None)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, signature, values), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _place(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def add(_: Any, total: Any, weight: Any, lanes: Any) -> Any:
    """total + weight * lanes"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(_repeat(builder, values[1]), values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract", "nsz"])

    return _LANES(_LANES, types.float64, _LANES), generate


def _where(builder: Any, comparison: str, index: Any, lanes: Any) -> Any:
    numbers = ir.VectorType(index.type, WIDTH)([index.type(k) for k in range(WIDTH)])
    chosen = builder.icmp_signed(comparison, numbers, _repeat(builder, index))
    return builder.select(chosen, lanes, _VECTOR(None))


@intrinsic
def single(_: Any, value: Any, index: Any) -> Any:
    """`value` in the lane `index`, if there is such a lane, and zero in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _where(builder, "==", values[1], _repeat(builder, values[0]))

    return _LANES(types.float64, types.intp), generate


@intrinsic
def past(_: Any, lanes: Any, index: Any) -> Any:
    """`lanes` from `index` on, and zero before it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _where(builder, ">=", values[1], values[0])

    return _LANES(_LANES, types.intp), generate
