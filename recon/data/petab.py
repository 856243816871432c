"""PEtab's tables as a Model and its runs.

Each pair of conditions is a run, and what differs between them is a constant that each run sets.
Where a condition names a parameter, a constant that is 0 or 1 chooses it. An observable becomes
an output for each set of values that fills its placeholders.
"""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import petab.v1
import xarray as xr
import yaml

from ..model import Model
from ..model.parsing import parse
from .sbml import TIME, Lookup, Sbml, number, unsupported

RESERVED = {"t", "time", "node", "run", "step", "cost", "coupling", "pi", "replicate", "and", "or"}
JUST_BEFORE = 1e-12  # a measurement at the time of an event follows it, and one at a dose does not
LATE = 1e30  # the time of a steady state, by which every switch and transient has passed
SIMULATION, BEFORE = "simulationConditionId", "preequilibrationConditionId"


def load(path: Path) -> Any:
    try:
        config = yaml.safe_load(path.read_text(encoding="utf-8"))
    except (yaml.YAMLError, UnicodeError) as error:
        raise ValueError(
            f"'{path}' is not the YAML file of a PEtab problem: {error!s:.200}"
        ) from None
    if not isinstance(config, dict) or "format_version" not in config:
        raise ValueError(f"'{path}' is not the YAML file of a PEtab problem: no `format_version`.")
    if str(config["format_version"]).split(".")[0] != "1":
        raise unsupported(f"version {config['format_version']} of the PEtab format, and not 1")
    if config.get("extensions"):
        raise unsupported(f"the PEtab extension {next(iter(config['extensions']))!r}")
    problems = config.get("problems", [])
    if len(problems) != 1 or len(problems[0].get("sbml_files", [])) != 1:
        raise unsupported("other than one SBML model")
    problems[0].pop("visualization_files", None)
    tables = petab.v1.Problem.from_yaml(config, base_path=str(path.parent))
    for name in ("condition", "measurement", "observable", "parameter"):
        if getattr(tables, f"{name}_df") is None:
            raise ValueError(f"'{path}' names no {name} table.")
    return tables


def _cell(value: Any) -> float | str | None:
    """A number, a name, or None for an empty cell."""
    try:
        return None if math.isnan(number := float(value)) else number
    except (TypeError, ValueError):
        return (value.strip() or None) if isinstance(value, str) else None


def _name(identifier: str) -> str:
    return identifier + "_" * (identifier in RESERVED)


def _prior(name: str, row: Any) -> list[Any] | None:
    """As a density of the parameter itself, which peaks where PEtab's objective does."""
    kind, scale = str(_cell(row.get("objectivePriorType")) or "uniform"), row["parameterScale"]
    if kind.lower().endswith("uniform"):
        return None
    centre, width = map(float, str(row["objectivePriorParameters"]).split(";"))
    kind = kind.removeprefix("parameterScale").lower() if scale == "lin" else kind
    if kind == "parameterScaleNormal":  # a density of the logarithm lacks the factor 1 / value
        centre, width = np.array([centre, width]) * (math.log(10) if scale == "log10" else 1)
        return ["lognorm", width, 0, math.exp(centre + width**2)]
    if kind.lower() == "lognormal":
        return ["lognorm", width, 0, math.exp(centre)]
    if kind not in ("normal", "laplace"):
        raise unsupported(f"the prior {row['objectivePriorType']!r} on {name!r}, in {scale} scale")
    return ["norm" if kind == "normal" else kind, centre, width]


def _bounds(row: Any) -> tuple[float, float]:
    low, high = float(row["lowerBound"]), float(row["upperBound"])
    kind, ends = str(row.get("objectivePriorType")), _cell(row.get("objectivePriorParameters"))
    if kind.lower().endswith("uniform") and ends:
        scale = row["parameterScale"] if kind.startswith("parameterScale") else "lin"
        a, b = (petab.v1.unscale(float(end), scale) for end in str(ends).split(";"))
        low, high = max(low, a), min(high, b)
    return low, high


class Translation:
    """`rows` is the measurement table, with each one's `run`, `output` and `row` in that run."""

    def __init__(self, tables: Any) -> None:
        self.tables, self.sbml = tables, Sbml(tables.model.sbml_document)
        rows = tables.measurement_df.reset_index(drop=True).astype({"time": float})
        rows[BEFORE] = [_cell(name) and str(name) for name in rows.get(BEFORE, [None] * len(rows))]
        settled = np.isinf(rows["time"])
        keys = list(zip(rows[BEFORE].fillna(""), rows[SIMULATION], settled, strict=True))
        self.keys = list(dict.fromkeys(keys))
        self.rows = rows.assign(run=[*map({k: r for r, k in enumerate(self.keys)}.get, keys)])
        for before, own, late in self.keys:
            for name in {before or own, own} - set(tables.condition_df.index):
                raise ValueError(f"The condition {name!r} is not in the condition table.")
            if before and late:
                raise unsupported("measurements at steady state after a preequilibration")
        # If any run settles, all do; those that need not, ignore the result.
        settling = [before or (own if late else "") for before, own, late in self.keys]
        self.settles = [bool(name) for name in settling]
        self.settling = [name or max(settling) for name in settling]
        self.taken = {*self.sbml.values, *self.sbml.species, *tables.parameter_df.index, *RESERVED}
        listed = tables.parameter_df.index
        self.states: Any = {
            k: self._fresh(f"{k}_now") if k in listed else _name(k) for k in self.sbml.states
        }
        self.by_run: dict[str, list[float]] = {}
        self.steady: dict[str, Any] = {"t": LATE}
        self.given: dict[str, Any] = {k: lambda *_, k=k: _name(k) for k in listed}
        for name in tables.condition_df.columns.drop("conditionName", errors="ignore"):
            self.given[name] = self._column(name)
        self.lookup = self.sbml.lookup(self.given, self.states.get)
        self.start = self.sbml.lookup(self.given, self.states.get, at_start=True)
        self._read_outputs()
        self.model = self._model()
        self.data = [self._run(r) for r in range(len(self.keys))]

    def _fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _cells(self, column: str, conditions: list[str]) -> list[Any]:
        return [_cell(value) for value in self.tables.condition_df.loc[conditions, column]]

    def _column(self, name: str) -> Callable[[Callable[[], str], Lookup], str]:
        """The text of a column of the condition table, whose constants also hold for settling."""
        if name in self.tables.parameter_df.index:
            raise ValueError(f"{name!r} is both in the parameter table and in the condition table.")
        if name in self.sbml.rules:
            raise ValueError(f"{name!r} is set both by the condition table and by a rule.")
        own = self._cells(name, [condition for _, condition, _ in self.keys])
        before = self._cells(name, self.settling) if any(self.settles) else own

        def constant(label: str, value: Callable[[Any], float]) -> str:
            self.by_run[label] = [*map(value, own)]
            if (earlier := [*map(value, before)]) != self.by_run[label]:
                self.steady[label] = self._fresh(f"{label}_before")
                self.by_run[self.steady[label]] = earlier
            return label

        numbers_alike = (0.0 if isinstance(v, float) else v for v in own + before)
        kinds: list[Any] = list(dict.fromkeys(numbers_alike))
        plain = kinds == [0.0] and name not in self.states
        labels = {
            kind: constant(self._fresh(f"{name}_is_{kind or 'usual'}"), lambda v, k=kind: v == k)  # type: ignore[misc]
            for kind in kinds
            if kind != 0 and len(kinds) > 1
        }
        if 0 in kinds:
            label = _name(name) if plain else self._fresh(f"{name}_value")
            labels[0.0] = constant(label, lambda v: v if isinstance(v, float) else 0.0)

        def text(usual: Callable[[], str], lookup: Lookup) -> str:
            terms: list[Any] = [
                [labels.get(k), k != 0 and (lookup(k) if k else usual())] for k in kinds
            ]
            return f"({' + '.join('*'.join(filter(None, factors)) for factors in terms)})"

        return text

    def _read_outputs(self) -> None:
        """Numbers for the noise differ by sample, and so become columns of the data."""
        self.outputs: dict[str, str] = {}
        self.noise, self.families, names, self.columns = {}, {}, {}, {}  # type: ignore[var-annotated]
        table, found = self.tables.observable_df, []
        for k, row in enumerate(self.rows.to_dict("records")):
            if (name := row["observableId"]) not in table.index:
                raise ValueError(f"The observable {name!r} is not in the observable table.")
            own, errors = (
                tuple(map(_cell, petab.v1.split_parameter_replacement_list(row.get(column))))
                for column in ("observableParameters", "noiseParameters")
            )
            key = name, own, tuple(v if isinstance(v, str) else None for v in errors)
            if key not in names:
                names[key] = self._fresh(name if name not in self.taken else f"{name}_{len(names)}")
                self._output(names[key], table.loc[name], own, key[2])
            found.append(names[key])
            for j, value in enumerate(errors):
                if (names[key], j) in self.columns:
                    self.columns[names[key], j][1][k] = value
        self.rows["output"] = found

    def _output(self, name: str, row: Any, own: tuple[Any, ...], errors: tuple[Any, ...]) -> None:
        def lookup(symbol: str) -> str:
            if symbol in self.tables.observable_df.index:
                formula = self.tables.observable_df.loc[symbol, "observableFormula"]
                return self.sbml.formula(formula, inner, f"the observable {symbol}")
            return inner(symbol)

        def inner(symbol: str) -> str:
            if not (match := re.fullmatch(rf"(observable|noise)Parameter(\d+)_{row.name}", symbol)):
                return self.lookup(TIME if symbol == "time" else symbol)
            values, j = own if match[1] == "observable" else errors, int(match[2]) - 1
            if not 0 <= j < len(values):
                raise ValueError(f"A measurement of {row.name!r} gives no value for {symbol}.")
            if values[j] is None:
                if (name, j) not in self.columns:
                    self.columns[name, j] = self._fresh(f"{name}_noise{j + 1}"), {}
                return self.columns[name, j][0]
            return self.lookup(values[j]) if isinstance(values[j], str) else number(values[j])

        if (family := _cell(row.get("noiseDistribution")) or "normal") != "normal":
            raise unsupported(f"{family} noise on {row.name!r}")
        scale = _cell(row.get("observableTransformation")) or "lin"
        if scale not in ("lin", "log", "log10"):
            raise unsupported(f"the transformation {scale!r} of {row.name!r}")
        self.outputs[name] = lookup(row.name)
        sigma = self.sbml.formula(row["noiseFormula"], lookup, f"the noise of {row.name}")
        self.noise[name] = f"ln(10)*{sigma}" if scale == "log10" else sigma
        self.families |= {} if scale == "lin" else {name: "lognormal"}

    def _initial(self, name: str) -> str:
        """After settling, a state starts anew only where its own condition gives it a value."""
        if not any(self.settles):
            return self.start(name)
        reset = [None] * len(self.keys)
        if name in self.tables.condition_df:
            reset = self._cells(name, [condition for _, condition, _ in self.keys])
        pairs = zip(self.keys, reset, strict=True)
        kept = [late or (bool(before) and v is None) for (before, _, late), v in pairs]
        self.steady[state := self.states[name]] = self.start(name)
        if all(kept) or not any(kept):
            return state if all(kept) else self.start(name)
        self.by_run[flag := self._fresh(f"{name}_is_steady")] = [*map(float, kept)]
        return f"where({flag} > 0, {state}, {self.start(name)})"

    def _model(self) -> Model:
        sbml, table = self.sbml, self.tables.parameter_df
        equations = {self.states[k]: v for k, v in sbml.equations(self.lookup).items()}
        initial = {state: self._initial(name) for name, state in self.states.items()}
        if not equations:
            initial = equations = {self._fresh("nothing"): "0"}
        nominal = table.reindex(columns=["nominalValue"]).iloc[:, 0]
        self.nominal = {_name(k): float(v) for k, v in nominal.items()}
        estimated = table[table["estimate"].astype(int) == 1]
        bounds = {_name(k): _bounds(row) for k, row in estimated.iterrows()}
        constants = {k: v for k, v in self.nominal.items() if k not in bounds}
        constants |= {k: bounds.pop(k)[0] for k, (low, high) in [*bounds.items()] if low == high}
        constants |= {name: float(values[0]) for name, values in self.by_run.items()}
        self.doses = {self._fresh(f"event{k + 1}"): event for k, event in enumerate(sbml.events)}
        for dose, event in self.doses.items():
            for name, node in event.assignments.items():
                state = self.states[name]
                equations[state] += f" + {dose}*({sbml.text(node, self.lookup)} - {state})"
        self._check(equations, constants)
        priors = {_name(k): prior for k, row in estimated.iterrows() if (prior := _prior(k, row))}
        guesses = {k: np.clip(self.nominal[k], *ends) for k, ends in bounds.items()}
        model = Model(
            equations,
            {k: None if math.isnan(v) else v for k, v in guesses.items()},
            constants=constants,
            inputs=dict.fromkeys(self.doses, "impulse"),
            outputs=self.outputs,
            bounds=bounds,
            initial=initial,
            noise=self.families,
            priors={k: v for k, v in priors.items() if k in bounds},
            steady=self.steady if any(self.settles) else None,
        )
        # An estimated parameter that has no effect is kept, and a fit finds that it is not fixed.
        noisy = re.findall(r"\w+", " ".join(self.noise.values()))
        idle = {self._fresh(f"{name}_itself"): name for name in model._unused if name not in noisy}
        return model.replace(outputs=self.outputs | idle) if idle else model

    def _check(self, equations: dict[str, str], constants: dict[str, float]) -> None:
        """What would need a volume that changes, or a steady state with a history."""
        moving = {*equations, "t"}
        dissolved = [s for s in self.sbml.species.values() if not s.getHasOnlySubstanceUnits()]
        for name in {s.getCompartment() for s in dissolved}:
            changing = name in self.sbml.states or name in self.sbml.rules
            if changing and moving & set(re.findall(r"\w+", self.lookup(name))):
                raise unsupported(f"concentrations in the compartment {name!r}, whose size changes")
        if self.doses and any(self.settles):
            raise unsupported("both events and a steady state")
        timed = any("t" in re.findall(r"\w+", text) for text in equations.values())
        if timed and any(late for *_, late in self.keys):
            raise unsupported("measurements at steady state of equations that depend on the time")

    def _events(self, r: int) -> list[dict[str, float]]:
        values = dict(self.model.constants) | {k: v[r] for k, v in self.by_run.items()}
        found, changed = [], set[tuple[float, str]]()
        for dose, event in self.doses.items():
            written = self.sbml.text(event.time, self.lookup)
            time = parse(written, [*self.taken, *values], event.name)
            if unknown := [s.name for s in time.free_symbols if s.name not in values]:
                raise unsupported(
                    f"the event {event.name!r}, triggered by a state or an estimate ({unknown[0]})"
                )
            time = float(time.xreplace({s: values[s.name] for s in time.free_symbols}))
            if time > 0 or event.at_start:
                time = max(time, 0) - JUST_BEFORE * (time if time > 0 else 1)
                found.append({"time": time, dose: 1.0})
                if changed & (own := {(time, name) for name in event.assignments}):
                    raise unsupported(
                        f"the event {event.name!r}, which sets a value at the same time as another"
                    )
                changed |= own
        return found

    def _run(self, r: int) -> xr.Dataset:
        rows = self.rows[self.rows["run"] == r]
        times = rows["time"].where(np.isfinite(rows["time"]), 0)
        if (times < 0).any():
            raise ValueError(f"A measurement has the time {times.min():g}, but runs start at 0.")
        places = list(zip(times, rows.groupby([times, "output"]).cumcount(), strict=True))
        events = [e for e in self._events(r) if e["time"] < times.max()]
        order = sorted({(0.0, 0), *places, *((e["time"], 0) for e in events)})
        index = {place: k for k, place in enumerate(order)}
        self.rows.loc[rows.index, "row"] = at = [index[place] for place in places]
        headings = *rows["output"].unique(), *self.doses
        columns = {name: np.full(len(order), np.nan) for name in headings}
        for k, name, value in zip(at, rows["output"], rows["measurement"], strict=True):
            columns[name][k] = value
        for event in events:
            columns[list(event)[1]][index[event["time"], 0]] = 1
        for (output, _), (name, values) in self.columns.items():
            if output in columns:
                columns[name] = np.full(len(order), np.nan)
                own = rows["output"] == output
                columns[name][np.array(at)[own]] = [values[k] for k in rows.index[own]]
        variables: dict[str, Any] = {name: ("time", column) for name, column in columns.items()}
        variables |= {name: float(values[r]) for name, values in self.by_run.items()}
        return xr.Dataset(variables, {"time": pd.Index([time for time, _ in order], float)})
