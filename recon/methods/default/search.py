"""Starts are tried until the evidence is good: first from the guesses, then drawn far and wide.

One start is enough if, on ample data, coloured noise would save nothing and no parameter has lost
its effect. With weaker evidence up to six must agree. The second takes the sizes at which each term
moves its state as fast as the data moves. Sobol draws follow, around those sizes, the guesses and
the best so far. A short table that swings gets those sizes at 18 frequencies, up to that of its
median gap. Budgets count integration steps and not seconds, so a fit repeats exactly.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from operator import itemgetter
from threading import Event
from typing import Any

import numpy as np

from ...inference.estimate import Starts
from ...inference.likelihood import WEAK_NUDGING, Iterate
from ...inference.objectives import NOISE_STEP, descend
from ...inference.optimiser import ROUGH, Stop
from ...problem import views
from ...problem.subproblem import Subproblem
from ...util.checks import TINY, Array
from ...util.lazy import lazy
from ...util.parallel import each
from .candidates import BRIEF, SHORT, Candidate, Outcome, fit_both, lower
from .draws import by_frequency, drawn, natural_values, swings
from .maximise import FEW_TURNS, alternate, on_joined, single_shooting
from .start import PLANS, SHOOTING, Plan, first_iterate, plans, rescaled, settled

# Of each round's draws, all take a few steps, the best few go on to a start, and fewer to a fit.
DRAWN = 18
PURSUED = 9
FINISHED = 3
GLIMPSE = Stop(5, share=0.01)
MOST_ROUNDS = 12
SCANS = 2  # rounds that step through the frequencies: by shooting, and then nudged
CLOSE_FIT = 0.98  # of the variance: a wrong frequency seldom explains so much
DRAWN_HEAD = 0.15  # of the search's data: enough to tell a poor draw, and short enough to cross
SEARCH_BUDGET = 3.5e7  # integration steps after which no round begins: some twenty seconds
HOPELESS = 0.1  # the share of it that is spent before a model is called wrong
THREADED = 1000  # integration steps of a pass, below which threads only queue for the interpreter
SAME_OPTIMUM = 3, 0.002  # in deviance; the latter per sample, as rough fits differ


def _fitted(start: Iterate, how: Plan, joined: Subproblem | None, known: Outcome | None) -> Outcome:
    start = rescaled(start).nudged(how.nudging)
    subproblem = start.subproblem
    noisy = start if how.nudging else start.nudged(WEAK_NUDGING)
    if joined is None or subproblem.noise.stochastic:
        return fit_both(noisy, joined)
    direct = None
    if not how.nudging:
        direct = alternate(on_joined(start, joined))
    elif subproblem.count < SHORT:
        direct = single_shooting(start.in_own_noise(), joined)
    if direct is None:
        return fit_both(noisy, joined)
    trajectory = Candidate(direct)
    settled_on = known.noisy if known and known.noisy is known.trajectory else None
    if (settled_on and lower(trajectory, settled_on) is trajectory) or trajectory.leaves_nothing:
        return Outcome(trajectory, trajectory)
    if how.nudging:
        outcome = fit_both(noisy, joined)
        return Outcome(outcome.noisy, lower(outcome.trajectory, trajectory))
    if known is not None and lower(known.trajectory, trajectory) is not trajectory:
        return Outcome(known.noisy, trajectory)
    return Outcome(Candidate(alternate(noisy)), trajectory)


def _promise(iterate: Iterate) -> float:
    """Its cost, were all its noise levels scaled to suit it."""
    count = iterate.subproblem.count
    squares = iterate.squares
    return iterate.cost - squares + count * np.log(squares / count + TINY)


@dataclass
class _Search:
    subproblem: Subproblem
    joined: Subproblem | None
    outcome: Outcome | None = None
    finished: list[list[Candidate]] = field(default_factory=list)  # by start
    tried: int = 0
    failure: Exception = field(default_factory=ArithmeticError)
    copies: list[Subproblem] = field(default_factory=list)
    stop: Event = field(default_factory=Event)
    allowance: float = np.inf  # of work, for any start after the first

    @lazy
    def natural(self) -> Array:
        return natural_values(self.subproblem)

    @property
    def short(self) -> bool:
        return self.subproblem.count < SHORT

    @lazy
    def aliased(self) -> bool:
        """Whether the samples are so few, and swing so, that other frequencies may suit them."""
        return self.short and swings(self.subproblem)

    @lazy
    def head(self) -> Subproblem:
        return views.shortened(self.subproblem, DRAWN_HEAD * max(1, len(self.natural) / 5))

    def _own(self, subproblem: Subproblem, quiet: bool) -> Subproblem:
        """A copy, so that what one start learns of stiffness cannot reach another."""
        own = copy(subproblem)
        own.segments = [segment.fresh() for segment in subproblem.segments]
        own.report = partial(self._notice, own, quiet)
        self.copies.append(own)
        return own

    def _notice(self, own: Subproblem, quiet: bool, iterate: Iterate) -> None:
        """After each step. A start that has strayed into stiffness must not outlast the search."""
        if self.stop.is_set():
            raise KeyboardInterrupt
        if not quiet:
            self.subproblem.report(iterate)
        if own.work > self.allowance:
            raise ArithmeticError("the start took too long")

    def _finish(self, start: Iterate, how: Plan, quiet: bool) -> Outcome:
        joined = self.joined and self._own(self.joined, quiet)
        joined = start.subproblem if self.joined is self.subproblem else joined
        return _fitted(start, how, joined, self.outcome)

    def _all(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """The results of those that do not fail, in order."""
        guarded = partial(self.subproblem.fallbacks.outcome, work)
        long = sum(len(segment.times) for segment in self.subproblem.segments) >= THREADED
        latest = self.finished[-1] if self.finished else []
        long |= any(c.iterate.steps * c.iterate.subproblem.count >= THREADED for c in latest)
        results = []
        for result in each(guarded, items, self.stop) if long else map(guarded, items):
            if isinstance(result, Exception):
                self.failure = result if self.tried <= 1 else self.failure  # that of the guesses
            else:
                results.append(result)
            self.subproblem.report(None)
        return results

    def _keep(self, new: Outcome) -> Outcome:
        old = self.outcome or new
        noisy = lower(old.noisy, new.noisy) or new.noisy
        merged = Outcome(noisy, lower(old.trajectory, new.trajectory))
        _ = merged.best.confirmations  # whose passes may fail
        fresh = new.noisy if self.outcome is None or new.noisy is not old.noisy else None
        self.finished.append([candidate for candidate in (new.trajectory, fresh) if candidate])
        self.outcome = merged
        return merged

    def one(self, how: Plan, values: Array | None = None) -> None:
        """A whole fit from these values, or from the guesses."""

        def work(rng: np.random.Generator) -> Outcome:
            start = settled(first_iterate(self._own(self.subproblem, False), how, rng, values), how)
            return self._keep(self._finish(start, how, False))

        self.tried += 1
        self._all(work, [np.random.default_rng(self.tried - 1)])

    def draws(self, size: int, scan: bool) -> Array:
        if scan:
            return by_frequency(self.subproblem, size)
        guess = self.subproblem.coefficients.guess
        best = self.outcome.best.iterate.values if self.outcome else self.natural
        return drawn(self.subproblem, [self.natural, guess, best], self.tried, size)

    def round(self, how: Plan, draws: Array) -> None:
        """Of these draws, the poor ones are dropped early."""

        def glimpse(draw: tuple[int, Array]) -> tuple[float, Iterate]:
            number, values = draw
            plan = how._replace(by_effect=number % 2 == 0)
            rng = np.random.default_rng(number)
            iterate = descend(first_iterate(self._own(self.head, True), plan, rng, values), GLIMPSE)
            return _promise(iterate), iterate

        def weigh(iterate: Iterate) -> tuple[float, Iterate]:
            iterate = settled(iterate, how)
            if how.nudging:  # under the same strong noise, good and bad optima look much alike
                iterate = alternate(rescaled(iterate).nudged(how.nudging), FEW_TURNS)
            return _promise(iterate), iterate

        def finish(basin: list[tuple[float, Iterate]]) -> tuple[Outcome, int]:
            start = basin[0][1]
            if self.head is not self.subproblem:
                start = start.moved(subproblem=self._own(self.subproblem, True))
                start = descend(start.nudged(how.nudging / NOISE_STEP), ROUGH)
            plan = how._replace(nudging=how.nudging / NOISE_STEP)
            return self._finish(start, plan, True), len(basin)

        numbered = list(enumerate(draws, self.tried))
        self.tried += len(draws)
        ranked = sorted(self._all(glimpse, numbered), key=itemgetter(0))[:PURSUED]
        ranked = sorted(self._all(weigh, [it for _, it in ranked]), key=itemgetter(0))
        basins: list[list[tuple[float, Iterate]]] = []  # starts that agree need only one finish
        for promise, start in ranked:
            if not basins or promise > basins[-1][0][0] + self.near:
                basins.append([])
            basins[-1].append((promise, start))
        for outcome, copies in self._all(finish, basins[:FINISHED]):
            if self._all(self._keep, [outcome]):
                self.finished += self.finished[-1:] * (copies - 1)
        if self.outcome:
            self.subproblem.report(self.outcome.best.iterate)

    @property
    def near(self) -> float:
        return np.dot(SAME_OPTIMUM, [1, self.subproblem.count])

    def reaches_best(self, found: list[Candidate]) -> bool:
        assert self.outcome is not None
        best = self.outcome.best
        near = (abs(other.iterate.cost - best.iterate.cost) < self.near for other in found)
        return any(near) or any(map(best.shares_its_place, found))

    @property
    def reached(self) -> int:
        return sum(map(self.reaches_best, self.finished))

    @property
    def confirmed(self) -> bool:
        return self.outcome is not None and self.reached >= self.outcome.best.confirmations

    @property
    def work(self) -> float:
        return sum(subproblem.work for subproblem in self.copies)

    def _suffices(self, rounds: int) -> bool:
        """Whether the evidence does, after so many rounds of draws."""
        if self.outcome is None or not self.confirmed:
            return False
        best = self.outcome.best
        if best.innovations.exact:
            return True
        if self.joined is None:  # a node of a network, which only needs a start
            return self.reached == self.tried or rounds > 0 or best.convincing
        if best.flawed:  # wrong starts agree easily
            return self.work > SEARCH_BUDGET * HOPELESS
        agreed = self.reached == self.tried or best.convincing
        scans = 1 if best.innovations.explained > CLOSE_FIT else SCANS + 1
        wanted = self.aliased * scans + best.weakly_identified * (1 + self.short)
        return rounds >= max(wanted, not agreed)

    def run(self, starts: int | None, rounds: int) -> None:
        ways = plans(self.subproblem)
        # The second start owes nothing to the guesses, so that agreement means more than habit.
        first = [ways[0], ways[0]._replace(by_effect=False), *ways[1:]]
        for k, how in enumerate(first[:starts]):
            self.one(how, self.natural if k == 1 else None)
            self.allowance = SEARCH_BUDGET / 2 + self.copies[0].work if self.outcome else np.inf
            if not starts and self.reached == self.tried and self._suffices(0):
                return
        # A short record, or a driven system, is cheap to shoot at and hard to nudge.
        shooting = self.short or self.subproblem.span < BRIEF or not ways[0].nudging
        turns = [SHOOTING, PLANS[0]] if shooting else [*PLANS[:2], PLANS[0], SHOOTING]
        budget = self.work + SEARCH_BUDGET  # guesses that fail dearly must not use up the draws'
        for k in count():
            if starts is None and (self._suffices(k) or k >= rounds or self.work > budget):
                return
            if not (size := DRAWN if starts is None else min(DRAWN, starts - self.tried)):
                return
            how = turns[k % len(turns)]._replace(tries=4, started=False)
            self.round(how, self.draws(size, scan=self.aliased and k < SCANS))


def search(
    subproblem: Subproblem,
    joined: Subproblem | None,
    starts: int | None = None,
    rounds: int = MOST_ROUNDS,
) -> tuple[Outcome, Starts, list[Iterate]]:
    """The best of so many `starts`, or of as many as the evidence calls for; and its rivals.

    If every start fails, the failure of the first is raised.
    """
    state = _Search(subproblem, joined)
    state.run(starts, rounds)
    state.allowance = np.inf  # its iterates go on
    if state.outcome is None:
        raise state.failure
    close = [c.iterate for found in state.finished for c in found if state.reaches_best([c])]
    return state.outcome, Starts(state.tried, state.reached, state.confirmed), close
