"""What a method is given and what it returns, as arrays."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.experiments import Run
from ..data.graphs import Links
from ..model import Model
from ..util.checks import Array


class Start(NamedTuple):
    """Guesses by node, in place of the model's. NaN where none is given."""

    parameters: Array  # (node, parameter)
    coupling: Array  # by link
    states: Array  # (node, state), at the first time


@dataclass(frozen=True)
class Task:
    """A model, its checked data and its candidate links.

    The unknowns form one vector: the parameters by name and then by node, followed by the links.
    Shared parameters and the two directions of a symmetric link have one entry.
    """

    model: Model
    runs: list[Run]
    links: Links
    symmetric: bool
    process_noise: Array  # by state; NaN where it is to be estimated
    measurement_noise: Array  # by state and output, likewise
    progress: bool
    start: Start | None = None

    @cached_property
    def counts(self) -> Array:
        """Of the samples in all runs, over (node, state or output)."""
        return np.sum([run.counts for run in self.runs], axis=0)

    @cached_property
    def measured(self) -> Array:
        """Which nodes have any sample."""
        return self.counts.sum(axis=1) > 0

    @cached_property
    def parameter_index(self) -> Array:
        """The unknown behind each (node, parameter)."""
        index = np.zeros((self.links.nodes, len(self.model.parameters)), dtype=np.int64)
        first = 0
        for k, name in enumerate(self.model.parameters):
            index[:, k] = first + np.arange(len(index)) * (name not in self.model.shared)
            first = index[-1, k] + 1
        return index

    @cached_property
    def link_index(self) -> Array:
        """The unknown behind each link."""
        ends = np.array([self.links.target, self.links.source])
        low, high = np.sort(ends, axis=0) if self.symmetric else ends
        rank = np.unique(low * self.links.nodes + high, return_inverse=True)[1]
        return self.parameter_index.max(initial=-1) + 1 + rank

    @cached_property
    def known_start(self) -> Array:
        """The initial state, with NaN where it is not known."""
        return np.array([self.model.initial.get(name, np.nan) for name in self.model.states])

    @cached_property
    def given_noise(self) -> Array:
        """The variances of process noise per unit time and of measurement noise, or NaN."""
        return np.concatenate([2 * self.process_noise, self.measurement_noise**2])

    @cached_property
    def names(self) -> Array:
        """The name of each unknown; "coupling" for a link."""
        count = max(self.parameter_index.max(initial=-1), self.link_index.max(initial=-1)) + 1
        names = np.full(count, "coupling", dtype=object)
        names[self.parameter_index] = list(self.model.parameters)
        return names

    @cached_property
    def bounds(self) -> Array:
        """(low, high) of each unknown."""
        free = (-np.inf, np.inf)
        return np.array([self.model.bounds.get(name, free) for name in self.names]).reshape(-1, 2)

    @cached_property
    def guess(self) -> Array:
        """The model's guesses, with links at zero or their nearest bound."""
        guess = np.array([self.model.parameters.get(name, 0.0) for name in self.names])
        return self.started(guess)

    def gathered(self, by_node: Array, by_link: Array) -> Array:
        """The unknowns, from arrays over (node, parameter) and (target, source)."""
        values = np.zeros(len(self.names))
        values[self.parameter_index] = by_node
        values[self.link_index] = by_link[self.links.target, self.links.source]
        return values

    def unfitted(self, message: str) -> "Estimate":
        """The guesses, as the answer of a fit that got nowhere."""
        states = [np.nan * run.values[..., : len(self.model.states)] for run in self.runs]
        steps, cost = np.zeros(1, int), np.full(1, np.nan)
        return Estimate(
            "default", self.guess, states, steps, self.guess[None], cost, False, message
        )

    def started(self, guess: Array) -> Array:
        """These guesses, apart from those that `start` gives, within the bounds."""
        given = np.full(len(guess), np.nan)
        if self.start is not None:
            given[self.parameter_index] = self.start.parameters
            given[self.link_index] = self.start.coupling
        return np.clip(np.where(np.isnan(given), guess, given), *self.bounds.T)


@dataclass
class Estimate:
    """A method's answer. Lists are by run, their arrays over (time, node, variable)."""

    method: str
    values: Array
    states: list[Array]
    steps: Array
    history: Array  # (step, unknown)
    cost: Array
    converged: bool
    message: str
    stderr: Array | None = None
    covariance: Array | None = None
    states_stderr: list[Array] | None = None
    residuals: list[Array] | None = None
    process_noise: Array | None = None  # (node, state)
    measurement_noise: Array | None = None  # (node, state or output)
    unidentifiable: list[str] = field(default_factory=list)
    misfit: bool = False  # whether a network's residuals have a pattern
