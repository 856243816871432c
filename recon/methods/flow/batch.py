"""The flow over whole recordings."""

import numpy as np

from ...data import experiments as data
from ...problem.problem import Estimate, Task
from ...util import signals
from ...util.checks import Array
from ...util.progress import progress_bar
from .learner import Learner, history_parts
from .method import GradientFlow
from .verdict import judge, unexplained


def curve(run: data.Run, is_hidden: Array, derivative: str) -> Array:
    """The measured states as they drive the flow, over (time, value or rate, node, state)."""
    result, series = np.zeros((len(run.times), 2, *is_hidden.shape)), []
    for i, a in np.argwhere(~is_hidden):
        values = np.ascontiguousarray(run.values[:, i, a])
        noisy = derivative == "auto" and signals.has_measurement_noise(run.times, values)
        series.append(
            signals.smoothed(run.times, values) if noisy or derivative == "smooth" else values
        )
    values = np.array(series).T
    result[:, 0, ~is_hidden], result[:, 1, ~is_hidden] = values, signals.slopes(run.times, values)
    return result


def learn(method: GradientFlow, task: Task) -> Estimate:
    """Run the flow over every run, `passes` times."""
    if min(len(run.times) for run in task.runs) < 4:
        raise ValueError("Too few samples: GradientFlow needs four for a derivative.")
    learner = Learner(method, task)
    curves = [curve(run, learner.is_hidden, method.derivative) for run in task.runs]
    total = method.passes * sum(len(run.times) - 1 for run in task.runs)
    every = -(-total // int(np.clip(1e7 // task.links.nodes**2, 20, 2000)))
    rows, failure, states = [learner.row], "", {}
    with progress_bar("gradient flow", total, task.progress) as bar:
        for turn in range(method.passes * len(task.runs)):
            r = turn % len(task.runs)
            times, last = task.runs[r].times, len(task.runs[r].times) - 1
            if not turn or len(task.runs) > 1:
                learner.load(times, curves[r], task.runs[r].inputs)
            states[r], settle = learner.states, method.settle
            if settle is None:
                settle = min(10 / method.alpha, (times[-1] - times[0]) / 4)
            settled = min(last, int(np.searchsorted(times, times[0] + settle))) if turn else 0
            k, held = learner.advance(0, settled, every, learning=False, tick=bar.update)
            k, learnt = learner.advance(k, last * (k == settled), every, tick=bar.update)
            rows += [held, learnt]
            if k < last:
                failure = f"The flow diverged at t = {times[k]:g}, after {learner.done:,} samples."
                break
    rows += [learner.row] * bool(learner.done % every)
    steps, history, cost = history_parts(np.vstack(rows))
    if failure:
        values, converged, message = history[-1], False, f"{failure} Lower gamma or raise alpha."
    else:
        values = history[steps >= 0.9 * total].mean(axis=0)
        tail = slice(max(settled, last - max(total // 10, 20), 1), None)
        measured = ~learner.is_hidden
        misfit = unexplained(
            *(a[tail][:, measured] for a in (learner.residuals, *curves[-1].swapaxes(0, 1)))
        )
        converged, message = judge(task, history[steps >= 0.6 * total], misfit)
    paths = [states[r] if r in states else np.nan * c[:, 0] for r, c in enumerate(curves)]
    return Estimate(repr(method), values, paths, steps, history, cost, converged, message)
