"""Choosing terms from a library, on data that SciPy integrated."""

from functools import partial

import equations
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from equations import kept, van_der_pol
from scipy import signal

import recon
from recon.model import compiled

UNKNOWN = recon.Model({"x": "v", "v": "0"})


def codes(fit):
    return [finding.code for finding in fit.findings]


@pytest.mark.parametrize(
    "draw",
    [
        van_der_pol,
        equations.duffing,
        equations.jerk,
        equations.lorenz,
        equations.known_lorenz,
        equations.known_rossler,
        partial(equations.known_lorenz, lacking=("y", "x*z", -1)),
        partial(equations.known_rossler, lacking=None),
    ],
)
def test_it_finds_exactly_the_right_terms(draw):
    *problem, truth = draw(0)
    fit = recon.discover(*problem)
    assert fit.converged and kept(fit) == pytest.approx(truth, rel=0.03)
    expected = [truth.get((t.equation, t.term), 0) for t in fit.terms.itertuples()]
    assert (np.abs(fit.terms.estimate - expected) < 4.5 * fit.terms.stderr).all()


def test_the_result_is_a_fit_of_the_sparse_model(tmp_path):
    model, data, terms, _ = van_der_pol(1)
    fit = recon.discover(model, data, terms)
    assert list(fit.terms) == ["equation", "term", "estimate", "stderr", "kept"]
    assert " ".join(fit.terms.term) == "1 x v x^2 x*v v^2 x^3 x^2*v x*v^2 v^3"
    assert fit.model.equations["v"] == "c1*x + c2*v + c3*x^2*v"
    a, b, c = fit.table().estimate
    assert f"v' = {a:.4g}*x + {b:.4g}*v - {-c:.4g}*x^2*v" in repr(fit)
    assert r"\dot{v}" in fit._repr_html_()
    assert np.std(fit.predict(data.index).x - data.x.values) < 0.03 * data.x.std()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(recon.load(tmp_path / "fit.nc").terms, fit.terms)
    assert recon.fit(fit.model, data).terms.empty


def test_units_do_not_matter():
    model, data, terms, truth = van_der_pol(2)
    fit = recon.discover(model, (1e3 * data).set_axis(data.index / 1e3), terms)
    scaled = dict(zip(truth, np.multiply([*truth.values()], [1e6, 1e3, 1e-3]), strict=True))
    assert kept(fit) == pytest.approx(scaled, rel=0.02)


def test_the_search_compiles_only_the_library_and_the_answer(monkeypatch):
    sizes, build = set(), compiled.Compiled.__init__

    def counted(self, parameters, *arguments):
        sizes.add(len(parameters))
        build(self, parameters, *arguments)

    monkeypatch.setattr(compiled.Compiled, "__init__", counted)
    recon.discover(recon.Model({"x": "w", "w": "0"}), van_der_pol(0).data, {"w": 3})
    assert sizes == {0, 10, 3}


def test_terms_may_hold_parameters_which_go_with_them():
    model = recon.Model({"x": "v", "v": "0"}, {"w": 3, "c1": 1}, bounds={"w": (1, 5)})
    texts = ["x", "v - c1*x^2*v", "sin(w*t)"]
    fit = recon.discover(model, van_der_pol(0).data, {"v": texts})
    assert fit.converged and list(fit.model.parameters) == ["c1", "c2", "c3"]
    np.testing.assert_allclose(fit.table().estimate, [1, -1, 2], rtol=0.02)


def test_process_noise_does_not_hide_a_weak_term():
    model = recon.Model({"x": "v", "v": "x - x^3 - 0.3*v"})
    noise = {"process_noise": {"v": 0.05}, "measurement_noise": 0.02}
    run = recon.simulate(model, np.arange(10_000) * 0.1, seed=0, **noise)
    fit = recon.discover(UNKNOWN, run[["x"]], {"v": 3})
    assert fit.converged and kept(fit) == pytest.approx(equations.duffing(0).truth, abs=0.15)


def test_a_network_shares_its_terms():
    rng = np.random.default_rng(0)
    links = nx.to_numpy_array(nx.gnm_random_graph(16, 32, 0)) * rng.uniform(0.05, 0.2, (16, 16))
    model = UNKNOWN.replace(coupling={"v": "x_j - x"})
    true = model.replace(
        equations={"x": "v", "v": "mu*(1 - x^2)*v - k*x"}, parameters={"mu": 1, "k": 1}
    )
    mu, k = rng.uniform(0.8, 1.5, 16), rng.uniform(0.6, 3, 16)
    run = recon.simulate(
        true, np.arange(4000) * 0.05, parameters={"mu": mu, "k": k}, graph=links, seed=0,
        measurement_noise=0.03,
    )  # fmt: skip
    fit = recon.discover(model, run[["x"]], {"v": 3})
    means = {("v", "x"): -k.mean(), ("v", "v"): mu.mean(), ("v", "x^2*v"): -mu.mean()}
    assert fit.converged and kept(fit) == pytest.approx(means, rel=0.02)
    assert min(recon.metrics.precision_recall(fit, links)) > 0.95


def test_rivals_on_a_circle_are_named():
    t = np.arange(2000) * 0.02
    noise = 0.02 * np.random.default_rng(0).normal(size=t.size)
    data = pd.DataFrame({"x": np.cos(t) + noise}, pd.Index(t, name="time"))
    with pytest.warns(recon.ConvergenceWarning, match="other sets of terms fit as well"):
        fit = recon.discover(UNKNOWN, data, {"v": ["1", "x", "v", "x*(x^2 + v^2)"]})
    assert set(fit.findings[0].names) == {"x in v'", "x*(x^2 + v^2) in v'"}
    fit = recon.discover(UNKNOWN, data, {"v": 3})
    (remark,) = (f for f in fit.findings if f.code == "terms_open")
    assert set(kept(fit)) == {("v", "x")} and {"x^3 in v'", "x*v^2 in v'"} <= set(remark.names)


def test_a_hidden_state_without_a_meaning_is_said_to_be_free():
    fit = recon.discover(recon.Model({"x": "0", "v": "0"}), van_der_pol(0).data, {"x": 1, "v": 3})
    assert set(kept(fit)) == {("x", "v"), *van_der_pol(0).truth} and fit.unidentifiable
    assert "free up to a change of variables" in fit.message


def test_the_measured_pendulum_needs_gravity_and_one_friction(recording):
    texts = ["1", "omega", "omega*abs(omega)", "sin(theta)", "cos(theta)", "sin(2*theta)"]
    model, data = recon.Model({"theta": "omega", "omega": "0"}), recording(recon.datasets.pendulum)
    fit = recon.discover(model, data[["theta"]], {"omega": texts})
    (_, friction), gravity = kept(fit)
    assert fit.converged and friction in texts[1:3] and "terms_by_prediction" in codes(fit)
    assert gravity == ("omega", "sin(theta)") and kept(fit)[gravity] == pytest.approx(
        64.2, rel=0.01
    )


def test_slight_flaws_in_a_smoothed_recording_add_no_terms():
    def rates(t, u):
        flaws = [0, 0.3 + 1e-4 * u[0] ** 3 * u[2], 0.1 * u[0] - 5e-5 * u[0] * u[1] ** 3]
        return np.add(equations.lorenz_rates(t, u), flaws)

    model, _, terms, truth = equations.lorenz(0)
    data = equations.record(rates, [1, 1, 20], 0.004, 12_000, "x_z", 0, noise=0.01, skipped=5)
    data[:] = signal.sosfiltfilt(signal.butter(8, 0.15, output="sos"), data, axis=0)
    fit = recon.discover(model, data.iloc[100:-100], terms)
    assert fit.converged and kept(fit) == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize(
    ("known", "terms", "error", "words"),
    [
        ("0", {"v": 10**9}, ValueError, "too large.*limit is 150"),
        ("0", {"v": 8}, ValueError, "too large for the data"),
        ("0", {"v": ["x*v", "x", "2*v*x"]}, ValueError, r"'2\*v\*x' repeats 'x\*v'"),
        ("0", {"v": ["1", "sin(x)^2", "cos(2*x)"]}, ValueError, "repeats '1' and 'sin"),
        ("0", {"v": ["x - x"]}, ValueError, "is zero"),
        ("-2*(x + v)", {"v": ["x"]}, ValueError, "repeats the model's own terms"),
        ("1 + x + v", {"v": 1}, ValueError, "only repeat the model's own"),
        ("0", {"v": ["x) + (v"]}, ValueError, "In the `terms` of v"),
        ("0", {"v": ["__import__('os')"]}, ValueError, "unknown function"),
        ("0", {"y": 2}, ValueError, "'y'"),
        ("0", {}, ValueError, "empty"),
        ("0", {"v": "x"}, TypeError, "a degree"),
        ("0", {"v": -1}, TypeError, "a degree"),
    ],
)
def test_a_bad_library_is_refused(known, terms, error, words):
    data = pd.DataFrame({"x": np.sin(np.arange(100) / 9)}, pd.Index(range(100), name="time"))
    with pytest.raises(error, match=words):
        recon.discover(recon.Model({"x": "v", "v": known}), data, terms)


def test_a_search_shows_progress_and_ends_at_ctrl_c(monkeypatch):
    problem, steps = equations.known_lorenz(0)[:3], []

    def update(bar):
        steps.append(bar)
        if len(steps) == 20:
            raise KeyboardInterrupt

    monkeypatch.setattr("tqdm.std.tqdm.update", update)
    with pytest.raises(KeyboardInterrupt):
        recon.discover(*problem)
    assert len(steps) == 20
