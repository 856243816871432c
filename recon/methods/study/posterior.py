"""The posterior of all that a piece of a fit leaves unknown, and emcee's draws from it.

A trajectory's measurement noise has the prior 1/sigma, which makes the parameters'
intervals Student's. A level that may vanish, as under process noise or for counts, is flat in its
square root. Where the residuals are correlated, or exceed a given noise, the log-likelihood is
divided by the factor that widens the error bars. Where chaos bends a free run's cost, and multiple
shooting leaves it a parabola, the latter is sampled. That blurs the draws of `initial.x` by 1% of
its spread. Under process noise, the filter integrates out the first states that are measured, and
they get no draws.

emcee runs eight chains in logits and logarithms of what is bounded. Draws are thinned to at most
ten an autocorrelation time, by a factor of up to 20.
"""

from dataclasses import replace
from itertools import takewhile

import emcee
import numpy as np
import scipy

from ...inference import arrow
from ...inference.covariance import correlations
from ...inference.likelihood import Iterate
from ...inference.objectives import STIFFER, step_limit
from ...inference.optimum import Optimum
from ...inference.settings import INVOLVED
from ...util.checks import Array
from ..default.maximise import held_to
from ..default.profile import FAR
from ..hidden.sketch import Tick
from .proposal import Proposal

CHAINS = 8
WARM_UP = 50, 100, 200, 400, 800, 1600, 3200  # steps, after each of which the proposal is refitted
SETTLED = 30  # autocorrelation times in such a round, which end the warm-up
KEPT = 10  # draws per autocorrelation time: more would only repeat each other
MOST_THINNING = 20
BENT = 2  # in deviance: a cost that typically misses its parabola by less is as good as normal
PROBES = 25
DIFFUSE = 1e3  # spreads: the width of a flat prior on a first state
INSIDE = 0.1  # of its error: how far from a bound a chain begins
ROUNDING = 1e-12


class Posterior:
    """Over u: the free entries of z, and then the square roots of the free noise variances.

    It is flat within the bounds, apart from the model's priors. A trajectory's measurement noise
    has Jeffreys' prior, which makes the others' Student's t; that would be improper in a level
    which may vanish.
    """

    def __init__(self, iterate: Iterate) -> None:
        subproblem = iterate.subproblem
        self.best = iterate
        self.free = subproblem.free
        self.levels = iterate.free_variances
        self.count = np.count_nonzero(self.free)
        self.centre = np.r_[iterate.z[self.free], np.sqrt(iterate.variances[self.levels])]
        floors = np.sqrt(iterate.least_variances)[self.levels.nonzero()[1]]
        table = subproblem.unknowns[self.free]
        low, high = table.bounds.T
        low = np.fmax(low, [p.loc if p and p.kind == "lognorm" else -np.inf for p in table.prior])
        self.flat = np.array([prior is None for prior in table.prior], bool)
        self.unheld = self.flat & np.isinf(high - low)
        self.low = np.r_[low, floors]
        self.high = np.r_[high, np.inf * floors]
        counted = [False] * subproblem.n + [family.shot for family in subproblem.noise.families]
        vanishing = np.array(counted, bool)[self.levels.nonzero()[1]] | iterate.noisy
        self.vanishing = self.count + np.flatnonzero(vanishing)
        self.jeffreys = self.count + np.flatnonzero(~vanishing)

    def at(self, u: Array) -> Iterate:
        z = self.best.z.copy()
        z[self.free] = u[: self.count]
        variances = self.best.variances.copy()
        variances[self.levels] = u[self.count :] ** 2
        return self.best.moved(z=z, variances=variances)

    def log_density(self, u: Array, temperature: float = 1) -> float:
        """With the likelihood raised to 1 / `temperature`."""
        iterate = self.at(u)
        if (u < self.low).any() or iterate.failure(slopes=False):
            return -np.inf
        cost = iterate.evaluation.deviance / temperature + iterate.prior_cost
        found = -cost / 2 - np.log(u[self.jeffreys]).sum()
        return found if np.isfinite(found) else -np.inf


class _Unbounded:
    """The chains' coordinates w: the logit between two bounds, and the log distance from one.

    A level that may vanish stays as it is, since its logarithm would have a long, flat tail.
    """

    def __init__(self, posterior: Posterior) -> None:
        low = posterior.low.copy()
        low[posterior.vanishing] = -np.inf
        high = posterior.high
        self.between = np.isfinite(high - low)
        self.bounded = np.isfinite(low) | np.isfinite(high)
        self.origin = np.select([np.isfinite(low), self.bounded], [low, high])
        self.unit = np.select([self.between, np.isfinite(high)], [high - low, -1], 1)

    def of(self, u: Array) -> Array:
        x = (u - self.origin) / self.unit
        return np.select([self.between, self.bounded], [scipy.special.logit(x), np.log(x)], x)

    def at(self, w: Array) -> tuple[Array, Array]:
        """u, and its slopes in w."""
        x = np.where(self.between, scipy.special.expit(w), np.where(self.bounded, np.exp(w), w))
        slopes = np.where(self.between, x * (1 - x), np.where(self.bounded, x, 1))
        return self.origin + self.unit * x, self.unit * slopes


def is_bent(optimum: Optimum) -> bool:
    """Whether the cost misses its parabola, at draws from the normal distribution of z."""
    best = optimum.iterate
    covariance = arrow.among(optimum.curvature.matrix, np.arange(len(best.z)))
    spread = np.sqrt(covariance.diagonal())
    root = spread[:, None] * _root(correlations(covariance[None])[0])
    misses = []
    for normals in np.random.default_rng(0).standard_normal((PROBES, len(root))):
        trial = best.moved(z=best.z + root @ normals)
        parabola = best.cost + (trial.z - best.z) @ best.normal[0] @ (trial.z - best.z)
        misses.append(np.inf if trial.failure(step_limit(best)) else abs(trial.cost - parabola))
    return bool(np.median(misses) > BENT)


def _root(correlation: Array) -> Array:
    return np.linalg.cholesky(correlation + ROUNDING * np.eye(len(correlation)))


def tamed(optimum: Optimum) -> Optimum:
    """With the filter in charge of first states whose posterior no chain could follow.

    Under process noise, a measured one is as sure as its sensor, whose noise may vanish: a funnel.
    And a free run that hangs on its start confines that to a thin, curved sheet. Linearising about
    its path straightens that, but is right only if it leaves the cost a parabola.
    """
    iterate = optimum.iterate
    subproblem = iterate.subproblem
    unknown = subproblem.starts(subproblem.free)
    if iterate.exact and unknown.any() and is_bent(optimum):
        held = Optimum.at(held_to(iterate, iterate.smoothed()))
        return optimum if is_bent(held) else held
    sampled = ~np.isnan([segment.values[0, : subproblem.n] for segment in subproblem.segments])
    measured = np.all(unknown & sampled, axis=0)
    if not (iterate.noisy and subproblem.noise.plain and measured.any()):
        return optimum
    other = iterate.tuned(initial_variance=measured * (DIFFUSE * iterate.engine.scale) ** 2)
    other.subproblem = replace(subproblem)  # the table has no rows for the states after gaps
    other.subproblem.starts(other.subproblem.free)[:, measured] = False
    return Optimum.at(other)


def _reach(posterior: Posterior, j: int) -> float:
    """How far a noise level can rise. It may lie at zero, where the curvature says nothing."""
    centre = posterior.centre
    top = posterior.log_density(centre)
    steps = centre[j] * 2.0 ** np.arange(-10, 40)
    along = np.eye(len(centre))[j]
    near = takewhile(lambda step: posterior.log_density(centre + step * along) > top - 1, steps)
    return max(near, default=steps[0])


def _first_proposal(posterior: Posterior, optimum: Optimum, space: _Unbounded) -> Proposal:
    """From the curvature, and no wider than a large change or the bounds."""
    free = np.flatnonzero(posterior.free)
    size = len(posterior.centre)
    matrix, null = optimum.curvature
    levels = [_reach(posterior, j) ** 2 for j in range(len(free), size)]
    among = arrow.among(matrix, free) + null[free] @ null[free].T / size
    covariance = scipy.linalg.block_diag(among, np.diag(levels))
    correlation = correlations(covariance[None])[0]
    widest = np.r_[optimum.scale[free], np.sqrt(levels)]
    spread = np.sqrt(covariance.diagonal())
    spread = np.minimum(np.where(spread > 0, spread, np.inf), widest)
    margin = np.minimum(spread, posterior.high - posterior.low) * INSIDE
    mean = space.of(np.clip(posterior.centre, posterior.low + margin, posterior.high - margin))
    spread = spread / space.at(mean)[1]
    spread = np.where(space.bounded, spread.clip(-1, 1), spread)
    correlation *= np.outer(np.sign(spread), np.sign(spread))
    return Proposal.of([1], [mean], [np.abs(spread)[:, None] * _root(correlation)])


def autocorrelation_times(chains: Array) -> Array:
    """By unknown, of draws over (chain, draw, unknown). End to end, chains that differ count."""
    series = np.concatenate(chains)
    found = emcee.autocorr.integrated_time(series[:, None], tol=0)
    return np.clip(np.nan_to_num(found, nan=len(series)), 1, None)


def strayed(posterior: Posterior, optimum: Optimum, chains: Array) -> Array:
    """By free entry of z: whether, without a prior, some chain is mostly far from the estimate."""
    scale = optimum.scale[posterior.free]
    distance = np.median(np.abs(chains - posterior.centre), axis=1).max(axis=0)[: len(scale)]
    return posterior.flat & (distance > FAR * scale)


def drifting(posterior: Posterior, optimum: Optimum, chains: Array) -> Array:
    """Likewise, whether no bound ends a way on which it has strayed, or could at no cost."""
    unheld = posterior.unheld
    null = (optimum.curvature.null / optimum.scale[:, None])[posterior.free]
    if null.size and not unheld.all():
        null = null @ scipy.linalg.null_space(null[~unheld], INVOLVED)
    return unheld & ((np.abs(null) > INVOLVED).any(axis=1) | strayed(posterior, optimum, chains))


def draw(optimum: Optimum, draws: int, rng: np.random.Generator, tick: Tick) -> Array:
    """Of the posterior's u, over (chain, draw, unknown)."""
    best = optimum.iterate
    posterior = Posterior(best.tuned(step_limit=STIFFER * step_limit(best)))
    if not (size := len(posterior.centre)):
        return np.zeros((CHAINS, draws, 0))
    # Correlated residuals, or noise that is given too small, widen it as they do the error bars.
    as_stated = optimum.innovations.white and posterior.levels.any()
    temperature = 1.0 if as_stated else optimum.inflation

    space = _Unbounded(posterior)

    def log_densities(w: Array) -> Array:
        tick()
        u, slopes = space.at(w)
        found = [posterior.log_density(own, temperature) for own in u]
        return np.fmax(found + np.log(np.abs(slopes)).sum(axis=1), -np.inf)

    def run(start: Array, count: int, thinning: int = 1) -> tuple[Array, float, Proposal]:
        """The chains, their longest autocorrelation time, and the proposal that they suggest."""
        move = emcee.moves.MHMove(proposal)
        sampler = emcee.EnsembleSampler(CHAINS, size, None, moves=move, vectorize=True)
        sampler.log_prob_fn = log_densities  # emcee's wrapper would print a traceback on Ctrl-C
        sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
        sampler.run_mcmc(start, count, thin_by=thinning, skip_initial_state_check=True)
        chains = sampler.get_chain().swapaxes(0, 1)
        time = autocorrelation_times(space.at(chains)[0]).max()
        worth = CHAINS * count / time, sampler.acceptance_fraction.mean()
        return chains, time, proposal.refitted(np.concatenate(chains), *worth, rng)

    proposal = _first_proposal(posterior, optimum, space)
    chains = np.tile(proposal.means, (CHAINS, 1, 1))
    for steps in WARM_UP:
        chains, time, proposal = run(chains[:, -1], steps)
        if drifting(posterior, optimum, space.at(chains)[0]).any():  # no length would do
            return space.at(run(chains[:, -1], draws)[0])[0]
        if steps > max(SETTLED * time, WARM_UP[1]):
            break
    thinning = 1
    while True:  # a run that finds a slower tail is one more round of the warm-up
        thinning = min(int(np.ceil(thinning * time / KEPT)), MOST_THINNING)
        chains, time, proposal = run(chains[:, -1], draws, thinning)
        if time < 2 * KEPT or thinning == MOST_THINNING:
            return space.at(chains)[0]
