"""How a trajectory's forecasts would move if an equation had one more term: regressors for a flaw.

A term g(x) in equation i moves the states by d, where d' = J d + g e_i and J is the equations'
Jacobian. The solution need only be rough, since an F test keeps its level with any regressor that
does not depend on the noise. The path is Hermite's cubic between the times.
"""

import numpy as np

from ..problem.segment import Segment
from ..util.checks import TINY, Array
from .likelihood import Iterate

SUBSTEPS = 4
MOST_STATES = 8  # the regressors grow as their cube
MOST_TIMES = 100  # with more, the general regressors find a flaw as well


def _terms(x: Array) -> Array:
    """Over (point, term): a constant, the states, their products and their cubes."""
    factors = np.c_[np.ones(len(x)), x]
    i, j = np.triu_indices(factors.shape[1])
    return np.c_[factors[:, i] * factors[:, j], x**3]


def _responses(segment: Segment, x: Array, parameters: Array) -> Array:
    """Over (sample, term of an equation), for the path x at the segment's times."""
    code = segment.model._compiled
    n = x.shape[1]
    times, inputs, constants = segment.run
    p = np.concatenate([parameters, constants])
    rows = code.at_points(np.c_[times, x, inputs], p)
    k = np.repeat(np.arange(len(times) - 1), SUBSTEPS)
    gap = np.diff(times)[k, None]
    s = (np.arange(len(k))[:, None] % SUBSTEPS + 0.5) / SUBSTEPS
    rise = x[k + 1] - x[k]
    bend = (1 - s) * (gap * rows[k, :n, 0] - rise) - s * (gap * rows[k + 1, :n, 0] - rise)
    middle = x[k] + s * rise + s * (1 - s) * bend
    points = np.c_[times[k, None] + s * gap, middle, inputs[k]]
    jacobian = code.at_points(points, p)[:, :n, 1 : 1 + n]
    step = gap[..., None] / SUBSTEPS
    # The implicit midpoint rule, which is stable for stiff equations too.
    half = np.linalg.inv(np.eye(n) - step / 2 * np.nan_to_num(jacobian, posinf=0, neginf=0))
    terms = _terms(middle)
    forcing = (step * half)[..., None] * terms[:, None, None]
    moves = [np.zeros((n, n * terms.shape[1]))]
    for transition, push in zip(2 * half - np.eye(n), forcing, strict=True):
        moves.append(transition @ moves[-1] + push.reshape(n, -1))
    rows[:, :n, 1 : 1 + n] = np.eye(n)  # the rows of the rates become those of the states
    read = rows[segment.rows, segment.samples.channel, 1 : 1 + n]
    return np.einsum("si,sij->sj", read, np.array(moves[::SUBSTEPS])[segment.rows])


def regressors(iterate: Iterate) -> Array | None:
    """Over (term, sample), in units of the noise, and beyond what the unknowns can imitate."""
    subproblem = iterate.subproblem
    times = sum(len(segment.times) for segment in subproblem.segments)
    if not iterate.exact or subproblem.linked or subproblem.n > MOST_STATES or times > MOST_TIMES:
        return None
    count = len(subproblem.problem.model.parameters)
    parameters = (iterate.z[at[subproblem.n :][:count]] for at in subproblem.columns)
    found = np.concatenate([*map(_responses, subproblem.segments, iterate.smoothed(), parameters)])
    found *= np.sqrt(iterate.evaluation.term("information"))[:, None]
    found = np.nan_to_num(found / (np.abs(found).max(axis=0) + TINY))
    slopes = iterate.whitened_jacobian(np.arange(subproblem.count))
    return np.transpose(found - slopes @ (slopes.T @ found))
