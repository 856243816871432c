"""The one description of what is to be estimated. A single system is a network of one node."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import sub
from typing import Any

import numpy as np

from ..data.experiments import Experiment
from ..data.graphs import Links, from_matrix, node_index
from ..model import Model
from ..util.checks import Array
from . import unknowns
from .clock import Clock, clock
from .fallbacks import Fallbacks
from .noise import Noise
from .unknowns import INITIAL, Index, Start, Unknowns

# Samples from which kernels are compiled for the number of states. That takes seconds, once for all
# models of that size, and saves a fifth of each fit: nothing on a table, but much on long records.
LARGE = 4000
MANY_RUNS, MOST_DENSE = 40, 200  # runs, and the unknowns of their own


class TooFewSamples(ValueError):
    """The data cannot fix as many unknowns."""


@dataclass(frozen=True)
class Problem:
    model: Model
    experiments: list[Experiment]
    links: Links  # the candidates
    symmetric: bool
    noise: Noise
    progress: bool = False
    start: Start | None = None
    starts: int | None = None  # of the search; by default as many as the evidence calls for
    general: bool = False  # whether the model is too short-lived for kernels of its own size to pay
    single: bool = False  # whether it is a single system, and no network that is written as one
    clock: Clock = Clock()  # by which the table, the constants and the engines count time
    fallbacks: Fallbacks = field(default_factory=Fallbacks)  # that its fit has taken

    @cached_property
    def index(self) -> Index:
        return unknowns.index(self.model, len(self.experiments) or 1, self.links, self.symmetric)

    @cached_property
    def unknowns(self) -> Unknowns:
        table = unknowns.tabulate(self.model, self.index, self.start, self.noise)
        return table.counted_from(self.offsets(table)) if self.clock.instants else table

    @cached_property
    def coefficients(self) -> Unknowns:
        """The first rows of the table: the parameters and links, which a method reports."""
        return self.unknowns[: np.count_nonzero(self.unknowns.kind < INITIAL)]

    @property
    def labels(self) -> list[str]:
        """Of one node's parameters, such as "k" and "V[0]"."""
        runs = [f"[{k}]" for k in range(len(self.experiments))]
        own = self.model.per_run
        return [f"{k}{run}" for k in self.model.parameters for run in (runs if k in own else [""])]

    def run_name(self, experiment: int) -> str:
        """As a message has it: by its label, or else by its position."""
        label = self.experiments[experiment].label
        return f"run {experiment if label is None else label!r}"

    @property
    def notes(self) -> list[str]:
        """On what was given, and is not used as it stood."""
        idle = (k for k in self.model._written._idle_inputs if k not in self.noise.covariates)
        notes = [f"The input {name!r} has no effect, as no term holds it." for name in idle]
        return notes + [*dict.fromkeys(note for run in self.experiments for note in run.notes)]

    @property
    def parameter_rows(self) -> Array:
        """Over (node, parameter), for methods that refuse `per_run`."""
        return self.index.parameter[0]

    @property
    def link_rows(self) -> Array:
        """Over (link, layer)."""
        return self.index.link.reshape(-1, self.model._compiled.layers)

    @cached_property
    def models(self) -> list[Model]:
        """By experiment: the model with its constants."""
        return [self.model._with_constants(run.constants) for run in self.experiments]

    @cached_property
    def kinds(self) -> Array:
        """By node: a number that those with the same constants share."""
        values = [own for model in self.models for own in model._by_node.values()]
        by_node = np.column_stack([np.zeros(self.links.nodes), *values])
        return np.unique(by_node, axis=0, return_inverse=True)[1]

    def constants(self, experiment: int, node: int) -> tuple[float, ...]:
        values = self.models[experiment]._constants_at(node)
        return tuple(map(sub, values.values(), self.clock.offsets(values)))

    def offsets(self, table: Unknowns) -> Array:
        """By row: what its clock has taken from the user's value."""
        return self.clock.origin * np.isin(table.name, [*self.clock.instants])

    def from_first_time(self) -> "Problem":
        origin = min(float(experiment.times[0]) for experiment in self.experiments)
        own = clock(self.noise, origin)
        return self if own == self.clock else replace(self, clock=own)

    @cached_property
    def counts(self) -> Array:
        """Of the samples in all experiments, over (node, state or output)."""
        return np.sum([experiment.counts for experiment in self.experiments], axis=0)

    @cached_property
    def measured(self) -> Array:
        """Which nodes have any sample."""
        return self.counts.sum(axis=1) > 0

    @property
    def sampled(self) -> Array:
        """Which states and outputs have any sample."""
        return self.counts.sum(axis=0) > 0

    @cached_property
    def runs_apart(self) -> bool:
        return self.single and not self.general and runs_apart(self.model, len(self.experiments))

    @property
    def is_large(self) -> bool:
        """Only the general kernel takes events and other noise."""
        plain = self.noise.plain and not self.model._compiled.eventful
        return plain and not self.general and self.counts.sum() >= LARGE

    def gathered(self, by_node: Array, by_link: Array) -> Array:
        """The coefficients, from arrays over (node, parameter) and (target, source)."""
        values = np.zeros(len(self.coefficients))
        values[self.parameter_rows] = by_node
        values[self.index.link] = by_link[self.links.target, self.links.source]
        return values

    def of_nodes(self, kept: Array) -> "Problem":
        """The problem of the nodes that a mask keeps, as if there were no others."""
        links = self.links
        start = self.start
        assert links.labels is not None
        if start is not None:
            among = kept[links.target] & kept[links.source]
            start = Start(start.parameters[:, kept], start.coupling[among], start.states[:, kept])
        runs = self.experiments
        runs = [e.with_values(e.values[:, kept], inputs=e.inputs[:, kept]) for e in runs]
        subgraph = from_matrix(links.allowed[kept][:, kept], links.labels[kept])
        return replace(self, experiments=runs, links=subgraph, start=start)

    def with_hidden_nodes(self, count: int, labels: list[Any] | None = None) -> "Problem":
        """With `count` more nodes, which have no data and may be linked to any other."""
        if not count:
            return self
        nodes = self.links.nodes
        own = self.links.named(np.arange(nodes))
        allowed = ~np.eye(nodes + count, dtype=bool)
        allowed[:nodes, :nodes] = self.links.allowed
        for name, values in (item for model in self.models for item in model._by_node.items()):
            if len(values) != nodes + count:
                raise ValueError(
                    f"The constant {name!r} differs between nodes, so that of a hidden node is "
                    "unknown. Put the hidden nodes in the data, with their constants and NaN for "
                    "all else; or give their number, and a list in `constants` that ends with them."
                )
        experiments = []
        for e in self.experiments:
            if (e.inputs != e.inputs[:, :1]).any():
                raise ValueError(
                    "The inputs differ between nodes, so those of hidden nodes are unknown. Put "
                    "the hidden nodes in the data, with their inputs and NaN for all else."
                )
            samples = np.pad(e.values, ((0, 0), (0, count), (0, 0)), constant_values=np.nan)
            inputs = np.repeat(e.inputs[:, :1], nodes + count, axis=1)
            columns = e.covariates
            if columns.size:
                columns = np.pad(columns, ((0, 0), (0, count), (0, 0)), constant_values=np.nan)
            experiments.append(e.with_values(samples, inputs=inputs, covariates=columns))
        links = from_matrix(allowed, node_index([*own, *(labels or _new_labels(own, count))]))
        return replace(self, experiments=experiments, links=links, start=None)


def runs_apart(model: Model, runs: int) -> bool:
    """Whether a system's unknowns are so many, in so many runs, that their matrices are sparse."""
    return runs >= MANY_RUNS and runs * (len(model.states) + len(model.per_run)) > MOST_DENSE


def _new_labels(labels: list[Any], count: int) -> list[Any]:
    """Whole numbers go on counting; other labels are joined by "hidden0", "hidden1", ..."""
    if all(isinstance(label, int) for label in labels):
        return list(range(max(labels) + 1, max(labels) + 1 + count))
    names = (f"hidden{k}" for k in range(count + len(labels)))
    return [name for name in names if name not in labels][:count]
