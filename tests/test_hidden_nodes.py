"""Nodes that nobody measured, and synchrony."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from networks import cluster, lorenz_network, oscillators

import recon
from recon import metrics
from recon.api.arguments import make_problem
from recon.methods.hidden.collocation import Linearisation
from recon.methods.hidden.layout import Layout
from recon.methods.hidden.mesh import Mesh, Reconstruction

MODEL = recon.systems.kuramoto()


def small(seed=0, **noise):
    return oscillators(seed, nodes=10, weight=0.25, samples=4000, degree=3, **noise)


def seen(truth, hidden):
    return truth.run.isel(node=slice(len(truth.coupling) - hidden))


def scores(fit, truth, hidden):
    """The hidden nodes' worst error in frequency, and the share of their links within 10%."""
    fit, real = metrics.match_hidden(fit, truth.coupling), truth.coupling[-hidden:]
    error = np.abs(fit.parameters.omega - truth.parameters["omega"]).values[-hidden:].max()
    return error, metrics.accuracy(fit.coupling, np.r_[0 * truth.coupling[:-hidden], real])


@pytest.mark.parametrize(
    ("weight", "noise", "bars"), [(1 / 32, 0, (0.01, 0.95)), (0.25, 0.001, (0.05, 0.9))]
)
def test_four_hidden_among_thirty_two(weight, noise, bars):
    truth = oscillators(0, weight=weight, process_noise=noise)
    fit = recon.fit(MODEL, seen(truth, 4) % (2 * np.pi), hidden_nodes="auto", symmetric=True)
    error, accuracy = scores(fit, truth, 4)
    assert fit.converged and fit.hidden_nodes == [28, 29, 30, 31]
    assert error < bars[0] and accuracy >= bars[1] and not fit.unidentifiable
    assert min(metrics.precision_recall(fit, truth.coupling)) > 0.95
    # The convention: rising frequencies, and links that sum to a positive number.
    assert (np.diff(fit.parameters.omega[28:]) > 0).all() and (fit.coupling.sum("target") > 0).all()
    matched = metrics.match_hidden(fit, truth.coupling)
    miss = np.angle(np.exp(1j * (matched.states.theta - truth.run.theta).values[:, 28:]))
    assert miss.std() < (0.1 if noise else 1e-3)
    assert np.mean(np.abs(miss) < 1.96 * matched.states_stderr.theta[:, 28:]) > 0.85 or not noise
    z = np.abs(matched.coupling - truth.coupling)[28:, :28] / matched.coupling_stderr[28:, :28]
    assert (z < 1.96).mean() > 0.88


@pytest.mark.parametrize("noise", [{}, {"process_noise": 0.001}, {"measurement_noise": 0.1}])
def test_none_is_found_where_there_is_none(noise):
    fit = recon.fit(MODEL, small(**noise).run, hidden_nodes="auto", symmetric=True)
    assert fit.converged and fit.hidden_nodes == [] and fit.coupling.shape == (10, 10)


@pytest.mark.parametrize("count", [0, 1])
def test_too_few_hidden_nodes_do_not_explain_the_data(count):
    with pytest.warns(recon.ConvergenceWarning, match="does not explain the data"):
        assert not recon.fit(MODEL, seen(small(), 2), hidden_nodes=count).converged


def test_a_node_too_many_leaves_no_trace():
    fit = recon.fit(MODEL, seen(small(), 1), hidden_nodes=2, symmetric=True)
    assert "no trace of node 10" in fit.message and np.isinf(fit.stderr.omega[10])
    assert scores(fit, small(), 1) == pytest.approx((0, 1), abs=1e-3)


def test_measurement_noise_missing_samples_and_two_runs():
    truth = oscillators(1, 10, 0.25, 8000, degree=3, measurement_noise=0.05, process_noise=1e-4)
    data = seen(truth, 2).where(np.random.default_rng(0).random((8000, 8)) > 0.05)
    runs = [data.isel(time=slice(4000)), data.isel(time=slice(4500, None))]
    fit = recon.fit(MODEL, runs, hidden_nodes="auto", symmetric=True)
    assert fit.converged and len(fit.hidden_nodes) == 2
    assert scores(fit, truth, 2) == pytest.approx((0, 1), abs=0.02)
    assert fit.measurement_noise.theta.mean() == pytest.approx(0.05, rel=0.1)


def test_a_cluster_given_as_nodes_without_data():
    truth, candidates = cluster(0, hidden=6, inner=9, samples=8000), np.eye(12, k=6)
    candidates[6:, 6:] = 1 - np.eye(6)
    data = truth.run.where(truth.run.node < 6)
    fit = recon.fit(MODEL, data, graph=candidates, symmetric=True)
    assert fit.converged and metrics.accuracy(fit.coupling, truth.coupling) == 1


def test_directed_links_and_named_nodes():
    links = [("a", "h", 0.3), ("h", "b", 0.4), ("h", "c", 0.2), ("b", "a", 0.3)]
    true = nx.DiGraph([(j, i, {"weight": w}) for j, i, w in links])
    omega = {"a": 3, "b": 7, "c": 12, "h": 5}
    run = recon.simulate(
        MODEL, np.arange(4000) * 0.02, parameters={"omega": omega}, graph=true, seed=0
    )
    fit = recon.fit(MODEL, run.drop_sel(node="h"), hidden_nodes=1)
    assert set(fit.graph().edges) == set(nx.relabel_nodes(true, {"h": "hidden0"}).edges)
    assert metrics.accuracy(fit, true, tolerance=0.01) == 1
    assert recon.fit(MODEL, run.drop_sel(node="h"), hidden_nodes=1, graph=true).hidden_nodes == [
        "h"
    ]


def test_a_hidden_neuron():
    model, links = recon.systems.fitzhugh_nagumo(), 0.2 * nx.to_numpy_array(nx.wheel_graph(4))
    truth = {"a": [0.3, 0.4, 0.5, 0.35], "b": [0.5, 0.7, 0.6, 0.55], "c": -0.04}
    run = recon.simulate(model, np.arange(2000) * 0.05, parameters=truth, graph=links, seed=0)
    start = {"a": {3: 0.4}, "b": {3: 0.6}, "coupling": 0.7 * links}
    fit = recon.fit(model, run[["v"]].where(run.node < 3), start=start)
    assert fit.converged and metrics.accuracy(fit, links) == 1
    assert abs(fit.parameters.b[3] - 0.55) < 0.005 and abs(fit.states.v - run.v).max() < 0.02


@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
def test_the_flow_from_a_start():
    truth = small()
    data = seen(truth, 1)
    first = recon.fit(MODEL, data, hidden_nodes=1, symmetric=True)
    start = {"omega": first.parameters.omega.round(1), "coupling": 0.7 * first.coupling}
    start["theta"] = first.states.theta[0]
    flow = recon.GradientFlow(5, 0.5, passes=1)
    long = oscillators(0, nodes=10, weight=0.25, samples=40_000, degree=3)
    fit = recon.fit(MODEL, seen(long, 1), hidden_nodes=1, symmetric=True, method=flow, start=start)
    error, accuracy = scores(fit, truth, 1)
    assert error < 0.01 and accuracy == 1
    assert fit.history.omega[0, -1] == start["omega"][-1] != fit.parameters.omega[-1]


@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
@pytest.mark.parametrize(("seed", "skipped"), [(0, 0), (1, 0), (2, 0), (0, 3000), (1, 15_000)])
def test_synchronised_oscillators(seed, skipped):
    truth = oscillators(seed, nodes=6, weight=0.5, samples=skipped + 2000, spread=1, degree=3)
    fit = recon.fit(MODEL, seen(truth, 2).tail(time=2000), hidden_nodes=2, symmetric=True)
    assert "coupling" in fit.unidentifiable and "cannot be told apart" in fit.message
    assert not fit.graph().edges


def test_the_gradient_in_the_unknowns_with_paths_eliminated():
    """Against a dense least squares, whose Jacobian comes from finite differences."""
    truth = lorenz_network(0, nodes=5, samples=12)
    data = truth.run[["x"]].where(truth.run.node < 4).assign_coords(time=np.arange(12) * 1e-4)
    problem = make_problem(recon.systems.lorenz_network(), data)
    grid = Mesh(
        problem, [slice(None)], np.isnan(problem.experiments[0].values[0]), np.array([1.0, 2, 3])
    )
    grid.__dict__["integral"] = lambda f: grid.h[:, None] * (f[1:] + f[:-1]) / 2
    x = np.ascontiguousarray(truth.run.to_dataarray().transpose(..., "variable"))
    sketch = Reconstruction(
        np.full((5, 3), 9.0), truth.coupling, truth.coupling > 0, x, np.ones(5, bool)
    )
    at = Layout(grid, sketch.active, sketch.nodes)
    point, count = Linearisation(at, sketch), len(at.table)

    def residual(step):
        moved = at.placed(sketch, point.z + step[:count])
        moved.x[:, at.free] += step[count:].reshape(12, -1)
        return (np.sqrt(at.weight) * Linearisation(at, moved).residual).ravel()

    steps = 1e-2 * np.eye(count + 12 * at.free.sum())
    J = np.column_stack([(residual(step) - residual(-step)) / 2e-2 for step in steps])
    damped = J[:, count:].T @ J[:, count:] + 0.01 * np.diag(
        np.tile(at.weight[0, at.free.ravel()], 12)
    )
    both = np.c_[J[:, :count], residual(0 * steps[0])].T @ J[:, count:]
    gram = point._eliminated(point.residual, count, np.zeros((count + 1, 0)), 0.01)[1]
    np.testing.assert_allclose(gram, both @ np.linalg.solve(damped, both.T), rtol=1e-5, atol=1e-9)


def test_a_divergence_does_not_raise():
    model = MODEL.replace(equations={"theta": "omega*log(-1 - theta^2)"})
    with pytest.warns(recon.ConvergenceWarning):
        assert not recon.fit(model, small().run.isel(time=slice(200)), hidden_nodes=1).converged


def test_refusals():
    data, flow = small().run, recon.GradientFlow(5, 0.5)
    for rows, options in [(3, {}), (3, {"method": flow}), (15, {"hidden_nodes": 1})]:
        with pytest.raises(ValueError, match="Too few samples"):
            recon.fit(MODEL, data.isel(time=slice(rows)), **options)
    for options, error, reason in [
        ({"hidden_nodes": -1}, ValueError, "at least 0"),
        ({"hidden_nodes": 1.5}, TypeError, "whole number"),
        ({"hidden_nodes": "all"}, ValueError, "'auto'"),
        ({"hidden_nodes": "auto", "method": flow}, ValueError, "default method"),
        ({"start": {"omgea": 1}}, ValueError, "'omgea'"),
        ({"start": {"omega": [1, 2]}}, ValueError, "one number or 10"),
    ]:
        with pytest.raises(error, match=reason):
            recon.fit(MODEL, data, **options)
    with pytest.raises(ValueError, match="no `coupling`"):
        recon.fit(recon.systems.lorenz(), data, hidden_nodes=1)


def test_order_parameter():
    phases = np.array([[1, 1, 1, 1], [0, 1, 2, 3], [0, 0, 1, 1]]) * np.pi / 2
    np.testing.assert_allclose(metrics.order_parameter(phases), [1, 0, 0.5**0.5], atol=1e-12)
    labelled = xr.DataArray(phases.T, dims=["node", "time"])
    np.testing.assert_allclose(metrics.order_parameter(labelled), [1, 0, 0.5**0.5], atol=1e-12)


def test_correlation_dimension_of_known_sets():
    rng, times = np.random.default_rng(0), np.arange(30_000) * 0.05
    cantor = rng.choice([0, 2], (3000, 20)) @ 3.0 ** -np.arange(1, 21)
    assert metrics.correlation_dimension(cantor) == pytest.approx(np.log(2) / np.log(3), abs=0.05)
    for count in (1, 2, 3, 4):
        torus = (
            np.sort(rng.uniform(0, 1e5, (3000, 1)), axis=0)
            * np.sqrt([1, 2, 3, 5][:count])
            % (2 * np.pi)
        )
        assert metrics.correlation_dimension(torus, angles=True) == pytest.approx(count, rel=0.08)
    orbit = recon.simulate(recon.systems.lorenz(), times, parameters={"a": 10, "r": 28, "b": 8 / 3})
    found = metrics.correlation_dimension(orbit.to_dataarray()[:, 1000:])
    assert found == pytest.approx(2.05, abs=0.1)  # Grassberger and Procaccia (1983)
