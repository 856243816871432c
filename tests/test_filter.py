"""The filter and smoother, against plain NumPy, Gaussian conditioning and finite differences."""

from functools import partial

import numpy as np
import pytest
import reference_filter
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import multivariate_normal
from zoo import lorenz_run

import recon
from recon.api.arguments import make_problem
from recon.inference.filtering import Filter
from recon.inference.likelihood import Iterate
from recon.kernels.lanes import padded
from recon.methods.default.groups import Network
from recon.problem.forecasts import Forecasts
from recon.problem.segment import Segment


def segment(model, times, values, **more):
    rows = np.arange(len(model.states)), np.arange(len(model.parameters))
    return Segment(model, times, values, np.zeros((len(times), 0)), *rows, **more)


@pytest.mark.parametrize("specialised", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_is_the_reference_filter(seed, specialised):
    model = recon.Model(
        {"x": "a*(y - x) + sin(t)", "y": "r*x - y - x*z", "z": "x*y - b*z"},
        {"a": 1, "r": 1, "b": 1, "g": 1},
        outputs={"w": "g*x*z"},
    )

    def f(t, s, p):
        (x, y, z), (a, r, b, _) = s, p
        return a * (y - x) + np.sin(t), r * x - y - x * z, x * y - b * z

    def h(t, s, p):
        return *s, p[3] * s[0] * s[2]

    rng = np.random.default_rng(seed)
    times, p = np.cumsum(rng.uniform(0.005, 0.05, 25)), np.array([10, 28, 2.6, 0.1])
    run = recon.simulate(
        model, times, parameters=dict(zip(model.parameters, p, strict=True)), process_noise=0.5,
        measurement_noise=0.3, seed=rng,
    )  # fmt: skip
    values = np.where(rng.random((25, 4)) < 0.6, np.nan, run.to_dataarray().T)
    x, variance, q, r = (rng.uniform(0.5, 1.5, size) for size in (3, 3, 3, 4))
    expected = reference_filter.run(f, h, times, values, x, p, np.diag(variance), q, r)
    stretch = segment(model, times, values, specialised=specialised)
    engine = Filter(np.ones(3), 1e-12, initial_variance=variance)
    found = engine.smoothed(stretch, np.r_[x, p], np.r_[q, r], errors=True)
    out = found.forecasts
    # The kernel integrates the noise to second order in its steps.
    for ours, theirs in zip(
        [out.v, out.variance, out.jacobian, found.x, found.variance], expected, strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4 * np.abs(theirs).max())


def test_a_linear_system_matches_gaussian_conditioning():
    rng, A = np.random.default_rng(0), np.array([[0, 1], [-2, -0.3]])
    model = recon.Model({"x": "v", "v": "-k*x - c*v"}, {"k": 2, "c": 0.3})
    times, q, doubt = (
        np.cumsum(rng.uniform(0.01, 0.05, 30)),
        np.array([0.1, 0.5]),
        np.array([1, 2.0]),
    )
    values = np.where(rng.random((30, 2)) < 0.4, np.nan, rng.normal(size=(30, 2)))
    start, r = np.array([1, -1.0]), np.array([0.2, 0.3])

    covariances = [np.diag(doubt)]
    for dt in np.diff(times):  # Van Loan's formula for the noise of one step
        E = expm(np.block([[-A, np.diag(q)], [0 * A, A.T]]) * dt)
        covariances.append(E[2:, 2:].T @ (covariances[-1] @ E[2:, 2:] + E[:2, 2:]))
    joint = np.zeros((60, 60))
    for i, j in zip(*np.tril_indices(30), strict=True):
        block = expm(A * (times[i] - times[j])) @ covariances[j]
        joint[2 * i : 2 * i + 2, 2 * j : 2 * j + 2] = block
        joint[2 * j : 2 * j + 2, 2 * i : 2 * i + 2] = block.T
    mean = np.concatenate([expm(A * (t - times[0])) @ start for t in times])
    seen = ~np.isnan(values.ravel())
    observed = joint[seen][:, seen] + np.diag(np.tile(r, 30)[seen])
    gain = joint[:, seen] @ np.linalg.inv(observed)

    stretch = segment(model, times, values)
    engine = Filter(np.ones(2), 1e-9, initial_variance=doubt)
    arguments = stretch, np.r_[start, 2, 0.3], np.r_[q, r]
    out = engine.run(*arguments)
    smoothed = engine.smoothed(*arguments, errors=True)
    likelihood = -np.sum(out.v**2 / out.variance + np.log(2 * np.pi * out.variance)) / 2
    exact = multivariate_normal(mean[seen], observed).logpdf(values.ravel()[seen])
    np.testing.assert_allclose(likelihood, exact, rtol=1e-4)
    np.testing.assert_allclose(
        smoothed.x.ravel(), mean + gain @ (values.ravel() - mean)[seen], atol=1e-3
    )
    np.testing.assert_allclose(
        smoothed.variance.ravel(), np.diag(joint - gain @ joint[seen]), rtol=1e-3
    )


def test_sensitivities_agree_with_finite_differences():
    # Nine states and fourteen columns cross the edge of a padded row.
    equations = {
        f"x{i}": f"a*sin(x{(i + 1) % 9}) - b*abs(x{i})^n + max(x{i - 1}, c)/9" for i in range(1, 9)
    }
    guesses = {"a": 1.1, "b": 0.4, "c": -3, "n": 1.7, "g": 0.5}
    model = recon.Model({"x0": "c*x0 + x8*t"} | equations, guesses, outputs={"w": "g*x3*x8"})
    values = np.full((12, 10), np.nan)
    values[:, [1, 9]] = 0
    stretch = segment(model, np.linspace(0, 1, 12), values)
    columns = np.r_[np.linspace(0.5, 1.5, 9), list(guesses.values())]
    run = partial(Filter(np.ones(9), 1e-11).run, stretch, variances=np.r_[[0] * 9, [1.0] * 10])
    differences = [
        (run(columns - step).v - run(columns + step).v) / 2e-6 for step in 1e-6 * np.eye(14)
    ]
    np.testing.assert_allclose(run(columns).jacobian.T, differences, atol=1e-6)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 200), st.integers(1, 30))
def test_normal_equations_equal_numpys(count, columns):
    rng = np.random.default_rng([count, columns])
    J, v, variance = np.zeros((count, padded(columns))), rng.normal(size=count), rng.random(count)
    J[:, :columns] = rng.normal(size=(count, columns))
    sums = Forecasts(v, variance, J[:, :columns]).normal_equations()
    np.testing.assert_allclose(sums, np.c_[J, v].T @ (J / variance[:, None]), atol=1e-8)


def test_a_pass_of_the_smoother_stands_in_for_the_filters():
    run = lorenz_run(samples=60, dt=0.1)
    net = Network(make_problem(recon.systems.lorenz(), run[["x"]]))
    z = np.r_[10, 28, 2.6, run.isel(time=0).to_dataarray()]
    plain = Iterate(net.only, z, np.ones((1, 6)), Filter(np.ones(3), 1e-8))
    smoothed, louder = plain.moved().in_detail(), plain.moved(variances=4 * plain.variances)
    assert (smoothed.cost, smoothed.steps) == (plain.cost, plain.steps)
    assert plain.steps > 5
    np.testing.assert_allclose(
        smoothed.scaled(np.array([4])).detailed[0].variance, louder.detailed[0].variance, rtol=1e-8
    )
