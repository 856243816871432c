"""Eight floats as one value. Our rows are too short for LLVM to vectorise loops over them well.

Rows that pass through here are padded to a multiple of WIDTH, and addressed by flat offset.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model
from numpy.typing import NDArray

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class Extent(NamedTuple):
    """Of the rows of an integration."""

    size: int  # padded
    loose: int  # so many entries at the start are used one by one, and are best not in lanes
    watched: int  # how many have their error controlled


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
    start = -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) // 8 % WIDTH
    return buffer[start : start + rows * columns].reshape(rows, columns)


def pointer(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An array's data; any other value as it is."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return value


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = pointer(context, builder, signature.args[0], values[0])
    return _at(builder, start, values[1])


def _at(builder: Any, start: Any, offset: Any, kind: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(start, [offset], True), kind.as_pointer())


def _add(builder: Any, total: Any, weight: Any, lanes: Any) -> Any:
    weight = _repeat(builder, weight) if lanes.type == _VECTOR else weight
    product = builder.fmul(weight, lanes, flags=["contract"])
    return builder.fadd(total, product, flags=["contract", "nsz"])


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

    return _LANES(_LANES, types.float64, _LANES), lambda c, builder, _, v: _add(builder, *v)


def mix(builder: Any, out: Any, extent: Any, base: Any, terms: list[tuple[Any, Any]]) -> None:
    """For an intrinsic: out = base + the sum of weight * row, over rows of an `Extent`."""
    size, loose, _ = cgutils.unpack_tuple(builder, extent)
    whole = size.type
    first = builder.and_(builder.add(loose, whole(WIDTH - 1)), whole(-WIDTH))
    for kind, span in (
        (_VECTOR.element, (whole(0), loose, whole(1))),
        (_VECTOR, (first, size, whole(WIDTH))),
    ):
        with cgutils.for_range_slice(builder, *span) as (c, _):
            total = kind(None) if base is None else builder.load(_at(builder, base, c, kind), "", 8)
            for weight, row in terms:
                total = _add(
                    builder, total, weight, builder.load(_at(builder, row, c, kind), "", 8)
                )
            builder.store(total, _at(builder, out, c, kind), align=8)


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
