"""The default fit: maximum likelihood through a Kalman filter, from a start found by driving."""

from ..problem.problem import Estimate, Task
from . import network as nodes
from . import single


def estimate(task: Task) -> Estimate:
    return nodes.estimate(task) if task.model.coupling else single.estimate(task)
