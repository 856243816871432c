"""The state of the paper's flow, and what drives it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..inference.estimate import History
from ..kernels import flow as kernels
from ..kernels import integrator, native
from ..kernels.lanes import aligned, padded
from ..problem.problem import Problem
from ..problem.unknowns import LINK
from ..problem.validation import refuse_features
from ..util import checks
from ..util.checks import Array
from .code import equations
from .layout import lay_out
from .method import GradientFlow

RUNAWAY = 300  # times the largest guess: no flow that got so far has come back


class Learner:
    """The flow's state, which `advance` carries along a recording."""

    def __init__(self, method: GradientFlow, problem: Problem) -> None:
        model = problem.model
        self.problem, self.method, self.done = problem, method, 0
        self.is_hidden = hidden_states(problem)
        h = int(self.is_hidden.sum())
        self.gamma = learning_rates(method.gamma, problem, h)
        reach = method._reach(bool(self.is_hidden.all(axis=1).any()))
        self.layout = lay_out(problem, self.is_hidden, reach)
        self.unknowns = slice(h, h + len(problem.coefficients.name))
        self.cost = h + 2 * len(self.gamma)
        y = np.zeros(self.layout.length)
        table, start = problem.coefficients, problem.unknowns.guess[problem.index.initial[0]]
        y[:h] = np.nan_to_num(start, nan=1)[self.is_hidden]
        new_links = (table.kind == LINK) & ~table.started
        guess = np.where(new_links, method.initial_coupling, table.guess)
        y[self.unknowns] = np.clip(guess, *table.bounds.T)
        self.runaway = RUNAWAY * (1 + np.abs(y[self.unknowns]).max(initial=0))
        # The flow's own constants (starts at 1, one rate for all) presume variables of order one.
        atol = np.full(self.unknowns.stop, 1e-4)
        rough = model._compiled.jumps or bool(model._compiled.switches)
        self.solver = integrator.solver(y, atol, 1e-4, np.inf, rough)

    @property
    def row(self) -> Array:
        """The history's present row: the samples done, the unknowns and the cost."""
        return np.r_[self.done, self.solver.y[self.unknowns], self.solver.y[self.cost]]

    def load(self, times: Array, curve: Array, inputs: Array, long: bool = False) -> None:
        """Take up a recording, with its measured states over (time, value or rate, node, state)."""
        model, at, shape = self.problem.model, self.layout, self.is_hidden.shape
        alone = None if model.coupling else tuple(at.nodes[0].tolist())
        fixed = [*model.parameters.values(), *model.constants.values()]
        times, curve, inputs = (np.require(a, float, ["C", "W"]) for a in (times, curve, inputs))
        settings = np.r_[self.method.alpha, self.method.beta, self.gamma, fixed]
        hidden, size, length = self.unknowns.start, int(padded(at.widths.max())), self.solver.size
        self.system = kernels.System(
            times, curve, inputs, shape[0], len(self.gamma), hidden, size, length,
            at.nodes, at.links, at.columns, at.common, settings,
            np.zeros(shape), np.zeros(shape), aligned(shape[1] + 1, size),
        )  # fmt: skip
        source = equations(model._compiled, at.patterns, alone, length if alone else 0)
        if alone and long and kernels.may_specialise(source):
            slope = source[: source.index("def attempt")]
            compiled = kernels.compiled(slope, source, shape[1], len(self.gamma), hidden, length)
            self.kernel = partial(compiled, (0, 0))
        else:
            self.kernel = partial(kernels.compiled(), tuple(native.addresses(source).values()))
        self.states, self.residuals = np.empty((2, len(times), *shape))
        self.states[0], self.residuals[0] = curve[0, 0], 0

    def unload(self) -> None:
        del self.system, self.kernel, self.states, self.residuals

    def advance(
        self,
        first: int,
        last: int,
        every: int,
        learning: bool = True,
        afresh: bool = False,
        tick: Callable[[int], object] = bool,
    ) -> tuple[int, Array]:
        """Run from sample `first` to `last` or until it diverges, with a row `every` so often."""
        self.system.settings[2 : 2 + len(self.gamma)] = self.gamma * learning
        bounds = self.problem.coefficients.bounds
        bounds = bounds if self.problem.model.bounds else bounds[:0]
        marks = np.arange(first + every - self.done % every, last + every + 1, every)
        rows = np.empty((len(marks), len(self.problem.coefficients.name) + 1))
        trail, k, well = kernels.Trail(self.states, self.residuals, rows, marks), first, True
        afresh = afresh or bool(self.problem.model.inputs)
        if first == 0:
            self.states[0, self.is_hidden] = self.solver.y[: self.unknowns.start]
        arguments, at = (self.system, self.solver, trail, bounds), self.layout
        budget = 20_000_000 // (at.length + len(at.common) + 10 * len(at.links))
        while k < last and well:
            reached, well = self.kernel(arguments, k, last, budget, self.runaway, afresh)
            tick(reached - k)
            k = reached
        if not well:
            self.states[k + 1 :] = self.residuals[k + 1 :] = np.nan
        steps, self.done = marks[marks <= k] + self.done - first, self.done + k - first
        return k, np.column_stack([steps, rows[: len(steps)]])


def history(rows: Array) -> History:
    return History(rows[:, 0].astype(int), rows[:, 1:-1].copy(), rows[:, -1].copy())


def hidden_states(problem: Problem) -> Array:
    """Which (node, state) are hidden; refuses by name what the scheme cannot take."""
    model, n = problem.model, len(problem.model.states)
    advice = "Leave out `method`: the default fit takes it."
    refuse_features(problem, "GradientFlow", advice)
    if model.initial_time is not None and any(
        np.isnan(e.values[0]).all() for e in problem.experiments
    ):
        raise ValueError(f"GradientFlow begins at a sample, so it refuses `initial_time`. {advice}")
    for name in ("process", "measurement"):
        if not np.isnan(getattr(problem.noise, name)).all():
            raise ValueError(
                f"GradientFlow has no model of noise, so it refuses `{name}_noise`. {advice}"
            )
    hidden = problem.experiments[0].counts == 0
    for run in problem.experiments:
        for k, name in enumerate(model._observables):
            if k >= n and run.counts[:, k].any():
                raise ValueError(
                    f"GradientFlow is driven by measured states, so it refuses measured `outputs` "
                    f"such as {name!r}. {advice}"
                )
            if (run.counts[:, k] != len(run.times) * ~hidden[:, k]).any():
                raise ValueError(
                    f"GradientFlow needs every sample of a measured state in every run, but "
                    f"{name!r} has missing samples (NaN). {advice}"
                )
    return hidden[:, :n]


def learning_rates(gamma: Any, problem: Problem, corrections: int) -> Array:
    """One for each parameter and link, and then for each correction."""
    names = [*problem.coefficients.name, *["correction"] * corrections]
    groups = [*problem.model.parameters, "coupling", "correction", "default"]
    by_group = gamma if isinstance(gamma, Mapping) else {"default": gamma}
    given = checks.mapping(by_group, "gamma", groups)
    if unrated := set(names) - {*given, "correction"} if "default" not in given else None:
        raise ValueError(
            f"`gamma` has no rate for {checks.listing(sorted(unrated))}, and no 'default'."
        )
    fallback = given.get("default", max(given.values()))
    return np.array([given.get(name, fallback) for name in names], dtype=float)
