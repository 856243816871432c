"""Which sensitivities each node carries in the paper's scheme, and where they are kept."""

import numpy as np

from .checks import Array
from .kernels.flow import Layout
from .kernels.lanes import padded
from .task import Task


def lay_out(task: Task, is_hidden: Array, reach: str) -> tuple[Layout, int]:
    """The layout for hidden states over (node, state), and the length of the integrated vector."""
    links, first_link = task.links, task.links.first
    hidden_count, known = int(is_hidden.sum()), len(task.names)
    hidden = np.full(is_hidden.shape, -1)
    hidden[is_hidden] = np.arange(hidden_count)
    incoming = [slice(*first_link[i : i + 2]) for i in range(links.nodes)]
    borrowed = task.parameter_index[:, task.model._compiled.source_parameters]
    columns = [
        np.unique(
            np.r_[
                task.parameter_index[i],
                task.link_index[into],
                borrowed[links.source[into]].ravel(),
                known + hidden[i, is_hidden[i]],
            ]
        )
        for i, into in enumerate(incoming)
    ]
    if reach == "exact":
        columns = [np.arange(known + hidden_count)] * links.nodes
    elif reach == "neighbours":
        columns = [
            np.unique(np.concatenate([columns[j] for j in (i, *links.source[into])]))
            for i, into in enumerate(incoming)
        ]

    def places(nodes: Array, wanted: Array) -> Array:
        """Where each row of unknowns stands among its node's columns, or -1."""
        result = np.full(wanted.shape, -1)
        for k, i in enumerate(nodes):
            found = np.searchsorted(columns[i], wanted[k])
            result[k] = np.where(np.isin(wanted[k], columns[i]), found, -1)
        return result

    common = [
        np.column_stack(np.intersect1d(columns[i], columns[j], True, return_indices=True)[1:])
        for i, j in zip(links.target, links.source, strict=True)
    ]
    widths = np.array([len(c) for c in columns])
    lengths = (is_hidden * padded(widths)[:, None]).ravel()
    first_row = padded(hidden_count + 2 * (known + hidden_count) + 1)
    nodes = np.arange(links.nodes)
    layout = Layout(
        hidden=hidden,
        row=(first_row + np.cumsum(lengths) - lengths).reshape(hidden.shape),
        first_column=np.r_[0, np.cumsum(widths)],
        column=np.concatenate(columns),
        parameter_place=places(nodes, task.parameter_index),
        correction_place=places(nodes, known + hidden),
        first_link=first_link,
        source=links.source,
        link_place=places(links.target, task.link_index),
        source_place=places(links.target, task.parameter_index[links.source]),
        first_common=np.cumsum([0, *map(len, common)]),
        common=np.concatenate([np.zeros((0, 2)), *common]),
        link_entries=np.reshape(task.model._compiled.link_entries, (-1, 2)),
    )
    size = first_row + int(lengths.sum())
    return Layout(*(np.ascontiguousarray(part, dtype=np.int64) for part in layout)), size
