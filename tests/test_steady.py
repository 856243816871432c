"""Steady states, a shared sigma, and the search within bounds, against closed forms and SciPy."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import recon
from recon.problem.shooting import Run, Shooter

# The total is conserved, so the steady state depends on where the settling begins.
RECEPTOR = recon.Model(
    {"free": "off*bound - on*drug*free", "bound": "on*drug*free - off*bound"},
    {"on": 1, "off": 1, "total": 1},
    constants={"drug": 4.0},
    steady={"drug": 0.5, "free": "total", "bound": 0},
)
TRUTH, TIMES = {"on": 0.6, "off": 0.9, "total": 3.0}, np.linspace(0, 2, 25)


def occupied(drug, on, off, total):
    return total * on * drug / (on * drug + off)


def relaxation(on, off, total, times=TIMES):
    first, last = (occupied(drug, on, off, total) for drug in (0.5, 4))
    return last + (first - last) * np.exp(-(4 * on + off) * times)


def test_a_run_starts_from_the_steady_state_before_it():
    run = recon.simulate(RECEPTOR, TIMES, parameters=TRUTH)
    np.testing.assert_allclose(run["bound"], relaxation(**TRUTH), rtol=1e-7)


def test_initial_may_disturb_it_and_inputs_and_switches_hold_as_they_begin():
    equations, inputs = {"x": "u + where(t < 1, 0, 5) - k*x"}, {"u": 3 + TIMES}
    model = recon.Model(equations, {"k": 2}, inputs=["u"], steady=True)
    first = [
        float(recon.simulate(model.replace(**changes), TIMES, inputs=inputs)["x"][0])
        for changes in ({}, {"initial": {"x": "2*x + k"}}, {"steady": {"u": 1, "t": 9}})
    ]
    np.testing.assert_allclose(first, [1.5, 5, 3], rtol=1e-8)


def test_a_slow_drift_behind_a_fast_balance_is_waited_for():
    equations = {"a": "1e4*(b - a)", "b": "1e4*(a - b) + 1e-3*(2 - b)"}
    assert recon.simulate(recon.Model(equations, steady=True), [0, 1])["a"][0] == pytest.approx(
        2, 1e-3
    )


@pytest.mark.parametrize("equations", [{"x": "1"}, {"x": "x^2"}, {"x": "y", "y": "-x"}])
def test_no_steady_state_is_an_error(equations):
    with pytest.raises(recon.BlowUpError, match="no steady state"):
        recon.simulate(recon.Model(equations, steady=True), [0, 1])


@pytest.mark.parametrize("bounded", [False, True])
def test_a_fit_from_a_steady_state_is_that_of_the_closed_form(bounded, tmp_path):
    y = relaxation(**TRUTH) + np.random.default_rng(0).normal(0, 0.01, len(TIMES))
    model = RECEPTOR.replace(bounds=dict.fromkeys(TRUTH, (1e-3, 1e3))) if bounded else RECEPTOR
    data, options = (
        xr.Dataset({"bound": ("time", y)}, {"time": TIMES}),
        {"process_noise": 0} if bounded else {},
    )
    fit = recon.fit(model, data, measurement_noise=0.01, **options)
    exact = least_squares(lambda p: (relaxation(*p) - y) / 0.01, [1, 1, 1])
    assert fit.converged
    np.testing.assert_allclose(fit.table()["estimate"], exact.x, rtol=1e-3)
    stderr = np.sqrt(np.linalg.inv(exact.jac.T @ exact.jac).diagonal())
    np.testing.assert_allclose(fit.table()["stderr"], stderr, rtol=0.02)
    fit.save(tmp_path / "fit.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    assert loaded.model == model and xr.load_dataset(tmp_path / "fit.nc").format_version == 3
    np.testing.assert_allclose(loaded.predict(TIMES)["bound"], relaxation(*exact.x), rtol=1e-4)
    low, high = loaded.intervals().loc["total"]
    assert high - low == pytest.approx(3.92 * stderr[2], rel=0.1)


@pytest.mark.parametrize("bounded", [False, True])
def test_measurements_at_steady_state(bounded):
    doses, rng = np.geomspace(0.1, 30, 12), np.random.default_rng(1)
    y = occupied(doses, **TRUTH) + rng.normal(0, 0.02, len(doses))
    runs = [
        xr.Dataset({"bound": ("time", [v]), "drug": d}, {"time": [0.0]})
        for d, v in zip(doses, y, strict=True)
    ]
    model = RECEPTOR.replace(
        parameters={"on": 1, "total": 1},
        constants={"drug": 1, "off": 0.9},
        steady={"free": "total", "bound": 0},
        bounds={"on": (0, 50), "total": (0, 50)} if bounded else None,
    )
    fit = recon.fit(model, runs, **{"process_noise": 0} if bounded else {})
    exact = least_squares(lambda p: occupied(doses, p[0], 0.9, p[1]) - y, [1, 1]).x
    assert fit.converged and not fit.process_noise.to_dataarray().any()
    np.testing.assert_allclose(fit.table()["estimate"], exact, rtol=1e-3)
    assert len(fit.plot().axes)


def test_what_cannot_take_a_steady_state_says_so():
    data = recon.simulate(RECEPTOR, np.arange(200) * 0.01, parameters=TRUTH)
    with pytest.raises(ValueError, match="cannot take.*`steady`"):
        recon.fit(RECEPTOR, data, method=recon.GradientFlow(1, 0.1))
    with pytest.raises(ValueError, match="cannot take.*`steady`"):
        recon.Tracker(RECEPTOR).update(data)
    with pytest.raises(ValueError, match="single systems"):
        recon.systems.kuramoto().replace(steady=True)
    with pytest.raises(ValueError, match="'on'"):
        RECEPTOR.replace(steady={"on": 1})


@pytest.mark.parametrize("bounded", [False, True])
def test_one_sigma_for_several_variables(bounded):
    model = recon.Model({"a": "-k*a", "b": "k*a"}, {"k": 1, "s": 1}, initial={"a": 1, "b": 0})
    model = model.replace(bounds={"k": (0.01, 100), "s": (1e-4, 10)}) if bounded else model
    data = recon.simulate(model, TIMES, measurement_noise=0.03, seed=0)
    fit = recon.fit(model, data, process_noise=0, measurement_noise={"a": "s", "b": "s"})
    exact = least_squares(
        lambda k: np.r_[np.exp(-k * TIMES) - data.a, 1 - np.exp(-k * TIMES) - data.b], 1
    )
    np.testing.assert_allclose(
        fit.table()["estimate"], [*exact.x, np.sqrt(np.mean(exact.fun**2))], rtol=1e-3
    )


def test_a_constant_is_not_taken_for_a_state_of_the_same_letters():
    model = recon.Model(
        {"Ca": "-k*ca*Ca", "y": "Ca"}, {"k": 2}, constants={"ca": 1}, initial={"Ca": 1, "y": 0}
    )
    data = recon.simulate(model, TIMES, parameters={"k": 3})[["y"]].assign(ca=2.0)
    assert recon.fit(model, data).parameters["k"] == pytest.approx(1.5, rel=1e-3)


STIFF = recon.Model(
    {
        "a": "u*sin(t) - k*a^2 - fast*(a - b) + gain*dose",
        "b": "fast*(a - b) - where(t < late, k, 1)*b",
    },
    {"k": 1, "fast": 1, "late": 1, "gain": 1, "a0": 1},
    inputs={"u": "linear", "dose": "impulse"},
    initial={"a": "a0", "b": 0},
)


@settings(max_examples=8)
@given(st.floats(0.2, 3), st.floats(0, 4), st.floats(0.2, 2.9))
def test_shooting_and_its_derivatives_against_scipy(k, stiffness, late):
    times, p = np.array([0, 1.0, 3]), np.array([k, 10**stiffness, late, 0.7, 2])

    def last(p):
        def slope(t, y, rate):
            flow = p[1] * (y[0] - y[1])
            return [(1 + t) * np.sin(t) - p[0] * y[0] ** 2 - flow, flow - rate * y[1]]

        y, ends = np.array([p[4], 0]), sorted({0, 1, p[2], 3})
        for start, end in zip(ends, ends[1:], strict=False):
            y[0] += 2 * p[3] * (start == 1)
            rate = p[0] if start < p[2] else 1
            y = solve_ivp(slope, (start, end), y, "LSODA", rtol=1e-11, atol=1e-13, args=[rate]).y[
                :, -1
            ]
        return y

    shooter = Shooter(STIFF, [Run(times, np.c_[1 + times, [0, 2, 0]], ())])
    found = shooter.shoot(p[None], slopes=True)
    np.testing.assert_allclose(found.x[-1], last(p), rtol=1e-6)
    changes = [(last(p + d) - last(p - d)) / 2e-4 for d in 1e-4 * np.diag(p)]
    np.testing.assert_allclose(found.S[-1, :, :5] * p, np.transpose(changes), rtol=1e-3, atol=2e-4)


def swings(starts=None):
    model = recon.Model(
        {"x": "v", "v": "-w^2*x"}, {"w": 0.7}, initial={"x": 1, "v": 0}, bounds={"w": (0.5, 12)}
    )
    data = recon.simulate(
        model, np.linspace(0, 6, 40), parameters={"w": 6}, measurement_noise=0.1, seed=0
    )
    return recon.fit(model, data[["x"]], process_noise=0, starts=starts)


def test_the_search_within_bounds_passes_local_optima_and_does_not_vouch_for_one():
    assert (fit := swings()).converged and fit.parameters["w"] == pytest.approx(6, abs=0.03)
    with pytest.warns(recon.ConvergenceWarning, match="better one may exist"):
        assert abs(swings(starts=1).parameters["w"] - 6) > 1


def test_it_finds_twins():
    model = recon.Model(
        {"gut": "-ka*gut", "c": "ka*gut/V - ke*c"},
        dict.fromkeys(["ka", "ke", "V"]),
        initial={"gut": 100, "c": 0},
        bounds={"ka": (0.01, 10), "ke": (0.01, 10), "V": (1, 100)},
    )
    truth, hours = {"ka": 1.5, "ke": 0.2, "V": 30}, [0, 0.5, 1, 2, 4, 8, 12, 24]
    data = recon.simulate(model, hours, parameters=truth, measurement_noise=0.02, seed=0)[["c"]]
    fit = recon.fit(model, data, process_noise=0)
    rates = sorted([float(fit.parameters["ka"]), *fit.alternatives["ka"]])
    np.testing.assert_allclose(rates, [0.2, 1.5], rtol=0.05)


def test_chaos_within_bounds_is_still_nudged():
    truth = {"a": 10, "r": 28, "b": 2.6}
    model = recon.systems.lorenz().replace(
        initial={"x": 1, "y": 1, "z": 20}, bounds=dict.fromkeys(truth, (0.1, 100))
    )
    data = recon.simulate(
        model, np.arange(3000) * 0.01, parameters=truth, measurement_noise=0.4, seed=0
    )
    fit = recon.fit(model, data[["x"]], process_noise=0)
    assert fit.converged
    np.testing.assert_allclose(fit.table()["estimate"], [*truth.values()], rtol=0.02)


@pytest.mark.parametrize(("text", "area"), [("where(t > 0, 1, 0)", 4), ("sqrt(t)", 16 / 3)])
def test_a_switch_at_time_zero_within_bounds(text, area):
    model = recon.Model({"x": f"k*{text}"}, {"k": 1}, bounds={"k": (0.1, 10)}, initial={"x": 1})
    data = recon.simulate(
        model, np.arange(9) / 2, parameters={"k": 2}, measurement_noise=0.01, seed=0
    )
    fit = recon.fit(model, data, process_noise=0)
    assert fit.route[0] == "trajectory" and float(fit.states.x[-1]) == pytest.approx(
        1 + 2 * area, 0.01
    )
