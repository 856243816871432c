"""The search where nothing is unknown but parameters within bounds, and there is no process noise.

Descents start from draws all over the bounds, and from hops away from the best optima so far. An
optimum that hops have found counts as confirmed only once others, begun afresh, find it too.
"""

from dataclasses import dataclass, field
from threading import Event

import numpy as np

from ...inference.estimate import Starts, Step
from ...inference.landscape import Landscape, Point
from ...inference.likelihood import Iterate
from ...inference.optimiser import FAILURES, Status, Stop
from ...problem.families import LOG_2PI
from ...problem.segment import Tuning
from ...problem.shooting import STEP_TIME
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from ...util.parallel import each
from .descent import Box, Walker
from .twins import AS_WELL

ROUGH, FINE = 1e-4, 1e-6  # tolerances: of a descent, and of the best
STATIC, LEG, LAST = Stop(15, deviance=0.3), Stop(10, deviance=3e-3), Stop(30, deviance=1e-5)
MOST_LEGS = 30
SLOW = 0.02, 1e-3  # in deviance: the gain of a leg at which a descent ends, and at which the last
HOPE = 3  # legs like its latest, within which a descent must be able to join the leaders
SAME = 0.3  # in deviance: one optimum
ROUND, FIRST_DRAWS, DRAWN_EVERY, LEADERS = 6, 12, 3, 6
EASY, AGREEING = 15, 3  # independent arrivals: that end the search, and that confirm an optimum
PATIENCE = 20, 1.5  # starts without a better optimum: as is, and by squared count of the rates
BUDGET = 180.0  # seconds of one processor, as a Walker reckons them
LAST_BUDGET = BUDGET / 10  # for the descent of the best
THREADED = 1e-3  # likewise of a pass, below which threads only queue for the interpreter


@dataclass(eq=False)
class _Optimum:
    cost: float
    values: Array
    origin: int  # the number of the draw that it descends from


def is_boxed(part: Subproblem) -> bool:
    model, bounds = part.problem.model, part.unknowns.bounds[: len(part.rows)]
    known = model._starts_known and part.noise.deterministic and not model.coupling
    return known and bool(len(bounds)) and bool(np.isfinite(bounds).all())


@dataclass
class _Search:
    land: Landscape
    box: Box
    found: list[_Optimum] = field(default_factory=list)
    pool: list[_Optimum] = field(default_factory=list)  # those to hop from: distinct, best first
    tried: int = 0
    work: float = 0.0
    heavy: bool = False
    failure: Exception | None = None
    stop: Event = field(default_factory=Event)

    def _start(self, number: int, drawn: bool) -> tuple[Array, int]:
        box, dynamic, rng = self.box, self.land.dynamic, np.random.default_rng(number)
        # Near the bounds most terms have no effect, and no slope leads back.
        away = (rng.uniform(*box.ends) - box.middle) * rng.choice([1, 0.5, 0.5])
        if drawn or not self.pool or not dynamic.any() or number % DRAWN_EVERY == 0:
            return box.middle + away, number
        parent = self.pool[int(min(len(self.pool), LEADERS) * rng.random() ** 2)]
        u, kind = box.of(parent.values), rng.integers(3)
        if kind == 0:  # a few rates anew
            few = rng.permutation(np.flatnonzero(dynamic))[
                : 1 + rng.integers(1 + dynamic.sum() // 3)
            ]
            u[few] = (box.middle + away)[few]
        elif kind == 1:  # all of them a little
            u += 0.15 * (box.middle - u) + 1.5 * rng.standard_normal(len(u)) * dynamic
        else:  # towards a draw, in the directions that the data hardly sees
            point, unit = (
                Walker(self.land, box, ROUGH).shoot(parent.values),
                box.slopes(parent.values),
            )
            information, pull = (
                self.land.normal(point)[0] * np.outer(unit, unit),
                (40 / np.ptp(box.ends, axis=0)) ** 2,
            )
            u += np.linalg.solve(information + np.diag(pull), pull * (box.middle + away - u))
        return u, parent.origin

    def _descent(self, task: tuple[int, Array | bool]) -> tuple[_Optimum | Exception, float]:
        (number, given), walker = task, Walker(self.land, self.box, ROUGH)
        bar = self.pool[:AGREEING][-1].cost if self.pool else np.inf
        try:
            u, origin = (
                self._start(number, given)
                if isinstance(given, bool)
                else (self.box.of(given), number)
            )
            point = walker.descend(walker.shoot(self.box.at(u)), STATIC, static=True).iterate
            for _ in range(MOST_LEGS):
                if self.stop.is_set():
                    raise KeyboardInterrupt
                point, status, gain, _ = walker.descend(point, LEG)
                if status != Status.EXHAUSTED or gain < max(SLOW[0], (point.cost - bar) / HOPE):
                    break
        except FAILURES as error:
            return error, walker.work
        return _Optimum(point.cost, point.values, origin), walker.work

    def refined(self, values: Array) -> tuple[Point, bool]:
        """At a fine tolerance; and whether it came to rest."""
        walker = Walker(self.land, self.box, FINE)
        point = walker.shoot(values, walker.shoot(values))
        for _ in range(MOST_LEGS):
            point, status, gain, _ = walker.descend(point, LAST)
            if (
                resting := status != Status.EXHAUSTED or gain < SLOW[1]
            ) or walker.work > LAST_BUDGET:
                break
        self.work += walker.work
        return point, resting or gain < SAME

    def _keep(self, new: _Optimum) -> None:
        if not self.pool or new.cost < self.pool[0].cost - SAME:
            try:  # a rough integration can flatter a point
                point = Walker(self.land, self.box, FINE).shoot(new.values)
            except FAILURES as error:
                self.failure = self.failure or error
                return
            new = _Optimum(point.cost, point.values, new.origin)
        self.found.append(new)
        self.pool = sorted([*self.pool, new], key=lambda other: other.cost)
        gaps = np.diff([other.cost for other in self.pool], prepend=-np.inf)
        self.pool = [other for other, gap in zip(self.pool, gaps, strict=True) if gap > SAME]

    def round(self, starts: list[Array | bool]) -> None:
        """Each start is given, or else is a draw if True and may be a hop if False."""
        tasks, before = list(enumerate(starts, self.tried)), self.work
        # No thread hears of another's result, so their number changes nothing.
        results = [
            *(each(self._descent, tasks, self.stop) if self.heavy else map(self._descent, tasks))
        ]
        for result, work in results:
            self.work += work
            if isinstance(result, Exception):
                self.failure = self.failure or result
            else:
                self._keep(result)
        self.tried += len(tasks)
        if self.found:
            self.land.part.report(
                Step(self.best.values, self.best.cost / len(self.land.y) - LOG_2PI)
            )
        self.heavy = self.work - before > THREADED * len(tasks) * LEG.steps * HOPE

    @property
    def best(self) -> _Optimum:
        return min(self.found, key=lambda optimum: optimum.cost)

    @property
    def reached(self) -> int:
        """How many independent lines of descent found the best."""
        least = self.best.cost if self.found else 0
        return len({other.origin for other in self.found if other.cost < least + SAME})

    def _explore(self, most: float) -> bool:
        """With a pool of its own, until it finds the best of those before it or nothing better.

        Returns False if the starts or the budget ran out first.
        """
        patience = np.dot(PATIENCE, [1, self.land.dynamic.sum() ** 2])
        known = min((o.cost for o in self.found if o not in self.pool), default=np.nan)
        began, improved, least = self.tried, self.tried, np.inf
        while self.tried - improved < patience and not abs(least - known) < SAME:
            if self.tried >= most or (self.work > BUDGET and most == np.inf):
                return False
            self.round([self.tried - began < FIRST_DRAWS] * int(min(ROUND, most - self.tried)))
            if self.pool and self.pool[0].cost < least - SAME:
                improved = self.tried
            least = self.pool[0].cost if self.pool else least
            if self.reached >= EASY:
                break
        return True

    def run(self, guesses: list[Array], starts: int | None) -> bool:
        """Whether the best is confirmed."""
        self.round([*guesses[:starts]])
        thorough = False
        while self._explore(starts or np.inf) and self.found:
            thorough, self.pool = True, []
            if self.reached >= AGREEING and not starts:
                break
        return (thorough or bool(starts)) and self.reached >= AGREEING


def _as_iterate(land: Landscape, values: Array, near: Point) -> Iterate:
    part, peaks = land.part, near.runs.peaks.max(axis=0)
    first = near.runs.x[land.shooter.first[:-1]]
    scale = np.where(peaks > 0, peaks, peaks.max() or 1.0)
    levels = np.r_[np.zeros(part.n), near.levels**2]
    tuning = Tuning(scale, 0 * scale, FINE, sparse=True)
    return Iterate(part, np.r_[values, first.ravel()], levels, tuning, guess=values)


def _search(part: Subproblem) -> _Search:
    land = Landscape(part)
    return _Search(land, Box(land.table.bounds, land.table.guess))


def descended(iterate: Iterate, stop: Stop) -> tuple[Iterate, float]:
    """As `descend` would make it, and its cost; but in far fewer steps."""
    search = _search(part := iterate.part)
    walker = Walker(search.land, search.box, 10 * FINE)
    try:
        point = walker.descend(walker.shoot(iterate.values), stop).iterate
    finally:
        part.segments[0].work += walker.work / STEP_TIME
    z = np.r_[point.values, iterate.z[len(point.values) :]]
    return iterate.moved(z=z), point.cost - part.count * LOG_2PI


def refitted(part: Subproblem, values: Array) -> Iterate:
    """The optimum nearest these values."""
    search = _search(part)
    point = search.refined(values)[0]
    return _as_iterate(search.land, point.values, point)


def multistart(part: Subproblem, hints: list[Array]) -> tuple[Iterate, Starts, list[Iterate]]:
    """The best from the guesses, the `hints` and the draws; and its rivals.

    If every start fails, the failure of the first is raised.
    """
    search = _search(part)
    confirmed = search.run([search.land.table.guess, *hints], part.problem.starts)
    if not search.found:
        raise search.failure or ArithmeticError()
    (point, resting), land = search.refined(search.best.values), search.land
    close = sorted((o for o in search.found if o.cost < point.cost + AS_WELL), key=lambda o: o.cost)
    rivals = [_as_iterate(land, other.values, point) for other in close]
    starts = Starts(search.tried, search.reached, confirmed and resting, boxed=True)
    return _as_iterate(land, point.values, point), starts, rivals
