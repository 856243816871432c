"""Changes of the hidden states after which the equations have the same form, at other parameters.

With x' = A x + c, that is f(x'; p') = A f(x; p), and the same measured outputs, at every x (Vajda,
Godfrey and Rabitz, 1989). Least squares solves this for A, c and p' at a few points, and needs no
integration. It starts from two hidden states that trade places, with any signs.
"""

from functools import lru_cache
from itertools import combinations, product

import numpy as np
import scipy

from ...inference.likelihood import Iterate
from ...inference.settings import PRECISION
from ...util.checks import TINY, Array
from .maximise import held_to

MOST_STATES = 8  # beyond, the pairs are too many and each is too dear
MOST_STEPS = 20
STALLED = 0.05  # the share of the squared mismatch that a step must remove


class _Identity:
    """That of the module's docstring. A `change` is the matrix [A, c]."""

    def __init__(self, iterate: Iterate) -> None:
        subproblem = iterate.subproblem
        self.code = subproblem.problem.model._compiled
        self.n = n = subproblem.n
        self.segment = subproblem.segments[0]
        first, self.p = np.split(iterate.z[subproblem.columns[0]], [n])
        self.free = subproblem.free[subproblem.columns[0][n:]]
        self.hidden = ~subproblem.measured[:n]
        self.wanted = np.r_[np.ones(n, bool), subproblem.measured[n:]]
        shape = 3 * (n + 1) + len(self.p), 1 + n + len(self.code.linear)
        self.points = np.random.default_rng(0).random(shape)
        self.points[:, 0] = self.segment.times[0] + self.points[:, 0] * np.ptp(self.segment.times)
        self.size = np.copysign(np.abs(first) + iterate.engine.scale, first)
        self.x = np.c_[self.size * self.points[:, 1 : 1 + n], np.ones(shape[0])]
        self.original = self._at(np.eye(n, n + 1), self.p)[..., 0]
        self.unit = np.abs(self.original).max(axis=0) + TINY

    def _at(self, change: Array, p: Array) -> Array:
        self.points[:, 1 : 1 + self.n] = self.x @ change.T
        numbers = np.concatenate([p, self.segment.constants])
        return self.code.at_points(self.points, numbers)[:, self.wanted]

    def _solve(self, change: Array, p: Array, movable: Array) -> float:
        """Move the free parameters and these entries, in place. Returns the mismatch."""
        n = self.n
        i, j = np.nonzero(movable)
        rates = np.c_[self.original[:, :n], np.zeros(len(self.x))]

        @lru_cache(1)  # the Jacobian is wanted where the mismatch was
        def rows(key: bytes) -> Array:
            unknowns = np.frombuffer(key)
            change[i, j], p[self.free] = unknowns[: len(i)], unknowns[len(i) :]
            return self._at(change, p)

        def mismatch(unknowns: Array) -> Array:
            missed = rows(unknowns.tobytes())[..., 0].copy()
            missed[:, :n] -= rates @ change.T
            missed[:, n:] -= self.original[:, n:]
            return np.where(np.isfinite(missed), missed / self.unit, 1 / PRECISION).ravel()

        def jacobian(unknowns: Array) -> Array:
            slopes = rows(unknowns.tobytes())[..., 1:]
            in_change = slopes[..., i] * self.x[:, None, j]
            in_change[:, i, np.arange(len(i))] -= rates[:, j]
            both = (
                np.concatenate([in_change, slopes[..., n:][..., self.free]], axis=2)
                / self.unit[:, None]
            )
            return both.reshape(-1, len(unknowns))

        start = np.r_[change[i, j], p[self.free]]
        options = {"ftol": STALLED, "maxfev": MOST_STEPS, "full_output": True}
        best = scipy.optimize.leastsq(mismatch, start, Dfun=jacobian, **options)[0]
        return np.abs(mismatch(best)).max()

    def solved(self, pair: list[int], signs: tuple[int, ...]) -> tuple[Array, Array] | None:
        """The change and the parameters. Hidden states outside the pair may only be rescaled."""
        change = np.eye(self.n, self.n + 1)
        ratios = signs * self.size[pair] / self.size[pair[::-1]]
        change[pair] = change[pair[::-1]] * ratios[:, None]
        p = self.p.copy()
        movable = (change != 0) & self.hidden[:, None]
        if self._solve(change, p, movable) < PRECISION:
            return change, p
        movable[pair] = True
        return (change, p) if self._solve(change, p, movable) < PRECISION else None


def _changed(iterate: Iterate, change: Array, p: Array) -> Iterate:
    """With its states, their scale and their noise changed to match. A given start stays."""
    subproblem = iterate.subproblem
    matrix = change[:, :-1]
    z = iterate.z.copy()
    z[subproblem.columns[0][subproblem.n :]] = p
    subproblem.starts(z)[:] = subproblem.starts(z) @ matrix.T + change[:, -1]
    twin = iterate.moved(z=np.where(subproblem.free, z, iterate.z), guess=z[: len(iterate.values)])
    twin = twin.with_noise(q=iterate.q @ matrix.T**2)
    twin = twin.tuned(scale=np.sqrt(matrix**2 @ iterate.engine.scale**2))
    if not iterate.paths:
        return twin
    return held_to(twin, [x @ matrix.T + change[:, -1] for x in iterate.paths])


def similar(iterate: Iterate) -> list[Iterate]:
    """They fit as well as the iterate, unless a given start, a dose or a prior tells them apart."""
    subproblem = iterate.subproblem
    hidden = np.flatnonzero(~subproblem.measured[: subproblem.n]).tolist()
    if len(hidden) < 2 or subproblem.n > MOST_STATES or subproblem.problem.model.coupling:
        return []
    identity = _Identity(iterate)
    starts = product(combinations(hidden, 2), product((1, -1), repeat=2))
    solutions = (identity.solved([*pair], signs) for pair, signs in starts)
    return [_changed(iterate, *found) for found in solutions if found]
