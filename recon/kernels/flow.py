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
from .lanes import WIDTH, add, load, single, store, zero


class Layout(NamedTuple):
    """Where each quantity lives. A `place` is a position in the node's list of columns."""

    hidden: Array  # (node, state): index in y, or -1 if measured
    row: Array  # (node, state): where its padded row of sensitivities starts in the vector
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
    link_entries: Array  # (row, column) of those in a link's Jacobian that are not always zero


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
def _add_links(system: System, i: int, t: float, y: Array) -> None:
    """Add the links into node i to its equations and to their total derivative."""
    at, x, p, g, total = system.layout, system.x, system.p, system.link_rows, system.total
    n, own = x.shape[1], system.node_rows.shape[1]
    for link in range(at.first_link[i], at.first_link[i + 1]):
        j, place = at.source[link], at.link_place[link]
        weight = y[system.hidden_count + at.column[at.first_column[i] + place]]
        call(system.link_jacobian, (t, x[i], p[i], system.drive.now, x[j], p[j], g))
        for entry in range(len(at.link_entries)):
            a, b = at.link_entries[entry, 0], at.link_entries[entry, 1]
            pull = weight * g[a, b]
            if b == 0:
                total[a, place] += g[a, 0]
            if b < own:
                system.node_rows[a, b] += pull
            elif b >= own + n:
                total[a, at.source_place[link, b - own - n]] += pull
            elif at.hidden[j, b - own] >= 0:
                for c in range(at.first_common[link], at.first_common[link + 1]):
                    total[a, at.common[c, 0]] += pull * y[at.row[j, b - own] + at.common[c, 1]]


@inline
def _slope(system: System, k: int, elapsed: float, y: Array, out: Array) -> None:
    at, own, total, alpha = system.layout, system.node_rows, system.total, system.alpha
    (n, size), unknowns, q = total.shape, len(system.gamma), system.hidden_count
    gradient, cost = q + unknowns, q + 2 * unknowns
    t, squares = system.drive.times[k] + elapsed, 0.0
    _gather(system, k, elapsed, y)
    for c in range(unknowns):
        out[q + c] = -system.gamma[c] * y[gradient + c]
        out[gradient + c] = -alpha * y[gradient + c]
    for i in range(len(system.x)):
        columns = at.column[at.first_column[i] : at.first_column[i + 1]]
        for a in range(n):
            for c in range(0, len(columns), WIDTH):
                store(total, a * size + c, zero())
        for entry in range(len(at.link_entries)):
            own[at.link_entries[entry, 0], min(at.link_entries[entry, 1], own.shape[1] - 1)] = 0
        read_inputs(system.drive, k, i, elapsed)
        call(system.jacobian, (t, system.x[i], system.p[i], system.drive.now, own))
        _add_links(system, i, t, y)
        for a in range(n):
            is_hidden = at.hidden[i, a] >= 0
            for c in range(0, len(columns), WIDTH):
                row = load(total, a * size + c)
                for b in range(at.parameter_place.shape[1]):
                    row = add(row, 1.0, single(own[a, 1 + n + b], at.parameter_place[i, b] - c))
                for b in range(n):
                    if at.hidden[i, b] >= 0:
                        row = add(row, own[a, 1 + b], load(y, at.row[i, b] + c))
                if is_hidden:
                    row = add(row, 1.0, single(1.0, at.correction_place[i, a] - c))
                    store(out, at.row[i, a] + c, add(row, -alpha, load(y, at.row[i, a] + c)))
                else:
                    store(total, a * size + c, row)
            if is_hidden:
                column = columns[at.correction_place[i, a]]
                out[at.hidden[i, a]] = own[a, 0] + y[q + column]
                out[gradient + column] += 2 * system.beta * y[q + column]
                squares += system.beta * y[q + column] ** 2
            else:
                residual = system.residual[i, a] - own[a, 0]
                system.residual[i, a] = residual
                squares += residual**2
                for c in range(len(columns)):
                    out[gradient + columns[c]] -= 2 * residual * total[a, c]
    out[cost] = squares - alpha * y[cost]


_step = stepper(_slope, THREE_EIGHTHS)


@kernel
def advance(
    system: System,
    s: Solver,
    first: int,
    last: int,
    budget: int,
    runaway: float,
    afresh: bool,
    bounds: Array,
    states: Array,
    residuals: Array,
) -> tuple[int, bool]:
    """Run from sample `first` towards `last`; return the sample reached and whether all is well.

    With `afresh`, no slope is carried over a sample: an input may jump there, or a stream be cut.
    Equations that turn stiff with an unknown beyond `runaway` count as diverged.
    """
    times, clock, q = system.drive.times, s.clock, system.hidden_count
    clock[WORK], stale = 0, True
    for k in range(first, last):
        wild = False
        for c in range(q, q + len(system.gamma)):
            wild |= abs(s.y[c]) > runaway
        interval, limit = times[k + 1] - times[k], clock[WORK] + (20 if wild else 5000)
        clock[ELAPSED] = 0
        if stale or afresh:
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
