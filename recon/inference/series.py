"""An iterate's states, innovations and likelihood at all the data's times.

The iterate may belong to a view of the `whole` that is split at gaps, or thinned.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..problem.families import LOG_2PI
from ..problem.forecasts import Smoothed
from ..problem.segment import Segment
from ..problem.subproblem import Subproblem
from ..problem.views import split_at_gaps
from ..util.checks import TINY, Array
from . import arrow, repeats
from .covariance import Covariance
from .likelihood import Iterate


class Series(NamedTuple):
    """Of one recording of one node, over (time, variable)."""

    states: Array
    stderr: Array
    innovations: Array
    swing_error: Array  # over (stretch, state): the relative error in the size of its swings
    foresight: Array  # as in `Smoothed`


def _at_all_times(whole: Subproblem, view: Subproblem) -> Subproblem:
    """The view's samples, at the times that thinning has cut too."""
    originals = {(s.experiment, s.node): s for s in whole.segments}
    segments = []
    for segment, following in zip(view.segments, [*view.segments[1:], None], strict=True):
        original = originals[segment.experiment, segment.node]
        end = following.times[0] if following and following.continues else np.inf
        rows = slice(*np.searchsorted(original.times, [segment.times[0], end]))
        if len(original.times[rows]) > len(segment.times):
            values = np.full_like(original.values[rows], np.nan)
            values[np.searchsorted(original.times[rows], segment.times)] = segment.values
            segment = replace(original.cut(rows), values=values, continues=segment.continues)
        segments.append(segment)
    return view if segments == view.segments else replace(view, segments=segments)


def _series(
    segment: Segment, smoothed: Smoothed, at: Array, errors: Covariance | None, factor: float
) -> Series:
    x, variance, sensitivity, forecasts, foresight = smoothed
    swing_error = np.zeros((1, x.shape[1]))
    if errors:
        matrix = arrow.among(errors.matrix, at)
        flat = sensitivity.reshape(-1, len(at))
        spread = flat @ (matrix + errors.null[at] @ errors.null[at].T)
        variance = factor * variance + np.einsum("ij,ij->i", spread, flat).reshape(x.shape)
        if segment.model.coupling:
            swing = x - x.mean(axis=0)
            swing /= np.sum(swing**2, axis=0) + TINY
            slope = np.einsum("ta,taj->aj", swing, sensitivity)
            swing_error[0] = np.sqrt(np.abs(np.sum(slope @ matrix * slope, axis=1)))
    innovations = np.full_like(segment.values, np.nan)
    innovations[segment.rows, segment.samples.channel] = forecasts.v
    if segment.repeated is not None and not segment.continues:
        innovations[np.nonzero(~np.isnan(segment.repeated))] = 0
    foresight = np.zeros((len(x), 3, 0)) if foresight is None else foresight
    return Series(x, np.sqrt(np.abs(variance)), innovations, swing_error, foresight)


def series(
    whole: Subproblem, iterate: Iterate, errors: Covariance | None = None, factor: float = 1
) -> Iterator[tuple[int, int, Series]]:
    """By experiment and node. The `factor` is the inflation of the iterate's variances."""
    view = _at_all_times(whole, iterate.subproblem)
    smoothed = iterate.engine.smooth(iterate.moved(subproblem=view), bool(errors))
    if view is iterate.subproblem and "detailed" in vars(iterate):
        smoothed = iter(iterate.detailed)
    stretches = zip(view.segments, smoothed, view.columns, strict=True)
    for key, group in groupby(stretches, lambda s: (s[0].experiment, s[0].node)):
        pieces = [_series(*stretch, errors, factor) for stretch in group]
        yield *key, Series(*map(np.concatenate, zip(*pieces, strict=True)))


def log_likelihood(whole: Subproblem, iterate: Iterate) -> float:
    deviance = repeats.deviance(iterate)
    if iterate.subproblem.count < whole.count:
        iterate = iterate.moved(subproblem=split_at_gaps(whole))
    if iterate.noisy or not iterate.paths or not whole.noise.plain:
        return -(deviance + iterate.evaluation.deviance) / 2
    # A trajectory's squares are those of the innovations; its variance is the measurements' alone.
    subproblem = iterate.subproblem
    r = iterate.r[subproblem.by_sample(subproblem.owners), subproblem.samples.channel]
    return -(deviance + iterate.squares + np.sum(np.log(r) + LOG_2PI)) / 2
