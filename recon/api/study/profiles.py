"""`intervals` and `derive`: profiles of a fit's parameters, and of expressions in them."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import sympy

from ...kernels import native
from ...methods.default.profile import Coefficient, Profile, profile
from ...methods.study.derived import Derived
from ...methods.study.restore import Piece, pieces
from ...model import Model
from ...model.parsing import Definition, parse
from ...util import checks, refusals
from ...util.checks import Array
from ..result import Fit
from .restoring import Restored, read_level, working


def of_parameters(fit: Fit, level: float, progress: bool) -> list[Profile]:
    """In the order of the fit's table."""
    read_level(level)
    if fit.hidden_nodes:
        raise ValueError("`intervals` cannot take hidden nodes. Name some parameters in `derive`.")
    restored = Restored(fit, "`intervals`")
    rows = np.unique(restored.problem.index.parameter)
    found = {}
    with working("profiles", progress) as tick:
        for piece in pieces(restored.problem, restored.found, tick):
            optimum, cost = piece.refit
            for row in rows[piece.places[rows] >= 0]:
                own = profile(optimum, cost, Coefficient(optimum, piece.places[row]), level)
                found[row] = own.shifted(restored.offsets[row])
            piece.forget()
    return [found[row] for row in rows]


def _expressions(model: Model, quantities: Mapping[str, str]) -> dict[str, sympy.Expr]:
    """Each may use those before it, and the model's definitions."""
    numbers = {*model.parameters, *model.constants}
    defined = dict(model._defined)
    found = {}
    for name, text in checks.mapping(quantities, "quantities").items():
        found[name] = parse(text, model._symbols, f"the quantity {name}", defined, increments=True)
        own = Definition.of(found[name])
        if varying := sorted(own.names - numbers):
            raise ValueError(
                f"The quantity {name} holds {checks.listing(varying)}, which changes in time. "
                "`derive` takes parameters and constants; for the rest, use `predict(draws=...)`."
            )
        for other in own.names & {*found} - {name}:
            if found[other] != sympy.Symbol(other):
                raise ValueError(
                    f"In the quantity {name}, {other!r} could mean two things. Rename one."
                )
        if name not in model._symbols:
            defined[name] = own
    return found


class _Quantity:
    """An expression at one run and node: a function of the coefficients in its `rows`."""

    def __init__(self, restored: Restored, expression: sympy.Expr, run: int, node: int) -> None:
        model = restored.problem.models[run]
        every = restored.problem.index.parameter[run, node]
        self.used = np.flatnonzero([expression.has(sympy.Symbol(k)) for k in model.parameters])
        self.is_bare = expression.is_Symbol
        self.rows = every[self.used]
        self.offsets = restored.offsets[self.rows]
        self.numbers = np.r_[restored.found.values[every], [*model._constants_at(node).values()]]
        self.states = np.zeros(len(model.states))
        self.address = model._compiled.function_of([expression], [])

    def __call__(self, values: Array) -> tuple[float, Array]:
        """With its gradient."""
        p = self.numbers.copy()
        p[self.used] = values + self.offsets
        row = np.zeros(1 + len(self.states) + len(p))
        native.evaluate(self.address, 0, self.states, p, p, row)
        return row[0], row[1 + len(self.states) + self.used]


def _entries(restored: Restored, name: str, expression: sympy.Expr) -> Iterator[tuple]:
    """The label, the quantity and any run, for each run and node by which it differs."""
    problem = restored.problem
    model = problem.model
    held = {symbol.name for symbol in expression.free_symbols}
    by_run = held & {*model.per_run, *problem.experiments[0].constants}
    by_node = {*model.parameters, *(k for own in problem.models for k in own._by_node)}
    runs = range(len(problem.experiments)) if by_run and "run" in restored.fit.data.dims else [0]
    nodes = problem.links.named(np.arange(problem.links.nodes))
    nodes = nodes if held & by_node - {*model.shared} else []
    for run, node in product(runs, range(len(nodes) or 1)):
        place = [run] * (len(runs) > 1) + nodes[node : node + 1]
        label = f"{name}[{', '.join(map(str, place))}]" if place else name
        yield label, _Quantity(restored, expression, run, node), run if len(runs) > 1 else None


def _row(restored: Restored, every: list[Piece], level: float, label: str, own: _Quantity) -> list:
    value, _ = own(restored.found.values[own.rows])
    if not np.isfinite(value):
        raise ValueError(f"The quantity {label} is not finite at the estimates.")
    if not len(own.rows):
        return [value, 0, value, value]
    having = [piece for piece in every if (piece.places[own.rows] >= 0).any()]
    if not having:  # a hidden node of which there is no trace
        return [value, np.inf, -np.inf, np.inf]
    if len(having) > 1:
        raise ValueError(
            f"`derive` cannot take {label}: it holds a `shared` parameter, of which the parts of "
            "this network with hidden nodes each had a copy."
        )
    optimum, cost = having[0].refit
    places = having[0].places[own.rows]
    quantity = Coefficient(optimum, places[0]) if own.is_bare else Derived(optimum, places, own)
    low, high, *_ = profile(optimum, cost, quantity, level).shifted(own.offsets[0] * own.is_bare)
    # Along a flat valley it may be stationary, and yet open.
    unfixed = np.isinf(high - low) and np.isinf(optimum.stderr[places]).any()
    return [value, np.inf if unfixed else np.sqrt(quantity.variance(optimum.errors)), low, high]


def derive(fit: Fit, quantities: Mapping[str, str], level: float, progress: bool) -> pd.DataFrame:
    read_level(level)
    with refusals.without_frames():
        expressions = _expressions(fit.model, quantities)
    restored = Restored(fit, "`derive`")
    restored.warn_unless_converged()
    with working("derive", progress) as tick:
        row = partial(_row, restored, pieces(restored.problem, restored.found, tick), level)
        entries = [own for item in expressions.items() for own in _entries(restored, *item)]
        rows = {label: row(label, quantity) for label, quantity, _ in entries}
    columns = ["estimate", "stderr", "low", "high"]
    table = pd.DataFrame([*rows.values()], [*rows], columns, dtype=float).rename_axis("quantity")
    runs = [run for *_, run in entries]
    return fit._with_labels(table, runs) if any(runs) else table
