"""Quotients such as x/(1 - exp(-x)), rewritten so that they take their limit where x is zero."""

import math
from itertools import product

import sympy

from .functions import exprel

ROUNDING = 1e-12  # by which two ways to type one number may differ


def cancelled(quotient: sympy.Expr) -> sympy.Expr:
    """With exp(z) - 1 as z exprel(z), wherever a factor of z then cancels."""
    if not quotient.is_Mul:
        return quotient
    for base, n in map(_whole_power, quotient.args):
        if (opened := _opened(base)) is not None:
            quotient = _divided(quotient / base**n, opened**n) or quotient
    powers = [*map(_whole_power, sympy.Mul.make_args(quotient))]
    if any(isinstance(base, exprel) for base, _ in powers):  # as from expm1
        divisor = sympy.Mul(*(base**n for base, n in powers if n < 0))
        return _divided(quotient / divisor, divisor) or quotient
    return quotient


def _opened(total: sympy.Expr) -> sympy.Expr | None:
    """a + b exp(w) as -a z exprel(z). SymPy moves a decimal from the exponent into b."""
    a, rest = total.as_coeff_Add()
    b, growth = rest.as_coeff_Mul()
    if not (isinstance(growth, sympy.exp) and (a * b).is_negative):
        return None
    z = growth.args[0] + (0 if math.isclose(-b, a, rel_tol=ROUNDING) else math.log(-b / a))
    return sympy.Mul(-a, z, exprel(z, 0))


def _divided(one: sympy.Expr, other: sympy.Expr) -> sympy.Expr | None:
    """Their product, if a factor of one is a multiple of a divisor in the other."""
    mine, theirs = _factors(one), _factors(other)
    for (k, (a, m)), (b, n) in product(enumerate(mine), theirs):
        if m * n < 0 and not a.is_number and (ratio := _ratio(a, b)) is not None:
            mine[k] = b, m
            return sympy.Mul(ratio**m, *(base**power for base, power in mine + theirs))
    return None


def _factors(e: sympy.Expr) -> list[tuple[sympy.Expr, int]]:
    """Bases and whole exponents, with what the terms of a sum have in common taken out."""
    found = []
    for factor in sympy.Mul.make_args(e):
        base, n = _whole_power(factor)
        parts = sympy.gcd_terms(base, fraction=False) if base.is_Add else base
        found += [(part, n * m) for part, m in map(_whole_power, sympy.Mul.make_args(parts))]
    return found


def _whole_power(e: sympy.Expr) -> tuple[sympy.Expr, int]:
    return (e.base, int(e.exp)) if e.is_Pow and e.exp.is_Integer else (e, 1)


def _ratio(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr | None:
    """The number by which b gives a, if there is one."""
    above, below = a.as_coefficients_dict(), b.as_coefficients_dict()
    if above.keys() != below.keys():
        return None
    first, *others = (above[term] / below[term] for term in sorted(above, key=str))
    return first if all(math.isclose(first, r, rel_tol=ROUNDING) for r in others) else None
