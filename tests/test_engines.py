"""The contract that the filter and shooting share, against a closed form and SciPy."""

import numpy as np
import pytest
from scipy import stats

import recon
from experiments import table
from recon.api.arguments import make_problem
from recon.inference.filtering import Filter
from recon.inference.likelihood import Iterate
from recon.inference.shooting import Shooting
from recon.methods.default.groups import Network

MODEL = recon.Model(
    {"gut": "-ka*gut", "c": "ka*gut/V - ke*c"},
    {"ka": 1, "ke": 1, "V": 1},
    initial={"gut": 100, "c": 1},
    per_run=["V"],
    priors={"ke": stats.norm(0.25, 0.1)},
)
TIMES = np.array([0, 0.5, 1, 2, 4, 7.0]), np.array([0, 1.5, 3, 9.0])
VALUES = np.array([1.3, 0.2, 8, 11])
ENGINES = Filter(np.ones(2), 1e-10), Shooting(np.ones(2), 1e-10)
FAMILIES = {
    "normal": lambda mean: stats.norm(mean, 0.3),
    "student": lambda mean: stats.t(4, mean, 0.3),
    "lognormal": lambda mean: stats.lognorm(0.3, scale=mean),
}


def curves(values):
    ka, ke, *volumes = values
    return [
        np.exp(-ke * t) + 100 / V * ka / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))
        for t, V in zip(TIMES, volumes, strict=True)
    ]


def iterate(engine, family):
    rng = np.random.default_rng(0)
    samples = [c * rng.uniform(0.8, 1.2, len(c)) for c in curves(VALUES)]
    runs = [table(t, c=c) for t, c in zip(TIMES, samples, strict=True)]
    problem = make_problem(MODEL.replace(noise={"c": family}), runs, process_noise=0)
    z = np.r_[VALUES, 100, 1, 100, 1]
    return Iterate(Network(problem).only, z, np.array([[0, 0, 1, 0.09]]), engine)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("engine", ENGINES, ids=lambda engine: engine.name)
def test_the_cost_and_its_score_are_scipys(engine, family):
    at = iterate(engine, family)
    y = at.subproblem.samples.value

    def deviance(values):
        return -2 * FAMILIES[family](np.concatenate(curves(values))).logpdf(y).sum()

    def cost(values):
        return deviance(values) + ((values[1] - 0.25) / 0.1) ** 2

    assert at.evaluation.deviance == pytest.approx(deviance(VALUES), abs=1e-6)
    assert at.prior_cost == pytest.approx(0.25)
    slopes = [(cost(VALUES - step) - cost(VALUES + step)) / 4e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(at.normal[1][:4], slopes, rtol=1e-5)


@pytest.mark.parametrize("engine", ENGINES, ids=lambda engine: engine.name)
def test_the_states_and_their_sensitivities_are_the_closed_forms(engine):
    at = iterate(engine, "normal")
    for k, (smoothed, columns) in enumerate(zip(at.detailed, at.subproblem.columns, strict=True)):
        np.testing.assert_allclose(smoothed.x[:, 1], curves(VALUES)[k], rtol=1e-7)
        assert not smoothed.variance.any()
        for column, step in enumerate(1e-6 * np.eye(4)[columns[2:]], 2):
            slope = (curves(VALUES + step)[k] - curves(VALUES - step)[k]) / 2e-6
            np.testing.assert_allclose(smoothed.sensitivity[:, 1, column], slope, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_both_give_the_same_information(family):
    filtered, shot = (iterate(engine, family).normal[0][:4, :4] for engine in ENGINES)
    np.testing.assert_allclose(filtered, shot, rtol=1e-6)


@np.errstate(all="ignore")
@pytest.mark.parametrize("engine", ENGINES, ids=lambda engine: engine.name)
def test_a_point_that_cannot_be_integrated_says_so(engine):
    at = iterate(engine, "normal")
    assert at.failure() is None
    assert isinstance(at.moved(z=at.z * np.r_[-1e3, np.ones(7)]).failure(), ArithmeticError)
