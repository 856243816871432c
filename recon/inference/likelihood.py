"""Values for everything unknown in a subproblem, and their cost: the likelihood and the priors."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..problem.families import LOG_2PI
from ..problem.forecasts import Smoothed
from ..problem.noise import FIRST_RELATIVE
from ..problem.subproblem import Subproblem
from ..problem.unknowns import LINK
from ..util.checks import TINY, Array
from ..util.lazy import lazy
from . import arrow
from .arrow import Matrix
from .engine import Engine, Evaluation
from .filtering import Filter, MultipleShooting
from .selection import System
from .settings import ON_BOUND, PRECISION, ROUGH_RESOLUTION

# Process noise, in spreads squared per correlation time, under which the filter follows the data
STRONG_NUDGING = 0.1  # closely enough to tame chaos at any guess
WEAK_NUDGING = 1e-4  # only just, at values that are nearly right
NUDGED_NOISE = 1e-4, 0.1  # the measurement noise meanwhile, as shares of the variance
NO_EFFECT = 1e100  # a change this large stands for none that would matter
LARGE_CHANGE = 0.3  # of a guess: a value that has shrunk may still have to move as far


@dataclass(eq=False)
class Iterate:
    """Where the model cannot be integrated, its `failure` says why, and its likelihood raises."""

    subproblem: Subproblem
    z: Array
    variances: Array  # of the noise, over (node, variance)
    engine: Engine
    guess: Array | None = None  # the coefficients that it began at, if not the user's guesses

    def moved(self, **changes: Any) -> "Iterate":
        kept: Any = {"subproblem": self.subproblem, "z": self.z, "variances": self.variances}
        return Iterate(**kept | {"engine": self.engine, "guess": self.guess} | changes)

    def tuned(self, **settings: Any) -> "Iterate":
        return self.moved(engine=replace(self.engine, **settings))

    def filtered(self, paths: list[Array] | None = None, **settings: Any) -> "Iterate":
        """With the filter as its engine, which linearises about any `paths`."""
        kept = {k: v for k, v in vars(self.engine).items() if k in Filter.__dataclass_fields__}
        kept |= settings
        return self.moved(engine=MultipleShooting(**kept, paths=paths) if paths else Filter(**kept))

    def with_noise(self, q: Array | float | None = None, r: Array | None = None) -> "Iterate":
        variances = self.variances.copy()
        if q is not None:
            variances[:, : self.subproblem.n] = q
        if r is not None:
            variances[:, self.subproblem.n :] = r
        return self.moved(variances=variances)

    def scaled(self, factor: Array) -> "Iterate":
        """With each node's plain noise scaled, which changes no gain and so needs no new pass."""
        other = self.moved(variances=factor[:, None] * self.variances)
        factors = factor[self.subproblem.owners]
        blocks = [b.scaled(f) for b, f in zip(self.evaluation.blocks, factors, strict=True)]
        other.evaluation = Evaluation(blocks, self.evaluation.columns)
        if "detailed" in vars(self):
            pairs = zip(self.detailed, factors, strict=True)
            other.detailed = [replace(s, factor=f * s.factor) for s, f in pairs]
        return other

    def nudged(self, strength: float, hidden_share: float = 1, initial: float = 0) -> "Iterate":
        """Under the noise that makes the data drive the model.

        `initial` is the variance of unknown initial states, in spreads squared.
        """
        subproblem = self.subproblem
        scale = self.engine.scale
        spread, noise, time = subproblem.scales
        measured = subproblem.measured[: subproblem.n]
        q = strength * np.where(measured | ~measured.any(), 1, hidden_share) * scale**2 / time
        r = np.nan_to_num(np.clip(noise, *np.outer(NUDGED_NOISE, spread**2)), nan=1)
        doubt = initial * scale**2 * subproblem.starts(subproblem.free).any(axis=0)
        other = self.filtered(initial_variance=doubt, gaussian=True)
        other.variances = np.tile(np.concatenate([q, r]), (len(subproblem.nodes), 1))
        return other

    def in_own_noise(self) -> "Iterate":
        """With each variable's own family and formula, where nudging had put plain noise."""
        subproblem = self.subproblem
        if subproblem.noise.plain or not getattr(self.engine, "gaussian", False):
            return self
        first = np.nan_to_num(subproblem.variances.guess, nan=FIRST_RELATIVE)
        first = np.maximum(first, self.least_variances)[:, subproblem.n :]
        r = np.where(subproblem.noise.unitless, first, self.r)
        return self.with_noise(r=r).tuned(gaussian=False)

    @property
    def values(self) -> Array:
        """Of the coefficients."""
        return self.z[: len(self.subproblem.rows)]

    @property
    def q(self) -> Array:
        return self.variances[:, : self.subproblem.n]

    @property
    def r(self) -> Array:
        return self.variances[:, self.subproblem.n :]

    @lazy
    def noisy(self) -> bool:
        """Whether it has process noise; without, it is a trajectory."""
        return bool(self.q.any())

    @property
    def paths(self) -> list[Array] | None:
        """Those of multiple shooting."""
        return self.engine.paths if isinstance(self.engine, MultipleShooting) else None

    @lazy
    def exact(self) -> bool:
        """Whether it is a free run, whose likelihood needs no linearising."""
        return not (self.noisy or np.any(getattr(self.engine, "initial_variance", 0)) or self.paths)

    @lazy
    def least_variances(self) -> Array:
        """Those that the integration's precision can tell from none."""
        spread, _, time = self.subproblem.scales
        r = np.where(self.subproblem.noise.unitless, PRECISION, PRECISION * spread) ** 2
        q = (PRECISION * self.engine.scale) ** 2 / time
        return np.concatenate([q, np.where(np.isnan(r), 1, r)])

    @property
    def free_variances(self) -> Array:
        """Which are estimated. Process noise that is ruled out is, for as long as there is any."""
        subproblem = self.subproblem
        free = ~subproblem.variances.fixed
        free[:, : subproblem.n] |= subproblem.noise.deterministic
        free[:, subproblem.n :] &= subproblem.sampled
        return free & (self.variances > 0)

    @lazy
    def noise_parameters(self) -> Array:
        """The entries of z that set the filter's gains as the variances do, and move with those."""
        return self.subproblem.in_noise_alone & self.noisy

    @property
    def noise_shares(self) -> Array:
        """Of the measurement noise in each variable's variance; NaN for one not measured."""
        spread, noise, _ = self.subproblem.scales
        return np.where(self.subproblem.noise.unitless, noise, self.r) / spread**2

    @property
    def process_share(self) -> float:
        """The variance that process noise adds in a correlation time, in spreads squared."""
        return (self.q * self.subproblem.scales.correlation_time / self.engine.scale**2).max()

    @property
    def noise_ratio(self) -> float:
        return self.process_share / np.nanmin(self.noise_shares)

    @lazy
    def evaluation(self) -> Evaluation:
        return self.engine.evaluate(self)

    def failure(self, step_limit: float | None = None, **options: Any) -> Exception | None:
        """Evaluate it, within any limit on the integration steps per time; or say why not."""
        engine = replace(self.engine, step_limit=step_limit) if step_limit else self.engine
        outcome = self.subproblem.fallbacks.outcome(partial(engine.evaluate, self, **options))
        if isinstance(outcome, Exception):
            return outcome
        self.evaluation = outcome
        return None

    @lazy
    def detailed(self) -> list[Smoothed]:
        """The smoothed states with their errors."""
        return [*self.engine.smooth(self, errors=True)]

    def in_detail(self) -> "Iterate":
        """Itself, with one pass of the filter for both `evaluation` and `detailed`."""
        blocks = [smoothed.forecasts for smoothed in self.detailed]
        self.evaluation = Evaluation(blocks, self.subproblem.columns)
        return self

    def smoothed(self) -> list[Array]:
        return [s.x for s in self.engine.smooth(self)]

    @property
    def steps(self) -> float:
        return self.evaluation.steps

    @property
    def squares(self) -> float:
        return self.evaluation.squares

    @lazy
    def cost(self) -> float:
        """Minus twice the log of the likelihood times the priors, up to a constant."""
        return self.evaluation.deviance - self.subproblem.count * LOG_2PI + self.prior_cost

    @property
    def prior_cost(self) -> float:
        own = sum(prior.terms(self.z[j])[0] for j, prior in self.subproblem.priors.items())
        return own + self.restraint_cost

    @property
    def restraint_cost(self) -> float:
        restraint = self.subproblem.restraint
        return restraint.terms(self.z)[0] ** 2 if restraint else 0.0

    def with_priors(self, information: Matrix, score: Array) -> tuple[Matrix, Array]:
        """The information and score of the likelihood, to which those of the priors are added."""
        if restraint := self.subproblem.restraint:
            residual, slope = restraint.terms(self.z)
            piece = restraint.places, restraint.places, np.outer(slope, slope)
            information = information + arrow.summed(
                len(score), [piece], arrow.is_sparse(information)
            )
            score = score + np.bincount(restraint.places, residual * slope, len(score))
        if not self.subproblem.priors:
            return information, score
        pulls, curvatures = np.zeros((2, len(score)))
        for j, prior in self.subproblem.priors.items():
            _, pulls[j], curvatures[j] = prior.terms(self.z[j], score[j])
        return arrow.plus_diagonal(information, curvatures), score + pulls

    @lazy
    def likelihood_normal(self) -> tuple[Matrix, Array]:
        """The Gauss-Newton system (information, score) in z, at fixed gains."""
        return self.evaluation.normal_equations(len(self.z), self.subproblem.problem.runs_apart)

    @lazy
    def normal(self) -> tuple[Matrix, Array]:
        """Likewise, with the priors."""
        return self.with_priors(*self.likelihood_normal)

    def system(self, variance: float = 1) -> System:
        """For a choice among its links, if each innovation had this `variance`."""
        subproblem = self.subproblem
        information, score = self.normal
        layers = subproblem.problem.model._compiled.layers
        links = np.flatnonzero(subproblem.unknowns.kind == LINK).reshape(-1, layers)
        return System(self.z, information / variance, score / variance, subproblem.free, links)

    @lazy
    def typical(self) -> Array:
        """The size of a large step in each entry of z. It holds the guess, so it only steers."""
        guess = self.subproblem.coefficients.guess if self.guess is None else self.guess
        size = np.maximum(np.abs(self.values), LARGE_CHANGE * np.abs(guess))
        return self.over_z(size if guess.all() else np.where(guess, size, self.reach))

    @lazy
    def reach(self) -> Array:
        """By coefficient: its size, or if more the change that alone would double the squares."""
        change = np.sqrt(self.squares / self.normal[0].diagonal()[: len(self.values)])
        return np.maximum(np.abs(self.values), np.where(change < NO_EFFECT, change, 1))

    def over_z(self, sizes: Array) -> Array:
        """The coefficients' `sizes`, followed by those of the initial states."""
        return np.concatenate([sizes, *[self.engine.scale] * len(self.subproblem.segments)])

    @lazy
    def pressed(self) -> Array:
        """Which entries of z lie on a bound that the data would have them pass."""
        information, score = self.normal
        bound = np.where(score > 0, *self.subproblem.unknowns.bounds.T[::-1])
        return (self.z == bound) & (score**2 > ON_BOUND**2 * information.diagonal())

    @lazy
    def _root(self) -> Matrix:
        """Of the covariance of z, without the directions that have no information."""
        information = self.normal[0]
        unit = (self.subproblem.free & ~self.pressed) / np.sqrt(information.diagonal() + TINY)
        curvature, axes = arrow.diagonalised(arrow.scaled(information, unit))
        seen = curvature > ROUGH_RESOLUTION
        return arrow.over_columns(arrow.by_rows(unit, axes[:, seen]), np.sqrt(curvature[seen]))

    def leverage(self, evaluation: Evaluation) -> Array:
        """The variance that the unknowns give each forecast, over that of its sample."""
        pairs = zip(evaluation.blocks, evaluation.columns, strict=True)
        return np.concatenate(
            [block.leverage(arrow.rows_of(self._root, at)) for block, at in pairs]
        )

    def whitened_jacobian(self, places: Array) -> Array:
        """Of these samples' forecasts, in units of their noise and of independent unknowns."""
        evaluation = self.evaluation
        edges = np.cumsum([0, *(len(block.v) for block in evaluation.blocks)])
        which = np.searchsorted(edges, places, "right") - 1
        touched = np.unique(which)
        columns = np.unique(np.concatenate([evaluation.columns[k] for k in touched]))
        root = arrow.narrow(self._root, columns)
        rows = []
        for k in touched:
            own = evaluation.blocks[k].rows(places[which == k] - edges[k])
            rows.append(own @ root[np.searchsorted(columns, evaluation.columns[k])])
        return np.concatenate(rows) * np.sqrt(evaluation.term("information")[places, None])

    def spectrum(self, sizes: Array) -> tuple[Array, Matrix]:
        """The curvatures in the free entries of z, in units of its `sizes`; and their axes.

        They are those of the information under a prior of that width.
        """
        free = self.subproblem.free
        size = self.over_z(sizes)[free]
        information = arrow.scaled(self.normal[0][free][:, free], size)
        curvature, axes = arrow.under_unit_prior(information)
        directions = arrow.spread(np.flatnonzero(free), len(free), arrow.by_rows(size, axes))
        return curvature, directions

    def restricted_cost(self, sizes: Array) -> float:
        """With z integrated out. Only those with the same `sizes` of the coefficients compare."""
        return self.cost + np.log(self.spectrum(sizes)[0]).sum()
