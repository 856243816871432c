"""The default fit of a network with nodes that nobody measured.

Such a node is seen only through its targets, so it is filtered together with them. Phase
oscillators are first found by collocation, from spectral lines; other nodes by the filter itself.

1. The measured nodes alone are fitted first. The hidden pull passes for process noise, which shows
   where it acts.
2. A node is added on the three most disturbed candidates. It starts as a copy of a measured node,
   under strong process noise, so the filter moves it to wherever their samples want it. A prior
   keeps its parameters near the others', and no update may take a state twice as far out as they
   go. A round tries three strengths of noise with either sign of the links, and then the best one's
   mirror image. There are up to four rounds.
3. It is kept if it saves its targets more deviance than process noise does, at the logarithm of the
   samples for each unknown. Its other targets are then screened, with its path as a source.
4. The filter is linearised about its smoothed path, in turn with steps in the unknowns and the
   noise. The path begins under more noise, which fades, so that it takes no wrong turns. The
   targets tell where a node went only later, so a filter that linearises about its forecasts keeps
   up with a chaotic one only under noise that biases it. The first state is tried from all along
   the path.
5. It must follow its equations. Under enough noise, any node follows whatever its targets lack. So
   the search goes on, and in the end the fit fails, while the node or a target loses over 100 in
   deviance at ten times the process noise of the quieter measured nodes.
6. With `"auto"`, terms are its rival. Matching pursuit fits its pull by products of the target's
   states and those of up to two measured nodes. If they explain most of it, and the node does not
   beat them by 100, once each is charged for being the best of many, a term is missing.

The finish is that of step 4, on the whole network if a pass is cheap, and else by cluster. A whole
network is then tried without process noise, as a single system is. It ends in the same optimum and
checks as any other fit. A hidden node's first state has a wide prior, of five spreads of the
measured nodes.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...inference.estimate import Estimate, unfitted
from ...inference.synchrony import in_step
from ...problem.fallbacks import FAILURES
from ...problem.problem import Problem, TooFewSamples
from ...problem.validation import features
from ...util.checks import Array
from ...util.progress import progress_bar
from .. import default
from ..default.candidates import TIE
from ..default.groups import Network
from . import drive, filtered, finish
from .convention import in_order, orient
from .initialisation import can_collocate, initialisation
from .search import Search
from .sequence import Sequence
from .settings import FEWEST_TIMES, MOST_CHECKED, MOST_FOUND
from .sketch import Sketch, Tick


@dataclass
class _Found:
    """What a search has found, in the order in which it is reported."""

    sketch: Sketch
    in_terms: Array  # the nodes in terms that the model lacks
    unexplained: Array  # the nodes that need what no node that was found gives them
    estimate: Estimate | None = None  # where the search has finished it too


def _by_collocation(problem: Problem, more: bool, tick: Tick) -> _Found:
    nodes = problem.links.nodes
    roomy = problem.with_hidden_nodes(min(nodes, MOST_FOUND) if more else 0)
    search = Search(*initialisation(roomy), tick)
    search.run(np.flatnonzero(~problem.measured), np.arange(nodes, roomy.links.nodes))
    offer = finish.offered(search)
    order = in_order(finish.sketched(search, offer), nodes)
    orient(search, order)
    problem = problem.with_hidden_nodes(len(order) - nodes)
    sketch = finish.sketched(search, offer).rearranged(problem, order)
    found = _Found(sketch, search.in_terms, np.zeros(0, int))
    large = not all(filtered.is_affordable(sketch, own) for own in sketch.clusters())
    if large and not (features(problem) or problem.model.initial):
        found.estimate = finish.finish(problem, search, order, offer)
    return found


def _by_filter(problem: Problem, more: bool, tick: Tick) -> _Found:
    sequence = Sequence.of(problem, tick)
    if driven := drive.sought(problem, sequence.sketch, sequence.loadings, more, tick):
        return _Found(driven[0], np.zeros(0, int), np.zeros(0, int), driven[1])
    sequence.fill()
    if more:
        sequence.extend()
    sequence.reconsider()
    sketch = sequence.sketch
    added = sketch.found[sketch.found >= problem.links.nodes]
    in_terms = sequence.in_terms()
    unexplained = np.zeros(0, int)
    for slot in added:
        if slot in sequence.strained and not len(in_terms):
            unexplained = np.union1d(unexplained, sketch.targets(slot))
        if slot in sequence.strained or len(in_terms):  # in a flawed model, none can be trusted
            sketch = sketch.without(slot)
    unexplained = unexplained[unexplained < problem.links.nodes]
    order = in_order(sketch, problem.links.nodes)
    sketch = sketch.rearranged(problem.with_hidden_nodes(len(order) - problem.links.nodes), order)
    return _Found(sketch, in_terms, unexplained)


def _finished(problem: Problem, more: bool, tick: Tick) -> tuple[Problem, Estimate]:
    found = (_by_collocation if can_collocate(problem) else _by_filter)(problem, more, tick)
    sketch = found.sketch
    if sketch.problem.measured.all():
        best = default.estimate(sketch.problem)
    else:
        best = found.estimate or filtered.finish(sketch, tick)
    if problem.start and best.log_likelihood is not None:
        started = problem.fallbacks.outcome(_from_start, problem, tick)
        if isinstance(started, tuple) and _gain(started[1], best) > -TIE / 2:
            sketch, best = started
    problem = sketch.problem
    unexplained = np.union1d(best.events.get("missing_node", []), found.unexplained).astype(int)
    best.events = {"missing_term": found.in_terms, **best.events, "missing_node": unexplained}
    best.events["hidden_found"] = sketch.found
    best.events["hidden_absent"] = np.flatnonzero(~sketch.present)
    if not problem.measured.all() and _are_in_step(problem, sketch.states):
        # All that is left to go by is a transient or noise, which many networks fit alike.
        assert best.stderr is not None
        best.stderr[problem.index.link] = np.inf
        best.stderr[problem.index.parameter[:, ~problem.measured]] = np.inf
    return problem, best


def _from_start(problem: Problem, tick: Tick) -> tuple[Sketch, Estimate] | None:
    sketch = Sequence.of(problem, tick).started()
    if sketch is None:
        return None
    sketch = replace(sketch, problem=problem)
    return sketch, filtered.finish(sketch, tick)


def _gain(one: Estimate, other: Estimate) -> float:
    assert one.log_likelihood is not None and other.log_likelihood is not None
    return one.log_likelihood - other.log_likelihood


def _are_in_step(problem: Problem, states: list[Array]) -> bool:
    return in_step(problem.model, np.concatenate(states)[:, problem.measured])


def _require_samples(problem: Problem) -> None:
    """The hidden nodes have none of their own, so all their unknowns fall on the others'."""
    hidden, links, index = ~problem.measured, problem.links, problem.index
    theirs = index.link[hidden[links.source] | hidden[links.target]]
    rows = np.concatenate([theirs, index.parameter, index.initial], axis=None)
    table = problem.unknowns[np.unique(rows)]
    unknowns = sum(prior is None for prior in table.prior[~table.fixed])
    if (count := problem.counts.sum()) <= unknowns:
        raise TooFewSamples(
            f"Too few samples: {count:,} cannot fix the {unknowns:,} unknowns that {hidden.sum()} "
            "hidden nodes bring. Ask for fewer, or give more data or a `graph`."
        )


def estimate(problem: Problem, more: bool) -> tuple[Problem, Estimate]:
    """With `more`, the problem gets as many hidden nodes as the data speaks for."""
    if sum(len(run.times) for run in problem.experiments) < FEWEST_TIMES:
        raise TooFewSamples(f"Too few samples: hidden nodes need at least {FEWEST_TIMES} times.")
    _require_samples(problem)
    problem = problem.from_first_time()
    net = Network(problem, False, problem.measured)
    default.require_samples(net)
    try:
        with progress_bar("hidden nodes", None, problem.progress, "steps") as bar:
            problem, found = _finished(problem, more, bar.update)
    except FAILURES as error:
        found = unfitted(problem, diverged=str(error))
    return problem, found.shifted(problem.offsets(problem.coefficients))


def checked(problem: Problem, found: Estimate) -> Estimate:
    """The estimate of a fully measured network, noting if its data speaks for one more oscillator.

    Process noise on a lone phase would take up its trace, and leave no pattern.
    """
    lone = len(problem.model.states) == 1
    suspect = any(s.pattern or (lone and s.disturbed) for s in found.scores.values())
    plain = suspect and can_collocate(problem) and not features(problem)
    if plain and problem.links.nodes <= MOST_CHECKED:
        with problem.fallbacks.on_failure("sought no missing oscillator", ValueError):
            search = Search(*initialisation(problem.with_hidden_nodes(1)), bool)
            if search.add(np.array([problem.links.nodes]), False):
                found.events["missing_node"] = ""
    return found
