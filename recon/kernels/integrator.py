"""The one integrator: an embedded Runge-Kutta step with error control."""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite.ir import FunctionType
from numba import types

from ..util.checks import Array
from .cache import inline
from .lanes import WIDTH, Extent, aligned, intrinsic, load, mix, padded, store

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
ELAPSED, STEP, LONGEST, FORCED, WORK, SLIDE = range(SLOTS := 6)


class Solver(NamedTuple):
    """An integration under way."""

    # Padded for `lanes`: y, the trial, its error, and the slopes. The first slope is that at y: the
    # caller sets it, and each step keeps it up.
    rows: Array
    atol: Array  # by component whose error is controlled
    rtol: Array
    clock: Array

    @property
    def y(self) -> Array:
        return self.rows[0]


TRIAL, ERROR, SLOPE, ROWS = 1, 2, 3, 10


def solver(y: Array, atol: Array, rtol: float, first_step: float, jumps: bool) -> Solver:
    """A Solver at `y`. Equations with `jumps` may slide along one, where no step is accurate."""
    clock, rows = np.zeros(SLOTS), aligned(ROWS, padded(len(y)))
    clock[STEP], clock[SLIDE], rows[0, : len(y)] = first_step, 1e-4 * jumps, y
    return Solver(rows, atol, np.full(len(atol), rtol), clock)


@intrinsic
def _likely(_: Any, condition: Any) -> Any:
    """Keeps a branch, which the processor guesses, from becoming a choice that it must wait for."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        hint = builder.module.declare_intrinsic(
            "llvm.expect", [kind], FunctionType(kind, [kind] * 2)
        )
        return builder.call(hint, [values[0], kind(1)])

    return condition(condition), generate


@inline
def even_step(remaining: float, wanted: float) -> float:
    """The longest step up to `wanted` that divides `remaining` evenly."""
    if _likely(wanted >= remaining):
        return remaining
    return remaining / np.ceil(remaining / wanted)


def _attempt(slope: Any, tableau: Tableau) -> Any:
    """One try at a step, which fills a Solver's rows. Written out stage by stage, a small system
    can stay in registers; numba has no way to ask for that.
    """

    def typed(typing: Any, system: Any, k: Any, rows: Any, extent: Any, start: Any, h: Any) -> Any:
        kind = typing.resolve_value_type(slope)
        called = kind.get_call_type(typing, (system, types.intp, start, rows, rows), {})

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            system, k, y, extent, start, h = values
            size = builder.extract_value(extent, 0)
            row = [builder.gep(y, [builder.mul(size, size.type(i))], True) for i in range(ROWS)]
            for stage, weights in enumerate(tableau, 1):
                pairs = zip(weights, row[SLOPE:], strict=False)
                terms = [(builder.fmul(h, h.type(w)), term) for w, term in pairs if w]
                if stage == len(tableau):
                    mix(builder, row[ERROR], extent, None, terms)
                    break
                mix(builder, row[TRIAL], extent, y, terms)
                when = builder.fadd(start, builder.fmul(h, h.type(sum(weights))))
                passed = system, k, when, row[TRIAL], row[SLOPE + stage]
                context.get_function(kind, called)(builder, passed)
            return context.get_dummy_value()

        return types.void(system, types.intp, rows, extent, start, h), generate

    return intrinsic(typed)


@inline
def _in_order(system: Any, k: int) -> int:
    return k


def stepper(slope: Any, tableau: Tableau, place: Any = _in_order) -> Any:
    """A step function for `slope(system, k, elapsed, y, out)`, the equations after sample k.

    `place(system, k)` says where in y the k-th watched component is.
    """
    attempt, last = _attempt(slope, tableau), SLOPE + len(tableau) - 1

    @inline
    def _is_within(system: Any, s: Solver, size: int, watched: int) -> bool:
        within, total = True, 0.0
        for k in range(watched):
            i = place(system, k)
            value = abs(s.rows[TRIAL * size + i])
            within &= abs(s.rows[ERROR * size + i]) <= s.atol[k] + s.rtol[k] * value
            total += value
        return within and total < math.inf

    @inline
    def _relative_error(system: Any, s: Solver, size: int, watched: int) -> float:
        """The largest error as a share of its tolerance; infinite if the trial is not finite."""
        worst, total = 0.0, 0.0
        for k in range(watched):
            i = place(system, k)
            value = abs(s.rows[TRIAL * size + i])
            miss = abs(s.rows[ERROR * size + i]) / (s.atol[k] + s.rtol[k] * value + 1e-300)
            worst, total = max(worst, miss), total + miss + value
        return worst if total < math.inf else math.inf

    def step(system: Any, k: int, s: Solver, extent: Extent, end: float) -> float:
        """Take one accepted step towards `end`; return its length, or 0 if there is none."""
        y, clock, (size, loose, watched) = s.rows, s.clock, extent
        remaining = end - clock[ELAPSED]
        shortest = max(1e-13 * end, clock[SLIDE] * clock[LONGEST])
        while True:
            h = even_step(remaining, max(clock[STEP], shortest))
            attempt(system, k, y, extent, clock[ELAPSED], h)
            clock[WORK] += 1
            if _likely(h < 0.5 * clock[STEP] and _is_within(system, s, size, watched)):
                clock[FORCED] = 0  # the usual case, without the roots and quotients below
                break
            error = _relative_error(system, s, size, watched)
            proposal = h * min(4.0, max(0.2, 0.8 / math.sqrt(math.sqrt(error))))
            if error <= 1 or clock[STEP] <= shortest:
                clock[FORCED] = clock[FORCED] + 1 if error > 1 and h <= 1e-13 * end else 0
                if error == math.inf or clock[FORCED] > 100:
                    return 0.0
                clock[STEP] = max(proposal, shortest, clock[STEP] if h < 0.5 * clock[STEP] else 0.0)
                break
            clock[STEP] = proposal
        clock[LONGEST] = max(clock[LONGEST], h)
        clock[ELAPSED] = end if h == remaining else clock[ELAPSED] + h
        for c in range(loose):
            y[c], y[SLOPE * size + c] = y[TRIAL * size + c], y[last * size + c]
        for c in range((loose + WIDTH - 1) & -WIDTH, size, WIDTH):
            store(y, c, load(y, TRIAL * size + c))
            store(y, SLOPE * size + c, load(y, last * size + c))
        return h

    return inline(step)
