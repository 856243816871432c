"""From what a fit reports back to its optimum, in the same way before saving and after loading."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...inference.estimate import Estimate
from ...inference.filtering import Filter, MultipleShooting
from ...inference.likelihood import Iterate
from ...inference.objectives import restricted_likelihood
from ...inference.optimum import Optimum
from ...inference.selection import beyond_chance, is_absent
from ...inference.shooting import Shooting
from ...problem import views
from ...problem.problem import Problem
from ...problem.route import is_boxed
from ...problem.subproblem import Subproblem
from ...problem.unrolled import Unrolled
from ...util.checks import Array
from .groups import Network
from .joint import Shrinkage
from .maximise import held_to, is_chaotic, sharpened
from .multistart import FINE
from .profile import Profile, profile, refitted
from .start import TOLERANCE, sizes_along

FORESIGHTS = 2  # a fit does not keep them, and the second rests on the sources' first


def _on(subproblem: Subproblem, found: Estimate) -> tuple[Iterate, list[Array]]:
    """With the filter as its engine; and its paths."""
    assert found.variances is not None
    paths = []
    for s in subproblem.segments:
        rows = np.searchsorted(subproblem.problem.experiments[s.experiment].times, s.times)
        paths.append(found.states[s.experiment][rows, s.node])
    values = found.values[subproblem.rows]
    z = np.concatenate([values, *(x[0] for x in paths)])
    engine = Filter(sizes_along(subproblem, paths, np.ones(subproblem.n)), TOLERANCE)
    iterate = Iterate(subproblem, z, found.variances[subproblem.nodes], engine, values)
    least = iterate.least_variances[subproblem.n :]
    return iterate.with_noise(r=np.maximum(iterate.r, least)), paths


def restored(whole: Subproblem, found: Estimate, engine: str | None) -> Iterate:
    """A file that names no `engine` gets the one that a fit would end with."""
    iterate, _ = _on(whole, found)
    if engine is None and not iterate.noisy:
        boxed = Shooting.name if is_boxed(whole.problem) else None
        engine = MultipleShooting.name if is_chaotic(iterate) else boxed
    if engine == Shooting.name:
        scale = iterate.engine.scale
        peaks = np.tile(scale, (len(whole.segments), 1))
        return iterate.moved(engine=Shooting(scale, FINE, peaks=peaks))
    if engine == MultipleShooting.name or iterate.noisy:
        iterate, paths = _on(views.split_at_gaps(whole), found)
        iterate = iterate if iterate.noisy else held_to(iterate, paths)
    return sharpened(iterate)


def _written_out(found: Estimate, unrolled: Unrolled) -> Estimate:
    assert found.variances is not None
    values = np.zeros(len(unrolled.problem.coefficients))
    values[unrolled.rows] = found.values
    variances = np.zeros((1, unrolled.variances.size))
    variances[0, unrolled.variances] = found.variances
    states = [x.reshape(len(x), 1, -1) for x in found.states]
    return replace(found, values=values, states=states, variances=variances, joint=False)


def optima(problem: Problem, found: Estimate, tick: Callable, pushes: list) -> Iterator[tuple]:
    """By group of nodes, each with its cost. Links that are clearly absent stay at zero."""
    net = Network(problem, grouped=True)
    net.tick = tick
    present: Any = np.zeros(0, bool)
    if len(problem.links.source):
        assert found.stderr is not None
        net.states = [x.copy() for x in found.states]
        net.publish(found.values)
        rows = problem.index.link.reshape(len(problem.links.source), -1)
        clear = beyond_chance(np.diff(problem.links.first).max())
        absent = is_absent(found.values[rows], found.stderr[rows], net.link_size, clear)
        present = ~absent.all(axis=1)
    known = len(found.engines) == len(net.groups)
    for _ in range(FORESIGHTS * present.any()):
        for group in net.groups:
            whole = net.subproblem(group, group.links[present[group.links]])
            if (iterate := _on(views.split_at_gaps(whole), found)[0]).noisy:
                net.follow(whole, iterate)
        net.publish(found.values)
    for k, group in enumerate(net.groups):
        whole = net.subproblem(group, group.links[present[group.links]])
        best = restored(whole, found, found.engines[k] if known else None)
        best = Shrinkage(np.zeros((0, 1), int), pushes).applied(best) if pushes else best
        best, cost = refitted(best)
        model = restricted_likelihood(best, exact=True) if best.noisy else best.normal
        yield Optimum(best, model[0]), cost


def profiles(problem: Problem, found: Estimate, level: float, tick: Callable) -> list[Profile]:
    """Of each parameter, in the order of the problem's table."""
    problem = problem.from_first_time()
    offsets = problem.offsets(problem.coefficients)
    found = found.shifted(-offsets)
    rows = np.unique(problem.index.parameter)
    pushes = []
    if found.joint:
        unrolled = Unrolled(problem)
        pushes = [push.ravel() for push in unrolled.pushes]
        found = _written_out(found, unrolled)
        problem = unrolled.problem
        rows = unrolled.rows[rows]
    by_row = {}
    for optimum, cost in optima(problem, found, tick, pushes):
        own = optimum.iterate.subproblem.rows
        for j in np.flatnonzero(np.isin(own, rows)).tolist():
            by_row[own[j]] = profile(optimum, cost, j, level)
    return [by_row[row].shifted(offset) for row, offset in zip(rows, offsets, strict=False)]
