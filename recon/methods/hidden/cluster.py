"""Hidden nodes and their targets under one filter, within a fit of the whole network."""

import math
from collections.abc import Sequence

import numpy as np

from ...inference.filtering import Filter
from ...inference.likelihood import WEAK_NUDGING, Iterate
from ...inference.series import states_of
from ...model import Model
from ...model.priors import Prior
from ...problem import views
from ...problem.subproblem import Subproblem
from ...problem.unrolled import Force, Part, Unrolled
from ...util.checks import Array
from ...util.lazy import lazy
from ..default.groups import Network
from ..default.start import AFFORDABLE, SHARPER, TOLERANCE, sizes_along
from .sketch import Sketch, Tick

UNCOUPLED = 0.01  # of the process noise that stands for links, in states that none reads or drives


def noise_shares(model: Model) -> Array:
    """By state."""
    coupled = np.isin(model.states, [*model.coupling])
    coupled[model._compiled.source_states] = True
    return np.where(coupled, 1, UNCOUPLED)


def _paths(subproblem: Subproblem, states: list[Array]) -> list[Array]:
    """By segment, from the states of its whole problem."""
    paths = []
    for s in subproblem.segments:
        first = np.searchsorted(subproblem.problem.experiments[s.experiment].times, s.times[0])
        paths.append(states[s.experiment][first : first + len(s.times), s.node])
    return paths


def resumed(
    subproblem: Subproblem, values: Array, states: list[Array], variances: Array
) -> Iterate:
    """From the values, states and noise of its whole problem. Known first states hold."""
    problem = subproblem.problem
    paths = _paths(subproblem, states)
    table = subproblem.unknowns
    z = np.r_[values[subproblem.rows], *(x[0] for x in paths)]
    z = np.where(table.fixed & ~np.isnan(table.guess), table.guess, np.clip(z, *table.bounds.T))
    scale = sizes_along(subproblem, paths, np.ones(subproblem.n))
    scale[np.isin(problem.model.states, problem.model.angles)] = 1
    engine = Filter(scale, TOLERANCE, AFFORDABLE[0], SHARPER * AFFORDABLE[0])
    iterate = Iterate(subproblem, z, variances[subproblem.nodes], engine)
    if np.isnan(iterate.variances).all():
        return iterate.nudged(WEAK_NUDGING).in_own_noise()
    return iterate.moved(variances=np.fmax(iterate.variances, iterate.least_variances))


class Cluster:
    """Some nodes as one system, which the other nodes drive along the sketch's paths."""

    def __init__(
        self,
        sketch: Sketch,
        nodes: Array,
        tick: Tick,
        forces: Sequence[Force] = (),
        room: float = 1,
        process_noise: Array | None = None,
    ) -> None:
        """A hidden node begins within about `room` spreads of where measured ones go."""
        self.nodes = nodes = np.sort(nodes)
        self.sketch = sketch
        part = Part(nodes, sketch.links_into(nodes), sketch.states, forces, process_noise)
        self.unrolled = Unrolled(sketch.problem, part)
        self.net = Network(self.unrolled.problem)
        self.net.tick = tick
        self.hidden = ~sketch.problem.measured[nodes]
        self.net.table = self.net.table.with_priors(self._first_states(room))
        self.whole = self.net.only
        self.split = views.split_at_gaps(self.whole)

    def _first_states(self, room: float) -> dict[int, Prior]:
        """Samples alone let a fast state run off."""
        problem = self.sketch.problem
        model = problem.model
        x = np.concatenate(self.sketch.states)[:, problem.measured]
        mean = x.mean(axis=(0, 1))
        first = np.array([own[0, problem.measured] for own in self.sketch.states])
        reach = np.maximum(x.std(axis=(0, 1)), np.sqrt(np.mean((first - mean) ** 2, axis=(0, 1))))
        rows = self.unrolled.problem.index.initial.reshape(-1, len(self.nodes), len(mean))
        return {
            row: Prior("norm", mean[a], room * reach[a])
            for a, name in enumerate(model.states)
            if reach[a] > 0 and name not in (*model.angles, *model.initial)
            for row in rows[:, self.hidden, a].flat
        }

    @lazy
    def limits(self) -> Array:
        """Twice as far out as measured nodes go. Beyond, one rough update can end in a blow-up."""
        problem = self.sketch.problem
        x = np.concatenate(self.sketch.states)[:, problem.measured]
        low, middle, high = np.quantile(x, [0, 0.5, 1], axis=(0, 1))
        limits = 2 * np.array([low, high]) - middle
        limits[:, np.isin(problem.model.states, problem.model.angles)] = [[-np.inf], [np.inf]]
        return np.tile(limits, len(self.nodes))

    def _states(self, sketch: Sketch) -> list[Array]:
        return [x[:, self.nodes].reshape(len(x), 1, -1) for x in sketch.states]

    def iterate(self, sketch: Sketch) -> Iterate:
        """Where this sketch has them."""
        unrolled = self.unrolled
        values = self.whole.coefficients.guess.copy()
        values[unrolled.rows[unrolled.covered]] = sketch.values[unrolled.covered]
        variances = np.zeros((1, unrolled.variances.size))
        variances[0, unrolled.variances] = sketch.variances[self.nodes]
        return resumed(self.split, values, self._states(sketch), variances).tuned(
            limits=self.limits
        )

    def kept(self, iterate: Iterate) -> Sketch:
        """The sketch, with these nodes as the iterate has them."""
        unrolled = self.unrolled
        sketch = self.sketch.copy()
        sketch.values[unrolled.covered] = iterate.values[unrolled.rows[unrolled.covered]]
        sketch.variances[self.nodes] = iterate.variances[0, unrolled.variances]
        for run, _, x in states_of(self.whole, iterate):
            sketch.states[run][:, self.nodes] = x.reshape(len(x), len(self.nodes), -1)
        return sketch

    def nudged(self, iterate: Iterate, shares: Array, unplaced: Array) -> Iterate:
        """With process noise by node, in spreads squared per correlation time; NaN keeps a node's.

        The filter finds the first states of `unplaced` nodes, which as unknowns could run far off.
        """
        subproblem = iterate.subproblem
        by_state = noise_shares(self.sketch.problem.model)
        variance = iterate.engine.scale**2
        q = np.outer(shares, by_state).ravel() * variance / subproblem.scales.correlation_time
        q = np.maximum(np.where(np.isnan(q), iterate.q[0], q), iterate.least_variances[: len(q)])
        unknown = np.repeat(unplaced, len(by_state))
        unknown &= subproblem.starts(subproblem.free).any(axis=0)
        held = subproblem.hold(subproblem.problem.index.initial[:, 0, unknown])
        iterate = iterate.moved(subproblem=held).with_noise(q)
        return iterate.tuned(initial_variance=variance * unknown)

    def held(self, sketch: Sketch) -> Iterate:
        """Linearised about the sketch's paths, whose angles are turned to the first states."""
        iterate = self.iterate(sketch)
        model = self.unrolled.problem.model
        paths = _paths(self.split, self._states(sketch))
        leads = np.array([x[0] for x in paths]) - self.split.starts(iterate.z)
        turns = np.round(leads / math.tau) * np.isin(model.states, model.angles)
        paths = [x - math.tau * own for x, own in zip(paths, turns, strict=True)]
        return iterate.filtered(paths, limits=None)

    def pulls(self, sketch: Sketch, links: Array) -> list[Array]:
        """By run, over (time, link, layer, state): what these would add at unit weight."""
        problem = self.unrolled.problem
        n = len(sketch.problem.model.states)
        values = self.iterate(sketch).values
        rows = self.unrolled.rows[sketch.problem.link_rows[links]]
        columns = 1 + self.whole.n + np.searchsorted(problem.index.parameter[0, 0], rows)
        first = n * np.searchsorted(self.nodes, sketch.problem.links.target[links])
        equations = first[:, None, None] + np.arange(n)
        found = []
        for segment, x in zip(self.whole.segments, sketch.states, strict=True):
            times, inputs, constants = segment.run
            points = np.c_[times, x[:, self.nodes].reshape(len(x), -1), inputs]
            p = np.r_[values[segment.coefficients], constants]
            pieces = np.array_split(points, len(points) // views.HEAD_SAMPLES + 1)
            slopes = (problem.model._compiled.at_points(piece, p) for piece in pieces)
            found.append(np.concatenate([own[:, equations, columns[..., None]] for own in slopes]))
        return found

    def _ties(self, iterate: Iterate, sets: list[Array]) -> Array:
        places = np.arange(iterate.variances.size)
        ties = np.array([np.isin(places, own) for own in sets]) & iterate.free_variances
        return ties[ties.any(axis=1)]

    @lazy
    def _noise(self) -> list[Array]:
        """The places of the process noise and of the measurement noise, over (node, variable)."""
        return np.hsplit(self.unrolled.variances, [len(self.sketch.problem.model.states)])

    def by_node(self, iterate: Iterate) -> Array:
        """Ties under which each node's process noise moves as one, and all measurement noise."""
        q, r = self._noise
        return self._ties(iterate, [*q, r])

    def by_variable(self, iterate: Iterate) -> Array:
        """Likewise for each variable's noise at all nodes; a hidden node has its own size too."""
        q, r = self._noise
        return self._ties(iterate, [*q.T, *r.T, *q[self.hidden]])

    def by_both(self, iterate: Iterate) -> Array:
        """Nodes share only the ratios of their process noise, and those of their sensors' noise."""
        q, r = self._noise
        return self._ties(iterate, [*q.T, *r.T, *q[1:], *r[~self.hidden][1:]])
