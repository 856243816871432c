"""The order and the sign of hidden nodes, which the data leaves open."""

import numpy as np
import scipy

from ...util.checks import Array
from .collocation import Linearisation
from .mesh import read_phase
from .search import Search
from .sketch import Sketch


def orient(search: Search, order: Array) -> None:
    """Half a turn with negated links may fit as well. Then a node begins near its `start`, or else
    its links sum to a positive number.
    """
    problem = search.mesh.problem
    phase = read_phase(problem.model)
    for place in np.flatnonzero(np.isin(order, search.found)):
        slot, point, iterate = order[place], search.point, search.point.iterate.copy()
        first = problem.unknowns.guess[problem.index.initial[0, place, phase]]
        facing = np.cos(iterate.x[0, slot, phase] - first)
        if np.nan_to_num(facing, nan=iterate.coupling[search.measured, slot].sum()) < 0:
            iterate.x[:, slot, phase] += np.pi
            iterate.coupling[slot] *= -1
            iterate.coupling[:, slot] *= -1
            turned = Linearisation(point.layout, iterate)
            within = (turned.z >= point.layout.limits[0]).all()
            if within and turned.cost < point.cost + point.level:
                search.point = turned
        path = search.point.iterate.x[:, slot, phase]
        path -= 2 * np.pi * np.floor(path[0] / (2 * np.pi))


def in_order(sketch: Sketch, fixed: int) -> Array:
    """The slots to report: the first `fixed`, then those filled.

    Among slots with the same candidate links, nodes go to the nearest `start`; without one, by
    rising mean frequency, or else by their first parameter.
    """
    problem = sketch.problem
    allowed = problem.links.allowed
    order = np.r_[:fixed, sketch.found[sketch.found >= fixed]]
    parameters = sketch.values[problem.parameter_rows]
    key = np.c_[parameters, np.zeros(len(allowed))][:, 0]
    if (phase := problem.model._phase) is not None:
        key = np.sum([x[-1, :, phase] - x[0, :, phase] for x in sketch.states], axis=0)
    key = np.where(sketch.present, key, np.inf)

    def alike(i: int, j: int) -> bool:
        swap = np.arange(len(allowed))
        swap[[i, j]] = j, i
        same = all(np.array_equal(e.inputs[:, i], e.inputs[:, j]) for e in problem.experiments)
        same &= problem.kinds[i] == problem.kinds[j]
        return same and np.array_equal(allowed[swap][:, swap], allowed)

    places = list(np.flatnonzero(~problem.measured[order]))
    while places:
        group = [k for k in places if alike(order[places[0]], order[k])]
        slots, places = order[group], [k for k in places if k not in group]
        order[group] = slots = slots[np.argsort(key[slots])]
        wanted = problem.start.parameters[0, group] if problem.start else np.array([np.nan])
        if not np.isnan(wanted).all():
            distance = np.nansum(np.abs(wanted[:, None] - parameters[slots]), axis=-1)
            order[group] = slots[scipy.optimize.linear_sum_assignment(distance)[1]]
    return order
