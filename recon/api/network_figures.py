"""Pictures of networks, and of the function that their links apply."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.graphs import read_graph
from ..kernels import native
from ..util.checks import Array
from .canvas import new_figure

if TYPE_CHECKING:
    from .result import Fit

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MOST_CURVES, POINTS = 200, 81


def plot_matrix(graph: Any, *, ax: Axes | None = None, label: str = "coupling") -> Axes:
    """A graph or matrix as an image: targets down, sources across, zero white.

    It draws on `ax` or on new Axes, and returns them. `label` names the colour bar.
    """
    matrix, labels = read_graph(graph)
    ax, limit = ax or plt.subplots()[1], np.abs(matrix).max() or 1
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    ticks = np.arange(0, len(matrix), len(matrix) // 9 + 1)
    names = [str(name) for name in (ticks if labels is None else labels[ticks])]
    ax.set_xticks(ticks, names, rotation=90 * (max(map(len, names)) > 3), parse_math=False)
    ax.set_yticks(ticks, names, parse_math=False)
    ax.set(xlabel="source", ylabel="target")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label)
    return ax


def plot_network(graph: Any, *, ax: Axes | None = None, highlight: Any = ()) -> Axes:
    """Nodes on a circle and arrows as wide as their weights; negative links are dashed.

    It draws a `graph` or matrix on `ax` or on new Axes, and returns them. The nodes in `highlight`
    get a second colour.
    """
    import networkx

    matrix, labels = read_graph(graph)
    ax, small = ax or plt.subplots()[1], len(matrix) <= 30
    names = list(range(len(matrix)) if labels is None else labels)
    drawn = networkx.from_numpy_array(matrix.T, create_using=networkx.DiGraph)
    weights = np.array([weight for _, _, weight in drawn.edges(data="weight")])
    written = len(ax.texts)
    networkx.draw_networkx(
        drawn,
        networkx.circular_layout(drawn),
        ax=ax,
        labels=dict(enumerate(names)) if small else {},
        font_size=7,
        node_size=170 if small else 12,
        node_color=[COLOURS[4 if name in highlight else 5] for name in names],
        edge_color="0.35",
        width=0.2 + 1.3 * np.abs(weights) / np.abs(weights).max(initial=1e-300),
        style=["dashed" if weight < 0 else "solid" for weight in weights],
        arrowsize=7 if small else 3,
        connectionstyle="arc3,rad=0.08",
    )
    for text in ax.texts[written:]:
        text.set_parse_math(False)
    for marks in ax.collections:
        marks.set_clip_on(False)  # in a narrow panel the outer nodes reach past the frame
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def coupling_curves(fit: "Fit") -> tuple[str, Array, Array]:
    """What is varied, its values, and the strongest links' terms over (link, state, value)."""
    edges = sorted(fit.graph().edges(data="weight"), key=lambda edge: -abs(edge[2]))[:MOST_CURVES]
    model, code, links = fit.model, fit.model._compiled, fit.coupling
    if links is None or not edges or not code.source_states:
        raise ValueError("There is no function to draw: no supported link reads a source's state.")
    own, name = [*model.states, *model.parameters], model.states[k := code.source_states[0]]
    every = fit.states.assign(fit.parameters).assign({u: fit.data[u] for u in model.inputs})
    known = every.median([dim for dim in every.dims if dim != "node"]).to_dataarray()
    angle, n = name in model.angles, len(model.states)
    low, high = (-np.pi, np.pi) if angle else np.nanquantile(fit.states[name], [0.01, 0.99])
    grid, rows = np.linspace(low, high, POINTS), np.zeros((len(code.g), 1 + len(own)))
    terms = [g.xreplace({slot: symbol for symbol, slot in code.slots.items()}) for g in code.g]
    function = code.function_of(terms, [*(f"{v}_j" for v in own), *model.inputs])
    curves, time = np.zeros((len(edges), n, POINTS)), float(fit.states["time"].median())
    constants = fit._of_run(0)[0]._constants_at
    for curve, (j, i, _) in zip(curves, edges, strict=True):
        mine = known.sel(node=i, variable=[*own, *model.inputs]).values
        p = np.r_[mine[n : len(own)], [*constants(known.indexes["node"].get_loc(i)).values()]]
        source = np.r_[known.sel(node=j, variable=own).values, mine[len(own) :]]
        weights = links.sel(target=i, source=j).values.reshape(-1)
        for point, value in enumerate(grid + angle * mine[k]):
            source[k] = value
            native.evaluate(function, time, mine, p, source, rows)
            curve[:, point] = weights @ rows[:, 0].reshape(-1, n)
    return f"{name}_j \N{MINUS SIGN} {name}" if angle else f"{name}_j", grid, curves


def plot_coupling(fit: "Fit") -> Figure:
    label, grid, curves = coupling_curves(fit)
    names, states = list(fit.model.coupling), fit.model.states
    figure = new_figure(5, 3.2 * len(names))
    for ax, name in zip(figure.subplots(len(names), squeeze=False)[:, 0], names, strict=True):
        mine = curves[:, states.index(name)]
        ax.plot(grid, mine.T, color=COLOURS[5], lw=0.5, alpha=0.6)[0].set_label("each link")
        ax.plot(grid, np.median(mine, axis=0), color=COLOURS[0], lw=2, label="median")
        ax.set(xlabel=label, ylabel=f"term in d{name}/dt")
        ax.legend(frameon=False)
    return figure
