"""A free run of a fitted model, from the states that the fit estimated."""

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..data.inputs import dose_times
from ..problem.noise import Noise
from ..util import checks
from ..util.checks import Array
from .simulation import as_series, free_run, start_time

if TYPE_CHECKING:
    from .result import Fit


class Forecast:
    """Of one run at some `times`, under other `inputs` or else the recorded ones."""

    def __init__(self, fit: "Fit", run: int, times: Array, inputs: Any, progress: bool) -> None:
        self.model, self.recorded, self.parameters = fit._of_run(run)
        self.estimated = fit.states.isel(run=run, missing_dims="ignore").dropna("time")
        self.times = times
        self.inputs = inputs
        self.graph = fit.coupling
        self.progress = progress
        if isinstance(inputs, Mapping) and not isinstance(inputs, xr.Dataset):
            checks.subset(inputs, "inputs", self.model.inputs)
        self.departure = np.inf if inputs is None else self._first_other_dose()

    def result(self, initial: Mapping[str, Any] | None) -> xr.Dataset:
        given = checks.mapping(initial, "initial", self.model._observables)
        start = start_time(self.model, self.times) if given else self.times[0]
        state = given
        if missing := [name for name in self.model.states if name not in given]:
            estimate = self._state_at(start, missing)
            state = given | {name: estimate[name] for name in missing}
        elif self.departure < start:
            warnings.warn(
                f"The dose at time {self.departure:g} comes before the run's start at {start:g}, "
                "and counts only if `initial` holds it.",
                stacklevel=3,
            )
        run = self._run(start, self.times, state, self.inputs is not None)
        for name in () if given else self.model._system._marks.values():
            run[name][self.times == start] = self._first_increment(name)
        return run

    def series(self, start: float, other: bool) -> xr.Dataset:
        """The `other` inputs, or the recorded."""
        return as_series(self.inputs, self.times, start) if other else self.recorded

    def is_other(self, end: float) -> bool:
        """Whether the way to that time is under other inputs than the recorded."""
        last = min(self.estimated["time"].values[-1], self.departure)
        return self.inputs is not None and end > last

    def stops(self, time: float, wanted: Any) -> list[float]:
        """On the way to a time: that of the latest estimate that holds, any departure, itself."""
        known = self.estimated["time"].values
        until = min(time, self.departure)
        if not (known <= until).any():
            raise ValueError(
                f"There is no estimate of the state by time {until:g}; "
                f"give `initial` for {checks.listing(wanted)}."
            )
        return sorted({float(known[known <= until][-1]), until, time})

    def _run(self, start: float, times: Any, state: Any, other: bool) -> xr.Dataset:
        exact = Noise.checked(self.model, None, None, unnamed=0)
        series = self.series(start, other)
        arguments = self.parameters, state, self.graph, series, None, self.progress
        return free_run(exact, start, np.asarray(times), *arguments)

    def _bridged(self, state: Any, start: float, end: float) -> xr.Dataset:
        run = self._run(start, [end], state, self.is_other(end))
        return run[[*self.model._observables]].isel(time=0, drop=True)

    def _state_at(self, time: float, wanted: Any) -> xr.Dataset:
        stops = self.stops(time, wanted)
        state = self.estimated.sel(time=stops[0])
        for start, end in pairwise(stops):
            state = self._bridged(state, start, end)
        return state

    def _first_other_dose(self) -> float:
        """From the first dose of `inputs` on: the time at which they part from the recorded."""
        series = as_series(self.inputs, self.times, None)
        if not len(given := dose_times(self.model, series)):
            return np.inf
        doses = [k for k in self.model._doses if k in series]
        both = (
            own[doses].drop_vars(["run", "label"], errors="ignore")
            for own in (series, self.recorded)
        )
        mine, theirs = (own.sel(time=slice(given[0], None)).fillna(0) for own in both)
        if not mine.indexes["time"].is_unique:
            mine = mine.groupby("time").sum()
        mine, theirs = xr.align(mine, theirs, join="outer", fill_value=0)
        return min(dose_times(self.model, mine - theirs), default=np.inf)

    def _first_increment(self, name: str) -> Any:
        """Since that output's latest sample in the recording, or since the recording's start."""
        first = self.times[0]
        since = float(self.estimated["time"][0])
        if name in self.recorded:
            sampled = self.recorded[name].dropna("time", how="all")["time"].values
            since = sampled[sampled < first].max(initial=since)
        return self._bridged(self._state_at(since, self.model.states), since, first)[name].values
