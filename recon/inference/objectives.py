"""The filter's likelihood as the optimiser sees it: at fixed noise, or with its levels too."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..util.checks import Array
from .likelihood import Iterate
from .optimiser import Quadratic, Stop, minimise
from .symmetry import gauge

NEAR_ZERO = 0.03  # of a guess, whose sign holds until the data has pushed the value this close
SEEN = 100  # in deviance: what a tiny first state must be worth, for its sign to hold
STIFFER, SPARE_STEPS = 10, 20  # a trial gives up at so many times the integration steps, plus these
LEVEL_STEP = 100  # the factor by which one step may change a noise level
FORGOTTEN = 1000  # samples, over which process noise makes the gains forget the initial state
Move = tuple[Iterate, Callable[[], float]]


class Transform:
    """Coordinates around an iterate, in units of a large change; geometric where a sign holds."""

    def __init__(self, iterate: Iterate, keep_signs: bool = True) -> None:
        table, count, self.z = iterate.part.unknowns, len(iterate.values), iterate.z
        self.low, self.high = bounds = table.bounds.T.copy()
        signed = (self.low == 0) | (self.high == 0)
        for j, prior in iterate.part.priors.items():
            if prior.kind == "laplace":  # a step ends at the kink, and leaves it only downhill
                side = self.z[j] - prior.loc or iterate.normal[1][j]
                self.low[j] = max(self.low[j], prior.loc) if side >= 0 else self.low[j]
                self.high[j] = min(self.high[j], prior.loc) if side <= 0 else self.high[j]
        guess = table.guess if iterate.guess is None else np.r_[iterate.guess, table.guess[count:]]
        signed[:count] |= keep_signs & (iterate.values / guess[:count] > NEAR_ZERO)
        if not iterate.paths and not iterate.q.any():  # growth from a seed depends on its logarithm
            seeds = np.abs(self.z) < NEAR_ZERO * iterate.typical
            signed[count:] |= (seeds & (self.z**2 * iterate.normal[0].diagonal() > SEEN))[count:]
        self.geometric = signed & (self.z != 0) & (guess != 0)
        self.unit, ends = np.where(self.geometric, self.z, iterate.typical), bounds
        self.bounded = np.isfinite(bounds).any()
        if self.bounded:
            ends = (bounds - self.z) / self.unit
            ends = np.sort(np.where(self.geometric, np.log(np.maximum(1 + ends, 0)), ends), axis=0)
        self.limits = np.where(table.fixed, 0, ends)
        # Rescaling hidden states under fixed process noise would only change that noise by stealth.
        if iterate.q.any() and not (np.isfinite(bounds) & (bounds != 0)).any():
            self.limits[:, gauge(iterate)] = 0

    def at(self, step: Array) -> Array:
        z = self.z + self.unit * np.where(self.geometric, np.expm1(step), step)
        if self.bounded:  # a step to a bound ends exactly on it
            z = np.where(
                (step != 0) & (step == self.limits).any(axis=0),
                np.where(z < self.z, self.low, self.high),
                z,
            )
        return np.minimum(np.maximum(z, self.low), self.high)


def _tried(old: Iterate, gain: Callable[[Iterate], float], **changes: Array) -> Move:
    """A trial, whose test gives up if the model has turned much stiffer."""
    trial = old.moved(**changes)

    def measure() -> float:
        limit = min(STIFFER * old.steps + SPARE_STEPS, max(old.tuning.affordable, 1.1 * old.steps))
        trial.passes = trial.within(limit)
        if (gained := gain(trial)) > 0 and len(trial.normal):
            trial.part.report(trial)
        return gained

    return trial, measure


def least_squares(iterate: Iterate, keep_signs: bool = True) -> Quadratic:
    """The deviance at fixed gains and noise levels: under plain noise, the squared innovations."""
    transform, part, squares = Transform(iterate, keep_signs), iterate.part, iterate.squares

    def gain(trial: Iterate) -> float:
        pairs = zip(trial.passes, iterate.passes, strict=True)
        return sum(old.gain(new) for new, old in pairs) + iterate.prior_cost - trial.prior_cost

    def move(step: Array, share: float) -> Move:
        return _tried(iterate, gain, z=transform.at(share * step))

    variance = min(1, squares / part.count)
    return Quadratic(*iterate.normal, transform.unit, transform.limits, move, squares, variance)


def descend(iterate: Iterate, stop: Stop, keep_signs: bool = True) -> Iterate:
    """The iterate with better unknowns, at the same noise."""
    return minimise(partial(least_squares, keep_signs=keep_signs), iterate, stop).iterate


def restricted_likelihood(
    iterate: Iterate, exact: bool, levels: bool = True, ties: Array | None = None
) -> Quadratic:
    """In z and, if wanted, the free noise `levels`, for Fisher scoring.

    `ties`, over (level, group), marks levels that move only together; by default each is alone.
    Without `exact`, z is taken to be at its best already, and only follows the noise.
    """
    size, transform = len(iterate.z), Transform(iterate)
    if ties is None:
        ties = np.eye(len(iterate.levels), dtype=bool)[
            :, iterate.free_levels[: None if levels else 0]
        ]
    information, score, slope = _fisher(iterate, free := ties.T, exact)
    score[:size] *= exact
    room = np.where(free, iterate.least_levels / iterate.levels, 0).max(axis=1, initial=0)
    lowest = np.clip(room, 1 / LEVEL_STEP, 1) - 1
    unit = np.concatenate([transform.unit, np.full(len(free), LEVEL_STEP)])
    limits = np.hstack([transform.limits, [lowest / LEVEL_STEP, np.ones(len(free))]])

    def move(step: Array, share: float) -> Move:
        change = share * np.log1p(LEVEL_STEP * step[size:])
        noise = iterate.levels * np.exp(change @ free)
        before, z = iterate.cost - slope @ change, transform.at(share * step[:size])
        return _tried(iterate, lambda trial: before - trial.cost, z=z, levels=noise)

    return Quadratic(information, score, unit, limits, move, iterate.squares, 1, turn=False)


def _fisher(iterate: Iterate, free: Array, exact: bool) -> tuple[Array, Array, Array]:
    """Information and score in z and the `free` groups of log levels; the determinant's slope.

    Differences of whole passes give the columns of the noise, and if `exact` those of z too:
    unlike the filter's own Jacobian, they include the change in the gains.
    """
    part, size, typical = iterate.part, len(iterate.z), iterate.typical
    brief = part.count < FORGOTTEN * len(part.segments) or not iterate.q.any()
    varied = exact & ((np.arange(size) < len(iterate.values)) | brief)
    information, score = np.zeros((size + len(free),) * 2), np.zeros(size + len(free))
    information[:size, :size] = iterate.normal[0] * np.outer(~varied, ~varied)
    score[:size] = iterate.normal[1] * ~varied
    columns: list[list] = [[] for _ in part.segments]
    slope, before = np.zeros(len(free)), iterate.log_determinant(typical) if len(free) else 0

    def add(j: int, change: float, passes: list) -> None:
        for found, new, old in zip(columns, passes, iterate.passes, strict=True):
            if new is not None:
                stretch = (new.terms.dispersion / old.terms.dispersion - 1) / change
                found.append((j, (old.v - new.v) / change, stretch))

    small = np.minimum(1e-6 * typical, 1e-3 / np.sqrt(iterate.normal[0].diagonal() + 1e-300))
    for j in np.flatnonzero(part.free & varied).tolist():
        z = iterate.z.copy()
        inwards = 1 if z[j] + small[j] < part.unknowns.bounds[j, 1] else -1
        z[j] += inwards * max(small[j], 1e-13 * abs(z[j]))
        passes = [
            segment.filter(*arguments, jacobian=False) if j in at else None
            for (segment, arguments), at in zip(iterate.each(z), part.columns, strict=True)
        ]
        add(j, z[j] - iterate.z[j], passes)
    for k, level in enumerate(free):
        other = iterate.with_levels(iterate.levels * (1 + 1e-5 * level))
        add(size + k, 1e-5, other.passes)
        slope[k] = (other.log_determinant(typical) - before) / 1e-5
    for found, out, at in zip(columns, iterate.passes, part.columns, strict=True):
        if found:
            where, shift, stretch = map(np.array, zip(*found, strict=True))
            terms, others = out.terms, at[~varied[at]]
            weighted = shift * terms.information
            mixed = (weighted @ out.jacobian)[:, ~varied[at]]
            block = weighted @ shift.T + stretch * terms.dispersion_information @ stretch.T
            np.add.at(information, (where[:, None], where), block)
            np.add.at(information, (where[:, None], others), mixed)
            np.add.at(information, (others[:, None], where), mixed.T)
            np.add.at(score, where, weighted @ terms.working + stretch @ terms.dispersion_score)
    iterate.add_priors(information, score, varied)
    score[size:] -= slope / 2
    return information, score, slope
