"""A fit with process noise and one without, and which of them the costs speak for."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...inference.innovations import BY_CHANCE, FAR_OFF, NEGLIGIBLE, Innovations
from ...inference.likelihood import STRONG_NUDGING, Iterate
from ...inference.objectives import NOISE_STEP, descend
from ...inference.optimiser import QUICK, ROUGH
from ...inference.optimum import Optimum
from ...inference.symmetry import scalings
from ...problem.subproblem import Subproblem
from ...problem.unknowns import PARAMETER
from ...problem.views import ENOUGH_SAMPLES
from ...util.lazy import lazy
from .maximise import STRAINED, alternate, is_chaotic, multiple_shooting, single_shooting, tolerance

NEEDLESS_NOISE = 0.01  # the chance that process noise which is not there saves enough to be kept
TIE = 2  # in deviance
ROUGH_FITS = 0.005  # likewise per sample, between fits with process noise
SHORT = 100  # samples, too few to tell process noise from a flaw in the model
GOOD_FIT = 0.8  # the share of the variance that it explains
POOR_FIT = 0.6
FAINT_NOISE = 0.03  # the noise ratio that may only make up for the filter's linearisation
DECISIVE = 100  # deviance lost with far less process noise, which no trajectory makes up
BRIEF = 30  # correlation times: a few swings, which smooth noise can imitate
SHARP = 0.15  # of a value: the error up to which the data clearly needs its term
TAME = 0.5  # spreads that the equations may miss, for white innovations to be evidence enough
# The starts that must agree, if the evidence is fair, weak or poor
AGREEING_IF_FAIR = 3
AGREEING_IF_WEAK = 4
AGREEING_IF_POOR = 6


@dataclass
class Candidate:
    iterate: Iterate

    @lazy
    def innovations(self) -> Innovations:
        return Innovations(self.iterate)

    @property
    def adequate(self) -> bool:
        """Whether its noise explains the misfit, and does not only absorb it."""
        seen = self.innovations
        if seen.exact or not seen.white or seen.heavy_tailed:
            return seen.exact and not (self.iterate.noisy and seen.heavy_tailed)
        return not any(share > NEGLIGIBLE and chance < BY_CHANCE for share, chance in seen.terms)

    @property
    def leaves_nothing(self) -> bool:
        """Whether, on a short table, a trajectory leaves nothing for process noise to explain."""
        seen = self.innovations
        return seen.count < SHORT and seen.explained > GOOD_FIT and seen.correlation_lag == 1

    @lazy
    def needs_its_noise(self) -> bool:
        """Whether a trajectory fit has no chance of being chosen in its place."""
        iterate = self.iterate
        noise = iterate.subproblem.noise
        if noise.stochastic:
            return True
        if noise.deterministic or iterate.subproblem.count < SHORT or not self.adequate:
            return False
        quieter = iterate.with_noise(iterate.q / NOISE_STEP)
        return iterate.noise_ratio > FAINT_NOISE and quieter.cost > iterate.cost + DECISIVE

    @property
    def flawed(self) -> bool:
        return self.innovations.astray or not self.innovations.explained > POOR_FIT

    @property
    def convincing(self) -> bool:
        """Whether it leaves so little that a search far from the guesses is not worth its time."""
        seen = self.innovations
        good = seen.white and seen.explained > GOOD_FIT and seen.count >= ENOUGH_SAMPLES
        return good and not self.weakly_identified

    @lazy
    def weakly_identified(self) -> bool:
        """Whether a parameter has no effect left, or process noise could do the equations' work."""
        iterate = self.iterate
        subproblem = iterate.subproblem
        optional = iterate.noisy and not subproblem.noise.stochastic
        if optional and subproblem.span < BRIEF:
            return True
        errors = Optimum.at(iterate).curvature
        loose = errors.variance > (SHARP * iterate.z) ** 2 if optional else errors.flat
        loose &= (subproblem.unknowns.kind == PARAMETER) & ~scalings(iterate).any(axis=1)
        return bool(loose.any())

    @property
    def confirmations(self) -> int:
        """How many starts must agree: the weaker the evidence, the likelier a local minimum."""
        seen = self.innovations
        if seen.exact:
            return 1
        if seen.white and seen.count >= ENOUGH_SAMPLES:
            expected = seen.count + 4 * np.sqrt(2 * seen.count)
            if not self.iterate.subproblem.estimated.any() and seen.squares < expected:
                return 1  # no worse than the given noise allows
            if self.weakly_identified:
                return AGREEING_IF_FAIR
            return 1 if seen.missed < TAME and not seen.heavy_tailed else 2
        if seen.missed < FAR_OFF:
            return AGREEING_IF_FAIR
        return AGREEING_IF_WEAK if seen.white else AGREEING_IF_POOR


@dataclass
class Outcome:
    """The best fits so far with process noise and without."""

    noisy: Candidate
    trajectory: Candidate | None = None

    @lazy
    def contender(self) -> Candidate | None:
        """The trajectory, unless it lost the data of a system that is too chaotic to shoot at."""
        noisy = self.noisy
        trajectory = self.trajectory
        if trajectory is None or trajectory.iterate.cost < noisy.iterate.cost + DECISIVE:
            return trajectory
        lost = trajectory.innovations.missed > FAR_OFF
        return None if lost and not noisy.flawed and is_chaotic(noisy.iterate) else trajectory

    @lazy
    def best(self) -> Candidate:
        noisy = self.noisy
        trajectory = self.contender
        if trajectory is None or trajectory is noisy:
            return noisy
        subproblem = noisy.iterate.subproblem
        sizes = trajectory.iterate.reach
        smooth, rough = (c.iterate.restricted_cost(sizes) for c in (trajectory, noisy))
        needless = smooth - rough < scipy.special.chdtri(noisy.iterate.q.size, NEEDLESS_NOISE)
        if subproblem.noise.deterministic or needless:
            return trajectory
        # On a short table the plain likelihood must gain much; other noise is exact only without.
        gain = trajectory.iterate.cost - noisy.iterate.cost
        decisive = subproblem.noise.plain and gain >= subproblem.count
        good = trajectory.innovations.explained > GOOD_FIT
        if subproblem.count < SHORT and good and not decisive:
            return trajectory
        return noisy if noisy.adequate or trajectory.innovations.missed > FAR_OFF else trajectory

    def under_chaos(self) -> "Outcome":
        """With a trajectory fit by multiple shooting, where single shooting found none."""
        if self.contender or self.noisy.needs_its_noise:
            return self
        optional = self.noisy.adequate and not self.noisy.iterate.subproblem.noise.deterministic
        trajectory = multiple_shooting(self.noisy.iterate, DECISIVE if optional else np.inf)
        return Outcome(self.noisy, Candidate(trajectory) if trajectory else None)


def _without_estimating_noise(iterate: Iterate) -> Outcome | None:
    """If all the noise is given, and none is in the process, weak nudging may lead to the path."""
    subproblem = iterate.subproblem
    noise = subproblem.noise
    all_given = noise.deterministic and noise.plain and not subproblem.estimated.any()
    if not (all_given and is_chaotic(iterate)):
        return None
    r = np.fmax(subproblem.variances.guess, iterate.least_variances)[:, subproblem.n :]
    q = np.minimum(iterate.q, iterate.nudged(STRONG_NUDGING / NOISE_STEP).q)
    led = descend(iterate.with_noise(q, r), ROUGH._replace(trusted=QUICK.trusted**2))
    if not led.squares < STRAINED * subproblem.count:
        return None
    found = multiple_shooting(led.tuned(tolerance=tolerance(np.nanmin(led.noise_shares))))
    trajectory = Candidate(found) if found else None
    return Outcome(Candidate(led), trajectory) if trajectory and trajectory.adequate else None


def fit_both(iterate: Iterate, joined: Subproblem | None) -> Outcome:
    """With process noise and without, from an iterate with it; trajectories need `joined` data."""
    if joined and (outcome := _without_estimating_noise(iterate)):
        return outcome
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
