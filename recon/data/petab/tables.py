"""The files of a PEtab problem, read and validated by the `petab` library.

Its `lint_problem` only logs, and also objects to liberties that have one meaning, such as a missing
measurement. So its checks are called one by one, on the tables without those liberties. They are:

- Missing measurements, a lower bound of 0 on a logarithmic scale, and any text as a condition's ID.
  IDs are text, so `NA` or `None` is a blank only if no condition has that name.
- A species, a compartment or a state in the parameter table, which gives its first value.
- An observable that is named after a species, or that a noise formula names; and `**`, `.5` or `2.`
  in a formula.
- SBML that breaks a rule without effect on the numbers, such as a rate law with an undeclared
  modifier.

These are read with a warning.

- A parameter or a condition's column that nothing uses: No effect. If it resembles a name in the
  SBML that no table sets, it is refused as a misspelling.
- A standard column's name in other capitals: No such column.
- Equations that change with the time during a preequilibration: Their final form throughout, so an
  earlier dose leaves no trace.
- A `piecewise` without `otherwise`: 0 where no piece holds.
- No stoichiometry in Level 3, or no compartment size in Level 2: 1.
- A normal prior on a logarithmic scale, wider than about 11 decades: A flat prior.
"""

import difflib
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import petab.v1
import yaml
from petab.v1.models.sbml_model import SbmlModel

from .formulas import Formula, unsupported
from .grammar import read_formula
from .sbml import Sbml

FLAT = "parameterScaleUniform"  # the prior where none is given
ALIKE = 0.8  # difflib's ratio, from which one name is taken as a misspelling of another
BEFORE = "preequilibrationConditionId"
IDS = ["conditionId", "observableId", "parameterId", "simulationConditionId", BEFORE]
BLANK = re.compile("-?(?i:nan)|#?N/?A|n/a|<NA>|NULL|null|None")
# The names that pandas or Python reads as a value, or as none
VALUE = re.compile("NA|NULL|null|None|(?i:nan|inf|infinity|true|false)")


def cell(value: Any) -> float | str | None:
    """A number, a name, or None for an empty cell."""
    try:
        return None if math.isnan(number := float(value)) else number
    except (TypeError, ValueError):
        return (value.strip() or None) if isinstance(value, str) else None


def overrides(row: Any, kind: str) -> tuple[float | str, ...]:
    """What a measurement gives for the placeholders of its "observable" or its "noise"."""
    return tuple(petab.v1.split_parameter_replacement_list(row.get(f"{kind}Parameters")))


class Tables:
    """`formulas` is by observable, and by "observable" or "noise"."""

    def __init__(self, path: Path) -> None:
        config = _config(path)
        files = config["problems"][0] | {"parameter_files": config.get("parameter_file")}
        tables, texts = {}, {}
        for name in ("condition", "measurement", "observable", "parameter"):
            if not (own := files.get(f"{name}_files")):
                raise ValueError(f"'{path}' names no {name} table.")
            with _objections(path):
                table, texts[name] = _read(path.parent, [own] if isinstance(own, str) else own)
                tables[name] = getattr(petab.v1, f"get_{name}_df")(table)
        with _objections(path):
            model = SbmlModel.from_file(str(path.parent / files["sbml_files"][0]))
        self.sbml = Sbml(model.sbml_document)
        conditions = tables["condition"].dropna(axis="columns", how="all")
        self.conditions = conditions.drop(columns="conditionName", errors="ignore")
        self.measurements = _with_conditions(tables["measurement"], conditions.index)
        self.observables, self.parameters = tables["observable"], tables["parameter"]
        self.listed = [*self.parameters.index, *self.conditions.columns]
        self.identifiers = {*self.sbml.values, *self.sbml.reactions, *self.listed}
        with _objections(path):
            self.estimated = self.parameters[self.parameters["estimate"].astype(float) != 0]
            self._check_cells(texts["condition"], texts["measurement"])
            self._lint(model)
            formulas = {k: texts["observable"][f"{k}Formula"] for k in ("observable", "noise")}
        words = self.identifiers | {f"{name}()" for name in self.sbml.functions}
        self.formulas: dict[tuple[str, str], Formula] = {
            (name, kind): read_formula(text, words, f"the {kind} formula of {name}")
            for kind, column in formulas.items()
            for name, text in zip(self.observables.index, column.fillna(""), strict=True)
        }
        self._check_times()
        self._check_listed_names()
        self._check_headings()

    def _check_cells(self, conditions: pd.DataFrame, measurements: pd.DataFrame) -> None:
        """Those that hold either a number or a parameter's name."""
        parameters = self.identifiers - self.sbml.species.keys()
        own = conditions.drop(columns=["conditionId", "conditionName"], errors="ignore")
        cells = {*own.to_numpy().flat, *measurements.filter(regex="Parameters$").to_numpy().flat}
        words = {word.strip() for text in cells for word in str(text).split(";") if pd.notna(text)}
        if unclear := sorted(filter(VALUE.fullmatch, words & parameters)):
            raise ValueError(
                f"{unclear[0]!r} in a cell may be a value, a missing one, or the parameter of that "
                "name. Rename the parameter."
            )

    def _lint(self, model: Any) -> None:
        lint, sbml = petab.v1.lint, self.sbml
        lint.check_ids(self.listed, "parameter")
        lint.check_ids(self.observables.index, "observable")
        lint.assert_unique_observable_ids(self.observables)
        lint.assert_noise_distributions_valid(self.observables)
        if repeated := lint.get_non_unique(self.conditions.index):
            raise ValueError(f"The condition {repeated[0]!r} is listed twice.")
        rows = self.measurements.fillna({"measurement": 1})
        lint.assert_measurement_conditions_present_in_condition_table(rows, self.conditions)
        lint.assert_measured_observables_defined(rows, self.observables)
        lint.assert_measurements_numeric(rows)
        rows = rows.drop_duplicates([*rows.filter(regex="^observableId$|Parameters$")])
        petab.v1.assert_overrides_match_parameter_count(rows, self.observables)
        if len(self.estimated):
            # Starts are not drawn from PEtab's priors, and a uniform one defaults to the bounds.
            table = self.estimated.replace({"objectivePriorType": {"uniform": FLAT}})
            table = table.drop(columns="initializationPriorParameters", errors="ignore")
            lint.check_parameter_df(table.assign(initializationPriorType=FLAT))
        # A row may also give the first value of a species, a compartment or a state.
        settable = sbml.values.keys() - sbml.rules.keys() - set(self.conditions.columns)
        others = self.parameters.drop(index=list(settable), errors="ignore")
        lint.assert_model_parameters_in_condition_or_parameter_table(model, self.conditions, others)
        if ruled := [name for name in self.conditions if name in sbml.rules]:
            raise ValueError(f"{ruled[0]!r} is set both by the condition table and by a rule.")

    def _check_times(self) -> None:
        if self.measurements.empty:
            raise ValueError("The measurement table is empty.")
        for time in self.measurements["time"]:
            if not isinstance(value := cell(time), float) or value < 0:
                raise ValueError(f"A measurement has the time {time}, but runs go from 0 to inf.")

    def _check_listed_names(self) -> None:
        """One that nothing reads is harmless, unless it was meant to set something else."""
        sbml = self.sbml
        read: set[Any] = {step for formula in self.formulas.values() for step in formula}
        read -= set(petab.v1.get_placeholders(self.observables))
        read |= {*sbml.values, *map(cell, self.conditions.to_numpy().ravel())}
        given = self.measurements.filter(regex="Parameters$").drop_duplicates()
        for row in given.to_dict("records"):
            read |= {*overrides(row, "observable"), *overrides(row, "noise")}
        local = {name for reaction in sbml.reactions.values() for name in reaction.parameters}
        unset = {name.lower(): name for name in sorted(sbml.values.keys() - set(self.listed))}
        for name in (name for name in self.listed if name not in read):
            table = "condition" if name in self.conditions else "parameter"
            entry = f"{name!r} in the {table} table"
            if name in local:
                raise ValueError(f"{entry} is local to a reaction. Make it a global parameter.")
            if alike := difflib.get_close_matches(name.lower(), unset, 1, ALIKE):
                cure = f"Correct it to {unset[alike[0]]!r}, or remove it"
                raise ValueError(f"{entry} is used nowhere. {cure}.")
            warnings.warn(f"{entry} is used nowhere, and so has no effect.", stacklevel=4)

    def _check_headings(self) -> None:
        """PEtab allows further columns, so a misspelt one is passed over."""
        names = petab.v1.C
        known = [*names.MEASUREMENT_DF_COLS, *names.OBSERVABLE_DF_COLS, *names.PARAMETER_DF_COLS]
        usual = {name.lower(): name for name in known}
        for name in (*self.measurements, *self.observables, *self.parameters):
            if usual.get(name.lower(), name) != name:
                meant = usual[name.lower()]
                warnings.warn(
                    f"The column {name!r} is ignored; PEtab's is {meant!r}.", stacklevel=4
                )


def _config(path: Path) -> dict[str, Any]:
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
    with _objections(path):
        problems = config["problems"]
        models = sum(len(problem["sbml_files"]) for problem in problems)
    if len(problems) != 1 or models != 1:
        raise unsupported("other than one SBML model")
    if problems[0].get("mapping_files"):
        raise unsupported("a mapping table, of version 2 of the PEtab format")
    problems[0].pop("visualization_files", None)
    return config


def _read(folder: Path, files: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A table's values and its texts. An ID is text, even NA, 01 or true."""

    def joined(**options: Any) -> pd.DataFrame:
        parts = (pd.read_csv(folder / file, sep="\t", **options) for file in files)
        return pd.concat(parts, ignore_index=True)

    texts = joined(dtype=str, keep_default_na=False, na_values=[""])
    values = joined()
    decimals = values.select_dtypes(float)  # which some versions of pandas cut short
    exact = texts[decimals.columns].where(decimals.notna()).astype(float)
    return values.assign(**exact).assign(**texts.filter(IDS)), texts


def _with_conditions(rows: pd.DataFrame, conditions: pd.Index) -> pd.DataFrame:
    """An ID that no condition has may be a program's way to write a blank, or 1 as 1.0."""
    spellings = {cell(name): name for name in conditions}
    distinct = len(spellings) == len(conditions)

    def meant(name: Any) -> Any:
        if name in conditions:
            return name
        if BLANK.fullmatch(str(name)):
            return math.nan
        return spellings.get(cell(name), name) if distinct else name

    columns = rows.filter(["simulationConditionId", BEFORE])
    return rows.assign(**{name: column.map(meant) for name, column in columns.items()})


@contextmanager
def _objections(path: Path) -> Iterator[None]:
    """The library raises all of these for faulty files."""
    try:
        yield
    except (AssertionError, AttributeError, KeyError, TypeError, ValueError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"'{path}' is not a valid PEtab problem: {reason}") from None
