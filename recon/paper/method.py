"""The settings of the paper's scheme."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..util import checks


@dataclass(frozen=True)
class GradientFlow:
    """The scheme of Yan, Gui, Xu and Lan (2023), as a `method` for `fit`.

    Measured states drive the hidden equations y' = F(x, y, p) + e, while p and the corrections e
    descend the gradient H of the cost, the integral of exp(-alpha (t - s)) [(x' - F)^2 + beta e^2].
    The estimates are means over the last tenth of the run.

    Parameters
    ----------
    alpha
        The rate at which the cost and the sensitivities forget.
    gamma
        The learning rate in dp/dt = -gamma H; the paper's printed update has twice this. A dict
        gives rates by parameter name, "coupling", "correction" (for e) and "default".
    beta
        The penalty on the corrections.
    passes
        How many times the data is used.
    derivative
        "spline" takes x' from a cubic spline through the samples; "smooth" smooths them first;
        "auto" smooths those that show measurement noise.
    settle
        For how long the unknowns are held after a seam between passes or runs, while the hidden
        states catch up. The default is 10 / alpha, and at most a quarter of the run.
    sensitivities
        On a network, the unknowns that a node's hidden states are taken to depend on: "node" (its
        own parameters and incoming links), "neighbours" (those of its sources too) or "exact".
        A hidden node is seen only through its targets, so with any, "node" means "neighbours".
    initial_coupling
        The starting value of every link.
    """

    alpha: float
    gamma: float | Mapping[str, float]
    beta: float = 1.0
    passes: int = 1
    _: KW_ONLY
    derivative: str = "auto"
    settle: float | None = None
    sensitivities: str = "node"
    initial_coupling: float = 0.0

    def __post_init__(self) -> None:
        if checks.number(self.alpha, "`alpha`") <= 0:
            raise ValueError(f"`alpha` must be positive, not {self.alpha!r}.")
        for rate in self.gamma.values() if isinstance(self.gamma, Mapping) else [self.gamma]:
            checks.number(rate, "`gamma`", least=0)
        checks.number(self.beta, "`beta`", least=0)
        checks.count(self.passes, "`passes`", least=1)
        checks.number(self.settle or 0, "`settle`", least=0)
        checks.number(self.initial_coupling, "`initial_coupling`")
        checks.subset([self.derivative], "derivative", ["auto", "spline", "smooth"])
        checks.subset([self.sensitivities], "sensitivities", ["node", "neighbours", "exact"])

    def _reach(self, hidden_nodes: bool) -> str:
        return "neighbours" if hidden_nodes and self.sensitivities == "node" else self.sensitivities

    def _arguments(self) -> dict[str, Any]:
        return vars(self) | ({"gamma": dict(self.gamma)} if isinstance(self.gamma, Mapping) else {})
