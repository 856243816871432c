"""A long record is filtered a window at a time, which must change no result."""

import pickle
from copy import copy
from dataclasses import fields, replace

import numpy as np
import pytest
import xarray as xr
from routes import job
from zoo import lorenz_run

import recon
from recon.api.study.restoring import Restored
from recon.inference import passes
from recon.kernels.sources import BULGE, END, START
from recon.methods.study.restore import pieces
from recon.problem.forecasts import Forecasts
from recon.problem.paths import Paths, compact


def lorenz(**noise):
    run = lorenz_run(samples=1500, **noise)[["x"]]
    run["x"][400:420] = np.nan
    return lambda: recon.fit(recon.systems.lorenz(), run, progress=False)


def stiff_and_switched():
    model = recon.Model({"x": "g*where(t < 20, 1, 3) - k*x", "y": "3000*(x - y)"}, {"g": 1, "k": 2})
    run = recon.simulate(model, np.arange(200) * 0.2, measurement_noise=0.02, seed=0)
    return lambda: recon.fit(model, run, progress=False)


FITS = {
    "process noise": lambda: lorenz(process_noise=1, measurement_noise=0.1),
    "implicit steps and an event": stiff_and_switched,
    "network": lambda: job("network", 0, samples=200, process_noise=1e-3).fit,
}


def assert_alike(ours, theirs, errors):
    assert ours.converged and theirs.converged
    for member, error in (("parameters", theirs.stderr), ("states", theirs.states_stderr)):
        gap = abs(getattr(ours, member) - getattr(theirs, member))
        assert (gap <= errors * error + 1e-9).to_dataarray().all()
    xr.testing.assert_allclose(ours.stderr, theirs.stderr, rtol=errors)
    xr.testing.assert_allclose(ours.states_stderr, theirs.states_stderr, rtol=errors)


@pytest.mark.parametrize("name", FITS)
def test_windows_change_no_fit(name, monkeypatch):
    """The last one's leverage stands for all, which would not do for windows so short."""
    fit = FITS[name]()
    whole = fit()
    monkeypatch.setattr(passes, "WINDOW", 70)
    monkeypatch.setattr(Forecasts, "total_leverage", lambda own, root: own.leverage(root).sum())
    assert_alike(fit(), whole, 0.01)


def test_a_record_of_two_windows_gives_the_fit_of_one(monkeypatch):
    run = lorenz_run(samples=40_000, process_noise=0.1, measurement_noise=0.2)[["x"]]
    windowed = recon.fit(recon.systems.lorenz(), run, progress=False)
    monkeypatch.setattr(passes, "WINDOW", 10**6)
    assert_alike(windowed, recon.fit(recon.systems.lorenz(), run, progress=False), 0.05)


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("setting", ["general", "network"])
def test_a_pass_by_windows_is_the_same_pass(setting, guided, monkeypatch):
    made = job(setting, 0, samples=100, process_noise=1e-3)
    restored = Restored(made.fit(), "")
    iterate = pieces(restored.problem, restored.found, bool)[0].iterate
    iterate = iterate.filtered([1.01 * x for x in iterate.smoothed()] if guided else None)

    def results():
        at = iterate.moved()
        out, smoothed = at.evaluation.blocks[0], at.detailed[0]
        states = smoothed.x, smoothed.variance, smoothed.sensitivity, smoothed.news
        return out.v, out.jacobian, out.rows(np.array([3, 50, 99])), *at.normal, *states

    whole = results()
    monkeypatch.setattr(passes, "WINDOW", 7)
    for ours, theirs in zip(results(), whole, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-9)


def test_joined_steps_of_a_path_keep_their_ends_and_mean():
    rng = np.random.default_rng(0)
    times, x, known = np.cumsum(rng.random(9)), rng.random((1, 9)), rng.normal(0, 0.1, (1, 9, 3))
    paths = Paths.blank(2, 1, 9)
    paths.set(1, x, compact(known))
    joined = paths.of(np.array([1])).cut(times, np.isin(range(9), [0, 3, 8]))
    ends, shares = joined.own(0)
    found = (shares * joined.unit[0, 0])[0]
    means = (x[0, :-1] + known[0, :-1, START] + x[0, 1:] + known[0, :-1, END]) / 2
    expected = np.average((means + known[0, :-1, BULGE])[3:], weights=np.diff(times)[3:])
    start, end = ends[0, 1] + found[1, START], ends[0, 2] + found[1, END]
    np.testing.assert_allclose(
        [start, end], x[0, [3, 8]] + known[0, [3, 7], [START, END]], atol=1e-7
    )
    assert (start + end) / 2 + found[1, BULGE] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("duplicate", [copy, replace, lambda fit: pickle.loads(pickle.dumps(fit))])
def test_results_that_are_labelled_late_are_whole_and_their_own(duplicate):
    made = job("network", 0)
    fit, expected = made.fit(), made.fit()
    assert "states" not in vars(fit)
    data = expected.data.copy(deep=True)
    for run in made.runs:
        run["x"][:] = run["u"][:] = 0
    other = duplicate(fit)
    assert other.data.identical(data) and fit.states is fit.states
    for field in fields(fit):
        ours, theirs = getattr(other, field.name), getattr(expected, field.name)
        assert ours.identical(theirs) if hasattr(ours, "dims") else ours == theirs
    with pytest.raises(AttributeError, match="absent"):
        _ = fit.absent


@pytest.mark.parametrize("late", [35_000, 66_000])
def test_a_variable_that_begins_late_has_its_say(late):
    model = recon.Model({"x": "-k*x + sin(t)", "y": "g*x - h*y"}, {"k": 1, "g": 1, "h": 1})
    truth = {"k": 0.4, "g": 20, "h": 0.1}
    noise = {"process_noise": 0.01, "measurement_noise": 0.05}
    run = recon.simulate(model, np.arange(70_000) * 0.05, parameters=truth, seed=2, **noise)
    run["y"][:late] = np.nan
    fit = recon.fit(model, run, progress=False)
    assert fit.converged
    for name, value in truth.items():
        assert abs(fit.parameters[name] - value) < 4 * fit.stderr[name]
    assert float(fit.process_noise.y) == pytest.approx(0.01, rel=0.3)
    assert float(fit.measurement_noise.y) == pytest.approx(0.05, rel=0.05)


def test_members_that_are_labelled_later_are_listed_and_stay_as_fitted():
    model = recon.Model({"x": "-k*x"}, {"k": 1}, outputs={"y": "2*x"})
    times = np.arange(50) * 0.1
    run = recon.simulate(model, times, initial={"x": 1}, measurement_noise=0.01, seed=0)
    fit = recon.fit(model, run[["y"]])
    assert {"parameters", "states", "outputs"} <= set(dir(fit))
    fit.states["x"] *= 1000
    np.testing.assert_allclose(fit.outputs.y, 2 * np.exp(-times), atol=0.02)
