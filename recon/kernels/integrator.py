"""The one integrator: an embedded step with error control, explicit until equations prove stiff.

`stages` writes out one try at a step, which is compiled together with a model's equations. `step`
is compiled once: it calls that by address, judges the error and chooses the next length.
`rosenbrock.py` has the implicit try, and `choose` switches between the two.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..util.checks import Array
from .cache import inline, part
from .interface import call, likely
from .lanes import WIDTH, aligned, load, padded, store

Tableau = tuple[tuple[float, ...], ...]
# Row i gives stage i + 1 from the slopes before it, and the last stage is the new state. One more
# row gives the error estimate.
DORMAND_PRINCE = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
)
THREE_EIGHTHS = (
    (1 / 3,),
    (-1 / 3, 1),
    (1, -1, 1),
    (1 / 8, 3 / 8, 3 / 8, 1 / 8),
    (1 / 24, -1 / 8, 1 / 8, 1 / 8, -1 / 6),
)
# The slots of Solver.clock. ELAPSED counts from the last sample, which keeps its precision.
ELAPSED, STEP, LONGEST, FORCED, WORK, SLIDE, EVENT, IMPLICIT, WAITED, PATIENCE = range(SLOTS := 10)
RATE = 0  # the slot of Solver.work in which an implicit step leaves the equations' fastest rate
WELL, FAILED, STIFF = range(3)  # how a kernel returns
# The rows of a Solver. The caller sets the slope at y, and `accept` keeps it up.
Y, TRIAL, ERROR, NEXT_SLOPE, SLOPE, ROWS = 0, 1, 2, 3, 4, 10

SHORTEST = 1e-13  # share of an interval: a shorter step would be lost in the rounding of the time
MOST_FORCED = 100  # inaccurate steps of that length in a row, before the solution counts as lost
SLIDING = 1e-4  # share of the longest step: along a jump in the equations, no step is accurate
# Explicit steps this much shorter than their interval count towards a try at an implicit one, which
# must be LEAP times as long to pay for itself.
CRAWLING, LEAP = 16, 8
KNOWN_STIFF = 20  # the patience, in such steps, once a try has succeeded


class Solver(NamedTuple):
    """An integration under way."""

    rows: Array  # padded for `lanes`
    size: int  # of a row
    watched: int  # so many first components have their error controlled
    atol: Array  # by such component
    rtol: Array
    clock: Array
    implicit: int = 0  # the address of `rosenbrock`'s attempt, once it is wanted
    work: Array = np.zeros(1)  # its workspace

    @property
    def y(self) -> Array:
        return self.rows[Y]


def solver(
    y: Array, atol: Array, rtol: float, first_step: float, jumps: bool, patience: float = np.inf
) -> Solver:
    """A Solver at `y`. Equations with `jumps` may slide along one."""
    clock, rows, count = np.zeros(SLOTS), aligned(ROWS, padded(len(y))), len(atol)
    clock[STEP], clock[SLIDE], rows[Y, : len(y)] = first_step, SLIDING * jumps, y
    clock[PATIENCE] = patience
    return Solver(rows, rows.shape[1], count, atol, np.full(count, rtol), clock)


def stages(tableau: Tableau, size: int | str, loose: int = 0) -> list[str]:
    """Lines that fill `rows` with a try at the step `h`, from the time `start` on.

    They call `slope(system, elapsed, y, out)`. The first `loose` entries of a row are used one by
    one, and are best not moved in lanes.
    """
    slopes = [SLOPE + k for k in range(len(tableau) - 1)] + [NEXT_SLOPE]
    lines = []
    for stage, weights in enumerate(tableau, 1):
        row = ERROR if stage == len(tableau) else TRIAL
        terms = [(f"h * {w}", f"{r} * {size}") for w, r in zip(weights, slopes, strict=False) if w]
        alone = "0.0" if row == ERROR else "rows[c]"
        total = "lanes.zero()" if row == ERROR else "lanes.load(rows, c)"
        for weight, first in terms:
            alone += f" + {weight} * rows[{first} + c]"
            total = f"lanes.add({total}, {weight}, lanes.load(rows, {first} + c))"
        if loose:
            lines += [f"for c in range({loose}):", f"    rows[{row} * {size} + c] = {alone}"]
        lines.append(f"for c in range({padded(loose)}, {size}, {WIDTH}):")
        lines.append(f"    lanes.store(rows, {row} * {size} + c, {total})")
        if row == TRIAL:
            ends = f"rows + {TRIAL} * {size}, rows + {slopes[stage]} * {size}"
            lines.append(f"slope(system, start + h * {sum(weights)}, {ends})")
    return lines


@inline
def even_step(remaining: float, wanted: float) -> float:
    """The longest step up to `wanted` that divides `remaining` evenly."""
    if likely(wanted >= remaining):
        return remaining
    return remaining / np.ceil(remaining / wanted)


@inline
def _is_within(s: Solver) -> bool:
    within, total = True, 0.0
    for k in range(s.watched):
        value = abs(s.rows[TRIAL * s.size + k])
        within &= abs(s.rows[ERROR * s.size + k]) <= s.atol[k] + s.rtol[k] * value
        total += value
    return within and total < math.inf


@inline
def _relative_error(s: Solver) -> float:
    """The largest error as a share of its tolerance; infinite if the trial is not finite."""
    worst, total = 0.0, 0.0
    for k in range(s.watched):
        value, error = abs(s.rows[TRIAL * s.size + k]), ERROR * s.size + k
        miss = abs(s.rows[error]) / (s.atol[k] + s.rtol[k] * value + 1e-300)
        worst, total = max(worst, miss), total + miss + value
    return worst if total < math.inf else math.inf


@inline
def step(attempt: Any, system: Any, s: Solver, end: float) -> float:
    """Make an accurate trial step towards `end`; return its length, or 0 if there is none."""
    y, clock = s.rows, s.clock
    remaining = end - clock[ELAPSED]
    shortest = max(SHORTEST * end, clock[SLIDE] * clock[LONGEST])
    while True:
        h = even_step(remaining, max(clock[STEP], shortest))
        call(attempt, (system, clock[ELAPSED], h, y, s.work))
        clock[WORK] += 1
        if likely(h < 0.5 * clock[STEP] and _is_within(s)):
            clock[FORCED] = 0  # the usual case, without the roots and quotients below
            break
        error = _relative_error(s)
        proposal = h * min(4.0, max(0.2, 0.8 / math.sqrt(math.sqrt(error))))
        if error <= 1 or clock[STEP] <= shortest:
            clock[FORCED] = clock[FORCED] + 1 if error > 1 and h <= SHORTEST * end else 0
            if error == math.inf or clock[FORCED] > MOST_FORCED:
                return 0.0
            clock[STEP] = max(proposal, shortest, clock[STEP] if h < 0.5 * clock[STEP] else 0.0)
            break
        clock[STEP] = proposal
    clock[LONGEST] = max(clock[LONGEST], h)
    clock[ELAPSED] = end if h == remaining else clock[ELAPSED] + h
    return h


@inline
def is_wanted(s: Solver, interval: float) -> bool:
    """Whether the explicit steps have crawled for long enough to try an implicit one."""
    if likely(CRAWLING * s.clock[STEP] >= interval):
        return False
    s.clock[WAITED] += 1
    return s.clock[WAITED] > s.clock[PATIENCE]


@part
def choose(explicit: int, system: Any, s: Solver, end: float, interval: float) -> int:
    """The attempt to use for the next step; 0 if the implicit one is wanted, and not at hand."""
    clock, h = s.clock, LEAP * s.clock[STEP]
    if clock[IMPLICIT]:
        clock[IMPLICIT] = clock[STEP] * s.work[RATE] > 1
    elif is_wanted(s, interval) and h < end - clock[ELAPSED]:
        if not s.implicit:
            return 0
        call(s.implicit, (system, clock[ELAPSED], h, s.rows, s.work))
        clock[WAITED], clock[PATIENCE] = 0, 2 * clock[PATIENCE]
        if _relative_error(s) <= 1 < h * s.work[RATE]:
            clock[IMPLICIT], clock[STEP], clock[PATIENCE] = 1, h, KNOWN_STIFF
    return s.implicit if clock[IMPLICIT] else explicit


@inline
def accept(s: Solver) -> None:
    """Make the trial the new y, with its slope."""
    for c in range(0, s.size, WIDTH):
        store(s.rows, c, load(s.rows, TRIAL * s.size + c))
        store(s.rows, SLOPE * s.size + c, load(s.rows, NEXT_SLOPE * s.size + c))
