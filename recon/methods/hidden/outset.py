"""Where the search begins: the measured nodes alone, on as few samples as resolve them."""

from dataclasses import replace

import numpy as np

from ... import methods as estimator
from ...data.graphs import from_matrix
from ...problem.problem import Task
from ...problem.segment import Lost
from ...util import signals
from ...util.checks import Array, listing
from ..groups import bridged
from .seeds import phase_of
from .sketch import Grid, Sketch

ENOUGH_TIMES = 4000


def _require_fit_data(task: Task) -> None:
    model = task.model
    for run in task.runs:
        if len(run.times) < 20:
            raise ValueError(
                "Too few samples: with hidden nodes, each run needs at least 20 times."
            )
        if run.counts[:, len(model.states) :].any():
            raise ValueError(
                f"With hidden nodes, the other nodes' states must be measured; the `outputs` "
                f"{listing(model.outputs)} cannot stand in for them."
            )


def _measured_alone(task: Task, sketch: Sketch) -> list[Array]:
    """Fit the measured nodes as if there were no others; returns their paths by run."""
    seen, links = task.measured, task.links
    assert links.labels is not None
    allowed = links.allowed[seen][:, seen]
    runs = [replace(r, values=r.values[:, seen], inputs=r.inputs[:, seen]) for r in task.runs]
    alone = replace(task, runs=runs, links=from_matrix(allowed, links.labels[seen]), start=None)
    found = estimator.estimate(replace(alone, process_noise=np.nan * task.process_noise))
    if not all(np.isfinite(x).all() for x in found.states):
        raise Lost("the measured nodes cannot be followed")
    sketch.p[seen] = found.values[alone.parameter_index]
    return found.states


def _widest_beat(phases: Array) -> float:
    """The radians a sample between the fastest oscillator and the slowest, or one at rest."""
    return max(np.ptp(np.r_[0, (phases[-1] - phases[0]) / len(phases)]), 0.02)


def _denoised(times: Array, values: Array, phase: int) -> Array:
    values = bridged(times, values)
    cutoff = 2 * _widest_beat(values[..., phase])
    for series in values.reshape(len(times), -1).T:
        if signals.has_measurement_noise(times, series):
            series[:] = signals.smoothed(times, series, cutoff)
    return values


def _stride(task: Task, times: Array, paths: Array) -> int:
    if (phase := phase_of(task.model)) is None:
        spread = paths.std(axis=0)
        widest = spread.argmax(axis=0)
        most = (
            min(signals.memory(paths[:, i, a], 0, spread[i, a]) for a, i in enumerate(widest)) / 6
        )
    else:
        most = 0.85 / _widest_beat(paths[..., phase])
    return int(np.clip(np.nan_to_num(most), 1, max(1, len(times) // ENOUGH_TIMES)))


def outset(task: Task) -> tuple[Grid, Sketch]:
    _require_fit_data(task)
    model, seen, nodes, n = task.model, task.measured, task.links.nodes, len(task.model.states)
    free = np.any([run.counts[:, :n] == 0 for run in task.runs], axis=0)
    none = np.zeros((nodes, nodes))
    sketch = Sketch(task.guess[task.parameter_index], none, none > 0, none, seen.copy())
    if free[seen].any() or (phase := phase_of(model)) is None:
        paths = _measured_alone(task, sketch)
    else:
        paths = [_denoised(run.times, run.values[:, seen, :n], phase) for run in task.runs]
    pairs = zip(task.runs, paths, strict=True)
    rows = [slice(None, None, _stride(task, run.times, x)) for run, x in pairs]
    spread = np.concatenate(paths).std(axis=0).mean(axis=0)
    grid = Grid(task, rows, free, np.where(np.isin(model.states, model.angles), 1, spread**2))
    sketch.x = np.zeros(grid.data.shape)
    sketch.x[:, seen] = grid.taken(paths)
    return grid, sketch
