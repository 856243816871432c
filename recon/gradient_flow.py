"""The paper's scheme: parameters and hidden states that evolve together down a cost's gradient."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from . import checks, data, signals
from .checks import Array
from .flow_layout import lay_out
from .kernels import flow as kernels
from .kernels import integrator
from .kernels.lanes import padded
from .progress import progress_bar
from .simulation import with_constants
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


class Learner:
    """The flow's state, which `advance` carries along a recording."""

    def __init__(self, method: GradientFlow, task: Task) -> None:
        model, n = task.model, len(task.model.states)
        self.task, self.method = task, method
        self.is_hidden = hidden_states(task)
        h = int(self.is_hidden.sum())
        self.gamma = _rates(method.gamma, task, [*task.names, *["correction"] * h])
        reach = method.sensitivities
        if reach == "node" and self.is_hidden.all(axis=1).any():
            reach = "neighbours"
        self.layout, size = lay_out(task, self.is_hidden, reach)
        self.unknowns = slice(h, h + len(task.names))
        self.cost = h + 2 * len(self.gamma)
        y = np.zeros(size)
        start = np.array([model.initial.get(name, 1.0) for name in model.states])
        if task.start is not None:
            start = np.where(np.isnan(task.start.states), start, task.start.states)
        y[:h] = np.broadcast_to(start, self.is_hidden.shape)[self.is_hidden]
        guess = np.where(task.names == "coupling", method.initial_coupling, task.guess)
        y[self.unknowns] = task.started(guess)
        self.runaway = 300 * (1 + np.abs(y[self.unknowns]).max(initial=0))
        # The flow's own constants (starts at 1, one rate for all) presume variables of order one.
        watched = np.arange(self.unknowns.stop)
        self.solver = integrator.solver(y, watched, 1e-4, 1e-4, np.inf, model._compiled.jumps)
        width = 1 + n + len(model.parameters)
        self.scratch = (
            np.zeros(self.is_hidden.shape),
            np.zeros(self.is_hidden.shape),
            with_constants(model, np.zeros(task.parameter_index.shape)),
            np.zeros((n, width)),
            np.zeros((n, 2 * width - 1)),
            np.zeros((n, padded(np.diff(self.layout.first_column).max()))),
        )

    def load(self, times: Array, values: Array, rates: Array, inputs: Array) -> None:
        """Take up a recording: measured states and their derivatives over (time, node, state)."""
        code = self.task.model._compiled
        self.system = kernels.System(
            code.jacobian, code.link_jacobian, float(self.method.alpha), float(self.method.beta),
            self.gamma.copy(), int(self.is_hidden.sum()), self.layout,
            data.drive(self.task.model, times, inputs), values, rates, *self.scratch,
        )  # fmt: skip
        self.states, self.residuals = np.full_like(values, np.nan), np.zeros_like(values)
        self.states[0] = values[0]
        self.states[0, self.is_hidden] = self.solver.y[: self.system.hidden_count]

    def unload(self) -> None:
        del self.system, self.states, self.residuals

    def advance(self, first: int, last: int, learning: bool = True, afresh: bool = False) -> int:
        """Run from sample `first` to `last`; an earlier sample is returned if the flow diverges."""
        self.system.gamma[:] = self.gamma * learning
        bounds = self.task.bounds if self.task.model.bounds else self.task.bounds[:0]
        budget, well = 10_000_000 // (len(self.solver.y) + len(self.layout.common)), True
        afresh = afresh or bool(self.task.model.inputs)
        while first < last and well:
            first, well = kernels.advance(
                self.system,
                self.solver,
                first,
                last,
                budget,
                self.runaway,
                afresh,
                bounds,
                self.states,
                self.residuals,
            )
        return first


def hidden_states(task: Task) -> Array:
    """Which (node, state) are hidden; refuses by name what the scheme cannot take."""
    model, n = task.model, len(task.model.states)
    advice = "Leave out `method`: the default fit takes it."
    for name in ("process_noise", "measurement_noise"):
        if not np.isnan(getattr(task, name)).all():
            raise ValueError(
                f"GradientFlow has no model of noise, so it refuses `{name}`. {advice}"
            )
    hidden: Any = np.isnan(task.runs[0].values).all(axis=0)
    for run in task.runs:
        for k, name in enumerate(model._observables):
            missing = np.isnan(run.values[..., k])
            if k >= n and not missing.all():
                raise ValueError(
                    f"GradientFlow is driven by measured states, so it refuses measured `outputs` "
                    f"such as {name!r}. {advice}"
                )
            if (missing != hidden[:, k]).any():
                raise ValueError(
                    f"GradientFlow needs every sample of a measured state in every run, but "
                    f"{name!r} has missing samples (NaN). {advice}"
                )
    return hidden[:, :n]


def _rates(gamma: Any, task: Task, names: list[str]) -> Array:
    groups = [*task.model.parameters, "coupling", "correction", "default"]
    given = checks.mapping(
        gamma if isinstance(gamma, Mapping) else {"default": gamma}, "gamma", groups
    )
    if unrated := set(names) - {*given, "correction"} if "default" not in given else None:
        raise ValueError(
            f"`gamma` has no rate for {checks.listing(sorted(unrated))}, and no 'default'."
        )
    fallback = given.get("default", max(given.values()))
    return np.array([given.get(name, fallback) for name in names], dtype=float)


def curves(run: data.Run, is_hidden: Array, derivative: str) -> tuple[Array, Array]:
    """The measured states and their derivatives, as the flow is driven by them."""
    from scipy.interpolate import CubicSpline

    values = np.zeros((len(run.times), *is_hidden.shape))
    rates = np.zeros_like(values)
    for i, a in np.argwhere(~is_hidden):
        series = np.ascontiguousarray(run.values[:, i, a])
        if derivative == "smooth" or (
            derivative == "auto" and signals.has_measurement_noise(run.times, series)
        ):
            series = signals.smoothed(run.times, series)
        values[:, i, a], rates[:, i, a] = series, CubicSpline(run.times, series)(run.times, 1)
    return values, rates


def learn(method: GradientFlow, task: Task) -> Estimate:
    """Run the flow over every run, `passes` times."""
    if min(len(run.times) for run in task.runs) < 4:
        raise ValueError("Too few samples: GradientFlow needs four for a derivative.")
    learner = Learner(method, task)
    drivers = [curves(run, learner.is_hidden, method.derivative) for run in task.runs]
    total = method.passes * sum(len(run.times) - 1 for run in task.runs)
    every = -(-total // int(np.clip(1e7 // task.links.nodes**2, 20, 2000)))
    y, done, failure = learner.solver.y, 0, ""
    rows = [(0, y[learner.unknowns].copy(), 0.0)]
    states = [np.full_like(values, np.nan) for values, _ in drivers]
    with progress_bar("gradient flow", total, task.progress) as bar:
        for turn in range(method.passes * len(task.runs)):
            r = turn % len(task.runs)
            times, last = task.runs[r].times, len(task.runs[r].times) - 1
            learner.load(times, *drivers[r], task.runs[r].inputs)
            states[r] = learner.states
            settle = (
                min(10 / method.alpha, np.ptp(times) / 4)
                if method.settle is None
                else method.settle
            )
            settled = min(last, int(np.searchsorted(times, times[0] + settle))) if turn else 0
            k = 0
            while k < last and not failure:
                stop = min(k + every - done % every, settled if k < settled else last)
                reached = learner.advance(k, stop, learning=k >= settled)
                bar.update(reached - k)
                done, k = done + reached - k, reached
                if reached < stop:
                    failure = f"The flow diverged at t = {times[k]:g}, after {done:,} samples."
                if done > rows[-1][0] and (done % every == 0 or done == total or failure):
                    rows.append((done, y[learner.unknowns].copy(), y[learner.cost]))
            if failure:
                break
    steps, history, cost = map(np.array, zip(*rows, strict=True))
    if failure:
        values, converged, message = history[-1], False, f"{failure} Lower gamma or raise alpha."
    else:
        values = history[steps >= 0.9 * total].mean(axis=0)
        tail = slice(max(settled, last - max(total // 10, 20), 1), None)
        measured = ~learner.is_hidden
        misfit = unexplained(*(a[tail][:, measured] for a in (learner.residuals, *drivers[-1])))
        converged, message = judge(task, history[steps >= 0.6 * total], misfit)
    return Estimate(repr(method), values, states, steps, history, cost, converged, message)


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
