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
        return -1 not in self._signs(self._at(base, {}), s := self._signed) or self._stops(base, s)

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
        root = self._at(-base / base.diff(x), {x: sympy.S.Zero})
        return -1 not in self._signs(self._at(rate, {base: sympy.S.Zero, x: root}), signed)

    def _at(self, e: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
        """SymPy may never finish with nested constants, so each becomes a float, or its signs."""
        if e in values or not e.args:
            return values.get(e, e)
        new = e.func(*(self._at(part, values) for part in e.args))
        if new.is_number and not ((value := new.evalf()).is_Number and abs(float(value)) < 1e300):
            return sympy.Add(*(side * sympy.Dummy() for side in self._signs(new, set())))
        long = new.q > 1e18 if new.is_Rational else new.is_number and sympy.count_ops(new) > 2
        return value if long else new

    def _signs(self, e: sympy.Expr, signed: set[sympy.Symbol]) -> set[int]:
        """Those that it can take, if only the `signed` states are ever negative; none for zero."""
        if e.is_Symbol:
            return {-1, 1} if self.states.get(e) in signed else {1}
        if e.is_number and (value := e.evalf()).is_Number and value is not sympy.nan:
            return {int(sympy.sign(value))} - {0}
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
