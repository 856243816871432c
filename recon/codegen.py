"""One node's equations and their derivatives, as compiled functions that kernels call by address.

Every function takes the time `t` and pointers to the state `x`, the parameters followed by the
constants `p`, the inputs `u`, and last `out`. Those of a link also take the source's `xj` and `pj`.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import sympy
from numba import types
from sympy.printing.pycode import PythonCodePrinter

from .cache import callback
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


def _statements(assignments: Assignments, prefix: str = "s") -> list[str]:
    """Lines that evaluate each expression after its `target`, sharing subexpressions."""
    pairs = list(assignments)
    shared, values = sympy.cse([e for _, e in pairs], sympy.numbered_symbols(prefix), order="none")
    lines = [(f"{symbol} =", value) for symbol, value in shared]
    lines += [(target, value) for (target, _), value in zip(pairs, values, strict=True)]
    return [f"{target} {_Printer().doprint(value)}" for target, value in lines]


def _address(arguments: str, lines: Sequence[str]) -> int:
    source = "\n    ".join([f"def function({arguments}):", *lines, "return\n"])
    kinds = {"t": types.float64, "count": types.int64}
    signature = [kinds.get(name, types.CPointer(types.float64)) for name in arguments.split(", ")]
    return callback(source, types.void(*signature)).address


def _slots(array: str, count: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"{array}[{i}]") for i in range(count)]


def _with_jacobian(values: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]) -> list[str]:
    """Lines that write a row `[value, gradient]` for each value; zeros are left untouched."""
    flat = [entry for value in values for entry in (value, *map(value.diff, variables))]
    return _statements((f"out[{i}] =", entry) for i, entry in enumerate(flat) if entry != 0)


class Compiled:
    """The addresses of a model's functions, each compiled when first asked for."""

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
        n, m = len(equations), len(parameters)
        self._f = [e.xreplace(slots) for e in equations.values()]
        self._h = _slots("x", n) + [e.xreplace(slots) for e in outputs.values()]
        self._g = [coupling.get(name, sympy.S.Zero).xreplace(slots) for name in equations]
        self._own = _slots("x", n) + _slots("p", m)
        self._source = _slots("xj", n) + _slots("pj", m)
        self.source_parameters = [
            k for k, slot in enumerate(self._source[n:]) if any(g.has(slot) for g in self._g)
        ]
        self.jumps = any(e.has(sign) for e in self._f + self._g)
        self.timed = any(e.has(sympy.Symbol("t")) for e in self._f + self._g)

    @cached_property
    def drift(self) -> int:
        """out = f"""
        lines = _statements((f"out[{i}] =", f) for i, f in enumerate(self._f))
        return _address("t, x, p, u, out", lines)

    @cached_property
    def jacobian(self) -> int:
        """out = rows [f, df/dx, df/dp]"""
        return _address("t, x, p, u, out", _with_jacobian(self._f, self._own))

    @cached_property
    def observe(self) -> int:
        """out = rows [h, dh/dx, dh/dp], where h is the states followed by the outputs"""
        return _address("t, x, p, u, out", _with_jacobian(self._h, self._own))

    @cached_property
    def tangent(self) -> int:
        """out = the time derivative of x followed by that of dx/d(x0, p), which also follows x"""
        n, width = len(self._f), len(self._own)
        entries = [(f"out[{i}] =", f) for i, f in enumerate(self._f)]
        rows, forcing = [], []
        for i, f in enumerate(self._f):
            terms = []
            for j, slope in enumerate(map(f.diff, self._own)):
                if slope == 0:
                    continue
                entries.append((f"d{i}_{j} =", slope))
                if j < n:
                    terms.append(f"d{i}_{j} * x[{n + j * width} + c]")
                else:
                    forcing.append(f"out[{n + i * width + j}] += d{i}_{j}")
            rows.append(f"    r{i} = {' + '.join(terms) or 0.0}")
        rows += [f"    out[{n + i * width} + c] = r{i}" for i in range(n)]
        lines = [*_statements(entries), f"for c in range({width}):", *rows, *forcing]
        return _address("t, x, p, u, out", lines)

    @cached_property
    def link(self) -> int:
        """out += weight[0] * g"""
        weight = sympy.Symbol("weight[0]")
        lines = _statements((f"out[{i}] +=", weight * g) for i, g in enumerate(self._g) if g != 0)
        return _address("t, x, p, u, xj, pj, weight, out", lines) if lines else 0

    @cached_property
    def link_jacobian(self) -> int:
        """out = rows [g, dg/dx, dg/dp, dg/dxj, dg/dpj]"""
        lines = _with_jacobian(self._g, self._own + self._source)
        return _address("t, x, p, u, xj, pj, out", lines) if lines else 0
