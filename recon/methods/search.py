"""Starts are tried until the evidence is good, and the fit with or without process noise wins."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..inference.diagnostics import TOLERATED_MISFIT, Evidence
from ..inference.likelihood import Point, Problem
from ..inference.optimiser import descend, floor
from ..problem.segment import Lost
from .maximise import is_chaotic, on_joined, settle, shadowing, tolerance, without_process_noise
from .start import PLANS, Plan, driven, find_start, plan

# The integration steps after which no further start is tried: some ten seconds of work.
PATIENCE = 1.5e7


@dataclass
class Candidate:
    point: Point

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.point)

    @cached_property
    def cost(self) -> float:
        return self.point.cost + self.point.volume(self.point.typical)

    @property
    def adequate(self) -> bool:
        """Whether its noise explains the misfit, and does not only absorb it."""
        return self.evidence.white and not self.evidence.uneven

    @cached_property
    def needs_its_noise(self) -> bool:
        """Whether a trajectory fit has no chance of being chosen in its place."""
        point, problem = self.point, self.point.problem
        if not np.any(problem.given_noise[: problem.n]) or problem.count < 100 or not self.adequate:
            return False
        if point.noise_ratio < 0.03:
            return False  # so little may only make up for the filter's linearisation
        return point.moved(noise=np.r_[point.q / 100, point.r]).cost > point.cost + 100


@dataclass
class Outcome:
    """The best fits so far with process noise and without."""

    noisy: Candidate
    trajectory: Candidate | None

    @property
    def best(self) -> Candidate:
        noisy, trajectory = self.noisy, self.trajectory
        if trajectory is None:
            return noisy
        problem, gain = noisy.point.problem, trajectory.cost - noisy.cost
        if not np.any(problem.given_noise[: problem.n]) or gain < 4:
            return trajectory
        if gain < problem.count < 100 and trajectory.evidence.explained > 0.8:
            return trajectory  # so few samples cannot tell process noise from a flaw in the model
        return (
            noisy
            if noisy.adequate or trajectory.evidence.unexplained > TOLERATED_MISFIT
            else trajectory
        )


def _wants_trajectory(problem: Problem) -> bool:
    return problem.trajectories and not (problem.given_noise[: problem.n] > 0).any()


def conclude(point: Point, joined: Problem) -> Outcome:
    """Both kinds of fit, from a point with process noise."""
    noisy = Candidate(settle(point))
    if not _wants_trajectory(joined) or noisy.needs_its_noise:
        return Outcome(noisy, None)
    trajectory = without_process_noise(noisy.point, joined)
    return Outcome(noisy, Candidate(trajectory) if trajectory else None)


def straight_to_trajectory(small: Problem, whole: Problem) -> Candidate | None:
    """Under chaos with given noise, none of it in the process, a start may lead right there."""
    given = whole.given_noise
    if given[: whole.n].any() or np.isnan(given[whole.n :][whole.measured]).any():
        return None
    if not plan(small, 0).drive:
        return None
    with suppress(Lost):
        for how in PLANS[:2]:
            point = find_start(small, how, np.random.default_rng(0))
            r = np.fmax(given, floor(point))[whole.n :]
            point = descend(point.moved(noise=np.r_[point.q / 100, r]), 20, 1e-3, sure=1e-2)
            if point.squares < 2 * small.count:
                break
        wanted = tolerance(np.nanmin(r / whole.survey.spread**2))
        on_all = point.moved(problem=whole, tuning=point.tuning._replace(tolerance=wanted))
        if is_chaotic(point) and (trajectory := shadowing(on_all)):
            found = Candidate(trajectory)
            if found.evidence.exact or found.adequate:
                return found if _confirmations(found.evidence, whole) == 1 else None
    return None


def shadowed(outcome: Outcome) -> Outcome:
    """The outcome with a trajectory fit by multiple shooting, where chaos left it without one."""
    noisy = outcome.noisy
    if outcome.trajectory or not _wants_trajectory(noisy.point.problem) or noisy.needs_its_noise:
        return outcome
    trajectory = shadowing(noisy.point)
    return Outcome(noisy, Candidate(trajectory) if trajectory else None)


def _attempt(problem: Problem, joined: Problem, number: int, known: Outcome | None) -> Outcome:
    how = plan(problem, number)
    point = find_start(problem, how, np.random.default_rng(number))
    if how.drive or not _wants_trajectory(problem):
        return conclude(point if how.drive else driven(point, Plan(1e-4), 0), joined)
    trajectory = Candidate(settle(on_joined(point, joined)))
    if known is not None and _lower(known.trajectory, trajectory) is not trajectory:
        return Outcome(known.noisy, trajectory)
    noisy = Candidate(settle(driven(point, Plan(1e-4), 0), rounds=2))
    if not noisy.evidence.uneven or trajectory.evidence.unexplained > TOLERATED_MISFIT:
        noisy = Candidate(settle(noisy.point))
    return Outcome(noisy, trajectory)


def _lower(old: Candidate | None, new: Candidate | None) -> Candidate | None:
    """The earlier start wins a tie: it lies nearer the user's guesses."""
    return new if old is None or (new is not None and new.point.cost < old.point.cost - 2) else old


def search(problem: Problem, joined: Problem, starts: int = 20) -> Outcome:
    """The best of as many starts as the evidence calls for. Raises Lost if none gets anywhere."""
    outcome, reached, failure = None, [], Lost()
    for number in range(starts):
        if (
            number >= 4
            and sum(piece.work for piece in {*problem.pieces, *joined.pieces}) > PATIENCE
        ):
            break
        try:
            new = _attempt(problem, joined, number, outcome)
        except Lost as error:
            failure = error
            continue
        found = [
            c for c in (new.noisy, new.trajectory) if c and not (outcome and c is outcome.noisy)
        ]
        reached.append(np.array([candidate.point.cost for candidate in found]))
        if outcome is not None:
            noisy = _lower(outcome.noisy, new.noisy) or new.noisy
            new = Outcome(noisy, _lower(outcome.trajectory, new.trajectory))
        outcome = new
        evidence, cost = outcome.best.evidence, outcome.best.point.cost
        repeats = sum((np.abs(costs - cost) < 3 + 0.002 * problem.count).any() for costs in reached)
        if repeats >= _confirmations(evidence, problem):
            break
    if outcome is None:
        raise failure
    return outcome


def _confirmations(evidence: Evidence, problem: Problem) -> int:
    """How many starts must agree: the weaker the evidence, the likelier a local minimum."""
    if evidence.exact:
        return 1
    count, given = problem.count, problem.given_noise[np.r_[[True] * problem.n, problem.measured]]
    if evidence.white and count >= 200:
        if not np.isnan(given).any() and evidence.point.squares < count + 4 * np.sqrt(2 * count):
            return 1  # no worse than the given noise allows
        return 1 if evidence.unexplained < 0.5 and not evidence.uneven else 2
    return 3 if evidence.unexplained < TOLERATED_MISFIT else 4 if evidence.white else 6
