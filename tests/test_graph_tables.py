"""A graph in a pandas frame has the links that it has in networkx."""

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
    ],
)
def test_unclear_frames_are_refused(frame, words):
    with pytest.raises(ValueError, match=words):
        aligned(frame, NODES)
