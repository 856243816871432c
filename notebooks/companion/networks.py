"""What the network notebooks share, whatever the model: random networks, scores and panels.

Matrices are over (target, source). A fit that blew up counts as infinitely wrong.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator
from numpy.random import Generator

import recon
from companion.plots import TRUE_LINE
from companion.scoring import Z95
from recon import Fit

Ranges = Mapping[str, Sequence[float]]  # the two ends of an interval, by name


class Network(NamedTuple):
    """The truth behind an experiment, and a run of all its states."""

    coupling: np.ndarray
    parameters: dict[str, np.ndarray]
    run: xr.Dataset


def random_graph(rng: Generator, nodes: int, degree: float) -> np.ndarray:
    """The links of an undirected Erdős-Rényi graph with that mean degree."""
    graph = nx.gnm_random_graph(nodes, round(nodes * degree / 2), seed=int(rng.integers(2**31)))
    return nx.to_numpy_array(graph, dtype=bool)


def small_world(rng: Generator, nodes: int, degree: int, rewiring: float) -> np.ndarray:
    """The links of an undirected Watts-Strogatz graph."""
    graph = nx.watts_strogatz_graph(nodes, degree, rewiring, seed=int(rng.integers(2**31)))
    return nx.to_numpy_array(graph, dtype=bool)


def weights_between(rng: Generator, links: np.ndarray, low: float, high: float) -> np.ndarray:
    """A uniform weight for each direction of each link."""
    return links * rng.uniform(low, high, links.shape)


def weights_among(rng: Generator, links: np.ndarray, values: Sequence[float]) -> np.ndarray:
    """One of ``values`` for each direction of each link."""
    return links * rng.choice(values, links.shape)


def draw(rng: Generator, ranges: Ranges, nodes: int) -> dict[str, np.ndarray]:
    """A uniform value per node, for each name."""
    return {name: rng.uniform(low, high, nodes) for name, (low, high) in ranges.items()}


def record(
    model: recon.Model,
    rng: Generator,
    coupling: np.ndarray,
    ranges: Ranges,
    starts: Ranges,
    samples: int,
    time_step: float,
    transient: int = 0,
    **noise: Any,
) -> Network:
    """Draw each node's parameters and start, and run. ``transient`` samples are left out."""
    parameters = draw(rng, ranges, len(coupling))
    run = recon.simulate(
        model,
        np.arange(-transient, samples) * time_step,
        parameters=parameters,
        initial=draw(rng, starts, len(coupling)),
        graph=coupling,
        seed=rng,
        progress=False,
        **noise,
    )
    return Network(coupling, parameters, run.isel(time=slice(transient, None)))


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
    for marks in axes.collections:
        marks.set_clip_on(False)  # in a narrow panel the outer nodes reach past the frame


def plot_coupling(axes: Axes, coupling: Any, title: str, limit: float) -> None:
    """A coupling matrix. Panels with the same ``limit`` share their colours."""
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    _plot_matrix(axes, np.asarray(coupling), title, "coupling", **style)


def plot_link_errors(
    axes: Axes, fit: Fit, truth: Network, title: str, span: tuple[float, float] = (1e-4, 1)
) -> None:
    """The matrix of absolute errors, on a logarithmic scale that is cut off outside ``span``."""
    errors = np.where(all_pairs(len(truth.coupling)), link_errors(fit, truth).clip(*span), np.nan)
    _plot_matrix(axes, errors, title, "absolute error", cmap="viridis", norm=LogNorm(*span))


def _plot_matrix(axes: Axes, matrix: np.ndarray, title: str, label: str, **style: Any) -> None:
    image = axes.imshow(matrix, interpolation="nearest", **style)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=label)
    axes.set(title=title, xlabel="source", ylabel="target")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))


def method_style(index: int) -> dict[str, Any]:
    """The marks of the method that comes at this place in a table of methods."""
    marker = "os^Dv<"[index % 6]
    return {"color": f"C{index}", "marker": marker, "markersize": 3.5, "linestyle": ""}


def plot_against_truth(
    axes: Axes, true: np.ndarray, found: Mapping[str, np.ndarray], name: str, margin: float = 0.25
) -> None:
    """Each method's estimates against the truth, which is the dashed diagonal.

    The view is the true range, wider by ``margin`` of it each way; estimates may fall outside.
    """
    ends = np.array([true.min(), true.max()])
    ends = ends + margin * (np.ptp(ends) or 1) * np.array([-1, 1])
    for index, (method, values) in enumerate(found.items()):
        axes.plot(true, values, label=method, alpha=0.8, **method_style(index))
    axes.plot(ends, ends, label="true", **TRUE_LINE)
    axes.set(xlim=ends, ylim=ends, xlabel=f"true {name}", ylabel=f"estimated {name}")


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
