"""Which targets are met, and where a peer beats recon."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import sections as names
from . import terms
from .cases import NOISE
from .petab_problems import BEST, PEER, RECON
from .results import Results, Row, duration, number

LEAST_MEMORY = 10.0  # MB; less than this hides in what the allocator had to spare
MARGIN = 1.1  # by which a peer must be better to count
SAME_PARAMETERS = 1e-3


class Target(NamedTuple):
    goal: str
    value: float
    limit: float
    unit: str = "×"
    at_least: bool = False
    note: str = ""
    provided: bool = True

    @property
    def verdict(self) -> str:
        if np.isnan(self.value):
            return "not measured"
        within = self.value >= self.limit if self.at_least else self.value <= self.limit
        return "met" if within and self.provided else "**not met**"


def _speed(goal: str, ours: Row, theirs: Row, limit: float, faster: bool) -> Target:
    ours = ours.shared_with(theirs)
    ratio = theirs.warm / ours.warm if faster else ours.warm / theirs.warm
    note = f"{duration(ours.warm)} against {duration(theirs.warm)}"
    return Target(goal, ratio, limit, "×", faster, note, ours.successes > 0)


def targets(results: Results) -> Iterator[Target]:
    row = results.row
    ours, theirs = row("network", names.DEFAULT), row("network", names.DYNAMAX)
    speed = _speed("Network: faster than dynamax, at no higher error", ours, theirs, 150, True)
    note = f"{speed.note}; error {number(ours.error)} against {number(theirs.error)}"
    yield speed._replace(note=note, provided=ours.error <= theirs.error)

    count = results.sizes.large_nodes[-1]
    one, two = (row("large", method, str(count)) for method in (names.DEFAULT, names.TWO_CORES))
    goal = f"{count:,} nodes, all links unknown"
    yield Target(f"{goal}: F1", one.mean("f1"), 0.98, "", True, provided=one.mean("converged") == 1)
    note = f"the whole process: {number(one.get('peak'), ' MB')}"
    yield Target(f"{goal}: added memory", one.get("added"), 2000, " MB", note=note)
    yield _speed(f"{goal}: two cores against one", two, one, 1.7, True)

    count = results.sizes.growing_samples[-1]
    ours, theirs = (row("samples", method, str(count)) for method in (names.DEFAULT, names.DYNAMAX))
    yield _speed(f"{count:,} samples: time over a dynamax pass", ours, theirs, 1, False)
    yield Target(f"{count:,} samples: added memory", ours.get("added"), 300, " MB")

    given, estimated = row("single", names.GIVEN), row("single", names.ESTIMATED)
    dynamax, casadi = row("single", names.DYNAMAX), row("single", names.CASADI)
    yield _speed("One Lorenz, noise given: time over a dynamax pass", given, dynamax, 1, False)
    yield _speed("One Lorenz, noise given: faster than CasADi", given, casadi, 20, True)
    yield _speed("Noise estimated: time over that with noise given", estimated, given, 5, False)
    yield _speed("Noise estimated: time over a dynamax pass", estimated, dynamax, 5, False)

    ours, theirs = row("flow", names.FLOW), row("flow", names.KERNEL)
    found = [r.runs[0].get("parameters", np.nan) if r.runs else np.nan for r in (ours, theirs)]
    gap = np.abs(np.divide(*found) - 1).max()
    speed = _speed("The flow: time over the hand-written kernel", ours, theirs, 1.2, False)
    note = f"the parameters differ by {number(100 * gap, '%')}"
    yield speed._replace(note=note, provided=gap < SAME_PARAMETERS)

    for section in ("samples", "nodes"):
        curve = results.curves(section).get(names.DEFAULT, {})
        sizes = getattr(results.sizes, f"growing_{section}")
        for size in (size for size in sizes if 10 * size in sizes):
            small, large = (curve.get(n, Row({})) for n in (size, 10 * size))
            step = f"{size:,} to {10 * size:,} {section}"
            answered = bool(np.isfinite(small.error + large.error))
            yield Target(f"{step}: time", large.warm / small.warm, 12, provided=answered)
            before, after = np.maximum([small.get("added"), large.get("added")], LEAST_MEMORY)
            note = f"the whole process: {number(large.get('peak') / small.get('peak'), '×')}"
            yield Target(f"{step}: added memory", after / before, 12, note=note, provided=answered)

    for name, limit in ((names.EMPTY, 10), (names.NEW, 10), (names.KNOWN, 2), (names.IMPORT, 1)):
        start = row("startup", names.DEFAULT, name)
        goal = f"`{name}`" if name == names.IMPORT else f"First fit: {name}"
        yield Target(
            goal, start.get("cold"), limit, " s", provided=start.successes == len(start.runs)
        )
    table, script, libraries = (
        row("startup", names.DEFAULT, name).get("cold")
        for name in (names.TABLE, names.SCRIPT, names.LIBRARIES)
    )
    yield Target(f"First fit: {names.TABLE}, after the import", table, 1.5, " s")
    note = f"{duration(script)} against {duration(libraries)}"
    goal = "That whole script: time over importing numba, SymPy, xarray and scipy.linalg"
    yield Target(goal, script / libraries, 3, note=note)
    for name in BEST:
        ours, theirs = (row("petab", method, name) for method in (RECON, PEER))
        if theirs.get("hits") > 0:
            ratio = (
                ours.get("hits") / ours.get("seconds") * theirs.get("seconds") / theirs.get("hits")
            )
            limit = 10 if name in ("Boehm", "Sneyd") else 1
            note = f"successes of the peer: {theirs.get('hits')}"
            yield Target(f"{name}: faster than pyPESTO", ratio, limit, at_least=True, note=note)


def _worse(ours: Row, theirs: Row, cold: bool = True) -> Iterator[str]:
    ours = ours.shared_with(theirs)
    if ours.successes < theirs.successes:
        yield f"successes {ours.successes} against {theirs.successes}"
    labels = dict.fromkeys(run["label"] for run in ours.runs)
    for label in labels:
        mine, peer, where = ours.of(label), theirs.of(label), f" ({label})" * (label in NOISE)
        if mine.error > MARGIN * peer.error:
            yield f"error{where} {number(mine.error)} against {number(peer.error)}"
        if mine.warm > MARGIN * peer.warm:
            yield f"warm time{where} {duration(mine.warm)} against {duration(peer.warm)}"
    if cold and ours.get("cold") > MARGIN * theirs.get("cold"):
        yield f"cold time {duration(ours.get('cold'))} against {duration(theirs.get('cold'))}"
    if ours.get("peak") > MARGIN * theirs.get("peak"):
        yield f"peak memory {number(ours.get('peak'))} against {number(theirs.get('peak'), ' MB')}"


def losses(results: Results) -> Iterator[str]:
    for section, title in (("single", "One Lorenz"), ("network", "Network"), ("flow", "The flow")):
        rows = results.methods(section)
        for ours in (name for name in rows if name.startswith("recon")):
            for peer in (name for name in rows if not name.startswith("recon")):
                if worse := "; ".join(_worse(rows[ours], rows[peer])):
                    yield f"{title} ({ours}), to {peer}: {worse}."
    for size, ours in results.curves("samples").get(names.DEFAULT, {}).items():
        theirs = results.row("samples", names.DYNAMAX, str(size))
        if worse := "; ".join(_worse(ours, theirs, cold=False)):
            yield f"{size:,} samples, to {names.DYNAMAX}: {worse}."
    for peer in terms.METHODS[1:]:
        pairs = {k: [results.row("terms", m, k) for m in (terms.RECON, peer)] for k in terms.ROWS}
        if ratios := [
            ours.warm / theirs.warm for ours, theirs in pairs.values() if theirs.successes
        ]:
            times = f"{number(min(ratios))} to {number(max(ratios))} times its warm time"
            yield f"Terms, to {peer}, where that succeeds: {times}."
        for name, (ours, theirs) in pairs.items():
            if theirs.successes > ours.successes or MARGIN * theirs.error < ours.error:
                yield (
                    f"Terms ({name}), to {peer}: {ours.successes} right against "
                    f"{theirs.successes}; error {ours.error:.2g} against {theirs.error:.2g}."
                )
    empty = results.row("startup", names.DEFAULT, names.EMPTY).get("cold")
    if sooner := [
        f"{name} ({duration(row.get('cold'))})"
        for name, row in results.methods("single").items()
        if not name.startswith("recon") and MARGIN * row.get("cold") < empty
    ]:
        yield f"The first fit with an empty cache ({duration(empty)}), to {', '.join(sooner)}."
