"""Least squares in the unknowns and the whole paths of some nodes, the others held fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ...kernels import collocation as kernels
from ...util.checks import TINY, Array
from .layout import Layout
from .mesh import Reconstruction


@dataclass(eq=False)
class Linearisation:
    """A layout's least squares at a iterate."""

    layout: Layout
    iterate: Reconstruction

    def __post_init__(self) -> None:
        at, mesh, x = self.layout, self.layout.mesh, self.iterate.x
        self.J, self.z = at.evaluate(self.iterate), at.values(self.iterate)
        change = np.diff(x[:, at.nodes].reshape(len(x), -1), axis=0)
        self.residual = np.ascontiguousarray(change - mesh.integral(self.J[:, : at.rows]))
        self.anchor, self.offset = np.zeros((2, len(x), at.free.sum()))
        if mesh.r is not None:
            miss = (x - mesh.data)[:, at.free]
            self.offset[:] = np.nan_to_num(miss)
            self.anchor[:] = ~np.isnan(miss) / mesh.r[np.nonzero(at.free)[1]]
        self.by_node = np.einsum("ti,ti,ti->i", at.weight, self.residual, self.residual)
        self.by_node = self.by_node.reshape(len(at.nodes), -1).sum(axis=1)
        anchored = np.sum(self.anchor * self.offset**2)
        self.cost = np.nan_to_num(self.by_node.sum() + anchored, nan=np.inf)
        self.count = np.count_nonzero(at.weight) + np.count_nonzero(self.anchor) - self.anchor.size

    @cached_property
    def rounding(self) -> Array:
        """By node: the cost that the quadrature's own error causes, by its next term."""
        at = self.layout
        bends = np.diff(self.J[:, : at.rows], 4, axis=0) * at.mesh.h[2:-1, None]
        within = ~np.convolve(at.mesh.h == 0, np.ones(4, bool), "valid")
        cost = within @ (at.weight[2:-1] * (11 / 720 * bends) ** 2)
        return cost.reshape(len(at.nodes), -1).sum(axis=1)

    @cached_property
    def level(self) -> float:
        """The cost of one residual, in the band where the noise is strongest, lines apart."""
        scaled = np.sqrt(self.layout.weight) * self.residual
        length = scipy.fft.prev_fast_len(len(scaled), True)
        power = np.abs(scipy.fft.rfft(scaled, length, axis=0)) ** 2
        bands = np.array_split(power, np.clip(len(power) // 100, 1, 24))
        worst = np.max([np.median(b, axis=0) for b in bands], axis=0) / np.log(2) / len(scaled)
        return max(float(np.quantile(worst, 0.8)), self.cost / self.count)

    def _columns(self, row: int) -> tuple[Array, Array]:
        """The unknowns in a row, and the residual's derivatives in them."""
        at = self.layout
        slots = slice(*at.unknowns.first[row : row + 2])
        slopes = self.J[1:, slots] + self.J[:-1, slots]
        return at.unknowns.column[slots], slopes * (-at.mesh.h[:, None] / 2)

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
                self.J, at.states, at.unknowns, at.mesh.h, residual, at.weight, anchor,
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

    def determinant_slope(self) -> Array:
        """Half the cost's slope that integrating the paths out would add, from one random draw.

        Without it, a hidden node could shrink while its links grow, and so take up the noise.
        """
        at, slope = self.layout, np.zeros(len(self.normal[1]))
        draw = np.random.default_rng(0).standard_normal((*self.anchor.shape, 1))
        kernels.substitute(self._factor, draw)
        share = 0.01
        iterate = self.iterate.copy()
        small = share * np.sqrt(self.cost / self.count)
        iterate.x[:, at.free] += small * draw[..., 0]
        other = Linearisation(at, iterate)
        for row, change in enumerate((at.weight * (other.residual - self.residual)).T):
            columns, slopes = other._columns(row)
            slope[columns] += change @ (slopes - self._columns(row)[1])
        return slope / share**2

    def stepped(self, z: Array, share: float = 1, damping: float = 0) -> "Linearisation":
        """At other values of the unknowns, with the paths following by a `share` of their step."""
        at = self.layout
        residual = self.residual.copy()
        iterate = at.placed(self.iterate, z)
        if at.free.any():
            for row in range(at.rows * bool((z != self.z).any())):
                columns, slopes = self._columns(row)
                residual[:, row] += slopes @ (z - self.z)[columns]
            factor, _, step = self._eliminated(residual, 0, np.ones((1, 1)), damping)
            kernels.substitute(factor, step)
            iterate.x[:, at.free] -= share * step[..., 0]
        return Linearisation(at, iterate)

    def path_errors(self, matrix: Array, level: float, draws: int = 40) -> Array:
        """Over (time, free state), from random draws; `matrix` is the unknowns' covariance."""
        rng = np.random.default_rng(0)
        unit = np.sqrt(matrix.diagonal()) + TINY
        spread, axes = np.linalg.eigh(matrix / unit / unit[:, None])
        root = unit[:, None] * axes * np.sqrt(np.abs(spread))
        onto = np.vstack([root @ rng.standard_normal((len(root), draws)), np.zeros(draws)])
        factor, _, x = self._eliminated(self.residual, len(self.z), onto)
        x += np.sqrt(level) * rng.standard_normal(x.shape)
        kernels.substitute(factor, x)
        return np.sqrt(np.mean(x**2, axis=-1))
