"""Graphs as arrays of links, and values given per node."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..util import checks
from ..util.checks import Array


@dataclass(frozen=True)
class Links:
    """Weighted links between labelled nodes, sorted by target. A single system has no labels."""

    labels: pd.Index | None
    target: Array
    source: Array
    weight: Array  # (link), or (link, layer)

    @property
    def nodes(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    @cached_property
    def first(self) -> Array:
        """The links into node i are first[i]:first[i + 1]."""
        return np.searchsorted(self.target, np.arange(self.nodes + 1))

    @property
    def allowed(self) -> Array:
        """Which (target, source) are links."""
        return self.matrix(np.ones(len(self.source))) > 0

    def named(self, nodes: Array) -> list[Any]:
        """The labels of some nodes."""
        return [] if self.labels is None else self.labels[nodes].tolist()

    def matrix(self, values: Array) -> Array:
        """Values by link (the last axis) spread over (target, source)."""
        result = np.zeros((*values.shape[:-1], self.nodes, self.nodes))
        result[..., self.target, self.source] = values
        return result

    def labelled(self, array: Array, dims: Sequence[str] = ()) -> xr.DataArray:
        """An array over `dims` and then nodes; a single system drops the node axis."""
        if self.labels is None:
            return xr.DataArray(array[..., 0], dims=dims)
        return xr.DataArray(array, dims=(*dims, "node"), coords={"node": self.labels})


SINGLE = Links(None, np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def node_index(labels: Any) -> pd.Index:
    index = pd.Index(list(labels), tupleize_cols=False)
    if index.has_duplicates:
        raise ValueError(f"Node labels repeat: {checks.listing(index[index.duplicated()])}.")
    return index.astype(object) if index.dtype == "str" else index


def from_matrix(matrix: Array, labels: pd.Index) -> Links:
    target, source = map(np.ascontiguousarray, np.nonzero(np.atleast_3d(matrix).any(axis=-1)))
    return Links(labels, target, source, matrix[target, source].astype(float))


class Matrix(NamedTuple):
    weights: Array  # (target, source), and perhaps layer
    labels: pd.Index | None


def read_graph(graph: Any, weight: str | None = "weight") -> Matrix:
    """A networkx graph, a frame or a matrix as A[target, source], with any labels of its nodes.

    Layers merge into one, whose weights are the norms of theirs.
    """
    if isinstance(graph, Matrix):
        return graph
    if (parts := by_layer(graph)) is not None:
        matrix, labels = _stacked([*parts.values()], weight)
        return Matrix(np.linalg.norm(matrix, axis=-1), labels)
    labels = None
    if hasattr(graph, "adjacency"):
        import networkx

        labels, graph = node_index(graph), networkx.to_numpy_array(graph, weight=weight).T
    elif isinstance(graph, xr.DataArray | pd.DataFrame):
        if isinstance(graph, xr.DataArray):
            if set(graph.dims) != {"target", "source"}:
                raise ValueError(f"`graph` must be over (target, source), not {graph.dims}.")
            graph = graph.transpose("target", "source").to_pandas()
        else:
            from .graph_frames import as_matrix

            graph = as_matrix(graph, weight)
        labels = node_index(graph.index)
        graph = graph.iloc[:, positions(node_index(graph.columns), labels, "The graph's sources")]
    matrix = np.asarray(graph.toarray() if hasattr(graph, "toarray") else graph)
    matrix = checks.numbers(matrix * 1 if matrix.dtype == bool else matrix, "`graph`")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(
            f"`graph` must be a networkx graph or a square matrix, not {matrix.shape}."
        )
    return Matrix(matrix, labels)


def by_layer(graph: Any) -> dict[Any, Any] | None:
    """The graph of each layer, if it has layers. Those of a plain array are numbered."""
    if isinstance(graph, xr.DataArray) and "layer" in graph.dims:
        return {name: graph.isel(layer=k) for k, name in enumerate(graph["layer"].values.tolist())}
    if isinstance(graph, np.ndarray | list) and len(graph) and np.ndim(graph[0]) == 2:
        return dict(enumerate(graph))
    return graph if isinstance(graph, dict) and graph else None


def _stacked(parts: Sequence[Any], weight: str | None = "weight") -> Matrix:
    matrix, labels = read_graph(parts[0], weight)
    order = node_index(range(len(matrix))) if labels is None else labels
    return Matrix(np.stack([aligned(part, order, weight) for part in parts], axis=-1), labels)


def read_layers(graph: Any, names: Sequence[str]) -> Matrix:
    """Weights for a model whose layers have these `names`, if it has any."""
    parts = by_layer(graph)
    if parts is None and len(names) <= 1:
        return _stacked([graph]) if names else read_graph(graph)
    if not names:
        raise ValueError("The graph has layers, but the model's `coupling` names none.")
    if parts is not None and list(parts) == list(range(len(names))):
        parts = dict(zip(names, parts.values(), strict=True))
    if parts is None or set(parts) != set(names):
        raise ValueError(
            f"Each of the layers {checks.listing(names)} needs its own weights: give a dict of "
            "graphs by layer, or an array over (layer, target, source)."
        )
    return _stacked([parts[name] for name in names])


def weighted(graph: Any, layers: Sequence[str]) -> Links:
    """The links of a graph with their weights; or without one, a single system."""
    if graph is None:
        return SINGLE
    matrix, labels = read_layers(graph, layers)
    return from_matrix(matrix, node_index(range(len(matrix))) if labels is None else labels)


def candidates(graph: Any, labels: pd.Index | None, symmetric: bool) -> Links:
    """The links that a fit may use. A graph's weights are not read, lest they be the truth."""
    if labels is None:
        if graph is not None or symmetric:
            raise ValueError(
                "`graph` and `symmetric` are for networks, but the model has no `coupling`."
            )
        return SINGLE
    if graph is None:
        return from_matrix(~np.eye(len(labels), dtype=bool), labels)
    matrix = aligned(graph, labels, weight=None)
    return from_matrix((matrix != 0) | (symmetric & (matrix.T != 0)), labels)


def aligned(graph: Any, labels: pd.Index, weight: str | None = "weight") -> Array:
    """A graph's matrix, with its nodes in the order of `labels`."""
    matrix, own = read_graph(graph, weight)
    if own is not None:
        order = positions(own, labels, "The graph's nodes")
        return matrix[order][:, order]
    if len(matrix) != len(labels):
        raise ValueError(f"`graph` has {len(matrix)} nodes, but the data has {len(labels)}.")
    return matrix


def positions(given: pd.Index, wanted: pd.Index, what: str) -> Array:
    """Where each of the `wanted` labels stands among the `given`, which must be the same set."""
    found = given.get_indexer(wanted)
    if len(given) != len(wanted) or (found < 0).any():
        raise ValueError(
            f"{what} differ from the nodes {checks.listing(wanted)}: "
            f"missing {checks.listing(wanted[found < 0])}; "
            f"extra {checks.listing(given[wanted.get_indexer(given) < 0])}."
        )
    return found


def per_node(value: Any, labels: pd.Index | None, what: str, some: bool = False) -> Array:
    """One number, a sequence in node order or values by label, as a vector over the nodes.

    With `some`, labels may be left out, and get NaN.
    """
    if labels is None:
        return np.array([checks.number(value, what)])
    if isinstance(value, xr.DataArray) and "node" in value.indexes:
        value = value.to_series()
    if isinstance(value, Mapping | pd.Series):
        if some and set(keys := list(value.keys())) < set(labels):
            result = np.full(len(labels), np.nan)
            result[labels.get_indexer(node_index(keys))] = per_node(value, node_index(keys), what)
            return result
        order = positions(node_index(value.keys()), labels, f"The nodes of {what}")
        value = np.array([entry for _, entry in value.items()])[order]
    array = checks.numbers(value, what)
    if array.shape not in ((), (len(labels),)):
        raise ValueError(f"{what} needs one number or {len(labels)}, not shape {array.shape}.")
    return np.broadcast_to(array, len(labels)).copy()
