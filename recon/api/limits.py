"""How large a fit would be, so that one too large is refused before it starts."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..data.experiments import Experiment
from ..kernels.lanes import padded
from ..model import Model
from ..paper.method import GradientFlow
from ..problem.noise import Noise
from ..problem.problem import runs_apart

USUAL_TARGETS = 5  # of a hidden node, for the memory that it needs
# A step's time grows with the cube of a node's parameters, and the square of its noise levels.
MOST_PARAMETERS = 1000
MOST_LEVELS = 500
MOST_OUTPUTS = 5000
MOST_VALUES = 10_000  # of the parameters, in all runs: their covariance is a full matrix
MOST_HIDDEN = 100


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


def _for_unknowns(model: Model, runs: list[Experiment], levels: int) -> float:
    """Likewise: the matrices over one node's unknowns, and its samples' slopes."""
    values = _values(model, len(runs))
    apart = not model.coupling and runs_apart(model, len(runs))
    together = values + len(runs) * len(model.states) * (not apart)
    samples = sum(run.counts.sum(axis=1).max() for run in runs)
    slopes = 6 * levels + 5 * padded(len(model.states) + len(model.parameters))
    return 8.0 * ((5 if apart else 12) * together**2 + slopes * samples)


def _values(model: Model, runs: int) -> int:
    return len(model.parameters) + (runs - 1) * len(model.per_run)


def require_model_size(model: Model) -> None:
    _require(len(model.parameters), MOST_PARAMETERS, "parameters", "Make some of them `constants`")
    _require(len(model.outputs), MOST_OUTPUTS, "outputs", "Fit averages of neighbouring ones")


def _require(count: int, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise ValueError(f"This fit has {count:,} {what}; the limit is {limit:,}. {advice}.")


def require_numbers(count: float, what: str) -> None:
    if (needed := 8 * count) > (limit := memory_limit()):
        raise ValueError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory; the limit is "
            f"{limit / 1e9:,.1f} GB. Ask for fewer. RECON_MEMORY sets another limit, in GB."
        )


def require_room(
    noise: Noise,
    runs: list[Experiment],
    graph: Any,
    added: int,
    method: GradientFlow | None,
    streamed: bool = False,
) -> None:
    """With so many hidden nodes `added`, and the candidates of a matrix or else all."""
    model = noise.model
    n = len(model.states)
    unseen = np.all([run.counts == 0 for run in runs], axis=0)
    levels = int((~unseen & np.isnan(noise.measurement)).sum(axis=1).max()) * (method is None)
    _require(levels, MOST_LEVELS, "noise levels to estimate", "Give `measurement_noise`")
    _require(_values(model, len(runs)), MOST_VALUES, "values of parameters", "Fit fewer runs")
    times, nodes = sum(len(run.times) for run in runs), len(unseen) + added
    pairs = nodes * (nodes - 1)
    links = pairs if graph is None else int(np.count_nonzero(graph)) + 2 * added * nodes
    paths = int(unseen[:, :n].sum()) + added * n
    hidden = added + int(unseen.all(axis=1).sum())
    if model._phase is None:  # then only they and their targets are ever fitted together
        paths = n * min(nodes, hidden * (1 + min(links // nodes, USUAL_TARGETS)))
    jointly = paths if hidden else 0
    reach = method._reach(jointly > 0) if method else None
    needed = memory_needed(model, times, nodes, links, jointly, reach)
    needed += 0 if method else _for_unknowns(model, runs, levels)
    if needed <= (limit := memory_limit()):
        _require(added, MOST_HIDDEN, "`hidden_nodes`", "Ask for fewer")
        return
    sizes = [f"{times:,} times"]
    advice = ["Fit fewer samples" + ", or stream them through a Tracker" * (not streamed)]
    if len(runs) > 1:
        sizes.append(f"{len(runs):,} runs")
    if levels > 1:
        sizes.append(f"{levels:,} noise levels")
        advice.append("give `measurement_noise`")
    if nodes > 1:
        sizes.append(f"{nodes:,} nodes and {links:,} candidate links")
        advice.append("give a `graph` of fewer candidates, or fewer nodes")
    raise ValueError(
        f"With {', '.join(sizes)}, this fit would need about {needed / 1e9:,.1f} GB of memory; the "
        f"limit is {limit / 1e9:,.1f} GB. {'; '.join(advice)}. RECON_MEMORY sets another limit, in "
        "GB."
    )
