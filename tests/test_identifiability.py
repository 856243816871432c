"""What the data cannot fix: symmetries, twins, and intervals from the profile likelihood."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats

import recon
from experiments import table

TIMES = np.linspace(0, 2, 30)
DECAYING = table(TIMES, x=np.exp(-1.5 * TIMES) + 0.01 * np.random.default_rng(0).normal(size=30))
HOURS = np.array([0, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24])
PLASMA = 100 / 30 * 1.5 / 1.3 * (np.exp(-0.2 * HOURS) - np.exp(-1.5 * HOURS))
PLASMA = table(HOURS, c=PLASMA + 0.04 * np.random.default_rng(0).normal(size=12))


def decay(rate, parameters, **options):
    return recon.fit(recon.Model({"x": f"-({rate})*x"}, parameters, **options), DECAYING)


def absorption(elimination, **parameters):
    equations = {"gut": "-ka*gut", "c": f"ka*gut/V - {elimination}*c"}
    return recon.Model(equations, {"ka": 1, "V": 20, **parameters}, initial={"gut": 100, "c": 0})


@pytest.mark.parametrize("rate", ["a*b", "a/b", "a*b^2", "a + b", "a + 3*b"])
def test_the_combination_that_is_fixed_is_named(rate):
    fit, (k, stderr) = decay(rate, {"a": 1, "b": 1}), decay("k", {"k": 1}).table().loc["k"]
    assert fit.unidentifiable == ["a", "b"]
    value, error = fit.message.split(f"only {rate} is fixed: ")[1].split(". ")[0].split(" ± ")
    assert float(value) == pytest.approx(k, abs=1e-3)
    assert float(error) == pytest.approx(stderr, rel=0.1)


def test_a_hidden_scale_is_free_under_an_unknown_exponent_too():
    model = recon.Model({"x": "a*y^n - x", "y": "b - y"}, dict(a=2, n=2.5, b=1), initial={"y": 0})
    data = recon.simulate(model, np.arange(200) * 0.05, measurement_noise=0.01, seed=0)
    fit = recon.fit(model, data[["x"]])
    assert fit.unidentifiable == ["a", "b"]
    assert float(fit.parameters["n"]) == pytest.approx(2.5, rel=0.05)


def test_a_free_sign_is_an_alternative_unless_a_bound_settles_it():
    fit = decay("k^2", {"k": -3})
    assert float(fit.parameters["k"]) == pytest.approx(-(1.5**0.5), rel=0.02)
    assert fit.alternatives["k"].tolist() == [-float(fit.parameters["k"])]
    assert decay("k^2", {"k": 3}, bounds={"k": (0, None)}).alternatives.empty


@pytest.mark.parametrize("clearance", [False, True])
def test_absorption_and_elimination_can_swap(clearance, tmp_path):
    fit = recon.fit(absorption("CL/V", CL=1) if clearance else absorption("ke", ke=0.1), PLASMA)
    ka, V, third = fit.table()["estimate"]
    ke = third / V if clearance else third
    twin = [[ke, V * ke / ka, third if clearance else ka]]
    np.testing.assert_allclose(fit.alternatives, twin, rtol=0.01)
    assert ka == pytest.approx(1.5, rel=0.1)
    assert "`alternatives`" in fit.message
    fit.save(tmp_path / "fit.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.alternatives, fit.alternatives)
    pd.testing.assert_frame_equal(loaded.intervals(), fit.intervals())


def test_a_threshold_and_a_capacity_can_swap():
    model = recon.Model({"x": "r*x*(x - A)*(1 - x/K)"}, dict(r=0.3, A=1, K=5))
    runs = [
        recon.simulate(model, np.arange(20) * 0.3, initial={"x": x}, measurement_noise=0.02, seed=0)
        for x in (0.9, 1.3)
    ]
    r, A, K = (fit := recon.fit(model, runs)).table()["estimate"]
    np.testing.assert_allclose(fit.alternatives, [[r * A / K, K, A]], rtol=0.01)


def test_most_fits_have_neither_twins_nor_outliers():
    fit = decay("k", {"k": 1})
    assert fit.alternatives.shape == (0, 1)
    assert list(fit.outliers) == ["run", "variable", "time", "value"]
    old = recon.load(__file__.replace("test_identifiability.py", "files/format1_fit.nc"))
    assert old.alternatives.empty and old.outliers.empty


@pytest.mark.parametrize("level", [0.68, 0.95, 0.99])
def test_intervals_are_those_of_the_profile_t(level):
    t = np.arange(8.0)
    x = np.exp(-0.5 * t) + 0.08 * np.random.default_rng(1).normal(size=8)

    def squares(k):  # with the best first value
        return x @ x - (x @ np.exp(-k * t)) ** 2 / np.exp(-2 * k * t).sum()

    best = scipy.optimize.minimize_scalar(squares, (0.1, 1))
    limit = best.fun * (1 + scipy.stats.f.ppf(level, 1, 6) / 6)
    ends = [scipy.optimize.brentq(lambda k: squares(k) - limit, best.x, end) for end in (0, 5)]
    found = recon.fit(recon.Model({"x": "-k*x"}, {"k": 1}), table(t, x=x)).intervals(level)
    assert list(found) == ["low", "high"]
    np.testing.assert_allclose(found.loc["k"], ends, rtol=3e-3)


def test_an_open_end_is_the_bound_or_infinite():
    bounds = {"V": (0, None), "K": (0, 1e4)}
    fit = decay("V/(K + x)", {"V": 1, "K": 1}, bounds=bounds)
    assert fit.intervals().loc["K", "high"] == 1e4
    fit = decay("V/(K + x)", {"V": 1, "K": 1}, bounds=bounds | {"K": (0, None)})
    assert (fit.intervals()["high"] == np.inf).all()
    assert (fit.intervals()["low"] > 1).all()
    assert fit.unidentifiable == ["V", "K"]
    assert len(fit.plot_intervals().axes) == 2


def test_a_lopsided_profile_is_named_and_stretches_no_error_bar():
    t, x = np.array([3.0, 3, 4, 4, 5, 5]), np.array([30, 40, 80, 150, 250, 400])
    fit = recon.fit(recon.Model({"x": "a*x"}, {"a": 1}), table(t, x=x))
    _, covariance = scipy.optimize.curve_fit(
        lambda t, a, x0: x0 * np.exp(a * (t - 3)), t, x, [1, 30]
    )
    assert float(fit.stderr["a"]) == pytest.approx(covariance[0, 0] ** 0.5, rel=0.01)
    assert "lopsided" in [finding.code for finding in fit.findings] and not fit.unidentifiable
    np.testing.assert_allclose(fit.intervals().loc["a"], [0.42, 4.17], rtol=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_a_parameter_is_unidentifiable_if_its_profile_is_open_and_not_otherwise(seed):
    t, model = np.arange(8.0), recon.Model({"S": "-V*S/(K + S)"}, {"V": 3, "K": 9})
    data = recon.simulate(model, t, initial={"S": 10}, measurement_noise=0.2, seed=seed)
    fit = recon.fit(model, data, process_noise=0)
    ends = fit.intervals()
    assert fit.unidentifiable == list(ends.index[np.isinf(ends).any(axis=1)])


def test_a_parameter_on_its_bound_leaves_the_others_their_combination():
    t = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.8, 0.85, 0.9, 0.95, 1]
    total = [1.1, 1.2, 1.56, 1.77, 1.89, 2.1, 2.3, 2.5, 2.7, 2.2, 2.1]
    model = recon.Model(
        {"S": "(a - b)*S", "R": "(a - b - c)*R"}, dict.fromkeys("abc", 1), outputs={"X": "S + R"},
        initial={"S": 0.35, "R": 0.65}, bounds=dict.fromkeys("abc", (0.5, 10)),
    )  # fmt: skip
    fit = recon.fit(model, table(np.array(t), X=total), starts=6)
    # The data levels off, as no sum of exponentials does: a parabola leaves a fifth of the squares.
    assert np.polyfit(t, total, 2, full=True)[1] < (fit.residuals.X**2).sum().item() / 5
    assert [f.code for f in fit.findings if f.fatal] == ["pattern"]
    assert fit.unidentifiable == ["a", "b"]
    assert (
        "only a - b is fixed: 1.27 ± 0.08" in fit.message and "'c' ended on a bound" in fit.message
    )


def test_intervals_start_each_run_where_the_fit_did():
    """Nothing is sampled at the time of the dose."""
    t, rng = np.r_[0, 1, 2, 4, 8.0], np.random.default_rng(0)
    model = recon.Model({"x": "-k*x"}, {"k": 1, "x0": 1}, initial={"x": "x0"})
    curve = np.where(t > 0, 5 * np.exp(-0.3 * t), np.nan)
    fit = recon.fit(model, [table(t, x=curve + rng.normal(0, 0.03, 5)) for _ in range(3)])
    np.testing.assert_allclose(fit.intervals().mean(axis=1), fit.table()["estimate"], rtol=1e-3)


def test_a_bound_on_one_factor_limits_the_other():
    assert np.isinf(decay("a*b", {"a": 1, "b": 1}).intervals().values).all()
    found = decay("a*b", {"a": 1, "b": 1}, bounds={"b": (0.5, 2)}).intervals()
    low, high = decay("k", {"k": 1}).intervals().loc["k"]
    np.testing.assert_allclose(found, [[low / 2, high * 2], [0.5, 2]], rtol=2e-3)


def test_an_estimate_on_its_bound_has_an_interval_from_there():
    low, high = decay("k", {"k": 2}, bounds={"k": (1.5, 9)}).intervals().loc["k"]
    assert low == 1.5 < high < 1.55


@pytest.mark.parametrize("noise", [{"measurement_noise": 0.4}, {"process_noise": 1}])
def test_on_ample_data_they_agree_with_the_error_bars(noise):
    model, truth = recon.systems.lorenz(), {"a": 10, "r": 28, "b": 8 / 3}
    run = recon.simulate(model, np.arange(2000) * 0.01, parameters=truth, seed=1, **noise)
    fit = recon.fit(model, run[["x"]])
    estimate, stderr = fit.table().values.T
    np.testing.assert_allclose(
        (fit.intervals().values.T - estimate).T / stderr[:, None], [[-1.96, 1.96]] * 3, 0.15
    )


def test_they_take_runs_doses_replicates_and_other_noise():
    model = recon.Model(
        {"c": "dose/V - k*c"}, {"V": 2, "k": 0.3},
        inputs={"dose": "impulse"}, initial={"c": 0}, per_run=["V"], noise="lognormal",
    )  # fmt: skip
    rng, runs = np.random.default_rng(0), []
    for V, t in (2, np.r_[0, 1, 1, 2, 4, 6, 8.0]), (3, np.arange(9.0)):
        c = np.where(t > 0, 10 / V * np.exp(-0.3 * t + 0.03 * rng.normal(size=len(t))), np.nan)
        runs.append(table(t, c=c, dose=np.where(t > 0, np.nan, 10)))
    fit = recon.fit(model, runs)
    found = fit.intervals()
    assert list(found.index) == ["V[0]", "V[1]", "k"]
    width = 2 * scipy.stats.t.ppf(0.975, 14 - 3)
    np.testing.assert_allclose(found["high"] - found["low"], width * fit.table()["stderr"], 0.03)


@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
def test_what_has_no_profile_is_refused_by_name():
    with pytest.raises(ValueError, match="`level`"):
        decay("k", {"k": 1}).intervals(95)
    model = recon.Model({"x": "-k*x"}, {"k": 1}, coupling={"x": "x_j"})
    run = recon.simulate(model, TIMES, graph=np.eye(2)[::-1], measurement_noise=0.01, seed=0)
    with pytest.raises(ValueError, match="cannot take hidden nodes"):
        recon.fit(model, run.where(run.node == 0)).intervals()


def test_hidden_states_of_like_equations_can_swap():
    """The flow of Qi et al. (2005) stays the same when z and w trade places, with c and d."""
    equations = {
        "x": "a*(y - x) + w*y*z",
        "y": "b*(x + y) - w*x*z",
        "z": "w*x*y - c*z",
        "w": "x*y*z - d*w",
    }
    model = recon.Model(equations, dict(a=45, b=10, c=1, d=10))
    start = dict(x=0.26, y=0.2, z=7.26, w=1.32)
    times = np.arange(1500) * 0.004
    run = recon.simulate(model, times, initial=start, measurement_noise=0.04, seed=0)
    fit = recon.fit(model.replace(parameters=dict(a=30, b=15, c=2, d=6)), run[["x"]])
    a, b, c, d = fit.table()["estimate"]
    np.testing.assert_allclose(fit.alternatives, [[a, b, d, c]], rtol=0.01)


@pytest.mark.parametrize(
    "y, z, truth, twin",
    [  # Each twin is worked out by hand: y and z trade places, and are rescaled.
        ("b*y + x*z", "q*x*y - c*z", dict(b=-10, c=4, q=1.5), dict(b=-4, c=10, q=1.5)),
        ("x*z - y/b", "x*y/3 - c*z", dict(b=0.1, c=4), dict(b=0.25, c=10)),
        (
            "u + x*z - b*y",
            "w + 4*x*y - c*z",
            dict(b=10, c=4, u=3, w=-8),
            dict(b=4, c=10, u=-4, w=6),
        ),
    ],
)
def test_hidden_states_of_unlike_equations_can_swap(y, z, truth, twin):
    model = recon.Model({"x": "2.9*x - y*z", "y": y, "z": z}, truth)
    times, start = np.arange(1500) * 0.015, dict(x=3, y=2, z=5)
    run = recon.simulate(model, times, initial=start, measurement_noise=0.05, seed=0)
    fit = recon.fit(model.replace(parameters={k: 1.5 * v for k, v in truth.items()}), run[["x"]])
    solutions = np.vstack([fit.table()["estimate"], fit.alternatives])
    for wanted in (truth, twin):
        assert np.isclose(solutions, [*wanted.values()], rtol=0.05).all(axis=1).any()


@pytest.mark.parametrize("given, twins", [(dict(y=1, z=3), 0), (dict(y=1), 0), ({}, 1)])
def test_a_given_start_tells_like_states_apart(given, twins):
    model = recon.Model({"x": "y + z - x", "y": "-b*y", "z": "-d*z"}, dict(b=3, d=0.2))
    times, start = np.linspace(0, 10, 80), dict(x=0, y=1, z=3)
    data = recon.simulate(model, times, initial=start, measurement_noise=0.005, seed=0)[["x"]]
    fit = recon.fit(model.replace(initial=dict(x=0) | given), data)
    assert len(fit.alternatives) == twins
    assert all(fit.states[name][0] == pytest.approx(value) for name, value in given.items())
