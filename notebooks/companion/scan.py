"""Show and score fits along one setting of the flow, such as its learning rate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from companion import plots
from companion.claims import Claim, Outcome, judge
from companion.scoring import arrival
from recon import Fit


@dataclass(frozen=True)
class Scan:
    """``fits[value][variant]`` holds the runs made with the setting ``symbol`` at that value."""

    symbol: str
    fits: Mapping[float, Mapping[str, Sequence[Fit]]]
    truth: Mapping[str, float]
    tolerance: float

    @property
    def variants(self) -> list[str]:
        return list(next(iter(self.fits.values())))

    def steps(self, value: float, variant: str) -> np.ndarray:
        """When each run converged; infinity if it did not."""
        return np.array([arrival(f, self.truth, self.tolerance) for f in self.fits[value][variant]])

    def plot(self) -> Figure:
        """The first run, with a column per value and a row per variant."""
        figure, grid = plots.panels(len(self.variants), len(self.fits))
        for row, variant in zip(grid, self.variants, strict=True):
            for axes, (value, fits) in zip(row, self.fits.items(), strict=True):
                title = f"{self.symbol} = {value:g}\n{variant}"
                plots.plot_history(axes, fits[variant][:1], self.truth, title)
                axes.label_outer()
        return plots.finish(figure)

    def converges(self, paper: str, values: Sequence[float], by_step: float = np.inf) -> Claim:
        """The claim that every run converges at these values."""
        return self._judge(paper, values, lambda steps: steps.max() < by_step)

    def fails(self, paper: str, values: Sequence[float]) -> Claim:
        """The claim that no run converges at these values."""
        return self._judge(paper, values, lambda steps: np.isinf(steps).all())

    def slows(self, paper: str, values: Sequence[float]) -> Claim:
        """The claim that each of these values converges, and later than the one before."""

        def in_order(steps: np.ndarray) -> bool:
            medians = np.median(steps, axis=1)
            return np.isfinite(medians).all() and (np.diff(medians) > 0).all()

        return self._judge(paper, values, in_order)

    def _judge(
        self, paper: str, values: Sequence[float], holds: Callable[[np.ndarray], bool]
    ) -> Claim:
        def test(variant: str) -> Outcome:
            if missing := [value for value in values if value not in self.fits]:
                return None, f"{self.symbol} = {missing[0]:g} was not run"
            steps = np.array([self.steps(value, variant) for value in values])
            return bool(holds(steps)), "; ".join(map(self._describe, values, steps))

        return judge(paper, test, {variant: variant for variant in self.variants})

    def _describe(self, value: float, steps: np.ndarray) -> str:
        median = np.median(steps)
        when = f" (median step {round(median, -3):,.0f})" if np.isfinite(median) else ""
        return (
            f"{self.symbol} = {value:g}, {np.isfinite(steps).sum()} of {len(steps)} converge{when}"
        )
