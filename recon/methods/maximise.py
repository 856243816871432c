"""Stage 2: from a start to the maximum of the likelihood, with process noise and without."""

from contextlib import suppress

import numpy as np

from ..inference.likelihood import Point, Problem
from ..inference.optimiser import descend, floor, score_step
from ..problem.segment import Lost
from ..util.checks import Array


def free_levels(point: Point) -> Array:
    """Which noise levels are estimated."""
    problem = point.problem
    free = np.isnan(problem.given_noise)
    free[: problem.n] |= not np.any(problem.given_noise[: problem.n])  # none is reached by steps
    return np.flatnonzero(
        free & np.r_[np.ones(problem.n, bool), problem.measured] & (point.noise > 0)
    )


def tolerance(share: float) -> float:
    """Of an integration well within innovations that have this share of the data's variance."""
    return max(10 ** np.floor(np.log10(share) / 2 - 3), 1e-9)


def _sharpened(point: Point) -> Point:
    """The point integrated well within its innovations."""
    problem, shares = point.problem, []
    for piece, out in zip(problem.pieces, point.passes, strict=True):
        later = slice(piece.samples.first[1], None)  # the first samples need no integration
        spread = problem.survey.spread[piece.samples.channel[later]]
        shares.append((out.variance[later] / spread**2).min(initial=1))
    if (wanted := tolerance(min(shares))) >= point.tuning.tolerance:
        return point
    return point.moved(tuning=point.tuning._replace(tolerance=wanted))


def settle(point: Point, rounds: int = 30) -> Point:
    """Alternate steps in the unknowns and in the noise. Given levels are approached gradually."""
    problem, levels = point.problem, free_levels(point)
    given = ~np.isnan(problem.given_noise)
    given[levels] = False
    given &= point.noise > 0
    target = np.maximum(problem.given_noise, floor(point))
    for _ in range(rounds):
        noise = np.where(given, np.clip(target, point.noise / 100, point.noise * 100), point.noise)
        # Measurement noise that is already far below the process noise can fall all the way.
        negligible = given & (np.arange(len(noise)) >= problem.n) & (point.noise_ratio > 1e4)
        noise[negligible] = np.minimum(noise, target)[negligible]
        if (noise != point.noise).any():
            point = point.moved(noise=noise)
        point = _sharpened(point)
        before = point.cost
        point = descend(point, 6, 0.3 / max(point.squares, problem.count))
        gain = before - point.cost
        if len(levels):
            point, step_gain, _ = score_step(point, levels, False, 0.2)
            gain = max(gain, 0) + step_gain
        if (noise == target)[given].all() and gain < (
            max(1, problem.count / 2000) if len(levels) else 10
        ):
            break
    return point


def polish(point: Point) -> tuple[Point, Array, bool]:
    """Finish with exact derivatives: the point, its information and whether it came to rest."""
    exact = bool(point.q.any()) or point.problem.pieces[0].model._compiled.jumps
    levels = free_levels(point)
    for _ in range(25):
        if not exact:
            point = descend(point, 20, (1e-3 if point.tuning.paths else 1e-8) / point.problem.count)
        point, gain, information = score_step(point, levels, exact, 0.02 if exact else 1e-4)
        if gain < (0.3 if exact else 1e-3):
            return point, information, True
    return point, information, gain < 2


def is_chaotic(point: Point) -> bool:
    """Whether a run without process noise depends too sharply on its start to be fitted whole."""
    problem = point.problem
    free_run = point.moved(noise=np.r_[0 * point.q, point.r])
    try:
        for piece, out, at in zip(problem.pieces, free_run.passes, problem.columns, strict=True):
            nudge = np.minimum(np.abs(point.z[at[: problem.n]]), point.tuning.scale)
            effect = np.abs(out.jacobian[:, : problem.n]) @ nudge
            if (effect > 1e4 * problem.survey.spread[piece.samples.channel]).any():
                return True
    except Lost:
        return True
    return False


def on_joined(point: Point, joined: Problem) -> Point:
    """The point for the same data without the restarts after gaps."""
    starts = point.z[len(joined.guess) :].reshape(-1, joined.n)
    kept = starts[[not piece.continues for piece in point.problem.pieces]]
    return point.moved(problem=joined, z=np.concatenate([point.values, kept.ravel()]))


def without_process_noise(point: Point, joined: Problem) -> Point | None:
    """The trajectory fit that the point leads to as its process noise fades, if there is one."""
    point = on_joined(point, joined)
    if is_chaotic(point):
        return None
    # Any misfit must now pass for measurement noise, which starts high to leave it room.
    variance = np.nan_to_num(joined.survey.spread**2, nan=1)
    r = np.maximum(point.r, 1e-6 * variance)
    near = 0.2 + 2 * np.mean((r / variance)[joined.measured])
    with suppress(Lost):
        for fade in (1, 1e-2, 1e-2, 1e-2, 1e-2):
            free_run = point.moved(noise=np.r_[0 * point.q, variance])
            if free_run.squares < near * joined.count:
                break
            point = descend(point.moved(noise=np.r_[fade * point.q, r]), 10, 1e-2)
        else:
            return None
        return settle(descend(point.moved(noise=np.r_[0 * point.q, r]), 50, 1e-3))
    return None


def shadowing(point: Point) -> Point | None:
    """The trajectory fit of a chaotic run, by Gauss-Newton on the whole path (multiple shooting).

    Linearising about the smoothed path, where the filter would use its own noisy forecasts,
    removes the filter's bias. Returns None if no trajectory of the model stays near the data.
    """
    problem, scale = point.problem, point.tuning.scale
    doubt = scale**2 * np.where(np.isnan(problem.known_start).any(axis=0), 1e-4, 1e-10)
    moved = np.inf
    with suppress(Lost):
        paths, noise = [smoothed.x for smoothed in point.smoothed()], np.r_[0 * point.q, point.r]
        for _ in range(13):
            along = dict(zip(problem.pieces, paths, strict=True))
            point = point.moved(noise=noise, tuning=point.tuning._replace(doubt=doubt, paths=along))
            if moved**2 < 1e-3 * np.sqrt(np.nanmin(point.r / problem.survey.spread**2)):
                point.detailed  # noqa: B018
                return point
            found, before, start = point.detailed, np.concatenate(paths), point.z
            point = descend(point, 1, 0, sure=np.inf)
            steps = ((point.z - start)[at] for at in problem.columns)
            paths = [s.x + s.sensitivity @ step for s, step in zip(found, steps, strict=True)]
            moved = np.abs((np.concatenate(paths) - before) / scale).max()
            if moved > 3:
                break
    return None
