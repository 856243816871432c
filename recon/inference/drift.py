"""The bias of links into an oscillator whose phase drifts under its own noise.

A link's term reads that phase, which sums all past noise, and a fit sees the whole record at once.
Where a source keeps nearly the same pace, the drift then seems to be pulled back, as Dickey and
Fuller found of a random walk. To first order, the score is off by the sum over times s < t of
H[t, s] dJ[t]/de[s], for the hat matrix H, the Jacobian J and the innovations e.
"""

from dataclasses import replace

import numpy as np
import scipy

from ..problem.segment import Segment
from ..problem.unknowns import LINK
from ..util.checks import TINY, Array
from .likelihood import Iterate
from .optimum import Optimum

SHIFT = 1e-4  # of the phase, as a share of the spread
COHERENT = 0.1  # of a correlation time, squared: what noise may add in one, for there to be a phase
SLIGHT = 0.1  # standard errors
PASSES = 3
MOST_SUMMED = 2000  # samples of a segment, which stand for the rest


def _along_phase(segment: Segment, x: Array, parameters: Array) -> tuple[Array, Array]:
    """How the states move with the phase, over (time, state); and how each sample does."""
    model = segment.model
    n = x.shape[1]
    times, inputs, constants = segment.run
    rows = model._compiled.at_points(np.c_[times, x, inputs], np.r_[parameters, constants])
    angles = np.isin(model.states, model.angles)
    direction = np.tile(angles, (len(x), 1)) if angles.any() else rows[:, :n, 0].copy()
    rows[:, :n, 1 : 1 + n] = np.eye(n)  # the rows of the rates become those of the states
    read = rows[segment.rows, segment.samples.channel, 1 : 1 + n]
    return direction, np.nan_to_num(np.sum(read * direction[segment.rows], axis=1))


def _score(offer: Iterate, k: int, x: Array, covariance: Array) -> Array:
    """By column of segment k, whose path is x."""
    subproblem = offer.subproblem
    segment = subproblem.segments[k]
    own = offer.evaluation.blocks[k]
    columns = offer.z[subproblem.columns[k]]
    variances = offer.variances[subproblem.owners[k]]
    n = subproblem.n
    direction, moves = _along_phase(segment, x, columns[n : n + len(segment.model.parameters)])
    direction = direction / offer.engine.scale
    speed = np.mean(np.sum(direction**2, axis=1))
    diffusion = np.mean(direction**2 @ (variances[:n] / offer.engine.scale**2)) / speed**2
    if not (segment.model.angles or diffusion < COHERENT * subproblem.scales.correlation_time):
        return np.zeros(len(columns))
    shift = SHIFT / np.sqrt(speed)
    values = segment.values.copy()
    values[segment.rows, segment.samples.channel] += shift * moves
    columns = columns.copy()
    columns[:n] += shift * direction[0] * offer.engine.scale
    shifted = offer.engine.run(replace(segment, values=values), columns, variances)
    weight = np.sqrt(own.terms.information)
    pattern = moves * weight
    kicks = pattern * np.sqrt(diffusion * np.ptp(segment.times) / (pattern @ pattern + TINY))
    restoring = kicks @ ((shifted.v - own.v) * weight) / shift / len(kicks)
    stride = len(kicks) // MOST_SUMMED + 1
    slopes = (shifted.jacobian[::stride] - own.jacobian[::stride]).T * weight[::stride] / shift
    influence = own.jacobian[::stride] @ covariance * weight[::stride, None]
    pushes = own.jacobian.T * weight * kicks
    score = np.zeros(len(columns))
    for _ in range(PASSES):
        # The estimates pull the phase back harder than the truth does, by that very bias.
        seeming = slopes @ kicks[::stride] @ covariance @ score * stride / len(kicks)
        kept = 1 - np.clip(restoring - seeming, 0, 1)
        drifts = scipy.signal.lfilter([0, 1], [1, -kept], pushes)[:, ::stride]
        score = stride * slopes @ np.sum(influence * drifts.T, axis=1)
    return score


def _bias(optimum: Optimum, paths: list[Array]) -> Array:
    iterate = optimum.iterate
    covariance = optimum.curvature.matrix
    score = np.zeros(len(iterate.z))
    for k, (x, at) in enumerate(zip(paths, iterate.subproblem.columns, strict=True)):
        np.add.at(score, at, _score(iterate, k, x, covariance[np.ix_(at, at)]))
    return -covariance @ np.nan_to_num(score)


def bias(fitted: Optimum, offered: Optimum) -> Array:
    """By entry of the `offered` z. Its further candidates are dear, so the fitted go first."""
    none = np.zeros(len(offered.iterate.z))
    if not (fitted.iterate.noisy and fitted.iterate.subproblem.linked):
        return none
    paths = [smoothed.x for smoothed in fitted.iterate.detailed]
    own = _bias(fitted, paths)
    links = fitted.iterate.subproblem.unknowns.kind == LINK
    if not (own**2 > SLIGHT**2 * fitted.curvature.matrix.diagonal())[links].any():
        return none
    return own if len(own) == len(none) else _bias(offered, paths)
