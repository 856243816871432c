"""Which sensitivities each node carries in the paper's scheme, and where they are kept."""

from typing import NamedTuple

import numpy as np

from ..kernels.lanes import padded
from ..problem.problem import Problem
from ..util.checks import Array

# A `place` is a position among a node's columns; a `state`, `row`, `parameter` or `weight` is one
# in the integrated vector. A link's row ends with the places of its source's parameters.
LINK_FIELDS = ("source", "weight", "place", "first_common", "last_common")


def node_fields(states: int, parameters: int) -> list[str]:
    counts = dict.fromkeys(["state", "row", "correction"], states)
    counts |= dict.fromkeys(["parameter", "place"], parameters)
    numbered = [f"{name}{k}" for name, count in counts.items() for k in range(count)]
    return ["pattern", "first_link", "last_link", "width", "first_column", *numbered]


class Layout(NamedTuple):
    """A node carries sensitivities only in its own columns of the unknowns: all, if exact."""

    patterns: tuple[tuple[bool, ...], ...]  # of hidden states
    nodes: Array  # (node, field)
    links: Array  # (link, field)
    columns: Array  # those of every node in turn
    widths: Array  # how many each node has
    common: Array  # by link in turn: (place at the target, at the source) of columns in both
    length: int  # of the integrated vector


def lay_out(problem: Problem, is_hidden: Array, reach: str) -> Layout:
    """The layout for hidden states over (node, state)."""
    links, first_link = problem.links, problem.links.first
    hidden_count, known = int(is_hidden.sum()), len(problem.coefficients.name)
    hidden = np.full(is_hidden.shape, -1)
    hidden[is_hidden] = np.arange(hidden_count)
    incoming = [slice(*first_link[i : i + 2]) for i in range(links.nodes)]
    borrowed = problem.parameter_rows[:, problem.model._compiled.source_parameters]
    columns = []
    for i, into in enumerate(incoming):
        own = problem.parameter_rows[i], problem.index.link[into]
        others = borrowed[links.source[into]].ravel(), known + hidden[i, is_hidden[i]]
        columns.append(np.unique(np.r_[(*own, *others)]))
    if reach == "exact":
        columns = [np.arange(known + hidden_count)] * links.nodes
    elif reach == "neighbours":
        around = [(i, *links.source[into]) for i, into in enumerate(incoming)]
        columns = [np.unique(np.concatenate([columns[j] for j in near])) for near in around]

    def places(nodes: Array, wanted: Array) -> Array:
        """Where each row of unknowns stands among its node's columns, or -1."""
        result = np.full(wanted.shape, -1)
        for k, i in enumerate(nodes):
            found = np.searchsorted(columns[i], wanted[k])
            result[k] = np.where(np.isin(wanted[k], columns[i]), found, -1)
        return result

    common = [
        np.column_stack(np.intersect1d(columns[i], columns[j], True, return_indices=True)[1:])
        if is_hidden[j].any()
        else np.zeros((0, 2), np.int64)
        for i, j in zip(links.target, links.source, strict=True)
    ]
    widths = np.array([len(c) for c in columns])
    lengths = (is_hidden * padded(widths)[:, None]).ravel()
    first_row = padded(hidden_count + 2 * (known + hidden_count) + 1)
    nodes = np.arange(links.nodes)
    patterns, pattern = np.unique(is_hidden, axis=0, return_inverse=True)
    first_common = np.cumsum([0, *map(len, common)])
    by_node = [
        pattern.ravel(), first_link[:-1], first_link[1:], widths, np.cumsum(widths) - widths,
        hidden, (first_row + np.cumsum(lengths) - lengths).reshape(hidden.shape),
        places(nodes, known + hidden),
        hidden_count + problem.parameter_rows, places(nodes, problem.parameter_rows),
    ]  # fmt: skip
    by_link = [
        links.source, hidden_count + problem.index.link, places(links.target, problem.index.link),
        first_common[:-1], first_common[1:],
        places(links.target, problem.parameter_rows[links.source]),
    ]  # fmt: skip
    tables = *map(np.column_stack, (by_node, by_link)), np.concatenate(columns), widths
    pairs = np.concatenate([np.zeros((0, 2), np.int64), *common])
    nodes, joins, listed, widths, pairs = (
        np.ascontiguousarray(a, np.int64) for a in (*tables, pairs)
    )
    kinds = tuple(map(tuple, patterns.tolist()))
    return Layout(kinds, nodes, joins, listed, widths, pairs, first_row + int(lengths.sum()))
