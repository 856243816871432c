"""The experiment behind the Kuramoto figures: record a network, then fit it without some nodes.

The hidden nodes always come last. Every link has the same weight, the paper's K / N.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.random import Generator

import recon
from companion import lorenz, networks
from companion.claims import AS_PRINTED, DEFAULT, Outcome
from companion.networks import Network
from companion.plots import TRUE_LINE
from recon import Fit, GradientFlow, metrics

MODEL = recon.systems.kuramoto()
PRIMED = "frequencies given"
TUNED = "frequencies given, separate rates"
STYLE = {AS_PRINTED: 0, lorenz.HALVED: 1, TUNED: 2, DEFAULT: 3, PRIMED: 4}  # as in Fig. 8
MEASURES = ["strict", "strict, hidden nodes' links", "printed formula"]


def scattered(rng: Generator, nodes: int, hidden: int, degree: float) -> np.ndarray:
    """The links of a connected random graph in which no two hidden nodes are neighbours."""
    if not 0 < hidden < nodes:
        raise ValueError(f"need between 1 and {nodes - 1} hidden nodes; got {hidden}")
    for _ in range(10_000):
        links = networks.random_graph(rng, nodes, degree)
        graph = nx.from_numpy_array(links)
        apart = nx.maximal_independent_set(graph, seed=int(rng.integers(2**31)))[:hidden]
        if len(apart) == hidden and nx.is_connected(graph):
            order = [*(node for node in graph if node not in apart), *apart]
            return links[np.ix_(order, order)]
    raise ValueError(f"found no connected graph of degree {degree:g} with {hidden} nodes apart")


def with_probes(inside: np.ndarray) -> np.ndarray:
    """The links of a hidden cluster, after giving each of its nodes one measured neighbour."""
    one = np.eye(len(inside), dtype=bool)
    return np.block([[np.zeros_like(one), one], [one, inside]])


def record(
    rng: Generator, coupling: np.ndarray, spread: float, samples: int, time_step: float
) -> Network:
    """A run without noise from random phases, with frequencies drawn from [0, ``spread``]."""
    ranges, starts = {"omega": (0, spread)}, {"theta": (0, 2 * np.pi)}
    return networks.record(MODEL, rng, coupling, ranges, starts, samples, time_step)


def flows(
    names: Sequence[str], alpha: float, gamma: float, tuning: Mapping[str, float], weight: float
) -> dict[str, GradientFlow]:
    """The named variants of the flow. Each starts at a_ij = 0.5, which is half of ``weight``.

    A hidden phase is felt in proportion to the squared weight, so ``tuning`` gives beta and the
    correction's rate for a weight of 1, and they are rescaled here.
    """
    # A hidden node has no residual of its own: it learns only from its neighbours' residuals.
    options: dict[str, Any] = {"initial_coupling": weight / 2, "sensitivities": "exact"}
    rates = {name: tuning[name] for name in ("omega", "coupling")}
    rates["correction"] = tuning["correction"] / weight**2
    variants = lorenz.both_updates(alpha, gamma, **options) | {
        PRIMED: GradientFlow(alpha, gamma, **options),
        TUNED: GradientFlow(alpha, rates, tuning["beta"] * weight**2, **options),
    }
    return {name: variants[name] for name in names}


def measured(truth: Network, hidden: int, samples: int | None = None) -> xr.Dataset:
    """All that a fit may see: the first samples of the nodes that are not hidden."""
    return truth.run.isel(node=slice(-hidden), time=slice(samples))


def fit_all(
    truth: Network,
    hidden: int,
    methods: Mapping[str, GradientFlow],
    default_samples: int,
    graph: np.ndarray | None = None,
) -> dict[str, Fit]:
    """A fit by each flow and the default fit, with their hidden nodes then matched to the truth.

    ``PRIMED`` and ``TUNED`` start from the default fit's frequencies, rounded to one decimal.
    """
    options = {"hidden_nodes": hidden, "symmetric": True, "graph": graph, "progress": False}
    default = recon.fit(MODEL, measured(truth, hidden, default_samples), **options)
    guess = {"omega": default.parameters["omega"].fillna(1).values.round(1)}
    fits = {}
    for name, method in methods.items():
        start = guess if name in (PRIMED, TUNED) else None
        fits[name] = recon.fit(
            MODEL, measured(truth, hidden), method=method, start=start, **options
        )
    fits[DEFAULT] = default
    return {name: metrics.match_hidden(fit, truth.coupling) for name, fit in fits.items()}


def fit_cluster(
    rng: Generator,
    hidden: int,
    degree: float,
    weight: float,
    spread: float,
    samples: int,
    time_step: float,
    methods: Mapping[str, GradientFlow],
    default_samples: int,
) -> tuple[Network, dict[str, Fit]]:
    """The experiment of Figs. 13 and 14. Any two nodes of the cluster may be linked."""
    coupling = weight * with_probes(networks.random_graph(rng, hidden, degree))
    truth = record(rng, coupling, spread, samples, time_step)
    candidates = with_probes(networks.all_pairs(hidden))
    return truth, fit_all(truth, hidden, methods, default_samples, candidates)


def after(truth: Network, samples: int) -> Network:
    """The same network, with the first samples of its run left out."""
    return truth._replace(run=truth.run.isel(time=slice(samples, None)))


def touching(nodes: int, hidden: int) -> np.ndarray:
    """The pairs of nodes of which at least one is hidden."""
    is_hidden = np.arange(nodes) >= nodes - hidden
    return (is_hidden | is_hidden[:, None]) & networks.all_pairs(nodes)


def accuracies(fits: Mapping[str, Fit], truth: Network, hidden: int) -> xr.Dataset:
    """Each of ``MEASURES`` in percent, by `variant`."""
    true = truth.coupling
    own = true * touching(len(true), hidden)
    tests = [(metrics.accuracy, true), (metrics.accuracy, own), (metrics.paper_accuracy, true)]
    return xr.Dataset(
        {
            name: ("variant", [100 * measure(fit.coupling, links) for fit in fits.values()])
            for name, (measure, links) in zip(MEASURES, tests, strict=True)
        },
        coords={"variant": list(fits)},
    )


def links_found(fit: Fit, weight: float) -> np.ndarray:
    """The pairs whose estimate is nearer in size to a link's weight than to zero."""
    return abs(fit.coupling.values) > weight / 2


def finds_the_graph(fit: Fit, truth: Network, among: np.ndarray) -> Outcome:
    """Whether links and non-links are all told apart, ``among`` some pairs."""
    pairs = np.triu(among, 1)
    found, real = links_found(fit, truth.coupling.max())[pairs], truth.coupling[pairs] > 0
    text = f"{(found & real).sum()} of {real.sum()} links found, {(found & ~real).sum()} false"
    return bool((found == real).all()), text


def finds_the_weights(fit: Fit, truth: Network, among: np.ndarray, tolerance: float) -> Outcome:
    """Whether all these pairs, linked or not, are right to within a share of a link's weight."""
    errors = networks.link_errors(fit, truth)[np.triu(among, 1)] / truth.coupling.max()
    good = errors <= tolerance
    return bool(good.all()), (
        f"{good.sum()} of {good.size} pairs within {tolerance:.0%} of a link's weight "
        f"(worst {errors.max():.1%})"
    )


def finds_the_frequencies(fit: Fit, truth: Network, hidden: int, tolerance: float) -> Outcome:
    """Whether every hidden node's frequency is within a relative tolerance."""
    errors = (networks.node_errors(fit, truth)[:, 0] / truth.parameters["omega"])[-hidden:]
    good = errors <= tolerance
    worst = networks.node_errors(fit, truth)[-hidden:].max()
    return bool(good.all()), (
        f"{good.sum()} of {hidden} within {tolerance:.0%} (largest absolute error {worst:.2g})"
    )


def describe(tuning: Mapping[str, float]) -> str:
    """A caption's sentences on the flows that get help."""
    return (
        "*Frequencies given* means a start at the default fit's frequencies, rounded to one "
        f"decimal. *Separate rates* are γ = {tuning['omega']:g} for ω, {tuning['coupling']:g} for "
        f"links and {tuning['correction']:g}/w² for the correction, with β = {tuning['beta']:g} w² "
        "for links of weight w."
    )


def style(method: str) -> dict[str, Any]:
    """A method's marks, the same in every Kuramoto figure."""
    return networks.method_style(STYLE[method]) | {"label": method}


def plot_graph(axes: Axes, coupling: np.ndarray, hidden: int) -> None:
    """The network without arrows, with the hidden nodes and their links in orange."""
    graph, first = nx.from_numpy_array(coupling > 0), len(coupling) - hidden
    nx.draw(
        graph,
        nx.kamada_kawai_layout(graph),
        axes,
        node_size=[45 if node < first else 90 for node in graph],
        node_color=["0.15" if node < first else "C4" for node in graph],
        edge_color=["0.6" if max(edge) < first else "C4" for edge in graph.edges],
    )
    axes.set(title="true network; hidden nodes orange")


def plot_link_history(
    axes: Axes, fit: Fit, truth: Network, among: np.ndarray, method: str, title: str = ""
) -> None:
    """Some pairs as the flow goes on: real links in the method's colour, and the rest in grey."""
    span = truth.coupling.max() * np.array([-1, 2])
    networks.plot_link_history(axes, fit, truth, np.triu(among), title + method, tuple(span))
    for line in axes.lines:
        if line.get_color() == "C0":
            line.set(color=style(method)["color"], alpha=0.8, zorder=2.5)


def plot_links(axes: Axes, fits: Mapping[str, Fit], truth: Network, among: np.ndarray) -> None:
    """The estimates for some pairs, real links first, over the dashed truth."""
    pairs = np.triu(among, 1)
    order = np.argsort(-truth.coupling[pairs], kind="stable")
    for method, fit in fits.items():
        axes.plot(fit.coupling.values[pairs][order], **style(method) | {"markersize": 2.5})
    axes.plot(truth.coupling[pairs][order], drawstyle="steps-mid", label="true", **TRUE_LINE)
    axes.set(xlabel="pair of nodes, real links first", ylabel="coupling")


def plot_errors(
    axes: Axes, fits: Mapping[str, Fit], truth: Network, groups: Mapping[str, np.ndarray]
) -> None:
    """Absolute errors of the couplings, by group of pairs and by method."""
    errors = {
        method: {k: networks.link_errors(fit, truth)[np.triu(v, 1)] for k, v in groups.items()}
        for method, fit in fits.items()
    }
    floor = 1e-6 * truth.coupling.max()  # a link that was pruned has no error at all
    floored = {m: {k: v.clip(floor) for k, v in by.items()} for m, by in errors.items()}
    networks.plot_error_strips(axes, floored, "errors; bars are medians")
    for line in axes.lines:
        if (method := line.get_label()) in STYLE:
            line.set(color=style(method)["color"], marker=style(method)["marker"])


def plot_frequencies(
    axes: Axes, fit: Fit, truth: Network, nodes: Sequence[int], method: str, error: bool = False
) -> None:
    """Some nodes' frequencies as the flow goes on; with ``error``, less their true values."""
    true = truth.parameters["omega"][nodes]
    found = fit.history["omega"].values[:, nodes] - error * true
    axes.plot(fit.history["step"] / 1000, found, color=style(method)["color"], linewidth=1)
    for value in [0] if error else true:
        axes.axhline(value, label="true", **TRUE_LINE)
    label = r"error of a hidden $\omega$" if error else r"hidden $\omega$"
    axes.set(title=method, xlabel="samples used (thousands)", ylabel=label)


def plot_accuracy(axes: Axes, across: Any, scores: xr.DataArray, method: str) -> None:
    """The mean over `realisation`, in a band from the worst to the best."""
    marks = style(method) | {"linestyle": "-", "markersize": 5}
    axes.plot(across, scores.mean("realisation"), **marks)
    ends = scores.min("realisation"), scores.max("realisation")
    axes.fill_between(across, *ends, color=marks["color"], alpha=0.18, linewidth=0)
    axes.set(ylim=(-3, 104), ylabel="accuracy (%)", xmargin=0.05)


def plot_accuracies(axes: Axes, across: Any, scores: xr.DataArray, level: float) -> None:
    """Every `variant`, against the paper's `level`."""
    for method in scores["variant"].values.tolist():
        plot_accuracy(axes, across, scores.sel(variant=method), method)
    axes.axhline(level, label=f"the paper's {level}%", **TRUE_LINE)


def verdicts(swept: xr.Dataset, level: float) -> str:
    """How often the default fit claims success, and how often without earning it."""
    converged = swept["converged"] == 1
    misled = converged & (swept["strict"].sel(variant=DEFAULT).fillna(0) <= level)
    return (
        f"Of {converged.size} default fits, {int(converged.sum())} report convergence, and "
        f"{int(misled.sum())} of those score {level}% or less"
    )
