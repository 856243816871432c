"""The figure of docs/performance.md."""

from pathlib import Path

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from .cases import NOISE
from .measure import ROOT
from .results import Results, Row

OURS, PEERS = "C0", "C1"


def _colour(method: str) -> str:
    return OURS if method.startswith("recon") else PEERS


def _compare(panels: list[Axes], rows: dict[str, Row]) -> None:
    success, error, time, memory = panels
    for k, (name, row) in enumerate(rows.items()):
        colour = _colour(name.split(": ")[1])
        success.barh(k, 100 * row.successes / len(row.runs), 0.6, color=colour)
        success.text(103, k, f"{row.successes}/{len(row.runs)}", va="center", size=8)
        for label, marker in zip([*NOISE, "", "network"], "os^oD", strict=True):
            error.plot(row.of(label).error, k, marker, color=colour, fillstyle="none")
        time.plot([row.warm, row.get("cold")], [k, k], color=colour, alpha=0.4)
        time.plot(row.warm, k, "o", color=colour)
        time.plot(row.get("cold"), k, "x", color=colour)
        memory.barh(k, row.get("peak"), 0.6, color=colour)
    for label, marker in zip([*NOISE, "links"], "os^D", strict=True):
        error.plot([], [], marker, color="k", fillstyle="none", label=label)
    for label, marker in (("warm", "o"), ("cold", "x")):
        time.plot([], [], marker, color="k", label=label)
    for panel in panels:
        panel.set_yticks(range(len(rows)), list(rows) if panel is success else [""] * len(rows))
        panel.set_ylim(len(rows) - 0.4, -1.8)
    success.set(xlabel="Successful runs (%)", xlim=(0, 130), xticks=[0, 50, 100])
    error.set(xlabel="Median error (relative; links: RMS)", xscale="log")
    time.set(xlabel="Time (s)", xscale="log")
    memory.set(xlabel="Peak memory (MB)")
    for panel in (error, time):
        panel.margins(x=0.08)
        panel.legend(loc="upper center", ncols=2, fontsize=8, borderaxespad=0, handletextpad=0)


def _grow(time: Axes, memory: Axes, curves: dict[str, dict[int, Row]], label: str) -> None:
    for method, curve in curves.items():
        style = {"color": _colour(method), "marker": "o" if _colour(method) == OURS else "s"}
        sizes, seconds = list(curve), [row.warm for row in curve.values()]
        time.loglog(sizes, seconds, label=method, **style)
        memory.semilogx(sizes, [row.get("peak") for row in curve.values()], label=method, **style)
        if _colour(method) == OURS:
            linear = [seconds[0] * size / sizes[0] for size in sizes]
            time.loglog(sizes, linear, ":", color="0.4", label="proportional")
    sizes = sorted({size for curve in curves.values() for size in curve})
    for panel, quantity in ((time, "Warm time (s)"), (memory, "Peak memory (MB)")):
        panel.set(xlabel=label, ylabel=quantity)
        panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
        panel.set_xticks([], minor=True)
        panel.margins(0.08)
        if curves:
            panel.legend(fontsize=8)
    memory.set_ylim(0, 1.25 * memory.get_ylim()[1])
    if curves:
        time.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        time.yaxis.set_major_formatter("{x:g}")
        time.yaxis.set_minor_formatter(NullFormatter())


def draw(results: Results, path: Path) -> None:
    titles = {
        "single": "One Lorenz",
        "network": f"{results.sizes.network[0]} nodes",
        "flow": "Flow",
    }
    rows = {
        f"{title}: {method}": row
        for section, title in titles.items()
        for method, row in results.methods(section).items()
    }
    growth = {
        "samples": "Samples of one Lorenz",
        "nodes": "Nodes, links known",
        "links": f"Candidate links among {results.sizes.links_nodes} nodes",
    }
    with matplotlib.style.context(ROOT / "notebooks/companion/figure.mplstyle"):
        figure = Figure(figsize=(12, 9.5))
        top, bottom = figure.subfigures(2, height_ratios=[4, 5.5])
        compared, grown = top.subplots(1, 4, width_ratios=[2, 3, 3, 2]), bottom.subplots(2, 3)
        _compare(list(compared), rows)
        for (section, label), (time, memory) in zip(growth.items(), grown.T, strict=True):
            _grow(time, memory, results.curves(section), label)
        for letter, panel in zip("abcdefghij", [*compared, *grown.flat], strict=True):
            panel.set_title(f"({letter})")
        figure.savefig(path)
