"""The origin of time is arbitrary, so a fit counts from its data's first time."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import sympy

from ..model.timing import TIME
from .noise import Noise


class Clock(NamedTuple):
    origin: float = 0.0
    instants: frozenset[str] = frozenset()  # the parameters and constants that name a time

    def offsets(self, names: Iterable[str]) -> list[float]:
        return [self.origin * (name in self.instants) for name in names]


@lru_cache
def _compared(expressions: tuple[sympy.Expr, ...]) -> list[list[str]]:
    """For each sum that holds the time: the names that it takes away from it."""
    found = []
    for total in {total for e in expressions for total in e.atoms(sympy.Add)}:
        terms = total.as_coefficients_dict()
        if rate := terms.get(TIME):
            found.append(sorted(s.name for s, c in terms.items() if s.is_Symbol and c == -rate))
    return found


@lru_cache
def _is_invariant(expressions: tuple[sympy.Expr, ...], instants: frozenset[str]) -> bool:
    later = sympy.Dummy()
    shift = {s: s + later for s in (TIME, *map(sympy.Symbol, instants))}
    return not any(e.xreplace(shift).has(later) for e in expressions)


def clock(noise: Noise, origin: float) -> Clock:
    """One that starts at the `origin`, unless the model needs its own, as for sin(w*t)."""
    model = noise.model
    if not origin or "t" in (*model.steady, *model.steady.values()):
        return Clock()
    expressions = tuple(e for own in (*model._parsed, noise.formulas) for e in own.values())
    values = {**model.parameters, **model._constants_at(0)}
    # In t - start - duration, the instant is the one that lies nearest the data.
    candidates = ([name for name in own if name in values] for own in _compared(expressions))
    instants = frozenset(min(c, key=lambda k: abs(values[k] - origin)) for c in candidates if c)
    return Clock(origin, instants) if _is_invariant(expressions, instants) else Clock()
