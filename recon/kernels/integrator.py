"""The one integrator: an embedded Runge-Kutta step with error control."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..cache import inline
from ..checks import Array
from .lanes import WIDTH, add, aligned, load, padded, store, zero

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
ELAPSED, STEP, LONGEST, FORCED, WORK, SLIDE = range(6)


class Solver(NamedTuple):
    """An integration under way. Its rows are padded with zeros for `lanes`."""

    y: Array
    trial: Array
    error: Array
    slopes: Array  # row 0 is the slope at y: the caller sets it, and each step keeps it up
    watched: Array  # the components whose error is controlled
    atol: Array
    rtol: Array
    clock: Array


def solver(
    y: Array, watched: Array, atol: Any, rtol: Any, first_step: float, jumps: bool
) -> Solver:
    """A Solver at `y`. Equations with `jumps` may slide along one, where no step is accurate."""
    clock, rows = np.zeros(6), aligned(10, padded(len(y)))
    clock[STEP], clock[SLIDE], rows[0, : len(y)] = first_step, 1e-4 * jumps, y
    atol, rtol = np.full(len(watched), atol, float), np.full(len(watched), rtol, float)
    return Solver(rows[0], rows[1], rows[2], rows[3:], watched, atol, rtol, clock)


@inline
def even_step(remaining: float, wanted: float) -> float:
    """The longest step up to `wanted` that divides `remaining` evenly."""
    return remaining if wanted >= remaining else remaining / np.ceil(remaining / wanted)


def stepper(slope: Any, tableau: tuple[tuple[float, ...], ...]) -> Any:
    """A step function for `slope(system, k, elapsed, y, out)`, the equations after sample k."""
    stages = len(tableau)
    weights = np.array([row + (0.0,) * (stages - len(row)) for row in tableau])
    nodes = weights.sum(axis=1)

    def step(system: Any, k: int, s: Solver, end: float) -> float:
        """Take one accepted step towards `end`; return its length, or 0 if there is none."""
        y, trial, slopes, clock, size = s.y, s.trial, s.slopes, s.clock, len(s.y)
        remaining = end - clock[ELAPSED]
        shortest = max(1e-13 * end, clock[SLIDE] * clock[LONGEST])
        while True:
            h = even_step(remaining, max(clock[STEP], shortest))
            for stage in range(stages - 1):
                for c in range(0, size, WIDTH):
                    total = load(y, c)
                    for j in range(stage + 1):
                        total = add(total, h * weights[stage, j], load(slopes, j * size + c))
                    store(trial, c, total)
                slope(system, k, clock[ELAPSED] + nodes[stage] * h, trial, slopes[stage + 1])
            clock[WORK] += 1
            for c in range(0, size, WIDTH):
                total = zero()
                for j in range(stages):
                    total = add(total, h * weights[stages - 1, j], load(slopes, j * size + c))
                store(s.error, c, total)
            error = _relative_error(s)
            proposal = h * min(4.0, max(0.2, 0.8 / math.sqrt(math.sqrt(error))))
            if error <= 1 or clock[STEP] <= shortest:
                break
            clock[STEP] = proposal
        clock[FORCED] = clock[FORCED] + 1 if error > 1 and h <= 1e-13 * end else 0
        if error == math.inf or clock[FORCED] > 100:
            return 0.0
        clock[STEP] = max(proposal, shortest, clock[STEP] if h < 0.5 * clock[STEP] else 0.0)
        clock[LONGEST] = max(clock[LONGEST], h)
        clock[ELAPSED] = end if h == remaining else clock[ELAPSED] + h
        for c in range(0, size, WIDTH):
            store(y, c, load(trial, c))
            store(slopes, c, load(slopes, (stages - 1) * size + c))
        return h

    step.__qualname__ += slope.__module__  # numba names the machine code after this
    return inline(step)


@inline
def _relative_error(s: Solver) -> float:
    """The largest error as a share of its tolerance; infinite if the trial is not finite."""
    worst, total = 0.0, 0.0
    for k in range(len(s.watched)):
        size = abs(s.trial[s.watched[k]])
        miss = abs(s.error[s.watched[k]]) / (s.atol[k] + s.rtol[k] * size + 1e-300)
        worst, total = max(worst, miss), total + miss + size
    return worst if total < math.inf else math.inf
