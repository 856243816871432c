"""dynamax's extended Kalman filter, with parameters and links in the state, compiled as a whole."""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

from ..problem import DT, GUESS, Answer, Problem, Solve
from .lorenz import rk4, slope

jax.config.update("jax_enable_x64", True)

BLOCK = 10  # samples between changes of the annealed noise, which is too large to store for all


class Settings(NamedTuple):
    """Variances. The annealed ones are added at each sample, and decay over `decay` samples."""

    state_noise: float = 10.0
    parameter_noise: float = 1.0
    decay: float = 100.0
    state_prior: float = 100.0
    parameter_prior: float = 10.0
    link_prior: float = 0.01
    release: int = 1500  # the links are held at zero until this sample
    state_floor: float = 1e-12
    measurement_floor: float = 1e-9
    least_parameter: float = 0.1


ONE, NETWORK = Settings(), Settings(decay=500.0)


@cache
def compiled(samples: int, nodes: int, links: tuple[tuple[int, int], ...]) -> Any:
    n, (target, source) = 3 * nodes, np.array(links, dtype=int).reshape(-1, 2).T

    def advance(joint: Any) -> Any:
        parameters = joint[n : 2 * n].reshape(3, nodes)
        weights = jnp.zeros((nodes, nodes)).at[target, source].set(joint[2 * n :])
        laplacian = weights - jnp.diag(weights.sum(axis=1))

        def f(state: Any) -> Any:
            dx, dy, dz = slope(*state, *parameters)
            return jnp.stack([dx, dy + laplacian @ state[1] if links else dy, dz])

        return jnp.concatenate([rk4(f, joint[:n].reshape(3, nodes)).ravel(), joint[n:]])

    def spread(state: Any, parameter: Any, link: Any) -> Any:
        return jnp.repeat(jnp.array([state, parameter, link]), np.array([n, n, len(links)]))

    def run(x: Any, process_noise: Any, measurement_noise: Any, s: Settings) -> Any:
        steady = spread(2 * process_noise * DT + s.state_floor, 0, 0)
        annealed = spread(s.state_noise, s.parameter_noise, 0)
        noise = (measurement_noise**2 + s.measurement_floor) * jnp.eye(nodes)
        least = spread(-jnp.inf, s.least_parameter, -jnp.inf)

        def block(belief: Any, item: Any) -> Any:
            first, seen = item
            released = spread(0, 0, s.link_prior / BLOCK) * (first == s.release)
            drift = jnp.diag(steady + annealed * jnp.exp(-first / s.decay) + released)
            model = ParamsNLGSSM(*belief, advance, drift, lambda joint: joint[:nodes], noise)
            found = extended_kalman_filter(
                model, seen, output_fields=["predicted_means", "predicted_covariances"]
            )
            mean = jnp.maximum(found.predicted_means[-1], least)
            return (mean, found.predicted_covariances[-1]), found.predicted_means[:, :n]

        mean = spread(1.0, GUESS, 0.0).at[:nodes].set(x[0])
        prior = jnp.diag(spread(s.state_prior, s.parameter_prior, 0))
        blocks = jnp.arange(0, samples, BLOCK), x.reshape(-1, BLOCK, nodes)
        (mean, _), states = jax.lax.scan(block, (mean, prior), blocks)
        return mean[n:], states

    return jax.jit(run).lower(np.zeros((samples, nodes)), 0.0, 0.0, ONE).compile()


def prepare(problem: Problem, **changes: float) -> Solve:
    (samples, nodes), candidates = problem.x.shape, problem.candidates
    settings = (ONE if candidates is None else NETWORK)._replace(**changes)
    mask = np.zeros((1, 1), bool) if candidates is None else candidates
    run = compiled(samples, nodes, tuple(map(tuple, np.argwhere(mask))))

    def solve() -> Answer:
        unknowns, coupling = np.asarray(run(*problem[:3], settings)[0]), np.zeros(mask.shape)
        coupling[mask] = unknowns[3 * nodes :]
        return {"parameters": unknowns[: 3 * nodes].reshape(3, nodes).T, "coupling": coupling}

    return solve
