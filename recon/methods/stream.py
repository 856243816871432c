"""The filter with forgetting: batch fits for a start, and then a step on each block of the stream.

Blocks lie at fixed places in the stream, so its cuts cannot matter. The latest one or two count
provisionally, and are taken again when more samples arrive.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.experiments import Run, joined
from ..inference.likelihood import Survey, TooFewSamples
from ..problem.problem import Estimate, Task
from ..problem.segment import Lost
from ..util.checks import Array
from . import estimate
from .blocks import Knowledge, first_knowledge, learn

BLOCK = 250
WARM_UP = 8 * BLOCK  # fitted in one batch, for a start and the noise levels
_ROWS = 400  # of the history


class ForgettingFilter:
    def __init__(self, memory: float | None) -> None:
        self.memory, self.done = memory, 0
        self.waiting: Run | None = None
        self.known: list[Knowledge] = []
        self.rows: list[tuple[int, Array, float]] = []
        self._batch: tuple[Run, Estimate] | None = None

    def update(self, task: Task, run: Run) -> tuple[Run, Estimate]:
        waiting = run if self.waiting is None else joined([self.waiting, run])
        while len(waiting.times) > (2 * BLOCK if self.known else WARM_UP):
            used = BLOCK if self.known else WARM_UP - BLOCK
            if not self.known:
                self._begin(task, waiting[:WARM_UP])
            self.known, found = self._learn(task, waiting[: used + 1])
            self.done, waiting = self.done + used, waiting[used:]
            self.rows = [*self.rows, (self.done, found.values, found.cost[-1])][-_ROWS:]
        self.waiting = waiting
        if self.known:
            shown, found = waiting, self._learn(task, waiting)[1]
        else:  # a batch fit each time that the samples have doubled
            shown = waiting[: WARM_UP >> int(np.ceil(np.log2(WARM_UP / len(waiting.times))))]
            found = self._fitted(task, shown)
        rows = [*self.rows, (self.done + len(shown.times), found.values, found.cost[-1])]
        steps, history, cost = map(np.array, zip(*rows, strict=True))
        return shown, replace(found, steps=steps, history=history, cost=cost)

    def state(self) -> dict[str, Any]:
        assert self.waiting is not None
        known = [known._asdict() for known in self.known]
        rows = [np.array(part) for part in zip(*self.rows, strict=True)]
        return {
            "memory": self.memory,
            "done": self.done,
            "waiting": self.waiting.arrays(),
            "known": known,
            "rows": rows,
        }

    def restore(self, task: Task, state: dict[str, Any]) -> None:
        self.memory, self.done, self.waiting = (
            state["memory"],
            state["done"],
            Run(**state["waiting"]),
        )
        self.known = [Knowledge(**k | {"survey": Survey(*k["survey"])}) for k in state["known"]]
        self.rows = list(zip(*state["rows"], strict=True))

    def _fitted(self, task: Task, run: Run) -> Estimate:
        if self._batch is None or not np.array_equal(self._batch[0].times, run.times):
            try:
                if len(run.times) < 10 or not run.counts.any():
                    raise TooFewSamples("The stream has too few samples so far.")
                self._batch = run, estimate(replace(task, runs=[run]))
            except TooFewSamples as error:
                self._batch = run, replace(task, runs=[run]).unfitted(str(error))
        return self._batch[1]

    def _begin(self, task: Task, run: Run) -> None:
        if (found := self._fitted(task, run)).converged:
            self.memory = self.memory or 2.5 * float(np.ptp(run.times))
            self.known = first_knowledge(replace(task, runs=[run]), found)

    def _learn(self, task: Task, run: Run) -> tuple[list[Knowledge], Estimate]:
        if self.known and self.memory:
            task = replace(task, runs=[run])
            try:
                return learn(task, self.known, np.exp(-np.ptp(run.times) / self.memory))
            except Lost as error:
                return [], task.unfitted(f"The filter lost the data, and restarts: {error}.")
        assert self._batch is not None
        return [], self._batch[1]
