"""The standard figure of a fit."""

from string import ascii_uppercase
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from .result import Fit

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]


def plot_fit(fit: "Fit", run: int, node: Any) -> Figure:
    """A panel for each state and measured output, then the residuals and the history."""

    def chosen(dataset: xr.Dataset) -> xr.Dataset:
        dataset = dataset.isel(run=run, missing_dims="ignore")
        if "node" in dataset.dims:
            dataset = dataset.isel(node=0) if node is None else dataset.sel(node=node)
        return dataset.dropna("time", how="all") if "time" in dataset.dims else dataset

    data, stderr = chosen(fit.data), chosen(fit.states_stderr)
    fitted = chosen(fit.states.assign(fit.outputs))
    names = [*fit.model.states, *(name for name in fit.model.outputs if name in data)]
    figure, axes = plt.subplots(
        len(names) + 2, figsize=(8, 1.5 * len(names) + 3.6), layout="constrained"
    )
    for ax, name in zip(axes, names, strict=False):
        if measured := name in data and bool(data[name].notnull().any()):
            _dots(ax, data[name], color="0.6", label="data")
        ax.plot(fitted["time"], fitted[name], color=COLOURS[0], lw=1, label="fit")
        if name in stderr and np.isfinite(stderr[name]).any():
            middle, half = xr.align(fitted[name], 1.96 * stderr[name])
            ax.fill_between(
                middle["time"], middle - half, middle + half,
                color=COLOURS[0], alpha=0.25, lw=0, label="95% band",
            )  # fmt: skip
        ax.set_ylabel(name if measured else f"{name} (hidden)")
    residuals = chosen(fit.residuals)
    for k, (label, residual) in enumerate(residuals.items()):
        _dots(axes[-2], residual, color=COLOURS[k % len(COLOURS)], label=label)
    axes[-2].axhline(0, color="black", lw=0.6)
    axes[-2].set(xlabel="time", ylabel="residual")
    for ax in axes[:-2]:
        ax.sharex(axes[-2])
        ax.tick_params(labelbottom=False)
    history = chosen(fit.history)
    for k, name in enumerate(fit.model.parameters):
        style = {"color": COLOURS[k % len(COLOURS)], "ls": "-" if k < len(COLOURS) else ":"}
        axes[-1].plot(history["step"], history[name], label=name, **style)
    axes[-1].set(xlabel="step", ylabel="estimate")
    for k, ax in enumerate(axes):
        ax.set_title(ascii_uppercase[k % 26], loc="left", fontweight="bold", fontsize=10)
        if count := len(ax.get_legend_handles_labels()[0]):
            ax.legend(
                loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8,
                ncols=1 + count // 7,
            )  # fmt: skip
    verdict = "converged" if fit.converged else "not converged"
    where = f", node {fitted['node'].item()}" if "node" in fitted.coords else ""
    figure.suptitle(f"{fit.method.split('(')[0]}{where}: {verdict}")
    if "inline" in plt.get_backend():
        plt.close(figure)  # a notebook would show it twice: once returned, once as open
    return figure


def _dots(ax: Axes, series: xr.DataArray, **style: Any) -> None:
    size = 6 if series.count() < 200 else 1.5
    ax.plot(series["time"], series, ".", ms=size, rasterized=True, **style)
