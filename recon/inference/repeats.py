"""A first row that only repeats `initial` is that same datum, and no second measurement of it.

Its residual is zero whatever the unknowns are, so counting it would reward a noise level of zero
without limit.
"""

from dataclasses import replace

import numpy as np
import scipy

from ..problem.problem import Problem
from ..problem.segment import Segment
from ..problem.subproblem import Subproblem, data_scales
from .filtering import Filter
from .likelihood import Iterate

ROUNDING = 1e-12


def _first_rows(segment: Segment) -> Segment:
    return segment.cut(slice(np.searchsorted(segment.times, segment.times[0], "right")))


def without_repeats(problem: Problem, segment: Segment) -> Segment:
    """With those samples moved to `repeated`. Those of a given level, and counts, stay."""
    model = problem.model
    noise = problem.noise
    estimated = np.isnan(noise.measurement) & [not family.shot for family in noise.families]
    vanishing = any(model.bounds.get(name, (0,))[0] <= 0 for name in noise.amplitudes)
    estimated |= [name in noise.formulas and vanishing for name in model._observables]
    first = _first_rows(segment)
    if not model.initial or np.isnan(first.values[:, estimated]).all():
        return segment
    subproblem = Subproblem(problem, problem.unknowns, [first], data_scales([first]))
    # At values that are not special, so that no slope vanishes by chance
    z = np.where(subproblem.free, np.euler_gamma, np.nan_to_num(subproblem.unknowns.guess))
    variances = np.r_[np.zeros(subproblem.n), np.ones(len(estimated))][None]
    probe = Iterate(subproblem, z, variances, Filter(np.ones(subproblem.n), 1.0, gaussian=True))
    if probe.failure():
        return segment
    (out,) = probe.evaluation.blocks
    same = np.abs(out.v) <= ROUNDING * np.abs(first.samples.value)
    same &= ~out.jacobian[:, subproblem.free[subproblem.columns[0]]].any(axis=1)
    same &= estimated[first.samples.channel] & (first.samples.side == 0)
    if not same.any():
        return segment
    places = first.rows[same], first.samples.channel[same]
    values = segment.values.copy()
    repeated = np.full_like(first.values, np.nan)
    repeated[places] = values[places]
    values[places] = np.nan
    return replace(segment, values=values, repeated=repeated)


def agreement(iterate: Iterate) -> float:
    """The p of the first rows' residuals, by an F test against those of the other rows."""
    subproblem = iterate.subproblem
    starts = [np.nan if s.continues else s.times[0] for s in subproblem.segments]
    first = subproblem.times == subproblem.by_sample(starts)
    squares = iterate.evaluation.normal_scores**2
    spare = np.count_nonzero(~first) - np.count_nonzero(subproblem.free)
    if not first.any() or spare < 1 or not squares[~first].any():
        return 1.0
    ratio = squares[first].mean() * spare / squares[~first].sum()
    return scipy.special.fdtrc(np.count_nonzero(first), spare, ratio)


def deviance(iterate: Iterate) -> float:
    """Of the repeats, which a likelihood that compares with other tools' must still hold."""
    segments = iterate.subproblem.segments
    if all(segment.repeated is None for segment in segments):
        return 0.0
    firsts = [
        replace(s, values=np.nan * s.values if s.repeated is None or s.continues else s.repeated)
        for s in map(_first_rows, segments)
    ]
    repeats = iterate.filtered().moved(subproblem=replace(iterate.subproblem, segments=firsts))
    return repeats.evaluation.deviance
