"""One node's equations with their derivatives, as the filter is compiled around them."""

from functools import lru_cache
from types import ModuleType

import sympy

from ..kernels.lanes import WIDTH, padded
from .codegen import Compiled, statements, unit, with_jacobian

_DRIVEN = "t, x, p, u, count, elapsed, interval, xj, pj, weight, out"


@lru_cache(64)
def equations(code: Compiled) -> ModuleType:
    n, own = len(code.f), len(code.own)
    sizes = {"n": n, "own": own, "size": padded(n), "width": padded(own), "inputs": code.inputs}
    sizes |= {"channels": len(code.h), "read": len(code.source_states), "coupled": code.coupled}
    return unit(
        sizes,
        tangent=(_DRIVEN, _tangent(code)),
        link_columns=(_DRIVEN, _link_columns(code)),
        observe=("t, x, p, u, out", with_jacobian(code.h, code.own)),
    )


def _tangent(code: Compiled) -> list[str]:
    """out = the time derivative of [x, dx/d(x0, p)], in padded rows, with the links' pull"""
    n, size, width = len(code.f), padded(len(code.f)), padded(len(code.own))
    own, pulled, terms = [], [], {}
    for i, (f, g) in enumerate(zip(code.f, code.g, strict=True)):
        for j, (a, b) in enumerate((f.diff(v), g.diff(v)) for v in code.own):
            if a != 0 or b != 0:
                terms[i, j] = f"d{i}_{j}", a, b
        terms[i, -1] = f"f{i}", f, g
    for name, a, b in terms.values():
        own.append((f"{name} =", a))
        pulled += [(f"{name} +=", sympy.Symbol("weight[k]") * b)] * (b != 0)
    lines = statements(own) + _over_links(code, pulled)
    lines += [f"out[{i}] = f{i}" for i in range(n)]
    lines.append(f"for c in range(0, {width}, {WIDTH}):")
    lines += [f"    row{j} = lanes.load(x, {size + j * width} + c)" for j in range(n)]
    for i in range(n):
        lines.append("    total = lanes.zero()")
        for j in range(len(code.own)):
            if (i, j) in terms:
                term = f"d{i}_{j}, row{j}" if j < n else f"1.0, lanes.single(d{i}_{j}, {j} - c)"
                lines.append(f"    total = lanes.add(total, {term})")
        lines.append(f"    lanes.store(out, {size + i * width} + c, total)")
    return lines


def _link_columns(code: Compiled) -> list[str]:
    """out = padded rows [.., g by link, weight * dg/dpj by link], after those of (x0, p)"""
    n, own, weight = len(code.f), len(code.own), sympy.Symbol("weight[k]")
    entries = []
    for i, g in enumerate(code.g):
        slopes = [weight * g.diff(code.source[n + b]) for b in code.source_parameters]
        for block, value in enumerate([g, *slopes]):
            entries += [(f"out[{i} * size + {own} + {block} * count + k] =", value)] * (value != 0)
    columns = f"{own} + {1 + len(code.source_parameters)} * count"
    return [
        f"size = ({columns} + {WIDTH - 1}) // {WIDTH} * {WIDTH}",
        *_over_links(code, entries),
    ]


def _over_links(code: Compiled, assignments: list[tuple[str, sympy.Expr]]) -> list[str]:
    """A loop over the links k, whose sources follow cubic Hermite curves between samples."""
    if not assignments:
        return []
    n, read = len(code.f), len(code.source_states)
    names = {
        code.source[n + b]: sympy.Symbol(f"pj[{row} * count + k]")
        for row, b in enumerate(code.source_parameters)
    }
    body = []
    for row, a in enumerate(code.source_states):
        names[code.source[a]] = sympy.Symbol(f"xj{a}")
        parts = (f"w{e} * xj[{e * read + row} * count + k]" for e in range(4))
        body.append(f"xj{a} = {' + '.join(parts)}")
    body += statements([(target, e.xreplace(names)) for target, e in assignments], "link")
    return [
        "s = elapsed / interval",
        "w2 = s * s * (3 - 2 * s)",
        "w0, w1, w3 = 1 - w2, elapsed * (1 - s) * (1 - s), elapsed * s * (s - 1)",
        "for k in range(count):",
        *(f"    {line}" for line in body),
    ]
