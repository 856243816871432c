"""A free run of a network of nodes (a single system is one node), with process noise."""

import math
from typing import NamedTuple

from ..util.checks import Array
from .cache import kernel
from .integrator import ELAPSED, SHORTEST, SLOPE, STEP, WORK, Solver, accept, even_step, step
from .interface import at, bare, call

MOST_STEPS = 1e6  # under one draw of the noise


class System(NamedTuple):
    """With the number of a sample, the arguments of the generated `slope`."""

    times: Array
    inputs: Array  # (time, node, input)
    u: Array  # scratch for one node's inputs
    nodes: int
    size: int  # of the integrated vector, padded
    numbers: Array  # (node, parameters and constants)
    first_link: Array  # the links into node i are first_link[i]:first_link[i + 1]
    source: Array
    weight: Array
    force: Array  # the white noise, held over a short step


@kernel
def advance(
    slope: int,
    attempt: int,
    equations: System,
    solver: Solver,
    k: int,
    intensity: Array,
    normals: Array,
    longest: float,
    peak: Array,
    out: Array,
) -> tuple[int, bool]:
    """Fill `out` past row k until `normals` runs out; return the last row, and if all is well.

    The noise is constant over steps that are chosen before it is drawn, and that the error
    control keeps short against the system's time scales. This has weak order two.
    """
    system, s = bare((equations, solver))
    times, clock, y = equations.times, s.clock, s.rows
    for draw in range(len(normals)):
        interval = times[k + 1] - times[k]
        remaining = interval - clock[ELAPSED]
        h = even_step(remaining, max(min(clock[STEP], longest * interval), SHORTEST * interval))
        end = interval if h == remaining else clock[ELAPSED] + h
        for i in range(len(peak)):
            peak[i] = max(peak[i], abs(y[i]))
            s.atol[i] = 1e-15 * peak[i]
            if intensity[i] > 0:
                kick = math.sqrt(2 * intensity[i] * h)
                system.force[i] = kick / h * normals[draw, i]
                s.atol[i], s.rtol[i] = 3e-6 * kick, 1e-13
        call(slope, (system, k, clock[ELAPSED], y, at(y, SLOPE * s.size)))
        limit = clock[WORK] + MOST_STEPS
        while clock[ELAPSED] < end:
            if step(attempt, (system, k), s, end) == 0 or clock[WORK] > limit:
                return k, False
            accept(s)
        if end == interval:
            k, clock[ELAPSED] = k + 1, 0
            for i in range(len(peak)):
                out[k, i] = y[i]
            if k + 1 == len(times):
                break
    return k, True


@kernel
def observe(
    address: int, times: Array, inputs: Array, p: Array, states: Array, rows: Array, out: Array
) -> None:
    """Fill out[time, node] with the states followed by the outputs."""
    for k in range(len(states)):
        for i in range(len(p)):
            call(address, (times[k], states[k, i], p[i], inputs[k, i], rows))
            for j in range(len(rows)):
                out[k, i, j] = rows[j, 0]
