"""Limits of detection, against likelihoods written with SciPy."""

from pathlib import Path

import numpy as np
import pytest
from routes import series
from scipy import stats
from test_noise import DECAY, LEVELS, SCIPY, TIMES, curve, drawn, maximum

import recon
from experiments import table

LOW, HIGH = 12.5, 150
WITHIN = {"k": (0.01, 100), "x0": (1, 1e4)}


def log_likelihood(distribution, y, low, high):
    counts = hasattr(distribution.dist, "pmf")
    with np.errstate(all="ignore"):
        exact = distribution.logpmf(y) if counts else distribution.logpdf(y)
        above = distribution.logsf(high - counts)
    return np.select([y <= low, y >= high], [distribution.logcdf(low), above], exact).sum()


@pytest.mark.parametrize("bounds", [None, WITHIN], ids=["general", "trajectory"])
@pytest.mark.parametrize("family", SCIPY)
def test_the_estimate_is_the_maximum_of_scipys_likelihood(family, bounds):
    y = drawn(family, seed=1)
    model = DECAY.replace(noise={"x": family}, censored={"x": (LOW, HIGH)}, bounds=bounds)
    reported = np.where(y <= LOW, 0, y)  # as laboratories write it
    fit = recon.fit(model, table(TIMES, x=reported), process_noise=0 if bounds else None)
    level = float(fit.measurement_noise.x)

    def function(k, x0, level=level):
        return log_likelihood(SCIPY[family](curve(k, x0), level), y, LOW, HIGH)

    best = maximum(function, [0.6, 200])
    assert fit.converged and fit.process_noise.x == 0 and fit.outliers.empty
    assert (abs(fit.table().estimate - best.x) < 0.02 * fit.table().stderr).all()
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=2e-3)
    if LEVELS[family]:  # the restricted likelihood allows for the two parameters
        assert level == pytest.approx(maximum(function, [0.6, 200, level]).x[2], rel=0.12)
    for name, ends in fit.intervals().iterrows():
        for end in ends:
            held = (lambda x0, k=end: function(k, x0)), (lambda k, x0=end: function(k, x0))
            other = maximum(held[name == "x0"], [best.x[int(name == "k")]])
            assert 3.8 < 2 * (other.fun - best.fun) < 5


def test_a_limit_may_be_a_column_and_change_the_answer():
    y = drawn("normal", seed=2)
    limit = np.where(np.arange(60) % 2, 40, np.nan)
    data = table(TIMES, x=np.fmax(y, limit), lod=limit)
    fit = recon.fit(DECAY.replace(censored={"x": ("lod", None)}), data, measurement_noise=3)
    best = maximum(
        lambda *p: log_likelihood(stats.norm(curve(*p), 3), y, limit, np.inf), [0.6, 200]
    )
    np.testing.assert_allclose(fit.table().estimate, best.x, rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert (fit.predict([0, 8]).x[1] < 5) and "lod" in fit.data


def test_with_process_noise_it_is_near_the_exact_likelihood():
    """That of a filter on a fine grid, where recon's keeps only a mean and a variance."""
    model = recon.Model({"x": "-k*x"}, {"k": 1}, initial={"x": 1}, censored={"x": (-0.2, None)})
    noise = {"process_noise": 0.25, "measurement_noise": 0.2}
    run = recon.simulate(model, np.arange(600) * 0.25, seed=0, **noise)
    grid = np.linspace(-3, 3, 241)

    def exact(k):
        decay = np.exp(-0.25 * k)
        step = stats.norm(decay * grid, np.sqrt(0.25 / k * (1 - decay**2))).pdf(grid[:, None])
        belief, total = 1.0 * np.isclose(grid, 1), 0.0
        for y in run.x.values:
            belief = belief * (stats.norm.cdf if y <= -0.2 else stats.norm.pdf)(y, grid, 0.2)
            total += np.log(belief.sum())
            belief = step @ belief / belief.sum() * (grid[1] - grid[0])
        return total

    fit = recon.fit(model.replace(parameters={"k": 3}), run, **noise)
    (k, stderr), near = fit.table().values[0], np.array([-1, 0, 1])
    parabola = np.polyfit(near, [exact(k + stderr * change) for change in near], 2)
    assert fit.converged and (run.x == -0.2).mean() > 0.25
    assert abs(parabola[1]) < 0.25 and -2 * parabola[0] == pytest.approx(1, rel=0.35)
    assert fit.log_likelihood == pytest.approx(parabola[2], abs=1.5)


def test_simulate_clips():
    model = DECAY.replace(censored={"x": ("lod", 50)})
    run = recon.simulate(model, TIMES, inputs={"lod": 1 + TIMES})
    np.testing.assert_allclose(run.x, np.clip(curve(1, 100), 1 + TIMES, 50), rtol=1e-7)


def test_a_variable_that_is_never_detected_still_says_so():
    model = recon.Model(
        {"x": "-(k + e)*x", "y": "e*x"}, {"k": 1, "e": 1}, initial={"x": 1, "y": 0},
        bounds={"e": (0, None)}, censored={"y": (0.05, None)},
    )  # fmt: skip
    x = np.exp(-TIMES) + np.random.default_rng(0).normal(0, 0.01, 60)
    fit = recon.fit(model, series(TIMES, x=x, y=0 * x), measurement_noise=0.01)
    assert fit.converged and fit.parameters.e < 0.05


def test_a_file_of_format_5(tmp_path):
    fit = recon.load(Path(__file__).parent / "files" / "format5_fit.nc")
    assert fit.model.censored == {"x": ("lod", 150)} and fit.route[0] == "general"
    low, high = fit.intervals().loc["k"]
    assert low < fit.parameters.k < high < low + 5 * fit.stderr.k
    fit.save(tmp_path / "again.nc")
    assert recon.load(tmp_path / "again.nc").model == fit.model


@pytest.mark.parametrize(
    ("censored", "message"),
    [
        ({"y": (0, 1)}, "'y'"),
        ({"x": 0.1}, r"must be \(low, high\)"),
        ({"x": "ab"}, r"must be \(low, high\)"),
        ({"x": (2, 1)}, "low < high"),
        ({"x": (np.nan, 1)}, "`censored`"),
        ({"x": ("k", None)}, "'k' is neither"),
        ({"x": ("absent", None)}, "'absent', which the data lacks"),
        ({"x": ("lod", 3)}, "is 5 in run 0 at time 0, but it must lie under the upper"),
    ],
)
def test_bad_limits(censored, message):
    with pytest.raises((ValueError, TypeError), match=message):
        recon.fit(DECAY.replace(censored=censored), table(TIMES, x=curve(1, 9), lod=5))


@pytest.mark.parametrize("limits", [(2.2, None), (None, 20.3)])
def test_samples_in_single_precision_are_at_their_limit(limits):
    times = np.linspace(0, 10, 30)
    model = recon.Model({"x": "-k*x"}, {"k": 0.5}, censored={"x": limits})
    run = recon.simulate(model, times, initial={"x": 30}, measurement_noise=0.3, seed=0)
    double, single = (recon.fit(model, run.astype(kind)) for kind in (float, np.float32))
    assert single.log_likelihood == pytest.approx(double.log_likelihood, abs=1e-3)


def test_an_array_of_limits_is_refused():
    with pytest.raises(TypeError, match="must be \\(low, high\\)"):
        DECAY.replace(censored={"x": (np.ones(3), None)})
