"""The times that a joint fit works on, and its current picture of the network."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model import Model
from ...problem.problem import Problem
from ...util.checks import Array
from .settings import UNTRUSTED


def read_phase(model: Model) -> int:
    """The state that the coupling of phase oscillators reads."""
    assert model._phase is not None
    return model._phase


@dataclass(frozen=True)
class Mesh:
    """The runs end to end, or some of their samples. Arrays are over (time, node, variable)."""

    problem: Problem
    rows: list[slice]  # of each run
    free: Array  # (node, state): whose paths are unknown
    q: Array  # by state: the variance of process noise per unit time, up to a common factor
    r: Array | None = None  # by state: that of the samples of free states, if these count

    def taken(self, by_run: list[Array]) -> Array:
        return np.concatenate([array[rows] for array, rows in zip(by_run, self.rows, strict=True)])

    @cached_property
    def times(self) -> Array:
        return self.taken([run.times for run in self.problem.experiments])

    @cached_property
    def inputs(self) -> Array:
        """The quadrature joins them by lines, so one that is held counts midway up its step."""
        held = [kind == "hold" for kind in self.problem.model.inputs.values()]
        own = [run.inputs for run in self.problem.experiments]
        return self.taken([np.where(held, (u + np.r_[u[:1], u[:-1]]) / 2, u) for u in own])

    @cached_property
    def data(self) -> Array:
        return self.taken([run.values[..., : len(self.q)] for run in self.problem.experiments])

    @cached_property
    def link_rows(self) -> Array:
        """Over (target, source): the row of each candidate among the problem's unknowns."""
        return self.problem.links.matrix(self.problem.index.link).astype(int)

    @cached_property
    def seams(self) -> Array:
        """Where each run but the first begins."""
        pairs = zip(self.problem.experiments, self.rows, strict=True)
        return np.cumsum([len(run.times[rows]) for run, rows in pairs])[:-1]

    @cached_property
    def h(self) -> Array:
        """The length of each interval; zero between runs."""
        h = np.diff(self.times)
        h[self.seams - 1] = 0
        return h

    @cached_property
    def weight(self) -> Array:
        """Of each equation's residual; slight where it leans on a bridge over missing samples."""
        usable = self.h > 0
        missing = np.isnan(self.data[:, ~self.free])
        bridged = missing[2:] & missing[1:-1] & missing[:-2]
        weight = np.where(usable, 1 / self.h, 0)[:, None, None] / self.q * np.ones(self.free.shape)
        weight[:-1][np.ix_(bridged.any(axis=1), ~self.free.all(axis=1))] *= UNTRUSTED
        return weight

    def integral(self, f: Array) -> Array:
        """Over each interval, by the trapezoidal rule with its end correction: of fourth order."""
        pairs = zip(np.split(f, self.seams), np.split(self.times, self.seams), strict=True)
        slope = np.concatenate([np.gradient(part, t, axis=0, edge_order=2) for part, t in pairs])
        h = self.h[:, None]
        return h / 2 * (f[1:] + f[:-1]) - h * h / 12 * np.diff(slope, axis=0)


@dataclass
class Reconstruction:
    """Values for every node's parameters and path, and for the links in use."""

    p: Array  # (node, parameter)
    coupling: Array  # (target, source)
    active: Array  # likewise; the others are zero
    x: Array  # (time, node, state)
    present: Array  # by node: measured, or hidden and found

    def copy(self) -> "Reconstruction":
        return replace(self, **{name: array.copy() for name, array in vars(self).items()})

    def without(self, node: Array | int) -> "Reconstruction":
        other = self.copy()
        other.present[node] = other.active[node] = other.active[:, node] = False
        other.coupling *= other.active
        return other

    def unlink(self, target: int, sources: Array, both_ways: bool) -> None:
        self.active[target, sources] = False
        self.active[sources, target] &= not both_ways
        self.coupling *= self.active

    @property
    def nodes(self) -> Array:
        return np.flatnonzero(self.present)
