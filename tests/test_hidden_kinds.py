"""Hidden nodes that are no phase oscillators. `test_routes.py` has each argument with them."""

import numpy as np
import pytest
from networks import KINDS, LANDAU, of_kind
from numpy.testing import assert_allclose
from routes import fatal_codes, series
from scipy import stats

import recon
from recon.methods.hidden import filtered

pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
STUART_LANDAU = KINDS["Stuart-Landau"]


def ring(kind=STUART_LANDAU, seed=2, **options):
    """Of four nodes, and the data without the last."""
    truth, data = of_kind(kind, seed, nodes=4, degree=2, **options)
    return truth, data.where(data.node < 3)


def assert_recovered(fit, truth):
    name = fit.model.states[0]
    assert fit.converged and fit.hidden_nodes == [3], fit.message
    assert np.corrcoef(fit.states[name][:, 3], truth.run[name][:, 3])[0, 1] > 0.99
    assert_allclose(fit.coupling[:, 3], truth.coupling[:, 3], rtol=0.1, atol=0.005)
    assert (abs(fit.coupling - truth.coupling) <= 4 * fit.coupling_stderr).all()


def assert_mostly_recovered(kind, start):
    """On two thirds of the seeds; the others must say so. Rounding decides which those are."""
    converged = 0
    for truth, data in (ring(kind, seed) for seed in range(2, 8)):
        fit = recon.fit(kind.model, data, graph=truth.coupling != 0, start=start(truth))
        if fit.converged:
            assert_recovered(fit, truth)
            converged += 1
    assert converged >= 4


@pytest.mark.parametrize("name", ["Stuart-Landau", "FitzHugh-Nagumo"])
def test_with_the_graph_given(name):
    truth, data = ring(KINDS[name])
    assert_recovered(recon.fit(KINDS[name].model, data, graph=truth.coupling != 0), truth)


def test_a_chaotic_node_with_the_graph_given():
    assert_mostly_recovered(KINDS["Lorenz"], lambda truth: None)


def test_the_count_and_the_links_are_found():
    truth, data = ring()
    assert_recovered(recon.fit(LANDAU, data.dropna("node"), hidden_nodes="auto"), truth)


def test_none_is_found_where_there_is_none():
    data = of_kind(STUART_LANDAU, 2, nodes=3, degree=2)[1]
    fit = recon.fit(LANDAU, data, hidden_nodes="auto")
    assert fit.converged and not fit.hidden_nodes
    assert fatal_codes(recon.fit(LANDAU, data, hidden_nodes=1)) == ["hidden_absent"]


def test_a_missing_term_is_no_hidden_node():
    bent = STUART_LANDAU._replace(model=LANDAU.replace(coupling={"x": "x_j - x + 0.7*x_j^2*x"}))
    fit = recon.fit(LANDAU, of_kind(bent, 2, nodes=3, degree=2)[1], hidden_nodes="auto")
    assert "missing_term" in fatal_codes(fit) and not fit.hidden_nodes


def test_a_term_in_three_phases_is_named_by_its_nodes():
    rng, step, omega = np.random.default_rng(0), 0.005, np.array([1, 2.3, 3.1, 4.7, 5.9])
    path = [rng.uniform(0, 6, 5)]
    for kick in rng.normal(0, np.sqrt(2e-3 * step), (19_999, 5)):
        theta = path[-1]
        slope = omega + 0.3 * np.sin(np.roll(theta, 1) - theta)
        slope[2] += 0.3 * np.sin(theta[0] + theta[4] - 2 * theta[2])
        path.append(theta + step * slope + kick)
    data = series(np.arange(2000) * 0.05, theta=np.array(path[::10]))
    fit = recon.fit(recon.systems.kuramoto(), data, hidden_nodes="auto")
    assert not fit.converged and not fit.hidden_nodes
    assert (fit.findings[0].code, fit.findings[0].nodes) == ("missing_term", (0, 2, 4))


def test_a_trajectory_has_the_likelihood_of_its_residuals():
    truth, data = ring()
    fit = recon.fit(LANDAU, data, graph=truth.coupling != 0, process_noise=0)
    assert_recovered(fit, truth)
    first = {name: x.values for name, x in fit.states.isel(time=0).items()}
    parameters = {name: p.values for name, p in fit.parameters.items()}
    run = recon.simulate(
        LANDAU, data.time, parameters=parameters, graph=fit.coupling.values, initial=first
    )
    densities = stats.norm.logpdf((data.x - run.x)[:, :3], 0, fit.measurement_noise.x[:3])
    assert fit.log_likelihood == pytest.approx(densities.sum(), abs=0.5)


def test_a_start_is_never_made_worse():
    truth, data = ring()
    graph = truth.coupling != 0
    true = recon.fit(
        LANDAU, data, graph=graph, start=truth.parameters | {"coupling": truth.coupling}
    )
    again = recon.fit(LANDAU, data, graph=graph, start=true)
    assert again.log_likelihood > true.log_likelihood - 1


def test_a_poor_start_is_seldom_a_hindrance():
    assert_mostly_recovered(STUART_LANDAU, lambda true: {"w": {3: 9}, "coupling": -true.coupling})


def test_a_cluster_within_a_larger_network_shares_its_values(monkeypatch):
    """Node 1 is no target of the hidden node, and so has a filter of its own."""
    monkeypatch.setattr(filtered, "MOST_WORK", 0)
    alike = STUART_LANDAU._replace(parameters=STUART_LANDAU.parameters | {"mu": (1, 1)})
    truth, data = ring(alike, symmetric=True)
    assert (truth.coupling[:3, 3] == 0).any()
    fit = recon.fit(LANDAU.replace(shared=["mu"]), data, graph=truth.coupling != 0, symmetric=True)
    assert_recovered(fit, truth)
    assert np.unique(fit.parameters["mu"]) == pytest.approx([1], abs=0.01)
    assert_allclose(fit.coupling, fit.coupling.T)
