"""How a kernel calls a model's generated functions and reads its inputs.

Inside a kernel arrays travel as bare pointers, which compile several times faster.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..util.checks import Array
from .cache import inline
from .lanes import intrinsic, pointer

Pointer = Any
Code = Any  # a module of one model's sizes and functions, which a kernel is compiled around


def _is_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple)


def _bare_type(kind: Any) -> Any:
    if _is_tuple(kind):
        members = [_bare_type(member) for member in kind]
        return types.BaseTuple.from_types(members, getattr(kind, "instance_class", None))
    if not isinstance(kind, types.Array):
        return kind
    return types.CPointer(types.uint8 if kind.dtype == types.boolean else kind.dtype)


def _bare(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if not _is_tuple(kind):
        return pointer(context, builder, kind, value)
    pairs = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    members = [_bare(context, builder, *pair) for pair in pairs]
    return context.make_tuple(builder, _bare_type(kind), members)


@intrinsic
def bare(_: Any, value: Any) -> Any:
    """An array as a pointer to its data; a tuple with all its arrays so."""
    return _bare_type(value)(value), lambda c, b, _, values: _bare(c, b, value, values[0])


@intrinsic
def at(_: Any, start: Any, offset: Any) -> Any:
    """The pointer `offset` places on."""
    return start(start, types.intp), lambda c, builder, _, v: builder.gep(v[0], [v[1]], True)


@intrinsic(prefer_literal=True)
def nearby(_: Any, start: Any, count: Any) -> Any:
    """A copy on the stack, and so in registers, of a few floats; more, or none, stay in place."""
    size = count.literal_value

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not 0 < size <= 640:
            return values[0]
        room = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), size))
        room.align, room = 64, builder.bitcast(room, values[0].type)
        cgutils.raw_memcpy(builder, room, values[0], values[1], 8)
        return room

    return start(start, count), generate


@intrinsic
def put_back(_: Any, copy: Any, count: Any, start: Any) -> Any:
    """Undo `nearby`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cgutils.raw_memmove(builder, values[2], values[0], values[1], 8)
        return context.get_dummy_value()

    return types.void(copy, types.intp, start), generate


@intrinsic
def call(typing_context: Any, function: Any, arguments: Any) -> Any:
    """Call a generated function, or the one at an address, with a tuple of arguments."""
    kinds = [types.unliteral(kind) for kind in _bare_type(arguments)]
    inlined = isinstance(function, types.Dispatcher)
    found = function.get_call_type(typing_context, kinds, {}) if inlined else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = cgutils.unpack_tuple(builder, _bare(context, builder, arguments, values[1]))
        if inlined:
            return context.get_function(function, found)(builder, passed)
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)
        return context.get_dummy_value()

    return types.void(function, arguments), generate


class Drive(NamedTuple):
    """Sample times and the inputs at them."""

    times: Array
    inputs: Array  # (time, node, input)
    linear: Array  # by input: 1 to interpolate, 0 to hold
    now: Array  # (input,): scratch


@inline
def read_inputs(drive: Drive, count: int, nodes: int, k: int, node: int, elapsed: float) -> None:
    """Set a bare `drive.now` to the `count` inputs at `elapsed` after sample k."""
    for i in range(count):
        place = (k * nodes + node) * count + i
        value = drive.inputs[place]
        if elapsed > 0:
            share = drive.linear[i] * elapsed / (drive.times[k + 1] - drive.times[k])
            value += share * (drive.inputs[place + nodes * count] - value)
        drive.now[i] = value
