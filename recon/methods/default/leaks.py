"""Whether the errors of the sources' paths, which a node's own filter ignores, spoil its links."""

import numpy as np

from ...inference.estimate import Estimate
from ...inference.settings import STANDS_OUT
from ...inference.synchrony import by_source, collinearity, possible_links, swings
from ...problem.problem import Problem

LEAK = 0.25  # standard errors, of a bias that matters


def leaks(problem: Problem, found: Estimate) -> bool:
    """A real link leaks into others by the share of its source's variance that is error.

    Where sources move almost alike, what tells them apart can be mostly error.
    """
    assert found.stderr is not None and found.states_stderr is not None
    model = problem.model
    source = problem.links.source
    variance = swings(model, found.states)
    error = by_source(model, found.states_stderr, np.median) ** 2
    possible = possible_links(problem, found.values, found.stderr)
    apart = np.max(error / variance, axis=-1, initial=0)[source]
    apart *= collinearity(problem, found.states, possible)
    if np.sum(apart.clip(max=1)[possible]) > LEAK * possible.sum():
        return True
    variance = swings(model, found.states, turns=True)
    share = np.max(error / variance, axis=-1, initial=0).clip(max=1)
    z = np.abs(found.values / found.stderr)[problem.link_rows].max(axis=1)
    real = z > STANDS_OUT
    if real.all() or not real.any():
        return False
    return bool(np.median((z * share[source])[real]) > LEAK)
