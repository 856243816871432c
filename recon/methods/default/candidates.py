"""A fit with process noise and one without, and which of them the costs speak for.

Process noise is kept if it saves more than chance would at 1%, and the innovations keep no colour,
heavy tails or cubic in the forecasts; or if no trajectory follows the data. Otherwise it only
absorbs a flaw in the model, and bends the parameters to do so. Under 100 samples a good trajectory
stays unless it has a shape, and a smooth flaw must not be far the better account of that. Under 20
the noise must gain more still. Nor is it kept if larger measurement noise than was given would gain
as much.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ...inference.covariance import Covariance
from ...inference.innovations import FAR_OFF, Innovations
from ...inference.likelihood import STRONG_NUDGING, Iterate
from ...inference.objectives import NOISE_STEP, descend
from ...inference.optimiser import QUICK, ROUGH
from ...inference.optimum import Optimum
from ...inference.shape import strongest
from ...inference.symmetry import scalings
from ...problem.subproblem import Subproblem
from ...problem.unknowns import PARAMETER
from ...problem.views import ENOUGH_SAMPLES
from ...util.lazy import lazy
from .maximise import STRAINED, alternate, is_chaotic, multiple_shooting, single_shooting, tolerance

NEEDLESS_NOISE = 0.01  # the chance that process noise which is not there saves enough to be kept
TIE = 2  # in deviance
ROUGH_FITS = 0.005  # likewise per sample, between fits with process noise
SHORT = 100  # samples, on which a search is cheap
FEW = 20  # too few to tell process noise from a flaw in the model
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
        return not seen.lacks_terms

    @property
    def leaves_nothing(self) -> bool:
        """Whether, on a short table, a trajectory leaves nothing for process noise to explain."""
        seen = self.innovations
        good = seen.count < SHORT and seen.explained > GOOD_FIT and not self.exceeds_its_noise
        return good and not any(s.shape.p < NEEDLESS_NOISE for s in seen.series)

    @property
    def exceeds_its_noise(self) -> bool:
        """Whether its squares are more than any noise that is given would cause."""
        iterate = self.iterate
        return scipy.special.chdtrc(iterate.subproblem.count, iterate.squares) < NEEDLESS_NOISE

    @property
    def within_given_noise(self) -> bool:
        """Whether all of that is given, and no other optimum could then do much better."""
        given = bool(self.iterate.subproblem.noise_is_given.all())
        return given and not (self.iterate.free_variances.any() or self.exceeds_its_noise)

    @lazy
    def needs_its_noise(self) -> bool:
        """Whether a trajectory fit has no chance of being chosen in its place."""
        iterate = self.iterate
        noise = iterate.subproblem.noise
        if noise.stochastic:
            return True
        if noise.deterministic or iterate.subproblem.count < SHORT or not self.adequate:
            return False
        if noise.model._lags:  # whose measurement noise could take the place of the process's
            return False
        quieter = iterate.with_noise(iterate.q / NOISE_STEP)
        return iterate.noise_ratio > FAINT_NOISE and quieter.cost > iterate.cost + DECISIVE

    @property
    def flawed(self) -> bool:
        poor = not (self.innovations.explained > POOR_FIT or self.within_given_noise)
        return self.innovations.astray or poor

    @property
    def convincing(self) -> bool:
        """Whether it leaves so little that a search far from the guesses is not worth its time."""
        seen = self.innovations
        good = seen.white and seen.explained > GOOD_FIT and seen.count >= ENOUGH_SAMPLES
        return good and not self.weakly_identified

    @lazy
    def errors(self) -> Covariance:
        return Optimum.at(self.iterate).curvature

    def shares_its_place(self, other: "Candidate") -> bool:
        """Whether both have process noise, which leaves costs rough, and all but equal values."""
        values = self.iterate.values
        if not (self.iterate.noisy and other.iterate.noisy):
            return False
        near = np.minimum(2 * np.sqrt(self.errors.variance[: len(values)]), np.abs(values) / 2)
        return bool((np.abs(other.iterate.values - values) <= near).all())

    @lazy
    def weakly_identified(self) -> bool:
        """Whether a parameter has no effect left, or process noise could do the equations' work."""
        iterate = self.iterate
        subproblem = iterate.subproblem
        optional = iterate.noisy and not subproblem.noise.stochastic
        if optional and subproblem.span < BRIEF:
            return True
        loose = self.errors.variance > (SHARP * iterate.z) ** 2 if optional else self.errors.flat
        loose &= (subproblem.unknowns.kind == PARAMETER) & ~scalings(iterate).any(axis=1)
        return bool(loose.any())

    @property
    def confirmations(self) -> int:
        """How many starts must agree: the weaker the evidence, the likelier a local minimum."""
        seen = self.innovations
        if seen.exact:
            return 1
        if seen.white and seen.count >= ENOUGH_SAMPLES:
            if self.within_given_noise:
                return 1
            if self.weakly_identified:
                return AGREEING_IF_FAIR
            return 1 if seen.missed < TAME and not seen.heavy_tailed else 2
        if seen.missed < FAR_OFF:
            return AGREEING_IF_FAIR
        return AGREEING_IF_WEAK if seen.white else AGREEING_IF_POOR


def _noise_wins(noisy: Candidate, trajectory: Candidate) -> bool:
    """Whether process noise explains the trajectory's residuals beyond chance, as no rival does.

    The rivals are a larger measurement noise than was given, and a flaw in the equations.
    """
    smooth = trajectory.iterate
    rough = noisy.iterate
    subproblem = rough.subproblem
    sizes = np.minimum(smooth.reach, rough.reach)
    saved = smooth.restricted_cost(sizes) - rough.restricted_cost(sizes)
    bartlett = 1 - smooth.free_variances.any() * subproblem.free.sum() / subproblem.count
    chance = scipy.special.chdtrc(rough.q.size, max(saved * bartlett, 0))
    if chance > NEEDLESS_NOISE or trajectory.leaves_nothing:
        return False
    gain = smooth.cost - rough.cost
    excess = max(smooth.squares / subproblem.count, 1)
    by_larger_noise = subproblem.count * (excess - 1 - np.log(excess)) > gain + 2 * TIE
    # Few innovations hardly show a flaw that the noise absorbs, so the residuals must.
    flaws = (strongest(s.flaw_tests).p for s in trajectory.innovations.series)
    by_flaw = subproblem.count < SHORT and any(p < NEEDLESS_NOISE * chance for p in flaws)
    # Fewer still cannot tell the two apart. Other noise than plain is exact only in a trajectory.
    decisive = subproblem.noise.plain and (gain >= subproblem.count or trajectory.exceeds_its_noise)
    untold = subproblem.count < FEW and not decisive and trajectory.innovations.explained > GOOD_FIT
    return not (by_larger_noise or by_flaw or untold)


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
        if noisy.iterate.subproblem.noise.deterministic or not _noise_wins(noisy, trajectory):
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
    if not all_given:
        return None
    r = np.fmax(subproblem.variances.guess, iterate.least_variances)[:, subproblem.n :]
    q = np.minimum(iterate.q, iterate.nudged(STRONG_NUDGING / NOISE_STEP).q)
    led = descend(iterate.with_noise(q, r), ROUGH._replace(trusted=QUICK.trusted**2))
    if not (led.squares < STRAINED * subproblem.count and is_chaotic(led)):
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


def tie(iterate: Iterate) -> float:
    """By so much the costs of one optimum differ from start to start."""
    return TIE + iterate.noisy * ROUGH_FITS * iterate.subproblem.count


def lower(old: Candidate | None, new: Candidate | None) -> Candidate | None:
    """The earlier start wins a tie: it lies nearer the user's guesses."""
    if old is None or new is None:
        return old or new
    return new if new.iterate.cost < old.iterate.cost - tie(old.iterate) else old
