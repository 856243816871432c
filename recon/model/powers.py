"""Fractional powers of what can run out, such as a concentration or the water in a tank.

A step, a noisy sample or a trial may take such a base a little below zero, where the power is
undefined, and at zero its slope is infinite. Both are taken as zero there. A base that the
equations themselves can drive negative is left alone, so that it is still reported.
"""

from collections.abc import Mapping
from functools import cached_property, reduce

import sympy

from .codegen import slope
from .functions import exprel, fabs, lasts, maximum, minimum, positive, power, sign, where
from .timing import TIME


class Powers:
    """From the rate of each state, and the state that each slot of a source stands for."""

    def __init__(
        self, rates: Mapping[sympy.Symbol, sympy.Expr], sources: Mapping[sympy.Symbol, sympy.Symbol]
    ) -> None:
        self.rates, self.states = rates, {x: x for x in rates} | dict(sources)

    def guarded(self, e: sympy.Expr) -> sympy.Expr:
        parts = [self.guarded(part) for part in e.args]
        new = e if parts == list(e.args) else e.func(*parts)
        if isinstance(e, power) or (e.is_Pow and e.exp.is_Number and e.exp > 0 and e.exp % 1):
            base = e.args[0]
            if base.has(*self.states) and all(map(self._runs_out, sympy.Mul.make_args(base))):
                return where(lasts(*parts), new, 0)
        return new

    def _runs_out(self, base: sympy.Expr) -> bool:
        return -1 not in self._signs(base, self._signed) or self._stops(base, self._signed)

    @cached_property
    def _signed(self) -> set[sympy.Symbol]:
        """The states that can turn negative, by themselves or through others that can."""
        signed: set[sympy.Symbol] = set()
        while more := {x for x in self.rates.keys() - signed if not self._stops(x, signed)}:
            signed |= more
        return signed

    def _stops(self, base: sympy.Expr, signed: set[sympy.Symbol]) -> bool:
        """Whether its rate of change has no negative term where it is zero."""
        moving = sorted(base.free_symbols & self.states.keys(), key=str)
        if not moving or set(moving) - self.rates.keys() or base.diff(x := moving[0]).has(x):
            return False
        rate = sympy.Add(slope(base, TIME), *(base.diff(y) * self.rates[y] for y in moving))
        root = -base.xreplace({x: sympy.S.Zero}) / base.diff(x)
        return -1 not in self._signs(rate.xreplace({base: sympy.S.Zero, x: root}), signed)

    def _signs(self, e: sympy.Expr, signed: set[sympy.Symbol]) -> set[int]:
        """Those that it can take, if only the `signed` states are ever negative; none for zero."""
        if e.is_Symbol:
            return {-1, 1} if self.states.get(e) in signed else {1}
        if e.is_number and e.is_real:
            return {int(sympy.sign(e))} - {0}
        parts = [self._signs(part, signed) for part in e.args[isinstance(e, where) :]]
        if e.is_Mul:
            return reduce(lambda these, those: {a * b for a in these for b in those}, parts)
        if isinstance(e, maximum | minimum):
            loser = -1 if isinstance(e, maximum) else 1
            return (parts[0] | parts[1]) - ({loser} - (parts[0] & parts[1]))
        if isinstance(e, sympy.Add | where | sign | sympy.tanh):
            return set().union(*parts)
        if isinstance(e, sympy.Pow | power | fabs | positive):
            return parts[0] if e.is_Pow and e.exp.is_odd else {abs(a) for a in parts[0]}
        return {1} if isinstance(e, sympy.exp | exprel) else {-1, 1}
