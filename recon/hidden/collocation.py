"""Least squares in the unknowns and the whole paths of some nodes, the others held fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..checks import Array
from ..kernels import collocation as kernels
from ..simulation import with_constants
from .sketch import Grid, Sketch

_VALUE, _STATE, _UNKNOWN = range(3)


class Layout:
    """The equations of `nodes` under the `active` links, and where their derivatives go.

    `free` marks the paths that move, over (node, state). The unknowns are these nodes' own
    parameters and links, and with `common` also shared parameters and those read from sources.
    """

    def __init__(
        self,
        grid: Grid,
        active: Array,
        nodes: Array,
        free: Array | None = None,
        common: bool = False,
    ) -> None:
        model, (count, n) = grid.task.model, grid.free.shape
        code, own = model._compiled, 1 + n + len(model.parameters)
        self.grid, self.nodes, mine = grid, nodes, np.isin(np.arange(count), nodes)
        self.free = (grid.free if free is None else free) & mine[:, None]
        self.scalable = self.free[:, ~np.isin(model.states, model.angles)].any()
        self.target, self.source = np.nonzero(active & mine[:, None])
        shared = np.isin(list(model.parameters), model.shared)
        key = np.where(shared, 0, np.arange(count)[:, None]) * len(shared) + np.arange(len(shared))
        self.moving = np.where(shared, common, mine[:, None])
        ends = np.array([self.target, self.source])
        low, high = np.sort(ends, axis=0) if grid.task.symmetric else ends
        keys = np.r_[key[self.moving], key.size + low * count + high]
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        self.parameter_index, self.link_index = np.split(index, [self.moving.sum()])
        names = np.broadcast_to(np.array(list(model.parameters), object), key.shape)[self.moving]
        self.names = np.r_[names, ["coupling"] * len(low)][first]
        limits = [model.bounds.get(name, (-np.inf, np.inf)) for name in self.names]
        self.limits = np.reshape(limits, (-1, 2)).T

        # By node, the column of each entry of a row [value, states, parameters], or -1.
        column = np.full((count, own), -1)
        column[:, 0], column[:, 1 : 1 + n][self.free] = 0, np.arange(self.free.sum())
        column[:, 1 + n :][self.moving] = self.parameter_index
        kind = [_VALUE] + [_STATE] * n + [_UNKNOWN] * len(shared)
        row = np.cumsum(mine) - 1
        items = []  # (call, place, kind, row, column, link whose weight is its factor)
        for c, i in enumerate(nodes):
            for a, b in code.node_entries:
                items.append((c, a * own + b, kind[b], row[i] * n + a, column[i, b], -1))
            for a in range(n):  # every row has a value, and a slot for its own state
                items += [(c, 0, kind[b], row[i] * n + a, column[i, b], -2) for b in (0, 1 + a)]
        for link, (i, j) in enumerate(zip(self.target, self.source, strict=True)):
            for a, b in code.link_entries:
                c, place, at = len(nodes) + link, a * (2 * own - 1) + b, row[i] * n + a
                node, entry = (i, b) if b < own else (j, b - own + 1)
                items.append((c, place, kind[entry], at, column[node, entry], link))
                items += [(c, place, _UNKNOWN, at, self.link_index[link], -1)] * (b == 0)
        table = np.array([item for item in items if item[4] >= 0])
        slots, slot = np.unique(table[:, 2:5], axis=0, return_inverse=True)
        self._links, self.rows, self.width = table[:, 5], len(nodes) * n, len(slots)
        self._table = kernels.Table(
            np.r_[nodes, self.target], np.r_[np.full(len(nodes), -1), self.source],
            np.searchsorted(table[:, 0], np.arange(len(nodes) + len(low) + 1)),
            table[:, 1].copy(), slot.ravel(), np.zeros(0),
        )  # fmt: skip
        order = slots[:, 0] * self.rows + slots[:, 1]
        is_own = column[nodes, 1 : 1 + n].ravel()[slots[:, 1]] == slots[:, 2]
        self.states, self.unknowns = (
            kernels.Entries(
                np.searchsorted(order, k * self.rows + np.arange(self.rows + 1)),
                slots[:, 2].copy(), is_own * 1.0,
            )
            for k in (_STATE, _UNKNOWN)
        )  # fmt: skip
        self.weight = grid.weight.take(nodes, axis=1).reshape(-1, self.rows)

    def evaluate(self, sketch: Sketch) -> Array:
        """The equations and then their derivatives, over (time, slot)."""
        grid, model, n = self.grid, self.grid.task.model, len(self.grid.q)
        factor = np.r_[sketch.coupling[self.target, self.source], 0, 1][self._links]
        out = np.zeros((len(grid.times), self.width))
        kernels.evaluate(
            model._compiled.jacobian, model._compiled.link_jacobian,
            self._table._replace(factor=factor), grid.times, grid.inputs, sketch.x,
            with_constants(model, sketch.p), np.zeros(2 * n * (1 + n + sketch.p.shape[1])), out,
        )  # fmt: skip
        return out

    def values(self, sketch: Sketch) -> Array:
        z = np.zeros(len(self.names))
        z[self.parameter_index] = sketch.p[self.moving]
        z[self.link_index] = sketch.coupling[self.target, self.source]
        return z

    def placed(self, sketch: Sketch, z: Array) -> Sketch:
        """A copy of the sketch with these values of the unknowns."""
        sketch = sketch.copy()
        sketch.p[self.moving] = z[self.parameter_index]
        sketch.coupling[self.target, self.source] = z[self.link_index]
        if self.grid.task.symmetric:
            sketch.coupling[self.source, self.target] = z[self.link_index]
        return sketch


@dataclass(eq=False)
class Linearised:
    """A layout's least squares at a sketch."""

    layout: Layout
    sketch: Sketch

    def __post_init__(self) -> None:
        at, grid, x = self.layout, self.layout.grid, self.sketch.x
        self.J, self.z = at.evaluate(self.sketch), at.values(self.sketch)
        change = np.diff(x[:, at.nodes].reshape(len(x), -1), axis=0)
        self.residual = np.ascontiguousarray(change - grid.integral(self.J[:, : at.rows]))
        self.anchor, self.offset = np.zeros((2, len(x), at.free.sum()))
        if grid.r is not None:
            miss = (x - grid.data)[:, at.free]
            self.offset[:] = np.nan_to_num(miss)
            self.anchor[:] = ~np.isnan(miss) / grid.r[np.nonzero(at.free)[1]]
        self.by_node = np.einsum("ti,ti,ti->i", at.weight, self.residual, self.residual)
        self.by_node = self.by_node.reshape(len(at.nodes), -1).sum(axis=1)
        self.cost = np.nan_to_num(
            self.by_node.sum() + np.sum(self.anchor * self.offset**2), nan=np.inf
        )
        self.count = np.count_nonzero(at.weight) + np.count_nonzero(self.anchor) - self.anchor.size

    @cached_property
    def rounding(self) -> Array:
        """By node: the cost that the quadrature's own error causes, by its next term."""
        at = self.layout
        bends = np.diff(self.J[:, : at.rows], 4, axis=0) * at.grid.h[2:-1, None]
        within = np.convolve(at.grid.h == 0, np.ones(4), "valid") == 0
        cost = within @ (at.weight[2:-1] * (11 / 720 * bends) ** 2)
        return cost.reshape(len(at.nodes), -1).sum(axis=1)

    @cached_property
    def level(self) -> float:
        """The cost of one residual, in the band where the noise is strongest, lines apart."""
        scaled = np.sqrt(self.layout.weight) * self.residual
        power = (
            np.abs(scipy.fft.rfft(scaled, scipy.fft.prev_fast_len(len(scaled), True), axis=0)) ** 2
        )
        bands = np.array_split(power, np.clip(len(power) // 100, 1, 24))
        worst = (
            np.max([np.median(band, axis=0) for band in bands], axis=0) / np.log(2) / len(scaled)
        )
        return max(float(np.quantile(worst, 0.8)), self.cost / self.count)

    def _columns(self, row: int) -> tuple[Array, Array]:
        """The unknowns in a row, and the residual's derivatives in them."""
        at = self.layout
        slots = slice(*at.unknowns.first[row : row + 2])
        slopes = self.J[1:, slots] + self.J[:-1, slots]
        return at.unknowns.column[slots], slopes * (-at.grid.h[:, None] / 2)

    def _eliminated(
        self, residual: Array, unknowns: int, onto: Array, damping: float = 0
    ) -> tuple[Array, Array, Array]:
        """The paths' factor; the Gram matrix of what they take up of [unknowns, residual]; and
        that, over (time, state), times `onto`."""
        at, (times, m) = self.layout, self.anchor.shape
        factor, carried = np.empty((times, m, 2 * m)), np.zeros((m, 2 * m + unknowns + 1))
        gram, taken = np.zeros((unknowns + 1,) * 2), np.empty((times, m, onto.shape[1]))
        # A path that no sample sees keeps still.
        anchor = self.anchor + (damping + 1e-13) * at.weight.max(axis=0)[at.free[at.nodes].ravel()]
        offset = self.offset * self.anchor / anchor
        chunk = max(1, 200_000 // (m * (unknowns + 1))) if m else times
        for first in range(0, times * bool(m), chunk):
            out = np.empty((min(chunk, times - first), m, unknowns + 1))
            kernels.eliminate(
                self.J, at.states, at.unknowns, at.grid.h, residual, at.weight, anchor,
                offset, first, carried, factor, out,
            )  # fmt: skip
            flat = out.reshape(-1, unknowns + 1)
            gram += flat.T @ flat
            taken[first : first + chunk] = (flat @ onto).reshape(len(out), m, -1)
        return factor, gram, taken

    @cached_property
    def normal(self) -> tuple[Array, Array, float]:
        """The information and score in the unknowns, and what the paths alone would gain."""
        size = len(self.z)
        self._factor, gram, _ = self._eliminated(self.residual, size, np.zeros((size + 1, 0)))
        gram = -gram
        self.direct = np.zeros(size)  # the information at fixed paths
        for row, weight in enumerate(np.sqrt(self.layout.weight).T):
            columns, slopes = self._columns(row)
            slopes *= weight[:, None]
            block = slopes.T @ slopes
            gram[np.ix_(columns, columns)] += block
            gram[columns, size] += (weight * self.residual[:, row]) @ slopes
            self.direct[columns] += block.diagonal()
        return gram[:size, :size], -gram[:size, size], -gram[size, size]

    def volume_slope(self) -> Array:
        """Half the cost's slope that integrating the paths out would add, from one random draw.

        Without it, a hidden node could shrink while its links grow, and so take up the noise.
        """
        at, slope = self.layout, np.zeros(len(self.normal[1]))
        draw = np.random.default_rng(0).standard_normal((*self.anchor.shape, 1))
        kernels.substitute(self._factor, draw)
        sketch, small = self.sketch.copy(), 0.01 * np.sqrt(self.cost / self.count)
        sketch.x[:, at.free] += small * draw[..., 0]
        other = Linearised(at, sketch)
        for row, change in enumerate((at.weight * (other.residual - self.residual)).T):
            columns, slopes = other._columns(row)
            slope[columns] += change @ (slopes - self._columns(row)[1])
        return slope / 0.01**2

    def stepped(self, z: Array, share: float = 1, damping: float = 0) -> "Linearised":
        """At other values of the unknowns, with the paths following by a `share` of their step."""
        at, residual, sketch = self.layout, self.residual.copy(), self.layout.placed(self.sketch, z)
        if at.free.any():
            for row in range(at.rows * bool((z != self.z).any())):
                columns, slopes = self._columns(row)
                residual[:, row] += slopes @ (z - self.z)[columns]
            factor, _, step = self._eliminated(residual, 0, np.ones((1, 1)), damping)
            kernels.substitute(factor, step)
            sketch.x[:, at.free] -= share * step[..., 0]
        return Linearised(at, sketch)

    def path_errors(self, root: Array, level: float, draws: int = 40) -> Array:
        """Over (time, free state), from random draws; the unknowns' covariance is root root'."""
        rng = np.random.default_rng(0)
        onto = np.vstack([root @ rng.standard_normal((root.shape[1], draws)), np.zeros(draws)])
        factor, _, x = self._eliminated(self.residual, len(self.z), onto)
        x += np.sqrt(level) * rng.standard_normal(x.shape)
        kernels.substitute(factor, x)
        return np.sqrt(np.mean(x**2, axis=-1))


def _step(point: Linearised, score: Array, damping: float) -> Array:
    """The next values of the unknowns; those that press against a bound stay on it."""
    information, (low, high) = point.normal[0], point.layout.limits
    free = ~((point.z <= low) & (score < 0) | (point.z >= high) & (score > 0))
    unit = 1 / np.sqrt(np.abs(information.diagonal()) + 1e-9 * point.direct + 1e-300)[free]
    scaled = information[np.ix_(free, free)] * unit * unit[:, None]
    z = point.z.copy()
    z[free] += unit * np.linalg.solve(scaled + damping * np.eye(len(unit)), unit * score[free])
    return np.clip(z, low, high)


def descend(
    point: Linearised,
    steps: int,
    enough: float,
    least: float = 0,
    tick: Callable[[], object] = bool,
) -> Linearised:
    """Levenberg-Marquardt, until a step gains under the share `enough` of the cost, or `least`."""
    damping = 1e-5
    for _ in range(steps):
        tick()
        if not np.isfinite(point.cost) or not np.isfinite(point.normal[0]).all():
            break
        information, score, by_paths = point.normal
        bias = point.volume_slope() if point.layout.scalable else 0 * score
        for share in (1, 1, 0.5, 0.2, 0.05):
            z = _step(point, score - bias, damping)
            hoped = by_paths + (2 * (score - bias) - information @ (z - point.z)) @ (z - point.z)
            if hoped < max(enough * point.cost, least):
                return point
            trial, before = point.stepped(z, share), point.cost - 2 * bias @ (z - point.z)
            if before - trial.cost < hoped / 4 and np.isfinite(trial.cost):
                # In a curved valley the paths must catch up before the step can be judged.
                caught_up = trial.stepped(z, damping=(1 - share) * 1e-3)
                trial = caught_up if caught_up.cost < trial.cost else trial
            if (gain := before - trial.cost) > 0:
                break
            damping = max(30 * damping, 1e-3)
        if gain > 0:
            point, damping = trial, max(damping / (30 if gain > hoped / 2 else 1), 1e-11)
        if gain < max(enough * point.cost, least):
            break
    return point
