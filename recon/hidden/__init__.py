"""The default fit of a network with nodes that nobody measured.

Such a node is seen only through its targets, so nodes cannot be filtered one by one. All the
unknown paths are fitted at once, by least squares on the equations between samples.
"""

from dataclasses import replace

import numpy as np

from .. import estimator
from ..estimator.piece import Lost
from ..progress import progress_bar
from ..task import Estimate, Task
from .convention import in_order
from .finish import finish, in_step
from .outset import outset
from .search import Search
from .seeds import phase_of
from .slots import with_slots

MOST_CHECKED = 200  # nodes; a larger network is not searched unless asked
MOST_FOUND = 50


def estimate(task: Task, more: bool) -> tuple[Task, Estimate]:
    """Fit the task; with `more`, add as many hidden nodes to it as the data speaks for."""
    needed, nodes = np.flatnonzero(~task.measured), task.links.nodes
    if len(needed) or more:
        roomy = with_slots(task, min(nodes, MOST_FOUND) * more)
        sketch = None
        try:
            with progress_bar("hidden nodes", None, task.progress, "steps") as bar:
                grid, sketch = outset(roomy)
                search = Search(grid, sketch, bar.update)
                search.run(needed, np.arange(nodes, roomy.links.nodes))
                task = with_slots(task, int(np.sum(search.found >= nodes)))
                if not task.measured.all():
                    return task, finish(task, search, in_order(search, nodes))
        except (Lost, np.linalg.LinAlgError) as error:
            return task, _failure(task, error, sketch is not None and in_step(roomy, sketch))
        return task, estimator.estimate(task)
    found = estimator.estimate(task)
    if (found.misfit or len(task.model.states) == 1) and _lacks_an_oscillator(task):
        found.converged = False
        found.message = (
            "The model does not explain the data: the residuals hold the trace of an oscillator "
            "that was not measured, or of a link or term that the model lacks. Try "
            "hidden_nodes='auto'."
        )
    return task, found


def _failure(task: Task, error: Exception, synchronised: bool) -> Estimate:
    if not synchronised:
        return task.unfitted(f"The fit diverged: {error}. Check the equations and guesses.")
    found = task.unfitted(
        "The measured nodes are synchronised, so their links cannot be told apart, and hidden "
        "nodes cannot be found. Record a transient, or perturb the network."
    )
    names = list(dict.fromkeys(task.names))
    return replace(found, stderr=np.full(len(task.names), np.inf), unidentifiable=names)


def _lacks_an_oscillator(task: Task) -> bool:
    if phase_of(task.model) is None or task.links.nodes > MOST_CHECKED:
        return False
    try:
        search = Search(*outset(replace(with_slots(task, 1), start=None)), bool)
        return search.add(np.array([task.links.nodes]), False)
    except (Lost, ValueError):  # data that the search cannot take
        return False
