"""The flow over whole recordings."""

import numpy as np

from ..data import experiments as data
from ..inference.estimate import Estimate
from ..problem.problem import Problem
from ..util import signals
from ..util.checks import Array
from ..util.progress import progress_bar
from .learner import Learner, history
from .method import GradientFlow
from .settling import settling, unexplained

FEWEST = 4  # samples, for a cubic spline
JUDGED, AVERAGED = 0.6, 0.9  # shares of the run, from which on the estimates are so treated
LONG = 200_000  # samples in all passes, from which the kernel is compiled around a single system


def curve(run: data.Experiment, is_hidden: Array, derivative: str) -> Array:
    """The measured states as they drive the flow, over (time, value or rate, node, state)."""
    result, series = np.zeros((len(run.times), 2, *is_hidden.shape)), []
    for i, a in np.argwhere(~is_hidden):
        values = np.ascontiguousarray(run.series[a][:, i])
        noisy = derivative == "auto" and signals.has_measurement_noise(run.times, values)
        smooth = noisy or derivative == "smooth"
        series.append(signals.smoothed(run.times, values) if smooth else values)
    values = np.array(series).T
    result[:, 0, ~is_hidden], result[:, 1, ~is_hidden] = values, signals.slopes(run.times, values)
    return result


def learn(method: GradientFlow, problem: Problem) -> Estimate:
    """Run the flow over every run, `passes` times."""
    if min(len(run.times) for run in problem.experiments) < FEWEST:
        raise ValueError("Too few samples: GradientFlow needs four for a derivative.")
    learner = Learner(method, problem)
    curves = [curve(run, learner.is_hidden, method.derivative) for run in problem.experiments]
    total = method.passes * sum(len(run.times) - 1 for run in problem.experiments)
    every = -(-total // int(np.clip(1e7 // problem.links.nodes**2, 20, 2000)))
    rows, diverged, states = [learner.row], "", {}
    with progress_bar("gradient flow", total, problem.progress) as bar:
        for turn in range(method.passes * len(problem.experiments)):
            r = turn % len(problem.experiments)
            times, last = problem.experiments[r].times, len(problem.experiments[r].times) - 1
            if not turn or len(problem.experiments) > 1:
                learner.load(times, curves[r], problem.experiments[r].inputs, total >= LONG)
            states[r], settle = learner.states, method.settle
            if settle is None:
                settle = min(10 / method.alpha, (times[-1] - times[0]) / 4)
            settled = min(last, int(np.searchsorted(times, times[0] + settle))) if turn else 0
            k, held = learner.advance(0, settled, every, learning=False, tick=bar.update)
            k, learnt = learner.advance(k, last * (k == settled), every, tick=bar.update)
            rows += [held, learnt]
            if k < last:
                diverged = f"{times[k]:g}, after {learner.done:,} samples"
                break
    if learner.done % every:
        rows.append(learner.row)
    steps, values, _ = trail = history(np.vstack(rows))
    paths = [states[r] if r in states else np.nan * c[:, 0] for r, c in enumerate(curves)]
    if diverged:
        return Estimate(values[-1], paths, trail, events={"flow_diverged": diverged})
    tail = slice(max(settled, last - max(total // 10, 20), 1), None)
    series = learner.residuals, *curves[-1].swapaxes(0, 1)
    misfit = unexplained(*(a[tail][:, ~learner.is_hidden] for a in series))
    end = settling(problem, values[steps >= JUDGED * total], misfit)
    return Estimate(values[steps >= AVERAGED * total].mean(axis=0), paths, trail, settling=end)
