"""`sample` and `predict(draws=...)`, against quadratures and closed forms."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from routes import series
from scipy import linalg, stats

import recon
from recon.methods.study.proposal import Proposal

pytestmark = pytest.mark.filterwarnings("error::recon.ConvergenceWarning")
SHARES = [0.05, 0.25, 0.5, 0.75, 0.95]
DECAY = recon.Model({"x": "-k*x"}, {"k": 1}, initial={"x": 1}, initial_time=0)
T = np.array([0.5, 1, 2, 3, 4])
X = np.array([0.62, 0.21, 0.25, -0.1, 0.12])


def assert_drawn_from(draws, grid, density, tolerance=0.035):
    shares = np.cumsum(density) / density.sum()
    assert_allclose(np.interp(np.quantile(draws, SHARES), grid, shares), SHARES, atol=tolerance)


@pytest.fixture(scope="module")
def skewed():
    model = DECAY.replace(bounds={"k": (0, 6)})
    fit = recon.fit(model, series(T, x=X), measurement_noise=0.15, process_noise=0)
    return fit, fit.sample()


def test_a_skewed_posterior_is_that_of_a_quadrature(skewed):
    k = np.linspace(0, 6, 4000)
    density = stats.norm.pdf(X, np.exp(-np.outer(k, T)), 0.15).prod(axis=1)
    assert stats.skew(skewed[1]["k"], axis=None) > 1
    assert_drawn_from(skewed[1]["k"], k, density)


def test_counts_with_a_prior():
    prior = stats.lognorm(0.5, scale=2)
    counts = np.array([17, 6, 3, 0, 1])
    model = DECAY.replace(initial={"x": 30}, noise="poisson", priors={"k": prior})
    samples = recon.fit(model, series(T, x=counts), process_noise=0).sample()
    k = np.linspace(0.01, 6, 4000)
    density = stats.poisson.pmf(counts, 30 * np.exp(-np.outer(k, T))).prod(axis=1) * prior.pdf(k)
    assert_drawn_from(samples["k"], k, density)


def test_a_line_with_unknown_noise_is_students():
    t = np.arange(9.0)
    x = 1 + 0.5 * t + np.random.default_rng(0).normal(0, 0.3, 9)
    fit = recon.fit(recon.Model({"x": "a"}, {"a": 1}), series(t, x=x), process_noise=0)
    samples = fit.sample()
    line = stats.linregress(t, x)
    slope = stats.t(7, line.slope, line.stderr)
    assert_allclose(slope.cdf(samples["a"].quantile(SHARES)), SHARES, atol=0.035)
    squares = np.sum((x - line.intercept - line.slope * t) ** 2)
    noise = samples["measurement_noise.x"].quantile(SHARES)
    assert_allclose(stats.chi2(7).sf(squares / noise**2), SHARES, atol=0.035)

    new = fit.predict([12], draws=samples, measured=True)["x"]
    spread = np.sqrt(squares / 7 * (1 + 1 / 9 + 64 / 60))
    band = stats.t(7, line.intercept + 12 * line.slope, spread)
    assert_allclose(band.cdf(new.quantile(SHARES)), SHARES, atol=0.035)


def test_a_noise_that_is_given_too_small_widens_it_as_the_error_bar():
    data = recon.simulate(DECAY, np.linspace(0.1, 4, 40), measurement_noise=0.02, seed=0)
    fit = recon.fit(DECAY, data, measurement_noise=0.005, process_noise=0)
    assert float(fit.sample()["k"].std()) == pytest.approx(float(fit.stderr["k"]), rel=0.1)


@pytest.mark.parametrize("samples", [1500, 4000])
def test_chaos(samples):
    truth = {"a": 10, "r": 28, "b": 2.6}
    model = recon.systems.lorenz()
    run = recon.simulate(model, np.arange(samples) * 0.01, parameters=truth)[["x"]]
    fit = recon.fit(model, run + np.random.default_rng(0).normal(0, 0.4, samples))
    assert_allclose(fit.sample().std().to_dataarray(), fit.stderr.to_dataarray(), rtol=0.15)


def test_rough_samples_of_many_cycles_are_not_linearised():
    rates = {"H": "(a - b*L)*H", "L": "(d*H - c)*L"}
    model = recon.Model(rates, {"a": 1, "b": 0.5, "c": 1, "d": 0.3}, noise="lognormal")
    times = np.arange(40) * 1.3
    data = recon.simulate(model, times, initial={"H": 8, "L": 1}, measurement_noise=0.3, seed=1)
    fit = recon.fit(model, data, process_noise=0)
    assert_allclose(fit.sample().std().to_dataarray(), fit.stderr.to_dataarray(), rtol=0.1)


@given(st.integers(0, 1000), st.integers(1, 4), st.sampled_from([0.2, 1.5]))
@settings(max_examples=12)
def test_a_proposal_keeps_any_distribution(seed, size, length):
    rng = np.random.default_rng(seed)
    roots = [np.tril(rng.uniform(0.3, 1.5, (size, size))) for _ in range(3)]
    proposal = Proposal.of([1, 2, 3], rng.normal(size=(3, size)), roots, length)
    random = np.random.RandomState(seed)
    points = rng.standard_normal((10_000, size))
    moved = 0
    for _ in range(8):
        new, ratio = proposal(points, random)
        taken = np.log(rng.random(len(new))) < ratio + np.sum(points**2 - new**2, axis=1) / 2
        points[taken] = new[taken]
        moved += taken.mean()
    assert moved > 0.5
    assert_allclose([points.mean(axis=0), points.std(axis=0) - 1], 0, atol=0.04)


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz")
def test_arviz_reads_it(skewed):
    import arviz

    samples = skewed[1]
    assert dict(samples["k"].sizes) == {"chain": 8, "draw": 1000} and [*samples] == ["k"]
    summary = arviz.summary(arviz.InferenceData(posterior=samples), round_to="none")
    assert summary.loc["k", "mean"] == pytest.approx(float(samples["k"].mean()))
    assert summary.loc["k", "r_hat"] < 1.02 and summary.loc["k", "ess_bulk"] > 500


def test_the_seed_decides_and_saving_changes_nothing(skewed, tmp_path):
    fit, samples = skewed
    fit.save(tmp_path / "fit.nc")
    samples.to_netcdf(tmp_path / "samples.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    assert loaded.sample().identical(samples) and not fit.sample(seed=1).equals(samples)
    few = xr.load_dataset(tmp_path / "samples.nc").isel(draw=slice(5))
    first, again, other = (loaded.predict([5], draws=few, measured=True, seed=s) for s in (0, 0, 1))
    assert first.sizes["draw"] == 40 and first.equals(again) and not first.equals(other)
    assert_allclose(
        fit.predict([5], draws=few)["x"][:, 0], np.exp(-5 * few["k"].values.flat[:]), 1e-3
    )


def test_short_chains_warn(skewed):
    with pytest.warns(
        recon.ConvergenceWarning, match="short for their autocorrelation time in 'k'"
    ):
        skewed[0].sample(20)


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (DECAY.replace(equations={"x": "-a*b*x"}, parameters={"a": 1, "b": 1}), "'a', 'b'"),
        (DECAY.replace(equations={"x": "-k*x", "gone": "k*x"}), "'initial.gone'"),
        (DECAY, "'k'"),  # so noisy that any fast decay will do
    ],
)
def test_an_improper_posterior_warns(model, named):
    noise = 0.4 if model is DECAY else 0.15
    with pytest.warns(recon.ConvergenceWarning) as caught:
        recon.fit(model, series(T, x=X), measurement_noise=noise, process_noise=0).sample()
    assert f"improper in {named}" in str(caught[-1].message)


def test_bounds_that_outweigh_the_data_warn():
    model = DECAY.replace(bounds={"k": (0, 1e7)})
    fit = recon.fit(model, series(T, x=X), measurement_noise=0.15, process_noise=0)
    with pytest.warns(recon.ConvergenceWarning, match="drift far from the estimate of 'k'"):
        fit.sample()


def test_bounds_on_one_factor_make_the_other_proper():
    model = DECAY.replace(
        equations={"x": "-a*b*x"}, parameters={"a": 1, "b": 1}, bounds={"b": (0.5, 2)}
    )
    data = recon.simulate(DECAY, T, measurement_noise=0.02, seed=0)
    samples = recon.fit(model, data, measurement_noise=0.02, process_noise=0).sample()
    b = np.linspace(0.5, 2, 1000)
    assert_drawn_from(samples["b"], b, 1 / b)


SWING = np.array([[0, 1], [-2, -0.3]])


def joint_normal(times, q, first):
    """The mean and covariance of a noise-driven oscillator's states, over (time, state)."""
    block = linalg.expm(np.block([[-SWING, np.diag([0, q])], [0 * SWING, SWING.T]]) * times[1])
    step = block[2:, 2:].T
    lift = np.zeros((len(times), 2, len(times), 2))
    for k, j in zip(*np.tril_indices(len(times)), strict=True):
        lift[k, :, j] = np.linalg.matrix_power(step, k - j)
    lift = lift.reshape(2 * len(times), -1)
    kicks = np.kron(np.diag(times > 0), step @ block[:2, 2:])
    return lift[:, :2] @ first, lift @ kicks @ lift.T


@pytest.mark.parametrize("start", [20, 39, 43])
def test_a_noise_driven_forecast_is_the_closed_form(start):
    """From within the record, its end and beyond: a joint normal, given the samples."""
    model = recon.Model({"x": "v", "v": "-2*x - 0.3*v"}, initial={"x": 1, "v": 0})
    times = np.arange(50) * 0.4
    noise = {"process_noise": {"x": 0, "v": 0.05}, "measurement_noise": {"x": 0.3}}
    data = recon.simulate(model, times[:40], seed=1, **noise)[["x"]]
    fit = recon.fit(model, data, **noise)
    mean, covariance = joint_normal(times, 0.1, np.array([1, 0]))
    seen = 2 * np.arange(40)
    gain = covariance[:, seen] @ np.linalg.inv(covariance[seen][:, seen] + 0.09 * np.eye(40))
    now = slice(2 * start, 2 * start + 2)
    mean = (mean + gain @ (data["x"].values - mean[seen]))[now]
    covariance = (covariance - gain @ covariance[seen])[now, now]
    ahead = times[start : start + 6]
    free_mean, free = joint_normal(times[:6], 0.1, mean)
    lift = np.vstack([linalg.expm(SWING * t) for t in times[:6]])
    expected = free + lift @ covariance @ lift.T + np.diag([0.09, 0] * 6)
    drawn = fit.predict(ahead, draws=6000, measured=True).to_dataarray()
    drawn = drawn.transpose("draw", "time", "variable").values.reshape(6000, -1)
    spread = np.sqrt(expected.diagonal())
    assert_allclose((drawn.mean(axis=0) - free_mean) / spread, 0, atol=0.05)
    assert_allclose((np.cov(drawn.T) - expected) / np.outer(spread, spread), 0, atol=0.07)


DOSED = recon.Model(
    {"c": "dose/V - k*c", "out": "k*c*F"},
    {"k": 0.3, "V": 2},
    constants={"F": 1},
    inputs={"dose": "impulse"},
    outputs={"urine": "increment(out)"},
    initial={"c": 0, "out": 0},
    per_run=["V"],
)


@pytest.fixture(scope="module")
def dosed():
    runs = {
        label: recon.simulate(
            DOSED.replace(constants={"F": F}), np.arange(13.0), parameters={"V": V},
            inputs={"dose": {0: 10, 6: 5}}, measurement_noise=0.05, seed=V,
        )[["c", "urine", "dose"]].assign(F=F)
        for label, V, F in (("a", 2, 1), ("b", 3, 0.5))
    }  # fmt: skip
    fit = recon.fit(DOSED, runs, process_noise=0)
    return fit, fit.sample()


@pytest.mark.parametrize("times", [[0, 1, 7], [4, 8], [4.5, 5], [12, 14], [15, 20]])
@pytest.mark.parametrize(
    "options", [{}, {"inputs": {"dose": {2: 3, 13: 4}}}, {"initial": {"c": 7}}, {"label": "b"}]
)
def test_a_draw_at_the_estimate_is_the_plain_forecast(dosed, times, options):
    fit, samples = dosed
    at_best = samples.isel(draw=[0], chain=0).assign(fit.parameters.expand_dims("draw"))
    plain = fit.predict(times, **options)
    drawn = fit.predict(times, draws=at_best, **options).squeeze("draw", drop=True)
    xr.testing.assert_allclose(drawn, plain, atol=1e-3)


def test_runs_keep_their_labels(dosed):
    fit, samples = dosed
    assert samples["V"].dims == ("chain", "draw", "run")
    assert float(samples["V"].sel(label="b").mean()) == pytest.approx(3, rel=0.02)
    few = samples.isel(draw=slice(2))
    forecast = fit.predict([1], label="b", draws=few)
    assert fit.predict([1], label="b", draws=few.isel(run=[1, 0])).equals(forecast)
    with pytest.raises(ValueError, match="must keep every run"):
        fit.predict([1], label="b", draws=few.sel(label="a"))
    with pytest.raises(ValueError, match="forecast of run 'b'"):
        fit.plot(draws=forecast)


def test_measured_draws_follow_the_family_and_the_limits():
    model = DECAY.replace(noise="lognormal", censored={"x": (0.05, None)})
    data = recon.simulate(model, np.linspace(0.2, 4, 30), measurement_noise=0.2, seed=0)
    fit = recon.fit(model, data, measurement_noise=0.2, process_noise=0)
    x = fit.predict([0.2, 6], draws=2000, measured=True)["x"]
    assert float(np.log(x[:, 0]).std()) == pytest.approx(0.2, rel=0.05) and (x[:, 1] == 0.05).all()


def test_a_draw_that_blows_up_is_nan():
    model = recon.Model({"x": "k*x^2"}, {"k": 0.1}, initial={"x": 1})
    data = recon.simulate(model, np.arange(5.0), measurement_noise=0.05, seed=0)
    fit = recon.fit(model, data, process_noise=0, measurement_noise=0.05)
    few = fit.sample().isel(draw=slice(10))
    end = 0.99 / float(fit.parameters["k"])
    with pytest.warns(recon.ConvergenceWarning, match="of 80 draws could not be run.*'x' blew up"):
        x = fit.predict([4, end], draws=few)["x"]
    assert_allclose(x[:, 1].isnull(), few["k"].values.ravel() * end > 1)


def test_plot_draws_the_band(skewed):
    fit, samples = skewed
    forecast = fit.predict([4, 5, 6], draws=samples.isel(draw=slice(20)), measured=True)
    ax = fit.plot(draws=forecast, level=0.8).axes[0]
    (band,) = (own for own in ax.collections if own.get_label() == "its 80% band")
    ends = forecast["x"].quantile([0.1, 0.9], "draw").values
    assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(ends))
    assert "its 90% band" in fit.plot(draws=20).axes[0].get_legend_handles_labels()[1]
    with pytest.raises(ValueError, match="give `draws` to `predict`"):
        fit.plot(draws=fit.predict([4, 5]))


def test_bad_draws(skewed, dosed):
    fit, samples = skewed
    for options, kind, words in [
        ({"measured": True}, ValueError, "give those too"),
        ({"draws": 0}, ValueError, "at least 1"),
        ({"draws": 2.5}, TypeError, "whole number"),
        ({"draws": 10**12}, ValueError, "GB of memory"),
        ({"draws": samples.drop_vars("k")}, ValueError, "lacks 'k'"),
        ({"draws": samples.isel(draw=[])}, ValueError, "holds no draws"),
        ({"draws": dosed[1]}, ValueError, "another fit"),
    ]:
        with pytest.raises(kind, match=words):
            fit.predict([5], **options)
    with pytest.raises(ValueError, match="GB of memory"):
        fit.sample(10**12)


def test_too_many_unknowns_are_refused():
    model = recon.Model({"x": "-k*x"}, {"k": 1})
    runs = [recon.simulate(model, T, measurement_noise=0.01, seed=seed) for seed in range(200)]
    with pytest.raises(ValueError, match="202 unknowns.*the limit is 200"):
        recon.fit(model, runs, process_noise=0).sample()


@pytest.mark.skipif(sys.platform == "win32", reason="no signals")
def test_it_shows_progress_and_stops_on_ctrl_c():
    script = """
import recon
model = recon.Model({"x": "-k*x"}, {"k": 1})
data = recon.simulate(model, range(9), measurement_noise=0.01, seed=0)
recon.fit(model, data, progress=False).sample(10**6)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, text=True
    ) as child:
        assert any(line.startswith("sample: ") for line in child.stderr)
        time.sleep(0.1)
        child.send_signal(signal.SIGINT)
        said = child.communicate(timeout=60)[1]
    assert said.strip().endswith("KeyboardInterrupt") and said.count("Traceback") == 1
