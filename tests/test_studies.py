"""`derive`, `validate`, `compare` and `worth_measuring`; and every call on every route."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import KINDS, of_kind
from numpy.testing import assert_allclose
from routes import SETTINGS, job, series
from scipy import optimize, special, stats

import recon

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
T = np.array([0, 0.5, 1, 2, 4, 6, 9, 12, 18])
ABSORBED = recon.Model(
    {"gut": "-ka*gut", "c": "ka*gut/V - ke*c"},
    {"ka": 1.2, "ke": 0.2, "V": 30},
    define={"clearance": "ke*V"},
    constants={"dose": 100},
    initial={"gut": "dose", "c": 0},
    bounds={"ka": (0.4, None), "ke": (0, 0.4)},
)
DECAY = recon.Model({"x": "-k*x"}, {"k": 0.3})
SWING = recon.Model({"x": "v", "v": "-k*x - c*v"}, {"k": 2, "c": 0.3})


def absorbed(ka, ke, V):
    return 100 * ka / V / (ka - ke) * (np.exp(-ke * T) - np.exp(-ka * T))


@pytest.fixture(scope="module")
def drug():
    data = recon.simulate(ABSORBED, T, measurement_noise=0.1, seed=0)[["c"]]
    return recon.fit(ABSORBED, data, measurement_noise=0.1, process_noise=0)


@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize("level", [0.95, 0.68])
def test_an_interval_is_that_of_a_profile(drug, level, boxed):
    if boxed:
        model = ABSORBED.replace(bounds={"ka": (0.4, 20), "ke": (0.01, 0.4), "V": (1, 100)})
        drug = recon.fit(model, drug.data, measurement_noise=0.1, process_noise=0)
        assert drug.route[0] == "trajectory"
    ka, ke, V = best = drug.table()["estimate"].values

    def rise(area):
        def residuals(p):
            return (absorbed(*p, 100 / area / p[1]) - drug.data["c"].values) / 0.1

        return 2 * optimize.least_squares(residuals, best[:2], xtol=1e-12).cost

    area = 100 / ke / V
    limit = rise(area) + stats.chi2(1).ppf(level)
    ends = [optimize.brentq(lambda a: rise(a) - limit, area, area * f) for f in (0.6, 1.7)]
    slope = np.array([0, -area / ke, -area / V])
    found = drug.derive({"area": "dose/clearance", "its log": "log(area)"}, level)
    assert_allclose(
        found.loc["area"], [area, (slope @ drug.covariance.values @ slope) ** 0.5, *ends], 2e-3
    )
    assert_allclose(found.loc["its log", ["low", "high"]], np.log(ends), atol=2e-3)


@given(st.integers(0, 1000), st.floats(-2, 2), st.floats(0.2, 2))
@settings(max_examples=15)
def test_a_ratio_has_fiellers_interval(seed, a, b):
    t = np.arange(12) / 2
    x = a * t + b * t**2 / 2 + np.random.default_rng(seed).uniform(-0.1, 0.1, 12)
    model = recon.Model({"x": "a + b*t"}, {"a": 1, "b": 1}, initial={"x": 0})
    fit = recon.fit(model, series(t, x=x), process_noise=0, measurement_noise=0.1)
    design = np.c_[t, t**2 / 2]
    best = np.linalg.lstsq(design, x)[0]
    form = np.outer(best, best) - 3.8415 * 0.01 * np.linalg.inv(design.T @ design)
    ends = np.sort(np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]]))
    assert_allclose(fit.derive({"ratio": "a/b"}).values[0, 2:], ends, atol=2e-3 * np.ptp(ends))


def test_a_parameter_alone_has_its_own_row_of_intervals(drug):
    found = drug.derive({name: name for name in ABSORBED.parameters})
    assert_allclose(found, drug.table().join(drug.intervals()), rtol=2e-3)
    assert drug.derive({"half": "dose/2"}).values.tolist() == [[50, 0, 50, 50]]


def test_a_combination_can_be_sharp_where_its_parameters_are_open():
    data = recon.simulate(DECAY, T, measurement_noise=0.02, seed=0)
    split = recon.fit(recon.Model({"x": "-a*b*x"}, {"a": 1, "b": 1}), data, measurement_noise=0.02)
    found = split.derive({"k": "a*b", "ratio": "a/b", "nearly": "a*b^1.01", "sum": "a + b"})
    assert_allclose(
        found.loc["k"],
        recon.fit(DECAY, data, measurement_noise=0.02).derive({"k": "k"}).loc["k"],
        rtol=0.02,
    )
    assert found.loc["ratio"].tolist()[1:] == [np.inf, -np.inf, np.inf]
    assert np.isinf(found.loc[["nearly", "sum"], ["stderr", "high"]]).all(axis=None)


@pytest.mark.parametrize("seed", range(6))
def test_an_end_may_be_a_bound_or_open(seed):
    model = recon.Model({"x": "c - k*x"}, {"k": 0.5, "c": 0.1}, bounds={"c": (0, None)})
    data = recon.simulate(model, T, parameters={"c": 0}, measurement_noise=0.02, seed=seed)
    fit = recon.fit(model, data, process_noise=0, measurement_noise=0.02)
    ends = fit.intervals().loc["c"].values
    pole = f"1/(k - {float(fit.parameters['k'] - fit.stderr['k'])})"
    quantities = {"twice": "2*c", "root": "sqrt(c)", "floor": "max(c, 0.001)", "pole": pole}
    found = fit.derive(quantities)[["low", "high"]].values
    assert ends[0] == 0
    assert_allclose(found[:3], [2 * ends, ends**0.5, ends.clip(0.001)], rtol=0.01, atol=1e-9)
    assert 0 < found[3, 0] < found[3, 1] == np.inf


@pytest.mark.parametrize("seed", range(3))
def test_an_optimum_far_out_on_a_plateau(seed):
    model = recon.Model(
        {"S": "-V*S/(K + S)"}, {"V": 100, "K": 100}, initial={"S": 5}, bounds={"K": (0, None)}
    )
    t = np.linspace(0, 4, 12)
    S = 5 * np.exp(-t) + np.random.default_rng(seed).normal(0, 0.1, 12)
    fit = recon.fit(model, series(t, S=S), process_noise=0, measurement_noise=0.1)
    rate, K = np.meshgrid(np.linspace(0.85, 1.6, 1500), np.geomspace(2, 1e9, 300))
    exact = K[..., None] * special.wrightomega(
        (np.log(5 / K) + 5 / K)[..., None] - rate[..., None] * t
    )
    squares = np.sum((exact - S) ** 2, axis=-1) / 0.01
    inside = squares < squares.min() + 3.8415
    found = fit.derive({"rate": "V/K", "share": "1/(K + 1)"})
    assert_allclose(
        found.loc["rate", ["low", "high"]], [rate[inside].min(), rate[inside].max()], rtol=5e-3
    )
    assert found.loc["share", "high"] == pytest.approx(1 / (K[inside].min() + 1), rel=0.08)


@pytest.mark.parametrize("seed", range(6))
def test_a_profile_takes_another_parameter_off_its_bound(seed):
    model = recon.Model(
        {"x": "a + b*t"}, {"a": 1, "b": 0.1}, initial={"x": 0}, bounds={"b": (0, None)}
    )
    t = np.arange(9) / 2
    x = t - 0.02 * t**2 + np.random.default_rng(seed).normal(0, 0.2, 9)
    fit = recon.fit(model, series(t, x=x), process_noise=0, measurement_noise=0.2)
    a = np.linspace(0, 2, 4001)[:, None]
    b = ((x - a * t) @ t**2 / np.sum(t**4)).clip(0)[:, None]
    squares = np.sum((x - a * t - b * t**2) ** 2, axis=1) / 0.04
    ends = a[squares < squares.min() + 3.8415][[0, -1], 0]
    assert_allclose(fit.intervals().loc["a"], ends, atol=3e-3)
    assert_allclose(fit.derive({"twice": "2*a"}).values[0, 2:], 2 * ends, atol=6e-3)


def test_a_logarithm_and_a_floor_of_a_weak_parameter():
    t = np.arange(9.0)
    x = 3 * t + 0.005 * t**2
    model = recon.Model({"x": "a + b*t"}, {"a": 1, "b": 1}, initial={"x": 0})
    fit = recon.fit(model, series(t, x=x), process_noise=0, measurement_noise=0.2)
    low, high = fit.intervals().loc["b"]
    found = fit.derive({"log": "log(b)", "floor": f"max(b, {0.9 * high})"})[["low", "high"]]
    assert low < 0
    assert_allclose(found, [[-np.inf, np.log(high)], [0.9 * high, high]], rtol=5e-3)


def test_hold_outs_that_are_not_what_they_seem():
    model = recon.Model(
        {"x": "dose - k*x"}, {"k": 0.3}, inputs={"dose": "impulse"}, initial={"x": 5}
    )
    t = np.arange(24.0)
    run = recon.simulate(model, t, inputs={"dose": {15: 4}}, measurement_noise=0.05, seed=0)
    fit = recon.fit(model, run.assign(x=run["x"].where(run.time < 12)), process_noise=0)
    assert fit.validate(run[["x"]].tail(time=12)).loc["x", "rmse"] < 0.1  # the fit has the dose
    with pytest.raises(ValueError, match="'dose' is missing"):
        fit.validate({"new": run[["x"]]})
    fit = recon.fit(model, run.isel(time=slice(0, 14, 2)), process_noise=0)
    with pytest.warns(UserWarning, match="`initial` holds at its time 1, and not at 0"):
        fit.validate(run.isel(time=slice(1, 12, 2)))
    noise = {"process_noise": 0.1, "measurement_noise": 0.05}
    run = recon.simulate(DECAY, np.r_[np.arange(200), 900 + np.arange(30)] / 2, seed=0, **noise)
    with pytest.warns(UserWarning, match="cannot forecast across a long gap"):
        recon.fit(DECAY, run.head(time=200), **noise).validate(run.tail(time=30))


def test_a_switch_on_a_far_clock():
    t = 1.7e9 + np.arange(30.0)
    model = recon.Model(
        {"x": "where(t > on, 1, 0) - 0.3*x"}, {"on": t[10] + 0.3}, constants={"t0": t[0]}
    )
    fit = recon.fit(model, recon.simulate(model, t, measurement_noise=0.02, seed=0))
    found = fit.derive({"delay": "on - t0"}).loc["delay"]
    assert_allclose(found[["low", "high"]], fit.intervals().loc["on"] - t[0], atol=2e-3)
    samples = fit.sample().isel(draw=slice(20))
    assert found["low"] < samples["on"].median() - t[0] < found["high"]
    assert_allclose(
        fit.predict(t[9:13], draws=samples)["x"].mean("draw"), fit.states["x"][9:13], atol=0.01
    )


@pytest.mark.parametrize(
    ("quantities", "kind", "words"),
    [
        ({"q": "ka/kf"}, ValueError, "kf"),
        ({"q": "ka*gut"}, ValueError, "holds 'gut', which changes in time"),
        ({"q": "__import__('os')"}, ValueError, "quantity q"),
        ({"q": "log(-ka)"}, ValueError, "not finite"),
        ({"ka": "2*ka", "q": "ka"}, ValueError, "'ka' could mean two things"),
        ("ka/ke", TypeError, "a dict by name"),
    ],
)
def test_bad_quantities(drug, quantities, kind, words):
    with pytest.raises(kind, match=words):
        drug.derive(quantities)


def test_a_continuation_is_scored_as_a_regression():
    t = np.arange(40.0)
    x = 1 + 0.5 * t + np.random.default_rng(2).normal(0, 0.3, 40)
    fit = recon.fit(recon.Model({"x": "a"}, {"a": 1}), series(t[:10], x=x[:10]), process_noise=0)
    miss = x[10:] - np.polyval(np.polyfit(t[:10], x[:10], 1), t[10:])
    noise = float(fit.measurement_noise["x"])
    half = stats.norm.ppf(0.75) * noise * np.sqrt(1.1 + (t[10:] - 4.5) ** 2 / 82.5)
    expected = np.mean(miss**2) ** 0.5, stats.norm(0, noise).logpdf(miss).sum()
    for first in (9, 10):  # a row that both have is the fit's
        found = fit.validate(pd.DataFrame({"X": x}, t).iloc[first:], level=0.5)
        assert_allclose(found.loc["x"], [*expected, np.mean(abs(miss) < half)], rtol=1e-4)
    whole = series(t, x=x)
    masked = recon.fit(fit.model, whole.where(whole.time < 10), process_noise=0)
    for own, data in product((fit, masked), (whole.where(whole.time >= 10), whole.tail(time=30))):
        assert_allclose(own.validate(data, level=0.5), found, rtol=1e-4)
    assert [*found] == ["rmse", "log_likelihood", "coverage"]


def test_under_process_noise_each_forecast_is_from_the_samples_before():
    t = np.arange(400) * 0.5
    noise = {"process_noise": 0.1, "measurement_noise": 1e-4}
    data = recon.simulate(DECAY, t, seed=0, **noise)
    fit = recon.fit(DECAY, data.head(time=200), **noise)
    k = float(fit.parameters["k"])
    x = data["x"].values
    miss = x[200:] - x[199:-1] * np.exp(-k / 2)
    step = stats.norm(0, np.sqrt(0.1 / k * (1 - np.exp(-k))))
    found = fit.validate(data.tail(time=200)).loc["x"]
    assert_allclose(found[:2], [np.mean(miss**2) ** 0.5, step.logpdf(miss).sum()], rtol=5e-3)


def test_a_new_experiment_gets_its_own_first_states():
    t = np.arange(200) * 0.1
    old, new, other = (
        recon.simulate(
            SWING, t, parameters={"k": k}, initial=first, measurement_noise=0.02, seed=k
        )[["x"]]
        for k, first in ((2, {}), (2, {"x": -3, "v": 4}), (3, {}))
    )
    new["x"] += np.random.default_rng(0).normal(0, 0.02, 200)
    fit = recon.fit(SWING, old)
    assert fit.validate(new).loc["x", "rmse"] == pytest.approx(0.02 * 2**0.5, rel=0.2)
    later = new.assign_coords(time=t + 100)
    assert_allclose(fit.validate({"new": later}), fit.validate(new), rtol=1e-3)
    assert fit.validate(later).loc["x", "rmse"] > 1
    assert fit.validate(other).loc["x", "coverage"] < 0.5
    with pytest.warns(UserWarning, match="has seen some of these samples"):
        fit.validate(old)
    for data, words in [
        (new.rename(x="y"), "no sample of 'x', 'v'"),
        (new.assign(v=new["x"]), "no samples of 'v'"),
        (new.head(time=2), "Too few samples"),
    ]:
        with pytest.raises(ValueError, match=words):
            fit.validate(data)


def test_increments_doses_and_runs_go_on():
    model = recon.Model(
        {"c": "dose - k*c", "out": "k*c*F"}, {"k": 0.3}, constants={"F": 1}, per_run=["k"],
        inputs={"dose": "impulse"}, outputs={"n": "increment(out)"}, initial={"c": 0, "out": 0},
        noise={"n": "poisson"},
    )  # fmt: skip
    t = np.arange(20.0)
    runs = {
        label: recon.simulate(
            model.replace(constants={"F": F}), t, parameters={"k": k}, seed=F,
            inputs={"dose": {0: 500, 9: 300, 14: 200}},
        )[["n", "dose"]].assign(F=F)
        for label, k, F in (("a", 0.2, 1), ("b", 0.4, 2))
    }  # fmt: skip
    fit = recon.fit(model, {k: run.head(time=10) for k, run in runs.items()}, process_noise=0)
    later = runs["b"].tail(time=10).drop_vars("F")
    mean = fit.predict(t[10:], label="b", inputs={"dose": {9: 300, 14: 200}})["n"]
    expected = (
        float(((later["n"] - mean) ** 2).mean() ** 0.5),
        stats.poisson(mean).logpmf(later["n"]).sum(),
    )
    assert_allclose(fit.validate({"b": later}).loc["n"][:2], expected, rtol=1e-3)
    with pytest.warns(UserWarning, match="gap in 'n'"):
        fit.validate({"b": later.tail(time=5)})
    with pytest.warns(UserWarning, match="gap in 'n'"):
        fit.validate({"b": later.where(later.time > 14)})
    # Another first dose makes it another experiment, though its samples come late.
    other = recon.simulate(
        model, [0, 15], parameters={"k": 0.2}, inputs={"dose": {0: 5000}}, seed=0
    )
    assert (
        fit.validate({"a": other[["dose"]].assign(n=other["n"].where(other.time > 0))}).loc[
            "n", "rmse"
        ]
        < 500
    )
    with pytest.raises(ValueError, match="no value of 'k' for a new run"):
        fit.validate({"c": later})
    assert fit.derive({"life": "1/k"}).index.tolist() == ["life[0]", "life[1]"]
    assert fit.derive({"life": "1/k"})["label"].tolist() == ["a", "b"]


def test_chaos_is_forecast_from_the_samples_before():
    model = recon.systems.lorenz()
    truth = {"a": 10, "r": 28, "b": 2.6}
    run = recon.simulate(
        model, np.arange(8000) * 0.01, parameters=truth, measurement_noise=0.4, seed=0
    )[["x"]]
    fit = recon.fit(model, run.head(time=5000))
    for data in (run.tail(time=3000), {"new": run.tail(time=2000)}):
        rmse, _, coverage = fit.validate(data).loc["x"]
        assert 0.38 < rmse < 0.45 and 0.93 < coverage < 0.97


def test_the_criteria_are_the_textbook_ones():
    t = np.arange(12.0)
    data = series(t, x=1 + t + 0.1 * t**2 + np.random.default_rng(0).normal(0, 1, 12))
    models = {"line": ("a", 1), "bend": ("a + b*t", 2), "more": ("a + b*t + c*t^2", 3)}
    fits = {
        name: recon.fit(
            recon.Model({"x": text}, dict.fromkeys("abc"[:degree], 1)), data, process_noise=0
        )
        for name, (text, degree) in models.items()
    }
    found = recon.compare(fits)
    assert found.index.tolist() == ["bend", "more", "line"]
    for name, (_, degree) in models.items():
        miss = data["x"] - np.polyval(np.polyfit(t, data["x"], degree), t)
        top = stats.norm(0, fits[name].measurement_noise["x"]).logpdf(miss).sum()
        k = degree + 2
        aic = 2 * k - 2 * top
        row = [top, k, aic, aic + 2 * k * (k + 1) / (11 - k), k * np.log(12) - 2 * top]
        assert_allclose(found.loc[name][:5], row, rtol=1e-5)
    assert_allclose(
        found["aic_weight"], np.exp(-found["aic"] / 2) / np.exp(-found["aic"] / 2).sum()
    )


def test_correlated_residuals_are_named():
    t = np.arange(400) * 0.02
    noise = np.convolve(np.random.default_rng(0).normal(0, 0.002, 440), np.hanning(41), "valid")
    data = series(t, x=np.exp(-0.3 * t) + noise)
    models = {"plain": DECAY, "fed": recon.Model({"x": "c - k*x"}, {"k": 1, "c": 0.1})}
    fits = {name: recon.fit(model, data, process_noise=0) for name, model in models.items()}
    with pytest.warns(UserWarning, match="overstate differences"):
        recon.compare(fits)


def test_limits_in_a_column_and_forecasts_past_them():
    model = DECAY.replace(censored={"x": ("lod", None)})
    t = np.arange(40) * 0.5
    old, new = (recon.simulate(DECAY, t, measurement_noise=0.02, seed=seed) for seed in (0, 1))
    fits = {lod: recon.fit(model, old.assign(lod=lod + 0 * old["x"])) for lod in (0.1, 0.3)}
    assert fits[0.3].validate(new.assign(lod=0.3 + 0 * new["x"])).loc["x", "rmse"] < 0.02
    with pytest.raises(ValueError, match="other limits of detection"):
        recon.compare(fits)


def test_a_new_series_has_as_many_replicates():
    run = recon.simulate(SWING, np.repeat(np.arange(20) * 0.5, 4), measurement_noise=0.05, seed=0)
    fit, refit = (recon.fit(SWING, own, measurement_noise=0.05) for own in (run[["x"]], run))
    assert fit.worth_measuring()["gain"].item() == pytest.approx(gain(fit, refit, "kc"), rel=0.03)


def test_what_does_not_compare():
    data = recon.simulate(DECAY.replace(noise="poisson"), T[:-1], initial={"x": 9000}, seed=0)
    fit = recon.fit(DECAY, data)
    renamed = recon.fit(recon.Model({"y": "-k*y"}, {"k": 1}, noise="lognormal"), data.rename(x="y"))
    assert len(recon.compare({"a": fit, "b": renamed})) == 2
    for other, words in [
        (recon.fit(DECAY, data.head(time=7)), "same samples.*8 and 7"),
        (recon.fit(DECAY, data * 2), "same samples.*values differ"),
        (recon.fit(DECAY.replace(noise="poisson"), data), "unlike kinds.*chances of counts"),
        (recon.fit(DECAY.replace(censored={"x": (400, None)}), data), "unlike kinds.*limits"),
    ]:
        with pytest.raises(ValueError, match=words):
            recon.compare({"a": fit, "b": other})
    for fits in ([fit], {"a": DECAY}):
        with pytest.raises(TypeError, match="`fits` must"):
            recon.compare(fits)
    linked = job("network", 0)
    apart = linked.with_options(graph=np.zeros((2, 2)))
    with pytest.warns(recon.ConvergenceWarning):
        fits = {"apart": apart.fit(), "linked": linked.fit()}
    with pytest.raises(ValueError, match="'linked' and 'apart' are of unlike kinds"):
        recon.compare(fits)


def gain(before, after, names):
    return np.exp(np.mean([np.log(before.stderr[k] / after.stderr[k]) for k in names]))


@pytest.mark.parametrize("process_noise", [0, {"x": 0, "v": 0.05}])
def test_a_gain_is_that_of_a_real_refit(process_noise):
    model = SWING.replace(outputs={"energy": "v^2 + 2*x^2"})
    levels = (
        {"x": 0.3, "v": 0.02, "energy": 1}
        if process_noise
        else {"x": 0.05, "v": 0.02, "energy": 0.1}
    )
    options = {"process_noise": process_noise, "measurement_noise": levels}
    run = recon.simulate(
        model, np.arange(1000) * (0.3 if process_noise else 0.02), seed=0, **options
    )
    fit = recon.fit(model, run[["x"]], **options)
    refits = {name: recon.fit(model, run[["x", name]], **options) for name in ("v", "energy")}
    for of in (None, "c"):
        found = fit.worth_measuring(of)
        expected = [gain(fit, refits[name], of or "kc") for name in found["variable"]]
        # Under process noise, a gain rests on one path, and a refit on another.
        assert_allclose(found["gain"], expected, rtol=0.1 if process_noise else 0.03)
        assert found["gain"].is_monotonic_decreasing
        assert found["noise"].tolist() == [levels[name] for name in found["variable"]]
    assert fit.worth_measuring(noise=10)["gain"].max() < 1.02


def test_increments_that_nobody_counted():
    model = recon.Model(
        {"S": "-b*S*I/5000", "I": "b*S*I/5000 - g*I", "R": "g*I"}, {"b": 0.5, "g": 0.2},
        initial={"S": 4990, "I": 10, "R": 0}, initial_time=0,
        noise=dict.fromkeys(["ill", "well"], "poisson"),
        outputs={"ill": "-increment(S)", "well": "increment(R)"},
    )  # fmt: skip
    run = recon.simulate(model, np.arange(1.0, 25), seed=0)
    fit, refit = (
        recon.fit(model, run[names], process_noise=0) for names in (["ill"], ["ill", "well"])
    )
    found = fit.worth_measuring().set_index("variable")
    assert found.loc["well", "gain"] == pytest.approx(gain(fit, refit, "bg"), rel=0.05)


def test_a_series_that_fixes_an_open_parameter_comes_first():
    model = recon.Model({"x": "a*y - x", "y": "-k*y", "z": "x - z"}, {"a": 2, "k": 0.3})
    fit = recon.fit(
        model, recon.simulate(model, np.arange(40) * 0.3, measurement_noise=0.01, seed=0)[["x"]]
    )
    found = fit.worth_measuring()
    assert fit.unidentifiable == ["a"] and found["variable"].tolist() == ["y", "z"]
    assert found["gain"][0] == np.inf and 1 < found["gain"][1] < 2
    with pytest.raises(ValueError, match="`of` names 'b'"):
        fit.worth_measuring(["b"])
    with pytest.raises(ValueError, match="`noise` names 'w'"):
        fit.worth_measuring(noise={"w": 1})


def test_the_gains_of_a_network_with_a_hidden_node():
    kind = KINDS["Stuart-Landau"]
    truth, data = of_kind(kind, 2, nodes=4, degree=2)
    graph = truth.coupling != 0
    seen = data.where(data.node < 3)
    fit = recon.fit(kind.model, seen, graph=graph)
    found = fit.worth_measuring("coupling", noise=0.02)
    assert sorted(zip(found["variable"], found["node"], strict=True)) == [
        ("x", 3),
        *(("y", k) for k in range(4)),
    ]
    assert found["node"][0] == 3
    _, node, expected, _ = found.query("node < 3").iloc[0]
    y = truth.run["y"].where(data.node == node) + np.random.default_rng(0).normal(
        0, 0.02, data["x"].shape
    )
    refit = recon.fit(kind.model, seen.assign(y=y), graph=graph, start=fit)
    ratios = (fit.coupling_stderr / refit.coupling_stderr).values[graph]
    assert stats.gmean(ratios) == pytest.approx(expected, rel=0.05)
    later = (
        xr.Dataset({"x": data["x"].isel(node=[2, 0, 1])})
        .tail(time=500)
        .assign_coords(time=np.arange(500) * 0.1)
    )
    assert fit.validate(later).loc["x", "coverage"] > 0.9


CALLS = {
    "sample": lambda fit, runs: fit.sample(),
    "predict": lambda fit, runs: fit.predict(runs[0]["time"][-2:], draws=40, measured=True),
    "derive": lambda fit, runs: fit.derive({"rate": "k"}),
    "validate": lambda fit, runs: fit.validate(runs),
    "compare": lambda fit, runs: recon.compare({"only": fit}),
    "worth_measuring": lambda fit, runs: fit.worth_measuring(),
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_every_call_works_on_a_loaded_fit_or_refuses_by_name(setting, tmp_path):
    made = job(setting, 0)
    fit = made.fit()
    fit.save(tmp_path / "fit.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    runs = job(setting, 1).runs
    refused = {"flow": CALLS, "tracker": CALLS, "network": ["sample", "predict"]}.get(setting, [])
    for name in refused:
        with pytest.raises(ValueError, match=f"`{name}`.* cannot take"):
            CALLS[name](loaded, runs)
    if refused is CALLS:
        return
    found = {
        k: CALLS[k](loaded, runs) for k in ("derive", "validate", "compare", "worth_measuring")
    }
    for name, frame in found.items():
        pd.testing.assert_frame_equal(frame, CALLS[name](fit, runs))
    estimate, stderr = (own["k"].values.ravel() for own in (fit.parameters, fit.stderr))
    assert_allclose(found["derive"]["estimate"], estimate)
    assert_allclose(found["derive"].eval("high - low"), 4 * stderr, rtol=0.2)
    assert found["validate"].loc["x", "rmse"] == pytest.approx(SETTINGS[setting].noise, rel=0.3)
    assert len(found["worth_measuring"]) == len(fit.hidden_nodes)
    if not refused:
        samples = loaded.sample()
        assert_allclose(samples["k"].std(["chain", "draw"]), stderr, rtol=0.3)
        times = runs[0]["time"][-2:]
        drawn = loaded.predict(times, draws=samples.isel(draw=slice(10)))["x"]
        assert_allclose(drawn.mean("draw"), fit.predict(times)["x"], atol=0.02)


@pytest.mark.filterwarnings("ignore:.*has not converged")
@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("files/format*.nc")), ids=lambda p: p.stem
)
def test_old_files_work_or_refuse_by_name(path):
    if "sweep" in path.stem or not isinstance(fit := recon.load(path), recon.Fit):
        return
    name = next(iter(fit.parameters))
    calls = {
        "derive": lambda: len(fit.derive({"own": name})) == fit.parameters[name].size,
        "compare": lambda: recon.compare({"old": fit})["aic_weight"].item() == 1,
        "worth_measuring": lambda: (fit.worth_measuring()["gain"] > 0.9).all(),
    }
    for call, works in calls.items():
        try:
            assert works()
        except ValueError as error:
            assert f"`{call}`" in str(error)
            assert (
                fit.method != "default"
                or call == "compare"
                and "release that saved it" in str(error)
            )
