"""Links from imperfect data: short runs, flawed models, uncalibrated sensors, unknown couplings."""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import networks
import numpy as np
import pytest
import xarray as xr
from networks import FOURIER, LINEAR, LINEAR_NOISE, ROSSLER, discoveries, t_values
from scipy import stats
from scipy.integrate import solve_ivp

import recon
from recon.inference import selection, shrinkage

TWO = recon.systems.kuramoto().replace(
    coupling={"theta": {"sin": "sin(theta_j - theta)", "cos": "cos(theta_j - theta)"}}
)
CHAIN = np.diag([0.4, 0.7], -1)


def codes(fit):
    return [finding.code for finding in fit.findings]


def test_short_runs_keep_more_true_links_than_least_squares_and_hardly_a_false_one():
    ours, theirs, held = [], [], []
    for seed in range(6):
        truth = networks.short_runs(seed)
        fit = recon.fit(LINEAR, truth.run, **(LINEAR_NOISE if seed else {}))
        assert fit.converged
        ours.append(discoveries(t_values(fit), truth.coupling))
        theirs.append(discoveries(networks.by_least_squares(truth.run), truth.coupling))
        held.append(np.abs(fit.coupling - truth.coupling) <= 1.96 * fit.coupling_stderr)
    (false, true), (_, baseline) = np.sum(ours, axis=0), np.sum(theirs, axis=0)
    assert false <= 1 and true >= baseline > 0 and 0.93 < np.mean(held) < 0.99


def test_a_push_from_outside_is_noticed_and_spoils_the_ranking_less():
    coupling, _, runs = networks.short_runs(0, push=0.006)
    with pytest.warns(recon.ConvergenceWarning, match="links cannot be trusted.*pushes"):
        ours, theirs = t_values(recon.fit(LINEAR, runs)), networks.by_least_squares(runs)
    assert networks.auroc(ours, coupling) > networks.auroc(theirs, coupling) + 0.05


@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
def test_dream4_is_ranked_better_than_by_least_squares():
    folder = Path(os.environ.get("RECON_DATA", ""), "networks")
    if not (folder / "dream4_5_series.tsv").exists():
        pytest.skip("the DREAM4 networks are not under $RECON_DATA/networks")
    for number in (2, 5):
        coupling, _, runs = networks.dream4(folder, number)
        ours, theirs = t_values(recon.fit(LINEAR, runs)), networks.by_least_squares(runs)
        assert networks.auroc(ours, coupling) > networks.auroc(theirs, coupling)


def test_noisy_sources_get_the_joint_filter_or_a_warning(monkeypatch):
    truth = networks.short_runs(1, nodes=4, runs=2, samples=500)
    fit = recon.fit(LINEAR, truth.run, **LINEAR_NOISE)
    assert fit.converged and recon.metrics.precision_recall(fit, truth.coupling)[0] == 1
    monkeypatch.setattr("recon.problem.route.MOST_JOINT_WORK", 0)
    with pytest.warns(recon.ConvergenceWarning, match="links cannot be trusted"):
        assert "sources_uncertain" in codes(recon.fit(LINEAR, truth.run, **LINEAR_NOISE))


@pytest.mark.parametrize("noise", [{}, {"process_noise": 1e-4, "measurement_noise": 0.03}])
def test_short_runs_of_layered_oscillators(noise):
    weights, truth = {"sin": CHAIN, "cos": CHAIN / 2}, {"omega": [2, 5, 9]}
    run = recon.simulate(
        TWO, np.arange(100) * 0.1, parameters=truth, graph=weights, seed=0, **noise
    )
    fit = recon.fit(TWO, run)
    assert fit.converged and set(fit.graph().edges) == {(0, 1), (1, 2)}
    assert (np.abs(fit.coupling - [CHAIN, CHAIN / 2]) <= 4 * fit.coupling_stderr).all()


def test_short_runs_of_unlike_oscillators():
    noise = {"process_noise": 1e-3, "measurement_noise": 0.05}
    truth = networks.oscillators(1, nodes=6, weight=0.5, samples=120, degree=2, dt=0.1, **noise)
    fit = recon.fit(recon.systems.kuramoto(), truth.run, symmetric=True)
    assert fit.converged and recon.metrics.precision_recall(fit, truth.coupling) == (1, 1)


def test_an_unshrunk_link_is_that_of_a_ridge_on_all_the_others():
    rng = np.random.default_rng(0)
    design, y, precision = (
        rng.normal(size=(30, 6)),
        rng.normal(size=30),
        np.r_[0, np.arange(5) + 1.0],
    )
    links, free = np.arange(1, 6)[:, None], np.ones(6, bool)
    found = shrinkage.each_unshrunk(
        selection.System(np.zeros(6), design.T @ design, design.T @ y, free, links), precision
    )
    for k in range(1, 6):
        inverse = np.linalg.inv(design.T @ design + np.diag(precision * (np.arange(6) != k)))
        assert found.values[k] == pytest.approx((inverse @ design.T @ y)[k])
        assert found.variance[k] == pytest.approx(inverse[k, k])


@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
@pytest.mark.parametrize("flaw", [None, "term", "sensors"])
def test_a_flaw_makes_few_false_links_or_says_so(flaw):
    for seed in range(2):
        truth = networks.rosslers(seed, flaw)
        fit = recon.fit(ROSSLER, truth.run)
        if fit.converged:
            assert recon.metrics.precision_recall(fit, truth.coupling)[0] >= 0.95
        else:
            assert flaw and "links cannot be trusted" in fit.message
        assert ("uncalibrated" in codes(fit)) == (flaw == "sensors")
        assert (flaw == "sensors") == ("outputs={'x_read': 'x_gain*x + x_offset'}" in fit.message)


def test_declared_sensors_give_intervals_that_hold():
    guesses, held = {**ROSSLER.parameters, "x_gain": 1, "x_offset": 0}, []
    model = ROSSLER.replace(parameters=guesses, outputs={"x_read": "x_gain*x + x_offset"})
    for seed in range(3):
        truth = networks.rosslers(seed, "sensors")
        fit = recon.fit(model, truth.run.rename(x="x_read"))
        inside = np.abs(fit.coupling - truth.coupling) < 1.96 * fit.coupling_stderr
        held.append(inside.values[truth.coupling != 0])
        assert fit.converged
    assert np.mean(held) >= 0.9


def test_layers_are_simulated_as_scipy_integrates_them():
    rng, times = np.random.default_rng(0), np.linspace(0, 3, 7)
    model = recon.Model(
        {"x": "-x", "y": "x - y"}, {"k": 0.5},
        coupling={"x": {"a": "x_j", "b": "tanh(k_j*y_j)"}, "y": {"b": "x*x_j"}},
    )  # fmt: skip
    (a, b), (x, y, k) = 0.3 * rng.normal(size=(2, 3, 3)), rng.uniform(size=(3, 3))

    def rates(_, u):
        x, y = u.reshape(2, 3)
        return np.r_[-x + a @ x + b @ np.tanh(k * y), x - y + x * (b @ x)]

    expected = solve_ivp(rates, (0, 3), np.r_[x, y], t_eval=times, rtol=1e-11, atol=1e-11).y
    labelled = xr.DataArray([b, a], {"layer": ["b", "a"]}, ("layer", "target", "source"))
    for graph in ({"b": b, "a": a}, np.array([a, b]), labelled):
        run = recon.simulate(
            model, times, graph=graph, parameters={"k": k}, initial={"x": x, "y": y}
        )
        np.testing.assert_allclose(np.c_[run.x, run.y].T, expected, atol=1e-7)


def test_fourier_layers_find_the_links_and_the_function(tmp_path):
    truth = networks.lagged_oscillators(0, nodes=12, samples=5000)
    fit = recon.fit(FOURIER, truth.run)
    assert fit.converged and min(recon.metrics.precision_recall(fit, truth.coupling)) >= 0.95
    assert fit.coupling.dims == fit.coupling_stderr.dims == ("layer", "target", "source")
    expected = np.multiply.outer([np.cos(1), -np.sin(1), 0.5, 0], truth.coupling)
    assert np.mean(np.abs(fit.coupling - expected) <= 1.96 * fit.coupling_stderr) > 0.9
    assert len(fit.graph(layer="cos2").edges) <= 1 < len(fit.graph(layer="sin2").edges)

    lead, median = fit.plot_coupling().axes[0].lines[-1].get_data()
    typical = np.median(truth.coupling[truth.coupling > 0])
    np.testing.assert_allclose(median, typical * networks.lagged_wave(lead), atol=0.02)
    assert fit.plot().axes[-1].get_xlabel() == "source"
    plt.close("all")

    fit.save(tmp_path / "fit.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    assert loaded.model == FOURIER
    assert list(loaded.graph().edges(data=True)) == list(fit.graph().edges(data=True))
    ahead = loaded.predict(truth.run.time[:20])
    assert np.abs(ahead.theta - truth.run.theta).max() < 0.2


@pytest.mark.parametrize("options", [{"symmetric": True}, {}])
def test_layers_with_a_shared_parameter_and_a_start(options):
    model = TWO.replace(
        equations={"theta": "omega + f*sin(theta)"}, parameters={"omega": 1, "f": 0.1}
    )
    weights = np.array([CHAIN + CHAIN.T, (CHAIN + CHAIN.T) / 4]) / 2
    truth, times = {"omega": [2, 5, 9], "f": 0.5}, np.arange(2000) * 0.02
    run = recon.simulate(model, times, parameters=truth, graph=weights, process_noise=1e-4, seed=0)
    for shared in ([], ["f"]):
        fit = recon.fit(
            model.replace(shared=shared), run, start={"coupling": weights * 0}, **options
        )
        assert fit.converged and set(fit.graph().edges) == {(0, 1), (1, 0), (1, 2), (2, 1)}
        np.testing.assert_allclose(fit.coupling, weights, atol=0.02)


def test_the_test_over_layers_allows_for_their_correlation():
    covariance = 0.05 * np.eye(3) + 0.95
    weight = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 2000)
    squares = selection.wald(weight, np.ones(weight.shape), covariance)
    assert stats.kstest(selection.deviates(squares, 3), stats.halfnorm.cdf).pvalue > 0.01


def test_what_cannot_take_layers_says_so():
    run = recon.simulate(TWO, np.arange(50) * 0.1, graph=np.array([CHAIN, CHAIN]), seed=0)
    for call in (
        lambda: recon.fit(TWO, run, method=recon.GradientFlow(1, 0.1)),
        lambda: recon.Tracker(TWO),
    ):
        with pytest.raises(ValueError, match="cannot take layers"):
            call()
    with pytest.raises(ValueError, match="'sin', 'cos' needs its own weights"):
        recon.simulate(TWO, [0, 1], graph=CHAIN)
    with pytest.raises(ValueError, match="names none"):
        recon.simulate(recon.systems.kuramoto(), [0, 1], graph=np.array([CHAIN, CHAIN]))
    with pytest.raises(TypeError, match="With layers"):
        recon.Model({"x": "y", "y": "-x"}, coupling={"x": "x_j", "y": {"a": "y_j"}})
