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
from ..problem.problem import Problem
from ..problem.segment import Segment
from ..problem.subproblem import Subproblem
from ..problem.views import split_at_gaps
from ..util.checks import TINY, Array
from . import arrow, foresight, repeats
from .covariance import Covariance
from .likelihood import Iterate


class Series(NamedTuple):
    """Each by experiment, over (time, node, variable)."""

    states: list[Array]
    stderr: list[Array]
    innovations: list[Array]  # never set, nor read, for a variable that no node has

    @classmethod
    def blank(cls, problem: Problem) -> "Series":
        states = np.ones(len(problem.model.states), bool)
        return cls(*(blank(problem, own) for own in (states, states, problem.sampled)))


def blank(problem: Problem, wanted: Array, kind: type = float) -> list[Array]:
    """By experiment: NaN in the `wanted` variables, while the others take no memory.

    Each node's series lies in one piece.
    """
    found = []
    for run in problem.experiments:
        array: Array = np.zeros((len(wanted), problem.links.nodes, len(run.times)), kind)
        array[wanted] = np.nan
        found.append(array.T)
    return found


class Followed(NamedTuple):
    """What else the smoother says of one recording of one node, if it can be a source."""

    experiment: int
    node: int
    foresight: Array | None = None
    swing_error: float = 0.0  # the relative error in the size of the swings that the coupling reads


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


def _with_errors(
    smoothed: Smoothed, matrices: Array, factor: float, read: list[int], out: list[Array]
) -> Array:
    """Fill `out` with the states and their errors; returns the swing errors of those `read`.

    The `matrices` are the covariance of the segment's columns, without and with its null space.
    """
    states, stderr = out
    sums = np.zeros(1)
    for rows, x, variance, sensitivity in smoothed.windows():
        flat = sensitivity.reshape(x.size, -1)
        matrix = np.zeros((flat.shape[1],) * 2)
        matrix[: smoothed.columns, : smoothed.columns] = matrices[1]
        carried = np.einsum("ij,ij->i", flat @ matrix, flat).reshape(x.shape)
        states[rows] = x
        stderr[rows] = np.sqrt(np.abs(factor * smoothed.factor * variance + carried))
        sums = sums + [np.array([np.ones(len(x)), x[:, a]]) @ sensitivity[:, a] for a in read]
    if not read:
        return np.zeros(0)
    x = states[:, read].T
    slope = (sums[:, 1] - x.mean(axis=1)[:, None] * sums[:, 0])[:, : smoothed.columns]
    slope /= len(states) * x.var(axis=1)[:, None] + TINY
    return np.sqrt(np.abs(np.sum(slope @ matrices[0] * slope, axis=1)))


def place_innovations(segment: Segment, v: Array, out: Array) -> None:
    """Into `out`, which is over the segment's (time, variable)."""
    out[segment.rows, segment.samples.channel] = v
    if segment.repeated is not None and not segment.continues:
        out[np.nonzero(~np.isnan(segment.repeated))] = 0


def _stretches(
    whole: Subproblem, iterate: Iterate, errors: bool
) -> Iterator[tuple[tuple[int, int], Iterator[tuple[Segment, Smoothed, Array]]]]:
    """By experiment and node: its segments, each smoothed and with its columns."""
    view = _at_all_times(whole, iterate.subproblem)
    passes = iterate.engine.smooth(iterate.moved(subproblem=view), errors)
    if view is iterate.subproblem and "detailed" in vars(iterate):
        passes = iter(iterate.detailed)
    stretches = zip(view.segments, passes, view.columns, strict=True)
    return groupby(stretches, lambda s: (s[0].experiment, s[0].node))


def states_of(whole: Subproblem, iterate: Iterate) -> Iterator[tuple[int, int, Array]]:
    """By experiment and node."""
    for (k, node), group in _stretches(whole, iterate, False):
        yield k, node, np.concatenate([smoothed.x for _, smoothed, _ in group])


def follow(
    whole: Subproblem,
    iterate: Iterate,
    into: Series,
    errors: Covariance | None = None,
    factor: float = 1,
) -> list[Followed]:
    """Write its states `into` the series; and with `errors`, all else.

    The `factor` is the inflation of the iterate's variances.
    """
    read = whole.problem.model._compiled.source_states
    found = []
    for (k, node), group in _stretches(whole, iterate, bool(errors)):
        rows = slice(0, 0)
        steps = []
        swings = []
        for segment, smoothed, at in group:
            rows = slice(rows.stop, rows.stop + len(segment.times))
            states, stderr, innovations = (own[k][rows, node] for own in into)
            if errors:
                matrix = arrow.among(errors.matrix, at)
                matrices = np.array([matrix, matrix + errors.null[at] @ errors.null[at].T])
                swings.append(_with_errors(smoothed, matrices, factor, read, [states, stderr]))
                innovations[:, whole.measured] = np.nan
                place_innovations(segment, smoothed.forecasts.v, innovations)
            else:
                states[:] = smoothed.x
            if read:
                steps.append(foresight.of_path(segment, smoothed.news))
        swing = np.mean(swings, axis=0).max(initial=0) if swings else 0.0
        found.append(Followed(k, node, np.concatenate(steps, axis=1) if read else None, swing))
    return found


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
