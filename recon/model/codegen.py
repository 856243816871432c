"""One node's equations and their derivatives, written out as functions for the kernels.

Every function takes the time `t` and pointers to the state `x`, the parameters followed by the
constants `p`, the inputs `u`, and last `out`. Those of a link also take the source's `xj` and `pj`.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import ModuleType

import sympy
from numba import types
from sympy.printing.pycode import PythonCodePrinter

from ..kernels.cache import callback, generated
from .parsing import sign

_TEMPLATES = {
    "fabs": "abs({0})",
    "sign": "(1.0 if {0} > 0 else -1.0 if {0} < 0 else 0.0)",
    "maximum": "max(1.0*({0}), 1.0*({1}))",
    "minimum": "min(1.0*({0}), 1.0*({1}))",
    "power": "math.pow(1.0*({0}), 1.0*({1}))",
    "log_or_zero": "(math.log({0}) if {0} > 0 else 0.0)",
}
Assignments = Iterable[tuple[str, sympy.Expr]]


class _Printer(PythonCodePrinter):
    def _print(self, expression: sympy.Basic, **settings: object) -> str:
        if template := _TEMPLATES.get(type(expression).__name__):
            return template.format(*map(self._print, expression.args))
        if getattr(expression, "is_Number", False) and not (
            expression.is_Integer and abs(expression) <= 64
        ):
            return repr(float(expression))
        return super()._print(expression, **settings)


def statements(assignments: Assignments, prefix: str = "s") -> list[str]:
    """Lines that evaluate each expression after its `target`, sharing subexpressions."""
    pairs = list(assignments)
    shared, values = sympy.cse([e for _, e in pairs], sympy.numbered_symbols(prefix), order="none")
    lines = [(f"{symbol} =", value) for symbol, value in shared]
    lines += [(target, value) for (target, _), value in zip(pairs, values, strict=True)]
    return [f"{target} {_Printer().doprint(value)}" for target, value in lines]


def definition(name: str, arguments: str, lines: Sequence[str]) -> str:
    return "\n    ".join([f"def {name}({arguments}):", *lines, "return\n"])


def unit(sizes: Mapping[str, int], **functions: tuple[str, Sequence[str]]) -> ModuleType:
    """Sizes, and functions given as (arguments, lines), for a kernel to be compiled around."""
    parts = [f"{name} = {size}" for name, size in sizes.items()]
    for name, (arguments, lines) in functions.items():
        # Copies of a long function in every stage take seconds to compile, and gain nothing.
        inlined = sum(map(len, lines)) < 3500
        parts += [definition(name, arguments, lines), f"{name} = part({name}, {inlined})"]
    return generated("\n".join(parts))


def address(arguments: str, lines: Sequence[str]) -> int:
    """Compile a function of the time and some pointers."""
    signature = [types.float64] + [types.CPointer(types.float64)] * arguments.count(",")
    return callback(definition("function", arguments, lines), types.void(*signature)).address


def _slots(array: str, count: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"{array}[{i}]") for i in range(count)]


def with_jacobian(values: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]) -> list[str]:
    """Lines that write a row `[value, gradient]` for each value; zeros are left untouched."""
    flat = [entry for value in values for entry in (value, *map(value.diff, variables))]
    return statements((f"out[{i}] =", entry) for i, entry in enumerate(flat) if entry != 0)


def _entries(
    values: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]
) -> list[tuple[int, int]]:
    rows = [(value, *map(value.diff, variables)) for value in values]
    return [(a, b) for a, row in enumerate(rows) for b, entry in enumerate(row) if entry != 0]


class Compiled:
    """A model's expressions over array slots, and addresses of functions compiled on first use."""

    def __init__(
        self,
        parameters: Sequence[str],
        constants: Sequence[str],
        inputs: Sequence[str],
        equations: Mapping[str, sympy.Expr],
        outputs: Mapping[str, sympy.Expr],
        coupling: Mapping[str, sympy.Expr],
    ) -> None:
        arrays = {"x": list(equations), "p": [*parameters, *constants], "u": inputs}
        if coupling:
            arrays |= {"xj": [f"{n}_j" for n in equations], "pj": [f"{n}_j" for n in parameters]}
        slots = {
            sympy.Symbol(name): slot
            for array, names in arrays.items()
            for name, slot in zip(names, _slots(array, len(names)), strict=True)
        }
        n, m, self.inputs = len(equations), len(parameters), len(inputs)
        self.coupled = int(bool(coupling))
        self.f = [e.xreplace(slots) for e in equations.values()]
        self.h = _slots("x", n) + [e.xreplace(slots) for e in outputs.values()]
        self.g = [coupling.get(name, sympy.S.Zero).xreplace(slots) for name in equations]
        self.own = _slots("x", n) + _slots("p", m)
        self.source = _slots("xj", n) + _slots("pj", m)
        read = [k for k, slot in enumerate(self.source) if any(g.has(slot) for g in self.g)]
        self.source_states = [k for k in read if k < n]
        self.source_parameters = [k - n for k in read if k >= n]
        everything = self.f + self.g + self.h[n:]
        self.periodic = [
            any(e.has(x) for e in everything)
            and all(e.xreplace({x: x + 2 * sympy.pi}) == e for e in everything)
            for x in self.own[:n]
        ]
        self.jumps = any(e.has(sign) for e in self.f + self.g)
        self.timed = any(e.has(sympy.Symbol("t")) for e in self.f + self.g)

    @cached_property
    def drift(self) -> int:
        """out = f"""
        lines = statements((f"out[{i}] =", f) for i, f in enumerate(self.f))
        return address("t, x, p, u, out", lines)

    @cached_property
    def jacobian(self) -> int:
        """out = rows [f, df/dx, df/dp]"""
        return address("t, x, p, u, out", with_jacobian(self.f, self.own))

    @cached_property
    def observe(self) -> int:
        """out = rows [h, dh/dx, dh/dp], where h is the states followed by the outputs"""
        return address("t, x, p, u, out", with_jacobian(self.h, self.own))

    @cached_property
    def link(self) -> int:
        """out += weight[0] * g"""
        weight = sympy.Symbol("weight[0]")
        lines = statements((f"out[{i}] +=", weight * g) for i, g in enumerate(self.g) if g != 0)
        return address("t, x, p, u, xj, pj, weight, out", lines) if lines else 0

    @cached_property
    def link_entries(self) -> list[tuple[int, int]]:
        """The places in `link_jacobian` that are not always zero."""
        return _entries(self.g, self.own + self.source)

    @cached_property
    def node_entries(self) -> list[tuple[int, int]]:
        """Likewise in `jacobian`."""
        return _entries(self.f, self.own)

    @cached_property
    def link_jacobian(self) -> int:
        """out = rows [g, dg/dx, dg/dp, dg/dxj, dg/dpj]"""
        lines = with_jacobian(self.g, self.own + self.source)
        return address("t, x, p, u, xj, pj, out", lines) if lines else 0
