"""The paper's equations of learning for one model, as a function that the flow's kernel calls.

The integrated vector is [y, q, H, cost, S]: the hidden states; the unknowns (parameters, links and
corrections e); the gradient in each unknown (the paper's H and E); the cost; and the sensitivities
dy/dq. The function loops over the tables of `layout`, so one serves networks of any size.
"""

from collections.abc import Iterable
from functools import lru_cache

import sympy

from ..kernels.integrator import THREE_EIGHTHS, stages
from ..kernels.lanes import WIDTH, padded
from ..model.codegen import indented, statements, stepper
from ..model.compiled import Compiled
from .layout import LINK_FIELDS, node_fields

_SYSTEM = (
    "times, curves, inputs, count: whole, known: whole, hidden_count: whole, size: whole, "
    "length: whole, nodes: wholes, links: wholes, columns: wholes, common: wholes, settings, "
    "x, residual, total, sample: whole"
)
Row = tuple[int, ...]


class _Writer:
    def __init__(self, code: Compiled, alone: Row | None) -> None:
        self.alone = alone
        self.code, self.linear, self.n = code, code.linear, len(code.f)
        self.m = len(code.own) - self.n
        self.fields = node_fields(self.n, self.m)
        self.link_width = len(LINK_FIELDS) + self.m
        slots = set().union(*(e.free_symbols for e in code.f + code.g))
        self.local = {s: sympy.Symbol(s.name.replace("[", "").rstrip("]")) for s in slots}
        places = [int(s.name[2:-1]) for s in slots if s.name.startswith("p[")]
        self.constants = sorted(k for k in places if k >= self.m)

    def node(self, name: str, which: str = "i") -> str:
        if self.alone:
            return str(self.alone[self.fields.index(name)])
        return f"nodes[{which} * {len(self.fields)} + {self.fields.index(name)}]"

    def column(self, place: str) -> str:
        return place if self.alone else f"columns[own + {place}]"

    def link(self, name: str) -> str:
        return f"links[k * {self.link_width} + {LINK_FIELDS.index(name)}]"

    def assign(self, pairs: Iterable[tuple[str, sympy.Expr]], prefix: str) -> list[str]:
        return statements(((left, e.xreplace(self.local)) for left, e in pairs), prefix)

    def gather(self, hidden: tuple[bool, ...]) -> list[str]:
        """Set a node's states. The measured ones follow cubic Hermite curves."""
        n, lines = self.n, []
        for a in range(n):
            if hidden[a]:
                lines.append(f"x[i * {n} + {a}] = y[{self.node(f'state{a}')}]")
                continue
            value, rate, ahead, later = (f"curve[({e} * count + i) * {n} + {a}]" for e in range(4))
            lines += [
                f"chord = ({ahead} - {value}) * pace",
                f"cubic = {rate} + {later} - 2 * chord",
                f"square = chord - {rate} - cubic",
                f"x[i * {n} + {a}] = {value} + elapsed * ({rate} + s * (square + s * cubic))",
                f"residual[i * {n} + {a}] = {rate} + s * (2 * square + 3 * s * cubic)",
            ]
        return lines

    def links(self, slopes: set[tuple[int, int]]) -> list[str]:
        """Add the links to the node's equations f, their `slopes` d, and their rows of `total`."""
        code, n, weight = self.code, self.n, sympy.Symbol("weight")
        coupled = [(a, g) for a, g in enumerate(code.g) if g != 0]
        body = [f"j, weight = {self.link('source')}, y[{self.link('weight')}]"]
        body += [f"xj{b} = x[j * {n} + {b}]" for b in code.source_states]
        body += [f"pj{b} = y[{self.node(f'parameter{b}', 'j')}]" for b in code.source_parameters]
        sums, carried = [], []
        for a, g in coupled:
            sums += [(f"f{a} +=", weight * g), (f"total[{a} * size + {self.link('place')}] +=", g)]
            columns = [b for i, b in sorted(slopes) if i == a]
            sums += [(f"d{a}_{b} +=", weight * g.diff(code.own[b])) for b in columns]
            for b in code.source_parameters:
                place = f"links[k * {self.link_width} + {len(LINK_FIELDS) + b}]"
                entry = f"total[{a} * size + {place}] +="
                sums.append((entry, weight * g.diff(code.source[n + b])))
            for b in code.source_states:
                sums.append((f"pull{a}_{b} =", weight * g.diff(code.source[b])))
                carried += [
                    f"if (first < last) & ({self.node(f'state{b}', 'j')} >= 0):",
                    f"    theirs = {self.node(f'row{b}', 'j')}",
                    f"    if (last - first == width) & (width == {self.node('width', 'j')}):",
                    f"        for c in range(0, width, {WIDTH}):",
                    f"            row = lanes.load(total, {a} * size + c)",
                    f"            row = lanes.add(row, pull{a}_{b}, lanes.load(y, theirs + c))",
                    f"            lanes.store(total, {a} * size + c, row)",
                    "    else:",
                    "        for c in range(first, last):",
                    f"            term = pull{a}_{b} * y[theirs + common[2 * c + 1]]",
                    f"            total[{a} * size + common[2 * c]] += term",
                ]
        body += self.assign(sums, "link")
        body += [f"first, last = {self.link('first_common')}, {self.link('last_common')}", *carried]
        return [
            f"for c in range(0, width, {WIDTH}):",
            *(f"    lanes.store(total, {a} * size + c, lanes.zero())" for a, _ in coupled),
            f"for k in range({self.node('first_link')}, {self.node('last_link')}):",
            *indented(body),
        ] * bool(coupled)

    def learn(self, hidden: tuple[bool, ...]) -> list[str]:
        """A node's hidden equations and sensitivities, and its part of the cost and of H."""
        code, n = self.code, self.n
        lines = [f"width, own = {self.node('width')}, {self.node('first_column')}"]
        lines += [f"x{a} = x[i * {n} + {a}]" for a in range(n)]
        lines += [f"p{b} = y[{self.node(f'parameter{b}')}]" for b in range(self.m)]
        for b, linear in enumerate(self.linear):
            last = f"{len(self.linear)} + {b}"
            now, then = (f"inputs[((sample + {e}) * count + i) * {last}]" for e in (0, 1))
            lines.append(f"u{b} = {now}" + f" + s * ({then} - {now})" * linear)
        slopes = {(a, b - 1) for a, b in code.node_entries + code.link_entries if b}
        slopes = {(a, b) for a, b in slopes if b < len(code.own) and (b >= n or hidden[b])}
        values = [(f"f{a} =", f) for a, f in enumerate(code.f)]
        values += [(f"d{a}_{b} =", code.f[a].diff(code.own[b])) for a, b in sorted(slopes)]
        lines += self.assign(values, "own") + self.links(slopes)
        rows = [f"S{a} = lanes.load(y, {self.node(f'row{a}')} + c)" for a in range(n) if hidden[a]]
        rows.append("gradient = lanes.zero()")
        for a in range(n):
            start = f"lanes.load(total, {a} * size + c)" if code.g[a] != 0 else "lanes.zero()"
            rows.append(f"row = {start}")
            terms = {b: f"d{a}_{b}" for i, b in slopes if i == a}
            if hidden[a]:
                place = self.node(f"correction{a}")
                rows.append(f"row = lanes.add(row, 1.0, lanes.single(1.0, {place} - c))")
                terms[a] = f"{terms.get(a, 0)} - alpha"
            for b, slope in sorted(terms.items(), reverse=True):
                if b < n:
                    rows.append(f"row = lanes.add(row, {slope}, S{b})")
                else:
                    lane = f"lanes.single({slope}, {self.node(f'place{b - n}')} - c)"
                    rows.append(f"row = lanes.add(row, 1.0, {lane})")
            if hidden[a]:
                lines += [
                    f"e{a} = y[hidden_count + {self.column(place)}]",
                    f"out[{self.node(f'state{a}')}] = f{a} + e{a}",
                    f"out[hidden_count + known + {self.column(place)}] += 2 * beta * e{a}",
                    f"squares += beta * e{a} * e{a}",
                ]
                rows += [
                    f"lanes.store(out, {self.node(f'row{a}')} + c, row)",
                ]
            else:
                lines += [
                    f"miss{a} = residual[i * {n} + {a}] - f{a}",
                    f"residual[i * {n} + {a}] = miss{a}",
                    f"squares += miss{a} * miss{a}",
                ]
                rows.append(f"gradient = lanes.add(gradient, -2.0 * miss{a}, row)")
        return [
            *lines,
            f"for c in range(0, width, {WIDTH}):",
            *indented([*rows, f"lanes.store(total, {n} * size + c, gradient)"]),
            "for c in range(width):",
            f"    out[hidden_count + known + {self.column('c')}] += total[{n} * size + c]",
        ]


@lru_cache(64)
def equations(
    code: Compiled,
    patterns: tuple[tuple[bool, ...], ...],
    alone: Row | None,
    length: int,
) -> str:
    """What the kernel is compiled around, for nodes with one of these `patterns` of hidden states.

    `settings` holds alpha, beta, the rates and then the model's parameters and constants. A single
    system gives its row of the table as `alone`, so that the compiler can unroll every loop.
    """
    writer = _Writer(code, alone)
    hidden_count = sum(patterns[0])
    known = writer.m + hidden_count
    lines = [f"count, known, hidden_count, size = 1, {known}, {hidden_count}, {padded(known)}"]
    lines = lines * bool(alone) + [
        "t, interval = times[sample] + elapsed, times[sample + 1] - times[sample]",
        f"curve = curves + {2 * writer.n} * sample * count",
        "alpha, beta, pace, squares = settings[0], settings[1], 1 / interval, 0.0",
        "s = elapsed * pace",
        *(f"p{b} = settings[2 + known + {b}]" for b in writer.constants),
        "for c in range(known):",
        "    H = y[hidden_count + known + c]",
        "    out[hidden_count + c] = -settings[2 + c] * H",
        "    out[hidden_count + known + c] = -alpha * H",
    ]
    for part in (writer.gather, writer.learn):
        lines.append("for i in range(count):")
        for k, hidden in enumerate(patterns):
            lines += indented([f"if {writer.node('pattern')} == {k}:", *indented(part(hidden))])
    lines.append("out[hidden_count + 2 * known] = squares - alpha * y[hidden_count + 2 * known]")
    return stepper(_SYSTEM, lines, stages(THREE_EIGHTHS, length if alone else "length"))
