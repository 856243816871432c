"""Eight floats as one value. Our rows are too short for LLVM to vectorise loops over them well.

Rows that pass through here are padded to a multiple of WIDTH, and addressed by flat offset.
"""

import ctypes
from collections.abc import Callable
from inspect import Signature, signature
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
    start = -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) // 8 % WIDTH
    return buffer[start : start + rows * columns].reshape(rows, columns)


def _at(builder: Any, start: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(start, [offset], True), _VECTOR.as_pointer())


def repeat(builder: Any, value: Any, width: int = WIDTH) -> Any:
    empty, index = ir.VectorType(value.type, width)(None), ir.IntType(32)
    first = builder.insert_element(empty, value, index(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(index, width)(None))


def _add(builder: Any, total: Any, weight: Any, lanes: Any) -> Any:
    product = builder.fmul(repeat(builder, weight), lanes, flags=["contract"])
    return builder.fadd(total, product, flags=["contract", "nsz"])


def _stack(builder: Any, count: Any) -> Any:
    """Not cleared: LLVM takes minutes over the store of a large array of zeros."""
    with builder.goto_entry_block():
        room = builder.alloca(ir.ArrayType(ir.DoubleType(), count.constant))
    room.align = 8 * WIDTH
    return builder.bitcast(room, ir.DoubleType().as_pointer())


def _where(builder: Any, comparison: str, index: Any, lanes: Any) -> Any:
    numbers = ir.VectorType(index.type, WIDTH)([index.type(k) for k in range(WIDTH)])
    chosen = builder.icmp_signed(comparison, numbers, repeat(builder, index))
    return builder.select(chosen, lanes, _VECTOR(None))


INSTRUCTIONS: dict[str, Callable[..., Any]] = {
    "zero": lambda b: _VECTOR(None),
    "load": lambda b, start, offset: b.load(_at(b, start, offset), align=8),
    "store": lambda b, start, offset, lanes: b.store(lanes, _at(b, start, offset), align=8),
    "stack": _stack,
    "add": _add,
    "single": lambda b, value, index: _where(b, "==", index, repeat(b, value)),
    "past": lambda b, lanes, index: _where(b, ">=", index, lanes),
}


def _for_numba(name: str, result: Any, *kinds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = INSTRUCTIONS[name](builder, *values)
        return context.get_dummy_value() if result == types.void else value

    def typed(_: Any, a: Any = None, b: Any = None, c: Any = None) -> Any:
        return result(*kinds), generate

    typed.__signature__ = Signature(list(signature(typed).parameters.values())[: 1 + len(kinds)])  # type: ignore[attr-defined]
    return intrinsic(typed)


_FLOAT, _START = types.float64, types.CPointer(types.float64)
zero = _for_numba("zero", _LANES)
load = _for_numba("load", _LANES, _START, types.intp)
store = _for_numba("store", types.void, _START, types.intp, _LANES)
add = _for_numba("add", _LANES, _LANES, _FLOAT, _LANES)  # total + weight * lanes
single = _for_numba("single", _LANES, _FLOAT, types.intp)  # the value in that lane, if there is one
past = _for_numba("past", _LANES, _LANES, types.intp)  # zero before that lane
