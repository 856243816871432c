"""Online estimation, with the filter and with the paper's flow."""

import pickle

import numpy as np
import pytest
import xarray as xr
from networks import lorenz_network
from zoo import lorenz_run, worst_error

import recon

LORENZ, NETWORK = recon.systems.lorenz(), recon.systems.lorenz_network()
METHODS = [None, recon.GradientFlow(3, 0.01)]


def stream(tracker, data, cuts):
    edges = [0, *cuts, data.sizes["time"]]
    for first, last in zip(edges, edges[1:], strict=False):
        fit = tracker.update(data.isel(time=slice(first, last)))
    return fit


def assert_same(one, other):
    for name in ("parameters", "stderr", "states", "history"):
        xr.testing.assert_identical(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("method", METHODS)
def test_cuts_do_not_matter(method):
    data = lorenz_run(samples=3100, process_noise=0.01)[["x"]]
    cuts = [1, 2, 3, 9, 40, 41, 1999, 2000, 2001, 2250, 2251, 3099]
    assert_same(*(stream(recon.Tracker(LORENZ, method=method), data, c) for c in ([], cuts)))


@pytest.mark.parametrize("method", [None, recon.GradientFlow(5, 0.5)])
def test_cuts_do_not_matter_for_a_network_of_wrapped_angles(method):
    model, links = recon.systems.kuramoto(), 0.3 * np.roll(np.eye(3), 1, axis=0)
    run = recon.simulate(
        model, np.arange(2600) * 0.02, parameters={"omega": [2, 5, 9]}, graph=links,
        process_noise=1e-5, seed=0,
    )  # fmt: skip
    fits = [
        stream(recon.Tracker(model, method=method), run % (2 * np.pi), cuts)
        for cuts in ([], [1, 700, 2100, 2101])
    ]
    assert_same(*fits)
    assert np.abs(fits[0].coupling - links).max() < 0.05


def test_the_streamed_flow_is_the_batch_flow():
    data = lorenz_run(samples=200_000)[["x"]]
    fit = stream(recon.Tracker(LORENZ, method=METHODS[1]), data, range(20_000, 200_000, 20_000))
    assert fit.converged and worst_error(fit) < 2e-3


@pytest.mark.parametrize("method", METHODS)
def test_a_bad_chunk_changes_nothing(method):
    data = lorenz_run(samples=2600, process_noise=0.01)[["x"]]
    head, tail = data.isel(time=slice(2300)), data.isel(time=slice(2300, None))
    tracker = recon.Tracker(LORENZ, method=method)
    tracker.update(head)
    bad = {"overlap": head, "infinite": tail * np.inf, "matches": tail.rename(x="q")}
    if method:
        bad["missing samples"] = tail.where(tail.x > 0)
    for reason, chunk in bad.items():
        with pytest.raises(ValueError, match=reason):
            tracker.update(chunk)
    assert_same(tracker.update(tail), recon.Tracker(LORENZ, method=method).update(data))


@pytest.mark.parametrize(("method", "full"), [(None, 110_000), (METHODS[1], 30_000)])
def test_memory_is_constant(method, full):
    data, tracker = lorenz_run(samples=full + 20_000)[["x"]], recon.Tracker(LORENZ, method=method)
    sizes = []
    for rows in (slice(full), slice(full, None)):
        tracker.update(data.isel(time=rows))
        sizes.append(len(pickle.dumps(tracker._engine)))
    assert sizes[1] < 1.01 * sizes[0]


def test_a_jump_in_one_link_is_followed():
    before = lorenz_network(3, nodes=8, samples=2)
    links = before.coupling.copy()
    link = tuple(np.argwhere(links)[0])
    tracker, state = recon.Tracker(NETWORK), before.run.isel(time=0)
    for stage, weight in enumerate([0.1, 0.5]):
        links[link] = weight
        run = recon.simulate(
            NETWORK, (np.arange(10_001) + 10_000 * stage) * 0.01, parameters=before.parameters,
            initial=state, graph=links, process_noise=0.01, seed=stage,
        )  # fmt: skip
        fit, state = tracker.update(run[["x"]].isel(time=slice(-1))), run.isel(time=-1)
        error = np.abs(fit.coupling.values - links)
        assert fit.converged and error[link] < 0.02 and error.max() < 0.05
        assert np.mean(error <= 1.96 * fit.coupling_stderr.values) > 0.9


@pytest.mark.parametrize("noise", [0, 0.4])
def test_a_change_is_flagged_and_followed(noise):
    tracker, state = recon.Tracker(LORENZ, memory=10), {"x": 1, "y": 1, "z": 20}
    for stage, r in enumerate([28, 35]):
        truth = {"a": 10, "r": r, "b": 2.6}
        times = (np.arange(8001) + 8000 * stage) * 0.01
        run = recon.simulate(LORENZ, times, parameters=truth, initial=state)
        data = run[["x"]].isel(time=slice(-1)) + np.random.default_rng(0).normal(0, noise, 8000)
        early, state = tracker.update(data.isel(time=slice(200))), run.isel(time=-1)
        late = tracker.update(data.isel(time=slice(200, None)))
        assert late.converged and worst_error(late, truth) < (0.02 if noise else 1e-3)
        assert late.states.time[-1] == data.time[-1]
    assert not early.converged and "changing" in early.message


def test_a_long_gap_spoils_nothing():
    data = lorenz_run(samples=6000, measurement_noise=0.4)[["x"]]
    data["x"][3000:4200] = np.nan
    fit = stream(recon.Tracker(LORENZ), data, [3300, 3900])
    assert fit.converged and worst_error(fit) < 0.02


def test_what_cannot_be_told_apart_gets_no_error_bar():
    model = LORENZ.replace(
        equations=LORENZ.equations | {"z": "x*y - b*c*z"}, parameters=LORENZ.parameters | {"c": 1}
    )
    fit = recon.Tracker(model).update(lorenz_run(samples=4000, process_noise=0.01)[["x"]])
    assert fit.unidentifiable == ["b", "c"] and fit.stderr["r"] < 0.3


def test_a_young_stream_reports_on_its_latest_sample_or_says_so():
    model = recon.Model({"x": "v", "v": "-where(t < 62, k, 2*k)*x - 0.02*v"}, {"k": 4})
    run = recon.simulate(model, np.arange(1500) * 0.05, measurement_noise=0.02, seed=0)[["x"]]
    tracker = recon.Tracker(recon.Model({"x": "v", "v": "-k*x - c*v"}, {"k": 1, "c": 0.1}))
    for rows, steady in ((slice(1100), True), (slice(1100, None), False)):
        fit = tracker.update(run.isel(time=rows))
        assert fit.states.time[-1] == run.time[rows][-1] and fit.converged == steady
    white = run.isel(time=slice(40)).copy(data={"x": np.random.default_rng(0).normal(size=40)})
    fit = recon.Tracker(recon.Model({"x": "-k*x"}, {"k": 1})).update(white)
    assert not fit.converged and "has not used its last 9 samples" in fit.message


def test_news_of_what_the_first_samples_could_not_fix_is_no_change():
    model, t = recon.Model({"x": "r*x*(1 - x/K)"}, {"r": 0.5, "K": 10}), np.arange(60) * 0.1
    for seed in range(3):
        fit = recon.Tracker(model).update(
            recon.simulate(model, t, measurement_noise=0.1, seed=seed)
        )
        assert fit.converged and abs(fit.parameters.K - 10) < 4 * fit.stderr.K < 3
