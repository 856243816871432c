"""The search where nothing is unknown but parameters within bounds, and there is no process noise.

Descents start from draws all over the bounds, and from hops away from the best optima so far. An
optimum that hops have found counts as confirmed only once others, begun afresh, find it too.

The stop rests on a chance. Were there a better optimum that drew a share s as many starts as the
best so far, k starts would reach the latter first with probability (1 + s)^-k.
"""

from dataclasses import dataclass, field
from functools import partial
from threading import Event

import numpy as np

from ...inference.estimate import Starts
from ...inference.likelihood import Iterate
from ...inference.optimiser import Status, Stop
from ...inference.settings import HALF_AN_ERROR
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from ...util.parallel import each
from .descent import Box, Descent, Shot
from .maximise import MOST_TURNS
from .twins import AS_WELL

COARSE = 1e-4  # the integration's tolerance in a descent
FINE = 1e-6  # and at the best
STATIC = Stop(15, deviance=HALF_AN_ERROR)
LEG = Stop(10, deviance=3e-3)
LAST_LEG = Stop(30, deviance=1e-5)
SLOW = 0.02, 1e-3  # in deviance: the gain of a leg at which a descent ends, and at which the last
HOPE = 3  # legs like its latest, within which a descent must be able to join the leaders
STARTS_AT_ONCE = 6  # starts
FIRST_DRAWS = 12  # of a pool, before any hop
DRAWN_EVERY = 3
LEADERS = 6  # the optima that hops leave from
MISSED = 1 / 8, 0.05  # such a share, and the probability from which a pool is given up
REPEATS = -np.log(MISSED[1]) / np.log1p(MISSED[0])
EASY = 15  # independent arrivals that end the search
AGREEING = 3  # and that confirm an optimum
FRUITLESS = 20, 1.5  # starts without a better optimum: as is, and by squared count of the rates
SEARCH_SECONDS = 180.0  # of one processor, as a Descent reckons them
LAST_SECONDS = SEARCH_SECONDS / 10  # for the descent of the best
LONG_PASS = 1e-3  # likewise: below it, threads only queue for the interpreter


@dataclass(eq=False)
class _Arrival:
    cost: float
    values: Array
    origin: int  # the number of the draw that it descends from


def refined(box: Box, values: Array) -> tuple[Shot, bool]:
    """The optimum nearest these values, at a fine tolerance; and whether it came to rest."""
    descent = Descent(box, FINE)
    point = descent.shoot(values, descent.shoot(values))
    for _ in range(MOST_TURNS):
        point, status, gain, *_ = descent.descend(point, LAST_LEG)
        resting = status != Status.EXHAUSTED or gain < SLOW[1]
        if resting or descent.seconds > LAST_SECONDS:
            break
    return point, resting or gain < HALF_AN_ERROR


@dataclass
class _Search:
    box: Box
    found: list[_Arrival] = field(default_factory=list)
    pool: list[_Arrival] = field(default_factory=list)  # those to hop from: distinct, best first
    tried: int = 0
    seconds: float = 0.0
    threaded: bool = False
    failure: Exception | None = None
    stop: Event = field(default_factory=Event)
    leader: Shot | None = None

    def _start(self, number: int, drawn: bool) -> tuple[Array, int]:
        box = self.box
        dynamic = box.dynamic
        rng = np.random.default_rng(number)
        # Near the bounds most terms have no effect, and no slope leads back.
        draw = box.middle + (rng.uniform(*box.ends) - box.middle) * rng.choice([1, 0.5, 0.5])
        if drawn or not self.pool or not dynamic.any() or number % DRAWN_EVERY == 0:
            return draw, number
        parent = self.pool[int(min(len(self.pool), LEADERS) * rng.random() ** 2)]
        u = box.of(parent.values)
        kind = rng.integers(3)
        if kind == 0:  # a few rates anew
            rates = rng.permutation(np.flatnonzero(dynamic))
            few = rates[: 1 + rng.integers(1 + len(rates) // 3)]
            u[few] = draw[few]
        elif kind == 1:  # all of them a little
            u += 0.15 * (box.middle - u) + 1.5 * rng.standard_normal(len(u)) * dynamic
        else:  # towards a draw, in the directions that the data hardly sees
            unit = box.slopes(parent.values)
            information = Descent(box, COARSE).shoot(parent.values).normal[0] * np.outer(unit, unit)
            pull = (40 / np.ptp(box.ends, axis=0)) ** 2
            u += np.linalg.solve(information + np.diag(pull), pull * (draw - u))
        return u, parent.origin

    def _arrival(self, descent: Descent, number: int, given: Array | bool) -> _Arrival:
        bar = self.pool[:AGREEING][-1].cost if self.pool else np.inf
        if isinstance(given, bool):
            u, origin = self._start(number, given)
        else:
            u = self.box.of(given)
            origin = number
        point = descent.descend(descent.shoot(self.box.at(u)), STATIC, static=True).iterate
        for _ in range(MOST_TURNS):
            if self.stop.is_set():
                raise KeyboardInterrupt
            point, status, gain, *_ = descent.descend(point, LEG)
            if status != Status.EXHAUSTED or gain < max(SLOW[0], (point.cost - bar) / HOPE):
                break
        return _Arrival(point.cost, point.values, origin)

    def _keep(self, new: _Arrival | Exception) -> None:
        if isinstance(new, Exception):
            raise new
        if not self.pool or new.cost < self.pool[0].cost - HALF_AN_ERROR:
            point = Descent(self.box, FINE).shoot(new.values)  # a coarse pass can flatter a point
            new = _Arrival(point.cost, point.values, new.origin)
            self.leader = point if not self.leader or point.cost < self.leader.cost else self.leader
        self.found.append(new)
        self.pool = sorted([*self.pool, new], key=lambda other: other.cost)
        gaps = np.diff([other.cost for other in self.pool], prepend=-np.inf)
        pairs = zip(self.pool, gaps, strict=True)
        self.pool = [other for other, gap in pairs if gap > HALF_AN_ERROR]

    def round(self, starts: list[Array | bool]) -> None:
        """Each start is given, or else is a draw if True and may be a hop if False."""
        outcome = self.box.whole.fallbacks.outcome
        tasks = [(Descent(self.box, COARSE), *start) for start in enumerate(starts, self.tried)]
        # No thread hears of another's result, so their number changes nothing.
        run = partial(each, stop=self.stop) if self.threaded else map
        for arrival in [*run(lambda task: outcome(self._arrival, *task), tasks)]:
            failure = outcome(self._keep, arrival)
            self.failure = self.failure or failure
        spent = sum(task[0].seconds for task in tasks)
        self.seconds += spent
        self.tried += len(tasks)
        self.threaded = spent > LONG_PASS * len(tasks) * LEG.steps * HOPE
        self.box.whole.report(self.leader)

    @property
    def best(self) -> _Arrival:
        return min(self.found, key=lambda arrival: arrival.cost)

    @property
    def reached(self) -> int:
        """How many independent lines of descent found the best."""
        least = self.best.cost if self.found else 0
        return len({other.origin for other in self.found if other.cost < least + HALF_AN_ERROR})

    def _explore(self, most: float) -> bool:
        """With a pool of its own, until it finds the best of those before it or nothing better.

        Returns False if the starts or the budget ran out first.
        """
        fruitless = np.dot(FRUITLESS, [1, self.box.dynamic.sum() ** 2])
        known = min((o.cost for o in self.found if o not in self.pool), default=np.nan)
        began = improved = self.tried
        first = len(self.found)
        least = np.inf
        while self.tried - improved < fruitless and not abs(least - known) < HALF_AN_ERROR:
            if self.tried >= most or (self.seconds > SEARCH_SECONDS and most == np.inf):
                return False
            count = int(min(STARTS_AT_ONCE, most - self.tried))
            self.round([self.tried - began < FIRST_DRAWS] * count)
            if self.pool and self.pool[0].cost < least - HALF_AN_ERROR:
                improved = self.tried
            least = self.pool[0].cost if self.pool else least
            repeats = sum(other.cost < least + HALF_AN_ERROR for other in self.found[first:])
            if self.reached >= EASY or repeats > REPEATS:
                break
        return True

    def run(self, guesses: list[Array], starts: int | None) -> bool:
        """Whether the best is confirmed."""
        self.round([*guesses[:starts]])
        thorough = False
        while self._explore(starts or np.inf) and self.found:
            thorough = True
            self.pool = []
            if self.reached >= AGREEING and not starts:
                break
        return (thorough or bool(starts)) and self.reached >= AGREEING


def multistart(subproblem: Subproblem, hints: list[Array]) -> tuple[Iterate, Starts, list[Iterate]]:
    """The best from the guesses, the `hints` and the draws; and its rivals.

    If every start fails, the failure of the first is raised.
    """
    search = _Search(Box(subproblem))
    confirmed = search.run([subproblem.coefficients.guess, *hints], subproblem.problem.starts)
    if not search.found:
        raise search.failure or ArithmeticError()
    point, resting = refined(search.box, search.best.values)
    best = point.iterate(subproblem, FINE)
    close = sorted((o for o in search.found if o.cost < point.cost + AS_WELL), key=lambda o: o.cost)
    firsts = best.z[len(best.values) :]
    rivals = [best.moved(z=np.r_[other.values, firsts], guess=other.values) for other in close]
    return best, Starts(search.tried, search.reached, confirmed and resting, boxed=True), rivals
