"""The paths of the states that the coupling reads, as the nodes' targets may know them.

Between two times a path is a parabola: its chord, plus the *foresight* of `inference/foresight.py`.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.lanes import WIDTH, padded
from ..kernels.sources import BULGE, END, START, Feed
from ..util.checks import TINY, Array


@dataclass(frozen=True, eq=False)
class Paths:
    """Of some `nodes` over some `rows`. The arrays are shared, and may hold more of both."""

    x: Array  # (node, state, time)
    foresight: Array  # likewise and by part, as shares of the `unit`; too small to need doubles
    unit: Array  # (node, state)
    nodes: Array
    rows: range
    with_news: bool = False  # whether the steps end on the path itself

    @classmethod
    def blank(cls, nodes: int, states: int, times: int) -> "Paths":
        # Rows that lay a power of two apart would compete for one place in the cache.
        shape = nodes, states, padded(times) | WIDTH
        arrays = np.zeros(shape), np.zeros((*shape, 3), np.float32), np.zeros(shape[:2])
        return cls(*arrays, np.arange(nodes), range(times))

    def set(self, node: int, x: Array, foresight: "Foresight | None") -> None:
        """From x over (state, time), with any new foresight."""
        self.x[node, :, : x.shape[1]] = x
        if foresight:
            self.foresight[node, :, : x.shape[1]], self.unit[node] = foresight

    def of(self, nodes: Array) -> "Paths":
        return replace(self, nodes=nodes)

    def own(self, link: int) -> tuple[Array, Array]:
        """Its path and its foresight."""
        place = self.nodes[link], slice(None), slice(self.rows.start, self.rows.stop)
        return self.x[place], self.foresight[place]

    def middles(self, link: int) -> Array:
        """Of its steps, over (state, step)."""
        x, shares = self.own(link)
        lift = shares[:, :-1] @ np.array([0.5, 1.5, 0.5], np.float32)
        return (x[:, :-1] + x[:, 1:]) / 2 + self.unit[self.nodes[link], :, None] * lift

    def cut(self, times: Array, rows: Array | slice) -> "Paths":
        """Steps that are joined keep their ends and their mean."""
        if isinstance(rows, slice):
            return replace(self, rows=self.rows[rows])
        rows = np.arange(len(times))[rows]
        found = Paths.blank(len(self.nodes), self.x.shape[1], len(rows))
        for link, node in enumerate(self.nodes):
            x, shares = self.own(link)
            known = shares * self.unit[node, :, None, None]
            areas = np.diff(times) * (_chords(x, known) + known[:, :-1, BULGE])
            areas = np.add.reduceat(areas[:, : rows[-1]], rows[:-1], axis=1)
            joined = known[:, rows]
            joined[:, :-1, END] = known[:, rows[1:] - 1, END]
            means = areas / (np.diff(times[rows]) + TINY)
            joined[:, :-1, BULGE] = means - _chords(x[:, rows], joined)
            found.set(link, x[:, rows], compact(joined))
        return found

    def delayed(self, lags: Array) -> "Paths":
        """By so many times for each link. Before its start a path is its own mirror image."""
        count = len(self.rows)
        found = Paths.blank(len(self.nodes), self.x.shape[1], count)
        found.unit[:] = self.unit[self.nodes]
        for link, lag in enumerate(np.minimum(lags, count - 1).tolist()):
            x, shares = self.own(link)
            found.x[link, :, :lag] = 2 * x[:, :1] - x[:, lag:0:-1]
            found.x[link, :, lag:count] = x[:, : count - lag]
            found.foresight[link, :, lag:count] = shares[:, : count - lag]
        return found

    def feed(self, links: Array | slice, weights: Array | None = None) -> Feed:
        """Of each of these links; or with `weights`, of their sum beside a source at zero."""
        nodes = self.nodes[links]
        _, states, length = self.x.shape
        place = (nodes * states + np.arange(states)[:, None]) * length + self.rows.start
        unit = self.unit[nodes].T
        factor = np.ones((*unit.shape, 3))
        factor[..., 1] = 0 if self.with_news else unit
        factor[..., 2] = unit
        arrays = self.x.reshape(-1), self.foresight.reshape(-1), place.ravel()
        if weights is None:
            return Feed(*arrays, factor.ravel(), place.size, 1, 1)
        return Feed(*arrays, (factor * weights[:, None]).ravel(), states, len(nodes), 2)


Foresight = tuple[Array, Array]  # of one node: shares over (state, time, part), and their units


def compact(foresight: Array) -> Foresight:
    unit = np.maximum(foresight.max(axis=(1, 2)), -foresight.min(axis=(1, 2))) + TINY
    return (foresight * (1 / unit[:, None, None])).astype(np.float32), unit


def _chords(x: Array, foresight: Array) -> Array:
    """The mean of each step's ends."""
    return (x[:, :-1] + foresight[:, :-1, START] + x[:, 1:] + foresight[:, :-1, END]) / 2
