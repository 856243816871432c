"""The paper's flow on a stream."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.experiments import Run, joined
from ...kernels.integrator import Solver
from ...problem.problem import Estimate, Task
from ...util.checks import Array
from .learner import Learner, hidden_states, history_parts
from .method import GradientFlow
from .verdict import judge, unexplained

_EVERY = 50  # samples between two rows of the history
_ROWS = 400  # of the history, kept for the verdict
_SHOWN = 2000  # samples


def _local_curves(times: Array, values: Array, half: int) -> tuple[Array, Array]:
    """Values and slopes of quartics fitted around each sample, apart from `half` at each end.

    A spline would depend on where the stream is cut.
    """
    windows = np.lib.stride_tricks.sliding_window_view
    offsets = windows(times, 2 * half + 1) - times[half:-half, None]
    span = offsets[:, -1:]
    powers = (offsets / span)[..., None] ** np.arange(5)
    weights = np.linalg.solve(powers.mT @ powers, powers.mT)[:, :2]
    around = windows(np.nan_to_num(values), 2 * half + 1, axis=0)
    level, slope = (
        sum(weights[:, d, k, None, None] * around[..., k] for k in range(2 * half + 1))
        for d in (0, 1)
    )
    return np.ascontiguousarray(level), np.ascontiguousarray(slope / span[..., None])


class StreamedFlow:
    """It lags the stream by the two samples, or six if smoothing, that a derivative needs."""

    def __init__(self, method: GradientFlow) -> None:
        self.method, self.half = method, 6 if method.derivative == "smooth" else 2
        self.learner: Learner | None = None
        self.failure = ""
        self.waiting: Run  # the samples that derivatives still need
        self.shown: Run
        self.recent: list[Array]  # at those shown: states, residuals, measured values and rates
        self.rows: Array

    def state(self) -> dict[str, Any]:
        assert self.learner is not None
        runs = {"first": self.learner.task.runs[0], "waiting": self.waiting, "shown": self.shown}
        return {name: run.arrays() for name, run in runs.items()} | {
            "y": self.learner.solver.y, "clock": self.learner.solver.clock, "recent": self.recent,
            "rows": list(history_parts(self.rows)),
            "done": self.learner.done, "failure": self.failure,
        }  # fmt: skip

    def restore(self, task: Task, state: dict[str, Any]) -> None:
        self.learner = Learner(self.method, replace(task, runs=[Run(**state["first"])]))
        self.learner.solver.y[:], self.learner.solver.clock[:] = state["y"], state["clock"]
        self.waiting, self.shown = Run(**state["waiting"]), Run(**state["shown"])
        self.recent, self.rows = state["recent"], np.column_stack(state["rows"])
        self.learner.done, self.failure = state["done"], state["failure"]

    def update(self, task: Task, run: Run) -> tuple[Run, Estimate]:
        half, n = self.half, len(task.model.states)
        if self.learner is None:
            self.learner = Learner(self.method, replace(task, runs=[run]))
            self.waiting, self.shown = run[:0], run[:0]
            self.recent = [np.zeros((0, task.links.nodes, n))] * 4
            self.rows = self.learner.row[None]
        hidden_states(replace(task, runs=[*self.learner.task.runs, run]))
        learner = self.learner = copy(self.learner)
        learner.task = replace(task, runs=[run[:1]])
        learner.solver = Solver(*(part.copy() for part in learner.solver))
        run, rows = joined([self.waiting, run]), self.rows
        if len(run.times) > 2 * half + 1 and not self.failure:
            inner = run[half:-half]
            values, rates = _local_curves(run.times, run.values[..., :n], half)
            learner.load(inner.times, np.stack([values, rates], axis=1), inner.inputs)
            k, new = learner.advance(0, len(inner.times) - 1, _EVERY, afresh=True)
            rows = np.vstack([rows, new[-_ROWS:]])
            if k < len(inner.times) - 1:
                self.failure = (
                    f"The flow diverged at t = {inner.times[k]:g}. Lower gamma or raise alpha."
                )
            series = zip(
                self.recent, (learner.states, learner.residuals, values, rates), strict=True
            )
            self.recent = [
                np.concatenate([old, new[1:][-_SHOWN:]])[-_SHOWN:] for old, new in series
            ]
            self.shown = joined([self.shown, inner[1:]])[-_SHOWN:]
            learner.unload()
        self.waiting, self.rows = run[-2 * half - 1 :], rows[-_ROWS:]
        steps, history, cost = history_parts(self.rows)
        converged, message = False, self.failure or "The flow has only just begun."
        if len(steps) >= 20 and not self.failure:
            misfit = unexplained(*(a[:, ~learner.is_hidden] for a in self.recent[1:]))
            converged, message = judge(task, history[len(history) // 2 :], misfit)
        shown, states = self.shown, self.recent[0]
        if not len(states):
            shown, states = run, np.nan * run.values[..., :n]
        values = learner.row[1:-1]
        return shown, Estimate(
            repr(self.method), values, [states], steps, history, cost, converged, message
        )
