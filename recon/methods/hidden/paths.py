"""A filter with hidden nodes, linearised about its own smoothed paths.

A node's targets tell where it went only later. About its forecasts a filter is thus biased, and it
keeps up with a chaotic node only under process noise that the node does not have.
"""

from operator import attrgetter

import numpy as np

from ...inference.filtering import Filter
from ...inference.likelihood import Iterate
from ...util.checks import Array
from ..default.candidates import DECISIVE
from ..default.maximise import (
    ALTERNATED,
    MOST_TURNS,
    PATH_STEPS,
    SETTLED,
    Ties,
    alternate,
    relinearised,
)

TRIED = 60  # first states, from along a node's own path
OPENING = 10  # correlation times, over which they are compared
DOUBT = 0.2  # of a state's spread: the filter mends so much of them
HEAT = 5  # times a filter's process noise: a path under so much takes no wrong turns
COOLING = 3  # the factor by which that falls in a stage; and the number of stages
LONGEST = 0.5  # spreads that a path moves in a step meanwhile


def _best_opening(iterate: Iterate, k: int, path: Array, states: Array) -> Array:
    """How segment k begins, with these first `states` from wherever on the path they fit best."""
    subproblem = iterate.subproblem
    segment = subproblem.segments[k]
    end = segment.times[0] + OPENING * subproblem.scales.correlation_time
    opening = segment.cut(slice(np.searchsorted(segment.times, end) + 1))
    free = subproblem.starts(subproblem.free)[k]
    engine = iterate.filtered(initial_variance=free * (DOUBT * path.std(axis=0)) ** 2).engine
    assert isinstance(engine, Filter)
    candidates = np.tile(iterate.z[subproblem.columns[k]], (TRIED, 1))
    rows = np.linspace(0, len(path) - 1, TRIED).astype(int)
    candidates[:, np.flatnonzero(free & states)] = path[rows][:, free & states]
    variances = iterate.variances[0]
    best = min(candidates, key=lambda z: engine.run(opening, z, variances, slopes=False).deviance)
    return engine.smoothed(opening, best, variances).x[: len(opening.times) // 2 + 1]


def _rebegun(iterate: Iterate, paths: list[Array], states: Array, limits: Array) -> Iterate:
    """A filter has seen nothing at first, so it may set a node out on a wrong way."""
    subproblem = iterate.subproblem
    confined = iterate.tuned(limits=limits)
    openings = [_best_opening(confined, k, path, states) for k, path in enumerate(paths)]
    paths = [np.r_[new, old[len(new) :]] for new, old in zip(openings, paths, strict=True)]
    z = np.r_[iterate.values, *(path[0] for path in paths)]
    z = np.where(subproblem.free, np.clip(z, *subproblem.unknowns.bounds.T), iterate.z)
    return iterate.moved(z=z).filtered(paths, limits=None)


def annealed(rough: Iterate, states: Array, limits: Array) -> Iterate:
    """From a plain filter to paths, as more process noise in the `states` of a new node fades."""
    iterate = rough.with_noise(rough.q * np.where(states, HEAT, 1))
    iterate = _rebegun(iterate, iterate.smoothed(), states, limits)
    for _ in range(COOLING):
        iterate = relinearised(iterate, PATH_STEPS, SETTLED, LONGEST)[0]
        iterate = iterate.with_noise(iterate.q / np.where(states, COOLING, 1))
    # At better parameters, another beginning may win.
    other = _rebegun(iterate, iterate.paths or [], states, limits)
    rivals = (relinearised(own, PATH_STEPS, SETTLED, LONGEST)[0] for own in (iterate, other))
    return min(rivals, key=attrgetter("cost"))


def along_paths(iterate: Iterate, ties: Ties, turns: int = MOST_TURNS) -> Iterate:
    """The optimum in the unknowns, the noise and the paths."""
    enough = max(ALTERNATED[0], ALTERNATED[1] * iterate.subproblem.count)
    iterate = relinearised(iterate.in_own_noise(), PATH_STEPS, SETTLED)[0]
    for _ in range(turns):
        before = iterate
        iterate = relinearised(alternate(iterate, 1, ties, False), PATH_STEPS, SETTLED)[0]
        if iterate.cost > before.cost + DECISIVE:  # untested steps have led it astray
            return before
        if abs(before.cost - iterate.cost) < enough:
            break
    return iterate
