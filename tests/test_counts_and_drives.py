"""`increment`, cubic inputs and `initial_time`, from `simulate` to a loaded fit."""

import numpy as np
import pytest
import xarray as xr
from routes import series
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import curve_fit, minimize
from scipy.stats import multivariate_normal, poisson

import recon

DAYS = np.arange(1.0, 61)
SIR = recon.Model(
    {"dS/dt": "-new", "dI/dt": "new - g*I", "dC/dt": "new"},
    {"b": 0.5, "g": 0.2},
    define={"new": "b*S*I/5000"},
    initial={"S": 4990, "I": 10, "C": 0},
    initial_time=0,
    outputs={"cases": "increment(C)"},
    noise={"cases": "poisson"},
)


def cases(times, b, g):
    def slope(t, x):
        return [-b * x[0] * x[1] / 5000, b * x[0] * x[1] / 5000 - g * x[1]]

    times = np.r_[0, times]
    run = solve_ivp(slope, times[[0, -1]], [4990, 10], t_eval=times, rtol=1e-11, atol=1e-11)
    return -np.diff(run.y[0])


@pytest.fixture(scope="module", params=[None, {"b": (0.05, 5), "g": (0.02, 2)}])
def outbreak(request):
    """With a week's gap, whose cases are all reported at its end."""
    times = np.delete(DAYS, slice(20, 26))
    counts = np.random.default_rng(1).poisson(cases(times, 0.4, 0.15))
    data = series(times, cases=counts).reindex(time=DAYS)
    options = {"process_noise": 0} if request.param else {}
    return times, counts, recon.fit(SIR.replace(bounds=request.param), data, **options)


def test_simulated_increments():
    run = recon.simulate(SIR.replace(noise=None), DAYS[2::3])
    assert list(run) == ["S", "I", "C", "cases"]
    assert np.allclose(run.cases, cases(DAYS[2::3], 0.5, 0.2), rtol=1e-6)
    run = recon.simulate(SIR.replace(noise=None, initial_time=None), [5, 5, 6, 6, 8])
    assert np.allclose(run.cases, [0, 0, *cases([1, 3], 0.5, 0.2)[[0, 0, 1]]])


def test_fitted_increments_are_scipys(outbreak):
    times, counts, fit = outbreak
    best = minimize(
        lambda p: -poisson.logpmf(counts, cases(times, *p)).sum(), [0.4, 0.15], method="Nelder-Mead"
    )
    assert fit.converged and np.allclose(fit.table().estimate, best.x, rtol=2e-3)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.02)
    assert fit.model.states == tuple(fit.states) == tuple(fit.process_noise) == ("S", "I", "C")
    assert list(fit.data) == ["cases"] and fit.outputs.cases[0] == 0


def test_a_loaded_fit_of_increments(outbreak, tmp_path):
    times, _, fit = outbreak
    fit.save(tmp_path / "fit.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and loaded.model.initial_time == 0
    values = fit.table().estimate
    expected = cases([*times, 61, 63], *values)
    assert np.allclose(loaded.predict(times).cases, expected[:-2], rtol=1e-3)
    assert np.allclose(loaded.predict([61, 63]).cases, expected[-2:], rtol=1e-3)
    assert np.allclose(loaded.predict(times[20:]).cases, expected[20:-2], rtol=1e-3)
    widths = loaded.intervals().diff(axis=1).high
    assert np.allclose(widths, 2 * 1.96 * fit.table().stderr, rtol=0.1)
    drawn = next(line for line in loaded.plot().axes[3].lines if line.get_label() == "fit")
    assert np.allclose(drawn.get_ydata(), expected[:-2], rtol=1e-3)


def test_increments_under_process_noise_have_the_exact_likelihood():
    """Those of a drifting random walk are independent, whatever the intervals."""
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 2, 40))
    model = recon.Model(
        {"x": "v"}, {"v": 1}, outputs={"y": "increment(x)"}, initial={"x": 3}, initial_time=0
    )
    noise = {"process_noise": 0.1, "measurement_noise": {"y": 0.2}}
    data = recon.simulate(model, times, seed=0, **noise)[["y"]]
    fit = recon.fit(model, data, **noise)
    steps = np.diff(times, prepend=0)
    variance = 0.2 * steps + 0.04
    v = np.sum(steps * data.y.values / variance) / np.sum(steps**2 / variance)
    assert abs(fit.parameters.v - v) < 0.15 * fit.stderr.v
    expected = multivariate_normal(float(fit.parameters.v) * steps, np.diag(variance)).logpdf(
        data.y
    )
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)


def test_each_output_and_node_has_its_own_intervals():
    model = recon.Model(
        {"x": "w"},
        {"w": 1},
        coupling={"x": "x_j - x"},
        outputs={"a": "2*increment(x)", "b": "increment(x^2)/increment(t)"},
        initial={"x": 1},
    )
    times = np.arange(13.0)
    x = 1 + np.outer(times, [1.0, 3.0])
    a, b = np.full((2, 13, 2), np.nan)
    for node, (every, each) in enumerate([(2, 3), (4, 1)]):
        a[every::every, node] = 2 * np.diff(x[::every, node])
        b[each::each, node] = np.diff(x[::each, node] ** 2) / each
    a += np.random.default_rng(0).normal(0, 0.01, a.shape)
    data = xr.Dataset({"a": (("time", "node"), a), "b": (("time", "node"), b)}, {"time": times})
    fit = recon.fit(model, data, graph=np.zeros((2, 2)), process_noise=0, measurement_noise=0.01)
    assert np.allclose(fit.parameters.w, [1, 3], atol=1e-3)


def test_a_count_that_was_lost_is_written_as_at_least_zero(outbreak):
    assert "follows a missing one is taken to cover" in outbreak[2].message
    counts = np.random.default_rng(2).poisson(cases(DAYS, 0.4, 0.15))
    lost = (DAYS > 20) & (DAYS < 27)
    data = series(DAYS, cases=np.where(lost, 0, counts), least=np.where(lost, 0, np.nan))
    fit = recon.fit(SIR.replace(censored={"cases": (None, "least")}), data, process_noise=0)
    best = minimize(
        lambda p: -poisson.logpmf(counts, cases(DAYS, *p))[~lost].sum(),
        [0.4, 0.15],
        method="Nelder-Mead",
    )
    assert fit.converged and np.allclose(fit.table().estimate, best.x, rtol=2e-3)


@pytest.mark.parametrize(
    "equations", [{"x": "v", "v": "-k*x", "C": "x^2"}, {"C": "cos(t)^2 - C/(1000*k)"}]
)
@pytest.mark.parametrize("seed", range(2))
def test_the_noise_of_counts_does_not_pass_for_process_noise(equations, seed):
    initial = {name: float(name == "x") for name in equations}
    model = recon.Model(equations, {"k": 1}, initial=initial, outputs={"y": "increment(C)"})
    run = recon.simulate(model, np.arange(300) / 10, measurement_noise=0.01, seed=seed)
    fit = recon.fit(model, run.drop_vars(["v", "C"], errors="ignore"))
    assert not fit.process_noise.to_dataarray().any()
    assert float(fit.measurement_noise.y) == pytest.approx(0.01, rel=0.15)


def test_a_ratio_of_increments():
    model = recon.Model(
        {"x": "2*k*t"}, {"k": 1}, outputs={"y": "increment(x)/increment(t)"}, initial={"x": 0}
    )
    data = series(DAYS, y=np.r_[np.nan, 3 * (2 * DAYS[1:] - 1)])
    found = recon.fit(model, data, process_noise=0).predict(DAYS).y
    assert np.allclose(found, data.y, equal_nan=True)
    assert np.allclose(recon.fit(model, data, process_noise=0).predict(DAYS[5:]).y, data.y[5:])


def test_a_count_at_the_start_is_noted():
    data = series(DAYS, cases=np.random.default_rng(0).poisson(cases(DAYS, 0.4, 0.15)) + 1)
    fit = recon.fit(SIR.replace(initial_time=None), data, process_noise=0, starts=1)
    assert "'cases' at a run's start is not used" in fit.message and "initial_time" in fit.message


SPRING = recon.Model(
    {"y": "v", "v": "g*u - c*v - k*y"},
    {"g": 1, "c": 0.3, "k": 1},
    inputs={"u": "cubic"},
    initial={"y": 0, "v": 0},
)


def driven(times, u):
    def slope(t, x):
        return [x[1], u(t) - 0.3 * x[1] - x[0]]

    return solve_ivp(slope, times[[0, -1]], [0, 0], t_eval=times, rtol=1e-10, atol=1e-12).y[0]


def test_a_cubic_input_is_scipys_spline():
    knots = np.sort(np.r_[0, 20, np.random.default_rng(0).uniform(0, 20, 15)])
    times = np.linspace(0, 20, 9)
    run = recon.simulate(SPRING, times, inputs=series(knots, u=np.sin(knots)))
    spline = CubicSpline(knots, np.sin(knots))
    assert list(run) == ["y", "v", "u"] and np.allclose(run.u, spline(times))
    assert np.allclose(run.y, driven(times, spline), atol=1e-7)


@pytest.mark.parametrize("bounds", [None, dict.fromkeys("gck", (0.1, 10))])
def test_a_cubic_input_leaves_no_bias(bounds, tmp_path):
    times = np.arange(80) * 0.7
    u = np.sin(1.1 * times) + np.sin(0.7 * times)
    y = driven(times, lambda t: np.sin(1.1 * t) + np.sin(0.7 * t))
    data = series(times, y=y + np.random.default_rng(0).normal(0, 0.01, 80), u=u)
    fit = recon.fit(SPRING.replace(bounds=bounds), data, process_noise=0)
    assert fit.converged and np.allclose(fit.table().estimate, [1, 0.3, 1], rtol=0.005)
    fit.save(tmp_path / "fit.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    assert np.allclose(loaded.predict(times).y, fit.states.y, atol=1e-3)
    assert loaded.plot() and list(loaded.data) == ["y", "u"]


@pytest.mark.parametrize("bounds", [None, {"k": (0.1, 10)}])
def test_a_cubic_input_is_held_beyond_its_samples(bounds):
    times = np.array([-3, 0, 1, 2, 3, 4, 5, 6, 9.0])
    u = np.where((times >= 0) & (times <= 6), (times + 1) ** 2, np.nan)
    area = np.r_[0, 3 + ((times[1:-1] + 1) ** 3 - 1) / 3, 117 + 3 * 49]
    model = recon.Model(
        {"x": "k*u"}, {"k": 1}, inputs={"u": "cubic"}, initial={"x": 1}, bounds=bounds
    )
    fit = recon.fit(model, series(times, x=1 + area / 2, u=u), process_noise=0)
    assert np.allclose(fit.states.x, 1 + area / 2, rtol=1e-6)
    assert np.allclose(fit.predict(times).x, 1 + area / 2, rtol=1e-6)


DECAY = recon.Model({"a": "-k*a**2"}, {"k": 0.1}, initial={"a": 0.054})
LATE = series([10, 26, 44, 70, 120], a=[0.044, 0.034, 0.027, 0.020, 0.014])


def test_initial_time():
    def exact(t, k):
        return 0.054 / (1 + 0.054 * k * t)

    (k,), _ = curve_fit(exact, LATE.time, LATE.a, [0.4])
    fit = recon.fit(DECAY.replace(initial_time=0), LATE)
    assert float(fit.parameters.k) == pytest.approx(k, rel=1e-3) and "initial" not in fit.message
    assert np.allclose(fit.predict([0, 5]).a, exact(np.array([0, 5]), k), rtol=1e-3)
    run = recon.simulate(fit.model, [7], parameters=fit.parameters, initial={"a": 1})
    assert run.equals(fit.predict([7], initial={"a": 1}))
    assert float(run.a[0]) == pytest.approx(1 / (1 + 7 * k), rel=1e-3)


def test_a_first_row_that_contradicts_initial_is_named():
    message = recon.fit(DECAY, LATE).message
    assert "`initial` was put at time 10" in message and "`initial_time`" in message
    assert "initial" not in recon.fit(DECAY.replace(initial={"a": 0.0439}), LATE).message


def test_nothing_comes_before_initial_time():
    with pytest.raises(ValueError, match="sample at time 10, before the `initial_time` of 20"):
        recon.fit(DECAY.replace(initial_time=20), LATE)
    with pytest.raises(ValueError, match="begins at 10, before the `initial_time` of 20"):
        recon.simulate(DECAY.replace(initial_time=20), [10, 30])


def test_a_stream_begins_at_initial_time():
    model = recon.Model({"x": "-k*x"}, {"k": 1}, initial={"x": 5}, initial_time=0)
    data = recon.simulate(model, np.linspace(1, 4, 600), measurement_noise=0.01, seed=0)
    tracker = recon.Tracker(model.replace(parameters={"k": 0.5}))
    tracker.update(data.isel(time=slice(300)))
    fit = tracker.update(data.isel(time=slice(300, None)))
    assert float(fit.parameters.k) == pytest.approx(1, abs=0.02)


def test_methods_refuse_by_name():
    for model, word in ((SIR.replace(noise=None), "`increment`"), (SPRING, "'cubic' inputs")):
        with pytest.raises(ValueError, match=word):
            recon.Tracker(model)
    with pytest.raises(ValueError, match="refuses `initial_time`"):
        recon.fit(DECAY.replace(initial_time=0), LATE, method=recon.GradientFlow(1, 1))
