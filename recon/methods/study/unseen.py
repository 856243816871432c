"""Forecasts of samples that a fit has not seen, in a problem that holds its own samples too.

Everything stays as fitted, but for first states that the model does not give.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inference.engine import Evaluation
from ...inference.estimate import Estimate
from ...inference.filtering import MultipleShooting
from ...inference.series import states_of
from ...problem import views
from ...problem.problem import Problem
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from ..default.profile import refitted
from ..default.start import Plan, first_iterate, settled
from ..hidden.sketch import Tick
from .restore import FORESIGHTS, Piece, is_conditional, pieces


class Scored(NamedTuple):
    """By new sample."""

    channel: Array
    error: Array
    deviance: Array
    score: Array  # standard normal, if the fit is right; it allows for the estimates' errors
    restarted: Array  # whether it follows a gap after which the state was fitted anew


def _held(piece: Piece, subproblem: Subproblem, ends: Array) -> Subproblem:
    fitted = np.flatnonzero(np.isfinite(ends))
    rows = subproblem.problem.index.initial[fitted]
    first = np.array([piece.own.states[k][0] for k in fitted])
    return subproblem.hold(subproblem.rows, piece.own.values[subproblem.rows]).hold(rows, first)


def _locate(piece: Piece, ends: Array, states: list[Array]) -> None:
    """Fill in its nodes' `states` after the `ends`, by nudging the model along the samples."""
    whole = _held(piece, piece.whole, ends)
    split = views.split_at_gaps(whole)
    if not (split.free.any() or split.linked or piece.engine == MultipleShooting.name):
        return
    iterate = settled(first_iterate(split, Plan(), np.random.default_rng(0)), Plan())
    for k, node, x in states_of(whole, iterate):
        new = np.flatnonzero(whole.problem.experiments[k].times > ends[k])
        nodes = piece.nodes if piece.unrolled else np.array([node])
        shape = len(new), len(nodes), states[k].shape[-1]
        states[k][new[:, None], nodes] = x[new].reshape(shape)


def _scored(piece: Piece, ends: Array) -> Scored:
    subproblem = piece.iterate.subproblem
    iterate = piece.iterate.moved(subproblem=_held(piece, subproblem, ends))
    iterate = refitted(iterate)[0] if iterate.subproblem.free.any() or iterate.paths else iterate
    evaluation = iterate.evaluation
    seen = [
        replace(s, values=np.where(s.times[:, None] > ends[s.experiment], np.nan, s.values))
        for s in subproblem.segments
    ]
    fitted = iterate.moved(subproblem=replace(subproblem, segments=seen))
    doubt = evaluation.split(fitted.leverage(evaluation) / evaluation.term("information"))
    blocks = [block.widened(own) for block, own in zip(evaluation.blocks, doubt, strict=True)]
    scores = Evaluation(blocks, evaluation.columns).normal_scores
    channel = subproblem.samples.channel
    channel = piece.unrolled.own_channels[channel] if piece.unrolled else channel
    new = subproblem.times > subproblem.by_sample([ends[s.experiment] for s in subproblem.segments])
    # A forecast past a limit of detection does not miss a sample that is past it too.
    error = np.where(subproblem.samples.side * evaluation.v < 0, 0, evaluation.v)
    restarted = [s.continues and s.times[0] > ends[s.experiment] > -np.inf for s in seen]
    columns = channel, error, evaluation.term("deviance"), scores, subproblem.by_sample(restarted)
    return Scored(*(column[new] for column in columns))


def scored(problem: Problem, found: Estimate, ends: Array, tick: Tick) -> Iterator[Scored]:
    """The fit saw each run up to its time in `ends`. After that, `found` has only rough states."""
    for _ in range(FORESIGHTS if is_conditional(problem, found) else 1):
        states = [x.copy() for x in found.states]
        for piece in pieces(problem, found, tick):
            _locate(piece, ends, states)
        found = replace(found, states=states)
    return (_scored(piece, ends) for piece in pieces(problem, found, tick))
