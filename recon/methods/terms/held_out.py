"""Where no equations are exact, every term is significant; what counts is how well it predicts."""

import numpy as np

from ...inference.covariance import covariance
from ...inference.likelihood import Iterate
from ...inference.settings import FREE_RUN
from ...util.checks import Array
from . import stepwise
from .choice import Choice

FOLDS = 8
SLIGHT_CHANGE = 0.01  # of the data's spread: a change of forecasts that never matters
GREAT_CHANGE = 0.1  # and one that always does
CLEAR_LOSS = 2  # standard errors of the loss, by its scatter between the folds
STEADYING = 0.01  # of all the information, for what only one fold sees, such as a first state
SHARE = 0.1  # of the error that all terms together leave, which one must be worth


def _errors(iterate: Iterate) -> Array:
    """By fold: the mean squared error of free runs over its stretches, in spreads squared.

    Each run starts from the data before it, with values that one Gauss-Newton step has fitted to
    the other folds alone.
    """
    subproblem, size = iterate.subproblem, len(iterate.z)
    span = sum(np.ptp(segment.times) for segment in subproblem.segments)
    length = min(FREE_RUN * subproblem.scales.correlation_time, span / FOLDS)
    # By fold: sums of products of [Jacobian, error], of the innovations and of the free runs.
    (fitted, forecast), counts = np.zeros((2, FOLDS, size + 1, size + 1)), np.zeros(FOLDS)
    for k, (segment, at) in enumerate(zip(subproblem.segments, subproblem.columns, strict=True)):
        since = segment.times[segment.rows] - segment.times[0]
        out = iterate.evaluation.blocks[k]
        stretch = k + np.ceil(since / length).clip(min=1).astype(int)
        spread, weight = subproblem.scales.spread[segment.samples.channel], out.terms.information
        innovations = np.c_[out.jacobian, out.terms.working] * np.sqrt(weight)[:, None]
        runs, places = np.zeros_like(innovations), np.ix_(*[np.r_[at, size]] * 2)
        for held_out in (stretch % 2 == 0, stretch % 2 == 1):
            everywhere = np.zeros(subproblem.count, bool)
            everywhere[subproblem.edges[k] : subproblem.edges[k + 1]] = held_out
            out = iterate.engine.forecast(iterate, k, held_out=everywhere)
            runs[held_out] = (np.c_[out.jacobian, out.v] / spread[:, None])[held_out]
        for fold in range(FOLDS):
            counts[fold] += (mine := stretch % FOLDS == fold).sum()
            np.add.at(fitted[fold], places, innovations[mine].T @ innovations[mine])
            np.add.at(forecast[fold], places, runs[mine].T @ runs[mine])
    free, errors = np.flatnonzero(subproblem.free), np.zeros(FOLDS)
    for fold, own in enumerate(fitted):
        rest = (1 + STEADYING) * iterate.normal[0] - own[:size, :size]
        step = np.r_[np.zeros(size), -1]
        step[free] = -covariance(rest[free][:, free]).matrix @ own[free, size]
        errors[fold] = step @ forecast[fold] @ step
    return errors / counts.mean()


def errors(choice: Choice | None) -> Array:
    """Infinite if there is no choice, or its free runs fail."""
    iterates = choice.iterates if choice else []
    found = [it.subproblem.fallbacks.outcome(_errors, it) for it in iterates]
    if not found or any(isinstance(own, Exception) for own in found):
        return np.full(FOLDS, np.inf)
    return np.mean(np.array(found), axis=0)


def matters(loss: Array, errors: Array, flawed: bool) -> bool:
    """Whether a `loss` in prediction, by fold, may count beside the `errors` that remain anyway.

    Under a flaw, a term must clearly be worth more than that flaw. Without one it has passed a
    fair test already, and goes only if its loss is clearly small.
    """
    least = np.clip((1 if flawed else SHARE) * errors.mean(), SLIGHT_CHANGE**2, GREAT_CHANGE**2)
    doubt = CLEAR_LOSS * loss.std(ddof=1) / np.sqrt(FOLDS)
    if flawed:
        unclear = loss.mean() < doubt < GREAT_CHANGE**2 and (loss <= 0).any()
        return not (loss.mean() < least or unclear)
    return not loss.mean() + doubt < least


def pruned(choice: Choice) -> tuple[Choice, list[Choice]]:
    """Without the terms that do not matter; and the other sets that predict as well."""
    now = errors(choice)
    flawed = np.median([seen.white for seen in choice.innovations]) < 1
    while choice.kept.any():
        worth = choice.worth()
        weak = stepwise.weakest_first(worth, choice.kept)[: stepwise.TRIED]
        losses = 2 * worth + stepwise.price(choice)
        trials = [choice.changed(stepwise.toggled(choice.kept, k), losses[k]) for k in weak]
        judged = ((errors(trial), trial) for trial in trials)
        found, other = min(judged, key=lambda pair: pair[0].mean())
        if other is None or matters(found - now, now, flawed):
            break
        choice, now = other, found
    others = stepwise.exchanges(choice, max(stepwise.price(choice), SHARE * choice.squares))
    return choice, [other for other in others if not matters(errors(other) - now, now, False)]
