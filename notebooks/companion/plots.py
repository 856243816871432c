"""Panels that several figures use. True and published values are always dashed."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from companion.claims import DEFAULT
from companion.scoring import Z95
from recon import Fit

PAGE_WIDTH = 7.2  # inches
TRUE_LINE = {"color": "black", "linestyle": "--", "linewidth": 0.8}
RECORDED = {"color": "0.7", "linewidth": 3, "label": "recorded"}


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    """A two-dimensional grid of axes, as wide as a journal's page."""
    size = (PAGE_WIDTH, 0.4 + 2.1 * rows)
    return plt.subplots(rows, columns, figsize=size, squeeze=False)


def finish(figure: Figure) -> Figure:
    """Letter the panels, and gather their labels in one legend."""
    entries = {}
    for letter, axes in zip(ascii_uppercase, figure.axes, strict=False):
        axes.set_title(rf"$\bf{{{letter}}}$   {axes.get_title('left')}")
        if axes.get_legend() is None:
            handles, labels = axes.get_legend_handles_labels()
            entries.update(zip(labels, handles, strict=True))
    if entries:
        labels = sorted(entries, key=lambda label: label in ("true", "published"))
        handles = [entries[label] for label in labels]
        # Some 110 letters fit across the page, and a mark takes the room of 8.
        lines = 1 + sum(len(label) + 8 for label in labels) // 110
        figure.legend(handles, labels, loc="outside lower center", ncols=-(-len(labels) // lines))
    return figure


def plot_history(axes: Axes, fits: Sequence[Fit], truth: Mapping[str, float], title: str) -> None:
    """Estimates against samples consumed: the first run in full colour, the others faint."""
    for index, (name, value) in enumerate(truth.items()):
        for run, fit in enumerate(fits):
            style = {"alpha": 0.22, "linewidth": 0.7} if run else {"label": f"${name}$"}
            axes.plot(fit.history["step"] / 1000, fit.history[name], color=f"C{index}", **style)
        axes.axhline(value, label="true", **TRUE_LINE)
        # A failed run can settle on another parameter's line, so each line is named.
        edge = axes.get_yaxis_transform()
        axes.text(1.01, value, f"${name}$", color=f"C{index}", va="center", transform=edge)
    # A fixed range keeps panels comparable when a run flies off.
    top = max(truth.values())
    axes.set(ylim=(-0.15 * top, 1.45 * top), title=title)
    axes.set(xlabel="samples used (thousands)", ylabel="estimate")


def plot_states(
    axes: Axes, fit: Fit, orbit: xr.Dataset, names: Sequence[str], window: slice, title: str
) -> None:
    """Reconstructed hidden states under the true ones, for a window of samples."""
    for index, name in enumerate(names):
        found, true = fit.states[name][window], orbit[name][window]
        axes.plot(found["time"], found, color=f"C{3 + index}", linewidth=2.2, label=f"${name}$")
        axes.plot(true["time"], true, label="true", **TRUE_LINE)
    axes.set(xlabel="time", ylabel="hidden state", title=title)


def plot_estimates(
    axes: Axes, place: float, fits: Sequence[Fit], name: str, width: float, unit: float = 1, **style
) -> None:
    """A mark per fit, spread over ``width``, with its 95% interval if the method gives one.

    An unidentifiable parameter has a hollow mark and no interval.
    """
    across = place + width * ((np.arange(len(fits)) + 0.5) / len(fits) - 0.5)
    style = {"color": "C0", "marker": "o", "markersize": 4, "linestyle": ""} | style
    hollow = style | {"markerfacecolor": "none", "label": "unidentifiable"}
    for x, fit in zip(across, fits, strict=True):
        value, error = float(fit.parameters[name]) / unit, Z95 * float(fit.stderr[name]) / abs(unit)
        if name in fit.unidentifiable:
            axes.plot(x, value, **hollow)
        else:
            axes.plot(x, value, **style)
            axes.vlines(x, value - error, value + error, color=style["color"], linewidth=1)


def plot_against_published(axes: Axes, fits: Sequence[Fit], published: Mapping[str, float]) -> None:
    """Each default fit's estimates as multiples of the published values."""
    for place, (name, value) in enumerate(published.items()):
        plot_estimates(axes, place, fits, name, 0.6, value)
    axes.axhline(1, label="published", **TRUE_LINE)
    axes.set_xticks(range(len(published)), list(published))
    axes.set(title=f"{DEFAULT}; 95% intervals", xlim=(-0.5, len(published) - 0.5))
    axes.set(xlabel="parameter", ylabel="estimate / published")


def plot_band(axes: Axes, fit: Fit, name: str, **style) -> None:
    """A state as the default fit estimates it, with its 95% band."""
    state, margin = fit.states[name], Z95 * fit.states_stderr[name]
    (line,) = axes.plot(state["time"], state, **{"color": "C0", "label": DEFAULT} | style)
    shade = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
    axes.fill_between(state["time"], state - margin, state + margin, **shade)
