"""The paper's flow along a recording. Its equations come from `flow.code`."""

from functools import cache
from typing import Any, NamedTuple

from ..util.checks import Array
from .cache import part, specialised
from .integrator import ELAPSED, ROWS, SLOPE, SLOTS, THREE_EIGHTHS, WORK, Solver, stepper
from .interface import Code, Pointer, at, bare, call, nearby, put_back
from .lanes import Extent


class System(NamedTuple):
    times: Array
    curve: Array  # (time, value or rate, node, state) of the measured states
    inputs: Array
    nodes: Array  # this and the next three are the layout's tables
    links: Array
    columns: Array
    common: Array
    settings: Array


class Sizes(NamedTuple):
    nodes: int
    known: int  # the unknowns, with the corrections
    hidden_count: int
    width: int  # of the widest node's columns, padded
    length: int  # of the integrated vector
    watched: int


class Trail(NamedTuple):
    """What the flow leaves behind."""

    states: Array  # (time, node, state)
    residuals: Array
    rows: Array  # the unknowns and then the cost, at the samples `marks`
    marks: Array


@part
def _slope(whole: tuple[Any, ...], k: int, elapsed: float, y: Pointer, out: Pointer) -> None:
    code, s, sizes, x, residual, total = whole
    count, known, hidden_count, width, _, _ = sizes
    curve, inputs = at(s.curve, 2 * k * count * code.n), at(s.inputs, k * count * code.inputs)
    call(code.slope, (
        s.times[k] + elapsed, elapsed, s.times[k + 1] - s.times[k], curve, inputs,
        count, known, hidden_count, width, s.nodes, s.links, s.columns, s.common, s.settings,
        x, residual, total, y, out,
    ))  # fmt: skip


_step = stepper(_slope, THREE_EIGHTHS)


@cache
def compiled(code: Code, fixed: Sizes | None) -> Any:
    """The flow of one model. A single system has `fixed` sizes, and so no loops."""
    constant = Sizes(*fixed or [0] * 6)
    rows, states, sums = (
        ROWS * constant.length,
        constant.nodes * code.n,
        constant.width * (code.n + 1),
    )

    def advance(
        arguments: tuple[System, Solver, Trail, Array, Array, Array, Array],
        given: Sizes,
        first: int,
        last: int,
        budget: int,
        runaway: float,
        afresh: bool,
    ) -> tuple[int, bool]:
        """Run from sample `first` towards `last`; return the sample reached and if all is well.

        The arguments end with the unknowns' bounds, if any, and scratch for `_slope`. With
        `afresh`, no slope is carried over a sample: an input may jump there, or a stream be cut.
        Equations that turn stiff with an unknown beyond `runaway` count as diverged.
        """
        sizes, bounded = constant if rows else given, len(arguments[3]) > 0
        system, kept, trail, bounds, x, residual, total = bare(arguments)
        s = Solver(nearby(kept.rows, rows), kept.atol, kept.rtol, nearby(kept.clock, SLOTS))
        x, residual = nearby(x, states), nearby(residual, states)
        whole = code, system, sizes, x, residual, nearby(total, sums)
        times, clock, y, size = system.times, s.clock, s.rows, sizes.length
        q, unknowns = at(y, sizes.hidden_count), sizes.known - sizes.hidden_count
        clock[WORK], stale, row, k, well = 0, True, 0, first, True
        while trail.marks[row] <= first:
            row += 1
        while k < last and clock[WORK] <= budget:
            interval, clock[ELAPSED], before = times[k + 1] - times[k], 0, clock[WORK]
            if stale or afresh:
                _slope(whole, k, 0.0, y, at(y, SLOPE * size))
            while well and clock[ELAPSED] < interval:
                well = _step(whole, k, s, Extent(size, 0, sizes.watched), interval) > 0
                if clock[WORK] > before + 20:
                    for c in range(sizes.known):
                        well &= clock[WORK] <= before + 5000 and abs(q[c]) <= runaway
            if not well:
                break
            k, stale = k + 1, False
            if bounded:
                for c in range(unknowns):
                    allowed = min(max(q[c], bounds[2 * c]), bounds[2 * c + 1])
                    stale, q[c] = stale or allowed != q[c], allowed
            for i in range(sizes.nodes * code.n):
                trail.states[k * sizes.nodes * code.n + i] = x[i]
                trail.residuals[k * sizes.nodes * code.n + i] = residual[i]
            if k == trail.marks[row]:
                for c in range(unknowns):
                    trail.rows[row * (unknowns + 1) + c] = q[c]
                trail.rows[row * (unknowns + 1) + unknowns] = q[2 * sizes.known]
                row += 1
        put_back(y, rows, kept.rows)
        put_back(clock, SLOTS, kept.clock)
        return k, well

    return specialised(advance, code.__name__)
