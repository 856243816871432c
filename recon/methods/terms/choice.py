"""One set of terms, fitted. Absent terms are held at zero, so all sets share one compiled model."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...inference import selection
from ...inference.innovations import Innovations
from ...inference.likelihood import WEAK_NUDGING, Iterate
from ...inference.objectives import NOISE_STEP, descend
from ...inference.optimiser import ROUGH, Stop
from ...inference.settings import ABSENT
from ...problem.problem import Problem
from ...util.checks import Array
from ...util.lazy import lazy
from ..default.maximise import FEW_TURNS, PATH_STEPS, SETTLED, alternate, relinearised

REFIT = Stop(12, deviance=0.5)


def holding(iterate: Iterate, absent: Array, z: Array) -> Iterate:
    """With the coefficients in these rows of the problem at zero, and all others free."""
    subproblem = iterate.subproblem
    subproblem = replace(subproblem, table=subproblem.problem.unknowns.hold(absent, 0))
    z = np.clip(z, *subproblem.unknowns.bounds.T)
    z[: len(subproblem.rows)][np.isin(subproblem.rows, absent)] = 0
    return iterate.moved(subproblem=subproblem, z=z)


def _directly(iterate: Iterate) -> tuple[float, Iterate]:
    if iterate.paths:
        iterate = relinearised(iterate, PATH_STEPS, SETTLED**2)[0]
    else:
        iterate = descend(iterate, REFIT, keep_signs=False)
    return iterate.cost, iterate


def _led_by_the_data(iterate: Iterate) -> tuple[float, Iterate]:
    led = iterate.with_noise(np.maximum(iterate.nudged(WEAK_NUDGING).q, NOISE_STEP * iterate.q))
    return _directly(iterate.moved(z=descend(led, ROUGH, keep_signs=False).z))


def _refitted(iterate: Iterate, hoped: float) -> Iterate | None:
    """If it falls short of the cost `hoped` for, the data leads it first."""
    ways = [_directly] if iterate.paths else [_directly, _led_by_the_data]
    best = None
    for cost, other in iterate.subproblem.fallbacks.survivors(lambda way: way(iterate), ways):
        best = other if cost < (best.cost if best else np.inf) else best
        if cost < hoped:
            break
    return best


@dataclass(eq=False)
class Choice:
    """Nodes have coefficients of their own, but one set of terms."""

    iterates: list[Iterate]  # by group of nodes
    rows: Array  # of the coefficients in the problem's table, over (term, node)
    kept: Array  # by term

    @lazy
    def cost(self) -> float:
        return sum(iterate.cost for iterate in self.iterates)

    @lazy
    def squares(self) -> float:
        return sum(iterate.squares + iterate.prior_cost for iterate in self.iterates)

    @lazy
    def innovations(self) -> list[Innovations]:
        return [Innovations(iterate) for iterate in self.iterates]

    @lazy
    def variance(self) -> float:
        """The cost of one independent innovation."""
        spare = sum(it.subproblem.count - it.subproblem.free.sum() for it in self.iterates)
        lag = float(np.median([seen.correlation_lag for seen in self.innovations]))
        return max(self.squares / max(spare, 1), 1) * lag

    @lazy
    def systems(self) -> list[selection.System]:
        found = []
        for iterate in self.iterates:
            subproblem, (information, score) = iterate.subproblem, iterate.normal
            own = self.rows[:, np.isin(self.rows[0], subproblem.rows)]
            places = np.searchsorted(subproblem.rows, own)
            free = subproblem.free.copy()
            free[places] = True
            found.append(selection.System(iterate.z, information, score, free, places))
        return found

    @lazy
    def coefficients(self) -> int:
        """Of each term."""
        return sum(system.candidates.shape[1] for system in self.systems)

    def foreseen(self, kept: Array) -> list[selection.Selected]:
        """The fit of another set, as far as linear algebra tells it."""
        return [selection.solve(system, ~kept) for system in self.systems]

    def worth(self, kept: Array | None = None) -> Array:
        """By term: the cost that it saves beside those that are `kept`, likewise."""
        foreseen = self.foreseen(self.kept if kept is None else kept)
        return np.sum([found.squares for found in foreseen], axis=0)

    def price(self, chance: float, terms: int = 1) -> float:
        """What so many `terms` that are not there save only with this `chance`."""
        return self.variance * scipy.special.chdtri(terms * self.coefficients, chance)

    def with_iterates(self, iterates: list[Iterate]) -> "Choice":
        return Choice(iterates, self.rows, self.kept)

    def changed(self, kept: Array, loss: float) -> "Choice | None":
        """Another set, if it can be fitted. It is hoped to cost under `loss` more."""
        iterates, absent = [], self.rows[~kept].ravel()
        for iterate, found in zip(self.iterates, self.foreseen(kept), strict=True):
            iterate.subproblem.report(None)
            trials = {}
            for z in (found.values, iterate.z):  # the foreseen step may overshoot
                trial = holding(iterate, absent, z)
                if not trial.failure(iterate.engine.affordable):
                    trials[trial] = trial.cost
                    if trial.cost < iterate.cost + max(loss, 0):
                        break
            best = min(trials, key=trials.__getitem__, default=None)
            if not (refitted := best and _refitted(best, iterate.cost + loss)):
                return None
            iterates.append(refitted)
        return Choice(iterates, self.rows, kept)


def with_own_noise(choice: Choice) -> Choice:
    found = [alternate(iterate, FEW_TURNS) for iterate in choice.iterates]
    return choice.with_iterates(found)


def loosened(choice: Choice) -> Choice:
    """With enough process noise to follow the data while the terms change."""
    found = []
    for iterate in choice.iterates:
        q = np.maximum(iterate.q, iterate.nudged(WEAK_NUDGING / NOISE_STEP).q)
        found.append(iterate.with_noise(q))
    loose = choice.with_iterates(found)
    return loose.changed(choice.kept, np.inf) or choice


def unresolved(choice: Choice) -> Array:
    """The terms whose error, with all present, is comparable to a real one."""
    wide = []
    for system, found in zip(choice.systems, choice.foreseen(choice.kept | True), strict=True):
        effect = np.sqrt(system.information.diagonal()[at := system.candidates])
        real = np.abs(system.z) * np.sqrt(system.information.diagonal())
        real = real[at[choice.kept] if choice.kept.any() else slice(len(choice.iterates[0].values))]
        size = np.median(real[real > 0]) if real.any() else np.inf
        wide.append(np.sqrt(choice.variance * found.variance[at]) * effect > ABSENT * size)
    return np.median(np.hstack(wide), axis=1) == 1


def estimates(problem: Problem, choice: Choice) -> tuple[Array, Array, Array]:
    """The coefficients, their variances and the first states, with NaN where it has none."""
    values, variance = np.full((2, len(problem.coefficients)), np.nan)
    states = np.full(problem.index.initial.shape, np.nan)
    for iterate, found in zip(choice.iterates, choice.foreseen(choice.kept), strict=True):
        subproblem, size = iterate.subproblem, len(iterate.values)
        values[subproblem.rows] = np.where(subproblem.free, iterate.z, found.values)[:size]
        variance[subproblem.rows] = choice.variance * found.variance[:size]
        for segment, x in zip(subproblem.segments, subproblem.starts(iterate.z), strict=True):
            if not segment.continues:
                states[segment.experiment, segment.node] = x
    return values, variance, states
