"""The integrator and the noise, against closed forms and SciPy."""

import numba
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import poisson
from zoo import LORENZ, lorenz_run

import recon
from recon.kernels import integrator
from recon.kernels.interface import bare
from recon.kernels.native import addresses
from recon.model.codegen import stepper

DECAY = recon.Model({"x": "-k*(x - c)"}, {"k": 1, "c": 0})


@pytest.mark.parametrize(("tableau", "order"), [("DORMAND_PRINCE", 5), ("THREE_EIGHTHS", 4)])
def test_order(tableau, order):
    stages, errors = integrator.stages(getattr(integrator, tableau), 8), []
    source = stepper("k: whole", ["out[0] = math.cos(elapsed) * y[0] * (1 - y[0])"], stages)

    @numba.njit
    def step(attempt, solver, end):
        h = integrator.step(attempt, 0, bare(solver), end)
        integrator.accept(bare(solver))
        return h

    for count in (16, 32):
        solver = integrator.solver(np.array([0.5]), np.ones(1), 1.0, np.inf, False)
        solver.rows[integrator.SLOPE, 0] = 0.25
        for end in np.linspace(0, 2, count + 1)[1:]:
            assert step(addresses(source)["attempt"], solver, end) == 2 / count
        errors.append(solver.y[0] - 1 / (1 + np.exp(-np.sin(2))))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("dt", [0.01, 1, 5])
def test_lorenz_agrees_with_scipy_however_coarse(dt):
    run = lorenz_run(samples=int(5 / dt) + 1, dt=dt).to_array().values

    def slope(t, s):
        return [10 * (s[1] - s[0]), 28 * s[0] - s[1] - s[0] * s[2], s[0] * s[1] - 2.6 * s[2]]

    exact = solve_ivp(slope, (0, 5), run[:, 0], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(run[:, -1], exact, atol=1e-5)


@given(st.floats(-9, 9), st.floats(-6, 6), st.floats(0.1, 5), st.integers(2, 30))
def test_decay_in_any_units(size, pace, span, count):
    times = np.linspace(0, span, count) / 10**pace
    run = recon.simulate(DECAY, times, parameters={"k": 10**pace}, initial={"x": 10**size})
    np.testing.assert_allclose(run.x, 10**size * np.exp(-times * 10**pace), rtol=1e-8)


def test_a_brief_pulse_and_a_sliding_jump():
    pulse = recon.simulate(recon.Model({"x": "exp(-(t - 63)^2)"}), [0, 100], initial={"x": 0})
    assert float(pulse.x[-1]) == pytest.approx(np.sqrt(np.pi))
    sliding = recon.simulate(recon.Model({"x": "-sign(x)"}), np.linspace(0, 3, 31))
    np.testing.assert_allclose(sliding.x, np.maximum(1 - sliding.time, 0), atol=1e-4)


@pytest.mark.parametrize(("dt", "centre"), [(0.2, 0), (5, 0), (5, 1e5)])
def test_process_noise_has_intensity_2d(dt, centre):
    run = recon.simulate(
        DECAY, np.arange(40000) * dt, parameters={"k": 3, "c": centre}, initial={"x": centre},
        process_noise=0.6, seed=0,
    )  # fmt: skip
    assert float(run.x.var()) == pytest.approx(0.6 / 3, rel=0.03)


def test_noise_by_variable_and_by_seed():
    model = recon.Model({"x": "0", "y": "0"})
    options = {"process_noise": {"x": 2}, "measurement_noise": {"y": 0.3}}
    run, again, other = (
        recon.simulate(model, np.arange(40000) / 10, seed=s, **options) for s in (0, 0, 1)
    )
    assert float(run.x.diff("time").var()) == pytest.approx(2 * 2 * 0.1, rel=0.03)
    assert float(run.y.std()) == pytest.approx(0.3, rel=0.02)
    assert run.equals(again) and not run.x.equals(other.x)


@pytest.mark.parametrize(("kind", "area"), [("linear", 4), ("hold", 2)])
def test_inputs_keep_their_detail_between_output_times(kind, area):
    model = recon.Model({"x": "u"}, inputs={"u": kind}, initial={"x": 0})
    inputs = xr.Dataset({"u": ("time", [0, 2, 0.0])}, {"time": [0, 3, 4.0]})
    assert float(recon.simulate(model, [0, 4], inputs=inputs).x[-1]) == pytest.approx(area)
    assert float(recon.simulate(model, [0, 4], inputs={"u": 3}).x[-1]) == pytest.approx(12)
    with pytest.raises(ValueError, match="input 'u' is missing"):
        recon.simulate(model, [0, 4])


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ({"x": "-x", "y": "y^2"}, "'y' blew up.* t = 1 "),
        ({"x": "z", "y": "-0.5", "z": "sqrt(y)"}, "'z' blew up or became undefined at t = 2 "),
    ],
)
def test_a_blow_up_names_the_variable_and_the_time(equations, message):
    with pytest.raises(recon.BlowUpError, match=message):
        recon.simulate(recon.Model(equations), [0, 10])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [0, 2, 1]}, "increase strictly"),
        ({"parameters": {"q": 1}}, "names 'q'"),
        ({"initial": {"x": np.nan}}, "initial 'x' must be finite"),
        ({"process_noise": -1}, "at least 0"),
        ({"graph": np.eye(2)}, "coupling"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        recon.simulate(DECAY, **{"times": [0, 1]} | options)


def test_lyapunov_exponents():
    times, exponent = np.arange(100_000) * 0.01, recon.metrics.lyapunov_exponent
    published = 0.9056  # Sprott, Chaos and Time-Series Analysis
    found = exponent(recon.systems.lorenz(), times, parameters=LORENZ | {"b": 8 / 3})
    assert found == pytest.approx(published, abs=0.03)
    assert exponent(DECAY, times[:500], parameters={"k": 2, "c": 3}) == pytest.approx(-2, abs=1e-3)


def lags(n, inflow="0", **more):
    equations = {f"x{i}": f"k*x{i - 1} - k*x{i}" if i else f"{inflow} - k*x0" for i in range(n)}
    return recon.Model(equations, {"k": 2}, initial=dict.fromkeys(equations, 0), **more)


@pytest.mark.parametrize(("n", "size"), [(8, 1), (8, 1e-20), (60, 1)])
def test_a_chain_that_starts_empty(n, size):
    times = np.linspace(0, n / 2, 7)
    run = recon.simulate(lags(n), times, initial={"x0": size})
    np.testing.assert_allclose(run[f"x{n - 1}"], size * poisson.pmf(n - 1, 2 * times), rtol=1e-6)


def test_a_later_dose_into_an_empty_chain():
    times, model = np.arange(12.0), lags(12, "dose", inputs={"dose": "impulse"})
    run = recon.simulate(model, times, inputs={"dose": 1.0 * (times == 3)})
    np.testing.assert_allclose(run.x11, poisson.pmf(11, 2 * np.maximum(times - 3, 0)), rtol=1e-6)


def test_a_path_of_nodes_that_starts_empty():
    model, times = recon.Model({"x": "-x"}, coupling={"x": "x_j"}), np.arange(9.0)
    run = recon.simulate(model, times, graph=np.eye(30, k=-1), initial={"x": np.eye(30)[0]})
    expected = poisson.pmf(np.arange(30), times[:, None])
    np.testing.assert_allclose(run.x.transpose("time", "node"), expected, rtol=1e-6)


TIMES = np.arange(21.0)
LEFT = np.maximum(1 - 0.075 * TIMES, 0) ** 2  # by C' = -0.15 sqrt(C)


@pytest.mark.parametrize(
    ("rate", "first", "output"),
    [
        ("-k*x**n", 1, "x**n"),
        ("-k*sqrt(x)", 1, "sqrt(x)"),
        ("-k*sqrt(max(x, 0))", 1, "abs(x)**n"),
        ("k*(1 - x)**n", 0, "sqrt(1 - x)"),
    ],
)
@pytest.mark.parametrize("process_noise", [0, None])
def test_a_state_runs_out_under_a_fractional_power(rate, first, output, process_noise):
    model = recon.Model(
        {"x": rate}, {"k": 0.1}, constants={"n": 0.5}, outputs={"y": output}, initial={"x": first}
    )
    run = recon.simulate(model, TIMES, parameters={"k": 0.15})
    np.testing.assert_allclose(run.y, np.sqrt(LEFT), atol=1e-6)
    noisy = run[["x"]] + np.random.default_rng(0).normal(0, 0.01, 21)
    fit = recon.fit(model, noisy, process_noise=process_noise, progress=False)
    assert fit.converged
    assert float(fit.parameters.k) == pytest.approx(0.15, rel=0.02)


@pytest.mark.parametrize("bounds", [{}, {"a": (0.01, 2), "b": (0.01, 2)}])
def test_torricellis_tanks_fill_from_empty_and_drain(bounds):
    def rates(_, h):
        between, out = 0.4 * np.sqrt(max(h[0] - h[1], 0)), 0.25 * np.sqrt(max(h[1], 0))
        return -between, between - out

    exact = solve_ivp(rates, (0, 20), [1, 0], t_eval=TIMES, rtol=1e-9, atol=1e-11).y
    model = recon.Model(
        {"h1": "-a*sqrt(h1 - h2)", "h2": "a*sqrt(h1 - h2) - b*sqrt(h2)"},
        {"a": 0.2, "b": 0.1}, initial={"h1": 1, "h2": 0}, bounds=bounds,
    )  # fmt: skip
    run = recon.simulate(model, TIMES, parameters={"a": 0.4, "b": 0.25})
    np.testing.assert_allclose(run.to_dataarray(), exact, atol=1e-6)
    noisy = run + np.random.default_rng(0).normal(0, 0.003, 21)
    fit = recon.fit(model, noisy, process_noise=0, progress=False)
    np.testing.assert_allclose(fit.parameters.to_dataarray(), [0.4, 0.25], rtol=0.03)


def test_a_source_runs_out_under_a_fractional_power():
    model = recon.Model({"x": "-k*sqrt(x)"}, {"k": 0.15}, coupling={"x": "sqrt(x_j)"})
    run = recon.simulate(
        model, TIMES, parameters={"k": [0.15, 0]}, graph=[[0, 0], [0.15, 0]], initial={"x": [1, 0]}
    )
    np.testing.assert_allclose(run.x.transpose("node", "time"), [LEFT, 1 - LEFT], atol=1e-8)


@pytest.mark.parametrize("driven", [{"x": "-1"}, {"x": "v", "v": "-x"}, {"x": "-2*sin(t)"}])
def test_a_base_that_is_driven_negative_is_undefined(driven):
    model = recon.Model(driven | {"y": "sqrt(x)"})
    with pytest.raises(recon.BlowUpError, match="'y'"):
        recon.simulate(model, TIMES, initial=dict.fromkeys(model.states, 1))


def test_a_whole_or_negative_exponent_keeps_its_meaning():
    model = recon.Model({"x": "-x**n"}, {"n": 3})
    run = recon.simulate(model, TIMES, initial={"x": -1})
    np.testing.assert_allclose(run.x, -1 / np.sqrt(1 + 2 * TIMES), rtol=1e-8)
    hill = model.replace(outputs={"y": "1/(1 + x**(n - 3.5))"})
    assert not recon.simulate(hill, TIMES, initial={"x": 0}).y.any()
