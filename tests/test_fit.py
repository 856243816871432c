"""The default fit: its accuracy, error bars and verdict."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize
from zoo import LORENZ, ZOO, lorenz_run, rms, scores, worst_error

import recon

MODEL = recon.systems.lorenz()


def test_clean_lorenz_from_x_alone():
    run = lorenz_run(samples=2000)
    fit = recon.fit(MODEL, run[["x"]])
    assert fit.converged and not fit.unidentifiable
    assert worst_error(fit) < 1e-5
    assert rms(fit.states.z - run.z) < 1e-3
    assert float(fit.history.a[0]) == 1 and fit.history.a[-1] == fit.parameters.a


@pytest.mark.parametrize(
    ("noise", "bar"),
    [({}, 1e-4), ({"measurement_noise": 0.4}, 0.006), ({"process_noise": 1}, 0.03)],
)
def test_lorenz_accuracy(noise, bar):
    errors = [worst_error(recon.fit(MODEL, lorenz_run(s, **noise)[["x"]])) for s in range(20)]
    assert np.median(errors) < bar
    assert max(errors) < 0.05


def test_strong_measurement_noise_and_missing_samples():
    for seed in range(3):
        assert worst_error(recon.fit(MODEL, lorenz_run(seed, measurement_noise=1.6)[["x"]])) < 0.03
        data = lorenz_run(seed, measurement_noise=0.4)[["x"]]
        data.x[np.random.default_rng(seed).random(5000) < 0.3] = np.nan
        assert worst_error(recon.fit(MODEL, data)) < 0.03


@pytest.mark.parametrize("noise", [{"measurement_noise": {"x": 0.8}}, {"process_noise": 1}])
def test_intervals_hold_the_truth(noise):
    runs = [lorenz_run(seed, 2000, **noise) for seed in range(100)]
    fits = [recon.fit(MODEL, run[["x"]]) for run in runs]
    assert 0.9 <= np.mean(np.abs([scores(fit) for fit in fits]) < 1.96) <= 0.99
    inside = [
        abs(f.states.z - r.z) < 1.96 * f.states_stderr.z for f, r in zip(fits, runs, strict=True)
    ]
    assert 0.9 <= np.mean(inside) <= 0.99


def test_noise_levels_are_estimated_or_kept():
    data = lorenz_run(1, 20000, process_noise=1, measurement_noise=0.4)[["x"]]
    fit = recon.fit(MODEL, data)
    assert float(fit.measurement_noise.x) == pytest.approx(0.4, rel=0.03)
    assert float(fit.process_noise.x) == pytest.approx(1, rel=0.3)
    given = recon.fit(MODEL, data, process_noise=1, measurement_noise=0.4)
    assert float(given.process_noise.z) == 1 and float(given.measurement_noise.x) == 0.4
    assert np.abs(scores(given)).max() < 3.5


@pytest.mark.parametrize("seed", range(4))
def test_giving_the_noise_leads_to_the_trajectory_that_the_search_finds(seed):
    data = lorenz_run(seed, measurement_noise=0.4)[["x"]]
    noise = {"process_noise": 0, "measurement_noise": 0.4}
    direct = recon.fit(recon.systems.lorenz(), data, **noise)
    searched = recon.fit(recon.systems.lorenz(), data)
    assert direct.converged and not searched.process_noise.to_dataarray().any()
    assert np.abs(scores(direct) - scores(searched)).max() < 0.1


def test_understated_noise_does_not_shrink_the_error_bars():
    data = lorenz_run(measurement_noise=0.4)[["x"]]
    fit = recon.fit(MODEL, data, process_noise=0, measurement_noise=0.04)
    assert float(fit.stderr.r) == pytest.approx(float(recon.fit(MODEL, data).stderr.r), rel=0.3)
    assert "given noise" in fit.message


@pytest.mark.parametrize("name", ZOO)
def test_other_systems(name):
    for seed in range(2):
        model, data, _ = ZOO[name].draw(seed)
        fit = recon.fit(model, data)
        assert fit.converged
        assert np.abs(scores(fit, ZOO[name].truth)).max() < 4
        assert worst_error(fit, ZOO[name].truth) < (0.5 if name == "absorption" else 0.15)


def test_trajectory_fit_equals_scipy_least_squares():
    t = np.linspace(0, 4, 400)
    x = 3 * np.exp(-0.7 * t) + 1 + 0.05 * np.random.default_rng(0).standard_normal(400)
    model = recon.Model({"x": "k*(c - x)"}, {"k": 2, "c": 3})
    fit = recon.fit(model, xr.Dataset({"x": ("time", x)}, {"time": t}), process_noise=0)
    best, covariance = optimize.curve_fit(lambda t, k, c, x0: c + (x0 - c) * np.exp(-k * t), t, x)
    np.testing.assert_allclose(fit.table()["estimate"], best[:2], rtol=1e-5)
    np.testing.assert_allclose(fit.covariance, covariance[:2, :2], rtol=0.02)


def test_diffusion_fit_equals_the_exact_autoregression():
    model, dt = recon.Model({"x": "-k*x"}, {"k": 1}), 0.1
    run = recon.simulate(
        model, np.arange(5000) * dt, parameters={"k": 2}, process_noise=0.5, seed=3
    )
    fit = recon.fit(model, run, measurement_noise=0)
    x = run.x.values
    rho = x[1:] @ x[:-1] / (x[:-1] @ x[:-1])
    stderr = np.sqrt((1 - rho**2) / len(x)) / rho / dt
    assert float(fit.parameters.k) == pytest.approx(-np.log(rho) / dt, abs=0.2 * stderr)
    assert float(fit.stderr.k) == pytest.approx(stderr, rel=0.05)


@pytest.mark.parametrize("noise", [{}, {"measurement_noise": 0.01}, {"process_noise": 1e-3}])
def test_a_product_is_unidentifiable(noise):
    model = recon.Model({"x": "c - a*b*x"}, {"a": 1, "b": 1, "c": 1})
    truth = {"a": 2, "b": 0.4, "c": 0.5}
    run = recon.simulate(
        model, np.arange(300) * 0.02, parameters=truth, initial={"x": 5}, seed=0, **noise
    )
    fit = recon.fit(model, run)
    assert fit.unidentifiable == ["a", "b"] and "'a', 'b'" in fit.message
    assert np.isinf(fit.stderr.a) and np.isinf(fit.stderr.b) and fit.stderr.c < 0.1
    assert float(fit.parameters.a * fit.parameters.b) == pytest.approx(0.8, rel=0.05)


@pytest.mark.parametrize("process_noise", [None, 1e-3])
def test_a_hidden_states_scale_is_unidentifiable(process_noise):
    case = ZOO["lotka_volterra"]
    _, data, _ = case.draw(0, process_noise=process_noise)
    model = recon.Model({"h": "a*h - b*h*p", "p": "d*h*p - c*p"}, dict(a=1, b=0.5, d=0.2, c=0.5))
    fit = recon.fit(model, data)
    assert fit.unidentifiable == ["b"]
    assert np.abs(scores(fit, case.truth)).max() < 4
    assert (fit.states_stderr.p > 0.2 * abs(fit.states.p)).all()


@pytest.mark.parametrize("seed", range(3))
def test_process_noise_does_not_hide_a_free_scale(seed):
    """z in other units changes c and d, and nothing that is measured."""
    equations = {"x": "a*(y - x)", "y": "r*x - y - c*x*z", "z": "d*x*y - b*z"}
    model = recon.Model(equations, {"a": 5, "r": 20, "b": 2, "c": 3, "d": 0.5})
    data = lorenz_run(seed, 2000, measurement_noise=0.2, process_noise=0.05)[["x"]]
    fit = recon.fit(model, data)
    assert fit.unidentifiable == ["c", "d"] and np.isinf(fit.stderr.c) and np.isinf(fit.stderr.d)
    assert np.abs(scores(fit)).max() < 4 and fit.table().stderr[:3].max() < 0.3
    known = recon.fit(model.replace(priors={"c": ["norm", 1, 0.01]}), data)
    assert not known.unidentifiable and float(known.parameters.d) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("noise", [0, 0.4])
@pytest.mark.parametrize(
    "equations",
    [
        {"x": "y", "y": "-a*x - b*y + r"},
        {"x": "a*(y - x)", "y": "r*x - y - z", "z": "x*y - b*z"},
    ],
)
def test_a_wrong_model_is_not_converged(equations, noise):
    with pytest.warns(recon.ConvergenceWarning):
        model = recon.Model(equations, MODEL.parameters)
        fit = recon.fit(model, lorenz_run(samples=3000, measurement_noise=noise)[["x"]])
    assert not fit.converged and "wrong" in fit.message


def test_a_minimum_walled_off_by_bounds_is_not_converged():
    with pytest.warns(recon.ConvergenceWarning):
        fit = recon.fit(MODEL.replace(bounds={"r": (0, 10)}), lorenz_run(samples=3000)[["x"]])
    assert not fit.converged and fit.parameters.r <= 10


def test_divergence_returns_with_its_history():
    model = recon.Model({"x": "a*sqrt(-1 - x^2)"}, {"a": 1})
    with pytest.warns(recon.ConvergenceWarning, match="diverged"):
        fit = recon.fit(model, lorenz_run(samples=100)[["x"]])
    assert not fit.converged and fit.history.a[0] == 1
    assert len(fit.plot().axes) == 3


def test_table_1_beats_the_paper():
    truth = {"a": 15, "r": 35, "b": 3}
    for intensity, papers_error in [(0, 0.0173), (0.1, 0.02), (1, 0.0233), (5, 0.0967)]:
        run = lorenz_run(0, 100_000, truth=truth, process_noise=intensity)
        assert worst_error(recon.fit(MODEL, run[["x"]]), truth) < papers_error


def test_predict_plot_and_display():
    run = lorenz_run(samples=1000)
    fit = recon.fit(MODEL, run[["x"]].isel(time=slice(800)))
    for rows in (slice(300), slice(500, 900), slice(850, None)):
        assert rms(fit.predict(run.time[rows]).y - run.y) < 0.01
    start = {"x": 1, "y": 2, "z": 3}
    expected = recon.simulate(MODEL, [-5, -4], parameters=LORENZ, initial=start)
    xr.testing.assert_allclose(fit.predict([-5, -4], initial=start), expected, rtol=1e-4)
    with pytest.raises(ValueError, match="initial"):
        fit.predict([-5, -4])
    labels = [ax.get_ylabel() for ax in fit.plot().axes]
    assert labels == ["x", "y (hidden)", "z (hidden)", "residual", "estimate"]
    assert r"28.0\,x" in fit._repr_html_() and "<table" in fit._repr_html_()
