"""One node's equations and their derivatives, written out as functions for the kernels.

Every function takes the time `t` and pointers to the state `x`, the parameters followed by the
constants `p`, the inputs `u`, and last `out`. Those of a link also take the source's `xj` and `pj`.
"""

import ctypes
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy

from ..kernels import events, integrator, native
from ..kernels.lanes import WIDTH, padded
from ..util.checks import Array
from . import codegen, timing
from .codegen import address, entries_of, indented, slope, slots_of, statements, with_jacobian
from .functions import fabs, positive, sign
from .powers import Powers

_WAVES = sympy.sin, sympy.cos, sympy.tan


class Compiled:
    """A model's expressions over array slots, and addresses of functions compiled on first use."""

    def __init__(
        self,
        parameters: Sequence[str],
        constants: Sequence[str],
        inputs: Mapping[str, str],
        equations: Mapping[str, sympy.Expr],
        outputs: Mapping[str, sympy.Expr],
        coupling: Mapping[tuple[str, str | None], sympy.Expr],
        initial: Mapping[str, sympy.Expr],
        seeds: Mapping[str, sympy.Expr],
    ) -> None:
        arrays = {"x": list(equations), "p": [*parameters, *constants], "u": list(inputs)}
        if coupling:
            arrays |= {"xj": [f"{n}_j" for n in equations], "pj": [f"{n}_j" for n in parameters]}
        slots = {
            sympy.Symbol(name): slot
            for array, names in arrays.items()
            for name, slot in zip(names, slots_of(array, len(names)), strict=True)
        }
        n, m, self.slots = len(equations), len(parameters), slots
        self.slots_by_name = {symbol.name: slot.name for symbol, slot in slots.items()}
        self.linear, self.coupled = [kind == "linear" for kind in inputs.values()], bool(coupling)
        # Also the sources of a written-out network. Each is followed by its slope.
        self.curves = [k for k, kind in enumerate(inputs.values()) if kind in ("cubic", "curve")]
        self.cubics = [k for k, kind in enumerate(inputs.values()) if kind == "cubic"]
        self.impulses = [k for k, kind in enumerate(inputs.values()) if kind == "impulse"]
        states, rates = slots_of("x", n), dict(equations)
        for (name, _), term in coupling.items():
            rates[name] += term
        guarded = Powers(
            {x: e.xreplace(slots) for x, e in zip(states, rates.values(), strict=True)},
            dict(zip(slots_of("xj", n), states, strict=True)),
        ).guarded
        dosed = [guarded(e.xreplace(slots)) for e in equations.values()]
        doses = slots_of("u", len(inputs))
        self.f = [e.xreplace({doses[k]: sympy.S.Zero for k in self.impulses}) for e in dosed]
        self.kicks = {k: [slope(e, doses[k]) for e in dosed] for k in self.impulses}
        self.first = {list(equations).index(k): e.xreplace(slots) for k, e in initial.items()}
        self.seeds = [e.xreplace(slots) for e in seeds.values()]  # of the way to a steady state
        self.h = states + [guarded(e.xreplace(slots)) for e in outputs.values()]
        layers = [*dict.fromkeys(layer for _, layer in coupling)] or [None]
        terms = (coupling.get((name, k), sympy.S.Zero) for k in layers for name in equations)
        self.layers = len(layers)
        self.g = [guarded(e.xreplace(slots)) for e in terms]  # by layer and state
        count = len(layers)
        self.weights = [sympy.Symbol(f"weight[j * {count} + {k}]") for k in range(count)]
        # Of link j
        self.pull = [sympy.Add(*map(sympy.Mul, self.weights, self.g[a::n])) for a in range(n)]
        self.own = slots_of("x", n) + slots_of("p", m)
        self.source = slots_of("xj", n) + slots_of("pj", m)
        read = [k for k, slot in enumerate(self.source) if any(g.has(slot) for g in self.g)]
        self.source_states = [k for k in read if k < n]
        self.source_parameters = [k - n for k in read if k >= n]
        sources = [self.source[k] for k in read]
        bends = [slope(g, xj) for g in self.g for xj in sources]
        bends += [step for g in self.g for step in g.atoms(sign, positive)]
        self.affine = not any(e.has(*sources) for e in bends)  # the coupling, in the source
        everything = self.f + self.g + self.h[n:]
        waving = {s for e in everything for wave in e.atoms(*_WAVES) for s in wave.free_symbols}
        for e in everything:
            turned = waving & e.free_symbols & set(states)
            waving -= {x for x in turned if e.xreplace({x: x + 2 * sympy.pi}) != e}
        self.periodic = np.array([x in waving for x in states])
        # The filter and free runs stop at events, and read the modes after the constants in p.
        self.switches, given = timing.switches(self.f), m + len(constants)
        self.numbers = given + len(self.switches)
        self.modes = slots_of("p", self.numbers)[given:]
        self.switched = [timing.with_modes(e, self.switches, self.modes) for e in self.f]
        self.landmarks = timing.landmarks(self.switched + self.g)
        marks = self.switches + self.landmarks
        self.timing = [
            k for k, p in enumerate(slots_of("p", given)) if any(z.has(p) for z in marks)
        ]
        self.eventful = bool(self.impulses or self.switches or self.landmarks)
        steps = (step for e in self.switched + self.g for step in e.atoms(sign, positive))
        self.jumps = any(s.free_symbols - set(self.modes) for s in steps)  # that no event marks
        self.calls = len(set().union(*(e.atoms(sympy.Function) for e in self.f)))
        self.timed = any(e.has(timing.TIME) for e in self.f + self.g)

    @property
    def idle_loops(self) -> bool:
        """Whether a node that is its own source feels nothing of it."""
        loops = (g.xreplace(dict(zip(self.source, self.own, strict=True))) for g in self.g)
        at_zero = {f(sympy.S.Zero): sympy.S.Zero for f in (sign, positive, fabs)}
        return all(g.xreplace(at_zero) == 0 for g in loops)

    def function_of(self, values: Sequence[sympy.Expr], columns: Sequence[str]) -> int:
        """out = rows [value, d/dx, d/dp] of expressions in the model's names; u is `columns`"""
        places = slots_of("u", len(columns))
        slots = self.slots | dict(zip(map(sympy.Symbol, columns), places, strict=True))
        body = with_jacobian([e.xreplace(slots) for e in values], self.own)
        return address("t: real, x, p, u, out", body)

    def clock(self, nodes: str = "1", node: str = "0") -> list[str]:
        """Lines that set `t`, the share `s` of interval k that has elapsed, and a node's inputs."""
        lines = ["t, s = times[k] + elapsed, elapsed / (times[k + 1] - times[k])"]
        width = len(self.linear)
        rows = [f"((k + {e}) * {nodes} + {node}) * {width}" for e in (0, 1)]
        for b, linear in enumerate(self.linear):
            now, then = (f"inputs[{row} + {b}]" for row in rows)
            value = f"{now} + s * ({then} - {now})" if linear else now
            if b in self.curves:
                leaving, arriving = (f"inputs[{row} + {b + 1}]" for row in rows)
                value += f" + s * s * (3 - 2 * s) * ({then} - {now})"
                value += f" + elapsed * (1 - s) * ((1 - s) * {leaving} - s * {arriving})"
                moves = f"math.fabs({then} - {now}) + math.fabs({leaving} * {arriving}) > 0"
                value = f"{value} if {moves} else {now}" if b in self.cubics else value
            lines.append(f"u[{b}] = {value}")
        return lines

    @cached_property
    def free_run(self) -> tuple[int, ...]:
        """The slope of all nodes, with their links and a force; and a step on it."""
        n = len(self.f)
        own = [(f"out[i * {n} + {a}] =", f) for a, f in enumerate(self.switched)]
        body = [f"x, p = y + i * {n}, numbers + i * {self.numbers}", *self.clock("nodes", "i")]
        body += statements(own)
        if self.coupled:
            pull = [(f"out[i * {n} + {a}] +=", g) for a, g in enumerate(self.pull) if g != 0]
            link = f"xj, pj = y + source[j] * {n}, numbers + source[j] * {self.numbers}"
            body.append("for j in range(first_link[i], first_link[i + 1]):")
            body += indented([link, *statements(pull, "link")])
        system = (
            "times, inputs, u, nodes: whole, size: whole, numbers, first_link: wholes, "
            "source: wholes, weight, force, k: whole"
        )
        pushed = "lanes.add(lanes.load(out, c), 1.0, lanes.load(force, c))"
        nodes, size = ("nodes", "size") if self.coupled else ("1", padded(n))
        lines = [f"for i in range({nodes}):", *indented(body)]
        lines += [f"for c in range(0, {size}, {WIDTH}):", f"    lanes.store(out, c, {pushed})"]
        source = codegen.stepper(system, lines, integrator.stages(integrator.DORMAND_PRINCE, size))
        return tuple(native.addresses(source).values())

    def at_points(self, points: Array, p: Array) -> Array:
        """Over (point, rate or output, [value, d/dx, d/dp]). A point is a row [t, x, u]."""
        rows = np.zeros((len(points), len(self.h), 1 + len(self.own)))
        native.evaluate(self._at_points, len(points), points, p, rows, first=ctypes.c_int64)
        return rows

    @cached_property
    def _at_points(self) -> int:
        n = len(self.f)
        body = [
            f"point = points + k * {1 + n + len(self.linear)}",
            f"t, x, u = point[0], point + 1, point + {1 + n}",
            f"out = rows + k * {len(self.h) * (1 + len(self.own))}",
            *with_jacobian(self.f + self.h[n:], self.own),
        ]
        return address("count: whole, points, p, rows", ["for k in range(count):", *indented(body)])

    def first_states(self, p: Array) -> Array:
        """Rows [x0, 0, dx0/dp] of those that are expressions."""
        rows = np.zeros((len(self.first), 1 + len(self.own)))
        native.evaluate(self._first, 0, p, p, p, rows)
        return rows

    @cached_property
    def _first(self) -> int:
        return address("t: real, x, p, u, out", with_jacobian([*self.first.values()], self.own))

    @cached_property
    def timers(self) -> list[tuple[int, bool]]:
        """For each switch and then landmark: out = [z, dz/dt, dz/dp]; and if it is linear in t."""
        variables = [timing.TIME, *self.own[len(self.f) :]]
        rows = [[z, *(slope(z, v) for v in variables)] for z in self.switches]
        rows += [[z] for z in self.landmarks]
        bodies = (statements((f"out[{i}] =", e) for i, e in enumerate(row)) for row in rows)
        addresses = [address("t: real, p, out", body) for body in bodies]
        linear = [not row[0].diff(timing.TIME).has(timing.TIME) for row in rows]
        return list(zip(addresses, linear, strict=True))

    def modes_at(self, t: float, p: Array) -> Array:
        """The side of each switch on which a time lies."""
        z = np.zeros(len(self.switches))
        native.evaluate(self._switches, t, p, p, p, z)
        return np.where(z > 0, 1.0, -1.0)

    @cached_property
    def _switches(self) -> int:
        return codegen.address_of_values(self.switches)

    @cached_property
    def jump(self) -> int:
        """At an `event`, flip the modes. out = the state after it; M = its derivative in (x, p)."""
        if not self.eventful:
            return 0
        n, width, flips = len(self.f), padded(len(self.own)), events.AMOUNTS + len(self.linear)
        amounts = slots_of("event", flips)[events.AMOUNTS :]
        kicks = [sum(amounts[k] * g[i] for k, g in self.kicks.items()) for i in range(n)]
        after = [x + kick for x, kick in zip(self.own[:n], kicks, strict=True)]
        entries = [(f"out[{i}] =", x) for i, x in enumerate(after)]
        for i, j in entries_of(after, self.own):
            if j:
                entries.append((f"M[{i * width + j - 1}] =", slope(after[i], self.own[j - 1])))
        switching = [(i, f) for i, f in enumerate(self.switched) if f.has(*self.modes)]
        lines = [f"for c in range({n * width}):", "    M[c] = 0.0", *self.clock("nodes", "i")]
        lines += statements(entries + [(f"change{i} =", f) for i, f in switching], "before")
        lines += [f"{mode} *= event[{flips + j}]" for j, mode in enumerate(self.modes)]
        lines += statements([(f"change{i} -=", f) for i, f in switching], "after")
        # A later switch leaves the old slope in force for that much longer.
        for i, _ in switching:
            lines.append(f"for c in range({len(self.own) - n}):")
            shifts = flips + len(self.modes)
            lines.append(f"    M[{i * width + n} + c] += change{i} * event[{shifts} + c]")
        place = "times, inputs, u, p, nodes: whole, i: whole, k: whole"
        return address(f"{place}, elapsed: real, event, x, out, M", lines)

    @cached_property
    def jacobian(self) -> int:
        """out = rows [f, df/dx, df/dp]"""
        return address("t: real, x, p, u, out", with_jacobian(self.f, self.own))

    @cached_property
    def observe(self) -> int:
        """out = rows [h, dh/dx, dh/dp], where h is the states followed by the outputs"""
        return address("t: real, x, p, u, out", with_jacobian(self.h, self.own))

    @cached_property
    def link_entries(self) -> list[tuple[int, int]]:
        """The places in `link_jacobian` that are not always zero."""
        return entries_of(self.g, self.own + self.source)

    @cached_property
    def node_entries(self) -> list[tuple[int, int]]:
        """Likewise in `jacobian`."""
        return entries_of(self.f, self.own)

    @cached_property
    def link_jacobian(self) -> int:
        """out = rows [g, dg/dx, dg/dp, dg/dxj, dg/dpj]"""
        lines = with_jacobian(self.g, self.own + self.source)
        return address("t: real, x, p, u, xj, pj, out", lines) if lines else 0
