"""The engine for a trajectory whose first states the model gives: all its runs in one block.

A pass costs as much as the Jacobian has non-zeros, where the filter's is cubic in the states.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..kernels.lanes import padded
from ..kernels.shooting import STEPS, Runs
from ..problem.forecasts import Forecasts, GeneralForecasts, Smoothed, Window
from ..problem.shooting import STEP_TIME, IntegrationError
from ..problem.subproblem import Subproblem
from ..util.checks import Array
from .engine import Engine, Mask, Point


@dataclass(frozen=True, eq=False)
class Shooting(Engine):
    """Its `tolerance` is relative, down to a small part of each state's peak."""

    name = "shooting"
    peaks: Array | None = None  # over (run, state), in a similar pass

    def columns(self, subproblem: Subproblem) -> list[Array]:
        return [np.arange(len(subproblem.rows))]

    def forecast(self, at: Point, k: int, slopes: bool = True, held_out: Mask = None) -> Forecasts:
        return self.observe(at, self.shoot(at.subproblem, at.z, slopes))

    def smooth(self, at: Point, errors: bool = False) -> Iterator[Smoothed]:
        subproblem = at.subproblem
        runs = self.shoot(subproblem, at.z, errors)
        whole = self.observe(at, runs)
        dynamic = subproblem.shooter.functions.dynamic
        for k, columns in enumerate(subproblem.columns):
            times = slice(runs.first[k], runs.first[k + 1])
            x = runs.x[times]
            sensitivity = np.zeros((*x.shape, len(columns)))
            sensitivity[..., dynamic] = runs.S[times, :, : len(dynamic)] if errors else 0
            mine = slice(subproblem.edges[k], subproblem.edges[k + 1])
            own = Forecasts(whole.v[mine], whole.variance[mine], whole.jacobian[mine])
            windows = [Window(slice(0, len(x)), x, 0 * x, sensitivity)]
            yield Smoothed(own, windows.copy, len(x), len(columns), np.zeros(0))

    def shoot(self, subproblem: Subproblem, z: Array, slopes: bool = True) -> Runs:
        shooter = subproblem.shooter
        steps = self.step_limit * shooter.longest  # as a pass that fails may have taken
        try:
            accuracy = self.peaks, subproblem.size_ratio
            runs = shooter.shoot(z[subproblem.places], self.tolerance, steps, slopes, *accuracy)
            steps = runs.clock[STEPS]
            return runs
        finally:
            subproblem.segments[0].work += seconds(subproblem, steps) / STEP_TIME

    def observe(self, at: Point, runs: Runs) -> Forecasts:
        """At a z that may differ from that of the `runs` in what does not move the states."""
        subproblem = at.subproblem
        shooter = subproblem.shooter
        seen = subproblem.samples
        noise = subproblem.noise
        places = subproblem.places
        runs.p[:, : places.shape[1]] = at.z[places]
        size = len(subproblem.rows)
        read = partial(shooter.read, runs, seen, places)
        mean, jacobian = read(shooter.code.observe, runs.inputs, padded(size))
        v = seen.value - mean
        if subproblem.problem.model.angles:
            v -= 2 * np.pi * np.rint(v / (2 * np.pi)) * seen.is_angle[seen.channel]
        level = at.variances[0, subproblem.n :][seen.channel]
        widening = None
        if noise.formulas:
            width = padded(size) * subproblem.noise_varies
            sigma, slopes = read(noise.sigma, subproblem.noise_columns, width)
            level = np.where(sigma > 0, level * sigma**2, np.nan)
            widening = slopes / sigma[:, None] if width else None
        if not np.isfinite(v @ v + level.sum() + jacobian.sum()):
            raise IntegrationError("the model's forecasts or their derivatives are not finite")
        found = v, level, jacobian[:, :size], runs.clock[STEPS] / len(shooter.times)
        if noise.plain:
            return Forecasts(*found)
        return GeneralForecasts(
            *found, noise=noise, samples=seen, level=level, spread=0 * v, widening=widening
        )

    def at_rows(
        self, subproblem: Subproblem, z: Array, run: Array, row: Array, channel: Array
    ) -> tuple[Array, Array]:
        """The forecasts and the formulas' standard deviations anywhere, with or without samples."""
        shooter = subproblem.shooter
        runs = self.shoot(subproblem, z, slopes=False)
        width = len(subproblem.measured)
        times = len(shooter.times)
        everywhere = width * np.arange(times + 1), np.tile(np.arange(width), times)
        wanted = width * (shooter.first[run] + row) + channel
        read = partial(shooter.read, runs, everywhere, subproblem.places)
        mean = read(shooter.code.observe, runs.inputs, 0)[0]
        return mean[wanted], read(subproblem.noise.sigma, subproblem.noise_columns, 0)[0][wanted]


def seconds(subproblem: Subproblem, steps: float) -> float:
    """That a typical processor spends on a pass of so many steps, and on a step of a search."""
    algebra = len(subproblem.rows) ** 2 * (subproblem.count * 2e-10 + 4e-7)
    return steps * subproblem.shooter.step_time + 3e-4 + algebra
