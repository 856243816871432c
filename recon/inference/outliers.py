"""Samples that the rest contradict, and how far they move the estimates.

An outlier draws a fit to itself and hides others. So suspects are withheld, the rest is fitted
anew, and each is then judged against what that fit forecasts.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ..problem.forecasts import Forecasts
from ..problem.segment import Segment
from ..problem.subproblem import Subproblem, data_scales
from ..util.checks import Array
from .likelihood import Iterate
from .optimiser import FAILURES
from .settings import AMPLE, CONTRADICTED, LEAST_OUTLIER, LONE, NEIGHBOURS, SUSPECTED

ROUNDS = 4  # each may bare outliers that larger ones hid


class Sample(NamedTuple):
    experiment: int
    node: int
    channel: int
    time: float
    value: float


def _limit(level: float, count: int, freedom: Array | float) -> Array:
    """That the largest of so many residuals exceeds by chance, at this level."""
    return -scipy.special.stdtrit(np.maximum(freedom, 1), level / count / 2)


def _extreme(squares: Array, deleted: Array, spare: float, limit: Callable[..., Array]) -> Array:
    """Which stand out from the smaller ones, by Rosner's test: several cannot hide each other."""
    order = np.argsort(-deleted)
    most, total = max(1, min(len(order) // 4, int(spare) // 2)), squares.sum()
    rest, freedom = total - np.cumsum(squares[order[:most]]), spare - 1 - np.arange(most)
    rest[0] = total - deleted[order[0]]
    ratio = deleted[order[:most]] * freedom / np.maximum(rest, 1e-12 * total)
    beyond = np.flatnonzero(ratio > limit(np.inf) ** 2)
    return order[: beyond[ratio[beyond] > limit(freedom[beyond]) ** 2].max(initial=-1) + 1]


def _local_scale(deleted: Array, forecast: Array, kept: Array) -> Array:
    """Noise that grows with the signal, and a stretch of misfit, make no outliers."""
    if len(deleted) > 2 * NEIGHBOURS:
        return scipy.ndimage.median_filter(deleted, NEIGHBOURS)
    size = np.minimum(np.abs(forecast), 2 * np.abs(forecast[kept]).max())
    return size * deleted[kept].sum() / (size[kept].sum() + 1e-300)


def _spiky(segment: Segment) -> Array:
    """Which samples lie far from the median of their neighbours."""
    seen = segment.samples
    far = np.zeros(len(seen.value), bool)
    for c in np.flatnonzero(np.bincount(seen.channel) > 1):
        y = seen.value[mine := seen.channel == c]
        e = y - scipy.ndimage.median_filter(y, 5, mode="mirror")
        far[mine] = np.abs(e) > _limit(CONTRADICTED, len(y), len(y)) * np.median(np.abs(np.diff(y)))
    return far


def spikes(part: Subproblem) -> list[Sample]:
    """The suspects of a search that has no model yet."""
    return _listed(part.segments, np.concatenate([_spiky(segment) for segment in part.segments]))


def _listed(segments: list[Segment], chosen: Array) -> list[Sample]:
    found, edges = [], np.cumsum([len(segment.rows) for segment in segments])
    for s, own in zip(segments, np.split(chosen, edges[:-1]), strict=True):
        columns = s.samples.channel[own], s.times[s.rows[own]], s.samples.value[own]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        found += [Sample(s.experiment, int(s.node), *row) for row in rows]
    return found


def withholding(part: Subproblem, samples: list[Sample]) -> Subproblem:
    segments = []
    for segment in part.segments:
        mask = np.zeros(segment.values.shape, bool)
        for s in (s for s in samples if s[:2] == (segment.experiment, segment.node)):
            rows = slice(
                *(np.searchsorted(segment.times, s.time, side) for side in ("left", "right"))
            )
            mask[rows, s.channel] |= segment.values[rows, s.channel] == s.value
        values, withheld = (np.where(m, np.nan, segment.values) for m in (mask, ~mask))
        segments.append(replace(segment, values=values, withheld=withheld))
    return replace(part, segments=segments, scales=data_scales(segments))


def restored(part: Subproblem) -> Subproblem:
    """With the samples that were withheld."""
    segments = [
        s if s.withheld is None else replace(s, values=np.fmax(s.values, s.withheld), withheld=None)
        for s in part.segments
    ]
    return replace(part, segments=segments)


def _leverage(iterate: Iterate, passes: list[Forecasts]) -> Array:
    """The variance that the unknowns give each forecast, over that of its sample."""
    part, information = iterate.part, iterate.normal[0]
    unit = part.free / np.sqrt(information.diagonal() + 1e-300)
    square = unit * unit[:, None]
    inverse = np.linalg.pinv(information * square, 1e-10, hermitian=True) * square
    return np.concatenate([
        out.terms.information * np.sum(out.jacobian @ inverse[at][:, at] * out.jacobian, axis=1)
        for out, at in zip(passes, part.columns, strict=True)
    ])  # fmt: skip


def _judged(iterate: Iterate) -> tuple[list[Sample], list[Sample]]:
    """The withheld samples that it contradicts, and new suspects among those that it fitted."""
    part, passes, masks = iterate.part, [], []
    segments, short = restored(part).segments, part.count < AMPLE
    for whole, (own, arguments), out in zip(segments, iterate.each(), iterate.passes, strict=True):
        masks.append(np.isnan(own.values[whole.rows, whole.samples.channel]))
        passes.append(whole.filter(*arguments, held_out=masks[-1]) if masks[-1].any() else out)
    held, e = np.concatenate(masks), np.concatenate([out.terms.surprise for out in passes])
    channel, value = (np.concatenate([s.samples[k] for s in segments]) for k in (1, 2))
    v = np.concatenate([out.v for out in passes])
    leverage = _leverage(iterate, passes) if short else np.zeros(len(e))
    deleted = np.abs(e) / np.sqrt(np.maximum(np.where(held, 1 + leverage, 1 - leverage), 1e-6))
    deleted *= np.abs(v) > LEAST_OUTLIER * part.scales.spread[channel]
    contradicted, suspected = np.zeros((2, len(e)), bool)
    for c in np.flatnonzero(part.measured):
        mine = np.flatnonzero(channel == c)
        kept, d, tails = ~held[mine], deleted[mine], part.noise.families[c].freedom
        if (spare := kept.sum() - leverage[mine][kept].sum()) < 2 or not d.any():
            continue
        squares, level = e[mine][kept] ** 2, SUSPECTED if short else CONTRADICTED
        least = bool(tails) or not np.isnan(part.noise.measurement[c])  # if its level is trusted
        limit, new = partial(_limit, level, len(e)), np.zeros(len(mine), bool)
        if tails:
            new = kept & (d > limit(tails))
        elif short or d.max() > limit(np.inf) * np.median(d[:: len(d) // AMPLE + 1]):
            new[np.flatnonzero(kept)[_extreme(squares, d[kept] ** 2, spare, limit)]] = True
        if new.any() or not kept.all():
            local = _local_scale(d, (value - v)[mine], kept & ~new)
            suspected[mine] = new & (d > limit(np.inf) * np.maximum(0 if short else local, least))
            scale = np.maximum(local, 1 if tails else max(np.sqrt(squares.sum() / spare), least))
            contradicted[mine] = ~kept & (d > _limit(CONTRADICTED, len(e), tails or spare) * scale)
    # A fit passes through a sample that alone fixes an unknown, however wrong that sample is.
    if (lone := ~held & (leverage > LONE)).any():
        suspected |= lone & np.concatenate([_spiky(segment) for segment in segments])
    return _listed(segments, contradicted), _listed(segments, suspected)


def examine(
    iterate: Iterate, refit: Callable[[list[Sample]], Iterate]
) -> tuple[list[Sample], Iterate]:
    """The outliers, and the fit that did without them. `refit` withholds the samples given."""
    withheld, outliers, clean = list[Sample](), list[Sample](), iterate
    with suppress(*FAILURES):
        wanted = _judged(iterate)[1]
        for _ in range(ROUNDS):
            if not wanted or wanted == withheld:
                break
            other = refit(withheld := wanted)
            (outliers, suspects), clean = _judged(other), other
            # Those that are cleared return, or the rest would look less noisy than it is.
            wanted = outliers and outliers + suspects
    return outliers, clean
