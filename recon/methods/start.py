"""Stage 1: Gauss-Newton on the paper's cost, with the model driven by the data.

A filter that grants the measured states much process noise follows their samples, so they drive
the hidden equations, and its innovations are the integral of x' - F between samples. Unlike direct
substitution it needs no derivative, takes gaps, and holds unstable hidden equations in check.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..inference.likelihood import Point, Problem
from ..inference.optimiser import descend
from ..problem.segment import Lost, Tuning
from ..util.checks import Array


class Plan(NamedTuple):
    """How one start is made."""

    drive: float = 0.1  # process noise, in spreads squared per memory time
    hidden_share: float = 1.0  # the hidden states' share of it: the paper's 1 / beta
    keep_signs: bool = True
    scatter: float = 0.0  # of the logarithm of the guesses
    tries: int = 1  # hidden initial states, of which the best is taken


SHOOTING = Plan(drive=0.0)
PLANS = (Plan(), Plan(0.01, 0.0), SHOOTING, Plan(keep_signs=False), Plan(1e-4))


def plan(problem: Problem, attempt: int) -> Plan:
    """The plans in turn: first from the guesses, then from points scattered around them."""
    plans: tuple[Plan, ...] = PLANS
    if not problem.measured[: problem.n].any() and problem.pieces[0].model.inputs:
        plans = (*[SHOOTING] * 8, Plan(), Plan(1e-4))  # the inputs do the driving
    turn, k = divmod(attempt, len(plans))
    scatter = min(0.4 * turn + 0.1 * plans[:k].count(plans[k]), 1.0)
    return plans[k]._replace(scatter=scatter, tries=16 if attempt and plans[k].drive else 1)


def first_samples(problem: Problem) -> Array:
    """Each piece's initial state where it is known or measured; NaN elsewhere."""
    start = problem.known_start.copy()
    for row, piece in zip(start, problem.pieces, strict=True):
        values = piece.values[:, : problem.n]
        first = values[np.argmax(~np.isnan(values), axis=0), np.arange(problem.n)]
        row[:] = np.where(np.isnan(row), first, row)
    return start


def _natural_scale(problem: Problem, values: Array, start: Array) -> Array:
    """How much each hidden state must change to move the measured ones by their spread.

    This does not depend on the hidden states' units, as a conventional start at 1 would.
    """
    spread, _, memory = problem.survey
    scale, hidden = spread[: problem.n].copy(), ~problem.measured[: problem.n]
    if not hidden.any():
        return scale
    longest = int(np.argmax([len(piece.rows) for piece in problem.pieces]))
    piece, start = problem.pieces[longest], start[longest]
    end = np.searchsorted(piece.times, piece.times[piece.rows[0]] + 3 * memory)
    piece = piece.cut(np.arange(min(max(end, piece.rows[:5].max()) + 1, len(piece.times))))
    weight = max(1, len(piece.rows) / 3 / problem.measured.sum())
    noise = np.nan_to_num(np.concatenate([scale**2 / memory, weight * spread**2]))
    for size in (1, 1e-3, 1e3, 1e-6, 1e6):
        scale[hidden] = size
        with suppress(Lost):
            for turn in range(8):
                columns = np.concatenate(
                    [np.where(np.isnan(start), scale, start), values[piece.unknowns]]
                )
                out, _ = piece.filter(
                    columns,
                    noise,
                    Tuning(scale, 0 * scale, 1e-4, 0),
                    allowance=10 + 3e5 / len(piece.times),
                )
                effect = np.sqrt((1 / out.variance) @ out.jacobian[:, : problem.n] ** 2) * scale
                effect = np.where(hidden & (effect > 0), np.clip(effect, 1e-6, 1e6), 1)
                scale /= effect ** (0.5 if turn else 1)  # halved, or products of states would swing
                if np.abs(np.log(effect)).max() < 0.05:
                    break
            return scale
    raise Lost("the model cannot be integrated from these guesses")


def rescaled(point: Point) -> Point:
    """The point with its initial states, and the hidden states' scale, taken from the smoother."""
    problem, paths = point.problem, [s.x for s in point.smoothed()]
    states = np.concatenate(paths)
    found = np.maximum(states.std(axis=0), 0.1 * np.abs(states).mean(axis=0))
    old = point.tuning.scale
    scale = np.where(problem.measured[: problem.n] | ~(found > 0), old, found)
    z = np.where(problem.free, np.concatenate([point.values, *(x[0] for x in paths)]), point.z)
    return point.moved(z=z, tuning=point.tuning._replace(scale=scale))


def driven(point: Point, how: Plan, doubt: float) -> Point:
    """The point under the noise that makes the data drive the model."""
    problem, scale = point.problem, point.tuning.scale
    spread, roughness, memory = problem.survey
    measured = problem.measured[: problem.n]
    share = np.where(measured, 1, how.hidden_share if measured.any() else 1)
    r = np.clip(roughness, 1e-4 * spread**2, 0.1 * spread**2)
    noise = np.concatenate([how.drive * share * scale**2 / memory, np.nan_to_num(r, nan=1)])
    doubted = doubt * scale**2 * np.isnan(problem.known_start).any(axis=0)
    return point.moved(noise=noise, tuning=point.tuning._replace(doubt=doubted))


def find_start(problem: Problem, how: Plan, rng: np.random.Generator) -> Point:
    """A point near a minimum of the driven cost; unless shooting, with noise on every state."""
    values = problem.guess * np.exp(how.scatter * rng.standard_normal(len(problem.guess)))
    values = np.clip(values, *problem.bounds.T)
    start = first_samples(problem)
    scale = _natural_scale(problem, values, start)
    periodic = np.array(problem.pieces[0].model._compiled.periodic) & ~problem.measured[: problem.n]
    scale[periodic] = np.minimum(scale[periodic], 1)
    tuning = Tuning(scale, 0 * scale, 1e-4, 0)
    times = sum(len(piece.times) for piece in problem.pieces)

    def trial(k: int) -> Point:
        hidden = scale * np.exp(rng.standard_normal(problem.n)) if k else scale
        hidden = hidden * (rng.choice([-1, 1], problem.n) if k % 2 else 1)
        hidden[periodic] = rng.uniform(-np.pi, np.pi, periodic.sum()) * (k > 0)
        z = np.concatenate([values, np.where(np.isnan(start), hidden, start).ravel()])
        point = driven(Point(problem, z, np.zeros(0), tuning), how, how.drive)
        point.allowance = 10 + (3e5 if how.scatter or k else 3e7) / times
        return point

    trials = [trial(k) for k in range(how.tries if np.isnan(start).any() else 1)]
    point = min(trials, key=_cost_if_any)
    point.cost  # noqa: B018  (raises Lost if every trial was)
    effort = 10 * point.effort + 1e5 / times
    point = point.moved(tuning=point.tuning._replace(effort=effort))
    point = descend(point, 30, 3e-3, how.keep_signs)
    point = descend(driven(rescaled(point), how, how.drive), 30, 3e-3, how.keep_signs)
    return driven(rescaled(point), how._replace(hidden_share=1.0), 0.0)


def _cost_if_any(point: Point) -> float:
    try:
        return point.cost
    except Lost:
        return np.inf


def nearest_turn(point: Point) -> Point:
    """Shift hidden angles by whole turns to lie near the measured ones, or else near zero."""
    problem = point.problem
    periodic, measured = problem.pieces[0].model._compiled.periodic, problem.measured[: problem.n]
    if not (periodic & ~measured).any():
        return point
    z, paths = point.z.copy(), {}
    for piece, at, path in zip(problem.pieces, problem.columns, point.smoothed(), strict=True):
        mean, starts = path.x.mean(axis=0), at[: problem.n]
        centre = mean[periodic & measured].mean() if (periodic & measured).any() else 0
        turns = np.rint((mean - centre) / (2 * np.pi)) * (
            periodic & ~measured & problem.free[starts]
        )
        z[starts] -= 2 * np.pi * turns
        paths[piece] = path.x - 2 * np.pi * turns
    return point.moved(z=z, tuning=point.tuning._replace(paths=point.tuning.paths and paths))
