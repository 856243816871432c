"""A filter with hidden nodes, linearised about its own smoothed paths.

A node's targets tell where it went only later. About its forecasts a filter is thus biased, and it
keeps up with a chaotic node only under process noise that the node does not have.
"""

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


def _best_first(iterate: Iterate, k: int, path: Array, states: Array) -> Array:
    """Segment k's unknowns, with these `states` from wherever on the path they fit best."""
    subproblem = iterate.subproblem
    segment = subproblem.segments[k]
    end = segment.times[0] + OPENING * subproblem.scales.correlation_time
    opening = segment.cut(slice(np.searchsorted(segment.times, end) + 1))
    engine = iterate.engine
    assert isinstance(engine, Filter)
    candidates = np.tile(iterate.z[subproblem.columns[k]], (TRIED, 1))
    rows = np.linspace(0, len(path) - 1, TRIED).astype(int)
    candidates[:, np.flatnonzero(states)] = path[rows][:, states]
    variances = iterate.variances[0]
    return min(candidates, key=lambda z: engine.run(opening, z, variances, slopes=False).deviance)


def with_first_paths(iterate: Iterate, states: Array) -> Iterate:
    """Held to its smoothed paths, which begin anew in the `states` that this mask marks.

    A filter has seen nothing at first, so it may set a node out on a wrong way and never find out.
    """
    subproblem = iterate.subproblem
    free = subproblem.starts(subproblem.free)
    paths = iterate.smoothed()
    doubt = free.any(axis=0) * (DOUBT * np.concatenate(paths).std(axis=0)) ** 2
    doubtful = iterate.tuned(initial_variance=doubt)
    z = iterate.z.copy()
    for k, path in enumerate(paths):
        z[subproblem.columns[k]] = _best_first(doubtful, k, path, free[k] & states)
    paths = doubtful.moved(z=z).smoothed()
    z[len(iterate.values) :] = np.where(free, [x[0] for x in paths], subproblem.starts(z)).ravel()
    z = np.clip(z, *subproblem.unknowns.bounds.T)
    return iterate.moved(z=z).filtered(paths, limits=None)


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
