"""Replicates, and what differs from run to run; and which methods refuse what."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats
from test_saving import assert_same

import recon
from experiments import table

DECAY = recon.Model({"x": "-k*x"}, {"k": 0.1})
RNG = np.random.default_rng


def assert_as_scipy(fit, function, y, guess):
    best, covariance = optimize.curve_fit(
        lambda _, *p: function(*p).ravel(), None, y.ravel(), guess
    )
    count = len(fit.table())
    np.testing.assert_allclose(fit.table().estimate, best[:count], rtol=1e-4)
    np.testing.assert_allclose(fit.covariance / covariance[:count, :count], 1, atol=0.02)


def test_replicates_measure_one_trajectory(tmp_path):
    t = np.repeat([0, 1, 2, 4, 8, 16.0], [3, 3, 1, 4, 3, 4])
    x = 50 * np.exp(-0.2 * t) + RNG(0).normal(0, 1.5, 18)
    table(t, x=x).to_csv(tmp_path / "x.csv")
    fit = recon.fit(DECAY, recon.read(tmp_path / "x.csv"))
    assert_as_scipy(fit, lambda k, x0: x0 * np.exp(-k * t), x, [0.1, 40])
    assert fit.states.sizes == {"time": 6} and fit.data.x.count() == fit.residuals.x.count() == 18
    xr.testing.assert_allclose(fit.residuals.x, fit.data.x - fit.states.x, atol=1e-3)
    (dots,) = [line for line in fit.plot().axes[0].lines if line.get_label() == "data"]
    assert np.isfinite(dots.get_ydata()).sum() == 18


def test_replicates_within_runs_of_a_file(tmp_path):
    (tmp_path / "x.csv").write_text("run,time,x\na,0,4\na,0,5\na,1,2\nb,0,8\nb,1,3\nb,1,4\n")
    data = recon.read(tmp_path / "x.csv")
    np.testing.assert_array_equal(data.x, [[[4, 5], [2, np.nan]], [[8, np.nan], [3, 4]]])
    assert recon.fit(DECAY, data, process_noise=0).data.x.count() == 6


def test_replicates_of_a_diffusion_and_of_a_network():
    t = np.repeat(np.arange(400) * 0.1, 3)
    run = recon.simulate(
        DECAY, t, parameters={"k": 1}, process_noise=0.5, measurement_noise=0.3, seed=0
    )
    fit = recon.fit(DECAY, run)
    means = recon.fit(
        DECAY, run.groupby("time").mean(), measurement_noise=float(fit.measurement_noise.x) / 3**0.5
    )
    assert abs(fit.parameters.k - means.parameters.k) < 0.2 * fit.stderr.k
    assert abs(fit.states.x - means.states.x).max() < 0.02
    model, links = DECAY.replace(coupling={"x": "x_j"}), 0.7 * np.eye(2, k=-1)
    run = recon.simulate(
        model,
        t[:200],
        parameters={"k": [0.5, 1]},
        initial={"x": [5, 0]},
        graph=links,
        measurement_noise=0.02,
        seed=0,
    )
    fit = recon.fit(model, run, graph=links)
    assert fit.converged and fit.coupling[1, 0] == pytest.approx(0.7, abs=0.02)


def test_constants_and_first_states_by_run():
    t, starts = np.linspace(0, 10, 11), np.array([[1], [2], [4.0]])

    def product(k, gain):
        return gain * (starts - starts / (1 + k * starts * t))

    P = product(0.5, 0.8) + RNG(0).normal(0, 0.01, (3, 11))
    model = recon.Model(
        {"A": "-k*A^2", "P": "gain*k*A^2"}, {"k": 1, "gain": 1}, constants={"A0": 9},
        initial={"A": "A0", "P": 0}, outputs={"left": "A/A0"},
    )  # fmt: skip
    runs = [table(t, P=p) for p in P]
    given = [
        runs[0].assign(A0=1),
        runs[1].to_xarray().assign(A0=2.0),
        runs[2].assign(A0=[4] + [np.nan] * 10),
    ]
    fit = recon.fit(model, given, process_noise=0)
    assert_as_scipy(fit, product, P, [1, 1])
    np.testing.assert_allclose(fit.outputs.left[:, 0], 1)
    np.testing.assert_allclose(fit.predict(t, run=2).left, fit.outputs.left[2], rtol=1e-4)
    with pytest.raises(ValueError, match="'A0' has no value in run 1, but run 0 sets it"):
        recon.fit(model, [given[0], runs[1]])
    with pytest.raises(ValueError, match="'A0' changes from 0 to 1 in run 1 at time 1.*`inputs`"):
        recon.fit(model, [given[0], runs[1].assign(A0=t)])


def test_unknowns_by_run():
    t = np.linspace(0, 10, 12)

    def chain(first, second, k2):
        k1 = np.array([[first], [second]])
        return k1 / (k1 - k2) * (np.exp(-k2 * t) - np.exp(-k1 * t))

    B = chain(1.5, 0.5, 0.3) + RNG(0).normal(0, 0.01, (2, 12))
    model = recon.Model(
        {"A": "-k1*A", "B": "k1*A - k2*B"},
        {"k1": 1, "k2": 0.2},
        initial={"A": 1, "B": 0},
        per_run=["k1"],
    )
    runs = [table(t, B=b) for b in B]
    fit = recon.fit(model, runs, process_noise=0)
    assert_as_scipy(fit, chain, B, [1, 1, 0.2])
    assert fit.parameters.k1.dims == fit.stderr.k1.dims == ("run",) and fit.parameters.k2.dims == ()
    assert list(fit.table().index) == list(fit.covariance.parameter) == ["k1[0]", "k1[1]", "k2"]
    np.testing.assert_allclose(fit.predict(t, run=1).B, chain(*fit.table().estimate)[1], atol=1e-6)
    for start in (fit, {"k1": fit.parameters.k1.values}):
        assert (
            recon.fit(model, runs, start=start)
            .history.k1[0]
            .equals(fit.history.k1[-1].assign_coords(step=0))
        )
    with pytest.warns(UserWarning, match="`shared`.*`per_run`"):
        model.replace(shared=["k2"])


def test_many_short_runs_leave_no_false_pattern():
    model, t = DECAY.replace(per_run=["k"]), np.arange(6.0)
    runs = [
        recon.simulate(model, t, parameters={"k": 0.2 + k / 300}, measurement_noise=0.02, seed=k)
        for k in range(60)
    ]
    assert [finding.code for finding in recon.fit(model, runs).findings] == ["explained"]


def test_unknowns_by_run_and_node():
    model, links = DECAY.replace(coupling={"x": "x_j"}, per_run=["k"]), 0.7 * np.eye(2, k=-1)
    rates, t = [[0.5, 1], [0.8, 2]], np.arange(100) * 0.05
    runs = [
        recon.simulate(
            model,
            t,
            parameters={"k": k},
            initial={"x": [5, 0]},
            graph=links,
            measurement_noise=0.01,
            seed=0,
        )
        for k in rates
    ]
    fit = recon.fit(model, runs, graph=links)
    np.testing.assert_allclose(fit.parameters.k.transpose("run", "node"), rates, rtol=0.03)
    assert fit.table().index[1] == "k[0, 1]"


def dosing_study():
    model = recon.Model(
        {"gut": "dose - ka*gut", "c": "ka*gut/V - where(t < tb, k1, k2)*c"},
        {"ka": 1, "V": 30, "k1": 0.3, "k2": 0.1, "tb": 5, "c0": 0.5},
        constants={"weight": 70}, inputs={"dose": "impulse"},
        initial={"gut": 0, "c": "c0*weight/70"}, noise={"c": "lognormal"},
        per_run=["V"], priors={"ka": stats.lognorm(0.5)},
    )  # fmt: skip
    truth, t = (
        {"ka": 1.4, "k1": 0.25, "k2": 0.08, "tb": 6.2, "c0": 0.8},
        np.repeat(np.arange(0, 16, 0.5), 2),
    )
    runs = [
        recon.simulate(
            model.replace(constants={"weight": weight}), t, parameters=truth | {"V": weight / 2},
            inputs={"dose": {0: 100, 8: 50}, "cv": 0.04}, measurement_noise={"c": "cv"},
            seed=weight,
        ).drop_vars("gut").assign(weight=weight)
        for weight in (50, 70, 90)
    ]  # fmt: skip
    return model, runs, truth | {"V": [25, 35, 45]}


def test_everything_at_once_is_fitted_and_saved(tmp_path):
    model, runs, truth = dosing_study()
    fit = recon.fit(model, runs, measurement_noise={"c": "cv"})
    assert fit.converged and not fit.unidentifiable and pickle.loads(pickle.dumps(model)) == model
    assert all((abs(fit.parameters[k] - v) < 3.5 * fit.stderr[k]).all() for k, v in truth.items())
    fit.save(tmp_path / "fit.nc")
    loaded = recon.load(tmp_path / "fit.nc")
    assert_same(fit, loaded)
    assert xr.load_dataset(tmp_path / "fit.nc").format_version == 2
    np.testing.assert_allclose(loaded.predict(fit.states.time, run=2).c, fit.states.c[2], rtol=1e-4)
    assert loaded.plot(run=1).axes and "V[2]" in loaded._repr_html_()
    plt.close("all")


PHASES = recon.systems.kuramoto().replace(constants={"c": 1})
FEATURES = {
    "'impulse'": {"equations": {"theta": "omega + u"}, "inputs": {"u": "impulse"}},
    "'student' `noise`": {"noise": {"theta": "student"}},
    "`per_run`": {"per_run": ["omega"]},
    "`priors`": {"priors": {"omega": stats.norm(1, 1)}},
    "expression in `initial`": {"initial": {"theta": "c"}},
    "switch": {"equations": {"theta": "where(t < omega, 1, 2)"}},
    "replicates": {},
    "constant 'c'": {},
    "formula or error bars": {},
}


@pytest.mark.parametrize("method", ["flow", "tracker", "streamed flow"])
@pytest.mark.parametrize("feature", FEATURES)
def test_a_method_refuses_by_name_what_it_cannot_take(feature, method):
    if (feature, method) == ("switch", "tracker"):
        return  # it takes those
    times = np.arange(40.0) // (2 if feature == "replicates" else 1)
    data = xr.Dataset(
        {"theta": (("time", "node"), RNG(0).random((40, 2))), "u": ("time", np.ones(40))},
        {"time": times},
    )
    data = data.assign(c=2) if feature == "constant 'c'" else data
    options = {"measurement_noise": {"theta": "u"}} if feature.startswith("formula") else {}
    options |= {"method": recon.GradientFlow(3, 0.01)} if "flow" in method else {}
    model = PHASES.replace(**FEATURES[feature])
    with pytest.raises(ValueError, match=f"cannot take .*{feature}"):
        if method in ("tracker", "streamed flow"):
            recon.Tracker(model, **options).update(data)
        else:
            recon.fit(model, data, **options)


def test_bad_runs():
    with pytest.raises(TypeError, match=r"run.assign\(x0="):
        DECAY.replace(initial={"x": [1, 2]})
    with pytest.raises(ValueError, match="initial x.*unknown symbol 'x'"):
        DECAY.replace(initial={"x": "2*x"})
    with pytest.raises(ValueError, match="'u' is both 1 and 2 at time 1"):
        model = recon.Model({"x": "u - k*x"}, {"k": 1}, inputs=["u"])
        recon.fit(model, table([0, 1, 1, 2.0], x=[1, 2, 3, 4.0], u=[0, 1, 2, 3.0]))
