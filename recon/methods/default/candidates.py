"""A fit with process noise and one without, and which of them the data asks for."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...inference.diagnostics import Diagnostics, explains_little
from ...inference.likelihood import Iterate
from ...inference.objectives import NOISE_STEP
from ...inference.optimum import Optimum
from ...inference.settings import AMPLE, TOLERATED_MISFIT
from ...inference.symmetry import scalings
from ...problem.subproblem import Subproblem
from ...problem.unknowns import PARAMETER
from ...util.checks import Array
from ...util.lazy import lazy
from .maximise import alternate, is_chaotic, multiple_shooting, single_shooting

NEEDLESS_NOISE = 0.01  # the level of the test for process noise, with a degree for each state
TIE, ROUGH_FITS = 2, 0.005  # in deviance; and per sample, between fits with process noise
SHORT = 100  # samples, too few to tell process noise from a flaw in the model
GOOD_TRAJECTORY = 0.8  # the share of the variance that it explains
FAINT_NOISE = 0.03  # the noise ratio that may only make up for the filter's linearisation
DECISIVE = 100  # deviance lost with far less process noise, which no trajectory makes up
BRIEF = 30  # correlation times: a few swings, which smooth noise can imitate
SHARP = 0.15  # of a value: the error up to which the data clearly needs its term
TAME = 0.5  # the misfit of free runs up to which white innovations alone are evidence enough


@dataclass
class Candidate:
    iterate: Iterate

    @lazy
    def tests(self) -> Diagnostics:
        return Diagnostics(self.iterate)

    def cost(self, guess: Array | None) -> float:
        """The restricted one. Only those that take their sizes from one `guess` compare."""
        return self.iterate.restricted_cost(self.iterate.sizes(guess))

    @property
    def adequate(self) -> bool:
        """Whether its noise explains the misfit, and does not only absorb it."""
        return self.tests.white and not self.tests.heavy_tailed

    @property
    def leaves_nothing(self) -> bool:
        """Whether, on a short table, a trajectory leaves nothing for process noise to explain."""
        short, tests = self.iterate.subproblem.count < SHORT, self.tests
        return short and tests.explained > GOOD_TRAJECTORY and tests.correlation_lag == 1

    @lazy
    def needs_its_noise(self) -> bool:
        """Whether a trajectory fit has no chance of being chosen in its place."""
        iterate, subproblem = self.iterate, self.iterate.subproblem
        if subproblem.noise.stochastic:
            return True
        if subproblem.noise.deterministic or subproblem.count < SHORT or not self.adequate:
            return False
        return (
            iterate.noise_ratio > FAINT_NOISE
            and iterate.with_noise(iterate.q / NOISE_STEP).cost > iterate.cost + DECISIVE
        )

    @property
    def flawed(self) -> bool:
        return self.tests.wrong or explains_little(
            self.tests.explained, self.iterate.subproblem.count
        )

    @property
    def convincing(self) -> bool:
        """Whether it leaves so little that a search far from the guesses is not worth its time."""
        return (
            self.tests.white
            and self.tests.explained > GOOD_TRAJECTORY
            and self.iterate.subproblem.count >= AMPLE
            and not self.weakly_identified
        )

    @lazy
    def weakly_identified(self) -> bool:
        """Whether a white residual may deceive: a parameter has run off to where it has no effect,
        or process noise could be doing the equations' work."""
        iterate, subproblem = self.iterate, self.iterate.subproblem
        noisy = iterate.noisy and not subproblem.noise.stochastic
        if noisy and subproblem.span < BRIEF:
            return True
        errors = Optimum.at(iterate, robust=False).errors
        loose = errors.variance > (SHARP * iterate.z) ** 2 if noisy else errors.flat
        return bool(
            (loose & (subproblem.unknowns.kind == PARAMETER) & ~scalings(iterate).any(axis=1)).any()
        )

    @property
    def confirmations(self) -> int:
        """How many starts must agree: the weaker the evidence, the likelier a local minimum."""
        tests, subproblem = self.tests, self.iterate.subproblem
        if tests.exact:
            return 1
        if tests.white and subproblem.count >= AMPLE:
            expected = subproblem.count + 4 * np.sqrt(2 * subproblem.count)
            if not subproblem.estimated.any() and self.iterate.squares < expected:
                return 1  # no worse than the given noise allows
            if self.weakly_identified:
                return 3
            return 1 if tests.misfit < TAME and not tests.heavy_tailed else 2
        return 3 if tests.misfit < TOLERATED_MISFIT else 4 if tests.white else 6


@dataclass
class Outcome:
    """The best fits so far with process noise and without."""

    noisy: Candidate
    trajectory: Candidate | None = None

    @lazy
    def contender(self) -> Candidate | None:
        """The trajectory, unless it lost the data of a system that is too chaotic to shoot at."""
        noisy, trajectory = self.noisy, self.trajectory
        if trajectory is None or trajectory.iterate.cost < noisy.iterate.cost + DECISIVE:
            return trajectory
        lost = trajectory.tests.misfit > TOLERATED_MISFIT
        return None if lost and not noisy.flawed and is_chaotic(noisy.iterate) else trajectory

    @lazy
    def best(self) -> Candidate:
        noisy, trajectory = self.noisy, self.contender
        if trajectory is None or trajectory is noisy:
            return noisy
        subproblem, guess = noisy.iterate.subproblem, trajectory.iterate.guess
        gain = trajectory.cost(guess) - noisy.cost(guess)
        if subproblem.noise.deterministic or gain < scipy.special.chdtri(
            noisy.iterate.q.size, NEEDLESS_NOISE
        ):
            return trajectory
        # On a short table the plain likelihood must gain much; other noise is exact only without.
        decisive = (
            subproblem.noise.plain
            and trajectory.iterate.cost - noisy.iterate.cost >= subproblem.count
        )
        if (
            subproblem.count < SHORT
            and trajectory.tests.explained > GOOD_TRAJECTORY
            and not decisive
        ):
            return trajectory
        return noisy if noisy.adequate or trajectory.tests.misfit > TOLERATED_MISFIT else trajectory

    def under_chaos(self) -> "Outcome":
        """With a trajectory fit by multiple shooting, where single shooting found none."""
        if self.contender or self.noisy.needs_its_noise:
            return self
        optional = self.noisy.adequate and not self.noisy.iterate.subproblem.noise.deterministic
        trajectory = multiple_shooting(self.noisy.iterate, DECISIVE if optional else np.inf)
        return Outcome(self.noisy, Candidate(trajectory) if trajectory else None)


def fit_both(iterate: Iterate, joined: Subproblem | None) -> Outcome:
    """Both kinds of fit, from an iterate with process noise; trajectories need `joined` data."""
    noisy = Candidate(alternate(iterate))
    if joined is None or noisy.needs_its_noise:
        return Outcome(noisy)
    trajectory = single_shooting(noisy.iterate, joined)
    return Outcome(noisy, Candidate(trajectory) if trajectory else None)


def lower(old: Candidate | None, new: Candidate | None) -> Candidate | None:
    """The earlier start wins a tie: it lies nearer the user's guesses."""
    if old is None or new is None:
        return old or new
    tie = TIE + old.iterate.noisy * ROUGH_FITS * old.iterate.subproblem.count
    return new if new.iterate.cost < old.iterate.cost - tie else old
