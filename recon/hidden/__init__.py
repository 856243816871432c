"""The default fit of a network with nodes that nobody measured.

Such a node is seen only through its targets, so nodes cannot be filtered one by one. All the
unknown paths are fitted at once, by least squares on the equations between samples.
"""

from dataclasses import replace

import numpy as np

from .. import estimator
from ..progress import progress_bar
from ..task import Estimate, Task
from .finish import finish
from .outset import outset
from .search import Search
from .seeds import phase_of
from .slots import in_order, with_slots

MOST_CHECKED = 200  # nodes; a larger network is not searched unless asked


def estimate(task: Task, more: bool) -> tuple[Task, Estimate]:
    """Fit the task; with `more`, add as many hidden nodes to it as the data speaks for."""
    needed, nodes = np.flatnonzero(~task.measured), task.links.nodes
    if len(needed) or more:
        roomy = with_slots(task, min(nodes, 50) * more)
        with progress_bar("hidden nodes", None, task.progress, "steps") as bar:
            search = Search(*outset(roomy), bar.update)
            search.run(needed, np.arange(nodes, roomy.links.nodes))
            task = with_slots(task, int(np.sum(search.found >= nodes)))
            if not task.measured.all():
                return task, finish(task, search, in_order(search, nodes))
        return task, estimator.estimate(task)
    found = estimator.estimate(task)
    if found.misfit and phase_of(task.model) is not None and nodes <= MOST_CHECKED:
        probe = replace(with_slots(task, 1), start=None)
        if len(task.runs[0].times) > 100 and Search(*outset(probe), bool).add(
            np.array([nodes]), False
        ):
            found.converged, found.message = (
                False,
                (
                    "The model does not explain the data: the residuals hold the trace of an "
                    "oscillator that was not measured, or of a link or term that the model lacks. "
                    "Try hidden_nodes='auto'."
                ),
            )
    return task, found
