"""What must hold alike for a single system, a network, hidden nodes and a stream."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import oscillators
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import recon
from recon.inference.reasons import FATAL, OTHER
from recon.paper import findings as flow

pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
RELAXING = recon.Model({"x": "-a*x + b"}, {"a": 0.7, "b": 0.3})
LINKED = RELAXING.replace(coupling={"x": "x_j"})
CHAIN = np.eye(3, k=-1)
GRAPHS = {"unlinked": 0 * CHAIN, "chain": CHAIN, "every link": None}


def codes(fit):
    return [finding.code for finding in fit.findings]


def over_nodes(times, values, name="x"):
    return xr.Dataset({name: (("time", "node"), values)}, {"time": times})


def test_every_code_is_in_the_manual():
    page = (Path(__file__).parents[1] / "docs/troubleshooting.md").read_text(encoding="utf-8")
    codes = {*FATAL, *OTHER, *flow.FATAL, *flow.OTHER, "unrecorded"}
    assert set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == codes


@pytest.mark.parametrize("first", [-3, 3, -1e6])
def test_a_start_chooses_the_sign_of_a_hidden_state(first):
    model, times = recon.Model({"x": "-a*x"}, {"a": 1}, outputs={"y": "x^2"}), np.arange(60) * 0.05
    y = 9 * np.exp(-1.4 * times) + np.random.default_rng(0).normal(0, 0.01, 60)
    data = xr.Dataset({"y": ("time", y)}, {"time": times})
    fit = recon.fit(model, data, start={"x": first})
    assert fit.converged and float(fit.parameters.a) == pytest.approx(0.7, abs=0.01)
    assert float(fit.states.x[0]) == pytest.approx(3 * np.sign(first), abs=0.01)
    again = recon.fit(model, data, start=fit)
    assert float(again.states.x[0]) == pytest.approx(float(fit.states.x[0]), abs=1e-3)


@pytest.mark.parametrize("graph", ["unlinked", "chain"])
def test_a_start_reaches_every_node(graph):
    model = recon.Model(
        {"x": "-a*x", "y": "x^2 - y"}, {"a": 1}, coupling={"y": "y_j"}, initial={"y": 0}
    )
    first = np.array([-2, 3, -2.5])
    run = recon.simulate(
        model, np.arange(300) * 0.02, parameters={"a": 0.6}, initial={"x": first},
        graph=0.3 * GRAPHS[graph], measurement_noise=0.002, seed=0,
    )  # fmt: skip
    for signs in (1, -1):
        fit = recon.fit(model, run[["y"]], graph=GRAPHS[graph], start={"x": signs * first})
        np.testing.assert_allclose(fit.states.x[0], signs * first, rtol=0.05)


def test_a_start_turns_a_hidden_oscillator():
    truth = oscillators(0, nodes=6, weight=0.25, samples=3000, degree=3)
    data, first = truth.run.isel(node=slice(5)), float(truth.run.theta[0, 5])
    for turn in (0, np.pi):
        start = {"theta": {5: first + turn}}
        fit = recon.fit(recon.systems.kuramoto(), data, hidden_nodes=1, symmetric=True, start=start)
        assert np.cos(fit.states.theta[0, 5] - first - turn) > 0.999
        np.testing.assert_allclose(fit.coupling[5], np.cos(turn) * truth.coupling[5], atol=1e-3)


@pytest.mark.parametrize("count", [150, 1000])
@pytest.mark.parametrize("graph", GRAPHS)
def test_white_noise_is_never_explained(graph, count):
    data = over_nodes(np.arange(count) * 0.1, np.random.default_rng(count).normal(size=(count, 3)))
    fits = [
        recon.fit(RELAXING, data.isel(node=0)),
        recon.fit(LINKED, data, graph=GRAPHS[graph]),
        recon.fit(LINKED.replace(shared=["a"]), data + [0, 5, 10], graph=GRAPHS[graph]),
        recon.Tracker(LINKED, graph=GRAPHS[graph]).update(data),
    ]
    for fit in fits:
        assert not fit.converged and codes(fit)[0] == "explains_little"
        assert fit.message == " ".join(finding.text for finding in fit.findings)
    assert fits[1].findings[0].nodes == (0, 1, 2)


def test_white_noise_is_not_explained_by_a_hidden_node():
    data = over_nodes(np.arange(200) * 0.1, np.random.default_rng(0).normal(size=(200, 2)))
    assert not recon.fit(LINKED, data, hidden_nodes=1).converged


@pytest.mark.parametrize("graph", ["unlinked", "chain"])
def test_no_process_noise_means_none(graph):
    times, noise = np.arange(200) * 0.03, {"process_noise": 0, "measurement_noise": 0.01}
    run = recon.simulate(
        LINKED, times, parameters={"a": [1, 1.5, 2], "b": 0.5}, initial={"x": [5, -4, 6]},
        graph=0.4 * GRAPHS[graph], measurement_noise=0.05, seed=0,
    )  # fmt: skip
    fit = recon.fit(LINKED, run, graph=GRAPHS[graph], **noise)
    assert fit.converged and (fit.process_noise.x == 0).all() and "noise_understated" in codes(fit)
    assert (abs(fit.parameters.a - [1, 1.5, 2]) < 4 * fit.stderr.a).all()
    # Nothing acts on the first node, so it is a single system, and has a closed form.
    best, covariance = curve_fit(
        lambda t, a, b, x0: b / a + (x0 - b / a) * np.exp(-a * t), times, run.x[:, 0], [1, 1, 1]
    )
    single = recon.fit(RELAXING, run.isel(node=0), **noise)
    for a, error in (
        (single.parameters.a, single.stderr.a),
        (fit.parameters.a[0], fit.stderr.a[0]),
    ):
        assert float(a) == pytest.approx(best[0], abs=1e-3)
        assert float(error) == pytest.approx(covariance[0, 0] ** 0.5, rel=0.15)


def test_process_noise_that_must_be_kept_is_named():
    model, times = recon.systems.lorenz_network(), np.arange(3000) * 0.01
    truth = {"a": 10, "r": 28, "b": 2.6}
    run = recon.simulate(
        model, times, parameters=truth, graph=0.1 * CHAIN, process_noise=1, seed=0
    )[["x"]]
    for fit in (
        recon.fit(recon.systems.lorenz(), run.isel(node=0), process_noise=0),
        recon.fit(model, run, graph=CHAIN, process_noise=0),
        recon.Tracker(model, graph=CHAIN, process_noise=0).update(run),
    ):
        assert "process_noise_kept" in codes(fit) and (fit.process_noise.x > 0).all()


def test_hidden_nodes_without_process_noise():
    truth = oscillators(0, nodes=6, weight=0.25, samples=3000, degree=3, measurement_noise=0.02)
    data = truth.run.isel(node=slice(5))
    fit = recon.fit(recon.systems.kuramoto(), data, hidden_nodes=1, symmetric=True, process_noise=0)
    assert fit.converged and (fit.process_noise.theta[:5] == 0).all()
    assert recon.metrics.accuracy(fit, truth.coupling) == 1


def test_a_bound_is_named_on_a_network_too():
    run = recon.simulate(
        LINKED, np.arange(200) * 0.03, parameters={"a": 1, "b": 0.5}, initial={"x": [5, -4, 6]},
        graph=0.4 * CHAIN, measurement_noise=0.05, seed=0,
    )  # fmt: skip
    fit = recon.fit(LINKED.replace(bounds={"b": (0, 0.45)}), run, graph=CHAIN)
    assert [f.names for f in fit.findings if f.code == "on_bound"] == [("b",)]


@pytest.mark.parametrize(("seed", "guess"), [(0, 0), (1, 0), (2, 0.01)])
def test_terms_that_are_zero_have_finite_errors(seed, guess):
    t = np.arange(3000) * 0.02
    x = solve_ivp(
        lambda _, u: [u[1], 2 * (1 - u[0] ** 2) * u[1] - u[0]], (0, t[-1]), [0.1, 0], "DOP853", t,
        rtol=1e-9, atol=1e-9,
    ).y[0]  # fmt: skip
    x += 0.02 * x.std() * np.random.default_rng(seed).normal(size=t.size)
    terms = ["1", "x", "v", "x*x", "x*v", "v*v", "x*x*x", "x*x*v", "x*v*v", "v*v*v"]
    equation = " + ".join(f"c{k}*{term}" for k, term in enumerate(terms))
    model = recon.Model({"x": "v", "v": equation}, {f"c{k}": guess for k in range(10)})
    fit = recon.fit(model, pd.DataFrame({"x": x}, pd.Index(t, name="time")))
    estimate, stderr = fit.table().values.T
    assert fit.converged and stderr.max() < 0.02
    assert not fit.unidentifiable  # whatever the guesses
    assert np.abs((estimate - [0, -1, 2, 0, 0, 0, 0, -2, 0, 0]) / stderr).max() < 4


@pytest.mark.parametrize("term", ["1/y", "1/y^2", "x/(x + y)^3", "1/sqrt(y)", "1/(x*y)"])
@pytest.mark.parametrize("kind", ["single", "network", "hidden", "flow", "stream"])
def test_dividing_by_a_state_at_zero_is_a_verdict_and_no_exception(term, kind):
    model = recon.Model(
        {"x": f"a*{term}", "y": "-y"}, {"a": 1}, initial={"x": 0, "y": 0},
        coupling={"x": "x_j"} if kind in ("network", "hidden") else None,
    )  # fmt: skip
    data = over_nodes(np.arange(40) * 0.1, np.sin(np.arange(80) / 9).reshape(40, 2))
    data = data if model.coupling else data.isel(node=0)
    options = {"hidden": {"hidden_nodes": 1}, "flow": {"method": recon.GradientFlow(3, 0.01)}}
    fit = (
        recon.Tracker(model).update(data)
        if kind == "stream"
        else recon.fit(model, data, **options.get(kind, {}))
    )
    assert not fit.converged and codes(fit)[0].endswith("diverged")
