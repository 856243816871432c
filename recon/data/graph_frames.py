"""Graphs that come as pandas frames: matrices with named axes, pivots and lists of links."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..util import checks
from .graphs import node_index

_ENDS = {"source": "source", "from": "source", "target": "target", "to": "target"}
_UNNAMED = (
    "The axes of the graph's frame have no names, so its rows are taken for the targets. If they "
    "are the sources, as in networkx's to_pandas_adjacency, every link is reversed. Say which "
    "with .rename_axis(index='source') or .rename_axis(index='target')."
)


def as_matrix(frame: pd.DataFrame, weight: str | None) -> pd.DataFrame:
    """With a row for each target and a column for each source."""
    return _by_target(_pivoted(frame, weight) if _is_edge_list(frame) else frame)


def _end(name: Any) -> str | None:
    """Which end of a link an axis or a column is named after."""
    return _ENDS.get(str(name).strip().lower())


def _is_edge_list(frame: pd.DataFrame) -> bool:
    """A matrix has its columns' names in its rows too, even if a node is called 'source'."""
    ends = {_end(name) for name in frame.columns}
    return {"source", "target"} <= ends and not frame.columns.isin(frame.index).any()


def _pivoted(edges: pd.DataFrame, weight: str | None) -> pd.DataFrame:
    """A row for each link, as a table by target and source. `fit.links()` says which are `kept`."""
    edges = edges.rename(columns=lambda name: _end(name) or str(name).strip().lower())
    edges = _both_ways(edges)
    ends, numbers = edges[["target", "source"]], edges.select_dtypes("number").columns
    for k in np.flatnonzero(ends.duplicated() | ends.isna().any(axis=1))[:1]:
        raise ValueError(
            f"The graph's link from {ends['source'].tolist()[k]!r} to "
            f"{ends['target'].tolist()[k]!r} is listed twice, or lacks an end. Give each link "
            "one row, and layers as a dict of graphs."
        )
    if weight and weight not in edges and len(others := numbers.difference(ends.columns)):
        raise ValueError(
            f"The graph's links have no column {weight!r}; rename one of "
            f"{checks.listing(others)} to that, or drop them for weights of 1."
        )
    weights = checks.numbers(edges.get(weight, 1), "The graph's weights") * edges.get("kept", 1)
    return ends.assign(weight=weights).pivot(index="target", columns="source", values="weight")


def _both_ways(edges: pd.DataFrame) -> pd.DataFrame:
    """With the reverse of each link whose `type` is 'undirected', or that is not `directed`."""
    said = edges.reindex(columns=["type", "directed"]).map(lambda cell: str(cell).strip().lower())
    mutual = said["type"].isin(["undirected", "mutual"]) | said["directed"].isin(["false", "0"])
    reverse = edges[mutual].rename(columns={"source": "target", "target": "source"})
    if reverse.empty:
        return edges
    both = pd.concat([edges, reverse], ignore_index=True)
    repeated = both.duplicated(both.columns.intersection(["source", "target", "weight"]))
    return both[~repeated | (both.index < len(edges))]


def _by_target(frame: pd.DataFrame) -> pd.DataFrame:
    """With targets in the rows. A pivot leaves out absent links, and nodes that have none."""
    if frame.columns.nlevels > frame.index.nlevels:
        raise ValueError(
            "The graph's columns have more levels than its rows, so they name no nodes. Choose "
            "the weights, as with values='weight' in a pivot."
        )
    by_text = {str(node): node for node in frame.index}
    if len(by_text) == len(frame) and set(by_text) == set(frame.columns):  # as from a CSV file
        frame = frame.rename(columns=by_text)
    down, across = _end(frame.index.name), _end(frame.columns.name)
    if down and down == across:
        raise ValueError(f"Both axes of the graph are named as its {down}s; rename one.")
    if not (down or across):
        if set(frame.index) == set(frame.columns) and not _is_symmetric(frame):
            warnings.warn(_UNNAMED, stacklevel=2)
        return frame
    frame = frame.T if down == "source" or across == "target" else frame
    targets, sources = node_index(frame.index), node_index(frame.columns)
    nodes = targets if set(targets) == set(sources) else targets.union(sources)
    pivoted = down and across and len(set(map(str, nodes))) == len(nodes)
    if not pivoted and set(targets) != set(sources):
        raise ValueError(
            f"The graph's targets {checks.listing(targets)} differ from its sources "
            f"{checks.listing(sources)}. Label both axes alike; or if nodes without links are "
            "left out, name one axis 'source' and the other 'target'."
        )
    if down and across and [*targets[-1:], *sources[-1:]] == ["All", "All"]:
        raise ValueError("The graph's last node, 'All', looks like totals; drop it or rename it.")
    return frame.reindex(index=nodes, columns=nodes).astype(float).fillna(0)


def _is_symmetric(frame: pd.DataFrame) -> bool:
    square = frame[node_index(frame.index)].to_numpy()
    return np.array_equal(square, square.T)
