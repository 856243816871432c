"""Collocation's search: oscillators are added one at a time, and then sought anew.

Phase oscillators are seeded by collocation, which is faster on long records: least squares on the
equations between samples, by a quadrature of fourth order, in all paths and unknowns at once. The
paths' normal matrix is block tridiagonal, so eliminating them is linear in the samples. Nodes are
added one at a time, on thinned data: at the strongest spectral lines of the residuals, once each
target's own phase is removed, or in step with a measured node. The best seed joins if it lowers the
cost by 50 noise variances more than its path could take up. Nodes near large residuals are then
sought again given the others, which mends mirror images and locked pairs, and those that the data
can do without, or that terms can replace, are dropped. If a cluster's unknowns x times x states²
exceed 1.5 x 10^8, or it has over 64 links, and the problem has only plain series, collocation
finishes it too; each measured node's own filter then gives the noise levels and the verdict.
"""

from collections.abc import Callable

import numpy as np

from ...inference.optimiser import ONE_STEP, Stop
from ...problem.shooting import IntegrationError
from ...util.checks import Array
from . import seeds, settings
from .collocation import Linearisation
from .descent import descend
from .growth import grow
from .layout import Layout
from .mesh import Mesh, Reconstruction
from .screening import Screen, screen
from .terms import by_chance, nodes_of, terms


class Search:
    def __init__(self, mesh: Mesh, iterate: Reconstruction, tick: Callable[[], object]) -> None:
        self.mesh, self.tick, self.measured = mesh, tick, mesh.problem.measured
        self.allowed = mesh.problem.links.allowed
        self.trail: list[tuple[Array, Array, float]] = []  # parameters, links and cost
        self.in_terms = np.zeros(0, int)  # the nodes in terms that the model lacks
        point = Linearisation(Layout(mesh, iterate.active, iterate.nodes), iterate)
        if not np.isfinite(point.cost):
            raise IntegrationError("the equations are not finite along the data")
        self.links: Screen
        iterate, self.links = screen(mesh, iterate, 0, first=True)
        self.point = self._refined(iterate)

    @property
    def found(self) -> Array:
        return np.flatnonzero(self.point.iterate.present & ~self.measured)

    def cost_of(self, share: float) -> float:
        """That of leaving out a link with this share of a real one's size."""
        return (share * self.links.size) ** 2 * self.links.per_link

    @property
    def floor(self) -> float:
        """A cost that the quadrature's error could cause at one node."""
        return max(self.cost_of(settings.FAINT / 10), 2 * self.point.rounding.max())

    @property
    def _worth(self) -> float:
        """The least fall in cost that speaks for one more node."""
        by_noise = settings.WORTH_A_NODE * self.point.level
        return max(by_noise, self.cost_of(settings.FAINT), self.floor)

    def _freedom(self, iterate: Reconstruction, slot: int) -> float:
        """The noise that an oscillator's path can take up: the more, the stronger its links."""
        strength = np.linalg.norm(iterate.coupling[self.measured, slot])
        return self.point.level * strength * self.mesh.h.sum()

    def screened(self, iterate: Reconstruction) -> Reconstruction:
        iterate, self.links = screen(self.mesh, iterate, self.links.size)
        return iterate

    def _refined(self, iterate: Reconstruction, stop: Stop = settings.JOINING) -> Linearisation:
        """All nodes fitted jointly."""
        layout = Layout(self.mesh, iterate.active, iterate.nodes, common=True)
        point = Linearisation(layout, iterate)
        return descend(point, stop, self.tick)

    def _best_addition(self, iterate: Reconstruction, slots: Array) -> tuple[float, Reconstruction]:
        """The fall in the measured nodes' cost that the best seed brings, and its iterate."""
        nodes, iterate, problem = np.flatnonzero(self.measured), iterate.copy(), self.mesh.problem
        iterate.x[:, slots] = np.median(iterate.x[:, nodes].mean(axis=0), axis=0)
        given = problem.unknowns[problem.parameter_rows[slots]]
        iterate.p[slots] = np.where(given.started, given.guess, np.median(iterate.p[nodes], axis=0))
        point = Linearisation(Layout(self.mesh, iterate.active, nodes), iterate)
        best = self._best_seed(point, slots, point.by_node)
        # One oscillator may be standing in for two that are in step. So a node whose residuals stay
        # large also gets a hidden neighbour of its own, in place of those it has.
        excess = self._excess(point.by_node)
        for k in np.argsort(-excess)[:3]:
            if excess[k] > max(2 * best[0], self._worth) and self.allowed[nodes[k], slots].any():
                lone, hidden = iterate.copy(), np.flatnonzero(~self.measured)
                lone.unlink(nodes[k], hidden, problem.symmetric)
                layout = Layout(self.mesh, lone.active, nodes[[k]])
                alone = descend(Linearisation(layout, lone), ONE_STEP)
                other = self._best_seed(alone, slots, point.by_node[[k]])
                best = other if other[0] > best[0] else best
        return best

    def _best_seed(
        self, point: Linearisation, slots: Array, before: Array
    ) -> tuple[float, Reconstruction]:
        """Among those that the point's residuals suggest; gains count from the costs `before`."""
        nodes, iterate, problem = point.layout.nodes, point.iterate, self.mesh.problem
        reach = {int(slot): self.allowed[nodes, slot] for slot in slots}
        tries = list(seeds.spectral(point, reach, self.links.size))
        tries += seeds.locked(point, reach, self.links.size, tries[0]) if tries else []
        tries += seeds.started(point, tries[0]) if tries else []
        best, sources = (-np.inf, iterate), iterate.present & ~(self.measured & problem.symmetric)
        for seed in (seed for seed in tries if len(seed.targets)):
            self.tick()
            grown = grow(self.mesh, iterate, seed, self.allowed[seed.slot] & sources)
            gain = before[np.isin(nodes, seed.targets)].sum() - grown.cost
            gain -= self._freedom(grown.iterate, seed.slot)
            best = max(best, (gain, grown.iterate), key=lambda pair: pair[0])
        return best

    def add(self, slots: Array, needed: bool) -> bool:
        """One more node in an empty one of the `slots`, if `needed` or the data speaks for it."""
        if not len(empty := slots[~self.point.iterate.present[slots]]):
            return False
        gain, iterate = self._best_addition(self.point.iterate, empty if needed else empty[:1])
        if not gain > (-np.inf if needed else self._worth):
            return False
        stop = settings.JOINING._replace(steps=2)
        point = self.point = self._refined(self.screened(iterate), stop)
        iterate = point.iterate.copy()
        self.trail.append((iterate.p, iterate.coupling, point.cost / point.count))
        return True

    def _excess(self, cost: Array) -> Array:
        """How far each measured node's cost lies above what the others' noise explains."""
        return cost - np.quantile(cost, 0.25) * (1 + 10 / np.sqrt(len(self.mesh.h))) - self.floor

    def _suspects(self) -> list[int]:
        """The hidden nodes near residuals that stand out, the feeble and the worst first."""
        excess = self._excess(self.point.by_node[self.measured[self.point.layout.nodes]])
        links = np.abs(self.point.iterate.coupling[self.measured][:, self.found])
        near = np.maximum(excess, 0) @ (links >= settings.STRONG * links.max(axis=0))
        feeble = (links.max(axis=0) < settings.STRONG * self.links.size) & (excess.max() > 0)
        return [self.found[k] for k in np.lexsort([-near, ~feeble]) if near[k] > 0 or feeble[k]]

    def _reconsider(self) -> bool:
        """Seek each suspect node again, given the others; returns whether the cost fell much."""
        before, measured, misses = self.point.cost, np.flatnonzero(self.measured), 0
        for slot in (slot for slot in self._suspects() if slot in self._suspects()):
            old, cost = self.point.iterate, self.point.cost
            iterate = self.screened(old.without(slot))
            rest = Linearisation(Layout(self.mesh, iterate.active, measured), iterate)
            gain, iterate = self._best_addition(descend(rest, ONE_STEP).iterate, np.array([slot]))
            moved = np.ptp((iterate.x - old.x)[:, slot]) > settings.SAME_PATH
            if gain > -np.inf and moved:
                trial = self._refined(self.screened(iterate))
                self.point = min(self.point, trial, key=lambda point: point.cost)
            misses = 0 if self._fell_much(cost) else misses + 1
            if misses == settings.MISSES:
                break
        return self._fell_much(before)

    def _fell_much(self, before: float) -> bool:
        left = self._excess(self.point.by_node[self.measured[self.point.layout.nodes]]).clip(0)
        much = settings.PROGRESS * self.point.level, self.floor, settings.WORTH_A_TURN * left.sum()
        return before - self.point.cost > max(much)

    def _without(self, slots: Array) -> Linearisation:
        return self._refined(self.screened(self.point.iterate.without(slots)))

    def _drop_for_terms(self, slots: Array) -> None:
        """Remove them if terms in the measured nodes would explain their targets as well."""
        iterate = self.point.iterate
        trial = self._without(slots)
        model = self.mesh.problem.model
        middle = (trial.iterate.x[1:] + trial.iterate.x[:-1])[self.mesh.h > 0] / 2
        scaled = (np.sqrt(trial.layout.weight) * trial.residual)[self.mesh.h > 0]
        scaled = scaled.reshape(len(middle), len(trial.layout.nodes), -1)
        cost = trial.cost
        involved = []
        for target in np.flatnonzero(iterate.active[:, slots].any(axis=1) & self.measured):
            sources = np.setdiff1d(np.flatnonzero(self.measured), target)
            for residual in scaled[:, np.searchsorted(trial.layout.nodes, target)].T:
                found = terms(model, middle, int(target), sources, residual)
                rest = residual - sum(term.series for term in found)
                cost -= residual @ residual - rest @ rest
                involved += found
        freedom = sum(self._freedom(iterate, slot) for slot in slots)
        cost += by_chance(involved) * self.point.level
        if cost < self.point.cost + freedom + settings.WORTH_A_NODE * self.point.level:
            self.point = trial
            self.in_terms = np.union1d(self.in_terms, nodes_of(involved))

    def _drop(self, slots: Array) -> None:
        """Remove those of the `slots` that the data can do without, the weakest first."""
        strength = np.linalg.norm(self.point.iterate.coupling[self.measured], axis=0)
        for slot in slots[np.argsort(strength[slots])]:
            if (iterate := self.point.iterate).present[slot]:
                trial = self._without(slot)
                if trial.cost > self.point.cost + self._worth + self._freedom(iterate, slot):
                    break
                self.point = trial

    def run(self, needed: Array, optional: Array) -> None:
        """Fill the `needed` slots, and as many `optional` ones as the data speaks for."""
        for _ in range(4):
            while self.add(needed, True) or self.add(optional, False):
                pass
            if not len(self.found):
                break
            self.point = self._refined(self.screened(self.point.iterate), settings.ALONG_VALLEYS)
            self._drop(optional)
            if not self._reconsider():
                break
        self._drop(needed)
        if len(added := np.intersect1d(optional, self.found)) > 1:  # two can patch one term
            self._drop_for_terms(added)
        for slot in np.intersect1d(optional, self.found):
            self._drop_for_terms(np.array([slot]))
