"""Saved fits and trackers, and the limit on memory."""

import dataclasses
import json
import os
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import xarray as xr
from zoo import lorenz_run

import recon

FILES = Path(__file__).parent / "files"
KURAMOTO, LORENZ = recon.systems.kuramoto(), recon.systems.lorenz()
pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")


def heater():
    model = recon.Model(
        {"θ": "u - k*(θ - room)"}, {"k": 1}, constants={"room": 20}, inputs={"u": "hold"},
        outputs={"reading": "2*θ"}, bounds={"k": (0, None)}, initial={"θ": 20},
    )  # fmt: skip
    runs = [
        recon.simulate(
            model, np.arange(n) * 0.5, parameters={"k": 0.3}, inputs={"u": np.arange(n) % 10 < 4},
            measurement_noise=0.02, seed=n,
        )[["reading", "u"]]
        for n in (30, 41)
    ]  # fmt: skip
    return recon.fit(model, runs, process_noise=0)


def ring(labels, samples=300):
    graph = nx.DiGraph()
    nx.add_cycle(graph, labels, weight=0.4)
    times, truth = np.arange(samples) * 0.02, {"omega": [2, 5, 9]}
    run = recon.simulate(KURAMOTO, times, parameters=truth, graph=graph, process_noise=1e-4, seed=0)
    return graph, run


def assert_same(one, other):
    for name in (field.name for field in dataclasses.fields(one)):
        value = getattr(one, name)
        if isinstance(value, xr.Dataset | xr.DataArray):
            xr.testing.assert_identical(value, getattr(other, name))
        else:
            assert value == getattr(other, name), name


FITS = {
    "runs": heater,
    "flow": lambda: recon.fit(
        LORENZ, lorenz_run(samples=300)[["x"]], method=recon.GradientFlow(3, {"default": 0.01})
    ),
    "no parameters": lambda: recon.fit(
        recon.Model({"x": "-x"}),
        xr.Dataset({"x": ("time", np.exp(-np.arange(9.0)))}, {"time": np.arange(9.0)}),
    ),
    "numbered": lambda: recon.fit(KURAMOTO, ring([0, 1, 2])[1]),
    "named": lambda: recon.fit(KURAMOTO, ring("aßc")[1], graph=ring("aßc")[0]),
    "mixed labels": lambda: recon.fit(KURAMOTO, ring([1, "1", (0, 2)])[1]),
    "hidden": lambda: recon.fit(KURAMOTO, ring("abc", 1000)[1].isel(node=[0, 1]), hidden_nodes=1),
}


@pytest.mark.parametrize("case", FITS)
def test_a_fit_comes_back_whole(case, tmp_path):
    fit = FITS[case]()
    fit.save(tmp_path / "fit.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    assert_same(fit, loaded)
    xr.testing.assert_identical(loaded.predict([0, 1, 2]), fit.predict([0, 1, 2]))
    assert len(loaded.plot().axes) == len(fit.plot().axes)
    plt.close("all")
    loaded.save(tmp_path / "fit.nc")
    assert_same(fit, recon.load(tmp_path / "fit.nc"))


def test_plain_xarray_opens_it(tmp_path):
    fit = heater()
    fit.save(tmp_path / "fit.nc")
    plain = xr.load_dataset(tmp_path / "fit.nc")
    assert plain["parameters.k"] == fit.parameters.k and plain["states.θ"].dims == ("run", "time")
    assert (plain.format_version, plain.recon_version) == (1, recon.__version__)
    assert json.loads(plain.model)["equations"] == {"θ": "u - k*(θ - room)"}
    assert json.loads(plain.settings)["process_noise"] == {"θ": 0}


def test_files_of_format_1():
    fit = recon.load(FILES / "format1_fit.nc")
    assert fit.converged and fit.parameters.k == pytest.approx(0.3, abs=0.003)
    assert np.abs(fit.predict(fit.data.time[:30]).reading - fit.data.reading[0]).max() < 0.1
    graph, run = ring("abc", 2600)
    assert set(recon.load(FILES / "format1_network.nc").graph().edges) == set(graph.edges)
    assert [(f.code, f.fatal, f.text) for f in fit.findings] == [("unrecorded", False, fit.message)]
    # As the release that saved these trackers resumes them, but for sources' paths between samples.
    released = {
        "filter": [2.0013549, 4.9999253, 9.0008358],
        "flow": [2.0045752, 4.9927633, 8.9998502],
    }
    for name, omega in released.items():
        tracker = recon.load(FILES / f"format1_{name}.nc")
        resumed = tracker.update(run.isel(time=slice(2100, None)))
        assert resumed.history.step[0] <= 1750 and recon.metrics.accuracy(resumed, graph) == 1
        np.testing.assert_allclose(resumed.parameters.omega, omega, atol=1e-5)


def test_a_file_of_format_2():
    fit = recon.load(FILES / "format2_fit.nc")
    assert fit.converged and fit.findings[0].code == "explained" and fit.log_likelihood > 0
    assert fit.model.per_run == ("V",) and fit.model.priors["ka"].median() == 1
    assert fit.data.c.dims == ("run", "time", "replicate") and list(fit.data.weight) == [50, 70, 90]
    np.testing.assert_allclose(fit.parameters.V, [25, 35, 45], rtol=0.03)
    np.testing.assert_allclose(fit.predict(fit.states.time, run=1).c, fit.states.c[1], rtol=1e-4)


def test_a_file_of_format_3():
    fit = recon.load(FILES / "format3_fit.nc")
    assert fit.converged and dict(fit.model.steady) == {"x": 1, "u": 0.5}
    assert fit.states.x[0] == pytest.approx(0.5 / float(fit.parameters.k), rel=1e-6)
    np.testing.assert_allclose(fit.predict(fit.states.time).x, fit.states.x, rtol=1e-4)


def test_files_of_format_4():
    layered, found = (recon.load(FILES / f"format4_{name}.nc") for name in ("layers", "terms"))
    assert layered.coupling.dims == ("layer", "target", "source")
    assert set(layered.graph().edges) == {(0, 1), (1, 2)} and not layered.graph(layer="cos").edges
    assert list(found.terms.query("kept").term) == ["x", "v", "x^2*v"] and len(found.terms) == 10


def test_bad_files(tmp_path):
    path, whole = tmp_path / "fit.nc", (FILES / "format1_fit.nc").read_bytes()
    with pytest.raises(FileNotFoundError):
        recon.load(path)
    for content in (b"", b"time,x\n0,1\n", whole[:100], whole[: len(whole) // 2], whole[:-1]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated, damaged or not"):
            recon.load(path)
    plain, attack = xr.load_dataset(FILES / "format1_fit.nc"), "__import__('os').getcwd()"
    for dataset, reason in [
        (plain.assign_attrs(format_version=99), "version 99.*newer.*Upgrade"),
        (plain.drop_attrs(), "not saved by recon"),
        (plain.drop_vars("parameters.k"), "damaged"),
        (plain.assign_attrs(model=json.dumps({"equations": {"x": attack}})), "unknown function"),
    ]:
        dataset.to_netcdf(path, engine="h5netcdf")
        with pytest.raises(ValueError, match=reason):
            recon.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(descriptor):
        raise KeyboardInterrupt

    fit, path = recon.load(FILES / "format1_fit.nc"), tmp_path / "fit.nc"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(FileNotFoundError, match="no folder"):
        fit.save(tmp_path / "missing" / "fit.nc")


@pytest.mark.parametrize("method", [None, recon.GradientFlow(5, 0.5)])
@pytest.mark.parametrize("network", [False, True])
def test_a_tracker_resumes_identically(method, network, tmp_path):
    graph, data = (
        ring([(0, 1), "b", 3], 2900) if network else (None, lorenz_run(samples=2900)[["x"]])
    )
    options = {"method": method, "graph": graph} | ({} if method else {"process_noise": 1e-4})
    unbroken, resumed = (recon.Tracker(KURAMOTO if network else LORENZ, **options) for _ in "ab")
    for rows in (slice(3), slice(3, 300), slice(300, 2400), slice(2400, None)):
        resumed.save(tmp_path / "tracker.nc")
        resumed = recon.load(tmp_path / "tracker.nc")
        assert_same(*(tracker.update(data.isel(time=rows)) for tracker in (unbroken, resumed)))


def test_a_fit_too_large_is_refused(monkeypatch):
    many = xr.Dataset(
        {"theta": (("time", "node"), np.arange(3e5).reshape(3, -1))}, {"time": [0, 1, 2.0]}
    )
    with pytest.raises(ValueError, match="100,000 nodes.*GB of memory.*`graph`"):
        recon.fit(KURAMOTO, many)
    with pytest.raises(ValueError, match="GB of memory"):
        recon.fit(KURAMOTO, ring("abc")[1], hidden_nodes=10**9)
    monkeypatch.setenv("RECON_MEMORY", "0.001")
    with pytest.raises(ValueError, match="5,000 times.*Tracker"):
        recon.fit(LORENZ, lorenz_run()[["x"]])


def test_damage_anywhere_in_a_new_file_is_noticed(tmp_path):
    model = recon.Model({"x": "-k*x"}, {"k": 1}, bounds={"k": (0, None)})
    run = recon.simulate(model, np.arange(9) / 4, measurement_noise=0.01, seed=0)
    recon.fit(model, run).save(path := tmp_path / "fit.nc")
    assert "Infinity" not in xr.load_dataset(path).attrs["model"]
    assert recon.load(path).model == model
    raw = path.read_bytes()
    for k in [*range(0, len(raw), len(raw) // 200), *range(len(raw) - 90, len(raw))]:
        path.write_bytes(raw[:k] + bytes([raw[k] ^ 64]) + raw[k + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            recon.load(path)
    path.write_bytes(raw[:-9])
    with pytest.raises(ValueError, match="damaged"):
        recon.load(path)


@pytest.mark.skipif(os.name != "posix", reason="no modes")
def test_saving_over_a_private_file_keeps_it_private(tmp_path):
    (path := tmp_path / "fit.nc").touch(0o600)
    FITS["no parameters"]().save(path)
    assert path.stat().st_mode & 0o777 == 0o600
