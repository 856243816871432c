"""Whether the errors of the sources' paths, which a node's own filter ignores, spoil its links."""

import numpy as np

from ...inference.covariance import covariance
from ...inference.estimate import Estimate
from ...inference.selection import is_absent, link_size
from ...inference.settings import STANDS_OUT
from ...problem.problem import Problem
from ...util.checks import Array

LEAK = 0.25  # standard errors, of a bias that matters


def _into_others(problem: Problem, z: Array, paths: Array, error: Array) -> float:
    """A real link leaks into others by the share of its source's variance that is error."""
    model = problem.model
    variance = paths.var(axis=0)
    variance[:, [model.states[k] in model.angles for k in model._compiled.source_states]] = 1
    share = np.max(error**2 / variance, axis=-1, initial=0).clip(max=1)
    real = z > STANDS_OUT
    if real.all() or not real.any():
        return 0.0
    return float(np.median((z * share[problem.links.source])[real]))


def _among_alike(problem: Problem, possible: Array, paths: Array, error: Array) -> float:
    """The share of error in what tells a `possible` link's source from its rivals and its target."""
    links = problem.links
    shares = np.zeros(len(possible))
    for x, own in zip(paths.T, error.T, strict=True):
        products = np.atleast_2d(np.cov(x))
        for target in np.unique(links.target[possible]):
            into = np.flatnonzero(possible & (links.target == target) & (links.source != target))
            nodes = np.r_[target, links.source[into]]
            precision = covariance(products[np.ix_(nodes, nodes)]).variance
            shares[into] = np.fmax(shares[into], (own[nodes] ** 2 * precision)[1:])
    return float(shares.clip(max=1).sum() / max(possible.sum(), 1))


def leaks(problem: Problem, found: Estimate) -> bool:
    assert found.stderr is not None and found.states_stderr is not None
    read = problem.model._compiled.source_states
    paths = np.concatenate(found.states)[..., read]
    error = np.median(np.concatenate(found.states_stderr)[..., read], axis=0)
    weight = found.values[problem.link_rows]
    stderr = found.stderr[problem.link_rows]
    z = np.abs(weight / stderr).max(axis=1)
    sizes = np.array([link_size(layer) for layer in weight.T])
    possible = ~is_absent(weight, stderr, sizes).all(axis=1)
    ways = _into_others(problem, z, paths, error), _among_alike(problem, possible, paths, error)

    return max(ways) > LEAK
