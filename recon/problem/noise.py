"""The noise model: each variable's family, and which levels are given, as numbers or formulas."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy

from ..model import Model
from ..model.parsing import parse
from ..util import checks
from ..util.checks import Array
from .families import Normal, family

FIRST_RELATIVE = 0.1  # the level at which noise that is relative to the mean begins: about 30%


def _limit_columns(model: Model) -> set[str]:
    return {end for pair in model.censored.values() for end in pair if isinstance(end, str)}


@dataclass(frozen=True, eq=False)
class Noise:
    """White noise in the process, and in the measurements. NaN marks a level to estimate.

    Methods hold a node's levels as *variances*: q = 2 D by state, and then r by state and
    output. A formula for a standard deviation scales an r of 1.
    """

    model: Model
    process: Array  # the paper's D
    measurement: Array  # standard deviations
    texts: dict[str, str] = field(default_factory=dict)  # of the formulas, by variable
    formulas: dict[str, sympy.Expr] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        model: Model,
        process: Any,
        measurement: Any,
        columns: Iterable[str] = (),
        unnamed: float = np.nan,
    ) -> "Noise":
        """A formula may name the data's `columns`. Levels left out are `unnamed`.

        Its `model` is the system that the engines run.
        """
        names = model._observables
        if isinstance(measurement, str):
            raise TypeError(
                f"Give a formula by variable: measurement_noise={{'x': {measurement!r}}}."
            )
        given = dict(measurement) if isinstance(measurement, Mapping) else {}
        for name, value in given.items():
            if np.ndim(value):
                raise TypeError(
                    f"`measurement_noise` of {name!r} must be a number or text. Put error bars by "
                    f"sample in a column of the data, and name it: {{{name!r}: 'sd'}}."
                )
        texts = {name: text for name, text in given.items() if isinstance(text, str)}
        numbers = given | dict.fromkeys(texts, 1) if texts else measurement
        deviation = checks.levels(numbers, "measurement_noise", names, unnamed)
        for name, kind in model.noise.items():
            poisson = kind == "poisson"
            if (name in texts and family(kind).shot) or (poisson and given.get(name)):
                raise ValueError(
                    f"{name!r} has {kind} noise, whose variance follows from its mean; leave it "
                    "out of `measurement_noise`. For more variance, use 'negative_binomial'."
                )
            if poisson:
                deviation[names.index(name)] = 0
        columns = list(columns)
        if columns and (missing := _limit_columns(model) - {*columns}):
            raise ValueError(f"`censored` names the column {min(missing)!r}, which the data lacks.")
        known = [*names, *model._symbols, *(k for k in columns if k not in model.define)]
        system = model._system
        spelt = {sympy.Symbol(name): expression for name, expression in system._parsed[1].items()}
        read = partial(parse, names=known, defined=model._defined)
        formulas = {
            name: read(text, where=f"the measurement noise of {name}").xreplace(spelt)
            for name, text in texts.items()
        }
        process = checks.levels(process, "process_noise", model.states, unnamed)
        # Noise in what is only counted could not be told from that of the counts.
        measured = {name.lower() for name in columns}
        counted = [k in system._counters and k.lower() not in measured for k in model.states]
        process[np.isnan(process) & counted] = 0
        lags = np.zeros(len(system._lags))  # which nothing disturbs, and nobody measures
        deviation = np.insert(deviation, len(model.states), lags + unnamed)
        return cls(system, np.r_[process, lags], deviation, texts, formulas)

    @cached_property
    def families(self) -> list[type[Normal]]:
        """By state and output."""
        return [family(self.model.noise.get(name, "normal")) for name in self.model._observables]

    @cached_property
    def plain(self) -> bool:
        """Whether every sample is normal, with its variable's one variance."""
        normal = all(family is Normal for family in self.families)
        return normal and not self.formulas and not self.model.censored

    @cached_property
    def gaussian(self) -> bool:
        """Whether every sample, or its logarithm, is normal."""
        return not (self.model.censored or any(f.shot or f.freedom for f in self.families))

    @cached_property
    def unitless(self) -> Array:
        """Which measurement levels are no variances of their variables."""
        pairs = zip(self.model._observables, self.families, strict=True)
        return np.array([name in self.formulas or family.relative > 0 for name, family in pairs])

    @cached_property
    def symbols(self) -> list[str]:
        """All that the formulas name."""
        return sorted({s.name for e in self.formulas.values() for s in e.free_symbols})

    @cached_property
    def amplitudes(self) -> list[str]:
        """Parameters that only scale terms of the formulas, and so are not negative by default.

        Terms that cancel could make one sample's sigma zero, and the likelihood infinite.
        """
        own = [sympy.Symbol(name) for name in self.model._unused if self.model.parameters[name] > 0]
        return [s.name for s in own if not any(e.diff(s).has(s) for e in self.formulas.values())]

    @cached_property
    def covariates(self) -> list[str]:
        """The series that the formulas and the limits read: columns of the data, and inputs."""
        model = self.model
        own = {*model.states, *model.parameters, *model.constants, "t"}
        return sorted({*self.symbols, *_limit_columns(model)} - own)

    def limits(self, covariates: Array) -> Array:
        """Of detection, over (low or high, ..., state or output). NaN where there is none."""
        names = self.model._observables
        found = np.full((2, *covariates.shape[:-1], len(names)), np.nan)
        for name, pair in self.model.censored.items():
            for limit, end in zip(found, pair, strict=True):
                own = covariates[..., self.covariates.index(end)] if isinstance(end, str) else end
                limit[..., names.index(name)] = own
        return found

    def clipped(self, values: Array, covariates: Array) -> tuple[Array, Array]:
        """Samples within their limits; and -1 or 1 where one is at its lower or upper limit."""
        low, high = self.limits(covariates)
        # Data in single precision holds the nearest number to a limit that it can.
        above = (values >= high) | (values == high.astype(np.float32))
        below = (values <= low) | (values == low.astype(np.float32))
        side = 1.0 * above - below
        return np.select([side < 0, side > 0], [low, high], values), side

    @cached_property
    def sigma(self) -> int:
        """The address of rows [sigma, its gradient] by state and output; sigma is 1 by default."""
        values = [self.formulas.get(name, sympy.S.One) for name in self.model._observables]
        return self.model._compiled.function_of(values, self.covariates)

    @cached_property
    def deterministic(self) -> bool:
        """Whether process noise is ruled out. A method may still use some on its way."""
        return not self.process.any()

    @cached_property
    def stochastic(self) -> bool:
        """Whether process noise is known to be there."""
        return bool((self.process > 0).any())

    def reported(self, variances: Array | None) -> tuple[Array | None, Array | None]:
        """D and the standard deviations, from the variances by node; as given, if they were."""
        if variances is None:
            return None, None
        q, r = np.split(variances, [len(self.process)], axis=1)
        estimated = np.isnan(self.process) | self.deterministic  # in case some had to be kept
        deviation = np.where(np.isnan(self.measurement), np.sqrt(r), self.measurement)
        deviation[:, [name in self.formulas for name in self.model._observables]] = np.nan
        return np.where(estimated, q / 2, self.process), deviation

    def settings(self) -> dict[str, Any]:
        """The arguments that gave it."""
        model = self.model
        counts = {k for k, v in model.noise.items() if v == "poisson"}
        levels = zip(model._written.states, self.process.tolist(), strict=False)
        process = {k: v for k, v in levels if v >= 0}
        pairs = zip(model._observables, self.measurement.tolist(), strict=True)
        measurement = {k: v for k, v in pairs if v >= 0 and k not in counts} | self.texts
        return {"process_noise": process or None, "measurement_noise": measurement or None}
