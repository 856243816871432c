"""Where the fit of a network with hidden nodes stands, whichever method brought it there."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...problem.problem import Problem
from ...util.checks import Array

Tick = Callable[[], object]  # hears of every step


@dataclass
class Sketch:
    problem: Problem
    values: Array  # of the coefficients
    states: list[Array]  # by run, over (time, node, state)
    variances: Array  # of the noise, over (node, variance); NaN where it is not yet known
    present: Array  # by node: measured, or hidden and found
    active: Array  # by link: in use

    def copy(self) -> "Sketch":
        arrays = ("values", "variances", "present", "active")
        copies = {name: getattr(self, name).copy() for name in arrays}
        return replace(self, states=[x.copy() for x in self.states], **copies)

    @property
    def found(self) -> Array:
        return np.flatnonzero(self.present & ~self.problem.measured)

    def with_links(self, links: Array) -> "Sketch":
        """With these in use too; and their reverses, if they are symmetric."""
        sketch = self.copy()
        sketch.active[links] = True
        rows = self.problem.link_rows[:, 0]
        sketch.active = np.isin(rows, rows[sketch.active])
        return sketch

    def with_sources(self) -> "Sketch":
        """With all candidates into hidden nodes in use, which no filter of their own can screen."""
        problem = self.problem
        links = problem.links
        sources = self.present & ~(problem.measured & problem.symmetric)
        return self.with_links(np.isin(links.target, self.found) & sources[links.source])

    def clusters(self) -> list[Array]:
        """The hidden nodes with their targets, joined wherever they have a node in common."""
        links = self.problem.links
        pulls = self.active & ~self.problem.measured[links.source]
        _, label = scipy.sparse.csgraph.connected_components(links.matrix(pulls), directed=False)
        return [np.flatnonzero(label == own) for own in np.unique(label[self.found])]

    def cluster_of(self, node: int) -> Array:
        return next(nodes for nodes in self.clusters() if node in nodes)

    def targets(self, node: int) -> Array:
        links = self.problem.links
        return np.setdiff1d(links.target[self.active & (links.source == node)], node)

    def without(self, node: int) -> "Sketch":
        sketch = self.copy()
        links = self.problem.links
        own = (links.source == node) | (links.target == node)
        rows = self.problem.link_rows[own]
        sketch.values[rows] = np.clip(
            0, *np.moveaxis(self.problem.coefficients.bounds[rows], -1, 0)
        )
        sketch.active[own] = False
        sketch.present[node] = False
        for x in sketch.states:
            x[:, node] = np.nan
        return sketch

    def rearranged(self, problem: Problem, order: Array) -> "Sketch":
        """For a problem whose first nodes are these, in this `order`; any others are absent."""
        old = self.problem
        place = np.full(problem.links.nodes, -1)
        place[: len(order)] = order
        number = old.links.matrix(np.arange(len(self.active)) + 1).astype(int) - 1
        number = np.pad(number, (0, 1), constant_values=-1)
        link = number[place[problem.links.target], place[problem.links.source]]
        values = problem.coefficients.guess.copy()
        values[problem.index.parameter[:, place >= 0]] = self.values[old.index.parameter[:, order]]
        values[problem.link_rows[link >= 0]] = self.values[old.link_rows[link[link >= 0]]]
        states = [np.where(place[:, None] < 0, np.nan, x[:, place]) for x in self.states]
        present = self.present[place] & (place >= 0)
        active = np.r_[self.active, False][link]
        return Sketch(problem, values, states, self.variances[place], present, active)

    def links_into(self, nodes: Array) -> Array:
        return np.flatnonzero(self.active & np.isin(self.problem.links.target, nodes))
