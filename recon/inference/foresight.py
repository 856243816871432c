"""A source's path as its targets may know it: each step as it was foreseen at its start.

A smoothed path has seen the end of each step. If the source's noise has anything in common with
a target's, the path seems to forecast that target, and the likelihood takes this for a link. So
a step leaves out the news of the samples that end it, and bends as the source's own forecast does.
Where nodes follow their equations closely, that changes next to nothing.

Foresight is over (time, part of the step from there, ...), and is added to the path's chords.
"""

import numpy as np

from ..problem.segment import Segment
from ..util.checks import TINY, Array
from ..util.signals import rates
from .covariance import covariance

START, BULGE, END = range(3)  # the bulge is the step's mean less that of its ends
GAP = 3  # mean spans between samples: across more, a forecast is too poor to stand for the path
LAGS = 4  # of a first forecast, which has no model yet


def unknown(times: int, *shape: int) -> Array:
    """For paths that no filter has followed: they keep their news, and are interpolated."""
    found = np.zeros((times, 3, *shape))
    found[:, BULGE] = np.nan
    return found


def of_path(segment: Segment, updates: Array, hindsight: Array, bulge: Array) -> Array:
    """From the filter's `updates` of the states, and what smoothing added, each by time.

    An update is in the path in full at its own time, and by a share at the samples before.
    """
    times = segment.times
    sampled = np.diff(segment.samples.first) > 0
    sampled[[0, -1]] = True
    found = unknown(*updates.shape)
    if len(times) == 1:
        return found
    coming = updates[sampled][1:]
    share = np.sum(hindsight[sampled][:-1] * coming, axis=0) / (np.sum(coming**2, axis=0) + TINY)
    spans = np.diff(times[sampled])
    coming[spans > GAP * spans.sum() / max(np.count_nonzero(spans), 1)] = 0
    stretch = np.cumsum(sampled[:-1]) - 1
    first, span, coming = times[sampled][stretch], spans[stretch] + TINY, coming[stretch]
    for part, at in ((START, times[:-1]), (END, times[1:])):
        found[:-1, part] = -coming * (share + ((at - first) / span)[:, None] * (1 - share))
    found[:-1, BULGE] = bulge[:-1]
    return found


def surprises(times: Array, x: Array) -> Array:
    """By step of a series that stands for a path: what an autoregression of its rate misses."""
    found = np.zeros(len(times))
    gaps = np.diff(times)
    if len(gaps) and np.isfinite(x).all():
        rate = np.divide(np.diff(x), gaps, out=np.zeros_like(gaps), where=gaps > 0)
        earlier = np.lib.stride_tricks.sliding_window_view(np.r_[[rate[0]] * LAGS, rate[:-1]], LAGS)
        past = np.c_[earlier, x[:-1] - x.mean(), np.ones(len(rate))]
        found[:-1] = gaps * (rate - past @ (covariance(past.T @ past).matrix @ (rate @ past)))
    return found


def steps(times: Array, x: Array, foresight: Array) -> Array:
    """Of the paths x, over (time, state, node), as the filter takes its sources."""
    found = foresight.copy()
    found[:, START] += x
    found[:-1, END] += x[1:]
    found[-1] = x[-1], 0 * x[-1], x[-1]
    if (missing := np.isnan(found[:-1, BULGE])).any():
        cubic = -np.diff(rates(times, x), axis=0) * np.diff(times)[:, None, None] / 12
        found[:-1, BULGE][missing] = cubic[missing]
    return found
