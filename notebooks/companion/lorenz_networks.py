"""The experiment behind the Lorenz-network figures: record a network, then fit from x alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.random import Generator

import recon
from companion import lorenz, networks, plots
from companion.claims import Outcome
from companion.networks import Network
from recon import Fit

MODEL = recon.systems.lorenz_network()
RANGES = {"a": (10, 12), "r": (28, 30), "b": (2.6, 2.8)}  # the paper's
STARTS = {"x": (-15, 15), "y": (-15, 15), "z": (10, 40)}
QUIET = 5  # a node is quiet if the standard deviation of its x is below this
STRETCH = 2_000  # samples over which that is measured
SEPARATE = "separate rates"


def record(rng: Generator, coupling: np.ndarray, samples: int, process_noise: float) -> Network:
    """A run of Lorenz nodes with the paper's ranges of parameters."""
    return networks.record(
        MODEL, rng, coupling, RANGES, STARTS, samples, lorenz.TIME_STEP, lorenz.TRANSIENT,
        process_noise=process_noise,
    )  # fmt: skip


def small_network(
    nodes: int, degree: float, weights: Sequence[float], samples: int, noise: float, seed: int
) -> Network:
    """The random network that Figs. 7, S1 and S3 share."""
    rng = np.random.default_rng(seed)
    coupling = networks.weights_among(rng, networks.random_graph(rng, nodes, degree), weights)
    return record(rng, coupling, samples, noise)


def flows(
    alpha: float, gamma: float, separate_alpha: float, rates: Mapping[str, float], **options: Any
) -> dict[str, recon.GradientFlow]:
    """Both readings of the paper's update, and the halved one with a rate per kind of unknown."""
    separate = recon.GradientFlow(separate_alpha, rates, **options)
    return lorenz.both_updates(alpha, gamma, **options) | {SEPARATE: separate}


def describe(alpha: float, rates: Mapping[str, float]) -> str:
    """A caption's sentence on the settings behind ``SEPARATE``."""
    named = ", ".join(f"{rate:g} for {name}" for name, rate in rates.items() if name != "default")
    return (
        f"*{SEPARATE.capitalize()}* is the flow with the update halved, α = {alpha:g}, and "
        f"γ = {named} and {rates['default']:g} for the rest."
    )


def fit_from_x(
    truth: Network,
    methods: Mapping[str, recon.GradientFlow | None],
    default_samples: int | None = None,
    graph: np.ndarray | None = None,
) -> dict[str, Fit]:
    """A fit per method, with y and z withheld. The default fit gets only the first samples."""
    x = truth.run[["x"]]
    short = x.isel(time=slice(default_samples))
    return {
        name: recon.fit(MODEL, x if method else short, method=method, graph=graph, progress=False)
        for name, method in methods.items()
    }


def spread(truth: Network) -> np.ndarray:
    """The standard deviation of each node's x in a typical stretch of the record.

    Over the whole record, a few hops between the two fixed points would pass for chaos.
    """
    x = truth.run["x"].values
    stretches = np.array_split(x, max(1, len(x) // STRETCH))
    return np.median([stretch.std(axis=0) for stretch in stretches], axis=0)


def quiet(truth: Network) -> np.ndarray:
    """Which nodes linger near a fixed point instead of roaming the attractor."""
    return spread(truth) < QUIET


def link_errors(fit: Fit, truth: Network, links: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """The errors of the candidate links, by the kind of node that they lead into."""
    links = networks.all_pairs(len(truth.coupling)) if links is None else links
    errors, into_quiet = networks.link_errors(fit, truth), quiet(truth)[:, None]
    return {"active": errors[links & ~into_quiet], "quiet": errors[links & into_quiet]}


def node_errors(fit: Fit, truth: Network) -> dict[str, np.ndarray]:
    """The errors of a, r and b, by the kind of node."""
    errors = networks.node_errors(fit, truth)
    return {"active": errors[~quiet(truth)].ravel(), "quiet": errors[quiet(truth)].ravel()}


def median_within(errors: Mapping[str, np.ndarray], tolerance: float) -> Outcome:
    """Whether the median over all nodes is within the tolerance; each kind is reported apart."""
    median = np.median(np.concatenate(list(errors.values())))
    kinds = "; ".join(
        f"{kind} nodes {np.median(values):.2g}, worst {values.max():.2g}"
        for kind, values in errors.items()
        if values.size
    )
    return bool(median <= tolerance), f"median error {median:.2g} ({kinds})"


def plot_node(axes: Axes, fit: Fit, truth: Network, node: int, method: str) -> None:
    """One node's a, r and b as the flow goes on."""
    alone = replace(fit, history=fit.history.isel(node=node))
    true = {name: values[node] for name, values in truth.parameters.items()}
    plots.plot_history(axes, [alone], true, f"{method}: node {node}")
    for line in axes.lines:
        line.set_label("_named beside the panel")
