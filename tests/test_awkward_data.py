"""What real data brings."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal
from zoo import LORENZ, ZOO, lorenz_run, rms, scores, worst_error

import recon

MODEL = recon.systems.lorenz()


def assert_right(fit, truth=LORENZ, within=0.03):
    assert fit.converged and not fit.unidentifiable
    assert worst_error(fit, truth) < within
    assert np.abs(scores(fit, truth)).max() < 4


@pytest.mark.parametrize("noise", [0, 0.4])
def test_long_gaps_and_a_nan_first_row(noise):
    run = lorenz_run(measurement_noise={"x": noise})
    data = run[["x"]].copy(deep=True)
    data.x[:3] = data.x[1000:2200] = data.x[3000:3060] = data.x[4800:] = np.nan
    fit = recon.fit(MODEL, data)
    assert_right(fit)
    assert fit.states.z.notnull().all() and rms((fit.states.z - run.z)[2300:4700]) < 0.5
    assert fit.states_stderr.z[2000] > 10 * fit.states_stderr.z[2600]


def test_uneven_steps_and_channels_at_different_times():
    times = np.cumsum(np.random.default_rng(0).exponential(0.02, 2000))
    run = recon.simulate(MODEL, times, parameters=LORENZ, measurement_noise=0.3, seed=0)
    assert_right(recon.fit(MODEL, xr.merge([run.x[::2], run.z[1::20]], join="outer")))


def test_the_origin_and_units_do_not_matter():
    data = lorenz_run(samples=2000, measurement_noise=0.4)[["x"]]
    plain = recon.fit(MODEL, data).table()

    def same(model, data):
        table = recon.fit(model, data).table()
        assert (abs(table.estimate - plain.estimate) < 0.1 * plain.stderr).all()
        np.testing.assert_allclose(table.stderr, plain.stderr, rtol=0.05)

    same(MODEL, data.assign_coords(time=data.time + 1000))
    fast = {k: f"2e7*({v})" for k, v in MODEL.equations.items()}
    same(MODEL.replace(equations=fast), data.assign_coords(time=data.time / 2e7))
    scaled = {"x": "a*(y*p/q - x)", "y": "r*x*q/p - y - x*z*q/p/s", "z": "x*y*s/p/q - b*z"}
    for p, q, s in [(1e3, 1, 1), (1e-3, 1, 1), (1, 1e-3, 1e3), (1e3, 1e3, 1e-3)]:
        same(MODEL.replace(equations=scaled, constants=dict(p=p, q=q, s=s)), data * p)


@pytest.mark.parametrize("kind", ["linear", "hold"])
def test_inputs_and_an_output_alone(kind):
    model = recon.Model(
        {"x": "v", "v": "-k*x - c*v + u"}, {"k": 1, "c": 1, "g": 1},
        inputs={"u": kind}, outputs={"w": "g*x + u"},
    )  # fmt: skip
    rng, times, truth = np.random.default_rng(1), np.arange(300) * 0.2, {"k": 3, "c": 0.4, "g": 2}
    run = recon.simulate(
        model, times, parameters=truth, inputs={"u": rng.normal(size=300)},
        measurement_noise=0.01, seed=1,
    )  # fmt: skip
    fit = recon.fit(model, run[["w", "u"]])
    assert_right(fit, truth)
    assert rms(fit.predict(times).w - run.w) < 0.012 and rms(fit.outputs.w - run.w) < 0.012


def test_several_runs_of_different_lengths():
    runs = [
        lorenz_run(seed, n, measurement_noise={"x": 0.2}) for seed, n in enumerate([300, 900, 500])
    ]
    fit = recon.fit(MODEL, [run[["x"]] for run in runs])
    assert_right(fit)
    for k, run in enumerate(runs):
        states = fit.states.sel(run=k).dropna("time")
        assert states.sizes == run.sizes and rms(states.z - run.z) < 0.5
    assert rms(fit.predict(runs[2].time[100:150], run=2).z - runs[2].z) < 1


def test_bounds_constants_and_known_initial_states():
    model = recon.Model(
        {"A": "-k*A", "B": "k*A*V - m*B"}, {"k": 1, "m": 0.1, "V": 1},
        initial={"A": 10, "B": 0}, bounds={"k": (0, None), "m": (0, 1)},
    )  # fmt: skip
    truth = {"k": 2, "m": 0.3, "V": 3}
    run = recon.simulate(
        model, np.arange(60) * 0.1, parameters=truth, measurement_noise=0.05, seed=0
    )
    fit = recon.fit(model, run[["B"]])
    assert_right(fit, truth)
    assert fit.states.A[0] == 10 and fit.states_stderr.A[0] == 0
    pinned = recon.fit(model.replace(bounds={"m": (0, 0.29)}), run[["B"]])
    assert pinned.parameters.m == pytest.approx(0.29) and "bound" in pinned.message


def test_wrapped_angles():
    model = recon.Model({"th": "w", "w": "F - sin(th) - c*w"}, {"F": 1, "c": 1}, angles=["th"])
    truth = {"F": 1.3, "c": 0.6}
    run = recon.simulate(
        model, np.arange(600) * 0.1, parameters=truth, measurement_noise=0.05, seed=0
    )
    data = run[["th"]].copy(deep=True)
    data.th[200:240] = np.nan  # more than a turn passes unseen
    fits = [
        recon.fit(model, d)
        for d in (data, data % (2 * np.pi), (data + np.pi) % (2 * np.pi) - np.pi)
    ]
    for fit in fits:
        assert_right(fit, truth)
        assert abs(fit.parameters.F - fits[0].parameters.F) < 0.05 * fit.stderr.F


def test_ten_rows_give_honest_error_bars():
    model, truth = recon.Model({"x": "r*x*(1 - x/K)"}, {"r": 2, "K": 5}), {"r": 0.9, "K": 10}
    found = []
    for seed in range(100):
        run = recon.simulate(
            model, np.arange(10), parameters=truth, measurement_noise=0.2, seed=seed
        )
        fit = recon.fit(model, run)
        assert fit.converged
        found.append(scores(fit, truth))
    assert 0.9 <= np.mean(np.abs(found) < 1.96) <= 0.99


def test_moderately_stiff_equations():
    model = recon.Model({"x": "mu*(y - x^3/3 + x)", "y": "-k*x"}, {"mu": 200, "k": 2})
    truth = {"mu": 300, "k": 1}
    run = recon.simulate(
        model, np.arange(400) * 0.02, parameters=truth, measurement_noise=0.01, seed=0
    )
    assert_right(recon.fit(model, run[["x"]]), truth, within=0.05)


@pytest.mark.parametrize("system", ["van_der_pol", "lorenz"])
def test_oversampled_data_with_coloured_noise(system):
    found = []
    for seed in range(8):
        if system == "lorenz":
            model, truth, run = MODEL, LORENZ, lorenz_run(seed, 15000, dt=0.001)
        else:
            case = ZOO[system]._replace(dt=0.002, samples=15000)
            (model, _, run), truth = case.draw(seed), case.truth
        white = np.random.default_rng(seed).standard_normal(15000)
        noise = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], white)
        fit = recon.fit(
            model, run[["x"]] + 0.05 * float(run.x.std()) * xr.DataArray(noise, dims="time")
        )
        assert fit.converged and worst_error(fit, truth) < 0.05
        found.append(scores(fit, truth))
    assert 0.3 < rms(np.array(found)) < 1.6


def test_frames_and_series():
    frame = lorenz_run(samples=500)[["x"]].to_dataframe()
    for data in (frame, frame.x, frame.reset_index(), frame.rename(columns={"x": " X"})):
        assert worst_error(recon.fit(MODEL, data)) < 1e-4


def frame(x, time=None, name="x"):
    return pd.DataFrame({name: x}, index=np.arange(len(x)) if time is None else time)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (frame(np.arange(9.0), name="u"), {}, "has 'u'.*'x', 'y', 'z'"),
        (frame([np.nan] * 9), {}, "all missing"),
        (frame([2.0] * 9), {}, "'x' is constant"),
        (frame([1, 2, np.inf, 4]), {}, "'x' is infinite at time 2"),
        (frame([1.0, 2, 3, 4]), {}, "Too few samples"),
        (frame([1.0, 2, 3], [0, 2, 1]), {}, "increase strictly"),
        (frame([1.0, 2, 3], pd.date_range("2020", periods=3)), {}, "dates"),
        (frame(["a", "b", "c"]), {}, "'x' must hold real numbers"),
        (np.arange(9.0), {}, "xarray Dataset"),
        ([], {}, "empty"),
        (xr.Dataset({"x": ("time", [1.0, 2])}), {}, "`time` coordinate"),
        (frame(np.arange(9.0)), {"process_noise": -1}, "process_noise"),
        (frame(np.arange(9.0)), {"measurement_noise": {"w": 1}}, "names 'w'"),
        (frame(np.arange(9.0)), {"method": "flow"}, "method"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        recon.fit(MODEL, data, **options)
