"""Fits that once went wrong without a word: needless noise, far guesses, outliers, smoothing."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import recon
from experiments import table

DECAY = recon.Model({"x": "-k*x"}, {"k": 1})
SIR = {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"}
INFLUENZA = table(np.arange(15), I=[1, 3, 6, 25, 73, 222, 294, 258, 237, 191, 125, 69, 27, 11, 4])
LORENZ = recon.Model(
    {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"}, dict(a=5, r=15, b=1)
)
pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")


def codes(fit):
    return [finding.code for finding in fit.findings]


def noise(seed, size):
    return np.random.default_rng(seed).standard_normal(size)


def lorenz(times, sag=0.0):
    def slope(_, u):
        x, y, z = u
        return [10 * (y - x), 28 * x - y - x * z * (1 - sag * (x / 18) ** 2), x * y - 2.6 * z]

    return solve_ivp(slope, times[[0, -1]], [1, 1, 20], "DOP853", times, rtol=1e-9, atol=1e-9).y


def assert_lorenz(fit, tolerance):
    assert fit.converged, fit.message
    np.testing.assert_allclose(fit.table()["estimate"], [10, 28, 2.6], rtol=tolerance)


@pytest.mark.parametrize("seed", range(8))
def test_a_first_row_that_repeats_initial_is_no_measurement(seed):
    t = np.arange(8.0)
    x, model = 10 * np.exp(-0.3 * t) + 0.2 * noise(seed, 8), DECAY.replace(initial={"x": 10})
    fit, blank = (recon.fit(model, table(t, x=np.r_[first, x[1:]])) for first in (10, np.nan))
    (k,), _ = scipy.optimize.curve_fit(lambda t, k: 10 * np.exp(-k * t), t[1:], x[1:])
    assert float(fit.parameters["k"]) == pytest.approx(k, rel=1e-4)
    assert float(fit.process_noise["x"]) == 0
    assert fit.table().equals(blank.table())
    sd, residuals = float(fit.measurement_noise["x"]), fit.residuals["x"].values
    assert fit.log_likelihood == pytest.approx(scipy.stats.norm(0, sd).logpdf(residuals).sum())


def test_a_first_row_that_repeats_an_output_or_a_constant_is_none_either():
    t = np.arange(8.0)
    model = DECAY.replace(constants={"x0": 5}, initial={"x": "x0"}, outputs={"y": "2*x"})
    y = np.r_[10, 10 * np.exp(-0.3 * t[1:]) + 0.2 * noise(0, 7)]
    assert 0.05 < float(recon.fit(model, table(t, y=y)).measurement_noise["y"]) < 0.4


@pytest.mark.parametrize("seed", [2, 7])
def test_growth_from_next_to_nothing_stays_a_trajectory(seed):
    def curve(t, r, K, power):
        return K / (1 + (K / 10**power - 1) * np.exp(-r * t))

    t = np.arange(1, 41.0)
    x = (curve(t, 0.8, 1, -7.5) + 0.004 * noise(seed, 40)).round(4)
    best, _ = scipy.optimize.curve_fit(curve, t, x, [0.8, 1, -7])
    fit = recon.fit(recon.Model({"x": "r*x*(1 - x/K)"}, {"r": 1, "K": 1}), table(t, x=x))
    assert fit.converged
    assert float(fit.states["x"][0]) == pytest.approx(curve(1, *best), rel=0.02)


def test_process_noise_is_announced_only_when_it_was_chosen():
    run = recon.simulate(
        LORENZ, np.arange(2000) * 0.01, parameters=dict(a=10, r=28, b=2.6), process_noise=1, seed=0
    )
    assert "process_noise" in codes(recon.fit(LORENZ, run[["x"]]))
    assert "process_noise" not in codes(recon.fit(LORENZ, run[["x"]], process_noise=1))


@pytest.mark.parametrize(
    "guesses",
    [
        {"parameters": {"beta": 1, "gamma": 1}},
        {"parameters": {"beta": 1e-9, "gamma": 1e4}},
        {
            "parameters": {"beta": None, "gamma": None},
            "bounds": {"beta": (0, 1e6), "gamma": (1e-9, 1e3)},
        },
    ],
)
def test_influenza_from_any_guess(guesses):
    fit = recon.fit(recon.Model(SIR, initial={"S": 762, "I": 1}, **guesses), INFLUENZA)
    np.testing.assert_allclose(fit.table()["estimate"], [0.002181, 0.4452], rtol=1e-3)
    assert fit.states["S"].min() > 0
    assert re.search(r"\d+ of \d+ starts reached", fit.message)


def test_a_guess_may_be_left_out_only_for_bounds():
    bounds = {"k": (-1e4, -1e-2)}
    assert DECAY.replace(parameters={"k": None}, bounds=bounds).parameters["k"] == -10
    with pytest.raises(TypeError, match="'k' a guess that is a number, or `bounds`"):
        DECAY.replace(parameters={"k": None})


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(-5, 5), st.integers(-6, 6))
def test_guesses_of_one_do_in_any_units(time, length):
    t, unit = np.linspace(0, 20, 150), 10.0**time
    x = 10.0**length * (np.exp(-0.1 * t) * np.cos(np.sqrt(3.99) * t) + 0.02 * noise(0, 150))
    spring = recon.Model({"x": "v", "v": "-k*x - c*v"}, {"k": 1, "c": 1})
    fit = recon.fit(spring, table(unit * t, x=x))
    np.testing.assert_allclose(fit.table()["estimate"], [4 / unit**2, 0.2 / unit], rtol=0.05)


def test_chaos_in_other_units_still_ends_on_a_trajectory():
    t, ones = np.arange(2000) * 0.01, dict.fromkeys("arbc", 1)
    model = recon.Model({"x": "a*(y - x)", "y": "r*x - c*y - c*x*z", "z": "c*x*y - b*z"}, ones)
    fit = recon.fit(model, table(t / 1000, x=lorenz(t)[0] + 0.3 * noise(0, 2000)))
    np.testing.assert_allclose(fit.table()["estimate"], [1e4, 2.8e4, 2600, 1000], rtol=0.02)
    assert not fit.process_noise.to_dataarray().any()


def test_the_frequency_of_a_drive_is_found():
    model = recon.Model({"x": "-k*x + A*sin(w*t)"}, dict.fromkeys("kAw", 1), initial={"x": 0})
    truth, times = {"k": 0.02, "A": 30, "w": 0.13}, np.linspace(0, 300, 120)
    data = recon.simulate(model, times, parameters=truth, measurement_noise=5, seed=0)
    np.testing.assert_allclose(recon.fit(model, data).table()["estimate"], [*truth.values()], 0.05)


def test_the_search_does_not_depend_on_the_cores(monkeypatch):
    t, fits = np.arange(1200) * 0.02, []
    data = table(t, x=lorenz(t)[0] + 0.3 * noise(0, 1200))
    for cores in "1", "3":
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        fits.append(recon.fit(LORENZ, data, starts=12))
    assert " of 12 starts" in fits[0].message == fits[1].message
    assert fits[0].table().equals(fits[1].table())
    assert fits[0].history.equals(fits[1].history)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"starts": 0}, "from 1 to"),
        ({"starts": 10**9}, "from 1 to"),
        ({"starts": 2.5}, "`starts`"),
        ({"starts": 3, "method": recon.GradientFlow(1, 1)}, "cannot take `starts`"),
    ],
)
def test_starts_are_checked(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        recon.fit(DECAY, table(np.arange(20), x=np.exp(-np.arange(20) / 5)), **options)


@pytest.mark.parametrize("factor", [10, 0.1])
@pytest.mark.parametrize("row", [0, 1, 6])
def test_a_slipped_decimal_point_is_named(row, factor):
    t = np.arange(12.0)
    x = 10 * np.exp(-0.2 * t) + 0.1 * noise(row, 12)
    x[row] *= factor
    plain, robust = (recon.fit(m, table(t, x=x)) for m in (DECAY, DECAY.replace(noise="student")))
    for fit in plain, robust:
        assert fit.outliers.values.tolist() == [[0, "x", row, x[row]]]
    assert 'noise="student"' in plain.message
    assert "look like noise" not in plain.message
    assert not plain.converged or float(plain.parameters["k"]) == pytest.approx(0.2, rel=0.07)
    assert robust.converged
    assert float(robust.parameters["k"]) == pytest.approx(0.2, rel=0.05)


def test_a_stuck_sensor_under_chaos(tmp_path):
    t, stuck = np.arange(2000) * 0.01, [40, 333, 334, 335, 900, 1500, 1999]
    x = lorenz(t)[0] + 0.3 * noise(2, 2000)
    x[stuck] = 200
    plain, robust = (recon.fit(m, table(t, x=x)) for m in (LORENZ, LORENZ.replace(noise="student")))
    assert "bent" in codes(plain)
    assert_lorenz(robust, 0.01)
    assert plain.outliers["time"].tolist() == robust.outliers["time"].tolist() == t[stuck].tolist()
    marks = [line for line in robust.plot().axes[0].lines if line.get_label() == "outlier"]
    assert marks[0].get_xdata().tolist() == t[stuck].tolist()
    robust.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(recon.load(tmp_path / "fit.nc").outliers, robust.outliers)


def test_an_outlier_is_placed_by_run_and_replicate():
    t = np.repeat(np.arange(6.0), 2)
    runs = [table(t, x=10 * np.exp(-0.3 * t) + 0.1 * noise(seed, 12)) for seed in (0, 1)]
    runs[1].iloc[5] = 9
    assert recon.fit(DECAY, runs).outliers.values.tolist() == [[1, "x", 2, 9]]


def test_an_outlier_in_a_network_names_its_node():
    model, times = recon.systems.lorenz_network(), np.arange(3000) * 0.01
    graph, truth = 0.2 * np.roll(np.eye(3), 1, 0), dict(a=10, r=28, b=2.6)
    run = recon.simulate(model, times, parameters=truth, graph=graph, measurement_noise=0.3, seed=0)
    run["x"].values[1000, 2] = 60
    assert recon.fit(model, run[["x"]]).outliers.values.tolist() == [[0, "x", 10, 60, 2]]


def test_clean_tables_have_no_outliers_even_if_their_noise_grows_with_the_signal():
    t = np.arange(15.0)
    for seed in range(30):
        x = 10 * np.exp(-0.3 * t)
        x += noise(seed, 15) * (0.1 * x if seed % 2 else 0.1)
        assert recon.fit(DECAY, table(t, x=x)).outliers.empty


@pytest.mark.parametrize("how", ["filtered", "rounded", "straight", "spline"])
def test_a_series_that_was_smoothed_is_fitted_at_its_own_rate(how):
    t = np.arange(6000) * 0.005
    x, _, z = lorenz(t)
    raw = x + 0.4 * noise(1, 6000)
    filtered = scipy.signal.sosfiltfilt(scipy.signal.butter(8, 0.15, output="sos"), raw)
    saved = {
        "filtered": filtered,
        "rounded": filtered.round(2),
        "straight": np.interp(t, t[::8], raw[::8]),
        "spline": scipy.interpolate.CubicSpline(t[::8], raw[::8])(t),
    }
    fit = recon.fit(LORENZ, table(t, x=saved[how]).iloc[100:-100])
    assert_lorenz(fit, 0.02)
    assert "thinned" in codes(fit)
    assert np.corrcoef(fit.states["z"], z[100:-100])[0, 1] > 0.999


def test_so_is_one_whose_equations_are_only_nearly_right():
    t = np.arange(6000) * 0.005
    x, _, z = lorenz(t, sag=0.03)
    saved = scipy.signal.sosfiltfilt(
        scipy.signal.butter(8, 0.15, output="sos"), x + 0.1 * noise(0, 6000)
    )
    fit = recon.fit(LORENZ, table(t, x=saved).iloc[100:-100])
    unsmoothed = recon.fit(LORENZ, table(t, x=x + 0.1 * noise(0, 6000)).iloc[100:-100])
    assert fit.converged
    np.testing.assert_allclose(fit.table()["estimate"], unsmoothed.table()["estimate"], rtol=0.05)
    assert np.corrcoef(fit.states["z"], z[100:-100])[0, 1] > 0.99


def test_a_series_without_noise_keeps_all_its_samples():
    t = np.arange(3000) * 0.005
    fit = recon.fit(LORENZ, table(t, x=lorenz(t)[0]))
    assert codes(fit) == ["exact"]
    assert fit.residuals["x"].notnull().all()


def test_error_bars_do_not_promise_to_cover_a_flaw():
    t = np.arange(5000) * 0.01
    fit = recon.fit(LORENZ, table(t, x=lorenz(t, sag=0.1)[0] + 0.4 * noise(0, 5000)))
    assert not fit.converged or "cannot allow for an unknown flaw" in fit.message
    assert "widened to allow" not in fit.message
