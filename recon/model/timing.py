"""Where equations change abruptly in time, and the jump of the state there.

A *switch* is a comparison that holds only the time and numbers that are constant over a run. It is
replaced by a *mode*, +1 or -1, which flips at its root. A *landmark* is a function of the time
whose roots lie in the middle of any smooth pulse or edge; no step may pass over one.
"""

from collections.abc import Iterable, Sequence

import sympy

from .functions import exprel, positive, sign, where

TIME = sympy.Symbol("t")
GENTLE = 4  # the highest power that makes no pulse of a wave


def _varying(expression: sympy.Expr) -> set[sympy.Symbol]:
    """Its slots of states and inputs."""
    return {s for s in expression.free_symbols if s != TIME and not s.name.startswith("p[")}


def switches(equations: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    found = (step.args[0] for e in equations for step in e.atoms(sign, positive))
    timed = {z for z in found if z.has(TIME) and not _varying(z) and not z.has(sign, positive)}
    return sorted(timed, key=str)


def with_modes(
    expression: sympy.Expr, roots: Sequence[sympy.Expr], modes: Sequence[sympy.Symbol]
) -> sympy.Expr:
    for z, mode in zip(roots, modes, strict=True):
        expression = expression.xreplace({sign(z): mode, positive(z): positive(mode)})
    return expression


def landmarks(equations: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    """The arguments of nonlinear functions of the time, and their slopes."""
    found = set()
    for node in (node for e in equations for node in e.atoms(sympy.Function, sympy.Pow)):
        gentle = node.is_Pow and node.exp.is_Integer and 0 < node.exp <= GENTLE
        for z in () if gentle or isinstance(node, where) else node.args:
            if z.has(TIME):
                z = z.xreplace(dict.fromkeys(_varying(z), sympy.S.One))
                rootless = isinstance(node, sympy.exp | exprel | sympy.sin | sympy.cos)
                found |= {z.diff(TIME)} if rootless else {z, z.diff(TIME)}
    return sorted((z for z in found if z.has(TIME)), key=str)
