"""The order and the sign of hidden nodes, which the data leaves open."""

import numpy as np
import scipy

from ...util.checks import Array
from .collocation import Linearised
from .search import Search
from .seeds import phase_of


def _turn_positive(search: Search) -> None:
    """Where half a turn with negated links fits as well, let a node's links sum to a positive."""
    if (phase := phase_of(search.grid.task.model)) is None:
        return
    for slot in search.found:
        point, sketch = search.point, search.point.sketch.copy()
        if sketch.coupling[search.measured, slot].sum() < 0:
            sketch.x[:, slot, phase] += np.pi
            sketch.coupling[slot] *= -1
            sketch.coupling[:, slot] *= -1
            turned = Linearised(point.layout, sketch)
            if (
                turned.cost < point.cost + point.level
                and (turned.z >= point.layout.limits[0]).all()
            ):
                search.point = turned
        path = search.point.sketch.x[:, slot, phase]
        path -= 2 * np.pi * np.floor(path[0] / (2 * np.pi))


def in_order(search: Search, fixed: int) -> Array:
    """The slots to report: the first `fixed`, then those filled.

    Among slots with the same candidate links, nodes go to the nearest `start`; without one, by
    rising mean frequency, or else by their first parameter.
    """
    _turn_positive(search)
    task, sketch, allowed = search.grid.task, search.point.sketch, search.allowed
    order = np.r_[:fixed, search.found[search.found >= fixed]]
    phase, key = phase_of(task.model), np.c_[sketch.p, np.zeros(len(allowed))][:, 0]
    if phase is not None:
        key = (search.grid.h > 0) @ np.diff(sketch.x[..., phase], axis=0)
    key = np.where(sketch.present, key, np.inf)

    def alike(i: int, j: int) -> bool:
        swap = np.arange(len(allowed))
        swap[[i, j]] = j, i
        same_inputs = np.array_equal(search.grid.inputs[:, i], search.grid.inputs[:, j])
        return same_inputs and np.array_equal(allowed[swap][:, swap], allowed)

    places = list(np.flatnonzero(~search.measured[order]))
    while places:
        group = [k for k in places if alike(order[places[0]], order[k])]
        slots, places = order[group], [k for k in places if k not in group]
        order[group] = slots = slots[np.argsort(key[slots])]
        if task.start is not None and not np.isnan(wanted := task.start.parameters[group]).all():
            distance = np.nansum(np.abs(wanted[:, None] - sketch.p[slots]), axis=-1)
            order[group] = slots[scipy.optimize.linear_sum_assignment(distance)[1]]
    return order
