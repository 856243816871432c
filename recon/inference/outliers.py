"""Samples that the rest contradict, and how far they move the estimates.

An outlier draws a fit to itself and hides others. So suspects are withheld, the rest is fitted
anew, and each is then judged against what that fit forecasts.

A suspect is an outlier if that fit contradicts it, and its neighbours' residuals are not as large;
or, on less evidence, if moving its decimal point brings it near the forecast. The other checks then
judge the fit without it. Under Student's noise the search does not see spikes, which would mislead
its least squares.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ..problem.segment import Segment
from ..problem.subproblem import Subproblem, data_scales
from ..util.checks import TINY, Array
from .checks import Check, level
from .likelihood import Iterate
from .optimum import Optimum
from .settings import AMPLE, BENT, LEAST_OUTLIER, LONE, NEIGHBOURS, SLIGHT, SUSPECTED
from .symmetry import reflections

OUTLIER_ROUNDS = 4  # each may bare outliers that larger ones hid
SLIPS = 10, 100  # by which a decimal point shrinks a value; one that it enlarges stands out anyway
STRAY = 0.2  # the share of this check's false alarms for other values than those
SPIKY = 1e-3  # how often the largest of a series' jumps passes for a spike


class Sample(NamedTuple):
    experiment: int
    node: int
    channel: int
    time: float
    value: float


Refit = Callable[[list[Sample]], Iterate]  # which withholds those samples


def _limit(level: float, count: int, freedom: Array | float) -> Array:
    """That the largest of so many residuals exceeds by chance, at this level."""
    return -scipy.special.stdtrit(np.maximum(freedom, 1), level / count / 2)


def _extreme(squares: Array, deleted: Array, spare: float, limit: Callable[..., Array]) -> Array:
    """Which stand out from the smaller ones, by Rosner's test: several cannot hide each other."""
    order = np.argsort(-deleted)
    most = max(1, min(len(order) // 4, int(spare) // 2))
    total = squares.sum()
    rest = total - np.cumsum(squares[order[:most]])
    freedom = spare - 1 - np.arange(most)
    rest[0] = total - deleted[order[0]]
    ratio = deleted[order[:most]] * freedom / np.maximum(rest, 1e-12 * total)
    beyond = np.flatnonzero(ratio > limit(np.inf) ** 2)
    return order[: beyond[ratio[beyond] > limit(freedom[beyond]) ** 2].max(initial=-1) + 1]


def _local_scale(deleted: Array, forecast: Array, kept: Array) -> Array:
    """Noise that grows with the signal, and a stretch of misfit, make no outliers."""
    if len(deleted) > 2 * NEIGHBOURS:
        return scipy.ndimage.median_filter(deleted, NEIGHBOURS)
    size = np.minimum(np.abs(forecast), 2 * np.abs(forecast[kept]).max())
    return size * deleted[kept].sum() / (size[kept].sum() + TINY)


def _spiky(segment: Segment) -> Array:
    """Which samples lie far from the median of their neighbours."""
    seen = segment.samples
    far = np.zeros(len(seen.value), bool)
    for c in np.flatnonzero(np.bincount(seen.channel) > 1):
        y = seen.value[mine := seen.channel == c]
        e = y - scipy.ndimage.median_filter(y, 5, mode="mirror")
        far[mine] = np.abs(e) > _limit(SPIKY, len(y), len(y)) * np.median(np.abs(np.diff(y)))
    return far


def spikes(subproblem: Subproblem) -> list[Sample]:
    """The suspects of a search that has no model yet."""
    return _listed(subproblem.segments, np.concatenate([*map(_spiky, subproblem.segments)]))


def _listed(segments: list[Segment], chosen: Array) -> list[Sample]:
    found = []
    edges = np.cumsum([len(segment.rows) for segment in segments])
    for s, own in zip(segments, np.split(chosen, edges[:-1]), strict=True):
        columns = s.samples.channel[own], s.times[s.rows[own]], s.samples.value[own]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        found += [Sample(s.experiment, int(s.node), *row) for row in rows]
    return found


def withholding(subproblem: Subproblem, samples: list[Sample]) -> Subproblem:
    segments = []
    for segment in subproblem.segments:
        mask = np.zeros(segment.values.shape, bool)
        for s in (s for s in samples if s[:2] == (segment.experiment, segment.node)):
            rows = segment.times == s.time
            mask[rows, s.channel] |= segment.values[rows, s.channel] == s.value
        values, withheld = (np.where(m, np.nan, segment.values) for m in (mask, ~mask))
        segments.append(replace(segment, values=values, withheld=withheld))
    return replace(subproblem, segments=segments, scales=data_scales(segments))


def without(iterate: Iterate, samples: list[Sample]) -> Iterate:
    return iterate.moved(subproblem=withholding(iterate.subproblem.silent(), samples))


def restored(subproblem: Subproblem) -> Subproblem:
    """With the samples that were withheld."""
    segments = [
        s if s.withheld is None else replace(s, values=np.fmax(s.values, s.withheld), withheld=None)
        for s in subproblem.segments
    ]
    return replace(subproblem, segments=segments)


def _judged(iterate: Iterate) -> tuple[list[Sample], list[Sample], list[Check]]:
    """The withheld samples that it contradicts, new suspects, and each series' check."""
    subproblem = iterate.subproblem
    whole = restored(subproblem)
    segments = whole.segments
    short = subproblem.count < AMPLE
    pairs = zip(subproblem.segments, segments, strict=True)
    held = np.concatenate([np.isnan(own.values[s.rows, s.samples.channel]) for own, s in pairs])
    evaluation = iterate.evaluation
    if held.any():
        evaluation = iterate.engine.evaluate(iterate.moved(subproblem=whole), held_out=held)
    e = evaluation.term("surprise")
    v = evaluation.v
    _, channel, value, *_ = whole.samples
    leverage = iterate.leverage(evaluation) if short else np.zeros(len(e))
    deleted = np.abs(e) / np.sqrt(np.maximum(np.where(held, 1 + leverage, 1 - leverage), 1e-6))
    deleted *= np.abs(v) > LEAST_OUTLIER * subproblem.scales.spread[channel]
    contradicted, suspected = np.zeros((2, len(e)), bool)
    lone = ~held & (leverage > LONE)
    alarm = level(subproblem.problem)
    checks = []
    for c, mine in whole.series:
        kept = ~held[mine]
        d = deleted[mine]
        family = subproblem.noise.families[c]
        tails = family.freedom
        if (spare := kept.sum() - leverage[mine][kept].sum()) < 2 or not d.any():
            checks.append(Check("outliers", c))
            continue
        squares = e[mine][kept] ** 2
        least = bool(tails or family.shot) or subproblem.noise.measurement[c] >= 0  # if trusted
        limit = partial(_limit, SUSPECTED / len(whole.series) if short else alarm, len(d))
        new = np.zeros(len(mine), bool)
        if tails:
            new = kept & (d > limit(tails))
        elif short or d.max() > limit(np.inf) * np.median(d[:: len(d) // AMPLE + 1]):
            new[np.flatnonzero(kept)[_extreme(squares, d[kept] ** 2, spare, limit)]] = True
        local = _local_scale(d, (value - v)[mine], kept & ~new) if (new | ~kept).any() else 0
        suspected[mine] = new & (d > limit(np.inf) * np.maximum(0 if short else local, least))
        others = np.abs(squares.sum() - kept * d**2) / (spare - kept)  # their variance
        scale = np.maximum(1 if tails else np.sqrt(others), least)
        t = d / np.maximum(local, scale)
        # Chance seldom puts a suspect just where a slipped decimal point would.
        slipped = ~kept & (d > limit(tails or spare) * scale)
        y, miss = value[mine[slipped]], v[mine[slipped]]
        slipped[slipped] = np.abs(np.outer(SLIPS, y) - (y - miss)).min(axis=0) < np.abs(miss) / 2
        stray = t > _limit(STRAY * alarm, len(d), tails or spare)
        contradicted[mine] = (~kept & stray) | slipped
        worst = np.argmax(t := np.where(slipped, d / scale, t * ~lone[mine]))
        p = min(1, 2 * len(d) * scipy.special.stdtr(tails or spare - kept[worst], -t[worst]))
        outcome = "failed" if contradicted[mine].any() else "passed"
        checks.append(Check("outliers", c, float(t[worst]), float(p), outcome))
    # A fit passes through a sample that alone fixes an unknown, however wrong that sample is. On a
    # short table, process noise can likewise carry it through any.
    if (unchecked := lone | (~held & (short and iterate.noisy))).any():
        suspected |= unchecked & np.concatenate([_spiky(segment) for segment in segments])
    return _listed(segments, contradicted), _listed(segments, suspected), checks


def examine(iterate: Iterate, refit: Refit) -> tuple[list[Sample], Iterate, list[Check]]:
    """The outliers, the fit that did without them, and each series' check."""
    withheld = outliers = list[Sample]()
    checks = list[Check]()
    clean = iterate
    with iterate.subproblem.fallbacks.on_failure("left suspected outliers unjudged"):
        _, wanted, checks = _judged(iterate)
        for _ in range(OUTLIER_ROUNDS):
            if not wanted or wanted == withheld:
                break
            other = refit(withheld := wanted)
            outliers, suspects, checks = _judged(other)
            clean = other
            # Those that are cleared return, or the rest would look less noisy than it is.
            wanted = outliers and outliers + suspects
    return outliers, clean, checks


def bend(fitted: Optimum, clean: Optimum, alternatives: list[Array]) -> bool:
    """Whether outliers have moved the estimates from those of the `clean` fit without them."""
    values = clean.iterate.values
    slight = SLIGHT * np.abs(values)
    harmless = np.minimum(BENT * fitted.stderr, np.maximum(2 * BENT * clean.stderr, slight))
    # Under a misfit the errors are too narrow to judge by.
    if not clean.innovations.white:
        harmless = np.maximum(harmless, slight)
    images = reflections(clean.iterate)[:, : len(values)] * values
    shifts = np.abs(images - np.array([fitted.iterate.values, *alternatives])[:, None])
    return bool((shifts > harmless).any(axis=-1).all())
