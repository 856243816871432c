"""The measurements and the events of each run, as data. All of this can be pickled."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...model import Model
from .formulas import unsupported
from .sbml import Event

JUST_BEFORE = 1e-12  # a measurement at the time of a dose comes before it


class Dose(NamedTuple):
    """An event, with the states that it sets and those that its new values read."""

    event: Event
    sets: set[str]
    reads: set[str]


@dataclass(frozen=True)
class Runs:
    rows: pd.DataFrame  # the measurement table, with each one's `run` and `output`
    constants: dict[str, list[float]]  # by run
    columns: dict[tuple[str, str], dict[int, Any]]  # by output and name: a number by measurement
    doses: dict[str, Dose]
    timer: Model | None  # whose first states are the times in the triggers of the doses

    def laid_out(self, constants: Mapping[str, float]) -> tuple[list[xr.Dataset], pd.DataFrame]:
        """The data at these constants; and `rows`, with each one's `row` in its run."""
        data, placed = [], self.rows.assign(row=0)
        for r, rows in self.rows.groupby("run"):
            own = {name: float(values[r]) for name, values in self.constants.items()}
            run, placed.loc[rows.index, "row"] = self._run(rows, {**constants, **own})
            data.append(run.assign(own))
        return data, placed

    def _run(
        self, rows: pd.DataFrame, constants: Mapping[str, float]
    ) -> tuple[xr.Dataset, list[int]]:
        times = rows["time"].where(np.isfinite(rows["time"]), 0)
        places = list(zip(times, rows.groupby([times, "output"]).cumcount(), strict=True))
        doses = self._times(constants, times.max())
        order = sorted({(0.0, 0), *places, *((time, 0) for time in doses.values())})
        index = {place: k for k, place in enumerate(order)}
        at = [index[place] for place in places]
        headings = *rows["output"].unique(), *self.doses
        columns = {name: np.full(len(order), np.nan) for name in headings}
        for k, name, value in zip(at, rows["output"], rows["measurement"], strict=True):
            columns[name][k] = value
        for name, time in doses.items():
            columns[name][index[time, 0]] = 1
        for (output, name), values in self.columns.items():
            if output in columns:
                columns[name] = np.full(len(order), np.nan)
                own = rows["output"] == output
                columns[name][np.array(at)[own]] = [values[k] for k in rows.index[own]]
        variables = {name: ("time", column) for name, column in columns.items()}
        return xr.Dataset(variables, {"time": pd.Index([time for time, _ in order], float)}), at

    def _times(self, constants: Mapping[str, float], end: float) -> dict[str, float]:
        """Of the doses that are given before the `end`."""
        if self.timer is None:
            return {}
        numbers = np.array([constants[name] for name in self.timer.constants], float)
        triggers = self.timer._compiled.first_states(numbers)[:, 0]
        found, moments = {}, {}
        for (name, dose), time in zip(self.doses.items(), triggers.tolist(), strict=True):
            if time > 0 or (time == 0 and dose.event.strict):
                found[name] = time if dose.event.strict else time * (1 - JUST_BEFORE)
            elif time <= 0 and dose.event.at_start:
                found[name] = -JUST_BEFORE
            moments[name] = max(time, 0)
        found = {name: time for name, time in found.items() if time < end}
        for one, other in permutations(found, 2):
            if moments[one] == moments[other]:
                _refuse_order(self.doses[one], self.doses[other], found[one] > found[other])
        return found


def _refuse_order(one: Dose, other: Dose, follows: bool) -> None:
    """Doses in one row all take their values first; one that `follows` takes them afterwards."""
    if shared := other.sets & (one.sets | (one.reads if one.event.waits or follows else set())):
        raise unsupported(
            f"the event {one.event.name!r}, which sets or reads {min(shared)!r} at the same time "
            f"as {other.event.name!r} sets it, so that their order or `priority` matters"
        )
