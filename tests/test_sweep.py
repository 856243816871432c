"""A function over a grid."""

import _thread
import os
import signal
import time

import joblib
import numpy as np
import pytest
import xarray as xr

import recon


def draw(scale, repeat, seed):
    return {"first": scale * np.random.default_rng(seed).random(), "row": np.arange(repeat + 1)}


def test_parallel_equals_serial_and_seeds_belong_to_points():
    serial = recon.sweep(draw, jobs=1, scale=[1, 10], repeat=range(3))
    xr.testing.assert_identical(serial, recon.sweep(draw, jobs=2, scale=[1, 10], repeat=range(3)))
    alone = recon.sweep(draw, jobs=1, repeat=[2], scale=[10])
    assert alone["first"].item() == serial["first"].sel(scale=10, repeat=2)
    assert len(np.unique(serial["first"] / serial.scale)) == 6
    np.testing.assert_array_equal(serial.row.sel(scale=1, repeat=1), [0, 1, np.nan])


def test_a_failed_point_keeps_its_place():
    with pytest.warns(RuntimeWarning, match="1 of 3 points failed"):
        found = recon.sweep(lambda x: 1 / x, jobs=1, x=[2, 0, 4])
    np.testing.assert_array_equal(found["value"], [0.5, np.nan, 0.25])
    assert found.failure.values.tolist() == ["", "ZeroDivisionError: division by zero", ""]


@pytest.mark.parametrize("on_disk", [False, True])
def test_finished_points_survive_an_interrupt(on_disk, tmp_path):
    calls, settings = [], {"jobs": 1, "checkpoint": tmp_path if on_disk else None, "x": range(4)}

    def square(x):
        calls.append(x)
        if calls == [0, 1, 2]:
            raise KeyboardInterrupt
        return x * x

    with pytest.raises(KeyboardInterrupt) as caught:
        recon.sweep(square, **settings)
    np.testing.assert_array_equal(caught.value.partial["value"], [0, 1, np.nan, np.nan])
    if on_disk:
        recon.api.sweeps._unfinished.clear()
    assert recon.sweep(square, **settings)["value"].values.tolist() == [0, 1, 4, 9]
    assert calls == [0, 1, 2, 2, 3]


def test_bad_axes():
    with pytest.raises(TypeError, match="do not fit"):
        recon.sweep(draw, scael=[1], repeat=[1])
    with pytest.raises(TypeError, match="sequence"):
        recon.sweep(draw, scale=1, repeat=[1])
    with pytest.raises(ValueError, match="none twice"):
        recon.sweep(draw, scale=[1, 1], repeat=[1])


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def on(cluster, function, **settings):
    """The functions are local, so that they travel by value as a notebook's do."""
    with joblib.parallel_config(backend="dask", client=cluster):
        return recon.sweep(function, **settings)


def test_a_cluster_equals_serial(cluster):
    model = recon.Model({"x": "-k*x"}, {"k": 1})

    def decay(noise, repeat, seed):
        run = recon.simulate(
            model, np.arange(50) * 0.1, initial={"x": 1}, measurement_noise=noise, seed=seed
        )
        return {"x": run["x"], "row": np.arange(repeat + 1)}

    axes = {"noise": [0.01, -1], "repeat": range(2)}
    with pytest.warns(RuntimeWarning, match="2 of 4 points failed"):
        serial = recon.sweep(decay, jobs=1, **axes)
    with pytest.warns(RuntimeWarning, match="2 of 4 points failed"):
        xr.testing.assert_identical(serial, on(cluster, decay, **axes))


def test_the_points_run_on_the_workers_whatever_the_jobs(cluster):
    workers = set(cluster.run(os.getpid).values())
    for jobs in (None, 1):
        assert set(on(cluster, lambda x: os.getpid(), jobs=jobs, x=range(4)).value.data) <= workers


@pytest.fixture
def interruptible():
    """A background job starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_frees_the_cluster_and_keeps_finished_points(cluster, tmp_path, monkeypatch):
    def square(x):
        with open(tmp_path / "calls", "a") as calls:
            calls.write(f"{x} ")
        time.sleep(0.05)
        return x * x

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr("tqdm.tqdm.update", lambda bar: _thread.interrupt_main())
        on(cluster, square, x=range(30))
    (kept,) = caught.value.partial["value"].dropna("x").x.values
    time.sleep(1)
    assert len((tmp_path / "calls").read_text().split()) < 30
    np.testing.assert_array_equal(on(cluster, square, x=range(30))["value"], np.arange(30) ** 2)
    assert (tmp_path / "calls").read_text().split().count(str(kept)) == 1


def test_losing_a_worker_loses_no_point(cluster, tmp_path):
    def fragile(x, seed):
        if x == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return np.random.default_rng(seed).random()

    found = on(cluster, fragile, x=range(8))
    assert (tmp_path / "died").exists()
    xr.testing.assert_identical(found, recon.sweep(fragile, jobs=1, x=range(8)))


def test_a_point_that_kills_its_workers_fails_alone(cluster):
    with pytest.warns(RuntimeWarning, match="1 of 4 points failed.*KilledWorker"):
        found = on(cluster, lambda x: x or os._exit(1), x=range(4))
    np.testing.assert_array_equal(found["value"], [np.nan, 1, 2, 3])
