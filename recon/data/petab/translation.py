"""PEtab's tables as a Model and its runs.

Each pair of conditions is a run, and what differs between them is a constant that each run sets.
Where a condition names a parameter, a constant that is 0 or 1 chooses it. An observable becomes
an output for each set of values that fills its placeholders.

- An estimated parameter: A parameter with `bounds`, on the linear scale. The others are
  `constants`.
- A species: A state: its concentration, or its amount if it `hasOnlySubstanceUnits`.
- Rules, reactions, initial assignments and the SBML's own values: Entries of `define`, under their
  own names. A value that a `piecewise` reads is a constant. Units are not converted.
- A condition: A run from time 0, which sets constants; a constant such as `k_is_k1` chooses among
  parameters.
- Preequilibration; a time of `inf`: `steady`, with time-dependent terms at their final values.
  Measurements at `inf` are a run of their own, at time 0.
- A comparison with a state: Left to the error control, with steps so short that one which holds for
  a thousandth of the time up to the next measurement is seen. A briefer one may be missed, as may
  any on the way to a steady state. A fit's first descents see only those that hold for 1.5%.
- A fractional power: Zero once its base has run out; but undefined for a state that starts below
  zero at the nominal values.
- An observable: A formula in PEtab's grammar, where `log(x, 2)` has the base last. The problem's
  own names come before `time`, `pi` or `true`. It gives an output for each way of filling its
  placeholders: `y`, then `y_3` and so on.
- `log` and `log10`: Log-normal noise.
- A prior on the parameter's scale: The log-normal prior that gives the same objective. Uniform
  priors narrow the bounds; initialisation priors are not used.
- An event at a given time: An impulse: before that time's measurements for `time >= 2`, and after
  them for `time > 2`. `simulate` and `log_likelihood` move it with a fixed parameter.
- A name that recon reserves, such as `t`: The same with `_` after it.
"""

import math
import re
import warnings
from collections.abc import Callable
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd

from ...model import Model
from ...model.functions import lasts
from . import priors
from .dynamics import Later, Override, Start, slopes
from .formulas import TIME, Writer, bare, is_number, number, unsupported
from .history import timed_states
from .runs import JUST_BEFORE, Dose, Runs
from .tables import BEFORE, Tables, cell, overrides

LATE = 1e30  # the time of a steady state, by which every switch and transient has passed
SIMULATION = "simulationConditionId"


class Translation:
    """Its results are `model`, `noise`, `nominal` and `runs`."""

    def __init__(self, tables: Tables) -> None:
        self.tables, self.sbml = tables, tables.sbml
        self.writer = writer = Writer(tables.identifiers, self.sbml.functions)
        self.by_run: dict[str, list[float]] = {}
        self.steady: dict[str, Any] = {"t": LATE}
        self._read_runs()
        listed = tables.parameters.index
        self.states = {
            k: writer.fresh(f"{k}_now") if k in listed else writer.symbol(k)
            for k in dict.fromkeys([*self.sbml.states, *filter(self._remembers, self.sbml.species)])
        }
        given: dict[str, Any] = {k: lambda _, k=k: writer.symbol(k) for k in listed}
        given |= {name: self._column(name) for name in tables.conditions}
        self.start = Start(self.sbml, writer, self.states, given)
        self.lookup = Later(self.start, self._clock())
        self._read_outputs()
        self._read_parameters()
        self.equations = slopes(self.sbml, writer, self.states, self.lookup)
        self._refuse_changes()
        self._read_events()
        self.model = self._model()
        self._mark_negative_starts()
        self._warn_of_history()
        timer = self._evaluator(self.triggers) if self.triggers else None
        self.runs = Runs(self.rows, self.by_run, self.columns, self.doses, timer)

    def _read_runs(self) -> None:
        """A run's key is its two conditions, and whether it is measured at steady state."""
        rows = self.tables.measurements.astype({"time": float})
        earlier = ["" if pd.isna(name) else name for name in rows.get(BEFORE, [""] * len(rows))]
        keys = list(zip(earlier, rows[SIMULATION], np.isinf(rows["time"]), strict=True))
        self.keys = list(dict.fromkeys(keys))
        self.rows = rows.assign(run=[*map({k: r for r, k in enumerate(self.keys)}.get, keys)])
        if any(before != "" and late for before, _, late in self.keys):
            raise unsupported("measurements at steady state after a preequilibration")
        settling = [own if late else before for before, own, late in self.keys]
        self.settles = [name != "" for name in settling]
        # If any run settles, all do; those that need not, ignore the result.
        spare = max((name for name in settling if name != ""), default="")
        self.settling = [spare if name == "" else name for name in settling]

    def _clock(self) -> str:
        """A run that is measured at steady state has its one row at time 0."""
        if not any(late for *_, late in self.keys):
            return "t"
        name = self.writer.fresh("time_passed")
        self.by_run[name] = [LATE * late for *_, late in self.keys]
        return f"(t + {name})"

    def _cells(self, column: str, conditions: list[str] | None = None) -> list[Any]:
        """By run: of its own condition, or of other `conditions`."""
        if column not in self.tables.conditions:
            return [None] * len(self.keys)
        rows = conditions or [own for _, own, _ in self.keys]
        return [*map(cell, self.tables.conditions.loc[rows, column])]

    def _remembers(self, name: str) -> bool:
        """Whether a species may keep from a preequilibration what its run would not give it."""
        if name in self.sbml.rules or name in self.tables.parameters.index:
            return False
        pairs = zip(self.keys, self._cells(name), strict=True)
        kept = any(before != "" and value is None for (before, *_), value in pairs)
        return kept and (name in self.tables.conditions or name in self.sbml.starts)

    def _column(self, name: str) -> Override:
        """The text of a column of the condition table, whose constants also hold for settling."""
        fresh, apply, own = self.writer.fresh, self.writer.apply, self._cells(name)
        before = self._cells(name, self.settling) if any(self.settles) else own

        def constant(label: str, value: Callable[[Any], float]) -> str:
            self.by_run[label] = [*map(value, own)]
            if (earlier := [*map(value, before)]) != self.by_run[label]:
                self.steady[label] = fresh(f"{label}_before")
                self.by_run[self.steady[label]] = earlier
            return label

        numbers_alike = (0.0 if isinstance(v, float) else v for v in own + before)
        kinds: list[Any] = list(dict.fromkeys(numbers_alike))
        plain = kinds == [0.0] and name not in self.states
        labels = {
            kind: constant(fresh(f"{name}_is_{kind or 'usual'}"), lambda v, k=kind: v == k)  # type: ignore[misc]
            for kind in kinds
            if kind != 0 and len(kinds) > 1
        }
        if 0 in kinds:
            label = self.writer.symbol(name) if plain else fresh(f"{name}_value")
            labels[0.0] = constant(label, lambda v: v if isinstance(v, float) else 0.0)

        def term(kind: Any, usual: Callable[[], str]) -> str:
            if kind == 0:
                return labels[kind]
            value = self.start(kind) if kind else usual()
            if kind not in labels:
                return value
            # A formula may be undefined in the runs that do not choose it.
            if (kind or name) in self.sbml.starts | self.sbml.rules:
                return apply("piecewise", value, labels[kind], "0")
            return apply("times", labels[kind], value)

        return lambda usual: apply("plus", *(term(kind, usual) for kind in kinds))

    def _read_outputs(self) -> None:
        """Numbers for the noise differ by sample, and so become columns of the data."""
        self.outputs: dict[str, str] = {}
        self.noise: dict[str, str] = {}
        self.families: dict[str, str] = {}
        self.columns: dict[tuple[str, str], dict[int, Any]] = {}
        made: dict[Any, tuple[str, dict[int, str]]] = {}
        found = []
        for k, row in enumerate(self.rows.to_dict("records")):
            own, errors = overrides(row, "observable"), overrides(row, "noise")
            observable = row["observableId"]
            key = observable, own, tuple(v if isinstance(v, str) else None for v in errors)
            if key not in made:
                name = (
                    f"{observable}_{len(made)}" if observable in self.writer.taken else observable
                )
                name = self.writer.fresh(name)
                made[key] = name, self._output(name, observable, own, errors)
            name, columns = made[key]
            found.append(name)
            for j, column in columns.items():
                self.columns.setdefault((name, column), {})[k] = errors[j]
        self.rows["output"] = found

    def _output(
        self, name: str, observable: str, own: tuple[Any, ...], errors: tuple[Any, ...]
    ) -> dict[int, str]:
        """Returns the columns of the data that its noise reads, by their place among `errors`."""
        writer, formulas, columns = self.writer, self.tables.formulas, dict[int, str]()

        def lookup(symbol: str) -> str:
            if not (
                match := re.fullmatch(rf"(observable|noise)Parameter(\d+)_{observable}", symbol)
            ):
                return self.lookup(symbol)
            values, j = own if match[1] == "observable" else errors, int(match[2]) - 1
            if not 0 <= j < len(values):
                raise ValueError(f"A measurement of {observable!r} gives no value for {symbol}.")
            if isinstance(values[j], str):
                return self.lookup(values[j])
            if match[1] == "observable":
                return writer.define(symbol, number(values[j], f"for {symbol}"))
            if j not in columns:
                columns[j] = writer.fresh(f"{name}_noise{j + 1}")
                writer.columns.add(columns[j])
            return columns[j]

        def with_observables(symbol: str) -> str:
            formula = formulas.get((symbol, "observable"))
            return writer.write(formula, lookup) if formula else lookup(symbol)

        row = self.tables.observables.loc[observable]
        if (family := cell(row.get("noiseDistribution")) or "normal") != "normal":
            raise unsupported(f"{family} noise on {observable!r}")
        scale = cell(row.get("observableTransformation")) or "lin"
        self.outputs[name] = bare(with_observables(observable))
        sigma = writer.write(formulas[observable, "noise"], with_observables)
        self.noise[name] = f"ln(10)*{sigma}" if scale == "log10" else bare(sigma)
        self.families |= {} if scale == "lin" else {name: "lognormal"}
        return columns

    def _read_parameters(self) -> None:
        symbol, estimated = self.writer.symbol, self.tables.estimated
        nominal = self.tables.parameters.reindex(columns=["nominalValue"]).iloc[:, 0]
        self.nominal = {symbol(k): float(v) for k, v in nominal.items()}
        bounds = {symbol(k): priors.bounds(row) for k, row in estimated.iterrows()}
        self.bounds = {k: (low, high) for k, (low, high) in bounds.items() if low != high}
        self.fixed = {k: v for k, v in self.nominal.items() if k not in bounds}
        self.fixed |= {k: low for k, (low, high) in bounds.items() if low == high}
        given = {symbol(k): priors.prior(k, row) for k, row in estimated.iterrows()}
        self.priors = {k: prior for k, prior in given.items() if prior and k in self.bounds}

    def _refuse_changes(self) -> None:
        """What would need a volume that changes, or a steady state with a history."""
        sbml, reach = self.sbml, self.writer.reach
        dissolved = [s for k, s in sbml.species.items() if not s.is_amount and k not in sbml.rules]
        for name in dict.fromkeys(species.compartment for species in dissolved):
            changing = name in self.states or name in sbml.rules
            if changing and reach(self.lookup(name)) & {*self.states.values(), "t"}:
                raise unsupported(f"concentrations in the compartment {name!r}, whose size changes")
        if sbml.events and any(self.settles):
            raise unsupported("both events and a steady state")
        if any(late for *_, late in self.keys) and "t" in reach(*self.equations.values()):
            raise unsupported("measurements at steady state of equations that depend on the time")

    def _read_events(self) -> None:
        """Each is an impulse that takes its states to their new values."""
        writer, apply, states = self.writer, self.writer.apply, set(self.states.values())
        self.doses: dict[str, Dose] = {}
        self.triggers: dict[str, str] = {}
        for k, event in enumerate(self.sbml.events):
            dose = writer.fresh(f"event{k + 1}")
            self.triggers[dose] = time = writer.write(event.time, self.lookup)
            if unknown := writer.reach(time) & {*states, *self.bounds, "t"}:
                cause = f"a state or an estimate ({min(unknown)})"
                raise unsupported(f"the event {event.name!r}, triggered by {cause}")
            if event.strict:  # its values are those of a moment when its trigger holds
                time = apply("plus", apply("times", time, number(1 + JUST_BEFORE)), "1e-100")
            then = Later(self.start, apply("max", time, "0"), f"_at_{dose}")
            values = {name: writer.write(new, then) for name, new in event.assignments.items()}
            for name, value in values.items():
                change = apply("minus", value, self.states[name])
                jump = apply("times", dose, self._when_due(change, then, f"{dose}_{name}"))
                self.equations[name] = apply("plus", self.equations[name], jump)
            sets = {self.states[name] for name in values}
            self.doses[dose] = Dose(event, sets, writer.reach(*values.values()) & states)

    def _when_due(self, change: str, then: Later, label: str) -> str:
        """Other events take it times a dose of zero, and at their times it may be undefined."""
        writer = self.writer
        texts = change, *(writer.definitions.get(name, "") for name in writer.reach(change))
        if not any(re.search(r"[/^]|(?<!max)(?<=\w)\(", text) for text in texts):
            return change  # sums and products are always defined
        change, time = writer.define(label, change), then(TIME)
        due = f"abs(t - {time}) <= {3 * JUST_BEFORE}*(1 + {time})"
        finite = f"abs({change}) > max({change}, -{change})/2"  # a bound would suggest a size
        return writer.define(f"{label}_due", f"where({due} or {finite}, {change}, 0)")

    def _initial(self, name: str) -> str:
        """After settling, a state starts anew only where its own condition gives it a value."""
        state, start = self.states[name], bare(self.start.text(name))
        if not any(self.settles):
            return start
        pairs = zip(self.keys, self._cells(name), strict=True)
        kept = [late or (before != "" and v is None) for (before, _, late), v in pairs]
        self.steady[state] = start
        if all(kept) or not any(kept):
            return state if all(kept) else start
        self.by_run[flag := self.writer.fresh(f"{name}_is_steady")] = [*map(float, kept)]
        return f"where({flag} > 0, {state}, {start})"

    def _model(self) -> Model:
        writer = self.writer
        equations = {state: bare(self.equations[name]) for name, state in self.states.items()}
        initial = {state: self._initial(name) for name, state in self.states.items()}
        if not equations:
            initial = equations = {writer.fresh("nothing"): "0"}
        parts = equations, initial, self.outputs, self.noise, self.triggers, writer.definitions
        # Arithmetic on numbers is done in parsing, even in a branch where it is undefined.
        chosen = writer.reach(
            *(text for part in parts for text in part.values() if "where(" in text)
        )
        guarded = {
            k: float(v) for k, v in writer.definitions.items() if k in chosen and is_number(v)
        }
        by_run = {name: float(values[0]) for name, values in self.by_run.items()}
        guesses = {k: np.clip(self.nominal[k], *ends) for k, ends in self.bounds.items()}
        model = Model(
            equations,
            {k: None if math.isnan(v) else v for k, v in guesses.items()},
            define={k: text for k, text in writer.definitions.items() if k not in guarded},
            constants=self.fixed | by_run | guarded,
            inputs=dict.fromkeys(self.doses, "impulse"),
            outputs=self.outputs,
            bounds=self.bounds,
            initial=initial,
            noise=self.families,
            priors=self.priors,
            steady=self.steady if any(self.settles) else None,
        )
        # An estimated parameter that has no effect is kept, and a fit finds that it is not fixed.
        noisy = writer.reach(*self.noise.values())
        idle = {writer.fresh(f"{name}_itself"): name for name in model._unused if name not in noisy}
        return model.replace(outputs=self.outputs | idle) if idle else model

    def _evaluator(self, texts: dict[str, str]) -> Model:
        """A model whose first states are these texts, with all that they read as constants."""
        read, numbers = self.writer.reach(*texts.values()), self.model.parameters
        return Model(
            dict.fromkeys(texts, "0"),
            define={k: text for k, text in self.model.define.items() if k in read},
            constants={k: v for k, v in {**numbers, **self.model.constants}.items() if k in read},
            initial=texts,
        )

    def _constants(self, r: int, settling: bool) -> dict[str, float]:
        """Of a run, or of its way to a steady state."""
        names = {k: self.steady.get(k, k) if settling else k for k in self.by_run}
        return {**self.model.constants, **{k: self.by_run[v][r] for k, v in names.items()}}

    def _mark_negative_starts(self) -> None:
        """A model takes a root of a state that cannot fall below zero as having run out there.

        One that starts below zero has not. A loss of size zero says that it can be negative.
        """
        model = self.model
        if not any(e.has(lasts) for e in model._compiled.f + model._compiled.h):
            return
        starts = self._evaluator({k: self.steady.get(k, model.initial[k]) for k in model.states})
        negative = np.zeros(len(model.states), bool)
        for r, settling in product(range(len(self.keys)), (False, True)):
            known = {**model.parameters, **self._constants(r, settling)}
            numbers = np.array([known[name] for name in starts.constants], float)
            negative |= starts._compiled.first_states(numbers)[:, 0] < 0
        if negative.any():
            loss = self.writer.fresh("no_loss")
            marked = {k: f"{model.equations[k]} - {loss}" for k in compress(model.states, negative)}
            self.model = model.replace(
                equations={**model.equations, **marked}, constants={**model.constants, loss: 0}
            )

    def _warn_of_history(self) -> None:
        runs = {before: r for r, (before, *_) in enumerate(self.keys) if before != ""}
        for condition, r in runs.items():
            if timed := timed_states(self.model, self._constants(r, settling=True)):
                warnings.warn(
                    f"In the preequilibration {condition!r}, the rate of {timed[0]!r} depends on "
                    "the time, and is taken in its final form throughout. The steady state is "
                    "wrong if it remembers what came earlier, such as a dose that is never "
                    "cleared: give that as a first value instead.",
                    stacklevel=4,
                )
