"""One node's equations with their derivatives, as the filter calls them."""

from functools import lru_cache
from itertools import groupby
from typing import Any

import sympy

from ..kernels.filter import Code, compiled
from ..kernels.integrator import DORMAND_PRINCE, ERROR, NEXT_SLOPE, ROWS, SLOPE, TRIAL, stages
from ..kernels.lanes import WIDTH, padded
from ..kernels.native import addresses
from ..kernels.sources import BATCH
from .codegen import address, gradient, indented, slope, statements, stepper
from .compiled import Compiled

_SYSTEM = "times, inputs, u, p, paths, pj, weight, count: whole, k: whole"


@lru_cache(64)
def filter_kernel(code: Compiled, specialised: bool) -> tuple[Any, Code]:
    """The kernel, and the addresses that it calls; a `specialised` one knows the model's size."""
    n, own, link_columns = len(code.f), len(code.own), 0
    if code.coupled:
        link_columns = address(f"{_SYSTEM}, elapsed: real, x, out", _link_columns(code))
    at = addresses(stepper(_SYSTEM, _tangent(code), _attempt(n, padded(own), code.coupled)))
    functions = Code(at["attempt"], link_columns, code.observe, code.jump, at["slope"])
    return compiled(n, padded(own), code.coupled) if specialised else compiled(), functions


def _attempt(n: int, width: int, coupled: bool) -> list[str]:
    """A step from x and the identity, in rows of its own, so that the compiler skips the zeros.

    The rows that it hands back are [x, Phi's diagonal, M]. The error of that diagonal is controlled
    too, since a state at rest would hide its stiffness. A `coupled` node's targets also need its
    slopes at both ends.
    """
    inner, outer = padded(n), padded(2 * n)
    size, given = inner + n * width, outer + n * width
    lines = [f"given, rows = rows, lanes.stack({ROWS * size})", f"for i in range({n}):"]
    lines += ["    rows[i] = given[i]", f"    for c in range(0, {width}, {WIDTH}):"]
    lines.append(f"        lanes.store(rows, {inner} + i * {width} + c, lanes.single(1.0, i - c))")
    lines.append(f"slope(system, start, rows, rows + {SLOPE * size})")
    lines += [*stages(DORMAND_PRINCE, size, n), f"for i in range({n}):"]
    for row in (TRIAL, ERROR):
        lines.append(f"    given[{row * given} + i] = rows[{row * size} + i]")
        source = f"rows[{row * size + inner} + i * {width + 1}]"
        lines.append(f"    given[{row * given + n} + i] = {source}")
    for row in (SLOPE, NEXT_SLOPE) if coupled else ():
        lines.append(f"    given[{row * given} + i] = rows[{row * size} + i]")
    M = f"lanes.load(rows, {TRIAL * size + inner} + c)"
    lines.append(f"for c in range(0, {n * width}, {WIDTH}):")
    return [*lines, f"    lanes.store(given, {TRIAL * given + outer} + c, {M})"]


def _tangent(code: Compiled) -> list[str]:
    """out = the time derivative of [x, dx/d(x0, p)], in padded rows, with the links' pull"""
    n, size, width = len(code.f), padded(len(code.f)), padded(len(code.own))
    own, pulled, terms = [], [], {}
    for i, (f, g) in enumerate(zip(code.switched, code.pull, strict=True)):
        df, dg = gradient(f, code.own), gradient(g, code.own)
        for j in sorted(df | dg):
            terms[i, j] = f"d{i}_{j}", df.get(j, sympy.S.Zero), dg.get(j, sympy.S.Zero)
        terms[i, -1] = f"f{i}", f, g
    for name, a, b in terms.values():
        own.append((f"{name} =", a))
        pulled += [(f"{name} +=", b)] if b != 0 else []
    lines = ["x = y", *code.clock(), *statements(own), *_over_links(code, pulled)]
    lines += [f"out[{i}] = f{i}" for i in range(n)]
    for i, places in groupby(terms, lambda place: place[0]):
        row, apart = size + i * width, []
        lines += [f"for c in range(0, {width}, {WIDTH}):", "    total = lanes.zero()"]
        for j in (j for _, j in places if j >= 0):
            if j < n:
                other = f"lanes.load(x, {size + j * width} + c)"
                lines.append(f"    total = lanes.add(total, d{i}_{j}, {other})")
            elif width <= 2 * WIDTH:  # such short rows stay in registers
                lines.append(f"    total = lanes.add(total, 1.0, lanes.single(d{i}_{j}, {j} - c))")
            else:
                apart.append(f"out[{row + j}] += d{i}_{j}")
        lines += [f"    lanes.store(out, {row} + c, total)", *apart]
    return lines


def _link_columns(code: Compiled) -> list[str]:
    """out = padded rows [.., g by link and layer, d(pull)/dpj by link], after (x0, p)'s"""
    n, own, entries = len(code.f), len(code.own), []
    for i, pull in enumerate(code.pull):
        row = f"{i} * size + {own}"
        for k, g in enumerate(code.g[i::n]):
            entries.append((f"out[{row} + j * {code.layers} + {k}] =", g))
        for block, b in enumerate(code.source_parameters, code.layers):
            entries.append((f"out[{row} + {block} * count + j] =", slope(pull, code.source[n + b])))
    entries = [(target, value) for target, value in entries if value != 0]
    columns = f"{own} + {code.layers + len(code.source_parameters)} * count"
    size = f"size = ({columns} + {WIDTH - 1}) & -{WIDTH}"
    return [size, *code.clock(), *_over_links(code, entries)]


def _over_links(code: Compiled, assignments: list[tuple[str, sympy.Expr]]) -> list[str]:
    """A loop over the links j, whose sources follow parabolas between samples."""
    if not assignments:
        return []
    n, read = len(code.f), len(code.source_states)
    theirs = [code.source[n + b] for b in code.source_parameters]
    names = {p: sympy.Symbol(f"pj[{row} * count + j]") for row, p in enumerate(theirs)}
    body = []
    for row, a in enumerate(code.source_states):
        names[code.source[a]] = sympy.Symbol(f"xj{a}")
        parts = (f"w{e} * xj[{e * read + row} * count + j]" for e in range(3))
        body.append(f"xj{a} = {' + '.join(parts)}")
    body += statements([(target, e.xreplace(names)) for target, e in assignments], "link")
    return [
        f"xj = paths + {3 * read} * (k & {BATCH - 1}) * count",
        "w0, w1, w2 = 1 - s, 6 * s * (1 - s), s",
        "for j in range(count):",
        *indented(body),
    ]
