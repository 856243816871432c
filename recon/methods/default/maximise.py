"""From a start to the maximum of the likelihood, with process noise and without.

Each way there is a short schedule of calls to the one optimiser.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from ...inference.likelihood import Iterate
from ...inference.objectives import LEVEL_STEP, descend, least_squares, restricted_likelihood
from ...inference.optimiser import (
    CLOSE,
    FAILURES,
    FINAL,
    ROUGH,
    Quadratic,
    Solution,
    Stop,
    minimise,
)
from ...problem import views
from ...problem.subproblem import Subproblem
from ...util.checks import Array

FINEST = 1e-9  # tolerance of the integration: the steps of a finer one cost more than they gain
# Gains in deviance at which a schedule rests. It goes on until the first; the second suffices.
ALTERNATED = 1, 1 / 2000  # as is, and per sample: `polish` follows
POLISHED, STILL_RISING = 0.3, 2
CHAOTIC = 1e4  # spreads by which a large change in the start moves a free run, in linear terms
NEAR = 0.2  # share of the variance that a free run may miss, for single shooting to take over
JOINED = 1e-3  # multiple shooting ends once the paths' squared move is this share of the noise
UNMOVED, SHRINKING = 0.3, 0.9  # in deviance, over two steps; and of the move before
FADE, FADES = 10, 7  # by which process noise falls in a step, and how often
SETTLED, STRAINED = (
    0.03,
    2,
)  # a path's move in spreads; the squares per sample that no fade may reach
RESTRAINT = 10  # the deviance that a large change in an unknown must promise
TRIAL_HEADS = 10  # what no trajectory follows for so long, none follows for longer
ASTRAY = 3  # spreads: a path that moves further in one step is not near any trajectory


def tolerance(share: float) -> float:
    """Of an integration well within innovations that have this share of the data's variance."""
    return max(10 ** np.floor(np.log10(share) / 2 - 3), FINEST)


def sharpened(iterate: Iterate) -> Iterate:
    part, shares = iterate.part, []
    for segment, out in zip(part.segments, iterate.passes, strict=True):
        later = slice(segment.samples.first[1], None)  # the first samples need no integration
        spread = part.scales.spread[segment.samples.channel[later]]
        shares.append((out.variance[later] / spread**2).min(initial=1))
    wanted = tolerance(min(shares))
    return iterate.tuned(tolerance=wanted) if wanted < iterate.tuning.tolerance else iterate


def _scoring_step(iterate: Iterate, exact: bool, deviance: float) -> Solution:
    return minimise(partial(restricted_likelihood, exact=exact), iterate, Stop(1, 0, deviance))


def alternate(iterate: Iterate, rounds: int = 30) -> Iterate:
    """Steps in the unknowns and in the noise, in turn. Given levels are approached gradually."""
    iterate = iterate.in_own_noise()
    part, free = iterate.part, iterate.free_levels
    given = ~np.isnan(part.noise.given) & (iterate.levels > 0)
    given[free] = False
    target = np.maximum(part.noise.given, iterate.least_levels)
    for _ in range(rounds):
        old = iterate.levels
        levels = np.where(given, np.clip(target, old / LEVEL_STEP, old * LEVEL_STEP), old)
        iterate = sharpened(iterate.moved(levels=levels) if (levels != old).any() else iterate)
        before, iterate = iterate.cost, descend(iterate, CLOSE)
        gain = before - iterate.cost
        if len(free):
            iterate, _, more, _ = _scoring_step(iterate, False, 0.2)
            gain = max(gain, 0) + more
        enough = max(ALTERNATED[0], ALTERNATED[1] * part.count) if len(free) else 10
        if (levels == target)[given].all() and gain < enough:
            break
    return iterate


def polish(iterate: Iterate) -> tuple[Iterate, Array, bool]:
    """Finish with exact derivatives: the iterate, its information and whether it came to rest."""
    # The filter's own derivatives are exact only for a smooth trajectory, and then cheap.
    exact = bool(iterate.q.any()) or iterate.part.problem.model._compiled.jumps
    enough = POLISHED if exact else 1e-3
    for _ in range(25):
        if not exact:
            iterate = descend(iterate, FINAL._replace(deviance=enough) if iterate.paths else FINAL)
        iterate, _, gain, model = _scoring_step(iterate, exact, enough / 15)
        if gain < enough:
            break
    assert model is not None
    return iterate, model.information, gain < STILL_RISING


def is_chaotic(iterate: Iterate) -> bool:
    """Whether a run without process noise depends too sharply on its start to be fitted whole."""
    part = iterate.part
    with suppress(*FAILURES):
        runs = zip(
            part.segments, iterate.with_process_noise(0).passes, part.starts(iterate.z), strict=True
        )
        return any(
            (
                np.abs(out.jacobian[:, : part.n]) @ np.minimum(np.abs(start), iterate.tuning.scale)
                > CHAOTIC * part.scales.spread[segment.samples.channel]
            ).any()
            for segment, out, start in runs
        )
    return True


def on_joined(iterate: Iterate, joined: Subproblem) -> Iterate:
    """For the same data without the restarts after gaps."""
    kept = iterate.part.starts(iterate.z)[[not s.continues for s in iterate.part.segments]]
    return iterate.moved(part=joined, z=np.concatenate([iterate.values, kept.ravel()]))


def single_shooting(iterate: Iterate, joined: Subproblem) -> Iterate | None:
    """The trajectory fit that the iterate leads to as its process noise fades, if there is one."""
    iterate = on_joined(iterate, joined)
    if is_chaotic(iterate):
        return None
    # Any misfit must now pass for measurement noise, which starts high to leave it room.
    variance = np.nan_to_num(joined.scales.spread**2, nan=1)
    r = np.maximum(iterate.r, np.where(joined.noise.unitless, 0, 1e-6 * variance))
    near = (NEAR + 2 * np.nanmean(iterate.noise_shares)) * joined.count
    with suppress(*FAILURES):
        for fade in (1, *[1 / LEVEL_STEP] * 4):
            if (
                iterate.moved(levels=np.r_[0 * iterate.q, variance]).tuned(gaussian=True).squares
                < near
            ):
                return alternate(descend(iterate.moved(levels=np.r_[0 * iterate.q, r]), ROUGH))
            iterate = descend(iterate.moved(levels=np.r_[fade * iterate.q, r]), ROUGH)
    return None


def _damped(iterate: Iterate) -> Quadratic:
    """For a step that is taken untested, and so must not move what the samples hardly see."""
    model = least_squares(iterate)
    return model._replace(information=model.information + np.diag(RESTRAINT / model.unit**2))


def relinearised(iterate: Iterate, steps: int, enough: float) -> tuple[Iterate, bool]:
    """After Gauss-Newton steps on the unknowns and the paths; and whether those came to rest.

    That is when they move by under `enough` spreads, or only where no sample can tell. Moves that
    do not shrink are damped.
    """
    moved, squares = np.inf, list[float]()
    for _ in range(steps):
        before = iterate.in_detail()
        squares = [*squares[-2:], before.squares]
        if moved < enough or (len(squares) > 2 and np.ptp(squares) < UNMOVED):
            return before, True
        assert before.paths is not None
        iterate = minimise(_damped, before, Stop(1, trusted=np.inf)).iterate
        pieces = zip(before.detailed, before.part.columns, before.paths, strict=True)
        moves = [s.x + s.sensitivity @ (iterate.z - before.z)[at] - path for s, at, path in pieces]
        last, moved = moved, np.abs(np.concatenate(moves) / before.tuning.scale).max()
        if not moved < ASTRAY:
            raise ArithmeticError("no trajectory lies near the path")
        share = 1.0 if moved < SHRINKING * last else 0.5
        paths = [path + share * move for path, move in zip(before.paths, moves, strict=True)]
        iterate = iterate.moved(z=before.z + share * (iterate.z - before.z), paths=paths)
    return iterate, False


def _joined(iterate: Iterate) -> Iterate | None:
    """The trajectory nearest its paths, if Gauss-Newton converges to one."""
    enough = np.sqrt(JOINED * np.sqrt(np.nanmin(iterate.noise_shares)))
    with suppress(*FAILURES):
        iterate, resting = relinearised(iterate.with_process_noise(0), 15, enough)
        return iterate if resting else None
    return None


def held_to_paths(iterate: Iterate) -> Iterate:
    """With some doubt of the start, which lets the filter hold the unstable directions."""
    unknown = iterate.part.starts(iterate.part.free).any(axis=0)
    return iterate.tuned(initial_variance=iterate.tuning.scale**2 * np.where(unknown, 1e-4, 1e-10))


def multiple_shooting(iterate: Iterate, loss: float = np.inf) -> Iterate | None:
    """The trajectory fit of a chaotic run, by Gauss-Newton on the whole path, if there is one.

    Linearising about the smoothed path, where the filter would use its own noisy forecasts,
    removes the filter's bias. If the path is too rough for that, its process noise fades by steps,
    for as long as the samples do not object, and the cost has not risen by `loss`.
    """
    head = views.trial(iterate.part, TRIAL_HEADS)
    if head is not iterate.part and not multiple_shooting(iterate.moved(part=head), loss):
        return None
    with suppress(*FAILURES):
        iterate = held_to_paths(iterate.moved(paths=iterate.smoothed()))
        if found := _joined(iterate):
            return found
        least = np.inf
        for _ in range(FADES):
            iterate = relinearised(iterate, 8, SETTLED)[0]
            least = min(least, iterate.cost)
            if iterate.squares > STRAINED * iterate.part.count or iterate.cost > least + loss:
                return None
            iterate = iterate.with_process_noise(1 / FADE)
        return _joined(iterate)
    return None
