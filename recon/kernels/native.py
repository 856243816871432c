"""Generated functions to machine code, straight through LLVM: numba would take ten times as long.

They are written in a small part of Python: arithmetic, assignments, `if`, `for` over a range, the
functions of `math` and those of `lanes`. Nothing in them is executed by Python, and nothing raises.
"""

import ast
import ctypes
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import lru_cache, reduce
from itertools import accumulate, groupby
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from . import lanes, machine_code
from .interrupts import compiling

_REAL, _WHOLE = ir.DoubleType(), ir.IntType(64)
_TYPES = {"real": _REAL, "whole": _WHOLE, "reals": _REAL.as_pointer()}
_TYPES["wholes"] = _WHOLE.as_pointer()
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="}
# Products may fuse and quotients become products, but NaN and infinity keep their meaning.
_FLAGS = ["contract", "arcp", "nsz"]
# LLVM's time grows with the square of a function's length, here in nodes of syntax once unrolled.
SHORT = 4000  # a function up to this length is inlined
LONG = 12_000  # one beyond this keeps its loops, and is compiled in short pieces


def define(module: ir.Module, source: str, prefix: str) -> dict[str, ir.Function]:
    """Add the functions of `source`, whose arguments are annotated with the `_TYPES`."""
    functions: dict[str, ir.Function] = {}
    for node in ast.parse(source).body:
        _Translator(module, prefix, node, functions)
    return functions


def _length(node: Any, unrolled: bool = True) -> int:
    if not isinstance(node, ast.For):
        return sum(1 for _ in ast.walk(node))
    ends: Any = [getattr(end, "value", None) for end in cast(ast.Call, node.iter).args]
    copies = len(range(*ends)) if unrolled and all(type(end) is int for end in ends) else 1
    return copies * sum(_length(statement, unrolled) for statement in node.body)


class Address(np.int64):
    """Keeps its function in memory, which the bare number does not.

    It is a NumPy integer since numba is slow to pass a subclass of `int` to a kernel.
    """

    engine: Any
    origin: tuple[str, str]

    def __reduce__(self) -> Any:
        return _address, self.origin

    def __deepcopy__(self, memo: Any = None) -> "Address":
        return self

    __copy__ = __deepcopy__


def _address(source: str, name: str) -> int:
    return addresses(source)[name]


@lru_cache(128)
def addresses(source: str) -> dict[str, int]:
    found: dict[str, Any] = {}
    with global_compiler_lock, compiling():
        functions = define(module := ir.Module("recon"), source, "recon_")
        engine = machine_code.engine_of(module)
        for name, function in functions.items():
            found[name] = Address(engine.get_function_address(function.name))
            found[name].engine, found[name].origin = engine, (source, name)
    return found


def evaluate(address: int, t: float, *arrays: Any, first: Any = ctypes.c_double) -> None:
    """Call a function of a number and arrays from Python. It writes into the last."""
    *given, out = arrays
    given = [np.ascontiguousarray(array, float) for array in given]
    function = ctypes.CFUNCTYPE(None, first, *[ctypes.c_void_p] * len(arrays))
    function(int(address))(t, *(array.ctypes.data for array in (*given, out)))


class _Translator(ast.NodeVisitor):
    def __init__(
        self, module: ir.Module, prefix: str, definition: Any, functions: dict[str, Any]
    ) -> None:
        arguments = definition.args.args
        kind = ir.FunctionType(ir.VoidType(), [_TYPES[a.annotation.id] for a in arguments])
        function = ir.Function(module, kind, module.get_unique_name(prefix + definition.name))
        self.functions, functions[definition.name] = functions, function
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.variables: dict[str, Any] = {}
        self.frame: Any = None  # where a long function's pieces share their variables
        self.used, length = 0, sum(map(_length, definition.body))
        if length > LONG:
            function.attributes.add("optsize")
            function.attributes.add("noinline")
            names = {node.id for node in ast.walk(definition) if isinstance(node, ast.Name)}
            room = lanes.WIDTH * (len(names) + len(arguments))
            self.frame = lanes.INSTRUCTIONS["stack"](self.builder, _WHOLE(room))
        elif length <= SHORT or definition.name == "attempt":
            function.attributes.add("alwaysinline")
        for argument, value in zip(arguments, function.args, strict=True):
            if value.type.is_pointer:
                value.add_attribute("noalias")
            self.store(ast.Name(argument.arg), value)
        self.run(definition.body)
        self.builder.ret_void()

    def run(self, statements: list[ast.stmt]) -> None:
        pieces = [statements]
        if self.frame:
            ends = accumulate(_length(statement, unrolled=False) for statement in statements)
            groups = groupby(zip(ends, statements, strict=True), lambda pair: pair[0] // SHORT)
            pieces = [[statement for _, statement in group] for _, group in groups]
        for piece in pieces:
            with self.apart() if len(pieces) > 1 else nullcontext():
                for statement in piece:
                    self.visit(statement)

    @contextmanager
    def apart(self) -> Iterator[None]:
        """What is written meanwhile becomes a function, which finds the variables in the frame."""
        outer, frame, module = self.builder, self.frame, self.builder.module
        kind = ir.FunctionType(ir.VoidType(), [_TYPES["reals"]])
        piece = ir.Function(module, kind, module.get_unique_name(outer.function.name))
        piece.linkage, piece.attributes = "internal", outer.function.attributes
        self.builder, self.frame = ir.IRBuilder(piece.append_basic_block()), piece.args[0]
        self.frame.add_attribute("noalias")
        yield
        self.builder.ret_void()
        self.builder, self.frame = outer, frame
        outer.call(piece, [frame])

    def real(self, value: Any) -> Any:
        return self.builder.sitofp(value, _REAL) if value.type == _WHOLE else value

    def place(self, node: Any) -> Any:
        if not isinstance(node, ast.Name):
            return self.builder.gep(self.visit(node.value), [self.visit(node.slice)], True)
        if not self.frame:
            return self.variables[node.id]
        offset, kind = self.variables[node.id]
        return self.builder.bitcast(self.builder.gep(self.frame, [offset], True), kind.as_pointer())

    def store(self, node: Any, value: Any) -> None:
        new = isinstance(node, ast.Name) and node.id not in self.variables
        if new and self.frame:
            size = lanes.WIDTH if isinstance(value.type, ir.VectorType) else 1
            self.used += -self.used % size + size
            self.variables[node.id] = _WHOLE(self.used - size), value.type
        elif new:
            self.variables[node.id] = cgutils.alloca_once(self.builder, value.type)
        self.builder.store(value, self.place(node))

    def combine(self, operator: Any, a: Any, b: Any) -> Any:
        if isinstance(operator, ast.Pow):
            if not (isinstance(b, ir.Constant) and b.constant % 1 == 0 < abs(b.constant) <= 64):
                return self.call("pow", a, b)
            product = a
            for digit in f"{int(abs(b.constant)):b}"[1:]:
                factors = [product, product] + [a] * int(digit)
                product = reduce(lambda x, y: self.combine(ast.Mult(), x, y), factors)
            return product if b.constant > 0 else self.combine(ast.Div(), _REAL(1), product)
        if a.type.is_pointer:
            return self.builder.gep(a, [b], True)
        if isinstance(operator, ast.BitAnd):
            return self.builder.and_(a, b)
        name = _ARITHMETIC[type(operator)]
        if a.type == b.type == _WHOLE and name != "div":
            return getattr(self.builder, name)(a, b, flags=["nsw"])
        return getattr(self.builder, f"f{name}")(self.real(a), self.real(b), flags=_FLAGS)

    def call(self, name: str, *values: Any) -> Any:
        """A function of the C library."""
        kind = ir.FunctionType(_REAL, [_REAL] * len(values))
        function = cgutils.insert_pure_function(self.builder.module, kind, name)
        return self.builder.call(function, [self.real(value) for value in values])

    def generic_visit(self, node: ast.AST) -> Any:
        raise NotImplementedError(f"Generated code cannot hold {ast.dump(node):.200}.")

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_Assign(self, node: Any) -> None:
        targets, values = (getattr(side, "elts", [side]) for side in (*node.targets, node.value))
        for target, value in zip(targets, list(map(self.visit, values)), strict=True):
            self.store(target, value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self.store(node.target, self.combine(node.op, *map(self.visit, (node.target, node.value))))

    def visit_If(self, node: ast.If) -> None:
        with self.builder.if_else(self.visit(node.test)) as branches:
            for branch, statements in zip(branches, (node.body, node.orelse), strict=True):
                with branch:
                    self.run(statements)

    def visit_For(self, node: Any) -> None:
        ends = [self.visit(argument) for argument in node.iter.args]
        start, stop, step = ([_WHOLE(0)] * (len(ends) == 1) + ends + [_WHOLE(1)])[:3]
        with cgutils.for_range_slice(self.builder, start, stop, step) as (index, _):
            self.store(node.target, index)
            self.run(node.body)

    def visit_Constant(self, node: ast.Constant) -> Any:
        return (_WHOLE if isinstance(node.value, int) else _REAL)(node.value)

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return _REAL(getattr(math, node.attr))

    def visit_Name(self, node: ast.expr) -> Any:
        return self.builder.load(self.place(node))

    visit_Subscript = visit_Name

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        if isinstance(value := self.visit(node.operand), ir.Constant):
            return value.type(-value.constant)
        return self.combine(ast.Mult(), _WHOLE(-1), value)

    def visit_BinOp(self, node: Any) -> Any:
        chain = []  # a long sum nests deeper than Python lets a function recurse
        while isinstance(node, ast.BinOp):
            chain.append(node)
            node = node.left
        value = self.visit(node)
        for link in reversed(chain):
            value = self.combine(link.op, value, self.visit(link.right))
        return value

    def visit_Compare(self, node: ast.Compare) -> Any:
        a, b = map(self.visit, (node.left, *node.comparators))
        symbol = _COMPARISONS[type(node.ops[0])]
        if a.type == b.type == _WHOLE:
            return self.builder.icmp_signed(symbol, a, b)
        return self.builder.fcmp_ordered(symbol, self.real(a), self.real(b))

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        return self.builder.select(*map(self.visit, (node.test, node.body, node.orelse)))

    def visit_Call(self, node: Any) -> Any:
        values = [self.visit(argument) for argument in node.args]
        if isinstance(node.func, ast.Name):
            return self.builder.call(self.functions[node.func.id], values)
        if node.func.value.id == "lanes":
            return lanes.INSTRUCTIONS[node.func.attr](self.builder, *values)
        if larger := {"max": ">", "min": "<"}.get(node.func.attr):  # NaN in the first stays NaN
            second_wins = self.builder.fcmp_ordered(larger, *values[::-1])
            return self.builder.select(second_wins, *values[::-1])
        return self.call(node.func.attr, *values)
