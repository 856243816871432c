"""The noise model: which levels are given, and how likely a sample's innovation is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..kernels.belief import Innovations
from ..model import Model
from ..util import checks
from ..util.checks import Array


@dataclass(frozen=True)
class Noise:
    """White Gaussian noise in the process and in the measurements. NaN marks a level to estimate.

    Methods hold the *levels* as one vector of variances: q = 2 D by state, and then r by state and
    output.
    """

    process: Array  # the paper's D
    measurement: Array  # standard deviations

    @classmethod
    def checked(cls, model: Model, process: Any, measurement: Any) -> "Noise":
        return cls(
            checks.levels(process, "process_noise", model.states, np.nan),
            checks.levels(measurement, "measurement_noise", model._observables, np.nan),
        )

    @cached_property
    def given(self) -> Array:
        return np.concatenate([2 * self.process, self.measurement**2])

    @cached_property
    def deterministic(self) -> bool:
        """Whether process noise is ruled out. A method may still use some on its way."""
        return not self.process.any()

    @cached_property
    def stochastic(self) -> bool:
        """Whether process noise is known to be there."""
        return bool((self.process > 0).any())

    def reported(self, levels: Array | None) -> tuple[Array | None, Array | None]:
        """D and the standard deviations, from levels over (node, level); as given, if they were."""
        if levels is None:
            return None, None
        q, r = np.split(levels, [len(self.process)], axis=1)
        estimated = np.isnan(self.process) | self.deterministic  # in case some had to be kept
        deviation = np.where(np.isnan(self.measurement), np.sqrt(r), self.measurement)
        return np.where(estimated, q / 2, self.process), deviation

    def standardised(self, out: Innovations) -> Array:
        """Residuals that are standard normal if the model is right."""
        return out.v / np.sqrt(out.variance)

    def misfit(self, out: Innovations, variance: Array) -> float:
        """The part of the deviance that depends on the forecasts, at a fixed variance."""
        return cast(float, out.v @ (out.v / variance))

    def normalisation(self, out: Innovations) -> float:
        """The rest of the deviance, up to a constant."""
        return np.log(out.variance).sum()
