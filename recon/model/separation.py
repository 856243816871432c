"""A coupling as a sum of products, each of a factor of the target and a term of the source.

So sin(x_j - x) is cos(x) sin(x_j) - sin(x) cos(x_j), and x_j - x is 1 x_j - x 1.
"""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import sympy

from .codegen import address, indented, slots_of, statements
from .compiled import Compiled

MOST_TERMS = 16  # beyond, their products cost as much as the filter's own columns


class Separated(NamedTuple):
    """Its functions loop over `count` steps, given the states `middle` over (step, state)."""

    terms: int  # of which the first is 1
    of_source: int  # out over (step, term after the first)
    of_target: int  # out over (step, layer, term, state)


@lru_cache(64)
def separated(code: Compiled, common: tuple[int, ...]) -> Separated | None:
    """None, without such a form. Terms may hold the entries of p that are `common` to all."""
    n = len(code.f)
    allowed = {*code.source, *(slots_of("p", code.numbers)[k] for k in common)}
    factors: dict[sympy.Expr, dict[int, sympy.Expr]] = {sympy.S.One: defaultdict(int)}
    for place, g in enumerate(code.g):
        for product in sympy.Add.make_args(sympy.expand(g, trig=True)):
            factor, term = product.as_independent(*code.source, as_Add=False)
            if not term.free_symbols <= allowed:
                return None
            factors.setdefault(term if product else sympy.S.One, defaultdict(int))[place] += factor
    count = len(factors)
    if not 1 < count <= MOST_TERMS:
        return None
    terms = [(f"out[k * {count - 1} + {m}] =", term) for m, term in enumerate([*factors][1:])]
    entries = [
        (f"out[k * {len(code.g) * count} + {(place // n * count + m) * n + place % n}] =", factor)
        for m, own in enumerate(factors.values())
        for place, factor in own.items()
    ]
    loop = ["for k in range(count):"]
    source = [f"xj = middle + k * {n}", *statements(terms)]
    target = [f"x, elapsed = middle + k * {n}, (times[k + 1] - times[k]) / 2", *code.clock()]
    target += statements(entries)
    return Separated(
        count,
        address("count: whole, middle, p, pj, out", loop + indented(source)),
        address("count: whole, middle, times, inputs, u, p, out", loop + indented(target)),
    )
