"""A long matrix of singles times 16 columns. BLAS would first copy it, in three times as long."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..util.checks import Array
from .cache import kernel
from .interface import at, bare
from .lanes import intrinsic, repeat

COLUMNS = 16
ROWS = 8  # at a time, whose sums stay in registers
DEPTH = 2048  # terms at a time, so that the columns stay in the cache
_VECTOR = ir.VectorType(ir.FloatType(), COLUMNS)


@intrinsic
def _tile(_: Any, matrix: Any, starts: Any, columns: Any, depth: Any, out: Any) -> Any:
    """`out` over (row, column), for the rows of the `matrix` that have these `starts`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        matrix, starts, columns, depth, out = values
        columns, out = (builder.bitcast(own, _VECTOR.as_pointer()) for own in (columns, out))
        numbers = [depth.type(i) for i in range(ROWS)]
        rows = [builder.gep(matrix, [builder.load(builder.gep(starts, [i]))]) for i in numbers]
        totals = [cgutils.alloca_once(builder, _VECTOR, zfill=True) for _ in rows]
        with cgutils.for_range(builder, depth) as loop:
            lanes = builder.load(builder.gep(columns, [loop.index]), align=4)
            for row, total in zip(rows, totals, strict=True):
                weight = repeat(builder, builder.load(builder.gep(row, [loop.index])), COLUMNS)
                term = builder.fmul(weight, lanes, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for i, total in zip(numbers, totals, strict=True):
            builder.store(builder.load(total), builder.gep(out, [i]), align=4)
        return context.get_dummy_value()

    return types.void(matrix, starts, columns, types.intp, out), generate


@kernel
def add_product(matrix: Array, starts: Array, columns: Array, room: Array, out: Array) -> None:
    """For the rows that have these `starts` in the flat `matrix`; they fill whole tiles.

    `room` is singles for one tile.
    """
    A, first, B, tile, found = bare((matrix, starts, columns, room, out))
    for k in range(0, len(columns), DEPTH):
        depth = min(DEPTH, len(columns) - k)
        for i in range(0, len(starts), ROWS):
            _tile(at(A, k), at(first, i), at(B, k * COLUMNS), depth, tile)
            for j in range(ROWS * COLUMNS):
                found[i * COLUMNS + j] += tile[j]
