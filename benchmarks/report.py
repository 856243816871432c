"""The generated parts of docs/performance.md and of the README here."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from . import terms
from .cases import NOISE
from .petab_problems import BEST, PEER, RECON
from .results import Results, Row, duration, number
from .verdicts import losses, targets

BEGIN, END = "<!-- begin: written by make bench -->", "<!-- end: written by make bench -->"


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _success(row: Row) -> str:
    return f"{row.successes} of {len(row.runs)}"


def _percent(row: Row) -> str:
    return number(100 * row.error, "%")


def _costs(row: Row) -> list[str]:
    return [duration(row.warm), duration(row.get("cold")), number(row.get("peak"), " MB")]


def _growth(results: Results) -> Iterable[list[str]]:
    for section in ("samples", "nodes", "links"):
        for method, curve in results.curves(section).items():
            for size, row in curve.items():
                error = _percent(row) if section == "samples" else number(row.error)
                memory = [number(row.get(name), " MB") for name in ("added", "peak")]
                yield [
                    f"{size:,} {section}",
                    method,
                    _success(row),
                    error,
                    duration(row.warm),
                    *memory,
                ]


def _large(results: Results) -> Iterable[list[str]]:
    for size in results.sizes.large_nodes:
        for method in results.saved.get("large", {}):
            if not (row := results.row("large", method, str(size))).record:
                continue
            yield [
                f"{size:,}",
                method,
                f"{row.mean('f1'):.3f}",
                number(100 * row.mean("coverage"), "%"),
                *map(duration, (row.warm, row.mean("processor"))),
                *(number(row.get(name), " MB") for name in ("added", "peak")),
            ]


def _petab(results: Results) -> Iterable[list[str]]:
    for name, method in product(BEST, (RECON, PEER)):
        if (row := results.row("petab", method, name)).record:
            hits, tries, seconds = (row.record[key] for key in ("hits", "tries", "seconds"))
            failed = row.record.get("failure", f"not in {duration(seconds)}")
            yield [
                f"{name} ({BEST[name]})" if method == RECON else "",
                method,
                f"{hits} of {tries} {'fits' if method == RECON else 'starts'}" if tries else "",
                duration(seconds / hits) if hits else failed,
                *(duration(row.get(key)) for key in ("longest", "compiling")),
                f"{row.get('best'):.3f}" if np.isfinite(row.get("best")) else "",
                "{}, {}".format(*row.record["converged"]) if method == RECON else "",
            ]


def _terms(results: Results) -> Iterable[list[str]]:
    for name in terms.ROWS:
        rows = (results.row("terms", method, name) for method in terms.METHODS)
        yield [name, *(f"{_success(r)}, {_percent(r)}, {duration(r.warm)}" for r in rows)]


def _hardware(results: Results) -> str:
    dates: dict[str, set[str]] = {}
    for methods in results.saved.values():
        for record in (record for rows in methods.values() for record in rows.values()):
            dates.setdefault(record["hardware"], set()).add(record["date"])
    return "\n\n".join(
        f"Measured by `make bench` on {', '.join(sorted(days))}: {machine}."
        for machine, days in dates.items()
    )


def summary(results: Results) -> str:
    parts = [
        _hardware(results),
        "![Success, error, time and memory by method, and growth curves](performance.png)",
        "## Targets",
        _table(
            ["Target", "Limit", "Measured", "Verdict", "Detail"],
            (
                [
                    t.goal,
                    f"{'≥' if t.at_least else '≤'} {t.limit:g}{t.unit}",
                    number(t.value, t.unit),
                    t.verdict,
                    t.note,
                ]
                for t in targets(results)
            ),
        ),
        "## Where recon loses",
        "\n".join(f"- {loss}" for loss in losses(results)) or "Nowhere among these measurements.",
    ]
    return "\n\n".join(parts)


def tables(results: Results) -> str:
    sizes, single = results.sizes, results.methods("single").items()
    costs = ["Warm", "Cold", "Peak memory"]
    parts = [
        f"### One Lorenz, {sizes.samples:,} samples",
        _table(["Method", "Success", *costs], ([m, _success(r), *_costs(r)] for m, r in single)),
        "Success, error and warm time by kind of noise:",
        _table(
            ["Method", *NOISE],
            (
                [
                    m,
                    *(
                        f"{_success(p)}, {_percent(p)}, {duration(p.warm)}"
                        for p in map(r.of, NOISE)
                    ),
                ]
                for m, r in single
            ),
        ),
        "### {} Lorenz nodes, all links unknown, {:,} samples".format(*sizes.network),
        _table(
            ["Method", "Success", "Error", *costs],
            (
                [m, _success(r), number(r.error), *_costs(r)]
                for m, r in results.methods("network").items()
            ),
        ),
        "Larger networks of that kind:",
        _table(
            [
                "Nodes",
                "Method",
                "F1",
                "Coverage",
                "Warm",
                "Processor",
                "Added memory",
                "Peak memory",
            ],
            _large(results),
        ),
        "### The paper's flow, {:,} samples, {} passes".format(*sizes.flow),
        _table(
            ["Method", "Per step", "Error", *costs],
            (
                [m, number(1e9 * r.warm / r.get("steps"), " ns"), _percent(r), *_costs(r)]
                for m, r in results.methods("flow").items()
            ),
        ),
        "### PEtab problems",
        _table(
            [
                "Problem",
                "Method",
                "Reached",
                "Time to reach it",
                "Longest",
                "Compiling",
                "Best found",
                "Converged: there, short of it",
            ],
            _petab(results),
        ),
        "### Choosing terms",
        "Runs with exactly the right terms, the worst coefficient's error, and the warm time:",
        _table(["Case", *terms.METHODS], _terms(results)),
        "### Growth",
        f"The networks have {sizes.samples:,} samples; the links are candidates among "
        f"{sizes.links_nodes} nodes.",
        _table(
            ["Size", "Method", "Success", "Error", "Warm", "Added memory", "Peak memory"],
            _growth(results),
        ),
    ]
    return "\n\n".join(parts)


def fill(page: str, text: str) -> str:
    before, after = page[: page.index(BEGIN)], page[page.index(END) :]
    return f"{before}{BEGIN}\n\n{text}\n\n{after}"
