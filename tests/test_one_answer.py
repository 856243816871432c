"""Whichever route a fit takes, it gives the answer of a closed form or of SciPy."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from routes import WITHIN_BOUNDS, fatal_codes, job, series
from scipy import linalg, optimize, special, stats

import recon

pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")

SEED = 11
TIMES = np.linspace(0, 9, 28)
DECAY = recon.Model({"x": "-k*x"}, {"k": 0.3, "x0": 40}, initial={"x": "x0"})
LINKED = recon.Model({"x": "-k*x"}, {"k": 1}, coupling={"x": "x_j"})
PHASES = recon.Model(
    {"theta": "omega"},
    {"omega": 1},
    coupling={"theta": "sin(theta_j - theta)"},
    angles=["theta"],
)


class Reference(NamedTuple):
    values: np.ndarray
    covariance: np.ndarray

    @property
    def errors(self):
        return np.sqrt(self.covariance.diagonal())


def noise(*shape):
    return np.random.default_rng(SEED).normal(size=shape)


def least_squares(residuals, start, sigma=None):
    """Without `sigma`, the noise level is estimated from the residuals."""
    found = optimize.least_squares(residuals, start, jac="3-point", xtol=1e-12, ftol=1e-12)
    freedom = len(found.fun) - len(start)
    variance = sigma**2 if sigma else 2 * found.cost / freedom
    return Reference(found.x, variance * np.linalg.inv(found.jac.T @ found.jac))


def assert_agrees(values, errors, reference):
    """Estimates within a tenth of a standard error, and errors within 5%."""
    count = len(values)
    distance = (np.asarray(values) - reference.values[:count]) / reference.errors[:count]
    assert_allclose(distance, 0, atol=0.1)
    assert_allclose(errors, reference.errors[:count], rtol=0.05)


def assert_fit_agrees(fit, reference, route, units=1, origin=0):
    assert fit.converged, fit.message
    table = fit.table()
    assert_agrees((table["estimate"] - origin) / units, table["stderr"] / units, reference)
    assert fit.route[0] == route


def test_poisson_counts_within_bounds():
    counts = np.random.default_rng(SEED).poisson(120 * np.exp(-0.4 * TIMES)).astype(float)

    def mean_time(k):
        return np.average(TIMES, weights=np.exp(-k * TIMES))

    k = optimize.brentq(lambda k: mean_time(k) - np.average(TIMES, weights=counts), 0.01, 5)
    x0 = counts.sum() / np.exp(-k * TIMES).sum()
    mean = x0 * np.exp(-k * TIMES)
    slopes = np.array([-TIMES, np.full(len(TIMES), 1 / x0)])
    reference = Reference(np.array([k, x0]), np.linalg.inv(slopes * mean @ slopes.T))

    model = DECAY.replace(noise="poisson", bounds={"k": (1e-3, 100), "x0": (0.01, 1e5)})
    fit = recon.fit(model, series(TIMES, x=counts), **WITHIN_BOUNDS)
    assert_fit_agrees(fit, reference, "trajectory")
    assert_allclose(fit.log_likelihood, stats.poisson.logpmf(counts, mean).sum(), atol=0.02)


@pytest.mark.parametrize(("scale", "draw"), [(0.5, 0), *((None, draw) for draw in range(5))])
def test_student_noise_within_bounds(scale, draw):
    """Three runs with a first state each, a prior, and one wild sample.

    Whether the starts agree on an unknown scale depends on the samples, so it takes several draws.
    """
    firsts = np.array([[30], [50], [80]])
    prior = stats.lognorm(0.2, scale=0.5)
    rng = np.random.default_rng(SEED + draw)
    x = firsts * np.exp(-0.4 * TIMES) + 0.5 * rng.standard_t(4, (3, 28))
    x[1, 5] += 15
    model = DECAY.replace(
        noise="student",
        per_run=["x0"],
        priors={"k": prior},
        bounds={"k": (1e-3, 1e3), "x0": (1e-3, 1e3)},
    )
    runs = [series(TIMES, x=row) for row in x]
    fit = recon.fit(model, runs, measurement_noise=scale, **WITHIN_BOUNDS)
    assert fit.converged, fit.message

    def cost(p):
        forecast = p[1:4, None] * np.exp(-p[0] * TIMES)
        density = stats.t.logpdf(x, 4, forecast, scale or np.exp(p[4]))
        return -density.sum() - prior.logpdf(p[0])

    best = optimize.minimize(cost, [0.4, 30, 50, 80, np.log(0.5)]).x
    table = fit.table()
    assert_allclose((table["estimate"] - best[:4]) / table["stderr"], 0, atol=0.1)
    # The fit allows for the four unknowns in its scale, and plain maximum likelihood does not.
    assert_allclose(fit.measurement_noise["x"], scale or np.exp(best[4]), rtol=0.1)
    assert fit.route[0] == "trajectory"


def product(k, e):
    """The second state of a chain whose first starts at 1."""
    return k * (np.exp(-e * TIMES) - np.exp(-k * TIMES)) / (k - e)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e-12])
def test_small_values_within_bounds(unit):
    b = product(0.9, 0.25) + 0.01 * noise(28)
    reference = least_squares(lambda p: product(*p) - b, [0.9, 0.25])
    model = recon.Model(
        {"a": "-k*a", "b": "s*k*a - e*b"},
        {"k": 1, "e": 1},
        constants={"s": 1, "first": unit},
        initial={"a": "first", "b": 0},
        bounds={"k": (0, 50), "e": (0, 50)},
    )
    fit = recon.fit(model, series(TIMES, b=unit * b), **WITHIN_BOUNDS)
    assert_fit_agrees(fit, reference, "trajectory")


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_states_in_far_different_units_within_bounds(unit):
    """Each has a noise level of its own, so the likelihood is the product of their squares."""
    a, b = np.array([np.exp(-0.9 * TIMES), product(0.9, 0.25)]) + 0.01 * noise(2, 28)
    model = recon.Model(
        {"a": "-k*a", "b": "s*k*a - e*b"},
        {"k": 1, "e": 1},
        constants={"s": unit, "first": 1},
        initial={"a": "first", "b": 0},
        bounds={"k": (0, 50), "e": (0, 50)},
    )
    fit = recon.fit(model, series(TIMES, a=a, b=unit * b), **WITHIN_BOUNDS)
    assert fit.converged, fit.message

    def residuals(p):
        return np.array([np.exp(-p[0] * TIMES) - a, product(*p) - b])

    values = [0.9, 0.25]
    for _ in range(5):
        levels = np.sqrt(np.sum(residuals(values) ** 2, axis=1, keepdims=True) / 27)
        reference = least_squares(lambda p, s=levels: np.ravel(residuals(p) / s), values, sigma=1)
        values = reference.values
    assert_fit_agrees(fit, reference, "trajectory")


@pytest.mark.parametrize("route", ["general", "trajectory"])
def test_a_decay_over_twenty_decades(route):
    logs = np.log(3e9) - 5.5 * TIMES + 0.1 * noise(28)
    (slope, intercept), covariance = np.polyfit(TIMES, logs, 1, cov=True)
    slopes = np.array([-1, np.exp(intercept)])
    covariance *= np.outer(slopes, slopes)
    reference = Reference(slopes * [slope, 1], covariance)
    model = DECAY.replace(
        parameters={"k": 4, "x0": 1e9},
        noise="lognormal",
        bounds={"k": (0, 50), "x0": (1, 1e13)} if route == "trajectory" else None,
    )
    options = WITHIN_BOUNDS if route == "trajectory" else {"process_noise": 0}
    assert_fit_agrees(recon.fit(model, series(TIMES, x=np.exp(logs)), **options), reference, route)


@pytest.mark.parametrize("route", ["general", "trajectory"])
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1, 1.8e9), (3600, 1.8e9)])
def test_a_switch_in_unix_seconds(unit, origin, route):
    def curve(p):
        before, after, when, x0 = p
        return x0 * np.exp(-before * np.minimum(TIMES, when) - after * np.maximum(TIMES - when, 0))

    truth = [0.05, 0.7, 3.5, 8]
    x = curve(truth) + 0.04 * noise(28)
    reference = least_squares(lambda p: curve(p) - x, truth)
    units, origins = np.array([1 / unit, 1 / unit, unit, 1]), np.array([0, 0, origin, 0])

    def converted(values):
        return (origins + units * values).tolist()

    names = ["before", "after", "when", "x0"]
    ends = zip(converted([0.01, 0.01, 1, 1]), converted([5, 5, 8, 50]), strict=True)
    model = recon.Model(
        {"x": "-where(t < when, before, after)*x"},
        dict(zip(names, converted([0.2, 0.4, 4.7, 6]), strict=True)),
        initial={"x": "x0"},
        bounds=dict(zip(names, ends, strict=True)) if route == "trajectory" else None,
    )
    options = WITHIN_BOUNDS if route == "trajectory" else {"process_noise": 0}
    fit = recon.fit(model, series(origin + unit * TIMES, x=x), **options)
    assert_fit_agrees(fit, reference, route, units, origins)


def test_a_parameter_that_is_zero_is_identified_from_any_guess():
    """The samples hold no trace of c, so its estimate is 0 and far below its error."""

    def curve(p):
        k, c, x0 = p
        return c / k + (x0 - c / k) * np.exp(-k * TIMES)

    truth = [0.6, 0, 4]
    scatter = 0.03 * noise(28)
    rough = least_squares(lambda p: curve(p) - curve(truth) - scatter, truth)
    left_over = curve(truth) + scatter - curve(rough.values)
    x = curve(truth) + left_over
    reference = least_squares(lambda p: curve(p) - x, truth)
    model, data = recon.Model({"x": "c - k*x"}, {"k": 1, "c": 1}), series(TIMES, x=x)
    first = recon.fit(model, data, process_noise=0)
    for fit in (first, recon.fit(model, data, process_noise=0, start=first)):
        assert fit.unidentifiable == []
        assert_fit_agrees(fit, reference, "general")


def test_a_shared_parameter_leaves_each_sensor_its_own_noise():
    levels = np.array([0.02, 0.5, 0.02])
    x = 6 * np.exp(-0.4 * TIMES)[:, None] + levels * noise(28, 3)
    model = LINKED.replace(shared=["k"])
    fit = recon.fit(model, series(TIMES, x=x), graph=np.zeros((3, 3)), process_noise=0)
    found = fit.measurement_noise["x"].values
    assert fit.converged, fit.message
    assert_allclose(np.log(found / levels), 0, atol=np.log(2))

    def residuals(p):
        return np.ravel((p[1:] * np.exp(-p[0] * TIMES)[:, None] - x) / found)

    # The two good sensors decide.
    reference = least_squares(residuals, [0.4, 6, 6, 6], sigma=1)
    assert_agrees([float(fit.parameters["k"])], [float(fit.stderr["k"])], reference)


@pytest.mark.parametrize("count", [3, 13])
def test_a_shared_prior_counts_once(count):
    """Idle states give 13 runs of 13 nodes over 1,500 first states: too many to fit as one."""
    idle = [f"idle{k}" for k in range(8)]
    times = np.array([0, 2.0])
    x = 6 * np.exp(-0.4 * times)[:, None] + 0.3 * noise(count, 2, count)
    model = LINKED.replace(
        equations={"x": "-k*x"} | dict.fromkeys(idle, "0"),
        parameters={"k": 0.4},
        shared=["k"],
        priors={"k": stats.norm(0.402, 0.001)},
        initial={"x": 6} | dict.fromkeys(idle, 1),
    )
    runs, graph = [series(times, x=run) for run in x], np.zeros((count, count))
    fit = recon.fit(model, runs, graph=graph, process_noise=0, measurement_noise=0.3)

    def residuals(p):
        misses = 6 * np.exp(-p[0] * times)[:, None] - x
        return np.r_[misses.ravel() / 0.3, (p[0] - 0.402) / 0.001]

    reference = least_squares(residuals, [0.4], sigma=1)
    assert_agrees([float(fit.parameters["k"])], [float(fit.stderr["k"])], reference)


# Every link is real and far above its error, so that a prior on the links has nothing to move.
TRIANGLE = np.array([[-0.9, -0.3, 0.4], [0.6, -0.5, 0.3], [0.35, -0.5, -0.7]])
TRIANGLE_TIMES = np.linspace(0, 4, 12)
FIRSTS = np.array([[3.0, 0, -1], [-1, 3, 0], [0, -1, 3]])


def relaxations(matrix, firsts):
    """Of x' = matrix x, over (run, time, node)."""
    return np.einsum("tij,rj->rti", linalg.expm(matrix * TRIANGLE_TIMES[:, None, None]), firsts)


def triangle_samples():
    """36 of each node, for its two candidate links."""
    return relaxations(TRIANGLE, FIRSTS) + 0.03 * noise(3, 12, 3)


def triangle_runs(x):
    return [series(TRIANGLE_TIMES, x=run) for run in x]


@cache
def triangle():
    """The fit, and SciPy's of the matrix by rows: its diagonal is -k, and the rest the links."""
    x = triangle_samples()
    fit = recon.fit(LINKED, triangle_runs(x), process_noise=0, measurement_noise=0.03)

    def residuals(p):
        return np.ravel(relaxations(*p.reshape(2, 3, 3)) - x)

    return fit, least_squares(residuals, np.ravel([TRIANGLE, FIRSTS]), sigma=0.03)


def test_a_linear_network_without_process_noise():
    fit, reference = triangle()
    assert fit.converged, fit.message
    assert (fit.process_noise["x"] == 0).all()
    matrix = fit.coupling.values - np.diag(fit.parameters["k"].values)
    errors = fit.coupling_stderr.values + np.diag(fit.stderr["k"].values)
    distance = (matrix.ravel() - reference.values[:9]) / reference.errors[:9]
    assert_allclose(distance, 0, atol=0.1)
    # The joint filter widens the errors of links by 5%, since its prior is uncertain.
    assert_allclose(errors.ravel(), reference.errors[:9], rtol=0.1)
    assert fit.route[0] == "joint"


def test_spaces_do_not_choose_the_route():
    model = LINKED.replace(equations={"x": "-k*x" + " " * 2000})
    fit = recon.fit(model, triangle_runs(triangle_samples()))
    assert fit.converged, fit.message
    assert len(fit.graph().edges) == 6
    assert_allclose(fit.coupling, TRIANGLE - np.diag(TRIANGLE.diagonal()), atol=0.1)
    assert fit.route[0] == "joint"


def test_the_joint_filter_judges_each_node():
    """The last node is white noise, and the others a closed pair."""
    pair = np.array([[-0.9, 0.4, 0], [0.6, -0.5, 0], [0, 0, 0]])
    x = relaxations(pair, FIRSTS * [1, 1, 0]) + [0, 0, 1] + 0.05 * noise(3, 12, 3)
    fit = recon.fit(LINKED, triangle_runs(x))
    assert not fit.converged
    assert [f.nodes for f in fit.findings if f.code == "explains_little"] == [(2,)]
    assert fit.route[0] == "joint"


@cache
def with_offsets(setting):
    """Two parameters at each of two nodes."""
    made = job(setting, SEED, equations={"x": "g*u - k*x + c"}, truth={"c": np.array([0.5, 1])})
    fit = made.fit()
    assert fit.converged, fit.message
    return made, fit


@pytest.mark.parametrize("setting", ["unlinked", "network", "joint"])
def test_the_covariance_of_a_network(setting):
    _, fit = with_offsets(setting)
    assert fit.covariance is not None
    assert fit.covariance.dims == ("node", "parameter", "other")
    for name in ("k", "c"):
        variance = fit.covariance.sel(parameter=name, other=name)
        assert_allclose(variance, fit.stderr[name] ** 2, rtol=1e-6)
    for block in fit.covariance.values:
        assert_allclose(block, block.T)
        assert (np.linalg.eigvalsh(block) > 0).all()


def test_the_covariance_and_intervals_of_unlinked_nodes():
    """Without links, each node has the answer of its own least squares."""
    x = [6, 3] * np.exp(-np.outer(TIMES, [0.4, 0.7])) + 0.1 * noise(28, 2)
    model = LINKED.replace(parameters={"k": 1, "x0": 4}, initial={"x": "x0"})
    options = {"graph": np.zeros((2, 2)), "process_noise": 0, "measurement_noise": 0.1}
    fit = recon.fit(model, series(TIMES, x=x), **options)
    intervals = fit.intervals()
    for node, y in enumerate(x.T):
        best = least_squares(lambda p, y=y: p[1] * np.exp(-p[0] * TIMES) - y, [0.5, 4], sigma=0.1)
        assert_allclose(fit.covariance.sel(node=node), best.covariance, rtol=0.1)
        ends = profile_of_rate(y, best)
        assert_allclose(intervals.loc[f"k[{node}]"], ends, atol=0.15 * best.errors[0])


def profile_of_rate(y, best):
    """The 95% interval of a decay's rate under noise of 0.1."""

    def deviance(k):
        shape = np.exp(-k * TIMES)
        return (y @ y - (y @ shape) ** 2 / (shape @ shape)) / 0.1**2

    k, reach = best.values[0], 4 * best.errors[0]
    limit = deviance(k) + special.chdtri(1, 0.05)
    return [optimize.brentq(lambda v: deviance(v) - limit, k, k + d) for d in (-reach, reach)]


def test_the_intervals_of_a_linear_network():
    fit, reference = triangle()
    diagonal = [0, 4, 8]
    k, errors = -reference.values[diagonal], reference.errors[diagonal]
    ends = (fit.intervals().to_numpy() - k[:, None]) / errors[:, None]
    # The likelihood is nearly a parabola.
    assert_allclose(ends, [[-1.96, 1.96]] * 3, atol=0.25)


@pytest.mark.parametrize("setting", ["unlinked", "network", "joint"])
def test_a_saved_network_keeps_its_covariance_and_intervals(setting, tmp_path):
    _, fit = with_offsets(setting)
    intervals, table = fit.intervals(), fit.table()
    assert intervals.index.equals(table.index)
    assert list(intervals.columns) == ["low", "high"]
    ends = intervals.sub(table["estimate"], axis=0).div(table["stderr"], axis=0)
    # Noise levels from 28 samples leave tails heavier than a normal's.
    assert_allclose(ends, [[-2, 2]] * 4, atol=0.7)

    fit.save(tmp_path / "fit.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    assert loaded.route == fit.route
    assert loaded.covariance.equals(fit.covariance)
    assert loaded.intervals().index.equals(table.index)
    assert_allclose(loaded.intervals(), intervals, rtol=1e-6)


OMEGA = np.array([4.0, 1.5, 8, 11])
STAR = 0.35 * np.array([[0, 1, 1, 1], [1, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0]])


def leaves(seed, phases=None):
    """Three oscillators around a hub that nobody measured."""
    run = recon.simulate(
        PHASES,
        np.arange(500) * 0.03,
        parameters={"omega": OMEGA},
        initial=phases and {"theta": phases},
        graph=STAR,
        measurement_noise=0.005,
        seed=seed,
    )
    return run.drop_sel(node=0)


def test_a_hidden_oscillator_on_any_clock():
    """Only a record near a test's threshold shows a verdict that moves, so it takes several."""
    hub_last = [1, 2, 3, 0]
    converged = 0
    for seed in range(8):
        data = leaves(seed)
        verdicts = []
        for unit, origin in [(1, 0), (3600, 0), (1e-3, 1e3)]:
            model = PHASES.replace(parameters={"omega": 1 / unit})
            on_clock = data.assign_coords(time=origin + unit * data.time)
            fit = recon.fit(model, on_clock, hidden_nodes=1, symmetric=True)
            assert fit.route[0] == "hidden"
            assert_allclose(unit * fit.parameters["omega"], OMEGA[hub_last], atol=0.02)
            assert_allclose(unit * fit.coupling, STAR[hub_last][:, hub_last], atol=0.05)
            verdicts.append(fatal_codes(fit))
        assert verdicts == [verdicts[0]] * 3
        converged += not verdicts[0]
    assert converged >= 6


@pytest.mark.parametrize("hub", [0, 1])
def test_initial_holds_for_a_hidden_node_or_the_fit_fails(hub):
    data = leaves(SEED, phases=[hub, 0, 0, 0])
    fit = recon.fit(PHASES.replace(initial={"theta": 0}), data, hidden_nodes=1, symmetric=True)
    if hub:
        assert not fit.converged and "missing_node" in [finding.code for finding in fit.findings]
    else:
        assert fit.converged
        assert_allclose(fit.states["theta"].isel(time=0), 0, atol=1e-6)
