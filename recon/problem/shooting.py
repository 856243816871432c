"""Trajectories of a single system whose first states the model gives, with all its runs at once."""

from collections.abc import Sequence
from itertools import pairwise
from threading import get_ident
from typing import Any, NamedTuple

import numpy as np

from ..kernels import shooting as kernels
from ..kernels.lanes import aligned, padded
from ..kernels.sparse import STAGES, Work
from ..model import Model
from ..model.sparse_code import sparse_code
from ..util.checks import Array
from .events import schedule

EXACT = 1e-9  # the tolerance where no search is waiting
STEPS_OF_A_RUN = 1e6  # of a run, likewise
STEP_TIME = 2e-7  # seconds: that of a small filter's step, in which budgets count
_PAUSE = 2e8  # multiplications between two returns to Python, where Ctrl-C is noticed


class IntegrationError(ArithmeticError):
    """The model could not be integrated at these values."""


class Run(NamedTuple):
    times: Array
    inputs: Array  # (time, input)
    constants: Sequence[float]


class Shooter:
    """Threads can share it."""

    def __init__(self, model: Model, runs: Sequence[Run]) -> None:
        self.code = model._compiled
        self.runs = runs
        self.equations, self.functions = sparse_code(self.code)
        self.first = np.cumsum([0, *(len(run.times) for run in runs)])
        self.longest = np.diff(self.first).max()  # the times of a run
        self.times, self.inputs = (np.concatenate([run[k] for run in runs]) for k in (0, 1))
        self.constants = np.array([run.constants for run in runs], float)
        given = (model.initial.get(name, "") for name in model.states)
        self.start = np.array([0.0 if isinstance(value, str) else value for value in given])
        self.before = np.array([_before(model, run) for run in runs], float)
        self.like = np.arange(len(runs))
        if model.steady and not model.per_run:
            read = {s.name for e in (*self.code.f, *self.code.seeds) for s in e.free_symbols}
            slots = ["t", *(self.code.slots_by_name[k] for k in (*model.inputs, *model.constants))]
            keys = [tuple(row[[slot in read for slot in slots]]) for row in self.before]
            self.like = np.array([keys.index(key) for key in keys])
        self._rooms: dict[tuple[int, bool], Work] = {}  # by thread
        self._latest: tuple[Array, ...] | None = None
        self.width = padded(self.functions.columns)
        e = self.equations
        # The seconds that a typical processor spends on a step with S
        self.step_time = float(e.first[-1] + e.start[-1] + 6 * e.n) * (24 + self.width) * 1e-9
        self._sizes = np.cumsum([e.n] * 5 + [STAGES * e.n] * 2 + [e.first[-1]] * 3 + [e.start[-1]])

    def _events(self, p: Array) -> tuple[Array, ...]:
        """The first modes by run; the events of all runs, and each one's first."""
        latest = self._latest
        timing = p.take(self.code.timing, axis=1) if self.code.timing else p[:0]
        if latest is None or (timing.size and (latest[0] != timing).any()):
            pairs = zip(self.runs, p[:, None], strict=True)
            found = [schedule(self.code, run.times, run.inputs[:, None], own) for run, own in pairs]
            moded, events = zip(*found, strict=True)
            ends = np.cumsum([0, *map(len, events)])
            latest = timing, np.concatenate(moded)[:, p.shape[1] :], np.concatenate(events), ends
            self._latest = latest
        return latest[1:]

    def _waiting(self, parameters: Array) -> Array:
        """By run: the time, the inputs and the p of the way to a steady state."""
        if not self.code.seeds:
            return self.before
        given = 1 + len(self.code.linear)
        p = np.hstack([parameters, self.before[:, given:]])
        modes = np.zeros((len(p), len(self.code.switches)))
        for r in np.unique(self.like) if modes.size else ():
            modes[r] = self.code.modes_at(self.before[r, 0], p[r])
        return np.hstack([self.before[:, :given], p, modes])

    def _work(self, slopes: bool) -> Work:
        """Room for a pass; with `slopes`, for one that carries S."""
        n, width = self.equations.n, self.width * slopes
        room, flat = aligned(STAGES + 2, n * width), np.zeros(self._sizes[-1])
        x, f, drift, row, trial, y, k, *rest = (flat[a:b] for a, b in pairwise([0, *self._sizes]))
        u, K = np.zeros(len(self.code.linear)), room[2:].ravel()
        return Work(width, x, room[0], u, f, drift, row, trial, y, k, K, room[1], *rest)

    def shoot(
        self,
        parameters: Array,
        tolerance: float = EXACT,
        limit: float = STEPS_OF_A_RUN,
        slopes: bool = False,
        expected: Array | None = None,
        size_ratio: float = 1.0,
    ) -> kernels.Runs:
        """At parameters over (run, parameter), for states whose sizes span the `size_ratio`."""
        if (key := (get_ident(), slopes)) not in self._rooms:
            self._rooms[key] = self._work(slopes)
        work = self._rooms[key]
        n = self.equations.n
        p = np.concatenate([parameters, self.constants], axis=1)
        modes, events, first_event = self._events(p)
        count = len(p)
        times = len(self.times)
        peaks = np.zeros((count, n))
        depth = tolerance**0.5 / size_ratio
        runs = kernels.Runs(
            self.first, self.times, self.inputs, np.concatenate([p, modes], axis=1),
            self._waiting(parameters), self.start, self.like, events, first_event,
            peaks.copy() if expected is None else expected, tolerance, depth, float(limit),
            np.empty((times, n)), np.empty((times, n, work.width)), peaks,
            np.empty((count, n * (1 + work.width))), np.zeros(3),
            np.empty(n * (1 + self.functions.padded_own)), np.empty(n), np.empty(3 * len(work.u)),
        )  # fmt: skip
        r = 0
        steps = 0.0
        pause = _PAUSE / (STAGES * self._sizes[-1] * (1 + work.width))
        while 0 <= r < count:
            r = kernels.run(self.equations, self.functions, work, runs, r, pause)
            steps += runs.clock[kernels.STEPS]
        if r == -kernels.UNSTEADY:
            raise IntegrationError("the equations reach no steady state")
        if r < 0:
            raise IntegrationError("the model cannot be integrated")
        runs.clock[kernels.STEPS] = steps
        return runs

    def read(
        self, runs: kernels.Runs, samples: Any, columns: Array, function: int, u: Array, count: int
    ) -> tuple[Array, Array]:
        """A function by channel at `samples` (first, channel), and `count` columns of slopes."""
        rows, lanes = np.zeros((len(self.code.h), 1 + len(self.code.own))), np.empty(self.width)
        out, slopes = np.empty(len(samples[1])), np.zeros((len(samples[1]), count))
        readings = kernels.Readings(samples[0], samples[1], columns, rows, lanes)
        kernels.read(function, self.functions, runs, u, readings, out, slopes)
        return out, slopes


def _before(model: Model, run: Run) -> list[float]:
    """The time, the inputs and the constants on the way to a run's steady state."""
    values = {"t": run.times[0], **dict(zip(model.inputs, run.inputs[0], strict=True))}
    values |= zip(model.constants, run.constants, strict=True)
    changes = {k: model.steady.get(k, k) for k in values}
    return [values[v] if isinstance(v, str) else v for v in changes.values()]


def steady_start(model: Model, run: Run, parameters: Array, slopes: bool) -> Array:
    """Rows [x0, 0, dx0/dp], as `Compiled.first_states` gives those that need no steady state."""
    shooter = Shooter(model, [Run(run.times[:1].copy(), run.inputs[:1].copy(), run.constants)])
    code = shooter.functions
    found = shooter.shoot(parameters[None], slopes=slopes)
    rows = np.zeros((len(found.x[0]), 1 + code.own))
    rows[:, 0] = found.x[0]
    if slopes:
        rows[:, 1 + code.dynamic] = found.S[0, :, : code.columns]
    return rows
