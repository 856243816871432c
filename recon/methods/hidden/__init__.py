"""The default fit of a network with nodes that nobody measured.

Such a node is seen only through its targets, so nodes cannot be filtered one by one. All the
unknown paths are fitted at once, by least squares on the equations between samples.
"""

import numpy as np

from ...inference.estimate import Estimate, unfitted
from ...inference.synchrony import in_step
from ...problem.fallbacks import FAILURES
from ...problem.problem import Problem
from ...util.progress import progress_bar
from .. import default
from .convention import in_order
from .finish import finish
from .initialisation import initialisation
from .search import Search
from .settings import MOST_CHECKED, MOST_FOUND


def estimate(problem: Problem, more: bool) -> tuple[Problem, Estimate]:
    """With `more`, the problem gets as many hidden nodes as the data speaks for."""
    needed = np.flatnonzero(~problem.measured)
    nodes = problem.links.nodes
    roomy = problem.with_hidden_nodes(min(nodes, MOST_FOUND) if more else 0)
    iterate = None
    try:
        with progress_bar("hidden nodes", None, problem.progress, "steps") as bar:
            mesh, iterate = initialisation(roomy)
            search = Search(mesh, iterate, bar.update)
            search.run(needed, np.arange(nodes, roomy.links.nodes))
            problem = problem.with_hidden_nodes(int(np.sum(search.found >= nodes)))
            if not problem.measured.all():
                return problem, finish(problem, search, in_order(search, nodes))
    except FAILURES as error:
        if iterate is None or not in_step(problem.model, iterate.x[:, roomy.measured]):
            return problem, unfitted(problem, diverged=str(error))
        found = unfitted(problem, in_step="")
        found.stderr = np.full(len(found.values), np.inf)
        return problem, found
    return problem, default.estimate(problem)


def checked(problem: Problem, found: Estimate) -> Estimate:
    """The estimate of a fully measured network, noting if its data speaks for one more oscillator.

    Process noise on a lone phase would take up its trace, and leave no pattern.
    """
    lone = len(problem.model.states) == 1
    suspect = any(s.pattern or (lone and s.disturbed) for s in found.scores.values())
    if suspect and problem.model._phase is not None and problem.links.nodes <= MOST_CHECKED:
        with problem.fallbacks.on_failure("sought no missing oscillator", ValueError):
            search = Search(*initialisation(problem.with_hidden_nodes(1)), bool)
            if search.add(np.array([problem.links.nodes]), False):
                found.events["missing_node"] = ""
    return found
