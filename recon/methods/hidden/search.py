"""Hidden nodes are added one at a time, each from the best of a few seeds, and then sought anew."""

from collections.abc import Callable

import numpy as np

from ...problem.segment import Lost
from ...util.checks import Array
from . import seeds
from .collocation import Linearised
from .descent import descend
from .growth import grow
from .layout import Layout
from .screening import FAINT, Screen, screen
from .sketch import Grid, Sketch

PATIENCE = 6  # nodes sought again in vain, one after another


class Search:
    def __init__(self, grid: Grid, sketch: Sketch, tick: Callable[[], object]) -> None:
        self.grid, self.tick, self.measured = grid, tick, grid.task.measured
        self.phase, self.allowed = seeds.phase_of(grid.task.model), grid.task.links.allowed
        self.trail: list[tuple[Array, Array, float]] = []  # parameters, links and cost
        if not np.isfinite(Linearised(Layout(grid, sketch.active, sketch.nodes), sketch).cost):
            raise Lost("the equations are not finite along the data")
        self.links: Screen
        sketch, self.links = screen(grid, sketch, 0, 2)
        self.point = self._refined(sketch, 4)

    @property
    def found(self) -> Array:
        return np.flatnonzero(self.point.sketch.present & ~self.measured)

    def cost_of(self, share: float) -> float:
        """That of leaving out a link with this share of a real one's size."""
        return (share * self.links.size) ** 2 * self.links.per_link

    @property
    def floor(self) -> float:
        """A cost that the quadrature's error could cause at one node."""
        return max(self.cost_of(FAINT / 10), 2 * self.point.rounding.max())

    @property
    def _worth(self) -> float:
        """The least fall in cost that speaks for one more node."""
        return max(50 * self.point.level, self.cost_of(FAINT), self.floor)

    def _freedom(self, sketch: Sketch, slot: int) -> float:
        """The noise that an oscillator's path can take up: the more, the stronger its links."""
        strength = np.linalg.norm(sketch.coupling[self.measured, slot])
        return 0 if self.phase is None else self.point.level * strength * self.grid.h.sum()

    def screened(self, sketch: Sketch) -> Sketch:
        sketch, self.links = screen(self.grid, sketch, self.links.size, 0)
        return sketch

    def _refined(self, sketch: Sketch, steps: int) -> Linearised:
        """All nodes fitted jointly; with many `steps`, to the end of any long valley."""
        point = Linearised(Layout(self.grid, sketch.active, sketch.nodes, common=True), sketch)
        return descend(point, steps, 1e-5 if steps > 10 else 3 / point.count, self.tick)

    def _best_addition(self, sketch: Sketch, slots: Array) -> tuple[float, Sketch]:
        """The fall in the measured nodes' cost that the best seed brings, and its sketch."""
        nodes, sketch, task = np.flatnonzero(self.measured), sketch.copy(), self.grid.task
        sketch.x[:, slots] = np.median(sketch.x[:, nodes].mean(axis=0), axis=0)
        given = np.nan if task.start is None else task.start.parameters[slots]
        sketch.p[slots] = np.where(np.isnan(given), np.median(sketch.p[nodes], axis=0), given)
        point = Linearised(Layout(self.grid, sketch.active, nodes), sketch)
        best = self._best_seed(point, slots, point.by_node)
        # One oscillator may be standing in for two that are in step. So a node whose residuals stay
        # large also gets a hidden neighbour of its own, in place of those it has.
        excess = self._excess(point.by_node)
        for k in np.argsort(-excess)[:3] if self.phase is not None else ():
            if excess[k] > max(2 * best[0], self._worth) and self.allowed[nodes[k], slots].any():
                lone, hidden = sketch.copy(), np.flatnonzero(~self.measured)
                lone.unlink(nodes[k], hidden, task.symmetric)
                alone = descend(Linearised(Layout(self.grid, lone.active, nodes[[k]]), lone), 1, 0)
                other = self._best_seed(alone, slots, point.by_node[[k]])
                best = other if other[0] > best[0] else best
        return best

    def _best_seed(self, point: Linearised, slots: Array, before: Array) -> tuple[float, Sketch]:
        """Among those that the point's residuals suggest; gains count from the costs `before`."""
        nodes, sketch, task = point.layout.nodes, point.sketch, self.grid.task
        reach = {int(slot): self.allowed[nodes, slot] for slot in slots}
        if self.phase is None:
            tries = list(seeds.principal(point, reach))
        else:
            tries = list(seeds.spectral(point, reach, self.links.size))
            tries += seeds.locked(point, reach, self.links.size, tries[0]) if tries else []
        best, sources = (-np.inf, sketch), sketch.present & ~(self.measured & task.symmetric)
        for seed in (seed for seed in tries if len(seed.targets)):
            self.tick()
            grown = grow(self.grid, sketch, seed, self.allowed[seed.slot] & sources)
            gain = before[np.isin(nodes, seed.targets)].sum() - grown.cost
            gain -= self._freedom(grown.sketch, seed.slot)
            best = max(best, (gain, grown.sketch), key=lambda pair: pair[0])
        return best

    def add(self, slots: Array, needed: bool) -> bool:
        """One more node in an empty one of the `slots`, if `needed` or the data speaks for it."""
        if not len(empty := slots[~self.point.sketch.present[slots]]):
            return False
        gain, sketch = self._best_addition(self.point.sketch, empty if needed else empty[:1])
        if not gain > (-np.inf if needed else self._worth):
            return False
        point = self.point = self._refined(self.screened(sketch), 2)
        sketch = point.sketch.copy()
        self.trail.append((sketch.p, sketch.coupling, point.cost / point.count))
        return True

    def _excess(self, cost: Array) -> Array:
        """How far each measured node's cost lies above what the others' noise explains."""
        return cost - np.quantile(cost, 0.25) * (1 + 10 / np.sqrt(len(self.grid.h))) - self.floor

    def _suspects(self) -> list[int]:
        """The hidden nodes near residuals that stand out, the feeble and the worst first."""
        excess = self._excess(self.point.by_node[self.measured[self.point.layout.nodes]])
        links = np.abs(self.point.sketch.coupling[self.measured][:, self.found])
        near = np.maximum(excess, 0) @ (links >= 0.3 * links.max(axis=0))
        feeble = (links.max(axis=0) < 0.3 * self.links.size) & (excess.max() > 0)
        return [self.found[k] for k in np.lexsort([-near, ~feeble]) if near[k] > 0 or feeble[k]]

    def _reconsider(self) -> bool:
        """Seek each suspect node again, given the others; returns whether the cost fell much."""
        before, measured, misses = self.point.cost, np.flatnonzero(self.measured), 0
        for slot in (slot for slot in self._suspects() if slot in self._suspects()):
            old, cost = self.point.sketch, self.point.cost
            sketch = self.screened(old.without(slot))
            rest = Linearised(Layout(self.grid, sketch.active, measured), sketch)
            gain, sketch = self._best_addition(descend(rest, 1, 0).sketch, np.array([slot]))
            if gain > -np.inf and (self.phase is None or np.ptp((sketch.x - old.x)[:, slot]) > 0.3):
                trial = self._refined(self.screened(sketch), 4)
                self.point = min(self.point, trial, key=lambda point: point.cost)
            misses = 0 if self._fell_much(cost) else misses + 1
            if misses == PATIENCE:
                break
        return self._fell_much(before)

    def _fell_much(self, before: float) -> bool:
        left = self._excess(self.point.by_node[self.measured[self.point.layout.nodes]]).clip(0)
        return before - self.point.cost > max(20 * self.point.level, self.floor, left.sum() / 4)

    def _drop(self, slots: Array) -> None:
        """Remove those of the `slots` that the data can do without, the weakest first."""
        strength = np.linalg.norm(self.point.sketch.coupling[self.measured], axis=0)
        for slot in slots[np.argsort(strength[slots])]:
            if (sketch := self.point.sketch).present[slot]:
                trial = self._refined(self.screened(sketch.without(slot)), 4)
                if trial.cost > self.point.cost + self._worth + self._freedom(sketch, slot):
                    break
                self.point = trial

    def run(self, needed: Array, optional: Array) -> None:
        """Fill the `needed` slots, and as many `optional` ones as the data speaks for."""
        for _ in range(4):
            while self.add(needed, True) or self.add(optional, False):
                pass
            if not len(self.found):
                break
            self.point = self._refined(self.screened(self.point.sketch), 30)
            self._drop(optional)
            if not self._reconsider():
                break
        self._drop(needed)
