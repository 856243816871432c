"""`read_petab`: a problem in the PEtab format, as a model and data that `fit` takes."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from ..inference.shooting import Shooting
from ..model import Model
from ..problem.free_run import BlowUpError
from ..problem.segment import Segment
from ..problem.shooting import EXACT, IntegrationError
from ..problem.subproblem import Subproblem, data_scales
from ..util import checks
from .arguments import make_problem
from .fitting import fit
from .result import Fit


class PetabProblem:
    """What `read_petab` returns.

    Attributes
    ----------
    model
        Its parameters are those to estimate, on the linear scale, with their bounds and priors.
        Their guesses are the nominal values.
    data
        A list with a Dataset for each condition that has measurements.
    measurement_noise
        The formula of each output's standard deviation, as `fit` takes it.
    """

    _timed: Any = None  # the runs, if the constants may move their events

    def __init__(self, translation: Any) -> None:
        self.data: list[xr.Dataset]
        self.data, self._rows = translation.runs.laid_out(translation.model.constants)
        start = min(float(run["time"][0]) for run in self.data)  # a dose may come just before 0
        self.model: Model = translation.model._with(initial_time=start)
        self.measurement_noise: dict[str, str] = translation.noise
        self._nominal = translation.nominal
        self._table: pd.DataFrame = translation.tables.measurements
        if translation.runs.doses:
            self._timed = translation.runs

    def __getstate__(self) -> dict[str, Any]:
        """Without the compiled code."""
        return {name: value for name, value in vars(self).items() if name != "_usual"}

    def __repr__(self) -> str:
        model = self.model
        return (
            f"PetabProblem({len(model.states)} states, {len(model.parameters)} parameters, "
            f"{len(self._rows)} measurements in {len(self.data)} runs)"
        )

    def _subproblem(self, model: Model, data: list[xr.Dataset]) -> Subproblem:
        model = model._with(initial_time=None)  # so that each run keeps its rows
        problem = make_problem(model, data, None, False, 0, self.measurement_noise)
        segments = [Segment.of(problem, k, 0) for k in range(len(data))]
        return Subproblem(problem, problem.unknowns, segments, data_scales(segments))

    @cached_property
    def _usual(self) -> Subproblem:
        return self._subproblem(self.model, self.data)

    def _forecasts(self, parameters: Any) -> tuple[np.ndarray, np.ndarray]:
        model = self.model
        given = checks.mapping(parameters, "parameters", self._nominal)
        values = {
            k: checks.number(v, f"The parameter {k!r}")
            for k, v in (self._nominal | given).items()
            if k in given or not np.isnan(v)
        }
        if missing := [name for name in model.parameters if name not in values]:
            raise ValueError(f"{checks.listing(missing)} has no nominal value; give `parameters`.")
        constants = {k: values.get(k, v) for k, v in model.constants.items()}
        same = constants == model.constants
        data, placed = self.data, self._rows
        if self._timed and not same:
            data, placed = self._timed.laid_out(constants)
        subproblem = (
            self._usual if same else self._subproblem(model._with_constants(constants), data)
        )
        z = np.array([values[name] for name in model.parameters])
        runs, rows = placed[["run", "row"]].to_numpy(int).T
        channels = np.array([*map(model._observables.index, self._rows["output"])])
        try:
            with np.errstate(all="ignore"):
                engine = Shooting(np.ones(subproblem.n), EXACT / 10)
                return engine.at_rows(subproblem, z, runs, rows, channels)
        except IntegrationError as error:
            raise BlowUpError(f"At these parameters {error}.") from None

    def simulate(self, parameters: Mapping[str, float] | xr.Dataset | None = None) -> pd.DataFrame:
        """The measurement table with a column `simulation`. `parameters` replace nominal values."""
        return self._table.assign(simulation=self._forecasts(parameters)[0])

    def log_likelihood(self, parameters: Mapping[str, float] | xr.Dataset | None = None) -> float:
        """As PEtab defines it, without priors. `parameters` replace nominal values."""
        (mean, sigma), y = self._forecasts(parameters), self._rows["measurement"].to_numpy(float)
        logged, seen = self._rows["output"].isin(self.model.noise), ~np.isnan(y)
        with np.errstate(all="ignore"):
            relative = scipy.stats.norm.logpdf(np.log(y), np.log(mean), sigma) - np.log(y)
            each = np.where(logged, relative, scipy.stats.norm.logpdf(y, mean, sigma))
        return float(np.where(np.isnan(each), -np.inf, each)[seen].sum())

    def fit(self, **options: Any) -> Fit:
        """Maximise PEtab's objective: the likelihood times any priors. `options` are `fit`'s."""
        ours: dict[str, Any] = {"process_noise": 0, "measurement_noise": self.measurement_noise}
        return fit(self.model, self.data, **ours | options)


def read_petab(path: str | os.PathLike[str]) -> PetabProblem:
    """The problem that the YAML file at `path` describes, in version 1 of PEtab with SBML.

    It needs the `petab` extra. What is invalid or unsupported raises a ValueError that names it.

    Returns
    -------
    PetabProblem
        Its `model` and `data`, with `fit` and `log_likelihood`.

    Examples
    --------
    >>> problem = recon.read_petab("problem.yaml")
    >>> problem.fit().converged
    True
    """
    try:
        from ..data.petab.tables import Tables
        from ..data.petab.translation import Translation
    except ModuleNotFoundError as error:
        raise ImportError(
            f"read_petab needs {error.name}: in a clone of recon, run pip install '.[petab]'."
        ) from None
    try:
        return PetabProblem(Translation(Tables(Path(path).expanduser())))
    except RecursionError:
        raise ValueError(f"In '{path}', brackets or rules nest too deeply to be read.") from None
