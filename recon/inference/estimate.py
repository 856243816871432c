"""What every method returns: numbers for the verdict to judge, and no prose."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..problem.problem import Problem
from ..util.checks import Array

if TYPE_CHECKING:
    from .checks import Scores
    from .outliers import Sample
    from .symmetry import Combination


class History(NamedTuple):
    steps: Array
    values: Array  # (step, coefficient)
    cost: Array

    @classmethod
    def of(cls, rows: list[tuple[Array, float]]) -> "History":
        return cls(np.arange(len(rows)), *map(np.array, zip(*rows, strict=True)))


class Settling(NamedTuple):
    """How the flow's estimates end, as shares of their size; and of the derivatives, its misfit."""

    jitter: Array
    drift: Array
    misfit: float


class Starts(NamedTuple):
    """How many a search tried, how many reached the best, and if that is enough to rely on."""

    tried: int
    reached: int
    confirmed: bool
    boxed: bool = False  # whether they were drawn all over the bounds, where agreement is all


@dataclass
class Remarks:
    """What the default fit learnt beside its estimates."""

    starts: Starts | None = None
    alternatives: list[Array] = field(default_factory=list)  # of the coefficients
    combinations: list["Combination"] = field(default_factory=list)
    # By row of a parameter: the standard errors that its profile spans, over those of a parabola
    reach: dict[int, float] = field(default_factory=dict)
    outliers: dict[int, list["Sample"]] = field(default_factory=dict)  # by node
    bent: dict[int, bool] = field(default_factory=dict)  # likewise: whether they move estimates
    uncalibrated: list[int] = field(default_factory=list)  # nodes whose sensors explain a misfit
    strides: dict[int, int] = field(default_factory=dict)  # by node whose series was smoothed
    first_rows: dict[int, float] = field(default_factory=dict)  # by node: the p of their residuals
    delays: dict[int, Array] = field(default_factory=dict)  # by node: the evidence for some lengths

    @property
    def contradicted(self) -> list["Sample"]:
        return sorted(sample for samples in self.outliers.values() for sample in samples)


@dataclass
class Estimate:
    """Lists are by experiment, their arrays over (time, node, variable)."""

    values: Array  # of the coefficients
    states: list[Array]
    history: History
    stderr: Array | None = None
    scale: Array | float = np.inf  # a large change in each coefficient
    covariance: Array | None = None  # over (node, parameter, other)
    states_stderr: list[Array] | None = None
    residuals: list[Array] | None = None
    # Innovations for the checks across nodes: as sources are foreseen, and as they then turn out
    compared: tuple[list[Array], list[Array]] | None = None
    variances: Array | None = None  # of the noise, over (node, variance)
    log_likelihood: float | None = None
    engines: list[str] = field(default_factory=list)  # by group of nodes
    joint: bool = False  # whether that one group was the network written out as one system
    scores: dict[int, "Scores"] = field(default_factory=dict)  # by node
    settling: Settling | None = None
    layer_correlation: Array | None = None  # of each link's estimates, over (link, layer, layer)
    remarks: Remarks = field(default_factory=Remarks)
    # What the method met on its way: by a finding's code, its cause or the nodes concerned.
    events: dict[str, str | Array] = field(default_factory=dict)

    def shifted(self, offsets: Array) -> "Estimate":
        """With these added to the coefficients."""
        if not offsets.any():
            return self
        remarks = replace(self.remarks)
        remarks.alternatives = [values + offsets for values in remarks.alternatives]
        remarks.combinations = [c.shifted(offsets) for c in remarks.combinations]
        history = self.history._replace(values=self.history.values + offsets)
        return replace(self, values=self.values + offsets, history=history, remarks=remarks)


def unfitted(problem: Problem, history: History | None = None, **events: str) -> Estimate:
    """The answer of a fit that got nowhere."""
    history = history or History.of([(problem.coefficients.guess, np.nan)])
    states = [np.nan * e.values[..., : len(problem.model.states)] for e in problem.experiments]
    return Estimate(history.values[-1], states, history, events=dict(events))
