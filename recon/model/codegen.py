"""SymPy expressions as the plain statements that `kernels.native` compiles."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import sympy
from sympy.printing.pycode import PythonCodePrinter

from ..kernels import native

_TEMPLATES = {
    "fabs": "math.fabs({0})",
    "sign": "(1.0 if {0} > 0 else -1.0 if {0} < 0 else 0.0)",
    "positive": "(1.0 if {0} > 0 else 0.0)",
    "where": "({1} if {0} > 0 else {2})",
    "maximum": "math.max({0}, {1})",
    "minimum": "math.min({0}, {1})",
    "power": "math.pow({0}, {1})",
    "lasts": "((0.0 if {1} > math.fabs(math.floor({1})) else 1.0) if {0} <= 0 else 1.0)",
    "log_or_zero": "(math.log({0}) if {0} > 0 else 0.0)",
}
SERIES_TERMS, SERIES_WITHIN = 7, 0.03  # both ways then give 13 digits of a slope
Assignments = Iterable[tuple[str, sympy.Expr]]


class _Printer(PythonCodePrinter):
    def _print(self, expression: sympy.Basic, **settings: object) -> str:
        if template := _TEMPLATES.get(type(expression).__name__):
            return template.format(*map(self._print, expression.args))
        if getattr(expression, "is_Number", False):
            return repr(float(expression))
        return super()._print(expression, **settings)

    def _print_exprel(self, expression: sympy.Expr) -> str:
        """By its series near zero, where the recurrence in the order cancels."""
        x, order = f"({self._print(expression.args[0])})", int(expression.args[1])
        far, near = f"math.expm1({x}) / {x}", "0.0"
        for n in range(1, order + 1):
            far = f"(math.exp({x}) - {n} * {far}) / {x}"
        for k in reversed(range(SERIES_TERMS if order else 2)):
            near = f"({1 / (math.factorial(k) * (order + k + 1))!r} + {x} * {near})"
        return f"({far} if math.fabs({x}) > {SERIES_WITHIN if order else 1e-9} else {near})"


def statements(assignments: Assignments, prefix: str = "s") -> list[str]:
    """Lines that evaluate each expression after its `target`, sharing subexpressions."""
    pairs = list(assignments)
    shared, values = sympy.cse([e for _, e in pairs], sympy.numbered_symbols(prefix), order="none")
    lines = [(f"{symbol} =", value) for symbol, value in shared]
    lines += [(target, value) for (target, _), value in zip(pairs, values, strict=True)]
    printer = _Printer()
    return [f"{target} {printer.doprint(value)}" for target, value in lines]


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def slope(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """Most derivatives are zero, which SymPy is slow to notice."""
    return expression.diff(variable) if variable in expression.free_symbols else sympy.S.Zero


def gradient(expression: sympy.Expr, variables: Sequence[sympy.Symbol]) -> dict[int, sympy.Expr]:
    """The derivatives that are not zero, by place. A term is asked only for those that it has."""
    places, terms = {v: j for j, v in enumerate(variables)}, defaultdict(list)
    for term in sympy.Add.make_args(expression):
        for v in term.free_symbols & places.keys():
            terms[places[v]].append(term.diff(v))
    return {j: total for j in sorted(terms) if (total := sympy.Add(*terms[j])) != 0}


def definition(name: str, arguments: str, lines: Sequence[str]) -> str:
    """Arguments without a type point to floats."""
    typed = (entry if ":" in entry else f"{entry}: reals" for entry in arguments.split(", "))
    return "\n    ".join([f"def {name}({', '.join(typed)}):", *lines, "0\n"])


def address(arguments: str, lines: Sequence[str]) -> int:
    return native.addresses(definition("function", arguments, lines))["function"]


def address_of_values(expressions: Sequence[sympy.Expr]) -> int:
    """Of a function that writes them to `out`, without derivatives."""
    lines = statements((f"out[{i}] =", e) for i, e in enumerate(expressions))
    return address("t: real, x, p, u, out", lines)


def stepper(system: str, slope: Sequence[str], attempt: Sequence[str]) -> str:
    """Source from the lines that set `out` to the slope at `y`, and a step that calls them."""
    passed = re.sub(r": \w+", "", system)
    attempt = [line.replace("slope(system", f"slope({passed}") for line in attempt]
    source = definition("slope", f"{system}, elapsed: real, y, out", slope)
    return source + definition("attempt", f"{system}, start: real, h: real, rows, work", attempt)


def slots_of(array: str, count: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"{array}[{i}]") for i in range(count)]


def with_jacobian(values: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]) -> list[str]:
    """Lines that write a row `[value, gradient]` for each value; zeros are left untouched."""
    entries = _entries(values, variables).items()
    return statements((f"out[{a * (1 + len(variables)) + b}] =", e) for (a, b), e in entries)


def _entries(
    values: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]
) -> dict[tuple[int, int], sympy.Expr]:
    rows = [{-1: value} | gradient(value, variables) for value in values]
    return {(a, b + 1): e for a, row in enumerate(rows) for b, e in row.items() if e != 0}


def entries_of(
    values: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]
) -> list[tuple[int, int]]:
    return list(_entries(values, variables))
