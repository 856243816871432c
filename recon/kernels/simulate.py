"""A free run of a network of nodes (a single system is one node), with process noise."""

import math
from typing import NamedTuple

from ..util.checks import Array
from . import integrator
from .cache import kernel
from .events import NODE, TIME
from .integrator import ELAPSED, EVENT, FAILED, SHORTEST, SLOPE, STEP, STIFF, WELL, WORK, Solver
from .interface import at, bare, call, copy

MOST_STEPS = 1e6  # under one draw of the noise
FLOOR = 1e-15  # of a state's peak: a smaller error is rounding
BRIEF = 1e-3  # of an interval: in longer steps, the tolerance exceeds the blur of the time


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


class Events(NamedTuple):
    rows: Array
    jump: int
    n: int  # the states of a node
    scratch: Array  # for a node's state after an event, and its derivative


@kernel
def advance(
    slope: int,
    attempt: int,
    events: Events,
    equations: System,
    solver: Solver,
    k: int,
    intensity: Array,
    normals: Array,
    longest: float,
    peak: Array,
    out: Array,
) -> tuple[int, int]:
    """Fill `out` past row k until `normals` runs out; return the last row, and a status.

    The noise is constant over steps that are chosen before it is drawn, and that the error
    control keeps short against the system's time scales. This has weak order two.
    """
    system, s = bare((equations, solver))
    times, clock, y = equations.times, s.clock, s.rows
    for draw in range(len(normals)):
        interval = times[k + 1] - times[k]
        event = events.rows[int(clock[EVENT])]
        while event[TIME] - times[k] <= clock[ELAPSED]:
            i, n, after = int(event[NODE]), events.n, bare(events.scratch)
            node = system.inputs, system.u, equations.numbers[i], system.nodes, i, k
            call(
                events.jump, (times, node, clock[ELAPSED], event, at(y, i * n), after, at(after, n))
            )
            copy(after, n, at(y, i * n))
            clock[EVENT] += 1
            event = events.rows[int(clock[EVENT])]
        stop = min(interval, event[TIME] - times[k])
        remaining = stop - clock[ELAPSED]
        wanted = max(min(clock[STEP], longest * interval), SHORTEST * interval)
        h = integrator.even_step(remaining, wanted)
        end = stop if h == remaining else clock[ELAPSED] + h
        for i in range(len(peak)):
            peak[i] = max(peak[i], abs(y[i]))
            s.atol[i] = FLOOR * peak[i]
            if intensity[i] > 0:
                kick = math.sqrt(2 * intensity[i] * h)
                system.force[i] = kick / h * normals[draw, i]
                s.atol[i], s.rtol[i] = 3e-6 * kick, 1e-13
        call(slope, (system, k, clock[ELAPSED], y, at(y, SLOPE * s.size)))
        limit = clock[WORK] + MOST_STEPS
        while clock[ELAPSED] < end:
            # The time is known only to the shortest step, and so a state to what it gains in one.
            # That matters as it leaves zero like a high power, where no step is relatively right.
            for i in range(len(peak) if clock[STEP] < BRIEF * interval else 0):
                blur = SHORTEST * interval * abs(y[SLOPE * s.size + i])
                if abs(out[k, i]) <= blur and not intensity[i]:
                    s.atol[i] = max(FLOOR * peak[i], blur)
            chosen = integrator.choose(attempt, (system, k), s, stop, interval)
            if not chosen:
                return k, STIFF
            if integrator.step(chosen, (system, k), s, end) == 0 or clock[WORK] > limit:
                return k, FAILED
            integrator.accept(s)
        if end == interval:
            k, clock[ELAPSED] = k + 1, 0
            for i in range(len(peak)):
                out[k, i] = y[i]
            if k + 1 == len(times):
                break
    return k, WELL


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
