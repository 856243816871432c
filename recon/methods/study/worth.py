"""How much a series that nobody measured would shrink the errors.

It is drawn from the fit, added to the samples, and the information is computed again. A smoothed
path would not do: it lacks the very swings that a measurement would reveal.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inference.likelihood import Iterate
from ...inference.objectives import restricted_likelihood
from ...inference.optimum import Optimum
from ...problem.free_run import observe
from ...problem.problem import Problem
from ...problem.route import is_small
from ...problem.segment import Segment
from ...problem.subproblem import data_scales
from ...util.checks import Array
from ..hidden.sketch import Tick
from .restore import Piece


class Worth(NamedTuple):
    node: int
    channel: int
    noise: float
    freed: int  # the unknowns that have no error bar without it
    gain: float  # of the others


def marked(problem: Problem) -> Problem:
    """As if each increment that nobody measured had been taken along with the other samples."""
    model = problem.model
    channels = [*map(model._observables.index, model._marks.values())]
    experiments = []
    for run in problem.experiments:
        rows = np.searchsorted(run.times, run.times[_sampled(run.values)], "right") - 1
        inputs = run.inputs.copy()
        for k, channel in enumerate(channels, len(model.inputs) - len(channels)):
            inputs[rows[:, None], problem.counts[:, channel] == 0, k] = 1
        experiments.append(replace(run, inputs=inputs))
    return replace(problem, experiments=experiments)


def _sampled(values: Array) -> Array:
    return np.count_nonzero(~np.isnan(values).reshape(len(values), -1), axis=1) > 0


def _precision(piece: Piece, iterate: Iterate) -> Array:
    """By coefficient of the fit. Derivatives through the gains are taken where a fit takes them."""
    subproblem = iterate.subproblem
    exact = iterate.noisy and not subproblem.linked and is_small(subproblem.problem)
    model = restricted_likelihood(iterate, exact=True) if exact else iterate.normal
    variance = Optimum(iterate, model[0]).curvature.variance[piece.places]
    return np.where((piece.places >= 0) & (variance > 0), 1 / variance, 0)


def _drawn(iterate: Iterate, rng: np.random.Generator) -> Iterator[Array]:
    """By segment: its states and outputs, along a path that the samples allow."""
    subproblem = iterate.subproblem
    for k, segment in enumerate(subproblem.segments):
        times, inputs, constants = segment.run
        model = segment.model
        model = model._with_constants(dict(zip(model.constants, constants, strict=True)))
        p = iterate.z[subproblem.columns[k]][subproblem.n :][: len(model.parameters)]
        path = iterate.engine.drawn(iterate, k, rng)
        yield observe(model, (times, inputs[:, None]), p[None], path[:, None])[:, 0]


def _with_series(segment: Segment, channel: int, values: Array, first: bool) -> Segment:
    """At each time that has samples, as often as the most; but at the `first` only if so."""
    assert segment.noise is not None
    seen = ~np.isnan(segment.values)
    taken = _sampled(segment.values) | (not len(segment.rows))
    taken &= np.diff(segment.times, prepend=-np.inf) > 0
    taken |= seen[:, seen.sum(axis=0).argmax()]
    taken &= first | (segment.times > segment.times[0])
    taken &= segment.noise.families[channel].allows(values)
    every = segment.values.copy()
    every[taken, channel] = values[taken]
    if segment.sides is None:
        return replace(segment, values=every)
    every, sides = segment.noise.clipped(every, segment.noise_columns)
    return replace(segment, values=every, sides=sides)


def _like_the_others(iterate: Iterate, channel: int, means: Array) -> float:
    """The noise that is the same share of a series' spread as that of the measured ones."""
    subproblem = iterate.subproblem
    share = np.sqrt(np.nanmedian(np.where(subproblem.sampled, iterate.noise_shares, np.nan)))
    size = np.abs(means).mean() or 1.0
    spread = means.std() if means.std() > iterate.engine.tolerance * size else size
    spread = min(spread, 1) if subproblem.samples.is_angle[channel] else spread
    return share * spread / (size if subproblem.noise.unitless[channel] else 1)


def _candidates(
    problem: Problem, piece: Piece, levels: Array, rng: np.random.Generator
) -> Iterator[tuple[int, int, float, Iterate]]:
    """The node, the channel and the noise of each series, and the iterate that has it too."""
    model = problem.model
    written = np.isin(model._observables, model._written._observables)
    unseen = np.argwhere((problem.counts[piece.nodes] == 0) & written)
    iterate = piece.iterate
    subproblem = iterate.subproblem
    drawn = [*_drawn(iterate, rng)] if len(unseen) else []
    for place, channel in unseen.tolist():
        node = int(piece.nodes[place])
        here, channels = piece.channels(node)
        c = channels[channel]
        family = subproblem.noise.families[c]
        own = [k for k, segment in enumerate(subproblem.segments) if segment.node == here]
        level = levels[channel]
        if np.isnan(level):
            level = _like_the_others(iterate, c, np.concatenate([drawn[k][:, c] for k in own]))
        segments = [*subproblem.segments]
        for k in own:
            mean = drawn[k][:, c].clip(0) if family.relative else drawn[k][:, c]
            values = family.draw(rng, mean, np.full(len(mean), level))
            counted = model._observables[channel] in model._marks.values()
            segments[k] = _with_series(segments[k], c, values, not counted)
        other = iterate.moved(
            subproblem=replace(subproblem, segments=segments, scales=data_scales(segments))
        )
        variances = iterate.variances.copy()
        at = subproblem.nodes.index(here), subproblem.n + c
        variances[at] = max(level**2, other.least_variances[at[1]])
        yield node, channel, level, other.moved(variances=variances)


def worths(
    problem: Problem, pieces: list[Piece], wanted: Array, levels: Array, tick: Tick
) -> Iterator[Worth]:
    """For the `wanted` coefficients, under noise `levels` by channel; NaN for one like the rest."""
    rng = np.random.default_rng(0)
    wanted = wanted & np.any([piece.places >= 0 for piece in pieces], axis=0)
    own = []
    for piece in pieces:
        own.append(_precision(piece, piece.iterate)[wanted])
        piece.iterate = piece.iterate.moved()  # without its passes, which are large
        tick()
    before = np.sum(own, axis=0)
    for piece, precision in zip(pieces, own, strict=True):
        for node, channel, level, iterate in _candidates(problem, piece, levels, rng):
            after = before - precision + _precision(piece, iterate)[wanted]
            known = (before > 0) & (after > 0)
            gain = np.exp(np.log(after / before)[known].sum() / 2 / max(len(known), 1))
            yield Worth(node, channel, level, int(np.sum((after > 0) & ~known)), gain)
            tick()
        piece.forget()
