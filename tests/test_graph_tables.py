"""A graph in a pandas frame has the links that it has in networkx."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import recon
from recon.data.graphs import aligned

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CHAIN = nx.DiGraph([("a", "b", {"weight": 0.4}), ("b", "c", {"weight": 0.7})])
BY_TARGET = [[0, 0, 0], [0.4, 0, 0], [0, 0.7, 0]]
NODES = pd.Index([*"abc"])
BY_SOURCE, EDGES = nx.to_pandas_adjacency(CHAIN), nx.to_pandas_edgelist(CHAIN)
NUMBERED = nx.relabel_nodes(CHAIN, {"a": 2, "b": 0, "c": 1})
PIVOT = nx.to_pandas_edgelist(NUMBERED).pivot(index="source", columns="target", values="weight")
REJECTED = pd.DataFrame({"source": ["c"], "target": ["a"], "weight": [0.01], "kept": [False]})


@pytest.mark.parametrize(
    "frame",
    [
        BY_SOURCE.rename_axis(index="source", columns="target"),
        BY_SOURCE.rename_axis(index="From").iloc[::-1],
        BY_SOURCE.rename_axis(columns="target"),
        BY_SOURCE.T.rename_axis(index="target"),
        EDGES,
        EDGES.rename(columns=str.title),
        EDGES.pivot(index="source", columns="target", values="weight"),
        pd.concat([EDGES.assign(kept=True), REJECTED]),
    ],
)
def test_names_say_which_way_links_point(frame):
    np.testing.assert_array_equal(aligned(frame, NODES), BY_TARGET)
    np.testing.assert_array_equal(aligned(frame, NODES, weight=None) != 0, np.array(BY_TARGET) > 0)
    assert recon.metrics.accuracy(frame, CHAIN) == recon.metrics.accuracy(CHAIN, frame) == 1


def test_an_unnamed_frame_has_targets_in_its_rows_and_says_so_if_it_matters():
    with pytest.warns(UserWarning, match=r"rename_axis\(index='source'\)"):
        np.testing.assert_array_equal(aligned(BY_SOURCE.T, NODES), BY_TARGET)
    assert aligned(BY_SOURCE + BY_SOURCE.T, NODES)[0, 1] == 0.4


def test_numbered_nodes_survive_a_csv_file():
    text = nx.to_pandas_adjacency(NUMBERED).rename_axis(index="source").to_csv()
    frame = pd.read_csv(io.StringIO(text), index_col=0)
    np.testing.assert_array_equal(aligned(frame, pd.Index([2, 0, 1])), BY_TARGET)


@pytest.mark.parametrize(
    ("frame", "back"),
    [
        (EDGES.assign(Type="Undirected"), [0.4, 0.7]),
        (EDGES.assign(directed=False), [0.4, 0.7]),
        (EDGES.assign(Type=["Directed", "Undirected"]), [0, 0.7]),
        (EDGES.assign(type="chemical", directed=True), [0, 0]),
        (nx.to_pandas_edgelist(nx.Graph(CHAIN).to_directed()).assign(directed=0), [0.4, 0.7]),
    ],
)
def test_links_that_say_so_go_both_ways(frame, back):
    np.testing.assert_array_equal(aligned(frame, NODES), BY_TARGET + np.diag(back, 1))


def test_nodes_may_be_called_source_and_target():
    names = pd.Index(["source", "target"])
    frame = pd.DataFrame([[0, 2], [0, 0]], names.rename("source"), names)
    assert aligned(frame, names).tolist() == [[0, 0], [2, 0]]


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (pd.concat([EDGES, EDGES]), "'a' to 'b' is listed twice"),
        (EDGES.rename(columns={"weight": "strength"}), "rename one of 'strength'"),
        (EDGES.assign(weight=[1, np.nan]), "weights"),
        (BY_SOURCE.rename_axis(index="source", columns="from"), "Both axes"),
        (EDGES.pivot_table(index="source", columns="target"), "values='weight'"),
        (EDGES.pivot_table("weight", "source", "target", margins=True), "totals"),
        (EDGES.set_index("source"), "differ from its sources"),
        (PIVOT.rename(columns=str), "differ from its sources"),
    ],
)
def test_unclear_frames_are_refused(frame, words):
    with pytest.raises(ValueError, match=words):
        aligned(frame, NODES)
