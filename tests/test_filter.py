"""The filter and smoother, against the exact Gaussian answer and finite differences."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import multivariate_normal
from zoo import lorenz_run

import recon
from recon.inference.likelihood import Point, Problem
from recon.kernels.belief import Innovations
from recon.kernels.lanes import padded
from recon.problem.segment import Piece, Tuning, normal_equations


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

    piece = Piece(model, times, values, np.zeros((30, 0)), np.arange(2))
    arguments = np.r_[start, 2, 0.3], np.r_[q, r], Tuning(np.ones(2), doubt, 1e-9, 0)
    out, smoothed = piece.filter(*arguments)[0], piece.smooth(*arguments, errors=True)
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
    piece = Piece(model, np.linspace(0, 1, 12), values, np.zeros((12, 0)), np.arange(5))
    columns = np.r_[np.linspace(0.5, 1.5, 9), list(guesses.values())]
    rest = np.r_[np.zeros(9), np.ones(10)], Tuning(np.ones(9), np.zeros(9), 1e-11, 0)
    differences = [
        (piece.filter(columns - step, *rest)[0].v - piece.filter(columns + step, *rest)[0].v) / 2e-6
        for step in 1e-6 * np.eye(14)
    ]
    np.testing.assert_allclose(piece.filter(columns, *rest)[0].jacobian.T, differences, atol=1e-6)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 200), st.integers(1, 30))
def test_normal_equations_equal_numpys(count, columns):
    rng = np.random.default_rng([count, columns])
    J, v, variance = np.zeros((count, padded(columns))), rng.normal(size=count), rng.random(count)
    J[:, :columns] = rng.normal(size=(count, columns))
    sums = normal_equations(Innovations(v, variance, J[:, :columns]))
    np.testing.assert_allclose(sums, np.c_[J, v].T @ (J / variance[:, None]), atol=1e-8)


def test_a_pass_of_the_smoother_stands_in_for_the_filters():
    run = lorenz_run(samples=60, dt=0.1)
    values = np.c_[run["x"], np.full((60, 2), np.nan)]
    pieces = [Piece(recon.systems.lorenz(), run.time.values, values, values[:, :0], np.arange(3))]
    bounds, unknown = np.tile([-np.inf, np.inf], (3, 1)), np.full((1, 3), np.nan)
    problem = Problem(pieces, np.array(list("arb")), np.ones(3), bounds, unknown, None, None)
    z = np.r_[10, 28, 2.6, run.isel(time=0).to_dataarray()]
    plain = Point(problem, z, np.ones(6), Tuning(np.ones(3), np.zeros(3), 1e-8, 0))
    smoothed, louder = plain.moved(), plain.moved(noise=4 * plain.noise)
    assert len(smoothed.detailed) == 1
    assert (smoothed.cost, smoothed.effort) == (plain.cost, plain.effort)
    assert plain.effort > 5
    np.testing.assert_allclose(
        smoothed.scaled(4).detailed[0].variance, louder.detailed[0].variance, rtol=1e-8
    )
