"""A fit does not depend on how its problem is written down.

Each test fits a job and a rewritten copy, and compares estimates, errors and verdicts.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from routes import SETTINGS, WITHIN_BOUNDS, assert_sound, fatal_codes, job, series

import recon

pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")

SEED = 0
# The first example is the simplest, so no strategy here may start from "change nothing".
few = settings(max_examples=3, phases=[Phase.generate])
FILTERED = ["trajectory", "general", "unlinked", "network", "joint"]
DEFAULT = [*FILTERED, "hidden"]
ALL = [*DEFAULT, "flow"]
NETWORKS = ["unlinked", "network", "joint", "hidden", "flow"]
FAMILIES = ["normal", "student", "lognormal", "poisson", "negative_binomial"]
LOOP = {"x": "g*u - k*x - y", "y": "x - e*y"}

ESTIMATES = 0.1  # in standard errors
HIDDEN_ESTIMATES = 0.5  # that search stops once a step gains less than 1 in deviance
ERRORS = 0.05  # as a share of themselves
FLOW_ERROR = 1e-3  # the flow has no error bars, so this share of an estimate stands in for one

factors = st.sampled_from([1e-9, 1e9, 1e-6, 3600.0, 1 / 60, 1e-3, 1e6])
origins = st.integers(1_700_000_000, 2_000_000_000)


class Answer(NamedTuple):
    """Estimates and errors by parameter, and the links as "coupling"."""

    estimates: dict
    errors: dict
    converged: bool
    fatal: list
    unidentifiable: list
    route: str

    def mapped(self, change):
        """`change(name, array)` is linear, and so serves estimates and errors alike."""
        return self._replace(
            estimates={name: change(name, value) for name, value in self.estimates.items()},
            errors={name: change(name, value) for name, value in self.errors.items()},
        )


def answer(fit):
    estimates = {name: value.values for name, value in fit.parameters.items()}
    errors = {name: value.values for name, value in fit.stderr.items()}
    if fit.coupling is not None:
        estimates["coupling"] = fit.coupling.values
        errors["coupling"] = fit.coupling_stderr.values
    verdict = fit.converged, fatal_codes(fit), sorted(fit.unidentifiable)
    return Answer(estimates, errors, *verdict, fit.route[0])


def assert_same(found, expected):
    assert found.converged == expected.converged, found.fatal
    assert found.route == expected.route
    assert found.fatal == expected.fatal
    assert found.unidentifiable == expected.unidentifiable
    most = HIDDEN_ESTIMATES if expected.route == "hidden" else ESTIMATES
    for name, value in expected.estimates.items():
        error = expected.errors[name]
        assert_allclose(found.errors[name], error, rtol=ERRORS, err_msg=f"the error of {name}")
        if expected.route == "flow":
            error = FLOW_ERROR * np.abs(value)
        distance = np.abs(found.estimates[name] - value)
        assert (distance <= most * error).all(), f"{name} moved by {distance / error} errors"


def in_turn(run):
    """With x and y measured at alternate times, so that a node has no more samples than before."""
    even = run.time.isin(run.time[::2])
    return run.assign(x=run.x.where(even), y=run.y.where(~even))


@cache
def original(setting, kind="lag"):
    """A job and its fit, which must be a good one: two failures would agree too."""
    if kind == "lag":
        made = job(setting, SEED, linked=True)
    elif kind == "loop":
        made = job(setting, SEED, linked=True, equations=LOOP, truth={"e": 0.8})
        if setting == "joint":
            made = made.with_runs(in_turn)
    else:
        level = 0 if kind == "poisson" else 0.01 if kind in FAMILIES[2:] else 100
        made = job(setting, SEED, size=1e4, level=level, noise={"x": kind})
    fit = made.fit()
    assert_sound(fit)
    assert not fit.unidentifiable
    assert fit.route[0] == SETTINGS[setting].route
    return made, fit


def rescaled(made, by):
    """With the guesses and bounds of some parameters, or of "coupling", in other units."""
    made = made.with_model(
        parameters={name: by.get(name, 1) * x for name, x in made.model["parameters"].items()},
        bounds={
            name: tuple(by.get(name, 1) * end for end in ends)
            for name, ends in made.model.get("bounds", {}).items()
        },
    )
    if start := made.options.get("start"):
        return made.with_options(start={name: by.get(name, 1) * x for name, x in start.items()})
    return made


@pytest.mark.parametrize("setting", ALL)
@settings(few, max_examples=2)
@given(spaces=st.integers(1500, 3000))
def test_spaces_and_the_order_of_terms(setting, spaces):
    made, fit = original(setting)
    respelt = made.with_model(equations={"x": "-x*k +" + " " * spaces + "(u * g)"})
    assert_same(answer(respelt.fit()), answer(fit))


# The search for a hidden node of two states fails on this job, however it is written.
@pytest.mark.parametrize("setting", [*FILTERED, "flow"])
@settings(few, max_examples=1)
@given(names=st.permutations(["z", "lambda", "I", "a_long_name", "E"]))
def test_names_and_the_order_of_equations(setting, names):
    made, fit = original(setting, "loop")
    x, y, k, e, u = names
    new = {"x": x, "y": y, "k": k, "e": e, "x0": "x0", "y0": "y0", "coupling": "coupling"}

    def renamed(mapping):
        return {new[name]: mapping[name] for name in reversed(mapping)}

    other = made.with_model(
        equations={y: f"{x} - {e}*{y}", x: f"g*{u} - {k}*{x} - {y}"},
        inputs={u: "linear"},
        coupling=made.model["coupling"] and {x: f"{x}_j"},
        **{key: renamed(made.model.get(key, {})) for key in ("parameters", "bounds", "initial")},
    )
    other = other.with_runs(lambda run: run.rename(x=x, y=y, u=u))
    expected = answer(fit)
    expected = expected._replace(
        estimates=renamed(expected.estimates),
        errors=renamed(expected.errors),
    )
    assert_same(answer(other.fit()), expected)


@pytest.mark.parametrize("setting", DEFAULT)
@few
@given(factor=factors)
def test_the_unit_of_the_values(setting, factor):
    """The flow is left out, here and for time, since its rates have units."""
    made, fit = original(setting)
    by = {"x0": factor}
    other = rescaled(made, by).with_model(constants={"g": factor})
    other = other.with_runs(lambda run: run.assign(x=factor * run.x))
    assert_same(answer(other.fit()), answer(fit).mapped(lambda name, x: by.get(name, 1) * x))


@pytest.mark.parametrize("setting", DEFAULT)
@few
@given(factor=factors)
def test_the_unit_of_time(setting, factor):
    made, fit = original(setting)
    by = {"k": 1 / factor, "coupling": 1 / factor}
    other = rescaled(made, by).with_model(constants={"g": 1 / factor})
    other = other.with_runs(lambda run: run.assign_coords(time=factor * run.time))
    assert_same(answer(other.fit()), answer(fit).mapped(lambda name, x: by.get(name, 1) * x))


@pytest.mark.parametrize("setting", ALL)
@settings(few, max_examples=2)
@given(origin=origins)
def test_the_origin_of_time(setting, origin):
    made, fit = original(setting)
    other = made.with_runs(lambda run: run.assign_coords(time=origin + run.time))
    assert_same(answer(other.fit()), answer(fit))


@cache
def switched(setting):
    equations = {"x": "g*u - where(t < when, k, 2*k)*x"}
    made = job(setting, SEED, equations=equations, truth={"when": 3.8})
    made = made.with_model(parameters=made.model["parameters"] | {"when": 3.3})
    if setting == "trajectory":
        made = made.with_model(bounds=made.model["bounds"] | {"when": (1, 9)})
    fit = made.fit()
    assert_sound(fit)
    assert_allclose(fit.parameters["when"], 3.8, atol=0.2)
    return made, fit


@pytest.mark.parametrize("setting", FILTERED)
@settings(few, max_examples=2)
@given(origin=origins)
def test_the_origin_of_time_with_an_unknown_switch(setting, origin):
    made, fit = switched(setting)
    other = made.with_model(parameters=made.model["parameters"] | {"when": origin + 3.3})
    if setting == "trajectory":
        other = other.with_model(bounds=made.model["bounds"] | {"when": (origin + 1, origin + 9)})
    other = other.with_runs(lambda run: run.assign_coords(time=origin + run.time))
    expected = answer(fit)
    expected.estimates["when"] = expected.estimates["when"] + origin
    assert_same(answer(other.fit()), expected)


@pytest.mark.parametrize("family", FAMILIES)
@settings(few, max_examples=2)
@given(decades=st.integers(3, 6))
def test_loose_bounds_that_choose_the_route(family, decades):
    made, _ = original("general", family)
    guesses = made.model["parameters"] | {"x0": 1.5e4}
    made = made.with_model(parameters=guesses, initial={"x": "x0"}).with_options(process_noise=0)
    expected = answer(made.fit())
    assert expected.converged
    assert expected.route == "general"
    wide = 10.0**decades
    made = made.with_model(bounds={name: (x / wide, x * wide) for name, x in guesses.items()})
    found = answer(made.with_options(**WITHIN_BOUNDS).fit())
    assert_same(found, expected._replace(route="trajectory"))


@pytest.mark.parametrize(
    ("setting", "kind"),
    [
        *((setting, family) for setting in ("general", "network", "joint") for family in FAMILIES),
        *((setting, "lag") for setting in ("unlinked", "hidden", "flow")),
    ],
)
@settings(few, max_examples=2)
@given(decades=st.integers(3, 6))
def test_loose_bounds(setting, kind, decades):
    made, fit = original(setting, kind)
    wide = 10.0**decades
    links = {"coupling": (-wide, wide)} if made.model["coupling"] else {}
    other = made.with_model(bounds={"k": (1 / wide, wide)} | links)
    assert_same(answer(other.fit()), answer(fit))


@pytest.mark.parametrize("setting", NETWORKS)
def test_the_order_of_nodes(setting):
    made, fit = original(setting)
    other = made.with_runs(lambda run: run.isel(node=[1, 0]).assign_coords(node=[0, 1]))
    if start := made.options.get("start"):
        other = other.with_options(start={"coupling": np.flip(start["coupling"])})
    assert_same(answer(other.fit()), answer(fit).mapped(lambda _, x: np.flip(x)))


@pytest.mark.parametrize("setting", DEFAULT)
@settings(few, max_examples=2)
@given(order=st.permutations(range(3)).filter(lambda order: order != [0, 1, 2]))
def test_the_order_of_runs(setting, order):
    """The flow is left out, since it learns from the runs in turn."""
    made, fit = unequal_runs(setting)
    other = replace(made, runs=[made.runs[number] for number in order])
    assert_same(answer(other.fit()), answer(fit))


@cache
def unequal_runs(setting):
    """Three, of different lengths, with no more samples in all than the two had."""
    made, _ = original(setting)
    first, second = made.runs
    cut = second.sizes["time"] // 3
    runs = [first, second.head(time=cut), second.isel(time=slice(cut, None))]
    if setting == "trajectory":  # whose runs all start at x0
        runs = [first, second.head(time=cut), job(setting, SEED + 1).runs[1].head(time=2 * cut)]
    made = replace(made, runs=runs)
    fit = made.fit()
    assert_sound(fit)
    return made, fit


@pytest.mark.parametrize("setting", DEFAULT)
def test_a_refit_from_the_answer(setting):
    """The flow is left out, since a second fit goes on learning."""
    made, fit = original(setting)
    assert_same(answer(made.with_options(start=fit).fit()), answer(fit))


@pytest.mark.parametrize("setting", FILTERED)
def test_a_refit_where_a_parameter_is_zero(setting):
    """Its estimate is a far smaller guess than the first, and no verdict may read the guess."""
    made = job(setting, SEED, equations={"x": "g*u - k*x + c"}, truth={"c": 0.0})
    made = made.with_model(parameters=made.model["parameters"] | {"c": 1})
    if setting == "trajectory":
        made = made.with_model(bounds=made.model["bounds"] | {"c": (-5, 5)})
    fit = made.fit()
    assert_sound(fit)
    assert_same(answer(made.with_options(start=fit).fit()), answer(fit))


@few
@given(factor=factors, origin=origins)
def test_what_the_data_cannot_fix(factor, origin):
    """Only the product a*b is fixed, in any unit and on any clock."""
    times = np.linspace(0, 6, 25)
    x = 3 * np.exp(-0.5 * times) + 0.02 * np.random.default_rng(SEED).normal(size=25)
    model = recon.Model({"x": "c - a*b*x"}, {"a": 1, "b": 1, "c": factor})
    fit = recon.fit(model, series(origin + times, x=factor * (x + 1)))
    assert fit.converged, fit.message
    assert sorted(fit.unidentifiable) == ["a", "b"]
