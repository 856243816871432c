"""The paper's flow along a recording. Its equations come from `flow.code`."""

from typing import NamedTuple

from ..cache import inline, kernel
from ..checks import Array
from .integrator import ELAPSED, THREE_EIGHTHS, WORK, Solver, stepper
from .interface import call


class System(NamedTuple):
    slope: int
    times: Array
    curve: Array  # (time, value or rate, node, state) of the measured states
    inputs: Array
    known: int  # the unknowns, with the corrections
    hidden_count: int
    nodes: Array  # this and the next three are the layout's tables
    links: Array
    columns: Array
    common: Array
    settings: Array
    x: Array  # the rest is scratch
    residual: Array
    total: Array


class Trail(NamedTuple):
    """What the flow leaves behind."""

    states: Array  # (time, node, state)
    residuals: Array
    rows: Array  # the unknowns and then the cost, at the samples `marks`
    marks: Array


@inline
def _slope(s: System, k: int, elapsed: float, y: Array, out: Array) -> None:
    when = (s.times[k] + elapsed, elapsed, s.times[k + 1] - s.times[k], s.curve[k], s.inputs[k])
    sizes = (len(s.x), s.known, s.hidden_count, s.total.shape[1])
    tables = (s.nodes, s.links, s.columns, s.common, s.settings)
    call(s.slope, when + sizes + tables + (s.x, s.residual, s.total, y, out))


_step = stepper(_slope, THREE_EIGHTHS)


@inline
def _has_run_away(system: System, y: Array, runaway: float) -> bool:
    largest = 0.0
    for c in range(system.known):
        largest = max(largest, abs(y[system.hidden_count + c]))
    return largest > runaway


@kernel
def advance(
    system: System,
    s: Solver,
    first: int,
    last: int,
    runaway: float,
    afresh: bool,
    bounds: Array,
    trail: Trail,
) -> tuple[int, bool]:
    """Run from sample `first` towards `last`; return the sample reached and whether all is well.

    With `afresh`, no slope is carried over a sample: an input may jump there, or a stream be cut.
    Equations that turn stiff with an unknown beyond `runaway` count as diverged.
    """
    times, clock, y, q = system.times, s.clock, s.y, system.hidden_count
    clock[WORK], stale, row = 0, True, 0
    budget = 20_000_000 // (len(y) + len(system.common) + 10 * len(system.links))
    while trail.marks[row] <= first:
        row += 1
    for k in range(first, last):
        interval, clock[ELAPSED], before = times[k + 1] - times[k], 0, clock[WORK]
        if stale or afresh:
            _slope(system, k, 0.0, y, s.slopes[0])
        while clock[ELAPSED] < interval:
            if _step(system, k, s, interval) == 0 or (
                clock[WORK] > before + 20
                and (clock[WORK] > before + 5000 or _has_run_away(system, y, runaway))
            ):
                return k, False
        stale = False
        for c in range(len(bounds)):
            allowed = min(max(y[q + c], bounds[c, 0]), bounds[c, 1])
            stale |= allowed != y[q + c]
            y[q + c] = allowed
        for i in range(len(system.x)):
            for a in range(system.x.shape[1]):
                trail.states[k + 1, i, a] = system.x[i, a]
                trail.residuals[k + 1, i, a] = system.residual[i, a]
        if k + 1 == trail.marks[row]:
            for c in range(trail.rows.shape[1] - 1):
                trail.rows[row, c] = y[q + c]
            trail.rows[row, -1] = y[q + 2 * system.known]
            row += 1
        if clock[WORK] > budget:
            return k + 1, True
    return last, True
