"""Families of noise, error bars and priors, against SciPy's distributions."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats
from zoo import LORENZ, lorenz_run, scores

import recon
from experiments import EPIDEMIC, NOISES, epidemic, table
from recon.api.arguments import make_problem
from recon.inference.filtering import Filter
from recon.inference.likelihood import Iterate
from recon.inference.objectives import restricted_likelihood
from recon.methods.default.groups import Network

TIMES = np.linspace(0, 8, 60)
DECAY = recon.Model({"x": "-k*x"}, {"k": 1, "x0": 100}, initial={"x": "x0"})
SCIPY = {
    "normal": lambda mean, s: stats.norm(mean, s),
    "student": lambda mean, s: stats.t(4, mean, s),
    "lognormal": lambda mean, s: stats.lognorm(s, scale=mean),
    "poisson": lambda mean, s: stats.poisson(mean),
    "negative_binomial": lambda mean, s: stats.nbinom(s**-2, 1 / (1 + s**2 * mean)),
}
LEVELS = {"normal": 3, "student": 3, "lognormal": 0.3, "poisson": 0, "negative_binomial": 0.3}


def log_density(distribution, y):
    return (
        getattr(distribution, "logpmf", None)
        if hasattr(distribution.dist, "pmf")
        else distribution.logpdf
    )(y).sum()


def curve(k, x0):
    return x0 * np.exp(-k * TIMES)


def maximum(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-10, "maxiter": 9000}
    return optimize.minimize(lambda z: -function(*z), start, method="Nelder-Mead", options=options)


def drawn(family, seed=0):
    return SCIPY[family](curve(0.6, 200), LEVELS[family]).rvs(random_state=seed)


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("family", SCIPY)
def test_the_estimate_is_the_maximum_of_scipys_likelihood(family, given):
    y, noise = drawn(family), {"x": LEVELS[family]} if given else None
    fit = recon.fit(DECAY.replace(noise={"x": family}), table(TIMES, x=y), measurement_noise=noise)
    level = float(fit.measurement_noise.x)
    best = maximum(lambda *p: log_density(SCIPY[family](curve(*p), level), y), [0.6, 200])
    assert (
        fit.converged
        and fit.process_noise.x == 0
        and level == pytest.approx(LEVELS[family], rel=0.4)
    )
    assert (abs(fit.table().estimate - best.x) < 0.01 * fit.table().stderr).all()
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=2e-3)
    np.testing.assert_allclose(fit.predict(TIMES).x, curve(*fit.table().estimate), rtol=1e-6)


@pytest.mark.parametrize("family", SCIPY)
def test_simulate_draws_each_family(family):
    model = recon.Model({"x": "0"}, initial={"x": 7}, noise={"x": family})
    x = recon.simulate(model, np.repeat([0, 1], 10_000), measurement_noise=LEVELS[family], seed=0).x
    for level in (4, 7, 12):
        assert (x <= level).mean() == pytest.approx(
            SCIPY[family](7, LEVELS[family]).cdf(level), abs=0.012
        )


@np.errstate(all="ignore")
@pytest.mark.parametrize("formula", [None, "s*(1 + x/x0)"])
@pytest.mark.parametrize("family", SCIPY)
def test_the_score_agrees_with_finite_differences(family, formula):
    if formula and family in ("poisson", "negative_binomial"):
        with pytest.raises(ValueError, match="variance follows from its mean"):
            make_problem(
                DECAY.replace(noise={"x": family}),
                table(TIMES, x=drawn(family)),
                measurement_noise={"x": "x"},
            )
        return
    model = DECAY.replace(
        parameters={"k": 1, "x0": 100} | ({"s": 1} if formula else {}), noise={"x": family},
        priors={"k": stats.lognorm(0.5), "x0": stats.laplace(150, 30)},
    )  # fmt: skip
    net = Network(
        make_problem(
            model, table(TIMES, x=drawn(family)), measurement_noise=formula and {"x": formula}
        )
    )
    z = np.array([0.55, 180, 0.7, 1] if formula else [0.55, 180, 1])
    variances = np.array([[0, max(LEVELS[family] ** 2, 1e-14)]])
    at = Iterate(net.only, z, variances, Filter(np.ones(1), 1e-10))
    for j, step in enumerate(1e-5 * np.diag(z)[:-1]):
        slope = (at.moved(z=z - step).cost - at.moved(z=z + step).cost) / (4 * step[j])
        assert at.normal[1][j] == pytest.approx(slope, rel=1e-4)
        assert restricted_likelihood(at, True).score[j] == pytest.approx(slope, rel=1e-3)
    low, high = (at.moved(variances=variances * np.exp(change)).cost for change in (-1e-4, 1e-4))
    assert at.evaluation.term("dispersion_score").sum() == pytest.approx(
        (low - high) / 4e-4, 1e-4, 1e-5
    )


@pytest.mark.parametrize("case", NOISES)
def test_intervals_hold_the_truth(case):
    """benchmarks/noise_families.py has more seeds."""
    fits = [
        recon.fit(model, data, **options)
        for model, data, options in (epidemic(case, s) for s in range(40))
    ]
    assert all(fit.converged for fit in fits)
    assert 0.87 <= np.mean(np.abs([scores(fit, EPIDEMIC) for fit in fits]) < 1.96) < 1


def test_error_bars_give_weighted_least_squares():
    sd = np.where(np.arange(60) % 3, 0.5, 30)
    y = curve(0.6, 200) + sd * np.random.default_rng(0).normal(size=60)
    fit = recon.fit(DECAY, table(TIMES, x=y, sd=sd), measurement_noise={"x": "sd"})
    best, covariance = optimize.curve_fit(lambda _, *p: curve(*p), TIMES, y, [1, 100], sd, True)
    np.testing.assert_allclose(fit.table().estimate, best, rtol=1e-5)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(
        stats.norm(curve(*best), sd).logpdf(y).sum(), abs=1e-3
    )
    assert fit.settings["measurement_noise"] == {"x": "sd"} and (fit.data.sd == sd).all()


def test_a_formula_with_unknowns():
    y = stats.norm(curve(0.6, 200), 1 + 0.1 * curve(0.6, 200)).rvs(random_state=0)
    model = DECAY.replace(parameters={**DECAY.parameters, "s0": 5, "s1": 0.5})
    fit = recon.fit(model, table(TIMES, x=y), measurement_noise={"x": "s0 + s1*x"})
    best = maximum(
        lambda k, x0, s0, s1: stats.norm(curve(k, x0), s0 + s1 * curve(k, x0)).logpdf(y).sum(),
        [0.6, 200, 1, 0.1],
    )
    assert (abs(fit.table().estimate - best.x) < 0.01 * fit.table().stderr).all()
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    with pytest.raises(ValueError, match="'s0' is unused"):
        recon.fit(model, table(TIMES, x=y))


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_low_counts_are_explained_though_mostly_scatter(family):
    times = np.linspace(0, 24, 200)
    data = table(times, x=np.random.default_rng(0).poisson(3 * np.exp(-0.25 * times)))
    fit = recon.fit(recon.Model({"x": "-k*x"}, {"k": 1}, noise={"x": family}), data)
    assert fit.converged and abs(fit.parameters.k - 0.25) < 3 * fit.stderr.k < 0.1


def test_counts_that_scatter_too_much_keep_their_trajectory():
    """The daily counts of influenza in a school of 763."""
    ill = [1, 3, 6, 25, 73, 222, 294, 258, 237, 191, 125, 69, 27, 11, 4]
    model = recon.Model(
        {"S": "-b*S*I/763", "I": "b*S*I/763 - g*I"}, {"b": 5, "g": 0.1},
        initial={"S": 762, "I": 1}, noise={"I": "poisson"},
    )  # fmt: skip
    fit = recon.fit(model, table(np.arange(15), I=ill))
    assert fit.converged and "noise_understated" in [finding.code for finding in fit.findings]
    assert fit.log_likelihood == pytest.approx(
        stats.poisson(fit.states.I).logpmf(ill).sum(), abs=0.01
    )


def test_two_families_at_once():
    model = recon.Model(
        {"x": "-k*x"}, DECAY.parameters, initial={"x": "x0"}, outputs={"clicks": "x/10"},
        noise={"x": "lognormal", "clicks": "poisson"},
    )  # fmt: skip
    run = recon.simulate(model, TIMES, parameters={"k": 0.6}, measurement_noise=0.2, seed=0)
    fit = recon.fit(model, run)
    x = curve(*fit.table().estimate)
    expected = SCIPY["lognormal"](x, float(fit.measurement_noise.x)).logpdf(run.x).sum()
    assert fit.log_likelihood == pytest.approx(
        expected + stats.poisson(x / 10).logpmf(run.clicks).sum(), abs=1e-3
    )


def test_student_noise_resists_outliers_under_chaos():
    data = lorenz_run(samples=1500, measurement_noise=0.3)[["x"]]
    data.x[50::97] += 25
    fit = recon.fit(recon.systems.lorenz().replace(noise={"x": "student"}), data)
    assert fit.converged and np.abs(scores(fit)).max() < 4 and fit.stderr.r < 0.01 * LORENZ["r"]


@pytest.mark.parametrize("family", ["lognormal", "poisson"])
def test_process_noise_is_found_under_other_families(family):
    model = recon.Model({"x": "k*(c - x)"}, {"k": 2, "c": 50}, noise={"x": family})
    truth, noise = {"k": 1, "c": 100}, {"process_noise": 300, "measurement_noise": 0.05}
    run = recon.simulate(
        model, np.arange(1500) * 0.1, parameters=truth, initial={"x": 90}, seed=0, **noise
    )
    fit = recon.fit(model, run)
    assert fit.converged and np.abs(scores(fit, truth)).max() < 3.5
    assert float(fit.process_noise.x) == pytest.approx(300, rel=0.25)


@pytest.mark.parametrize("family", SCIPY)
def test_the_verdict_reads_each_familys_residuals(family):
    model = DECAY.replace(noise={"x": family})
    wave = curve(0.1, 60) * (1 + 0.8 * np.sin(2 * TIMES))
    for mean in (wave, np.full(60, 30.0)):
        y = SCIPY[family](mean, LEVELS[family] / 3).rvs(random_state=0)
        with pytest.warns(recon.ConvergenceWarning):
            assert not recon.fit(model, table(TIMES, x=y), process_noise=0).converged


@pytest.mark.parametrize(
    "prior",
    [
        stats.norm(0.5, 0.01),
        stats.lognorm(0.02, scale=0.7),
        stats.laplace(1, 0.01),
        stats.laplace(0.59, 1e-3),
    ],
    ids=["normal", "lognormal", "laplace from its kink", "laplace to its kink"],
)
def test_priors_give_the_maximum_of_the_posterior(prior):
    y, model = drawn("normal"), DECAY.replace(priors={"k": prior})
    fit = recon.fit(model, table(TIMES, x=y), measurement_noise=3, process_noise=0)
    best = maximum(
        lambda *p: stats.norm(curve(*p), 3).logpdf(y).sum() + prior.logpdf(p[0]), [0.6, 200]
    )
    np.testing.assert_allclose(fit.table().estimate, best.x, rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun - prior.logpdf(best.x[0]), abs=0.01)
    assert model.priors["k"].mean() == prior.mean() and model != DECAY


def test_a_prior_fixes_what_the_data_cannot():
    model = recon.Model({"x": "-a*b*x"}, {"a": 1, "b": 1}, priors={"a": stats.norm(2, 0.2)})
    fit = recon.fit(model, table(TIMES, x=drawn("normal")), measurement_noise=3)
    assert not fit.unidentifiable
    assert fit.table().loc["a"].tolist() == pytest.approx([2, 0.2], rel=1e-3)
    assert float(fit.stderr.b / fit.parameters.b) == pytest.approx(0.1, rel=0.02)


def test_the_log_likelihood_of_a_diffusion():
    model, dt = recon.Model({"x": "-k*x"}, {"k": 1}), 0.02
    x = recon.simulate(model, np.arange(400) * dt, process_noise=0.5, seed=0).x.values
    fit = recon.fit(
        model.replace(initial={"x": 1}),
        table(np.arange(400) * dt, x=np.r_[np.nan, x[1:]]),
        measurement_noise=0,
    )
    k, D = float(fit.parameters.k), float(fit.process_noise.x)
    step = stats.norm(x[:-1] * np.exp(-k * dt), np.sqrt(D / k * (1 - np.exp(-2 * k * dt))))
    assert fit.log_likelihood == pytest.approx(step.logpdf(x[1:]).sum(), abs=0.01)


def test_a_network_of_counts():
    model = recon.Model({"x": "-k*x"}, {"k": 1}, coupling={"x": "x_j"}, noise={"x": "poisson"})
    links = 0.8 * np.eye(2, k=-1)
    run = recon.simulate(
        model, TIMES, parameters={"k": [0.5, 1]}, initial={"x": [3000, 50]}, graph=links, seed=0
    )
    fit = recon.fit(model, run, graph=links)
    assert fit.converged and abs(fit.coupling[1, 0] - 0.8) < 4 * fit.coupling_stderr[1, 0] < 0.2


@pytest.mark.parametrize(
    ("family", "column", "value", "formula", "message"),
    [
        ("poisson", "x", -1, None, "'x' is -1 in run 1 at time 2, but under poisson noise"),
        ("negative_binomial", "x", 2.5, None, "'x' is 2.5 in run 1 at time 2.*whole number"),
        ("lognormal", "x", 0, None, "'x' is 0 in run 1 at time 2.*positive"),
        ("normal", "sd", np.nan, "sd", "'sd' is missing in run 1 at time 2"),
        ("normal", "sd", 0, "sd", "'sd' is 0 in run 1 at time 2.*positive error bar"),
        ("student", "sd", -2, "sd/2", "'sd/2' is -1 in run 1 at time 2"),
        ("normal", "sd", np.nan, "k*sd", "'sd' is missing in run 1 at time 2"),
        ("normal", "sd", 1, "sigma", "unknown symbol 'sigma'"),
        ("poisson", "sd", 1, 2, "leave it out of `measurement_noise`"),
    ],
)
def test_bad_samples_are_named_before_any_kernel_runs(
    family, column, value, formula, message, monkeypatch
):
    monkeypatch.setattr("recon.inference.passes.filter_kernel", None)
    runs = [table(np.arange(5.0), x=[9, 7, 5, 3, np.nan], sd=[1, 1, 1, 1, np.nan]) for _ in "ab"]
    runs[1].loc[2.0, column] = value
    with pytest.raises(ValueError, match=message):
        recon.fit(
            DECAY.replace(noise={"x": family}), runs, measurement_noise=formula and {"x": formula}
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": {"x": "gamma"}}, "must be one of 'normal'"),
        ({"noise": {"y": "poisson"}}, "names 'y'"),
        ({"priors": {"k": stats.gamma(2)}}, "norm, lognorm or laplace"),
        ({"priors": {"k": stats.norm}}, "frozen"),
        ({"priors": {"k": stats.norm(1, -1)}}, "positive width"),
        ({"priors": {"k": stats.lognorm(1, loc=2)}}, "impossible under its prior"),
        ({"priors": {"x": stats.norm()}}, "names 'x'"),
    ],
)
def test_bad_models(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        DECAY.replace(**options)


def test_an_array_of_error_bars_says_where_it_goes():
    with pytest.raises(TypeError, match="in a column of the data"):
        recon.fit(
            DECAY,
            xr.Dataset({"x": ("time", curve(1, 9))}, {"time": TIMES}),
            measurement_noise={"x": TIMES},
        )
