"""The paper's flow on a stream."""

from copy import copy, deepcopy
from dataclasses import replace

import numpy as np

from ..data.experiments import Experiment, joined
from ..inference.estimate import Estimate
from ..problem.problem import Problem
from ..util.checks import Array
from .learner import Learner, hidden_states, history
from .method import GradientFlow
from .settling import settling, unexplained

_EVERY = 50  # samples between two rows of the history
_ROWS, _FEWEST_ROWS = 400, 20  # of the history: kept for the verdict, and needed for one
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
        self.diverged = ""  # when, as text
        self.waiting: Experiment  # the samples that derivatives still need
        self.shown: Experiment
        self.recent: list[Array]  # at those shown: states, residuals, measured values and rates
        self.rows: Array

    def update(self, problem: Problem, run: Experiment) -> tuple[Experiment, Estimate]:
        half, n = self.half, len(problem.model.states)
        if self.learner is None:
            self.learner = Learner(self.method, replace(problem, experiments=[run]))
            self.waiting, self.shown = run[:0], run[:0]
            self.recent = [np.zeros((0, problem.links.nodes, n))] * 4
            self.rows = self.learner.row[None]
        hidden_states(replace(problem, experiments=[*self.learner.problem.experiments, run]))
        learner = self.learner = copy(self.learner)
        learner.problem = replace(problem, experiments=[run[:1]])
        learner.solver = deepcopy(learner.solver)
        run, rows = joined([self.waiting, run]), self.rows
        if len(run.times) > 2 * half + 1 and not self.diverged:
            inner = run[half:-half]
            values, rates = _local_curves(run.times, run.values[..., :n], half)
            learner.load(inner.times, np.stack([values, rates], axis=1), inner.inputs)
            k, new = learner.advance(0, len(inner.times) - 1, _EVERY, afresh=True)
            rows = np.vstack([rows, new[-_ROWS:]])
            if k < len(inner.times) - 1:
                self.diverged = f"{inner.times[k]:g}"
            latest = learner.states, learner.residuals, values, rates
            series = zip(self.recent, latest, strict=True)
            self.recent = [
                np.concatenate([old, new[1:][-_SHOWN:]])[-_SHOWN:] for old, new in series
            ]
            self.shown = joined([self.shown, inner[1:]])[-_SHOWN:]
            learner.unload()
        self.waiting, self.rows = run[-2 * half - 1 :], rows[-_ROWS:]
        shown, states = self.shown, self.recent[0]
        if not len(states):
            shown, states = run, np.nan * run.values[..., :n]
        found = Estimate(learner.row[1:-1], [states], history(self.rows))
        if self.diverged or len(self.rows) < _FEWEST_ROWS:
            found.events = {"flow_diverged" if self.diverged else "flow_begun": self.diverged}
        else:
            misfit = unexplained(*(a[:, ~learner.is_hidden] for a in self.recent[1:]))
            found.settling = settling(problem, found.history.values[len(self.rows) // 2 :], misfit)
        return shown, found
