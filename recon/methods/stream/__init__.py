"""The filter with forgetting: batch fits for a start, and then a step on each block of the stream.

Blocks lie at fixed places in the stream, so its cuts cannot matter. The latest one or two count
provisionally, and are taken again when more samples arrive.

A batch fit is made each time that the samples have doubled, up to 2,000. If the step from there
fails a check, a fit of them all is tried. Only a batch fit that fails is shown as it is.
"""

from dataclasses import replace

import numpy as np

from ...data.experiments import Experiment, joined
from ...inference.estimate import Estimate, History, unfitted
from ...inference.findings import converged
from ...inference.verdict import judge
from ...problem.fallbacks import FAILURES
from ...problem.problem import Problem
from ...util.checks import Array
from .. import default
from .blocks import Posterior, first_posteriors, learn

BLOCK = 250  # samples: enough to test, and few enough to follow a jump at once
WARM_UP = 8 * BLOCK  # fitted in one batch, for a start and the noise levels
FIRST_FIT = 10  # samples
FEW_STARTS = 4  # of a fit that may be repeated with each chunk
DEFAULT_MEMORY = 2.5  # by default, in spans of the warm-up
_ROWS = 400  # of the history


def _stepped(problem: Problem, known: list[Posterior], memory: float) -> tuple[list, Estimate]:
    try:
        return learn(problem, known, np.exp(-np.ptp(problem.experiments[0].times) / memory))
    except FAILURES as error:
        return [], unfitted(problem, restarted=str(error))


def _is_clean(problem: Problem, found: Estimate) -> bool:
    failed = (c.outcome == "failed" for s in found.scores.values() for c in s.checks)
    return converged(judge(problem, found)) and not any(failed)


class ForgettingFilter:
    def __init__(self, memory: float | None) -> None:
        self.memory, self.done = memory, 0
        self.waiting: Experiment | None = None
        self.known: list[Posterior] = []
        self.rows: list[tuple[int, Array, float]] = []
        self._batch: tuple[Experiment, Estimate] | None = None

    def update(self, problem: Problem, chunk: Experiment) -> tuple[Experiment, Estimate]:
        waiting = chunk if self.waiting is None else joined([self.waiting, chunk])
        while len(waiting.times) > (2 * BLOCK if self.known else WARM_UP):
            used = BLOCK if self.known else WARM_UP - BLOCK
            if not self.known:
                self._begin(replace(problem, experiments=[waiting[:WARM_UP]]))
            self.known, found = self._learn(replace(problem, experiments=[waiting[: used + 1]]))
            self.done, waiting = self.done + used, waiting[used:]
            self.rows = [*self.rows, (self.done, found.values, found.history.cost[-1])][-_ROWS:]
        self.waiting = waiting
        if self.known:
            shown, found = waiting, self._learn(replace(problem, experiments=[waiting]))[1]
        else:
            shown, found = self._young(replace(problem, experiments=[waiting]))
        rows = [*self.rows, (self.done + len(shown.times), found.values, found.history.cost[-1])]
        return shown, replace(found, history=History(*map(np.array, zip(*rows, strict=True))))

    def _young(self, problem: Problem) -> tuple[Experiment, Estimate]:
        """A batch fit each time that the samples have doubled, and a step from it on them all."""
        (waiting,) = problem.experiments
        batch = waiting[: WARM_UP >> int(np.ceil(np.log2(WARM_UP / len(waiting.times))))]
        found = self._fitted(head := replace(problem, experiments=[batch]))
        if not (unused := len(waiting.times) - len(batch.times)):
            return batch, found
        if not converged(judge(head, found)):
            stale = f"{unused} sample{'s' * (unused > 1)}"
            return batch, replace(found, events=found.events | {"stale": stale})
        found = _stepped(problem, first_posteriors(head, found), np.inf)[1]
        # What surprises a step may be no change, but only news of what the batch could not fix.
        if not _is_clean(problem, found):
            whole = default.estimate(replace(problem, starts=FEW_STARTS))
            found = whole if _is_clean(problem, whole) else found
        return waiting, found

    def _fitted(self, problem: Problem) -> Estimate:
        (batch,) = problem.experiments
        if self._batch is None or not np.array_equal(self._batch[0].times, batch.times):
            few = len(batch.times) < FIRST_FIT or not batch.counts.any()
            lack = "The stream has too few samples so far." * few
            lack = lack or default.too_few_samples(default.Network(problem))
            found = unfitted(problem, too_few_samples=lack) if lack else default.estimate(problem)
            self._batch = batch, found
        return self._batch[1]

    def _begin(self, problem: Problem) -> None:
        if converged(judge(problem, found := self._fitted(problem))):
            span = float(np.ptp(problem.experiments[0].times))
            self.memory = self.memory or DEFAULT_MEMORY * span
            self.known = first_posteriors(problem, found)

    def _learn(self, problem: Problem) -> tuple[list[Posterior], Estimate]:
        if self.known and self.memory:
            return _stepped(problem, self.known, self.memory)
        assert self._batch is not None
        return [], self._batch[1]
