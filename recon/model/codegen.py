"""One node's equations and their derivatives, written out as functions for the kernels.

Every function takes the time `t` and pointers to the state `x`, the parameters followed by the
constants `p`, the inputs `u`, and last `out`. Those of a link also take the source's `xj` and `pj`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy
from sympy.printing.pycode import PythonCodePrinter

from ..kernels import integrator, native
from ..kernels.lanes import WIDTH, padded
from .parsing import sign

_TEMPLATES = {
    "fabs": "math.fabs({0})",
    "sign": "(1.0 if {0} > 0 else -1.0 if {0} < 0 else 0.0)",
    "maximum": "math.max({0}, {1})",
    "minimum": "math.min({0}, {1})",
    "power": "math.pow({0}, {1})",
    "log_or_zero": "(math.log({0}) if {0} > 0 else 0.0)",
}
Assignments = Iterable[tuple[str, sympy.Expr]]


class _Printer(PythonCodePrinter):
    def _print(self, expression: sympy.Basic, **settings: object) -> str:
        if template := _TEMPLATES.get(type(expression).__name__):
            return template.format(*map(self._print, expression.args))
        if getattr(expression, "is_Number", False):
            return repr(float(expression))
        return super()._print(expression, **settings)


def statements(assignments: Assignments, prefix: str = "s") -> list[str]:
    """Lines that evaluate each expression after its `target`, sharing subexpressions."""
    pairs = list(assignments)
    shared, values = sympy.cse([e for _, e in pairs], sympy.numbered_symbols(prefix), order="none")
    lines = [(f"{symbol} =", value) for symbol, value in shared]
    lines += [(target, value) for (target, _), value in zip(pairs, values, strict=True)]
    return [f"{target} {_Printer().doprint(value)}" for target, value in lines]


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def slope(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """Most derivatives are zero, which SymPy is slow to notice."""
    return expression.diff(variable) if variable in expression.free_symbols else sympy.S.Zero


def definition(name: str, arguments: str, lines: Sequence[str]) -> str:
    """Arguments without a type point to floats."""
    typed = (entry if ":" in entry else f"{entry}: reals" for entry in arguments.split(", "))
    return "\n    ".join([f"def {name}({', '.join(typed)}):", *lines, "0\n"])


def address(arguments: str, lines: Sequence[str]) -> int:
    return native.addresses(definition("function", arguments, lines))["function"]


def stepper(system: str, slope: Sequence[str], attempt: Sequence[str]) -> str:
    """Source from the lines that set `out` to the slope at `y`, and a step that calls them."""
    passed = re.sub(r": \w+", "", system)
    attempt = [line.replace("slope(system", f"slope({passed}") for line in attempt]
    source = definition("slope", f"{system}, elapsed: real, y, out", slope)
    return source + definition("attempt", f"{system}, start: real, h: real, rows", attempt)


def _slots(array: str, count: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"{array}[{i}]") for i in range(count)]


def with_jacobian(values: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]) -> list[str]:
    """Lines that write a row `[value, gradient]` for each value; zeros are left untouched."""
    flat = [entry for value in values for entry in (value, *(slope(value, v) for v in variables))]
    return statements((f"out[{i}] =", entry) for i, entry in enumerate(flat) if entry != 0)


def _entries(
    values: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]
) -> list[tuple[int, int]]:
    rows = [(value, *(slope(value, v) for v in variables)) for value in values]
    return [(a, b) for a, row in enumerate(rows) for b, entry in enumerate(row) if entry != 0]


class Compiled:
    """A model's expressions over array slots, and addresses of functions compiled on first use."""

    def __init__(
        self,
        parameters: Sequence[str],
        constants: Sequence[str],
        inputs: Mapping[str, str],
        equations: Mapping[str, sympy.Expr],
        outputs: Mapping[str, sympy.Expr],
        coupling: Mapping[str, sympy.Expr],
    ) -> None:
        arrays = {"x": list(equations), "p": [*parameters, *constants], "u": list(inputs)}
        if coupling:
            arrays |= {"xj": [f"{n}_j" for n in equations], "pj": [f"{n}_j" for n in parameters]}
        slots = {
            sympy.Symbol(name): slot
            for array, names in arrays.items()
            for name, slot in zip(names, _slots(array, len(names)), strict=True)
        }
        n, m, self.linear = (
            len(equations),
            len(parameters),
            [k == "linear" for k in inputs.values()],
        )
        self.numbers = m + len(constants)
        self.coupled = bool(coupling)
        self.f = [e.xreplace(slots) for e in equations.values()]
        self.h = _slots("x", n) + [e.xreplace(slots) for e in outputs.values()]
        self.g = [coupling.get(name, sympy.S.Zero).xreplace(slots) for name in equations]
        self.own = _slots("x", n) + _slots("p", m)
        self.source = _slots("xj", n) + _slots("pj", m)
        read = [k for k, slot in enumerate(self.source) if any(g.has(slot) for g in self.g)]
        self.source_states = [k for k in read if k < n]
        self.source_parameters = [k - n for k in read if k >= n]
        everything = self.f + self.g + self.h[n:]
        self.periodic = np.array(
            [
                any(e.has(x) for e in everything)
                and all(e.xreplace({x: x + 2 * sympy.pi}) == e for e in everything)
                for x in self.own[:n]
            ]
        )
        self.jumps = any(e.has(sign) for e in self.f + self.g)
        self.timed = any(e.has(sympy.Symbol("t")) for e in self.f + self.g)

    def clock(self, nodes: str = "1", node: str = "0") -> list[str]:
        """Lines that set `t`, the share `s` of interval k that has elapsed, and a node's inputs."""
        lines = ["t, s = times[k] + elapsed, elapsed / (times[k + 1] - times[k])"]
        for b, linear in enumerate(self.linear):
            now, then = (
                f"inputs[((k + {e}) * {nodes} + {node}) * {len(self.linear)} + {b}]" for e in (0, 1)
            )
            lines.append(f"u[{b}] = {now} + s * ({then} - {now})" if linear else f"u[{b}] = {now}")
        return lines

    @cached_property
    def free_run(self) -> tuple[int, ...]:
        """The slope of all nodes, with their links and a force; and a step on it."""
        n, weight = len(self.f), sympy.Symbol("weight[j]")
        own = [(f"out[i * {n} + {a}] =", f) for a, f in enumerate(self.f)]
        body = [f"x, p = y + i * {n}, numbers + i * {self.numbers}", *self.clock("nodes", "i")]
        body += statements(own)
        if self.coupled:
            pull = [(f"out[i * {n} + {a}] +=", weight * g) for a, g in enumerate(self.g) if g != 0]
            link = f"xj, pj = y + source[j] * {n}, numbers + source[j] * {self.numbers}"
            body.append("for j in range(first_link[i], first_link[i + 1]):")
            body += indented([link, *statements(pull, "link")])
        system = (
            "times, inputs, u, nodes: whole, size: whole, numbers, first_link: wholes, "
            "source: wholes, weight, force, k: whole"
        )
        pushed = "lanes.add(lanes.load(out, c), 1.0, lanes.load(force, c))"
        nodes, size = ("nodes", "size") if self.coupled else ("1", padded(n))
        lines = [f"for i in range({nodes}):", *indented(body)]
        lines += [f"for c in range(0, {size}, {WIDTH}):", f"    lanes.store(out, c, {pushed})"]
        source = stepper(system, lines, integrator.stages(integrator.DORMAND_PRINCE, size))
        return tuple(native.addresses(source).values())

    @cached_property
    def jacobian(self) -> int:
        """out = rows [f, df/dx, df/dp]"""
        return address("t: real, x, p, u, out", with_jacobian(self.f, self.own))

    @cached_property
    def observer(self) -> str:
        """out = rows [h, dh/dx, dh/dp], where h is the states followed by the outputs"""
        return definition("observe", "t: real, x, p, u, out", with_jacobian(self.h, self.own))

    @property
    def observe(self) -> int:
        return native.addresses(self.observer)["observe"]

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
        return address("t: real, x, p, u, xj, pj, out", lines) if lines else 0
