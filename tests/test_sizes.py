"""Cost follows the job, and what is too large is refused at once."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from routes import series
from scipy import stats

import recon
from recon.inference import arrow
from recon.inference.covariance import covariance

T = np.arange(8.0)
FILES = Path(__file__).parent / "files"


@given(st.integers(0, 10**6), st.integers(0, 3), st.booleans())
@settings(max_examples=25, derandomize=True, deadline=None)
def test_an_arrow_has_numpys_inverse_and_determinant(seed, shared, flat):
    rng = np.random.default_rng(seed)
    edges = shared + np.cumsum([0, *rng.integers(1, 4, 30)])
    pieces = []
    for first, last in zip(edges, edges[1:], strict=False):
        at = np.r_[:shared, first:last]
        slopes = rng.normal(size=(8, len(at)))
        slopes[:, -1] *= not (flat and last == edges[-1])
        pieces.append((at, at, slopes.T @ slopes))
    sparse, dense = (arrow.summed(edges[-1], pieces, kind) for kind in (True, False))
    found = covariance(sparse)
    everything = np.arange(edges[-1])
    assert np.allclose(arrow.among(found.matrix, everything), np.linalg.pinv(dense), atol=1e-9)
    assert np.allclose(found.matrix[0], np.linalg.pinv(dense)[0], atol=1e-9)
    assert found.flat.tolist() == [False] * (edges[-1] - 1) + [flat]
    curvature, _ = arrow.under_unit_prior(sparse)
    assert np.log(curvature).sum() == pytest.approx(np.linalg.slogdet(dense + np.eye(edges[-1]))[1])


@pytest.mark.parametrize(
    ("equation", "more", "options"),
    [
        ("b - k*x", {"priors": {"k": stats.lognorm(1, 0, 0.3)}}, {}),
        ("b - k*x", {"bounds": {"k": (0.25, 5)}, "noise": "lognormal"}, {"process_noise": 0}),
        ("b - k*x", {}, {"process_noise": 0.001}),
        ("0.5 - (k + b)*x", {}, {"process_noise": 0}),
    ],
)
def test_many_runs_get_the_answer_of_dense_matrices(equation, more, options, monkeypatch):
    rng = np.random.default_rng(0)
    rates = 0.3 * np.exp(0.2 * rng.normal(size=12))
    curves = (0.5 / k + (5 - 0.5 / k) * np.exp(-k * T) for k in rates)
    runs = [series(T, x=x + 0.02 * rng.normal(size=8)) for x in curves]
    model = recon.Model({"x": equation}, {"k": 1, "b": 0.1}, per_run=["k"], **more)
    dense = recon.fit(model, runs, starts=1, **options)
    monkeypatch.setattr("recon.problem.problem.runs_apart", lambda *_: True)
    sparse = recon.fit(model, runs, starts=1, **options)
    assert dense.converged and sparse.converged and sparse.unidentifiable == dense.unidentifiable
    assert sparse.log_likelihood == pytest.approx(dense.log_likelihood, abs=0.02)
    assert np.allclose(sparse.table().stderr, dense.table().stderr, rtol=0.02)
    if not dense.unidentifiable:
        assert np.allclose(sparse.table().estimate, dense.table().estimate, rtol=1e-3)
        assert np.allclose(sparse.covariance, dense.covariance, rtol=0.05)
        assert np.allclose(sparse.states_stderr.x, dense.states_stderr.x, rtol=0.02)
    if not (more or dense.unidentifiable or options):
        assert np.allclose(sparse.intervals(), dense.intervals(), rtol=1e-3)


def own_times(count):
    rng = np.random.default_rng(0)
    times = [np.r_[0, np.sort(rng.uniform(0, 24, 9))] for _ in range(count)]
    return {
        f"s{k}": series(t, x=5 * np.exp(-0.1 * t) + rng.normal(0, 0.05, 10))
        for k, t in enumerate(times)
    }


def test_runs_with_times_of_their_own_cost_their_samples(tmp_path):
    runs = own_times(600)
    frames = {label: run.to_dataframe() for label, run in runs.items()}
    pd.concat(frames, names=["subject"]).to_csv(tmp_path / "runs.csv")
    model = recon.Model({"x": "-k*x"}, {"k": 0.1}, initial={"x": 5})
    options = {"process_noise": 0, "measurement_noise": 0.05, "starts": 1}
    fit = recon.fit(model, runs, **options)
    recon.read(tmp_path / "runs.csv")  # so that its imports do not count
    tracemalloc.start()
    table = recon.read(tmp_path / "runs.csv")
    fit.save(tmp_path / "fit.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    forecast = loaded.predict([1, 2], label="s7")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    one_padded_variable = 8 * 600 * 5401
    assert peak < one_padded_variable / 2 and (tmp_path / "fit.nc").stat().st_size < 1e6
    assert np.allclose(forecast.x, 5 * np.exp(-0.1 * forecast.time), rtol=0.01)
    assert loaded.data.x.shape == fit.states.x.values.shape == (600, 5401)
    assert np.array_equal(loaded.data.x.sel(label="s9").dropna("time"), runs["s9"].x)
    assert loaded.states.identical(fit.states) and loaded.residuals.identical(fit.residuals)
    for data in (loaded.data, table):
        assert np.allclose(recon.fit(model, data, **options).table(), fit.table(), rtol=1e-9)


def test_a_change_to_a_padded_series_is_kept_or_refused():
    def fresh():
        return recon.load(FILES / "format7_unpadded.nc").data.x

    def through_a_part(x):
        x.sel(run=2)[:] = 1000 * x.sel(run=2)

    def by_list(x):
        x.loc[{"run": [1, 2]}] = 0

    def as_a_whole(x):
        x.values[2] = 7

    for change in (through_a_part, by_list, as_a_whole):
        change(lazy := fresh())
        change(plain := fresh().load())
        assert lazy.equals(plain) and not lazy.equals(fresh())
    with pytest.raises(ValueError, match="read-only"):
        fresh()[2].values[:] = 0


def test_many_parameters_keep_their_samples():
    """The series is smooth, and thinning it would leave fewer samples than unknowns."""
    slope = "-x + " + " + ".join(f"p{i}*sin({i + 1}*t)" for i in range(60))
    model = recon.Model({"x": slope}, {f"p{i}": 1 for i in range(60)})
    data = recon.simulate(model, np.arange(1000) * 0.0063, measurement_noise=1e-3, seed=0)
    fit = recon.fit(model, data, starts=1)
    assert fit.converged and not fit.unidentifiable and fit.residuals.x.count() >= 300
    assert np.allclose(fit.table().estimate, 1, atol=0.05)


CAPPED = """
import os, resource, numpy as np, recon, xarray as xr
os.environ["RECON_MEMORY"] = "0.5"
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
t, rng = np.arange(200.0), np.random.default_rng(0)

def outputs(count):
    model = recon.Model({"x": "-k*x"}, {"k": 1}, outputs={f"y{i}": "x" for i in range(count)})
    return model, xr.Dataset({y: ("time", rng.random(200)) for y in model.outputs}, {"time": t})

def phases(nodes):
    return xr.Dataset({"x": (("time", "node"), rng.random((200, nodes)))}, {"time": t})

def parameters(count, runs=1):
    model = recon.Model({"x": "-x"}, {f"p{i}": 1 for i in range(count)})
    return model.replace(per_run=model.parameters), [phases(1).isel(node=0)] * runs

ring = recon.Model({"x": "w"}, {"w": 1}, coupling={"x": "sin(x_j - x)"}, angles=["x"])
for job in (
    lambda: recon.fit(*outputs(400)),
    lambda: recon.fit(*outputs(600)),
    lambda: recon.fit(*outputs(6000)),
    lambda: outputs(10**5),
    lambda: recon.fit(*parameters(2000)),
    lambda: recon.fit(*parameters(500, 30)),
    lambda: recon.fit(*parameters(50, 150)),
    lambda: recon.fit(ring, phases(3), hidden_nodes=40),
    lambda: recon.Tracker(ring).update(phases(6000)),
):
    try:
        print("finished", job())
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_what_is_too_large_is_refused_under_a_cap_on_memory_and_time():
    done = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    expected = [
        "400 noise levels, this fit would need",
        "600 noise levels to estimate; the limit is 500",
        "6,000 outputs; the limit is 5,000",
        "100,002 names; the limit is 20,000",
        "2,000 parameters; the limit is 1,000",
        "15,000 values of parameters; the limit is 10,000",
        "150 runs, this fit would need",
        "unknowns that 40 hidden nodes bring",
        "Fit fewer samples; give a `graph`",
    ]
    lines = done.stdout.splitlines()
    assert done.returncode == 0 and len(lines) == len(expected), done.stderr
    assert [line for line, words in zip(lines, expected, strict=True) if words not in line] == []


def test_format_7_opens():
    fit = recon.load(FILES / "format7_counts.nc")
    assert fit.model.initial_time == 0 and fit.model.define == {"flow": "k*u*x"}
    assert fit.model.inputs == {"u": "cubic"} and fit.table().label.tolist() == ["Anna", "Ben"]
    k = float(fit.parameters.k.sel(label="Ben"))
    assert k == pytest.approx(0.4, abs=0.02)
    left = 100 * np.exp(-k * np.arange(9.0))
    assert np.allclose(fit.predict(np.arange(1.0, 9), label="Ben").lost, -np.diff(left), rtol=1e-3)
    fit = recon.load(FILES / "format7_unpadded.nc")
    assert fit.states.x.shape == (400, 3601) and int(fit.data.x.count()) == 4000
    assert np.allclose(fit.data.x.sel(label="s3").dropna("time"), own_times(400)["s3"].x)
