"""What a source's next samples add to its smoothed path, and its targets must do without.

A smoothed path has seen the end of each step. If the source's noise has anything in common with
a target's, the path seems to forecast that target, and the likelihood takes this for a link. So
each step's path leaves out the news of the samples that end it. Where nodes follow their equations
closely, there is next to none.

News is over (time, start or end of the step from there, state).
"""

import numpy as np

from ..problem.segment import Segment
from ..util.checks import TINY, Array

LAGS = 4  # of a first forecast, which has no model yet


def in_path(segment: Segment, updates: Array, hindsight: Array) -> Array:
    """From the filter's `updates` of the states, and what smoothing added, each by time.

    An update is in the path in full at its own time, and by a share at the samples before.
    """
    times = segment.times
    sampled = np.union1d(np.flatnonzero(np.diff(segment.samples.first)), [0, len(times) - 1])
    coming = updates[sampled[1:]]
    share = np.sum(hindsight[sampled[:-1]] * coming, axis=0) / (np.sum(coming**2, axis=0) + TINY)
    stretch = np.repeat(np.arange(len(coming)), np.diff(sampled))
    first = times[sampled[stretch]]
    length = times[sampled[stretch + 1]] - first
    elapsed = (np.array([times[:-1], times[1:]]) - first) / (length + TINY)
    shares = share + (1 - share) * elapsed.T[..., None]
    news = np.zeros((len(times), 2, updates.shape[1]))
    news[:-1] = shares * coming[stretch, None]
    return news


def in_data(times: Array, x: Array) -> Array:
    """Of one series that stands for a path: what an autoregression of its rate cannot forecast."""
    news = np.zeros((len(times), 2))
    gaps = np.diff(times)
    if len(gaps) > LAGS and np.isfinite(x).all():
        rate = np.divide(np.diff(x), gaps, out=np.zeros_like(gaps), where=gaps > 0)
        earlier = np.lib.stride_tricks.sliding_window_view(np.r_[[rate[0]] * LAGS, rate[:-1]], LAGS)
        past = np.c_[earlier, x[:-1] - x.mean(), np.ones(len(rate))]
        news[:-1, 1] = gaps * (rate - past @ np.linalg.lstsq(past, rate)[0])
    return news


def steps(times: Array, x: Array, news: Array) -> Array:
    """A path without its news, over (time, start or rate or end of the step from there, ...).

    A rate comes from the two steps before it, so that it has seen no more than they have.
    """
    found = np.zeros((len(x), 3, *x.shape[1:]))
    found[:, 0] = x - news[:, 0]
    found[:-1, 2] = x[1:] - news[:-1, 1]
    moving = np.flatnonzero(np.diff(times))
    if len(moving):
        gaps = np.diff(times)[moving, None, None]
        chords = (found[moving, 2] - found[moving, 0]) / gaps
        bends = np.diff(chords, axis=0) / (gaps[1:] + gaps[:-1])
        bends = np.concatenate([bends[:1], bends]) if len(bends) else 0 * chords
        rates = np.concatenate([(chords - bends * gaps)[:1], chords + bends * gaps])
        found[:, 1] = rates[np.searchsorted(moving, np.arange(len(x)))]
    return found
