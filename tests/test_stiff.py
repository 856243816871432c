"""The implicit integrator, and the switch to it."""

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.optimize import least_squares
from test_filter import segment

import recon
from experiments import DEVIATIONS, RATES, ROBERTSON, robertson, robertson_table
from recon.inference.filtering import Filter
from recon.inference.passes import _NO_SOURCES
from recon.kernels import integrator, rosenbrock
from recon.kernels.interface import bare, call
from recon.model.filter_code import filter_kernel


@numba.njit
def attempt(solver, system, start, h):
    s = bare(solver)
    call(s.implicit, (system, start, h, s.rows, s.work))


def test_order():
    """Of the state, and of its derivatives in the start and in the parameter."""
    model = recon.Model({"x": "a*cos(t)*x*(1 - x)"}, {"a": 1})
    slope, errors = filter_kernel(model._compiled, False)[1].slope, []
    system = np.array([0, 2.0]), *np.zeros((2, 1)), np.ones(1), _NO_SOURCES, 0
    for count in (12, 24):
        solver = integrator.solver(np.r_[0.2, np.zeros(15)], np.ones(2), 1, np.inf, False)
        solver, S, h = rosenbrock.equipped(solver, slope, 1, 8), np.array([1.0, 0]), 2 / count
        misses = []
        for start in np.arange(count) * h:
            attempt(solver, system, start, h)
            trial, x = solver.rows[integrator.TRIAL], 1 / (1 + 4 * np.exp(-np.sin(start + h)))
            solver.y[0], S = trial[0], trial[8] * S + [0, trial[9]]
            exact = [x, x * (1 - x) / 0.16, x * (1 - x) * np.sin(start + h)]
            misses.append(np.abs(np.r_[trial[0], S] - exact))
        errors.append(np.max(misses, axis=0))
    np.testing.assert_allclose(np.log2(errors[0] / errors[1]), 4, atol=0.4)


def test_robertson_agrees_with_radau():
    times = np.r_[0, np.geomspace(1e-5, 1e9, 29)]
    run = recon.simulate(
        ROBERTSON, times, parameters=dict(zip(ROBERTSON.parameters, RATES, strict=True))
    )
    expected = robertson(times, method="Radau", rtol=1e-10, atol=1e-20)
    np.testing.assert_allclose(run.to_dataarray(), expected, rtol=1e-6, atol=1e-16)


def test_a_relaxation_oscillator_with_an_input_agrees_with_radau():
    model = recon.Model({"x": "v", "v": "1e5*((1 - x^2)*v - x + u)"}, inputs=["u"])
    times = np.linspace(0, 3, 7)
    run = recon.simulate(model, times, initial={"x": 2, "v": 0}, inputs={"u": 0.1 * times})
    expected = solve_ivp(
        lambda t, y: [y[1], 1e5 * ((1 - y[0] ** 2) * y[1] - y[0] + 0.1 * t)], (0, 3), [2, 0],
        "Radau", times, rtol=1e-9, atol=1e-9,
    ).y  # fmt: skip
    np.testing.assert_allclose(run.x, expected[0], atol=1e-6)


def test_a_stiff_network_agrees_with_the_matrix_exponential():
    model = recon.Model({"x": "-k*x"}, {"k": 1}, coupling={"x": "x_j"})
    links, k = np.array([[0, 0, 0], [1e8, 0, 0], [0, 3, 0]]), np.array([1.0, 1e8, 3])
    run = recon.simulate(model, [0, 1], parameters={"k": k}, initial={"x": [1, 0, 0]}, graph=links)
    np.testing.assert_allclose(run.x[-1], expm(links - np.diag(k))[:, 0], rtol=1e-6)


def test_sensitivities_agree_with_finite_differences_of_radau():
    times = np.r_[0, np.geomspace(1e-3, 1e5, 9)]
    stretch, scale = segment(ROBERTSON, times, np.zeros((10, 3))), np.array([1, 1e-5, 1])
    out = Filter(scale, 1e-8).run(stretch, np.r_[1, 0, 0, RATES], np.r_[0, 0, 0, 1, 1, 1.0])
    assert stretch.stiff and out.steps < 500
    for j, change in enumerate(1e-4 * np.diag(RATES)):
        up, down = (robertson(times, RATES + s * change, "Radau", 1e-10, 1e-18) for s in (1, -1))
        found = RATES[j] * out.jacobian[:, 3 + j].reshape(-1, 3) / scale
        np.testing.assert_allclose(found, (up - down).T / 2e-4 / scale, atol=1e-4)


def test_process_noise_reaches_the_slow_state_and_not_the_fast():
    model = recon.Model({"x": "y - k*x", "y": "-1e7*(y - x/2)"}, {"k": 1})
    times, values = np.arange(40) * 0.25, np.full((40, 2), np.nan)
    values[-1, 0], q = 0, np.array([0.3, 1.0])
    stretch = segment(model, times, values)
    out = Filter(np.ones(2), 1e-6).run(stretch, np.array([1, 0.5, 1]), np.r_[q, 1e-9, 1])
    steady = solve_continuous_lyapunov([[-1, 1], [5e6, -1e7]], -np.diag(q))
    assert out.steps < 200 and out.variance[0] == pytest.approx(steady[0, 0], rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_robertson_is_fitted_as_by_scipy(seed):
    data = robertson_table(seed)
    fit = recon.fit(
        ROBERTSON, data, measurement_noise=dict(zip("ABC", DEVIATIONS[:, 0], strict=True))
    )

    def residuals(logs):
        return ((robertson(data.index, np.exp(logs)) - data.values.T) / DEVIATIONS).ravel()

    best = least_squares(residuals, np.log(RATES), diff_step=1e-5)
    errors = np.exp(best.x) * np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    assert fit.converged and (abs(fit.table().estimate - np.exp(best.x)) < 0.02 * errors).all()
    np.testing.assert_allclose(fit.table().stderr, errors, rtol=0.02)
    default = recon.fit(ROBERTSON, data)
    assert default.converged and (abs(default.table().estimate - np.exp(best.x)) < errors).all()


def test_a_fast_binding_step_with_hidden_states():
    model = recon.Model(
        {"S": "1e5*C - kon*S*(1 - C)", "C": "kon*S*(1 - C) - (1e5 + kcat)*C", "P": "kcat*C"},
        {"kon": 1e5, "kcat": 1},
        initial={"S": 20, "C": 0, "P": 0},
    )
    truth, times = {"kon": 4e4, "kcat": 2.5}, np.linspace(0, 20, 41)
    run = recon.simulate(model, times, parameters=truth, measurement_noise=0.1, seed=0)
    fit = recon.fit(model, run[["P"]].where(run.time > 0))
    assert fit.converged
    assert all(abs(fit.parameters[k] - v) < 3 * fit.stderr[k] < 0.4 * v for k, v in truth.items())
