"""A source's path as its targets may know it: each step as it was foreseen at its start.

A smoothed path has seen the end of each step. If the source's noise has anything in common with
a target's, the path seems to forecast that target, and the likelihood takes this for a link. So
a step leaves out the news of the samples that end it, and bends as the source's own forecast does.
Where nodes follow their equations closely, that changes next to nothing.

Foresight is over (state, time, part of the step from there), and is added to the path's chords.
"""

import numpy as np

from ..kernels.sources import BULGE, END, foresee
from ..problem.segment import Segment
from ..util.checks import TINY, Array
from ..util.signals import rates
from .covariance import covariance

GAP = 3  # mean spans between samples: across more, a forecast is too poor to stand for the path
LAGS = 4  # of a first forecast, which has no model yet


def of_path(segment: Segment, news: Array) -> Array:
    """From the `news` of a filter's record. Its last time has no step, and so no bulge."""
    times = segment.run.times
    read = segment.model._compiled.source_states
    first = segment.samples.first
    spans = np.count_nonzero(first[2:-1] > first[1:-2]) + 1 - segment.replicates
    longest = GAP * (times[-1] - times[0]) / max(spans, 1)
    found = np.zeros((len(read), len(times), 3))
    for out, state in zip(found, read, strict=True):
        foresee(times, first, news, state, longest, out)
    return found


def interpolated(times: Array, x: Array) -> Array:
    """For paths over (state, time) that no filter has followed: they keep their news."""
    found = np.zeros((*x.shape, 3))
    found[:, :-1, BULGE] = -np.diff(rates(times, x.T).T) * np.diff(times) / 12
    return found


def of_samples(times: Array, x: Array) -> Array:
    """For series that stand for paths: each step lacks what an autoregression of it misses."""
    found = interpolated(times, x)
    gaps = np.diff(times)
    for out, series in zip(found, x, strict=True):
        if len(gaps) and np.isfinite(series).all():
            rate = np.diff(series) / (gaps + TINY) * (gaps > 0)
            earlier = np.r_[[rate[0]] * LAGS, rate[:-1]]
            past = np.lib.stride_tricks.sliding_window_view(earlier, len(rate))
            past = np.vstack([past, series[:-1] - series.mean(), np.ones(len(rate))])
            out[:-1, END] = gaps * (covariance(past @ past.T).matrix @ (past @ rate) @ past - rate)
    return found
