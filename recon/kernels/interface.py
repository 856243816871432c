"""How a kernel calls a model's generated functions.

Inside a kernel arrays travel as bare pointers, which compile several times faster.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from . import native
from .lanes import INSTRUCTIONS, intrinsic

Pointer = Any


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
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if not _is_tuple(kind):
        return value
    pairs = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    members = [_bare(context, builder, *pair) for pair in pairs]
    return context.make_tuple(builder, _bare_type(kind), members)


def _flat(builder: Any, value: Any) -> list[Any]:
    if not isinstance(value.type, ir.Aggregate):
        return [value]
    members = cgutils.unpack_tuple(builder, value)
    return [part for member in members for part in _flat(builder, member)]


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

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not 0 < count.literal_value <= 640:
            return values[0]
        room = INSTRUCTIONS["stack"](builder, ir.IntType(64)(count.literal_value))
        cgutils.raw_memcpy(builder, room, values[0], values[1], 8)
        return room

    return start(start, count), generate


@intrinsic(prefer_literal=True)
def call(_: Any, function: Any, arguments: Any) -> Any:
    """Call a generated function. Tuples among the arguments are spread out.

    Given as an address it is called there. Given as source, its last function is pasted in.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = _flat(builder, _bare(context, builder, arguments, values[1]))
        if isinstance(function, types.StringLiteral):
            for target in native.define(builder.module, function.literal_value, "recon_").values():
                target.linkage = "internal"
        else:
            kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
            target = builder.inttoptr(values[0], kind.as_pointer())
        builder.call(target, passed)
        return context.get_dummy_value()

    return types.void(function, arguments), generate


@intrinsic(prefer_literal=True)
def either(_: Any, source: Any, address: Any) -> Any:
    """The constant `source` for `call`, or the `address` if that is empty."""
    kind = source if source.literal_value else address
    return kind(source, address), lambda c, b, _, values: values[kind is address]


@intrinsic
def copy(_: Any, source: Any, count: Any, out: Any) -> Any:
    """Of `count` floats, as a plain loop that unrolls where the count is a constant."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with cgutils.for_range(builder, values[1]) as loop:
            value = builder.load(builder.gep(values[0], [loop.index], True))
            builder.store(value, builder.gep(values[2], [loop.index], True))
        return context.get_dummy_value()

    return types.void(source, types.intp, out), generate


@intrinsic
def likely(_: Any, condition: Any) -> Any:
    """Keeps a branch, which the processor guesses, from becoming a choice that it must wait for."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        shape = ir.FunctionType(kind, [kind] * 2)
        hint = builder.module.declare_intrinsic("llvm.expect", [kind], shape)
        return builder.call(hint, [values[0], kind(1)])

    return condition(condition), generate
