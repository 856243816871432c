"""Many candidate links: scores by the adjoint against columns of the filter, and whole fits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import link_scores, lorenz_network, neurons, oscillators, random_links

import recon
from recon.api.arguments import make_problem
from recon.inference import scoring, selection
from recon.inference.filtering import Filter
from recon.inference.likelihood import Iterate
from recon.kernels import product
from recon.methods.default import rounds, screening
from recon.methods.default.groups import Network
from recon.problem import views

NODES = 7


def relaxing(coupling, **more):
    return recon.Model({"x": "v", "v": "-k*x - v/2"}, {"k": 2}, coupling={"v": coupling}, **more)


COUPLINGS = {
    "difference": relaxing("x_j - x"),
    "sine": relaxing("sin(x_j - x + 0.3)"),
    "cubic": relaxing("(v_j - v)^3/9 + k*x_j"),
    "layers": relaxing({"near": "x_j - x", "fast": "v_j*cos(x)"}),
    "saturating": relaxing("(1 - x)*x_j^2/(K + x_j^2)", constants={"K": 2}),
    "driven": relaxing("u*x_j", inputs={"u": "linear"}),
}


def at_the_truth(model, seed, change=lambda run: run, runs=1):
    """A network whose sources are their true paths; and node 0 with these links."""
    rng = np.random.default_rng(seed)
    times = np.arange(1500) * 0.02
    shape = (2,) * bool(model._layers) + (NODES, NODES)
    graph = 0.1 * (rng.random(shape) < 0.4) * ~np.eye(NODES, dtype=bool)
    inputs = {"u": np.cos(times)} if model.inputs else None
    made = [
        recon.simulate(model, times, graph=graph, inputs=inputs, process_noise=0.3, seed=rng)
        for _ in range(runs)
    ]
    net = Network(make_problem(model, [change(run.drop_vars("v")) for run in made]))
    net.states = [
        run[["x", "v"]].to_dataarray().transpose("time", "node", ...).values for run in made
    ]
    net.publish(net.values)

    def iterate(links):
        split = views.split_at_gaps(net.subproblem(net.groups[0], links))
        firsts = [net.states[s.experiment][round(s.times[0] / 0.02), 0] for s in split.segments]
        z = np.r_[split.coefficients.guess, *firsts]
        return Iterate(split, z, np.array([[0.01, 0.6, 1e-4, 1]]), Filter(np.ones(2), 1e-5))

    return net, iterate


def assert_scores_are_those_of_columns(net, iterate):
    links = net.groups[0].links
    active = np.arange(len(links)) < 2
    system = iterate(links).system()
    exact = selection.solve(system, ~active)
    weight = exact.values[system.candidates][~active]
    variance = exact.variance[system.candidates][~active]
    alone = scoring.each_alone(iterate(links[active]), net.terms(), np.arange(1, NODES), active)
    # The score is exact; the information is as good as its probes are many.
    own = np.linalg.inv(
        alone.correlation * np.sqrt(alone.variance[:, None] * alone.variance[..., None])
    )
    theirs = np.linalg.inv(
        exact.correlation[~active] * np.sqrt(variance[:, None] * variance[..., None])
    )
    ours = scoring.STUDENT * np.einsum("kij,kj->ki", own[~active], alone.values[~active])
    expected = np.einsum("kij,kj->ki", theirs, weight)
    np.testing.assert_allclose(ours * np.sqrt(variance), expected * np.sqrt(variance), atol=0.03)
    return np.ravel(alone.variance[~active] / variance)


@pytest.mark.parametrize("name", COUPLINGS)
def test_scores_are_those_of_the_filters_own_columns(name):
    ratios = [
        assert_scores_are_those_of_columns(*at_the_truth(COUPLINGS[name], s)) for s in range(6)
    ]
    assert 0.9 < np.mean(ratios) < 1.7


def test_scores_cross_gaps_and_runs():
    def with_gaps(run):
        return run.where((abs(run.time - 15) > 5) & (np.arange(run.sizes["time"]) % 7 > 0))

    net, iterate = at_the_truth(COUPLINGS["sine"], 0, with_gaps, runs=2)
    assert len(iterate(net.groups[0].links).subproblem.segments) == 4
    assert_scores_are_those_of_columns(net, iterate)


@pytest.mark.parametrize(
    "model",
    [
        relaxing("tanh(x_j - x)"),
        relaxing("x_j/(k + x_j^2)"),
        relaxing("x_j/(K + x_j^2)", constants={"K": [1, 2]}),
        relaxing("abs(x_j - x)"),
    ],
)
def test_other_couplings_are_not_separated(model):
    run = recon.simulate(model, np.arange(30) * 0.1, graph=np.ones((2, 2)), seed=0)
    assert scoring.separation(make_problem(model, run)) is None


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(1, 3), st.integers(1, 5000))
def test_the_product_equals_numpys(tiles, depth):
    rng = np.random.default_rng([tiles, depth])
    matrix = rng.standard_normal((30, depth + 3), np.float32)
    columns = rng.standard_normal((depth, product.COLUMNS), np.float32)
    rows = rng.integers(30, size=tiles * product.ROWS)
    out = np.zeros((len(rows), product.COLUMNS))
    room = np.empty((product.ROWS, product.COLUMNS), np.float32)
    product.add_product(matrix.ravel(), rows * (depth + 3) + 2, columns, room, out)
    np.testing.assert_allclose(out, matrix[rows, 2:-1].astype(float) @ columns, atol=2e-3)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_a_stepwise_choice_ends_where_no_single_step_would_gain(seed, layers):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80, 2 + 8 * layers)) + 2 * rng.normal(size=(80, 1))
    y = X @ (rng.normal(size=X.shape[1]) * (rng.random(X.shape[1]) < 0.3)) + rng.normal(size=80)
    z = rng.normal(size=X.shape[1])
    at = np.arange(2, X.shape[1]).reshape(8, layers)
    system = selection.System(z, X.T @ X, X.T @ (y - X @ z), np.ones(len(z), bool), at)
    strength = selection.stepwise(system, 3, 8)

    def squares(chosen):
        return np.linalg.lstsq(X[:, np.r_[0, 1, at[chosen].ravel()]], y)[1][0]

    chosen = strength > 0
    changes = [abs(squares(chosen ^ one) - squares(chosen)) for one in np.eye(8, dtype=bool)]
    expected = selection.deviates(np.array(changes), layers)
    np.testing.assert_allclose(strength[chosen], expected[chosen], rtol=1e-6)
    assert np.array_equal(expected > 3, chosen)


NETWORKS = {
    "lorenz": (recon.systems.lorenz_network, "x", lambda: lorenz_network(0, 50, 4000)),
    "neurons": (recon.systems.fitzhugh_nagumo, "v", lambda: neurons(0, 50, 10_000)),
    "phases": (
        recon.systems.kuramoto,
        "theta",
        lambda: oscillators(0, 50, 0.1, 2000, spread=60, measurement_noise=0.002),
    ),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_scoring_finds_what_a_column_for_every_candidate_does(name, monkeypatch):
    system, measured, draw = NETWORKS[name]
    truth = draw()
    monkeypatch.setattr(rounds, "WAVE", 20)
    scored = recon.fit(system(), truth.run[[measured]], progress=False)
    monkeypatch.setattr(screening, "SCORED_FROM", np.inf)
    exact = recon.fit(system(), truth.run[[measured]], progress=False)
    assert not scored.coupling.equals(exact.coupling)
    _, f1, coverage = link_scores(scored, truth)
    _, exact_f1, exact_coverage = link_scores(exact, truth)
    assert scored.converged and f1 > exact_f1 - 0.02
    assert coverage > exact_coverage - 0.01 and coverage > 0.9


def test_a_copy_of_a_source_is_not_called_absent():
    """Nodes 0 and 1 have the same samples, so no link from one can be told from the other's."""
    rng = np.random.default_rng(0)
    graph = random_links(rng, 54, 2, 0.3, 0.5)
    graph[:2] = graph[:, :2] = 0
    graph[2:8, 0] = 0.5
    model = recon.Model({"x": "-k*x"}, {"k": 1}, coupling={"x": "x_j"})
    run = recon.simulate(model, np.arange(4000) * 0.1, graph=graph, process_noise=0.5, seed=rng)
    run["x"][{"node": 1}] = run["x"].isel(node=0, drop=True)
    with pytest.warns(recon.ConvergenceWarning):
        fit = recon.fit(model, run, progress=False)
    assert (fit.coupling_stderr.values[2:8, :2] > 0.5).all()


def test_links_too_weak_to_tell_from_none_are_estimated_together():
    """Each alone would take the credit for all that it has in common with the others."""
    graph = 0.015 * (1 - np.eye(56))
    model = recon.Model({"x": "-k*x"}, {"k": 1}, coupling={"x": "x_j"})
    run = recon.simulate(model, np.arange(4000) * 0.1, graph=graph, process_noise=0.5, seed=1)
    fit = recon.fit(model, run, progress=False)
    assert float(fit.coupling.sum("source").mean()) == pytest.approx(55 * 0.015, abs=0.25)
    assert fit.converged and abs(fit.predict(400 + np.arange(21.0)).x[-1]).max() < 0.5
