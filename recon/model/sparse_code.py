"""A single system's equations with the non-zeros of their Jacobian, as shooting calls them."""

from functools import lru_cache

import numpy as np

from ..kernels.lanes import padded
from ..kernels.shooting import Code
from ..kernels.sparse import Equations
from ..util.checks import Array
from .codegen import address, address_of_values, gradient, with_jacobian
from .compiled import Compiled
from .timing import TIME

_ARGUMENTS = "t: real, x, p, u, out"


def _elimination(rows: list[set[int]]) -> list[Array]:
    """An order that fills few places, by Markowitz's rule; and the pattern of the factors."""
    filled, order = np.eye(len(rows), dtype=bool), []
    for i, row in enumerate(rows):
        filled[i, list(row)] = True
    left = np.arange(len(rows))
    while len(left):
        rest = filled[np.ix_(left, left)]
        best = np.argmin((rest.sum(axis=0) - 1) * (rest.sum(axis=1) - 1))
        filled[np.ix_(left, left)] |= np.outer(rest[:, best], rest[best])
        order.append(left[best])
        left = np.delete(left, best)
    a, b = np.nonzero(filled[np.ix_(order, order)])
    start = np.searchsorted(a, np.arange(len(rows) + 1))
    return [np.r_[order, np.argsort(order)], start, np.flatnonzero(a == b), np.array(order)[b]]


@lru_cache(64)
def sparse_code(code: Compiled) -> tuple[Equations, Code]:
    """S has a column for each parameter that can move the states."""
    n = len(code.f)
    first = [code.first.get(i, x) for i, x in enumerate(code.own[:n])]
    kicks = [e for kick in code.kicks.values() for e in kick]
    used = set().union(*(e.free_symbols for e in (*code.f, *kicks, *first, *code.seeds)))
    dynamic = [j for j in range(n, len(code.own)) if code.own[j] in used]
    rows = [gradient(f, code.own) for f in code.switched]
    ends = np.cumsum([0, *map(len, rows)])
    in_x = [{j for j in row if j < n} for row in rows]
    equations = Equations(
        address_of_values(code.switched),
        address_of_values([entry for row in rows for entry in row.values()]),
        n,
        any(code.linear) or bool(code.curves) or any(f.has(TIME) for f in code.switched),
        ends,
        ends[:-1] + [len(row) for row in in_x],
        np.array([j if j < n else dynamic.index(j) for row in rows for j in row], np.int64),
        *_elimination(in_x),
    )
    return equations, Code(
        address(_ARGUMENTS, with_jacobian(code.seeds, code.own)) if code.seeds else 0,
        address(_ARGUMENTS, with_jacobian(first, code.own)),
        code.jump,
        bool(code.jumps),
        len(code.own),
        padded(len(code.own)),
        np.array(dynamic, np.int64),
        len(dynamic),
        np.array(code.linear, float),
        np.isin(np.arange(len(code.linear)), code.curves),
    )
