"""Hidden nodes are added one at a time, each from the best of a few seeds, and then sought anew."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..estimator import pruning
from ..estimator.piece import Lost
from ..network import link_size
from . import seeds
from .collocation import Linearised
from .descent import descend
from .growth import grow
from .layout import Layout
from .sketch import Grid, Sketch

FAINT = 0.04  # of a real link's size: weaker links and nodes are not sought


class Search:
    def __init__(self, grid: Grid, sketch: Sketch, tick: Callable[[], object]) -> None:
        task = grid.task
        self.grid, self.tick, self.measured = grid, tick, sketch.present.copy()
        self.allowed = task.links.matrix(np.ones(len(task.links.source))) > 0
        self.trail: list[tuple[Array, Array, float]] = []  # parameters, links and cost
        self.size, self.per_link = 0.0, 0.0  # a real link's weight, and the cost of a unit weight
        if not np.isfinite(self.joint(sketch, 0).cost):
            raise Lost("the equations are not finite along the data")
        self.point = self.refined(self.screened(sketch, 3))

    @property
    def found(self) -> Array:
        return np.flatnonzero(self.point.sketch.present & ~self.measured)

    @property
    def level(self) -> float:
        return self.point.level

    @property
    def floor(self) -> float:
        """A cost that the quadrature's error could cause at one node."""
        return max((0.1 * FAINT * self.size) ** 2 * self.per_link, 2 * self.point.rounding.max())

    @property
    def worth(self) -> float:
        """The least fall in cost that speaks for one more node."""
        return max(50 * self.level, (FAINT * self.size) ** 2 * self.per_link, self.floor)

    def _freedom(self, sketch: Sketch, slot: int) -> float:
        """The noise that an oscillator's path can take up: the more, the stronger its links."""
        if seeds.phase_of(self.grid.task.model) is None:
            return 0
        return self.level * np.linalg.norm(sketch.coupling[self.measured, slot]) * self.grid.h.sum()

    def joint(self, sketch: Sketch, steps: int, enough: float = 0) -> Linearised:
        point = Linearised(Layout(self.grid, sketch.active, sketch.nodes, common=True), sketch)
        return descend(point, steps, enough, 3 * point.cost / point.count * (steps < 10))

    def refined(self, sketch: Sketch, steps: int = 4) -> Linearised:
        self.tick()
        return self.joint(sketch, steps, 0 if steps < 10 else 1e-5)

    def screened(self, sketch: Sketch, turns: int = 1) -> Sketch:
        """With those links into the measured nodes in use that stand out, at fixed sources."""
        offered, grid = self.allowed & sketch.present, self.grid
        errors, direct, new = np.full(offered.shape, np.inf), [], sketch.copy()
        for i in np.flatnonzero(self.measured):
            at = Layout(grid, offered, np.array([i]))
            point = descend(Linearised(at, sketch), turns - 1, 0.1)
            information, score, _ = point.normal
            is_link, level = at.names == "coupling", point.level + 1e-300
            z, variance = pruning.prune(
                point.z,
                information / level,
                score / level,
                np.ones(len(score), bool),
                is_link,
                self.size,
            )
            z = np.clip(z, *at.limits)
            new.p[at.moving], new.coupling[i, at.source] = z[at.parameter_index], z[at.link_index]
            errors[i, at.source] = np.sqrt(np.abs(variance[at.link_index]))
            direct += list(point.direct[is_link])
        self.every_weight, self.every_error = new.coupling, errors
        clear = np.abs(new.coupling) > 3.5 * errors
        self.size, self.per_link = link_size(new.coupling[clear]), np.median(direct or 0)
        clear &= np.abs(new.coupling) > FAINT * self.size
        # A hidden node keeps its strongest link, and what acts on it is not seen from one node.
        hidden = sketch.present & ~self.measured
        clear[np.abs(sketch.coupling * self.measured[:, None]).argmax(axis=0)[hidden], hidden] = (
            True
        )
        clear[:, hidden] |= sketch.active[:, hidden] & (
            np.abs(sketch.coupling[:, hidden]) > FAINT * self.size
        )
        clear[hidden] = offered[hidden] & (hidden if grid.task.symmetric else True)
        if grid.task.symmetric:
            weight = 1 / (errors**2 + 1e-300) + 1e-300
            new.coupling = (weight * new.coupling + (weight * new.coupling).T) / (weight + weight.T)
            clear |= clear.T
        # Old values stay where they are part of a joint optimum.
        new.coupling = np.where(sketch.active & hidden.any(), sketch.coupling, new.coupling) * clear
        return replace(new, active=clear & offered, p=sketch.p.copy() if hidden.any() else new.p)

    def _best_addition(self, sketch: Sketch, slots: Array, among: Array) -> tuple[float, Sketch]:
        """The fall in the measured nodes' cost that the best seed brings, and its sketch."""
        nodes, sketch = np.flatnonzero(among), sketch.copy()
        reach = {int(slot): self.allowed[nodes, slot] for slot in slots}
        for slot in slots:
            seeds.blank(sketch, slot, self.measured)
            usual, start = np.median(sketch.p[self.measured], axis=0), self.grid.task.start
            given = usual if start is None else start.parameters[slot]
            sketch.p[slot] = np.where(np.isnan(given), usual, given)
        point = Linearised(Layout(self.grid, sketch.active, nodes), sketch)
        if seeds.phase_of(self.grid.task.model) is None:
            tries = list(seeds.principal(point, reach))
        else:
            tries = list(seeds.spectral(point, reach, self.size))
            tries += seeds.locked(point, reach, self.size, tries[0]) if tries else []
        best = -np.inf, sketch
        for seed in tries:
            self.tick()
            sources = sketch.present & ~(self.measured & self.grid.task.symmetric)
            grown = grow(self.grid, sketch, seed, self.allowed[seed.slot] & sources)
            gain = point.by_node[np.isin(nodes, seed.targets)].sum() - grown.cost
            gain -= self._freedom(grown.sketch, seed.slot)
            best = max(best, (gain, grown.sketch), key=lambda pair: pair[0])
        return best

    def add(self, slots: Array, needed: bool) -> bool:
        """One more node in one of the `slots`, if it is `needed` or the data speaks for it."""
        gain, sketch = self._best_addition(self.point.sketch, slots, self.measured)
        if not gain > (-np.inf if needed else self.worth):
            return False
        self.point = self.refined(self.screened(sketch), 2)
        sketch = self.point.sketch
        self.trail.append(
            (sketch.p.copy(), sketch.coupling.copy(), self.point.cost / self.point.count)
        )
        return True

    def _suspects(self) -> list[int]:
        """The hidden nodes near residuals that stand out, the worst first."""
        cost = np.zeros(len(self.measured))
        cost[self.point.layout.nodes] = self.point.by_node
        usual, rows = np.quantile(cost[self.measured], 0.25), len(self.grid.h)
        excess = (cost - usual * (1 + 10 / np.sqrt(rows)) - self.floor) * self.measured
        links = np.abs(self.point.sketch.coupling[:, self.found]) * self.measured[:, None]
        near = np.maximum(excess, 0) @ (links >= 0.3 * links.max(axis=0))
        feeble = links.max(axis=0) < 0.3 * self.size
        return (
            [self.found[k] for k in np.argsort(-near) if near[k] > 0 or feeble[k]]
            if excess.max() > 0
            else []
        )

    def reconsider(self) -> bool:
        """Seek each suspect node again, given the others; returns whether the cost fell much."""
        before = self.point.cost
        for slot in self._suspects():
            if slot not in self._suspects():
                continue
            sketch = self.point.sketch.without(slot)
            sketch = self.screened(sketch)
            rest = Linearised(
                Layout(self.grid, sketch.active, np.flatnonzero(self.measured)), sketch
            )
            sketch = descend(rest, 1, 0).sketch
            gain, sketch = self._best_addition(sketch, np.array([slot]), self.measured)
            if gain > -np.inf:
                trial = self.refined(self.screened(sketch), 4)
                self.point = min(self.point, trial, key=lambda point: point.cost)
        return self.point.cost < before - max(20 * self.level, self.floor)

    def drop(self, slots: Array) -> None:
        """Remove those of the `slots` that the data can do without."""
        strength = np.linalg.norm(self.point.sketch.coupling[self.measured], axis=0)
        for slot in slots[np.argsort(strength[slots])]:
            if self.point.sketch.present[slot]:
                trial = self.refined(self.screened(self.point.sketch.without(slot)), 4)
                if trial.cost > self.point.cost + self.worth + self._freedom(
                    self.point.sketch, slot
                ):
                    break
                self.point = trial

    def run(self, needed: Array, optional: Array) -> None:
        """Fill the `needed` slots, and as many `optional` ones as the data speaks for."""
        for _ in range(4):
            while len(empty := needed[~self.point.sketch.present[needed]]) and self.add(
                empty, True
            ):
                pass
            while len(empty := optional[~self.point.sketch.present[optional]]) and self.add(
                empty[:1], False
            ):
                pass
            if not len(self.found):
                break
            self.point = self.refined(self.screened(self.point.sketch), 30)
            self.drop(optional)
            if not self.reconsider():
                break
        self.drop(needed)
