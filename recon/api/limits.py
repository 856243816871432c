"""How much memory a fit would need, so that one too large is refused before it starts."""

import os
from contextlib import suppress
from pathlib import Path

from ..kernels.lanes import padded
from ..model import Model


def memory_limit() -> float:
    """In bytes: RECON_MEMORY (in GB), or else what the machine or its container has."""
    if given := os.environ.get("RECON_MEMORY"):
        try:
            return 1e9 * float(given)
        except ValueError:
            raise ValueError(f"RECON_MEMORY must be a number of GB, not {given!r}.") from None
    limit = 16e9
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        limit = min(limit, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit


def memory_needed(
    model: Model,
    times: int,
    nodes: int,
    links: int,
    hidden_paths: int = 0,
    reach: str | None = None,
) -> float:
    """Roughly, in bytes. `hidden_paths` are fitted jointly; `reach` is a flow's `sensitivities`."""
    n = len(model.states)
    seen = len(model._observables)
    degree = links / nodes * (len(model._layers) or 1)
    own = n + len(model.parameters) + degree
    numbers = 1.0 * times * nodes * (7 * n + 5 * seen + 3 * len(model.inputs)) + 12.0 * nodes**2
    if reach is None:  # the filter's record, for two nodes at a time
        numbers += min(nodes, 2) * times * (padded(own) * (2 * n + 4) + 2 * n * n + 4 * n)
        numbers += times * (6.0 * hidden_paths**2 + 150 * hidden_paths)
    else:
        columns = own * {"node": 1, "neighbours": min(nodes, 1 + degree), "exact": nodes}[reach]
        numbers += columns * (12 * nodes * n + 6 * links * (reach != "node")) + 20 * nodes**2
    return 8 * (numbers + 10 * links)


def require_memory(needed: float, times: int, nodes: int, links: int) -> None:
    if needed > (limit := memory_limit()):
        size = f"{times:,} times"
        advice = "Fit fewer samples, or stream them through a Tracker"
        if nodes > 1:
            size += f", {nodes:,} nodes and {links:,} candidate links"
            advice += "; give a `graph` of fewer candidates, or fewer hidden nodes"
        raise ValueError(
            f"With {size}, this fit would need about {needed / 1e9:,.1f} GB of memory; the limit "
            f"is {limit / 1e9:,.1f} GB. {advice}. RECON_MEMORY sets another limit, in GB."
        )
