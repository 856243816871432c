"""The comparison that the neuron and gene notebooks repeat."""

from typing import Any

import recon
from companion import lorenz

TUNED = "separate rates"


def at_one_rate(
    model: recon.Model, data: Any, alpha: float, gamma: float, graph: Any = None, **options: Any
) -> dict[str, recon.Fit]:
    """Fits at the paper's one rate and from its links of 1, with the update printed and halved."""
    flows = lorenz.both_updates(alpha, gamma, initial_coupling=1, **options)
    return {
        name: recon.fit(model, data, method=flow, graph=graph, progress=False)
        for name, flow in flows.items()
    }
