"""Places in a task for hidden nodes, and the convention for what fills them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from ..checks import Array
from ..network import from_matrix, node_index
from ..task import Task
from .collocation import Linearised
from .seeds import phase_of

if TYPE_CHECKING:
    from .search import Search


def new_labels(labels: list[Any], count: int) -> list[Any]:
    """Whole numbers go on counting; other labels are joined by "hidden0", "hidden1", ..."""
    if all(isinstance(label, int) for label in labels):
        return list(range(max(labels) + 1, max(labels) + 1 + count))
    names = (f"hidden{k}" for k in range(count + len(labels)))
    return [name for name in names if name not in labels][:count]


def with_slots(task: Task, count: int, labels: list[Any] | None = None) -> Task:
    """The task with `count` more nodes, which have no data and may be linked to any other."""
    if not count:
        return task
    links, nodes = task.links, task.links.nodes
    own = links.named(np.arange(nodes))
    allowed = ~np.eye(nodes + count, dtype=bool)
    allowed[:nodes, :nodes] = links.matrix(np.ones(len(links.source))) > 0
    runs = []
    for run in task.runs:
        if (run.inputs != run.inputs[:, :1]).any():
            raise ValueError(
                "The inputs differ between nodes, so those of hidden nodes are unknown. Put the "
                "hidden nodes in the data, with their inputs and NaN for all else."
            )
        more = (0, 0), (0, count), (0, 0)
        values = np.pad(run.values, more, constant_values=np.nan)
        inputs = np.repeat(run.inputs[:, :1], nodes + count, axis=1)
        runs.append(replace(run, values=values, inputs=inputs))
    index = node_index([*own, *(labels or new_labels(own, count))])
    return replace(task, runs=runs, links=from_matrix(allowed, index))


def turn_positive(search: "Search") -> None:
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
                turned.cost < point.cost + search.level
                and (turned.z >= point.layout.limits[0]).all()
            ):
                search.point = turned
        path = search.point.sketch.x[:, slot, phase]
        path -= 2 * np.pi * np.floor(path[0] / (2 * np.pi))


def in_order(search: "Search", fixed: int) -> Array:
    """The slots to report: the first `fixed`, then those filled.

    Among slots with the same candidate links, nodes go to the nearest `start`; without one, by
    rising mean frequency, or else by their first parameter.
    """
    turn_positive(search)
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
