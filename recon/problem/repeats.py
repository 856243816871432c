"""A first row that only repeats `initial` is that same datum, and no second measurement of it.

Its residual is zero whatever the unknowns are, so counting it would reward a noise level of zero
without limit.
"""

from dataclasses import replace

import numpy as np

from ..util.checks import Array
from .problem import Problem
from .segment import IntegrationError, Segment, Tuning

ROUNDING = 1e-12


def _first_rows(segment: Segment) -> slice:
    return slice(np.searchsorted(segment.times, segment.times[0], "right"))


def without_repeats(problem: Problem, segment: Segment) -> Segment:
    """With those samples moved to `repeated`. Those of a given level, and counts, stay."""
    noise, table, rows = problem.noise, problem.unknowns, _first_rows(segment)
    estimated = np.isnan(noise.measurement) & [not family.shot for family in noise.families]
    vanishing = any(problem.model.bounds.get(name, (0,))[0] <= 0 for name in noise.amplitudes)
    estimated |= [name in noise.formulas and vanishing for name in problem.model._observables]
    if not problem.model.initial or np.isnan(segment.values[rows][:, estimated]).all():
        return segment
    first, n = segment.cut(rows), len(segment.initial)
    at, levels = (
        np.r_[segment.initial, segment.coefficients],
        np.r_[[0.0] * n, [1.0] * len(estimated)],
    )
    try:  # at values that are not special, so that no slope vanishes by chance
        z = np.where(table.fixed[at], np.nan_to_num(table.guess[at]), np.euler_gamma)
        out = first.filter(z, levels, Tuning(np.ones(n), np.zeros(n), 1.0, gaussian=True))
    except IntegrationError:
        return segment
    same = np.abs(out.v) <= ROUNDING * np.abs(first.samples.value)
    same &= ~out.jacobian[:, ~table.fixed[at]].any(axis=1) & estimated[first.samples.channel]
    if not same.any():
        return segment
    values, repeated = segment.values.copy(), np.full_like(first.values, np.nan)
    places = first.rows[same], first.samples.channel[same]
    values[places], repeated[places] = np.nan, values[places]
    return replace(segment, values=values, repeated=repeated)


def deviance(segment: Segment, columns: Array, levels: Array, tuning: Tuning) -> float:
    """Of the repeats, which a likelihood that compares with other tools' must still hold."""
    if segment.repeated is None or segment.continues:
        return 0.0
    first = replace(segment.cut(_first_rows(segment)), values=segment.repeated)
    return first.filter(columns, levels, tuning).deviance
