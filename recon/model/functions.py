"""The functions of an equation that SymPy lacks, or has in a form that numerics cannot use."""

import math

import sympy


# SymPy's own Abs, sign, Max and symbolic powers differentiate into re(), im(), DiracDelta and
# 0*log(0). These stand-ins have the derivatives that real-valued numerics need.
class sign(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class fabs(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sign(self.args[0])


class maximum(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return (1 + sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2


class minimum(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return (1 - sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2


class positive(sympy.Function):
    """1 if its argument is positive, and else 0. Conditions are sums and products of these."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class where(sympy.Function):
    """A choice, and no product: the other branch may be undefined."""

    @classmethod
    def eval(cls, condition: sympy.Expr, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr | None:
        return a if a == b else None

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        return where(self.args[0], *(branch.diff(variable) for branch in self.args[1:]))


class log_or_zero(sympy.Function):
    """The logarithm in the derivative of a power, where 0**k * log(0) must come to 0."""


class power(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        base, exponent = self.args
        return exponent * power(base, exponent - 1) if argindex == 1 else self * log_or_zero(base)


class lasts(sympy.Function):
    """Of a base and an exponent: 0 where a positive, fractional power has run out, and else 1."""


class increment(sympy.Function):
    """The change of its argument since the previous sample of the output that holds it."""


class exprel(sympy.Function):
    """Of x and n: the n-th derivative of (exp(x) - 1)/x, the mean of s**n exp(s x) over (0, 1)."""

    @classmethod
    def eval(cls, x: sympy.Expr, n: sympy.Expr) -> sympy.Expr | None:
        if x.is_Number and n.is_zero:
            return sympy.Float(math.expm1(x) / x) if not x.is_zero else sympy.S.One
        return None

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        x, n = self.args
        return exprel(x, n + 1) * x.diff(variable)
