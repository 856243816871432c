"""Whether the equations change with the time on the way to a steady state."""

from collections.abc import Mapping

import sympy

from ...model import Model
from ...model.functions import positive, sign, where
from ...model.timing import TIME


def timed_states(model: Model, constants: Mapping[str, float]) -> list[str]:
    """Those whose rate, at these constants, may still change with the time after time 0."""
    values = {sympy.Symbol(k): sympy.Float(v) if v else sympy.S.Zero for k, v in constants.items()}
    rates = {state: e for state, e in model._parsed[0].items() if e.has(TIME)}
    return [state for state, e in rates.items() if _decided(e, values).has(TIME)]


def _decided(e: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """With the values put in, and each choice made that is the same at all times after 0."""
    if not e.args:
        return values.get(e, e)
    first, *rest = (_decided(part, values) for part in e.args)
    if isinstance(e, where) and first.is_Number:
        return rest[0] if first > 0 else rest[1]
    if isinstance(e, positive | sign):
        offset, term = first.as_coeff_Add()
        rate, variable = term.as_coeff_Mul()
        if first.is_Number or (variable == TIME and offset * rate >= 0):
            side = sympy.sign(offset + rate)
            return side if isinstance(e, sign) else sympy.Max(side, 0)
    new = e.func(first, *rest)
    if not new.is_number or new == 0:
        return new
    value = new.evalf()  # at once, since SymPy may never finish with nested constants
    return value if value.is_Float and abs(value) < 1e300 else sympy.Dummy()
