"""An iterate's cost as the optimiser sees it: at fixed gains, or restricted and with its noise."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..problem.forecasts import Forecasts
from ..util.checks import TINY, Array
from . import arrow
from .likelihood import Iterate
from .optimiser import Quadratic, Stop, minimise
from .symmetry import gauge

NEAR_ZERO = 0.03  # of a guess, whose sign holds until the data has pushed the value this close
SEEN = 100  # in deviance: what a tiny first state must be worth, for its sign to hold
STIFFER = 10  # a trial gives up at so many times the integration steps
SPARE_STEPS = 20  # and so many more, per time
NOISE_STEP = 100  # the factor by which one step may change a noise variance
NOISE_DIFFERENCE = 1e-5  # the share by which one is changed, for a derivative
FORGOTTEN = 1000  # samples, over which process noise makes the gains forget the initial state
Move = tuple[Iterate, Callable[[], float]]


def step_limit(near: Iterate) -> float:
    """The integration steps per time at which a trial `near` an iterate gives up."""
    return STIFFER * near.steps + SPARE_STEPS


class Coordinates:
    """Around an iterate, in units of a large change; geometric where a sign holds."""

    def __init__(self, iterate: Iterate, keep_signs: bool = True) -> None:
        table = iterate.subproblem.unknowns
        count = len(iterate.values)
        self.z = z = iterate.z
        self.low, self.high = bounds = table.bounds.T.copy()
        signed = (self.low == 0) | (self.high == 0)
        for j, prior in iterate.subproblem.priors.items():
            if prior.kind == "laplace":  # a step ends at the kink, and leaves it only downhill
                side = z[j] - prior.loc or iterate.normal[1][j]
                self.low[j] = max(self.low[j], prior.loc) if side >= 0 else self.low[j]
                self.high[j] = min(self.high[j], prior.loc) if side <= 0 else self.high[j]
        guess = table.guess if iterate.guess is None else np.r_[iterate.guess, table.guess[count:]]
        signed[:count] |= keep_signs & (iterate.values / guess[:count] > NEAR_ZERO)
        if iterate.exact:  # growth from a seed depends on its logarithm
            seeds = np.abs(z) < NEAR_ZERO * iterate.typical
            signed[count:] |= (seeds & (z**2 * iterate.normal[0].diagonal() > SEEN))[count:]
        self.geometric = signed & (z != 0) & (guess != 0)
        self.unit = np.where(self.geometric, z, iterate.typical)
        self.bounded = np.isfinite(bounds).any()
        ends = bounds
        if self.bounded:
            ends = (bounds - z) / self.unit
            ends = np.sort(np.where(self.geometric, np.log(np.maximum(1 + ends, 0)), ends), axis=0)
        self.limits = np.where(table.fixed, 0, ends)
        # Rescaling hidden states under fixed process noise would only change that noise by stealth.
        if iterate.noisy and not (np.isfinite(bounds) & (bounds != 0)).any():
            self.limits[:, gauge(iterate)] = 0

    def at(self, step: Array) -> Array:
        z = self.z + self.unit * np.where(self.geometric, np.expm1(step), step)
        if self.bounded:  # a step to a bound ends exactly on it
            arrived = (step != 0) & (step == self.limits).any(axis=0)
            z = np.where(arrived, np.where(z < self.z, self.low, self.high), z)
        return np.minimum(np.maximum(z, self.low), self.high)


def _tried(old: Iterate, gain: Callable[[Iterate], float], **changes: Array) -> Move:
    """A trial, whose test gives up if the model has turned much stiffer."""
    trial = old.moved(**changes)

    def measure() -> float:
        limit = min(step_limit(old), max(old.engine.affordable, 1.1 * old.steps))
        if failure := trial.failure(limit):
            raise failure
        if (gained := gain(trial)) > 0 and len(trial.normal):
            trial.subproblem.report(trial)
        return gained

    return trial, measure


def least_squares(iterate: Iterate, keep_signs: bool = True) -> Quadratic:
    """The cost at fixed gains and noise: under plain noise, the squared innovations."""
    around = Coordinates(iterate, keep_signs)

    def gain(trial: Iterate) -> float:
        pairs = zip(trial.evaluation.blocks, iterate.evaluation.blocks, strict=True)
        return sum(old.gain(new) for new, old in pairs) + iterate.prior_cost - trial.prior_cost

    def move(step: Array, share: float) -> Move:
        return _tried(iterate, gain, z=around.at(share * step))

    variance = min(1, iterate.squares / iterate.subproblem.count)
    limits = np.where(iterate.noise_parameters, 0, around.limits)
    return Quadratic(*iterate.normal, around.unit, limits, move, iterate.squares, variance)


def descend(iterate: Iterate, stop: Stop, keep_signs: bool = True) -> Iterate:
    """The iterate with better unknowns, at the same noise."""
    return minimise(partial(least_squares, keep_signs=keep_signs), iterate, stop).iterate


def untied(iterate: Iterate) -> Array:
    """The `ties` under which each free noise variance moves alone."""
    places = np.flatnonzero(iterate.free_variances)
    return places[:, None] == np.arange(iterate.variances.size)


def restricted_likelihood(iterate: Iterate, exact: bool, ties: Array | None = None) -> Quadratic:
    """In z and the logarithms of the noise variances, for Fisher scoring.

    Each row of `ties` marks variances that move together; those that no row marks are held.
    Without `exact`, z is taken to be at its best already, and only follows the noise.
    """
    size = len(iterate.z)
    around = Coordinates(iterate)
    ties = untied(iterate) if ties is None else ties
    information, score, slope = _fisher(iterate, ties, exact)
    score[:size] *= exact | iterate.noise_parameters
    floors = (iterate.least_variances / iterate.variances).ravel()
    lowest = np.clip(np.where(ties, floors, 0).max(axis=1, initial=0), 1 / NOISE_STEP, 1) - 1
    unit = np.concatenate([around.unit, np.full(len(ties), NOISE_STEP)])
    limits = np.hstack([around.limits, [lowest / NOISE_STEP, np.ones(len(ties))]])

    def move(step: Array, share: float) -> Move:
        change = share * np.log1p(NOISE_STEP * step[size:])
        variances = iterate.variances * np.exp(change @ ties).reshape(iterate.variances.shape)
        z = around.at(share * step[:size])
        before = iterate.cost - slope @ np.concatenate([z - iterate.z, change])
        return _tried(iterate, lambda trial: before - trial.cost, z=z, variances=variances)

    return Quadratic(information, score, unit, limits, move, iterate.squares, 1, turn=False)


def _neighbours(iterate: Iterate, varied: Array, ties: Array) -> Iterator[tuple]:
    """For the `varied` entries of z and then the `ties`: its place, a small change, the result."""
    subproblem = iterate.subproblem
    errors = (iterate.normal[0].diagonal() + TINY) ** -0.5
    small = np.minimum(1e-6 * iterate.typical, 1e-3 * errors)
    for j in np.flatnonzero(subproblem.free & varied).tolist():
        z = iterate.z.copy()
        inwards = 1 if z[j] + small[j] < subproblem.unknowns.bounds[j, 1] else -1
        z[j] += inwards * max(small[j], 1e-13 * abs(z[j]))
        yield j, z[j] - iterate.z[j], iterate.moved(z=z)
    for j, tie in enumerate(ties.reshape(-1, *iterate.variances.shape), len(iterate.z)):
        variances = iterate.variances * (1 + NOISE_DIFFERENCE * tie)
        yield j, NOISE_DIFFERENCE, iterate.moved(variances=variances)


class _Difference(NamedTuple):
    """What a small `change` in one unknown does to a block. It has no more digits than singles."""

    place: int
    change: float
    shift: Array  # of the forecasts, in their standard deviations
    stretch: Array  # of the logarithms of their dispersions

    @classmethod
    def of(cls, place: int, change: float, old: Forecasts, new: Forecasts) -> "_Difference":
        shift = ((old.v - new.v) * old.whitening).astype(np.float32)
        stretch = (new.terms.dispersion / old.terms.dispersion - 1).astype(np.float32)
        return cls(place, change, shift, stretch)


def _sums(block: Forecasts, differences: list[_Difference]) -> Array:
    """Their information with the block's columns, and with each other; and last their score."""
    _, changes, shifts, stretches = zip(*differences, strict=True)
    terms = block.terms
    width = block.kept.shape[1]
    weight = np.broadcast_to(terms.dispersion_information, block.v.shape)
    working, score = terms.working, terms.dispersion_score
    sums = np.zeros((len(changes), width + len(changes) + 1))
    for rows, slopes in block.windows():
        shift = np.array([own[rows] for own in shifts], float)
        stretch = np.array([own[rows] for own in stretches], float)
        weighted = shift * block.whitening[rows]
        sums[:, :width] += weighted @ slopes[:, :width]
        sums[:, width:-1] += shift @ shift.T + stretch * weight[rows] @ stretch.T
        sums[:, -1] += weighted @ working[rows] + stretch @ score[rows]
    sums[:, width:-1] /= changes
    return sums / np.array(changes)[:, None]


def _differences(iterate: Iterate, varied: Array, ties: Array) -> tuple[list[list], Array]:
    """By block, a `_Difference` for each unknown.

    Also the slopes of the information's log determinant, in those that belong to the noise.
    """
    subproblem = iterate.subproblem
    blocks = iterate.evaluation.blocks
    columns = iterate.evaluation.columns
    of_noise = np.concatenate([iterate.noise_parameters, np.ones(len(ties), bool)])
    roots = []
    if of_noise.any():
        curvature, directions = iterate.spectrum(iterate.reach)
        root = arrow.over_columns(directions, np.sqrt(curvature))
        roots = [(arrow.narrow if len(columns) > 1 else arrow.rows_of)(root, at) for at in columns]
    before = [old.total_leverage(root) for old, root in zip(blocks, roots, strict=False)]
    channels = iterate.evaluation.split(subproblem.samples.channel) if iterate.exact else []
    found: list[list] = [[] for _ in blocks]
    slope = np.zeros(len(of_noise))
    readers = defaultdict(list)  # by place in z: the blocks that depend on it
    for k, at in enumerate(columns):
        for j in set(at.tolist()):
            readers[j].append(k)
    for j, change, other in _neighbours(iterate, varied, ties):
        changed = (other.variances != iterate.variances).any(axis=1)
        noisier = changed[subproblem.owners[: len(blocks)]] if changed.any() else ()
        for k in readers[j] or np.flatnonzero(noisier).tolist():
            old, node = blocks[k], subproblem.owners[k]
            if changed[node] and iterate.exact:  # a free run does not depend on the samples' noise
                new = old.scaled((other.r[node] / iterate.r[node])[channels[k]])
            else:
                new = iterate.engine.forecast(other, k, of_noise[j])
            found[k].append(_Difference.of(j, change, old, new))
            if of_noise[j]:
                slope[j] += (new.total_leverage(roots[k]) - before[k]) / change
    return found, slope


def _fisher(iterate: Iterate, ties: Array, exact: bool) -> tuple[arrow.Matrix, Array, Array]:
    """The information and the score in z and the `ties`; and the log determinant's slope.

    Differences of whole passes give the columns of the noise, and if `exact` those of z too:
    unlike an engine's own Jacobian, they include the change in the filter's gains.
    """
    subproblem = iterate.subproblem
    evaluation = iterate.evaluation
    size = len(iterate.z)
    brief = subproblem.count < FORGOTTEN * len(subproblem.segments) or not iterate.noisy
    varied = exact & ((np.arange(size) < len(iterate.values)) | brief) | iterate.noise_parameters
    pieces = []
    found, slope = _differences(iterate, varied, ties)
    score = -slope / 2
    score[:size] += iterate.likelihood_normal[1] * ~varied
    for own, block, at in zip(found, evaluation.blocks, evaluation.columns, strict=True):
        if own:
            where = np.array([difference.place for difference in own])
            sums = _sums(block, own)
            others = at[~varied[at]]
            mixed = sums[:, : len(at)][:, ~varied[at]]
            among = sums[:, -1 - len(own) : -1]
            pieces += [(where, where, among), (where, others, mixed), (others, where, mixed.T)]
            np.add.at(score, where, sums[:, -1])
    unvaried = arrow.scaled(iterate.likelihood_normal[0], 1.0 * ~varied)
    information = arrow.embedded(unvaried, np.arange(size), len(score))
    information = information + arrow.summed(len(score), pieces, arrow.is_sparse(information))
    return *iterate.with_priors(information, score), slope
