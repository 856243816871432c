"""Doses, switches and pulses, against closed forms."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit

import recon
from experiments import table
from recon.inference.filtering import Filter
from recon.problem.segment import Segment

DOSED = recon.Model({"x": "dose - k*x"}, {"k": 0.5}, inputs={"dose": "impulse"}, initial={"x": 0})


def decays(times, doses, k):
    return sum(
        a * np.exp(-k * (times - when).clip(0)) * (times > when) for when, a in doses.items()
    )


@given(st.dictionaries(st.integers(0, 20), st.floats(0.1, 9), min_size=1, max_size=5))
def test_a_measurement_comes_before_a_dose(quarters):
    times, doses = np.arange(6.0), {k / 4: amount for k, amount in quarters.items()}
    run = recon.simulate(DOSED, times, inputs={"dose": doses})
    np.testing.assert_allclose(run.x, decays(times, doses, 0.5), rtol=1e-8)
    np.testing.assert_array_equal(run.dose, [doses.get(t, np.nan) for t in times])


def test_each_node_gets_its_own_dose_and_switch():
    model = recon.Model(
        {"x": "dose + where(t < tb, 1, 0)"}, {"tb": 1}, inputs={"dose": "impulse"},
        coupling={"x": "x_j"}, initial={"x": 0},
    )  # fmt: skip
    doses = xr.Dataset({"dose": (("time", "node"), [[5, np.nan]])}, {"time": [0.5], "node": [0, 1]})
    run = recon.simulate(
        model, [0, 3], parameters={"tb": [1, 2]}, inputs=doses, graph=np.zeros((2, 2))
    )
    np.testing.assert_allclose(run.x[-1], [6, 2])


def test_doses_and_replicates_are_fitted_as_by_scipy():
    times, doses = np.repeat(np.arange(0, 10, 0.5), 2), {0.0: 10, 2.0: 10, 4.3: 5, 8.0: 10}
    x = decays(times, doses, 1) + np.random.default_rng(0).normal(0, 0.1, 40)
    # The dose at 2 stands on a row before that time's samples, and still follows them.
    data = pd.concat([table(list(doses), dose=list(doses.values())), table(times, x=x)])
    fit = recon.fit(DOSED, data.sort_index(kind="stable"), process_noise=0)
    (k,), variance = curve_fit(lambda t, k: decays(t, doses, k), times, x)
    assert float(fit.parameters.k) == pytest.approx(k, rel=1e-5)
    assert float(fit.stderr.k) == pytest.approx(variance[0, 0] ** 0.5, rel=0.05)
    later = np.array([4.0, 4.5, 12])
    np.testing.assert_allclose(fit.predict(later).x, decays(later, doses, k), rtol=1e-4)
    more = fit.predict([9, 11.0], inputs={"dose": {10: 1}}).x[-1]
    assert float(more) == pytest.approx(decays(np.array(11.0), doses | {10: 1}, k), rel=1e-4)
    assert recon.fit(DOSED, fit.data, process_noise=0).parameters.k == pytest.approx(k, rel=1e-5)


def test_thinning_keeps_every_dose():
    times, doses = np.arange(6000) * 0.005, dict.fromkeys([0.0, 7.0025, 13, 22.5], 3.0)
    x = decays(times, doses, 0.3) + np.random.default_rng(0).normal(0, 0.05, 6000)
    fit = recon.fit(DOSED, table(times, x=x).join(pd.Series(doses, name="dose"), how="outer"))
    assert fit.converged and abs(fit.parameters.k - 0.3) < 3 * fit.stderr.k < 1e-3


@pytest.mark.parametrize(
    ("condition", "share"),
    [
        ("t < 0.3", 0.3),
        ("0.2 <= t < 0.5", 0.3),
        ("t > 0.2 and t <= 0.5 or t >= 0.9", 0.4),
        ("(t < 0.1 or t > 0.6) and (t + 0.1) < 1", 0.4),
        ("t < 0.6 or t < 0.4", 0.6),
        ("t > 0", 1),
        ("sin(20*pi*t) > 0.5", 1 / 3),
    ],
)
def test_conditions(condition, share):
    model = recon.Model({"x": f"where({condition}, 1, 0)"}, initial={"x": 0})
    assert float(recon.simulate(model, [0, 1]).x[-1]) == pytest.approx(share, abs=1e-7)


def test_a_switch_may_depend_on_the_state():
    model = recon.Model({"x": "where(x < 2, a, b)"}, {"a": 2, "b": 2}, initial={"x": 0})
    times = np.linspace(0, 4, 41)
    x = np.minimum(1.5 * times, 2 + 0.4 * (times - 4 / 3))
    run = recon.simulate(model, times, parameters={"a": 1.5, "b": 0.4})
    np.testing.assert_allclose(run.x, x, atol=1e-4)
    fit = recon.fit(model, table(times, x=x + np.random.default_rng(0).normal(0, 0.01, 41)))
    assert (abs(fit.table().estimate - [1.5, 0.4]) < 3 * fit.table().stderr).all()


def test_the_branch_not_taken_may_be_undefined():
    model = recon.Model(
        {"x": "where(t > 1, sqrt(t - 1), 0) + heaviside(t - 1.5)"}, initial={"x": 1}
    )
    assert float(recon.simulate(model, [0, 2]).x[-1]) == pytest.approx(1 + 2 / 3 + 0.5, rel=1e-7)
    assert "t - 1" in model._repr_latex_()


@pytest.mark.parametrize(
    "equation",
    [
        "a*dose*y - where(t < tb, a, b)*x",
        "dose/b - a*x + y*sign(t - tb - b) - heaviside(2*t - tb)",
        "dose - a*x + where(t > tb and t < tb + b, y, 0)",
        "dose - a*x + sign(sin(tb*t + b))",
    ],
)
def test_sensitivities_agree_with_finite_differences(equation):
    model = recon.Model(
        {"x": equation, "y": "x - b*y"}, {"a": 0.7, "b": 0.43, "tb": 2.21},
        inputs={"dose": "impulse"}, initial={"y": "a*b^2"},
    )  # fmt: skip
    times, doses = np.arange(6.0), np.array([[1.0], [0], [0], [2], [0], [0]])
    stretch = Segment(model, times, np.zeros((6, 2)), doses, np.arange(2), np.arange(3))
    run = partial(Filter(np.ones(2), 1e-11).run, stretch, variances=np.array([0, 0, 1, 1.0]))
    columns = np.r_[0.5, 0, list(model.parameters.values())]
    varied = [0, 2, 3, 4]
    differences = [
        (run(columns - step).v - run(columns + step).v) / 2e-5 for step in 1e-5 * np.eye(5)[varied]
    ]
    out = run(columns)
    np.testing.assert_allclose(out.jacobian.T[varied], differences, atol=1e-6)
    free = recon.simulate(model, times, initial={"x": 0.5}, inputs={"dose": doses[:, 0]})
    np.testing.assert_allclose(-out.v[::2], free.x, atol=1e-7)


@pytest.mark.parametrize(
    "pulse", ["(sign(t - 2 - d) - sign(t - 5 - d))/2", "where(2 < t - d <= 5, 1, 0)"]
)
def test_the_time_of_a_switch_is_fitted_as_by_scipy(pulse):
    def response(t, tau, b, d, K):
        on, off = (np.exp(-np.maximum(t - edge - d, 0) / tau) for edge in (2, 5))
        return b + K * (off - on)

    times = np.arange(0, 10, 0.1)
    y = response(times, 0.7, 0.3, 0.85, 1) + np.random.default_rng(0).normal(0, 0.03, 100)
    guess = {"tau": 1, "b": 1, "d": 0.5, "K": 1}
    model = recon.Model({"y": f"(b - y + K*{pulse})/tau"}, guess, initial={"y": "b"})
    fit, (best, covariance) = (
        recon.fit(model, table(times, y=y)),
        curve_fit(response, times, y, [*guess.values()]),
    )
    np.testing.assert_allclose(fit.table().estimate, best, rtol=1e-4)
    np.testing.assert_allclose(fit.table().stderr, np.sqrt(covariance.diagonal()), rtol=0.03)


@pytest.mark.parametrize("width", [0.01, 0.002, 1e-5])
@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("exp(-((t - {})/w)^2/2)", np.sqrt(2 * np.pi)),
        ("max(0, 1 - abs(t - {})/w)", 1),
        ("(tanh(3*(t - {0})/w + 3) - tanh(3*(t - {0})/w - 3))", 4),
        ("exp((cos(0.1*(t - {})) - 1)/(0.1*w)^2)", np.sqrt(2 * np.pi)),
    ],
)
def test_no_pulse_is_stepped_over(shape, area, width):
    times, doses = np.arange(0.25, 10, 0.5), dict.fromkeys([2.0, 4.1, 6, 8], 10)
    x = decays(times, doses, 1) + np.random.default_rng(0).normal(0, 0.05, 20)
    pulses = " + ".join(map(shape.format, doses))
    model = recon.Model(
        {"x": f"{10 / area}/w*({pulses}) - k*x"},
        {"k": 0.5},
        constants={"w": width},
        initial={"x": 0},
    )
    fit = recon.fit(model, table(times, x=x))
    (k,), _ = scipy.optimize.curve_fit(lambda t, k: decays(t, doses, k), times, x)
    assert fit.converged and float(fit.parameters.k) == pytest.approx(k, rel=1e-3)


def test_a_tracker_follows_a_switch_with_an_unknown_time():
    model = recon.Model({"x": "where(t < tb, 1, 3) - x"}, {"tb": 4})
    run = recon.simulate(
        model, np.arange(250) * 0.04, parameters={"tb": 4.5}, measurement_noise=0.02, seed=0
    )
    assert float(recon.Tracker(model).update(run).parameters.tb) == pytest.approx(4.5, abs=0.02)


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("x(t - 1)", "Delays are not supported: shift an input"),
        ("dose(t - k)", "Delays are not supported"),
        ("delay(x, k)", "Delays are not supported"),
        ("reset(x > 1, 0)", "Resets triggered by a state are not supported.*'impulse'"),
        ("k*dose^2", "impulse 'dose' is an amount"),
        ("where(dose > 0, k, 0)", "impulse 'dose' is an amount"),
        ("k*(t < 5)", r"compare only in where\("),
        ("where(t, k, 0)", "a condition needs"),
        ("where(t == 1, k, 0)", "a condition needs"),
        ("where(t < 1, k)", "takes 3"),
        ("where(" + "(" * 99 + "t < 1" + ")" * 99 + ", k, 0)", "nests deeper"),
    ],
)
def test_what_cannot_be_written_says_what_to_do(equation, message):
    with pytest.raises(ValueError, match=message):
        DOSED.replace(equations={"x": equation})


def test_a_window_in_a_state_is_not_stepped_over():
    model = recon.Model({"c": "1", "x": "where(10 < c < 11, 1, 0)"}, initial={"c": 0, "x": 0})
    assert float(recon.simulate(model, [0, 24]).x[-1]) == pytest.approx(1, abs=1e-3)
