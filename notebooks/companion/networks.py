"""What the network notebooks share, whatever the model: scores and panels.

Matrices are over (target, source). A fit that blew up counts as infinitely wrong.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import recon
from companion.plots import TRUE_LINE
from companion.scoring import Z95
from recon import Fit


class Network(NamedTuple):
    """The truth behind an experiment, and a run of all its states."""

    coupling: np.ndarray
    parameters: dict[str, np.ndarray]
    run: xr.Dataset


def all_pairs(nodes: int) -> np.ndarray:
    """Every link between two different nodes."""
    return ~np.eye(nodes, dtype=bool)


def link_errors(fit: Fit, truth: Network) -> np.ndarray:
    """The absolute error of every entry of the coupling matrix."""
    return _distance(fit.coupling.values, truth.coupling)


def node_errors(fit: Fit, truth: Network) -> np.ndarray:
    """The absolute errors of the node parameters, over (node, parameter)."""
    return np.column_stack(
        [_distance(fit.parameters[name].values, true) for name, true in truth.parameters.items()]
    )


def _distance(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(found), np.inf, abs(found - true))


def links_covered(fit: Fit, truth: Network) -> np.ndarray:
    """Whether each link's 95% interval holds the truth."""
    return link_errors(fit, truth) <= Z95 * fit.coupling_stderr.values


def f1(fit: Fit, truth: Network) -> float:
    """The harmonic mean of the precision and the recall of ``fit.graph()``."""
    precision, recall = recon.metrics.precision_recall(fit.graph(), truth.coupling)
    return 2 * precision * recall / (precision + recall) if precision + recall else 0.0


def plot_graph(axes: Axes, coupling: np.ndarray, title: str, highlight: Sequence[int] = ()) -> None:
    """The network on a circle, with some nodes in a second colour."""
    recon.plotting.plot_network(coupling, ax=axes, highlight=list(highlight))
    axes.set(title=title)


def method_style(index: int) -> dict[str, Any]:
    """The marks of the method that comes at this place in a table of methods."""
    marker = "os^Dv<"[index % 6]
    return {"color": f"C{index}", "marker": marker, "markersize": 3.5, "linestyle": ""}


def plot_error_strips(
    axes: Axes, errors: Mapping[str, Mapping[str, np.ndarray]], title: str = ""
) -> None:
    """Absolute errors by method and then by group: a mark for each, and a bar at the median."""
    width = 0.8 / len(errors)
    for index, (method, groups) in enumerate(errors.items()):
        style = method_style(index) | {"markersize": 2.5, "alpha": 0.6, "label": method}
        for place, values in enumerate(map(np.ravel, groups.values())):
            if values.size:
                ends = place - 0.4 + width * (index + np.array([0.12, 0.88]))
                axes.semilogy(np.linspace(*ends, values.size), values, **style)
                axes.plot(ends, [np.median(values)] * 2, color="black", linewidth=1.5)
    axes.set_xticks(range(len(groups)), list(groups))
    axes.set(title=title, ylabel="absolute error", xlim=(-0.5, len(groups) - 0.5))


def plot_link_history(
    axes: Axes, fit: Fit, truth: Network, links: np.ndarray, title: str, span: tuple[float, float]
) -> None:
    """The flow's estimates of some links, coloured by true weight. For a few distinct weights."""
    steps, history = fit.history["step"] / 1000, fit.history["coupling"].values
    style = {"linewidth": 0.6, "alpha": 0.7 if links.sum() < 100 else 0.3}
    colours = iter(range(10))
    for weight in np.unique(truth.coupling[links]):
        colour = f"C{next(colours)}" if weight else "0.6"
        axes.plot(steps, history[:, links & (truth.coupling == weight)], color=colour, **style)
        axes.axhline(weight, label="true", zorder=3, **TRUE_LINE)
    axes.set(title=title, ylim=span, xlabel="samples used (thousands)", ylabel="estimated coupling")
