"""The default fit of a network with nodes that nobody measured.

Such a node is seen only through its targets, so nodes cannot be filtered one by one. All the
unknown paths are fitted at once, by least squares on the equations between samples.
"""

from dataclasses import replace

import numpy as np

from ...problem.problem import Estimate, Task
from ...problem.segment import Lost
from ...util.progress import progress_bar
from .convention import in_order
from .finish import finish, in_step
from .outset import outset
from .search import Search
from .seeds import phase_of
from .slots import with_slots

MOST_CHECKED = 200  # nodes; a larger network is not searched unless asked
MOST_FOUND = 50


def estimate(task: Task, more: bool) -> tuple[Task, Estimate | None]:
    """Fit the task; with `more`, add as many hidden nodes to it as the data speaks for.

    There is no estimate if it speaks for none.
    """
    needed, nodes = np.flatnonzero(~task.measured), task.links.nodes
    roomy, sketch = with_slots(task, min(nodes, MOST_FOUND) * more), None
    try:
        with progress_bar("hidden nodes", None, task.progress, "steps") as bar:
            grid, sketch = outset(roomy)
            search = Search(grid, sketch, bar.update)
            search.run(needed, np.arange(nodes, roomy.links.nodes))
            task = with_slots(task, int(np.sum(search.found >= nodes)))
            if task.measured.all():
                return task, None
            return task, finish(task, search, in_order(search, nodes))
    except (Lost, np.linalg.LinAlgError) as error:
        return task, _failure(task, error, sketch is not None and in_step(roomy, sketch))


def _failure(task: Task, error: Exception, synchronised: bool) -> Estimate:
    if not synchronised:
        return task.unfitted(f"The fit diverged: {error}. Check the equations and guesses.")
    found = task.unfitted(
        "The measured nodes are synchronised, so their links cannot be told apart, and hidden "
        "nodes cannot be found. Record a transient, or perturb the network."
    )
    names = list(dict.fromkeys(task.names))
    return replace(found, stderr=np.full(len(task.names), np.inf), unidentifiable=names)


def lacks_an_oscillator(task: Task) -> bool:
    """Whether the data of a fully measured network speaks for one more."""
    if phase_of(task.model) is None or task.links.nodes > MOST_CHECKED:
        return False
    try:
        search = Search(*outset(replace(with_slots(task, 1), start=None)), bool)
        return search.add(np.array([task.links.nodes]), False)
    except (Lost, ValueError):  # data that the search cannot take
        return False
