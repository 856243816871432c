"""The default fit: maximum likelihood through a Kalman filter, from a start found by driving."""

from ..task import Estimate, Task
from . import nodes, single


def estimate(task: Task) -> Estimate:
    return nodes.estimate(task) if task.model.coupling else single.estimate(task)
