"""From a start to the maximum of the likelihood, with process noise and without.

Each way there is a short schedule of calls to the one optimiser.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...inference.arrow import plus_diagonal
from ...inference.likelihood import Iterate
from ...inference.objectives import (
    NOISE_STEP,
    descend,
    least_squares,
    restricted_likelihood,
    untied,
)
from ...inference.optimiser import (
    CLOSE,
    FINAL,
    ROUGH,
    Quadratic,
    Solution,
    Stop,
    minimise,
    promised,
)
from ...inference.optimum import Optimum
from ...inference.settings import HALF_AN_ERROR
from ...problem import views
from ...problem.shooting import EXACT
from ...problem.subproblem import Subproblem
from ...util.checks import Array

ALTERNATED = 1, 1 / 2000  # the gain at which `alternate` rests: as is, and per sample
MOST_TURNS = 30  # of any schedule
FEW_TURNS = 6  # of one that only has to come near
STILL_RISING = 2  # a last gain of `polish`, from which it has not come to rest
FORESEEN = 0.02  # of a step's gain: a parabola that is off by less holds at both its ends
CHAOTIC = 1e4  # spreads by which a large change in the start moves a free run, in linear terms
NEAR = 0.2  # share of the variance that a free run may miss, for single shooting to take over
PATHS_AT_REST = 1e-3  # of the noise: the paths' squared move at which multiple shooting ends
SHRINKING = 0.9  # of the move before: a longer one is damped
PATH_STEPS = 8  # at one strength of process noise, and twice as many without any
FADE = 10  # the factor by which process noise falls in a step
FADES = 7
SETTLED = 0.03  # a path's move in spreads, from which the noise fades again
STRAINED = 2  # the squares per sample that no fade may reach
RESTRAINT = 10  # the deviance that a large change in an unknown must promise
TRIAL_HEADS = 10  # what no trajectory follows for so long, none follows for longer
DOUBT = 1e-4, 1e-10  # of an unknown and of a known first state, in spreads squared
ASTRAY = 3  # spreads: a path that moves further in one step is not near any trajectory
Ties = Callable[[Iterate], Array]  # which noise variances move together


def tolerance(share: float) -> float:
    """Of an integration well within innovations that have this share of the data's variance."""
    return max(10 ** np.floor(np.log10(share) / 2 - 3), EXACT)


def sharpened(iterate: Iterate) -> Iterate:
    subproblem = iterate.subproblem
    spread = subproblem.scales.spread[subproblem.samples.channel]
    shares = 1 / (iterate.evaluation.term("information") * spread**2)
    for segment, first in zip(subproblem.segments, subproblem.edges, strict=False):
        shares[first : first + segment.samples.first[1]] = 1  # these need no integration
    wanted = tolerance(shares.min(initial=1))
    return iterate.tuned(tolerance=wanted) if wanted < iterate.engine.tolerance else iterate


def _scoring_step(iterate: Iterate, exact: bool, deviance: float, ties: Ties) -> Solution:
    objective = partial(restricted_likelihood, exact=exact, ties=ties(iterate))
    return minimise(objective, iterate, Stop(1, 0, deviance))


def alternate(
    iterate: Iterate, rounds: int = MOST_TURNS, ties: Ties = untied, keep_signs: bool = True
) -> Iterate:
    """Steps in the unknowns and in the noise, in turn. Given variances are approached gradually."""
    iterate = iterate.in_own_noise()
    subproblem = iterate.subproblem
    free = iterate.free_variances
    scored = free.any() or iterate.noise_parameters.any()
    given = subproblem.variances.fixed & (iterate.variances > 0) & ~free
    target = np.maximum(subproblem.variances.guess, iterate.least_variances)
    enough = max(ALTERNATED[0], ALTERNATED[1] * subproblem.count) if scored else 10
    for _ in range(rounds):
        old = iterate.variances
        new = np.where(given, np.clip(target, old / NOISE_STEP, old * NOISE_STEP), old)
        before = sharpened(iterate.moved(variances=new) if (new != old).any() else iterate)
        iterate = descend(before, CLOSE, keep_signs)
        gain = before.cost - iterate.cost
        if scored:
            iterate, _, more, *_ = _scoring_step(iterate, False, 0.2, ties)
            gain = max(gain, 0) + more
        if (new == target)[given].all() and gain < enough:
            break
    return iterate


def needs_differences(iterate: Iterate) -> bool:
    """An engine's own derivatives are exact only for a smooth trajectory."""
    return iterate.noisy or iterate.subproblem.problem.model._compiled.jumps


def polish(iterate: Iterate, ties: Ties = untied) -> Optimum:
    """Finish with exact derivatives."""
    exact = needs_differences(iterate)
    enough = HALF_AN_ERROR if exact else 1e-3
    stop = FINAL if iterate.exact else FINAL._replace(deviance=enough)
    for _ in range(MOST_TURNS):
        descent = None if exact else minimise(least_squares, iterate, stop)
        scoring = _scoring_step(descent.iterate if descent else iterate, exact, enough / 15, ties)
        iterate = scoring.iterate
        if (left := _left(scoring) if exact else scoring.gain) < enough:
            break
    assert scoring.model is not None
    resting = left < STILL_RISING and not _at_a_wall(descent or scoring)
    return Optimum(iterate, scoring.model.information, resting)


def _left(step: Solution) -> float:
    """To gain after it: as much again, unless its parabola foresaw it, as on ample data."""
    assert step.model is not None
    hoped = step.model.promise(step.model.radii[0])
    if not abs(step.gain - hoped) < FORESEEN * hoped:
        return step.gain
    return min(step.gain, promised(step.model) - hoped + FORESEEN**2 * hoped)


def _at_a_wall(last: Solution) -> bool:
    """Whether the cost still falls towards values at which the model cannot be integrated."""
    assert last.model is not None
    return last.failed and last.model.promise(last.model.radii[0]) > STILL_RISING


def is_chaotic(iterate: Iterate) -> bool:
    """Whether a run without process noise depends too sharply on its start to be fitted whole."""
    subproblem = iterate.subproblem
    free_run = iterate.filtered(iterate.paths).with_noise(q=0)
    if free_run.failure():
        return True
    changes = np.minimum(np.abs(subproblem.starts(iterate.z)), iterate.engine.scale)
    blocks = free_run.evaluation.blocks
    channels = free_run.evaluation.split(subproblem.samples.channel)
    most = CHAOTIC * subproblem.scales.spread
    return any(
        (np.abs(slopes[:, : subproblem.n]) @ x > most[channel[rows]]).any()
        for block, x, channel in zip(blocks, changes, channels, strict=True)
        for rows, slopes in block.windows()
    )


def on_joined(iterate: Iterate, joined: Subproblem) -> Iterate:
    """For the same data without the restarts after gaps."""
    subproblem = iterate.subproblem
    kept = subproblem.starts(iterate.z)[[not s.continues for s in subproblem.segments]]
    return iterate.moved(subproblem=joined, z=np.concatenate([iterate.values, kept.ravel()]))


def single_shooting(iterate: Iterate, joined: Subproblem) -> Iterate | None:
    """The trajectory fit that the iterate leads to as its process noise fades, if there is one."""
    iterate = on_joined(iterate, joined)
    if is_chaotic(iterate):
        return None
    # Any misfit must now pass for measurement noise, which starts high to leave it room.
    variance = np.nan_to_num(joined.scales.spread**2, nan=1)
    r = np.maximum(iterate.r, np.where(joined.noise.unitless, 0, 1e-6 * variance))
    near = (NEAR + 2 * np.nanmean(iterate.noise_shares)) * joined.count
    with joined.fallbacks.on_failure("gave up a trajectory"):
        for fade in (1, *[1 / NOISE_STEP] * 4):
            if iterate.with_noise(0, variance).tuned(gaussian=True).squares < near:
                return alternate(descend(iterate.with_noise(0, r), ROUGH))
            iterate = descend(iterate.with_noise(fade * iterate.q, r), ROUGH)
    return None


def _damped(iterate: Iterate) -> Quadratic:
    """For a step that is taken untested, and so must not move what the samples hardly see."""
    model = least_squares(iterate)
    return model._replace(information=plus_diagonal(model.information, RESTRAINT / model.unit**2))


def relinearised(
    iterate: Iterate, steps: int, enough: float, longest: float = np.inf
) -> tuple[Iterate, bool]:
    """After Gauss-Newton steps on the unknowns and the paths; and whether those came to rest.

    That is when they move by under `enough` spreads, or only where no sample can tell. Moves that
    do not shrink are damped, and none exceeds the `longest`, in spreads.
    """
    moved = np.inf
    squares = list[float]()
    for _ in range(steps):
        before = iterate.in_detail()
        squares = [*squares[-2:], before.squares]
        if moved < enough or (len(squares) > 2 and np.ptp(squares) < HALF_AN_ERROR):
            return before, True
        paths = before.paths or []
        step = minimise(_damped, before, Stop(1, trusted=np.inf)).iterate.z - before.z
        pieces = zip(before.detailed, before.subproblem.columns, paths, strict=True)
        moves = [s.after(step[at]) - path for s, at, path in pieces]
        most = longest * before.engine.scale
        moves = [np.clip(move, -most, most) for move in moves]
        last = moved
        moved = np.abs(np.concatenate(moves) / before.engine.scale).max()
        if not moved < ASTRAY:
            raise ArithmeticError("no trajectory lies near the path")
        share = 1.0 if moved < SHRINKING * last else 0.5
        paths = [path + share * move for path, move in zip(paths, moves, strict=True)]
        iterate = before.moved(z=before.z + share * step).filtered(paths)
    return iterate, False


def _joined(iterate: Iterate) -> Iterate | None:
    """The trajectory nearest its paths, if Gauss-Newton converges to one."""
    enough = np.sqrt(PATHS_AT_REST * np.sqrt(np.nanmin(iterate.noise_shares)))
    with iterate.subproblem.fallbacks.on_failure("gave up a trajectory"):
        iterate, resting = relinearised(iterate.with_noise(q=0), 2 * PATH_STEPS, enough)
        return iterate if resting else None
    return None


def held_to(iterate: Iterate, paths: list) -> Iterate:
    """With some doubt of the start, which lets the filter hold the unstable directions."""
    unknown = iterate.subproblem.starts(iterate.subproblem.free).any(axis=0)
    doubt = iterate.engine.scale**2 * np.where(unknown, *DOUBT)
    return iterate.filtered(paths, initial_variance=doubt)


def multiple_shooting(iterate: Iterate, loss: float = np.inf) -> Iterate | None:
    """The trajectory fit of a chaotic run, by Gauss-Newton on the whole path, if there is one.

    Linearising about the smoothed path, where the filter would use its own noisy forecasts,
    removes the filter's bias. If the path is too rough for that, its process noise fades by steps,
    for as long as the samples do not object, and the cost has not risen by `loss`.
    """
    subproblem = iterate.subproblem
    head = views.trial(subproblem, TRIAL_HEADS)
    if head is not subproblem and not multiple_shooting(iterate.moved(subproblem=head), loss):
        return None
    with subproblem.fallbacks.on_failure("gave up a trajectory"):
        iterate = held_to(iterate, iterate.smoothed())
        if found := _joined(iterate):
            return found
        least = np.inf
        for _ in range(FADES):
            iterate = relinearised(iterate, PATH_STEPS, SETTLED)[0]
            least = min(least, iterate.cost)
            if iterate.squares > STRAINED * subproblem.count or iterate.cost > least + loss:
                return None
            iterate = iterate.with_noise(iterate.q / FADE)
        return _joined(iterate)
    return None
