"""A free run of a network of nodes (a single system is one node), with process noise."""

import math
from typing import NamedTuple

from ..util.checks import Array
from .cache import kernel, part
from .integrator import DORMAND_PRINCE, ELAPSED, SLOPE, STEP, WORK, Solver, even_step, stepper
from .interface import Drive, Pointer, at, bare, call, read_inputs
from .lanes import Extent

PAUSED, FAILED = 0, 1


class System(NamedTuple):
    drift: int
    link: int
    p: Array  # (node, parameters and constants)
    first_link: Array  # the links into node i are first_link[i]:first_link[i + 1]
    source: Array
    weight: Array
    drive: Drive
    force: Array  # the white noise, held over a short step
    nodes: int
    n: int
    numbers: int  # in a row of p
    inputs: int


@part
def _slope(s: System, k: int, elapsed: float, y: Pointer, out: Pointer) -> None:
    t, u = s.drive.times[k] + elapsed, s.drive.now
    for i in range(s.nodes):
        read_inputs(s.drive, s.inputs, s.nodes, k, i, elapsed)
        x, dx, p = at(y, i * s.n), at(out, i * s.n), at(s.p, i * s.numbers)
        call(s.drift, (t, x, p, u, dx))
        for link in range(s.first_link[i], s.first_link[i + 1]):
            xj, pj = at(y, s.source[link] * s.n), at(s.p, s.source[link] * s.numbers)
            call(s.link, (t, x, p, u, xj, pj, at(s.weight, link), dx))
    for i in range(s.nodes * s.n):
        out[i] += s.force[i]


_step = stepper(_slope, DORMAND_PRINCE)


@kernel
def advance(
    equations: System,
    solver: Solver,
    k: int,
    intensity: Array,
    normals: Array,
    longest: float,
    peak: Array,
    out: Array,
) -> tuple[int, int]:
    """Fill `out` past row k until `normals` runs out; return the last row filled and a status.

    The noise is constant over steps that are chosen before it is drawn, and that the error
    control keeps short against the system's time scales. This has weak order two.
    """
    (system, s), size = bare((equations, solver)), solver.rows.shape[1]
    times, clock, y = equations.drive.times, s.clock, s.rows
    for draw in range(len(normals)):
        interval = times[k + 1] - times[k]
        remaining = interval - clock[ELAPSED]
        h = even_step(remaining, max(min(clock[STEP], longest * interval), 1e-13 * interval))
        end = interval if h == remaining else clock[ELAPSED] + h
        for i in range(len(peak)):
            peak[i] = max(peak[i], abs(y[i]))
            s.atol[i] = 1e-15 * peak[i]
            if intensity[i] > 0:
                kick = math.sqrt(2 * intensity[i] * h)
                system.force[i] = kick / h * normals[draw, i]
                s.atol[i], s.rtol[i] = 3e-6 * kick, 1e-13
        _slope(system, k, clock[ELAPSED], y, at(y, SLOPE * size))
        limit = clock[WORK] + 1e6
        while clock[ELAPSED] < end:
            if _step(system, k, s, Extent(size, 0, len(peak)), end) == 0 or clock[WORK] > limit:
                return k, FAILED
        if end == interval:
            k, clock[ELAPSED] = k + 1, 0
            for i in range(len(peak)):
                out[k, i] = y[i]
            if k + 1 == len(times):
                break
    return k, PAUSED


@kernel
def observe(address: int, drive: Drive, p: Array, states: Array, rows: Array, out: Array) -> None:
    """Fill out[time, node] with the states followed by the outputs."""
    for k in range(len(states)):
        for i in range(len(p)):
            read_inputs(bare(drive), len(drive.now), len(p), k, i, 0.0)
            call(address, (drive.times[k], states[k, i], p[i], drive.now, rows))
            for j in range(len(rows)):
                out[k, i, j] = rows[j, 0]
