"""The paper's scheme."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from zoo import ZOO, equation_count, flow_gradient, lorenz_run, rms, worst_error

import recon
from recon.api.arguments import make_problem
from recon.util.signals import slopes

MODEL = recon.systems.lorenz()


@pytest.fixture(scope="module")
def long_run():
    return lorenz_run(samples=200_000)


def test_lorenz_from_x_alone(long_run):
    fit = recon.fit(MODEL, long_run[["x"]], method=recon.GradientFlow(alpha=3, gamma=0.01))
    assert fit.converged and worst_error(fit) < 1e-3
    assert rms((fit.states.z - long_run.z)[-5000:]) < 0.05
    assert fit.history.a[0] == 1 and fit.history.step[-1] == 199_999
    assert fit.history.cost[-1] < 1e-4 * fit.history.cost.max()


def test_too_fast_a_rate_is_reported(long_run):
    with pytest.warns(recon.ConvergenceWarning, match="not converged"):
        fit = recon.fit(MODEL, long_run[["x"]], method=recon.GradientFlow(alpha=3, gamma=0.05))
    assert not fit.converged


def test_divergence_keeps_the_history(long_run):
    with pytest.warns(recon.ConvergenceWarning, match="diverged at t"):
        fit = recon.fit(MODEL, long_run[["x"]], method=recon.GradientFlow(alpha=3, gamma=1e5))
    assert not fit.converged and fit.history.r[0] == 1


def test_the_papers_22_equations_written_out():
    run, alpha, gamma, beta = lorenz_run(samples=300), 3, 0.01, 2
    spline = CubicSpline(run.time, run.x)

    def slope(t, state):
        (y, z, a, r, b, e2, e3), gradient, (Sy, Sz) = (
            state[:7],
            state[7:12],
            state[12:].reshape(2, 5),
        )
        x = spline(t)
        miss = spline(t, 1) - a * (y - x)
        pull = -2 * miss * (a * Sy + [y - x, 0, 0, 0, 0]) + 2 * beta * np.array([0, 0, 0, e2, e3])
        return np.r_[
            r * x - y - x * z + e2,
            x * y - b * z + e3,
            -gamma * gradient,
            pull - alpha * gradient,
            -Sy - x * Sz + [0, x, 0, 1, 0] - alpha * Sy,
            x * Sy - b * Sz + [0, 0, -z, 0, 1] - alpha * Sz,
        ]

    end = solve_ivp(slope, (0, 2.99), np.r_[np.ones(5), np.zeros(17)], rtol=1e-9, atol=1e-9).y[
        :, -1
    ]
    with pytest.warns(recon.ConvergenceWarning):
        fit = recon.fit(MODEL, run[["x"]], method=recon.GradientFlow(alpha, gamma, beta))
    found = [fit.states.y[-1], fit.states.z[-1], *(fit.history[k][-1] for k in "arb")]
    np.testing.assert_allclose(found, end[:5], rtol=1e-3)
    assert equation_count(make_problem(MODEL, run[["x"]]), "exact") == 22


def test_gradients_and_sensitivities_agree_with_finite_differences():
    model, data, _ = ZOO["goodwin"]._replace(samples=40).draw(0, noise=0, off=1.3)
    gradient, differences = flow_gradient(make_problem(model, data))
    np.testing.assert_allclose(gradient, differences, rtol=1e-4)


def test_slopes_are_those_of_scipys_spline():
    rng = np.random.default_rng(0)
    for count in (4, 5, 50):
        times, values = np.cumsum(rng.uniform(0.1, 1, count)), rng.random((count, 2))
        np.testing.assert_allclose(slopes(times, values), CubicSpline(times, values)(times, 1))


def test_inputs_and_constants():
    model = recon.Model(
        {"x": "y - x", "y": "k*u + v - c*y"},
        {"k": 1},
        constants={"c": 2},
        inputs={"u": "hold", "v": "linear"},
    )
    times = np.arange(20_000) * 0.02
    inputs = {"u": np.sign(np.sin(times)), "v": np.cos(3 * times)}
    run = recon.simulate(model, times, parameters={"k": 3}, inputs=inputs)
    fit = recon.fit(model, run.drop_vars("y"), method=recon.GradientFlow(1, 1))
    assert fit.converged and fit.parameters.k == pytest.approx(3, rel=1e-3)


def test_recycling():
    flow = recon.GradientFlow(alpha=3, gamma=0.01, passes=40)
    fit = recon.fit(MODEL, lorenz_run()[["x"]], method=flow)
    assert fit.converged and worst_error(fit) < 0.01
    assert fit.states.sizes["time"] == 5000


def test_smoothing_helps_with_measurement_noise():
    run = lorenz_run(samples=20_000, measurement_noise={"x": 0.4})
    clean = lorenz_run(samples=20_000)
    fit = recon.fit(MODEL, run[["x"]], method=recon.GradientFlow(3, 0.005, passes=20))
    assert worst_error(fit) < 0.03
    assert rms(fit.states.x - clean.x) < 0.2


def test_rates_by_group_and_bounds():
    model = MODEL.replace(parameters={"a": 5, "r": 28, "b": 2}, bounds={"a": (0, 6)})
    flow = recon.GradientFlow(3, {"r": 0, "default": 0.01})
    with pytest.warns(recon.ConvergenceWarning):
        history = recon.fit(model, lorenz_run(samples=500)[["x"]], method=flow).history
    assert (history.r == 28).all() and history.b[-1] != 2 and history.a.max() == 6


@pytest.mark.parametrize(
    ("case", "alpha"),
    [
        (ZOO["van_der_pol"], 1),
        (ZOO["van_der_pol"]._replace(equations={"x": "v", "v": "mu*(1 - x^2)*v - k^k*x"}), 1),
        (ZOO["rossler_y"]._replace(measured=["x", "y"]), 3),
    ],
)
def test_other_systems_and_a_nonlinear_parameter(case, alpha):
    model, data, _ = case._replace(samples=200_000).draw(0, noise=0, off=1.5)
    fit = recon.fit(model, data, method=recon.GradientFlow(alpha, 0.01))
    assert fit.converged and worst_error(fit, case.truth) < 0.01


def test_creeping_along_a_valley_is_not_converged():
    case = ZOO["goodwin"]._replace(samples=200_000, measured=["m", "r"])
    model, data, _ = case.draw(0, noise=0, off=1.5)
    with pytest.warns(recon.ConvergenceWarning, match="drifting"):
        fit = recon.fit(model, data, method=recon.GradientFlow(1, {"n": 30, "default": 0.02}))
    assert worst_error(fit, case.truth) > 0.1


def test_refusals():
    run, flow = lorenz_run(samples=50), recon.GradientFlow(3, 0.01)
    with pytest.raises(ValueError, match="'x' has missing samples"):
        recon.fit(MODEL, run[["x"]].where(run.time > 0), method=flow)
    with pytest.raises(ValueError, match="`outputs` such as 'w'"):
        recon.fit(MODEL.replace(outputs={"w": "x"}), xr.Dataset({"w": run.x}), method=flow)
    with pytest.raises(ValueError, match="`process_noise`"):
        recon.fit(MODEL, run, method=flow, process_noise=1)
    with pytest.raises(ValueError, match="no rate for 'b', 'r'"):
        recon.fit(MODEL, run, method=recon.GradientFlow(3, {"a": 1}))
    for bad in ({"alpha": 0}, {"gamma": -1}, {"passes": 0}, {"derivative": "magic"}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            recon.GradientFlow(**{"alpha": 3, "gamma": 0.01} | bad)
