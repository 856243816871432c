"""How a kernel calls a model's generated functions and reads its inputs."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..cache import inline
from ..checks import Array
from .lanes import intrinsic, pointer


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of arguments; arrays go as pointers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
        passed = [pointer(context, builder, kind, value) for kind, value in pairs]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)
        return context.get_dummy_value()

    return types.void(address, arguments), generate


class Drive(NamedTuple):
    """Sample times and the inputs at them."""

    times: Array
    inputs: Array  # (time, node, input)
    linear: Array  # by input: 1 to interpolate, 0 to hold
    now: Array  # (input,): scratch


@inline
def read_inputs(drive: Drive, k: int, node: int, elapsed: float) -> None:
    """Set `drive.now` to the inputs at `elapsed` after sample k."""
    for i in range(len(drive.now)):
        value = drive.inputs[k, node, i]
        if elapsed > 0:
            share = drive.linear[i] * elapsed / (drive.times[k + 1] - drive.times[k])
            value += share * (drive.inputs[k + 1, node, i] - value)
        drive.now[i] = value
