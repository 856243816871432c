"""A start: Gauss-Newton on the paper's cost, with the model nudged along the data.

A filter that grants the measured states much process noise follows their samples, so they drive
the hidden equations, and its innovations are the integral of x' - F between samples. Unlike direct
substitution it needs no derivative, takes gaps, and holds unstable hidden equations in check.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inference.filtering import Filter
from ...inference.likelihood import STRONG_NUDGING, Iterate
from ...inference.objectives import descend
from ...inference.optimiser import ROUGH
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from .draws import hidden_sizes

TOLERANCE = 1e-4  # of the integration: well within the nudged innovations
# Integration steps that a pass may take, per time and in all
STEPS_AT_GUESSES = 10, 3e6
STEPS_AT_DRAWS = 50, 3e4
AFFORDABLE = 20, 1e4  # these are never a reason to turn a search away
SEARCHING = 3  # times as many as at its start, which a search may go on with
SHARPER = 30  # and times those, for a finer tolerance
TRIES = 16  # hidden initial states: enough to meet most combinations of sign and size
PROBE = 3  # correlation times, over which a hidden state shows its effect
SIZES = 1e3 ** np.array([0, -1, 1, -2, 2])  # of hidden states, tried until one can be integrated
NEAR_ZERO = 0.2  # spreads
BALANCED = 0.05  # in the logarithm of a scale, which need only be rough


class Plan(NamedTuple):
    """How one start is made."""

    nudging: float = STRONG_NUDGING
    hidden_share: float = 1.0  # the hidden states' share of it: the paper's 1 / beta
    keep_signs: bool = True
    tries: int = TRIES
    by_effect: bool = True  # whether hidden states are sized by their effect, or by the equations
    started: bool = True  # whether it takes the initial states of the user's `start`


SHOOTING = Plan(nudging=0.0, tries=1)
PLANS = Plan(tries=1), Plan(0.01, 0.0), SHOOTING, Plan(keep_signs=False, started=False)


def plans(subproblem: Subproblem) -> tuple[Plan, ...]:
    """The ways to start from the guesses. Inputs that drive hidden states do the nudging's work."""
    driven = subproblem.problem.model.inputs and not subproblem.measured[: subproblem.n].any()
    return (SHOOTING, PLANS[0]) if driven else PLANS


def first_states(subproblem: Subproblem, started: bool = True) -> Array:
    """Each segment's initial state: as known, measured then, `started` or measured later, if so."""
    table = subproblem.unknowns
    n = subproblem.n
    now = np.array([segment.values[0, :n] for segment in subproblem.segments])
    states = [segment.values[:, :n] for segment in subproblem.segments]
    later = np.array([x[np.argmax(~np.isnan(x), axis=0), np.arange(n)] for x in states])
    # Noise may have carried a sample across zero, where logarithms and roots end.
    usual = np.sign([np.nansum(x, axis=0) for x in states])
    later = np.where(
        np.abs(later) < NEAR_ZERO * subproblem.scales.spread[:n], usual * np.abs(later), later
    )
    wanted = started & subproblem.starts(table.started) & np.isnan(now)
    given = subproblem.starts(table.fixed) | wanted
    return np.where(given, subproblem.starts(table.guess), later)


def _natural_scale(subproblem: Subproblem, values: Array, start: Array) -> Array | None:
    """How much each hidden state must change to move the measured ones by their spread.

    This does not depend on the hidden states' units, as a conventional start at 1 would.
    """
    spread, _, time = subproblem.scales
    hidden = ~subproblem.measured[: subproblem.n]
    longest = int(np.argmax([len(segment.rows) for segment in subproblem.segments]))
    segment = subproblem.segments[longest]
    start = start[longest]
    end = np.searchsorted(segment.times, segment.times[segment.rows[0]] + PROBE * time)
    segment = segment.cut(slice(max(end, segment.rows[:5].max()) + 1))
    probe = replace(subproblem, segments=[segment])
    values = values[np.searchsorted(subproblem.rows, probe.rows)]
    weight = max(1, len(segment.rows) / PROBE / subproblem.measured.sum())
    variances = np.nan_to_num(np.r_[spread[: probe.n] ** 2 / time, weight * spread**2])[None]
    limit = np.dot(STEPS_AT_DRAWS, [1, 1 / len(segment.times)])

    def balanced(size: float) -> Array:
        scale = np.where(hidden, size, spread[: probe.n])
        for turn in range(8):
            z = np.concatenate([values, np.where(np.isnan(start), scale, start)])
            engine = Filter(scale, TOLERANCE, step_limit=limit, gaussian=True)
            out = Iterate(probe, z, variances, engine).evaluation.blocks[0]
            effect = np.sqrt((1 / out.variance) @ out.jacobian[:, : probe.n] ** 2) * scale
            effect = np.where(hidden & (effect > 0), np.clip(effect, SIZES.min(), SIZES.max()), 1)
            scale /= effect ** (0.5 if turn else 1)  # halved, or products of states would swing
            if np.abs(np.log(effect)).max() < BALANCED:
                break
        return scale

    return next(subproblem.fallbacks.survivors(balanced, SIZES), None)


def sizes_along(subproblem: Subproblem, paths: list[Array], otherwise: Array) -> Array:
    """Of each state's variations: the data's, or else those of its path."""
    states = np.concatenate(paths)
    found = np.maximum(states.std(axis=0), 0.1 * np.abs(states).mean(axis=0))
    found = np.where(found > 0, found, otherwise)
    spread = subproblem.scales.spread[: subproblem.n]
    return np.where(np.isnan(spread), found, spread)


def rescaled(iterate: Iterate) -> Iterate:
    """With its initial states, and the hidden states' scale, taken from the smoother."""
    subproblem = iterate.subproblem
    paths = iterate.smoothed()
    scale = sizes_along(subproblem, paths, iterate.engine.scale)
    z = np.where(subproblem.free, np.r_[iterate.values, *(x[0] for x in paths)], iterate.z)
    return iterate.moved(z=z).tuned(scale=scale)


def first_iterate(
    subproblem: Subproblem, how: Plan, rng: np.random.Generator, drawn: Array | None = None
) -> Iterate:
    """At the guesses, or at values `drawn` in their place; with the best of a few hidden states."""
    table = subproblem.coefficients
    values = table.guess if drawn is None else np.where(table.fixed, table.guess, drawn)
    start = first_states(subproblem, how.started)
    scale = subproblem.scales.spread[: subproblem.n].copy()
    if np.isnan(scale).any():
        found = _natural_scale(subproblem, values, start) if how.by_effect else None
        found = hidden_sizes(subproblem, values) if found is None else found
        scale = np.where(np.isnan(scale), found, scale)
    periodic = subproblem.problem.model._compiled.periodic & ~subproblem.measured[: subproblem.n]
    scale[periodic] = np.minimum(scale[periodic], 1)
    times = sum(len(segment.times) for segment in subproblem.segments)
    trials = []
    for k in range(how.tries if np.isnan(start).any() else 1):
        hidden = scale * np.exp(rng.standard_normal(subproblem.n)) if k else scale
        hidden = hidden * (rng.choice([-1, 1], subproblem.n) if k % 2 else 1)
        hidden[periodic] = rng.uniform(-np.pi, np.pi, periodic.sum()) * (k > 0)
        z = np.concatenate([values, np.where(np.isnan(start), hidden, start).ravel()])
        steps = STEPS_AT_DRAWS if k or drawn is not None else STEPS_AT_GUESSES
        trial = Iterate(subproblem, z, np.zeros(0), Filter(scale, TOLERANCE), guess=drawn)
        trial = trial.nudged(how.nudging, how.hidden_share, how.nudging)
        if not (failure := trial.failure(np.dot(steps, [1, 1 / times]))):
            trials.append(trial)
    if failure and not trials:
        raise failure
    best = min(trials, key=lambda trial: trial.cost)
    affordable = SEARCHING * best.steps + np.dot(AFFORDABLE, [1, 1 / times])
    best.engine = replace(best.engine, affordable=affordable, step_limit=SHARPER * affordable)
    return best


def settled(iterate: Iterate, how: Plan) -> Iterate:
    """Near a minimum of the plan's cost."""
    iterate = rescaled(descend(iterate, ROUGH, how.keep_signs))
    iterate = iterate.nudged(how.nudging, how.hidden_share, how.nudging)
    return descend(iterate, ROUGH, how.keep_signs)


def nearest_turn(iterate: Iterate) -> Iterate:
    """Shift hidden angles by whole turns to lie near the measured ones, or else near zero."""
    subproblem = iterate.subproblem
    periodic = subproblem.problem.model._compiled.periodic
    measured = subproblem.measured[: subproblem.n]
    if not (periodic & ~measured).any():
        return iterate
    z = iterate.z.copy()
    paths = iterate.smoothed()
    for start, free, x in zip(*map(subproblem.starts, (z, subproblem.free)), paths, strict=True):
        mean = x.mean(axis=0)
        centre = mean[periodic & measured].mean() if (periodic & measured).any() else 0
        shift = 2 * np.pi * np.rint((mean - centre) / (2 * np.pi)) * (periodic & ~measured & free)
        start -= shift
        x -= shift
    return iterate.moved(z=z).tuned(paths=paths) if iterate.paths else iterate.moved(z=z)
