"""The standard figure of a fit, and that of its profiles."""

from string import ascii_uppercase
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.inputs import dose_times
from ..methods.default.profile import Profile
from .canvas import new_figure
from .curves import between_samples
from .network_figures import COLOURS, plot_matrix
from .study.restoring import read_level

if TYPE_CHECKING:
    from .result import Fit

WIDE = 30  # the ratio from which an axis is logarithmic
JOINED = 1 / 30  # the longest interval that a band bridges, as a share of the axis
LONGEST_LEVEL = 6  # characters in tick labels that fit side by side


def _quantiles(fit: "Fit", run: int, curves: xr.Dataset, draws: Any, level: float) -> xr.Dataset:
    """The low end, the median and the high end of a forecast's draws."""
    shares = 0.5 + read_level(level) * np.array([-0.5, 0, 0.5])
    if not (isinstance(draws, xr.Dataset) and "time" in draws.dims):
        # Increments are over the samples' own intervals.
        course = fit.states.isel(run=run, missing_dims="ignore").dropna("time")
        times = (course if fit.model._system._marks else curves)["time"]
        draws = fit.predict(times, run=run, draws=draws, measured=True)
    if (own := draws.attrs.get("run")) not in (None, range(len(fit._labels))[run]):
        raise ValueError(
            f"`draws` is a forecast of run {fit._labels[own]!r}; plot it with run={own}."
        )
    drawn = [k for k in fit.model._observables if k in draws and "draw" in draws[k].dims]
    if not drawn:
        raise ValueError("`draws` has no state or output over `draw`; give `draws` to `predict`.")
    return draws[drawn].quantile(shares, "draw")


def plot_fit(fit: "Fit", run: int, node: Any, draws: Any, level: float) -> Figure:
    """A panel for each state and measured output, then the residuals and the history."""

    def chosen(dataset: xr.Dataset) -> xr.Dataset:
        dataset = dataset.isel(run=run, missing_dims="ignore")
        if "node" in dataset.dims:
            dataset = dataset.isel(node=0) if node is None else dataset.sel(node=node)
        return dataset.dropna("time", how="all") if "time" in dataset.dims else dataset

    fitted = chosen(between_samples(fit, run))
    forecast = xr.Dataset() if draws is None else chosen(_quantiles(fit, run, fitted, draws, level))
    data, stderr = chosen(fit.data), chosen(fit.states_stderr)
    names = [
        *fit.model.states,
        *(name for name in fit.model.outputs if name in data or name in forecast),
    ]
    outliers = fit.outliers[fit.outliers["run"] == range(fit.data.sizes.get("run", 1))[run]]
    if "node" in outliers:
        outliers = outliers.loc[[label == fitted["node"].item() for label in outliers["node"]]]
    dosed = dose_times(fit.model, data).tolist()
    heights = [1.5] * (len(names) + 2) + [3.5] * (fit.coupling is not None)
    figure = new_figure(8, sum(heights) + 0.6)
    panels = figure.subplots(len(heights), height_ratios=heights)
    axes = panels[: len(names) + 2]
    if fit.coupling is not None:
        title = "coupling" + ", norm over the layers" * bool(fit.model._layers)
        plot_matrix(fit.coupling.where(np.isfinite(fit.coupling), 0), ax=panels[-1], label=title)
    for ax, name in zip(axes, names, strict=False):
        if measured := name in data and bool(data[name].notnull().any()):
            _dots(ax, data[name], color="0.6", label="data")
        if len(marked := outliers[outliers["variable"] == name]):
            ax.plot(marked["time"], marked["value"], "x", color=COLOURS[1], label="outlier")
        curve = fitted[name].dropna("time")
        ax.plot(curve["time"], curve, color=COLOURS[0], lw=1, label="fit")
        if name in stderr and np.isfinite(stderr[name]).any():
            middle, half = xr.align(fitted[name], 1.96 * stderr[name])
            _band(ax, middle, half, dosed)
        if name in forecast:
            _forecast(ax, forecast[name], level)
        ax.set_ylabel(name if measured else f"{name} (hidden)")
    for dose in fit.model._doses:
        given = data[dose].dropna("time")["time"]
        on_top = {"transform": axes[0].get_xaxis_transform(), "clip_on": False}
        axes[0].plot(given, np.ones(len(given)), "v", color=COLOURS[1], ms=5, label=dose, **on_top)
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
    if fit.model.parameters and fit.method == "default":
        ends = history[list(fit.model.parameters)].isel(step=[0, -1])
        low, high = np.sort(ends.to_dataarray().values, axis=None)[[0, -1]]
        room = high - low or abs(high) or 1  # starts that went astray would flatten all the rest
        axes[-1].set_ylim(np.clip(axes[-1].get_ylim(), low - room, high + room))
    axes[-1].set(xlabel="step", ylabel="estimate")
    for k, ax in enumerate(panels):
        ax.set_title(ascii_uppercase[k % 26], loc="left", fontweight="bold", fontsize=10)
        if count := len(ax.get_legend_handles_labels()[0]):
            ax.legend(
                loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8,
                ncols=1 + count // 7,
            )  # fmt: skip
    method = "Default fit" if fit.method == "default" else "The paper's scheme"
    verdict = "converged" if fit.converged else "not converged"
    where = f", run {fit._labels[run]}" if "run" in fit.data.dims else ""
    where += f", node {fitted['node'].item()}" if "node" in fitted.coords else ""
    figure.suptitle(f"{method}{where}: {verdict}", parse_math=False)
    return figure


def plot_profiles(table: pd.DataFrame, profiles: list[Profile], level: float) -> Figure:
    """A panel for each parameter."""
    if not profiles:
        raise ValueError("This model has no parameters, and so no profiles to plot.")
    columns, limit = min(len(profiles), 3), scipy.special.chdtri(1, 1 - level)
    rows = -(-len(profiles) // columns)
    figure = new_figure(max(2.8 * columns, 5.5), 2.2 * rows + 0.6)
    for k, ((name, value, stderr, *label), found) in enumerate(
        zip(table.itertuples(), profiles, strict=True)
    ):
        name += "".join(f" ({own})" for own in label if own != "")
        ax, (x, deviance) = figure.add_subplot(rows, columns, k + 1), found[2:]
        grid = np.unique(np.linspace(x[:-1], x[1:], 12)) if len(x) > 1 else x
        curve = np.interp(grid, x, np.sign(x - value) * np.sqrt(deviance)) ** 2
        if x[0] > 0 and x[-1] > WIDE * x[0]:
            ax.set_xscale("log")
        elif value and np.ptp(x) > WIDE * abs(value):
            ax.set_xscale("symlog", linthresh=abs(value))
        ax.plot(grid, curve, color=COLOURS[0], label="profile")
        ax.plot(grid, ((grid - value) / stderr) ** 2, ":", color=COLOURS[1], label="from stderr")
        ax.axhline(limit, color="black", lw=0.6, label=f"{100 * level:g}% limit")
        ax.axvspan(x[0], x[-1], color=COLOURS[0], alpha=0.12, lw=0)
        ax.set_xlabel(f"{name}: {_span(found.low, found.high)}", parse_math=False)
        ax.set_ylim(-0.05 * limit, 1.4 * limit)
        ax.set_ylabel("" if k % columns else "rise in deviance")
        if ax.get_xscale() == "linear":
            ax.locator_params(axis="x", nbins=4)
            ax.ticklabel_format(axis="x", useOffset=False)
            if max(len(label.get_text()) for label in ax.get_xticklabels()) > LONGEST_LEVEL:
                ax.tick_params(axis="x", labelrotation=30)
        else:
            ax.locator_params(axis="x", numticks=4)
        ax.set_title(ascii_uppercase[k % 26], loc="left", fontweight="bold", fontsize=10)
    entries = ax.get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _span(low: float, high: float) -> str:
    """With the digits that it takes to show the width to two of them, and at least four."""
    ratio = max(abs(low), abs(high)) / (high - low) if 0 < high - low < np.inf else 1
    digits = int(np.clip(np.log10(ratio) + 3, 4, 15))
    return f"{low:.{digits}g} to {high:.{digits}g}"


def _band(ax: Axes, middle: xr.DataArray, half: xr.DataArray, dosed: list[float]) -> None:
    """Errors are known at the samples alone, so only close ones with no dose between are joined."""
    times, low, high = middle["time"].values, (middle - half).values, (middle + half).values
    joined = (np.diff(times) <= JOINED * np.ptp(times)) & ~np.isin(times[:-1], dosed)
    breaks = np.flatnonzero(~joined) + 1
    style: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.25}
    broken = np.insert([times, low, high], breaks, np.nan, axis=1)
    ax.fill_between(broken[0], broken[1], broken[2], lw=0, label="95% band", **style)
    alone = ~np.r_[False, joined] & ~np.r_[joined, False]
    ax.vlines(times[alone], low[alone], high[alone], lw=4, **style)


def _forecast(ax: Axes, quantiles: xr.DataArray, level: float) -> None:
    times = quantiles["time"].values
    low, median, high = quantiles.values
    style: dict[str, Any] = {"color": COLOURS[2], "zorder": 0}
    label = f"its {100 * level:g}% band"
    ax.plot(times, median, lw=1, marker="_" * (not np.ptp(times)), label="forecast", **style)
    if np.ptp(times):
        ax.fill_between(times, low, high, lw=0, alpha=0.25, label=label, **style)
    else:
        ax.vlines(times, low, high, lw=4, alpha=0.25, label=label, **style)


def _dots(ax: Axes, series: xr.DataArray, **style: Any) -> None:
    size = 6 if series.count() < 200 else 1.5
    times = series["time"].broadcast_like(series).values.ravel()  # replicates share theirs
    ax.plot(times, series.values.ravel(), ".", ms=size, rasterized=True, **style)
