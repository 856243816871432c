"""The contract between the search and the engines that compute a likelihood: filter, shooting.

With innovations v of variance s, the *plain* cost is sum(v^2 / s + log s), or another family's
deviance. An engine knows no priors: `Iterate` adds them. `objectives.py` derives two more costs:
that *at fixed gains*, where s stays as it was, and the *restricted* one, with z integrated out.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar, Protocol

import numpy as np
import scipy

from ..problem.forecasts import Forecasts, Smoothed
from ..problem.subproblem import Subproblem
from ..util.checks import TINY, Array
from ..util.lazy import lazy
from . import arrow

Mask = Array | None


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


@dataclass(eq=False)
class Evaluation:
    """The forecasts of all samples in order, in blocks that each depend on some `columns` of z."""

    blocks: list[Forecasts]
    columns: list[Array]

    @lazy
    def v(self) -> Array:
        return _joined([block.v for block in self.blocks])

    @lazy
    def normal_scores(self) -> Array:
        """Standard normal residuals; for a range, a draw from it (Dunn and Smyth, 1996)."""
        low = self.term("lowest")
        high = self.term("highest")
        if np.array_equal(low, high):
            return low
        sign = np.where(low > 0, -1, 1)  # so that the chances are small, and precise
        first, last = scipy.special.ndtr(sign * np.array([low, high]))
        drawn = first + np.random.default_rng(0).random(len(low)) * (last - first)
        return np.where(low < high, sign * scipy.special.ndtri(drawn + TINY), low)

    def term(self, name: str) -> Array:
        """By sample: a member of its distribution, such as its `information`."""
        return _joined([np.broadcast_to(getattr(b.terms, name), b.v.shape) for b in self.blocks])

    def about(self, centre: float) -> Array:
        """The standardised residuals under noise that is not plain, were all forecasts this."""
        blocks: list[Any] = self.blocks
        return np.concatenate([block.about(centre) for block in blocks])

    def split(self, by_sample: Array) -> list[Array]:
        """By block."""
        return np.split(by_sample, np.cumsum([len(b.v) for b in self.blocks[:-1]], dtype=int))

    @lazy
    def squares(self) -> float:
        return sum(block.squares for block in self.blocks)

    @lazy
    def deviance(self) -> float:
        return sum(block.deviance for block in self.blocks)

    @property
    def steps(self) -> float:
        """Of the integration, per time."""
        return max(block.steps for block in self.blocks)

    def normal_equations(self, size: int, sparse: bool = False) -> tuple[arrow.Matrix, Array]:
        """The Gauss-Newton information and score at fixed gains, in a z of this size."""
        pieces = []
        score = np.zeros(size)
        for block, at in zip(self.blocks, self.columns, strict=True):
            sums = block.normal_equations()
            pieces.append((at, at, sums[: len(at), : len(at)]))
            np.add.at(score, at, sums[-1, : len(at)])
        information = arrow.summed(size, pieces, sparse)
        if not np.isfinite(information.data if sparse else information).all():
            raise OverflowError("the model's sensitivities overflow")
        return information, score


class Point(Protocol):
    subproblem: Subproblem
    z: Array
    variances: Array  # of the noise, over (node, variance)


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """Its fields are its numerical settings. Its methods may raise IntegrationError."""

    name: ClassVar[str]
    scale: Array  # the size of each state's variations
    tolerance: float  # of a step of the integration
    affordable: float = 0  # such steps per time, which a search keeps within
    step_limit: float = 1e5  # likewise, at which a pass gives up

    @abstractmethod
    def columns(self, subproblem: Subproblem) -> list[Array]:
        """By block of samples: the places in z that it depends on."""

    @abstractmethod
    def forecast(self, at: Point, k: int, slopes: bool = True, held_out: Mask = None) -> Forecasts:
        """Of block k; with `slopes`, their Jacobian too. None learns from `held_out` samples."""

    @abstractmethod
    def smooth(self, at: Point, errors: bool = False) -> Iterator[Smoothed]:
        """By segment; with `errors`, the states' variance and sensitivity too."""

    def drawn(self, at: Point, k: int, rng: np.random.Generator) -> Array:
        """The states of segment k, drawn given its samples. By default z alone decides them."""
        return next(islice(self.smooth(at), k, None)).x

    def evaluate(self, at: Point, slopes: bool = True, held_out: Mask = None) -> Evaluation:
        columns = self.columns(at.subproblem)
        blocks = [self.forecast(at, k, slopes, held_out) for k in range(len(columns))]
        return Evaluation(blocks, columns)
