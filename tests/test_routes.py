"""Every argument on every route through `fit`: it has its effect, or is refused by name.

A case returns a job and a check of its fit, which a fit that ignored the argument would fail.
"""

import inspect
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from networks import oscillators
from numpy.testing import assert_allclose
from routes import FLOW, LINKS, RATES, SETTINGS, Job, assert_sound, job, waves
from scipy import stats

import recon

pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")

SEED = 0
# T: taken. R: refused by name. W: a warning says that it does nothing.
# A dash: no such job exists, since links make a network, and a route of its own.
# A network this small is filtered as one if it has doses or increments.
TABLE = """
                          flow hidden trajectory general unlinked network joint tracker
equations                 T    T      T          T       T        T       T     T
parameters                T    T      T          T       T        T       T     T
define                    T    T      T          T       T        T       T     T
constants                 T    T      T          T       T        T       T     T
constants:by_run          R    T      T          T       T        T       T     R
constants:by_node         R    T      -          -       T        T       T     R
inputs:linear             T    T      T          T       T        T       T     T
inputs:cubic              R    T      T          T       T        T       T     R
inputs:hold               T    T      T          T       T        T       T     T
inputs:impulse            R    T      T          T       T        -       T     R
outputs                   R    T      T          T       T        T       T     T
outputs:increment         R    T      T          T       T        -       T     R
coupling                  T    T      -          -       T        T       T     T
coupling:layers           R    T      -          -       -        T       T     R
shared                    T    T      W          W       T        T       T     T
angles                    T    T      T          T       T        T       T     T
bounds                    T    T      T          T       T        T       T     T
bounds:coupling           T    T      -          -       -        T       T     T
initial:number            T    T      T          T       T        T       T     T
initial:text              R    T      T          T       T        T       T     R
initial_time              R    T      T          T       T        T       T     T
noise:normal              T    T      T          T       T        T       T     T
noise:student             R    T      T          T       T        T       T     R
noise:lognormal           R    T      T          T       T        T       T     R
noise:poisson             R    T      T          T       T        T       T     R
noise:negative_binomial   R    T      T          T       T        T       T     R
per_run                   R    T      T          T       T        T       T     R
priors                    R    T      T          T       T        T       T     R
steady                    R    R      T          T       R        R       R     R
censored:number           R    T      T          T       T        T       T     R
censored:column           R    T      T          T       T        T       T     R
measurement_noise:column  R    T      T          T       T        T       T     R
measurement_noise:formula R    T      T          T       T        T       T     R
process_noise             R    T      T          T       T        T       T     T
symmetric                 T    T      R          R       -        T       T     T
"""
COLUMNS, *ROWS = (line.split() for line in TABLE.strip().splitlines())
CELLS = {
    (name, setting): mark
    for name, *marks in ROWS
    for setting, mark in zip(COLUMNS, marks, strict=True)
}
# What a refusal must say, if not the argument's name.
WORDS = {
    "constants:by_run": "constant.*'g'",
    "constants:by_node": "by node of the constant 'g'",
    "inputs:impulse": "'impulse' inputs",
    "inputs:cubic": "'cubic' inputs",
    "outputs:increment": "`increment`",
    "coupling:layers": "layers",
}


def marked(marks):
    return [cell for cell, mark in CELLS.items() if mark in marks]


def near_truth(made, fit, tolerance=0.1):
    assert_sound(fit)
    for name, value in made.truth.items():
        if name == "coupling":
            assert_allclose(fit.coupling, value, atol=1.5 * tolerance)
        else:
            assert_allclose(fit.parameters[name], value, rtol=tolerance)


def plain(made):
    return made, partial(near_truth, made)


def first(fit, name):
    return fit.states[name].isel(time=0)


def measured(fit):
    nodes = range(fit.states.sizes.get("node", 1))
    return [node for node in nodes if node not in fit.hidden_nodes]


def noise_at_most(fit, level):
    """The wrong family makes it ten times as large or more. Process noise may take a share."""
    assert (fit.measurement_noise["x"].values < 4 * level).sum() == len(measured(fit))


def assert_binds(estimates, high, setting):
    """The flow's estimates are means over time, which stay short of a bound that they touch."""
    slack = 0.1 if setting == "flow" else 1e-3
    assert (1 - slack) * high < estimates.max() < (1 + 1e-9) * high


def equations(setting):
    return plain(job(setting, SEED, equations={"x": "g*u - k*x/2"}, truth={"k": 2.0}))


def parameters(setting):
    """The data cannot tell k from -k, so the guess decides."""
    return plain(job(setting, SEED, equations={"x": "g*u - k^2*x"}, truth={"k": -1.0}))


def define(setting):
    named = {"equations": {"dx/dt": "g*u - loss"}, "define": {"loss": "half*x", "half": "k/2"}}
    return plain(job(setting, SEED, truth={"k": 2.0}, **named))


def constants(setting):
    return plain(job(setting, SEED, constants={"g": 1.6}))


def constants_by_run(setting):
    return plain(job(setting, SEED, by_run=[{"g": 2.0}, {"g": 3.0}]))


def constants_by_node(setting):
    return plain(job(setting, SEED, linked=True, constants={"g": [1.0, 1.6]}))


def inputs(setting, kind):
    """The input is given at a few times. Held, it is mostly high; joined by lines, it is not."""
    stride = round(0.5 / SETTINGS[setting].step)

    def knots(times, nodes, run):
        phase = (np.arange(len(times))[:, None] / stride + 3 * np.arange(nodes) + run) % 6
        u = np.select([phase == 0, phase == 5], [2.5, 0.2], np.nan)
        u[[0, -1]] = np.nan_to_num(u[[0, -1]], nan=1)
        return u

    def filled(times, nodes, run):
        u = knots(times, nodes, run)
        for column in u.T:
            given = np.flatnonzero(np.isfinite(column))
            if kind == "linear":
                column[:] = np.interp(times, times[given], column[given])
            else:
                column[:] = column[given[np.searchsorted(times[given], times, "right") - 1]]
        return u

    if setting == "hidden" and kind == "hold":  # its quadrature takes only small steps
        return plain(job(setting, SEED, inputs={"u": kind}))
    samples = 150 if setting == "hidden" else None
    made = job(setting, SEED, samples=samples, drive=filled, inputs={"u": kind})
    for number, run in enumerate(made.runs):
        u = knots(run.time.values, run.sizes.get("node", 1), number)
        run["u"] = run.u.copy(data=u.reshape(run.u.shape))
    if setting == "tracker":  # which needs every sample of an input
        made = made.with_runs(lambda run: run.dropna("time"))
    return plain(made)


def inputs_cubic(setting):
    """Given about four times a cycle, where straight lines would lose a fifth of its swings."""
    made = job(setting, SEED, inputs={"u": "cubic"})
    stride = round(1 / SETTINGS[setting].step)

    def knots(run):
        kept = (np.arange(len(run.time)) % stride == 0) | (run.time == run.time[-1])
        return run.assign(u=run.u.where(kept))

    def check(fit):
        near_truth(made, fit)
        assert abs(fit.data.u.isel(run=0) - made.runs[0].u).mean() < 0.04

    return made.with_runs(knots), check


def inputs_impulse(setting):
    def doses(times, nodes, run):
        due = (np.arange(len(times))[:, None] + 2 * np.arange(nodes) + run) % 5 == 1
        return np.where(due, 2.0, np.nan)

    # Such quick doses hardly move a hidden node's level, so it takes cleaner samples.
    level = 0.001 if setting == "hidden" else None
    return plain(job(setting, SEED, drive=doses, inputs={"u": "impulse"}, level=level))


def outputs(setting):
    made = job(setting, SEED, outputs={"y": "2*x + 1"})
    return plain(made.with_runs(lambda run: run.drop_vars("x")))


def outputs_increment(setting):
    made = job(setting, SEED, outputs={"y": "increment(x) + x/2"})
    if setting == "hidden":
        return plain(made)
    return plain(made.with_runs(lambda run: run.drop_vars("x")))


def coupling(setting):
    return plain(job(setting, SEED, linked=True, coupling={"x": "x_j - x"}))


def coupling_layers(setting):
    terms = {"even": "x_j", "pulsed": "x_j*cos(3*t)"}
    links = np.array([LINKS, -LINKS.T])
    return plain(job(setting, SEED, linked=True, coupling={"x": terms}, links=links))


def shared(setting):
    made = job(setting, SEED, linked=True, truth={"k": 1.2}).with_model(shared=["k"])

    def check(fit):
        near_truth(made, fit)
        assert np.ptp(fit.parameters["k"].values) == 0

    return made, check


def angles(setting):
    arguments = {"equations": {"x": "k*u"}, "angles": ["x"]}
    if SETTINGS[setting].nodes > 1:
        arguments |= {"coupling": {"x": "sin(x_j - x)"}, "truth": {"k": np.array([0.6, 1.4])}}
    made = job(setting, SEED, **arguments)
    return plain(made.with_runs(lambda run: run.assign(x=run.x % (2 * np.pi))))


def bounds(setting):
    made = job(setting, SEED, truth={"k": 1.0})
    made = made.with_model(bounds=made.model.get("bounds", {}) | {"k": (0.1, 0.9)})

    def check(fit):
        assert_binds(fit.parameters["k"], 0.9, setting)

    return made, check


def bounds_coupling(setting):
    made = job(setting, SEED, linked=True).with_model(bounds={"coupling": (0, 0.4)})

    def check(fit):
        assert_binds(fit.coupling, 0.4, setting)

    return made, check


def initial_number(setting):
    """Of a state that is not measured: an estimate of it would be near, and not equal."""
    if setting == "hidden":  # whose search does not find a node with a further state
        made = job(setting, SEED, initial={"x": 2})
        return made, lambda fit: assert_allclose(first(fit, "x"), 2, rtol=1e-6)
    made = job(
        setting,
        SEED,
        samples=250 if setting == "tracker" else None,  # a longer stream shows only its end
        equations={"x": "g*u + z - k*x", "z": "-z"},
        initial={"z": 3},
    )
    if setting == "flow":  # which carries its states on, from pass to pass and run to run
        made = replace(made, runs=made.runs[:1]).with_options(method=replace(FLOW, passes=1))

    def check(fit):
        assert_allclose(first(fit, "z"), 3, rtol=1e-6)
        if setting != "flow":
            near_truth(made, fit)

    return made.with_runs(lambda run: run.drop_vars("z")), check


def initial_text(setting):
    made = job(setting, SEED, truth={"a": 1.5}, initial={"x": "2*a"})

    def check(fit):
        near_truth(made, fit)
        assert abs(first(fit, "x") - 2 * fit.parameters["a"]).max() < 1e-3

    return made, check


def initial_time(setting):
    """The rows begin later, and the input holds still until then."""
    late = round(1 / SETTINGS[setting].step)

    def drive(times, nodes, run):
        return waves(np.maximum(times, times[late]), nodes, run)

    samples = 250 if setting == "tracker" else None
    made = job(setting, SEED, samples=samples, drive=drive, initial={"x": 4}, initial_time=0)

    def check(fit):
        near_truth(made, fit)
        assert_allclose(fit.states.x.sel(time=0), 4, rtol=1e-3)

    return made.with_runs(lambda run: run.isel(time=slice(late, None))), check


def noise_normal(setting):
    made = job(setting, SEED, noise={"x": "normal"})

    def check(fit):
        near_truth(made, fit)
        if setting not in ("flow", "hidden"):
            noise_at_most(fit, 0.01)

    return made, check


def noise_student(setting):
    """One sample of each run is fifty scales off."""
    made = job(setting, SEED, noise={"x": "student"})
    made = made.with_runs(lambda run: run.assign(x=run.x + (run.time == run.time[7]) / 2))

    def check(fit):
        near_truth(made, fit)
        noise_at_most(fit, 0.01)

    return made, check


def noise_relative(setting, family):
    """The level is a share of values in the millions."""
    made = job(setting, SEED, size=1e6, level=0.01, noise={"x": family})

    def check(fit):
        near_truth(made, fit)
        noise_at_most(fit, 0.01)

    return made, check


def noise_poisson(setting):
    """Counts scatter by about 100, and yet have no level to estimate."""
    made = job(setting, SEED, size=1e4, level=0, noise={"x": "poisson"})

    def check(fit):
        near_truth(made, fit)
        assert (fit.measurement_noise["x"] == 0).all()

    return made, check


def per_run(setting):
    rates = RATES if SETTINGS[setting].nodes > 1 else RATES[0]
    made = job(setting, SEED, by_run=[{"k": rates}, {"k": 1.5 * rates}]).with_model(per_run=["k"])

    def check(fit):
        assert fit.converged, fit.message
        assert_allclose(fit.parameters["k"].transpose("run", ...), [rates, 1.5 * rates], rtol=0.1)

    return made, check


def priors(setting):
    made = job(setting, SEED, truth={"k": 1.0}).with_model(priors={"k": stats.norm(0.9, 1e-5)})

    def check(fit):
        assert_allclose(fit.parameters["k"], 0.9, rtol=1e-3)

    return made, check


def steady(setting):
    """Networks are refused by Model itself, so their data cannot start at a steady state."""
    if SETTINGS[setting].nodes > 1:
        return job(setting, SEED).with_model(steady={"u": 3}), None
    made = job(setting, SEED, steady={"u": 3})

    def check(fit):
        near_truth(made, fit)
        assert_allclose(first(fit, "x"), 3 / float(fit.parameters["k"]), rtol=1e-6)

    return made, check


def follows(clean):
    """A check that the states follow the runs as they were before they were spoilt."""

    def check(fit):
        near_truth(clean, fit)
        seen = np.array([run.x for run in clean.runs])
        known = ~np.isnan(seen)
        assert_allclose(fit.states["x"].values[known], seen[known], atol=0.1)

    return check


def censored_number(setting):
    """A third of the samples are below the limit of detection."""
    clean = job(setting, SEED, truth={"k": 1.0})
    low = float(clean.runs[0].x.quantile(1 / 3))
    made = clean.with_runs(lambda run: run.assign(x=run.x.clip(min=low)))
    return made.with_model(censored={"x": (low, None)}), follows(clean)


def censored_column(setting):
    """Every third sample comes from a sensor that saturates below all the values."""

    def saturated(run):
        limit = run.x.copy(data=np.full(run.x.shape, 10.0))
        limit[{"time": slice(2, None, 3)}] = 0.1
        return run.assign(x=np.minimum(run.x, limit), limit=limit)

    clean = job(setting, SEED)
    return clean.with_runs(saturated).with_model(censored={"x": (None, "limit")}), follows(clean)


def measurement_noise_column(setting):
    """Every third sample is fifty times as noisy as the rest, and must not move the states."""
    clean = job(setting, SEED)
    rng = np.random.default_rng([SEED, 1])

    def with_bars(run):
        bar = run.x.copy(data=np.full(run.x.shape, 0.01))
        bar[{"time": slice(2, None, 3)}] = 0.5
        error = bar.where(bar == 0.5, 0) * rng.normal(size=bar.shape)
        return run.assign(x=run.x + error, bar=bar)

    return clean.with_runs(with_bars).with_options(measurement_noise={"x": "bar"}), follows(clean)


def measurement_noise_formula(setting):
    """The noise is 1% of the values, and s is guessed at 6%."""
    made = job(setting, SEED, size=100.0, truth={"s": 0.01}, level={"x": "s*x"})
    made = made.with_model(parameters=made.model["parameters"] | {"s": 0.06})
    made = made.with_options(measurement_noise={"x": "s*x"})

    def check(fit):
        near_truth(replace(made, truth={"k": made.truth["k"]}), fit)
        level = np.atleast_1d(fit.parameters["s"])[measured(fit)]
        assert_allclose(np.log(level), np.log(0.01), atol=np.log(4))

    return made, check


def hidden_process_noise():
    """Phases, which the search can follow under process noise. No trajectory explains them."""
    run = oscillators(SEED, nodes=4, weight=0.5, samples=3000, degree=2, process_noise=1e-3).run
    model = {"equations": {"theta": "omega"}, "parameters": {"omega": 1}, "angles": ["theta"]}
    model["coupling"] = {"theta": "sin(theta_j - theta)"}
    made = Job("hidden", model, [run.where(run.node < 3)], {"symmetric": True}, {})

    def check(fit):
        assert not fit.converged and (fit.process_noise["theta"].fillna(0) == 0).all()
        assert made.fit().converged

    return made.with_options(process_noise=0), check


def process_noise(setting):
    """The system is disturbed, so a fit that allowed for that would follow the samples."""
    if setting == "hidden":
        return hidden_process_noise()
    # On under 100 samples the general route prefers a trajectory anyway.
    samples = 100 if SETTINGS[setting].route == "general" else None
    made = job(setting, SEED, samples=samples, process_noise=2e-3).with_options(process_noise=0)

    def check(fit):
        # No trajectory follows a stream, and a Tracker says so.
        if setting == "tracker" and "process_noise_kept" in [f.code for f in fit.findings]:
            return
        states = fit.states["x"].isel(run=0, missing_dims="ignore")
        assert (fit.process_noise["x"].fillna(0) == 0).all()
        # Filtered node by node, a trajectory is only as exact as its source's path.
        assert_allclose(fit.predict(states.time)["x"], states, atol=0.02)

    return made, check


def symmetric(setting):
    made = job(setting, SEED, linked=True, links=np.array([[0, 0.4], [0.4, 0]]))

    def check(fit):
        near_truth(made, fit)
        assert fit.coupling.values[0, 1] == fit.coupling.values[1, 0]

    return made.with_options(symmetric=True), check


CASES = {
    "equations": equations,
    "parameters": parameters,
    "define": define,
    "constants": constants,
    "constants:by_run": constants_by_run,
    "constants:by_node": constants_by_node,
    "inputs:linear": partial(inputs, kind="linear"),
    "inputs:cubic": inputs_cubic,
    "inputs:hold": partial(inputs, kind="hold"),
    "inputs:impulse": inputs_impulse,
    "outputs": outputs,
    "outputs:increment": outputs_increment,
    "coupling": coupling,
    "coupling:layers": coupling_layers,
    "shared": shared,
    "angles": angles,
    "bounds": bounds,
    "bounds:coupling": bounds_coupling,
    "initial:number": initial_number,
    "initial:text": initial_text,
    "initial_time": initial_time,
    "noise:normal": noise_normal,
    "noise:student": noise_student,
    "noise:lognormal": partial(noise_relative, family="lognormal"),
    "noise:poisson": noise_poisson,
    "noise:negative_binomial": partial(noise_relative, family="negative_binomial"),
    "per_run": per_run,
    "priors": priors,
    "steady": steady,
    "censored:number": censored_number,
    "censored:column": censored_column,
    "measurement_noise:column": measurement_noise_column,
    "measurement_noise:formula": measurement_noise_formula,
    "process_noise": process_noise,
    "symmetric": symmetric,
}


def argument(name):
    return name.partition(":")[0]


def assert_route(fit, setting):
    if route := SETTINGS[setting].route:
        assert isinstance(fit.route, tuple)
        assert fit.route[0] == route


def test_every_argument_of_a_model_has_a_row():
    of_fit = {"measurement_noise", "process_noise", "symmetric"}
    rows = [name for name, *_ in ROWS]
    assert set(map(argument, rows)) - of_fit == set(inspect.signature(recon.Model).parameters)
    assert rows == list(CASES)
    assert list(SETTINGS) == COLUMNS
    assert set(CELLS.values()) <= set("TREW-")


@pytest.mark.parametrize(("name", "setting"), marked("T"))
def test_taken(name, setting):
    made, check = CASES[name](setting)
    fit = made.fit()
    check(fit)
    assert_route(fit, setting)


@pytest.mark.parametrize("case", [inputs_impulse, outputs_increment])
def test_jumps_in_a_long_record_take_one_filter_or_widen_the_links(case, monkeypatch):
    made, check = case("network")
    check(fit := made.fit())
    assert_route(fit, "joint")
    monkeypatch.setattr("recon.problem.route.MOST_JOINT_STATES", 1)
    assert_route(fit := made.fit(), "network")
    assert (abs(fit.coupling - LINKS) <= 2 * fit.coupling_stderr).all()


@pytest.mark.parametrize(("name", "setting"), marked("R"))
def test_refused_by_name(name, setting):
    made, _ = CASES[name](setting)
    with pytest.raises(ValueError, match=WORDS.get(name, argument(name))):
        made.fit()


@pytest.mark.parametrize(("name", "setting"), marked("W"))
def test_idle_with_a_warning(name, setting):
    made, check = CASES[name](setting)
    with pytest.warns(UserWarning, match=f"`{name}`"):
        fit = made.fit()
    check(fit)
    assert_route(fit, setting)
