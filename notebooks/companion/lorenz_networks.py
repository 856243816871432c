"""What the Lorenz-network figures repeat: the methods compared, scores by kind of node, panels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import recon
from companion import lorenz, networks, plots
from companion.claims import DEFAULT, Outcome
from companion.networks import Network
from recon import Fit

QUIET = 5  # a node is quiet if the standard deviation of its x is below this
STRETCH = 2_000  # samples over which that is measured
SEPARATE = "separate rates"


def compare(
    model: recon.Model,
    data: xr.Dataset,
    separate: Fit,
    alpha: float,
    gamma: float,
    default_samples: int,
    **options: Any,
) -> dict[str, Fit]:
    """Put a fit between both readings of the update, and the default fit of the first samples."""
    fits = {
        name: recon.fit(model, data, method=flow, progress=False)
        for name, flow in lorenz.both_updates(alpha, gamma, **options).items()
    }
    default = recon.fit(model, data.isel(time=slice(default_samples)), progress=False)
    return fits | {SEPARATE: separate, DEFAULT: default}


def describe(alpha: float, rates: Mapping[str, float]) -> str:
    """A caption's sentence on the settings behind ``SEPARATE``."""
    named = ", ".join(f"{rate:g} for {name}" for name, rate in rates.items() if name != "default")
    return (
        f"*{SEPARATE.capitalize()}* is the flow with the update halved, α = {alpha:g}, and "
        f"γ = {named} and {rates['default']:g} for the rest."
    )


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


def plot_couplings(panels: Sequence[Axes], matrices: Mapping[str, Any], limit: float) -> None:
    """Coupling matrices by title, with one colour bar at the end of the first row of three."""
    for axes, (title, matrix) in zip(panels, matrices.items(), strict=True):
        image = axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        axes.set(title=title, xlabel="source", ylabel="target")
        axes.spines[:].set_visible(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True))
    bar = panels[2].inset_axes((1.04, 0, 0.05, 1))
    axes.figure.colorbar(image, cax=bar, label="coupling", extend="both")
