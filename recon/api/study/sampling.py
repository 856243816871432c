"""`sample`: draws from the posterior as a Dataset, and the way back from one."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from ...inference.settings import LEVEL
from ...methods.default.profile import Coefficient, profile
from ...methods.hidden.sketch import Tick
from ...methods.study.posterior import (
    CHAINS,
    Posterior,
    autocorrelation_times,
    draw,
    drifting,
    strayed,
    tamed,
)
from ...methods.study.restore import Piece, pieces
from ...util import checks
from ...util.checks import Array
from ..labelling import Axes
from ..limits import require_numbers
from ..result import ConvergenceWarning, Fit
from .restoring import Restored, working

DRAWS = 1000
MOST_UNKNOWNS = 200
LONG_ENOUGH = 50  # autocorrelation times in a chain, as emcee's authors advise
DIMS = "chain", "draw"


class Sampled:
    """A piece of a fit, and what stands for its posterior's u in a Dataset.

    Parameters and links are variables. The rest are coordinates, under their `names`.
    """

    def __init__(self, restored: Restored, piece: Piece) -> None:
        self.restored = restored
        self.piece = piece
        self.optimum = tamed(piece.refit[0])
        self.posterior = posterior = Posterior(self.optimum.iterate)
        self.rows = np.flatnonzero(piece.places >= 0)
        self.places = piece.places[self.rows]  # in u too, as coefficients are free and come first
        names = np.r_[self._names_in_z()[posterior.free], self._noise_names()[posterior.levels]]
        self.names = {j: name for j, name in enumerate(names) if name}
        self.is_process = np.array([name.startswith("process_noise.") for name in names], bool)

    def _label(self, name: str, node: int, *before: int) -> str:
        place = [*before, *self.restored.problem.links.named(np.array([node]))]
        return f"{name}[{', '.join(map(str, place))}]" if place else name

    def _names_in_z(self) -> Array:
        subproblem = self.posterior.best.subproblem
        names = np.full(len(subproblem.free), "", object)
        for k, j in enumerate(np.setdiff1d(np.arange(len(subproblem.rows)), self.places)):
            names[j] = f"push[{k}]"
        for node in self.piece.nodes:
            here, channels = self.piece.channels(node)
            own = [k for k, segment in enumerate(subproblem.segments) if segment.node == here]
            for number, k in enumerate(own):
                for state, c in zip(self.restored.problem.model.states, channels, strict=False):
                    label = self._label(f"initial.{state}", node, *[number] * (len(own) > 1))
                    subproblem.starts(names)[k, c] = label
        return names

    def _noise_names(self) -> Array:
        model = self.restored.problem.model
        kinds = [f"process_noise.{name}" for name in model.states]
        kinds += [f"measurement_noise.{name}" for name in model._observables]
        names = np.full(self.posterior.levels.shape, "", object)
        places = self.piece.by_node(np.arange(names.size).reshape(names.shape))
        for node, own in zip(self.piece.nodes, places, strict=True):
            names.flat[own] = [self._label(kind, node) for kind in kinds]
        return names

    def coordinates(self, u: Array) -> dict[str, tuple]:
        """Of draws over (chain, draw, unknown). Process noise is the paper's D."""
        reported = np.where(self.is_process, u**2 / 2, u)
        return {name: (DIMS, reported[..., j]) for j, name in self.names.items()}

    def read(self, samples: xr.Dataset, values: Array) -> Array:
        """Over (draw, unknown), from samples over `draw` and their coefficients' `values`."""
        u = np.empty((len(values), len(self.posterior.centre)))
        u[:, self.places] = (values - self.restored.offsets)[:, self.rows]
        for j, name in self.names.items():
            u[:, j] = samples[name]
        return np.where(self.is_process, np.sqrt(2 * np.abs(u)), u)

    def doubt(self, u: Array) -> str:
        """What is wrong with such draws, if anything."""
        posterior = self.posterior
        names = np.full(u.shape[-1], "", object)
        names[self.places] = self.restored.problem.coefficients.name[self.rows]
        names[[*self.names]] = [*self.names.values()]

        def listed(which: Array) -> str:
            return checks.listing(dict.fromkeys(names[np.flatnonzero(which)]))

        improper = drifting(posterior, self.optimum, u)
        # A profile may be open where the chains have not been.
        suspects = np.isin(names[: posterior.count], self.restored.fit.unidentifiable)
        optimum, cost = self.piece.refit
        for j in np.flatnonzero(suspects & posterior.unheld & ~improper).tolist():
            low, high, *_ = profile(optimum, cost, Coefficient(optimum, j), LEVEL)
            improper[j] = np.isinf(high - low)
        if improper.any():
            return (
                f"The posterior is improper in {listed(improper)}: the likelihood stays high far "
                "out, where chains drift off, so these draws mean little. Give `priors`, or "
                "`bounds` on both sides; for a first state, `initial`."
            )
        if (far := strayed(posterior, self.optimum, u)).any():
            return (
                f"The chains drift far from the estimate of {listed(far)}: a flat prior gives most "
                "weight to the large values that the bounds allow. Give `priors`, or closer "
                "`bounds`."
            )
        due = LONG_ENOUGH * autocorrelation_times(u)
        if (short := u.shape[1] < due).any():
            return (
                f"The chains are short for their autocorrelation time in {listed(short)}: "
                f"{u.shape[1]:,} draws each, where at least {due.max():,.0f} are due. Ask `sample` "
                "for more `draws`."
            )
        return ""


def sampled(restored: Restored, tick: Tick) -> list[Sampled]:
    """Or a refusal, of a fit whose posterior cannot be drawn from."""
    restored.require_known_likelihood()
    if restored.conditional:
        raise ValueError(
            f"{restored.call} cannot take this network: each node's likelihood is conditional on "
            "its sources' paths, and together they make no posterior. Use `stderr` or `derive`."
        )
    every = pieces(restored.problem, restored.found, tick)
    if sum(len(piece.nodes) for piece in every) < restored.problem.links.nodes:
        raise ValueError(f"{restored.call} cannot take a hidden node of which there is no trace.")
    for piece in every:
        if (size := len(Posterior(piece.iterate).centre)) > MOST_UNKNOWNS:
            raise ValueError(
                f"{restored.call} cannot take {size:,} unknowns, with the first states and noise "
                f"levels; the limit is {MOST_UNKNOWNS}. Fit fewer runs, or use `derive`."
            )
    return [Sampled(restored, piece) for piece in every]


def drawn(restored: Restored, draws: int, seed: Any, progress: bool) -> xr.Dataset:
    rng = np.random.default_rng(seed)
    problem = restored.problem
    coordinates: dict[str, tuple] = {}
    doubts = []
    with working("sample", progress) as tick:
        parts = sampled(restored, tick)
        restored.warn_unless_converged(5)
        widest = sum(len(part.posterior.centre) for part in parts) + len(problem.coefficients)
        require_numbers(
            4.0 * CHAINS * draws * widest, f"{draws:,} draws in each of {CHAINS} chains"
        )
        values = np.zeros((CHAINS, draws, len(problem.coefficients)))
        for part in parts:
            u = draw(part.optimum, draws, rng, tick)
            values[..., part.rows] = u[..., part.places] + restored.offsets[part.rows]
            coordinates |= part.coordinates(u)
            doubts.append(part.doubt(u) if u.size else "")
    for doubt in filter(None, dict.fromkeys(doubts)):
        warnings.warn(doubt, ConvergenceWarning, stacklevel=4)
    axes = Axes(problem)
    leading = dict(zip(DIMS, map(np.arange, values.shape), strict=False))
    samples = axes.parameters(values[..., problem.index.parameter], leading)
    if axes.node:
        samples["coupling"] = axes.matrix(values[..., problem.index.link], DIMS)
    return samples.assign_coords(coordinates).assign_attrs(fit=_mark(restored.fit))


def _mark(fit: Fit) -> str:
    """By which `predict` knows the draws of this fit."""
    return f"log_likelihood={fit.log_likelihood!r}"


def sample(fit: Fit, draws: int, seed: Any, progress: bool) -> xr.Dataset:
    checks.count(draws, "`draws`", 1)
    return drawn(Restored(fit, "`sample`"), draws, seed, progress)


def points(restored: Restored, parts: list[Sampled], samples: Any) -> list[Array]:
    """By part: its u over (draw, unknown), from a result of `sample` or a selection of that."""
    problem = restored.problem
    wanted = [*problem.model.parameters, *(name for part in parts for name in part.names.values())]
    wanted += ["coupling"] * bool(problem.model.coupling)
    if lacking := [name for name in wanted if name not in samples.variables]:
        raise ValueError(
            f"`draws` must be a count, or come from this fit's `sample`; it lacks "
            f"{checks.listing(lacking)}."
        )
    if samples.attrs.get("fit", mark := _mark(restored.fit)) != mark:
        raise ValueError("`draws` comes from the `sample` of another fit.")
    fit = restored.fit
    axes = {**fit.parameters.indexes, **({} if fit.coupling is None else fit.coupling.indexes)}
    for axis, index in axes.items():
        if axis not in samples.indexes or {*index} != {*samples.indexes[axis]}:
            raise ValueError(
                f"`draws` must keep every {axis}: select only along `chain` and `draw`."
            )
        samples = samples.isel({axis: samples.indexes[axis].get_indexer(index)})
    dims = [dim for dim in DIMS if dim in samples.dims]
    if not dims or not all(samples.sizes.values()):
        raise ValueError("`draws` holds no draws: it needs a `draw` dimension that is not empty.")
    samples = samples.stack(point=dims, create_index=False)
    values = np.zeros((samples.sizes["point"], len(problem.coefficients)))
    for k, name in enumerate(problem.model.parameters):
        own = samples[name].transpose("point", "run", "node", missing_dims="ignore")
        values[:, np.unique(problem.index.parameter[..., k])] = own.values.reshape(len(values), -1)
    if problem.model.coupling:
        by_pair = samples["coupling"].transpose("point", "target", "source", ...).values
        values[:, problem.index.link] = by_pair[:, problem.links.target, problem.links.source]
    return [part.read(samples, values) for part in parts]
