"""Networks, in both methods."""

import dataclasses

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import xarray as xr
from networks import genes, link_scores, lorenz_network, neurons
from scipy.linalg import expm
from scipy.stats import false_discovery_control, norm, poisson
from zoo import equation_count, flow_gradient

import recon
from recon.api.arguments import make_problem
from recon.inference import selection
from recon.inference.selection import resolved, supported

LORENZ, KURAMOTO = recon.systems.lorenz_network(), recon.systems.kuramoto()
CHAIN = nx.DiGraph([("c", "a", {"weight": 0.4}), ("a", "b", {"weight": 0.7})])


def phases(graph, samples=4000, omega=(2, 5, 9), **noise):
    noise = noise or {"process_noise": 1e-4}
    times = np.arange(samples) * 0.02
    return recon.simulate(
        KURAMOTO, times, parameters={"omega": omega}, graph=graph, seed=0, **noise
    )


def test_simulate_agrees_with_the_matrix_exponential():
    model = recon.Model({"x": "-k*x"}, {"k": 1}, coupling={"x": "x_j"})
    links, k = np.array([[0, 0, 0], [2, 0, 0], [0, 3, 0]]), np.array([1.0, 2, 3])
    run = recon.simulate(model, [0, 1], parameters={"k": k}, initial={"x": [1, 0, 0]}, graph=links)
    np.testing.assert_allclose(run.x[-1], expm(links - np.diag(k))[:, 0], rtol=1e-8)


@pytest.mark.parametrize("method", [None, recon.GradientFlow(5, 0.2, passes=4)])
def test_a_chain_keeps_its_direction_and_labels(method):
    run = phases(CHAIN, process_noise=1e-6)
    np.testing.assert_allclose(np.diff(run.theta.sel(node="c")), 0.04, atol=2e-3)  # no link into it
    fit = recon.fit(KURAMOTO, run, method=method)
    assert fit.converged and set(fit.graph().edges) == set(CHAIN.edges)
    assert fit.graph()["a"]["b"]["weight"] == pytest.approx(0.7, abs=0.01)
    assert fit.coupling.sel(target="a", source="c") == pytest.approx(0.4, abs=0.01)
    assert fit.parameters.omega.sel(node="b") == pytest.approx(9, abs=0.01)
    assert np.abs(fit.predict(run.time[:200]).theta - run.theta).max() < 0.05


def test_a_candidate_graph_in_another_order_with_spurious_links():
    candidates = nx.DiGraph([("b", "c"), ("a", "b"), ("c", "a")])
    fit = recon.fit(KURAMOTO, phases(CHAIN), graph=candidates)
    assert set(fit.graph().edges) == set(CHAIN.edges)
    assert (fit.coupling != 0).sum() == (fit.coupling_stderr != 0).sum() == 3


def test_symmetric_links_and_a_shared_parameter():
    links = nx.to_numpy_array(CHAIN.to_undirected())
    model = recon.Model(
        {"theta": "omega"}, {"omega": 1, "lag": 0.1}, shared=["lag"], angles=["theta"],
        coupling={"theta": "sin(theta_j - theta - lag)"},
    )  # fmt: skip
    truth = {"omega": [2, 5, 9], "lag": 0.5}
    run = recon.simulate(
        model, np.arange(3000) * 0.02, parameters=truth, graph=links, process_noise=1e-4, seed=0
    )
    fit = recon.fit(model, run, symmetric=True)
    assert (fit.coupling.values == fit.coupling.values.T).all()
    assert np.abs(fit.coupling - links).max() < 0.01
    assert abs(fit.parameters.lag.item() - 0.5) < 3 * fit.stderr.lag.item() < 0.02


@pytest.mark.parametrize(("noise", "bar"), [(0, 0.002), (0.4, 0.004)])
def test_sixteen_lorenz_nodes(noise, bar):
    scores = []
    for seed in range(3):
        truth = lorenz_network(seed, measurement_noise={"x": noise})
        fit = recon.fit(LORENZ, truth.run[["x"]])
        active = truth.run.x.std("time") > 5
        scores.append([fit.converged, *link_scores(fit, truth, active=active)])
        assert 0.005 < fit.process_noise["y"].median() < 0.02  # no missed link passes for noise
    converged, error, f1, coverage = np.mean(scores, axis=0)
    assert converged == 1 and error < bar and f1 >= 0.98 and 0.9 <= coverage <= 0.99
    assert (fit.states.z - truth.run.z).std() < 0.3
    widths = fit.coupling_stderr.median("source").values
    assert "quiet" in fit.message and widths[~active].mean() > widths[active].mean()


def test_neurons():
    truth = neurons(0, nodes=8, samples=30_000)
    fit = recon.fit(recon.systems.fitzhugh_nagumo(), truth.run[["v"]])
    error, _, coverage = link_scores(fit, truth)
    assert fit.converged and error < 0.03 and coverage > 0.85


def test_hill_coefficients_belong_to_the_source():
    truth = genes(0)
    fit = recon.fit(recon.systems.gene_regulation(), truth.run)
    np.testing.assert_allclose(fit.parameters.kappa, truth.parameters["kappa"], rtol=0.01)
    assert fit.converged and recon.metrics.accuracy(fit.coupling, truth.coupling) == 1


@pytest.mark.parametrize("seed", [30, 37])
def test_a_hill_coefficient_that_strays_does_not_lose_its_links(seed):
    truth = genes(seed, measurement_noise=0.01)
    fit = recon.fit(recon.systems.gene_regulation(), truth.run)
    assert fit.converged
    np.testing.assert_allclose(fit.coupling, truth.coupling, atol=0.01)


@pytest.mark.parametrize("process_noise", [None, 0])
def test_precise_but_coarse_samples_make_no_false_link(process_noise):
    model = recon.Model({"x": "-k*x"}, {"k": 0.4}, coupling={"x": "x_j - x"})
    links = np.array([[0, 0.5, 0], [0.5, 0, 0.8], [0, 0.8, 0]])
    rng, times = np.random.default_rng(3), np.linspace(0, 6, 20)
    runs = [
        recon.simulate(model, times, graph=links, initial={"x": x}, measurement_noise=0.1, seed=rng)
        for x in 200 * np.array([[10, 1, 5], [1, 9, 2], [2, 3, 12]])
    ]
    fit = recon.fit(model.replace(parameters={"k": 1}), runs, process_noise=process_noise)
    assert fit.route[0] == "network" and fit.graph().number_of_edges() == 4
    assert (np.abs(fit.coupling - links) <= 3 * fit.coupling_stderr).all()
    assert fit.coupling_stderr.max() < 0.01


def test_synchronised_neurons():
    model, links = recon.systems.fitzhugh_nagumo(), -np.array([[0, 4, 6], [2.5, 0, 0], [2.5, 0, 0]])
    run = recon.simulate(
        model, np.arange(3000) * 0.02, parameters={"a": 0.3, "b": 0.5, "c": -0.04}, graph=links,
        initial={"v": [1, 0, 0], "w": [0.5, 0, 0]},
    )  # fmt: skip
    fit = recon.fit(model, run[["v"]], graph=links)
    assert "coupling" in fit.unidentifiable and "cannot be told apart" in fit.message
    assert (fit.coupling_stderr[0, 1:] > 2).all()


def test_a_wrong_coupling_is_not_converged():
    truth = lorenz_network(0, nodes=5, samples=3000)
    model = LORENZ.replace(equations=LORENZ.equations | {"z": "x - b*z"})
    with pytest.warns(recon.ConvergenceWarning):
        assert not recon.fit(model, truth.run[["x"]]).converged


@pytest.mark.parametrize(
    ("graph", "reason"),
    [
        (np.ones((4, 4)), "has 4 nodes, but the data has 3"),
        (np.ones((3, 2)), "square"),
        (nx.path_graph("abd"), "missing 'c'; extra 'd'"),
        (np.full((3, 3), np.nan), "finite"),
    ],
)
def test_bad_graphs(graph, reason):
    with pytest.raises(ValueError, match=reason):
        recon.fit(KURAMOTO, phases(CHAIN, 50), graph=graph)


@pytest.mark.parametrize(("value", "reason"), [(1, "constant"), (np.inf, "infinite")])
def test_a_dead_sensor_is_named(value, reason):
    data = phases(CHAIN, 50)
    with pytest.raises(ValueError, match=f"'theta' of node 'b' is {reason}"):
        recon.fit(KURAMOTO, data.where(data.node != "b", value))


def test_links_are_chosen_as_scipy_would():
    z = np.random.default_rng(0).standard_normal(500) + np.linspace(0, 2, 500) ** 2
    expected = false_discovery_control(2 * norm.sf(np.abs(z))) <= 0.05
    assert (supported(2 * z, np.full(500, 2), 0.05) == expected).all() and 50 < expected.sum() < 200


def test_exact_sensitivities_and_their_approximations():
    links = 0.1 * np.eye(4, k=-1)
    run = recon.simulate(LORENZ, np.arange(60) * 0.01, parameters={"a": 10}, graph=links, seed=0)
    problem = make_problem(LORENZ, run[["x"]], links)
    exact, differences = flow_gradient(problem)
    np.testing.assert_allclose(exact, differences, rtol=1e-4, atol=1e-6)
    near, own = (
        np.linalg.norm(flow_gradient(problem, reach)[0] - exact) / np.linalg.norm(exact)
        for reach in ("neighbours", "node")
    )
    assert 0 < near < 0.1 * own < 0.005


def test_the_gradient_in_a_sources_parameter():
    data = genes(0, nodes=4, runs=1).run[0].isel(time=slice(30))
    np.testing.assert_allclose(
        *flow_gradient(make_problem(recon.systems.gene_regulation(), data)), 1e-4
    )


def test_equation_counts():
    def count(nodes, reach):
        data = xr.Dataset(
            {"x": (("time", "node"), np.arange(4 * nodes).reshape(4, -1))}, {"time": np.arange(4.0)}
        )
        return equation_count(
            make_problem(LORENZ, data, nx.watts_strogatz_graph(nodes, 4, 0)), reach
        )

    assert count(100, "exact") == 182_000
    assert count(100, "neighbours") == 5 * count(20, "neighbours") < 12_000


def test_metrics():
    true = np.array([[0, 1, 0], [0, 0, 2], [4, 0, 0]])
    found = np.array([[0, 1.05, 1], [1, 0, 3], [0, 0, 0]])
    assert recon.metrics.accuracy(found, true) == pytest.approx(1 / 3)
    assert recon.metrics.paper_accuracy(found, true) == pytest.approx(2 / 3)
    assert recon.metrics.precision_recall(found, true) == pytest.approx((1 / 2, 2 / 3))
    reordered = nx.DiGraph([("a", "b", {"weight": 0.7}), ("c", "a", {"weight": 0.4})])
    assert recon.metrics.accuracy(reordered, CHAIN) == 1
    assert recon.metrics.accuracy(CHAIN.reverse(), CHAIN) == 0


def test_plots():
    image = recon.plotting.plot_matrix(CHAIN).images[0].get_array()
    assert image[1, 0] == 0.4 and image[0, 1] == 0
    assert len(recon.plotting.plot_network(CHAIN).patches) == 2
    figure = recon.fit(KURAMOTO, phases(CHAIN, 500)).plot(node="a")
    assert "node a" in figure.get_suptitle() and figure.axes[-1].get_xlabel() == "source"
    plt.close("all")


def test_false_links_from_like_sources_stand_out_no_more_than_by_chance():
    rng, count, nodes, tail = np.random.default_rng(0), 200, 100, 3.7
    sources = rng.normal(size=(1000, count)) + 1.5 * rng.normal(size=(1000, 10)).repeat(20, axis=1)
    information, every, found = sources.T @ sources, np.ones(count, bool), 0
    for score in rng.normal(size=(nodes, 1000)) @ sources:
        links = np.arange(count)[:, None]
        system = selection.System(np.zeros(count), information, score, every, links)
        found += np.sum(
            selection.prune(system, 1.0, selection.beyond_chance(count)).deviates > tail
        )
    assert found <= poisson.ppf(0.999, nodes * count * 2 * norm.sf(tail))


def test_a_self_loop_whose_term_vanishes_is_no_candidate():
    model, chain = recon.systems.kuramoto(), np.diag([0.4, 0.7], -1)
    times, truth = np.arange(1500) * 0.02, {"omega": [2, 5, 9]}
    run = recon.simulate(model, times, parameters=truth, graph=chain, process_noise=1e-4, seed=0)
    every = np.ones((3, 3))
    for fit in (recon.fit(model, run, graph=every), recon.Tracker(model, graph=every).update(run)):
        assert set(fit.graph().edges) == {(0, 1), (1, 2)}
        assert not fit.coupling.values.diagonal().any() and every.all()
    with pytest.warns(recon.ConvergenceWarning, match="links cannot be trusted"):
        dataclasses.replace(fit, converged=False).graph()


def test_a_link_that_the_data_cannot_fix_is_left_out():
    weight, stderr = np.array([1, 1, 1, 1, 900, 900.0]), np.array([0.1, 0.1, 0.1, 0.1, 200, 5])
    assert resolved(weight, stderr, 0.01).tolist() == [True] * 4 + [False, True]


@pytest.mark.parametrize("term", ["x_j - x", "x*x_j + 1", "heaviside(x_j)", "abs(x_j)"])
def test_only_a_coupling_that_is_linear_in_its_source_is_summed(term):
    model = recon.Model({"x": "-k*x + sin(w*t)"}, {"k": 1, "w": 1}, coupling={"x": term})
    assert model._compiled.affine == ("(" not in term)
