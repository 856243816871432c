"""Other ways to present a subproblem's data: split at long gaps, shortened, thinned."""

from dataclasses import replace

import numpy as np

from ..util import signals
from ..util.checks import Array
from .segment import Segment
from .subproblem import Subproblem

SHORTEST_SEGMENT = 10  # times with samples, for each state that a restart must find anew
# A head shows enough of the dynamics with so many correlation times, and samples of each variable.
HEAD_TIME, HEAD_SAMPLES = 60, 1000
TRIAL = 0.1
ENOUGH_SAMPLES = 200  # of a variable, for white innovations to speak for an optimum
FEWEST_INFORMATIVE, LEAST_DENSITY = 50, 2  # left of a smoothed series: in all, per correlation time
SAMPLES_PER_PARAMETER = 5
INPUT_STEP = 0.01  # of an input's range: finer detail does not move the estimates of a search


def split_at_gaps(whole: Subproblem) -> Subproblem:
    """Restart after each gap too long for a linearised forecast to cross."""
    segments = []
    for segment in whole.segments:
        edges = [0]
        for k in np.flatnonzero(whole.scales.are_long(segment.gaps)) + 1:
            rows = np.flatnonzero(np.diff(segment.samples.first))
            rows = rows[np.unique(segment.times[rows], return_index=True)[1]]
            shortest = min(k - np.searchsorted(rows, edges[-1]), len(rows) - k)
            if shortest >= SHORTEST_SEGMENT * whole.n:
                edges.append(np.searchsorted(segment.times, segment.times[rows[k]]))
        if len(edges) == 1:
            segments.append(segment)
            continue
        for first, last in zip(edges, [*edges[1:], len(segment.times)], strict=True):
            segments.append(replace(segment.cut(slice(first, last)), continues=bool(first)))
    return _with(whole, segments)


def _stands_for_the_rest(segment: Segment, end: int, spread: Array) -> bool:
    """Whether each variable has half its share of samples before that row, and half its spread."""
    channel = segment.samples.channel
    counts = np.bincount(channel, minlength=len(spread))
    own = np.bincount(channel[: segment.samples.first[end]], minlength=len(spread))
    lacking = own < counts * end // (2 * len(segment.times))
    quiet = np.nanstd(segment.values[:end, own > 0], axis=0) < spread[own > 0] / 2
    return not (lacking.any() or quiet.any())


def shortened(whole: Subproblem, heads: float = 1, stride: int = 1) -> Subproblem:
    """Only the first part of long recordings. Inputs and events may bring news at any time."""

    def head(segment: Segment) -> Segment:
        end = np.searchsorted(segment.times, segment.times[0] + heads * HEAD_TIME * time)
        end = max(end, segment.rows[: int(heads * samples)].max(initial=0) + 1)
        while 2 * end < len(segment.times):
            if _stands_for_the_rest(segment, end, spread):
                return segment.cut(slice(end))
            end *= 2
        return segment

    seen, (spread, _, time) = whole.measured, whole.scales
    model, samples = whole.problem.model, max(HEAD_SAMPLES, stride * ENOUGH_SAMPLES) * seen.sum()
    driven = {*model.inputs.values()} - {"curve", "slope"} or model._compiled.eventful
    return whole if driven else _with(whole, list(map(head, whole.segments)))


def trial(whole: Subproblem, heads: float) -> Subproblem:
    """A tenth of long recordings, and at least so many heads: what fails there fails cheaply."""
    return shortened(whole, max(heads, TRIAL * whole.span / len(whole.segments) / HEAD_TIME))


def _spacings(segment: Segment) -> dict[int, float]:
    """By variable with several times: the usual gap between its samples."""
    channels = np.flatnonzero(np.bincount(segment.samples.channel)).tolist()
    gaps = {c: np.diff(segment.times[~np.isnan(segment.values[:, c])]) for c in channels}
    return {c: np.median(own[own > 0]) for c, own in gaps.items() if own.any()}


def thinned(whole: Subproblem, density: float, stride: int = 1, cut: bool = True) -> Subproblem:
    """About `density` samples of each variable per correlation time, where it has many more.

    Of the variable that is sampled fastest, at most every `stride`-th is kept. With `cut`, the
    times that are left without samples go too.
    """

    def thin(segment: Segment) -> Segment:
        if not np.diff(segment.times).all():
            return segment  # replicates
        values = np.full_like(segment.values, np.nan)
        spacings = _spacings(segment)
        for c in np.flatnonzero(whole.measured).tolist():
            rows = np.flatnonzero(~np.isnan(segment.values[:, c]))
            if len(rows) > 1:
                dense = whole.scales.correlation_time / spacings[c]
                step = int(min(dense / density, len(rows) / _fewest(whole, ENOUGH_SAMPLES)))
                rows = rows[:: max(1, step, round(stride * min(spacings.values()) / spacings[c]))]
            values[rows, c] = segment.values[rows, c]
        if np.isnan(values).sum() == np.isnan(segment.values).sum():
            return segment
        needed = ~np.isnan(values).all(axis=1) | _input_turns(segment)
        needed[0] = True
        if segment.withheld is not None:
            needed |= ~np.isnan(segment.withheld).all(axis=1)
        return replace(segment, values=values).cut(needed | (not cut))

    return _with(whole, list(map(thin, whole.segments)))


def informative_stride(whole: Subproblem) -> int:
    """Every how many samples bring news, if the series have an empty band; else 1."""
    segment, strides = max(whole.segments, key=lambda s: len(s.times)), [1]
    counts = np.bincount(segment.samples.channel, minlength=len(whole.measured))
    for c in np.flatnonzero(counts >= 2 * FEWEST_INFORMATIVE).tolist():
        seen = ~np.isnan(segment.values[:, c])
        if (gaps := np.diff(times := segment.times[seen])).all():
            dense = whole.scales.correlation_time / np.median(gaps)
            most = min(dense / LEAST_DENSITY, counts[c] / _fewest(whole, FEWEST_INFORMATIVE))
            values = segment.values[seen, c]
            own = signals.informative_stride(times, values, whole.scales.spread[c], most)
            if own > 1:
                spacings = _spacings(segment)
                strides.append(round(own * spacings[c] / min(spacings.values())))
    return max(strides)


def _fewest(whole: Subproblem, usual: int) -> int:
    """The samples that thinning leaves. A model with many parameters could pass through fewer."""
    return max(usual, SAMPLES_PER_PARAMETER * len(whole.problem.model.parameters))


def _input_turns(segment: Segment) -> Array:
    """The times needed to follow the inputs in small steps, and across jumps."""
    needed = np.zeros(len(segment.times), bool)
    needed |= segment.inputs[:, segment.model._compiled.impulses].any(axis=1)
    for column in segment.inputs.T:
        moved = np.abs(np.diff(column)) / (np.ptp(column) or 1)
        needed[1:] |= np.diff(np.cumsum(np.r_[0, moved]) // INPUT_STEP) > 0
        needed[:-1] |= moved > INPUT_STEP
    return needed


def _with(whole: Subproblem, segments: list[Segment]) -> Subproblem:
    return whole if segments == whole.segments else replace(whole, segments=segments)
