"""One node's equations and their derivatives, as compiled functions that kernels call by address.

Every function takes the time `t` and pointers to the state `x`, the parameters followed by the
constants `p`, the inputs `u`, and last `out`. Those of a link also take the source's `xj` and `pj`.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import ModuleType

import sympy
from numba import types
from sympy.printing.pycode import PythonCodePrinter

from .cache import callback, generated
from .kernels.lanes import WIDTH, padded
from .parsing import sign

_TEMPLATES = {
    "fabs": "abs({0})",
    "sign": "(1.0 if {0} > 0 else -1.0 if {0} < 0 else 0.0)",
    "maximum": "max(1.0*({0}), 1.0*({1}))",
    "minimum": "min(1.0*({0}), 1.0*({1}))",
    "power": "math.pow(1.0*({0}), 1.0*({1}))",
    "log_or_zero": "(math.log({0}) if {0} > 0 else 0.0)",
}
_DRIVEN = "t, x, p, u, count, elapsed, interval, xj, pj, weight, out"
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
    """Compile a function with this body. An argument's type follows from its name."""
    kinds: dict[str, types.Type] = dict.fromkeys(["t", "elapsed", "interval"], types.float64)
    kinds |= dict.fromkeys(["count", "known", "hidden_count", "size"], types.int64)
    kinds |= dict.fromkeys(["nodes", "links", "columns", "common"], types.CPointer(types.int64))
    signature = [kinds.get(name, types.CPointer(types.float64)) for name in arguments.split(", ")]
    return callback(definition("function", arguments, lines), types.void(*signature)).address


def _slots(array: str, count: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"{array}[{i}]") for i in range(count)]


def _with_jacobian(values: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]) -> list[str]:
    """Lines that write a row `[value, gradient]` for each value; zeros are left untouched."""
    flat = [entry for value in values for entry in (value, *map(value.diff, variables))]
    return statements((f"out[{i}] =", entry) for i, entry in enumerate(flat) if entry != 0)


def _entries(
    values: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]
) -> list[tuple[int, int]]:
    rows = [(value, *map(value.diff, variables)) for value in values]
    return [(a, b) for a, row in enumerate(rows) for b, entry in enumerate(row) if entry != 0]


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
        n, m, self._inputs = len(equations), len(parameters), len(inputs)
        self._coupled = bool(coupling)
        self.f = [e.xreplace(slots) for e in equations.values()]
        self._h = _slots("x", n) + [e.xreplace(slots) for e in outputs.values()]
        self.g = [coupling.get(name, sympy.S.Zero).xreplace(slots) for name in equations]
        self.own = _slots("x", n) + _slots("p", m)
        self.source = _slots("xj", n) + _slots("pj", m)
        read = [k for k, slot in enumerate(self.source) if any(g.has(slot) for g in self.g)]
        self.source_states = [k for k in read if k < n]
        self.source_parameters = [k - n for k in read if k >= n]
        everything = self.f + self.g + self._h[n:]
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
        return address("t, x, p, u, out", _with_jacobian(self.f, self.own))

    @cached_property
    def observe(self) -> int:
        """out = rows [h, dh/dx, dh/dp], where h is the states followed by the outputs"""
        return address("t, x, p, u, out", _with_jacobian(self._h, self.own))

    @cached_property
    def filtering(self) -> ModuleType:
        """What the filter is compiled around."""
        n = len(self.f)
        sizes = {"n": n, "own": len(self.own), "size": padded(n), "width": padded(len(self.own))}
        sizes |= {"inputs": self._inputs, "channels": len(self._h), "read": len(self.source_states)}
        return unit(
            sizes | {"coupled": int(self._coupled)},
            tangent=(_DRIVEN, self._tangent()),
            link_columns=(_DRIVEN, self._link_columns()),
            observe=("t, x, p, u, out", _with_jacobian(self._h, self.own)),
        )

    def _tangent(self) -> list[str]:
        """out = the time derivative of [x, dx/d(x0, p)], in padded rows, with the links' pull"""
        n, size, width = len(self.f), padded(len(self.f)), padded(len(self.own))
        own, pulled, terms = [], [], {}
        for i, (f, g) in enumerate(zip(self.f, self.g, strict=True)):
            for j, (a, b) in enumerate((f.diff(v), g.diff(v)) for v in self.own):
                if a != 0 or b != 0:
                    terms[i, j] = f"d{i}_{j}", a, b
            terms[i, -1] = f"f{i}", f, g
        for name, a, b in terms.values():
            own.append((f"{name} =", a))
            pulled += [(f"{name} +=", sympy.Symbol("weight[k]") * b)] * (b != 0)
        lines = statements(own) + self._over_links(pulled)
        lines += [f"out[{i}] = f{i}" for i in range(n)]
        lines.append(f"for c in range(0, {width}, {WIDTH}):")
        lines += [f"    row{j} = lanes.load(x, {size + j * width} + c)" for j in range(n)]
        for i in range(n):
            lines.append("    total = lanes.zero()")
            for j in range(len(self.own)):
                if (i, j) in terms:
                    term = f"d{i}_{j}, row{j}" if j < n else f"1.0, lanes.single(d{i}_{j}, {j} - c)"
                    lines.append(f"    total = lanes.add(total, {term})")
            lines.append(f"    lanes.store(out, {size + i * width} + c, total)")
        return lines

    def _link_columns(self) -> list[str]:
        """out = padded rows [.., g by link, weight * dg/dpj by link], after those of (x0, p)"""
        n, own, weight = len(self.f), len(self.own), sympy.Symbol("weight[k]")
        entries = []
        for i, g in enumerate(self.g):
            slopes = [weight * g.diff(self.source[n + b]) for b in self.source_parameters]
            for block, value in enumerate([g, *slopes]):
                entries += [(f"out[{i} * size + {own} + {block} * count + k] =", value)] * (
                    value != 0
                )
        columns = f"{own} + {1 + len(self.source_parameters)} * count"
        lines = [
            f"size = ({columns} + {WIDTH - 1}) // {WIDTH} * {WIDTH}",
            *self._over_links(entries),
        ]
        return lines

    def _over_links(self, assignments: list[tuple[str, sympy.Expr]]) -> list[str]:
        """A loop over the links k, whose sources follow cubic Hermite curves between samples."""
        if not assignments:
            return []
        n, read = len(self.f), len(self.source_states)
        names = {
            self.source[n + b]: sympy.Symbol(f"pj[{row} * count + k]")
            for row, b in enumerate(self.source_parameters)
        }
        body = []
        for row, a in enumerate(self.source_states):
            names[self.source[a]] = sympy.Symbol(f"xj{a}")
            parts = (f"w{e} * xj[{e * read + row} * count + k]" for e in range(4))
            body.append(f"xj{a} = {' + '.join(parts)}")
        body += statements([(target, e.xreplace(names)) for target, e in assignments], "link")
        return [
            "s = elapsed / interval",
            "w2 = s * s * (3 - 2 * s)",
            "w0, w1, w3 = 1 - w2, elapsed * (1 - s) * (1 - s), elapsed * s * (s - 1)",
            "for k in range(count):",
            *(f"    {line}" for line in body),
        ]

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
        lines = _with_jacobian(self.g, self.own + self.source)
        return address("t, x, p, u, xj, pj, out", lines) if lines else 0
