"""What the Kuramoto figures share: the fits beside the paper's, scores and panels.

The hidden nodes always come last. Every link of a true ``coupling`` has the same weight.
"""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import recon
from companion import lorenz, networks
from companion.claims import AS_PRINTED, DEFAULT, Outcome
from companion.plots import TRUE_LINE
from recon import Fit, metrics

PRIMED = "frequencies given"
TUNED = "frequencies given, separate rates"
STYLE = {AS_PRINTED: 0, lorenz.HALVED: 1, TUNED: 2, DEFAULT: 3, PRIMED: 4}  # as in Fig. 8
MEASURES = ["strict", "strict, hidden nodes' links", "printed formula"]


def helped_and_default(
    model: recon.Model,
    data: xr.Dataset,
    default_samples: int,
    alpha: float,
    tuning: Mapping[str, float],
    weight: float,
    **network: Any,
) -> dict[str, Fit]:
    """Two fits of Fig. 11: the default one, and the flow that starts from its frequencies."""
    options = {"symmetric": True, "progress": False, **network}
    default = recon.fit(model, data.isel(time=slice(default_samples)), **options)
    start = {"omega": default.parameters["omega"].fillna(1).values.round(1)}
    rates = {name: tuning[name] for name in ("omega", "coupling")}
    rates["correction"] = tuning["correction"] / weight**2
    flow = recon.GradientFlow(
        alpha, rates, tuning["beta"] * weight**2, initial_coupling=weight / 2, sensitivities="exact"
    )
    return {TUNED: recon.fit(model, data, method=flow, start=start, **options), DEFAULT: default}


def matched(fits: Mapping[str, Fit], coupling: np.ndarray) -> dict[str, Fit]:
    """Finished fits, with their hidden nodes put in the true order."""
    return {name: metrics.match_hidden(fit, coupling) for name, fit in fits.items()}


def touching(nodes: int, hidden: int) -> np.ndarray:
    """The pairs of nodes of which at least one is hidden."""
    is_hidden = np.arange(nodes) >= nodes - hidden
    return (is_hidden | is_hidden[:, None]) & networks.all_pairs(nodes)


def accuracies(fits: Mapping[str, Fit], coupling: np.ndarray, hidden: int) -> xr.Dataset:
    """Each of ``MEASURES`` in percent, by `variant`."""
    found = [fit.coupling for fit in matched(fits, coupling).values()]
    own = coupling * touching(len(coupling), hidden)
    scores = [
        [metrics.accuracy(links, coupling) for links in found],
        [metrics.accuracy(links, own) for links in found],
        [metrics.paper_accuracy(links, coupling) for links in found],
    ]
    table = xr.DataArray(scores, {"measure": MEASURES, "variant": list(fits)})
    return 100 * table.to_dataset("measure")


def links_found(fit: Fit, weight: float) -> np.ndarray:
    """The pairs whose estimate is nearer in size to a link's weight than to zero."""
    return abs(fit.coupling.values) > weight / 2


def finds_the_weights(
    fit: Fit, coupling: np.ndarray, among: np.ndarray, tolerance: float
) -> Outcome:
    """Whether all these pairs, linked or not, are right to within a share of a link's weight."""
    errors = abs(fit.coupling - coupling).fillna(np.inf).values[np.triu(among, 1)] / coupling.max()
    good = errors <= tolerance
    return bool(good.all()), (
        f"{good.sum()} of {good.size} pairs within {tolerance:.0%} of a link's weight "
        f"(worst {errors.max():.1%})"
    )


def finds_the_frequencies(fit: Fit, omega: np.ndarray, hidden: int, tolerance: float) -> Outcome:
    """Whether every hidden node's frequency is within a relative tolerance."""
    errors = abs(fit.parameters["omega"] - omega).fillna(np.inf).values[-hidden:]
    good = errors <= tolerance * omega[-hidden:]
    return bool(good.all()), (
        f"{good.sum()} of {hidden} within {tolerance:.0%} "
        f"(largest absolute error {errors.max():.2g})"
    )


def describe(samples: int, time_step: float, default_samples: int, tuning: Mapping) -> str:
    """A caption's sentences on the record, and on the flow that gets help."""
    return (
        f"The flows use {samples:,} samples taken {time_step:g} apart, and the default fit the "
        f"first {default_samples:,}. "
        "*Frequencies given* means a start at the default fit's frequencies, rounded to one "
        f"decimal. *Separate rates* are γ = {tuning['omega']:g} for ω, {tuning['coupling']:g} for "
        f"links and {tuning['correction']:g}/w² for the correction, with β = {tuning['beta']:g} w² "
        "for links of weight w."
    )


def verdicts(swept: xr.Dataset, level: float) -> str:
    """How often the default fit claims success, and how often without earning it."""
    converged = swept["converged"] == 1
    misled = converged & (swept["strict"].sel(variant=DEFAULT) <= level)
    return (
        f"Of {int(swept['converged'].count())} default fits, {int(converged.sum())} report "
        f"convergence, and {int(misled.sum())} of those have at most {level}% of links within 10%."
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
        node_size=[18 if node < first else 45 for node in graph],
        node_color=["0.15" if node < first else "C4" for node in graph],
        edge_color=["0.6" if max(edge) < first else "C4" for edge in graph.edges],
    )
    axes.set(title="true network; hidden in orange")


def plot_link_history(
    axes: Axes, fit: Fit, coupling: np.ndarray, among: np.ndarray, method: str
) -> None:
    """Some pairs as the flow goes on: real links in the method's colour, and the rest in grey."""
    steps, history = fit.history["step"] / 1000, fit.history["coupling"].values
    for pairs, colour in [(coupling == 0, "0.75"), (coupling > 0, style(method)["color"])]:
        axes.plot(steps, history[:, np.triu(among & pairs)], color=colour, linewidth=0.6)
    for value in (0, coupling.max()):
        axes.axhline(value, label="true", **TRUE_LINE)
    axes.set(title=method, xlabel="samples used (thousands)", ylabel="estimated coupling")


def plot_links(
    axes: Axes, fits: Mapping[str, Fit], coupling: np.ndarray, among: np.ndarray, size: float = 2.5
) -> None:
    """The estimates for some pairs, real links first, over the dashed truth."""
    pairs = np.triu(among, 1)
    order = np.argsort(-coupling[pairs], kind="stable")
    for method, fit in fits.items():
        marks = style(method) | {"markersize": size * (0.6 if method == DEFAULT else 1)}
        axes.plot(fit.coupling.values[pairs][order], **marks)
    axes.plot(coupling[pairs][order], drawstyle="steps-mid", label="true", **TRUE_LINE)
    axes.set(xlabel="pair of nodes, real links first", ylabel="estimated coupling", xmargin=0.03)
    axes.locator_params(axis="x", integer=True)


def plot_frequencies(axes: Axes, fit: Fit, omega: np.ndarray, nodes: slice, method: str) -> None:
    """Some nodes' frequencies as the flow goes on."""
    found = fit.history["omega"].values[:, nodes]
    axes.plot(fit.history["step"] / 1000, found, color=style(method)["color"])
    for value in omega[nodes]:
        axes.axhline(value, label="true", **TRUE_LINE)
    axes.set(title=method, xlabel="samples used (thousands)", ylabel=r"hidden $\omega$")


def plot_accuracies(axes: Axes, across: Any, scores: xr.DataArray, level: float = 0) -> None:
    """Each `variant`'s mean over `realisation`, in a band from the worst to the best."""
    for method in scores["variant"].values.tolist():
        own, marks = scores.sel(variant=method), style(method) | {"linestyle": "-"}
        axes.plot(across, own.mean("realisation"), **marks)
        ends = own.min("realisation"), own.max("realisation")
        axes.fill_between(across, *ends, color=marks["color"], alpha=0.18, linewidth=0)
    if level:
        axes.axhline(level, label=f"the paper's {level}%", **TRUE_LINE)
    axes.set(ylim=(-3, 104), ylabel="links found (%)", xmargin=0.05)
