"""The paper's flow along a recording. Its equations come from `paper.code`."""

from functools import cache
from typing import Any, NamedTuple

from ..util.checks import Array
from .cache import kernel
from .integrator import ELAPSED, ROWS, SLOPE, SLOTS, WORK, Solver, accept, step
from .interface import at, bare, call, copy, either, nearby
from .lanes import padded

# Steps between two samples. A flow that has run away turns stiff, and so shows before it overflows.
CROWDED, MOST_STEPS = 20, 5000


class System(NamedTuple):
    """With the number of a sample, the arguments of the generated `slope`."""

    times: Array
    curves: Array  # (time, value or rate, node, state) of the measured states
    inputs: Array
    node_count: int
    known: int  # the unknowns, with the corrections
    hidden_count: int
    size: int  # of the widest node's columns, padded
    length: int  # of the integrated vector
    nodes: Array  # this and the next three are the layout's tables
    links: Array
    columns: Array
    common: Array
    settings: Array
    x: Array  # (node, state); `slope` fills this and the next two
    residual: Array
    total: Array


class Trail(NamedTuple):
    """What the flow leaves behind."""

    states: Array  # (time, node, state)
    residuals: Array
    rows: Array  # the unknowns and then the cost, at the samples `marks`
    marks: Array


MOST_SPECIALISED = 16  # in one process, since numba never frees a kernel
_specialised: set[str] = set()


def may_specialise(source: str) -> bool:
    if len(_specialised) < MOST_SPECIALISED:
        _specialised.add(source)
    return source in _specialised


@cache
def compiled(
    slope: str = "", attempt: str = "", n: int = 0, known: int = 0, hidden: int = 0, length: int = 0
) -> Any:
    """The flow. Given a single system's sources and sizes it is compiled around them."""
    rows, slots, size = ROWS * length, SLOTS if length else 0, padded(known)
    sums = (n + 1) * size

    def advance(
        addresses: tuple[int, int],
        arrays: tuple[System, Solver, Trail, Array],
        k: int,
        last: int,
        budget: int,
        runaway: float,
        afresh: bool,
    ) -> tuple[int, bool]:
        """Run from sample k towards `last`; return the sample reached and if all is well.

        The arrays end with the unknowns' bounds, if any. With `afresh`, no slope is carried over a
        sample: an input may jump there, or a stream be cut. Equations that turn stiff with an
        unknown beyond `runaway` count as diverged.
        """
        system, kept, trail, bounds = bare(arrays)
        s = Solver(
            nearby(kept.rows, rows), length or kept.size, known or kept.watched, kept.atol,
            kept.rtol, nearby(kept.clock, slots), 0, kept.work,
        )  # fmt: skip
        if length:
            m = system
            system = System(
                m.times, m.curves, m.inputs, 1, known, hidden, size, length, m.nodes, m.links,
                m.columns, m.common, m.settings, nearby(m.x, n), nearby(m.residual, n),
                nearby(m.total, sums),
            )  # fmt: skip
        times, clock, y, states = system.times, s.clock, s.rows, n or arrays[0].x.size
        q, unknowns = at(y, system.hidden_count), system.known - system.hidden_count
        clock[WORK], stale, row, well = 0, True, 0, True
        while trail.marks[row] <= k:
            row += 1
        while k < last and clock[WORK] <= budget:
            interval, clock[ELAPSED], before = times[k + 1] - times[k], 0, clock[WORK]
            if stale or afresh:
                call(either(slope, addresses[0]), (system, k, 0.0, y, at(y, SLOPE * s.size)))
            while well and clock[ELAPSED] < interval:
                well = step(either(attempt, addresses[1]), (system, k), s, interval) > 0
                if well:
                    accept(s)
                if clock[WORK] > before + CROWDED:
                    for c in range(system.known):
                        well &= clock[WORK] <= before + MOST_STEPS and abs(q[c]) <= runaway
            if not well:
                break
            k, stale = k + 1, False
            if len(arrays[3]):
                for c in range(unknowns):
                    allowed = min(max(q[c], bounds[2 * c]), bounds[2 * c + 1])
                    stale, q[c] = stale or allowed != q[c], allowed
            for i in range(states):
                trail.states[k * states + i] = system.x[i]
                trail.residuals[k * states + i] = system.residual[i]
            if k == trail.marks[row]:
                for c in range(unknowns):
                    trail.rows[row * (unknowns + 1) + c] = q[c]
                trail.rows[row * (unknowns + 1) + unknowns] = q[2 * system.known]
                row += 1
        copy(y, rows, kept.rows)
        copy(clock, slots, kept.clock)
        return k, well

    return kernel(advance, attempt)
