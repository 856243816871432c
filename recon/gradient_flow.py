"""The paper's scheme: parameters and hidden states that evolve together down a cost's gradient."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from . import checks, data, signals
from .checks import Array
from .flow_learner import Learner
from .progress import progress_bar
from .task import Estimate, Task


@dataclass(frozen=True)
class GradientFlow:
    """The scheme of Yan, Gui, Xu and Lan (2023), as a `method` for `fit`.

    Measured states drive the hidden equations y' = F(x, y, p) + e, while p and the corrections e
    descend the gradient H of the cost, the integral of exp(-alpha (t - s)) [(x' - F)^2 + beta e^2].
    The estimates are means over the last tenth of the run.

    Parameters
    ----------
    alpha
        The rate at which the cost and the sensitivities forget.
    gamma
        The learning rate in dp/dt = -gamma H; the paper's printed update has twice this. A dict
        gives rates by parameter name, "coupling", "correction" (for e) and "default".
    beta
        The penalty on the corrections.
    passes
        How many times the data is used.
    derivative
        "spline" takes x' from a cubic spline through the samples; "smooth" smooths them first;
        "auto" smooths those that show measurement noise.
    settle
        For how long the unknowns are held after a seam between passes or runs, while the hidden
        states catch up. The default is 10 / alpha, and at most a quarter of the run.
    sensitivities
        On a network, the unknowns that a node's hidden states are taken to depend on: "node" (its
        own parameters and incoming links), "neighbours" (those of its sources too) or "exact".
        A hidden node is seen only through its targets, so with any, "node" means "neighbours".
    initial_coupling
        The starting value of every link.
    """

    alpha: float
    gamma: float | Mapping[str, float]
    beta: float = 1.0
    passes: int = 1
    _: KW_ONLY
    derivative: str = "auto"
    settle: float | None = None
    sensitivities: str = "node"
    initial_coupling: float = 0.0

    def __post_init__(self) -> None:
        if checks.number(self.alpha, "`alpha`") <= 0:
            raise ValueError(f"`alpha` must be positive, not {self.alpha!r}.")
        for rate in self.gamma.values() if isinstance(self.gamma, Mapping) else [self.gamma]:
            checks.number(rate, "`gamma`", least=0)
        checks.number(self.beta, "`beta`", least=0)
        checks.count(self.passes, "`passes`", least=1)
        checks.number(self.settle or 0, "`settle`", least=0)
        checks.number(self.initial_coupling, "`initial_coupling`")
        checks.subset([self.derivative], "derivative", ["auto", "spline", "smooth"])
        checks.subset([self.sensitivities], "sensitivities", ["node", "neighbours", "exact"])

    def _arguments(self) -> dict[str, Any]:
        return vars(self) | ({"gamma": dict(self.gamma)} if isinstance(self.gamma, Mapping) else {})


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
            learner.load(times, curves[r], task.runs[r].inputs)
            states[r], settle = learner.states, method.settle
            settle = min(10 / method.alpha, np.ptp(times) / 4) if settle is None else settle
            settled = min(last, int(np.searchsorted(times, times[0] + settle))) if turn else 0
            k, held = learner.advance(0, settled, every, learning=False, tick=bar.update)
            k, learnt = learner.advance(k, last * (k == settled), every, tick=bar.update)
            rows += held + learnt
            if k < last:
                failure = f"The flow diverged at t = {times[k]:g}, after {learner.done:,} samples."
                break
    rows += [learner.row] * (learner.done > rows[-1][0])
    steps, history, cost = map(np.array, zip(*rows, strict=True))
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


def unexplained(residuals: Array, values: Array, rates: Array) -> float:
    """The share of the measured derivatives that the equations miss, once noise is averaged out."""
    shares = []
    for residual, value, rate in zip(residuals.T, values.T, rates.T, strict=True):
        width = min(signals.memory(value, 0, value.std()), 100)
        missed, moved = (np.sum(signals.moving_mean(a, width) ** 2) for a in (residual, rate))
        shares.append((missed, moved))
    missed, moved = np.sum(shares, axis=0)
    return float(np.sqrt(missed / moved)) if moved > 0 else np.inf


def _distance_left(late: Array) -> Array:
    """How far each estimate has still to go, if it creeps one way at a slowing pace."""
    if len(late) < 8:
        return np.zeros(late.shape[1])
    moves = np.diff([block.mean(axis=0) for block in np.array_split(late, 8)], axis=0)
    creeping = (moves * moves[-1] > 0).all(axis=0)
    slowing = np.minimum(np.abs(moves[-1] / moves[0]) ** (1 / 6), 0.999)
    return np.where(creeping, np.abs(moves[-1]) * slowing / (1 - slowing), 0)


def judge(task: Task, late: Array, misfit: float) -> tuple[bool, str]:
    """The verdict, from the last two fifths of the history and the share left unexplained."""
    recent = late[len(late) // 2 :]
    size = np.abs(recent.mean(axis=0))
    is_link = task.names == "coupling"
    size[is_link] = size[is_link].max(initial=0)
    size = np.maximum(size, 0.01 * size.max(initial=0)) + 1e-300
    half = len(recent) // 2
    drift = np.abs(recent[half:].mean(axis=0) - recent[: max(half, 1)].mean(axis=0)) / size
    drift = np.maximum(drift, _distance_left(late) / size / 5)
    jitter = recent.std(axis=0) / size
    summary = f"the equations leave {misfit:.1%} of the measured derivatives unexplained"
    if jitter.max(initial=0) > 0.1:
        name = task.names[jitter.argmax()]
        return False, (
            f"The flow has not converged: {name} still varies by {jitter.max():.0%} over the last "
            f"fifth of the run, and {summary}. If it swings, lower gamma or raise alpha; if it "
            "drifts, add `passes`."
        )
    if drift.max(initial=0) > np.clip(0.1 * misfit, 0.002, 0.03):  # noise makes estimates wander
        return False, (
            f"The flow has not converged: {task.names[drift.argmax()]} is still drifting, "
            f"and {summary}. Add `passes` or data, or raise its rate."
        )
    if not misfit < 0.25:
        return False, (
            f"The flow has not converged to a solution: it stands still, but {summary}. Try other "
            "guesses or rates, and check the model; under strong noise, use the default fit."
        )
    return True, (
        f"The flow settled: the estimates vary by at most {jitter.max(initial=0):.2%}, and "
        f"{summary}. This scheme gives no error bars, and noise biases it."
    )
