"""A sweep's points are known by their content, and none that has finished is lost."""

import hashlib
import inspect
import json
import os
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import recon

sweep = partial(recon.sweep, jobs=1, progress=False)


def total(data, k):
    return k * float(np.sum(np.asarray(data)))


class Scorer:
    def __init__(self, data):
        self.data = data

    def score(self, k):
        return total(self.data, k)


@pytest.mark.parametrize(
    "holding",
    [
        lambda data: partial(total, data),
        lambda data: partial(total, xr.DataArray(data)),
        lambda data: partial(total, pd.Series(data)),
        lambda data: lambda k: total(data, k),
        lambda data: lambda k, data=data: total(data, k),
        lambda data: Scorer(data).score,
    ],
)
def test_a_checkpoint_never_returns_the_results_of_other_data(holding, tmp_path):
    for middle in 1, 2, 1:
        data = np.zeros(5000)
        data[2500] = middle
        assert sweep(holding(data), checkpoint=tmp_path, k=[3])["value"] == 3 * middle
    assert len(list(tmp_path.iterdir())) == 2


def test_axes_hold_anything_and_its_seeds_follow_its_content():
    def axes():
        series = xr.Dataset({"x": ("t", np.zeros(5000))})
        other = series.copy(deep=True)
        other["x"][2500] = 1
        graphs = [nx.path_graph(3), nx.cycle_graph(3)]
        return {"graph": graphs, "matrix": [np.eye(2), np.ones((2, 2))], "data": [series, other]}

    def seed_of(graph, matrix, data, seed):
        return {"seed_used": seed, "edges": len(graph.edges) * matrix.sum()}

    used = axes()
    first, again, anew = (sweep(seed_of, **given) for given in (used, used, axes()))
    assert first.identical(again) and first.identical(anew)
    assert len(np.unique(first["seed_used"])) == 8
    assert first["edges"].sel(graph=1, matrix=1, data=0) == 12


def plain(x, name, seed):
    return seed


def test_plain_points_keep_their_seeds_and_their_first_checkpoints(tmp_path):
    def digest(value):
        return hashlib.sha256(repr(value).encode()).hexdigest()[:16]

    key = digest([("name", "a"), ("x", 0.5)])
    assert sweep(plain, x=np.array([0.5]), name=["a"])["value"] == int(key[:8], 16)
    file = tmp_path / f"{digest(inspect.getsource(plain))}-{key}.json"
    file.write_text(json.dumps(xr.Dataset({"value": 7}).to_dict()))
    assert sweep(plain, checkpoint=tmp_path, x=[0.5], name=["a"])["value"] == 7


def rich(k):
    nodes = pd.Index([(0, 1), (1, 0)], tupleize_cols=False)
    return {
        "by_node": xr.DataArray([k, 2.0], {"node": nodes}, "node"),
        "complex": k + 1j,
        "series": pd.Series([1.5, k], ["a", "b"]).rename_axis("letter"),
        "day": np.datetime64("2024-01-31", "ns") + np.timedelta64(k, "D"),
        "word": f"w{k}",
    }


def test_results_keep_their_kind_and_labels_through_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    fresh = sweep(rich, checkpoint="~/points", k=[1, 2])
    assert fresh["complex"].values.tolist() == [1 + 1j, 2 + 1j]
    assert fresh["series"].sel(k=2, letter="b") == 2
    assert fresh["node"].values.tolist() == [(0, 1), (1, 0)]
    damaged, whole = (tmp_path / "points").iterdir()
    damaged.write_text("")
    written = whole.stat().st_mtime_ns
    assert sweep(rich, checkpoint="~/points", k=[1, 2]).identical(fresh)
    assert damaged.stat().st_size and whole.stat().st_mtime_ns == written


def test_a_point_that_kills_its_process_fails_alone():
    with pytest.warns(RuntimeWarning, match="1 of 5 points failed"):
        found = recon.sweep(lambda x: os._exit(1) if x == 2 else x, jobs=2, x=range(5))
    np.testing.assert_array_equal(found["value"], [0, 1, np.nan, 3, 4])
    assert "KilledWorker" in found["failure"].values[2]
