"""Places in a task for hidden nodes."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data.graphs import from_matrix, node_index
from ...problem.problem import Task


def _new_labels(labels: list[Any], count: int) -> list[Any]:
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
    allowed[:nodes, :nodes] = links.allowed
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
    index = node_index([*own, *(labels or _new_labels(own, count))])
    return replace(task, runs=runs, links=from_matrix(allowed, index))
