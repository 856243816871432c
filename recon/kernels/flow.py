"""The paper's equations of learning, for a network of nodes (a single system is one node).

The integrated vector is [y, q, H, cost, S]: the hidden states; the unknowns (parameters, links and
corrections e); the gradient in each unknown (the paper's H and E); the cost; and the sensitivities
dy/dq. A node carries sensitivities only in its own list of columns of q, which is all of them
for the exact scheme.
"""

from typing import NamedTuple

from ..cache import inline, kernel
from ..checks import Array
from .integrator import ELAPSED, THREE_EIGHTHS, WORK, Solver, stepper
from .interface import Drive, call, read_inputs


class Layout(NamedTuple):
    """Where each quantity lives. A `place` is a position in the node's list of columns."""

    hidden: Array  # (node, state): index in y, or -1 if measured
    row: Array  # (node, state): where its sensitivities start in the vector
    first_column: Array  # node i's columns are column[first_column[i]:first_column[i + 1]]
    column: Array
    parameter_place: Array  # (node, parameter)
    correction_place: Array  # (node, state)
    first_link: Array
    source: Array
    link_place: Array
    source_place: Array  # (link, parameter): the source's parameters at the target, or -1
    first_common: Array  # by link, into `common`
    common: Array  # (place at the target, place at the source) of each column that both carry


class System(NamedTuple):
    jacobian: int
    link_jacobian: int
    alpha: float
    beta: float
    gamma: Array  # by unknown
    hidden_count: int
    layout: Layout
    drive: Drive
    values: Array  # (time, node, state)
    rates: Array  # their time derivatives
    x: Array  # the rest is scratch
    residual: Array
    p: Array
    node_rows: Array
    link_rows: Array
    total: Array  # (state, place): the total derivative of one node's equations


@inline
def _gather(system: System, k: int, elapsed: float, y: Array) -> None:
    """Set every node's state and parameters; measured states follow cubic Hermite curves."""
    at, values, rates = system.layout, system.values, system.rates
    dt = system.drive.times[k + 1] - system.drive.times[k]
    s = elapsed / dt
    for i in range(len(system.x)):
        for a in range(system.x.shape[1]):
            if at.hidden[i, a] >= 0:
                system.x[i, a] = y[at.hidden[i, a]]
                continue
            start, chord = rates[k, i, a], (values[k + 1, i, a] - values[k, i, a]) / dt
            cubic = start + rates[k + 1, i, a] - 2 * chord
            square = chord - start - cubic
            system.x[i, a] = values[k, i, a] + elapsed * (start + s * (square + s * cubic))
            system.residual[i, a] = start + s * (2 * square + 3 * s * cubic)
        for b in range(at.parameter_place.shape[1]):
            column = at.column[at.first_column[i] + at.parameter_place[i, b]]
            system.p[i, b] = y[system.hidden_count + column]


@inline
def _add_links(system: System, i: int, t: float, y: Array, own: Array) -> None:
    """Add the links into node i to its equations `own` and to their total derivative."""
    at, x, p, g, total = system.layout, system.x, system.p, system.link_rows, system.total
    n, m = x.shape[1], at.parameter_place.shape[1]
    for link in range(at.first_link[i], at.first_link[i + 1]):
        j, place = at.source[link], at.link_place[link]
        weight = y[system.hidden_count + at.column[at.first_column[i] + place]]
        call(system.link_jacobian, (t, x[i], p[i], system.drive.now, x[j], p[j], g))
        for a in range(n):
            total[a, place] += g[a, 0]
            for b in range(1 + n + m):
                own[a, b] += weight * g[a, b]
            for b in range(n):
                pull = weight * g[a, 1 + n + m + b]
                if pull != 0 and at.hidden[j, b] >= 0:
                    for c in range(at.first_common[link], at.first_common[link + 1]):
                        total[a, at.common[c, 0]] += pull * y[at.row[j, b] + at.common[c, 1]]
            for b in range(m):
                if at.source_place[link, b] >= 0:
                    total[a, at.source_place[link, b]] += weight * g[a, 1 + 2 * n + m + b]


@inline
def _slope(system: System, k: int, elapsed: float, y: Array, out: Array) -> None:
    at, own, total, alpha = system.layout, system.node_rows, system.total, system.alpha
    n, unknowns = system.x.shape[1], len(system.gamma)
    q = system.hidden_count
    gradient, cost = q + unknowns, q + 2 * unknowns
    t = system.drive.times[k] + elapsed
    _gather(system, k, elapsed, y)
    for c in range(unknowns):
        out[q + c] = -system.gamma[c] * y[gradient + c]
        out[gradient + c] = -alpha * y[gradient + c]
    out[cost] = -alpha * y[cost]
    for i in range(len(system.x)):
        columns = at.column[at.first_column[i] : at.first_column[i + 1]]
        for a in range(n):
            for c in range(len(columns)):
                total[a, c] = 0
            if system.link_jacobian:
                for b in range(own.shape[1]):
                    own[a, b] = 0
        read_inputs(system.drive, k, i, elapsed)
        call(system.jacobian, (t, system.x[i], system.p[i], system.drive.now, own))
        _add_links(system, i, t, y, own)
        for a in range(n):
            for b in range(n):
                if at.hidden[i, b] >= 0 and own[a, 1 + b] != 0:
                    pull, carried = own[a, 1 + b], y[at.row[i, b] :]
                    for c in range(len(columns)):
                        total[a, c] += pull * carried[c]
            for b in range(at.parameter_place.shape[1]):
                total[a, at.parameter_place[i, b]] += own[a, 1 + n + b]
            if at.hidden[i, a] < 0:
                residual = system.residual[i, a] - own[a, 0]
                system.residual[i, a] = residual
                out[cost] += residual**2
                for c in range(len(columns)):
                    out[gradient + columns[c]] -= 2 * residual * total[a, c]
                continue
            place = at.correction_place[i, a]
            correction = y[q + columns[place]]
            total[a, place] += 1
            out[at.hidden[i, a]] = own[a, 0] + correction
            out[gradient + columns[place]] += 2 * system.beta * correction
            out[cost] += system.beta * correction**2
            carried, change = y[at.row[i, a] :], out[at.row[i, a] :]
            for c in range(len(columns)):
                change[c] = total[a, c] - alpha * carried[c]


_step = stepper(_slope, THREE_EIGHTHS)


@kernel
def advance(
    system: System,
    s: Solver,
    first: int,
    last: int,
    budget: int,
    bounds: Array,
    states: Array,
    residuals: Array,
) -> tuple[int, bool]:
    """Run from sample `first` towards `last`; return the sample reached and whether all is well."""
    times, clock, q = system.drive.times, s.clock, system.hidden_count
    clock[WORK], stale = 0, True
    for k in range(first, last):
        interval, limit = times[k + 1] - times[k], clock[WORK] + 5000
        clock[ELAPSED] = 0
        if stale or len(system.drive.now):
            _slope(system, k, 0.0, s.y, s.slopes[0])
        while clock[ELAPSED] < interval:
            if _step(system, k, s, interval) == 0 or clock[WORK] > limit:
                return k, False
        stale = False
        for c in range(len(bounds)):
            allowed = min(max(s.y[q + c], bounds[c, 0]), bounds[c, 1])
            stale |= allowed != s.y[q + c]
            s.y[q + c] = allowed
        for i in range(len(system.x)):
            for a in range(system.x.shape[1]):
                states[k + 1, i, a] = system.x[i, a]
                residuals[k + 1, i, a] = system.residual[i, a]
        if clock[WORK] > budget:
            return k + 1, True
    return last, True
