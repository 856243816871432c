"""Starts are tried until the evidence is good, and the fit with or without process noise wins."""

from dataclasses import dataclass

import numpy as np

from ...inference.diagnostics import Diagnostics
from ...inference.likelihood import WEAK_NUDGING, Iterate
from ...inference.objectives import LEVEL_STEP
from ...inference.optimiser import FAILURES
from ...inference.settings import AMPLE, TOLERATED_MISFIT
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from ...util.lazy import lazy
from .maximise import alternate, multiple_shooting, on_joined, single_shooting
from .start import find_start, plan

MOST_STARTS, FEWEST_STARTS = 20, 4
PATIENCE = 1.5e7  # integration steps after which only the fewest are tried: some ten seconds
WORTH_NOISE = 4  # the deviance that process noise must gain: 95% for one more unknown
TIE, SAME_OPTIMUM = 2, (3, 0.002)  # in deviance; the latter also per sample, as rough fits differ
SHORT = 100  # samples, too few to tell process noise from a flaw in the model
GOOD_TRAJECTORY = 0.8  # the share of the variance that it explains
FAINT_NOISE = 0.03  # the noise ratio that may only make up for the filter's linearisation
DECISIVE = 100  # deviance lost with far less process noise, which no trajectory makes up
TAME = 0.5  # the misfit of free runs up to which white innovations alone are evidence enough


@dataclass
class Candidate:
    iterate: Iterate

    @lazy
    def tests(self) -> Diagnostics:
        return Diagnostics(self.iterate)

    @lazy
    def cost(self) -> float:
        return self.iterate.cost + self.iterate.log_determinant(self.iterate.typical)

    @property
    def adequate(self) -> bool:
        """Whether its noise explains the misfit, and does not only absorb it."""
        return self.tests.white and not self.tests.heavy_tailed

    @property
    def leaves_nothing(self) -> bool:
        """Whether, on a short table, a trajectory leaves nothing for process noise to explain."""
        short, tests = self.iterate.part.count < SHORT, self.tests
        return short and tests.explained > GOOD_TRAJECTORY and tests.correlation_lag == 1

    @lazy
    def needs_its_noise(self) -> bool:
        """Whether a trajectory fit has no chance of being chosen in its place."""
        iterate, part = self.iterate, self.iterate.part
        if part.noise.stochastic:
            return True
        if part.noise.deterministic or part.count < SHORT or not self.adequate:
            return False
        return (
            iterate.noise_ratio > FAINT_NOISE
            and iterate.with_process_noise(1 / LEVEL_STEP).cost > iterate.cost + DECISIVE
        )

    @property
    def confirmations(self) -> int:
        """How many starts must agree: the weaker the evidence, the likelier a local minimum."""
        tests, part = self.tests, self.iterate.part
        if tests.exact:
            return 1
        if tests.white and part.count >= AMPLE:
            expected = part.count + 4 * np.sqrt(2 * part.count)
            if not part.estimated.any() and self.iterate.squares < expected:
                return 1  # no worse than the given noise allows
            return 1 if tests.misfit < TAME and not tests.heavy_tailed else 2
        return 3 if tests.misfit < TOLERATED_MISFIT else 4 if tests.white else 6


@dataclass
class Outcome:
    """The best fits so far with process noise and without."""

    noisy: Candidate
    trajectory: Candidate | None = None

    @property
    def best(self) -> Candidate:
        noisy, trajectory = self.noisy, self.trajectory
        if trajectory is None or trajectory is noisy:
            return noisy
        part, gain = noisy.iterate.part, trajectory.cost - noisy.cost
        if part.noise.deterministic or gain < WORTH_NOISE:
            return trajectory
        # On a short table the plain likelihood must gain much; other noise is exact only without.
        decisive = part.noise.plain and trajectory.iterate.cost - noisy.iterate.cost >= part.count
        if part.count < SHORT and trajectory.tests.explained > GOOD_TRAJECTORY and not decisive:
            return trajectory
        return noisy if noisy.adequate or trajectory.tests.misfit > TOLERATED_MISFIT else trajectory

    def under_chaos(self) -> "Outcome":
        """With a trajectory fit by multiple shooting, where single shooting found none."""
        if self.trajectory or self.noisy.needs_its_noise:
            return self
        trajectory = multiple_shooting(self.noisy.iterate)
        return Outcome(self.noisy, Candidate(trajectory) if trajectory else None)


def conclude(iterate: Iterate, joined: Subproblem | None) -> Outcome:
    """Both kinds of fit, from an iterate with process noise; trajectories need `joined` data."""
    noisy = Candidate(alternate(iterate))
    if joined is None or noisy.needs_its_noise:
        return Outcome(noisy)
    trajectory = single_shooting(noisy.iterate, joined)
    return Outcome(noisy, Candidate(trajectory) if trajectory else None)


def _attempt(
    part: Subproblem, joined: Subproblem | None, number: int, known: Outcome | None
) -> Outcome:
    how = plan(part, number)
    start = find_start(part, how, np.random.default_rng(number))
    noisy = start if how.nudging else start.nudged(WEAK_NUDGING)
    if joined is None or part.noise.stochastic:
        return conclude(noisy, joined)
    direct = None
    if not how.nudging:
        direct = alternate(on_joined(start, joined))
    elif part.count < SHORT:
        direct = single_shooting(start.in_own_noise(), joined)
    if direct is None:
        return conclude(noisy, joined)
    if (trajectory := Candidate(direct)).leaves_nothing:
        return Outcome(trajectory, trajectory)
    if how.nudging:
        outcome = conclude(noisy, joined)
        return Outcome(outcome.noisy, _lower(outcome.trajectory, trajectory))
    if known is not None and _lower(known.trajectory, trajectory) is not trajectory:
        return Outcome(known.noisy, trajectory)
    return Outcome(Candidate(alternate(noisy)), trajectory)


def _lower(old: Candidate | None, new: Candidate | None) -> Candidate | None:
    """The earlier start wins a tie: it lies nearer the user's guesses."""
    return new if old is None or (new and new.iterate.cost < old.iterate.cost - TIE) else old


def search(part: Subproblem, joined: Subproblem | None, starts: int = MOST_STARTS) -> Outcome:
    """The best of as many starts as the evidence calls for. If all fail, the last says why."""
    outcome, reached = None, list[Array]()
    failure: Exception = ArithmeticError()
    segments = {*part.segments, *(joined or part).segments}
    for number in range(starts):
        if number >= FEWEST_STARTS and sum(segment.work for segment in segments) > PATIENCE:
            break
        try:
            new = _attempt(part, joined, number, outcome)
            found = [new.trajectory, None if outcome and new.noisy is outcome.noisy else new.noisy]
            costs = np.array([candidate.iterate.cost for candidate in found if candidate])
            if outcome is not None:
                noisy = _lower(outcome.noisy, new.noisy) or new.noisy
                new = Outcome(noisy, _lower(outcome.trajectory, new.trajectory))
            cost, needed = new.best.iterate.cost, new.best.confirmations
        except FAILURES as error:
            failure = error
            continue
        outcome, reached, near = new, [*reached, costs], np.dot(SAME_OPTIMUM, [1, part.count])
        if sum((np.abs(costs - cost) < near).any() for costs in reached) >= needed:
            break
    if outcome is None:
        raise failure
    return outcome
