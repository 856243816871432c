"""What a method is given, and what it returns. The truth is no part of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

DT = 0.01
GUESS = 1.0  # of a, r and b; links start at zero

# "parameters" over (node, [a, r, b]); for a network "coupling"; "converged" if the method says.
Answer = dict[str, Any]
Solve = Callable[[], Answer]


class Problem(NamedTuple):
    x: np.ndarray  # (time, node)
    process_noise: float  # the paper's D
    measurement_noise: float  # a standard deviation
    candidates: np.ndarray | None = None  # (target, source), for a network
