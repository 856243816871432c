"""The bias of links into an oscillator whose phase drifts under its own noise.

A link's term reads that phase, which sums all past noise, and a fit sees the whole record at once.
Where a source keeps nearly the same pace, the drift then seems to be pulled back, as Dickey and
Fuller found of a random walk. To first order, the score is off by the sum over times s < t of
H[t, s] dJ[t]/de[s], for the hat matrix H, the Jacobian J and the innovations e.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ..problem.forecasts import Forecasts
from ..problem.unknowns import LINK
from ..util.checks import TINY, Array
from .likelihood import Iterate
from .optimum import Optimum

SHIFT = 1e-4  # of the phase, as a share of the spread
COHERENT = 0.1  # of a correlation time, squared: what noise may add in one, for there to be a phase
SLIGHT = 0.1  # standard errors
PASSES = 3
MOST_SUMMED = 2000  # samples of a segment, which stand for the rest


class _Phase(NamedTuple):
    """Of one segment."""

    first: Array  # how its first state moves with the phase
    samples: Array  # and how each sample does
    diffusion: float  # the variance that it gains over the segment; zero if there is no phase
    shift: float  # a small change in it


def _phase(iterate: Iterate, k: int, x: Array) -> _Phase:
    """Of segment k, whose path is x: its angles, or else the time along its trajectory."""
    subproblem = iterate.subproblem
    segment = subproblem.segments[k]
    model = segment.model
    n = subproblem.n
    times, inputs, constants = segment.run
    parameters = iterate.z[subproblem.columns[k]][n : n + len(model.parameters)]
    rows = model._compiled.at_points(np.c_[times, x, inputs], np.r_[parameters, constants])
    angles = np.isin(model.states, model.angles)
    direction = np.ones_like(x) * angles if angles.any() else np.nan_to_num(rows[:, :n, 0])
    outputs = np.einsum("tca,ta->tc", rows[:, n:, 1 : 1 + n], direction)
    samples = np.nan_to_num(np.c_[direction, outputs][segment.rows, segment.samples.channel])
    scale = iterate.engine.scale
    squares = np.einsum("ta,ta->a", direction, direction) / (len(x) * scale**2) + TINY
    rate = squares @ (iterate.q[subproblem.owners[k]] / scale**2) / squares.sum() ** 2
    coherent = angles.any() or rate < COHERENT * subproblem.scales.correlation_time
    diffusion = rate * np.ptp(times) if coherent else 0.0
    return _Phase(direction[0], samples, diffusion, SHIFT / np.sqrt(squares.sum()))


def _shifted(iterate: Iterate, phases: list[_Phase]) -> Iterate:
    segments = []
    for segment, phase in zip(iterate.subproblem.segments, phases, strict=True):
        values = segment.values.copy()
        values[segment.rows, segment.samples.channel] += phase.shift * phase.samples
        segments.append(replace(segment, values=values))
    z = iterate.z.copy()
    iterate.subproblem.starts(z)[:] += [phase.shift * phase.first for phase in phases]
    return iterate.moved(subproblem=replace(iterate.subproblem, segments=segments), z=z)


def _score(own: Forecasts, shifted: Forecasts, phase: _Phase, covariance: Array) -> Array:
    """By column of one segment."""
    weight = np.sqrt(own.terms.information)
    pattern = phase.samples * weight
    kicks = pattern * np.sqrt(phase.diffusion / (pattern @ pattern + TINY))
    restoring = np.mean(kicks * (shifted.v - own.v) * weight) / phase.shift
    stride = len(kicks) // MOST_SUMMED + 1
    rows = slice(None, None, stride)
    slopes = (shifted.jacobian[rows] - own.jacobian[rows]).T * weight[rows] / phase.shift
    influence = own.jacobian[rows] @ covariance * weight[rows, None]
    # The samples before each of the `rows` but the first, over (row, sample, ...)
    before = (len(influence) - 1) * stride
    pushes = (weight * kicks)[:before].reshape(-1, 1, stride)
    jacobian = own.jacobian[:before].reshape(-1, stride, len(covariance))
    score = np.zeros(len(covariance))
    for _ in range(PASSES):
        # The estimates pull the phase back harder than the truth does, by that very bias.
        seeming = slopes @ kicks[rows] @ covariance @ score * stride / len(kicks)
        kept = 1 - np.clip(restoring - seeming, 0, 1)
        gained = (pushes * kept ** np.arange(stride)[::-1] @ jacobian)[:, 0]
        drifts = scipy.signal.lfilter([1], [1, -(kept**stride)], gained, axis=0)
        score = stride * slopes[:, 1:] @ np.einsum("ij,ij->i", influence[1:], drifts)
    return score


def _bias(optimum: Optimum, phases: list[_Phase]) -> Array:
    iterate = optimum.iterate
    covariance = optimum.curvature.matrix
    score = np.zeros(len(iterate.z))
    shifted = _shifted(iterate, phases)
    if any(phase.diffusion for phase in phases) and not shifted.failure():
        passes = iterate.evaluation.blocks, shifted.evaluation.blocks
        for own, other, phase, at in zip(*passes, phases, iterate.subproblem.columns, strict=True):
            np.add.at(score, at, _score(own, other, phase, covariance[np.ix_(at, at)]))
    return -covariance @ np.nan_to_num(score)


def bias(fitted: Optimum, offered: Optimum) -> Array:
    """By entry of the `offered` z. Its further candidates are dear, so the fitted go first."""
    none = np.zeros(len(offered.iterate.z))
    if not (fitted.iterate.noisy and fitted.iterate.subproblem.linked):
        return none
    phases = [_phase(fitted.iterate, k, own.x) for k, own in enumerate(fitted.iterate.detailed)]
    own = _bias(fitted, phases)
    links = fitted.iterate.subproblem.unknowns.kind == LINK
    if not (own**2 > SLIGHT**2 * fitted.curvature.matrix.diagonal())[links].any():
        return none
    return own if len(own) == len(none) else _bias(offered, phases)
